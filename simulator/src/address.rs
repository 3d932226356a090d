//! One address plan for both families.
//!
//! Every IPv6 address is the image of an IPv4 one: `a.b.c.d` becomes `2a00:00aa:bbcc::dd`. So a /24 becomes a /48
//! and a /31 a /127, and the rest of the simulator reasons about IPv4 alone.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

/// The first 24 bits of the images of public addresses, and of private ones.
const GLOBAL: u128 = 0x2a_0000;
const UNIQUE_LOCAL: u128 = 0xfd_0000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Family {
    V4,
    V6,
}

impl Family {
    pub fn of(addr: IpAddr) -> Family {
        if addr.is_ipv4() { Family::V4 } else { Family::V6 }
    }

    pub fn addr(self, addr: Ipv4Addr) -> IpAddr {
        match self {
            Family::V4 => addr.into(),
            Family::V6 => image(addr).into(),
        }
    }

    pub fn prefix(self, prefix: Ipv4Net) -> IpNet {
        let len = prefix.prefix_len();
        match self {
            Family::V4 => prefix.into(),
            Family::V6 => Ipv6Net::new_assert(image(prefix.addr()), len + if len <= 24 { 24 } else { 96 }).into(),
        }
    }
}

fn image(addr: Ipv4Addr) -> Ipv6Addr {
    let bits = u128::from(addr.to_bits());
    let space = if addr.is_private() { UNIQUE_LOCAL } else { GLOBAL };
    Ipv6Addr::from_bits(space << 104 | (bits >> 8) << 80 | bits & 0xff)
}

/// The IPv4 address that routes as `addr` does; none for IPv6 space outside the plan.
pub fn planned(addr: IpAddr) -> Option<Ipv4Addr> {
    match addr {
        IpAddr::V4(addr) => Some(addr),
        IpAddr::V6(addr) => {
            let bits = addr.to_bits();
            let plain = Ipv4Addr::from_bits(((bits >> 80) as u32) << 8 | (bits & 0xff) as u32);
            (image(plain).to_bits() >> 104 == bits >> 104).then_some(plain)
        }
    }
}

/// The address `offset` places into a prefix.
pub fn nth(prefix: Ipv4Net, offset: u32) -> Ipv4Addr {
    Ipv4Addr::from_bits(prefix.network().to_bits() + offset)
}

/// The number of addresses in a prefix of this length, which is not zero.
pub fn size(len: u8) -> u32 {
    1 << (32 - len)
}

/// The `index`th part of length `len` of a prefix.
pub fn part(prefix: Ipv4Net, len: u8, index: u32) -> Ipv4Net {
    Ipv4Net::new_assert(nth(prefix, index * size(len)), len)
}

/// The number of bits that tell `count` things apart.
pub fn bits_for(count: usize) -> u8 {
    count.next_power_of_two().trailing_zeros() as u8
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prefixes_keep_their_customary_lengths_in_ipv6() {
        for (v4, v6) in [("23.1.2.0/24", "2a00:17:102::/48"), ("23.1.2.6/31", "2a00:17:102::6/127")] {
            assert_eq!(Family::V6.prefix(v4.parse().unwrap()).to_string(), v6);
        }
    }

    #[test]
    fn only_planned_space_maps_back() {
        assert_eq!(planned("2a00:17:102:5::6".parse().unwrap()), Some(Ipv4Addr::new(23, 1, 2, 6)));
        assert_eq!(planned("2001:db8::1".parse().unwrap()), None);
    }
}
