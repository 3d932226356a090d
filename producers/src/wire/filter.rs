//! Classic BPF that keeps most of the host's other traffic from the prober.
//!
//! A jump skips the given number of instructions.

use socket2::SockFilter;

const LOAD_BYTE: u16 = 0x30;
const LOAD_HALF: u16 = 0x28;
const LOAD_HEADER_LENGTH: u16 = 0xb1;
const LOAD_HALF_AFTER_HEADER: u16 = 0x48;
const JUMP_IF_EQUAL: u16 = 0x15;
const ACCEPT: SockFilter = SockFilter::new(0x06, 0, 0, u32::MAX);
const DROP: SockFilter = SockFilter::new(0x06, 0, 0, 0);

/// ICMP, and TCP to `port`.
pub(super) fn ipv4(port: u16) -> [SockFilter; 8] {
    [
        SockFilter::new(LOAD_BYTE, 0, 0, 9),
        SockFilter::new(JUMP_IF_EQUAL, 4, 0, libc::IPPROTO_ICMP as u32),
        SockFilter::new(JUMP_IF_EQUAL, 0, 4, libc::IPPROTO_TCP as u32),
        SockFilter::new(LOAD_HEADER_LENGTH, 0, 0, 0),
        SockFilter::new(LOAD_HALF_AFTER_HEADER, 0, 0, 2),
        SockFilter::new(JUMP_IF_EQUAL, 0, 1, port.into()),
        ACCEPT,
        DROP,
    ]
}

/// ICMPv6, fragments, and TCP to `port`.
pub(super) fn ipv6(port: u16) -> [SockFilter; 8] {
    [
        SockFilter::new(LOAD_BYTE, 0, 0, 6),
        SockFilter::new(JUMP_IF_EQUAL, 4, 0, libc::IPPROTO_ICMPV6 as u32),
        SockFilter::new(JUMP_IF_EQUAL, 3, 0, libc::IPPROTO_FRAGMENT as u32),
        SockFilter::new(JUMP_IF_EQUAL, 0, 3, libc::IPPROTO_TCP as u32),
        SockFilter::new(LOAD_HALF, 0, 0, 42),
        SockFilter::new(JUMP_IF_EQUAL, 0, 1, port.into()),
        ACCEPT,
        DROP,
    ]
}
