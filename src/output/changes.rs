//! The change stream, printed as it comes.

use std::io::{self, Write};
use std::time::{Duration, UNIX_EPOCH};

use bdrflow_schemas::{Change, Link, Time};

use super::rows::{Tabular, seconds};
use super::text::write_csv;
use super::{Format, joined, printable, to_stdout, write_json};

pub struct ChangePrinter {
    format: Format,
    needs_header: bool,
}

impl ChangePrinter {
    pub fn new(format: Format) -> Self {
        ChangePrinter { format, needs_header: format == Format::Csv }
    }

    /// Prints and flushes, so that a pipe sees each batch at once.
    pub fn print(&mut self, changes: &[Change]) -> io::Result<()> {
        if changes.is_empty() && !self.needs_header {
            return Ok(());
        }
        to_stdout(|out| {
            if std::mem::take(&mut self.needs_header) {
                write_csv(out, &[&["op", "time", "seq", "cause"], Link::COLUMNS].concat())?;
            }
            changes.iter().try_for_each(|change| self.write(out, change))
        })
    }

    fn write(&self, out: &mut dyn Write, change: &Change) -> io::Result<()> {
        let Change { op, time, seq, cause, link } = change;
        let cause = cause.map(|cause| cause.name());
        match self.format {
            Format::Jsonl => write_json(out, change),
            Format::Csv => {
                let own = [op.name().to_owned(), seconds(*time), seq.to_string(), joined(cause, "")];
                write_csv(out, &[&own[..], &link.cells()].concat())
            }
            Format::Table => {
                let far_addr = link.far_addr.map_or("(no reply)".to_owned(), |addr| addr.to_string());
                let pair = format!("AS{} -> AS{}", link.near_asn, link.far_asn);
                let (vp, why) = (printable(&link.vp), printable(cause.unwrap_or(&link.reason)));
                writeln!(out, "{}  {vp}  {:7}  {pair:20}  {far_addr:15}  {why}", utc(*time), op.name())
            }
        }
    }
}

fn utc(time: Time) -> String {
    /// The last second that RFC 3339 can spell.
    const END_OF_9999: i64 = 253_402_300_799;
    let seconds = Duration::from_secs(time.secs().clamp(0, END_OF_9999).unsigned_abs());
    humantime::format_rfc3339_seconds(UNIX_EPOCH + seconds).to_string()
}
