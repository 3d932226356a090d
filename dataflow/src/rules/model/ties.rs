//! What two networks are to each other, and whose space an address is in.

use bdrflow_schemas::{Asn, Relationship};

use crate::model::{Addr, Charges, Costs, Factor, Network, Origin, Space};
use crate::tables::AsView;

/// What one network is to another.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Tie {
    /// One AS, or two of one organisation.
    Same,
    Customer,
    Provider,
    Peer,
    /// Side by side in BGP, on terms that are not known.
    Neighbour,
    /// The tables know both, and no link between them.
    Stranger,
    /// The tables say nothing of one of them, so a missing link means nothing.
    Unlisted,
}

/// What an address says about the link that it is on.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Numbering<'a> {
    /// One of these ASes announces it, or holds its delegation.
    By(&'a [Asn]),
    Exchange,
    Unknown,
    /// It is on the link after the router, so it says nothing of the link before.
    Outbound,
}

/// The costs and the AS tables, with the ASes of the hosting network taken as one.
#[derive(Clone, Copy)]
pub struct Ties<'a> {
    pub ases: &'a AsView<'a>,
    pub network: Network,
    pub costs: &'a Costs,
}

impl<'a> Numbering<'a> {
    pub fn holders(self) -> &'a [Asn] {
        if let Numbering::By(asns) = self { asns } else { &[] }
    }
}

impl Ties<'_> {
    pub fn charge(self, factor: Factor) -> Charges {
        self.costs.charge(factor)
    }

    pub fn charge_if(self, holds: bool, factor: Factor) -> Charges {
        if holds { self.charge(factor) } else { Charges::NONE }
    }

    pub fn is_host(self, asn: Asn) -> bool {
        self.network.contains(asn)
    }

    /// The AS that stands for `asn` in a verdict.
    pub fn name(self, asn: Asn) -> Asn {
        self.network.asn().filter(|_| self.is_host(asn)).unwrap_or(asn)
    }

    pub fn same(self, asn: Asn, other: Asn) -> bool {
        match (self.is_host(asn), self.is_host(other)) {
            (false, false) => self.ases.same_org(asn, other),
            (first, second) => first == second,
        }
    }

    pub fn is_among(self, asn: Asn, others: &[Asn]) -> bool {
        match self.is_host(asn) {
            true => others.iter().any(|other| self.is_host(*other)),
            false if others.contains(&asn) => true,
            false => !others.is_empty() && self.ases.has_kin(asn) && others.iter().any(|other| self.same(asn, *other)),
        }
    }

    /// Whether the two are one network, or known to meet.
    pub fn are_linked(self, asn: Asn, other: Asn) -> bool {
        self.link(asn, other).is_some()
    }

    /// What `other` is to `asn`.
    pub fn between(self, asn: Asn, other: Asn) -> Tie {
        let are_ranked = || self.ases.is_ranked(asn) && self.ases.is_ranked(other);
        self.link(asn, other).unwrap_or_else(|| if are_ranked() { Tie::Stranger } else { Tie::Unlisted })
    }

    /// The same, where the two are one network or known to meet.
    pub fn link(self, asn: Asn, other: Asn) -> Option<Tie> {
        if self.same(asn, other) {
            return Some(Tie::Same);
        }
        let relation = match (self.is_host(asn), self.is_host(other)) {
            (true, _) => self.ases.relation_to(self.network, other),
            (_, true) => self.ases.relation_to(self.network, asn).map(reversed),
            _ => self.ases.relation(asn, other),
        };
        Some(match relation? {
            Relationship::Customer => Tie::Customer,
            Relationship::Provider => Tie::Provider,
            Relationship::Peer => Tie::Peer,
            _ => Tie::Neighbour,
        })
    }

    pub fn numbering(self, addr: Addr, origin: &Origin) -> Numbering<'_> {
        let is_hosts = || self.network.asn().is_some_and(|host| self.ases.uses_block(host, origin.block_of(addr)));
        match origin.space {
            Space::Ixp => Numbering::Exchange,
            Space::Unannounced if is_hosts() => Numbering::By(&self.network.asns()[..1]),
            _ if origin.asns.is_empty() => Numbering::Unknown,
            _ => Numbering::By(&origin.asns),
        }
    }
}

fn reversed(relation: Relationship) -> Relationship {
    match relation {
        Relationship::Customer => Relationship::Provider,
        Relationship::Provider => Relationship::Customer,
        other => other,
    }
}
