//! Sums counted facts into interfaces.
//!
//! In plain terms this is `facts.distinct().reduce(Interface::from_facts)`. A `reduce` would read all 50,000
//! destinations of a core router at every new trace; this rebuilds an interface only when what it shows has changed.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Flow;
use super::stage::{Progress, Stage, run_stage, shard};
use crate::model::{AsSet, DESTINATION_SAMPLE, Fact, Interface, Node};
use crate::tables::Counts;

pub fn interfaces(facts: Flow<'_, (Node, Fact)>) -> Flow<'_, Arc<Interface>> {
    run_stage(shard(facts, |(node, _)| *node), "Interfaces", Tallies::default())
}

#[derive(Default)]
struct Tallies {
    tallies: FxHashMap<Node, Tally>,
    stale: Vec<Node>,
}

#[derive(Default)]
struct Tally {
    facts: Counts<Fact>,
    toward: FxHashMap<AsSet, isize>,
    emitted: Option<Arc<Interface>>,
    stale: bool,
}

impl Tally {
    /// Tells whether the interface may now differ.
    fn add(&mut self, fact: Fact, diff: isize) -> bool {
        let Fact::Toward(asns) = fact else { return self.facts.add(fact, diff) };
        let count = self.toward.entry(asns).or_default();
        *count += diff;
        let (came, went) = (*count == diff, *count == 0);
        if went {
            self.toward.remove(&asns);
        }
        let last_sampled = || self.emitted.as_ref().and_then(|interface| interface.toward.get(DESTINATION_SAMPLE - 1));
        (came || went) && last_sampled().is_none_or(|last| asns <= *last)
    }

    fn interface(&self, node: Node) -> Option<Interface> {
        let mut sample: Vec<AsSet> = self.toward.keys().copied().collect();
        if sample.len() > DESTINATION_SAMPLE {
            sample.select_nth_unstable(DESTINATION_SAMPLE);
            sample.truncate(DESTINATION_SAMPLE);
        }
        sample.sort_unstable();
        Interface::from_facts(node, self.facts.iter().copied().chain(sample.into_iter().map(Fact::Toward)))
    }
}

impl Stage for Tallies {
    type In = (Node, Fact);
    type Out = Arc<Interface>;

    fn absorb(&mut self, (node, fact): (Node, Fact), diff: isize) {
        let tally = self.tallies.entry(node).or_default();
        if tally.add(fact, diff) && !std::mem::replace(&mut tally.stale, true) {
            self.stale.push(node);
        }
    }

    fn finish(&mut self, output: &mut Vec<(Arc<Interface>, isize)>) -> Progress {
        for node in std::mem::take(&mut self.stale) {
            let Some(tally) = self.tallies.get_mut(&node) else { continue };
            tally.stale = false;
            let current = tally.interface(node).map(Arc::new);
            if current != tally.emitted {
                output.extend(tally.emitted.take().map(|old| (old, -1)));
                output.extend(current.clone().map(|new| (new, 1)));
                tally.emitted = current;
            }
            if tally.emitted.is_none() {
                self.tallies.remove(&node);
            }
        }
        Progress::Done
    }
}
