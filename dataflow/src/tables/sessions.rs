//! The networks with which hosting networks have BGP sessions.

use bdrflow_routes::Family;
use bdrflow_schemas::Asn;
use rustc_hash::FxHashMap;

use crate::model::{Counts, Network, record};

/// Of a network's providers and customers, this many show whether its list is whole.
const SAMPLE: usize = 32;
/// With fewer, a list of only those would pass for whole.
const FEWEST: usize = 5;

record! {
    #[derive(Copy)]
    pub struct Session {
        pub peer: Asn,
        /// None stands for every hosting network.
        pub local: Option<Asn>,
        pub is_ipv6: bool,
    }
}

#[derive(Default)]
pub struct Sessions(FxHashMap<Asn, Counts<Session>>);

impl Sessions {
    /// Tells whether it came or went.
    pub fn add(&mut self, session: Session, diff: isize) -> bool {
        Counts::add_under(&mut self.0, session.peer, session, diff)
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn has(&self, network: Network, peer: Asn, family: Family) -> bool {
        let is_it =
            |of: &Session| of.is_ipv6 == (family == Family::Ipv6) && of.local.is_none_or(|asn| network.contains(asn));
        self.0.get(&peer).is_some_and(|sessions| sessions.iter().any(is_it))
    }

    /// Whether a list has three in four of those that the network must have sessions with. Both that list and the
    /// relationships are always a little out of date.
    pub fn is_whole(&self, network: Network, family: Family, expected: impl Iterator<Item = Asn>) -> bool {
        let (mut sampled, mut listed) = (0, 0);
        for peer in expected.take(SAMPLE) {
            sampled += 1;
            listed += usize::from(self.has(network, peer, family));
        }
        sampled >= FEWEST && 4 * listed >= 3 * sampled
    }
}
