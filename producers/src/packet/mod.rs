//! Probes as whole IP packets, and the replies to them.

mod build;
mod extension;
mod parse;

use std::net::IpAddr;

use pnet_packet::ip::IpNextHeaderProtocol;
use pnet_packet::util;

pub(crate) use build::{Kind, Probe, too_big};
pub(crate) use parse::{Answered, Rejected, Response, parse};

const ICMP: u8 = 1;
const TCP: u8 = 6;
const UDP: u8 = 17;
const FRAGMENT: u8 = 44;
const ICMPV6: u8 = 58;

const TCP_SYN: u8 = 0x02;
const TCP_RST: u8 = 0x04;
const TCP_ACK: u8 = 0x10;

/// The loose source route option of RFC 791.
const LOOSE_ROUTE: u8 = 131;

/// A port in traceroute's customary range, on which nothing should listen.
pub(crate) const UDP_PORT: u16 = 33435;
pub(crate) const TCP_PORT: u16 = 80;

fn u16_at(bytes: &[u8], at: usize) -> Option<u16> {
    bytes.get(at..)?.first_chunk().copied().map(u16::from_be_bytes)
}

fn u32_at(bytes: &[u8], at: usize) -> Option<u32> {
    bytes.get(at..)?.first_chunk().copied().map(u32::from_be_bytes)
}

/// The checksum of a transport segment, whose own checksum is the 16-bit word number `skip`.
fn checksum(src: IpAddr, dst: IpAddr, protocol: u8, segment: &[u8], skip: usize) -> u16 {
    use IpAddr::{V4, V6};
    let next = IpNextHeaderProtocol(protocol);
    match (src, dst) {
        (V6(src), V6(dst)) => util::ipv6_checksum(segment, skip, &[], &src, &dst, next),
        (V4(src), V4(dst)) if protocol != ICMP => util::ipv4_checksum(segment, skip, &[], &src, &dst, next),
        _ => util::checksum(segment, skip),
    }
}
