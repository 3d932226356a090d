//! What one trace says of something that an earlier trace to the same destination showed.

use super::Shown;
use crate::model::{Addr, Answer, MOST_DETOUR, Path, PathHop};

/// Routers lose replies one at a time. When this many in a row fall silent together, the probes are not getting there.
const ROUTERS_IN_A_BLACK_HOLE: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Subject {
    /// That an address gives this kind of answer.
    Hop(Addr, Answer),
    /// That the second address comes directly after the first.
    Step(Addr, Addr),
    /// That it comes this many TTLs after the first, across silent hops.
    Gap(Addr, Addr, u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outcome {
    Seen,
    /// The trace did not get that far, or lost the one reply on its way past.
    Untested,
    Missed(Miss),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Miss {
    /// Nothing answered in its place, which is weaker than another answer.
    pub is_silence: bool,
    /// The trace died at this TTL, as it would if the VP itself were cut off.
    pub died_at: Option<u8>,
}

const ELSEWHERE: Outcome = Outcome::Missed(Miss { is_silence: false, died_at: None });
const SILENCE: Outcome = Outcome::Missed(Miss { is_silence: true, died_at: None });

/// The hops of a path, and the steps between them.
pub fn subjects(hops: impl Iterator<Item = PathHop>) -> impl Iterator<Item = Subject> {
    let mut last: Option<PathHop> = None;
    hops.flat_map(move |hop| {
        let step = last.replace(hop).filter(|last| last.leads_to(&hop)).map(|last| Subject::Step(last.addr, hop.addr));
        step.into_iter().chain([Subject::Hop(hop.addr, hop.answer)])
    })
}

/// A path's replies in a form that is quick to search.
pub struct Unpacked<'a> {
    pub path: &'a Path,
    shown: &'a Shown,
    /// The hops, and then the other addresses that answered.
    replies: Vec<PathHop>,
    hops: usize,
}

impl Unpacked<'_> {
    pub fn new(shown: &Shown) -> Unpacked<'_> {
        let (path, mut replies) = (&shown.path, Vec::with_capacity(24));
        replies.extend(path.replies());
        Unpacked { path, shown, replies, hops: path.hops().count() }
    }

    pub fn hops(&self) -> &[PathHop] {
        &self.replies[..self.hops]
    }

    pub fn subjects(&self) -> impl Iterator<Item = Subject> {
        let others = self.replies[self.hops..].iter().flat_map(|other| {
            let pairs = self.replies.iter().flat_map(move |reply| [(reply, other), (other, reply)]);
            let steps =
                pairs.filter(|(from, to)| from.leads_to(to)).map(|(from, to)| Subject::Step(from.addr, to.addr));
            steps.chain([Subject::Hop(other.addr, other.answer)])
        });
        let gaps = self.hops().windows(2).filter_map(|pair| Subject::gap(&pair[0], &pair[1]));
        subjects(self.hops().iter().copied()).chain(others).chain(gaps)
    }

    fn find(&self, addr: Addr, answer: Answer) -> impl Iterator<Item = &PathHop> {
        self.replies.iter().filter(move |hop| hop.addr == addr && hop.answer == answer)
    }

    pub fn at(&self, ttl: i32) -> Option<&PathHop> {
        self.hops().iter().find(|hop| i32::from(hop.ttl) == ttl)
    }

    pub fn ttl_of(&self, addr: Addr) -> Option<i32> {
        self.replies.iter().find(|reply| reply.addr == addr).map(|reply| reply.ttl.into())
    }
}

impl Subject {
    /// For two routers that answered one after the other.
    pub fn gap(from: &PathHop, to: &PathHop) -> Option<Subject> {
        let are_routers = [from.answer, to.answer] == [Answer::Transit; 2];
        let ttls = to.ttl.checked_sub(from.ttl).filter(|ttls| are_routers && *ttls > 1)?;
        Some(Subject::Gap(from.addr, to.addr, ttls))
    }

    /// `showing` is the newest trace that showed the subject, and tells where to look.
    pub fn outcome(self, showing: &Unpacked, trace: &Unpacked) -> Outcome {
        if showing.path.source_routed != trace.path.source_routed {
            return Outcome::Untested;
        }
        match self {
            Subject::Hop(addr, answer) if trace.find(addr, answer).next().is_some() => Outcome::Seen,
            Subject::Hop(addr, answer) => {
                showing.find(addr, answer).next().map_or(Outcome::Untested, |hop| absence(*hop, showing, trace))
            }
            Subject::Step(from, to) => succession(from, to, 1, showing, trace),
            Subject::Gap(from, to, ttls) => succession(from, to, ttls, showing, trace),
        }
    }
}

fn succession(from: Addr, to: Addr, ttls: u8, showing: &Unpacked, trace: &Unpacked) -> Outcome {
    let replies = |addr| trace.find(addr, Answer::Transit);
    if replies(from).next().is_none() || replies(to).next().is_none() {
        if is_reached_another_way(to, showing, trace) { ELSEWHERE } else { Outcome::Untested }
    } else if replies(from).any(|from| replies(to).any(|to| from.ttl.checked_add(ttls) == Some(to.ttl))) {
        Outcome::Seen
    } else {
        ELSEWHERE
    }
}

/// A router may answer from one address whichever way it is reached. Paths that share a load are about as long as one
/// another, so at quite another distance, and after another router, it was not reached over the same link.
fn is_reached_another_way(addr: Addr, showing: &Unpacked, trace: &Unpacked) -> bool {
    let Some((old, new)) = showing.ttl_of(addr).zip(trace.ttl_of(addr)) else { return false };
    old.abs_diff(new) > MOST_DETOUR.into()
        && trace.at(new - 1).is_some()
        && !showing.shown.starts_apart_from(trace.shown)
}

fn absence(hop: PathHop, showing: &Unpacked, trace: &Unpacked) -> Outcome {
    let Some(last) = trace.hops().last() else { return Outcome::Untested };
    let mut earlier = showing.hops().iter().rev().filter(|earlier| earlier.ttl < hop.ttl);
    // A trace from another network has nothing to say of this path until it has joined it.
    let has_joined = earlier.clone().any(|shared| shared.addr.is_public() && trace.ttl_of(shared.addr).is_some());
    if !has_joined && showing.shown.starts_apart_from(trace.shown) {
        return Outcome::Untested;
    }
    // The way there may have grown longer or shorter, so its place is counted from the last hop that the two share.
    let shift = earlier.find_map(|shared| Some(trace.ttl_of(shared.addr)? - i32::from(shared.ttl)));
    let place = i32::from(hop.ttl) + shift.unwrap_or(0);

    let is_known = |other: &PathHop| showing.ttl_of(other.addr).is_some();

    if place < i32::from(last.ttl) && trace.at(place).is_none() {
        let mut later = trace.hops().iter().filter(|later| i32::from(later.ttl) > place);
        let old_place = |later: &PathHop| Some(showing.ttl_of(later.addr)? + shift.unwrap_or(0));
        let detour = later.find_map(|later| Some(i32::from(later.ttl) - old_place(later)?));
        let has_diverged = trace.at(place - 1).is_some_and(|before| !is_known(before));
        return match (hop.answer, detour, has_diverged) {
            // The silent router is another one after a long detour, or between another router and a hop that has moved.
            (Answer::Transit, Some(0), _) => Outcome::Untested,
            (Answer::Transit, Some(detour), false) if detour <= MOST_DETOUR.into() => Outcome::Untested,
            (Answer::Transit, None, false) => SILENCE,
            _ => ELSEWHERE,
        };
    }
    let has_left = |last: &PathHop| {
        let old_ttl = i32::from(last.ttl) - shift.unwrap_or(0);
        !is_known(last) && showing.hops().iter().any(|old| i32::from(old.ttl) == old_ttl)
    };
    let on_doorstep = is_on_doorstep(trace.hops()).then_some(last.ttl);
    match last.answer {
        Answer::Refused | Answer::NoRoute => Outcome::Missed(Miss { is_silence: false, died_at: on_doorstep }),
        // A proxy may have answered in the target's name.
        Answer::Destination if trace.path.cut_short && place >= i32::from(last.ttl) => {
            if trace.hops().iter().rev().nth(1).is_some_and(has_left) { ELSEWHERE } else { Outcome::Untested }
        }
        Answer::Destination => ELSEWHERE,
        Answer::Transit if place <= i32::from(last.ttl) => ELSEWHERE,
        // It had left the old path by the time it was stopped.
        Answer::Transit if trace.path.cut_short && has_left(last) => ELSEWHERE,
        Answer::Transit if trace.path.cut_short => Outcome::Untested,
        Answer::Transit => {
            let unheard = showing.hops().iter().skip_while(|known| known.addr != last.addr).skip(1).count();
            let is_black_hole = unheard >= ROUTERS_IN_A_BLACK_HOLE;
            let died_at = if is_black_hole { Some(last.ttl) } else { on_doorstep };
            Outcome::Missed(Miss { is_silence: !is_black_hole, died_at })
        }
    }
}

/// Whether only the VP's first router answered, or only private addresses did.
pub fn is_on_doorstep(hops: &[PathHop]) -> bool {
    hops.iter().all(|hop| hop.addr == hops[0].addr || !hop.addr.is_public())
}
