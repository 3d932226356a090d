//! Names a file's format from its first bytes. The file's name plays no part.

use std::collections::BTreeMap;
use std::ops::ControlFlow;

use bdrflow_schemas::TableKind;
use serde_json::value::RawValue;

use crate::framing::{Input, json, lines};
use crate::report::Sink;
use crate::{Format, Place, Problem, bgp, limits, tables, traces, values, warts};

/// A sample ends at this many lines, or with the line that takes it past this many bytes.
const SAMPLE_LINES: usize = 100;
const SAMPLE_BYTES: usize = 64 << 10;

pub fn detect(input: &mut Input, wanted: Option<TableKind>) -> Result<Format, Problem> {
    // These three are told from their first record alone, so that a slow pipe is not kept waiting.
    let start = input.peek(16)?;
    if warts::starts(start) {
        return Ok(Format::Warts);
    }
    if let Some(format) = bgp::mrt::detect(start) {
        return Ok(format);
    }
    if let Some(format) = first_json_line(input)? {
        return Ok(format);
    }
    let start = input.peek(1024)?;
    let start = &start[..start.len().min(1024)];
    if let Some(what) = foreign(start) {
        return Err(Problem::of_file(format!("unknown format: {what}")));
    }
    let sample = sample(input)?;
    let lines: Vec<&str> = sample.split(['\n', '\r']).filter_map(lines::content).collect();
    let Some(first) = lines.first() else {
        return input.broken_stream().map_or(Ok(Format::Empty), |cause| Err(Problem::of_file(cause)));
    };
    let format = if first.starts_with(['{', '[']) { detect_json(&sample)? } else { None };
    format
        .or_else(|| bgp::bgpdump::detect(&lines))
        .or_else(|| traces::text::detect(&lines))
        .or_else(|| tables::detect(&lines, wanted))
        // A piece of JSON Lines, as `tail -c` and `split -b` leave it, starts in the middle of a record.
        .or_else(|| lines.iter().find(|line| line.starts_with('{')).and_then(|line| json_format(line)))
        .ok_or_else(|| {
            let fault = wanted.and_then(|kind| tables::first_fault(&lines, kind));
            let fault = fault.or_else(|| input.broken_stream()).map(|fault| format!(" ({fault})"));
            let (first, fault) = (values::quoted(first), fault.unwrap_or_default());
            Problem::of_file(format!("unknown format, starting {first}{fault}; docs/inputs.md lists the formats"))
        })
}

fn first_json_line(input: &mut Input) -> Result<Option<Format>, Problem> {
    let mut searched = 0;
    while searched < SAMPLE_BYTES {
        let bytes = input.peek(searched + 1)?;
        if bytes.len() == searched || !bytes.starts_with(b"{") {
            break;
        }
        if let Some(at) = memchr::memchr(b'\n', &bytes[searched..]) {
            return Ok(json_format(&lines::text(&bytes[..searched + at])));
        }
        searched = bytes.len();
    }
    Ok(None)
}

/// What people mistake for an input, and what to do about it.
fn foreign(start: &[u8]) -> Option<&'static str> {
    let text = start.trim_ascii_start();
    Some(match start {
        [b'P', b'K', 3, 4, ..] => "a zip archive or a workbook; unpack it, or save the sheet as CSV",
        _ if start.get(257..262) == Some(b"ustar") => "a tar archive; unpack it and give the directory",
        _ if start.starts_with(b"SQLite format") => "an SQLite database; for PeeringDB, give the JSON dump",
        [0xd4, 0xc3, 0xb2, 0xa1, ..]
        | [0x4d, 0x3c, 0xb2, 0xa1, ..]
        | [0xa1, 0xb2, 0xc3, 0xd4, ..]
        | [0x0a, 0x0d, 0x0d, 0x0a, ..] => "a packet capture, which is not an input",
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => "UTF-32 text; save it as UTF-8",
        _ if start.starts_with(b"version https://git-lfs") => "a Git LFS pointer; fetch the file with `git lfs pull`",
        _ if text.starts_with(b"<") => "a web page or XML; if it is a download, the server may have sent an error",
        _ if start.contains(&0) => "binary data that is neither warts nor MRT; docs/inputs.md lists the formats",
        _ => return None,
    })
}

/// The first lines that have content. JSON is cut anywhere, since its first line may be the whole file.
fn sample(input: &mut Input) -> Result<String, Problem> {
    let (mut sample, mut taken, mut start, mut searched) = (String::new(), 0, 0, 0);
    let mut number = 1;
    let mut is_json = false;
    while sample.len() < SAMPLE_BYTES && (is_json || taken < SAMPLE_LINES) {
        let bytes = input.peek(searched + if is_json { SAMPLE_BYTES } else { 1 })?;
        let window = bytes.len().min(searched + SAMPLE_BYTES);
        let ending = memchr::memchr2(b'\n', b'\r', &bytes[searched..window]).map(|at| searched + at);
        let (end, at_end) = (ending.unwrap_or(window), window == searched);
        if end > limits::RECORD_BYTES {
            let what = if sample.is_empty() && start > end / 2 { "the opening comment" } else { "the line" };
            return Err(Problem::at(Place::Line(number), limits::oversized(what)));
        }
        let opening = &bytes[start..end.min(start + 64)];
        let opening = opening.strip_prefix(b"\xef\xbb\xbf").unwrap_or(opening);
        if !is_json && taken == 0 && matches!(opening.trim_ascii_start(), [b'{' | b'[', ..]) {
            is_json = true;
            continue;
        }
        if ending.is_none() && !at_end && !is_json {
            searched = end;
            continue;
        }
        let line = lines::text(&bytes[start..end]);
        if is_json || lines::content(&line).is_some() {
            sample.push_str(&line);
            sample.extend(ending.map(|_| '\n'));
            taken += 1;
        }
        if ending.is_none() {
            break;
        }
        number += u64::from(bytes[end] == b'\n');
        (start, searched) = (end + 1, end + 1);
    }
    Ok(sample)
}

fn detect_json(sample: &str) -> Result<Option<Format>, Problem> {
    let compact: String = sample.chars().filter(|c| !c.is_whitespace() && *c != '\u{feff}').collect();
    if compact == "[]" {
        return Ok(Some(Format::Empty));
    }
    let mut found = None;
    let mut discard = |_| ControlFlow::Continue(());
    let mut sink = Sink::new(false, &mut discard);
    let walk = json::read(&mut Input::new(Box::new(sample.as_bytes())), &mut sink, |object, _| {
        found = found.or_else(|| json_format(object));
        Ok(())
    });
    // The first object may be longer than the sample, so its keys are also looked for as text.
    let has = |text: &str| compact.contains(text);
    let found = found.or(match () {
        () if has(r#""data":["#) => Some(Format::PeeringDb),
        () if has(r#""type":"trace"#) && has(r#""src":"#) => Some(Format::ScamperJson),
        () if has(r#""fw":"#) || has(r#""prb_id":"#) => Some(Format::Atlas),
        () if has(r#""type":"ris_"#) => Some(Format::RisLive),
        () => None,
    });
    let too_deep = compact.bytes().take(4096).filter(|byte| matches!(byte, b'{' | b'[')).count()
        > limits::NESTING + compact.bytes().take(4096).filter(|byte| matches!(byte, b'}' | b']')).count();
    match found {
        None if too_deep || walk.is_err() => {
            Err(Problem::of_file(format!("JSON over the limit of {} levels of nesting", limits::NESTING)))
        }
        found => Ok(found),
    }
}

/// The format that has objects with these keys.
fn json_format(object: &str) -> Option<Format> {
    let fields: BTreeMap<String, &RawValue> = json::parse(object).ok()?;
    let has = |key: &str| fields.contains_key(key);
    let kind = fields.get("type").map_or("", |kind| kind.get().trim_matches('"'));
    Some(match kind {
        _ if has("prb_id") => Format::Atlas,
        _ if has("UUID") || has("CycleStart") => Format::Mlab,
        "cycle-start" | "cycle-stop" | "list" | "trace" | "tracelb" | "ping" | "dealias" => Format::ScamperJson,
        _ if has("report") => Format::Mtr,
        _ if kind.starts_with("ris_") || has("peer") && has("host") => Format::RisLive,
        _ if has("organizationId") => Format::As2orgJson,
        _ if has("ixlan_id") || has("proto_unicast") || has("ix_id") && has("id") => Format::PeeringDb,
        _ if has("prefixes") && has("name") || has("ix_id") && has("asn") => Format::CaidaIxs,
        _ => return None,
    })
}
