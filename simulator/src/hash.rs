//! Randomness without state.

/// A hash that is the same on every platform and in every release, for choices that must not depend on history.
pub fn mix(first: u64, second: u64) -> u64 {
    let mut bits = first.wrapping_mul(0x9e37_79b9_7f4a_7c15).wrapping_add(second);
    bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ bits >> 31
}
