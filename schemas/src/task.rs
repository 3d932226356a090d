//! What a planner asks of a prober, and what comes back.
//!
//! A report repeats its task, so a planner can learn from reports that an earlier planner asked for.

use std::net::IpAddr;

use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::{Asn, Protocol, Time, Trace};

/// One small measurement.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Task {
    /// Unique among the tasks of one VP.
    pub id: u64,
    /// The planner's pass over the address space, from 1.
    pub cycle: u32,
    /// Goes ahead of the other tasks, within the rate cap.
    pub urgent: bool,
    pub work: Work,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Work {
    Trace(TraceTask),
    Ping(PingTask),
}

/// A Paris traceroute.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TraceTask {
    pub dst: IpAddr,
    pub protocol: Protocol,
    pub first_ttl: u8,
    /// Unless this address answers at `first_ttl`, the trace starts again from TTL 1.
    pub expect: Option<IpAddr>,
    /// Probes sent at one TTL before it counts as silent.
    pub attempts: u8,
    /// Silent TTLs in a row that end the trace.
    pub gap_limit: u8,
    /// The trace ends at any of these.
    pub stop_set: Vec<IpAddr>,
    /// A router to pass through, by loose source route. IPv4 only.
    pub via: Option<IpAddr>,
}

impl TraceTask {
    /// A whole trace with bdrmap's settings.
    pub fn new(dst: IpAddr, protocol: Protocol) -> Self {
        TraceTask { dst, protocol, first_ttl: 1, expect: None, attempts: 2, gap_limit: 5, stop_set: vec![], via: None }
    }
}

/// Probes for alias resolution. They go to the targets in turn, each after the last was answered or given up.
///
/// The task ends early once a target has left its first two probes unanswered. An IPv6 echo request is made large
/// enough to be answered in fragments, whose identifier stands in for the IP-ID.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct PingTask {
    /// UDP asks for a port unreachable, ICMP for an echo reply, TCP for a reset.
    pub protocol: Protocol,
    pub targets: Vec<Target>,
    /// Probes in all.
    pub count: u8,
    /// A router to pass through, by loose source route. IPv4 only.
    pub via: Option<IpAddr>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Target {
    pub addr: IpAddr,
    /// If set, probes are not addressed to `addr` but made to expire there.
    pub on_path: Option<OnPath>,
}

impl From<IpAddr> for Target {
    fn from(addr: IpAddr) -> Self {
        Target { addr, on_path: None }
    }
}

/// Where a traceroute met an address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct OnPath {
    pub dst: IpAddr,
    pub ttl: u8,
}

/// The end of one task.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Report {
    pub vp: String,
    pub task: Task,
    /// When it ended, by the VP's clock.
    pub time: Time,
    /// Packets sent for it.
    pub probes: u32,
    pub outcome: Outcome,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Outcome {
    Trace(Trace),
    /// The answers to a [`PingTask`], in the order sent.
    Samples(Vec<Sample>),
    /// The prober would not or could not do it, and why.
    Refused(String),
}

/// One answer, of the kind that its probe asked for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sample {
    /// The target's address.
    pub addr: IpAddr,
    /// The answer's source. Only a port unreachable can come from another address than `addr`.
    pub from: IpAddr,
    /// When the answer arrived.
    pub time: Time,
    /// The IP-ID or fragment identifier; none if there was none, or it was a copy of the probe's.
    pub ip_id: Option<u32>,
}

/// A VP's description of itself. It repeats this while it runs.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hello {
    pub vp: String,
    /// When this prober started. A new value means that the tasks of the last one are lost.
    pub started: Time,
    /// Its network and siblings, if it was told them.
    pub asns: Vec<Asn>,
    /// The addresses that it sends from, at most one a family.
    pub sources: Vec<IpAddr>,
    /// Its cap, in packets a second.
    pub rate: u32,
    /// If not empty, the only prefixes that it probes.
    pub allow: Vec<IpNet>,
    pub block: Vec<IpNet>,
}

/// What a prober tells the planner.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum VpMessage {
    Hello(Hello),
    Report(Report),
}
