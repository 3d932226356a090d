//! Turns link changes, and what is known of the VPs, into incident records.
//!
//! Invariant: a tracker that resumes from the rows of every step so far goes on as this one would. So a log that stores a
//! step's rows together with its records and its link changes tells each record exactly once.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use bdrflow_schemas::{Asn, Cause, Incident, Link, LinkId, Op, Revision, Time};
use serde::{Deserialize, Serialize};

use crate::case::{Case, LONGEST_HOLD};
use crate::congestion::Congestion;
use crate::evidence::{Evidence, judge};
use crate::ledger::Pair;
use crate::outages::{Circumstances, Neighbour, Reading};
use crate::vps::WatchedVp;
use crate::{Ledger, Queueing, Vp, strangers};

/// A VP that measures in rounds takes several to notice that a link has failed again.
const ROUNDS_TO_CLEAR: u32 = 6;
const MOST_DESCRIPTIONS: usize = 10;

#[derive(Clone, Copy, Debug)]
pub struct Settings {
    pub clear_after: Duration,
    pub retire_after: Duration,
    pub silent_after: Duration,
}

impl Default for Settings {
    fn default() -> Self {
        let minutes = |count: u64| Duration::from_secs(60 * count);
        Settings { clear_after: minutes(5), retire_after: minutes(7 * 24 * 60), silent_after: minutes(10) }
    }
}

/// The result of a step.
#[derive(Default)]
pub struct Told {
    pub incidents: Vec<Incident>,
    /// The rows of the tracker's state that have changed, by key; none for one that is gone.
    pub rows: Vec<(String, Option<String>)>,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Row {
    Count(Count),
    Neighbour(Pair, Neighbour),
    Vp(String, Box<WatchedVp>),
    Stranger(Pair, Box<Case>),
    Congestion(String, Box<Congestion>),
}

#[derive(Clone, Default, Serialize, Deserialize)]
struct Count {
    seq: u64,
    /// Of the last record.
    time: Time,
}

/// What an incident gets from elsewhere when it is told.
#[derive(Clone, Copy)]
struct Wording<'a> {
    method: &'a str,
    name: &'a dyn Fn(Asn) -> Option<String>,
    description: &'a dyn Fn(Asn, Option<IpAddr>) -> Option<String>,
}

impl Count {
    /// Numbers the news of a case, if it has any.
    fn tell(&mut self, case: &mut Case, now: Time, wording: Wording) -> Option<Incident> {
        let incident = case.take_news()?;
        *self = Count { seq: self.seq + 1, time: self.time.max(now) };
        (incident.seq, incident.time) = (self.seq, self.time);
        if incident.id.is_empty() {
            incident.id = format!("{}-{}", incident.time.secs(), incident.seq);
            incident.method = wording.method.to_owned();
            (incident.near_name, incident.far_name) =
                (incident.near_asn.and_then(wording.name), incident.far_asn.and_then(wording.name));
        }
        let places = incident.far_addrs.iter().copied().map(Some).chain(incident.far_addrs.is_empty().then_some(None));
        let words: BTreeSet<String> =
            places.filter_map(|addr| (wording.description)(incident.far_asn?, addr)).collect();
        if !words.is_empty() {
            let words = Vec::from_iter(words.into_iter().take(MOST_DESCRIPTIONS));
            incident.details.insert("description".to_owned(), words.join("; "));
        }
        Some(incident.clone())
    }
}

impl Told {
    fn save(&mut self, key: String, row: Option<Row>) {
        self.rows.push((key, row.map(|row| serde_json::json!(row).to_string())));
    }

    fn save_count(mut self, count: &Count) -> Told {
        if !self.incidents.is_empty() {
            self.save("count".to_owned(), Some(Row::Count(count.clone())));
        }
        self
    }

    pub fn append(&mut self, mut later: Told) {
        self.incidents.append(&mut later.incidents);
        self.rows.append(&mut later.rows);
    }
}

pub struct Tracker {
    method: String,
    settings: Settings,
    count: Count,
    /// Only those with trouble.
    neighbours: BTreeMap<Pair, Neighbour>,
    vps: BTreeMap<String, WatchedVp>,
    strangers: BTreeMap<Pair, Case>,
    /// A restart begins their wait again.
    waiting_strangers: BTreeMap<Pair, Time>,
    /// By the keys of their rows.
    congested: BTreeMap<String, Congestion>,
}

#[derive(Default)]
struct Changed {
    neighbours: BTreeSet<Pair>,
    vps: BTreeSet<String>,
}

impl Tracker {
    pub fn new(method: &str, settings: Settings) -> Tracker {
        let (count, neighbours, vps, strangers, waiting_strangers, congested) = Default::default();
        Tracker { method: method.to_owned(), settings, count, neighbours, vps, strangers, waiting_strangers, congested }
    }

    /// Takes up a row that an earlier tracker left.
    pub fn resume(&mut self, row: &str) -> serde_json::Result<()> {
        match serde_json::from_str(row)? {
            Row::Count(count) => self.count = count,
            Row::Neighbour(pair, neighbour) => drop(self.neighbours.insert(pair, neighbour)),
            Row::Vp(name, vp) => drop(self.vps.insert(name, *vp)),
            Row::Stranger(pair, case) => drop(self.strangers.insert(pair, *case)),
            Row::Congestion(key, congestion) => drop(self.congested.insert(key, *congestion)),
        }
        Ok(())
    }

    pub fn is_down(&self, vp: &str) -> bool {
        self.vps.get(vp).is_some_and(WatchedVp::is_down)
    }

    pub fn open_incidents(&self) -> impl Iterator<Item = &Incident> {
        let of_vps = self.vps.values().filter_map(|vp| Some(&vp.case.as_ref()?.incident));
        let others =
            self.strangers.values().chain(self.congested.values().map(|of| &of.case)).map(|case| &case.incident);
        self.neighbours
            .values()
            .flat_map(Neighbour::incidents)
            .chain(of_vps)
            .chain(others)
            .filter(|incident| incident.is_open())
    }

    /// `ledger` has the `changes` already. `vps` are all that there are, sorted by name.
    pub fn step<E: Evidence>(
        &mut self,
        now: Time,
        changes: &[Revision],
        ledger: &Ledger,
        vps: &[Vp],
        evidence: &mut E,
    ) -> Result<Told, E::Error> {
        let mut changed = Changed::default();
        let find = |name: &str| vps.binary_search_by(|vp| vp.name.as_str().cmp(name)).ok().map(|at| &vps[at]);
        for vp in vps {
            if self.vps.entry(vp.name.clone()).or_default().observe(vp, now, &self.settings) {
                changed.vps.insert(vp.name.clone());
            }
        }
        self.note_returns(changes, &mut changed);
        // A method that maps every border also loses those further on whenever a path moves.
        let is_own = |link: &Link| {
            let is_border = |vp: &Vp| vp.asns.contains(&link.near_asn) && !vp.asns.contains(&link.far_asn);
            link.method == "bdrmap" || find(&link.vp).is_some_and(is_border)
        };
        for change in changes.iter().filter(|change| change.cause == Some(Cause::Gone) && is_own(&change.link)) {
            let pair = (change.link.near_asn, change.link.far_asn);
            self.neighbours.entry(pair).or_default().suspect(change);
            changed.neighbours.insert(pair);
        }
        self.note_rereadings(changes, ledger, &mut changed);

        let Settings { clear_after, retire_after, .. } = self.settings;
        let hold = |vps: &[String]| {
            let period = vps.iter().filter_map(|vp| self.vps.get(vp)).map(|vp| vp.rhythm.period()).min();
            (period.unwrap_or_default() * ROUNDS_TO_CLEAR).min(LONGEST_HOLD).max(clear_after)
        };
        let is_down = |vp: &str| self.vps.get(vp).is_some_and(WatchedVp::is_down);
        let given = Circumstances { now, ledger, is_down: &is_down, hold: &hold };
        judge(&mut self.neighbours, given, evidence, &mut changed.neighbours)?;
        self.neighbours.iter_mut().for_each(|(pair, neighbour)| neighbour.advance(*pair, given, retire_after));
        strangers::follow(&mut self.strangers, &mut self.waiting_strangers, evidence.strangers(), now, &self.settings);
        let description = |asn, addr| evidence.description(asn, addr);
        Ok(self.tell(now, changed, &|vp| find(vp).is_some(), &|asn| evidence.name(asn), &description))
    }

    /// Each VP's news of each link must be in order.
    pub fn hear_of_queues(&mut self, news: Vec<Queueing>, evidence: &impl Evidence) -> Told {
        let (name, description) = (&|asn| evidence.name(asn), &|asn, addr| evidence.description(asn, addr));
        let (wording, mut told) = (Wording { method: &self.method, name, description }, Told::default());
        for queueing in news {
            let (LinkId { near_asn, far_asn, far_addr, .. }, time) = (&queueing.link, queueing.time);
            let key = format!(
                "congestion|{near_asn}|{far_asn}|{}",
                far_addr.map(|addr| addr.to_string()).unwrap_or_default()
            );
            let known = self.congested.remove(&key);
            let Some(mut congestion) = known.or_else(|| queueing.end.is_none().then(|| Congestion::open(&queueing)))
            else {
                continue;
            };
            congestion.hear(queueing);
            told.incidents.extend(self.count.tell(&mut congestion.case, time, wording));
            let lasting = Some(congestion).filter(|congestion| !congestion.case.is_closed());
            told.save(key.clone(), lasting.clone().map(|of| Row::Congestion(key.clone(), Box::new(of))));
            self.congested.extend(lasting.map(|congestion| (key, congestion)));
        }
        told.save_count(&self.count)
    }

    /// For a map that is given up.
    pub fn retire_all(&mut self, now: Time) -> Told {
        self.neighbours.values_mut().for_each(|neighbour| neighbour.give_up(now));
        let changed = Changed { neighbours: self.neighbours.keys().copied().collect(), ..Changed::default() };
        self.strangers.values_mut().for_each(|case| case.retire(now));
        self.congested.values_mut().for_each(|congestion| congestion.case.retire(now));
        self.tell(now, changed, &|_| false, &|_| None, &|_, _| None)
    }

    fn note_returns(&mut self, changes: &[Revision], changed: &mut Changed) {
        let mut added = changes.iter().filter(|change| change.op == Op::Added).map(|change| &change.link).peekable();
        if added.peek().is_none() {
            return;
        }
        let missed = self.neighbours.iter().flat_map(|(pair, of)| of.missed().map(move |addr| ((pair.0, addr), *pair)));
        let missed: BTreeMap<(Asn, IpAddr), Pair> = missed.collect();
        for link in added {
            let at_place = link.far_addr.and_then(|addr| missed.get(&(link.near_asn, addr))).copied();
            for pair in at_place.into_iter().chain([(link.near_asn, link.far_asn)]) {
                if self.neighbours.get_mut(&pair).is_some_and(|neighbour| neighbour.regain(link)) {
                    changed.neighbours.insert(pair);
                }
            }
        }
    }

    fn note_rereadings(&mut self, changes: &[Revision], ledger: &Ledger, changed: &mut Changed) {
        for change in changes.iter().filter(|change| change.cause == Some(Cause::Reinferred)) {
            let link @ &Link { near_asn, far_asn, far_addr, .. } = &change.link;
            let former = self.neighbours.get_mut(&(near_asn, far_asn));
            changed.neighbours.extend(former.as_ref().map(|_| (near_asn, far_asn)));
            let Some(far_addr) = far_addr else {
                former.into_iter().for_each(Neighbour::discount_silence);
                continue;
            };
            if let Some(owner) = ledger.owners_at(link).iter().find(|owner| **owner != far_asn) {
                let mut readings = former.map(|former| former.take_readings(far_addr)).unwrap_or_default();
                readings.push(Reading { far_addr, far_asn, until: change.time });
                self.neighbours.entry((near_asn, *owner)).or_default().note_readings(readings);
                changed.neighbours.insert((near_asn, *owner));
            }
        }
    }

    /// Numbers what is new, and drops what is over.
    fn tell(
        &mut self,
        now: Time,
        mut changed: Changed,
        exists: &dyn Fn(&str) -> bool,
        name: &dyn Fn(Asn) -> Option<String>,
        description: &dyn Fn(Asn, Option<IpAddr>) -> Option<String>,
    ) -> Told {
        let (wording, mut incidents) = (Wording { method: &self.method, name, description }, Vec::new());
        let mut tell = |case: &mut Case| self.count.tell(case, now, wording).map(|news| incidents.push(news)).is_some();
        self.vps.retain(|name, vp| {
            let exists = exists(name);
            if let Some(case) = vp.case.as_mut().filter(|_| !exists) {
                case.retire(now);
            }
            if vp.case.as_mut().is_some_and(&mut tell) || !exists {
                changed.vps.insert(name.clone());
            }
            exists
        });
        self.neighbours.retain(|pair, neighbour| {
            let news = neighbour.cases().map(&mut tell).filter(|is_told| *is_told).count();
            if neighbour.forget_what_is_over(now) || news > 0 {
                changed.neighbours.insert(*pair);
            }
            !neighbour.is_calm()
        });

        let mut told = Told::default();
        self.strangers.retain(|&pair @ (near, far), case| {
            if tell(case) || case.is_closed() {
                let row = (!case.is_closed()).then(|| Row::Stranger(pair, Box::new(case.clone())));
                told.save(format!("stranger|{near}|{far}"), row);
            }
            !case.is_closed()
        });
        for (key, mut congestion) in self.congested.extract_if(.., |_, congestion| congestion.case.is_closed()) {
            tell(&mut congestion.case);
            told.save(key, None);
        }
        for pair @ (near, far) in changed.neighbours {
            let row = self.neighbours.get(&pair).map(|of| Row::Neighbour(pair, of.clone()));
            told.save(format!("neighbour|{near}|{far}"), row);
        }
        for name in changed.vps {
            told.save(format!("vp|{name}"), self.vps.get(&name).map(|vp| Row::Vp(name.clone(), Box::new(vp.clone()))));
        }
        Told { incidents, ..told }.save_count(&self.count)
    }
}
