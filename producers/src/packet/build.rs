//! Builds probes.
//!
//! Paris traceroute (Augustin et al., IMC 2006): everything that a load balancer hashes is the same in each probe to
//! one destination, so what tells probes apart goes in fields that it does not hash and that an ICMP error quotes.

use std::net::{IpAddr, Ipv4Addr};

use bdrflow_schemas::Protocol;
use pnet_packet::ip::IpNextHeaderProtocol;
use pnet_packet::ipv4::{self, MutableIpv4Packet};
use pnet_packet::ipv6::MutableIpv6Packet;

use super::{ICMP, ICMPV6, LOOSE_ROUTE, TCP, TCP_ACK, TCP_PORT, TCP_SYN, UDP, UDP_PORT, checksum};

const IPV6_MIN_MTU: usize = 1280;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Kind {
    Echo,
    /// An IPv6 echo request whose reply exceeds the least MTU.
    LargeEcho,
    Udp,
    TcpSyn,
    TcpAck,
}

impl Kind {
    pub fn for_trace(protocol: Protocol) -> Kind {
        match protocol {
            Protocol::Udp => Kind::Udp,
            Protocol::Tcp => Kind::TcpSyn,
            Protocol::Icmp | Protocol::Unknown => Kind::Echo,
        }
    }

    pub fn protocol(self) -> Protocol {
        match self {
            Kind::Echo | Kind::LargeEcho => Protocol::Icmp,
            Kind::Udp => Protocol::Udp,
            Kind::TcpSyn | Kind::TcpAck => Protocol::Tcp,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Probe {
    pub src: IpAddr,
    pub dst: IpAddr,
    pub via: Option<Ipv4Addr>,
    pub kind: Kind,
    pub ttl: u8,
    /// The source port, or the echo identifier and checksum.
    pub port: u16,
    /// Names the probe: the IP-ID, and the echo sequence number, the UDP checksum or the low half of the TCP
    /// sequence number. Neither 0 nor 0xffff, which a checksum cannot tell apart.
    pub tag: u16,
    /// More for a forger to guess: the start of the payload, or the high half of the TCP sequence number.
    pub nonce: u16,
}

impl Probe {
    pub fn to_packet(self) -> Vec<u8> {
        let [port, tag, nonce] = [self.port, self.tag, self.nonce].map(u16::to_be_bytes);
        let (protocol, segment) = match self.kind {
            Kind::Echo | Kind::LargeEcho => {
                let (protocol, echo) = if self.dst.is_ipv4() { (ICMP, 8) } else { (ICMPV6, 128) };
                let mut segment = [[echo, 0], port, port, tag, nonce, [0, 0]].concat();
                if self.kind == Kind::LargeEcho {
                    segment.resize(IPV6_MIN_MTU - 20, 0);
                }
                (protocol, self.balanced(protocol, segment))
            }
            Kind::Udp => {
                (UDP, self.balanced(UDP, [port, UDP_PORT.to_be_bytes(), [0, 12], tag, nonce, [0, 0]].concat()))
            }
            Kind::TcpSyn | Kind::TcpAck => {
                // A reset takes its sequence number from the acknowledgement that caused it.
                let (flags, [high, low]) =
                    if self.kind == Kind::TcpSyn { (TCP_SYN, [[0, 0]; 2]) } else { (TCP_ACK, [nonce, tag]) };
                let mut segment =
                    [port, TCP_PORT.to_be_bytes(), nonce, tag, high, low, [5 << 4, flags], [16, 0], [0, 0], [0, 0]]
                        .concat();
                let sum = checksum(self.src, self.dst, TCP, &segment, 8);
                segment[16..18].copy_from_slice(&sum.to_be_bytes());
                (TCP, segment)
            }
        };
        self.wrap(protocol, &segment)
    }

    /// Sets the payload's second word so that the checksum already in the header is right.
    fn balanced(self, protocol: u8, mut segment: Vec<u8>) -> Vec<u8> {
        let filler = checksum(self.src, self.dst, protocol, &segment, 5);
        segment[10..12].copy_from_slice(&filler.to_be_bytes());
        segment
    }

    fn wrap(self, protocol: u8, segment: &[u8]) -> Vec<u8> {
        let protocol = IpNextHeaderProtocol(protocol);
        match (self.src, self.dst) {
            (IpAddr::V4(src), IpAddr::V4(dst)) => {
                let mut packet = vec![0; 20];
                if self.via.is_some() {
                    // A no-op aligns the option. The header names the next stop, and the option the last.
                    packet.extend([1, LOOSE_ROUTE, 7, 4].into_iter().chain(dst.octets()));
                }
                let (words, length) = (packet.len() / 4, packet.len() + segment.len());
                packet.extend(segment);
                let mut header = MutableIpv4Packet::new(&mut packet).expect("room for a header");
                header.set_version(4);
                header.set_header_length(words as u8);
                header.set_total_length(length as u16);
                header.set_identification(self.tag);
                header.set_ttl(self.ttl);
                header.set_next_level_protocol(protocol);
                header.set_source(src);
                header.set_destination(self.via.unwrap_or(dst));
                header.set_checksum(ipv4::checksum(&header.to_immutable()));
                packet
            }
            (IpAddr::V6(src), IpAddr::V6(dst)) => {
                let mut packet = [&[0; 40], segment].concat();
                let mut header = MutableIpv6Packet::new(&mut packet).expect("room for a header");
                header.set_version(6);
                header.set_payload_length(segment.len() as u16);
                header.set_next_header(protocol);
                header.set_hop_limit(self.ttl);
                header.set_source(src);
                header.set_destination(dst);
                packet
            }
            _ => unreachable!("the source is chosen by the destination's family"),
        }
    }
}

/// A Packet Too Big for `reply`, the whole answer to `probe`, so that its sender fragments the next one (Luckie et
/// al., Speedtrap, IMC 2013).
pub(crate) fn too_big(probe: Probe, reply: &[u8]) -> Vec<u8> {
    let quote = &reply[..reply.len().min(IPV6_MIN_MTU - 48)];
    let mut segment = [&[2, 0, 0, 0][..], &(IPV6_MIN_MTU as u32).to_be_bytes(), quote].concat();
    let sum = checksum(probe.src, probe.dst, ICMPV6, &segment, 1);
    segment[2..4].copy_from_slice(&sum.to_be_bytes());
    probe.wrap(ICMPV6, &segment)
}
