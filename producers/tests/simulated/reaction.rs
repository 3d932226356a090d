//! Probing ahead of the cycle.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Duration;

use bdrflow_producers::{Planner, PlannerConfig, Strategy};
use bdrflow_schemas::task::Report;
use bdrflow_schemas::{AsPath, Asn, Route, Row, TableKind};
use bdrflow_simulator::{Config, Event, EventKind};
use ipnet::IpNet;

use crate::rig::{Rig, trace_of, traces_only};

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

/// The destinations that have `addr` in one of their last two traces, which is what keeps a link on the map.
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
    assert_eq!(rig.run(&mut planner, Some(rig.now + MINUTE * 100)), [], "it settles");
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
            let flap = |(asn, dst): &(Asn, IpAddr)| announcement(IpNet::from(*dst), &[9, asn.0 + second % 2]);
            tell(&rig, &mut planner, &targets.iter().take(flapping).map(flap).collect::<Vec<_>>());
            let reports = rig.run(&mut planner, Some(rig.now + Duration::from_secs(1)));
            urgent += reports.iter().filter(|report| report.task.urgent).count();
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
    let (mut rig, mut planner) = rig();
    rig.run(&mut planner, Some(rig.now + MINUTE * 100));
    let prefixes = rig.internet.table(TableKind::Prefixes).rows.into_iter().filter_map(|row| match row {
        Row::Prefix { prefix, origins } if origins.len() == 1 => Some(announcement(prefix, &[7, 8, origins[0].0])),
        _ => None,
    });
    tell(&rig, &mut planner, &prefixes.collect::<Vec<_>>());
    let traces = rig.run(&mut planner, Some(rig.now + MINUTE)).len();
    assert!((45..=65).contains(&traces), "{traces}");
}
