//! The prober's own limits hold whatever the tasks say.

use std::net::IpAddr;
use std::time::Duration;

use bdrflow_producers::{PlannerConfig, Policy, Prober, ProberConfig, Strategy};
use bdrflow_schemas::Protocol;
use bdrflow_schemas::task::{OnPath, Outcome, PingTask, Target, TraceTask, Work};
use bdrflow_simulator::Config;
use ipnet::IpNet;

use crate::rig::{Rig, traces_only};

fn rig_with(rate: u32, block: &[IpNet]) -> Rig {
    let mut rig = Rig::new(Config { ases: 60, ipv6: true, ..Config::default() });
    let config = ProberConfig::new(&rig.hello.vp, rig.hello.sources.clone());
    rig.prober = Prober::new(ProberConfig { rate, policy: Policy::new(&[], block), ..config });
    rig.capture = Some(Vec::new());
    rig
}

#[test]
fn the_cap_and_the_blocklist_hold_against_a_planner_that_knows_neither() {
    let rig = rig_with(1, &[]);
    let targets = rig.planner(traces_only()).targets();
    let block: Vec<IpNet> = targets.iter().step_by(4).map(|(_, dst)| IpNet::new(*dst, 24).unwrap().trunc()).collect();
    let block: Vec<IpNet> = block.into_iter().filter(|prefix| prefix.addr().is_ipv4()).collect();
    let mut rig = rig_with(37, &block);
    rig.hello.rate = 2000;
    let mut planner = rig.planner(PlannerConfig::default());
    rig.run(&mut planner, None);
    assert!(planner.is_finished() && rig.prober.counters().refused_tasks >= block.len() as u64);

    let capture = rig.capture.unwrap();
    let shortest = capture.windows(38).map(|run| run[37].0.since(run[0].0)).min().unwrap();
    assert!((Duration::from_secs(1)..Duration::from_millis(1010)).contains(&shortest), "{shortest:?}");
    for (_, packet) in capture.iter().filter(|(_, packet)| packet[0] >> 4 == 4) {
        let dst = IpAddr::from(*packet[16..].first_chunk::<4>().unwrap());
        assert!(!block.iter().any(|prefix| prefix.contains(&dst)), "{dst}");
    }
}

#[test]
fn a_blocked_address_cannot_be_reached_by_any_field_of_a_task() {
    let mut rig = rig_with(100, &["11.0.0.0/8".parse().unwrap()]);
    let [open, blocked, reserved, ipv6]: [IpAddr; 4] =
        ["12.0.0.1", "11.0.0.1", "10.0.0.1", "2a00::1"].map(|addr| addr.parse().unwrap());
    let trace = |dst, via| Work::Trace(TraceTask { via, ..TraceTask::new(dst, Protocol::Udp) });
    let ping = |targets, via| Work::Ping(PingTask { protocol: Protocol::Udp, targets, count: 4, via });
    let expiring = |addr, dst| Target { addr, on_path: Some(OnPath { dst, ttl: 3 }) };
    for work in [
        trace(blocked, None),
        trace(reserved, None),
        trace(open, Some(blocked)),
        trace(ipv6, Some(ipv6)),
        ping(vec![open.into(), blocked.into()], None),
        ping(vec![open.into(), ipv6.into()], None),
        ping(vec![open.into()], Some(blocked)),
        ping(vec![expiring(open, blocked)], None),
        ping(vec![expiring(blocked, open)], None),
        ping(vec![], None),
    ] {
        assert!(matches!(rig.perform(work.clone()).outcome, Outcome::Refused(_)), "{work:?}");
    }
    assert_eq!(rig.capture.unwrap(), []);
}
