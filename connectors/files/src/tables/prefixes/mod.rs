//! Tables of origins: pfx2as, pyasn, CSV, riswhois, Team Cymru, bgp.tools, and ranges of addresses.

mod cymru;
mod origins;
mod riswhois;
mod row;

use bdrflow_schemas::{Asn, Row};
use origins::{Further, Origins, Reading};
use row::{Block, Columns, Parts, Shape};
use serde::Deserialize;

use super::FURTHER_COLUMNS;
use super::cells::{Headings, is_heading};
use crate::framing::sample::Sample;
use crate::framing::{Input, json, lines};
use crate::report::{Halt, Parsed, Sink};
use crate::values::{self, Scalar};
use crate::{Format, Place, Problem};

const NO_ORIGIN: &str = "rows with no origin AS";

/// The format of which this row is evidence.
pub fn format_of_row(line: &str) -> Option<Format> {
    let parts = row::split(line).ok().filter(|parts| origins::is_origin(parts.origin))?;
    Some(match (parts.block, parts.shape) {
        (Block::Range(..), _) => Format::AddressRanges,
        (_, Shape::Cymru) => Format::Cymru,
        _ => Format::PrefixTable,
    })
}

/// The format of a whois server's answers, in which few of the `lines` need be rows.
pub fn format_of_answers(lines: &[&str]) -> Option<Format> {
    if riswhois::detect(lines) {
        return Some(Format::PrefixTable);
    }
    let others = lines.iter().filter(|line| cymru::aside(line).is_none());
    let rows = others.clone().filter(|line| format_of_row(line) == Some(Format::Cymru)).count();
    let others = others.count();
    (others < lines.len() && rows * 2 > others).then_some(Format::Cymru)
}

/// The format that a header among the first `lines` names, if the rows do not speak against it.
pub fn format_of_header(lines: &[&str]) -> Option<Format> {
    let columns = header(lines)?;
    Some(match () {
        () if columns.is_ranges() => Format::AddressRanges,
        () if columns.is_path => Format::AsPaths,
        () if columns.is_cymru => Format::Cymru,
        () => Format::PrefixTable,
    })
}

fn header(lines: &[&str]) -> Option<Columns> {
    let is_above_rows = |line: &&&str| is_heading(line) || cymru::is_banner(line);
    let (headings, rows) = lines.split_at(lines.iter().take_while(is_above_rows).count());
    let columns = headings.iter().rev().find_map(|line| Columns::parse(line))?;
    let fits = |line: &&str| matches!(columns.split(line), Ok(Some(parts)) if !parts.origin.is_empty() && origins::is_origin(parts.origin));
    let has_block = |line: &&str| columns.split(line).is_ok();
    // A title such as "Prefix to AS table" looks like a header, and fits no row.
    let is_title = || rows.iter().any(|line| format_of_row(line).is_some()) || !rows.iter().any(has_block);
    (rows.iter().any(fits) || !is_title()).then_some(columns)
}

pub fn is_header(line: &str) -> bool {
    Columns::parse(line).is_some()
}

/// Why a line is no row of such a table.
pub fn fault(line: &str) -> Option<String> {
    row::split(line).and_then(|parts| Reading::told(Further::Columns).origins(&parts)).err()
}

/// Why a line that starts as such a row does, and goes on with a number, has no origin.
pub fn fault_of_number(line: &str) -> Option<String> {
    let parts = row::split(line).ok()?;
    let is_number = parts.origin.starts_with(|c: char| c.is_ascii_digit()) && values::try_addr(parts.origin).is_none();
    fault(line).filter(|_| is_number)
}

pub fn read(format: Format, input: &mut Input, sink: &mut Sink) -> Result<(), Halt> {
    let sample = Sample::take(input)?;
    let first_lines = sample.content();
    if format == Format::PrefixTable && riswhois::detect(&first_lines) {
        return riswhois::read(input, sink);
    }
    if first_lines.iter().take(8).any(|line| cymru::starts_peers(line)) {
        let cause = "the first column holds each prefix's peers and not its origin; ask whois.cymru.com for origins";
        return Err(Problem::of_file(cause).into());
    }
    let columns = header(&first_lines);
    if columns.is_none() && format == Format::PrefixTable {
        check_unknown_header(&first_lines, sink)?;
    }
    let reading = match format {
        Format::OriginLists => Reading::told(Further::Origins),
        _ if format == Format::AsPaths || columns.as_ref().is_some_and(|it| it.is_path) => Reading::told(Further::Path),
        _ => {
            let rows = first_lines.iter().filter_map(|line| split(line, columns.as_ref()).ok().flatten());
            Reading::survey(&rows.collect::<Vec<_>>()).map_err(Problem::of_file)?
        }
    };
    let (mut columns, mut headings) = (columns, Headings::default());
    let (is_cymru, mut in_peers) = (format == Format::Cymru, false);
    lines::read(input, sink, |place, line, sink| {
        if !is_cymru
            && columns.is_none()
            && reading.further == Further::Rare
            && let Some((prefix, origin)) = row::plain(line)
        {
            sink.row(Row::Prefix { prefix, origins: vec![origin] });
            return headings.excuse(line, Ok(()), sink);
        }
        // Each of the answers in a file may have other columns.
        if is_cymru && (cymru::is_banner(line) || cymru::is_header(line)) {
            (columns, in_peers) = (Columns::parse(line), cymru::starts_peers(line));
            headings.add_header(line, sink);
            return Ok(());
        }
        if in_peers {
            sink.ignore("rows of peers");
            return Ok(());
        }
        let outcome = split(line, columns.as_ref()).and_then(|parts| match parts {
            // bgp.tools answers with AS 0 for an address that it has no route to.
            Some(parts)
                if !origins::is_no_origin(parts.origin) && (parts.shape, parts.origin) != (Shape::Cymru, "0") =>
            {
                emit_row(parts.block, reading.origins(&parts)?, place, sink);
                Ok(())
            }
            _ => {
                sink.ignore(NO_ORIGIN);
                Ok(())
            }
        });
        if outcome.is_err()
            && let Some(what) = cymru::aside(line).filter(|_| is_cymru || cymru::is_banner(line))
        {
            sink.ignore(what);
            return Ok(());
        }
        // Files that were joined may order their columns in different ways.
        if outcome.is_err()
            && columns.is_some()
            && let Some(named) = Columns::parse(line).filter(|_| is_heading(line))
        {
            columns = Some(named);
            headings.add_header(line, sink);
            return Ok(());
        }
        headings.excuse(line, outcome, sink)
    })
}

/// Rows that look like a table of origins may stand under a header that says otherwise.
fn check_unknown_header(lines: &[&str], sink: &mut Sink) -> Result<(), Problem> {
    let mut headings = lines.iter().take_while(|line| is_heading(line)).filter(|line| !is_header(line));
    let Some(name) = headings.find_map(|line| Columns::name_in_place_of_origin(line)) else { return Ok(()) };
    let (plain, name) = (name.to_ascii_lowercase(), values::quoted(name));
    let remedy = "name the column of origins `asn`";
    if ["count", "hits", "peer", "seen", "size", "num_", "visib", "upstream"].iter().any(|other| plain.contains(other))
    {
        return Err(Problem::of_file(format!("the header has {name} after the prefix, and no origin; {remedy}")));
    }
    sink.warn("unknown header", || Problem::of_file(format!("the column {name} is read as the origin; {remedy}")));
    Ok(())
}

fn split<'a>(line: &'a str, columns: Option<&Columns>) -> Parsed<Option<Parts<'a>>> {
    columns.map_or_else(|| row::split(line).map(Some), |columns| columns.split(line))
}

fn emit_row(block: Block, origins: Origins, place: Place, sink: &mut Sink) {
    if let Some(number) = &origins.left_out {
        sink.warn("further numbers", || {
            let cause = format!(
                "the first number after each prefix is read as its origin, and later ones, such as {}, are left \
                 out; add a header, or name the format, as in as-paths:FILE or origin-lists:FILE",
                values::quoted(number)
            );
            Problem::at(place, cause)
        });
    }
    if let Some(list) = &origins.doubtful_list {
        let cause = || format!("{list:?} is read as a set of origins; if it is one number, write digits only");
        sink.warn("grouped digits", || Problem::at(place, cause()));
    }
    if origins.has_other_columns || origins.left_out.is_some() {
        sink.ignore(FURTHER_COLUMNS);
    }
    emit(block, origins.asns, sink);
}

fn emit(block: Block, mut origins: Vec<Asn>, sink: &mut Sink) {
    origins.sort_unstable();
    origins.dedup();
    match block {
        _ if origins.is_empty() => sink.ignore(NO_ORIGIN),
        Block::Prefix(prefix) => sink.row(Row::Prefix { prefix, origins }),
        // Tables of ranges cover all addresses, and give AS 0 to those that nobody announces.
        Block::Range(..) if origins == [Asn(0)] => sink.ignore(NO_ORIGIN),
        Block::Range(..) => {
            block.prefixes().into_iter().for_each(|prefix| sink.row(Row::Prefix { prefix, origins: origins.clone() }));
        }
    }
}

/// A line of bgp.tools' `table.jsonl`, or of IPinfo's JSON.
#[derive(Deserialize)]
struct JsonRow {
    #[serde(alias = "CIDR", alias = "prefix")]
    network: Option<String>,
    start_ip: Option<String>,
    end_ip: Option<String>,
    #[serde(alias = "ASN")]
    asn: Option<Scalar>,
}

pub fn read_json(input: &mut Input, sink: &mut Sink) -> Result<(), Halt> {
    json::read(input, sink, |text, sink| {
        let row: JsonRow = json::parse(text)?;
        let block = match (&row.network, &row.start_ip, &row.end_ip) {
            (Some(network), ..) => Block::network(network)?,
            (None, Some(first), Some(last)) => Block::range(first, last)?,
            _ => return Err("the record has neither a prefix nor a range".into()),
        };
        let origin = row.asn.filter(|asn| !origins::is_no_origin(&asn.text())).map(|asn| asn.asn()).transpose()?;
        emit(block, Vec::from_iter(origin), sink);
        Ok(())
    })
}
