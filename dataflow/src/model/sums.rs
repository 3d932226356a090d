//! Counted records on their way out of a worker.

use std::hash::Hash;

use rustc_hash::FxHashMap;

use super::{Node, stable_hash};

/// Sums the differences of equal records before they leave a worker.
pub struct Sums<D>(FxHashMap<D, isize>);

impl<D> Default for Sums<D> {
    fn default() -> Self {
        Sums(FxHashMap::default())
    }
}

impl<D: Hash + Eq> Sums<D> {
    pub fn add(&mut self, record: D, diff: isize) {
        *self.0.entry(record).or_default() += diff;
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn take(&mut self) -> impl Iterator<Item = (D, isize)> + '_ {
        // The next batch is likely to be like this one. A table far larger than that is slow to clear.
        self.0.shrink_to(4 * self.0.len().max(256));
        self.0.drain().filter(|(_, diff)| *diff != 0)
    }
}

record! {
    /// Counted records for one worker. Moving them as one spares a copy of each at every operator on the way.
    pub struct Parcel<D> {
        pub worker: u64,
        pub records: Vec<(D, isize)>,
    }
}

impl<V> Parcel<(Node, V)> {
    /// Each record goes where the dataflow shards its node.
    pub fn pack(records: impl Iterator<Item = ((Node, V), isize)>, workers: usize) -> Vec<Self> {
        let share = records.size_hint().1.unwrap_or(0) / workers;
        let empty = |worker| Parcel { worker, records: Vec::with_capacity(share + share / 8) };
        let mut parcels: Vec<Self> = (0..workers as u64).map(empty).collect();
        for record in records {
            let ((node, _), _) = record;
            parcels[(stable_hash(&node) % workers as u64) as usize].records.push(record);
        }
        parcels.retain(|parcel| !parcel.records.is_empty());
        parcels
    }
}
