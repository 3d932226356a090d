//! What the router graph as a whole says about an AS.

use bdrflow_schemas::Asn;
use rustc_hash::FxHashMap;

use super::Replica;
use crate::model::{Counts, Network, Node, record};

/// A block is kept for one use if it has this many addresses in one place for each in the other. A backbone's last
/// router before a neighbour's space stands at the edge too, so no block is quite pure.
const PURITY: isize = 4;
/// Fewer addresses than this can be inside their network by chance.
const LEAST_BACKBONE: isize = 3;
/// A network with fewer backbone blocks than this may not be keeping its uses apart at all.
const LEAST_BACKBONE_BLOCKS: isize = 2;

record! {
    #[derive(Copy)]
    pub enum DerivedRow {
        /// A hosting network numbers its routers from this unannounced block (bdrmap §5.4.1).
        Uses(Asn, u64),
        /// Some router has interfaces in the space of both.
        Meets(Asn, Asn),
        /// One address in this block of the AS's space stands in this place.
        Placed(Asn, Node, Place),
    }

    /// Where an address stands among the others of its AS.
    #[derive(Copy)]
    pub enum Place {
        /// A hop in the same AS's space follows it.
        Inside,
        /// Traces that reach it go no further in the same AS's space.
        Edge,
    }
}

/// What a network numbers from one /24 or /48. Large ones keep the links between their own routers apart from those to
/// their neighbours, to filter and route them differently.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BlockUse {
    Backbone,
    Borders,
    Unknown,
}

#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Places {
    inside: isize,
    edge: isize,
}

#[derive(Default)]
pub struct Derived {
    blocks: FxHashMap<Asn, Counts<u64>>,
    meetings: FxHashMap<Asn, Counts<Asn>>,
    places: FxHashMap<(Asn, Node), Places>,
    backbone_blocks: FxHashMap<(Asn, Network), isize>,
}

impl Places {
    fn suggest(self) -> BlockUse {
        match self {
            Places { inside, edge } if inside >= LEAST_BACKBONE && inside >= PURITY * edge => BlockUse::Backbone,
            Places { inside, edge } if edge > 0 && edge >= PURITY * inside => BlockUse::Borders,
            _ => BlockUse::Unknown,
        }
    }
}

impl Derived {
    pub fn uses(&self, asn: Asn, block: u64) -> bool {
        self.blocks.get(&asn).is_some_and(|blocks| blocks.contains(&block))
    }

    pub fn degree(&self, asn: Asn) -> usize {
        self.meetings.get(&asn).map_or(0, |others| others.iter().len())
    }

    pub fn block_use(&self, asn: Asn, block: Node) -> BlockUse {
        match self.places.get(&(asn, block)).map_or(BlockUse::Unknown, |places| places.suggest()) {
            BlockUse::Borders if !self.keeps_uses_apart(asn, block.network) => BlockUse::Unknown,
            suggested => suggested,
        }
    }

    fn keeps_uses_apart(&self, asn: Asn, network: Network) -> bool {
        self.backbone_blocks.get(&(asn, network)).is_some_and(|blocks| *blocks >= LEAST_BACKBONE_BLOCKS)
    }

    /// Tells whether the use of any of the AS's blocks may have changed. Most addresses change none.
    fn place(&mut self, asn: Asn, block: Node, place: Place, diff: isize) -> bool {
        let old_use = self.block_use(asn, block);
        let places = self.places.entry((asn, block)).or_default();
        let was_backbone = places.suggest() == BlockUse::Backbone;
        match place {
            Place::Inside => places.inside += diff,
            Place::Edge => places.edge += diff,
        }
        let gain = isize::from(places.suggest() == BlockUse::Backbone) - isize::from(was_backbone);
        if *places == Places::default() {
            self.places.remove(&(asn, block));
        }
        if gain != 0 {
            let blocks = self.backbone_blocks.entry((asn, block.network)).or_default();
            *blocks += gain;
            if *blocks == 0 {
                self.backbone_blocks.remove(&(asn, block.network));
            }
        }
        self.block_use(asn, block) != old_use
    }
}

impl Replica for Derived {
    type Row = DerivedRow;
    type Key = Asn;

    fn apply(&mut self, changes: impl Iterator<Item = (DerivedRow, isize)>) -> Vec<Asn> {
        let apply = |(row, diff)| match row {
            DerivedRow::Uses(asn, block) => Counts::add_under(&mut self.blocks, asn, block, diff).then_some(asn),
            DerivedRow::Meets(asn, other) => Counts::add_under(&mut self.meetings, asn, other, diff).then_some(asn),
            DerivedRow::Placed(asn, block, place) => self.place(asn, block, place, diff).then_some(asn),
        };
        changes.filter_map(apply).collect()
    }
}
