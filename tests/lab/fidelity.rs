//! The simulator, scamper and our prober must agree on every hop.

use std::collections::BTreeMap;
use std::net::IpAddr;

use bdrflow_schemas::{Reply, Stop, Trace};

use crate::rig::{Lab, run};

type Hops = Vec<(u8, IpAddr, Reply)>;

fn hops(traces: &[Trace]) -> BTreeMap<IpAddr, Hops> {
    traces
        .iter()
        .map(|trace| (trace.dst, trace.hops.iter().map(|hop| (hop.ttl, hop.addr, hop.reply)).collect()))
        .collect()
}

/// scamper's traces from vp0 to the destinations of `like`.
fn scamper(lab: &Lab, method: &str, like: &[Trace]) -> BTreeMap<IpAddr, Hops> {
    lab.write_lines("targets", hops(like).keys());
    let mut scamper = lab.on("vp0", "scamper -p 2000 -O warts -o scamper.warts -f targets -c");
    run(scamper.arg(format!("trace -P {method} -w 1 -q 1")));
    hops(&lab.read("scamper.warts").0)
}

#[test]
fn linux_routers_answer_as_the_simulator_does_before_and_after_events() {
    let Some(lab) = Lab::up("--ipv6 --seed 2") else { return };
    let mut expected = lab.read("traces/vp0.warts").0;
    assert!(expected.len() > 100 && expected.iter().any(|trace| trace.dst.is_ipv6()));
    assert_eq!(scamper(&lab, "icmp-paris", &expected), hops(&expected));
    for event in ["events/01", "events/02"] {
        run(&mut lab.command(&format!("sh {event}/apply.sh")));
        let before = hops(&expected);
        expected.extend(lab.read(&format!("{event}/traces/vp0.warts")).0);
        assert_ne!(hops(&expected), before);
    }
    assert_eq!(scamper(&lab, "icmp-paris", &expected), hops(&expected));
}

#[test]
fn our_traces_match_scampers_hop_for_hop() {
    let Some(lab) = Lab::up("--ipv6") else { return };
    for (protocol, method) in [("icmp", "icmp-paris"), ("udp", "udp-paris"), ("tcp", "tcp")] {
        let flags =
            format!("--prefixes pfx2as.txt --vps vps.tsv --protocol {protocol} --no-aliases --rate 2000 --wait 200ms");
        run(&mut lab.on("vp0", &format!("bdrflow probe --name vp0 --allow allow.txt --output ours.warts {flags}")));
        let ours = lab.read("ours.warts").0;
        let theirs = scamper(&lab, method, &ours);
        assert!(ours.iter().filter(|trace| trace.dst.is_ipv6()).count() > 20 && ours.len() > 100);
        for trace in &ours {
            let (ours, theirs) = (&hops(std::slice::from_ref(trace))[&trace.dst], &theirs[&trace.dst]);
            let compared = if trace.stop == Stop::StopSet { ours.len().min(theirs.len()) } else { theirs.len() };
            assert_eq!(ours[..], theirs[..compared], "{protocol} to {}", trace.dst);
        }
        println!("{protocol}: {} traces match", ours.len());
    }
}
