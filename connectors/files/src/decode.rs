//! Undoes compression and UTF-16, so that parsers see plain bytes or UTF-8.

use std::io::{self, Read};

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};
use encoding_rs_io::DecodeReaderBytesBuilder;
use liblzma::stream::{CONCATENATED, Stream};

use crate::framing::Input;
use crate::{Problem, limits};

type Source<'a> = Box<dyn Read + 'a>;

/// The decoded bytes, and the names of the layers that were removed.
pub fn decode(source: Source<'_>) -> Result<(Input<'_>, Vec<&'static str>), Problem> {
    let mut input = Input::new(source);
    let mut layers = Vec::new();
    while let Some(compression) = Compression::of(input.peek(16)?) {
        if layers.len() == limits::COMPRESSION_LAYERS {
            let limit = limits::COMPRESSION_LAYERS;
            return Err(Problem::of_file(format!("over the limit of {limit} layers of compression; unpack it first")));
        }
        layers.push(compression.name());
        input = Input::new(compression.undo(input).map_err(|error| Problem::of_file(error.to_string()))?);
    }
    if let Some(encoding) = utf16(input.peek(16)?) {
        layers.push("UTF-16");
        let text = DecodeReaderBytesBuilder::new().encoding(Some(encoding)).strip_bom(true).build(input);
        input = Input::new(Box::new(text));
    }
    Ok((input, layers))
}

#[derive(Clone, Copy)]
enum Compression {
    Gzip,
    Bzip2,
    Xz,
    Zstd,
}

impl Compression {
    fn of(start: &[u8]) -> Option<Self> {
        match start {
            [0x1f, 0x8b, 8, ..] => Some(Self::Gzip),
            // `BZh` alone is also an MRT timestamp of April 2005, so the first block's magic counts too.
            [b'B', b'Z', b'h', b'1'..=b'9', 0x31 | 0x17, ..] => Some(Self::Bzip2),
            [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Some(Self::Xz),
            // `pzstd` starts with a skippable frame.
            [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50, 0x2a, 0x4d, 0x18, 4, 0, 0, 0, ..] => Some(Self::Zstd),
            _ => None,
        }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Gzip => "gzip",
            Self::Bzip2 => "bzip2",
            Self::Xz => "xz",
            Self::Zstd => "zstd",
        }
    }

    /// Every decoder goes on through concatenated streams.
    fn undo(self, input: Input<'_>) -> io::Result<Source<'_>> {
        Ok(match self {
            Self::Gzip => Box::new(flate2::read::MultiGzDecoder::new(input)),
            Self::Bzip2 => Box::new(bzip2::read::MultiBzDecoder::new(input)),
            Self::Xz => {
                let stream = Stream::new_stream_decoder(limits::XZ_MEMORY, CONCATENATED)?;
                Box::new(liblzma::read::XzDecoder::new_stream(input, stream))
            }
            Self::Zstd => Box::new(zstd::Decoder::new(input)?),
        })
    }
}

/// UTF-16 shows by its byte-order mark, or else by ASCII with a zero in every other byte.
fn utf16(start: &[u8]) -> Option<&'static Encoding> {
    let is_text = |byte: u8| byte.is_ascii_graphic() || byte.is_ascii_whitespace();
    let pairs = || start.chunks_exact(2).take(8);
    match start {
        [0xff, 0xfe, 0, 0, ..] => None,
        [0xff, 0xfe, ..] => Some(UTF_16LE),
        [0xfe, 0xff, ..] => Some(UTF_16BE),
        _ if start.len() < 8 => None,
        _ if pairs().all(|pair| is_text(pair[0]) && pair[1] == 0) => Some(UTF_16LE),
        _ if pairs().all(|pair| is_text(pair[1]) && pair[0] == 0) => Some(UTF_16BE),
        _ => None,
    }
}
