//! What the latest trace to each destination showed.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use bdrflow_schemas::{Asn, Stop, Time, Trace};
use ipnet::IpNet;
use rustc_hash::FxHashMap;

use super::scope::Exit;

/// Keeps a task small. An exit that is left out is only traced further than it need be.
const MAX_STOP_SET: usize = 64;

pub(super) struct Seen {
    pub cycle: u32,
    pub conclusive: bool,
    /// When it was reported, by the planner's clock.
    pub reported: Time,
    /// When it began, by the VP's.
    pub started: Time,
    pub marks: Vec<IpAddr>,
    /// The trace before it had other marks.
    pub changed: bool,
}

/// The first outside address on the way to an AS.
struct Explored {
    addr: IpAddr,
    /// The destination whose trace went on beyond it. Traces there are never cut short, or that evidence would go.
    by: IpAddr,
    /// False while one trace has passed it and may have lost the hops that follow.
    settled: bool,
}

#[derive(Default)]
pub(super) struct Paths {
    seen: BTreeMap<IpAddr, Seen>,
    /// The destinations whose latest trace has each mark.
    supporters: FxHashMap<IpAddr, BTreeSet<IpAddr>>,
    explored: FxHashMap<Asn, Vec<Explored>>,
}

impl Paths {
    pub fn get(&self, dst: IpAddr) -> Option<&Seen> {
        self.seen.get(&dst)
    }

    pub fn within(&self, prefix: IpNet) -> impl Iterator<Item = IpAddr> {
        self.seen.range(prefix.network()..=prefix.broadcast()).map(|(dst, _)| *dst)
    }

    pub fn supporters(&self, mark: IpAddr) -> Option<&BTreeSet<IpAddr>> {
        self.supporters.get(&mark)
    }

    /// Returns what was known before.
    pub fn insert(&mut self, dst: IpAddr, seen: Seen) -> Option<Seen> {
        let old = self.remove(dst);
        for mark in &seen.marks {
            self.supporters.entry(*mark).or_default().insert(dst);
        }
        self.seen.insert(dst, seen);
        old
    }

    pub fn remove(&mut self, dst: IpAddr) -> Option<Seen> {
        let old = self.seen.remove(&dst)?;
        for mark in &old.marks {
            if self.supporters.get_mut(mark).is_some_and(|dsts| dsts.remove(&dst) && dsts.is_empty()) {
                self.supporters.remove(mark);
            }
        }
        Some(old)
    }

    /// Empties the stop sets, and forgets destinations not reported on since `horizon`.
    pub fn begin_cycle(&mut self, horizon: Time) {
        self.explored.clear();
        let stale: Vec<IpAddr> =
            self.seen.iter().filter(|(_, seen)| seen.reported < horizon).map(|(dst, _)| *dst).collect();
        for dst in stale {
            self.remove(dst);
        }
    }

    pub fn stop_set(&self, target: Asn, dst: IpAddr) -> Vec<IpAddr> {
        let exits = self.explored.get(&target).into_iter().flatten();
        let usable = exits.filter(|exit| exit.settled && exit.by != dst && exit.addr.is_ipv4() == dst.is_ipv4());
        usable.map(|exit| exit.addr).take(MAX_STOP_SET).collect()
    }

    /// Adds a trace's exit to the stop set of its target, once it has been explored for two hops or twice.
    pub fn explore(&mut self, target: Asn, trace: &Trace, exit: &Exit) {
        let exits = self.explored.entry(target).or_default();
        exits.retain(|known| known.by != trace.dst || Some(known.addr) == exit.outside);
        let Some(addr) = exit.outside.filter(|_| trace.stop != Stop::StopSet) else { return };
        match exits.iter_mut().find(|known| known.addr == addr) {
            Some(known) if known.settled => {}
            Some(known) => *known = Explored { addr, by: trace.dst, settled: true },
            None => {
                let beyond = &trace.hops[exit.inner - 1..];
                let unbroken = beyond.windows(2).take(2).all(|pair| pair[1].ttl.wrapping_sub(pair[0].ttl) == 1);
                let settled = unbroken && (beyond.len() > 2 || trace.stop == Stop::Completed);
                exits.push(Explored { addr, by: trace.dst, settled });
            }
        }
    }
}
