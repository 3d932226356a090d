//! Traces that go ahead of the cycle, because BGP says that something may have changed.

use std::collections::{BTreeSet, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use bdrflow_schemas::{Asn, Time};
use ipnet::IpNet;
use rustc_hash::{FxHashMap, FxHashSet};

use super::damper::Damper;
use super::paths::{Paths, Seen};
use super::reason::Reason;
use super::scope::Scope;
use crate::RouteChange;

/// How many of a neighbour's own prefixes are probed when its adjacency comes or goes.
const PREFIXES_PER_NEIGHBOUR: usize = 4;

/// An update can run ahead of forwarding, so a path that has not yet moved is looked at once more after this.
const SECOND_LOOK: Duration = Duration::from_secs(30);

/// A neighbour whose router is silent has no link until the job has ruled out the old path, and the doubts about that end
/// as soon as another destination takes it. So its destinations are traced this often, as fast as silence allows.
const LOOKS_AT_A_DEAD_END: u32 = 14;
const DEAD_END_PAUSE: Duration = Duration::from_secs(15);

/// Remote changes get one trace for this many packets that the VP may send.
const PACKETS_PER_REMOTE_TRACE: u64 = 100;

#[derive(Default)]
pub(super) struct Reactive {
    damper: Damper,
    turns: VecDeque<Reason>,
    queues: FxHashMap<Reason, VecDeque<IpAddr>>,
    queued: FxHashSet<(Reason, IpAddr)>,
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
            let (dst, reason) = self.take_turn().or_else(|| self.take_remote(now, rate))?;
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

    fn take_turn(&mut self) -> Option<(IpAddr, Reason)> {
        while let Some(reason) = self.turns.pop_front() {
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
    pub fn release(&mut self, now: Time, dst: IpAddr, reason: Reason, seen: Option<&Seen>) {
        let has_moved = seen.is_some_and(|seen| seen.changed);
        if matches!(reason, Reason::Neighbour(_)) && has_moved && seen.is_some_and(|seen| seen.is_stuck) {
            self.second_looks.extend((1..=LOOKS_AT_A_DEAD_END).map(|nth| (now + DEAD_END_PAUSE * nth, dst)));
        }
        if matches!(reason, Reason::Neighbour(_) | Reason::Origin) && !has_moved {
            self.second_looks.insert((now + SECOND_LOOK, dst));
        }
        for again in self.running.remove(&dst).unwrap_or_default() {
            self.push(again, dst);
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
