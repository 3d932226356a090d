//! Reads files, shows the progress, and warns of what was left out or lost.

use std::io::{self, IsTerminal};
use std::ops::ControlFlow;

use anyhow::Result;
use bdrflow_files::{Reader, Record, Report};
use indicatif::{ProgressBar, ProgressStyle};

use super::{Role, Source};
use crate::output::{counted, say};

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
        let reader = Reader::new(&name, self.bar.wrap_read(source.open()?), role.table())
            .map_err(anyhow::Error::from)
            .and_then(|reader| role.check(&name, reader.format()).map(|()| reader));
        match reader {
            Err(error) if source.directory().is_some() && !self.strict => {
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
            warn(format!("skipped {}; --strict makes that an error", counted(report.damaged, "damaged record")));
        }
        if let Some(problem) = &report.truncated {
            warn(format!("{problem}; kept the {} before it", counted(report.records, "whole record")));
        }
        Ok(report)
    }

    pub fn say(&self, level: &str, text: &str) {
        self.bar.suspend(|| say(level, text));
    }
}

impl Drop for Session {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}
