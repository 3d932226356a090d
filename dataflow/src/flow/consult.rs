//! Lets the logic of a `reduce` look things up in the AS tables, and stay incremental.
//!
//! The logic's lookups are noted under its key. When one of those ASes changes, the key gets a touch: a record that
//! means nothing, but makes the `reduce` decide that key again. The touches also hold the `reduce` back until the
//! tables have reached the epoch.

use std::cell::RefCell;
use std::hash::Hash;
use std::rc::Rc;

use bdrflow_schemas::Asn;
use differential_dataflow::{Data, ExchangeData};
use rustc_hash::{FxHashMap, FxHashSet};

use super::replicate::Changed;
use super::{Flow, Lifetime};
use crate::tables::{AsView, Derived, Tables};

#[derive(Clone)]
pub struct Consultant<K> {
    tables: Tables,
    /// Whether the derived table is upstream, and so safe to read.
    derived: bool,
    lifetime: Lifetime,
    readers: Rc<RefCell<FxHashMap<Asn, FxHashSet<K>>>>,
}

impl<K: Data + Copy + Hash> Consultant<K> {
    pub fn new(tables: &Tables, derived: bool, lifetime: Lifetime) -> Self {
        Consultant { tables: tables.clone(), derived, lifetime, readers: Rc::default() }
    }

    pub fn touches<'s>(&self, changed: Flow<'s, Changed<Asn>>) -> Flow<'s, K> {
        let readers = self.readers.clone();
        changed.flat_map(move |asns| {
            let mut readers = readers.borrow_mut();
            asns.iter().filter_map(|asn| readers.remove(asn)).flatten().collect::<FxHashSet<K>>()
        })
    }

    pub fn consult<R>(&self, key: K, logic: impl FnOnce(&AsView) -> R) -> R {
        let (graph, derived, none) =
            (self.tables.graph.read(), self.derived.then(|| self.tables.derived.read()), Derived::default());
        let view = AsView::new(&graph, derived.as_deref().unwrap_or(&none));
        let result = logic(&view);
        if self.lifetime == Lifetime::OneEpoch {
            return result;
        }
        let mut consulted = view.into_consulted();
        consulted.sort_unstable();
        consulted.dedup();
        let mut readers = self.readers.borrow_mut();
        for asn in consulted {
            readers.entry(asn).or_default().insert(key);
        }
        result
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
    let consultant = Consultant::new(tables, false, lifetime);
    let touches = consultant.touches(changed).map(|key| (key, None));
    let decided =
        input.map(|(key, value)| (key, Some(value))).concat(touches).reduce_named(name, move |key, input, output| {
            let values: Vec<(&V, isize)> =
                input.iter().filter_map(|(value, count)| Some((value.as_ref()?, *count))).collect();
            if !values.is_empty() {
                output.extend(
                    consultant.consult(*key, |view| logic(*key, &values, view)).into_iter().map(|out| (out, 1)),
                );
            }
        });
    decided.map(|(_, out)| out)
}
