//! Swaps a table by sending only the rows that differ.

use std::net::IpAddr;

use bdrflow_schemas::{AliasMethod, Asn, Row, Table, TableKind};
use ipnet::IpNet;
use rustc_hash::FxHashMap;

use crate::flow::TableRow;
use crate::model::{Addr, AliasClaim, AsSet, Interned, stable_hash};
use crate::rules::network::Lead;
use crate::tables::{GraphRow, OriginRow};

/// The rows of each live table, sorted.
#[derive(Default)]
pub struct HeldTables(FxHashMap<(TableKind, String), Vec<TableRow>>);

impl HeldTables {
    pub fn swap(&mut self, Table { kind, name, rows }: Table, mut change: impl FnMut(TableRow, isize)) {
        let held = self.0.entry((kind, name)).or_default();
        let mut old = std::mem::replace(held, convert(rows)).into_iter().peekable();
        for new in held.iter() {
            while let Some(gone) = old.next_if(|old| old < new) {
                change(gone, -1);
            }
            if old.next_if_eq(new).is_none() {
                change(new.clone(), 1);
            }
        }
        old.for_each(|gone| change(gone, -1));
    }
}

/// Private addresses repeat from network to network, so they join nothing.
pub fn alias_claim(addrs: &[IpAddr], same: bool, method: Option<AliasMethod>) -> Option<AliasClaim> {
    let mut addrs: Vec<Addr> = addrs.iter().map(|addr| Addr::from(*addr)).filter(|addr| addr.is_public()).collect();
    addrs.sort_unstable();
    addrs.dedup();
    (addrs.len() > 1).then(|| AliasClaim { method, same, addrs: addrs.into() })
}

pub fn convert(rows: Vec<Row>) -> Vec<TableRow> {
    let mut holders: FxHashMap<String, Vec<Asn>> = FxHashMap::default();
    for row in &rows {
        if let Row::DelegatedAsn { asn, holder } = row {
            holders.entry(holder.clone()).or_default().push(*asn);
        }
    }
    let origin = |prefix: IpNet, row| TableRow::Origin(prefix.trunc(), row);
    let host = |addr: IpAddr| IpNet::from(addr.to_canonical());
    let convert = |row| {
        Some(match row {
            Row::Prefix { origins, .. } | Row::Vp { asns: origins, .. } if origins.is_empty() => return None,
            Row::Prefix { prefix, origins } => origin(prefix, OriginRow::Listed(AsSet::of(origins))),
            Row::IxpLan { prefix, name } => {
                origin(prefix, OriginRow::IxpLan(name.map(|name| Interned::new(name.as_str()))))
            }
            Row::IxpMember { addr, asn } => origin(host(addr), OriginRow::IxpMember(asn)),
            Row::Hint { addr, asn } => origin(host(addr), OriginRow::Hint(asn)),
            Row::Delegation { prefix, holder } => {
                let asns = holder.and_then(|holder| holders.get(&holder)).into_iter().flatten();
                origin(prefix, OriginRow::Delegated(AsSet::of(asns.copied())))
            }
            Row::DelegatedAsn { .. } => return None,
            Row::Relationship { first, second, relation } => {
                TableRow::Graph(GraphRow::Related(first, second, relation))
            }
            Row::Cone { asn, mut members } => {
                members.push(asn);
                members.sort_unstable();
                members.dedup();
                TableRow::Graph(GraphRow::Cone(asn, members))
            }
            Row::Org { asn, org, name } => TableRow::Graph(GraphRow::Org(asn, stable_hash(&org), name)),
            Row::AliasSet { addrs } => TableRow::Aliases(alias_claim(&addrs, true, None)?),
            Row::Vp { name, asns } if name == Row::EVERY_VP => {
                TableRow::Graph(GraphRow::EveryVp(Interned::new(asns.as_slice())))
            }
            Row::Vp { name, asns } => {
                TableRow::Vp(Interned::new(name.as_str()), Lead::Given(Interned::new(asns.as_slice())))
            }
        })
    };
    let mut rows: Vec<TableRow> = rows.into_iter().filter_map(convert).collect();
    rows.sort();
    rows.dedup();
    rows.shrink_to_fit();
    rows
}
