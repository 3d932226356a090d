//! IP packets in and out. This shares no code with the prober, so that each checks the other.

use std::net::{IpAddr, Ipv4Addr};

use bdrflow_schemas::{MplsLabel, Protocol};

const ICMP: u8 = 1;
const TCP: u8 = 6;
const UDP: u8 = 17;
const FRAGMENT: u8 = 44;
const ICMPV6: u8 = 58;
const LOOSE_SOURCE_ROUTE: u8 = 131;
const IPV6_HEADER: usize = 40;
/// The MTU below which no Packet Too Big can push an IPv6 path (RFC 8201).
const IPV6_MINIMUM_MTU: usize = 1280;
/// The length to which a quote is padded when extensions follow it (RFC 4884).
const EXTENDED_QUOTE: usize = 128;

/// A well-formed packet from a VP.
pub struct Probe<'a> {
    bytes: &'a [u8],
    header_len: usize,
    pub src: IpAddr,
    /// Its final destination.
    pub dst: IpAddr,
    pub via: Option<IpAddr>,
    /// Where the source route's option starts.
    route_at: Option<usize>,
    pub ttl: u8,
    pub ip_id: u16,
    pub protocol: Protocol,
}

fn array<const N: usize>(bytes: &[u8], at: usize) -> Option<[u8; N]> {
    bytes.get(at..at + N)?.try_into().ok()
}

fn word(bytes: &[u8], at: usize) -> Option<u16> {
    array(bytes, at).map(u16::from_be_bytes)
}

impl<'a> Probe<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Probe<'a>> {
        let (mut probe, number) = match bytes.first()? >> 4 {
            4 => Probe::parse_v4(bytes)?,
            6 => Probe::parse_v6(bytes)?,
            _ => return None,
        };
        let (protocol, least) = match (number, probe.src.is_ipv4()) {
            (ICMP, true) | (ICMPV6, false) => (Protocol::Icmp, 8),
            (UDP, _) => (Protocol::Udp, 8),
            (TCP, _) => (Protocol::Tcp, 20),
            _ => return None,
        };
        probe.protocol = protocol;
        let payload = probe.payload();
        let unchecked = number == UDP && probe.src.is_ipv4() && word(payload, 6) == Some(0);
        let sound = unchecked || transport_checksum(probe.src, probe.dst, number, payload) == 0;
        (payload.len() >= least && sound).then_some(probe)
    }

    fn parse_v4(bytes: &'a [u8]) -> Option<(Probe<'a>, u8)> {
        let bytes = bytes.get(..usize::from(word(bytes, 2)?))?;
        let header = bytes.get(..usize::from(bytes.first()? & 0xf) * 4)?;
        let (src, mut dst) = (IpAddr::from(array::<4>(header, 12)?), IpAddr::from(array::<4>(header, 16)?));
        let (mut via, mut route_at, mut at) = (None, None, 20);
        while let Some(&kind) = header.get(at).filter(|&&kind| kind != 0) {
            let len = if kind == 1 { 1 } else { usize::from(*header.get(at + 1).filter(|&&len| len >= 2)?) };
            if kind == LOOSE_SOURCE_ROUTE {
                // Routers here follow routes of one intermediate hop only.
                array::<2>(header, at + 1).filter(|&length_and_pointer| length_and_pointer == [7, 4])?;
                (via, route_at, dst) = (Some(dst), Some(at), IpAddr::from(array::<4>(header, at + 3)?));
            }
            at += len;
        }
        let (ttl, ip_id, protocol) = (header[8], word(header, 4)?, Protocol::Unknown);
        let probe = Probe { bytes, header_len: header.len(), src, dst, via, route_at, ttl, ip_id, protocol };
        (checksum(&[header]) == 0).then_some((probe, header[9]))
    }

    fn parse_v6(bytes: &'a [u8]) -> Option<(Probe<'a>, u8)> {
        let bytes = bytes.get(..IPV6_HEADER + usize::from(word(bytes, 4)?))?;
        let (src, dst) = (IpAddr::from(array::<16>(bytes, 8)?), IpAddr::from(array::<16>(bytes, 24)?));
        let (ttl, protocol, header_len) = (bytes[7], Protocol::Unknown, IPV6_HEADER);
        Some((Probe { bytes, header_len, src, dst, via: None, route_at: None, ttl, ip_id: 0, protocol }, bytes[6]))
    }

    fn payload(&self) -> &'a [u8] {
        &self.bytes[self.header_len..]
    }

    /// What load balancers hash beside the addresses: the ports, or ICMP's type, code and checksum.
    pub fn flow_fields(&self) -> u32 {
        array(self.payload(), 0).map_or(0, u32::from_be_bytes)
    }

    pub fn is_packet_too_big(&self) -> bool {
        self.protocol == Protocol::Icmp && self.src.is_ipv6() && self.payload()[0] == 2
    }

    /// Whether anything answers it: no other ICMP message than an echo request gets a reply, and no TCP reset.
    pub fn asks(&self) -> bool {
        match self.protocol {
            Protocol::Icmp => self.payload()[0] == if self.src.is_ipv4() { 8 } else { 128 },
            Protocol::Tcp => self.payload()[13] & 0x04 == 0,
            _ => true,
        }
    }

    pub fn echo_reply(&self) -> Message {
        let mut body = self.payload().to_vec();
        body[0] = if self.src.is_ipv4() { 0 } else { 129 };
        self.icmp(body)
    }

    /// The reset with which a closed port answers (RFC 9293, section 3.10.7.1).
    pub fn reset(&self) -> Message {
        let segment = self.payload();
        let mut body = vec![0; 20];
        body[..2].copy_from_slice(&segment[2..4]);
        body[2..4].copy_from_slice(&segment[..2]);
        body[12] = 5 << 4;
        if segment[13] & 0x10 != 0 {
            body[4..8].copy_from_slice(&segment[8..12]);
            body[13] = 0x04;
        } else {
            let data = segment.len().saturating_sub(usize::from(segment[12] >> 4) * 4) as u32;
            let consumed = data + (segment[13] & 0x03).count_ones();
            let sequence = array(segment, 4).map_or(0, u32::from_be_bytes);
            body[8..12].copy_from_slice(&sequence.wrapping_add(consumed).to_be_bytes());
            body[13] = 0x14;
        }
        Message { protocol: TCP, body, checksum_at: 16 }
    }

    /// An ICMP error that quotes the probe as it arrived.
    pub fn error(&self, (icmp_type, icmp_code): (u8, u8), arrival: Arrival) -> Message {
        let mut quote = self.bytes.to_vec();
        if self.src.is_ipv4() {
            if let (Some(at), Some(recorded)) = (self.route_at, arrival.recorded) {
                quote.copy_within(at + 3..at + 7, 16);
                quote[at + 2] = 8;
                quote[at + 3..at + 7].copy_from_slice(&recorded.octets());
            }
            quote[8] = arrival.ttl;
            seal(&mut quote[..self.header_len], 10);
            quote.truncate(if arrival.quotes_little { self.header_len + 8 } else { 548 });
        } else {
            quote[7] = arrival.ttl;
            quote.truncate(IPV6_MINIMUM_MTU - IPV6_HEADER - 8);
        }
        let mut body = vec![icmp_type, icmp_code, 0, 0, 0, 0, 0, 0];
        if let Some(MplsLabel { label, traffic_class, bottom, ttl }) = arrival.label {
            let (length_at, unit) = if self.src.is_ipv4() { (5, 4) } else { (4, 8) };
            body[length_at] = (EXTENDED_QUOTE / unit) as u8;
            quote.resize(EXTENDED_QUOTE, 0);
            let entry = label << 12 | u32::from(traffic_class) << 9 | u32::from(bottom) << 8 | u32::from(ttl);
            // Version 2, then one object of class 1 and type 1: the incoming label stack (RFC 4950).
            let mut extension = [&[0x20, 0, 0, 0, 0, 8, 1, 1], &entry.to_be_bytes()[..]].concat();
            seal(&mut extension, 2);
            quote.extend(extension);
        }
        body.extend(quote);
        self.icmp(body)
    }

    fn icmp(&self, body: Vec<u8>) -> Message {
        Message { protocol: if self.src.is_ipv4() { ICMP } else { ICMPV6 }, body, checksum_at: 2 }
    }
}

/// The state in which a probe reached the router that quotes it.
pub struct Arrival {
    pub ttl: u8,
    pub label: Option<MplsLabel>,
    /// What the intermediate router wrote into the source route, once it is passed.
    pub recorded: Option<Ipv4Addr>,
    /// Whether the router quotes only the eight bytes that RFC 792 asks for.
    pub quotes_little: bool,
}

/// A reply without its IP header.
pub struct Message {
    protocol: u8,
    body: Vec<u8>,
    checksum_at: usize,
}

#[derive(Clone, Copy)]
pub struct Envelope {
    pub src: IpAddr,
    pub dst: IpAddr,
    pub ttl: u8,
    /// The IP-ID, or the identifier of IPv6 fragments.
    pub id: u32,
}

impl Message {
    pub fn exceeds_minimum_mtu(&self) -> bool {
        IPV6_HEADER + self.body.len() > IPV6_MINIMUM_MTU
    }

    pub fn packet(self, envelope: Envelope) -> Vec<u8> {
        envelope.wrap(self.protocol, &self.sealed(envelope))
    }

    /// The message as IPv6 fragments that fit the minimum MTU.
    pub fn fragments(self, envelope: Envelope) -> Vec<Vec<u8>> {
        const ROOM: usize = IPV6_MINIMUM_MTU - IPV6_HEADER - 8;
        let (protocol, body) = (self.protocol, self.sealed(envelope));
        let fragment = |(nth, data): (usize, &[u8])| {
            let offset_and_more = (nth * ROOM) as u16 | u16::from((nth + 1) * ROOM < body.len());
            let parts = [&[protocol, 0], &offset_and_more.to_be_bytes(), &envelope.id.to_be_bytes()[..], data];
            envelope.wrap(FRAGMENT, &parts.concat())
        };
        body.chunks(ROOM).enumerate().map(fragment).collect()
    }

    fn sealed(mut self, envelope: Envelope) -> Vec<u8> {
        let field = self.checksum_at..self.checksum_at + 2;
        self.body[field.clone()].fill(0);
        let sum = transport_checksum(envelope.src, envelope.dst, self.protocol, &self.body);
        self.body[field].copy_from_slice(&sum.to_be_bytes());
        self.body
    }
}

impl Envelope {
    fn wrap(self, protocol: u8, payload: &[u8]) -> Vec<u8> {
        let (src, dst) = (octets(self.src), octets(self.dst));
        if self.src.is_ipv6() {
            let len = (payload.len() as u16).to_be_bytes();
            return [&[0x60, 0, 0, 0, len[0], len[1], protocol, self.ttl], &src[..], &dst, payload].concat();
        }
        let (len, id) = (((20 + payload.len()) as u16).to_be_bytes(), (self.id as u16).to_be_bytes());
        let start = [0x45, 0, len[0], len[1], id[0], id[1], 0, 0, self.ttl, protocol, 0, 0];
        let mut packet = [&start, &src[..], &dst, payload].concat();
        seal(&mut packet[..20], 10);
        packet
    }
}

pub fn octets(addr: IpAddr) -> Vec<u8> {
    match addr {
        IpAddr::V4(addr) => addr.octets().to_vec(),
        IpAddr::V6(addr) => addr.octets().to_vec(),
    }
}

/// The Internet checksum of the parts, of which only the last may have an odd length.
fn checksum(parts: &[&[u8]]) -> u16 {
    let words = parts.iter().flat_map(|part| part.chunks(2));
    let mut sum: u64 = words.map(|pair| u64::from(pair[0]) << 8 | u64::from(*pair.get(1).unwrap_or(&0))).sum();
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    !(sum as u16)
}

fn transport_checksum(src: IpAddr, dst: IpAddr, protocol: u8, payload: &[u8]) -> u16 {
    if protocol == ICMP {
        return checksum(&[payload]);
    }
    checksum(&[&octets(src), &octets(dst), &[0, protocol], &(payload.len() as u16).to_be_bytes(), payload])
}

/// Writes the checksum of `bytes` into them, at `at`.
fn seal(bytes: &mut [u8], at: usize) {
    bytes[at..at + 2].fill(0);
    let sum = checksum(&[bytes]);
    bytes[at..at + 2].copy_from_slice(&sum.to_be_bytes());
}
