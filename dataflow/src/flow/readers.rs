//! Lets decisions look things up in the AS tables, and stay incremental: it tells whose lookups a change concerns.

use std::hash::Hash;

use rustc_hash::FxHashMap;

use crate::model::{Bag, Lifetime};
use crate::tables::{AsGraph, AsView, Derived, Topic};

pub struct Readers<R> {
    lifetime: Lifetime,
    by_topic: FxHashMap<Topic, Bag<R>>,
    /// Sorted.
    topics: FxHashMap<R, Vec<Topic>>,
    /// Those that were forgotten in this epoch, and are still in `by_topic`. Most are looked up again.
    lapsed: FxHashMap<R, Vec<Topic>>,
}

impl<R: Copy + Ord + Hash> Readers<R> {
    pub fn new(lifetime: Lifetime) -> Self {
        Readers { lifetime, by_topic: FxHashMap::default(), topics: FxHashMap::default(), lapsed: FxHashMap::default() }
    }

    pub fn view<'a>(&self, graph: &'a AsGraph, derived: &'a Derived) -> AsView<'a> {
        let view = AsView::new(graph, derived);
        if self.lifetime == Lifetime::OneEpoch { view } else { view.noting() }
    }

    /// Adds what has been looked up in the view since the last call.
    pub fn note(&mut self, reader: R, view: &AsView) {
        if !view.has_consulted() {
            return;
        }
        let (topics, lapsed) = (self.topics.entry(reader).or_default(), self.lapsed.get(&reader));
        view.drain_consulted(|topic| {
            if let Err(place) = topics.binary_search(&topic) {
                topics.insert(place, topic);
                if lapsed.is_none_or(|lapsed| lapsed.binary_search(&topic).is_err()) {
                    Bag::add_under(&mut self.by_topic, topic, &reader, 1);
                }
            }
        });
    }

    /// It holds from the next [`settle`](Self::settle), and must come before the reader's first lookup since the last.
    pub fn forget(&mut self, reader: R) {
        self.lapsed.extend(self.topics.remove_entry(&reader));
    }

    pub fn settle(&mut self) {
        for (reader, lapsed) in std::mem::take(&mut self.lapsed) {
            let kept = self.topics.get(&reader).map_or(&[][..], Vec::as_slice);
            for topic in lapsed.into_iter().filter(|topic| kept.binary_search(topic).is_err()) {
                Bag::add_under(&mut self.by_topic, topic, &reader, -1);
            }
        }
    }

    /// Some more than once.
    pub fn of(&self, changed: &[Topic]) -> impl Iterator<Item = R> {
        changed.iter().filter_map(|topic| self.by_topic.get(topic)).flat_map(Bag::iter).copied()
    }
}

#[cfg(test)]
mod tests {
    use bdrflow_schemas::Asn;

    use super::*;
    use crate::tables::{GraphRow, Replica};

    #[test]
    fn a_new_adjacency_concerns_only_those_who_asked_about_the_pair_and_nothing_outlives_its_reader() {
        let (mut readers, mut graph, derived) =
            (Readers::new(Lifetime::ManyEpochs), AsGraph::default(), Derived::default());
        let (host, view) = (Asn(1), readers.view(&graph, &derived));
        for other in 2..5 {
            assert!(!view.related(Asn(other), host) && !view.is_ranked(host));
            readers.note(other, &view);
        }
        let changed = graph.apply([(GraphRow::Adjacent(host, Asn(3)), 1)].into_iter());
        assert_eq!(Vec::from_iter(readers.of(&changed)), [3]);
        (2..5).for_each(|other| readers.forget(other));
        readers.settle();
        assert!(readers.by_topic.is_empty() && readers.topics.is_empty());
    }
}
