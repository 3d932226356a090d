//! The cycle of bdrmap §5.3.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use bdrflow_producers::{Planner, PlannerConfig, Routing, Strategy};
use bdrflow_schemas::task::{Hello, Outcome, Report, Task, TraceTask, Work};
use bdrflow_schemas::{Asn, Hop, Reply, Row, Stop, Table, TableKind, Time, Trace};
use bdrflow_simulator::Config;

use crate::rig::{Rig, trace_of, traces_only};

fn addr(text: &str) -> IpAddr {
    text.parse().unwrap()
}

/// A planner for a VP at 1.0.0.1, in AS 1.
fn planner(prefixes: &[(&str, u32)], block: &[&str]) -> Planner {
    let row = |(prefix, asn): &(&str, u32)| Row::Prefix { prefix: prefix.parse().unwrap(), origins: vec![Asn(*asn)] };
    let rows = prefixes.iter().chain(&[("1.0.0.0/8", 1)]).map(row).collect();
    let routing = Routing::default();
    routing.set_table(&Table { kind: TableKind::Prefixes, name: String::new(), rows });
    let block = block.iter().map(|prefix| prefix.parse().unwrap()).collect();
    Planner::new(
        traces_only(),
        &Hello { sources: vec![addr("1.0.0.1")], rate: 100, block, ..Hello::default() },
        routing,
    )
}

/// Answers the planner's one waiting task with a path, and returns what it asked.
fn answer(planner: &mut Planner, path: &[&str]) -> TraceTask {
    let task: Task = planner.poll_task(Time(0)).unwrap();
    assert_eq!(planner.poll_task(Time(0)), None, "one trace at a time to an AS");
    let Work::Trace(asked) = task.work.clone() else { panic!("{task:?}") };
    let hop = |(text, ttl): (&&str, u8)| Some(Hop::new(ttl, text.parse().ok()?, Reply::TimeExceeded));
    let (hops, dst, protocol) = (path.iter().zip(1..).filter_map(hop).collect(), asked.dst, asked.protocol);
    let trace =
        Trace { vp: String::new(), src: None, dst, time: Time(0), protocol, stop: Stop::GapLimit, via: None, hops };
    let report = Report { vp: String::new(), task, time: Time(0), probes: 0, outcome: Outcome::Trace(trace) };
    planner.handle_report(Time(0), &report);
    asked
}

#[test]
fn more_specifics_are_carved_out_as_in_the_papers_example() {
    let prefixes = [("128.66.0.0/16", 2), ("128.66.2.0/24", 3), ("10.0.0.0/8", 4), ("0.0.0.0/0", 5), ("2a00::/32", 6)];
    let expected = [(2, "128.66.0.1"), (2, "128.66.3.1"), (3, "128.66.2.1")].map(|(asn, dst)| (Asn(asn), addr(dst)));
    assert_eq!(planner(&prefixes, &[]).targets(), expected);
    assert_eq!(planner(&prefixes, &["128.66.0.0/22"]).targets(), [(Asn(2), addr("128.66.4.1"))]);
}

#[test]
fn a_block_gets_up_to_five_tries_until_another_network_shows() {
    let mut planner = planner(&[("2.0.0.0/24", 2), ("2.0.1.0/24", 2)], &[]);
    let mut tried: Vec<IpAddr> = (0..5).map(|_| answer(&mut planner, &["1.0.0.2"]).dst).collect();
    // The address probed proves nothing: it may be a third party's, on a neighbour's router.
    tried.push(answer(&mut planner, &["1.0.0.2", "2.0.1.1"]).dst);
    tried.push(answer(&mut planner, &["1.0.0.2", "2.0.1.1"]).dst);
    assert_eq!(tried, ["2.0.0.1", "2.0.0.2", "2.0.0.3", "2.0.0.4", "2.0.0.5", "2.0.1.1", "2.0.1.2"].map(addr));
    assert!(planner.poll_task(Time(0)).is_none() && planner.is_finished());
}

#[test]
fn an_exit_joins_the_stop_set_once_two_hops_beyond_it_are_known() {
    let mut planner = planner(&[("2.0.0.0/24", 2), ("2.0.1.0/24", 2), ("2.0.2.0/24", 2), ("2.0.3.0/24", 2)], &[]);
    assert!(answer(&mut planner, &["1.0.0.2", "2.0.0.9", "*", "2.0.0.11"]).stop_set.is_empty());
    assert!(answer(&mut planner, &["1.0.0.2", "2.0.0.9", "2.0.0.10", "2.0.0.11"]).stop_set.is_empty());
    assert_eq!(answer(&mut planner, &["1.0.0.2", "2.0.0.7", "2.0.0.10", "2.0.0.11"]).stop_set, [addr("2.0.0.9")]);
    assert_eq!(answer(&mut planner, &[]).stop_set, ["2.0.0.9", "2.0.0.7"].map(addr));
}

#[test]
fn each_cycle_traces_the_same_destinations_and_cuts_the_same_ones_short() {
    let mut rig = Rig::new(Config { ases: 80, loss: 0.0, lab: true, ..Config::default() });
    let mut planner = rig.planner(PlannerConfig { repeat: Some(Duration::from_secs(600)), ..traces_only() });
    let reports = rig.run(&mut planner, Some(rig.now + Duration::from_secs(1199)));
    let [first, second] = [1, 2].map(|cycle| {
        let traces = reports.iter().filter(|report| report.task.cycle == cycle).filter_map(trace_of);
        traces.map(|trace| (trace.dst, trace.stop)).collect::<BTreeMap<_, _>>()
    });
    assert!(planner.targets().iter().all(|(_, dst)| first.contains_key(dst)));
    assert!(first.values().any(|stop| *stop == Stop::StopSet));
    assert_eq!(first, second);
}

#[test]
fn a_vp_behind_a_nat_takes_the_network_of_its_first_hops() {
    let mut rig = Rig::new(Config { ases: 60, ..Config::default() });
    (rig.hello.vp, rig.hello.sources) = ("unlisted".into(), vec![addr("192.168.1.2")]);
    let mut planner = rig.planner(traces_only());
    assert_eq!(planner.network(), []);
    rig.run(&mut planner, None);
    assert!(planner.is_finished());
    assert!(planner.network().contains(&rig.internet.vps()[0].asns[0]), "{:?}", planner.network());
}

#[test]
fn a_planner_that_recalls_the_reports_goes_on_where_the_last_stopped() {
    let config = Config { ases: 100, loss: 0.0, lab: true, ..Config::default() };
    let finish = |rig: &mut Rig, planner: &mut Planner| {
        let reports = rig.run(planner, None);
        let aliases = std::iter::from_fn(|| planner.poll_alias()).filter(|alias| alias.same);
        (reports, aliases.map(|alias| alias.addrs).collect::<BTreeSet<_>>())
    };
    let mut rig = Rig::new(config);
    let mut planner = rig.planner(PlannerConfig::default());
    let (whole, aliases) = finish(&mut rig, &mut planner);
    assert!(!aliases.is_empty());

    for cut in [whole.len() / 5, whole.len() - 10] {
        let mut planner = rig.planner(PlannerConfig::default());
        whole[..cut].iter().for_each(|report| planner.recall(report.time, report));
        let (rest, found) = finish(&mut rig, &mut planner);
        let dsts =
            |reports: &[Report]| reports.iter().filter_map(trace_of).map(|trace| trace.dst).collect::<BTreeSet<_>>();
        assert_eq!((dsts(&rest), &found), (dsts(&whole[cut..]), &aliases));
        // Which counters look close enough to test depends on when they were surveyed.
        assert!(
            rest.len() <= whole.len() - cut + whole.len() / 20,
            "{} more tasks after {cut} of {}",
            rest.len(),
            whole.len()
        );
    }
}
