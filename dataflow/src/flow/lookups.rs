//! Lets the logic of a `reduce` look things up in the AS tables, and stay incremental.
//!
//! The logic's lookups are noted under its key. When one of those ASes changes, the key gets a touch, or loses the one that
//! it had: a record that means nothing, but makes the `reduce` decide that key again. The touches also hold the `reduce`
//! back until the tables have reached the epoch.
//!
//! Invariant: a key's touch and notes are kept on the worker that reduces it, and go when its last input does.

use std::cell::RefCell;
use std::hash::Hash;
use std::rc::Rc;

use bdrflow_schemas::Asn;
use differential_dataflow::{AsCollection, Data, ExchangeData, Hashable};
use rustc_hash::{FxHashMap, FxHashSet};
use slab::Slab;
use timely::dataflow::operators::Exchange;

use super::Flow;
use super::replicate::Changed;
use super::stage::{Progress, Stage, run_stage};
use crate::model::Lifetime;
use crate::tables::{AsView, Derived, Tables};

type SharedNotes<K> = Rc<RefCell<Notes<K>>>;

/// A key's place among [`Notes::keys`], which is a sixth of the size of a router's name.
type KeyNumber = u32;

struct Notes<K> {
    /// Those that have input.
    keys: Slab<KeyState<K>>,
    numbers: FxHashMap<K, KeyNumber>,
    /// For each AS, the keys whose logic looked it up. A number that has passed to another key only costs that a touch.
    readers: FxHashMap<Asn, FxHashSet<KeyNumber>>,
}

struct KeyState<K> {
    key: K,
    inputs: i32,
    is_touched: bool,
}

impl<K> Default for Notes<K> {
    fn default() -> Self {
        Notes { keys: Slab::new(), numbers: FxHashMap::default(), readers: FxHashMap::default() }
    }
}

impl<K: Hash + Eq> Notes<K> {
    fn note(&mut self, key: &K, consulted: Vec<Asn>) {
        let Some(number) = self.numbers.get(key) else { return };
        for asn in consulted {
            self.readers.entry(asn).or_default().insert(*number);
        }
    }
}

pub struct Lookups<K> {
    tables: Tables,
    /// Whether the derived table is upstream, and so safe to read.
    derived: bool,
    lifetime: Lifetime,
    notes: SharedNotes<K>,
}

impl<K: ExchangeData + Copy + Hash> Lookups<K> {
    pub fn new(tables: &Tables, derived: bool, lifetime: Lifetime) -> Self {
        Lookups { tables: tables.clone(), derived, lifetime, notes: Rc::default() }
    }

    /// `keys` holds a key for as long as the `reduce` has input for it.
    pub fn touches<'s>(&self, keys: impl FnOnce() -> Flow<'s, K>, changed: Flow<'s, Changed<Asn>>) -> Flow<'s, K> {
        if self.lifetime == Lifetime::OneEpoch {
            return changed.flat_map(|_| None);
        }
        let keys = keys().inner.exchange(|(key, _, _)| key.hashed()).as_collection();
        run_stage(keys.map(Ok).concat(changed.map(Err)), "Touches", Touches::new(self.notes.clone()))
    }

    pub fn consult<R>(&self, key: K, logic: impl FnOnce(&AsView) -> R) -> R {
        let (graph, derived, none) =
            (self.tables.graph.read(), self.derived.then(|| self.tables.derived.read()), Derived::default());
        let view = AsView::new(&graph, derived.as_deref().unwrap_or(&none));
        let result = logic(&view);
        if self.lifetime == Lifetime::OneEpoch {
            return result;
        }
        self.notes.borrow_mut().note(&key, view.into_consulted());
        result
    }
}

struct Touches<K> {
    notes: SharedNotes<K>,
    /// The keys that were without input at some moment of this epoch.
    emptied: Vec<K>,
    /// How many keys have gone since the notes were last swept.
    gone: usize,
    changed: Vec<Changed<Asn>>,
}

impl<K> Touches<K> {
    fn new(notes: SharedNotes<K>) -> Self {
        Touches { notes, emptied: Vec::new(), gone: 0, changed: Vec::new() }
    }
}

impl<K: Data + Copy + Hash> Stage for Touches<K> {
    type In = Result<K, Changed<Asn>>;
    type Out = K;

    fn absorb(&mut self, event: Self::In, diff: isize) {
        match event {
            Ok(key) => {
                let Notes { keys, numbers, .. } = &mut *self.notes.borrow_mut();
                let new = || keys.insert(KeyState { key, inputs: 0, is_touched: false }) as KeyNumber;
                let number = *numbers.entry(key).or_insert_with(new);
                let state = &mut keys[number as usize];
                // Only whether the sum is zero matters.
                state.inputs = state.inputs.wrapping_add(diff as i32);
                self.emptied.extend((state.inputs == 0).then_some(key));
            }
            Err(asns) => self.changed.push(asns),
        }
    }

    fn finish(&mut self, output: &mut Vec<(K, isize)>) -> Progress {
        let Notes { keys, numbers, readers } = &mut *self.notes.borrow_mut();
        for key in std::mem::take(&mut self.emptied) {
            if let Some(&number) = numbers.get(&key).filter(|number| keys[**number as usize].inputs == 0) {
                numbers.remove(&key);
                output.extend(keys.remove(number as usize).is_touched.then_some((key, -1)));
                self.gone += 1;
            }
        }
        let changed = std::mem::take(&mut self.changed);
        let asked = changed.iter().flat_map(|asns| asns.iter()).filter_map(|asn| readers.remove(asn));
        for number in asked.flatten().collect::<FxHashSet<KeyNumber>>() {
            if let Some(state) = keys.get_mut(number as usize) {
                state.is_touched = !state.is_touched;
                output.push((state.key, if state.is_touched { 1 } else { -1 }));
            }
        }
        // A sweep reads every note, so it waits until a good part of them is stale.
        if self.gone > keys.len() / 4 {
            self.gone = 0;
            readers.retain(|_, numbers| {
                numbers.retain(|number| keys.contains(*number as usize));
                !numbers.is_empty()
            });
        }
        Progress::Done
    }
}

/// A `reduce` whose logic may consult the AS graph. It gets each distinct value with its count, in order.
pub fn decide<'s, K, V, O>(
    input: Flow<'s, (K, V)>,
    name: &str,
    changed: Flow<'s, Changed<Asn>>,
    lifetime: Lifetime,
    tables: &Tables,
    logic: impl Fn(K, &[(&V, isize)], &AsView) -> Vec<O> + 'static,
) -> Flow<'s, O>
where
    K: ExchangeData + Copy + Hash,
    V: ExchangeData,
    O: Data,
{
    let lookups = Lookups::new(tables, false, lifetime);
    let touches = lookups.touches(|| input.clone().map(|(key, _)| key), changed).map(|key| (key, None));
    let decided =
        input.map(|(key, value)| (key, Some(value))).concat(touches).reduce_named(name, move |key, input, output| {
            let values: Vec<(&V, isize)> =
                input.iter().filter_map(|(value, count)| Some((value.as_ref()?, *count))).collect();
            if !values.is_empty() {
                output.extend(lookups.consult(*key, |view| logic(*key, &values, view)).into_iter().map(|out| (out, 1)));
            }
        });
    decided.map(|(_, out)| out)
}

#[cfg(test)]
mod tests {
    use std::sync::Arc;

    use super::*;

    #[test]
    fn each_change_touches_its_readers_and_nothing_outlives_its_key() {
        let notes = SharedNotes::<u8>::default();
        let mut touches = Touches::new(notes.clone());
        let mut epoch = |keys: &[(u8, isize)], changed: &[u32]| {
            keys.iter().for_each(|(key, diff)| touches.absorb(Ok(*key), *diff));
            touches.absorb(Err(Arc::new(changed.iter().copied().map(Asn).collect())), 1);
            let mut output = Vec::new();
            touches.finish(&mut output);
            output
        };
        let look_up = |key, asn| notes.borrow_mut().note(&key, vec![Asn(asn)]);
        assert_eq!(epoch(&[(1, 2), (2, 1)], &[7]), []);
        for diff in [1, -1, 1] {
            look_up(1, 7);
            look_up(2, 8);
            assert_eq!(epoch(&[(1, -2), (1, 2)], &[7]), [(1, diff)]);
        }
        look_up(1, 7);
        assert_eq!(epoch(&[(1, -2), (2, -1)], &[]), [(1, -1)]);
        let Notes { keys, numbers, readers } = &*notes.borrow();
        assert!(keys.is_empty() && numbers.is_empty() && readers.is_empty());
    }
}
