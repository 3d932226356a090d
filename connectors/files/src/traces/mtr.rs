//! The report of `mtr --json`.

use std::net::IpAddr;

use bdrflow_schemas::{Hop, Protocol, Reply, Time, Trace};
use serde::Deserialize;

use crate::Record;
use crate::framing::{Input, json};
use crate::report::{Halt, Parsed, Sink};
use crate::values::{self, Scalar};

#[derive(Deserialize)]
struct Document {
    report: Report,
}

#[derive(Deserialize)]
struct Report {
    mtr: Run,
    hubs: Vec<Hub>,
}

#[derive(Deserialize)]
struct Run {
    src: Option<String>,
    dst: String,
}

#[derive(Deserialize)]
struct Hub {
    count: Scalar,
    host: String,
    #[serde(rename = "Best")]
    best: Option<Scalar>,
}

pub fn read(input: &mut Input, sink: &mut Sink) -> Result<(), Halt> {
    json::read(input, sink, |text, sink| {
        sink.emit(Record::Trace(parse(json::parse::<Document>(text)?.report)?));
        Ok(())
    })
}

fn parse(report: Report) -> Parsed<Trace> {
    super::check_replies(report.hubs.len())?;
    let (mut hops, mut last_ttl) = (Vec::new(), 0);
    for hub in report.hubs {
        let ttl = hub.count.text().parse().ok().filter(|&ttl| ttl > 0).ok_or("a hop number is not from 1 to 255")?;
        last_ttl = last_ttl.max(ttl);
        if hub.host != "???" {
            let rtt_us = hub.best.and_then(|best| best.number()).and_then(values::rtt);
            hops.push(Hop { rtt_us, ..Hop::new(ttl, host_addr(&hub.host)?, Reply::TimeExceeded) });
        }
    }
    super::sort_by_ttl(&mut hops);
    let reached = hops.last().filter(|hop| hop.ttl == last_ttl).map(|hop| hop.addr);
    let dst = values::try_addr(&report.mtr.dst).or(reached).ok_or_else(|| {
        format!(
            "the target {} did not answer, so its address is unknown; give mtr an address",
            values::quoted(&report.mtr.dst)
        )
    })?;
    super::mark_arrival(&mut hops, dst, Reply::EchoReply);
    let src = report.mtr.src.as_deref().and_then(values::try_addr);
    let vp = values::name(&super::vp_name(report.mtr.src.as_deref(), src))?;
    let stop = super::infer_stop(&hops, dst, last_ttl);
    Ok(Trace { vp, src, dst, time: Time::default(), protocol: Protocol::Unknown, stop, via: None, hops })
}

/// `address` or `name (address)`.
fn host_addr(host: &str) -> Parsed<IpAddr> {
    let last_word = host.split([' ', '(', ')']).rfind(|word| !word.is_empty());
    last_word
        .and_then(values::try_addr)
        .ok_or_else(|| format!("the hop {} has a name and no address; run mtr with -n or -b", values::quoted(host)))
}
