//! The networks that host each VP.

use bdrflow_routes::Authority;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::Replica;
use crate::model::{Addr, AsList, Counts, Network, Path, Vp, record};

/// How a VP's network came to be known.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum NetworkSource {
    Given,
    SourceAddress,
    FirstHops,
    Unknown,
}

record! {
    /// A VP's line in a table.
    pub struct Given {
        pub authority: Authority,
        /// Its first AS, then the siblings.
        pub asns: AsList,
    }

    #[derive(Copy)]
    pub struct Hosting {
        /// The first public router of the traces that it holds for; none for the VP's main network.
        pub entry: Option<Addr>,
        pub network: Network,
        pub source: NetworkSource,
    }
}

/// One VP's networks, in the order of their entries, so with the main one first.
#[derive(Default, Serialize, Deserialize)]
pub struct Hosts(Vec<Hosting>);

impl Hosts {
    /// The network that a trace was sent from.
    pub fn of(&self, path: &Path) -> Option<Network> {
        let (main, others) = self.0.split_first()?;
        if others.is_empty() {
            return Some(main.network);
        }
        let entry = path.entry().map(|hop| hop.addr);
        let place = others.binary_search_by_key(&entry, |other| other.entry);
        Some(place.map_or(main.network, |place| others[place].network))
    }

    /// Each network once, the main one first.
    pub fn distinct(mut self) -> Vec<Hosting> {
        if let Some((_, others)) = self.0.split_first_mut() {
            others.sort_by_key(|other| (other.network.asn(), other.source));
        }
        self.0.dedup_by_key(|hosting| hosting.network);
        self.0
    }
}

impl FromIterator<Hosting> for Hosts {
    fn from_iter<I: IntoIterator<Item = Hosting>>(sorted: I) -> Self {
        Hosts(sorted.into_iter().collect())
    }
}

#[derive(Default)]
pub struct Networks(FxHashMap<Vp, Counts<Hosting>>);

impl Networks {
    pub fn hosts(&self, vp: Vp) -> Hosts {
        self.0.get(&vp).into_iter().flat_map(Counts::iter).copied().collect()
    }

    pub fn vps(&self) -> impl Iterator<Item = Vp> + '_ {
        self.0.keys().copied()
    }
}

impl Replica for Networks {
    type Row = (Vp, Hosting);
    type Key = Vp;

    fn apply(&mut self, changes: impl Iterator<Item = (Self::Row, isize)>) -> Vec<Vp> {
        let apply = |((vp, hosting), diff)| Counts::add_under(&mut self.0, vp, hosting, diff).then_some(vp);
        changes.filter_map(apply).collect()
    }
}
