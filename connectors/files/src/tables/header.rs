//! Header rows, which let a table's columns come in any order and among others.

use super::cells::cells;
use crate::Format;

const PREFIX: &[&str] = &["prefix", "cidr", "network", "subnet", "route", "ipprefix", "net"];
const LENGTH: &[&str] = &["length", "prefixlength", "len", "prefixlen", "masklen"];
const ASN: &[&str] =
    &["asn", "originasn", "originas", "asns", "as", "asnumber", "autonomoussystemnumber", "origin", "origins"];
const ADDRESS: &[&str] = &["ip", "addr", "address", "ipaddress"];
const VP: &[&str] = &["vp", "vpname", "monitor", "probe", "prbid", "hostname", "name"];

pub struct Header {
    pub format: Format,
    /// In the order that the format's parser takes them.
    columns: Vec<usize>,
    width: usize,
}

impl Header {
    /// None if the line does not name the columns of a table.
    pub fn parse(line: &str) -> Option<Header> {
        let plain = |cell: &str| cell.chars().filter(char::is_ascii_alphanumeric).collect::<String>().to_lowercase();
        let names: Vec<String> = cells(line).into_iter().map(plain).collect();
        let find = |wanted: &[&str]| wanted.iter().find_map(|name| names.iter().position(|cell| cell == name));
        let (prefix, length, asn, addr, vp) = (find(PREFIX), find(LENGTH), find(ASN), find(ADDRESS), find(VP));
        let (format, columns) = match (prefix, asn) {
            (Some(_), Some(_)) if addr.and(find(&["subnet"])).is_some() => (Format::PchMembership, vec![addr, asn]),
            (Some(_), None) if find(&["shortname"]).is_some() => {
                (Format::PchSubnets, vec![prefix, find(&["shortname"]), find(&["status"])])
            }
            (Some(_), Some(_)) => (Format::PrefixTable, vec![prefix, length, asn]),
            (Some(_), None) => (Format::IxpPrefixes, vec![prefix, length, find(&["name", "ixp"])]),
            (None, Some(_)) if addr.and(length).is_some() => (Format::PrefixTable, vec![addr, length, asn]),
            (None, Some(_)) if addr.is_some() && find(&["vp"]).is_none() => (Format::Hints, vec![addr, asn]),
            (None, Some(_)) if vp.is_some() => {
                let is_sibling = |at: &usize| names[*at].starts_with("sibling") || names[*at].starts_with("asn");
                let siblings = (0..names.len()).filter(is_sibling).map(Some).filter(|at| *at != asn);
                (Format::Vps, [vp, asn].into_iter().chain(siblings).collect())
            }
            _ => return None,
        };
        Some(Header { format, columns: columns.into_iter().flatten().collect(), width: names.len() })
    }

    /// The named columns of a row, with a tab between them. A list in the last column may run past the header.
    pub fn select(&self, line: &str) -> String {
        let cells = cells(line);
        let named = self.columns.iter().map(|&column| cells.get(column).copied().unwrap_or(""));
        let ends_in_list =
            matches!(self.format, Format::PrefixTable | Format::Vps) && self.columns.last() == Some(&(self.width - 1));
        let overflow = cells.get(self.width..).filter(|_| ends_in_list).unwrap_or_default();
        named.chain(overflow.iter().copied()).collect::<Vec<_>>().join("\t")
    }
}
