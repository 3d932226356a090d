//! Keeps the counted facts equal to what the standing paths show, under the current origins and networks.
//!
//! In plain terms this is `paths.flat_map(|path| rules.read(locate(path)))`. Joining ten hops a path to their origins,
//! and regrouping them, would cost several times the time and the memory.
//!
//! Invariant: a path is counted out under the very origins and network that it was counted in under.

use std::cmp::Reverse;
use std::ops::RangeInclusive;
use std::sync::Arc;

use ipnet::IpNet;
use rustc_hash::FxHashMap;

use super::pile::Pile;
use super::reader::{Counted, Reader};
use super::records::{Record, Records, Slot};
use crate::model::{Addr, AsSet, Lifetime, LocatedPath, Network, Path, Vp, only_in};
use crate::rules::{Rules, sorted_set};
use crate::tables::{Hosts, Origins, Tables};

pub struct Readings {
    pub reader: Reader,
    per_network: bool,
    everywhere: Network,
    tables: Tables,
    /// The networks that each VP's paths are counted under.
    networks: FxHashMap<Vp, Hosts>,
    /// What has changed since the paths were last read.
    changed_prefixes: Vec<Arc<Vec<IpNet>>>,
    changed_vps: Vec<Vp>,
    has_had_records: bool,
    /// What this epoch has yet to read, the next one last. Paths to one AS share most of their hops, so they are read together.
    queue: Vec<Slot>,
    piled: Vec<(AsSet, Path)>,
}

impl Readings {
    pub fn new(rules: Arc<dyn Rules>, lifetime: Lifetime, tables: Tables) -> Readings {
        Readings {
            per_network: rules.per_network(),
            reader: Reader::new(rules, lifetime),
            everywhere: Network::everywhere(),
            tables,
            networks: FxHashMap::default(),
            changed_prefixes: Vec::new(),
            changed_vps: Vec::new(),
            has_had_records: false,
            queue: Vec::new(),
            piled: Vec::new(),
        }
    }

    pub fn note_prefixes(&mut self, prefixes: Arc<Vec<IpNet>>) {
        // A first table is long, and outdates nothing.
        if self.has_had_records {
            self.changed_prefixes.push(prefixes);
        }
    }

    pub fn note_vps(&mut self, vps: &[Vp]) {
        self.changed_vps.extend(vps.iter().filter(|vp| self.per_network && self.networks.contains_key(vp)));
    }

    /// Counts out what the changes outdate, and lines up all that is unread.
    pub fn begin(&mut self, records: &mut Records, pile: &mut Pile) {
        let tables = self.tables.clone();
        let origins = tables.origins.read();
        let rank = |record: &Record| record.toward.as_ref().map_or(0, AsSet::rank);
        let moved = self.moved(records, &origins);
        let mut outdated = self.outdated(records, &origins, &moved);
        // All are counted out before any is counted in, so that the reader forgets the old origins.
        outdated.sort_by_cached_key(|slot| Reverse(rank(&records[*slot])));
        for slot in outdated {
            records.counted_paths(slot).into_iter().for_each(|path| self.read(records, slot, path, &origins, -1));
            records.mark_unread(slot, Vec::new());
        }
        moved.into_iter().for_each(|(slot, toward)| records[slot].toward = Some(toward));
        self.changed_prefixes.clear();
        self.changed_vps.drain(..).for_each(|vp| drop(self.networks.remove(&vp)));

        self.queue = records.take_unread();
        self.has_had_records |= !self.queue.is_empty();
        for slot in &self.queue {
            let Record { dst, toward, .. } = &mut records[*slot];
            toward.get_or_insert_with(|| origins.toward(*dst));
        }
        self.queue.sort_by_cached_key(|slot| Reverse(rank(&records[*slot])));
        self.piled = pile.take().map(|path| (origins.toward(path.dst), path)).collect();
        self.piled.sort_by_cached_key(|(toward, _)| Reverse(toward.rank()));
    }

    fn changed_ranges(&self) -> impl Iterator<Item = RangeInclusive<Addr>> {
        self.changed_prefixes.iter().flat_map(|prefixes| prefixes.iter().copied().map(Addr::range))
    }

    /// The records that were counted under other origins than their destinations now have, each with those.
    fn moved(&self, records: &Records, origins: &Origins) -> Vec<(Slot, AsSet)> {
        let mut slots = sorted_set(self.changed_ranges().flat_map(|range| records.bound_for(range)));
        slots.retain(|slot| records[*slot].toward.is_some());
        slots.sort_by_cached_key(|slot| records[*slot].dst);
        let mut moved = Vec::new();
        for same in slots.chunk_by(|a, b| records[*a].dst == records[*b].dst) {
            let toward = origins.toward(records[same[0]].dst);
            let others = same.iter().filter(|slot| records[**slot].toward.as_ref() != Some(&toward));
            moved.extend(others.map(|slot| (*slot, toward.clone())));
        }
        moved
    }

    fn outdated(&self, records: &Records, origins: &Origins, moved: &[(Slot, AsSet)]) -> Vec<Slot> {
        let used = self.changed_ranges().flat_map(|range| self.reader.used_origins_in(range));
        let hops = used.filter(|(addr, old)| **old != origins.origin(*addr)).map(|(addr, _)| addr).collect();
        let mut slots = self.reader.crossing(hops, None, records);
        slots.extend(moved.iter().map(|(slot, _)| slot));
        slots.extend(self.changed_vps.iter().flat_map(|vp| records.of(Some(*vp))).map(|(slot, _)| slot));
        slots.sort_unstable();
        slots.dedup();
        slots
    }

    /// Reads until there is a batch of facts, packed for each of the workers. Says whether that was all.
    pub fn read_some(&mut self, records: &mut Records, workers: usize) -> (Vec<Counted>, bool) {
        let tables = self.tables.clone();
        let origins = tables.origins.read();
        while !self.reader.is_full() {
            if let Some((toward, path)) = self.piled.pop() {
                let path = self.locate(Some(toward), path);
                self.reader.read(None, &path, &origins, 1);
            } else if let Some(slot) = self.queue.pop() {
                let (old, new) = (records.counted_paths(slot), records[slot].shown());
                // New paths go in before those that they replace go out, which leaves more unchanged.
                for (these, others, diff) in [(&new, &old, 1), (&old, &new, -1)] {
                    for path in only_in(these, others, Path::meaning) {
                        self.read(records, slot, path.clone(), &origins, diff);
                    }
                }
                records.mark_counted(slot);
            } else {
                (self.queue, self.piled) = Default::default();
                self.recount_destinations(records, &origins);
                self.reader.prune(records);
                let last = self.reader.take(workers);
                self.reader.shrink();
                return (last, true);
            }
        }
        self.reader.prune(records);
        (self.reader.take(workers), false)
    }

    /// Refills the samples that have lost more destinations than they had in reserve.
    fn recount_destinations(&mut self, records: &Records, origins: &Origins) {
        let cuts = self.reader.reopen_depleted();
        for slot in self.reader.crossing(cuts.keys().map(|node| node.addr).collect(), None, records) {
            for path in records[slot].shown() {
                let path = self.locate(records[slot].toward.clone(), path);
                self.reader.recount(&path, origins, &cuts);
            }
        }
    }

    fn read(&mut self, records: &Records, slot: Slot, path: Path, origins: &Origins, diff: isize) {
        let path = self.locate(records[slot].toward.clone(), path);
        self.reader.read(Some((slot, records)), &path, origins, diff);
    }

    fn locate(&mut self, toward: Option<AsSet>, path: Path) -> LocatedPath {
        let hosts = self.networks.entry(path.vp).or_insert_with(|| {
            if self.per_network { self.tables.networks.read().hosts(path.vp) } else { Hosts::default() }
        });
        let network = hosts.of(&path).unwrap_or(self.everywhere);
        LocatedPath { path, network, toward: toward.unwrap_or_else(AsSet::empty) }
    }
}
