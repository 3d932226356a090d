//! Takes a row of a prefix table apart, without yet deciding what its numbers mean.

use std::net::{IpAddr, Ipv4Addr};

use bdrflow_schemas::Asn;
use ipnet::{IpNet, Ipv4Subnets, Ipv6Subnets};

use crate::report::Parsed;
use crate::tables::cells::cells;
use crate::tables::header::{ADDRESS, ASN, LENGTH, Names};
use crate::values;

/// No row has a use for more.
const FIELDS: usize = 4096;

/// The addresses that a row is about.
#[derive(Clone, Copy, PartialEq)]
pub enum Block {
    Prefix(IpNet),
    Range(IpAddr, IpAddr),
}

impl Block {
    pub fn range(first: &str, last: &str) -> Parsed<Block> {
        // Some tables write an IPv4 address as one number.
        let addr =
            |text: &str| text.parse::<u32>().map_or_else(|_| values::addr(text), |n| Ok(Ipv4Addr::from(n).into()));
        let (first, last) = (addr(first)?, addr(last)?);
        if first.is_ipv4() != last.is_ipv4() || first > last {
            return Err(format!("{first} to {last} is not a range of addresses"));
        }
        Ok(Block::Range(first, last))
    }

    /// Where a header says that the value is a network, a bare address is one host.
    pub fn network(text: &str) -> Parsed<Block> {
        values::try_addr(text).map_or_else(|| values::prefix(text), |addr| Ok(addr.into())).map(Block::Prefix)
    }

    /// The fewest prefixes that cover the block exactly.
    pub fn prefixes(self) -> Vec<IpNet> {
        match self {
            Block::Prefix(prefix) => vec![prefix],
            Block::Range(IpAddr::V4(first), IpAddr::V4(last)) => {
                Ipv4Subnets::new(first, last, 0).map(IpNet::V4).collect()
            }
            Block::Range(IpAddr::V6(first), IpAddr::V6(last)) => {
                Ipv6Subnets::new(first, last, 0).map(IpNet::V6).collect()
            }
            Block::Range(..) => Vec::new(),
        }
    }
}

pub struct Parts<'a> {
    pub block: Block,
    pub origin: &'a str,
    /// The fields after `origin`, which a header has not explained.
    pub rest: Vec<&'a str>,
    pub separator: char,
    pub shape: Shape,
    /// Two tabs stand together, which may line a column up or leave one empty.
    pub has_gap: bool,
}

#[derive(Clone, Copy, PartialEq)]
pub enum Shape {
    /// `PREFIX ORIGIN`
    Plain,
    /// `NETWORK LENGTH ORIGIN`, in which CAIDA writes an AS set with commas.
    Pfx2as,
    /// A layout that leaves no doubt which column is the origin, and whose later columns are known to be other things.
    Known,
    /// Team Cymru's, which lists several origins with spaces.
    Cymru,
}

/// The fields of a row. What follows the first one is the separator, so a later comma may be part of a list.
pub fn fields(line: &str) -> (Vec<&str>, char) {
    let comment = line.match_indices('#').map(|(at, _)| at).find(|at| line[..*at].ends_with([' ', '\t']));
    let line = comment.map_or(line, |at| &line[..at - 1]);
    // A spreadsheet that takes a line for one cell quotes it whole.
    let whole = line.strip_prefix('"').and_then(|line| line.strip_suffix('"')).filter(|line| !line.contains('"'));
    let line = whole.unwrap_or(line);
    let first_end = field_end(line, |c| matches!(c, ' ' | '\t' | ',' | ';' | '|'));
    let gap = line[first_end..].trim_start_matches(' ');
    let separator = gap.chars().next().filter(|c| matches!(c, '\t' | ',' | ';' | '|'));
    // Cymru's first column may hold spaces.
    let separator = separator.or_else(|| line.contains(" | ").then_some('|')).unwrap_or(' ');
    let is_separator = |c: char| c == separator || separator == ' ' && c == '\t';
    let (mut fields, mut rest) = (Vec::with_capacity(4), line);
    while fields.len() < FIELDS {
        rest = rest.trim_start_matches(' ');
        let end = field_end(rest, is_separator);
        let field = rest[..end].trim().trim_matches(['"', '\'']).trim();
        // Tabs and spaces may be repeated to line the columns up.
        if !field.is_empty() || !separator.is_whitespace() {
            fields.push(field);
        }
        let Some(after) = rest.get(end + 1..) else { break };
        rest = after;
    }
    while fields.pop_if(|field| field.is_empty()).is_some() {}
    (fields, separator)
}

/// Separators in quotes and braces do not count.
fn field_end(text: &str, is_separator: impl Fn(char) -> bool) -> usize {
    let closer = match text.as_bytes().first() {
        Some(b'"') => Some('"'),
        Some(b'\'') => Some('\''),
        Some(b'{') => Some('}'),
        _ => None,
    };
    let start = closer.and_then(|closer| text[1..].find(closer)).map_or(0, |at| at + 2);
    text[start..].find(is_separator).map_or(text.len(), |at| start + at)
}

/// A prefix and one number, with nothing else. Nearly every row is so, and needs none of the work of [`split`].
pub fn plain(line: &str) -> Option<(IpNet, Asn)> {
    let mut words = line.split_ascii_whitespace();
    let (first, second) = (words.next()?, words.next()?);
    let (network, length, origin) = match words.next() {
        Some(third) => (first, second, third),
        None => first.split_once('/').map(|(network, length)| (network, length, second))?,
    };
    let origin = origin.parse().ok().filter(|_| words.next().is_none())?;
    let network = network.parse::<IpAddr>().ok().filter(|addr| *addr == addr.to_canonical())?;
    Some((IpNet::new(network, length.parse().ok()?).ok()?.trunc(), Asn(origin)))
}

/// A row with no header above it.
pub fn split(line: &str) -> Parsed<Parts<'_>> {
    let (mut fields, separator) = fields(line);
    let is_addr = |text: &str| values::try_addr(text).is_some();
    let is_whole_addr = |text: &str| text.parse::<u32>().is_ok_and(|number| number == 0 || number >= 1 << 24);
    let prefix = |text| values::prefix(text).map(Block::Prefix);
    let starts_with_addr = fields.first().is_some_and(|first| !first.contains('/') && is_addr(first));
    let (block, origin, used, shape) = match fields[..] {
        [first, ref after @ ..] if first.contains('/') => (prefix(first)?, after.first().copied(), 2, Shape::Plain),
        [first, "-", last, origin, ..] if starts_with_addr => {
            (Block::range(first, last)?, Some(origin), 4, Shape::Known)
        }
        [first, last, origin, ..] if starts_with_addr && is_addr(last) => {
            (Block::range(first, last)?, Some(origin), 3, Shape::Known)
        }
        [network, length, ref after @ ..] if starts_with_addr => {
            (Block::Prefix(values::prefix_of(network, length)?), after.first().copied(), 3, Shape::Pfx2as)
        }
        // riswhois: ORIGINS PREFIX PEERS
        [origin, second, ..] if second.contains('/') => (prefix(second)?, Some(origin), 2, Shape::Known),
        [origin, addr, ref after @ ..] if is_addr(addr) && separator == '|' => {
            // The third column may also be the AS's name, or a remark from the query, such as a date.
            let third = after.first().copied().unwrap_or("");
            let is_network = |(network, _): (&str, &str)| network.contains(['.', ':']) && !network.contains(' ');
            let block = if third.split_once('/').is_some_and(is_network)
                && third.starts_with(|c: char| c.is_ascii_hexdigit())
            {
                prefix(third).or_else(|cause| if fields.len() == 3 { Block::network(addr) } else { Err(cause) })?
            } else {
                Block::network(addr)?
            };
            (block, Some(origin), fields.len(), Shape::Cymru)
        }
        // IP2Location: FIRST LAST PREFIX ASN NAME
        [first, last, third, origin, ..] if is_whole_addr(first) && is_whole_addr(last) && third.contains('/') => {
            (Block::range(first, last)?, Some(origin), 4, Shape::Known)
        }
        // iptoasn's u32 form: FIRST LAST ASN COUNTRY
        [first, last, origin, country, ..]
            if is_whole_addr(first) && is_whole_addr(last) && country.starts_with(|c: char| c.is_ascii_uppercase()) =>
        {
            (Block::range(first, last)?, Some(origin), 3, Shape::Known)
        }
        [range, origin, ..] if range.split_once('-').is_some_and(|(first, _)| is_addr(first.trim())) => {
            let (first, last) = range.split_once('-').unwrap_or_default();
            (Block::range(first.trim(), last.trim())?, Some(origin), 2, Shape::Known)
        }
        _ => return Err(format!("{} is not a prefix", values::quoted(fields.first().unwrap_or(&"")))),
    };
    let origin = origin.filter(|origin| !origin.is_empty());
    let origin = origin.ok_or_else(|| format!("{} has no origin AS", fields.first().unwrap_or(&"")))?;
    Ok(Parts {
        block,
        origin,
        rest: fields.split_off(used.min(fields.len())),
        separator,
        shape,
        has_gap: line.as_bytes().windows(2).any(|pair| pair == b"\t\t"),
    })
}

/// A header row's account of the columns.
#[derive(Clone)]
pub struct Columns {
    block: BlockColumns,
    origin: usize,
    pub is_path: bool,
    pub is_cymru: bool,
    width: usize,
}

#[derive(Clone, Copy)]
enum BlockColumns {
    Prefix(usize),
    NetworkAndLength(usize, usize),
    Range(usize, usize),
}

const PREFIX: &[&str] = &["prefix", "bgpprefix", "cidr", "network", "subnet", "route", "ipprefix", "net"];
const FIRST: &[&str] = &["startip", "ipstart", "rangestart", "iprangestart", "firstip", "ipfrom", "start", "first"];
const LAST: &[&str] = &["endip", "ipend", "rangeend", "iprangeend", "lastip", "ipto", "end", "last"];

impl Columns {
    pub fn parse(line: &str) -> Option<Columns> {
        let names = Names::of(line);
        let (prefix, addr, length) = (names.find(PREFIX), names.find(ADDRESS), names.find(LENGTH));
        let is_cymru = line.contains('|') && names.find(&["as"]) == Some(0) && addr == Some(1);
        let block = match (prefix, addr, length, names.find(FIRST).zip(names.find(LAST))) {
            // PCH's members.
            (Some(_), Some(_), ..) if names.find(&["subnet"]).is_some() => return None,
            (Some(network), _, Some(length), _) | (None, Some(network), Some(length), _) => {
                BlockColumns::NetworkAndLength(network, length)
            }
            (Some(prefix), ..) => BlockColumns::Prefix(prefix),
            (.., Some((first, last))) => BlockColumns::Range(first, last),
            (None, Some(addr), ..) if is_cymru => BlockColumns::Prefix(addr),
            _ => return None,
        };
        // Beside a path, a column named "origin" is BGP's origin code.
        let path = names.find(&["aspath", "path"]);
        let asn = names.find(ASN).filter(|&asn| path.is_none() || Some(asn) != names.find(&["origin"]));
        Some(Columns { block, origin: asn.or(path)?, is_path: asn.is_none(), is_cymru, width: names.width() })
    }

    /// What a header calls the column after the prefix, if it names no column of origins.
    pub fn name_in_place_of_origin(line: &str) -> Option<&str> {
        let names = Names::of(line);
        let has_length = names.find(LENGTH) == Some(1);
        names.find(PREFIX).filter(|&at| at == 0).and_then(|_| cells(line).get(1 + usize::from(has_length)).copied())
    }

    pub fn is_ranges(&self) -> bool {
        matches!(self.block, BlockColumns::Range(..))
    }

    /// None for a row that says that its address is in no prefix.
    pub fn split<'a>(&self, line: &'a str) -> Parsed<Option<Parts<'a>>> {
        let cells = cells(line);
        let separator = line.chars().find(|c| matches!(c, '|' | ',' | ';' | '\t')).unwrap_or(' ');
        let cell = |at: usize| cells.get(at).copied().ok_or("the row has fewer columns than the header");
        let (block, shape) = match self.block {
            BlockColumns::Prefix(at) if matches!(cell(at)?, "NA" | "<nil>") => return Ok(None),
            BlockColumns::Prefix(at)
                if !cell(at)?.contains('/') && cells.len() > self.width && cell(at + 1)?.parse::<u8>().is_ok() =>
            {
                return Err("the row has a prefix length, for which the header has no column".into());
            }
            BlockColumns::Prefix(at) => (Block::network(cell(at)?)?, Shape::Plain),
            BlockColumns::NetworkAndLength(at, _) if cell(at)?.contains('/') => {
                (Block::network(cell(at)?)?, Shape::Plain)
            }
            BlockColumns::NetworkAndLength(network, length) => {
                (Block::Prefix(values::prefix_of(cell(network)?, cell(length)?)?), Shape::Pfx2as)
            }
            BlockColumns::Range(first, last) => (Block::range(cell(first)?, cell(last)?)?, Shape::Plain),
        };
        // A list in the last column may run past the header.
        let overflow = cells.get(self.width..).filter(|_| self.origin + 1 == self.width).unwrap_or_default();
        let rest = overflow.iter().copied().filter(|cell| !cell.is_empty()).collect();
        let shape = if self.is_cymru { Shape::Cymru } else { shape };
        // The tabs of empty columns at the end went with the line's padding.
        let origin = cell(self.origin).or_else(|fault| if separator == '\t' { Ok("") } else { Err(fault) })?;
        Ok(Some(Parts { block, origin, rest, separator, shape, has_gap: false }))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_plain_row_is_read_as_any_other_would_be() {
        for line in ["192.0.2.7\t24\t64500", "192.0.2.0/24 64500", "2001:db8::  32  64500", "2001:db8::/32\t64500"] {
            let (parts, (prefix, origin)) = (split(line).unwrap(), plain(line).unwrap());
            assert!(parts.block == Block::Prefix(prefix) && parts.rest.is_empty(), "{line}");
            assert_eq!(parts.origin, origin.to_string());
        }
        for line in
            ["192.0.2.0/24 24 64500", "192.0.2.0 24 1 2", "192.0.2.0 24", "::ffff:192.0.2.0 120 1", "1.0.0.0 8 1_2"]
        {
            assert_eq!(plain(line), None, "{line}");
        }
    }
}
