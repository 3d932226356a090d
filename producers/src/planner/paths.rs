//! What the latest trace to each destination showed.

use std::collections::{BTreeMap, BTreeSet};
use std::hash::BuildHasher;
use std::net::IpAddr;
use std::time::Duration;

use bdrflow_schemas::{Asn, Hop, Stop, Time, Trace};
use ipnet::IpNet;
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::scope::{Exit, MOST_MARKS};

/// Keeps a task small. An exit that is left out is only traced further than it need be.
const MAX_STOP_SET: usize = 64;

/// How many of the marks that a destination no longer has are remembered. The job may still count its older traces.
const FORMER_MARKS: usize = MOST_MARKS;
/// How long a mark that has ended is looked for, in case it comes back.
const MOURNING: Duration = Duration::from_secs(24 * 3600);
/// How long one crossing outweighs any miss.
const VOUCHED_FOR: Duration = Duration::from_secs(20);
/// How many of a mark's destinations are looked through for one that suits.
const CANDIDATES: usize = 64;
/// As many as the addresses that are tried in one block.
const FEW_SUPPORTERS: usize = 5;

#[derive(Clone, Default)]
pub(super) struct Seen {
    pub cycle: u32,
    pub conclusive: bool,
    /// When it was reported, by the planner's clock.
    pub reported: Time,
    /// When it began, by the VP's.
    pub started: Time,
    pub marks: Vec<IpAddr>,
    /// Of each mark.
    pub ttls: Vec<u8>,
    /// The trace before it had other marks.
    pub changed: bool,
    /// The marks of earlier traces, newest first.
    pub former_marks: Vec<IpAddr>,
    pub passed: Passed,
    pub approach: Option<(u8, IpAddr)>,
    pub has_gap: bool,
    /// Its last mark is in another network.
    pub has_left: bool,
    /// No router of another network answered, and none said that there is no route.
    pub is_stuck: bool,
    /// The cycle relies on it for nothing beyond the exit.
    pub is_spare: bool,
}

/// Hashes of the last addresses before a destination's marks. A neighbour may use home addresses, so its link can lie there.
#[derive(Clone, Copy, Default)]
pub(super) struct Passed([u32; 8]);

impl Passed {
    fn hash(addr: IpAddr) -> u32 {
        FxBuildHasher.hash_one(addr) as u32 | 1
    }

    pub fn and(mut self, hops: &[Hop]) -> Passed {
        for hash in hops.iter().map(|hop| Passed::hash(hop.addr)) {
            let last = self.0.iter().position(|known| *known == hash).unwrap_or(self.0.len() - 1);
            self.0[..=last].rotate_right(1);
            self.0[0] = hash;
        }
        self
    }
}

impl Seen {
    /// Whether a later trace had another address in a mark's place or a mark in another place, ended before one, or was still at home after the
    /// place where this one had left. If not, the two differ only in the replies that they lost, and in where they were
    /// stopped.
    pub fn is_left_by(&self, later: &Trace, exit: &Exit) -> bool {
        let has_other =
            |(mark, ttl): (&IpAddr, &u8)| later.hops.iter().any(|hop| (hop.ttl == *ttl) != (hop.addr == *mark));
        let has_ended = later.stop != Stop::StopSet && later.hops.last().map(|hop| hop.ttl) < self.ttls.last().copied();
        let has_none = later.hops.iter().all(|hop| !self.marks.contains(&hop.addr));
        let leaves_later = self.has_left && exit.ttls.first() > self.ttls.last();
        has_ended || has_none || leaves_later || self.marks.iter().zip(&self.ttls).any(has_other)
    }

    /// A lost reply must not put the hop after it in a mark's place. That one would be watched, and never met again.
    pub fn fill(&self, later: &Trace, exit: &mut Exit) {
        let goes_further = !self.has_left && later.hops.iter().any(|hop| self.marks.last() == Some(&hop.addr));
        if exit.has_gap && !goes_further && self.ttls.last() <= exit.ttls.last() && !self.is_left_by(later, exit) {
            exit.marks.clone_from(&self.marks);
            exit.ttls.clone_from(&self.ttls);
            (exit.approach, exit.has_gap) = (self.approach, self.has_gap);
        }
    }
}

#[derive(Default)]
struct Mark {
    /// The destinations that have it among their marks or their former ones.
    supporters: BTreeSet<IpAddr>,
    /// When a doubt about it ran its course with no trace crossing it.
    ended: Option<Time>,
    /// When a trace that met it was last reported.
    crossed: Time,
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
    marks: FxHashMap<IpAddr, Mark>,
    /// For each AS, the last destination there whose trace ended in silence inside the VP's network.
    dead_ends: FxHashMap<Asn, IpAddr>,
    explored: FxHashMap<Asn, Vec<Explored>>,
}

impl Paths {
    pub fn get(&self, dst: IpAddr) -> Option<&Seen> {
        self.seen.get(&dst)
    }

    pub fn within(&self, prefix: IpNet) -> impl Iterator<Item = IpAddr> {
        self.seen.range(prefix.network()..=prefix.broadcast()).map(|(dst, _)| *dst)
    }

    fn supporters(&self, mark: IpAddr) -> impl DoubleEndedIterator<Item = IpAddr> {
        self.marks.get(&mark).into_iter().flat_map(|known| &known.supporters).copied()
    }

    pub fn has_few_supporters(&self, mark: IpAddr) -> bool {
        self.supporters(mark).nth(FEW_SUPPORTERS).is_none()
    }

    /// Up to `size` of a mark's destinations, spread evenly over them all.
    /// With `is_thorough` it looks through every destination, for those that only pass the mark.
    pub fn sample(&self, mark: IpAddr, size: usize, is_thorough: bool) -> Vec<IpAddr> {
        let mut all: BTreeSet<IpAddr> = self.supporters(mark).collect();
        if is_thorough && all.len() < size {
            let hash = Passed::hash(mark);
            all.extend(self.seen.iter().filter(|(_, seen)| seen.passed.0.contains(&hash)).map(|(dst, _)| *dst));
        }
        let all = Vec::from_iter(all);
        let size = size.min(all.len());
        (0..size).map(|nth| all[nth * all.len() / size]).collect()
    }

    /// A destination behind `mark` that is unlikely to have moved along with `dst`.
    pub fn far_from(&self, dst: IpAddr, mark: IpAddr) -> Option<IpAddr> {
        let has_mark = |other: &IpAddr| self.get(*other).is_some_and(|seen| seen.marks.contains(&mark));
        let lowest = self.supporters(mark).take(CANDIDATES).find(has_mark).filter(|lowest| *lowest < dst);
        let highest = || self.supporters(mark).rev().take(CANDIDATES).find(has_mark);
        lowest.or_else(highest).or_else(|| self.supporters(mark).next())
    }

    /// The destination by which to watch a mark: one that still has it, and of those a spare one.
    pub fn watched(&self, mark: IpAddr) -> Option<(IpAddr, &Seen)> {
        let candidates = self.supporters(mark).take(CANDIDATES).filter_map(|dst| Some((dst, self.get(dst)?)));
        candidates.max_by_key(|(_, seen)| (seen.marks.contains(&mark), seen.is_spare))
    }

    pub fn end(&mut self, mark: IpAddr, now: Time) {
        self.marks.entry(mark).and_modify(|known| known.ended = Some(now));
    }

    /// Whether a miss is worth following up. Balanced load and lost replies make traces miss a busy mark all the time,
    /// and the traces that settle one doubt would raise the next.
    pub fn is_open_to_doubt(&self, mark: IpAddr, now: Time) -> bool {
        self.marks.get(&mark).is_some_and(|known| known.ended.is_none() && now.since(known.crossed) >= VOUCHED_FOR)
    }

    pub fn has_ended(&self, mark: IpAddr) -> bool {
        self.marks.get(&mark).is_none_or(|known| known.ended.is_some())
    }

    /// None once traces to the AS get further, or if the last hop that they show is on the way to no other AS. It is
    /// then that network's own router, and watched as a mark.
    pub fn dead_end(&self, asn: Asn, origin: impl Fn(IpAddr) -> Option<Asn>) -> Option<IpAddr> {
        let dst = *self.dead_ends.get(&asn)?;
        let last = *self.get(dst).filter(|seen| !seen.conclusive)?.marks.last()?;
        let outermost = self.supporters(last).next().into_iter().chain(self.supporters(last).next_back());
        outermost.map(origin).any(|other| other != Some(asn)).then_some(dst)
    }

    pub fn note_dead_end(&mut self, asn: Asn, dst: IpAddr) {
        self.dead_ends.insert(asn, dst);
    }

    /// Returns what was known before. The old marks become former ones if the path `has_moved`.
    pub fn insert(&mut self, dst: IpAddr, mut seen: Seen, has_moved: bool) -> Option<Seen> {
        let old = self.seen.remove(&dst);
        let earlier = || old.iter().flat_map(|old| old.marks.iter().chain(&old.former_marks)).copied();
        // A trace that has lost its one reply from outside must not take its destination out of that mark's sample.
        let keeps_marks = has_moved || old.as_ref().is_some_and(|old| old.has_left) && !seen.has_left;
        let real = old.iter().flat_map(|old| old.marks.iter().filter(|_| keeps_marks).chain(&old.former_marks));
        seen.former_marks = real.copied().filter(|mark| !seen.marks.contains(mark)).take(FORMER_MARKS).collect();
        for mark in earlier().filter(|mark| !seen.marks.contains(mark) && !seen.former_marks.contains(mark)) {
            self.release(mark, dst);
        }
        for mark in &seen.marks {
            self.marks.entry(*mark).or_default().supporters.insert(dst);
        }

        self.seen.insert(dst, seen);
        old
    }

    /// A trace has met these addresses, so they have not ended.
    pub fn revive(&mut self, now: Time, hops: &[Hop]) {
        for hop in hops {
            self.marks.entry(hop.addr).and_modify(|known| (known.ended, known.crossed) = (None, now));
        }
    }

    fn release(&mut self, mark: IpAddr, dst: IpAddr) {
        if self.marks.get_mut(&mark).is_some_and(|known| known.supporters.remove(&dst) && known.supporters.is_empty()) {
            self.marks.remove(&mark);
        }
    }

    /// Empties the stop sets, and forgets marks that ended long ago and destinations not reported on for `lifetime`.
    pub fn begin_cycle(&mut self, now: Time, lifetime: Duration) {
        self.explored.clear();
        self.marks.retain(|_, known| known.ended.is_none_or(|ended| now.since(ended) < MOURNING));
        let stale: Vec<_> = self.seen.extract_if(.., |_, seen| seen.reported < now - lifetime).collect();
        for (dst, seen) in stale {
            seen.marks.into_iter().chain(seen.former_marks).for_each(|mark| self.release(mark, dst));
        }
        self.dead_ends.retain(|_, dst| self.seen.contains_key(dst));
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

#[cfg(test)]
mod tests {
    use bdrflow_schemas::{Protocol, Reply};

    use super::*;

    fn addr(host: u8) -> IpAddr {
        [192, 0, 2, host].into()
    }

    /// From each TTL and host.
    fn seen(marks: &[(u8, u8)], has_left: bool) -> Seen {
        let (ttls, marks) = marks.iter().map(|(ttl, host)| (*ttl, addr(*host))).unzip();
        Seen { marks, ttls, has_left, ..Seen::default() }
    }

    /// A trace that left the network across a silent hop, and whose hops are all marks.
    fn later(hops: &[(u8, u8)]) -> (Trace, Exit) {
        let Seen { marks, ttls, .. } = seen(hops, true);
        let hops = hops.iter().map(|(ttl, host)| Hop::new(*ttl, addr(*host), Reply::TimeExceeded)).collect();
        let (vp, time, protocol, stop) = ("vp".into(), Time(0), Protocol::Icmp, Stop::StopSet);
        let (inner, outside) = (marks.len(), marks.last().copied());
        let exit =
            Exit { inner, outside, marks, ttls, before_marks: 0, approach: None, has_gap: true, conclusive: true };
        (Trace { vp, src: None, dst: addr(99), time, protocol, stop, via: None, hops }, exit)
    }

    #[test]
    fn a_mark_at_another_distance_is_no_lost_reply() {
        let is_left = |(trace, exit)| seen(&[(3, 1), (5, 2)], true).is_left_by(&trace, &exit);
        assert!(is_left(later(&[(2, 7), (4, 2)])) && !is_left(later(&[(2, 7), (5, 2)])));
    }

    #[test]
    fn a_trace_that_gets_past_a_dead_end_has_marks_of_its_own() {
        let (trace, mut exit) = later(&[(3, 1), (5, 2)]);
        seen(&[(3, 1)], false).fill(&trace, &mut exit);
        assert_eq!(exit.marks, [addr(1), addr(2)]);
    }

    #[test]
    fn a_destination_stays_in_the_sample_of_a_mark_whose_reply_it_has_lost() {
        let mut paths = Paths::default();
        paths.insert(addr(99), seen(&[(3, 1), (4, 2)], true), false);
        paths.insert(addr(99), seen(&[(3, 1)], false), false);
        assert_eq!(paths.sample(addr(2), 8, false), [addr(99)]);
    }
}
