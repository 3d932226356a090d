//! Probing ahead of the cycle.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use bdrflow_producers::{Planner, PlannerConfig, Routing, Strategy};
use bdrflow_schemas::task::{Hello, Outcome, Report, TraceTask, Work};
use bdrflow_schemas::{AsPath, Asn, Hop, Protocol, Reply, Route, Row, Stop, Table, TableKind, Time, Trace};
use bdrflow_simulator::{Config, Event, EventKind};
use ipnet::IpNet;

use crate::rig::{Rig, task, trace_of, traces_only};

const MINUTE: Duration = Duration::from_secs(60);

fn rig() -> (Rig, Planner) {
    let rig = Rig::new(Config { loss: 0.0, ..Config::default() });
    let planner = rig.planner(PlannerConfig { repeat: Some(MINUTE * 1000), reactive: true, ..traces_only() });
    (rig, planner)
}

fn tell(rig: &Rig, planner: &mut Planner, routes: &[Route]) {
    routes
        .iter()
        .filter_map(|route| rig.routing.apply(route))
        .for_each(|change| planner.handle_route_change(rig.now, &change));
}

/// The destinations that have `addr` in one of their last two traces, which is enough to keep a link on the map.
fn supporters(reports: &[Report], addr: IpAddr) -> Vec<IpAddr> {
    let mut crossed: BTreeMap<IpAddr, Vec<bool>> = BTreeMap::new();
    for trace in reports.iter().filter_map(trace_of) {
        crossed.entry(trace.dst).or_default().push(trace.hops.iter().any(|hop| hop.addr == addr));
    }
    crossed
        .into_iter()
        .filter(|(_, all)| all.iter().rev().take(2).any(|crossed| *crossed))
        .map(|(dst, _)| dst)
        .collect()
}

/// Applies an event, and returns its updates and the far addresses that it takes away and brings.
fn apply(rig: &mut Rig, event: &Event) -> (Vec<Route>, Vec<IpAddr>, Vec<IpAddr>) {
    let far_addrs = |rig: &Rig| rig.internet.borders(0).iter().filter_map(|border| border.far_addr).collect::<Vec<_>>();
    let before = far_addrs(rig);
    let routes = rig.internet.apply(event, rig.now);
    let after = far_addrs(rig);
    let only = |these: &[IpAddr], not: &[IpAddr]| these.iter().filter(|addr| !not.contains(addr)).copied().collect();
    (routes, only(&before, &after), only(&after, &before))
}

#[test]
fn bgp_updates_clear_a_lost_link_and_find_a_new_one_within_a_minute() {
    let (mut rig, mut planner) = rig();
    let mut reports = rig.run(&mut planner, Some(rig.now + MINUTE * 15));
    let mut seen = [0, 0];
    for event in rig.internet.events().to_vec() {
        let (routes, lost, new) = apply(&mut rig, &event);
        assert!(lost.iter().all(|addr| !supporters(&reports, *addr).is_empty()), "{event}");
        tell(&rig, &mut planner, &routes);
        reports.extend(rig.run(&mut planner, Some(rig.now + MINUTE)));
        assert!(lost.iter().all(|addr| supporters(&reports, *addr).is_empty()), "{event}");
        assert!(new.iter().all(|addr| !supporters(&reports, *addr).is_empty()), "{event}");
        seen = [seen[0] + lost.len(), seen[1] + new.len()];
        reports.extend(rig.run(&mut planner, Some(rig.now + MINUTE * 5)));
    }
    assert!(seen[0] > 2 && seen[1] > 2, "{seen:?}");
    let sent = rig.prober.counters().sent;
    rig.run(&mut planner, Some(rig.now + MINUTE * 30));
    assert!(rig.prober.counters().sent - sent < 30 * 60 * 25, "all that is left is the watch");
}

fn crosses(report: &Report, addr: IpAddr) -> bool {
    trace_of(report).is_some_and(|trace| trace.hops.iter().any(|hop| hop.addr == addr))
}

#[test]
fn every_link_is_crossed_about_once_a_minute() {
    let (mut rig, mut planner) = rig();
    rig.run(&mut planner, Some(rig.now + MINUTE * 15));
    let reports = rig.run(&mut planner, Some(rig.now + MINUTE * 10));
    for addr in rig.internet.borders(0).iter().filter_map(|border| border.far_addr) {
        assert!(reports.iter().filter(|report| crosses(report, addr)).count() >= 8, "{addr}");
    }
}

#[test]
fn the_watch_keeps_to_half_of_the_rate() {
    let (mut rig, mut planner) = rig();
    rig.run(&mut planner, Some(rig.now + MINUTE * 15));
    planner.refresh(&Hello { rate: 5, ..rig.hello.clone() });
    rig.run(&mut planner, Some(rig.now + MINUTE));
    let probes: u32 = rig.run(&mut planner, Some(rig.now + MINUTE * 20)).iter().map(|report| report.probes).sum();
    assert!((2750..3100).contains(&probes), "{probes} in 20 minutes at 2.5 a second");
}

#[test]
fn a_lost_link_that_bgp_does_not_show_is_cleared_within_two_minutes() {
    let (mut rig, mut planner) = rig();
    let mut reports = rig.run(&mut planner, Some(rig.now + MINUTE * 15));
    let mut cleared = 0;
    for event in rig.internet.hidden_events() {
        let (_, lost, _) = apply(&mut rig, &event);
        let is_sampled = |addr: &IpAddr| supporters(&reports, *addr).len() > 128;
        let lost: Vec<IpAddr> = lost.into_iter().filter(|addr| !is_sampled(addr)).collect();
        reports.extend(rig.run(&mut planner, Some(rig.now + MINUTE * 2)));
        if event.kind == EventKind::LinkDown {
            assert!(lost.iter().all(|addr| supporters(&reports, *addr).is_empty()), "{event}");
            cleared += lost.len();
        }
    }
    assert!(cleared > 0);
}

#[test]
fn a_providers_link_is_given_up_after_a_sample_of_its_destinations() {
    let mut rig = Rig::new(Config { loss: 0.0, prefixes_per_as: 12.0, ..Config::default() });
    let mut planner = rig.planner(PlannerConfig { repeat: Some(MINUTE * 1000), reactive: true, ..traces_only() });
    let before = rig.run(&mut planner, Some(rig.now + MINUTE * 30));
    let event = rig.internet.provider_loss().unwrap();
    let behind =
        apply(&mut rig, &event).1.into_iter().map(|addr| supporters(&before, addr)).max_by_key(Vec::len).unwrap();
    let after = rig.run(&mut planner, Some(rig.now + MINUTE * 5));
    let retraced =
        behind.iter().filter(|dst| after.iter().filter_map(trace_of).any(|trace| trace.dst == **dst)).count();
    assert!((128..behind.len()).contains(&retraced), "{retraced} of {}", behind.len());
}

#[test]
fn a_silent_hop_at_the_border_is_tried_again_at_once() {
    let (mut rig, mut planner) = rig();
    let reports = rig.run(&mut planner, Some(rig.now + MINUTE * 15));
    let far_addrs: Vec<IpAddr> = rig.internet.borders(0).iter().filter_map(|border| border.far_addr).collect();
    let with_far_hop_lost = |report: &Report| {
        let mut trace = trace_of(report)?.clone();
        let far =
            trace.hops.iter().position(|hop| far_addrs.contains(&hop.addr)).filter(|far| far + 2 < trace.hops.len())?;
        trace.hops.remove(far);
        Some((trace.dst, Report { outcome: Outcome::Trace(trace), ..report.clone() }))
    };
    let (dst, report) = reports.iter().find_map(with_far_hop_lost).unwrap();
    let mut fresh = rig.planner(PlannerConfig { reactive: true, ..traces_only() });
    fresh.handle_report(rig.now, &report);
    let next = fresh.poll_task(rig.now).unwrap();
    assert!(next.urgent && matches!(next.work, Work::Trace(task) if task.dst == dst));
}

#[test]
fn one_changed_path_has_every_supporter_of_its_old_link_traced_again() {
    let (mut rig, mut planner) = rig();
    let mut reports = rig.run(&mut planner, Some(rig.now + MINUTE * 15));
    let mut most = 0;
    for event in rig.internet.events().to_vec() {
        let (routes, lost, _) = apply(&mut rig, &event);
        if let (EventKind::LinkDown, [lost]) = (event.kind, &lost[..]) {
            // BGP tells of one prefix only, and of nothing that names the link.
            let dsts = supporters(&reports, *lost);
            most = most.max(dsts.len());
            let prefix = routes.iter().map(|route| route.prefix).filter(|prefix| prefix.contains(&dsts[0]));
            let route = announcement(prefix.max_by_key(IpNet::prefix_len).unwrap(), &[most as u32, event.far_asn.0]);
            tell(&rig, &mut planner, &[route]);
            reports.extend(rig.run(&mut planner, Some(rig.now + MINUTE * 2)));
            assert!(supporters(&reports, *lost).is_empty(), "{event}");
        }
        tell(&rig, &mut planner, &routes);
        reports.extend(rig.run(&mut planner, Some(rig.now + MINUTE * 5)));
    }
    assert!(most > 1);
}

#[test]
fn without_reaction_two_cycles_clear_a_lost_link() {
    let (mut rig, _) = rig();
    let mut planner = rig.planner(PlannerConfig { repeat: Some(MINUTE * 100), ..traces_only() });
    let mut reports = rig.run(&mut planner, Some(rig.now + MINUTE * 99));
    let cuts = rig.internet.events().iter().filter(|event| event.kind == EventKind::LinkDown).cloned();
    let lost: Vec<IpAddr> = cuts.collect::<Vec<_>>().iter().flat_map(|event| apply(&mut rig, event).1).collect();
    assert!(lost.iter().any(|addr| supporters(&reports, *addr).len() >= 5), "no block had five tries");
    reports.extend(rig.run(&mut planner, Some(rig.now + MINUTE * 200)));
    assert!(lost.iter().all(|addr| supporters(&reports, *addr).is_empty()));
}

fn announcement(prefix: IpNet, path: &[u32]) -> Route {
    let path = Some(AsPath { sequence: path.iter().copied().map(Asn).collect(), set: Vec::new() });
    Route { source: "test".into(), peer: prefix.addr(), path_id: 0, prefix, time: Default::default(), path }
}

#[test]
fn flapping_prefixes_cannot_starve_the_cycle() {
    let seconds_for_a_cycle = |flapping: usize| {
        let (mut rig, mut planner) = rig();
        let (targets, mut urgent) = (planner.targets(), 0);
        for second in 1..5000 {
            let flap = |(asn, dst): &(Asn, IpAddr)| {
                announcement(IpNet::new(*dst, 29).unwrap().trunc(), &[9, asn.0 + second % 2])
            };
            tell(&rig, &mut planner, &targets.iter().take(flapping).map(flap).collect::<Vec<_>>());
            let reports = rig.run(&mut planner, Some(rig.now + Duration::from_secs(1)));
            let is_flapping = |trace: &&Trace| targets.iter().take(flapping).any(|(_, dst)| *dst == trace.dst);
            urgent +=
                reports.iter().filter(|report| report.task.urgent).filter_map(trace_of).filter(is_flapping).count();
            if planner.progress().done == planner.progress().total {
                return (second, urgent);
            }
        }
        panic!("the cycle never ended");
    };
    let [(calm, _), (one, urgent), (storm, _)] = [0, 1, 300].map(seconds_for_a_cycle);
    println!("a cycle takes {calm} s; {one} s with one flapping prefix ({urgent} traces); {storm} s with 300");
    assert!((1..40).contains(&urgent) && one <= calm + calm / 10 && storm <= 4 * calm);
}

#[test]
fn remote_path_changes_get_one_trace_a_second() {
    let (mut rig, _) = rig();
    // With one cycle there is no watch to count out.
    let mut planner = rig.planner(PlannerConfig { reactive: true, ..traces_only() });
    rig.run(&mut planner, Some(rig.now + MINUTE * 100));
    let prefixes = rig.internet.table(TableKind::Prefixes).rows.into_iter().filter_map(|row| match row {
        Row::Prefix { prefix, origins } if origins.len() == 1 => Some(announcement(prefix, &[7, 8, origins[0].0])),
        _ => None,
    });
    tell(&rig, &mut planner, &prefixes.collect::<Vec<_>>());
    let traces = rig.run(&mut planner, Some(rig.now + MINUTE)).len();
    assert!((45..=65).contains(&traces), "{traces}");
}

#[test]
fn noise_alone_leaves_the_cycle_most_of_the_packets() {
    for seed in [1, 2, 101] {
        let mut rig = Rig::new(Config { ases: 2000, seed, vps: 1, ..Config::default() });
        rig.internet.add_noise(rig.now, MINUTE * 720);
        let mut planner = rig.planner(PlannerConfig { repeat: Some(MINUTE * 1000), reactive: true, ..traces_only() });
        let reports = rig.run(&mut planner, Some(rig.now + MINUTE * 8));
        let urgent: u32 = reports.iter().filter(|report| report.task.urgent).map(|report| report.probes).sum();
        assert!(urgent < 8 * 60 * 100 / 3, "seed {seed}: {urgent}");
    }
}

/// The destinations that are traced ahead of the cycle after these paths, a minute apart. Each ends in its destination.
/// AS11 is home, and each /8 is the AS of its number. AS11 also announces AS44's. A `*` is a silent hop.
fn followed_up(paths: &[&str]) -> Vec<String> {
    let row = |first: u8| Row::Prefix {
        prefix: format!("{first}.0.0.0/8").parse().unwrap(),
        origins: if first == 44 { vec![Asn(11), Asn(44)] } else { vec![Asn(first.into())] },
    };
    let (routing, mut now) = (Routing::default(), Time::from_secs(1_700_000_000));
    routing.set_table(&Table {
        kind: TableKind::Prefixes,
        name: String::new(),
        rows: [11, 22, 33, 44].map(row).into(),
    });
    let hello = Hello { asns: vec![Asn(11)], sources: vec![[11, 9, 9, 9].into()], rate: 100, ..Hello::default() };
    let mut planner = Planner::new(PlannerConfig { reactive: true, ..traces_only() }, &hello, routing);
    for path in paths {
        let mut addrs: Vec<Option<IpAddr>> = path.split(' ').map(|addr| addr.parse().ok()).collect();
        let (dst, protocol) = (addrs.pop().flatten().unwrap(), Protocol::Icmp);
        let hops = (1..).zip(addrs).filter_map(|(ttl, addr)| Some(Hop::new(ttl, addr?, Reply::TimeExceeded))).collect();
        now = now + MINUTE;
        let trace =
            Trace { vp: String::new(), src: None, dst, time: now, protocol, stop: Stop::GapLimit, via: None, hops };
        let task = task(Work::Trace(TraceTask::new(dst, protocol)));
        planner.handle_report(
            now,
            &Report { vp: String::new(), time: now, task, probes: 1, outcome: Outcome::Trace(trace) },
        );
    }
    let tasks = (0..40).filter_map(|second| planner.poll_task(now + Duration::from_secs(second)));
    let dst = |work| if let Work::Trace(trace) = work { Some(trace.dst.to_string()) } else { None };
    tasks.filter(|task| task.urgent).filter_map(|task| dst(task.work)).collect()
}

#[test]
fn a_destination_is_behind_its_link_though_a_later_router_answers_from_home_space() {
    let traced = followed_up(&[
        "11.0.0.1 11.0.1.1 11.2.0.2 22.0.0.5 11.2.1.2 22.0.0.9 22.8.8.8",
        "11.0.0.1 11.0.1.1 11.2.0.2 22.0.0.1 22.9.9.9",
        "11.0.0.1 11.0.1.1 11.2.1.2 22.0.0.1 22.9.9.9",
    ]);
    assert!(traced.contains(&"22.8.8.8".to_owned()), "{traced:?}");
}

#[test]
fn a_far_address_that_is_now_reached_through_another_network_is_in_doubt() {
    let direct = "11.0.0.1 11.0.1.1 22.0.0.1 22.9.9.9";
    assert!(followed_up(&[direct, direct]).is_empty());
    assert!(followed_up(&[direct, "11.0.0.1 11.0.1.1 33.0.0.1 33.0.0.2 22.0.0.1 22.9.9.9"]).len() > 14);
}

#[test]
fn a_silent_hop_in_a_links_place_is_a_change_if_the_path_is_still_at_home_after_it() {
    let direct = "11.0.0.1 11.0.1.1 22.0.0.1 22.0.0.5 22.9.9.9";
    assert!(followed_up(&[direct, "11.0.0.1 11.0.1.1 * 22.0.0.5 22.9.9.9"]).is_empty());
    assert!(followed_up(&[direct, "11.0.0.1 11.0.1.1 * 11.0.2.1 11.0.3.1 22.0.0.9 22.9.9.9"]).len() > 14);
}

#[test]
fn a_link_is_in_doubt_though_home_announces_the_customers_space_too() {
    let paths = ["11.0.0.1 11.0.1.1 11.2.0.2 44.0.0.5 44.9.9.9", "11.0.0.1 11.0.1.1 11.2.1.2 44.0.0.5 44.9.9.9"];
    assert!(followed_up(&paths).len() > 14);
}

#[test]
fn a_link_is_in_doubt_though_the_vps_first_router_answers_from_a_providers_address() {
    assert!(followed_up(&["22.0.0.2 22.0.0.1 22.0.1.1 22.9.9.9", "22.0.0.2 22.0.0.5 22.0.1.1 22.9.9.9"]).len() > 14);
}

fn noisy_rig(seed: u64) -> (Rig, Planner) {
    let mut rig = Rig::new(Config { seed, ..Config::default() });
    rig.internet.add_noise(rig.now, MINUTE * 720);
    let planner = rig.planner(PlannerConfig { repeat: Some(MINUTE * 1000), reactive: true, ..traces_only() });
    (rig, planner)
}

#[test]
fn lost_replies_leave_most_packets_to_the_watch() {
    for seed in 1..=3 {
        let (mut rig, mut planner) = noisy_rig(seed);
        rig.run(&mut planner, Some(rig.now + MINUTE * 60));
        let reports = rig.run(&mut planner, Some(rig.now + MINUTE * 30));
        let packets: u32 = reports.iter().map(|report| report.probes).sum();
        let each = packets as usize / 30 / rig.internet.borders(0).len();
        assert!(each < 30, "seed {seed}: {each} packets a minute for each link");
    }
}

#[test]
fn a_lost_link_is_missed_often_enough_for_the_job_to_end_it() {
    let (mut checked, mut left_to_the_cycle) = (0, Vec::new());
    for seed in 1..=8 {
        let (mut rig, mut planner) = noisy_rig(seed);
        let before = rig.run(&mut planner, Some(rig.now + MINUTE * 60));
        let events = rig.internet.hidden_events().into_iter().filter(|event| event.kind == EventKind::LinkDown);
        let lost: Vec<IpAddr> = events.flat_map(|event| apply(&mut rig, &event).1).collect();
        let after = rig.run(&mut planner, Some(rig.now + MINUTE * 15));
        // A router that answers from one address wherever it is reached still shows that of its lost link.
        for addr in lost.into_iter().filter(|addr| !after.iter().any(|report| crosses(report, *addr))) {
            let crossing = before.iter().filter(|report| crosses(report, addr)).filter_map(trace_of);
            let near = |trace: &Trace| trace.hops.iter().take_while(|hop| hop.addr != addr).last().map(|hop| hop.addr);
            let crossing: BTreeMap<IpAddr, _> = crossing.map(|trace| (trace.dst, near(trace))).collect();
            let misses = Vec::from_iter(crossing.iter().map(|(dst, near)| {
                let stops_short =
                    |trace: &Trace| trace.stop == Stop::StopSet && trace.hops.last().map(|hop| hop.addr) == *near;
                after.iter().filter_map(trace_of).filter(|trace| trace.dst == *dst && !stops_short(trace)).count()
            }));
            // The job ends a link that each destination has missed 14 times, or that a sample of 64 has missed.
            let is_sampled = misses.iter().filter(|misses| **misses > 0).count() >= 64;
            if !is_sampled && misses.iter().any(|misses| *misses < 14) {
                left_to_the_cycle.push(format!("seed {seed}, {addr}: {misses:?}"));
            }
            checked += 1;
        }
    }
    // A link can lie before the watched hops, where two of a neighbour's routers answer from home addresses.
    assert!(checked > 30 && left_to_the_cycle.len() * 20 <= checked, "{checked}: {left_to_the_cycle:?}");
}
