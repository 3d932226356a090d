//! Swaps a table by sending only the rows that differ.

use std::io::Read;
use std::net::IpAddr;

use bdrflow_routes::Authority;
use bdrflow_schemas::{AliasMethod, Asn, Row, Table, TableKind, is_public};
use bincode::Options;
use flate2::Compression;
use flate2::bufread::{DeflateDecoder, DeflateEncoder};
use ipnet::IpNet;
use itertools::Itertools;
use rustc_hash::FxHashMap;

use crate::model::{Addr, AliasClaim, AsSet, Claim, Interned, Vp, stable_hash};
use crate::tables::{Given, GraphRow, OriginRow, Rows, Session, TableRows, squatted_blocks};

/// A holder of more AS numbers than this is a registry or a government, and its id points to no one network.
const MOST_OF_ONE_HOLDER: usize = 200;

/// The rows of each live table, sorted. They are needed only when it is swapped.
#[derive(Default)]
pub struct HeldTables {
    /// Those that came in this epoch, which the dataflow is using anyway.
    fresh: FxHashMap<(TableKind, String), TableRows>,
    /// The others, encoded and deflated.
    encoded: FxHashMap<(TableKind, String), Vec<u8>>,
}

impl HeldTables {
    pub fn put_to_rest(&mut self) {
        self.fresh.retain(|id, rows| encode(rows).map(|bytes| self.encoded.insert(id.clone(), bytes)).is_err());
    }

    /// Gives the rows that go, and those that come.
    pub fn swap(&mut self, Table { kind, name, rows }: Table) -> [(TableRows, isize); 2] {
        let (new, id) = (convert(&name, rows), (kind, name));
        let at_rest = self.encoded.remove(&id).map(|bytes| decode(&bytes).expect("this process encoded them"));
        let old = self.fresh.insert(id, new.clone()).or(at_rest).unwrap_or_default();
        let rows_beyond = |these: &TableRows, others: &TableRows| TableRows {
            origins: without(&these.origins, &others.origins),
            graph: without(&these.graph, &others.graph),
            aliases: without(&these.aliases, &others.aliases),
            vps: without(&these.vps, &others.vps),
        };
        [(rows_beyond(&old, &new), -1), (rows_beyond(&new, &old), 1)]
    }
}

fn encode(rows: &TableRows) -> bincode::Result<Vec<u8>> {
    let mut deflated = Vec::new();
    DeflateEncoder::new(&bincode::options().serialize(rows)?[..], Compression::fast()).read_to_end(&mut deflated)?;
    deflated.shrink_to_fit();
    Ok(deflated)
}

fn decode(deflated: &[u8]) -> bincode::Result<TableRows> {
    let mut encoded = Vec::new();
    DeflateDecoder::new(deflated).read_to_end(&mut encoded)?;
    bincode::options().deserialize(&encoded)
}

fn without<R: Ord + Clone>(rows: &Rows<R>, others: &[R]) -> Rows<R> {
    if others.is_empty() {
        return rows.clone();
    }
    let mut others = others.iter().peekable();
    let is_missing = |row: &&R| {
        while others.next_if(|other| other < row).is_some() {}
        others.peek() != Some(row)
    };
    Rows::new(rows.iter().filter(is_missing).cloned().collect())
}

/// Private addresses repeat from network to network, so they join nothing.
pub fn alias_claim(addrs: &[IpAddr], same: bool, method: Option<AliasMethod>) -> Option<AliasClaim> {
    let mut addrs: Vec<Addr> = addrs.iter().map(|addr| Addr::from(*addr)).filter(|addr| addr.is_public()).collect();
    addrs.sort_unstable();
    addrs.dedup();
    (addrs.len() > 1).then(|| AliasClaim { method, same, addrs: addrs.into() })
}

/// APNIC files all the networks of each of its national registries under one of these ids.
fn is_national_registry(holder: &str) -> bool {
    let ids = ["A91A7381", "A9186214", "A9162E3D", "A918EDB2", "A9149F3E", "A91BDB29", "A91A560A"];
    ids.iter().any(|id| holder.ends_with(id))
}

/// An address that is listed for several routers is anycast, or a standby's too, and joins none of them.
fn named_routers(rows: &[Row]) -> Vec<AliasClaim> {
    let named = rows.iter().filter_map(|row| match row {
        Row::Stated(row) => Some((row.addr, (row.asn, row.router.as_ref()?))),
        _ => None,
    });
    let routers_by_addr = named.unique().into_group_map().into_iter();
    let sole = routers_by_addr.filter_map(|(addr, routers)| Some((routers.into_iter().exactly_one().ok()?, addr)));
    sole.into_group_map().into_values().filter_map(|addrs| alias_claim(&addrs, true, None)).collect()
}

pub fn convert(table: &str, rows: Vec<Row>) -> TableRows {
    let mut holders: FxHashMap<String, Vec<Asn>> = FxHashMap::default();
    for row in &rows {
        if let Row::DelegatedAsn { asn, holder } = row
            && !is_national_registry(holder)
        {
            holders.entry(holder.clone()).or_default().push(*asn);
        }
    }
    holders.retain(|_, asns| asns.len() <= MOST_OF_ONE_HOLDER);
    let prefixes = rows.iter().filter(|row| matches!(row, Row::Prefix { .. })).count();
    let (mut origins, mut graph, mut aliases, mut vps) =
        (Vec::with_capacity(prefixes), Vec::new(), named_routers(&rows), Vec::new());
    let mut origin = |prefix: IpNet, row| origins.push((prefix.trunc(), row));
    let host = |addr: IpAddr| IpNet::from(addr.to_canonical());
    let mut last_listed = AsSet::empty();
    for row in rows {
        if let Row::Vp { asns, .. } = &row {
            asns.iter().for_each(|asn| squatted_blocks().for_each(|block| origin(block, OriginRow::HostsVp(*asn))));
        }
        match row {
            Row::Prefix { origins, .. } | Row::Vp { asns: origins, .. } if origins.is_empty() => {}
            Row::Prefix { prefix, origins } => {
                // An AS's prefixes mostly stand together, and this spares a lookup for each.
                if last_listed[..] != origins {
                    last_listed = AsSet::of(origins);
                }
                origin(prefix, OriginRow::Listed(last_listed.clone()));
            }
            Row::IxpLan { prefix, name } => {
                origin(prefix, OriginRow::IxpLan(name.map(|name| Interned::new(name.as_str()))));
            }
            Row::IxpMember { addr, asn } => origin(host(addr), OriginRow::IxpMember(asn)),
            Row::Hint { addr, asn } => {
                origin(host(addr), OriginRow::Claimed(Claim { source: TableKind::Hints, asn: Some(asn) }));
            }
            // A private number may be a member of the operator's own confederation, and is on no public path.
            Row::Stated(row) if row.kind == TableKind::Sessions && row.asn.is_some_and(Asn::is_private) => {}
            Row::Stated(row) => {
                origin(host(row.addr), OriginRow::Claimed(Claim { source: row.kind, asn: row.asn }));
                if let Some(peer) = row.asn.filter(|_| row.kind == TableKind::Sessions && is_public(row.addr)) {
                    let local = row.local_asn.filter(|asn| !asn.is_private());
                    graph.push(GraphRow::Session(Session { peer, local, is_ipv6: row.addr.to_canonical().is_ipv6() }));
                }
                if let Some((local, peer)) = row.local_asn.zip(row.asn).filter(|(local, peer)| local != peer) {
                    graph.push(GraphRow::Adjacent(local.min(peer), local.max(peer)));
                }
            }
            Row::Delegation { prefix, holder } => {
                let asns = holder.and_then(|holder| holders.get(&holder)).into_iter().flatten();
                origin(prefix, OriginRow::Delegated(AsSet::of(asns.copied())));
            }
            Row::DelegatedAsn { .. } => {}
            Row::Relationship { first, second, relation } => graph.push(GraphRow::Related(first, second, relation)),
            Row::Cone { asn, mut members } => {
                members.push(asn);
                members.sort_unstable();
                members.dedup();
                graph.push(GraphRow::Cone(asn, members));
            }
            Row::Org { asn, org, name } => graph.push(GraphRow::Org(asn, stable_hash(&org), name)),
            Row::AliasSet { addrs } => aliases.extend(alias_claim(&addrs, true, None)),
            Row::Vp { name, asns } if name == Row::EVERY_VP => {
                graph.push(GraphRow::EveryVp(Interned::new(asns.as_slice())));
            }
            Row::Vp { name, asns } => {
                let given = Given { authority: Authority::of(table, &name), asns: Interned::new(asns.as_slice()) };
                vps.push((Vp::new(name.as_str()), given));
            }
        }
    }
    TableRows { origins: distinct(origins), graph: distinct(graph), aliases: distinct(aliases), vps: distinct(vps) }
}

fn distinct<R: Ord>(mut rows: Vec<R>) -> Rows<R> {
    rows.sort();
    rows.dedup();
    Rows::new(rows)
}
