//! Results as tables, JSON Lines, CSV and graphs.

mod changes;
pub mod graph;
pub mod hops;
pub mod itdk;
mod neighbours;
mod rows;
mod text;

use std::io::{self, BufWriter, Write};
use std::sync::mpsc::sync_channel;
use std::thread;

use bdrflow_schemas::{Asn, Link};
use bdrflow_score::Known;
pub use bdrflow_text::{aligned, counted, joined, printable, say};
pub use changes::{StreamPrinter, edits_in_words, print_differences};
pub use rows::{DescribedLink, NamedLink, Tabular, seconds};
pub use text::{Log, write_json};

#[derive(clap::ValueEnum, Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Format {
    /// For people; its layout may change
    #[default]
    Table,
    /// One JSON object a line
    Jsonl,
    /// With a header row; a list is one cell, separated by spaces
    Csv,
}

/// What people call networks and links.
#[derive(Clone, Copy)]
pub struct Labels<'a> {
    pub name: &'a dyn Fn(Asn) -> Option<String>,
    pub known: &'a Known,
}

impl Labels<'_> {
    pub fn description(&self, link: &Link) -> Option<String> {
        self.known.description(link.far_asn, link.far_addr).map(str::to_owned)
    }
}

/// A table for each network, of the `most_rows` neighbours that have most links.
pub fn print_neighbours(links: Vec<Link>, labels: Labels, most_rows: usize) -> io::Result<()> {
    to_stdout(|out| neighbours::write(out, links, labels, most_rows))
}

/// One thread spells the rows while this one makes them, since a map can have millions.
pub fn print_rows<R: Tabular + Send>(rows: impl IntoIterator<Item = R>, format: Format) -> io::Result<()> {
    let (mut rows, (queue, batches)) = (rows.into_iter().peekable(), sync_channel::<Vec<R>>(4));
    thread::scope(|scope| {
        let writer = scope.spawn(move || to_stdout(|out| write_rows(out, batches.into_iter().flatten(), format)));
        while rows.peek().is_some() && queue.send(rows.by_ref().take(1024).collect()).is_ok() {}
        drop(queue);
        writer.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}

pub fn write_rows<R: Tabular>(
    out: &mut dyn Write,
    rows: impl IntoIterator<Item = R>,
    format: Format,
) -> io::Result<()> {
    let mut rows = rows.into_iter();
    match format {
        Format::Jsonl => rows.try_for_each(|row| write_json(out, &row)),
        Format::Csv => {
            text::write_csv(out, R::COLUMNS)?;
            rows.try_for_each(|row| text::write_csv(out, &row.cells()))
        }
        Format::Table => {
            let header = R::COLUMNS.iter().map(|column| column.to_uppercase()).collect();
            bdrflow_text::write_aligned(out, "", std::iter::once(header).chain(rows.map(|row| row.cells())).collect())
        }
    }
}

pub fn to_stdout(write: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> io::Result<()> {
    let mut out = BufWriter::with_capacity(1 << 16, io::stdout().lock());
    write(&mut out)?;
    out.flush()
}
