//! Traces that go ahead of the cycle, because something may have changed.
//!
//! A link stays on the map while any live trace crosses it, and the job keeps two traces a destination. So a path
//! that has changed is traced a second time at once. If it still avoids an address of its old exit, that address is
//! in doubt, and the other destinations behind it are traced until one crosses it or none is left.

use std::collections::{BTreeSet, VecDeque};
use std::net::IpAddr;
use std::ops::Bound;
use std::time::Duration;

use bdrflow_schemas::{Asn, Time, Trace};
use ipnet::IpNet;
use rustc_hash::{FxHashMap, FxHashSet};

use super::damper::Damper;
use super::paths::Paths;
use super::scope::Scope;
use crate::RouteChange;

/// How many of a neighbour's own prefixes are probed when its adjacency comes or goes.
const PREFIXES_PER_NEIGHBOUR: usize = 4;

/// An update can run ahead of forwarding, so a path that has not yet moved is looked at once more after this.
const SECOND_LOOK: Duration = Duration::from_secs(30);

/// Remote changes get one trace for this many packets that the VP may send.
const PACKETS_PER_REMOTE_TRACE: u64 = 100;

/// Why destinations are queued, the most telling first. Each reason has a queue, and the queues take turns, so a
/// large event does not hide a small one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Reason {
    /// An address of an exit may be gone.
    Doubt(IpAddr),
    /// A route began or ceased to pass between the VP's network and this AS.
    Neighbour(Asn),
    /// A prefix came, went or changed hands.
    Origin,
    /// Any other change of path. A full feed brings thousands a second, and few move a border, so this queue takes no
    /// turn: it is served slowly, when the others are empty.
    Remote,
    /// A further trace after one of the above.
    FollowUp,
}

struct Doubt {
    /// By the VP's clock. A trace that began before then proves nothing.
    since: Time,
    /// The last destination handed out.
    cursor: Bound<IpAddr>,
    /// A destination has been traced for it and did not cross it either.
    spreading: bool,
}

#[derive(Default)]
pub(super) struct Reactive {
    damper: Damper,
    turns: VecDeque<Reason>,
    queues: FxHashMap<Reason, VecDeque<IpAddr>>,
    queued: FxHashSet<(Reason, IpAddr)>,
    doubts: FxHashMap<IpAddr, Doubt>,
    /// Destinations whose last trace differed from the one before, with the marks that it lacked.
    unconfirmed: FxHashMap<IpAddr, Vec<IpAddr>>,
    to_confirm: VecDeque<IpAddr>,
    second_looks: BTreeSet<(Time, IpAddr)>,
    /// Destinations with an urgent trace under way, and why another was asked for meanwhile.
    running: FxHashMap<IpAddr, Vec<Reason>>,
    /// When the next destination may be traced for a remote change.
    remote_due: Time,
}

impl Reactive {
    pub fn route_changed(&mut self, now: Time, change: &RouteChange, scope: &Scope) {
        let [before, after] = [&change.before, &change.after].map(|path| neighbours(path, &scope.home));
        let mut moved: Vec<Asn> = before.symmetric_difference(&after).copied().collect();
        // A feed from inside the network starts its paths with the neighbour.
        if let (Some(old), Some(new)) = (change.before.first(), change.after.first())
            && old != new
        {
            moved.extend([*old, *new]);
        }
        let otherwise = if change.origins_changed { Reason::Origin } else { Reason::Remote };
        // The higher number is likelier to be the smaller network, whose queue is the shorter.
        self.damper.changed(now, change.prefix, moved.iter().max().map_or(otherwise, |asn| Reason::Neighbour(*asn)));
        let routing = scope.routing.read();
        for asn in moved {
            for prefix in routing.by_origin().get(&asn).into_iter().flatten().take(PREFIXES_PER_NEIGHBOUR) {
                self.damper.changed(now, *prefix, Reason::Neighbour(asn));
            }
        }
    }

    pub fn next(&mut self, now: Time, rate: u32, scope: &Scope, paths: &Paths) -> Option<(IpAddr, Reason)> {
        while let Some((prefix, reason)) = self.damper.poll(now) {
            for dst in affected(prefix, scope, paths) {
                self.push(reason, dst);
            }
        }
        while let Some(&(_, dst)) = self.second_looks.first().filter(|(time, _)| *time <= now) {
            self.second_looks.pop_first();
            self.push(Reason::FollowUp, dst);
        }
        loop {
            let (dst, reason) = match self.to_confirm.pop_front() {
                Some(dst) if !self.unconfirmed.contains_key(&dst) => continue,
                Some(dst) => (dst, Reason::FollowUp),
                None => self.take_turn(paths).or_else(|| self.take_remote(now, rate))?,
            };
            match self.running.get_mut(&dst) {
                // The trace under way may have passed the place before the change.
                Some(again) if again.contains(&reason) => {}
                Some(again) => again.push(reason),
                None => {
                    self.running.insert(dst, Vec::new());
                    return Some((dst, reason));
                }
            }
        }
    }

    fn take_turn(&mut self, paths: &Paths) -> Option<(IpAddr, Reason)> {
        while let Some(reason) = self.turns.pop_front() {
            if let Reason::Doubt(mark) = reason {
                let Some(doubt) = self.doubts.get_mut(&mark) else { continue };
                let Some(&dst) =
                    paths.supporters(mark).and_then(|dsts| dsts.range((doubt.cursor, Bound::Unbounded)).next())
                else {
                    self.doubts.remove(&mark);
                    continue;
                };
                doubt.cursor = Bound::Excluded(dst);
                // Most doubts end with their first trace, so the rest wait for it.
                if doubt.spreading {
                    self.turns.push_back(reason);
                }
                return Some((dst, reason));
            }
            let Some(dst) = self.queues.get_mut(&reason).and_then(VecDeque::pop_front) else {
                self.queues.remove(&reason);
                continue;
            };
            self.queued.remove(&(reason, dst));
            self.turns.push_back(reason);
            return Some((dst, reason));
        }
        None
    }

    fn take_remote(&mut self, now: Time, rate: u32) -> Option<(IpAddr, Reason)> {
        let dst = self.queues.get_mut(&Reason::Remote).filter(|_| now >= self.remote_due)?.pop_front()?;
        self.queued.remove(&(Reason::Remote, dst));
        self.remote_due = now + Duration::from_secs(PACKETS_PER_REMOTE_TRACE) / rate.max(1);
        Some((dst, Reason::Remote))
    }

    pub fn push(&mut self, reason: Reason, dst: IpAddr) {
        if let Reason::Doubt(_) = reason {
            self.spread(reason);
            return self.push(Reason::FollowUp, dst);
        }
        if self.queued.insert((reason, dst)) {
            let queue = self.queues.entry(reason).or_insert_with(|| {
                if reason != Reason::Remote {
                    self.turns.push_front(reason);
                }
                VecDeque::new()
            });
            queue.push_back(dst);
        }
    }

    /// An urgent trace to `dst` has ended, well or not.
    pub fn release(&mut self, now: Time, dst: IpAddr, reason: Reason) {
        self.spread(reason);
        if matches!(reason, Reason::Neighbour(_) | Reason::Origin) && !self.unconfirmed.contains_key(&dst) {
            self.second_looks.insert((now + SECOND_LOOK, dst));
        }
        for again in self.running.remove(&dst).unwrap_or_default() {
            self.push(again, dst);
        }
    }

    fn spread(&mut self, reason: Reason) {
        if let Reason::Doubt(mark) = reason
            && self.doubts.get_mut(&mark).is_some_and(|doubt| !std::mem::replace(&mut doubt.spreading, true))
        {
            self.turns.push_front(reason);
        }
    }

    /// Compares a trace, whose exit has `marks`, with the last one to its destination.
    pub fn observe(&mut self, trace: &Trace, marks: &[IpAddr], old_marks: Option<&[IpAddr]>) {
        let crossed = |mark: &IpAddr| trace.hops.iter().any(|hop| hop.addr == *mark);
        for hop in &trace.hops {
            if self.doubts.get(&hop.addr).is_some_and(|doubt| doubt.since < trace.time) {
                self.doubts.remove(&hop.addr);
            }
        }
        let lost: Vec<IpAddr> = old_marks.into_iter().flatten().copied().filter(|mark| !crossed(mark)).collect();
        match self.unconfirmed.remove(&trace.dst) {
            // A second change in a row is not confirmed in turn: a path that never settles would be traced for ever.
            Some(lost_before) => {
                for mark in lost_before.into_iter().filter(|mark| !crossed(mark)) {
                    self.doubts.entry(mark).or_insert_with(|| {
                        self.turns.push_front(Reason::Doubt(mark));
                        Doubt { since: trace.time, cursor: Bound::Unbounded, spreading: false }
                    });
                }
            }
            None if old_marks.is_some_and(|old| old != marks) => {
                self.unconfirmed.insert(trace.dst, lost);
                self.to_confirm.push_back(trace.dst);
            }
            None => {}
        }
    }

    pub fn poll_timeout(&self) -> Option<Time> {
        let remote = self.queues.get(&Reason::Remote).and_then(VecDeque::front).map(|_| self.remote_due);
        [self.second_looks.first().map(|(time, _)| *time), self.damper.poll_timeout(), remote]
            .into_iter()
            .flatten()
            .min()
    }

    pub fn begin_cycle(&mut self, now: Time) {
        self.damper.forget_quiet(now);
    }
}

/// The ASes next to the VP's network in a path.
fn neighbours(path: &[Asn], home: &[Asn]) -> BTreeSet<Asn> {
    let outer = |pair: &[Asn]| match (home.contains(&pair[0]), home.contains(&pair[1])) {
        (true, false) => Some(pair[1]),
        (false, true) => Some(pair[0]),
        _ => None,
    };
    path.windows(2).filter_map(outer).collect()
}

/// The first address of each block of `prefix`, and every destination traced there, even if it is now withdrawn.
fn affected(prefix: IpNet, scope: &Scope, paths: &Paths) -> Vec<IpAddr> {
    let traced = paths.within(prefix).filter(|dst| scope.prefix(*dst).is_none_or(|best| best.contains(&prefix)));
    scope.blocks(prefix).into_iter().map(|block| block.first()).chain(traced).collect()
}
