//! Finds the records that a clock has overtaken, without an index entry for each.

use std::collections::BTreeSet;

use rustc_hash::FxHashMap;

use super::records::{PageId, Record, Records, Slot};
use crate::history::take_before;

/// For each page, a time that is no later than any deadline of its records. A deadline that moves on, as it does with
/// each new trace, therefore costs nothing.
#[derive(Default)]
pub struct Deadlines<T> {
    of_page: FxHashMap<PageId, T>,
    in_order: BTreeSet<(T, PageId)>,
}

impl<T: Ord + Copy> Deadlines<T> {
    pub fn note(&mut self, slot: Slot, deadline: T) {
        let page = slot.page();
        if self.of_page.get(&page).is_none_or(|earliest| deadline < *earliest) {
            if let Some(later) = self.of_page.insert(page, deadline) {
                self.in_order.remove(&(later, page));
            }
            self.in_order.insert((deadline, page));
        }
    }

    /// The records whose deadlines have passed. Their next ones must be noted again.
    pub fn take_passed(
        &mut self,
        records: &Records,
        deadline_of: impl Fn(&Record) -> Option<T>,
        has_passed: impl Fn(T) -> bool,
    ) -> Vec<Slot> {
        let mut passed = Vec::new();
        for page in take_before(&mut self.in_order, &has_passed).collect::<Vec<_>>() {
            self.of_page.remove(&page);
            let deadlines = records.on_page(page).filter_map(|(slot, record)| Some((deadline_of(record)?, slot)));
            let (over, pending): (Vec<_>, Vec<_>) = deadlines.partition(|(deadline, _)| has_passed(*deadline));
            passed.extend(over.into_iter().map(|(_, slot)| slot));
            pending.into_iter().min().into_iter().for_each(|(deadline, slot)| self.note(slot, deadline));
        }
        passed
    }
}
