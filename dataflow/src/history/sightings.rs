//! Sums up when and how regularly a link was seen, and what has become of the destinations that showed it.

use std::time::Duration;

use bdrflow_schemas::{Asn, Time};

use super::findings::Comparison;
use super::outcome::{Outcome, Subject, is_on_doorstep};
use super::{History, Horizon};
use crate::model::{Addr, Answer, Path, PathHop, Vp, record};

record! {
    /// Where a link or a router shows in traces: at a near address with a far one after it. One of the lists may be empty.
    pub struct Spot {
        pub vp: Option<Vp>,
        pub near: Vec<Addr>,
        pub far: Vec<Addr>,
        /// With no far address, it shows only on the way to this AS.
        pub far_asn: Option<Asn>,
        /// It shows only where a trace ends at the near address, and is not told that there is no route.
        pub is_dead_end: bool,
    }

    #[derive(Copy, Default)]
    pub struct Sightings {
        pub first_and_last: Option<(Time, Time)>,
        pub destinations: usize,
        pub crossings: usize,
        /// The traces that did not show it, between each destination's first and last that did.
        pub misses: usize,
        /// The destinations that have had another answer in its place since they last crossed, or only silence.
        pub gone_elsewhere: usize,
        pub gone_silent: usize,
        /// Of the destinations that crossed it within the window, those that still do, and those that no longer do.
        pub staying: usize,
        pub left: usize,
        /// The last crossing of a far address by any of the VP's traces, held or not.
        pub last_crossed: Option<Time>,
        /// The live destinations in the far AS that never showed it. If one has had several answers without it, for how long.
        pub others: usize,
        pub avoided_for: Option<Duration>,
    }
}

impl Spot {
    /// A link with no far address shows at what lies `beyond` its silent hops, or else on the way to its far AS.
    pub fn of_link(vp: Vp, far_asn: Asn, near: &[Addr], far_addr: Option<Addr>, beyond: &[Addr]) -> Spot {
        let far: Vec<Addr> = far_addr.iter().chain(beyond).copied().collect();
        Spot { vp: Some(vp), near: near.to_vec(), far, far_asn: Some(far_asn), is_dead_end: false }
    }

    /// A path that shows it has one of these.
    pub fn landmarks(&self) -> &[Addr] {
        if self.far.is_empty() { &self.near } else { &self.far }
    }

    /// Whether it can show on the way to a destination with these origins.
    pub fn may_lead_to(&self, origins: &[Asn]) -> bool {
        !self.far.is_empty() || self.far_asn.is_none_or(|asn| origins.contains(&asn))
    }

    /// The replies from its near and its far end, if the path shows it.
    pub fn ends_in(&self, path: &Path) -> Option<(Option<PathHop>, Option<PathHop>)> {
        let is_far =
            |hop: &PathHop| self.far.contains(&hop.addr) && (self.near.is_empty() || hop.answer == Answer::Transit);
        let far = path.replies().filter(is_far).min_by_key(|hop| hop.ttl);
        let is_near = |hop: &PathHop| {
            self.near.contains(&hop.addr) && hop.answer == Answer::Transit && far.is_none_or(|far| hop.ttl < far.ttl)
        };
        let near = path.replies().filter(is_near).max_by_key(|hop| hop.ttl);
        let goes_on = |hop: PathHop| match hop.answer {
            Answer::Transit => hop.addr.is_public() && near.is_some_and(|near| hop.ttl > near.ttl),
            answer => answer == Answer::NoRoute,
        };
        let has_ends = near.is_none() == self.near.is_empty() && far.is_none() == self.far.is_empty();
        (has_ends && !(self.is_dead_end && path.hops().any(goes_on))).then_some((near, far))
    }

    /// Whether a trace got into the far AS, or was told that there is no route, with no silence where the link would be.
    fn is_avoided_by(&self, path: &Path, is_in_far_as: &dyn Fn(Addr) -> bool) -> bool {
        let hops: Vec<PathHop> = path.hops().collect();
        let may_hide_it = |pair: &[PathHop]| self.near.contains(&pair[0].addr) && pair[1].ttl - pair[0].ttl > 1;
        let is_answer = |hop: &PathHop| hop.answer == Answer::NoRoute || is_in_far_as(hop.addr);
        hops.iter().any(is_answer) && !is_on_doorstep(&hops) && !hops.windows(2).any(may_hide_it)
    }
}

impl Sightings {
    pub fn add(&mut self, other: Sightings) {
        let spans = self.first_and_last.into_iter().chain(other.first_and_last);
        *self = Sightings {
            first_and_last: spans.reduce(|a, b| (a.0.min(b.0), a.1.max(b.1))),
            destinations: self.destinations + other.destinations,
            crossings: self.crossings + other.crossings,
            misses: self.misses + other.misses,
            gone_elsewhere: self.gone_elsewhere + other.gone_elsewhere,
            gone_silent: self.gone_silent + other.gone_silent,
            staying: self.staying + other.staying,
            left: self.left + other.left,
            last_crossed: self.last_crossed.max(other.last_crossed),
            others: self.others + other.others,
            avoided_for: self.avoided_for.max(other.avoided_for),
        };
    }

    /// Of one destination, which has these origins.
    pub fn of(history: &History, origins: &[Asn], spot: &Spot, horizon: Horizon) -> Option<Sightings> {
        let ends = |path: &Path| spot.ends_in(path).filter(|_| !path.source_routed);
        let all_ends: Vec<_> = history.paths.iter().map(|shown| ends(&shown.path)).collect();
        let (showing, (near, far)) = all_ends.iter().enumerate().find_map(|(nth, ends)| Some((nth, (*ends)?)))?;
        let comparison = Comparison::new(history);
        let outcome = comparison.outcomes(Subject::Hop(far.or(near)?.addr, Answer::Transit), showing);
        let (mut all, mut since, mut was_regular) = (Sightings::default(), Vec::new(), true);
        let has = |since: &[Outcome], silence| {
            since.iter().any(|later| matches!(later, Outcome::Missed(miss) if miss.is_silence == silence))
        };
        for trace in &history.traces {
            if all_ends[trace.path as usize].is_some() {
                let (first_and_last, misses) = (Some((trace.time, trace.time)), since.len());
                all.add(Sightings { first_and_last, crossings: 1, misses, ..Sightings::default() });
                was_regular &= !has(&std::mem::take(&mut since), false);
            } else if all.crossings > 0 {
                since.push(outcome(trace));
            }
        }
        let (is_live, is_elsewhere) = (horizon.is_live(history.paths[showing].path.time), has(&since, false));
        let is_standing = history.standing().any(|path| ends(path).is_some());
        // Traces that have only begun to leave, and a withdrawn route, can change how a link is read before it is ruled out.
        // A gap that showed once was a lost reply, for all that is known.
        was_regular &= all.crossings > 1 || far.is_some() || spot.is_dead_end;
        let has_left = !is_standing || was_regular && is_elsewhere || origins.is_empty();
        Some(Sightings {
            destinations: 1,
            gone_elsewhere: is_elsewhere.into(),
            gone_silent: (has(&since, true) && !is_elsewhere).into(),
            staying: (is_live && !has_left).into(),
            left: (is_live && has_left).into(),
            ..all
        })
    }

    /// Of one destination in the far AS, which never showed the spot.
    pub fn of_other(history: &History, spot: &Spot, is_in_far_as: &dyn Fn(Addr) -> bool) -> Sightings {
        let avoids: Vec<bool> =
            history.paths.iter().map(|shown| spot.is_avoided_by(&shown.path, is_in_far_as)).collect();
        let mut times = history.traces.iter().filter(|trace| avoids[trace.path as usize]).map(|trace| trace.time);
        let avoided_for = times.next().zip(times.next_back()).map(|(first, last)| last.since(first));
        Sightings { others: (!history.shown.is_empty()).into(), avoided_for, ..Sightings::default() }
    }
}
