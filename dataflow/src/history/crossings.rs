//! When a VP's traces last crossed each address.

use bdrflow_schemas::Time;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use crate::model::Addr;

/// There are about as many addresses as destinations, so those of IPv4 are kept apart, in half the room.
#[derive(Default, Serialize, Deserialize)]
pub struct LastCrossings {
    ipv4: FxHashMap<u32, Unaligned>,
    ipv6: FxHashMap<Addr, Unaligned>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[repr(Rust, packed(4))]
struct Unaligned(Time);

impl LastCrossings {
    /// Tells whether it replaces an earlier crossing.
    pub fn note(&mut self, addr: Addr, time: Time) -> bool {
        let last = match addr.ipv4_bits() {
            Some(bits) => self.ipv4.entry(bits).or_insert(Unaligned(time)),
            None => self.ipv6.entry(addr).or_insert(Unaligned(time)),
        };
        let before = last.0;
        *last = Unaligned(time.max(before));
        before < time
    }

    pub fn of(&self, addr: Addr) -> Option<Time> {
        addr.ipv4_bits().map_or_else(|| self.ipv6.get(&addr), |bits| self.ipv4.get(&bits)).map(|last| last.0)
    }

    pub fn forget_before(&mut self, time: Time) {
        let is_kept = |Unaligned(last)| last >= time;
        self.ipv4.retain(|_, last| is_kept(*last));
        self.ipv6.retain(|_, last| is_kept(*last));
    }
}
