//! One pass over every block: many ASes at once, and one trace at a time to each.

use std::collections::VecDeque;
use std::net::IpAddr;

use bdrflow_schemas::Asn;
use rustc_hash::{FxHashMap, FxHashSet};

use super::paths::{Paths, Seen};
use super::scope::Block;

pub(super) struct Cycle {
    /// The blocks that remain, last first.
    blocks: FxHashMap<Asn, Vec<Block>>,
    /// The ASes with no trace under way.
    idle: VecDeque<Asn>,
    busy: FxHashSet<Asn>,
    pub total: u64,
    pub done: u64,
}

impl Cycle {
    /// `busy` holds the ASes that have a trace under way already.
    pub fn new(mut targets: Vec<(Asn, Vec<Block>)>, busy: FxHashSet<Asn>) -> Self {
        targets.iter_mut().for_each(|(_, blocks)| blocks.reverse());
        Cycle {
            total: targets.iter().map(|(_, blocks)| blocks.len() as u64).sum(),
            done: 0,
            idle: targets.iter().map(|(asn, _)| *asn).filter(|asn| !busy.contains(asn)).collect(),
            busy,
            blocks: targets.into_iter().collect(),
        }
    }

    /// The next address to trace. What is done is read from `paths`, so a restarted planner skips it too.
    pub fn next(&mut self, number: u32, paths: &Paths) -> Option<(Asn, IpAddr)> {
        while let Some(asn) = self.idle.pop_front() {
            let Some(blocks) = self.blocks.get_mut(&asn) else { continue };
            while let Some(block) = blocks.last() {
                if let Some(addr) = next_in(*block, number, paths) {
                    self.busy.insert(asn);
                    return Some((asn, addr));
                }
                blocks.pop();
                self.done += 1;
            }
            self.blocks.remove(&asn);
        }
        None
    }

    /// The trace to `asn` has ended.
    pub fn release(&mut self, asn: Asn) {
        if self.busy.remove(&asn) {
            self.idle.push_front(asn);
        }
    }

    pub fn is_over(&self) -> bool {
        self.blocks.is_empty()
    }
}

/// Addresses are tried until one is conclusive. A later one that an earlier cycle tried is traced too, until it
/// agrees: its old traces would keep a dead link on the map.
fn next_in(block: Block, number: u32, paths: &Paths) -> Option<IpAddr> {
    let mut conclusive: Option<&Seen> = None;
    for addr in block.addresses() {
        match (paths.get(addr), conclusive) {
            (Some(seen), _) if seen.cycle >= number => conclusive = conclusive.or(seen.conclusive.then_some(seen)),
            (Some(seen), Some(first)) if seen.changed || seen.marks != first.marks => return Some(addr),
            (_, None) => return Some(addr),
            (_, Some(_)) => {}
        }
    }
    None
}
