//! Address to origin, by longest prefix.
//!
//! An exchange's LAN comes first, whoever announces it; then the longest announced prefix; then the delegation.

use bdrflow_routes::{FullFeeds, origin};
use bdrflow_schemas::Asn;
use ipnet::IpNet;
use prefix_trie::joint::JointPrefixMap;

use super::Replica;
use super::prefix_rows::{OriginRow, PrefixRows};
use super::unclaimed;
use crate::model::{Addr, AsSet, Claim, Interned, Origin, OriginData, Space, stable_hash};

#[derive(Default)]
pub struct Origins {
    rows: JointPrefixMap<IpNet, PrefixRows>,
    feeds: FullFeeds,
    counts: OriginCounts,
}

/// How much there is to look origins up in.
#[derive(Clone, Copy, Debug, Default)]
pub struct OriginCounts {
    /// The prefixes that have a live route.
    pub routed: isize,
    /// The rows of prefix tables.
    pub listed: isize,
}

/// Everything that the tables say about one address.
#[derive(Default)]
pub struct Located {
    announced: Option<(IpNet, AsSet)>,
    lan: Option<(IpNet, Option<Interned<String>>)>,
    members: Vec<Asn>,
    delegated: Option<(IpNet, AsSet)>,
    pub claims: Vec<Claim>,
    /// Those whose claim on it says nothing of its routers.
    void: Vec<AsSet>,
}

impl Origins {
    pub fn has_announcements(&self) -> bool {
        self.counts.routed + self.counts.listed > 0
    }

    pub fn counts(&self) -> OriginCounts {
        self.counts
    }

    /// The origins of a prefix that lies in the announced space of `around`.
    fn announced(&self, prefix: IpNet, rows: &PrefixRows, around: Option<&AsSet>) -> Option<AsSet> {
        let heard = rows.announced(|_| false);
        if !rows.is_own() {
            return heard;
        }
        let holders = heard.as_ref().or(around).map(|holders| holders.as_slice());
        rows.announced(|network| self.feeds.believes(network, prefix, holders))
    }

    /// Whether a VP's network announces a squatted block. It is then the holder, or a lab, and these blocks are really in use.
    fn has_vp_at_holder(&self) -> bool {
        unclaimed::squatted_blocks().filter_map(|block| self.rows.get(&block)).any(|rows| {
            let holders = rows.announced(|_| true).unwrap_or_else(AsSet::empty);
            rows.others().any(|row| matches!(row, OriginRow::HostsVp(asn) if holders.contains(asn)))
        })
    }

    pub fn locate(&self, addr: Addr) -> Located {
        let mut found = Located::default();
        // Shortest prefix first, so that longer ones overwrite.
        for (prefix, rows) in self.rows.cover(&IpNet::from(addr.ip())) {
            let around = found.announced.as_ref().map(|(_, asns)| asns);
            found.announced = self.announced(prefix, rows, around).map(|asns| (prefix, asns)).or(found.announced);
            for row in rows.others() {
                match row {
                    OriginRow::Routed(_) | OriginRow::Own(..) | OriginRow::Relayed(_) | OriginRow::Listed(_) => {}
                    OriginRow::HostsVp(_) => {}
                    OriginRow::IxpLan(name) => {
                        found.lan = Some((prefix, name.clone().or(found.lan.and_then(|lan| lan.1))))
                    }
                    OriginRow::IxpMember(asn) | OriginRow::Claimed(Claim { asn: Some(asn), .. })
                        if asn.is_reserved() => {}
                    OriginRow::IxpMember(asn) => found.members.push(*asn),
                    OriginRow::Delegated(holders) => found.delegated = Some((prefix, holders.clone())),
                    OriginRow::Claimed(claim) => found.claims.push(*claim),
                }
            }
            if unclaimed::is_void(prefix) && !(unclaimed::may_be_squatted(addr.ip()) && self.has_vp_at_holder()) {
                let claims = found.announced.iter().chain(&found.delegated).filter(|(claimed, _)| *claimed == prefix);
                found.void.extend(claims.map(|(_, asns)| asns.clone()));
            }
        }
        if found.announced.is_some() && found.members.is_empty() {
            found.lan.take_if(|(lan, _)| !unclaimed::may_be_on_lan(*lan, addr.ip()));
        }
        found
    }

    pub fn origin(&self, addr: Addr) -> Origin {
        let found = self.locate(addr);
        let ixp = found.ixp().map(|name| Interned::new(name.as_str()));
        let (space, asns, block): (_, &[Asn], _) = match (&ixp, &found.announced, &found.delegated) {
            _ if !addr.is_public() => (Space::Unannounced, &[], 0),
            (Some(_), ..) => (Space::Ixp, &found.members, 0),
            (_, Some((_, asns)), _) | (_, None, Some((_, asns))) if found.void.contains(asns) => {
                (Space::Unannounced, &[], 0)
            }
            (_, Some((_, asns)), _) => (Space::Announced, asns, 0),
            (_, _, Some((prefix, holders))) => (Space::Unannounced, holders, stable_hash(prefix)),
            _ => (Space::Unannounced, &[], 0),
        };
        // The set is interned again, to have this thread's own handle.
        Origin::from_value(OriginData {
            space,
            asns: AsSet::of(asns.iter().copied()),
            block,
            ixp,
            claims: found.claims.into(),
        })
    }

    /// The origins in BGP of a probed address.
    pub fn toward(&self, addr: Addr) -> AsSet {
        let longest = self.rows.get_lpm(&IpNet::from(addr.ip())).filter(|(_, rows)| !rows.is_own());
        longest.and_then(|(_, rows)| rows.announced(|_| false)).unwrap_or_else(|| self.locate(addr).origins())
    }
}

impl Located {
    pub fn origins(&self) -> AsSet {
        self.announced.as_ref().map_or_else(AsSet::empty, |(_, asns)| asns.clone())
    }

    /// The longest announced prefix.
    pub fn announced_prefix(&self) -> Option<IpNet> {
        self.announced.as_ref().map(|(prefix, _)| *prefix)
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
            match row {
                OriginRow::Relayed(network) => {
                    self.feeds.count_routes(network, prefix, diff);
                    continue;
                }
                OriginRow::Listed(_) if !origin::is_claim(prefix) => continue,
                OriginRow::Listed(_) => self.counts.listed += diff,
                _ => {}
            }
            let rows = self.rows.entry(prefix).or_default();
            let (was_relayed, was_own) = (rows.is_relayed(), rows.is_own());
            if rows.add(row, diff) {
                changed.push(prefix);
                if unclaimed::is_void(prefix) && unclaimed::may_be_squatted(prefix.addr()) {
                    changed.extend(unclaimed::squatted_blocks());
                }
            }
            let (is_relayed, is_own) = (rows.is_relayed(), rows.is_own());
            self.counts.routed += isize::from(is_relayed || is_own) - isize::from(was_relayed || was_own);
            self.feeds.count_prefix(prefix, isize::from(is_relayed) - isize::from(was_relayed));
            if is_own != was_own {
                self.feeds.note_own(prefix, is_own);
            }
            if rows.is_empty() {
                self.rows.remove(&prefix);
            }
        }
        changed.extend(self.feeds.settle());
        changed
    }
}
