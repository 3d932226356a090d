//! The interfaces and adjacencies found so far.

use std::net::IpAddr;

use bdrflow_schemas::{Reply, Time, Trace};
use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

/// An address that sent a time-exceeded message.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Interface {
    pub addr: IpAddr,
    /// Its distance, if a direct path met it.
    pub ttl: Option<u8>,
    /// The source of the last answer to an alias probe.
    pub answers_from: Option<IpAddr>,
    pub alias_probes: u32,
    /// When its next alias probe is due.
    pub alias_due: Option<Time>,
    pub source_route_tests: u32,
    pub source_routes: bool,
}

/// What one path added.
#[derive(Default)]
pub(super) struct Discovery {
    /// Indices of interfaces.
    pub interfaces: Vec<usize>,
    pub adjacencies: usize,
    /// The TTL and address of the furthest router that was known before.
    pub furthest_known: Option<(u8, IpAddr)>,
}

pub(super) struct Map {
    pub interfaces: Vec<Interface>,
    pub adjacencies: FxHashSet<[IpAddr; 2]>,
    indices: FxHashMap<IpAddr, usize>,
}

impl Map {
    pub fn new(interfaces: Vec<Interface>, adjacencies: Vec<[IpAddr; 2]>) -> Map {
        let indices = interfaces.iter().enumerate().map(|(index, interface)| (interface.addr, index)).collect();
        Map { interfaces, adjacencies: adjacencies.into_iter().collect(), indices }
    }

    pub fn add(&mut self, trace: &Trace) -> Discovery {
        let mut discovery = Discovery::default();
        let routers: Vec<_> = trace.hops.iter().filter(|hop| hop.reply == Reply::TimeExceeded).collect();
        for hop in &routers {
            let index = *self.indices.entry(hop.addr).or_insert(self.interfaces.len());
            if index == self.interfaces.len() {
                self.interfaces.push(Interface::new(hop.addr));
                discovery.interfaces.push(index);
            } else if !discovery.interfaces.contains(&index) {
                discovery.furthest_known = Some((hop.ttl, hop.addr));
            }
            if trace.via.is_none() {
                self.interfaces[index].ttl = Some(hop.ttl);
            }
        }
        for pair in routers.windows(2).filter(|pair| pair[0].ttl.checked_add(1) == Some(pair[1].ttl)) {
            discovery.adjacencies += usize::from(self.adjacencies.insert([pair[0].addr, pair[1].addr]));
        }
        discovery
    }
}

impl Interface {
    fn new(addr: IpAddr) -> Interface {
        let (ttl, answers_from, alias_due) = (None, None, None);
        Interface { addr, ttl, answers_from, alias_probes: 0, alias_due, source_route_tests: 0, source_routes: false }
    }

    pub fn is_known_as(&self, addr: IpAddr) -> bool {
        self.addr == addr || self.answers_from == Some(addr)
    }
}
