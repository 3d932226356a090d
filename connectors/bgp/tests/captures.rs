//! Plays captures of real routers to the BMP listener.
#![allow(clippy::unwrap_used, reason = "a test")]

use std::collections::BTreeSet;
use std::io::Write;
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::sync::mpsc;
use std::time::Duration;

use bdrflow_bgp::{Event, bmp};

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

/// The events of one connection, between the resets at its start and at its end.
fn play(name: &str) -> Option<Vec<Event>> {
    let Some(data) = std::env::var_os("BDRFLOW_DATA") else {
        assert!(std::env::var_os("CI").is_none_or(|ci| ci != "true"), "CI must set BDRFLOW_DATA");
        let _ = writeln!(std::io::stderr(), "skipped: {name} needs BDRFLOW_DATA");
        return None;
    };
    let stream = payloads(&std::fs::read(Path::new(&data).join("formats/bmp").join(name)).unwrap());
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap();
    let (sender, receiver) = mpsc::sync_channel(100_000);
    bmp::spawn(listener, sender);
    TcpStream::connect(address).unwrap().write_all(&stream).unwrap();
    let is_reset = |event: &Event| matches!(event, Event::Reset { .. });
    let events = std::iter::repeat_with(|| receiver.recv_timeout(Duration::from_secs(60)).unwrap());
    Some(events.skip_while(is_reset).take_while(|event| !is_reset(event)).collect())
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
