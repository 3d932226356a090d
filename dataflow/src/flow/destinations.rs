//! The destinations that one worker's paths reach through each interface.
//!
//! Rules see only the first [`DESTINATION_SAMPLE`] of an interface's destinations. Those are among the first that many
//! of some worker's, so the rest, which on a core router is nearly all, never leave the worker.

use differential_dataflow::consolidation::consolidate;
use rustc_hash::FxHashMap;

use crate::model::{AsSet, Counts, DESTINATION_SAMPLE, Node};

#[derive(Default)]
pub struct Destinations(FxHashMap<Node, Reached>);

#[derive(Default)]
struct Reached {
    sample: Counts<AsSet>,
    /// Only beside a full sample.
    rest: Option<Box<Log>>,
}

/// Changes in the order they came, summed up when they have doubled or are needed.
#[derive(Default)]
struct Log {
    changes: Vec<(AsSet, isize)>,
    summed: usize,
}

impl Destinations {
    /// Counts one path more or fewer, and reports what that puts into the sample or takes out of it.
    pub fn add(&mut self, node: Node, asns: AsSet, diff: isize, mut report: impl FnMut(AsSet, isize)) {
        let Reached { sample, rest } = self.0.entry(node).or_default();
        if sample.get(DESTINATION_SAMPLE - 1).is_some_and(|(last, _)| asns > *last) {
            return rest.get_or_insert_default().add(asns, diff);
        }
        if !sample.add(asns, diff) {
            return;
        }
        report(asns, diff);
        if let Some((&displaced, count)) = sample.get(DESTINATION_SAMPLE) {
            sample.add(displaced, -count);
            rest.get_or_insert_default().add(displaced, count);
            report(displaced, -1);
        } else if let Some((promoted, count)) = rest.as_mut().filter(|_| diff < 0).and_then(|log| log.take_first()) {
            sample.add(promoted, count);
            report(promoted, 1);
        } else if sample.is_empty() {
            self.0.remove(&node);
        }
    }
}

impl Log {
    fn add(&mut self, asns: AsSet, diff: isize) {
        if let Some((_, count)) = self.changes.last_mut().filter(|(last, _)| *last == asns) {
            *count += diff;
            return;
        }
        // Paths are read in the order of their destinations, so a first load needs no summing.
        let is_in_order = self.summed == self.changes.len() && self.changes.last().is_none_or(|(last, _)| *last < asns);
        self.summed += usize::from(is_in_order);
        self.changes.push((asns, diff));
        if self.changes.len() > 2 * self.summed + DESTINATION_SAMPLE {
            self.sum();
        }
    }

    fn sum(&mut self) {
        consolidate(&mut self.changes);
        self.summed = self.changes.len();
    }

    fn take_first(&mut self) -> Option<(AsSet, isize)> {
        self.sum();
        self.summed = self.summed.checked_sub(1)?;
        Some(self.changes.remove(0))
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use bdrflow_schemas::Asn;
    use rand::{RngExt, SeedableRng};

    use super::*;
    use crate::model::{Addr, Network};

    #[test]
    fn the_reports_add_up_to_the_first_destinations_as_paths_come_and_go() {
        let node = Node { addr: Addr::UNSPECIFIED, network: Network::everywhere() };
        let mut dice = rand_pcg::Pcg32::seed_from_u64(1);
        let (mut destinations, mut live, mut sample) = (Destinations::default(), Vec::new(), BTreeSet::new());
        for turn in 0..6_000 {
            // It swells to several samples and drains to nothing, three times.
            let grows = live.is_empty() || dice.random_bool(if turn % 2_000 < 800 { 0.8 } else { 0.2 });
            let (asns, diff) = if grows {
                live.push(AsSet::of([Asn(dice.random_range(1..300))]));
                (live[live.len() - 1], 1)
            } else {
                (live.swap_remove(dice.random_range(0..live.len())), -1)
            };
            destinations.add(node, asns, diff, |asns, diff| {
                assert!(if diff > 0 { sample.insert(asns) } else { sample.remove(&asns) });
            });
            let all: BTreeSet<&AsSet> = live.iter().collect();
            assert!(sample.iter().eq(all.into_iter().take(DESTINATION_SAMPLE)), "turn {turn}");
            assert_eq!(destinations.0.is_empty(), live.is_empty());
        }
    }
}
