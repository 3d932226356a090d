//! What vantage points measure: traceroutes and alias tests.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::Time;

/// One traceroute.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Trace {
    pub vp: String,
    pub src: Option<IpAddr>,
    pub dst: IpAddr,
    /// When the trace started; zero where the format has no time.
    pub time: Time,
    pub protocol: Protocol,
    pub stop: Stop,
    /// The router that the probes were source-routed through. Such a trace is no evidence of a VP's borders.
    pub via: Option<IpAddr>,
    /// The replies, in TTL order. A silent TTL has no entry; a TTL that several probes answered has several.
    pub hops: Vec<Hop>,
}

/// One reply to a traceroute probe.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Hop {
    pub ttl: u8,
    pub addr: IpAddr,
    pub reply: Reply,
    pub rtt_us: Option<u32>,
    /// The TTL of the probe as the ICMP error quotes it.
    pub quoted_ttl: Option<u8>,
    pub reply_ttl: Option<u8>,
    pub ip_id: Option<u16>,
    pub mpls: Vec<MplsLabel>,
}

impl Hop {
    /// A reply of which nothing more is known.
    pub fn new(ttl: u8, addr: IpAddr, reply: Reply) -> Self {
        Hop { ttl, addr, reply, rtt_us: None, quoted_ttl: None, reply_ttl: None, ip_id: None, mpls: Vec::new() }
    }
}

/// The kind of a reply. Codes are those of ICMP or ICMPv6, by the family of the hop's address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reply {
    TimeExceeded,
    EchoReply,
    PortUnreachable,
    /// Any other destination unreachable, with its code.
    Unreachable(u8),
    /// A SYN-ACK or a reset.
    Tcp,
    Other {
        icmp_type: u8,
        icmp_code: u8,
    },
}

impl Reply {
    /// Classifies an ICMP message that came from `from`.
    pub fn from_icmp(from: IpAddr, icmp_type: u8, icmp_code: u8) -> Self {
        match (from.is_ipv4(), icmp_type, icmp_code) {
            (true, 11, 0) | (false, 3, 0) => Reply::TimeExceeded,
            (true, 0, _) | (false, 129, _) => Reply::EchoReply,
            (true, 3, 3) | (false, 1, 4) => Reply::PortUnreachable,
            (true, 3, code) | (false, 1, code) => Reply::Unreachable(code),
            _ => Reply::Other { icmp_type, icmp_code },
        }
    }

    /// The ICMP type and code of this reply from `from`; none for TCP.
    pub fn icmp(self, from: IpAddr) -> Option<(u8, u8)> {
        let (v4, v6) = match self {
            Reply::TimeExceeded => ((11, 0), (3, 0)),
            Reply::EchoReply => ((0, 0), (129, 0)),
            Reply::PortUnreachable => ((3, 3), (1, 4)),
            Reply::Unreachable(code) => ((3, code), (1, code)),
            Reply::Other { icmp_type, icmp_code } => return Some((icmp_type, icmp_code)),
            Reply::Tcp => return None,
        };
        Some(if from.is_ipv4() { v4 } else { v6 })
    }
}

/// One entry of a quoted label stack (RFC 4950).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct MplsLabel {
    pub label: u32,
    pub traffic_class: u8,
    pub bottom: bool,
    pub ttl: u8,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Protocol {
    Icmp,
    Udp,
    Tcp,
    Unknown,
}

/// Why a trace ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Stop {
    Completed,
    Unreachable,
    GapLimit,
    /// It met an address that earlier traces had explored beyond.
    StopSet,
    Loop,
    HopLimit,
    Unknown,
}

/// The outcome of one test of whether two addresses are on one router. A test with no outcome has no record.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Alias {
    pub vp: String,
    pub time: Time,
    pub addrs: [IpAddr; 2],
    /// True for one router, false for two.
    pub same: bool,
    pub method: AliasMethod,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AliasMethod {
    Ally,
    Mercator,
    Prefixscan,
    Unknown,
}
