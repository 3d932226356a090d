//! Address to origin, by longest prefix.
//!
//! An exchange's LAN comes first, whoever announces it; then the longest announced prefix; then the delegation.

use bdrflow_routes::origin;
use bdrflow_schemas::Asn;
use ipnet::IpNet;
use prefix_trie::joint::JointPrefixMap;

use super::Replica;
use super::prefix_rows::{OriginRow, PrefixRows};
use crate::model::{Addr, AsSet, Interned, Origin, OriginData, Space, stable_hash};

#[derive(Default)]
pub struct Origins {
    rows: JointPrefixMap<IpNet, PrefixRows>,
    announcements: isize,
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
        let longest = self.rows.get_lpm(&IpNet::from(addr.ip())).and_then(|(_, rows)| rows.announced());
        longest.unwrap_or_else(|| self.locate(addr).origins())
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
            if row.announced().is_some() {
                if !origin::is_claim(prefix) {
                    continue;
                }
                self.announcements += diff;
            }
            let rows = self.rows.entry(prefix).or_default();
            if rows.add(row, diff) {
                changed.push(prefix);
                if rows.is_empty() {
                    self.rows.remove(&prefix);
                }
            }
        }
        changed
    }
}
