//! The difference between the map and what subscribers were last told.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;

use bdrflow_schemas::{Cause, Change, Link, Op, RouterRow, Time};
use rustc_hash::{FxHashMap, FxHashSet};

use super::map::{LinkKey, Map, link_key};
use crate::history::Loss;
use crate::model::{Addr, Vp, stable_hash};
use crate::store::{Fate, Place};

pub type Fates = FxHashMap<(Vp, Place), Fate>;

/// How many removals can still be explained.
const REMOVALS_KEPT: usize = 10_000;

#[derive(Default)]
pub struct Published {
    links: FxHashMap<LinkKey, Box<Link>>,
    /// The hash of each router's row.
    routers: FxHashMap<Addr, u64>,
    seqs: BTreeMap<String, u64>,
    /// Newest first.
    removals: VecDeque<(LinkKey, Change)>,
}

/// Changes that still lack their causes and their numbers.
pub struct Difference {
    time: Time,
    changes: Vec<(Op, LinkKey, Link)>,
}

fn place((vp, _, far_asn, far_addr): LinkKey) -> (Vp, Place) {
    (vp, far_addr.map_or(Place::Toward(far_asn), Place::Hop))
}

fn digest(row: &RouterRow) -> u64 {
    stable_hash(&(&row.addrs, row.owner_asn, &row.reason, &row.next_routers))
}

impl Difference {
    /// Where the removed links were.
    pub fn places_lost(&self) -> Vec<(Vp, Place)> {
        self.changes.iter().filter(|(op, ..)| *op == Op::Removed).map(|(_, key, _)| place(*key)).collect()
    }
}

impl Published {
    pub fn resume(links: Vec<Link>, routers: Vec<RouterRow>, seqs: BTreeMap<String, u64>, map: &mut Map) -> Published {
        let links: FxHashMap<_, _> = links.into_iter().map(|link| (link_key(&link.id()), link.into())).collect();
        let routers: FxHashMap<_, _> = routers.iter().map(|row| (Addr::from(row.router), digest(row))).collect();
        map.mark_all(links.keys().copied(), routers.keys().copied());
        Published { links, routers, seqs, removals: VecDeque::new() }
    }

    pub fn difference(&mut self, map: &mut Map) -> Difference {
        let mut changes = Vec::new();
        for key in map.take_stale_links() {
            let new = map.links.get(&key).map(|link| map.link(link));
            let old = match &new {
                Some(link) => self.links.insert(key, Box::new(link.clone())),
                None => self.links.remove(&key),
            };
            changes.extend(match (old.map(|old| *old), new) {
                (None, Some(new)) => Some((Op::Added, key, new)),
                (Some(old), None) => Some((Op::Removed, key, old)),
                (Some(old), Some(new)) if old != new => Some((Op::Updated, key, new)),
                _ => None,
            });
        }
        changes.sort_unstable_by(|a, b| (a.0 == Op::Removed, &a.2).cmp(&(b.0 == Op::Removed, &b.2)));
        Difference { time: map.newest, changes }
    }

    pub fn number(&mut self, Difference { time, changes }: Difference, fates: &Fates, map: &Map) -> Vec<Change> {
        let near_sides = |(vp, _, far_asn, _): LinkKey, link: &Link| {
            link.near_addrs.iter().map(|addr| (vp, far_asn, *addr)).collect::<Vec<_>>()
        };
        let added = changes.iter().filter(|(op, ..)| *op == Op::Added && !fates.is_empty());
        let added: FxHashSet<_> = added.flat_map(|(_, key, link)| near_sides(*key, link)).collect();
        let cause = |key: LinkKey, link: &Link| match (fates.get(&place(key)), link.far_addr) {
            (Some(Fate::Seen), _) if map.has_ended(key) => Cause::Gone,
            // The silent router has begun to answer.
            (_, None) if near_sides(key, link).iter().any(|side| added.contains(side)) => Cause::Reinferred,
            (Some(Fate::Seen), _) | (None, None) => Cause::Reinferred,
            (Some(Fate::Lost(_, Loss::Expired)), _) => Cause::Expired,
            (Some(Fate::Lost(_, Loss::Replaced)), _) => Cause::Gone,
            // Its traces left the bus before this engine could read them.
            (None, Some(_)) => Cause::Expired,
        };
        let number = |(op, key, link): (Op, LinkKey, Link)| {
            let seq = self.seqs.entry(link.vp.clone()).or_default();
            *seq += 1;
            let change = Change { op, time, seq: *seq, cause: (op == Op::Removed).then(|| cause(key, &link)), link };
            if op == Op::Removed {
                self.removals.truncate(REMOVALS_KEPT - 1);
                self.removals.push_front((key, change.clone()));
            }
            change
        };
        changes.into_iter().map(number).collect()
    }

    pub fn removals(&self) -> Vec<&Change> {
        let mut listed = FxHashSet::default();
        let standing = self.removals.iter().filter(|(key, _)| !self.links.contains_key(key) && listed.insert(*key));
        standing.map(|(_, change)| change).collect()
    }

    pub fn router_changes(&mut self, map: &mut Map) -> Vec<(IpAddr, Option<RouterRow>)> {
        let mut changes = Vec::new();
        for name in map.take_stale_routers() {
            let row = map.router(name);
            let new = row.as_ref().map(digest);
            let old = match new {
                Some(digest) => self.routers.insert(name, digest),
                None => self.routers.remove(&name),
            };
            if old != new {
                changes.push((name.ip(), row));
            }
        }
        changes.sort_unstable();
        changes
    }
}
