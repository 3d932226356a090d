//! Alias resolution (bdrmap §5.3): Mercator, Ally and prefixscan.
//!
//! Each address is surveyed, one kind of probe at a time and only as far as a pair needs. A pair is tested with the
//! first kind to which both addresses show a counter, and is an alias only if every round agrees.
//!
//! A report is recognised by what it probed and not by its id. So replaying old reports restores the state, and the
//! queues may hold entries that no longer apply.

mod candidates;
mod counter;
mod survey;

use std::collections::{BTreeSet, VecDeque};
use std::net::IpAddr;
use std::time::Duration;

use bdrflow_schemas::task::{Hello, OnPath, Outcome, PingTask, Report, Sample, Work};
use bdrflow_schemas::{Alias, AliasMethod, Asn, Protocol, Reply, Time, Trace, is_public};
use rustc_hash::FxHashMap;

use crate::Policy;
use candidates::{Candidates, Ground};
use counter::Verdict;
use survey::{Finding, Method, Survey};

const SURVEY_PROBES: u8 = 4;
const FIRST_TEST_PROBES: u8 = 5;
const CONFIRMATION_PROBES: u8 = 7;

/// Rounds in a row that may decide nothing before the next kind of probe is tried.
const UNCLEAR_ROUNDS: u8 = 3;

/// Lets a rate limiter recover before an unclear round is repeated.
const RETRY_PAUSE: Duration = Duration::from_secs(3);

#[derive(Clone, Copy, Debug)]
pub struct AliasConfig {
    /// Times that a positive Ally test is repeated before it counts.
    pub rounds: u8,
    pub interval: Duration,
}

impl Default for AliasConfig {
    fn default() -> Self {
        AliasConfig { rounds: 5, interval: Duration::from_secs(300) }
    }
}

/// The lower address first.
type Pair = [IpAddr; 2];

struct Test {
    ground: Ground,
    stage: Stage,
    /// Kinds of probe that have been ruled out.
    skipped: usize,
    passed: u16,
    unclear: u8,
}

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Surveying,
    Due(Method, Time),
    Running(Method),
    Ended,
}

/// Decides which of one VP's candidate pairs are aliases.
pub struct Resolver {
    vp: String,
    config: AliasConfig,
    policy: Policy,
    trace_protocol: Protocol,
    candidates: Candidates,
    surveys: FxHashMap<IpAddr, Survey>,
    to_survey: VecDeque<(IpAddr, Method)>,
    tests: FxHashMap<Pair, Test>,
    due: BTreeSet<(Time, Pair)>,
    open_tests: u64,
    verdicts: VecDeque<Alias>,
}

impl Resolver {
    pub fn new(config: AliasConfig, hello: &Hello) -> Self {
        Resolver {
            vp: hello.vp.clone(),
            config,
            policy: Policy::new(&hello.allow, &hello.block),
            trace_protocol: Protocol::Icmp,
            candidates: Candidates::default(),
            surveys: FxHashMap::default(),
            to_survey: VecDeque::new(),
            tests: FxHashMap::default(),
            due: BTreeSet::new(),
            open_tests: 0,
            verdicts: VecDeque::new(),
        }
    }

    /// Asks for two addresses to be tested.
    pub fn add_pair(&mut self, now: Time, a: IpAddr, b: IpAddr) {
        self.propose(now, a, b, Ground::SameNext);
    }

    /// Draws candidates from the first `inner` hops of a trace towards `target`, and the link that follows them.
    pub fn add_trace(&mut self, now: Time, trace: &Trace, inner: usize, target: Option<Asn>) {
        self.trace_protocol = trace.protocol;
        for hop in trace.hops.iter().take(inner) {
            if hop.reply == Reply::TimeExceeded && self.policy.permits(hop.addr) {
                self.surveys.entry(hop.addr).or_default().on_path = Some(OnPath { dst: trace.dst, ttl: hop.ttl });
                self.ask(hop.addr, Method::Udp);
            }
        }
        for (a, b, ground) in self.candidates.add_path(&trace.hops, inner, target) {
            self.propose(now, a, b, ground);
        }
    }

    pub fn poll_task(&mut self, now: Time) -> Option<PingTask> {
        while let Some(&(time, pair)) = self.due.first().filter(|(time, _)| *time <= now) {
            self.due.pop_first();
            if let Some(test) = self.tests.get_mut(&pair)
                && let Stage::Due(method, due) = test.stage
                && due == time
            {
                test.stage = Stage::Running(method);
                let count = if test.passed == 0 { FIRST_TEST_PROBES } else { CONFIRMATION_PROBES };
                let order = if test.passed % 2 == 0 { pair } else { [pair[1], pair[0]] };
                return Some(self.task(&order, method, count));
            }
        }
        while let Some((addr, method)) = self.to_survey.pop_front() {
            if self.finding(addr, method) == Finding::Asked {
                return Some(self.task(&[addr], method, SURVEY_PROBES));
            }
        }
        None
    }

    pub fn handle_report(&mut self, now: Time, report: &Report) {
        let Work::Ping(task) = &report.task.work else { return };
        let samples = if let Outcome::Samples(samples) = &report.outcome { samples.as_slice() } else { &[] };
        match task.targets[..] {
            [target] => self.surveyed(now, target.addr, Method::of(task), samples),
            [a, b] => self.tested(now, [a.addr.min(b.addr), a.addr.max(b.addr)], Method::of(task), samples),
            _ => {}
        }
    }

    pub fn poll_alias(&mut self) -> Option<Alias> {
        self.verdicts.pop_front()
    }

    /// When the next round is due.
    pub fn poll_timeout(&self) -> Option<Time> {
        self.due.first().map(|(time, _)| *time)
    }

    /// Pairs without an outcome, and surveys not yet handed out.
    pub fn pending(&self) -> u64 {
        self.open_tests + self.to_survey.len() as u64
    }

    pub(crate) fn refresh(&mut self, hello: &Hello) {
        self.policy = Policy::new(&hello.allow, &hello.block);
    }

    /// Forgets what has been settled, so that it is measured again when next seen.
    pub(crate) fn forget_settled(&mut self) {
        self.tests.retain(|_, test| test.stage != Stage::Ended);
        let busy: BTreeSet<IpAddr> = self.tests.keys().flatten().copied().collect();
        self.surveys.retain(|addr, _| busy.contains(addr));
        self.candidates = Candidates::default();
    }

    fn task(&self, addrs: &[IpAddr], method: Method, count: u8) -> PingTask {
        let target = |addr: &IpAddr| self.surveys.get(addr).map_or((*addr).into(), |of| of.target(*addr, method));
        let targets = addrs.iter().map(target).collect();
        PingTask { protocol: method.protocol(self.trace_protocol), targets, count, via: None }
    }

    fn finding(&self, addr: IpAddr, method: Method) -> Finding {
        self.surveys.get(&addr).map_or(Finding::Useless, |survey| survey.finding(method))
    }

    fn ask(&mut self, addr: IpAddr, method: Method) {
        let survey = self.surveys.entry(addr).or_default();
        if survey.finding(method) == Finding::Untried {
            survey.set(method, Finding::Asked);
            self.to_survey.push_back((addr, method));
        }
    }

    fn propose(&mut self, now: Time, a: IpAddr, b: IpAddr, mut ground: Ground) {
        let pair = [a.min(b), a.max(b)];
        if a == b || a.is_ipv4() != b.is_ipv4() || !pair.iter().all(|addr| self.policy.permits(*addr)) {
            return;
        }
        if let Some(test) = self.tests.get_mut(&pair) {
            let passed_over = test.stage == Stage::Ended && test.ground == Ground::SamePrevious && test.passed == 0;
            let stronger = ground > test.ground;
            ground = ground.max(test.ground);
            test.ground = ground;
            if !(passed_over && stronger) {
                return;
            }
        }
        self.tests.insert(pair, Test { ground, stage: Stage::Surveying, skipped: 0, passed: 0, unclear: 0 });
        self.open_tests += 1;
        for addr in pair {
            self.ask(addr, Method::Udp);
        }
        self.choose_method(now, pair);
    }

    /// Moves a pair on to its first Ally test, to its end, or to wait for the survey that decides which.
    fn choose_method(&mut self, now: Time, pair: Pair) {
        let Some(test) = self.tests.get(&pair).filter(|test| test.stage == Stage::Surveying) else { return };
        let (ground, skipped) = (test.ground, test.skipped);
        if let Some(addr) = pair.into_iter().find(|addr| self.finding(*addr, Method::Udp) == Finding::Asked) {
            return self.surveys.entry(addr).or_default().waiting.push(pair);
        }
        // Ally would call the interfaces of a router with several counters distinct, against Mercator's evidence.
        let [a, b] = pair.map(|addr| self.surveys.get(&addr).and_then(|survey| survey.source).unwrap_or(addr));
        if a == b || self.candidates.adjacent(pair[0], pair[1]) {
            return self.set_stage(pair, Stage::Ended);
        }
        for &method in Method::all_for(pair[0]).iter().skip(skipped) {
            match pair.map(|addr| self.finding(addr, method)) {
                [Finding::Useless, _] | [_, Finding::Useless] => {}
                [Finding::Counts(a), Finding::Counts(b)] => {
                    let worth_testing = a.same_order(b) && (ground != Ground::SamePrevious || a.may_be(b));
                    return self.set_stage(pair, if worth_testing { Stage::Due(method, now) } else { Stage::Ended });
                }
                [first, _] => {
                    let addr = pair[usize::from(matches!(first, Finding::Counts(_)))];
                    self.ask(addr, method);
                    return self.surveys.entry(addr).or_default().waiting.push(pair);
                }
            }
        }
        self.set_stage(pair, Stage::Ended);
    }

    fn set_stage(&mut self, pair: Pair, stage: Stage) {
        let Some(test) = self.tests.get_mut(&pair) else { return };
        if let Stage::Due(_, time) = std::mem::replace(&mut test.stage, stage) {
            self.due.remove(&(time, pair));
        }
        match stage {
            Stage::Due(_, time) => drop(self.due.insert((time, pair))),
            Stage::Ended => self.open_tests -= 1,
            Stage::Surveying | Stage::Running(_) => {}
        }
    }

    fn surveyed(&mut self, now: Time, addr: IpAddr, method: Method, samples: &[Sample]) {
        let Some(survey) = self.surveys.get_mut(&addr).filter(|of| of.finding(method) == Finding::Asked) else {
            return;
        };
        let foreign = samples.last().filter(|last| last.from != addr);
        // A firewall that answers for the addresses behind it is not their alias, nor is its counter theirs.
        let proxied = foreign.is_some_and(|last| self.candidates.adjacent(addr, last.from));
        if survey.record(method, if proxied { &[] } else { samples }) == Finding::Asked {
            return self.to_survey.push_back((addr, method));
        }
        if let Some(last) = foreign.filter(|_| !proxied)
            && samples.iter().all(|sample| sample.from == last.from)
            && (is_public(last.from) || self.policy.permits(last.from))
        {
            survey.source = Some(last.from);
            let (vp, addrs) = (self.vp.clone(), [addr, last.from]);
            self.verdicts.push_back(Alias { vp, time: last.time, addrs, same: true, method: AliasMethod::Mercator });
        }
        for pair in std::mem::take(&mut survey.waiting) {
            self.choose_method(now, pair);
        }
    }

    fn tested(&mut self, now: Time, pair: Pair, method: Method, samples: &[Sample]) {
        let Finding::Counts(counter) = self.finding(pair[0], method) else { return };
        let Some(test) = self.tests.get_mut(&pair) else { return };
        // A report that arrives twice must not count as two rounds.
        let early = self.config.interval / 2;
        if !matches!(test.stage, Stage::Running(of) if of == method)
            && !matches!(test.stage, Stage::Due(of, due) if of == method && due <= now + early)
        {
            return;
        }
        let verdict = counter.judge(samples);
        test.passed += u16::from(verdict == Verdict::Shared);
        test.unclear = if verdict == Verdict::Unclear { test.unclear + 1 } else { 0 };
        let stage = match verdict {
            Verdict::Shared if test.passed <= self.config.rounds.into() => {
                Stage::Due(method, now + self.config.interval)
            }
            Verdict::Unclear if test.unclear < UNCLEAR_ROUNDS => Stage::Due(method, now + RETRY_PAUSE),
            Verdict::Unclear => {
                let tried = Method::all_for(pair[0]).iter().position(|of| *of == method);
                (test.skipped, test.unclear) = (tried.map_or(usize::MAX, |at| at + 1), 0);
                Stage::Surveying
            }
            Verdict::Shared | Verdict::Separate => {
                let same = verdict == Verdict::Shared;
                let scanned = same && test.ground == Ground::SubnetMate;
                let method = if scanned { AliasMethod::Prefixscan } else { AliasMethod::Ally };
                let time = samples.last().map_or(now, |sample| sample.time);
                self.verdicts.push_back(Alias { vp: self.vp.clone(), time, addrs: pair, same, method });
                Stage::Ended
            }
        };
        self.set_stage(pair, stage);
        self.choose_method(now, pair);
    }
}
