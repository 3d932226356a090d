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
        /// Each hop as its TTL, a tag, and 4 or 16 address bytes.
        hops: Box<[u8]>,
        /// The prober stopped early, so the end says nothing about the network.
        pub cut_short: bool,
        pub looped: bool,
        pub source_routed: bool,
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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PathHop {
    pub ttl: u8,
    pub addr: Addr,
    pub answer: Answer,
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
        let mut looped = false;
        for reply in &trace.hops {
            let Some(hop) = usable(reply, dst) else { continue };
            match hops.last_mut() {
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
        let cut_short = looped || matches!(trace.stop, Stop::StopSet | Stop::HopLimit | Stop::Loop);
        let source_routed = trace.via.is_some();
        Path(Arc::new(PathData { time: trace.time, vp, dst, hops: pack(&hops), cut_short, looped, source_routed }))
    }

    pub fn hops(&self) -> impl Iterator<Item = PathHop> + '_ {
        let mut rest = &*self.hops;
        std::iter::from_fn(move || {
            let (&[ttl, tag], tail) = rest.split_first_chunk()?;
            let (addr, tail) = if tag & IPV6_TAG == 0 {
                tail.split_first_chunk::<4>().map(|(bytes, tail)| (IpAddr::from(*bytes), tail))?
            } else {
                tail.split_first_chunk::<16>().map(|(bytes, tail)| (IpAddr::from(*bytes), tail))?
            };
            rest = tail;
            Some(PathHop { ttl, addr: addr.into(), answer: ANSWERS[usize::from(tag & 3)] })
        })
    }

    /// Pulls paths into the cache. These loads overlap, where those of the work that follows would each wait.
    pub fn warm<'a>(paths: impl Iterator<Item = &'a Path>) {
        std::hint::black_box(paths.fold(0, |bits, path| bits ^ path.hops.first().unwrap_or(&0) ^ path.vp.rank() as u8));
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
        if self.source_routed != other.source_routed || self.hops.len() < other.hops.len() {
            return false;
        }
        let mut own = self.hops();
        self.hops == other.hops || other.hops().all(|hop| own.find(|own| own.ttl >= hop.ttl) == Some(hop))
    }

    /// Sorts paths that show the same together, and the fuller ones last.
    pub fn fullness(&self) -> impl Ord + '_ {
        (self.hops.len(), &self.hops, self.source_routed)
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

fn pack(hops: &[PathHop]) -> Box<[u8]> {
    let mut bytes = Vec::with_capacity(hops.iter().map(|hop| if hop.addr.is_ipv4() { 6 } else { 18 }).sum());
    for hop in hops {
        match hop.addr.ip() {
            IpAddr::V4(addr) => {
                bytes.extend([hop.ttl, hop.answer as u8]);
                bytes.extend(addr.octets());
            }
            IpAddr::V6(addr) => {
                bytes.extend([hop.ttl, hop.answer as u8 | IPV6_TAG]);
                bytes.extend(addr.octets());
            }
        }
    }
    bytes.into()
}

/// A path with what the tables say of its two ends.
pub struct LocatedPath {
    pub path: Path,
    pub network: Network,
    /// The origins of the probed address.
    pub toward: AsSet,
}

/// A hop with a public address, and what lies between it and the public hop before.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct PublicHop {
    pub addr: Addr,
    pub answer: Answer,
    pub origin: Origin,
    pub span: Span,
    /// The address that answered last before it, private or not.
    pub after: Option<Addr>,
}
