//! Longest-prefix match over a collection of addresses.

use std::collections::BTreeMap;

use differential_dataflow::Data;
use ipnet::IpNet;

use super::Flow;
use super::replicate::Changed;
use super::stage::{Progress, Stage, run_stage};
use crate::model::{Addr, Counts, Origin, Sums};
use crate::tables::{Origins, Shared};

/// Gives each record the origin of its address, and gives again only those under a prefix that changes.
pub fn locate<'s, V: Data + std::hash::Hash>(
    records: Flow<'s, (Addr, V)>,
    changed: Flow<'s, Changed<IpNet>>,
    origins: &Shared<Origins>,
) -> Flow<'s, (Addr, Origin, V)> {
    let locator =
        Locator { origins: origins.clone(), held: BTreeMap::new(), new: Sums::default(), changed: Vec::new() };
    run_stage(records.map(Ok).concat(changed.map(Err)), "Locate", locator)
}

struct Locator<V> {
    origins: Shared<Origins>,
    held: BTreeMap<Addr, (Origin, Counts<V>)>,
    new: Sums<(Addr, V)>,
    changed: Vec<Changed<IpNet>>,
}

impl<V: Data + std::hash::Hash> Stage for Locator<V> {
    type In = Result<(Addr, V), Changed<IpNet>>;
    type Out = (Addr, Origin, V);

    fn absorb(&mut self, input: Self::In, diff: isize) {
        match input {
            Ok(record) => self.new.add(record, diff),
            Err(prefixes) => self.changed.push(prefixes),
        }
    }

    fn finish(&mut self, output: &mut Vec<(Self::Out, isize)>) -> Progress {
        let origins = self.origins.read();
        for prefixes in self.changed.drain(..).filter(|_| !self.held.is_empty()).collect::<Vec<_>>() {
            for prefix in prefixes.iter() {
                for (addr, (origin, values)) in self.held.range_mut(Addr::range(*prefix)) {
                    let old = std::mem::replace(origin, origins.origin(*addr));
                    for (value, count) in values.counted().filter(|_| old != *origin) {
                        output.push(((*addr, old.clone(), value.clone()), -count));
                        output.push(((*addr, origin.clone(), value.clone()), count));
                    }
                }
            }
        }
        for ((addr, value), diff) in self.new.take() {
            let (origin, values) = self.held.entry(addr).or_insert_with(|| (origins.origin(addr), Counts::default()));
            output.push(((addr, origin.clone(), value.clone()), diff));
            if values.add(value, diff) && values.is_empty() {
                self.held.remove(&addr);
            }
        }
        Progress::Done
    }
}
