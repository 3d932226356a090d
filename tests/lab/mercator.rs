//! Mercator with no table, confined to the lab's own addresses.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::net::IpAddr;
use std::process::Stdio;

use bdrflow_schemas::{Reply, RouterRow, Trace};
use bdrflow_simulator::{Config, Internet};

use crate::common::{Background, stdout};
use crate::rig::{Lab, wait_until};

const PROBE: &str = "bdrflow probe --strategy mercator --name vp0 --allow allow.txt --output map.warts \
                     --rate 2000 --wait 100ms --alias-rounds 1 --alias-interval 100ms";

/// The pairs of true routers that answered one after the other.
fn links<'a>(
    traces: impl Iterator<Item = &'a Trace>,
    routers: &BTreeMap<IpAddr, String>,
) -> BTreeSet<BTreeSet<String>> {
    let pairs = traces.flat_map(|trace| trace.hops.windows(2));
    let pairs = pairs.filter(|pair| pair[0].ttl + 1 == pair[1].ttl && pair[1].reply == Reply::TimeExceeded);
    pairs.map(|pair| pair.iter().map(|hop| routers[&hop.addr].clone()).collect()).collect()
}

fn interfaces(traces: &[Trace]) -> BTreeSet<IpAddr> {
    traces
        .iter()
        .flat_map(|trace| &trace.hops)
        .filter(|hop| hop.reply == Reply::TimeExceeded)
        .map(|hop| hop.addr)
        .collect()
}

#[test]
fn finds_the_routers_and_by_source_routing_a_link_that_direct_probes_miss() {
    let Some(lab) = Lab::up("") else { return };
    stdout(&mut lab.on("vp0", &format!("{PROBE} --source-routing --patience 1500")));
    let ((traces, aliases), routers) = (lab.read("map.warts"), lab.routers());
    assert!(aliases.len() > 10 && aliases.iter().all(|alias| routers[&alias.addrs[0]] == routers[&alias.addrs[1]]));

    let map = stdout(&mut lab.command("bdrflow infer --show routers --format jsonl map.warts"));
    let rows = map.lines().map(|line| serde_json::from_str::<RouterRow>(line).unwrap());
    let found: BTreeSet<&String> = rows.flat_map(|row| row.addrs).filter_map(|addr| routers.get(&addr)).collect();
    let internet = Internet::new(Config::lab()).unwrap();
    let wanted: Vec<_> = internet.routers().filter(|router| router.transit && router.answers).collect();
    let hits = wanted.iter().filter(|router| found.contains(&router.name)).count();
    println!("{} routers, among them {hits} of {} answering transit routers", found.len(), wanted.len());
    assert!(hits * 100 >= wanted.len() * 95);

    // Direct probes have every chance: scamper also traces to each address of each router.
    lab.write_lines("targets", routers.keys().filter(|&&addr| bdrflow_schemas::is_public(addr)));
    stdout(
        lab.on("vp0", "scamper -p 2000 -O warts -o direct.warts -f targets -c")
            .arg("trace -P udp-paris -w 1 -q 1 -g 2"),
    );
    let exhaustive = lab.read("direct.warts").0;
    let direct = links(traces.iter().filter(|trace| trace.via.is_none()).chain(&exhaustive), &routers);
    let routed = links(traces.iter().filter(|trace| trace.via.is_some()), &routers);
    let cross_links = routed.difference(&direct).filter(|link| link.len() == 2).count();
    println!("{} links by direct probes, {cross_links} more by source routing", direct.len());
    assert!(cross_links > 0);
}

#[test]
fn a_killed_run_resumes_with_all_that_its_checkpoint_held() {
    let Some(lab) = Lab::up("") else { return };
    let probe = format!("{PROBE} --checkpoint state --checkpoint-interval 100ms");
    let checkpoint = || serde_json::from_slice::<serde_json::Value>(&fs::read(lab.path("state")).ok()?).ok();
    let known = |saved: &serde_json::Value| -> BTreeSet<IpAddr> {
        let interfaces = saved["state"]["interfaces"].as_array().unwrap();
        interfaces.iter().map(|interface| interface["addr"].as_str().unwrap().parse().unwrap()).collect()
    };
    let first = Background(lab.on("vp0", &probe).stderr(Stdio::null()).spawn().unwrap());
    wait_until("a checkpoint holds some routers", || checkpoint().is_some_and(|saved| known(&saved).len() > 30));
    drop(first);
    let saved = checkpoint().unwrap();
    let mut output = fs::read(lab.path("map.warts")).unwrap();
    let kept = output[..saved["output_bytes"].as_u64().unwrap() as usize].to_vec();
    // As if the kill had come in the middle of a record.
    output.extend([0x12, 0x05, 0, 6, 0]);
    fs::write(lab.path("map.warts"), output).unwrap();

    stdout(&mut lab.on("vp0", &format!("{probe} --patience 500")));
    assert!(fs::read(lab.path("map.warts")).unwrap().starts_with(&kept));
    let (traces, last) = (lab.read("map.warts").0, checkpoint().unwrap());
    assert!(known(&last).is_superset(&known(&saved)));
    assert_eq!(known(&last), interfaces(&traces));
    assert_eq!(last["state"]["path_probes"], traces.len(), "the count of traces goes on from the checkpoint's");
    assert!(last["state"]["path_probes"].as_u64() > saved["state"]["path_probes"].as_u64());
    let json = stdout(&mut lab.command("sc_warts2json map.warts"));
    assert_eq!(json.matches("{\"type\":\"trace\"").count(), traces.len());

    fs::write(lab.path("state"), "{").unwrap();
    let refused = lab.on("vp0", &probe).output().unwrap();
    assert!(String::from_utf8_lossy(&refused.stderr).contains("cannot resume from state"));
    assert_eq!((refused.status.code(), lab.read("map.warts").0.len()), (Some(1), traces.len()));
}
