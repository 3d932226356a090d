//! bdrmap's collection, beside sc_bdrmap's.

use std::net::IpAddr;
use std::process::Stdio;
use std::thread;

use bdrflow_schemas::Link;
use bdrflow_simulator::{Crossing, Score};
use ipnet::IpNet;

use crate::common::{Background, stdout};
use crate::rig::{Lab, wait_until};

const VPS: [&str; 3] = ["vp0", "vp1", "vp2"];
const TABLES: &str = "--prefixes pfx2as.txt --relationships as-rel.txt --orgs as2org.txt --ixps peeringdb.json \
                      --delegations delegated-extended.txt --vps vps.tsv";

/// One cycle with all five alias rounds, only closer together. Returns the packets sent.
fn collect(lab: &Lab, vp: &str, flags: &str) -> Vec<(f64, IpAddr)> {
    let probe = format!("bdrflow probe --name {vp} --output {vp}.warts --prefixes pfx2as.txt --vps vps.tsv");
    let flags = format!("--allow allow.txt --wait 200ms --alias-interval 500ms {flags}");
    lab.capture(vp, || drop(stdout(&mut lab.on(vp, &format!("{probe} {flags}")))))
}

/// Its flags for the lab's tables.
fn sc_bdrmap(lab: &Lab) -> String {
    let exchanges: serde_json::Value =
        serde_json::from_slice(&std::fs::read(lab.path("peeringdb.json")).unwrap()).unwrap();
    lab.write_lines(
        "ixps.txt",
        exchanges["ixpfx"]["data"].as_array().unwrap().iter().map(|row| row["prefix"].as_str().unwrap()),
    );
    format!("sc_bdrmap -a pfx2as.txt -x ixps.txt -v {}", lab.rows("vps.tsv")[0][1..].join(","))
}

/// Probes from every VP, checks the aliases, and scores the map. Also returns vp0's count of packets.
fn measure(lab: &Lab) -> (Score, usize) {
    let packets = thread::scope(|scope| {
        VPS.map(|vp| scope.spawn(move || collect(lab, vp, "--rate 500").len())).map(|vp| vp.join().unwrap())
    });
    let (routers, mut pairs) = (lab.routers(), 0);
    for alias in VPS.iter().flat_map(|vp| lab.read(&format!("{vp}.warts")).1).filter(|alias| alias.same) {
        assert_eq!(routers[&alias.addrs[0]], routers[&alias.addrs[1]], "a false alias: {alias:?}");
        pairs += 1;
    }
    assert!(pairs > 30, "only {pairs} aliases");
    let map = stdout(&mut lab.command(&format!("bdrflow infer {TABLES} --format jsonl vp0.warts vp1.warts vp2.warts")));
    let links: Vec<Link> = map.lines().map(|line| serde_json::from_str(line).unwrap()).collect();
    let mut score = Score::default();
    for vp in VPS {
        let (inferred, truth) =
            (links.iter().filter(|link| link.vp == vp).map(Crossing::from).collect(), lab.borders(vp));
        score = score + Score::new(&inferred, &truth);
        inferred.difference(&truth).for_each(|link| println!("{vp} wrong: {link:?}"));
        truth.difference(&inferred).for_each(|link| println!("{vp} missed: {link:?}"));
    }
    println!("{score}; {pairs} aliases, none false; packets {packets:?}");
    (score, packets[0])
}

#[test]
fn one_cycle_maps_the_border_with_no_false_alias_in_a_file_that_scampers_tools_read() {
    let Some(lab) = Lab::up("") else { return };
    let (score, _) = measure(&lab);
    assert!(score.precision() >= 96.0 && score.recall() >= 96.0, "{score}");

    let (traces, aliases) = lab.read("vp0.warts");
    let json = stdout(&mut lab.command("sc_warts2json vp0.warts"));
    let count = |kind: &str| json.lines().filter(|line| line.starts_with(&format!("{{\"type\":\"{kind}\""))).count();
    assert_eq!((count("trace"), count("dealias")), (traces.len(), aliases.len()));

    let routers = stdout(&mut lab.command(&format!("{} -r as-rel.txt -d routers vp0.warts", sc_bdrmap(&lab))));
    let borders = lab.borders("vp0");
    let named = |border: &&Crossing| routers.lines().any(|line| line.starts_with(&format!(" {} ", border.far_asn)));
    assert!(borders.iter().filter(named).count() * 10 >= borders.len() * 8, "{routers}");
}

#[test]
#[ignore = "sc_bdrmap needs about eight minutes, nearly all of it waiting"]
fn a_cycle_takes_no_more_probes_than_sc_bdrmaps() {
    let Some(lab) = Lab::up("") else { return };
    // `-c 0` spares sc_bdrmap its confirmation rounds, which are five minutes apart whatever it is told.
    let theirs = lab.capture("vp0", || {
        let _scamper =
            Background(lab.on("vp0", "scamper -p 2000 -U scamper.socket").stderr(Stdio::null()).spawn().unwrap());
        wait_until("scamper listens", || lab.path("scamper.socket").exists());
        stdout(&mut lab.on("vp0", &format!("{} -c 0 -U scamper.socket -o theirs.warts", sc_bdrmap(&lab))));
    });
    let [unconfirmed, confirmed] =
        ["--alias-rounds 0", ""].map(|rounds| collect(&lab, "vp0", &format!("--rate 1000 {rounds}")).len());
    println!("sc_bdrmap -c 0: {} packets; ours: {unconfirmed} with no rounds, {confirmed} with five", theirs.len());
    assert!(unconfirmed <= theirs.len());
}

#[test]
fn the_rate_cap_and_the_blocklist_hold_on_the_wire() {
    const RATE: usize = 300;
    let Some(lab) = Lab::up("") else { return };
    let blocked: Vec<IpNet> = lab.rows("allow.txt").iter().step_by(3).map(|row| row[0].parse().unwrap()).collect();
    lab.write_lines("block.txt", &blocked);
    let is_blocked = |addr: &IpAddr| blocked.iter().any(|prefix| prefix.contains(addr));
    let packets = collect(&lab, "vp0", &format!("--rate {RATE} --block block.txt --alias-rounds 0"));
    assert!(packets.len() > 3 * RATE && !packets.iter().any(|(_, dst)| is_blocked(dst)));
    let traces = lab.read("vp0.warts").0;
    assert!(traces.iter().flat_map(|trace| &trace.hops).any(|hop| is_blocked(&hop.addr)), "no temptation");

    let in_second_from =
        |first: usize| packets[first..].iter().take_while(|(time, _)| time - packets[first].0 < 1.0).count();
    let busiest = (0..packets.len()).map(in_second_from).max().unwrap();
    println!("{} packets; {busiest} in the busiest second under a cap of {RATE}", packets.len());
    assert!(busiest <= RATE, "{busiest}");
}

#[test]
#[ignore = "a measurement for the manual"]
fn figures() {
    let scores = (1..=5).filter_map(|seed| Some(measure(&Lab::up(&format!("--seed {seed}"))?).0));
    println!("five labs: {}", scores.fold(Score::default(), |sum, score| sum + score));
}
