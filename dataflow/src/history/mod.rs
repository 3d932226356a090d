//! Evidence over time: which of the traces from one VP to one destination still stand.
//!
//! Invariant: a hop counts for one window of measuring time after it was last seen, and is judged by the traces of the window
//! before that sighting and of all the time since. Two windows are therefore held, and nothing that a finding rests on expires
//! before the hop itself does. So the passing of time never takes back a finding of "gone".

mod chance;
mod findings;
mod horizon;
mod outcome;
mod packed;
mod shown;
mod sightings;
mod splices;
mod standing;

use bdrflow_schemas::Time;
use serde::{Deserialize, Serialize};

use self::chance::Witness;
use self::findings::Comparison;
pub use self::findings::{Departure, Findings};
pub use self::horizon::{Horizon, Policy};
pub use self::packed::Held;
pub use self::shown::{Arrival, Shown};
pub use self::sightings::{Sightings, Spot};
use crate::clocks::{Appended, Step};
use crate::model::{Addr, Answer, Path, places_among};
use crate::rules::fullest;

/// Bounds the work for one destination: only this many of its newest distinct paths can show anything.
const MOST_PATHS: usize = 256;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Entry {
    time: Time,
    appended: Appended,
    path: u32,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct History {
    /// Each distinct path, with the time of its newest trace. The newest comes first.
    paths: Vec<Shown>,
    /// Oldest first; traces of one instant are in the order of their paths' shapes.
    traces: Vec<Entry>,
    /// The paths that counted when it was last judged.
    pub shown: Vec<Shown>,
    /// One more trace along the first path would change nothing but its time.
    is_steady: bool,
    /// The last judgement found a departure, which the next may have to take back.
    has_departed: bool,
}

/// When the VP's clock, and the bus's, next change what a history shows or holds.
#[derive(Clone, Copy)]
#[repr(Rust, packed(4))]
pub struct Due {
    pub expiry: Time,
    pub removal: Time,
    pub retirement: Appended,
}

impl Due {
    pub const NEVER: Due = Due { expiry: Time(i64::MAX), removal: Time(i64::MAX), retirement: Appended::NEVER };
}

impl History {
    /// The newest first.
    pub fn paths(&self) -> impl Iterator<Item = &Path> {
        self.paths.iter().map(|shown| &shown.path)
    }

    pub fn traces_along(&self, is_wanted: impl Fn(&Path) -> bool) -> usize {
        let wanted: Vec<bool> = self.paths().map(is_wanted).collect();
        self.traces.iter().filter(|trace| wanted[trace.path as usize]).count()
    }

    pub fn standing(&self) -> impl Iterator<Item = &Path> {
        self.shown.iter().map(|shown| &shown.path).filter(|path| !path.superseded)
    }

    /// Adds the new traces, and drops those that are too old or too many.
    pub fn update(&mut self, arrivals: &mut [Arrival], horizon: Horizon) {
        arrivals.sort_unstable_by(|a, b| a.shown.shape().cmp(&b.shown.shape()));
        let held = self.traces.len();
        let groups = || arrivals.chunk_by(|a, b| a.shown.shape() == b.shown.shape());
        let places = places_among(groups().map(|same| same[0].shown.shape()), self.paths.iter().map(Shown::shape));
        for (same, place) in groups().zip(places) {
            let path = place.unwrap_or(self.paths.len()) as u32;
            if place.is_none() {
                self.paths.push(same[0].shown.clone());
            }
            self.traces.extend(same.iter().map(|new| Entry {
                time: new.shown.path.time,
                appended: new.appended,
                path,
            }));
        }
        if !self.traces[held.saturating_sub(1)..].is_sorted_by(|a, b| a.time < b.time) {
            self.sort_traces();
        }
        drop_spent(&mut self.traces, horizon);
        self.sort_paths();
    }

    /// Of two copies of a trace, it keeps the one that the bus will retire later.
    fn sort_traces(&mut self) {
        let shape = |entry: &Entry| self.paths[entry.path as usize].shape();
        let by_shape = |a: &Entry, b: &Entry| shape(a).cmp(&shape(b)).then(b.appended.cmp(&a.appended));
        self.traces.sort_by(|a, b| a.time.cmp(&b.time).then_with(|| by_shape(a, b)));
        self.traces.dedup_by_key(|entry| (entry.time, entry.path));
    }

    /// Dates each path by its newest trace, and drops those that have none.
    fn sort_paths(&mut self) {
        let old = std::mem::take(&mut self.paths);
        let mut places = vec![None; old.len()];
        for Entry { time, path, .. } in self.traces.iter_mut().rev() {
            let Shown { path: undated, source } = &old[*path as usize];
            *path = *places[*path as usize].get_or_insert_with(|| {
                self.paths.push(Shown { path: undated.at(*time), source: *source });
                self.paths.len() as u32 - 1
            });
        }
    }

    /// Works out what it shows. `crossed` hears when each router was last crossed, perhaps among earlier times.
    pub fn judge(
        &mut self,
        horizon: Horizon,
        has_passed: Witness,
        crossed: &mut dyn FnMut(Addr, Time),
    ) -> (Findings, Due) {
        let corrected = horizon.reckoning.step.map(|step| self.corrected(step));
        let history @ History { paths, traces, .. } = corrected.as_ref().unwrap_or(self);
        if horizon.policy != Policy::Every {
            paths.iter().take(MOST_PATHS).for_each(|shown| note_crossings(&shown.path, crossed));
        }
        let is_live = |shown: &Shown| horizon.is_live(shown.path.time);
        let (mut findings, mut is_steady) = (Findings::default(), paths.first().is_some_and(is_live));
        let shown = match (&paths[..], horizon.policy) {
            ([_], _) if is_steady => paths.clone(),
            (_, Policy::Standing { .. }) => {
                let newest = &paths[..paths.len().min(MOST_PATHS)];
                findings = Comparison::new(history).findings(newest.len(), horizon, has_passed);
                is_steady &=
                    !findings.has_misses && paths.get(1).is_none_or(|next| next.path.time < paths[0].path.time);
                standing::shown(newest, &findings, horizon)
            }
            _ => {
                // The others are held only in case the bus retires newer ones first.
                let counted = traces.iter().rev().take(horizon.most_counted()).map(|entry| entry.path + 1).max();
                is_steady = false;
                fullest_of(paths.iter().take(counted.unwrap_or(0) as usize).take_while(|shown| is_live(shown)))
            }
        };
        if !self.has_departed {
            findings.departures.retain(|(_, departure)| departure.is_some());
        }
        let (times, retirement) = (paths.iter().map(|shown| shown.path.time), first_appended(traces));
        let due = Due {
            expiry: times.clone().rfind(|time| horizon.is_live(*time)).unwrap_or(Due::NEVER.expiry),
            removal: times.min().filter(|_| retirement == Appended::NEVER).unwrap_or(Due::NEVER.removal),
            retirement,
        };
        (self.shown, self.is_steady) = (shown, is_steady && corrected.is_none());
        self.has_departed = findings.departures.iter().any(|(_, departure)| departure.is_some());
        (findings, due)
    }

    fn corrected(&self, Step { since, error }: Step) -> History {
        let mut history = self.clone();
        for entry in history.traces.iter_mut().filter(|entry| !entry.appended.is_before(since)) {
            entry.time = entry.time + error;
        }
        history.sort_traces();
        history.sort_paths();
        history
    }
}

/// Those of the paths to one destination that no other covers. They are the newest first.
pub fn fullest_of<'a>(paths: impl Iterator<Item = &'a Shown> + Clone) -> Vec<Shown> {
    let counts = fullest(&paths.clone().map(|shown| &shown.path).collect::<Vec<_>>());
    paths.zip(counts).filter(|(_, counts)| *counts).map(|(shown, _)| shown.clone()).collect()
}

pub fn note_crossings(path: &Path, crossed: &mut dyn FnMut(Addr, Time)) {
    let routers = path.replies().filter(|hop| hop.answer == Answer::Transit && !path.source_routed);
    routers.for_each(|hop| crossed(hop.addr, path.time));
}

fn first_appended(traces: &[Entry]) -> Appended {
    traces.iter().map(|entry| entry.appended).min().unwrap_or(Appended::NEVER)
}

fn drop_spent(traces: &mut Vec<Entry>, horizon: Horizon) {
    traces.retain(|entry| !horizon.has_retired(entry.appended));
    // On a bus the VP's reckoning may move back, so there no trace is dropped for its age.
    let is_old = |entry: &Entry| entry.time < horizon.oldest_needed();
    let too_old = if first_appended(traces) == Appended::NEVER { traces.partition_point(is_old) } else { 0 };
    traces.drain(..too_old.max(traces.len().saturating_sub(horizon.most_held())));
    // One that came later than a newer trace counts again when the bus retires that one.
    let first_counted = traces.len().saturating_sub(horizon.most_counted());
    if first_counted > 0 {
        let first_to_retire = first_appended(&traces[first_counted..]);
        traces.extract_if(..first_counted, |entry| entry.appended <= first_to_retire).for_each(drop);
    }
}
