//! How long a change at the border takes to become a link event, and how many false ones there are without a change.
//!
//! The real planner, prober and engine run against the noisy simulator in virtual time, at 100 packets a second. After
//! a first cycle the changes are spread over some time, and later undone in the same way. Without reactive probing that
//! time is the length of a cycle.
//!
//! `cargo run --release --example reaction -- --ases 50000 --only reactive`

#[path = "../producers/tests/simulated/rig.rs"]
mod rig;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use anyhow::Result;
use bdrflow_dataflow::{Engine, Retention};
use bdrflow_producers::{Planner, PlannerConfig, Progress, Strategy};
use bdrflow_schemas::{Op, Time};
use bdrflow_simulator::{Config, Crossing, Event, EventKind, Internet};
use clap::Parser;
use rig::{Rig, trace_of};

/// A change that has no link event after this many times the spread counts as missed. A removal takes two cycles.
const PATIENCE: u32 = 3;

const SHORT_SPREAD: Duration = Duration::from_secs(1200);
const DAY: Duration = Duration::from_secs(24 * 3600);
const CYCLE: Duration = Duration::from_secs(12 * 3600);
/// How often the map is read while nothing is awaited. A removal that is undone sooner can be missed.
const IDLE_STEP: Duration = Duration::from_secs(10);

#[derive(Parser)]
struct Args {
    /// The number of simulated networks
    #[arg(long, default_value_t = 2000)]
    ases: usize,
    #[arg(long, default_value_t = 3.0)]
    prefixes_per_as: f64,
    #[arg(long, default_value_t = 1)]
    seed: u64,
    /// Run one part: changes under `reactive` probing or the `cycle` alone, a `provider`'s link, or a quiet `week`
    #[arg(long, value_parser = ["reactive", "cycle", "provider", "week"])]
    only: Option<String>,
}

/// A change to the Internet, and what it does to the true map.
struct Trial {
    event: Event,
    in_bgp: bool,
    /// The first of these to be published ends the wait.
    expected: Vec<(Op, Crossing)>,
}

/// The changes, then their undoing. Each concerns another neighbour, so that they can overlap in time.
fn trials(config: Config) -> Result<[Vec<Trial>; 2]> {
    let mut internet = Internet::new(config)?;
    internet.add_noise(Time::default(), CYCLE);
    let (mut doing, mut undoing): (Vec<Event>, Vec<Event>) = Default::default();
    for event in internet.events().iter().chain(&internet.hidden_events()) {
        if doing.iter().any(|done| done.same_link(event)) { &mut undoing } else { &mut doing }.push(event.clone());
    }
    Ok([doing, undoing].map(|mut events| {
        // Any order that mixes the kinds will do.
        events.sort_by_key(|event| event.far_asn.0.reverse_bits());
        let trial = |event: Event| {
            let before = internet.borders_towards(&event);
            let in_bgp = !internet.apply(&event, Time::default()).is_empty();
            let after = internet.borders_towards(&event);
            let removed = before.difference(&after).map(|crossing| (Op::Removed, *crossing));
            let added = after.difference(&before).map(|crossing| (Op::Added, *crossing));
            let mut expected: Vec<_> =
                removed.chain(added).filter(|(_, crossing)| crossing.far_asn == event.far_asn).collect();
            // Only a removal pages, so it does not do that the link which takes over has been added.
            if event.kind == EventKind::LinkDown && expected.iter().any(|(op, _)| *op == Op::Removed) {
                expected.retain(|(op, _)| *op == Op::Removed);
            }
            Trial { event, in_bgp, expected }
        };
        events.into_iter().map(trial).collect()
    }))
}

struct Run {
    rig: Rig,
    planner: Planner,
    engine: Engine,
}

impl Run {
    /// Runs the first cycle, and also returns how long that took.
    fn start(config: Config, reactive: bool, repeat: Duration) -> Result<(Run, Duration)> {
        let mut rig = Rig::new(config);
        rig.internet.add_noise(rig.now, CYCLE);
        let planner = rig.planner(PlannerConfig { repeat: Some(repeat), reactive, ..PlannerConfig::default() });
        let retention = Some(Retention::default());
        let mut engine = Engine::start(bdrflow_dataflow::Config { workers: 1, retention, ..Default::default() })?;
        rig.internet.tables().into_iter().for_each(|table| engine.push(table));
        let (began, mut run) = (rig.now, Run { rig, planner, engine });
        let is_through = |at: Progress| at.cycle > 1 || at.total > 0 && at.done == at.total;
        while !is_through(run.planner.progress()) {
            run.probe_for(Duration::from_secs(60));
        }
        run.publish()?;
        let (cycle, blocks) = (run.rig.now.since(began), run.planner.progress().total);
        let (packets, links) = (run.rig.prober.counters().sent, run.engine.links().len());
        eprintln!("the first cycle: {blocks} blocks, {packets} packets, {}, {links} links", spell(cycle));
        Ok((run, cycle))
    }

    fn probe_for(&mut self, length: Duration) {
        let reports = self.rig.run(&mut self.planner, Some(self.rig.now + length));
        reports.iter().filter_map(trace_of).for_each(|trace| self.engine.push(trace.clone()));
        std::iter::from_fn(|| self.planner.poll_alias()).for_each(|alias| self.engine.push(alias));
    }

    fn publish(&mut self) -> Result<BTreeSet<(Op, Crossing)>> {
        self.engine.commit()?;
        Ok(self.engine.changes()?.iter().map(|change| (change.op, Crossing::from(&change.link))).collect())
    }

    /// The delay of each trial; `Duration::MAX` for one that was missed.
    fn play(&mut self, trials: &[&Trial], spread: Duration) -> Result<Vec<Duration>> {
        let began = self.rig.now;
        let due = |nth: usize| began + spread * nth as u32 / trials.len() as u32;
        let (mut delays, mut applied) = (vec![Duration::MAX; trials.len()], 0);
        loop {
            let now = self.rig.now;
            if applied < trials.len() && now >= due(applied) {
                for route in self.rig.internet.apply(&trials[applied].event, now) {
                    if let Some(change) = self.rig.routing.apply(&route) {
                        self.planner.handle_route_change(now, &change);
                    }
                    self.engine.push(route);
                }
                applied += 1;
            }
            let open = |nth: &usize| delays[*nth] == Duration::MAX && now < due(*nth) + spread * PATIENCE;
            let waiting: Vec<usize> =
                (0..applied).filter(open).filter(|nth| !trials[*nth].expected.is_empty()).collect();
            // The map is read each second at first, and later often enough for an error of 2%.
            let step = waiting.last().map(|youngest| (now.since(due(*youngest)) / 50).max(Duration::from_secs(1)));
            let next = (applied < trials.len()).then(|| due(applied).since(now));
            let Some(step) = step.into_iter().chain(next).min() else { return Ok(delays) };
            self.probe_for(step);
            let changes = self.publish()?;
            for nth in waiting.into_iter().filter(|nth| trials[*nth].expected.iter().any(|one| changes.contains(one))) {
                delays[nth] = self.rig.now.since(due(nth));
                eprintln!("{:>8}  {}", spell(delays[nth]), trials[nth].event);
            }
        }
    }
}

fn spell(delay: Duration) -> String {
    match delay.as_secs_f64() {
        _ if delay == Duration::MAX => "missed".into(),
        seconds if seconds < 600.0 => format!("{seconds:.0} s"),
        seconds => format!("{:.1} h", seconds / 3600.0),
    }
}

fn main() -> Result<()> {
    let Args { ases, prefixes_per_as, seed, only } = Args::parse();
    let config = Config { ases, prefixes_per_as, seed, vps: 1, ..Config::default() };
    let wants = |part: &str| only.as_ref().is_none_or(|only| only == part);
    println!("probing     changes                count  median  90th pct  missed");
    if wants("reactive") {
        let ((mut run, _), phases) = (Run::start(config, true, Duration::ZERO)?, trials(config)?);
        measure(&mut run, "reactive", &phases, &[true], SHORT_SPREAD)?;
        measure(&mut run, "reactive", &phases, &[false], SHORT_SPREAD)?;
        lose_provider(&mut run)?;
    } else if wants("provider") {
        lose_provider(&mut Run::start(config, true, Duration::ZERO)?.0)?;
    }
    if wants("cycle") {
        let (mut run, cycle) = Run::start(config, false, Duration::ZERO)?;
        measure(&mut run, "cycle", &trials(config)?, &[true, false], cycle)?;
    }
    if wants("week") {
        quiet_week(config)?;
    }
    Ok(())
}

/// Nobody is told of it in BGP.
fn lose_provider(run: &mut Run) -> Result<()> {
    let Some(event) = run.rig.internet.provider_loss() else { return Ok(()) };
    let before = run.rig.internet.borders_towards(&event);
    run.rig.internet.apply(&event, run.rig.now);
    let (began, after) = (run.rig.now, run.rig.internet.borders_towards(&event));
    let mut delay = Duration::MAX;
    while delay == Duration::MAX && run.rig.now < began + SHORT_SPREAD * PATIENCE {
        run.probe_for(Duration::from_secs(1));
        let changes = run.publish()?;
        if before.difference(&after).any(|lost| changes.contains(&(Op::Removed, *lost))) {
            delay = run.rig.now.since(began);
        }
    }
    println!("reactive    {event}: {}", spell(delay));
    Ok(())
}

/// Nothing changes, so every removal is false. The first day, which builds the map, is counted apart.
fn quiet_week(config: Config) -> Result<()> {
    let (mut run, cycle) = Run::start(config, true, CYCLE)?;
    let (began, mut counts) = (run.rig.now - cycle, BTreeMap::<(bool, Op), usize>::new());
    while run.rig.now < began + DAY * 7 {
        run.probe_for(IDLE_STEP);
        for (op, crossing) in run.publish()? {
            let age = run.rig.now.since(began);
            *counts.entry((age >= DAY, op)).or_default() += 1;
            if op == Op::Removed {
                eprintln!("{:>8}  removed {crossing:?}", spell(age));
            }
        }
    }
    for (is_later, days) in [(false, "the first day"), (true, "the next six days")] {
        let [added, removed, updated] =
            [Op::Added, Op::Removed, Op::Updated].map(|op| counts.get(&(is_later, op)).copied().unwrap_or(0));
        println!("no changes, {days}: {added} added, {removed} removed, {updated} updated");
    }
    let rate = run.rig.prober.counters().sent as f64 / (DAY * 7).as_secs_f64();
    println!("no changes: {} links at the end, {rate:.1} packets a second", run.engine.links().len());
    Ok(())
}

/// Plays the trials whose `in_bgp` is among `kinds`, and prints a row for each kind.
fn measure(run: &mut Run, name: &str, phases: &[Vec<Trial>], kinds: &[bool], spread: Duration) -> Result<()> {
    let mut results = Vec::new();
    for phase in phases {
        let trials: Vec<&Trial> = phase.iter().filter(|trial| kinds.contains(&trial.in_bgp)).collect();
        let delays = run.play(&trials, spread)?;
        results.extend(trials.into_iter().zip(delays).filter(|(trial, _)| !trial.expected.is_empty()));
    }
    results.sort_by_key(|(_, delay)| *delay);
    for (trial, _) in results.iter().filter(|(_, delay)| *delay == Duration::MAX) {
        eprintln!("  missed  {}", trial.event);
    }
    let mut rows = Vec::new();
    for &in_bgp in kinds {
        let kind = if in_bgp { "in BGP" } else { "not in BGP" };
        rows.extend([(in_bgp, false, kind.to_owned()), (in_bgp, true, format!("{kind}, link lost"))]);
    }
    for (in_bgp, only_losses, kind) in rows {
        let fits = |trial: &Trial| trial.in_bgp == in_bgp && (!only_losses || trial.event.kind == EventKind::LinkDown);
        let delays: Vec<_> = results.iter().filter(|(trial, _)| fits(trial)).map(|(_, delay)| *delay).collect();
        let [median, high] =
            [50, 90].map(|rank| delays.get(delays.len() * rank / 100).map_or("-".into(), |at| spell(*at)));
        let missed = delays.iter().filter(|delay| **delay == Duration::MAX).count();
        println!("{name:<10}  {kind:<21}  {:>5}  {median:>6}  {high:>8}  {missed:>6}", delays.len());
    }
    Ok(())
}
