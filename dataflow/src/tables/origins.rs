//! Address to origin, by longest prefix.
//!
//! An exchange's LAN comes first, whoever announces it; then the longest announced prefix; then the delegation.

use bdrflow_routes::origin;
use bdrflow_schemas::Asn;
use ipnet::IpNet;
use prefix_trie::joint::JointPrefixMap;

use super::Replica;
use crate::model::{Addr, AsSet, Counts, Interned, Origin, OriginData, Space, record, stable_hash};

record! {
    /// What one input says about a prefix.
    pub enum OriginRow {
        Routed(AsSet),
        /// From a prefix table: used where the prefix has no live route.
        Listed(AsSet),
        IxpLan(Option<Interned<String>>),
        IxpMember(Asn),
        /// With the ASes delegated to the same holder.
        Delegated(AsSet),
        Hint(Asn),
    }
}

#[derive(Default)]
pub struct Origins {
    rows: JointPrefixMap<IpNet, PrefixRows>,
    announcements: isize,
}

/// The counted rows of one prefix. Nearly all have a single one, with its origins, and that takes half the room.
enum PrefixRows {
    Routed(AsSet, i32),
    Listed(AsSet, i32),
    Other(Option<Box<Counts<OriginRow>>>),
}

impl Default for PrefixRows {
    fn default() -> Self {
        PrefixRows::Other(None)
    }
}

impl PrefixRows {
    /// Tells whether the row came or went.
    fn add(&mut self, row: OriginRow, diff: isize) -> bool {
        let mut rows = match std::mem::take(self) {
            PrefixRows::Routed(asns, count) => Counts::One([(OriginRow::Routed(asns), count)]),
            PrefixRows::Listed(asns, count) => Counts::One([(OriginRow::Listed(asns), count)]),
            PrefixRows::Other(rows) => rows.map(|rows| *rows).unwrap_or_default(),
        };
        let changed = rows.add(row, diff);
        *self = match (rows.get(0), rows.get(1)) {
            (None, _) => PrefixRows::Other(None),
            (Some((OriginRow::Routed(asns), count)), None) => PrefixRows::Routed(asns.clone(), count as i32),
            (Some((OriginRow::Listed(asns), count)), None) => PrefixRows::Listed(asns.clone(), count as i32),
            _ => PrefixRows::Other(Some(Box::new(rows))),
        };
        changed
    }

    fn others(&self) -> impl Iterator<Item = &OriginRow> + Clone {
        let rows = if let PrefixRows::Other(rows) = self { rows.as_deref() } else { None };
        rows.into_iter().flat_map(Counts::iter)
    }

    fn announced(&self) -> Option<AsSet> {
        let (sole_routed, sole_listed) = match self {
            PrefixRows::Routed(asns, _) => (Some(asns), None),
            PrefixRows::Listed(asns, _) => (None, Some(asns)),
            PrefixRows::Other(_) => (None, None),
        };
        let routed = self.others().filter_map(|row| if let OriginRow::Routed(asns) = row { Some(asns) } else { None });
        let listed = self.others().filter_map(|row| if let OriginRow::Listed(asns) = row { Some(asns) } else { None });
        let (routed, listed) = (sole_routed.into_iter().chain(routed), sole_listed.into_iter().chain(listed));
        let mut sets = routed.clone().chain(listed.clone());
        let first = sets.next()?;
        // Nearly always all inputs agree on public origins, and then there is no new set to look up.
        if sets.all(|other| other == first) && first.iter().copied().all(origin::is_public) {
            return Some(first.clone());
        }
        let asns = origin::of_prefix(routed.flat_map(|asns| asns.to_vec()), listed.flat_map(|asns| asns.to_vec()));
        (!asns.is_empty()).then(|| AsSet::of(asns))
    }
}

/// Everything that the tables say about one address.
#[derive(Default)]
pub struct Located {
    announced: Option<(IpNet, AsSet)>,
    lan: Option<(IpNet, Option<Interned<String>>)>,
    members: Vec<Asn>,
    delegated: Option<(IpNet, AsSet)>,
    hint: Option<Asn>,
}

impl Origins {
    pub fn has_announcements(&self) -> bool {
        self.announcements > 0
    }

    pub fn locate(&self, addr: Addr) -> Located {
        let mut found = Located::default();
        // Shortest prefix first, so that longer ones overwrite.
        for (prefix, rows) in self.rows.cover(&IpNet::from(addr.ip())) {
            found.announced = rows.announced().map(|asns| (prefix, asns)).or(found.announced);
            for row in rows.others() {
                match row {
                    OriginRow::Routed(_) | OriginRow::Listed(_) => {}
                    OriginRow::IxpLan(name) => {
                        found.lan = Some((prefix, name.clone().or(found.lan.and_then(|lan| lan.1))))
                    }
                    OriginRow::IxpMember(asn) | OriginRow::Hint(asn) if asn.is_reserved() => {}
                    OriginRow::IxpMember(asn) => found.members.push(*asn),
                    OriginRow::Delegated(holders) => found.delegated = Some((prefix, holders.clone())),
                    OriginRow::Hint(asn) => found.hint = found.hint.or(Some(*asn)),
                }
            }
        }
        found
    }

    pub fn origin(&self, addr: Addr) -> Origin {
        let found = self.locate(addr);
        let ixp = found.ixp().map(|name| Interned::new(name.as_str()));
        let (space, asns, block): (_, &[Asn], _) = match (&ixp, &found.announced, &found.delegated) {
            _ if !addr.is_public() => (Space::Unannounced, &[], 0),
            (Some(_), ..) => (Space::Ixp, &found.members, 0),
            (_, Some((_, asns)), _) => (Space::Announced, asns, 0),
            (_, _, Some((prefix, holders))) => (Space::Unannounced, holders, stable_hash(prefix)),
            _ => (Space::Unannounced, &[], 0),
        };
        // The set is interned again, to have this thread's own handle.
        Origin::new(&OriginData { space, asns: AsSet::of(asns.iter().copied()), block, ixp, hint: found.hint })
    }

    /// The origins in BGP of a probed address.
    pub fn toward(&self, addr: Addr) -> AsSet {
        self.locate(addr).origins()
    }
}

impl Located {
    pub fn origins(&self) -> AsSet {
        self.announced.as_ref().map_or_else(AsSet::empty, |(_, asns)| asns.clone())
    }

    pub fn prefix(&self) -> Option<IpNet> {
        let held = self.announced.as_ref().or(self.delegated.as_ref()).map(|(prefix, _)| *prefix);
        held.or(self.lan.as_ref().map(|(prefix, _)| *prefix))
    }

    /// The exchange's name, or else its prefix. A listed member outside every listed LAN is still at an exchange.
    pub fn ixp(&self) -> Option<String> {
        match &self.lan {
            Some((_, Some(name))) => Some(String::clone(name)),
            Some((prefix, None)) => Some(prefix.to_string()),
            None => (!self.members.is_empty()).then(|| "unnamed".to_owned()),
        }
    }
}

impl Replica for Origins {
    type Row = (IpNet, OriginRow);
    type Key = IpNet;

    fn apply(&mut self, changes: impl Iterator<Item = (Self::Row, isize)>) -> Vec<IpNet> {
        let mut changed = Vec::new();
        for ((prefix, row), diff) in changes {
            if matches!(row, OriginRow::Routed(_) | OriginRow::Listed(_)) {
                if !origin::is_claim(prefix) {
                    continue;
                }
                self.announcements += diff;
            }
            let rows = self.rows.entry(prefix).or_default();
            if rows.add(row, diff) {
                changed.push(prefix);
                if matches!(rows, PrefixRows::Other(None)) {
                    self.rows.remove(&prefix);
                }
            }
        }
        changed
    }
}
