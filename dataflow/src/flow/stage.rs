//! The shell shared by our own stateful operators.
//!
//! Invariant: at most one epoch is in flight. No worker feeds an epoch before its probe has passed the last one, and
//! every operator is upstream of that probe. So a stage may fold updates into its state as they come.

use std::hash::Hash;

use differential_dataflow::{AsCollection, Data, ExchangeData};
use rustc_hash::FxHashMap;
use timely::dataflow::channels::pact::Pipeline;
use timely::dataflow::operators::{Capability, Exchange, Operator};

use super::{Epoch, Flow};
use crate::model::{Node, record, stable_hash};

pub trait Stage: 'static {
    type In: Clone + 'static;
    type Out: Data;

    fn absorb(&mut self, input: Self::In, diff: isize);

    /// Called once the epoch's input is complete, and again for as long as it asks.
    fn finish(&mut self, output: &mut Vec<(Self::Out, isize)>) -> Progress;
}

#[derive(PartialEq)]
pub enum Progress {
    Done,
    /// Lets the operators downstream drain what it gave so far.
    CallAgain,
}

pub fn run_stage<'s, S: Stage>(input: Flow<'s, S::In>, name: &str, mut stage: S) -> Flow<'s, S::Out> {
    let scope = input.scope();
    let operator = input.inner.unary_frontier(Pipeline, name, move |_, info| {
        let activator = scope.activator_for(info.address);
        let mut open: Option<Capability<Epoch>> = None;
        move |(input, frontier), output| {
            input.for_each(|capability, updates| {
                if open.is_none() {
                    open = capability.retain_least(0);
                }
                for (record, _, diff) in updates.drain(..) {
                    stage.absorb(record, diff);
                }
            });
            if let Some(capability) = open.take_if(|capability| !frontier.less_equal(capability.time())) {
                let (epoch, mut results) = (*capability.time(), Vec::new());
                let progress = stage.finish(&mut results);
                output.session(&capability).give_iterator(results.into_iter().map(|(out, diff)| (out, epoch, diff)));
                if progress == Progress::CallAgain {
                    open = Some(capability);
                    activator.activate();
                }
            }
        }
    });
    operator.as_collection()
}

/// Sends records with the same key to the same worker.
pub fn shard<'s, D: ExchangeData, K: Hash>(input: Flow<'s, D>, key: impl Fn(&D) -> K + 'static) -> Flow<'s, D> {
    input.inner.exchange(move |(record, _, _)| stable_hash(&key(record))).as_collection()
}

record! {
    /// Counted records for one worker. Moving them as one spares a copy of each at every operator on the way.
    pub struct Parcel<D> {
        worker: u64,
        pub records: Vec<(D, isize)>,
    }
}

impl<V: Copy> Parcel<(Node, V)> {
    /// Each record goes where [`shard`] would send its node.
    pub fn pack(records: impl Iterator<Item = ((Node, V), isize)>, workers: usize) -> Vec<Self> {
        let share = records.size_hint().1.unwrap_or(0) / workers;
        let empty = |worker| Parcel { worker, records: Vec::with_capacity(share + share / 8) };
        let mut parcels: Vec<Self> = (0..workers as u64).map(empty).collect();
        for record @ ((node, _), _) in records {
            parcels[(stable_hash(&node) % workers as u64) as usize].records.push(record);
        }
        parcels.retain(|parcel| !parcel.records.is_empty());
        parcels
    }
}

pub fn deliver<D: ExchangeData>(parcels: Flow<'_, Parcel<D>>) -> Flow<'_, Parcel<D>> {
    parcels.inner.exchange(|(parcel, _, _)| parcel.worker).as_collection()
}

/// Sends a copy of each record to each of the workers.
pub fn copy_to<'s, D: ExchangeData>(input: Flow<'s, D>, workers: Vec<usize>) -> Flow<'s, D> {
    let workers: std::rc::Rc<[usize]> = workers.into();
    let addressed = input.flat_map(move |record| {
        let workers = workers.clone();
        std::iter::repeat_n(record, workers.len()).enumerate().map(move |(index, copy)| (workers[index] as u64, copy))
    });
    addressed.inner.exchange(|((worker, _), _, _)| *worker).as_collection().map(|(_, record)| record)
}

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
