//! Keeps a strategy for each VP, and gives each of its tasks exactly one report over a bus that loses and repeats.

use std::collections::BTreeMap;
use std::time::Duration;

use bdrflow_schemas::task::{Hello, Report, Task, VpMessage};
use bdrflow_schemas::{Alias, Time};

use crate::{Progress, RouteChange, Strategy};

/// A task with no report after this long is sent again. A prober that still holds it ignores the copy.
const LEASE: Duration = Duration::from_secs(30);

/// A VP that has been silent this long is sent nothing until it speaks.
const SILENCE: Duration = Duration::from_secs(20);

/// Makes the strategy for a VP that has joined.
pub type NewStrategy = Box<dyn Fn(&Hello) -> Box<dyn Strategy>>;

struct Member {
    hello: Hello,
    strategy: Box<dyn Strategy>,
    /// When this planner last heard from it.
    heard: Option<Time>,
    /// When an earlier planner last had a report from it.
    recalled: Option<Time>,
    /// The tasks without a report, and when to send each again.
    leases: BTreeMap<u64, (Task, Time)>,
}

pub(super) struct Dispatcher {
    new_strategy: NewStrategy,
    members: BTreeMap<String, Member>,
    /// Reports from a VP that has not said hello.
    pub strays: u64,
}

impl Dispatcher {
    pub fn new(new_strategy: NewStrategy) -> Self {
        Dispatcher { new_strategy, members: BTreeMap::new(), strays: 0 }
    }

    /// Takes a message that the broker appended at `then`, before this planner started.
    pub fn recall(&mut self, then: Time, message: VpMessage) {
        match message {
            VpMessage::Hello(hello) => drop(self.greet(then, hello)),
            VpMessage::Report(report) => {
                if let Some(member) = self.sender(&report) {
                    member.recalled = Some(then);
                    member.strategy.recall(then, &report);
                }
            }
        }
    }

    /// Returns the hello of a VP that has just appeared or restarted.
    pub fn handle_message(&mut self, now: Time, message: VpMessage) -> Option<Hello> {
        match message {
            VpMessage::Hello(hello) => {
                let member = self.greet(now, hello);
                member.heard.replace(now).is_none().then(|| member.hello.clone())
            }
            VpMessage::Report(report) => {
                let member = self.sender(&report)?;
                member.heard = member.heard.map(|_| now);
                if member.leases.get(&report.task.id).is_some_and(|(task, _)| *task == report.task) {
                    member.leases.remove(&report.task.id);
                    member.strategy.handle_report(now, &report);
                } else {
                    member.strategy.recall(now, &report);
                }
                None
            }
        }
    }

    fn sender(&mut self, report: &Report) -> Option<&mut Member> {
        let member = self.members.get_mut(&report.vp);
        self.strays += u64::from(member.is_none());
        member
    }

    fn greet(&mut self, now: Time, hello: Hello) -> &mut Member {
        let member = self.members.entry(hello.vp.clone()).or_insert_with(|| Member {
            strategy: (self.new_strategy)(&hello),
            hello: hello.clone(),
            heard: None,
            recalled: None,
            leases: BTreeMap::new(),
        });
        if member.hello != hello {
            // The tasks that the last prober held died with it.
            member.leases.values_mut().for_each(|(_, due)| *due = now);
            member.heard = None;
            member.strategy.refresh(&hello);
            member.hello = hello;
        }
        member
    }

    pub fn handle_route_change(&mut self, now: Time, change: &RouteChange) {
        self.members.values_mut().for_each(|member| member.strategy.handle_route_change(now, change));
    }

    /// Takes a change from `then`, before this planner started, for the VPs that had not been probing since.
    pub fn recall_route_change(&mut self, now: Time, then: Time, change: &RouteChange) {
        let missed = self.members.values_mut().filter(|member| member.recalled.is_some_and(|last| last < then + LEASE));
        missed.for_each(|member| member.strategy.handle_route_change(now, change));
    }

    pub fn tables_changed(&mut self) {
        self.members.values_mut().for_each(|member| member.strategy.refresh(&member.hello));
    }

    /// The tasks to send now, new and overdue, each with its VP.
    pub fn take_tasks(&mut self, now: Time) -> Vec<(String, Task)> {
        let mut tasks = Vec::new();
        for (vp, member) in &mut self.members {
            if member.heard.is_none_or(|heard| now.since(heard) > SILENCE) {
                continue;
            }
            while let Some(task) = member.strategy.poll_task(now) {
                member.leases.insert(task.id, (task, now));
            }
            for (task, due) in member.leases.values_mut().filter(|(_, due)| *due <= now) {
                *due = now + LEASE;
                tasks.push((vp.clone(), task.clone()));
            }
        }
        tasks
    }

    pub fn poll_alias(&mut self) -> Option<Alias> {
        self.members.values_mut().find_map(|member| member.strategy.poll_alias())
    }

    /// The VPs that this planner has heard from.
    pub fn members(&self) -> impl Iterator<Item = (&Hello, Progress)> {
        let present = self.members.values().filter(|member| member.heard.is_some());
        present.map(|member| (&member.hello, member.strategy.progress()))
    }
}

#[cfg(test)]
mod tests {
    use bdrflow_schemas::task::Outcome;
    use bdrflow_schemas::{Asn, Row, Table, TableKind};

    use super::*;
    use crate::{Planner, PlannerConfig, Routing};

    /// Two ASes with a block each.
    fn dispatcher() -> Dispatcher {
        let routing = Routing::default();
        let row = |asn| Row::Prefix { prefix: format!("{asn}.0.0.0/8").parse().unwrap(), origins: vec![Asn(asn)] };
        routing.set_table(&Table { kind: TableKind::Prefixes, name: String::new(), rows: vec![row(11), row(12)] });
        Dispatcher::new(Box::new(move |hello| Box::new(Planner::new(PlannerConfig::default(), hello, routing.clone()))))
    }

    fn hello(started: i64) -> VpMessage {
        let (asns, sources) = (vec![Asn(1)], vec!["1.0.0.1".parse().unwrap()]);
        VpMessage::Hello(Hello { vp: "a".into(), started: Time(started), asns, sources, rate: 100, ..Hello::default() })
    }

    fn report((vp, task): &(String, Task)) -> VpMessage {
        let outcome = Outcome::Refused("blocked".into());
        VpMessage::Report(Report { vp: vp.clone(), task: task.clone(), time: Time(0), probes: 0, outcome })
    }

    #[test]
    fn a_task_is_sent_again_after_a_restart_or_its_lease_but_not_into_silence() {
        let (mut dispatcher, at) = (dispatcher(), Time::from_secs);
        assert!(dispatcher.handle_message(at(0), hello(0)).is_some());
        let tasks = dispatcher.take_tasks(at(0));
        assert_eq!(tasks.len(), 2);
        dispatcher.handle_message(at(1), report(&tasks[0]));
        assert!(dispatcher.handle_message(at(5), hello(0)).is_none());
        assert_eq!(dispatcher.take_tasks(at(5)), []);

        assert!(dispatcher.handle_message(at(6), hello(6)).is_some());
        assert!(dispatcher.take_tasks(at(6)).contains(&tasks[1]));
        assert_eq!(dispatcher.take_tasks(at(100)), []);
        dispatcher.handle_message(at(101), hello(6));
        assert_eq!(dispatcher.take_tasks(at(101)), [tasks[1].clone()]);
    }

    #[test]
    fn a_new_planner_asks_only_for_what_has_no_report() {
        let (mut first, mut second, now) = (dispatcher(), dispatcher(), Time::from_secs(9));
        first.handle_message(Time(0), hello(0));
        let tasks = first.take_tasks(Time(0));
        second.recall(Time(0), hello(0));
        second.recall(Time(1), report(&tasks[0]));
        assert_eq!(second.take_tasks(now), [], "the VP may have gone since");
        second.handle_message(now, hello(0));
        let works: Vec<_> = second.take_tasks(now).into_iter().map(|(_, task)| task.work).collect();
        assert_eq!(works, [tasks[1].1.work.clone()]);
    }
}
