//! One record for each VP and destination, and the work that each is waiting for.
//!
//! Records lie in pages, and all those of a page are one VP's, so they go by one clock.
//!
//! Invariant: the dataflow has counted exactly the paths that a record's history shows, unless the record is unread.

use std::collections::BTreeMap;
use std::ops::{Index, IndexMut, RangeInclusive};

use bdrflow_schemas::Asn;
use rustc_hash::FxHashMap;

use crate::history::{Due, Held, History};
use crate::model::{Addr, AsSet, Path, Vp};

/// The tests fill many pages.
const PAGE_LENGTH: usize = if cfg!(test) { 4 } else { 256 };

pub type PageId = u32;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Slot(u32);

impl Slot {
    fn new(page: PageId, place: usize) -> Slot {
        Slot(page * PAGE_LENGTH as u32 + place as u32)
    }

    pub fn page(self) -> PageId {
        self.0 / PAGE_LENGTH as u32
    }

    fn place(self) -> usize {
        self.0 as usize % PAGE_LENGTH
    }
}

/// In an epoch a record goes down this list, and ends as counted or free.
#[derive(Clone, Copy, PartialEq)]
enum State {
    /// A trace or a clock may have changed what it shows.
    Unjudged,
    /// What it shows, or how that is read, has changed.
    Unread,
    Counted,
    Free,
}

pub struct Record {
    pub vp: Vp,
    pub dst: Addr,
    pub held: Held,
    pub due: Due,
    /// The origins of `dst` that its paths were counted under; none before they ever were.
    pub toward: Option<AsSet>,
    state: State,
}

impl Record {
    /// A worker that finds damage stops, which fails the commit. To go on without the history would remove its links.
    pub fn history(&self) -> History {
        self.held.history(self.vp, self.dst).unwrap_or_else(|damage| panic!("{damage}"))
    }

    pub fn take_history(&mut self) -> History {
        self.held.take(self.vp, self.dst).unwrap_or_else(|damage| panic!("{damage}"))
    }

    pub fn shown(&self) -> Vec<Path> {
        self.history().shown.into_iter().map(|shown| shown.path).collect()
    }

    /// The paths that traces still take.
    pub fn standing(&self) -> impl Iterator<Item = Path> + use<> {
        self.shown().into_iter().filter(|path| !path.superseded)
    }

    pub fn origins(&self) -> &[Asn] {
        self.toward.as_ref().map_or(&[], |asns| asns.as_slice())
    }

    pub fn is_unjudged(&self) -> bool {
        self.state == State::Unjudged
    }

    /// False if none of the paths that it holds, or that are counted for it, has a wanted address.
    pub fn may_cross(&self, is_wanted: impl FnMut(Addr) -> bool) -> bool {
        self.state == State::Unread || self.held.may_hold(is_wanted)
    }
}

#[derive(Default)]
pub struct Records {
    pages: Vec<Vec<Record>>,
    free_pages: Vec<PageId>,
    vps: FxHashMap<Vp, VpPages>,
    /// The VP is given by its first page here, which is half the size of its name's handle.
    by_ipv4: BTreeMap<(u32, PageId), Slot>,
    by_ipv6: BTreeMap<(Addr, PageId), Slot>,
    /// Some of these have been judged since.
    unjudged: Vec<Slot>,
    unread: Vec<Slot>,
    /// The paths that are still counted for an unread record, if there are any.
    counted: FxHashMap<Slot, Vec<Path>>,
}

/// A VP gives its pages back when it has no record left.
#[derive(Default)]
struct VpPages {
    /// Only the last has room.
    pages: Vec<PageId>,
    free: Vec<Slot>,
    records: usize,
}

impl Records {
    pub fn mark_unjudged(&mut self, slot: Slot) {
        if self[slot].state == State::Counted {
            self[slot].state = State::Unjudged;
            self.unjudged.push(slot);
        }
    }

    pub fn take_unjudged(&mut self) -> Vec<Slot> {
        let mut slots = std::mem::take(&mut self.unjudged);
        slots.retain(|slot| self.get(*slot).is_some_and(Record::is_unjudged));
        slots.sort_unstable();
        slots
    }

    /// From now on these paths, and no others, are counted for the record.
    pub fn mark_unread(&mut self, slot: Slot, counted: Vec<Path>) {
        if std::mem::replace(&mut self[slot].state, State::Unread) != State::Unread {
            self.unread.push(slot);
        }
        if counted.is_empty() {
            self.counted.remove(&slot);
        } else {
            self.counted.insert(slot, counted);
        }
    }

    pub fn take_unread(&mut self) -> Vec<Slot> {
        std::mem::take(&mut self.unread)
    }

    pub fn counted_paths(&self, slot: Slot) -> Vec<Path> {
        match self[slot].state {
            State::Unread => self.counted.get(&slot).cloned().unwrap_or_default(),
            _ => self[slot].shown(),
        }
    }

    /// A record without traces is freed.
    pub fn mark_counted(&mut self, slot: Slot) {
        if self.counted.remove(&slot).is_some() && self.counted.is_empty() {
            self.counted.shrink_to_fit();
        }
        self[slot].state = State::Counted;
        if self[slot].held.is_empty() {
            self.free(slot);
        }
    }

    fn free(&mut self, slot: Slot) {
        let record @ &mut Record { vp, dst, .. } = &mut self[slot];
        (record.state, record.toward) = (State::Free, None);
        let Some(of_vp) = self.vps.get_mut(&vp) else { return };
        match dst.ipv4_bits() {
            Some(bits) => self.by_ipv4.remove(&(bits, of_vp.pages[0])),
            None => self.by_ipv6.remove(&(dst, of_vp.pages[0])),
        };
        of_vp.free.push(slot);
        of_vp.records -= 1;
        if of_vp.records == 0 {
            of_vp.pages.iter().for_each(|page| self.pages[*page as usize] = Vec::new());
            self.free_pages.append(&mut of_vp.pages);
            self.vps.remove(&vp);
        }
    }

    /// The slot of this destination, which gets an empty record if there was none.
    pub fn find_or_insert(&mut self, vp: Vp, dst: Addr) -> Slot {
        let of_vp = self.vps.entry(vp).or_default();
        let has_room = |page: &PageId| self.pages[*page as usize].len() < PAGE_LENGTH;
        if !of_vp.pages.last().is_some_and(has_room) {
            of_vp.pages.push(self.free_pages.pop().unwrap_or_else(|| {
                self.pages.push(Vec::new());
                (self.pages.len() - 1) as PageId
            }));
        }
        let (first_page, last_page) = (of_vp.pages[0], of_vp.pages[of_vp.pages.len() - 1]);
        let insert = || {
            let record =
                Record { vp, dst, held: Held::default(), due: Due::NEVER, toward: None, state: State::Counted };
            of_vp.records += 1;
            if let Some(slot) = of_vp.free.pop() {
                self.pages[slot.page() as usize][slot.place()] = record;
                return slot;
            }
            let page = &mut self.pages[last_page as usize];
            page.push(record);
            Slot::new(last_page, page.len() - 1)
        };
        match dst.ipv4_bits() {
            Some(bits) => *self.by_ipv4.entry((bits, first_page)).or_insert_with(insert),
            None => *self.by_ipv6.entry((dst, first_page)).or_insert_with(insert),
        }
    }

    pub fn len(&self) -> usize {
        self.by_ipv4.len() + self.by_ipv6.len()
    }

    /// None for a slot that is free.
    pub fn get(&self, slot: Slot) -> Option<&Record> {
        self.pages[slot.page() as usize].get(slot.place()).filter(|record| record.state != State::Free)
    }

    pub fn on_page(&self, page: PageId) -> impl Iterator<Item = (Slot, &Record)> {
        let records = self.pages[page as usize].iter().enumerate().filter(|(_, record)| record.state != State::Free);
        records.map(move |(place, record)| (Slot::new(page, place), record))
    }

    /// Of one VP, or of all.
    pub fn of(&self, vp: Option<Vp>) -> impl Iterator<Item = (Slot, &Record)> {
        let own = vp.and_then(|vp| self.vps.get(&vp)).into_iter().flat_map(|of_vp| of_vp.pages.iter().copied());
        let all = 0..vp.map_or(self.pages.len() as PageId, |_| 0);
        own.chain(all).flat_map(|page| self.on_page(page))
    }

    pub fn bound_for(&self, range: RangeInclusive<Addr>) -> impl Iterator<Item = Slot> + '_ {
        let (first, last) = range.into_inner();
        let ipv4 = first.ipv4_bits().zip(last.ipv4_bits());
        let ipv4 = ipv4.into_iter().flat_map(|(first, last)| self.by_ipv4.range((first, 0)..=(last, PageId::MAX)));
        let ipv6 = self.by_ipv6.range((first, 0)..=(last, PageId::MAX));
        ipv4.map(|(_, slot)| *slot).chain(ipv6.map(|(_, slot)| *slot))
    }

    #[cfg(test)]
    pub fn holds_nothing(&self) -> bool {
        self.len() == 0 && self.vps.is_empty() && self.pages.iter().all(|page| page.capacity() == 0)
    }
}

impl Index<Slot> for Records {
    type Output = Record;

    fn index(&self, slot: Slot) -> &Record {
        &self.pages[slot.page() as usize][slot.place()]
    }
}

impl IndexMut<Slot> for Records {
    fn index_mut(&mut self, slot: Slot) -> &mut Record {
        &mut self.pages[slot.page() as usize][slot.place()]
    }
}
