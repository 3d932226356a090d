//! Traces, cleaned of their artefacts and packed small.

use std::net::IpAddr;
use std::sync::Arc;

use bdrflow_schemas::{Hop, Reply, Stop, Time, Trace};

use super::{Addr, AsSet, Network, Origin, Span, Vp};

record! {
    /// A cleaned trace: one reply a TTL, no loop, and nothing after a reply that ends it. Paths sort oldest first.
    pub struct Path(Arc<PathData>);

    pub struct PathData {
        pub time: Time,
        pub vp: Vp,
        pub dst: Addr,
        /// Each hop as one byte for its TTL, family and answer, perhaps one more for a long TTL, and its address.
        hops: Box<[u8]>,
        /// The bytes from here on are not hops, but other addresses that answered at the same TTLs.
        others_at: u16,
        /// The prober stopped early, so the end says nothing about the network.
        pub cut_short: bool,
        pub looped: bool,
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
/// Load balancers spread over 16 links at the most, and few hops of a path do.
const MOST_OTHER_ADDRESSES: usize = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PathHop {
    pub ttl: u8,
    pub addr: Addr,
    pub answer: Answer,
}

fn packed_size(has_long_ttl: bool, is_ipv4: bool) -> usize {
    1 + usize::from(has_long_ttl) + if is_ipv4 { 4 } else { 16 }
}

/// Takes the first reply off a path's bytes.
pub fn split_reply(bytes: &[u8]) -> Option<(&[u8], &[u8])> {
    let head = bytes.first()?;
    bytes.split_at_checked(packed_size(head >> TAG_BITS == LONG_TTL, head & IPV6_TAG == 0))
}

impl PathHop {
    pub fn pack(&self, bytes: &mut Vec<u8>) {
        let family = if self.addr.is_ipv4() { 0 } else { IPV6_TAG };
        bytes.push(self.ttl.min(LONG_TTL) << TAG_BITS | family | self.answer as u8);
        if self.ttl >= LONG_TTL {
            bytes.push(self.ttl);
        }
        match self.addr.ip() {
            IpAddr::V4(addr) => bytes.extend(addr.octets()),
            IpAddr::V6(addr) => bytes.extend(addr.octets()),
        }
    }

    pub fn unpack(mut rest: &[u8]) -> impl Iterator<Item = PathHop> + '_ {
        std::iter::from_fn(move || {
            let head = *rest.split_off_first()?;
            let ttl = if head >> TAG_BITS == LONG_TTL { *rest.split_off_first()? } else { head >> TAG_BITS };
            let (addr, tail) = if head & IPV6_TAG == 0 {
                rest.split_first_chunk::<4>().map(|(bytes, tail)| (IpAddr::from(*bytes), tail))?
            } else {
                rest.split_first_chunk::<16>().map(|(bytes, tail)| (IpAddr::from(*bytes), tail))?
            };
            rest = tail;
            Some(PathHop { ttl, addr: addr.into(), answer: ANSWERS[usize::from(head & 3)] })
        })
    }

    /// Whether both are routers, and `next` answered at the very next TTL.
    pub fn leads_to(&self, next: &PathHop) -> bool {
        self.ttl.checked_add(1) == Some(next.ttl) && [self.answer, next.answer] == [Answer::Transit; 2]
    }
}

impl std::ops::Deref for Path {
    type Target = PathData;
    fn deref(&self) -> &PathData {
        &self.0
    }
}

impl Path {
    pub fn clean(trace: &Trace, vp: Vp) -> Path {
        let dst = Addr::from(trace.dst);
        let mut hops: Vec<PathHop> = Vec::with_capacity(trace.hops.len());
        let (mut others, mut looped) = (Vec::new(), false);
        for reply in &trace.hops {
            let Some(hop) = usable(reply, dst) else { continue };
            match hops.last_mut() {
                Some(last) if last.ttl == hop.ttl && last.addr != hop.addr => {
                    others.extend((others.len() < MOST_OTHER_ADDRESSES && !others.contains(&hop)).then_some(hop));
                    continue;
                }
                Some(last) if last.ttl == hop.ttl => continue,
                Some(last) if last.answer != Answer::Transit => break,
                Some(last) if last.ttl >= hop.ttl => continue,
                // The router before it forwarded a probe that it should have answered, so this is the true TTL.
                Some(last) if last.addr == hop.addr && hop.answer == Answer::Transit => {
                    last.ttl = hop.ttl;
                    continue;
                }
                _ => {}
            }
            // Private addresses repeat in different networks without any loop.
            looped =
                hop.answer == Answer::Transit && hop.addr.is_public() && hops.iter().any(|old| old.addr == hop.addr);
            if looped {
                break;
            }
            hops.push(hop);
        }
        let cut_short = looped || matches!(trace.stop, Stop::StopSet | Stop::HopLimit | Stop::Loop | Stop::Unknown);
        let (source_routed, (hops, others_at)) = (trace.via.is_some(), pack(&hops, &others));
        let (time, superseded) = (trace.time, false);
        Path(Arc::new(PathData { time, vp, dst, hops, others_at, cut_short, looped, source_routed, superseded }))
    }

    /// The same path at another time.
    pub fn at(&self, time: Time) -> Path {
        if time == self.time { self.clone() } else { Path(Arc::new(PathData { time, ..(*self.0).clone() })) }
    }

    pub fn supersede(&self) -> Path {
        Path(Arc::new(PathData { superseded: true, ..(*self.0).clone() }))
    }

    /// The same trace with other hops.
    pub fn with_hops(&self, hops: &[PathHop], cut_short: bool) -> Path {
        if cut_short == self.cut_short && self.hops().eq(hops.iter().copied()) {
            return self.clone();
        }
        let (hops, others_at) = pack(hops, &[]);
        Path(Arc::new(PathData { hops, others_at, cut_short, looped: self.looped && cut_short, ..*self.0 }))
    }

    fn packed_hops(&self) -> &[u8] {
        &self.hops[..self.others_at.into()]
    }

    /// The first reply at each TTL.
    pub fn hops(&self) -> impl Iterator<Item = PathHop> + '_ {
        PathHop::unpack(self.packed_hops())
    }

    /// The hops, and then the other addresses that answered at their TTLs.
    pub fn replies(&self) -> impl Iterator<Item = PathHop> + '_ {
        PathHop::unpack(&self.hops)
    }

    /// Whether the prober gave up with nothing heard, as it does while it is blind.
    pub fn is_blank(&self) -> bool {
        self.cut_short && self.hops.is_empty()
    }

    /// Equal for two traces to one destination that differ only in time.
    pub fn shape(&self) -> impl Ord + std::hash::Hash + '_ {
        (&self.hops, self.others_at, self.cut_short, self.looped, self.source_routed)
    }

    /// Equal for two paths to one destination that count alike: they differ in time at most.
    pub fn meaning(&self) -> impl Eq + std::hash::Hash + '_ {
        (&self.hops, self.others_at, self.flags())
    }

    /// The bytes of its hops, and of its other replies.
    pub fn packed(&self) -> [&[u8]; 2] {
        self.hops.split_at(self.others_at.into()).into()
    }

    /// In the lowest four bits.
    pub fn flags(&self) -> u8 {
        let flags = [self.superseded, self.source_routed, self.looped, self.cut_short];
        flags.into_iter().fold(0, |bits, flag| bits << 1 | u8::from(flag))
    }

    pub fn from_packed(vp: Vp, dst: Addr, time: Time, hops: Box<[u8]>, others_at: u16, flags: u8) -> Path {
        let [cut_short, looped, source_routed, superseded] = [1, 2, 4, 8].map(|bit| flags & bit != 0);
        Path(Arc::new(PathData { time, vp, dst, hops, others_at, cut_short, looped, source_routed, superseded }))
    }

    /// Looks each origin up only when its hop is asked for.
    pub fn public_hops(&self, mut origin: impl FnMut(Addr) -> Origin) -> impl Iterator<Item = PublicHop> {
        let (mut last_ttl, mut last_addr, mut last_was_private) = (0, None, false);
        self.hops().filter_map(move |PathHop { ttl, addr, answer }| {
            let silent = ttl.saturating_sub(last_ttl).saturating_sub(1).min(Span::LONG);
            let (span, after) = (Span { silent, private: last_was_private }, last_addr);
            (last_ttl, last_addr, last_was_private) = (ttl, Some(addr), !addr.is_public());
            (!last_was_private).then(|| PublicHop { addr, answer, origin: origin(addr), span, after })
        })
    }

    /// Whether `other` shows nothing that this path does not: it differs at most by silence or an earlier end.
    pub fn covers(&self, other: &Path) -> bool {
        if self.source_routed != other.source_routed || self.others_at < other.others_at {
            return false;
        }
        let mut own = self.hops();
        self.packed_hops() == other.packed_hops()
            || other.hops().all(|hop| own.find(|own| own.ttl >= hop.ttl) == Some(hop))
    }

    /// Sorts paths that show the same together, and the fuller ones last.
    pub fn fullness(&self) -> impl Ord + '_ {
        (self.others_at, self.packed_hops(), self.source_routed)
    }
}

fn usable(reply: &Hop, dst: Addr) -> Option<PathHop> {
    let addr = Addr::from(reply.addr);
    let answer = match reply.reply {
        _ if addr == dst => Answer::Destination,
        // The previous router forwarded a spent probe, so this reply belongs to the next TTL.
        Reply::TimeExceeded if reply.quoted_ttl == Some(0) => return None,
        Reply::TimeExceeded => Answer::Transit,
        Reply::EchoReply | Reply::Tcp | Reply::PortUnreachable => Answer::Destination,
        Reply::Unreachable(code) => match (addr.is_ipv4(), code) {
            (true, 9 | 10 | 13) | (false, 1 | 5 | 6) => Answer::Refused,
            _ => Answer::NoRoute,
        },
        Reply::Other { .. } => return None,
    };
    Some(PathHop { ttl: reply.ttl, addr, answer })
}

/// The bytes of both, and where those of `others` begin.
fn pack(hops: &[PathHop], others: &[PathHop]) -> (Box<[u8]>, u16) {
    let size = |hops: &[PathHop]| {
        hops.iter().map(|hop| packed_size(hop.ttl >= LONG_TTL, hop.addr.is_ipv4()) as u16).sum::<u16>()
    };
    let others_at = size(hops);
    let mut bytes = Vec::with_capacity((others_at + size(others)).into());
    hops.iter().chain(others).for_each(|hop| hop.pack(&mut bytes));
    (bytes.into(), others_at)
}

/// A path with what the tables say of its two ends.
pub struct LocatedPath {
    pub path: Path,
    pub network: Network,
    /// The origins of the probed address.
    pub toward: AsSet,
}

/// A hop with a public address, and what lies between it and the public hop before.
#[derive(Clone, PartialEq, Eq)]
pub struct PublicHop {
    pub addr: Addr,
    pub answer: Answer,
    pub origin: Origin,
    pub span: Span,
    /// The address that answered last before it, private or not.
    pub after: Option<Addr>,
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
        let (bytes, size) = pack(&hops, &[]);
        assert_eq!((PathHop::unpack(&bytes).collect::<Vec<_>>(), usize::from(size)), (hops.clone(), bytes.len()));
        let replies = std::iter::successors(split_reply(&bytes), |(_, rest)| split_reply(rest));
        assert!(replies.map(|(reply, _)| PathHop::unpack(reply).collect::<Vec<_>>()).eq(hops.chunks(1)));
    }
}
