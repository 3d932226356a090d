//! The simulated Internet, as seen from outside.
#![allow(clippy::unwrap_used, reason = "a test")]

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use bdrflow_schemas::{Asn, Reply, Row, TableKind, Time, Trace, is_public};
use bdrflow_simulator::{Config, Crossing, EventKind, Internet, Score};
use prefix_trie::joint::JointPrefixMap;
use rand::{RngExt, SeedableRng};

fn traces(internet: &Internet, vp: usize) -> Vec<Trace> {
    internet.survey(vp, None, Time::default()).collect()
}

#[test]
fn the_seed_decides_everything() {
    let made = |seed| traces(&Internet::new(Config { seed, ases: 50, ..Config::default() }).unwrap(), 0);
    assert_eq!(made(7), made(7));
    assert_ne!(made(7), made(8));
}

#[test]
fn small_worlds_have_distinct_addresses_and_a_route_to_every_prefix() {
    for seed in 0..40 {
        let (vps, vp_networks) = (5, 1 + seed as usize % 5);
        let config = Config { seed, ases: 50, vps, vp_networks, ipv6: true, ideal: seed % 2 == 0, ..Config::default() };
        let internet = Internet::new(config).unwrap();
        let addrs: Vec<IpAddr> = internet.routers().flat_map(|router| router.addrs).collect();
        assert_eq!(addrs.iter().collect::<BTreeSet<_>>().len(), addrs.len(), "seed {seed}");
        let lans = internet.table(TableKind::Ixps).rows;
        let in_lan = |addr| lans.iter().any(|row| matches!(row, Row::IxpLan { prefix, .. } if prefix.contains(&addr)));
        for trace in traces(&internet, 4).iter().filter(|trace| !in_lan(trace.dst)) {
            assert!(trace.hops.iter().all(|hop| hop.reply != Reply::Unreachable(0)), "seed {seed}: {trace:?}");
        }
    }
}

#[test]
fn settings_out_of_range_are_named() {
    let error = |config| Internet::new(config).err().unwrap().to_string();
    assert_eq!(error(Config { ases: 49, ..Config::default() }), "the number of ASes must be from 50 to 50000, not 49");
    assert!(error(Config { loss: f64::NAN, ..Config::default() }).starts_with("the loss"));
    assert!(error(Config { vp_networks: 4, ..Config::default() }).contains("from 1 to 3"));
}

#[test]
fn traces_meet_every_challenge_of_the_bdrmap_paper() {
    let internet = Internet::new(Config { ases: 1200, ipv6: true, loss: 0.0, ..Config::default() }).unwrap();
    let (mut origins, mut lans, mut orgs) = (JointPrefixMap::new(), Vec::new(), BTreeMap::new());
    let mut related = BTreeSet::new();
    for row in internet.tables().into_iter().flat_map(|table| table.rows) {
        match row {
            Row::Prefix { prefix, origins: asns } => drop(origins.insert(prefix, asns)),
            Row::IxpLan { prefix, .. } => lans.push(prefix),
            Row::Org { asn, org, .. } => drop(orgs.insert(asn, org)),
            Row::Relationship { first, second, .. } => related.extend([(first, second), (second, first)]),
            _ => {}
        }
    }
    let origins = |addr: IpAddr| origins.get_lpm(&ipnet::IpNet::from(addr)).map_or(&[][..], |(_, asns)| &asns[..]);
    let routers: Vec<_> = internet.routers().collect();
    let owner = |addr| routers[internet.router_at(addr).unwrap()].asn;

    let mut seen = BTreeSet::new();
    let mut note = |what: &'static str, holds: bool| seen.extend(holds.then_some(what));
    let mut answers_after: BTreeMap<(IpAddr, usize), BTreeSet<IpAddr>> = BTreeMap::new();
    let mut survey = internet.survey(0, None, Time::default());
    for trace in &mut survey {
        let hops: Vec<_> = trace.hops.iter().filter(|hop| hop.reply == Reply::TimeExceeded).collect();
        let on_path: BTreeSet<Asn> = hops.iter().map(|hop| owner(hop.addr)).collect();
        note("IPv6", trace.dst.is_ipv6() && hops.len() > 3);
        note("several origins", origins(trace.dst).len() > 1);
        for pair in hops.windows(2).filter(|pair| pair[0].ttl + 1 == pair[1].ttl) {
            let (near, far, addr) = (owner(pair[0].addr), owner(pair[1].addr), pair[1].addr);
            note("a neighbour's address", near != far && origins(addr) == [near]);
            note("a third party's address", origins(addr).first().is_some_and(|asn| !on_path.contains(asn)));
            note(
                "provider-assigned space",
                near == far && origins(addr).first().is_some_and(|asn| on_path.contains(asn) && *asn != far),
            );
            note("an exchange", lans.iter().any(|lan| lan.contains(&addr)));
            note("unannounced space", is_public(addr) && origins(addr).is_empty() && near == far);
            note("private space", !is_public(addr));
            note("a label", !pair[1].mpls.is_empty());
            note("a tunnel without labels", pair[1].mpls.is_empty() && pair[1].quoted_ttl > Some(1));
            answers_after.entry((pair[0].addr, internet.router_at(addr).unwrap())).or_default().insert(addr);
        }
        if let (Some(last), [origin]) = (hops.last(), origins(trace.dst)) {
            note("a firewall", owner(last.addr) == *origin && hops.iter().all(|hop| origins(hop.addr) != [*origin]));
            note("a sibling", owner(last.addr) != *origin && orgs.get(&owner(last.addr)) == orgs.get(origin));
        }
    }
    note("a virtual router", answers_after.values().any(|addrs| addrs.len() > 2));
    for crossing in survey.crossed() {
        note("a silent border", crossing.far_addr.is_none());
        note("a missing relationship", !related.contains(&(crossing.near_asn, crossing.far_asn)));
    }
    assert_eq!(seen.len(), 15, "only {seen:?}");
}

#[test]
fn vps_in_different_cities_leave_for_one_neighbour_by_different_links() {
    let internet = Internet::new(Config { ideal: true, ..Config::default() }).unwrap();
    let (first, second) = (internet.borders(0), internet.borders(1));
    let differs = |one: &Crossing| !second.contains(one) && second.iter().any(|other| other.far_asn == one.far_asn);
    assert!(first.iter().any(differs));
}

#[test]
fn events_change_the_border_and_bgp_and_end_where_they_began() {
    let mut internet = Internet::new(Config::default()).unwrap();
    let (events, start) = (internet.events().to_vec(), internet.borders(0));
    let kinds: Vec<_> = events.iter().take(3).map(|event| event.kind).collect();
    assert_eq!(kinds, [EventKind::LinkDown, EventKind::LinkUp, EventKind::OriginChange]);
    for event in &events {
        let has_link = |internet: &Internet| internet.borders(0).iter().any(|border| border.far_asn == event.far_asn);
        let host = internet.vps()[0].asns[0];
        assert_eq!(has_link(&internet), event.kind == EventKind::LinkDown, "before {event}");
        let updates = internet.apply(event, Time::default());
        assert_eq!(has_link(&internet), event.kind != EventKind::LinkDown, "after {event}");
        let mut paths = updates.iter().filter_map(|route| route.path.as_ref());
        let adjacent = paths.any(|path| path.sequence.windows(2).any(|pair| pair == [host, event.far_asn]));
        assert!(!updates.is_empty() && adjacent == (event.kind != EventKind::LinkDown), "{event}: {updates:?}");
    }
    assert_eq!(internet.borders(0), start);
}

#[test]
fn a_damaged_packet_gets_no_reply() {
    let mut internet = Internet::new(Config { ases: 50, loss: 0.0, ..Config::default() }).unwrap();
    let mut packet = vec![0x45, 0, 0, 28, 0, 1, 0, 0, 1, 1, 0, 0];
    packet.extend(internet.vps()[0].addr.octets().into_iter().chain([9, 9, 9, 9, 8, 0, 0xf7, 0xff, 0, 0, 0, 0]));
    let sum: u32 = packet[..20].chunks(2).map(|pair| u32::from(pair[0]) << 8 | u32::from(pair[1])).sum();
    packet[10..12].copy_from_slice(&(!(sum % 0xffff) as u16).to_be_bytes());
    assert_eq!(internet.send(0, Time::default(), &packet).len(), 1);
    assert!(internet.send(1, Time::default(), &packet).is_empty(), "another VP's address");

    let mut rng = rand_pcg::Pcg64Mcg::seed_from_u64(1);
    for _ in 0..20_000 {
        let mut damaged = packet.clone();
        damaged[rng.random_range(0..packet.len())] ^= rng.random_range(1..=255);
        damaged.truncate(rng.random_range(0..2 * packet.len()));
        assert!(internet.send(0, Time::default(), &damaged).is_empty(), "{damaged:x?}");
    }
}

#[test]
fn a_silent_link_is_wanted_only_from_a_neighbour_with_no_other() {
    let link = |far, addr: &str| Crossing { near_asn: Asn(1), far_asn: Asn(far), far_addr: addr.parse().ok() };
    let truth = [link(2, "11.0.0.1"), link(2, "-"), link(3, "-"), link(4, "11.0.0.4")].into();
    let inferred = [link(2, "-"), link(3, "-"), link(5, "11.0.0.4")].into();
    assert_eq!(Score::new(&inferred, &truth), Score { inferred: 3, right: 2, wanted: 3, found: 1 });
}
