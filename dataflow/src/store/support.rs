//! Whether a link stands, given what each VP of its network has seen of it. docs/changes.md states the rules.

use std::sync::Arc;
use std::time::Duration;

use bdrflow_schemas::Time;
use rustc_hash::FxHashMap;

use crate::history::Departure;
use crate::model::{Addr, Doubt, record};
use crate::rules::links::FoundLink;

/// How many crossings must have been expected since the last one that was seen.
const EXPECTED_CROSSINGS: u32 = 64;
/// Neighbouring prefixes move together, so the first destination in each /16 counts for this many.
const FIRST_IN_ITS_SPACE: u32 = 4;
/// A BGP update has all the prefixes that it moved traced at once. Those that stayed get this long to vouch.
const SHORTEST_SAMPLE: Duration = Duration::from_secs(10);

/// By then a VP that runs daily has traced the link's other destinations too.
const LONGEST_CYCLE: Duration = Duration::from_secs(23 * 3600);
/// A link that carries half of the load is missed so often in a row once in 256 times.
const ANSWERS_OF_A_MOVE: u32 = 8;
const LEAST_REGULAR_PERCENT: u32 = 90;
/// One in 10,000. A large network has a hundred parallel links, each of which starts a run of misses every day.
const SURPRISE_OF_AN_END: u32 = 40;
/// A watched link starts a run of misses every few minutes, so it takes far more to end one within the day.
const SURPRISE_OF_A_QUICK_END: u32 = 100;
/// No one run is enough, since a single destination may have moved.
const MOST_SURPRISE_OF_A_RUN: u32 = 20;

record! {
    /// The firmest comes first.
    #[derive(Copy)]
    pub enum Support {
        Standing,
        /// Another VP has ruled it out, and this one has not looked since.
        Doubted,
        Ended,
    }
}

impl Support {
    /// The link as the map is to have it.
    pub fn apply_to(self, link: Arc<FoundLink>) -> Option<Arc<FoundLink>> {
        match self {
            Support::Standing => Some(link),
            Support::Doubted => {
                Some(Arc::new(FoundLink { doubts: link.doubts.and(Doubt::Contradicted, true), ..(*link).clone() }))
            }
            Support::Ended => None,
        }
    }
}

/// What one VP has seen of a link's far address.
pub struct Testimony<'a> {
    /// Its own traces have ruled out every path that showed the link.
    pub is_superseded: bool,
    pub last: Option<Time>,
    pub departures: Option<&'a FxHashMap<Addr, Departure>>,
}

impl Testimony<'_> {
    /// The departures since a crossing, of destinations that had crossed lately.
    fn sample(&self, last: Option<Time>, window: Duration) -> impl Iterator<Item = (&Addr, &Departure)> {
        let is_in =
            move |left: &Departure| last.is_some_and(|last| left.first > last && left.crossed >= last - window / 2);
        self.departures.into_iter().flatten().filter(move |(_, left)| is_in(left))
    }

    /// Whether its traces take another way for good, whatever those of other VPs do.
    fn has_moved(&self, window: Duration) -> bool {
        let other_answers = || self.sample(self.last, window).map(|(_, left)| left.other_answers).sum::<u32>();
        is_enough(self.sample(self.last, window)) || self.is_superseded && other_answers() >= ANSWERS_OF_A_MOVE
    }
}

pub fn weigh(all: &[Testimony], window: Duration) -> Vec<Support> {
    let last = all.iter().filter_map(|one| one.last).max();
    let sample = || all.iter().flat_map(|one| one.sample(last, window));
    let has_ended = all.iter().all(|one| one.is_superseded)
        || is_enough(sample())
        || has_lasted(sample())
        || has_lost_its_share(sample());
    let has_missed = |one: &Testimony| one.sample(last, window).next().is_some();
    // A link that shares its load comes and goes, which a VP with a short record cannot know.
    let is_shared = |one: &Testimony| one.sample(last, window).any(|(_, left)| left.percent < LEAST_REGULAR_PERCENT);
    let is_ruled_out = all.iter().any(|one| one.is_superseded && has_missed(one))
        && !all.iter().any(|one| !one.is_superseded && is_shared(one));
    let support = |one: &Testimony| match is_ruled_out {
        _ if has_ended || one.has_moved(window) => Support::Ended,
        true if one.is_superseded || has_missed(one) => Support::Ended,
        true => Support::Doubted,
        false => Support::Standing,
    };
    all.iter().map(support).collect()
}

/// Whether two destinations have ruled it out, and have missed it for so long that any other would have crossed it.
fn has_lasted<'a>(departures: impl Iterator<Item = (&'a Addr, &'a Departure)>) -> bool {
    let lasting =
        departures.filter(|(_, left)| left.ruled_out.is_some_and(|newest| newest.since(left.first) >= LONGEST_CYCLE));
    let mut dsts = lasting.map(|(dst, _)| dst);
    dsts.next().is_some_and(|first| dsts.any(|other| other != first))
}

/// Whether a link that shared a load has been missed by all VPs and destinations together beyond chance. Each of them alone
/// would take days. The link's other destinations get a cycle to cross it, unless these have only kept to their other way.
fn has_lost_its_share<'a>(departures: impl Iterator<Item = (&'a Addr, &'a Departure)>) -> bool {
    let (mut lasting, mut quick) = (0, 0);
    for (_, left) in departures.filter(|(_, left)| left.percent < LEAST_REGULAR_PERCENT) {
        let surprise = u32::from(left.surprise).min(MOST_SURPRISE_OF_A_RUN);
        let lasted = left.elsewhere.map(|newest| newest.since(left.first)).unwrap_or_default();
        lasting += if lasted >= LONGEST_CYCLE { surprise } else { 0 };
        quick += if left.has_no_new_way && lasted >= SHORTEST_SAMPLE { surprise } else { 0 };
    }
    lasting >= SURPRISE_OF_AN_END || quick >= SURPRISE_OF_A_QUICK_END
}

/// Whether so many destinations have gone elsewhere that the others need not be traced. One more never takes anything away.
fn is_enough<'a>(departures: impl Iterator<Item = (&'a Addr, &'a Departure)>) -> bool {
    let (mut percent, mut best) = (0_u32, FxHashMap::<(Addr, u32), u32>::default());
    let (mut first, mut newest) = (Time(i64::MAX), Time(i64::MIN));
    departures.filter_map(|(dst, left)| Some((dst, left, left.elsewhere?))).any(|(dst, left, elsewhere)| {
        // A destination counts once, however many VPs it left, and so does its /16.
        for key @ (_, weight) in [(*dst, 1), (dst.blocks()[2], FIRST_IN_ITS_SPACE - 1)] {
            let best = best.entry(key).or_default();
            percent = percent.saturating_add(weight * left.percent.saturating_sub(*best));
            *best = left.percent.max(*best);
        }
        (first, newest) = (first.min(left.first), newest.max(elsewhere));
        percent >= 100 * EXPECTED_CROSSINGS && newest.since(first) >= SHORTEST_SAMPLE
    })
}
