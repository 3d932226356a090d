//! bdrmap's collection (Luckie et al., IMC 2016, §5.3), repeated, and quickened where routes or paths change.

mod cycle;
mod damper;
mod delays;
mod doubts;
mod follow_up;
mod paths;
mod reactive;
mod reason;
mod scope;
mod watch;

use std::net::IpAddr;
use std::time::Duration;

use bdrflow_schemas::task::{Hello, Outcome, Report, Task, TraceTask, Work};
use bdrflow_schemas::{Alias, Asn, Protocol, Stop, Time, Trace};
use rustc_hash::FxHashMap;

use crate::strategy::{ALIAS_LIFETIME, TaskIds, window};
use crate::{AliasConfig, Progress, Resolver, RouteChange, Routing, Strategy};
use cycle::Cycle;
use doubts::Doubts;
use follow_up::WATCH_PACKETS;
use paths::{Paths, Seen};
use reactive::Reactive;
use reason::Reason;
use scope::Scope;
use watch::Watch;

/// A destination that has not been traced for this long no longer supports a link.
const PATH_LIFETIME: Duration = Duration::from_secs(14 * 24 * 3600);

/// How soon to look again when there was nothing to probe.
const EMPTY_CYCLE_PAUSE: Duration = Duration::from_secs(2);

#[derive(Clone, Debug)]
pub struct PlannerConfig {
    /// For traceroutes.
    pub protocol: Protocol,
    /// None turns alias resolution off.
    pub aliases: Option<AliasConfig>,
    /// The least time from the start of one cycle to the start of the next. None runs one cycle.
    pub repeat: Option<Duration>,
    /// Whether changes of route and path are followed up ahead of the cycle. With `repeat`, every known exit
    /// is also watched for them.
    pub reactive: bool,
}

impl Default for PlannerConfig {
    /// One cycle, as in the paper.
    fn default() -> Self {
        PlannerConfig { protocol: Protocol::Icmp, aliases: Some(AliasConfig::default()), repeat: None, reactive: false }
    }
}

#[derive(Clone, Copy)]
enum Purpose {
    Cycle(Asn),
    Urgent(Reason),
    Doubt,
    /// With the mark that it watches, unless that is a dead end.
    Watch(Option<IpAddr>),
    Alias,
}

/// Plans one VP's probing by bdrmap's method.
pub struct Planner {
    config: PlannerConfig,
    hello: Hello,
    scope: Scope,
    window: usize,
    number: u32,
    /// When cycle `number` began.
    began: Option<Time>,
    /// Listed when first needed, so that recalling old cycles costs nothing.
    cycle: Option<Cycle>,
    paths: Paths,
    reactive: Reactive,
    doubts: Doubts,
    watch: Watch,
    delays: delays::Delays,
    /// Doubts and BGP's changes take turns, so that neither hides the other.
    doubts_go_first: bool,
    resolver: Option<Resolver>,
    aliases_since: Option<Time>,
    out: FxHashMap<u64, Purpose>,
    urgent_out: usize,
    watches_out: usize,
    aliases_out: usize,
    ids: TaskIds,
}

impl Planner {
    pub fn new(config: PlannerConfig, hello: &Hello, routing: Routing) -> Self {
        Planner {
            hello: hello.clone(),
            scope: Scope::new(hello, routing),
            window: window(hello),
            number: 1,
            began: None,
            cycle: None,
            paths: Paths::default(),
            reactive: Reactive::default(),
            doubts: Doubts::default(),
            watch: Watch::default(),
            delays: <_>::default(),
            doubts_go_first: false,
            resolver: config.aliases.map(|aliases| Resolver::new(aliases, hello)),
            aliases_since: None,
            out: FxHashMap::default(),
            urgent_out: 0,
            watches_out: 0,
            aliases_out: 0,
            ids: TaskIds::default(),
            config,
        }
    }

    /// The VP's network and its siblings. If nothing names it, this is empty until a trace has met a routed address.
    pub fn network(&self) -> &[Asn] {
        &self.scope.home
    }

    /// The first address of every block, with its AS.
    pub fn targets(&self) -> Vec<(Asn, IpAddr)> {
        let targets = self.scope.targets().into_iter();
        targets.flat_map(|(asn, blocks)| blocks.into_iter().map(move |block| (asn, block.first()))).collect()
    }

    fn begin_cycle(&mut self, now: Time, number: u32) {
        (self.number, self.began, self.cycle) = (number, Some(now), None);
        self.paths.begin_cycle(now, PATH_LIFETIME);
        self.reactive.begin_cycle(now);
        if now.since(*self.aliases_since.get_or_insert(now)) >= ALIAS_LIFETIME {
            self.aliases_since = Some(now);
            self.resolver.iter_mut().for_each(Resolver::forget_settled);
        }
    }

    /// When the next cycle begins, once this one is over.
    fn next_cycle(&self) -> Option<Time> {
        let cycle = self.cycle.as_ref().filter(|cycle| cycle.is_over())?;
        let pause = self.config.repeat?;
        Some(self.began? + if cycle.total == 0 { EMPTY_CYCLE_PAUSE } else { pause.max(Duration::from_secs(1)) })
    }

    fn next_in_cycle(&mut self, now: Time) -> Option<(Asn, IpAddr)> {
        if self.began.is_none() {
            self.begin_cycle(now, self.number);
        }
        loop {
            if self.cycle.is_none() {
                self.scope.look_up_home(&self.hello);
            }
            let cycle = self.cycle.get_or_insert_with(|| {
                let busy =
                    self.out.values().filter_map(|out| if let Purpose::Cycle(asn) = out { Some(*asn) } else { None });
                Cycle::new(self.scope.targets(), busy.collect())
            });
            let (next, was_empty) = (cycle.next(self.number, &self.paths), cycle.total == 0);
            if next.is_some() || self.next_cycle().is_none_or(|due| due > now) {
                return next;
            }
            self.begin_cycle(now, self.number.saturating_add((!was_empty).into()));
        }
    }

    fn trace(&self, dst: IpAddr) -> TraceTask {
        let stop_set = self.scope.origin(dst).map(|asn| self.paths.stop_set(asn, dst)).unwrap_or_default();
        TraceTask { stop_set, ..TraceTask::new(dst, self.config.protocol) }
    }

    fn has_urgent_room(&self) -> bool {
        self.config.reactive && self.urgent_out < self.window / 2
    }

    fn has_room(&self) -> bool {
        // Until home is known, there is no telling which blocks to leave out.
        self.out.len() - self.urgent_out < if self.scope.home.is_empty() { 4 } else { self.window }
    }

    fn has_alias_room(&self) -> bool {
        self.has_room() && self.aliases_out < self.window / 2
    }

    fn next_urgent(&mut self, now: Time) -> Option<(Work, Purpose)> {
        if self.has_watch_room()
            && let Some(watching) = self.next_watch(now)
        {
            self.watches_out += 1;
            return Some(watching);
        }
        self.doubts_go_first = !self.doubts_go_first;
        if self.doubts_go_first
            && let Some(doubting) = self.next_doubt(now)
        {
            return Some(doubting);
        }
        match self.reactive.next(now, self.hello.rate, &self.scope, &self.paths) {
            Some((dst, reason)) => {
                if matches!(reason, Reason::Neighbour(_)) {
                    self.suspect(now, dst);
                }
                Some((Work::Trace(self.trace(dst)), Purpose::Urgent(reason)))
            }
            None => self.next_doubt(now),
        }
    }

    fn next_work(&mut self, now: Time) -> Option<(Work, Purpose)> {
        if self.has_urgent_room()
            && let Some(urgent) = self.next_urgent(now)
        {
            self.urgent_out += 1;
            return Some(urgent);
        }
        if self.has_alias_room()
            && let Some(ping) = self.resolver.as_mut().and_then(|resolver| resolver.poll_task(now))
        {
            self.aliases_out += 1;
            return Some((Work::Ping(ping), Purpose::Alias));
        }
        let (asn, dst) = if self.has_room() { self.next_in_cycle(now)? } else { return None };
        Some((Work::Trace(self.trace(dst)), Purpose::Cycle(asn)))
    }

    fn learn(&mut self, now: Time, report: &Report) {
        match (&report.task.work, &report.outcome) {
            (Work::Ping(_), _) => self.resolver.iter_mut().for_each(|resolver| resolver.handle_report(now, report)),
            (Work::Trace(task), Outcome::Trace(trace))
                if trace.dst == task.dst && trace.via.is_none() && trace.stop != Stop::Unknown =>
            {
                self.learn_trace(now, &report.task, trace);
            }
            // A refusal or a failure closes the block for this cycle, and leaves standing what was known of it.
            (Work::Trace(task), _) => {
                let old = self.paths.get(task.dst).cloned().unwrap_or_default();
                let cycle = report.task.cycle;
                self.paths.insert(
                    task.dst,
                    Seen { cycle, conclusive: true, reported: now, changed: false, ..old },
                    false,
                );
            }
        }
    }

    fn learn_trace(&mut self, now: Time, task: &Task, trace: &Trace) {
        if self.paths.get(trace.dst).is_some_and(|seen| seen.started == trace.time) {
            return;
        }
        // One that only looked at the exit is no substitute for the cycle's.
        let began_late = matches!(&task.work, Work::Trace(asked) if asked.first_ttl > 1);
        let is_glance = task.urgent && (began_late || trace.stop == Stop::StopSet);
        if !is_glance && self.scope.guess_home(trace) {
            tracing::info!("{:?} is in AS{}, going by its first hops", self.hello.vp, self.scope.home[0]);
            // The few traces so far were read against another border.
            (self.cycle, self.paths) = (None, Paths::default());
        }
        let (mut exit, target) = (self.scope.exit(trace), self.scope.origin(trace.dst));
        if let Some(target) = target.filter(|_| !is_glance) {
            self.paths.explore(target, trace, &exit);
        }
        if let Some(resolver) = &mut self.resolver {
            resolver.add_trace(now, trace, exit.inner, target);
        }
        let known = self.paths.get(trace.dst);
        known.into_iter().for_each(|old| old.fill(trace, &mut exit));
        let has_moved = known.is_some_and(|old| old.is_left_by(trace, &exit));
        let done_in = known.map_or(0, |seen| seen.cycle);
        let is_later_try = || self.scope.is_later_in_block(trace.dst) && exit.outside.is_none();
        let seen = Seen {
            cycle: if is_glance { done_in } else { done_in.max(task.cycle) },
            conclusive: exit.conclusive,
            reported: now,
            started: trace.time,
            marks: exit.marks.clone(),
            ttls: exit.ttls.clone(),
            changed: known.is_some_and(|old| old.marks != exit.marks),
            former_marks: Vec::new(),
            passed: known.map(|old| old.passed).unwrap_or_default().and(&trace.hops[..exit.before_marks]),
            approach: exit.approach,
            has_gap: exit.has_gap,
            has_left: exit.outside.is_some(),
            is_stuck: exit.outside.is_none() && matches!(trace.stop, Stop::GapLimit | Stop::Completed),
            is_spare: match is_glance {
                true => known.is_none_or(|old| old.is_spare),
                false => trace.stop == Stop::StopSet || is_later_try(),
            },
        };
        let old = self.paths.insert(trace.dst, seen, has_moved);
        self.paths.revive(now, exit.near_hops(trace));
        if self.config.reactive {
            let watched = if let Some(Purpose::Watch(mark)) = self.out.get(&task.id) { *mark } else { None };
            self.follow_up(now, trace, &exit, old.as_ref(), watched);
        }
        if task.urgent
            && !is_glance
            && old.is_none()
            && !exit.conclusive
            && let Some(next) = self.scope.next_in_block(trace.dst)
        {
            self.reactive.push(Reason::FollowUp, next);
        }
    }
}

impl Strategy for Planner {
    fn poll_task(&mut self, now: Time) -> Option<Task> {
        let (work, purpose) = self.next_work(now)?;
        let id = self.ids.next(now);
        self.out.insert(id, purpose);
        Some(Task { id, cycle: self.number, urgent: !matches!(purpose, Purpose::Cycle(_) | Purpose::Alias), work })
    }

    fn handle_report(&mut self, now: Time, report: &Report) {
        self.learn(now, report);
        match (self.out.remove(&report.task.id), &report.task.work) {
            (Some(Purpose::Cycle(asn)), _) => self.cycle.iter_mut().for_each(|cycle| cycle.release(asn)),
            (Some(Purpose::Urgent(reason)), work) => {
                self.urgent_out -= 1;
                if let Work::Trace(task) = work {
                    self.reactive.release(now, task.dst, reason, self.paths.get(task.dst));
                }
            }
            (Some(Purpose::Doubt), _) => self.urgent_out -= 1,
            (Some(Purpose::Watch(_)), _) => {
                (self.urgent_out, self.watches_out) = (self.urgent_out - 1, self.watches_out - 1);
                self.watch.charge(report.probes.saturating_sub(WATCH_PACKETS), self.hello.rate);
            }
            (Some(Purpose::Alias), _) => self.aliases_out -= 1,
            (None, _) => {}
        }
    }

    fn poll_alias(&mut self) -> Option<Alias> {
        self.resolver.as_mut()?.poll_alias()
    }

    fn poll_timeout(&self) -> Option<Time> {
        let urgent = self.reactive.poll_timeout().into_iter().chain(self.doubts.poll_timeout()).min();
        let urgent = urgent.filter(|_| self.has_urgent_room());
        let watch = self.watch.poll_timeout().filter(|_| self.has_watch_room());
        let aliases = self.resolver.as_ref().and_then(Resolver::poll_timeout).filter(|_| self.has_alias_room());
        [urgent, watch, aliases, self.next_cycle().filter(|_| self.has_room())].into_iter().flatten().min()
    }

    fn is_finished(&self) -> bool {
        let traced = self.config.repeat.is_none() && self.cycle.as_ref().is_some_and(Cycle::is_over);
        traced && self.out.is_empty() && self.progress().alias_tests == 0
    }

    fn progress(&self) -> Progress {
        let (done, total) = self.cycle.as_ref().map_or((0, 0), |cycle| (cycle.done, cycle.total));
        Progress { cycle: self.number, done, total, alias_tests: self.resolver.as_ref().map_or(0, Resolver::pending) }
    }

    fn recall(&mut self, then: Time, report: &Report) {
        if self.began.is_none() || report.task.cycle > self.number {
            self.begin_cycle(then, report.task.cycle.max(self.number));
        }
        self.learn(then, report);
    }

    fn refresh(&mut self, hello: &Hello) {
        self.scope.refresh(hello);
        (self.hello, self.window, self.cycle) = (hello.clone(), window(hello), None);
        self.resolver.iter_mut().for_each(|resolver| resolver.refresh(hello));
    }

    fn handle_route_change(&mut self, now: Time, change: &RouteChange) {
        if self.config.reactive {
            self.reactive.route_changed(now, change, &self.scope);
        }
    }
}
