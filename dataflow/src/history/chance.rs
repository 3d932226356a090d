//! Whether a run of misses is beyond chance, given the record before it.
//!
//! A hop is taken to show in each trace with some unknown probability. Its record gives a beta distribution for that
//! probability, and so the chance of the run. docs/changes.md states the rules and what they were measured to do.

use std::time::Duration;

use bdrflow_schemas::Time;

use super::outcome::{Miss, Outcome, Subject};

/// A run is beyond chance if a hop that is still there would make one in under this share of all windows.
const FALSE_ALARM_RATE: f64 = 0.01;
/// The imagined misses that a record starts with, beside one imagined sighting. Most hops are never displaced, and
/// this makes two other answers enough after a spotless record. Lost replies are ten times as common.
const PRIOR_OTHER_ANSWERS: f64 = 0.03;
const PRIOR_SILENCES: f64 = 0.3;
/// Routers stop answering for hours at a time, so silence must also last, however many traces it takes in. This
/// outlasts a whole day of it, and is less than three cycles of 12 hours.
const LONGEST_PASSING_SILENCE: Duration = Duration::from_secs(30 * 3600);
/// The time between two traces counts toward that as one such cycle at most, since nothing was heard or missed in it.
const LONGEST_WATCHED_GAP: Duration = Duration::from_secs(12 * 3600);
const FEWEST_SILENT_TRACES: u32 = 3;
/// A record goes back this many tests, and further for a rare hop until it has a few sightings.
const RECORD_TESTS: u32 = 64;
const RECORD_SIGHTINGS: u32 = 4;
const RECORD_TRACES: usize = 512;
/// Before its first sighting a hop may have been rare or not yet there, so those misses count as this many at most.
const MISSES_BEFORE_FIRST_SIGHTING: u32 = 1;

#[derive(Clone, Copy, Default)]
struct Misses {
    elsewhere: u32,
    silent: u32,
}

impl Misses {
    fn add(&mut self, miss: Miss) {
        *if miss.is_silence { &mut self.silent } else { &mut self.elsewhere } += 1;
    }

    fn all(self) -> u32 {
        self.elsewhere + self.silent
    }
}

/// How regularly something was seen, up to its last sighting.
pub struct Regularity {
    seen: u32,
    missed: Misses,
}

impl Regularity {
    /// From outcomes that begin with the last sighting and go back in time.
    pub fn of(subject: Subject, outcomes: impl Iterator<Item = Outcome>) -> Regularity {
        let (mut seen, mut within, mut all) = (0, Misses::default(), Misses::default());
        for outcome in outcomes.take(RECORD_TRACES) {
            match outcome {
                Outcome::Seen => (seen, within) = (seen + 1, all),
                Outcome::Missed(miss) => all.add(miss),
                Outcome::Untested => {}
            }
            if seen + all.all() >= RECORD_TESTS && seen >= RECORD_SIGHTINGS {
                break;
            }
        }
        let elsewhere = all.elsewhere.min(within.elsewhere + MISSES_BEFORE_FIRST_SIGHTING);
        // Packets that are sprayed over ways of unequal length make a new false step in every few traces, which the
        // router graph is better off keeping than changing at each.
        let elsewhere =
            if !matches!(subject, Subject::Hop(..)) && seen < RECORD_SIGHTINGS { all.elsewhere } else { elsewhere };
        let silent = all.silent.min(within.silent + MISSES_BEFORE_FIRST_SIGHTING);
        Regularity { seen, missed: Misses { elsewhere, silent } }
    }

    /// The chance of one more miss after `run` of them, for a record of `missed` misses and the prior's.
    fn next_miss(&self, missed: f64, run: u32) -> f64 {
        let missed = missed + f64::from(run);
        missed / (missed + f64::from(self.seen) + 1.0)
    }

    fn chance_of_other_answers(&self, run: u32) -> f64 {
        (0..run).map(|nth| self.next_miss(PRIOR_OTHER_ANSWERS + f64::from(self.missed.elsewhere), nth)).product()
    }

    fn chance_of_any_misses(&self, run: u32) -> f64 {
        (0..run).map(|nth| self.next_miss(PRIOR_SILENCES + f64::from(self.missed.all()), nth)).product()
    }

    /// How often in a hundred the next trace should show it, if it shows anything there.
    pub fn percent_expected(&self) -> u32 {
        (100.0 * (1.0 - self.chance_of_other_answers(1))).round() as u32
    }

    /// How unlikely the other answers are by chance: 10 for one in ten, and 20 for one in a hundred.
    pub fn surprise(&self, run: &Run) -> u8 {
        (-10.0 * self.chance_of_other_answers(run.missed.elsewhere).log10()) as u8
    }

    /// `sightings` counts those of a whole window: each was an occasion for such a run.
    pub fn rules_out(&self, run: &Run, sightings: impl FnOnce() -> usize) -> bool {
        let has_lasted = run.lasted >= LONGEST_PASSING_SILENCE;
        if has_lasted
            && run.missed.all() >= FEWEST_SILENT_TRACES
            && self.chance_of_any_misses(run.missed.all()) < FALSE_ALARM_RATE / 2.0
        {
            return true;
        }
        let chance = self.chance_of_other_answers(run.missed.elsewhere);
        chance < FALSE_ALARM_RATE && chance * (sightings() as f64) < FALSE_ALARM_RATE
    }
}

/// Tells whether some trace of the VP got past a TTL between two times.
pub type Witness<'a> = &'a dyn Fn(u8, Time, Time) -> bool;

/// The misses since the last sighting.
pub struct Run {
    lasted: Duration,
    missed: Misses,
    pub newest: Time,
    pub first: Option<Time>,
    /// The first and the last trace that had another answer.
    pub elsewhere: Option<(Time, Time)>,
    /// The newest miss that was left out because the VP may have been blind.
    pub unwitnessed: Option<Time>,
}

impl Run {
    pub fn other_answers(&self) -> u32 {
        self.missed.elsewhere
    }

    pub fn of(last_seen: Time, later: impl Iterator<Item = (Time, Outcome)>, has_passed: Witness) -> Run {
        let mut run = Run {
            lasted: Duration::ZERO,
            missed: Misses::default(),
            newest: last_seen,
            first: None,
            elsewhere: None,
            unwitnessed: None,
        };
        let mut searched = (0, last_seen);
        for (time, outcome) in later {
            let Outcome::Missed(miss) = outcome else { continue };
            if let Some(ttl) = miss.died_at {
                // Each dead end needs a witness of its own, so that one outage of the VP counts once at most.
                let after = if searched.0 == ttl { searched.1.max(run.newest) } else { run.newest };
                if !has_passed(ttl, after, time) {
                    (searched, run.unwitnessed) = ((ttl, time), Some(time));
                    continue;
                }
            }
            run.missed.add(miss);
            run.lasted += time.since(run.newest).min(LONGEST_WATCHED_GAP);
            (run.newest, run.first) = (time, run.first.or(Some(time)));
            if !miss.is_silence {
                run.elsewhere = Some((run.elsewhere.map_or(time, |(first, _)| first), time));
            }
        }
        run
    }
}
