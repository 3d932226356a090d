//! Passes on that a trace to an AS left the network, for those ASes that other traces got stuck on the way to.
//!
//! In plain terms this is `left.distinct().semijoin(stuck.distinct())`. Nearly every VP has left for nearly every AS, and
//! an arrangement would take several times the room for that.

use std::collections::hash_map::Entry;
use std::hash::Hash;

use bdrflow_schemas::Asn;
use rustc_hash::FxHashMap;

use super::Flow;
use super::stage::{Progress, Stage, run_stage, shard};
use crate::model::{Network, Vp, record};
use crate::rules::links::Ends;

pub fn left_despite_stuck<'s>(left: Flow<'s, Ends>, stuck: Flow<'s, Ends>) -> Flow<'s, Ends> {
    let outcomes = left.map(|ends| (ends, Outcome::Left)).concat(stuck.map(|ends| (ends, Outcome::Stuck)));
    run_stage(shard(outcomes, |(ends, _)| *ends), "Left", Outcomes::default())
}

record! {
    #[derive(Copy)]
    enum Outcome {
        Left,
        Stuck,
    }
}

#[derive(Default)]
struct Outcomes {
    /// For each VP and near side, how many traces had this outcome on the way to each far AS.
    counts: FxHashMap<(Vp, Network, Asn, Outcome), FxHashMap<Asn, i32>>,
    changes: Vec<(Ends, isize)>,
}

impl Stage for Outcomes {
    type In = (Ends, Outcome);
    type Out = Ends;

    fn absorb(&mut self, (ends, outcome): Self::In, diff: isize) {
        let key = |outcome| (ends.vp, ends.network, ends.near, outcome);
        let counts = self.counts.entry(key(outcome)).or_default();
        let change = count(counts, ends.far, diff);
        if counts.is_empty() {
            self.counts.remove(&key(outcome));
        }
        let other = if outcome == Outcome::Left { Outcome::Stuck } else { Outcome::Left };
        if change != 0 && self.counts.get(&key(other)).is_some_and(|counts| counts.contains_key(&ends.far)) {
            self.changes.push((ends, change));
        }
    }

    fn finish(&mut self, output: &mut Vec<(Ends, isize)>) -> Progress {
        *output = std::mem::take(&mut self.changes);
        Progress::Done
    }
}

/// Gives 1 if the key came, -1 if it went, and else 0.
fn count<K: Hash + Eq>(counts: &mut FxHashMap<K, i32>, key: K, diff: isize) -> isize {
    match counts.entry(key) {
        Entry::Vacant(entry) => {
            entry.insert(diff as i32);
            1
        }
        Entry::Occupied(entry) if *entry.get() + diff as i32 == 0 => {
            entry.remove();
            -1
        }
        Entry::Occupied(mut entry) => {
            *entry.get_mut() += diff as i32;
            0
        }
    }
}
