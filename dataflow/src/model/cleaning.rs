//! Takes from a trace what its routers said, and leaves out what middleboxes made up.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use bdrflow_schemas::{Hop, Protocol, Reply, Stop, Trace};

use super::{Addr, Answer, Path, PathHop, Vp};

/// Load balancers spread over 16 links at the most, and few hops of a path do.
const MOST_OTHER_REPLIES: usize = 96;
/// A target that is a router lets one probe expire, and paths of unequal length make that two. More is a NAT's work.
const EXPIRIES_BEHIND_NAT: usize = 3;
/// A longer path repeats a few routers before the replies stop. A loop goes on for this many TTLs and more.
const TTLS_OF_A_LOOP: usize = 5;
/// RFC 6052's well-known prefix, 64:ff9b::/96.
const WELL_KNOWN_NAT64: u128 = Ipv6Addr::new(0x64, 0xff9b, 0, 0, 0, 0, 0, 0).to_bits() >> 32;

impl Path {
    pub fn clean(trace: &Trace, vp: Vp) -> Path {
        let translator = Translator::of(trace);
        let dst = translator.untranslated(trace.dst);
        let mut routers = Routers { hops: Vec::with_capacity(trace.hops.len()), others: Vec::new() };
        let mut endings = Vec::new();
        for reply in &trace.hops {
            match usable(reply, translator.untranslated(reply.addr), dst) {
                Some(hop) if hop.answer == Answer::Transit => routers.add(hop),
                Some(hop) => endings.push((hop, reply.reply)),
                None => {}
            }
        }
        let Routers { mut hops, mut others } = routers;
        // Routers answered past the earlier ones, so those came from a NAT or by a shorter path.
        let last_ttl = hops.last().map_or(0, |hop| hop.ttl);
        endings.retain(|(hop, _)| hop.ttl >= last_ttl);
        let is_behind_nat = is_behind_nat(&endings);
        let ending = endings.first().filter(|_| !is_behind_nat).and_then(|(hop, reply)| {
            let ttl = hop.ttl.max(last_ttl.checked_add(1)?);
            Some((PathHop { ttl, ..*hop }, *reply))
        });

        let astray = is_behind_nat || ending.is_none() && ends_in_loop(trace.stop, &hops, &others);
        let cut_short = match ending {
            // The last address of a report that names no target stands for one.
            Some((_, Reply::TimeExceeded)) if trace.stop == Stop::Unknown => true,
            // Any proxy on the way can complete a TCP handshake in the target's name.
            Some((hop, reply)) => {
                hop.answer == Answer::Destination && (reply == Reply::Tcp || trace.protocol == Protocol::Tcp)
            }
            None => astray || matches!(trace.stop, Stop::StopSet | Stop::HopLimit | Stop::Loop | Stop::Unknown),
        };
        let last_kept = ending.map_or(last_ttl, |(hop, _)| hop.ttl - 1);
        // Of the repeats at a trace's end, the last may show where its longest path ended.
        let is_early =
            |last: &PathHop| hops.iter().chain(&others).any(|first| first.addr == last.addr && first.ttl < last_ttl);
        let last_repeat = others.last().copied().filter(|last| !astray && ending.is_none() && is_early(last));
        others.retain(|other| other.ttl <= last_kept || Some(*other) == last_repeat);
        others.sort_unstable_by_key(|other| (other.ttl, other.addr));
        hops.extend(ending.map(|(hop, _)| hop));

        Path::new(vp, dst, trace.time, &hops, &others, [cut_short, astray, trace.via.is_some(), false])
    }
}

/// The time-exceeded replies of a trace.
struct Routers {
    hops: Vec<PathHop>,
    others: Vec<PathHop>,
}

impl Routers {
    fn add(&mut self, hop: PathHop) {
        let last = self.hops.last();
        if last.is_some_and(|last| last.ttl > hop.ttl || *last == hop) {
            return;
        }
        let is_new = !self.hops.iter().chain(&self.others).any(|earlier| hop.repeats(earlier));
        if is_new && last.is_none_or(|last| last.ttl < hop.ttl) {
            self.hops.push(hop);
        } else if self.others.len() < MOST_OTHER_REPLIES && !self.others.contains(&hop) {
            self.others.push(hop);
        }
    }
}

fn usable(reply: &Hop, addr: Addr, dst: Addr) -> Option<PathHop> {
    let answer = match reply.reply {
        _ if addr == dst => Answer::Destination,
        // The previous router forwarded a spent probe, so this reply belongs to the next TTL.
        Reply::TimeExceeded if reply.quoted_ttl == Some(0) => return None,
        Reply::TimeExceeded => Answer::Transit,
        Reply::EchoReply | Reply::Tcp | Reply::PortUnreachable => Answer::Destination,
        Reply::Unreachable(code) => match (reply.addr.to_canonical().is_ipv4(), code) {
            (true, 9 | 10 | 13) | (false, 1 | 5 | 6) => Answer::Refused,
            _ => Answer::NoRoute,
        },
        Reply::Other { .. } => return None,
    };
    Some(PathHop { ttl: reply.ttl, addr, answer })
}

/// Some NATs give every router past them the target's address, which hides where the target is.
fn is_behind_nat(endings: &[(PathHop, Reply)]) -> bool {
    let ttls = endings.chunk_by(|a, b| a.0.ttl == b.0.ttl);
    ttls.filter(|replies| replies.iter().any(|(_, reply)| *reply == Reply::TimeExceeded)).count() >= EXPIRIES_BEHIND_NAT
}

/// Whether only routers that had answered before came after the last new one, and not as paths of unequal length do.
fn ends_in_loop(stop: Stop, hops: &[PathHop], others: &[PathHop]) -> bool {
    let Some(last) = hops.last() else { return false };
    let (before, after) = others.split_at(others.partition_point(|other| other.ttl <= last.ttl));
    let is_one_path = before.iter().all(|other| hops.iter().all(|hop| hop.ttl != other.ttl));
    let is_long = after.chunk_by(|a, b| a.ttl == b.ttl).count() >= TTLS_OF_A_LOOP;
    after.iter().any(|other| other.addr != last.addr) && (stop == Stop::Loop || is_one_path || is_long)
}

/// The first 96 bits of the IPv6 addresses that a NAT64 on a trace's way makes of IPv4 ones.
#[derive(Clone, Copy)]
struct Translator(u128);

impl Translator {
    /// A network's own prefix shows in routers that share the target's /96, and have unrelated IPv4 addresses after it.
    fn of(trace: &Trace) -> Translator {
        let IpAddr::V6(dst) = trace.dst else { return Translator(WELL_KNOWN_NAT64) };
        let own = Translator(dst.to_bits() >> 32);
        let hops = trace.hops.iter().filter(|hop| hop.addr != trace.dst).filter_map(|hop| own.embedded(hop.addr));
        let mut networks = hops.filter(|addr| bdrflow_schemas::is_public((*addr).into())).map(|addr| addr.octets()[0]);
        let first = networks.next();
        if networks.any(|network| Some(network) != first) { own } else { Translator(WELL_KNOWN_NAT64) }
    }

    fn embedded(self, addr: IpAddr) -> Option<Ipv4Addr> {
        let IpAddr::V6(addr) = addr else { return None };
        (addr.to_bits() >> 32 == self.0).then(|| Ipv4Addr::from_bits(addr.to_bits() as u32))
    }

    fn untranslated(self, addr: IpAddr) -> Addr {
        self.embedded(addr).map_or(addr, IpAddr::V4).into()
    }
}
