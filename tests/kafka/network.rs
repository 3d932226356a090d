//! A network small enough to work its links out by hand.
//!
//! The VPs are in AS 100, which has 11.0.0.0/8. Customer N is AS N×100, with N×11.0.0.0/8. As is usual, the provider
//! numbers the link: the customer's router on its link L answers from 11.N.L.2.

use std::net::IpAddr;

use bdrflow_schemas::{AsPath, AsRelation, Asn, Hop, Protocol, Reply, Route, Row, Stop, Table, Time, Trace};

/// Well in the past, so that a test can move on by weeks without being future-dated.
pub const START: i64 = 1_600_000_000;
pub const CUSTOMERS: std::ops::RangeInclusive<u8> = 2..=8;

pub fn tables() -> Vec<Table> {
    let asn = |network: u8| Asn(u32::from(network) * 100);
    let prefixes =
        (1..=*CUSTOMERS.end()).map(|network| Row::Prefix { prefix: prefix(network), origins: vec![asn(network)] });
    let customers = CUSTOMERS.map(|network| Row::Relationship {
        first: asn(1),
        second: asn(network),
        relation: AsRelation::Provider,
    });
    let vps = vec![Row::Vp { name: Row::EVERY_VP.into(), asns: vec![asn(1)] }];
    let table = |rows: Vec<Row>| Table { kind: rows[0].kind(), name: String::new(), rows };
    vec![table(prefixes.collect()), table(customers.collect()), table(vps)]
}

fn prefix(network: u8) -> ipnet::IpNet {
    ipnet::IpNet::new([network * 11, 0, 0, 0].into(), 8).unwrap()
}

/// A trace to `customer` through our border router 11.0.`border`.1 and its link number `link`, `seconds` after the start.
pub fn trace(vp: &str, customer: u8, border: u8, link: u8, seconds: i64) -> Trace {
    let theirs = customer * 11;
    let path = [[11, 0, 0, 1], [11, 0, border, 1], [11, customer, link, 2], [theirs, 0, 0, 1], [theirs, 0, 1, 1]];
    Trace {
        vp: vp.into(),
        src: Some([11, 0, 0, 9].into()),
        dst: [theirs, 9, 9, 9].into(),
        time: Time::from_secs(START + seconds),
        protocol: Protocol::Icmp,
        stop: Stop::GapLimit,
        via: None,
        hops: (1..).zip(path).map(|(ttl, addr)| Hop::new(ttl, addr.into(), Reply::TimeExceeded)).collect(),
    }
}

/// Announces a customer's prefix from `origin`, or withdraws it.
pub fn route(customer: u8, origin: Option<u32>, seconds: i64) -> Route {
    Route {
        source: "test".into(),
        peer: IpAddr::from([11, 0, 0, 254]),
        path_id: 0,
        prefix: prefix(customer),
        time: Time::from_secs(START + seconds),
        path: origin.map(|origin| AsPath { sequence: vec![Asn(100), Asn(origin)], set: Vec::new() }),
    }
}
