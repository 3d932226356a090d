//! What the warts writer writes, the reader gives back.

use std::net::IpAddr;

use bdrflow_files::Record;
use bdrflow_files::warts::Writer;
use bdrflow_schemas::{Alias, AliasMethod, Hop, MplsLabel, Protocol, Reply, Stop, Time, Trace};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;

use crate::read_strictly;

fn pick<T: Copy>(random: &mut Pcg64, choices: &[T]) -> T {
    choices[random.random_range(0..choices.len())]
}

fn maybe<T>(random: &mut Pcg64, make: impl FnOnce(&mut Pcg64) -> T) -> Option<T> {
    random.random::<bool>().then(|| make(random))
}

fn addr(random: &mut Pcg64) -> IpAddr {
    if random.random() { random.random::<[u8; 4]>().into() } else { random.random::<[u8; 16]>().into() }
}

fn hop(random: &mut Pcg64, ttl: u8) -> Hop {
    use Reply::*;
    let other = Other { icmp_type: 12, icmp_code: 1 };
    let label = |random: &mut Pcg64| MplsLabel {
        label: random.random_range(0..1 << 20),
        traffic_class: random.random_range(0..8),
        bottom: random.random(),
        ttl: random.random(),
    };
    Hop {
        ttl,
        addr: addr(random),
        reply: pick(random, &[TimeExceeded, EchoReply, PortUnreachable, Unreachable(13), Tcp, other]),
        rtt_us: maybe(random, Pcg64::random),
        quoted_ttl: maybe(random, Pcg64::random),
        reply_ttl: maybe(random, Pcg64::random),
        ip_id: maybe(random, Pcg64::random),
        mpls: (0..random.random_range(0..3)).map(|_| label(random)).collect(),
    }
}

fn record(random: &mut Pcg64) -> Record {
    let (vp, time) = (pick(random, &["ams", "zürich", "7"]).to_owned(), Time(random.random_range(0..1 << 51)));
    if random.random() {
        use AliasMethod::*;
        let method = pick(random, &[Ally, Mercator, Prefixscan, Unknown]);
        return Record::Alias(Alias { vp, time, addrs: [addr(random), addr(random)], same: random.random(), method });
    }
    use Stop::*;
    Record::Trace(Trace {
        vp,
        src: maybe(random, addr),
        dst: addr(random),
        time,
        protocol: pick(random, &[Protocol::Icmp, Protocol::Udp, Protocol::Tcp, Protocol::Unknown]),
        stop: pick(random, &[Completed, Unreachable, GapLimit, StopSet, Loop, HopLimit, Unknown]),
        via: maybe(random, addr),
        hops: (0..random.random_range(0..12)).map(|index| hop(random, 1 + index * 2 / 3)).collect(),
    })
}

#[test]
fn every_field_survives() {
    let mut random = Pcg64::seed_from_u64(1);
    let records: Vec<Record> = (0..500).map(|_| record(&mut random)).collect();
    let mut writer = Writer::new(Vec::new());
    for record in &records {
        match record {
            Record::Trace(trace) => writer.trace(trace).unwrap(),
            Record::Alias(alias) => writer.alias(alias).unwrap(),
            _ => unreachable!(),
        }
    }
    assert_eq!(read_strictly(writer.into_inner()).unwrap().records, records);
}
