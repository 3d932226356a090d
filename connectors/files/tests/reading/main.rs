//! The readers, on the made-up files in `tests/samples`.

#![allow(clippy::unwrap_used, reason = "a test")]

mod damage;
mod formats;
mod limits;
mod mutation;
mod saved_forms;
mod writer;

use std::io::{Read, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};

use bdrflow_files::{Error, Format, Reader, Record, Report};
use bdrflow_schemas::TableKind;

#[derive(Debug)]
struct Reading {
    format: Format,
    records: Vec<Record>,
    report: Report,
}

fn read_as(source: impl Read, wanted: Option<TableKind>, strict: bool) -> Result<Reading, Error> {
    let reader = Reader::new("sample", source, wanted)?;
    let (format, mut records) = (reader.format(), Vec::new());
    let report = reader.read(strict, &mut |record| {
        records.push(record);
        ControlFlow::Continue(())
    })?;
    Ok(Reading { format, records, report })
}

fn read(bytes: impl AsRef<[u8]>) -> Result<Reading, Error> {
    read_as(bytes.as_ref(), None, false)
}

fn read_strictly(bytes: impl AsRef<[u8]>) -> Result<Reading, Error> {
    read_as(bytes.as_ref(), None, true)
}

fn samples_directory() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/samples")
}

fn sample(name: &str) -> Vec<u8> {
    std::fs::read(samples_directory().join(name)).unwrap()
}

fn sample_text(name: &str) -> String {
    String::from_utf8(sample(name)).unwrap()
}

fn samples() -> Vec<(String, Vec<u8>)> {
    let entries = std::fs::read_dir(samples_directory()).unwrap();
    let mut names: Vec<String> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names.into_iter().map(|name| (name.clone(), sample(&name))).collect()
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn bzip2(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn xz(bytes: &[u8]) -> Vec<u8> {
    liblzma::encode_all(bytes, 0).unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    zstd::encode_all(bytes, 1).unwrap()
}

type Compress = fn(&[u8]) -> Vec<u8>;
const COMPRESSIONS: [Compress; 4] = [gzip, bzip2, xz, zstd];
