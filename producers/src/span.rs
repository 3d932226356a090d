//! Ranges of addresses.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::IpNet;

/// The addresses from `first` to `last`, both included and of one family.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Span {
    pub first: IpAddr,
    pub last: IpAddr,
}

impl From<IpNet> for Span {
    fn from(prefix: IpNet) -> Self {
        Span { first: prefix.network(), last: prefix.broadcast() }
    }
}

impl Span {
    pub fn overlap(self, other: Span) -> Option<Span> {
        let span = Span { first: self.first.max(other.first), last: self.last.min(other.last) };
        (span.first <= span.last).then_some(span)
    }

    /// What remains without `holes`, which come in the order of their first addresses and may overlap.
    pub fn without(self, holes: impl IntoIterator<Item = Span>) -> Vec<Span> {
        let mut parts = Vec::new();
        let mut first = self.first;
        for hole in holes {
            let Some(hole) = hole.overlap(Span { first, last: self.last }) else { continue };
            if let Some(last) = step(hole.first, -1).filter(|_| hole.first > first) {
                parts.push(Span { first, last });
            }
            match step(hole.last, 1) {
                Some(next) if next <= self.last => first = next,
                _ => return parts,
            }
        }
        parts.push(Span { first, last: self.last });
        parts
    }
}

/// The address `by` places on, unless that leaves the family.
pub(crate) fn step(addr: IpAddr, by: i32) -> Option<IpAddr> {
    match addr {
        IpAddr::V4(addr) => addr.to_bits().checked_add_signed(by).map(|bits| Ipv4Addr::from_bits(bits).into()),
        IpAddr::V6(addr) => addr.to_bits().checked_add_signed(by.into()).map(|bits| Ipv6Addr::from_bits(bits).into()),
    }
}

pub(crate) fn last_byte(addr: IpAddr) -> u8 {
    match addr {
        IpAddr::V4(addr) => addr.octets()[3],
        IpAddr::V6(addr) => addr.octets()[15],
    }
}
