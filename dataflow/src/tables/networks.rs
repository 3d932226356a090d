//! The network that hosts each VP.

use rustc_hash::FxHashMap;

use super::Replica;
use crate::model::{Counts, Network, Vp};
use crate::rules::network::NetworkSource;

#[derive(Default)]
pub struct Networks(FxHashMap<Vp, Counts<(Network, NetworkSource)>>);

impl Networks {
    pub fn of(&self, vp: Vp) -> Option<(Network, NetworkSource)> {
        self.0.get(&vp)?.iter().next().copied()
    }

    pub fn vps(&self) -> impl Iterator<Item = Vp> + '_ {
        self.0.keys().copied()
    }
}

impl Replica for Networks {
    type Row = (Vp, (Network, NetworkSource));
    type Key = Vp;

    fn apply(&mut self, changes: impl Iterator<Item = (Self::Row, isize)>) -> Vec<Vp> {
        let apply = |((vp, network), diff)| Counts::add_under(&mut self.0, vp, network, diff).then_some(vp);
        changes.filter_map(apply).collect()
    }
}
