//! VPs in people's homes, beside plain ones at the same places in the lab.
//!
//! Each of the lab's `vpN` runs a plain prober, and is also the home router of another VP. `BDRFLOW_CUT` is how long
//! the uplinks stay cut, such as `10m`; by default, only until the VPs have said twice that they are blind.

use std::collections::BTreeMap;
use std::fs;
use std::time::{Duration, Instant, SystemTime};

use bdrflow_bus::{Bus, Reader, Start, Topic};
use bdrflow_schemas::task::{Outcome, Report, VpMessage, Work};
use bdrflow_schemas::{Op, Stop, Time};

use crate::delay;
use crate::field::{BROKER_IP, Field};
use crate::namespace::Host;
use crate::network::wait_until;

const HOMES: [&str; 3] = ["rewritten", "renumbered", "distant"];
const PLAIN: [&str; 3] = ["plain0", "plain1", "plain2"];
const ROUND_TRIP: Duration = Duration::from_millis(600);
const ALIASES: &str = "--alias-rounds 1 --alias-interval 1s";

/// The reports of a fleet, by VP.
struct Reports {
    reader: Reader,
    by_vp: BTreeMap<String, Vec<Report>>,
}

impl Reports {
    fn new(bus: &Bus) -> Reports {
        Reports { reader: bus.reader(&[Topic::Replies], Start::Beginning).unwrap(), by_vp: BTreeMap::new() }
    }

    fn of(&mut self, vp: &str) -> &[Report] {
        while let Some(message) = self.reader.poll(Duration::ZERO).unwrap() {
            if let VpMessage::Report(report) = message.decode().unwrap() {
                self.by_vp.entry(report.vp.clone()).or_default().push(report);
            }
        }
        self.by_vp.get(vp).map_or(&[], Vec::as_slice)
    }

    /// Whether its first cycle is over, and it has gone on for a while without an alias test.
    fn has_settled(&mut self, vp: &str) -> bool {
        let reports = self.of(vp);
        let last_ping = reports.iter().rfind(|report| matches!(report.task.work, Work::Ping(_)));
        let is_late =
            |(ping, last): (&Report, &Report)| last.task.cycle > 1 && last.time.since(ping.time).as_secs() > 5;
        last_ping.zip(reports.last()).is_some_and(is_late)
    }

    /// How many of its traces that began after `time` are blank, and how many are not.
    fn traces_since(&mut self, vp: &str, time: Time) -> (usize, usize) {
        let traces = self.of(vp).iter().filter_map(|report| match &report.outcome {
            Outcome::Trace(trace) if trace.time > time => Some(trace),
            _ => None,
        });
        let (blank, others): (Vec<_>, Vec<_>) =
            traces.partition(|trace| trace.hops.is_empty() && trace.stop == Stop::Unknown);
        (blank.len(), others.len())
    }
}

fn lease(home: &Host, host_number: u8) {
    home.sh(&format!(
        "ip address flush dev eth0; ip address add 192.168.1.{host_number}/24 dev eth0; ip link set dev eth0 up
         ip route replace default via 192.168.1.1"
    ));
}

/// A host behind the lab's `vpN`, which becomes a NAT that picks ports at random.
fn home(field: &Field, vp: usize) -> Host {
    let home = Host::new();
    field.sh(
        vp,
        &format!(
            "ip link add name lan up type veth peer name eth0 netns {}; ip address add 192.168.1.1/24 dev lan
             echo 1 >/proc/sys/net/ipv4/ip_forward
             nft 'add table ip home
                  add chain ip home nat {{ type nat hook postrouting priority 100; }}
                  add rule ip home nat ip saddr 192.168.1.0/24 oifname != lan masquerade fully-random
                  add chain ip home wall {{ type filter hook forward priority 0; }}
                  add chain ip home cut {{ type filter hook forward priority 1; }}'",
            home.id()
        ),
    );
    lease(&home, 10);
    home
}

#[test]
fn vps_on_access_lines_give_the_map_of_plain_ones_and_a_cut_uplink_removes_nothing() {
    let Some(field) = Field::new() else { return };
    (0..3).for_each(|vp| field.connect(vp));
    let homes = [0, 1, 2].map(|vp| home(&field, vp));
    field.sh(0, "nft add rule ip home wall iifname lan ip id set numgen random mod 65536");
    delay::line(["near", "far"], ROUND_TRIP);
    field.centre.sh(&format!(
        "ip link set dev far netns {}; ip address add 10.253.0.1 peer 10.253.0.2 dev near; ip link set dev near up",
        homes[2].id()
    ));
    homes[2]
        .sh(&format!("ip address add 10.253.0.2/32 dev far; ip link set dev far up; ip route add {BROKER_IP} dev far"));

    let flags = format!("{ALIASES} --cycle-interval 20s");
    let (mut plain, mut fleet) = (field.fleet("plain", &flags), field.fleet("homes", &flags));
    let (mut plain_reports, mut reports) = (Reports::new(&plain.bus), Reports::new(&fleet.bus));
    let plain_probers = [0, 1, 2].map(|vp| field.prober(field.lab.on(&format!("vp{vp}"), "env"), "plain", PLAIN[vp]));
    let probers = [0, 1, 2].map(|vp| field.prober(homes[vp].command("env"), "homes", HOMES[vp]));

    wait_until("the first reports", || reports.of("renumbered").len() > 10);
    lease(&homes[1], 11);
    wait_until("the plain VPs' first cycle", || PLAIN.iter().all(|vp| plain_reports.has_settled(vp)));
    drop(plain_probers);
    wait_until("the others' first cycle", || HOMES.iter().all(|vp| reports.has_settled(vp)));
    assert!(probers[1].log().contains("sending from 192.168.1.11"));
    for vp in 0..3 {
        let truth = field.lab.borders(&format!("vp{vp}"));
        wait_until("the plain VP's map", || plain.map(PLAIN[vp]).intersection(&truth).count() * 10 >= truth.len() * 9);
        wait_until(&format!("the same map from {}", HOMES[vp]), || fleet.map(HOMES[vp]) == plain.map(PLAIN[vp]));
        println!("{}: the same {} links as a plain VP", HOMES[vp], fleet.map(HOMES[vp]).len());
    }
    drop(plain);

    // The home router still answers, and says nothing or says that it has no route. One VP's cable is pulled too.
    let (before, maps) = (fleet.changes().len(), HOMES.map(|vp| fleet.map(vp)));
    [0, 1].into_iter().for_each(|vp| field.sh(vp, "nft add rule ip home cut oifname eth0 drop"));
    field.sh(2, "nft add rule ip home cut oifname eth0 reject with icmp type net-unreachable");
    let (cut, cut_at) = (Instant::now(), Time::from(SystemTime::now()));
    let health = |vp: &str| field.lab.path(&format!("{vp}.health"));
    wait_until("the VPs' logs", || probers.iter().all(|prober| prober.log().contains("this VP is blind in IPv4")));
    // Only now, since a VP that is idle as it loses its broker gets no task by which to find that it is blind.
    homes[1].sh("ip link set dev eth0 down");
    let still_connected = ["rewritten", "distant"];
    wait_until("a blank trace", || still_connected.iter().all(|vp| reports.traces_since(vp, cut_at).0 > 0));
    HOMES.iter().for_each(|vp| fs::remove_file(health(vp)).unwrap());
    let blanks = still_connected.map(|vp| reports.traces_since(vp, cut_at).0);
    wait_until("another", || {
        still_connected.iter().zip(blanks).all(|(vp, seen)| reports.traces_since(vp, cut_at).0 > seen)
    });
    let length = std::env::var("BDRFLOW_CUT").map_or(Duration::ZERO, |text| humantime::parse_duration(&text).unwrap());
    std::thread::sleep(length.saturating_sub(cut.elapsed()));
    assert!(HOMES.iter().all(|vp| !health(vp).exists()), "a blind VP reports that it is healthy");
    let during = HOMES.map(|vp| reports.traces_since(vp, cut_at));
    println!("cut for {} s; blank and other traces meanwhile: {during:?}", cut.elapsed().as_secs());
    assert!(during.iter().all(|(_, others)| *others == 0));

    (0..3).for_each(|vp| field.sh(vp, "nft flush chain ip home cut"));
    lease(&homes[1], 11);
    wait_until("health", || HOMES.iter().all(|vp| health(vp).exists()));
    wait_until("new traces", || HOMES.iter().all(|vp| reports.traces_since(vp, cut_at).1 >= 20));
    assert!(probers.iter().all(|prober| prober.log().contains("this VP hears again")));
    let removed: Vec<_> = fleet.changes()[before..].iter().filter(|change| change.op == Op::Removed).collect();
    assert!(removed.is_empty(), "{removed:#?}");
    assert_eq!(HOMES.map(|vp| fleet.map(vp)), maps);
}
