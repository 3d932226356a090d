//! Replies to probes, as whole IP packets.

#![no_main]

// Compiled in, since the parser is private and its crate would bring a Kafka client along.
#[allow(dead_code, unused_imports)]
#[path = "../../producers/src/packet/mod.rs"]
mod packet;

use libfuzzer_sys::fuzz_target;
use pnet_packet::util::checksum;

fuzz_target!(|bytes: &[u8]| {
    let _ = packet::parse(bytes);
    // ICMP extensions are read only behind a sound checksum, which a mutation hardly ever leaves.
    if let [0x45, ..] = bytes
        && bytes.len() >= 28
    {
        let mut mended = bytes.to_vec();
        mended[2..4].copy_from_slice(&(bytes.len() as u16).to_be_bytes());
        let sum = checksum(&mended[20..], 1);
        mended[22..24].copy_from_slice(&sum.to_be_bytes());
        let _ = packet::parse(&mended);
    }
});
