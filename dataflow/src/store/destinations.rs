//! The destinations that one worker's paths reach through each interface.
//!
//! Rules see only the first [`DESTINATION_SAMPLE`] of an interface's destinations. Those are among the first that many
//! of some worker's, so the rest, which on a core router is nearly all, never leave the worker. Nor are they kept: a
//! reserve takes the place of those that go, and when that has run out the interface's paths are counted again.
//!
//! Invariant: every destination before an interface's cut has its true count, and no other has any.

use rustc_hash::FxHashMap;

use crate::model::{AsSet, Counts, DESTINATION_SAMPLE, Fact, Node};

/// The sample and its reserve. Half of an interface's destinations must go before it is counted again.
const MOST_COUNTED: usize = if cfg!(test) { DESTINATION_SAMPLE + 4 } else { 2 * DESTINATION_SAMPLE - 1 };

#[derive(Default)]
pub struct Destinations {
    reached: FxHashMap<Node, Reached>,
    /// Those whose reserve has run out at some moment.
    depleted: Vec<Node>,
}

#[derive(Default)]
struct Reached {
    first: Counts<AsSet>,
    cut: Option<Cut>,
}

/// The first destination that is not counted.
pub struct Cut {
    /// Nearly every path is turned away by this alone.
    rank: u64,
    asns: AsSet,
}

impl Cut {
    pub fn leaves_out(&self, asns: &AsSet) -> bool {
        (asns.rank(), asns) >= (self.rank, &self.asns)
    }
}

impl Destinations {
    /// Counts one path more or fewer, and adds to `facts` what that puts into the sample or takes out of it.
    pub fn add(&mut self, node: Node, asns: &AsSet, diff: isize, facts: &mut Vec<((Node, Fact), isize)>) {
        let Reached { first, cut } = self.reached.entry(node).or_default();
        if cut.as_ref().is_some_and(|cut| cut.leaves_out(asns)) {
            return;
        }
        let change = first.add_to_sample(asns, diff, DESTINATION_SAMPLE);
        if change.has_changed_sample {
            let mut report = |asns: &AsSet, diff| facts.push(((node, Fact::Toward(asns.clone())), diff));
            report(asns, diff);
            change.beyond.into_iter().for_each(|moved| report(moved, -diff));
        } else if change.beyond.is_none() {
            return;
        }
        if let Some((last, count)) = first.get(MOST_COUNTED) {
            let last = last.clone();
            first.add(last.clone(), -count);
            *cut = Some(Cut { rank: last.rank(), asns: last });
        } else if cut.is_none() && first.is_empty() {
            self.reached.remove(&node);
        } else if cut.is_some() && diff < 0 && first.iter().len() == DESTINATION_SAMPLE - 1 {
            self.depleted.push(node);
        }
    }

    /// Takes the cut off each interface that has less than a sample before it. The caller must then add once more
    /// every path through those interfaces that the old cut left out.
    pub fn reopen_depleted(&mut self) -> FxHashMap<Node, Cut> {
        let mut cuts = FxHashMap::default();
        for node in std::mem::take(&mut self.depleted) {
            let Some(Reached { first, cut }) = self.reached.get_mut(&node) else { continue };
            cuts.extend(cut.take_if(|_| first.iter().len() < DESTINATION_SAMPLE).map(|cut| (node, cut)));
            if first.is_empty() {
                self.reached.remove(&node);
            }
        }
        cuts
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
        let mut recounts = 0;
        for turn in 0..1_200 {
            let mut facts = Vec::new();
            // It swells to several samples and drains to nothing, three times.
            let growth = if turn % 400 < 140 { 0.8 } else { 0.2 };
            for _ in 0..if turn == 900 { live.len() } else { dice.random_range(1..10) } {
                let (asns, diff) = if live.is_empty() || turn != 900 && dice.random_bool(growth) {
                    live.push(AsSet::of([Asn(dice.random_range(1..300))]));
                    (live[live.len() - 1].clone(), 1)
                } else {
                    (live.swap_remove(dice.random_range(0..live.len())), -1)
                };
                destinations.add(node, &asns, diff, &mut facts);
            }
            if let Some(cut) = destinations.reopen_depleted().get(&node) {
                recounts += 1;
                let left_out = live.iter().filter(|asns| cut.leaves_out(asns));
                left_out.for_each(|asns| destinations.add(node, asns, 1, &mut facts));
            }
            for ((_, fact), diff) in facts {
                let Fact::Toward(asns) = fact else { panic!("{fact:?}") };
                assert!(diff == 1 && sample.insert(asns.clone()) || diff == -1 && sample.remove(&asns), "turn {turn}");
            }
            let all: BTreeSet<&AsSet> = live.iter().collect();
            assert!(sample.iter().eq(all.into_iter().take(DESTINATION_SAMPLE)), "turn {turn}");
            assert_eq!(destinations.reached.is_empty(), live.is_empty());
        }
        assert!(recounts > 10, "{recounts}");
    }
}
