//! Scamper's binary records.

#![no_main]

use bdrflow_files::Format;
use bdrflow_fuzz::read_file;
use libfuzzer_sys::{Corpus, fuzz_target};

fuzz_target!(|bytes: &[u8]| -> Corpus { read_file(bytes, |format| format == Format::Warts) });
