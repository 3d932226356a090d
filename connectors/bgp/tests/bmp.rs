//! BMP as real routers send it, and damaged.
#![allow(clippy::unwrap_used, reason = "a test")]

use std::collections::BTreeSet;
use std::io::Write;
use std::path::Path;

use bdrflow_bgp::{Event, bmp};
use bdrflow_schemas::Time;

/// The TCP payloads of a little-endian Ethernet capture of one direction of one connection.
fn payloads(capture: &[u8]) -> Vec<u8> {
    let (mut rest, mut stream) = (&capture[24..], Vec::new());
    while !rest.is_empty() {
        let length = u32::from_le_bytes(rest[8..12].try_into().unwrap()) as usize;
        let ip = &rest.split_off(..16 + length).unwrap()[16 + 14..];
        let tcp = &ip[if ip[0] >> 4 == 4 { usize::from(ip[0] & 15) * 4 } else { 40 }..];
        stream.extend(&tcp[usize::from(tcp[12] >> 4) * 4..]);
    }
    stream
}

fn parse(stream: &[u8]) -> Vec<Event> {
    bmp::parse(stream, [192, 0, 2, 1].into(), Time::default())
}

fn play(name: &str) -> Option<Vec<Event>> {
    let Some(data) = std::env::var_os("BDRFLOW_DATA") else {
        assert!(std::env::var_os("CI").is_none_or(|ci| ci != "true"), "CI must set BDRFLOW_DATA");
        let _ = writeln!(std::io::stderr(), "skipped: {name} needs BDRFLOW_DATA");
        return None;
    };
    Some(parse(&payloads(&std::fs::read(Path::new(&data).join("formats/bmp").join(name)).unwrap())))
}

/// The sessions that went down, and the number of routes. No message may be damaged.
fn summary(events: Vec<Event>) -> (BTreeSet<String>, usize) {
    let (mut down, mut routes) = (BTreeSet::new(), 0);
    for event in events {
        match event {
            Event::PeerState(state) if !state.up => drop(down.insert(state.peer.to_string())),
            Event::Routes(more) => routes += more.len(),
            Event::Damaged(why) => panic!("{why}"),
            _ => {}
        }
    }
    (down, routes)
}

#[test]
fn cisco_reports_peers_of_both_families_going_down() {
    let Some(events) = play("204-BMP-CISCO-peer_down.pcap") else { return };
    assert_eq!(summary(events).0, ["2001:db8:44::1", "203.0.113.28", "203.0.113.44"].map(String::from).into());
}

#[test]
fn frr_gives_unicast_routes_among_its_vpn_routes() {
    let Some(events) = play("205-BMP-6wind-FRR-peer_down.pcap") else { return };
    let (down, routes) = summary(events);
    assert_eq!(down, ["203.0.113.44".to_owned()].into());
    assert!(routes > 100);
}

/// An Initiation, then for one peer a Peer Up with add-path, a route and a Peer Down.
fn session() -> Vec<u8> {
    let bmp = |kind: u8, body: &[u8]| [&[3, 0, 0, 0, 6 + body.len() as u8, kind], body].concat();
    let bgp = |kind: u8, body: &[u8]| [&[0xff; 16][..], &[0, 19 + body.len() as u8, kind], body].concat();
    let peer = [&[0; 22][..], &[192, 0, 2, 2], &[0, 0, 0, 7], &[0; 12]].concat();
    let open = bgp(1, &[4, 0, 7, 0, 90, 1, 1, 1, 1, 8, 2, 6, 69, 4, 0, 1, 1, 3]);
    // Without add-path, the last eight bytes would be two sound prefixes.
    let update = bgp(2, &[0, 0, 0, 9, 0x40, 2, 6, 2, 1, 0, 0, 0, 7, 24, 1, 2, 3, 24, 4, 5, 6]);
    let up = [&peer[..], &[0; 20], &open, &open].concat();
    [
        bmp(4, &[0, 2, 0, 1, b'r']),
        bmp(3, &up),
        bmp(0, &[&peer[..], &update].concat()),
        bmp(2, &[&peer[..], &[4]].concat()),
    ]
    .concat()
}

#[test]
fn add_path_is_read_as_the_session_negotiated_it() {
    let events = parse(&session());
    let Event::Routes(routes) = &events[2] else { panic!("{events:?}") };
    let routes: Vec<_> =
        routes.iter().map(|route| format!("{} {} {:x}", route.source, route.prefix, route.path_id)).collect();
    assert_eq!(routes, ["bmp:r@192.0.2.1 4.5.6.0/24 18010203"]);
}

#[test]
fn no_damaged_byte_causes_a_panic_or_goes_without_an_event() {
    let sound = session();
    for place in 0..sound.len() {
        assert!(!parse(&sound[..=place]).is_empty());
        for byte in 0..=u8::MAX {
            let mut damaged = sound.clone();
            damaged[place] = byte;
            assert!(!parse(&damaged).is_empty());
        }
    }
}
