//! A prober on the first VP of a simulated Internet. The reaction benchmark includes this file too.
#![allow(dead_code, reason = "each user takes its own part")]

use std::collections::BTreeMap;
use std::net::IpAddr;

use bdrflow_producers::{Planner, PlannerConfig, Prober, ProberConfig, Routing, Strategy};
use bdrflow_schemas::task::{Hello, Outcome, Report, Task, Work};
use bdrflow_schemas::{Time, Trace};
use bdrflow_simulator::{Config, Internet};

pub struct Rig {
    pub internet: Internet,
    pub routing: Routing,
    pub hello: Hello,
    pub prober: Prober,
    pub now: Time,
    /// If set, every packet sent is added.
    pub capture: Option<Vec<(Time, Vec<u8>)>>,
    arrivals: BTreeMap<(Time, u64), Vec<u8>>,
    replies: u64,
}

impl Rig {
    pub fn new(config: Config) -> Rig {
        let internet = Internet::new(config).expect("a valid configuration");
        let routing = Routing::default();
        internet.tables().iter().for_each(|table| routing.set_table(table));
        let vp = &internet.vps()[0];
        let sources: Vec<IpAddr> = std::iter::once(vp.addr.into()).chain(vp.addr6.map(IpAddr::V6)).collect();
        let hello = Hello { vp: vp.name.clone(), sources: sources.clone(), rate: 100, ..Hello::default() };
        let prober = Prober::new(ProberConfig::new(&vp.name, sources));
        let now = Time::from_secs(1_700_000_000);
        Rig { internet, routing, hello, prober, now, capture: None, arrivals: BTreeMap::new(), replies: 0 }
    }

    pub fn planner(&self, config: PlannerConfig) -> Planner {
        Planner::new(config, &self.hello, self.routing.clone())
    }

    /// Sends what is due and returns the reports that are ready. If there are none, time moves on to the next thing
    /// that happens, or to `wake`. `None` if nothing ever will.
    pub fn step(&mut self, wake: Option<Time>) -> Option<Vec<Report>> {
        while let Some(packet) = self.prober.poll_transmit(self.now) {
            for (time, reply) in self.internet.send(0, self.now, &packet) {
                self.replies += 1;
                self.arrivals.insert((time, self.replies), reply);
            }
            self.capture.iter_mut().for_each(|capture| capture.push((self.now, packet.clone())));
        }
        let reports: Vec<Report> = std::iter::from_fn(|| self.prober.poll_report()).collect();
        if reports.is_empty() {
            let arrival = self.arrivals.keys().next().map(|(time, _)| *time);
            self.now = [arrival, self.prober.poll_timeout(), wake].into_iter().flatten().min()?.max(self.now);
            while let Some(entry) = self.arrivals.first_entry().filter(|entry| entry.key().0 <= self.now) {
                self.prober.handle_packet(self.now, &entry.remove());
            }
        }
        Some(reports)
    }

    /// Runs a strategy until `end`, or until it has nothing more to do.
    pub fn run(&mut self, strategy: &mut dyn Strategy, end: Option<Time>) -> Vec<Report> {
        let mut all = Vec::new();
        while end.is_none_or(|end| self.now < end) {
            while let Some(task) = strategy.poll_task(self.now) {
                self.prober.handle_task(self.now, task);
            }
            let Some(reports) = self.step(strategy.poll_timeout().into_iter().chain(end).min()) else { break };
            reports.iter().for_each(|report| strategy.handle_report(self.now, report));
            all.extend(reports);
        }
        all
    }

    /// Does one task.
    pub fn perform(&mut self, work: Work) -> Report {
        self.prober.handle_task(self.now, task(work));
        std::iter::from_fn(|| self.step(None)).flatten().next().expect("every task has a report")
    }
}

pub fn task(work: Work) -> Task {
    Task { id: 1, cycle: 1, urgent: false, work }
}

pub fn trace_of(report: &Report) -> Option<&Trace> {
    if let Outcome::Trace(trace) = &report.outcome { Some(trace) } else { None }
}

pub fn traces_only() -> PlannerConfig {
    PlannerConfig { aliases: None, ..PlannerConfig::default() }
}
