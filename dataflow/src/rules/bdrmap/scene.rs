//! One router's evidence, seen from the hosting network.

use std::cmp::Reverse;

use bdrflow_schemas::{Asn, Relationship};

use crate::model::{
    Addr, Ahead, AsSet, DESTINATION_SAMPLE, Marks, Network, Origin, Router, Space, Step, Verdict, stable_hash,
};
use crate::rules::tally::{Tally, greatest};
use crate::rules::{Case, only, sorted_set};

/// Whose space an address is in.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Class {
    Hosting,
    Ixp,
    Unrouted,
    Outside(AsSet),
}

/// An address seen after the router.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Next {
    pub addr: Addr,
    pub origin: Origin,
    pub class: Class,
}

pub struct Scene<'a> {
    pub case: &'a Case<'a>,
    pub paper: bool,
    pub network: Network,
    /// The AS that stands for the whole hosting network.
    pub host: Asn,
    /// The class of each interface that traces show.
    pub own: Vec<Class>,
    /// Where its [`nearest_steps`] lead.
    pub next: Vec<Next>,
    pub next_is_adjacent: bool,
}

/// An unannounced address is claimed with its whole delegation, or alone if it has none.
pub fn block_of(addr: Addr, origin: Origin) -> u64 {
    if origin.block == 0 { stable_hash(&addr) } else { origin.block }
}

fn has_adjacent_next(router: &Router) -> bool {
    router.next().any(|(_, step)| step.span.silent == 0)
}

/// The steps on with no silent hop; where there are none, those with some.
pub fn nearest_steps(router: &Router) -> impl Iterator<Item = &Step> {
    let has_adjacent = has_adjacent_next(router);
    router.next().map(|(_, step)| step).filter(move |step| step.span.silent == 0 || !has_adjacent)
}

/// The steps back with no silent hop.
pub fn steps_back(router: &Router) -> impl Iterator<Item = &Step> {
    router.interfaces.iter().flat_map(|interface| router.previous(interface)).filter(|step| step.span.silent == 0)
}

impl<'a> Scene<'a> {
    pub fn new(case: &'a Case<'a>, paper: bool) -> Self {
        let (router, network) = (case.router, case.router.node.network);
        let next_is_adjacent = has_adjacent_next(router);
        let host = network.asn().unwrap_or_default();
        let mut scene = Scene { case, paper, network, host, own: Vec::new(), next: Vec::new(), next_is_adjacent };
        scene.own = router.interfaces.iter().map(|interface| scene.class(interface.addr(), interface.origin)).collect();
        let next = nearest_steps(router).map(|step| Next {
            addr: step.addr,
            origin: step.origin,
            class: scene.class(step.addr, step.origin),
        });
        scene.next = sorted_set(next);
        scene
    }

    pub fn class(&self, addr: Addr, origin: Origin) -> Class {
        let is_delegated_to_host = || !self.paper && origin.asns.iter().any(|asn| self.network.contains(*asn));
        match origin.space {
            // Of a prefix's two origins, the provider is only announcing it on its customer's behalf.
            Space::Announced
                if self.network.announces(origin)
                    && !self.pick(origin.asns).is_some_and(|other| self.is_customer(other)) =>
            {
                Class::Hosting
            }
            Space::Announced => Class::Outside(origin.asns),
            Space::Ixp => Class::Ixp,
            _ if is_delegated_to_host() || self.case.ases.uses_block(self.host, block_of(addr, origin)) => {
                Class::Hosting
            }
            _ => Class::Unrouted,
        }
    }

    pub fn has_hosting_address(&self) -> bool {
        self.own.contains(&Class::Hosting)
    }

    /// It answers only from addresses that say nothing of its owner: the hosting network's, or an exchange's.
    pub fn has_link_addresses_only(&self) -> bool {
        self.own.iter().all(|class| matches!(class, Class::Hosting | Class::Ixp))
    }

    pub fn hosting_follows(&self) -> bool {
        self.next.iter().any(|next| next.class == Class::Hosting)
            || self.case.router.ahead().any(|ahead| ahead == Ahead::Hosting)
    }

    /// The outside ASes that its own addresses are in.
    pub fn own_asns(&self) -> Tally {
        self.own.iter().filter_map(|class| self.outside(*class)).collect()
    }

    /// How many next hops each outside AS has.
    pub fn next_asns(&self) -> Tally {
        self.next.iter().filter_map(|next| self.outside(next.class)).collect()
    }

    pub fn outside(&self, class: Class) -> Option<Asn> {
        if let Class::Outside(asns) = class { self.pick(asns) } else { None }
    }

    /// One AS of an origin set: a neighbour of the hosting network, and then the smallest, as a provider often
    /// announces its customer's prefix too.
    pub fn pick(&self, asns: AsSet) -> Option<Asn> {
        let outsiders = asns.iter().copied().filter(|asn| !self.network.contains(*asn));
        greatest(outsiders, |asn| (self.is_neighbour(asn), Reverse(self.case.ases.cone_size(asn))))
    }

    pub fn relation(&self, asn: Asn) -> Option<Relationship> {
        self.case.ases.relation_to(self.network, asn)
    }

    pub fn is_neighbour(&self, asn: Asn) -> bool {
        self.relation(asn).is_some()
    }

    pub fn is_customer(&self, asn: Asn) -> bool {
        self.relation(asn) == Some(Relationship::Customer)
    }

    /// The outside ASes that the traces through it were bound for.
    pub fn destinations(&self) -> Vec<Asn> {
        let toward = self.case.router.toward();
        let sole = sorted_set(toward.iter().filter(|asns| asns.len() == 1).map(|asns| asns[0]));
        let shared = |asns: &AsSet| asns.iter().copied().find(|asn| sole.contains(asn) && !self.network.contains(*asn));
        sorted_set(toward.iter().filter_map(|asns| shared(asns).or_else(|| self.pick(*asns))))
    }

    /// The one AS, with its siblings, that every trace through it was bound for.
    pub fn sole_destination(&self) -> Option<Asn> {
        let destinations = self.destinations();
        let first = *destinations.first()?;
        let one_org = destinations.iter().all(|asn| self.case.ases.same_org(first, *asn));
        greatest(destinations.into_iter().filter(|_| one_org), |asn| self.is_neighbour(asn))
    }

    /// The paper's `nextas`: the sole destination, or else the commonest provider of the destinations.
    pub fn nextas(&self) -> Option<Asn> {
        self.sole_destination().or_else(|| self.common_provider(&self.destinations()))
    }

    /// The outside AS that is a provider of most of `asns`, each of which also stands for itself.
    pub fn common_provider(&self, asns: &[Asn]) -> Option<Asn> {
        let ases = self.case.ases;
        let providers = asns.iter().flat_map(|asn| ases.providers(*asn).chain([*asn]));
        let votes: Tally = providers.filter(|asn| !self.network.contains(*asn)).collect();
        if self.paper {
            return votes.best_by(|asn| (asns.contains(&asn), self.is_neighbour(asn)));
        }
        // A neighbour carries traffic to its whole cone, and not just to its direct customers.
        let carried = |asn| asns.iter().filter(|member| ases.cone_holds(asn, **member)).count();
        greatest(votes.asns(), |asn| (carried(asn), self.is_neighbour(asn), Reverse(ases.cone_size(asn))))
    }

    /// The destination whose cone holds nearly all the others; some relationships are always missing.
    pub fn cone_root(&self) -> Option<Asn> {
        let (ases, destinations) = (self.case.ases, self.destinations());
        let root = greatest(destinations.iter().copied().filter(|asn| !ases.cone_holds(*asn, self.host)), |asn| {
            ases.cone_size(asn)
        })?;
        let carried = destinations.iter().filter(|asn| ases.cone_holds(root, **asn)).count();
        (destinations.len() < DESTINATION_SAMPLE && 4 * carried >= 3 * destinations.len()).then_some(root)
    }

    /// Whether a router before it leads to many ASes. Only then does it mean anything that this one leads to few.
    pub fn is_broadly_probed(&self) -> bool {
        self.heard_before().any(|near| near.marks.has(Marks::BROAD))
    }

    /// Where few destinations were probed, a real neighbour also leads to just one of its customers.
    pub fn can_be_third_party(&self, provider: Asn, customer: Asn) -> bool {
        self.is_neighbour(customer) || !self.is_neighbour(provider) && self.next.is_empty() || self.is_broadly_probed()
    }

    pub fn heard_next(&self) -> impl Iterator<Item = (&Next, &'a Verdict)> {
        self.next.iter().filter_map(|next| Some((next, self.case.heard.of(next.addr)?)))
    }

    /// The owner of all the next hops, if the last round gave them the same one.
    pub fn next_owner(&self) -> Option<Asn> {
        only(self.next.iter().map(|next| self.case.heard.owner(next.addr)))?
    }

    pub fn heard_before(&self) -> impl Iterator<Item = &'a Verdict> {
        let Case { router, heard, .. } = *self.case;
        steps_back(router).filter_map(move |step| heard.of(step.addr))
    }

    /// How many other networks operate one of its next hops.
    pub fn neighbours_attached(&self) -> usize {
        sorted_set(self.heard_next().filter_map(|(_, next)| next.owner).filter(|owner| *owner != self.host)).len()
    }
}
