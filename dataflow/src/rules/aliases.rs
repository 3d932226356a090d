//! Routers from alias claims: join what the positive claims join, unless a negative claim forbids it.

use bdrflow_schemas::AliasMethod;

use super::sorted_set;
use crate::model::{Addr, AliasClaim, AliasGroup};

/// Sets that chain into more addresses than this, and twice the largest of them, are wrong somewhere: a few false
/// aliases are enough to join half the Internet.
const LARGEST_CHAIN: usize = 512;

/// Splits one connected component of claims, named by its lowest address, into routers.
///
/// Joins are tried from the strongest kind of evidence down, then by address, and one that would put a pair measured
/// as distinct on one router is refused. In a tangle, the sets from files are left out, and counted.
pub fn split(component: Addr, claims: &[&AliasClaim]) -> Vec<AliasGroup> {
    if let [claim] = claims
        && claim.same
    {
        return vec![AliasGroup { addrs: claim.addrs.clone(), claims: [(*claim).clone()].into(), sets_left_out: 0 }];
    }
    let addrs = sorted_set(claims.iter().flat_map(|claim| claim.addrs.iter().copied()));
    let largest = claims.iter().map(|claim| claim.addrs.len()).max().unwrap_or(0);
    let is_tangle = addrs.len() > LARGEST_CHAIN.max(2 * largest);
    let (left_out, claims): (Vec<&AliasClaim>, Vec<&AliasClaim>) =
        claims.iter().partition(|claim| is_tangle && claim.method.is_none());
    let index = |addr: &Addr| addrs.partition_point(|other| other < addr);
    let mut sets = Sets { parents: (0..addrs.len()).collect(), apart: vec![Vec::new(); addrs.len()] };
    for claim in claims.iter().filter(|claim| !claim.same) {
        let (first, second) = (index(&claim.addrs[0]), index(&claim.addrs[1]));
        sets.apart[first].push(second);
        sets.apart[second].push(first);
    }
    let mut joins: Vec<&AliasClaim> = claims.iter().copied().filter(|claim| claim.same).collect();
    joins.sort_by_key(|claim| (weakness(claim.method), &claim.addrs));
    for claim in joins {
        let mut parts: Vec<usize> = Vec::new();
        for member in claim.addrs.iter().map(index) {
            if !parts.iter().any(|part| sets.join(*part, member)) {
                parts.push(member);
            }
        }
    }

    let mut groups: Vec<(Vec<Addr>, Vec<AliasClaim>)> = vec![<_>::default(); addrs.len()];
    for (member, addr) in addrs.iter().enumerate() {
        groups[sets.root(member)].0.push(*addr);
    }
    for claim in claims {
        for root in sorted_set(claim.addrs.iter().map(|addr| sets.root(index(addr)))) {
            groups[root].1.push(claim.clone());
        }
    }
    let finish = |(addrs, claims): (Vec<Addr>, Vec<AliasClaim>)| {
        let is_lowest = addrs.contains(&component);
        // An address that only negative claims name may belong to another component, which speaks for it.
        let is_ours = is_lowest || claims.iter().any(|claim| claim.same);
        let sets_left_out = if is_lowest { left_out.len() } else { 0 };
        is_ours.then(|| AliasGroup { addrs: addrs.into(), claims: claims.into(), sets_left_out })
    };
    groups.into_iter().filter_map(finish).collect()
}

/// A common source address is direct proof; counters can run together by chance; a file does not say how it knows.
fn weakness(method: Option<AliasMethod>) -> u8 {
    match method {
        Some(AliasMethod::Mercator) => 0,
        Some(AliasMethod::Prefixscan) => 1,
        Some(AliasMethod::Ally) => 2,
        Some(AliasMethod::Unknown) => 3,
        None => 4,
    }
}

/// Disjoint sets that know which members they must stay apart from.
struct Sets {
    parents: Vec<usize>,
    apart: Vec<Vec<usize>>,
}

impl Sets {
    fn root(&mut self, mut member: usize) -> usize {
        while self.parents[member] != member {
            self.parents[member] = self.parents[self.parents[member]];
            member = self.parents[member];
        }
        member
    }

    /// Tells whether the two are now in one set.
    fn join(&mut self, first: usize, second: usize) -> bool {
        let mut roots = [self.root(first), self.root(second)];
        roots.sort_by_key(|root| self.apart[*root].len());
        let [small, large] = roots;
        if small != large {
            if (0..self.apart[small].len()).any(|index| self.root(self.apart[small][index]) == large) {
                return false;
            }
            self.parents[small] = large;
            let moved = std::mem::take(&mut self.apart[small]);
            self.apart[large].extend(moved);
        }
        true
    }
}
