//! The binary on users' files: against the tools that own each format, and at its limits.

#![allow(clippy::unwrap_used)]

mod agreement;
mod limits;
mod mistakes;
mod saved_forms;

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};

use serde_json::Value;

const BDRFLOW: &str = env!("CARGO_BIN_EXE_bdrflow");

fn repository(path: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join(path)
}

fn lab(name: &str) -> PathBuf {
    repository("examples/lab").join(name)
}

fn sample(name: &str) -> PathBuf {
    repository("connectors/files/tests/samples").join(name)
}

fn files_in(directory: &Path) -> Vec<PathBuf> {
    let mut files: Vec<PathBuf> = std::fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path()).collect();
    files.sort();
    assert!(!files.is_empty(), "{} is empty", directory.display());
    files
}

/// The third-party files in one folder under `$BDRFLOW_DATA/formats`.
fn published(folder: &str) -> Vec<PathBuf> {
    let Some(data) = std::env::var_os("BDRFLOW_DATA") else {
        assert!(std::env::var("CI").as_deref() != Ok("true"), "BDRFLOW_DATA is not set");
        eprintln!("skipped: the published files in formats/{folder}, since BDRFLOW_DATA is not set");
        return Vec::new();
    };
    files_in(&Path::new(&data).join("formats").join(folder))
}

/// The standard output of a command that must succeed.
#[track_caller]
fn stdout_of(command: &mut Command) -> Vec<u8> {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    output.stdout
}

#[track_caller]
fn text_of(command: &mut Command) -> String {
    String::from_utf8(stdout_of(command)).unwrap()
}

fn json_lines(text: &str) -> Vec<Value> {
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// The records of one type that `inspect` prints.
fn records(file: &Path, kind: &str) -> Vec<Value> {
    let all = json_lines(&text_of(Command::new(BDRFLOW).args(["inspect", "--format", "jsonl"]).arg(file)));
    all.into_iter().filter(|record| record["type"] == kind).collect()
}

fn bdrflow(args: &[&dyn AsRef<OsStr>]) -> Output {
    Command::new(BDRFLOW).args(args.iter().map(AsRef::as_ref)).output().unwrap()
}

#[track_caller]
fn assert_says(output: &Output, status: i32, phrases: &[&str]) {
    let said = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(status), "{said}");
    for phrase in phrases {
        assert!(said.contains(phrase), "no {phrase:?} in:\n{said}");
    }
}
