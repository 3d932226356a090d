//! The difference between the map and what subscribers were last told.

use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use bdrflow_schemas::{Asn, Cause, Change, Link, Op, RouterRow, Time};
use rustc_hash::{FxHashMap, FxHashSet};

use super::map::{LinkKey, Map, link_key};
use super::{Engine, Error};
use crate::model::{Addr, Vp, stable_hash};

/// How many removals can still be explained.
const REMOVALS_KEPT: usize = 10_000;
/// A planner has found out by then whether a trace that changed the reading of a link was the last to cross it.
const SHORT_READING: Duration = Duration::from_secs(600);

#[derive(Default)]
pub struct Published {
    /// Those of the map. The inherited ones are held apart.
    links: FxHashMap<LinkKey, Box<Link>>,
    /// The hash of each router's row.
    routers: FxHashMap<Addr, u64>,
    seqs: BTreeMap<String, u64>,
    /// Newest first.
    removals: VecDeque<(LinkKey, Change)>,
    /// The links that the last difference compared.
    pub looked_at: Vec<LinkKey>,
}

fn digest(row: &RouterRow) -> u64 {
    stable_hash(&(&row.addrs, row.owner_asn, &row.reason, &row.next_routers))
}

/// Where a link leaves for its far AS.
fn near_sides(link: &Link) -> Vec<(Vp, Asn, IpAddr)> {
    let vp = Vp::new(link.vp.as_str());
    link.near_addrs.iter().chain(&link.near_routers).map(|addr| (vp, link.far_asn, *addr)).collect()
}

impl Published {
    pub fn resume(links: Vec<Link>, routers: Vec<RouterRow>, seqs: BTreeMap<String, u64>, map: &mut Map) -> Published {
        let links: FxHashMap<_, _> = links.into_iter().map(|link| (link_key(&link.id()), link.into())).collect();
        let routers: FxHashMap<_, _> = routers.iter().map(|row| (Addr::from(row.router), digest(row))).collect();
        map.mark_all(links.keys().copied(), routers.keys().copied());
        Published { links, routers, seqs, ..Published::default() }
    }

    pub fn keys(&self) -> impl Iterator<Item = LinkKey> {
        self.links.keys().copied()
    }

    pub fn removals(&self) -> Vec<&Change> {
        let mut listed = FxHashSet::default();
        let standing = self.removals.iter().filter(|(key, _)| !self.links.contains_key(key) && listed.insert(*key));
        standing.map(|(_, change)| change).collect()
    }

    /// The link as it was, if it has just been removed as read differently.
    fn reread(&self, key: LinkKey, now: Time) -> Option<&Link> {
        let mut recent = self.removals.iter().take_while(|(_, removal)| now.since(removal.time) <= SHORT_READING);
        let (_, removal) = recent.find(|(removed, _)| *removed == key)?;
        (removal.cause == Some(Cause::Reinferred)).then_some(&removal.link)
    }

    fn number(&mut self, change: &mut Change) {
        let seq = self.seqs.entry(change.link.vp.clone()).or_default();
        *seq += 1;
        change.seq = *seq;
        if change.op == Op::Removed {
            self.removals.truncate(REMOVALS_KEPT - 1);
            self.removals.push_front((link_key(&change.link.id()), change.clone()));
        }
    }
}

impl Engine {
    /// How the links differ from when this was last called. Additions come first, so that a subscriber never sees a
    /// neighbour vanish that has only moved.
    pub fn changes(&mut self) -> Result<Vec<Change>, Error> {
        let (time, mut changes, mut removed) = (self.map.newest, Vec::new(), Vec::new());
        let change = |op, link, cause| Change { op, time, seq: 0, cause, link };
        self.published.looked_at = self.map.take_stale_links().into_iter().collect();
        for key in self.published.looked_at.iter().copied() {
            let Some(new) = self.map.links.get(&key).map(|link| self.map.link(link)) else {
                if let Some(old) = self.published.links.remove(&key) {
                    removed.push(*old);
                } else if let Some(link) = self.map.ended(key).and_then(|_| self.published.reread(key, time)) {
                    // Its old reading and its end have come in one epoch. Two epochs would have told both.
                    changes.push(change(Op::Added, link.clone(), None));
                    removed.push(link.clone());
                }
                continue;
            };
            let old = self.published.links.insert(key, Box::new(new.clone())).map(|old| *old);
            match old.or_else(|| self.inheritance.links.remove(&key)) {
                None => changes.push(change(Op::Added, new, None)),
                Some(old) if old != new => changes.push(change(Op::Updated, new, None)),
                Some(_) => {}
            }
        }
        let added: Vec<&Link> = changes.iter().filter(|change| change.op == Op::Added).map(|new| &new.link).collect();
        let removals = self.removals_of(&Vec::from_iter(&removed))?;
        let removed = self.inherit(removed.into_iter().zip(removals), &added)?;
        let taken: FxHashSet<_> =
            added.iter().take_while(|_| !removed.is_empty()).flat_map(|new| near_sides(new)).collect();
        for (link, cause) in removed {
            let has_begun_to_answer =
                link.far_addr.is_none() && near_sides(&link).iter().any(|side| taken.contains(side));
            changes.push(change(Op::Removed, link, Some(if has_begun_to_answer { Cause::Reinferred } else { cause })));
        }
        changes.sort_unstable_by(|a, b| (a.op == Op::Removed, &a.link).cmp(&(b.op == Op::Removed, &b.link)));
        changes.iter_mut().for_each(|change| self.published.number(change));
        Ok(changes)
    }

    /// The routers that differ from when this was last called; none for one that is gone.
    pub fn router_changes(&mut self) -> Vec<(IpAddr, Option<RouterRow>)> {
        let (mut changes, mut stale) = (Vec::new(), self.map.take_stale_routers());
        self.inheritance.hold_routers(&mut stale, &self.map);
        for name in stale {
            let row = self.map.router(name);
            let new = row.as_ref().map(digest);
            let old = match new {
                Some(digest) => self.published.routers.insert(name, digest),
                None => self.published.routers.remove(&name),
            };
            if old != new {
                changes.push((name.ip(), row));
            }
        }
        changes.sort_unstable();
        changes
    }
}
