//! One worker's live paths, indexed by what can change how they read.

use std::collections::BTreeSet;
use std::collections::hash_map::Entry;

use ipnet::IpNet;
use rustc_hash::FxHashMap;

use crate::model::{Addr, AsSet, LocatedHop, Network, Origin, Path, Vp};
use crate::tables::Origins;

pub type Slot = u32;

/// A path with the lookups that its last reading used.
#[derive(Clone)]
pub struct Stored {
    pub path: Path,
    pub toward: AsSet,
    /// None for a VP whose network is unknown; its paths are not read.
    pub network: Option<Network>,
}

#[derive(Default)]
pub struct PathStore {
    slots: Vec<Option<Stored>>,
    free: Vec<Slot>,
    by_destination: BTreeSet<(Addr, Slot)>,
    hops: FxHashMap<Addr, HopEntry>,
    /// The keys of `hops`, for finding those under a prefix.
    ordered_hops: BTreeSet<Addr>,
}

struct HopEntry {
    origin: Origin,
    users: u32,
    /// Every slot whose path has this hop, and some whose path is gone: searching a core router's list for each
    /// removal would be quadratic.
    slots: Vec<Slot>,
}

impl PathStore {
    pub fn get(&self, slot: Slot) -> Option<&Stored> {
        self.slots[slot as usize].as_ref()
    }

    pub fn get_mut(&mut self, slot: Slot) -> Option<&mut Stored> {
        self.slots[slot as usize].as_mut()
    }

    pub fn iter(&self) -> impl Iterator<Item = (Slot, &Stored)> {
        (0..).zip(&self.slots).filter_map(|(slot, stored)| Some((slot, stored.as_ref()?)))
    }

    /// Stores a path, and leaves its hops with their origins in `located`.
    pub fn insert(&mut self, stored: Stored, origins: &Origins, located: &mut Vec<LocatedHop>) {
        let slot = self.free.pop().unwrap_or_else(|| {
            self.slots.push(None);
            (self.slots.len() - 1) as Slot
        });
        located.clear();
        for hop in stored.path.hops() {
            let entry = self.hops.entry(hop.addr).or_insert_with(|| {
                self.ordered_hops.insert(hop.addr);
                HopEntry { origin: origins.origin(hop.addr), users: 0, slots: Vec::new() }
            });
            entry.users += 1;
            entry.slots.push(slot);
            located.push(LocatedHop { ttl: hop.ttl, addr: hop.addr, answer: hop.answer, origin: entry.origin });
        }
        self.by_destination.insert((stored.path.dst, slot));
        self.slots[slot as usize] = Some(stored);
    }

    pub fn find(&self, path: &Path) -> Option<Slot> {
        self.bound_for(path.dst, path.dst).find(|slot| self.get(*slot).is_some_and(|stored| stored.path == *path))
    }

    pub fn remove(&mut self, slot: Slot) {
        let Some(Stored { path, .. }) = self.slots[slot as usize].take() else { return };
        self.free.push(slot);
        self.by_destination.remove(&(path.dst, slot));
        for hop in path.hops() {
            let Entry::Occupied(mut occupied) = self.hops.entry(hop.addr) else { continue };
            let entry = occupied.get_mut();
            entry.users -= 1;
            if entry.users == 0 {
                occupied.remove();
                self.ordered_hops.remove(&hop.addr);
            } else if entry.slots.len() > 2 * entry.users as usize {
                entry.slots.sort_unstable();
                entry.slots.dedup();
                entry.slots.retain(|slot| crosses(self.slots[*slot as usize].as_ref(), hop.addr));
            }
        }
    }

    /// The hops of a stored path, with the origins that its last reading used.
    pub fn locate(&self, path: &Path, located: &mut Vec<LocatedHop>) {
        located.clear();
        located.extend(path.hops().filter_map(|hop| {
            let origin = self.hops.get(&hop.addr)?.origin;
            Some(LocatedHop { ttl: hop.ttl, addr: hop.addr, answer: hop.answer, origin })
        }));
    }

    /// The slots whose path has this hop, some more than once.
    pub fn through(&self, addr: Addr) -> impl Iterator<Item = Slot> + '_ {
        let slots = self.hops.get(&addr).into_iter().flat_map(|entry| entry.slots.iter().copied());
        slots.filter(move |slot| crosses(self.get(*slot), addr))
    }

    fn bound_for(&self, first: Addr, last: Addr) -> impl Iterator<Item = Slot> + '_ {
        self.by_destination.range((first, 0)..=(last, Slot::MAX)).map(|(_, slot)| *slot)
    }

    /// What a change to these prefixes and VPs outdates: the hops with their new origins, and the paths.
    pub fn outdated(&self, prefixes: &[IpNet], vps: &[Vp], origins: &Origins) -> (Vec<(Addr, Origin)>, Vec<Slot>) {
        let (mut hops, mut slots) = (Vec::new(), Vec::new());
        for range in prefixes.iter().take_while(|_| !self.by_destination.is_empty()).map(|prefix| Addr::range(*prefix))
        {
            let moved = |slot: &Slot| self.get(*slot).is_some_and(|held| held.toward != origins.toward(held.path.dst));
            slots.extend(self.bound_for(*range.start(), *range.end()).filter(moved));
            let current = self.ordered_hops.range(range).map(|addr| (*addr, origins.origin(*addr)));
            hops.extend(current.filter(|(addr, origin)| self.hops.get(addr).is_some_and(|hop| hop.origin != *origin)));
        }
        hops.sort_unstable();
        hops.dedup();
        slots.extend(hops.iter().flat_map(|(addr, _)| self.through(*addr)));
        if !vps.is_empty() {
            slots
                .extend(self.iter().filter(|(_, held)| vps.binary_search(&held.path.vp).is_ok()).map(|(slot, _)| slot));
        }
        slots.sort_unstable();
        slots.dedup();
        (hops, slots)
    }

    pub fn origins(&self) -> impl Iterator<Item = (Addr, Origin)> + '_ {
        self.hops.iter().map(|(addr, entry)| (*addr, entry.origin))
    }

    pub fn set_origin(&mut self, addr: Addr, origin: Origin) {
        self.hops.entry(addr).and_modify(|entry| entry.origin = origin);
    }
}

fn crosses(stored: Option<&Stored>, addr: Addr) -> bool {
    stored.is_some_and(|stored| stored.path.hops().any(|hop| hop.addr == addr))
}
