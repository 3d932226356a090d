//! Compares everything that a history's paths show with its later traces.

use std::cell::OnceCell;

use bdrflow_schemas::Time;
use rustc_hash::{FxHashMap, FxHashSet};

use super::chance::{Regularity, Run, Witness};
use super::horizon::Horizon;
use super::outcome::{Outcome, Subject, Unpacked};
use super::splices::spliced;
use super::{Entry, History};
use crate::model::{Addr, Answer, record};

#[derive(Default)]
pub struct Findings {
    pub(super) expired: FxHashSet<Subject>,
    /// What has not expired, but is contradicted beyond chance.
    pub(super) contradicted: FxHashSet<Subject>,
    /// The places of the paths that [join two routes](super::splices).
    pub(super) spliced: Vec<usize>,
    pub(super) has_misses: bool,
    /// For each router that the newest trace did not cross. None where nothing speaks against it.
    pub departures: Vec<(Addr, Option<Departure>)>,
    /// The time of the newest trace. No departure, now or earlier, began after it.
    pub newest: Time,
    /// The newest miss that was left out because the VP may have been blind.
    pub unwitnessed: Option<Time>,
}

record! {
    /// One destination crossed an address, and has missed it since.
    #[derive(Copy)]
    pub struct Departure {
        pub crossed: Time,
        /// The first trace that had another answer in its place, or while there is none the first that missed it.
        pub first: Time,
        /// The newest that had another answer, and how many had.
        pub elsewhere: Option<Time>,
        pub other_answers: u32,
        /// How often in a hundred it should have crossed again.
        pub percent: u32,
        /// See [`Regularity::surprise`].
        pub surprise: u8,
        /// Most of those came from routers that had answered in its place before, as when a load balancer has lost a link.
        pub has_no_new_way: bool,
        /// The newest miss, if the misses are beyond chance.
        pub ruled_out: Option<Time>,
    }
}

pub struct Comparison<'a> {
    paths: Vec<Unpacked<'a>>,
    traces: &'a [Entry],
}

impl<'a> Comparison<'a> {
    pub fn new(history: &'a History) -> Comparison<'a> {
        Comparison { paths: history.paths.iter().map(Unpacked::new).collect(), traces: &history.traces }
    }

    /// What each trace says of a subject that the path of index `showing` was the last to show.
    pub(super) fn outcomes(&self, subject: Subject, showing: usize) -> impl Fn(&Entry) -> Outcome {
        let known = vec![OnceCell::new(); self.paths.len()];
        move |entry| {
            let index = entry.path as usize;
            *known[index].get_or_init(|| subject.outcome(&self.paths[showing], &self.paths[index]))
        }
    }

    /// On what this many of the newest paths show.
    pub fn findings(&self, newest: usize, horizon: Horizon, has_passed: Witness) -> Findings {
        let mut last_shown: FxHashMap<Subject, usize> = FxHashMap::with_capacity_and_hasher(56, <_>::default());
        for (index, path) in self.paths[..newest].iter().enumerate() {
            path.subjects().for_each(|subject| _ = last_shown.entry(subject).or_insert(index));
        }
        let mut findings =
            Findings { newest: self.traces.last().map_or(Time(0), |entry| entry.time), ..<_>::default() };
        for (subject, index) in last_shown {
            let (showing, mut departure) = (&self.paths[index], None);
            let mut later = self.paths[..index].iter().take_while(|later| later.path.time > showing.path.time);
            // One that has expired here is still judged, for the sample of the destinations that saw it later.
            if later.any(|later| matches!(subject.outcome(showing, later), Outcome::Missed(_))) {
                findings.has_misses = true;
                departure = self.judge(subject, index, horizon, has_passed, &mut findings);
            }
            if !horizon.is_live(showing.path.time) {
                findings.expired.insert(subject);
            }
            if let (Subject::Hop(addr, Answer::Transit), 1.., false) = (subject, index, showing.path.source_routed) {
                findings.departures.push((addr, departure));
            }
        }
        findings.spliced = spliced(&self.paths, self.traces, horizon);
        findings
    }

    fn judge(
        &self,
        subject: Subject,
        showing: usize,
        horizon: Horizon,
        has_passed: Witness,
        findings: &mut Findings,
    ) -> Option<Departure> {
        let (outcome, crossed) = (self.outcomes(subject, showing), self.paths[showing].path.time);
        let (before, after) = self.traces.split_at(self.traces.partition_point(|entry| entry.time <= crossed));
        let record = |length| before.iter().rev().take_while(move |entry| entry.time >= crossed - length);
        let back = |length| record(length).map(&outcome);

        let run = Run::of(crossed, after.iter().map(|entry| (entry.time, outcome(entry))), has_passed);
        findings.unwitnessed = findings.unwitnessed.max(run.unwitnessed);
        let window = horizon.policy.window();
        let sightings = |length| back(length).filter(|outcome| *outcome == Outcome::Seen).count();
        if horizon.is_live(crossed) && Regularity::of(subject, back(window)).rules_out(&run, || sightings(window)) {
            findings.contradicted.insert(subject);
        }
        let Subject::Hop(addr, _) = subject else { return None };
        let first = run.elsewhere.map(|(first, _)| first).or(run.first)?;
        // A sample takes in crossings of half a window before the last. With this half, that is what is held behind it.
        let regularity = Regularity::of(subject, back(window / 2));
        let in_its_place =
            |entry: &Entry| self.paths[entry.path as usize].at(self.paths[showing].ttl_of(addr)?).map(|hop| hop.addr);
        let known: FxHashSet<Addr> = record(window / 2).filter_map(in_its_place).collect();
        let known_answers = after.iter().filter_map(in_its_place).filter(|other| known.contains(other)).count();
        Some(Departure {
            crossed,
            first,
            elsewhere: run.elsewhere.map(|(_, newest)| newest),
            other_answers: run.other_answers(),
            percent: regularity.percent_expected(),
            surprise: regularity.surprise(&run),
            has_no_new_way: 2 * known_answers > run.other_answers() as usize,
            ruled_out: regularity.rules_out(&run, || sightings(window / 2)).then_some(run.newest),
        })
    }
}
