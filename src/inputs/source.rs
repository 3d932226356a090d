//! Finds the files behind the paths that users give, and reads one.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, IsTerminal, Read, Write};
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicBool, Ordering};

use anyhow::{Context, Result, bail};
use bdrflow_files::{Reader, Record, Report};
use indicatif::{ProgressBar, ProgressStyle};

use super::role::Role;
use crate::output::printable;

const STDIN: &str = "-";

/// One file to read, or standard input.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Source {
    path: PathBuf,
    /// The directory that the user named, if the file was found in one.
    directory: Option<PathBuf>,
    /// Zero for a pipe.
    pub bytes: u64,
}

impl Source {
    /// The files at or under `paths`, each once and sorted, so that the order of the arguments never matters.
    pub fn find(paths: &[PathBuf]) -> Result<Vec<Source>> {
        let mut sources = Vec::new();
        for path in paths {
            if path == Path::new(STDIN) {
                sources.push(Source { path: path.clone(), directory: None, bytes: 0 });
                continue;
            }
            let metadata = fs::metadata(path).with_context(|| format!("{}: cannot open", path.display()))?;
            if !metadata.is_dir() {
                sources.push(Source { path: path.clone(), directory: None, bytes: metadata.len() });
                continue;
            }
            let before = sources.len();
            walk(path, path, &mut BTreeSet::new(), &mut sources)?;
            if sources.len() == before {
                bail!("{}: the directory holds no files", path.display());
            }
        }
        sources.sort();
        sources.dedup_by(|later, earlier| later.path == earlier.path);
        Ok(sources)
    }

    pub fn name(&self) -> String {
        if self.path == Path::new(STDIN) { "standard input".into() } else { self.path.display().to_string() }
    }

    pub fn directory(&self) -> Option<&Path> {
        self.directory.as_deref()
    }

    fn bytes(&self) -> Result<Box<dyn Read>> {
        static STDIN_TAKEN: AtomicBool = AtomicBool::new(false);
        if self.path != Path::new(STDIN) {
            return Ok(Box::new(File::open(&self.path).with_context(|| format!("{}: cannot open", self.name()))?));
        }
        if STDIN_TAKEN.swap(true, Ordering::Relaxed) {
            bail!("standard input can be read only once; give `-` to one flag and files to the others");
        }
        Ok(Box::new(io::stdin()))
    }
}

/// Hidden files are left out, as a shell's `*` leaves them out.
fn walk(root: &Path, directory: &Path, visited: &mut BTreeSet<PathBuf>, sources: &mut Vec<Source>) -> Result<()> {
    let cannot_list = || format!("{}: cannot list", directory.display());
    // Symbolic links can form a loop.
    if !visited.insert(directory.canonicalize().with_context(cannot_list)?) {
        return Ok(());
    }
    for entry in fs::read_dir(directory).with_context(cannot_list)? {
        let entry = entry.with_context(cannot_list)?;
        if entry.file_name().as_encoded_bytes().starts_with(b".") {
            continue;
        }
        let path = entry.path();
        let metadata = fs::metadata(&path).with_context(|| format!("{}: cannot open", path.display()))?;
        if metadata.is_dir() {
            walk(root, &path, visited, sources)?;
        } else if metadata.is_file() {
            sources.push(Source { path, directory: Some(root.to_owned()), bytes: metadata.len() });
        }
    }
    Ok(())
}

/// The reading of some files, under one progress bar.
pub struct Session {
    strict: bool,
    bar: ProgressBar,
}

impl Session {
    pub fn new<'a>(sources: impl Iterator<Item = &'a Source>, strict: bool) -> Self {
        let sizes: Vec<u64> = sources.map(|source| source.bytes).collect();
        let (bar, template) = if !io::stderr().is_terminal() {
            (ProgressBar::hidden(), "")
        } else if sizes.contains(&0) {
            (ProgressBar::no_length(), "reading {bytes}")
        } else {
            (ProgressBar::new(sizes.iter().sum()), "reading {wide_bar} {bytes} of {total_bytes}, {eta} left")
        };
        if let Ok(style) = ProgressStyle::with_template(template) {
            bar.set_style(style);
        }
        Session { strict, bar }
    }

    /// For a caller that prints results while it reads.
    pub fn without_progress(strict: bool) -> Self {
        Session { strict, bar: ProgressBar::hidden() }
    }

    /// None for a stray file in a directory, such as a README, which is reported and left out.
    pub fn open(&self, source: &Source, role: Role) -> Result<Option<Reader<'static>>> {
        let name = source.name();
        let reader = Reader::new(&name, self.bar.wrap_read(source.bytes()?), role.table())
            .map_err(anyhow::Error::from)
            .and_then(|reader| role.check(&name, reader.format()).map(|()| reader));
        match reader {
            Err(error) if source.directory.is_some() && !self.strict => {
                self.say("warning", &format!("left out {error}"));
                Ok(None)
            }
            reader => reader.map(Some),
        }
    }

    /// Reads to the end, or until `emit` breaks, and warns of what was lost.
    pub fn read(
        &self,
        source: &Source,
        reader: Reader,
        emit: &mut dyn FnMut(Record) -> ControlFlow<()>,
    ) -> Result<Report> {
        let report = reader.read(self.strict, emit)?;
        let warn = |text: String| self.say("warning", &format!("{}: {text}", source.name()));
        for problem in &report.first_damage {
            warn(problem.to_string());
        }
        if report.damaged > 0 {
            warn(format!("skipped {}; --strict makes that an error", count(report.damaged, "damaged record")));
        }
        if let Some(problem) = &report.truncated {
            warn(format!("{problem}; kept the {} before it", count(report.records, "whole record")));
        }
        Ok(report)
    }

    pub fn say(&self, level: &str, text: &str) {
        // A closed standard error must not stop the work.
        self.bar.suspend(|| drop(writeln!(io::stderr(), "{level}: {}", printable(text))));
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

pub fn count(number: u64, thing: &str) -> String {
    format!("{number} {thing}{}", if number == 1 { "" } else { "s" })
}
