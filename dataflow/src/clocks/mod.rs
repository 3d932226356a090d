//! How old each VP's measurements are. Age is time spent measuring, so neither silence nor a stray date makes anything old.
//!
//! Invariant: the reckonings follow from the measurements that the bus has not retired, whatever order they came in. A job
//! that reads the topics again therefore reckons as one that never stopped. For that, measurements are noted under the
//! *batch* of append times that they came in, and a batch is forgotten once the bus has retired all of it. A VP's
//! reckoning can then move back, as it does some time after its clock was set back, which is why the stores hold whatever
//! the bus has not retired. Without a bus a reckoning only moves on.

mod reach;
mod step;
mod timeline;

use std::collections::BTreeMap;
use std::sync::{Arc, RwLock};
use std::time::Duration;

use bdrflow_schemas::Time;
use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use self::reach::Reach;
pub use self::step::Step;
use self::timeline::{Stamp, Stretch, Timeline, just_after};
use crate::config::Retention;
use crate::model::{Path, Vp, record};

/// Stands for the append time of an input that came by no bus.
pub const NEVER_APPENDED: Time = Time(i64::MAX);
const BEGINNING: Time = Time(i64::MIN);
const BATCHES_PER_WINDOW: u32 = 16;
/// Under a year, which is how far most wrong dates are off.
const ANCIENT: Duration = Duration::from_secs(300 * 86_400);
/// Traces overtake one another, and a clock is corrected by a little now and then.
const MOST_DISORDER: Duration = Duration::from_secs(3600);

record! {
    /// What feeders tell the clocks.
    pub enum Activity {
        Measured(Vp, Batch, Measured),
        /// The bus took measurements in at these times.
        Appended(Stretch),
        /// The VP's earlier measurements count no more.
        Expired(Vp, Time),
    }

    #[derive(Default)]
    pub struct Measured {
        timeline: Timeline,
        reach: Reach,
    }

    /// What the clocks tell the stores.
    #[derive(Copy)]
    pub enum Tick {
        Vp(Vp, Reckoning),
        /// What was appended before this is retired.
        Bus(Time),
        /// A trace of this time is newly known to have got further than the others of its second.
        Witness(Vp, Time),
    }

    #[derive(Copy)]
    pub struct Reckoning {
        pub newest: Time,
        pub last_appended: Time,
        /// The earliest time that is inside the window, and the earliest that is inside two.
        pub live_since: Time,
        pub held_since: Time,
        pub has_filled_a_window: bool,
        pub lag: Option<Lag>,
        pub step: Option<Step>,
    }

    /// Says that the last measurements to arrive from a VP are stamped well before earlier ones.
    #[derive(Copy)]
    pub struct Lag {
        pub stamped: Time,
        /// They are too old to count at all.
        pub is_expired: bool,
    }

    /// When a batch of append times ends.
    #[derive(Copy)]
    pub struct Batch(Time);

    /// When the bus took a trace in, in whole seconds, rounded up.
    #[derive(Copy)]
    pub struct Appended(pub u32);
}

impl Appended {
    pub const NEVER: Appended = Appended(u32::MAX);

    pub fn new(time: Time) -> Appended {
        u32::try_from(Time(time.0.saturating_sub(1)).secs().max(-1) + 1).map_or(Appended::NEVER, Appended)
    }

    pub fn time(self) -> Option<Time> {
        (self != Appended::NEVER).then(|| Time::from_secs(self.0.into()))
    }

    pub fn is_before(self, time: Time) -> bool {
        self.time().is_some_and(|appended| appended < time)
    }
}

impl Reckoning {
    pub const NONE: Reckoning = Reckoning {
        newest: BEGINNING,
        last_appended: BEGINNING,
        live_since: BEGINNING,
        held_since: BEGINNING,
        has_filled_a_window: false,
        lag: None,
        step: None,
    };

    /// Whether all that was worked out under the earlier one must be worked out again.
    pub fn undoes(self, earlier: Reckoning) -> bool {
        self.newest < earlier.newest || self.live_since < earlier.live_since || self.step != earlier.step
    }
}

impl Default for Reckoning {
    fn default() -> Self {
        Reckoning::NONE
    }
}

impl Batch {
    const NONE: Batch = Batch(NEVER_APPENDED);

    fn of(appended: Time, retention: Retention) -> Batch {
        let Some(appended) = Appended::new(appended).time() else { return Batch::NONE };
        let length = (Time(0) + retention.window / BATCHES_PER_WINDOW).0.max(1);
        Batch(Time((appended.0 / length * length).saturating_add(length - 1)))
    }
}

#[derive(Default, Serialize, Deserialize)]
struct Batches(BTreeMap<Batch, Measured>);

impl Batches {
    fn add(&mut self, batch: Batch, timeline: &Timeline, retention: Retention) -> &mut Measured {
        let measured = self.0.entry(batch).or_default();
        timeline.stretches().iter().for_each(|stretch| measured.timeline.add(*stretch, retention.longest_gap()));
        measured
    }

    fn retire(&mut self, before: Time) {
        while self.0.first_key_value().is_some_and(|(batch, _)| batch.0 < before) {
            self.0.pop_first();
        }
    }

    fn stretches(&self) -> impl Iterator<Item = Stretch> + Clone {
        self.0.values().flat_map(|measured| measured.timeline.stretches()).copied()
    }
}

#[derive(Default, Serialize, Deserialize)]
struct VpClock {
    batches: Batches,
    expired_before: Option<Time>,
    earliest_witness: Option<Time>,
}

/// What tells an archive from today's measurements on a bus. It changes a few times a day.
#[derive(Default, PartialEq)]
struct Present {
    /// For each stretch of the whole fleet, when it began to arrive and its first time, which is raised to the greatest of
    /// those before it. In the order of their arrival.
    arrivals: Vec<(Time, Time)>,
    /// When the fleet resumed after its last long absence, once it has measured for a window since. A VP that merely stopped
    /// while others went on has left no archive, and waits for its retirement.
    established: Option<Time>,
    newest: Option<Time>,
}

impl Present {
    fn of(fleet: &Batches, retention: Retention) -> Present {
        let mut arrivals: Vec<_> = fleet.stretches().map(|stretch| (stretch.first_appended, stretch.first)).collect();
        arrivals.sort_unstable();
        for nth in 1..arrivals.len() {
            arrivals[nth].1 = arrivals[nth].1.max(arrivals[nth - 1].1);
        }
        let timeline = Timeline::of(fleet.stretches(), retention.longest_gap());
        let window_ago = timeline.reach_back(retention.window, |pause| retention.counted(pause));
        let absences = timeline
            .stretches()
            .windows(2)
            .filter(|pair| pair[1].first.since(pair[0].last) > retention.longest_absence());
        let established = absences.map(|pair| pair[1].first).rfind(|resumed| Some(*resumed) <= window_ago);
        let day_of = |time: Time| Time::from_secs(time.secs() - time.secs().rem_euclid(86_400));
        let newest = timeline.stretches().last().map(|newest| day_of(newest.last));
        Present { arrivals, established, newest }
    }

    /// Whether much newer measurements had come before it, or have filled a window since. If it was ancient when it
    /// arrived, one is enough.
    fn is_archive(&self, stretch: &Stretch, retention: Retention) -> bool {
        let earlier = &self.arrivals[..self.arrivals.partition_point(|(arrived, _)| *arrived < stretch.first_appended)];
        let present = earlier.last().map(|(_, stamped)| *stamped).max(self.established);
        present.is_some_and(|present| present.since(stretch.last) > retention.longest_absence())
            || self.newest.is_some_and(|newest| {
                newest.min(stretch.first_appended).since(stretch.last) > ANCIENT.max(retention.longest_absence())
            })
    }
}

/// Each process has them all. One operator writes them, and its ticks tell the stores that they may read.
pub type SharedClocks = Arc<RwLock<Clocks>>;

#[derive(Serialize, Deserialize)]
pub struct Clocks {
    retention: Retention,
    vps: FxHashMap<Vp, VpClock>,
    /// The measurements of all VPs that came by the bus, and their append times.
    fleet: Batches,
    bus: Timeline,
    #[serde(skip)]
    present: Option<Present>,
    #[serde(skip)]
    changed: FxHashSet<Vp>,
}

impl Clocks {
    pub fn new(retention: Retention) -> Clocks {
        Clocks {
            retention,
            vps: FxHashMap::default(),
            fleet: Batches::default(),
            bus: Timeline::default(),
            present: None,
            changed: FxHashSet::default(),
        }
    }

    pub fn note(&mut self, activity: Activity) {
        let retention = self.retention;
        match activity {
            Activity::Measured(vp, batch, Measured { timeline, reach }) => {
                if batch != Batch::NONE {
                    self.fleet.add(batch, &timeline, retention);
                }
                let clock = self.change(vp);
                let further = clock.batches.add(batch, &timeline, retention).reach.merge(&reach);
                clock.earliest_witness = further.into_iter().chain(clock.earliest_witness).min();
            }
            Activity::Appended(stretch) => self.bus.add(stretch, retention.longest_gap()),
            Activity::Expired(vp, time) => {
                let clock = self.change(vp);
                clock.expired_before = clock.expired_before.max(Some(time));
            }
        }
    }

    fn change(&mut self, vp: Vp) -> &mut VpClock {
        self.changed.insert(vp);
        self.vps.entry(vp).or_default()
    }

    /// Whether a trace of the VP got past `ttl` between the two times.
    pub fn has_passed(&self, vp: Vp, is_ipv4: bool, ttl: u8, after: Time, until: Time) -> bool {
        let mut batches = self.vps.get(&vp).into_iter().flat_map(|clock| clock.batches.0.values().rev());
        batches.any(|measured| measured.reach.has_passed(is_ipv4, ttl, after, until))
    }

    /// What may have changed since the last call; everything, for clocks that are new or were loaded.
    pub fn settle(&mut self) -> Vec<Tick> {
        if self.changed.is_empty() && self.present.is_some() {
            return Vec::new();
        }
        let retention = self.retention;
        let retired_before = self.bus.reach_back(retention.window.saturating_mul(2), |_| retention.longest_gap());
        let retired_before = retired_before.unwrap_or(BEGINNING);
        self.bus.forget_before(retired_before);
        self.fleet.retire(retired_before);
        let present = Present::of(&self.fleet, retention);
        if self.present.as_ref() != Some(&present) {
            self.changed.extend(self.vps.keys());
        }
        let mut ticks = vec![Tick::Bus(retired_before)];
        for vp in std::mem::take(&mut self.changed) {
            let Some(clock) = self.vps.get_mut(&vp) else { continue };
            clock.batches.retire(retired_before);
            ticks.push(Tick::Vp(vp, clock.reckon(&present, retention)));
            ticks.extend(clock.earliest_witness.take().map(|time| Tick::Witness(vp, time)));
            if clock.batches.0.is_empty() {
                self.vps.remove(&vp);
            }
        }
        self.present = Some(present);
        ticks
    }
}

impl VpClock {
    fn reckon(&mut self, present: &Present, retention: Retention) -> Reckoning {
        let (archives, current): (Vec<Stretch>, Vec<Stretch>) =
            self.batches.stretches().partition(|stretch| present.is_archive(stretch, retention));
        let timeline = Timeline::of(current, retention.longest_gap());
        let (oldest, newest) = (timeline.stretches().first(), timeline.stretches().last());
        // An archive may only repeat what had come in good time.
        let archive_ends = archives.iter().map(|archive| just_after(archive.last));
        let archive_end = archive_ends.filter(|end| oldest.is_none_or(|oldest| *end <= oldest.first)).max();
        let [live_since, held_since] = [retention.window, retention.window.saturating_mul(2)]
            .map(|age| timeline.reach_back(age, |pause| retention.counted(pause)));
        let floor = |since: Option<Time>| since.max(archive_end).max(self.expired_before).unwrap_or(BEGINNING);
        let last_arrival = self.batches.stretches().map(|stretch| stretch.last_arrival).max();
        let mut reckoning = Reckoning {
            last_appended: last_arrival.map_or(BEGINNING, |last| last.appended),
            newest: newest.map_or(BEGINNING, |newest| newest.last),
            live_since: floor(live_since),
            held_since: floor(held_since),
            has_filled_a_window: live_since.is_some(),
            lag: None,
            step: Step::among(self.batches.stretches().filter(|stretch| stretch.first_appended != NEVER_APPENDED)),
        };
        let is_expired = |stamped| stamped < reckoning.live_since && reckoning.step.is_none();
        let lag = last_arrival.map(|Stamp { stamped, .. }| Lag { stamped, is_expired: is_expired(stamped) });
        reckoning.lag = lag.filter(|lag| lag.is_expired || reckoning.newest.since(lag.stamped) > MOST_DISORDER);
        if let Some(off_the_bus) = self.batches.0.get_mut(&Batch::NONE) {
            off_the_bus.timeline.forget_before(reckoning.held_since);
            off_the_bus.reach.forget_before(reckoning.held_since);
        }
        reckoning
    }
}

/// What one feeder has been given since it last told the clocks.
#[derive(Default)]
pub struct Log {
    measured: FxHashMap<(Vp, Batch), Measured>,
    appended: Timeline,
}

impl Log {
    /// Of an alias test, or of a trace with its path.
    pub fn note(&mut self, vp: Vp, time: Time, path: Option<&Path>, appended: Time, retention: Retention) {
        let (batch, gap) = (Batch::of(appended, retention), retention.longest_gap());
        let measured = self.measured.entry((vp, batch)).or_default();
        measured.timeline.add(Stretch::at(time, appended), gap);
        if let (Some(path), None) = (path, retention.keep) {
            measured.reach.note(path);
        }
        if appended != NEVER_APPENDED {
            self.appended.add(Stretch::at(appended, appended), gap);
        }
    }

    pub fn take(&mut self) -> Vec<Activity> {
        let Log { measured, appended } = std::mem::take(self);
        let measured = measured.into_iter().map(|((vp, batch), measured)| Activity::Measured(vp, batch, measured));
        measured.chain(appended.stretches().iter().copied().map(Activity::Appended)).collect()
    }
}
