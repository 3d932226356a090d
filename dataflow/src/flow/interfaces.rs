//! Sums counted facts into interfaces.
//!
//! In plain terms this is `facts.distinct().reduce(Interface::from_facts)`. A `reduce` would read all of a core
//! router's facts at every new trace; this rebuilds an interface only when what it shows has changed.

use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::Flow;
use super::stage::{Progress, Stage, deliver, run_stage};
use crate::model::{AsSet, Counts, DESTINATION_SAMPLE, Fact, Interface, Node, Parcel};

pub fn interfaces(facts: Flow<'_, Parcel<(Node, Fact)>>) -> Flow<'_, Arc<Interface>> {
    run_stage(deliver(facts), "Interfaces", Tallies::default())
}

#[derive(Default)]
struct Tallies {
    tallies: FxHashMap<Node, Tally>,
    stale: Vec<Node>,
}

#[derive(Default)]
struct Tally {
    facts: Counts<Fact>,
    /// Apart from the others, as they are many and small.
    toward: Counts<AsSet>,
    emitted: Option<Arc<Interface>>,
    stale: bool,
}

impl Tally {
    /// Tells whether the interface may now differ.
    fn add(&mut self, fact: Fact, diff: isize) -> bool {
        let Fact::Toward(asns) = fact else { return self.facts.add(fact, diff) };
        let is_sampled = self.toward.get(DESTINATION_SAMPLE - 1).is_none_or(|(last, _)| asns <= *last);
        self.toward.add(asns, diff) && is_sampled
    }

    fn interface(&self, node: Node) -> Option<Interface> {
        let toward = self.toward.iter().take(DESTINATION_SAMPLE).cloned().map(Fact::Toward);
        Interface::from_facts(node, self.facts.iter().cloned().chain(toward))
    }
}

impl Stage for Tallies {
    type In = Parcel<(Node, Fact)>;
    type Out = Arc<Interface>;

    fn absorb(&mut self, parcel: Self::In, _: isize) {
        for ((node, fact), diff) in parcel.records {
            let tally = self.tallies.entry(node).or_default();
            if tally.add(fact, diff) && !std::mem::replace(&mut tally.stale, true) {
                self.stale.push(node);
            }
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
