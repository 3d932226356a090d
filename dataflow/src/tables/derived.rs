//! What the router graph as a whole says about an AS.

use bdrflow_schemas::Asn;
use rustc_hash::FxHashMap;

use super::Replica;
use crate::model::{Counts, record};

record! {
    #[derive(Copy)]
    pub enum DerivedRow {
        /// A hosting network numbers its routers from this unannounced block (bdrmap §5.4.1).
        Uses(Asn, u64),
        /// Some router has interfaces in the space of both.
        Meets(Asn, Asn),
    }
}

#[derive(Default)]
pub struct Derived {
    blocks: FxHashMap<Asn, Counts<u64>>,
    meetings: FxHashMap<Asn, Counts<Asn>>,
}

impl Derived {
    pub fn uses(&self, asn: Asn, block: u64) -> bool {
        self.blocks.get(&asn).is_some_and(|blocks| blocks.contains(&block))
    }

    pub fn degree(&self, asn: Asn) -> usize {
        self.meetings.get(&asn).map_or(0, |others| others.iter().len())
    }
}

impl Replica for Derived {
    type Row = DerivedRow;
    type Key = Asn;

    fn apply(&mut self, changes: impl Iterator<Item = (DerivedRow, isize)>) -> Vec<Asn> {
        let apply = |(row, diff)| match row {
            DerivedRow::Uses(asn, block) => self.blocks.entry(asn).or_default().add(block, diff).then_some(asn),
            DerivedRow::Meets(asn, other) => self.meetings.entry(asn).or_default().add(other, diff).then_some(asn),
        };
        changes.filter_map(apply).collect()
    }
}
