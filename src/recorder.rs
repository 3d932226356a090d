//! Joins an engine to the tracker of incidents, for the job, `replay` and the demo alike.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use anyhow::{Context, Result};
use bdrflow_bus::Published;
use bdrflow_dataflow::{Engine, Error, VpStatus};
use bdrflow_delay::Watcher;
use bdrflow_incidents::{Behind, Evidence, Ledger, Queueing, Settings, Stranger, Told, Tracker, Vp};
use bdrflow_schemas::{Asn, Change, Incident, Link, Revision, Time};
use bdrflow_score::Known;

use crate::audit;

pub struct Recorder {
    pub ledger: Ledger,
    pub tracker: Tracker,
    /// As of the last review.
    pub vps: Vec<Vp>,
    pub delays: Watcher,
    known: Known,
    /// None if the links or the sessions have changed since they were worked out.
    strangers: Option<Strangers>,
}

type Strangers = BTreeMap<(Asn, Asn), Stranger>;

struct Stores<'a> {
    engine: &'a mut Engine,
    known: &'a Known,
    strangers: &'a Strangers,
}

impl Evidence for Stores<'_> {
    type Error = Error;

    fn behind(&mut self, links: &[Link]) -> Result<Vec<Behind>, Error> {
        let crossed = self.engine.crossed(links)?.into_iter();
        Ok(crossed
            .map(|crossed| Behind {
                last_seen: crossed.last_seen,
                crossings: crossed.crossings,
                prefixes: crossed.prefixes,
            })
            .collect())
    }

    fn name(&self, asn: Asn) -> Option<String> {
        self.engine.org_name(asn)
    }

    fn description(&self, far_asn: Asn, far_addr: Option<IpAddr>) -> Option<String> {
        self.known.description(far_asn, far_addr).map(str::to_owned)
    }

    fn strangers(&self) -> &Strangers {
        self.strangers
    }
}

impl Recorder {
    pub fn new(method: &str, settings: Settings) -> Recorder {
        Recorder {
            ledger: Ledger::default(),
            tracker: Tracker::new(method, settings),
            vps: Vec::new(),
            delays: Watcher::default(),
            known: Known::default(),
            strangers: None,
        }
    }

    pub fn resume(method: &str, settings: Settings, published: &Published) -> Result<Recorder> {
        let mut recorder = Recorder { ledger: Ledger::of(&published.links), ..Recorder::new(method, settings) };
        for (key, row) in &published.incident_state {
            let remedy = "if a later release wrote it, upgrade this one; otherwise delete that key";
            recorder.tracker.resume(row).with_context(|| format!("cannot read {key:?} in incident-state; {remedy}"))?;
        }
        Ok(recorder)
    }

    pub fn enter(&mut self, changes: Vec<Change>) -> Vec<Revision> {
        self.strangers.take_if(|_| !changes.is_empty());
        changes.iter().for_each(|change| self.delays.follow(change));
        changes.into_iter().map(|change| self.ledger.apply(change)).collect()
    }

    /// Makes incidents of the news that [`delays`](Self::delays) has given.
    pub fn tell_of_queues(&mut self, engine: &mut Engine, news: Vec<Queueing>) -> Told {
        self.tracker.hear_of_queues(news, &Stores { engine, known: &self.known, strangers: &Strangers::new() })
    }

    /// Call it with the changes that were just entered, and now and then with none. `clock` gets the time of the newest
    /// measurement, and says what time it is.
    pub fn review(
        &mut self,
        engine: &mut Engine,
        changes: &[Revision],
        clock: impl FnOnce(Time) -> Time,
    ) -> Result<Told> {
        let blind = engine.blind_vps();
        let vp = |status: VpStatus| Vp {
            asns: status.networks().flat_map(|(asns, _)| asns).copied().collect(),
            last_seen: status.last_seen,
            is_blind: blind.contains(&status.name),
            name: status.name,
        };
        self.vps = engine.vps().into_iter().map(vp).collect();
        let times = self.vps.iter().map(|vp| vp.last_seen).chain(changes.last().map(|change| change.time));
        let now = clock(times.max().unwrap_or_default());
        let stated = engine.stated();
        if !self.known.is_of(&stated) {
            (self.known, self.strangers) = (Known::new(stated), None);
        }
        let known = &self.known;
        let strangers =
            self.strangers.get_or_insert_with(|| audit::strangers(&audit::of(engine, known, self.ledger.all())));
        Ok(self.tracker.step(now, changes, &self.ledger, &self.vps, &mut Stores { engine, known, strangers })?)
    }

    /// A [`review`](Self::review), and the news of queues, where the traces come in the order of time.
    pub fn review_in_order(&mut self, engine: &mut Engine, changes: &[Revision], now: Time) -> Result<Vec<Incident>> {
        self.delays.settle();
        let news = self.delays.judge(now);
        let mut told = self.tell_of_queues(engine, news);
        told.append(self.review(engine, changes, |_| now)?);
        Ok(told.incidents)
    }

    pub fn down_vps(&self) -> BTreeSet<String> {
        self.vps.iter().filter(|vp| self.tracker.is_down(&vp.name)).map(|vp| vp.name.clone()).collect()
    }
}
