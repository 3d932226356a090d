//! The planner's short traces: those that watch the exits, and those that settle a doubt.

use std::net::IpAddr;

use bdrflow_schemas::task::{TraceTask, Work};
use bdrflow_schemas::{Stop, Time, Trace};

use super::paths::Seen;
use super::reason::Reason;
use super::scope::Exit;
use super::watch::Place;
use super::{Planner, Purpose};

/// What a watching trace costs when all is well: the hop before the exit, and the exit's two. Any more is charged when
/// it has ended.
pub(super) const WATCH_PACKETS: u32 = 3;

impl Planner {
    pub(super) fn is_watching(&self) -> bool {
        self.config.reactive && self.config.repeat.is_some()
    }

    /// Its traces are short, so it needs two thirds of the urgent tasks to get its share of the packets beside the doubts.
    pub(super) fn has_watch_room(&self) -> bool {
        self.is_watching() && self.watches_out < self.window / 3 && self.has_urgent_room()
    }

    /// A trace that ends where the last one to `dst` left the network, or at one of `other_exits`. It does not end where
    /// that one only fell silent, or one lost reply would keep every later trace from the link.
    fn trace_to_exit(&self, dst: IpAddr, mut other_exits: Vec<IpAddr>) -> TraceTask {
        other_exits.extend(self.paths.get(dst).filter(|seen| seen.has_left).and_then(|seen| seen.marks.last()));
        other_exits.retain(|addr| addr.is_ipv4() == dst.is_ipv4());
        other_exits.dedup();
        TraceTask { stop_set: other_exits, ..TraceTask::new(dst, self.config.protocol) }
    }

    /// BGP says that a neighbour has come or gone on the way to `dst`. A full trace there can take ten seconds to say
    /// the same, so the rounds begin beside it.
    pub(super) fn suspect(&mut self, now: Time, dst: IpAddr) {
        let Some(seen) = self.paths.get(dst) else { return };
        for mark in seen.marks.iter().filter(|mark| !self.paths.has_ended(**mark)) {
            self.doubts.raise(now, *mark, dst, seen.started + now.since(seen.reported), None);
        }
    }

    pub(super) fn next_doubt(&mut self, now: Time) -> Option<(Work, Purpose)> {
        let (dst, stop_set) = self.doubts.next(now, &mut self.paths)?;
        Some((Work::Trace(self.trace_to_exit(dst, stop_set)), Purpose::Doubt))
    }

    pub(super) fn next_watch(&mut self, now: Time) -> Option<(Work, Purpose)> {
        let witness = self.doubts.take_witness_wish();
        loop {
            let place = self.watch.take(now, witness)?;
            let mark = if let Place::Mark(mark) = place { Some(mark) } else { None };
            let Some(mut task) = self.watching(place) else {
                mark.into_iter().for_each(|mark| self.delays.forget(mark));
                continue;
            };
            if !witness && task.stop_set.last().is_some_and(|last| self.delays.wants_look_past(*last)) {
                task.stop_set.clear();
            }
            self.watch.resume(now, place, mark.is_some_and(|mark| self.paths.has_ended(mark)));
            if !mark.is_some_and(|mark| self.doubts.is_open(mark)) {
                self.watch.begin(now, WATCH_PACKETS, self.hello.rate);
                return Some((Work::Trace(task), Purpose::Watch(mark)));
            }
            if witness {
                return None;
            }
        }
    }

    /// None for a place that no known destination lies behind any more.
    fn watching(&self, place: Place) -> Option<TraceTask> {
        let mark = match place {
            Place::Mark(mark) => mark,
            Place::DeadEnd(asn) => return Some(self.trace(self.paths.dead_end(asn, |dst| self.scope.origin(dst))?)),
        };
        // A job that keeps only the newest traces would lose what a destination's full trace shows. So the short ones
        // go to a destination that adds nothing beyond the exit, or to another address of the block. Where load is
        // balanced, the first that is tried may take another link.
        let (dst, seen) = self.paths.watched(mark)?;
        let last = seen.marks.last().copied().filter(|_| seen.has_left || seen.marks.contains(&mark)).unwrap_or(mark);
        if seen.is_spare {
            let (first_ttl, expect) = seen.approach.map_or((1, None), |(ttl, addr)| (ttl, Some(addr)));
            return Some(TraceTask { first_ttl, expect, ..self.trace_to_exit(dst, vec![last]) });
        }
        let mut later = std::iter::successors(self.scope.next_in_block(dst), |tried| self.scope.next_in_block(*tried));
        Some(match later.find(|next| self.paths.get(*next).is_none()) {
            Some(dst) => TraceTask { dst, ..self.trace_to_exit(dst, vec![last]) },
            None => self.trace(dst),
        })
    }

    /// Compares a trace with what was known of its destination, and with the mark that it was sent to watch.
    pub(super) fn follow_up(
        &mut self,
        now: Time,
        trace: &Trace,
        exit: &Exit,
        old: Option<&Seen>,
        watched: Option<IpAddr>,
    ) {
        let hops = exit.near_hops(trace);
        self.doubts.dispel(trace.time, hops);
        let is_missed =
            |mark: &IpAddr| hops.iter().all(|hop| hop.addr != *mark) && self.paths.is_open_to_doubt(*mark, now);
        let was_behind = old.is_some_and(|old| watched.is_some_and(|mark| old.former_marks.contains(&mark)));
        let left = old.filter(|old| old.is_left_by(trace, exit)).into_iter().flat_map(|old| &old.marks);
        let expected = left.copied().chain(watched.filter(|_| was_behind));
        for mark in expected.filter(is_missed) {
            self.doubts.raise(now, mark, trace.dst, trace.time, exit.outside);
        }
        // A silent hop at the border may be a lost reply, and hide the very address of the link.
        // Once several destinations leave by the same address, it is no accident.
        let is_rare = || exit.marks.last().is_some_and(|mark| self.paths.has_few_supporters(*mark));
        if exit.has_gap && old.is_none_or(|old| !old.has_gap) && is_rare() {
            self.reactive.push(Reason::FollowUp, trace.dst);
        }
        if self.is_watching() {
            exit.marks.iter().enumerate().for_each(|(depth, mark)| self.watch.visited(now, Place::Mark(*mark), depth));
            if let Some(at) = hops.iter().rposition(|hop| exit.marks.last() == Some(&hop.addr)) {
                self.delays.note(hops[..at].last(), &hops[at]);
            }
            let dead_end =
                self.scope.origin(trace.dst).filter(|_| exit.outside.is_none() && trace.stop == Stop::GapLimit);
            if let Some(asn) = dead_end {
                self.paths.note_dead_end(asn, trace.dst);
                self.watch.visited(now, Place::DeadEnd(asn), 0);
            }
        }
    }
}
