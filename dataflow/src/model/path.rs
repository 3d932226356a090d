//! Traces, packed small.

use std::cmp::Ordering;
use std::net::IpAddr;

use bdrflow_schemas::Time;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;
use triomphe::ThinArc;

use super::{Addr, AsSet, Network, Vp};

/// A cleaned trace. Its hops are the first new address at each TTL, and its other replies are the rest: further new
/// addresses, and those that have answered at a lower TTL. Paths sort oldest first.
///
/// Its replies follow it in the same allocation: each as one byte for its TTL, family and answer, perhaps one more for a long
/// TTL, and its address.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(from = "(PathData, Vec<u8>)", into = "(PathData, Vec<u8>)")]
pub struct Path(ThinArc<PathData, u8>);

record! {
    #[derive(Copy)]
    pub struct PathData {
        pub time: Time,
        pub vp: Vp,
        pub dst: Addr,

        /// The bytes from here on are the other replies, in TTL order.
        others_at: u16,
        /// The prober stopped early, so the end says nothing about the network.
        pub cut_short: bool,
        /// It ends in a loop or behind a NAT, so its last router was not about to enter the destination.
        pub astray: bool,
        pub source_routed: bool,
        /// Traces no longer go this way. It still tells whose its routers are, but shows no link.
        pub superseded: bool,
    }

    /// What a reply says about its sender.
    #[derive(Copy)]
    pub enum Answer {
        /// Time exceeded: most likely from the interface that the probe came in on.
        Transit,
        /// From the probed address or its host, so from no particular interface.
        Destination,
        /// A filter rejected the probe.
        Refused,
        /// The sender has no way on.
        NoRoute,
    }
}

const ANSWERS: [Answer; 4] = [Answer::Transit, Answer::Destination, Answer::Refused, Answer::NoRoute];
const IPV6_TAG: u8 = 4;
const TAG_BITS: u8 = 3;
/// Stands for this TTL or a greater one, which the next byte gives.
const LONG_TTL: u8 = u8::MAX >> TAG_BITS;
/// Paths that share a load seldom differ in length by more hops than this.
pub const MOST_DETOUR: u8 = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PathHop {
    pub ttl: u8,
    pub addr: Addr,
    pub answer: Answer,
}

/// Room on the stack for the replies of nearly any path.
pub type Packed = SmallVec<[u8; 256]>;

impl PathHop {
    pub fn pack(&self, bytes: &mut Packed) {
        let family = if self.addr.is_ipv4() { 0 } else { IPV6_TAG };
        bytes.push(self.ttl.min(LONG_TTL) << TAG_BITS | family | self.answer as u8);
        if self.ttl >= LONG_TTL {
            bytes.push(self.ttl);
        }
        match self.addr.ip() {
            IpAddr::V4(addr) => addr.octets().into_iter().for_each(|byte| bytes.push(byte)),
            IpAddr::V6(addr) => bytes.extend_from_slice(&addr.octets()),
        }
    }

    /// Takes the first off the bytes.
    pub fn take(rest: &mut &[u8]) -> Option<PathHop> {
        let head = *rest.split_off_first()?;
        let ttl = if head >> TAG_BITS == LONG_TTL { *rest.split_off_first()? } else { head >> TAG_BITS };
        let (addr, tail) = if head & IPV6_TAG == 0 {
            rest.split_first_chunk::<4>().map(|(bytes, tail)| (IpAddr::from(*bytes), tail))?
        } else {
            rest.split_first_chunk::<16>().map(|(bytes, tail)| (IpAddr::from(*bytes), tail))?
        };
        *rest = tail;
        Some(PathHop { ttl, addr: addr.into(), answer: ANSWERS[usize::from(head & 3)] })
    }

    pub fn unpack(mut rest: &[u8]) -> impl Iterator<Item = PathHop> + '_ {
        std::iter::from_fn(move || PathHop::take(&mut rest))
    }

    /// Whether it is a reply from the same interface as an earlier one. Private addresses recur in different networks.
    pub fn repeats(&self, earlier: &PathHop) -> bool {
        (self.addr, self.answer) == (earlier.addr, earlier.answer)
            && self.ttl.checked_sub(earlier.ttl).is_some_and(|later| later <= MOST_DETOUR || self.addr.is_public())
    }

    /// Whether both are routers, and `next` answered at the very next TTL.
    pub fn leads_to(&self, next: &PathHop) -> bool {
        self.ttl.checked_add(1) == Some(next.ttl) && [self.answer, next.answer] == [Answer::Transit; 2]
    }
}

impl std::ops::Deref for Path {
    type Target = PathData;
    fn deref(&self) -> &PathData {
        &self.0.header.header
    }
}

impl Ord for Path {
    fn cmp(&self, other: &Path) -> Ordering {
        let key = |path: &Path| (path.time, path.vp, path.dst);
        (key(self), self.shape(), self.superseded).cmp(&(key(other), other.shape(), other.superseded))
    }
}

impl PartialOrd for Path {
    fn partial_cmp(&self, other: &Path) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl From<(PathData, Vec<u8>)> for Path {
    fn from((data, bytes): (PathData, Vec<u8>)) -> Path {
        Path::of(data, &bytes)
    }
}

impl From<Path> for (PathData, Vec<u8>) {
    fn from(path: Path) -> Self {
        (*path, path.bytes().to_vec())
    }
}

impl Path {
    /// The flags are in the order of their fields.
    pub fn new(vp: Vp, dst: Addr, time: Time, hops: &[PathHop], others: &[PathHop], flags: [bool; 4]) -> Path {
        let ([cut_short, astray, source_routed, superseded], mut bytes) = (flags, Packed::new());
        hops.iter().for_each(|hop| hop.pack(&mut bytes));
        let others_at = bytes.len() as u16;
        others.iter().for_each(|other| other.pack(&mut bytes));
        Path::of(PathData { time, vp, dst, others_at, cut_short, astray, source_routed, superseded }, &bytes)
    }

    fn of(data: PathData, bytes: &[u8]) -> Path {
        Path(ThinArc::from_header_and_slice(data, bytes))
    }

    fn bytes(&self) -> &[u8] {
        &self.0.slice
    }

    /// The same path at another time.
    pub fn at(&self, time: Time) -> Path {
        if time == self.time { self.clone() } else { Path::of(PathData { time, ..**self }, self.bytes()) }
    }

    pub fn supersede(&self) -> Path {
        Path::of(PathData { superseded: true, ..**self }, self.bytes())
    }

    /// The same trace with other replies.
    pub fn with_replies(&self, hops: &[PathHop], others: &[PathHop], cut_short: bool) -> Path {
        let is_same = self.hops().eq(hops.iter().copied()) && self.others().eq(others.iter().copied());
        if is_same && cut_short == self.cut_short {
            return self.clone();
        }
        let flags = [cut_short, self.astray && cut_short, self.source_routed, self.superseded];
        Path::new(self.vp, self.dst, self.time, hops, others, flags)
    }

    fn packed_hops(&self) -> &[u8] {
        &self.bytes()[..self.others_at.into()]
    }

    /// The first new address at each TTL.
    pub fn hops(&self) -> impl Iterator<Item = PathHop> + '_ {
        PathHop::unpack(self.packed_hops())
    }

    pub fn public_routers(&self) -> impl Iterator<Item = PathHop> + '_ {
        self.hops().filter(|hop| hop.answer == Answer::Transit && hop.addr.is_public())
    }

    /// The first public router, which tells the networks of one VP apart.
    pub fn entry(&self) -> Option<PathHop> {
        self.public_routers().next()
    }

    pub fn others(&self) -> impl Iterator<Item = PathHop> + '_ {
        PathHop::unpack(&self.bytes()[self.others_at.into()..])
    }

    /// The hops, and then the other replies.
    pub fn replies(&self) -> impl Iterator<Item = PathHop> + '_ {
        PathHop::unpack(self.bytes())
    }

    /// Whether the prober gave up with nothing heard, as it does while it is blind.
    pub fn is_blank(&self) -> bool {
        self.cut_short && self.bytes().is_empty()
    }

    /// Equal for two traces to one destination that differ only in time.
    pub fn shape(&self) -> impl Ord + std::hash::Hash + '_ {
        (self.bytes(), self.others_at, self.cut_short, self.astray, self.source_routed)
    }

    /// Equal for two paths to one destination that count alike: they differ in time at most.
    pub fn meaning(&self) -> impl Eq + std::hash::Hash + '_ {
        (self.shape(), self.superseded)
    }

    /// Each address at the lowest TTL that it answered at, in order.
    pub fn first_replies(&self) -> Vec<PathHop> {
        let mut firsts: Vec<PathHop> = self.hops().collect();
        for other in self.others() {
            if !firsts.iter().any(|earlier| other.repeats(earlier)) {
                firsts.push(other);
            }
        }
        firsts.sort_by_key(|hop| hop.ttl);
        firsts
    }

    /// Whether `other` shows nothing that this path does not: it differs at most by silence or an earlier end.
    pub fn covers(&self, other: &Path) -> bool {
        if self.source_routed != other.source_routed || self.bytes().len() < other.bytes().len() {
            return false;
        }
        if self.bytes() == other.bytes() {
            return true;
        }
        if self.others().next().is_some() {
            return other.replies().all(|reply| self.replies().any(|own| own == reply));
        }
        let mut own = self.hops();
        other.others().next().is_none() && other.hops().all(|hop| own.find(|own| own.ttl >= hop.ttl) == Some(hop))
    }

    /// Sorts paths that show the same together, and the fuller ones last.
    pub fn fullness(&self) -> impl Ord + '_ {
        (self.bytes().len(), self.bytes(), self.source_routed)
    }
}

/// A path with what the tables say of its two ends.
pub struct LocatedPath {
    pub path: Path,
    pub network: Network,
    /// The origins of the probed address.
    pub toward: AsSet,
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_kind_of_hop_comes_back_from_its_bytes() {
        let addrs = ["192.0.2.1", "2001:db8::1"].map(|text| Addr::from(text.parse::<IpAddr>().unwrap()));
        let kinds = addrs.into_iter().flat_map(|addr| ANSWERS.map(|answer| (addr, answer)));
        let hops: Vec<PathHop> =
            kinds.flat_map(|(addr, answer)| (0..=u8::MAX).map(move |ttl| PathHop { ttl, addr, answer })).collect();
        let path = Path::new(Vp::new("vp"), addrs[0], Time(0), &hops, &[], [false; 4]);
        assert_eq!((path.hops().collect::<Vec<_>>(), path.others().count()), (hops, 0));
    }
}
