//! One worker's live paths, indexed by what can change how they read.

use std::cell::OnceCell;
use std::collections::BTreeSet;
use std::collections::hash_map::Entry;
use std::ops::RangeInclusive;

use rustc_hash::FxHashMap;

use crate::model::{Addr, LocatedPath, Path};

pub type Slot = u32;

#[derive(Default)]
pub struct PathStore {
    slots: Vec<Option<LocatedPath>>,
    free: Vec<Slot>,
    /// Built at the first lookup: a map that is made once and printed never needs it.
    index: OnceCell<Index>,
}

#[derive(Default)]
struct Index {
    by_destination: BTreeSet<(Addr, Slot)>,
    hops: FxHashMap<Addr, Crossers>,
    /// The keys of `hops`, for finding those under a prefix.
    ordered_hops: BTreeSet<Addr>,
}

#[derive(Default)]
struct Crossers {
    live: u32,
    /// Every slot whose path has this hop, and some whose path is gone: searching a core router's list for each
    /// removal would be quadratic.
    slots: Vec<Slot>,
}

impl Index {
    fn add(&mut self, slot: Slot, path: &Path) {
        self.by_destination.insert((path.dst, slot));
        for hop in path.hops() {
            let crossers = self.hops.entry(hop.addr).or_insert_with(|| {
                self.ordered_hops.insert(hop.addr);
                Crossers::default()
            });
            crossers.live += 1;
            crossers.slots.push(slot);
        }
    }
}

impl PathStore {
    /// Keeps its index from the start, so that no later change has to wait for it.
    pub fn indexed() -> PathStore {
        PathStore { index: Index::default().into(), ..PathStore::default() }
    }

    fn index(&self) -> &Index {
        self.index.get_or_init(|| {
            let mut index = Index::default();
            self.iter().for_each(|(slot, stored)| index.add(slot, &stored.path));
            index
        })
    }

    pub fn is_empty(&self) -> bool {
        self.slots.len() == self.free.len()
    }

    pub fn get(&self, slot: Slot) -> Option<&LocatedPath> {
        self.slots[slot as usize].as_ref()
    }

    pub fn get_mut(&mut self, slot: Slot) -> Option<&mut LocatedPath> {
        self.slots[slot as usize].as_mut()
    }

    pub fn iter(&self) -> impl Iterator<Item = (Slot, &LocatedPath)> {
        (0..).zip(&self.slots).filter_map(|(slot, stored)| Some((slot, stored.as_ref()?)))
    }

    pub fn insert(&mut self, stored: LocatedPath) {
        let slot = self.free.pop().unwrap_or_else(|| {
            self.slots.push(None);
            (self.slots.len() - 1) as Slot
        });
        if let Some(index) = self.index.get_mut() {
            index.add(slot, &stored.path);
        }
        self.slots[slot as usize] = Some(stored);
    }

    /// Gives the path back with the lookups that its last reading used.
    pub fn remove(&mut self, path: &Path) -> Option<LocatedPath> {
        let (slot, _) = self.bound_for(path.dst..=path.dst).find(|(_, stored)| stored.path == *path)?;
        let (stored, index) = (self.slots[slot as usize].take(), self.index.get_mut()?);
        self.free.push(slot);
        index.by_destination.remove(&(path.dst, slot));
        for hop in path.hops() {
            let Entry::Occupied(mut occupied) = index.hops.entry(hop.addr) else { continue };
            let Crossers { live, slots } = occupied.get_mut();
            *live -= 1;
            if *live == 0 {
                occupied.remove();
                index.ordered_hops.remove(&hop.addr);
            } else if slots.len() > 2 * *live as usize {
                slots.sort_unstable();
                slots.dedup();
                slots.retain(|slot| self.slots[*slot as usize].as_ref().is_some_and(|other| crosses(other, hop.addr)));
            }
        }
        stored
    }

    /// The paths that have this hop, some more than once.
    pub fn through(&self, addr: Addr) -> impl Iterator<Item = (Slot, &LocatedPath)> {
        let slots = self.index().hops.get(&addr).into_iter().flat_map(|crossers| &crossers.slots);
        slots.filter_map(|slot| Some((*slot, self.get(*slot)?))).filter(move |(_, stored)| crosses(stored, addr))
    }

    pub fn bound_for(&self, range: RangeInclusive<Addr>) -> impl Iterator<Item = (Slot, &LocatedPath)> {
        let found = self.index().by_destination.range((*range.start(), 0)..=(*range.end(), Slot::MAX));
        found.filter_map(|(_, slot)| Some((*slot, self.get(*slot)?)))
    }

    pub fn hops_in(&self, range: RangeInclusive<Addr>) -> impl Iterator<Item = Addr> + '_ {
        self.index().ordered_hops.range(range).copied()
    }
}

fn crosses(stored: &LocatedPath, addr: Addr) -> bool {
    stored.path.hops().any(|hop| hop.addr == addr)
}
