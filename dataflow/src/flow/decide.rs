//! A `reduce` whose logic may look things up in the AS graph.

use std::hash::Hash;

use differential_dataflow::consolidation::consolidate;
use differential_dataflow::{Data, ExchangeData};
use rustc_hash::FxHashMap;

use super::Flow;
use super::readers::Readers;
use super::replicate::Changed;
use super::stage::{Progress, Stage, run_stage, shard};
use crate::model::{Counts, Lifetime};
use crate::tables::{AsGraph, AsView, Derived, Shared, Topic};

/// The logic gets each distinct value with its count, in order. Waiting for `changed` also holds it back until the graph has
/// reached the epoch.
pub fn decide<'s, K, V, O>(
    input: Flow<'s, (K, V)>,
    name: &str,
    changed: Flow<'s, Changed<Topic>>,
    lifetime: Lifetime,
    graph: &Shared<AsGraph>,
    logic: impl Fn(K, &Counts<V>, &AsView) -> Vec<O> + 'static,
) -> Flow<'s, O>
where
    K: ExchangeData + Copy + Hash,
    V: ExchangeData,
    O: Data,
{
    let events = shard(input, |(key, _)| *key).map(|(key, value)| Event::Value(key, value));
    let groups = Groups {
        logic: Box::new(logic),
        graph: graph.clone(),
        groups: FxHashMap::default(),
        stale: Vec::new(),
        readers: Readers::new(lifetime),
    };
    run_stage(events.concat(changed.map(Event::Graph)), name, groups)
}

#[derive(Clone)]
enum Event<K, V> {
    Value(K, V),
    Graph(Changed<Topic>),
}

type Logic<K, V, O> = dyn Fn(K, &Counts<V>, &AsView) -> Vec<O>;

struct Groups<K, V, O> {
    logic: Box<Logic<K, V, O>>,
    graph: Shared<AsGraph>,
    groups: FxHashMap<K, Group<V, O>>,
    stale: Vec<K>,
    readers: Readers<K>,
}

struct Group<V, O> {
    values: Counts<V>,
    outputs: Box<[O]>,
    is_stale: bool,
}

impl<K: Copy + Hash + Eq, V, O> Groups<K, V, O> {
    fn make_stale(&mut self, key: K) -> &mut Group<V, O> {
        let empty = || Group { values: Counts::default(), outputs: Box::default(), is_stale: false };
        let group = self.groups.entry(key).or_insert_with(empty);
        if !std::mem::replace(&mut group.is_stale, true) {
            self.stale.push(key);
        }
        group
    }
}

impl<K: Data + Copy + Hash, V: Data, O: Data> Stage for Groups<K, V, O> {
    type In = Event<K, V>;
    type Out = O;

    fn absorb(&mut self, event: Self::In, diff: isize) {
        match event {
            Event::Value(key, value) => drop(self.make_stale(key).values.add(value, diff)),
            Event::Graph(topics) => {
                for key in self.readers.of(&topics).collect::<Vec<_>>() {
                    self.make_stale(key);
                }
            }
        }
    }

    fn finish(&mut self, output: &mut Vec<(O, isize)>) -> Progress {
        let (graph, none) = (self.graph.read(), Derived::default());
        let ases = self.readers.view(&graph, &none);
        for key in std::mem::take(&mut self.stale) {
            let Some(group) = self.groups.get_mut(&key) else { continue };
            let new = if group.values.is_empty() { Vec::new() } else { (self.logic)(key, &group.values, &ases) };
            self.readers.forget(key);
            self.readers.note(key, &ases);
            let old = std::mem::replace(&mut group.outputs, new.as_slice().into());
            let mut changes = new.into_iter().map(|new| (new, 1)).chain(old.into_iter().map(|old| (old, -1))).collect();
            consolidate(&mut changes);
            output.append(&mut changes);
            group.is_stale = false;
            if group.values.is_empty() {
                self.groups.remove(&key);
            }
        }
        self.readers.settle();
        Progress::Done
    }
}
