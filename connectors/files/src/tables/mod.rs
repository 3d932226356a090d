//! Reference tables. Those in text have one parser for a line, which also serves to recognise them.

pub mod as2org;
pub mod cells;
mod delegations;
pub mod ixps;
mod lists;
pub mod peeringdb;

use std::ops::ControlFlow;

use bdrflow_schemas::{Row, TableKind};
pub use peeringdb::ExchangeNames;

use crate::framing::{Input, lines};
use crate::report::{Halt, Parsed, Sink};
use crate::{Content, Format, Record};
use cells::{Headings, cells, column, is_heading, words};

const PREFIX_COLUMN: &[&str] = &["prefix", "cidr", "network", "subnet", "route", "ipprefix", "net"];
const LENGTH_COLUMN: &[&str] = &["length", "prefixlength", "len", "prefixlen", "masklen"];
const ASN_COLUMN: &[&str] =
    &["asn", "originasn", "originas", "asns", "as", "asnumber", "autonomoussystemnumber", "origin", "origins"];
const ADDR_COLUMN: &[&str] = &["ip", "addr", "address", "ipaddress"];

/// The line formats, each before any that would also accept its lines.
const LINE_FORMATS: [Format; 10] = {
    use Format::*;
    [Delegations, ItdkNodes, As2org, PrefixTable, IxpPrefixes, AliasSets, Hints, Relationships, Cones, Vps]
};

fn parse_line(format: Format, line: &str, sink: &mut Sink) -> Parsed {
    match format {
        Format::PrefixTable => lists::prefix(line, sink),
        Format::Relationships => lists::relationship(line, sink),
        Format::Cones => lists::cone(line, sink),
        Format::ItdkNodes | Format::AliasSets => lists::alias_set(line, sink),
        Format::Vps => lists::vp(line, sink),
        Format::Hints => lists::hint(line, sink),
        Format::Delegations => delegations::parse(line, sink),
        Format::IxpPrefixes => ixps::lan(line, sink),
        Format::PchSubnets => ixps::pch_subnet(line, sink),
        Format::PchMembership => ixps::pch_member(line, sink),
        Format::As2org => as2org::parse_text(line).map(drop),
        _ => Err(format!("{format} is not a table of lines")),
    }
}

/// The format that a header row names, and its columns in the order that the format's parser takes them.
fn columns(header: &str) -> Option<(Format, Vec<usize>)> {
    let header = cells(header);
    let find = |names: &[&str]| column(&header, names);
    let (prefix, asn, addr) = (find(PREFIX_COLUMN), find(ASN_COLUMN), find(ADDR_COLUMN));
    let (format, columns) = match (prefix, asn, addr) {
        (Some(_), Some(_), Some(_)) if find(&["subnet"]).is_some() => (Format::PchMembership, vec![addr, asn]),
        (Some(_), None, _) if find(&["shortname"]).is_some() => {
            (Format::PchSubnets, vec![prefix, find(&["shortname"]), find(&["status"])])
        }
        (Some(_), Some(_), _) => (Format::PrefixTable, vec![prefix, find(LENGTH_COLUMN), asn]),
        (Some(_), None, _) => (Format::IxpPrefixes, vec![prefix, find(LENGTH_COLUMN), find(&["name", "ixp"])]),
        (None, Some(_), Some(_)) if find(LENGTH_COLUMN).is_none() => (Format::Hints, vec![addr, asn]),
        _ => return None,
    };
    Some((format, columns.into_iter().flatten().collect()))
}

/// The chosen columns of a line, with a tab between them.
fn select(line: &str, columns: &[usize]) -> String {
    let cells = cells(line);
    columns.iter().map(|&column| cells.get(column).copied().unwrap_or("")).collect::<Vec<_>>().join("\t")
}

pub fn read(format: Format, input: &mut Input, sink: &mut Sink) -> Result<(), Halt> {
    let mut headings = Headings::default();
    let mut selection: Option<Vec<usize>> = None;
    lines::read(input, sink, |_, line, sink| {
        if !headings.in_body()
            && let Some((_, columns)) = columns(line).filter(|(named, _)| *named == format && is_heading(line))
        {
            selection = Some(columns);
        }
        let outcome = match &selection {
            Some(columns) => parse_line(format, &select(line, columns), sink),
            None => parse_line(format, line, sink),
        };
        headings.excuse(line, outcome, sink)
    })
}

/// The first row that `format` makes of a line.
fn try_line(format: Format, line: &str) -> Parsed<Option<Row>> {
    let mut first = None;
    let mut keep = |record| {
        if let Record::Row(row) = record {
            first = Some(row);
        }
        ControlFlow::Break(())
    };
    parse_line(format, line, &mut Sink::new(false, &mut keep))?;
    Ok(first)
}

/// Whether a line is evidence of `format`, which asks more than that it parses.
fn suggests(format: Format, line: &str, wanted: Option<TableKind>) -> bool {
    // A set that is over the limit is still a set, and the reader says so.
    let line = match format {
        Format::ItdkNodes | Format::AliasSets => {
            line.match_indices([' ', '\t', ',']).nth(100).map_or(line, |(end, _)| &line[..end])
        }
        _ => line,
    };
    let Ok(row) = try_line(format, line) else { return false };
    match (format, row) {
        (Format::ItdkNodes, _) => words(line).next() == Some("node"),
        (Format::Cones, Some(Row::Cone { asn, .. })) => {
            // CAIDA lists each AS in its own cone, which no VP list does.
            let lists_itself = || words(line).skip(1).any(|word| crate::values::asn(word) == Ok(asn));
            wanted == Some(TableKind::Cones) || lists_itself()
        }
        // VPs are often named by their addresses.
        (Format::Hints, _) => wanted != Some(TableKind::Vps),
        _ => true,
    }
}

pub fn detect(lines: &[&str], wanted: Option<TableKind>) -> Option<Format> {
    let heading_rows = lines.iter().take_while(|line| is_heading(line)).count();
    for (row, header) in lines.iter().enumerate().take(heading_rows) {
        if let Some((format, columns)) = columns(header)
            && (format != Format::Hints || wanted != Some(TableKind::Vps))
            && lines[row + 1..].iter().any(|line| try_line(format, &select(line, &columns)).is_ok())
        {
            return Some(format);
        }
    }
    let score = |format| lines.iter().filter(|line| suggests(format, line, wanted)).count();
    let scores = LINE_FORMATS.map(|format| (format, score(format)));
    let best = scores.iter().map(|(_, score)| *score).max().filter(|&best| best > 0)?;
    // A looser format may accept a few damaged lines more, and must not win by them.
    let (format, score) = scores.into_iter().find(|(_, score)| score * 2 > best)?;
    let percent_needed = match format {
        _ if wanted.map(Content::Table) == Some(format.content()) => 25,
        // Much text has a word and then a number.
        Format::Vps => 90,
        _ => 50,
    };
    (score * 100 >= percent_needed * (lines.len() - heading_rows)).then_some(format)
}

/// Why a file of no known format is not the table that was `wanted`.
pub fn first_fault(lines: &[&str], wanted: TableKind) -> Option<String> {
    let format = LINE_FORMATS.into_iter().find(|format| format.content() == Content::Table(wanted))?;
    let line = lines.iter().find(|line| !is_heading(line)).or(lines.first())?;
    try_line(format, line).err()
}

/// A name that is only shown, cut to a length that can be copied into every row.
fn display_name(name: &str) -> Option<String> {
    let name = name.trim();
    (!name.is_empty()).then(|| name[..name.floor_char_boundary(crate::limits::NAME_BYTES)].to_owned())
}
