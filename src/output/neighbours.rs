//! Links for people: each VP's neighbours, and a summary.

use std::collections::BTreeSet;
use std::io::{self, Write};

use bdrflow_schemas::{Asn, Link};

use super::columns::write_aligned;
use super::{counted, joined, printable};

/// Enough to recognise a neighbour; the other formats have them all.
const ADDRESSES_SHOWN: usize = 2;

/// `links` must be sorted.
pub fn write(out: &mut dyn Write, links: &[Link], name: &dyn Fn(Asn) -> Option<String>) -> io::Result<()> {
    for of_vp in links.chunk_by(|a, b| (&a.vp, &a.method) == (&b.vp, &b.method)) {
        let first = &of_vp[0];
        let header = ["NEAR", "NEIGHBOUR", "NAME", "RELATIONSHIP", "LINKS", "FAR ADDRESSES", "IXP", "REASON"];
        let mut rows = vec![header.map(str::to_owned).to_vec()];
        rows.extend(
            of_vp.chunk_by(|a, b| (a.near_asn, a.far_asn) == (b.near_asn, b.far_asn)).map(|pair| row(pair, name)),
        );
        let one_network = first.method == "bdrmap";
        for column in (0..header.len()).rev() {
            if column == 0 && one_network || rows[1..].iter().all(|row| row[column].is_empty()) {
                rows.iter_mut().for_each(|row| drop(row.remove(column)));
            }
        }
        let about = if one_network { format!("in AS{}", first.near_asn) } else { format!("by {}", first.method) };
        writeln!(out, "{} {}", printable(&first.vp), printable(&about))?;
        write_aligned(out, "  ", rows)?;
        writeln!(out)?;
    }
    let neighbours: BTreeSet<Asn> = links.iter().map(|link| link.far_asn).collect();
    let vps: BTreeSet<&str> = links.iter().map(|link| link.vp.as_str()).collect();
    let uncertain = links.iter().filter(|link| link.uncertain).count();
    let doubt = if uncertain > 0 { format!("; {uncertain} uncertain (?)") } else { String::new() };
    let [links, neighbours, vps] = [(links.len(), "link"), (neighbours.len(), "neighbour"), (vps.len(), "VP")]
        .map(|(number, noun)| counted(number, noun));
    writeln!(out, "{links} to {neighbours}, seen from {vps}{doubt}")
}

fn row(links: &[Link], name: &dyn Fn(Asn) -> Option<String>) -> Vec<String> {
    let first = &links[0];
    let addrs = links
        .iter()
        .take(ADDRESSES_SHOWN)
        .map(|link| link.far_addr.map_or("(no reply)".to_owned(), |addr| addr.to_string()));
    let more = (links.len() > ADDRESSES_SHOWN).then(|| format!("+{}", links.len() - ADDRESSES_SHOWN));
    let reasons = links.iter().map(|link| format!("{}{}", link.reason, if link.uncertain { "?" } else { "" }));
    vec![
        format!("AS{}", first.near_asn),
        format!("AS{}", first.far_asn),
        name(first.far_asn).unwrap_or_default(),
        first.relationship.name().to_owned(),
        links.len().to_string(),
        joined(addrs.chain(more), " "),
        joined(links.iter().filter_map(|link| link.ixp.as_ref()).collect::<BTreeSet<_>>(), ", "),
        joined(reasons.collect::<BTreeSet<_>>(), ", "),
    ]
}
