//! The simulator, scamper and our prober must agree on every hop.

use std::collections::BTreeMap;
use std::net::IpAddr;

use bdrflow_schemas::{Reply, Stop, Trace};

use crate::common::stdout;
use crate::rig::Lab;

type Hops = Vec<(u8, IpAddr, Reply)>;

fn hops(traces: &[Trace]) -> BTreeMap<IpAddr, Hops> {
    traces
        .iter()
        .map(|trace| (trace.dst, trace.hops.iter().map(|hop| (hop.ttl, hop.addr, hop.reply)).collect()))
        .collect()
}

/// scamper's traces to the destinations of `like`.
fn scamper(lab: &Lab, vp: &str, method: &str, like: &[Trace]) -> BTreeMap<IpAddr, Hops> {
    lab.write_lines(&format!("{vp}.targets"), hops(like).keys());
    let mut scamper = lab.on(vp, &format!("scamper -p 1000 -O warts -o {vp}.scamper -f {vp}.targets -c"));
    stdout(scamper.arg(format!("trace -P {method} -w 1 -q 2")));
    hops(&lab.read(&format!("{vp}.scamper")).0)
}

#[test]
fn linux_routers_answer_as_the_simulator_does_before_and_after_events() {
    let Some(lab) = Lab::up("--ipv6 --seed 2") else { return };
    let mut expected = lab.read("traces/vp0.warts").0;
    assert!(expected.len() > 100 && expected.iter().any(|trace| trace.dst.is_ipv6()));
    assert_eq!(scamper(&lab, "vp0", "icmp-paris", &expected), hops(&expected));
    for event in ["events/01", "events/02"] {
        stdout(&mut lab.command(&format!("sh {event}/apply.sh")));
        let before = hops(&expected);
        expected.extend(lab.read(&format!("{event}/traces/vp0.warts")).0);
        assert_ne!(hops(&expected), before);
    }
    assert_eq!(scamper(&lab, "vp0", "icmp-paris", &expected), hops(&expected));
}

fn compare_with_scamper(lab: &Lab, vp: &str, protocol: &str, method: &str) {
    let probe = format!("bdrflow probe --name {vp} --output {vp}.warts --prefixes pfx2as.txt --vps vps.tsv");
    stdout(
        &mut lab
            .on(vp, &format!("{probe} --allow allow.txt --protocol {protocol} --no-aliases --rate 2000 --wait 200ms")),
    );
    let ours = lab.read(&format!("{vp}.warts")).0;
    let theirs = scamper(lab, vp, method, &ours);
    assert!(ours.iter().filter(|trace| trace.dst.is_ipv6()).count() > 20 && ours.len() > 100);
    for trace in &ours {
        let (ours, theirs) = (&hops(std::slice::from_ref(trace))[&trace.dst], &theirs[&trace.dst]);
        let compared = if trace.stop == Stop::StopSet { ours.len().min(theirs.len()) } else { theirs.len() };
        assert_eq!(ours[..], theirs[..compared], "{protocol} to {}", trace.dst);
    }
    println!("{protocol}: {} traces match", ours.len());
}

#[test]
fn our_traces_match_scampers_hop_for_hop() {
    let Some(lab) = &Lab::up("--ipv6") else { return };
    // scamper's udp-paris gets no IPv6 reply matched on these virtual links. Without load balancing, udp is the same.
    std::thread::scope(|scope| {
        for (vp, protocol, method) in [("vp0", "icmp", "icmp-paris"), ("vp1", "udp", "udp"), ("vp2", "tcp", "tcp")] {
            scope.spawn(move || compare_with_scamper(lab, vp, protocol, method));
        }
    });
}
