//! Reference data that rules look things up in. Each process holds one copy, kept current by the dataflow.

mod as_graph;
mod derived;
mod networks;
mod origins;
mod view;

use std::sync::{Arc, PoisonError, RwLock, RwLockReadGuard};

pub use as_graph::{AsGraph, GraphRow};
pub use derived::{Derived, DerivedRow};
pub use networks::Networks;
pub use origins::{OriginRow, Origins};
pub use view::AsView;

/// A table that is the sum of its rows, and can say what a change to them may affect.
pub trait Replica: Default {
    type Row;
    type Key: Ord;

    /// Applies one epoch's changes, which are consolidated, and gives the keys whose lookups may now differ.
    fn apply(&mut self, changes: Vec<(Self::Row, isize)>) -> Vec<Self::Key>;
}

/// Written once an epoch, before anything downstream reads it; the dataflow's frontiers see to that.
#[derive(Default)]
pub struct Shared<T>(Arc<RwLock<T>>);

impl<T> Clone for Shared<T> {
    fn clone(&self) -> Self {
        Shared(self.0.clone())
    }
}

impl<T: Replica> Shared<T> {
    pub fn read(&self) -> RwLockReadGuard<'_, T> {
        self.0.read().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn apply(&self, changes: Vec<(T::Row, isize)>) -> Vec<T::Key> {
        let mut keys = self.0.write().unwrap_or_else(PoisonError::into_inner).apply(changes);
        keys.sort_unstable();
        keys.dedup();
        keys
    }
}

#[derive(Clone, Default)]
pub struct Tables {
    pub origins: Shared<Origins>,
    pub graph: Shared<AsGraph>,
    pub networks: Shared<Networks>,
    pub derived: Shared<Derived>,
}

/// A small multiset, in order.
#[derive(Clone, Debug)]
pub struct Counts<T>(Vec<(T, isize)>);

impl<T> Default for Counts<T> {
    fn default() -> Self {
        Counts(Vec::new())
    }
}

impl<T: Ord> Counts<T> {
    /// Adds `diff` copies, and tells whether the item came or went.
    pub fn add(&mut self, item: T, diff: isize) -> bool {
        match self.0.binary_search_by(|(held, _)| held.cmp(&item)) {
            Ok(index) => {
                self.0[index].1 += diff;
                let gone = self.0[index].1 == 0;
                if gone {
                    self.0.remove(index);
                }
                gone
            }
            Err(index) => {
                // Most hold a single item, and there are millions of them.
                if self.0.is_empty() {
                    self.0.reserve_exact(1);
                }
                self.0.insert(index, (item, diff));
                true
            }
        }
    }

    pub fn contains(&self, item: &T) -> bool {
        self.0.binary_search_by(|(held, _)| held.cmp(item)).is_ok()
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = &T> + Clone {
        self.0.iter().map(|(item, _)| item)
    }

    pub fn counted(&self) -> impl Iterator<Item = (&T, isize)> {
        self.0.iter().map(|(item, count)| (item, *count))
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
