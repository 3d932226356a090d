//! Which addresses are worth testing against each other.

use std::net::IpAddr;

use bdrflow_schemas::{Asn, Hop, Reply, link_mates};
use rustc_hash::{FxHashMap, FxHashSet};

/// A new member of a group is paired with this many of the latest, which keeps the pairs linear in the members.
const PARTNERS: usize = 10;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Ground {
    /// Both follow one address. Most such pairs are two routers, so their counters must look close to earn a test.
    SamePrevious,
    /// One is the other end of the subnet of the hop that follows the other (prefixscan).
    SubnetMate,
    /// Both precede one address.
    SameNext,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Group {
    Before(IpAddr),
    After(IpAddr),
    /// Parallel links to one network, which the crowd in `After` may keep apart.
    AfterTowards(IpAddr, Asn),
}

#[derive(Default)]
pub(super) struct Candidates {
    links: FxHashSet<(IpAddr, IpAddr)>,
    groups: FxHashMap<Group, Vec<IpAddr>>,
}

impl Candidates {
    /// Whether one address was seen directly after the other, which makes them two routers.
    pub fn adjacent(&self, a: IpAddr, b: IpAddr) -> bool {
        self.links.contains(&(a, b)) || self.links.contains(&(b, a))
    }

    /// The pairs that a path adds. `hops[..inner]` runs up to the first hop beyond the VP's address space.
    pub fn add_path(&mut self, hops: &[Hop], inner: usize, target: Option<Asn>) -> Vec<(IpAddr, IpAddr, Ground)> {
        let mut pairs = Vec::new();
        for (index, link) in hops.windows(2).enumerate().take(inner) {
            let (near, far) = (link[0].addr, link[1].addr);
            let in_transit = link.iter().all(|hop| hop.reply == Reply::TimeExceeded);
            if !in_transit || link[0].ttl.checked_add(1) != Some(link[1].ttl) || near == far {
                continue;
            }
            let is_inner = index + 1 < inner;
            if self.links.insert((near, far)) {
                self.join(Group::Before(far), near, Ground::SameNext, &mut pairs);
                if is_inner {
                    self.join(Group::After(near), far, Ground::SamePrevious, &mut pairs);
                    pairs.extend(link_mates(far).rev().map(|mate| (near, mate, Ground::SubnetMate)));
                }
            }
            if let Some(target) = target.filter(|_| is_inner && index + 3 >= inner) {
                self.join(Group::AfterTowards(near, target), far, Ground::SamePrevious, &mut pairs);
            }
        }
        pairs
    }

    fn join(&mut self, group: Group, addr: IpAddr, ground: Ground, pairs: &mut Vec<(IpAddr, IpAddr, Ground)>) {
        let members = self.groups.entry(group).or_default();
        if !members.contains(&addr) {
            pairs.extend(members.iter().rev().take(PARTNERS).map(|member| (*member, addr, ground)));
            members.push(addr);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_ends_of_a_slash_30_have_only_a_slash_31_mate() {
        for (addr, expected) in [
            ("11.0.0.4", &["11.0.0.5"][..]),
            ("11.0.0.5", &["11.0.0.4", "11.0.0.6"]),
            ("11.0.0.6", &["11.0.0.7", "11.0.0.5"]),
            ("2a00::b", &["2a00::a"]),
        ] {
            assert_eq!(
                link_mates(addr.parse().unwrap()).rev().map(|mate| mate.to_string()).collect::<Vec<_>>(),
                expected
            );
        }
    }
}
