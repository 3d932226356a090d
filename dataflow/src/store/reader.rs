//! Has the rules read paths, and sums up what they find before it leaves the worker.

use std::collections::BTreeSet;
use std::collections::hash_map::Entry;
use std::ops::RangeInclusive;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::destinations::{Cut, Destinations};
use super::records::{Records, Slot};
use crate::model::{Addr, Fact, Lifetime, LocatedPath, Node, Origin, Parcel, Sums, Vp, record};
use crate::rules::links::{Ends, Sighting};
use crate::rules::{Reading, Rules, Visit};
use crate::tables::Origins;

/// Few enough that the sums stay in cache and the queues downstream stay short. The tests take many turns.
const VISITS_PER_TURN: usize = if cfg!(test) { 16 } else { 13_000 };
/// A hop on more than this share of the paths, and on more than this many, has no list of them. Searching all records
/// costs about as much as reading that share again, and the lists of those few hops would be half of all.
const BUSY_ONE_IN: usize = 128;
const LEAST_BUSY: usize = if cfg!(test) { 8 } else { 1_024 };

record! {
    pub enum Counted {
        Facts(Parcel<(Node, Fact)>),
        Sightings(Parcel<(Node, Sighting)>),
        Left(Vec<(Ends, isize)>),
    }
}

/// A hop that live readings rest on.
struct UsedHop {
    /// Taking a reading back uses it again.
    origin: Origin,
    readings: u32,
    /// Every record that was read through it, some twice, and some that no longer are: searching a core router's list
    /// for each removal would be quadratic. None for a busy hop.
    slots: Option<Vec<Slot>>,
}

/// A VP's visits to its own network's space, and the paths that could have had one.
#[derive(Default)]
struct AtHome {
    visits: isize,
    paths: isize,
}

pub struct Reader {
    rules: Arc<dyn Rules>,
    lifetime: Lifetime,
    used: FxHashMap<Addr, UsedHop>,
    /// The keys of `used`, for finding those under a prefix.
    ordered: BTreeSet<Addr>,
    /// The hops whose lists are mostly stale.
    overgrown: Vec<Addr>,
    at_home: FxHashMap<Vp, AtHome>,
    destinations: Destinations,
    visits: Sums<Visit>,
    facts: Sums<(Node, Fact)>,
    /// Paths are read in the order of their destinations, and in that order these are quickest to file.
    toward: Vec<((Node, Fact), isize)>,
    sightings: Vec<((Node, Sighting), isize)>,
    left: Sums<Ends>,
}

impl Reader {
    pub fn new(rules: Arc<dyn Rules>, lifetime: Lifetime) -> Reader {
        Reader {
            rules,
            lifetime,
            used: FxHashMap::default(),
            ordered: BTreeSet::new(),
            overgrown: Vec::new(),
            at_home: FxHashMap::default(),
            destinations: Destinations::default(),
            visits: Sums::default(),
            facts: Sums::default(),
            toward: Vec::new(),
            sightings: Vec::new(),
            left: Sums::default(),
        }
    }

    pub fn used_origins(&self) -> impl Iterator<Item = (Addr, &Origin)> {
        self.used.iter().map(|(addr, hop)| (*addr, &hop.origin))
    }

    pub fn used_origins_in(&self, range: RangeInclusive<Addr>) -> impl Iterator<Item = (Addr, &Origin)> {
        self.ordered.range(range).filter_map(|addr| Some((*addr, &self.used.get(addr)?.origin)))
    }

    /// The records, of one VP or of all, that may have been read through one of these hops.
    pub fn crossing(&self, mut addrs: Vec<Addr>, vp: Option<Vp>, records: &Records) -> Vec<Slot> {
        addrs.sort_unstable();
        let lists: Option<Vec<_>> =
            addrs.iter().filter_map(|addr| self.used.get(addr)).map(|hop| hop.slots.as_ref()).collect();
        let Some(lists) = lists else {
            let crossing =
                records.of(vp).filter(|(_, record)| record.may_cross(|addr| addrs.binary_search(&addr).is_ok()));
            return crossing.map(|(slot, _)| slot).collect();
        };
        let is_wanted = |slot: &Slot| records.get(*slot).is_some_and(|record| vp.is_none_or(|vp| vp == record.vp));
        let mut slots: Vec<Slot> = lists.into_iter().flatten().copied().filter(is_wanted).collect();
        slots.sort_unstable();
        slots.dedup();
        slots
    }

    pub fn prune(&mut self, records: &Records) {
        for addr in self.overgrown.drain(..) {
            if let Some(UsedHop { slots: Some(slots), .. }) = self.used.get_mut(&addr) {
                slots.sort_unstable();
                slots.dedup();
                slots.retain(|slot| records.get(*slot).is_some_and(|record| record.may_cross(|other| other == addr)));
                slots.shrink_to(2 * slots.len());
            }
        }
    }

    pub fn vps_at_home(&self) -> impl Iterator<Item = Vp> + '_ {
        self.at_home.iter().filter(|(_, at_home)| at_home.visits > 0).map(|(vp, _)| *vp)
    }

    pub fn vps_with_paths(&self) -> impl Iterator<Item = Vp> + '_ {
        self.at_home.iter().filter(|(_, at_home)| at_home.paths > 0).map(|(vp, _)| *vp)
    }

    /// Reads a path in, or with a negative `diff` out again. One that is in a record can be found again by its hops.
    pub fn read(&mut self, record: Option<(Slot, &Records)>, path: &LocatedPath, origins: &Origins, diff: isize) {
        let use_hop = |addr| {
            let mut entry = match self.used.entry(addr) {
                Entry::Occupied(entry) => entry,
                Entry::Vacant(entry) => {
                    self.ordered.extend(record.map(|_| addr));
                    entry.insert_entry(UsedHop { origin: origins.origin(addr), readings: 0, slots: Some(Vec::new()) })
                }
            };
            let UsedHop { origin, readings, slots } = entry.get_mut();
            *readings = readings.saturating_add_signed(diff as i32);
            if *readings == 0 {
                self.ordered.remove(&addr);
                return entry.remove().origin;
            }
            let (readings, Some((slot, records))) = (*readings as usize, record) else { return origin.clone() };
            slots.take_if(|_| readings > LEAST_BUSY.max(records.len() / BUSY_ONE_IN));
            if let Some(slots) = slots.as_mut().filter(|slots| diff > 0 && slots.last() != Some(&slot)) {
                if slots.len() == slots.capacity() {
                    if slots.len() > 2 * readings {
                        self.overgrown.push(addr);
                    }
                    slots.reserve_exact(4 + slots.len() / 3);
                }
                slots.push(slot);
            }
            origin.clone()
        };
        self.at_home.entry(path.path.vp).or_default().paths += diff;
        if self.rules.per_network() && path.network.asn().is_none() {
            // There is no network to map, but the user is told how many of the hops have a prefix.
            return path.path.read_strands(use_hop, |hops| hops.for_each(drop));
        }
        let mut count = |reading| match reading {
            Reading::Sighting(_, Sighting::Stuck(..)) | Reading::Left(_) if path.path.superseded => {}
            Reading::Visit(visit) => self.visits.add(visit, diff),
            Reading::Toward(node) => self.destinations.add(node, &path.toward, diff, &mut self.toward),
            Reading::Fact(node, fact) => self.facts.add((node, fact), diff),
            Reading::Sighting(node, sighting) => self.sightings.push(((node, sighting), diff)),
            Reading::Left(ends) => self.left.add(ends, diff),
        };
        path.path.read_strands(use_hop, |hops| self.rules.read(path, hops, &mut count));
    }

    /// The interfaces whose destinations must be counted again, by [`recount`](Self::recount).
    pub fn reopen_depleted(&mut self) -> FxHashMap<Node, Cut> {
        self.destinations.reopen_depleted()
    }

    /// For a path that is counted in.
    pub fn recount(&mut self, path: &LocatedPath, origins: &Origins, cuts: &FxHashMap<Node, Cut>) {
        let origin = |addr| self.used.get(&addr).map_or_else(|| origins.origin(addr), |hop| hop.origin.clone());
        let mut count = |reading| {
            if let Reading::Toward(node) = reading
                && cuts.get(&node).is_some_and(|cut| cut.leaves_out(&path.toward))
            {
                self.destinations.add(node, &path.toward, 1, &mut self.toward);
            }
        };
        path.path.read_strands(origin, |hops| self.rules.read(path, hops, &mut count));
    }

    pub fn is_full(&self) -> bool {
        self.visits.len() >= VISITS_PER_TURN
    }

    /// Gives back the room that a long epoch's batches took.
    pub fn shrink(&mut self) {
        (self.visits, self.facts, self.toward, self.sightings, self.left) = Default::default();
        if self.lifetime == Lifetime::OneEpoch {
            self.destinations = Destinations::default();
        }
    }

    /// What was read since the last call, packed for each of the workers.
    pub fn take(&mut self, workers: usize) -> Vec<Counted> {
        for (visit, diff) in self.visits.take() {
            if let Some(vp) = visit.vp_at_home() {
                self.at_home.entry(vp).or_default().visits += diff;
            }
            self.sightings.extend(visit.sighting().map(|sighting| (sighting, diff)));
            visit.facts().for_each(|fact| self.facts.add(fact, diff));
        }
        let facts =
            Parcel::pack(self.facts.take().chain(self.toward.drain(..)), workers).into_iter().map(Counted::Facts);
        let is_turned = self.rules.per_network();
        let file = |((node, sighting), diff): ((Node, Sighting), isize)| {
            (if is_turned { sighting.turned(node) } else { (node, sighting) }, diff)
        };
        let sightings = Parcel::pack(self.sightings.drain(..).map(file), workers).into_iter().map(Counted::Sightings);
        let left = Some(self.left.take().collect::<Vec<_>>()).filter(|left| !left.is_empty());
        facts.chain(sightings).chain(left.map(Counted::Left)).collect()
    }
}
