//! §4: one router's links, origins and destinations.

use std::collections::BTreeMap;

use bdrflow_schemas::Asn;

use crate::model::{Addr, Ahead, Answer, AsSet, Interface, Origin, Router, Step, Verdict};
use crate::rules::tally::{Tally, greatest};
use crate::rules::{Case, MOST_PARALLEL_LINKS, only, sorted_set};

/// A customer this small may number its network from its provider's aggregate.
const SMALL_CONE: usize = 5;

/// How far a link can be trusted, best first (§4.2).
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Label {
    Nexthop,
    Echo,
    Multihop,
}

/// A link from the router to an interface after it.
pub struct Link<'a> {
    pub addr: Addr,
    pub origin: Origin,
    pub asn: Option<Asn>,
    /// The origins of the router's interfaces that were seen just before it (§4.3).
    pub from: Vec<Asn>,
    /// Some trace over it was bound for `asn`.
    pub homeward: bool,
    pub verdict: Option<&'a Verdict>,
}

pub struct Scene<'a> {
    pub case: &'a Case<'a>,
    pub paper: bool,
    /// How many of the router's addresses each AS has.
    pub origins: Tally,
    /// The links with the router's best label.
    pub links: Vec<Link<'a>>,
    pub destinations: Vec<Asn>,
}

pub fn label(near: Origin, far: Origin, step: &Step, answer: Answer) -> Label {
    let same_space = !near.holders().is_empty() && near.holders() == far.holders();
    match answer {
        Answer::Destination if step.span.is_adjacent() => Label::Echo,
        Answer::Destination => Label::Multihop,
        _ if step.span.is_adjacent() || same_space => Label::Nexthop,
        _ => Label::Multihop,
    }
}

/// The router's steps to others that have its best label.
pub fn best_steps(router: &Router) -> impl Iterator<Item = (&Interface, &Step)> {
    let label_of = |(from, step): &(&Interface, &Step)| label(from.origin, step.origin, step, step.answer);
    let best = router.next().map(|step| label_of(&step)).min();
    router.next().filter(move |step| Some(label_of(step)) == best)
}

impl<'a> Scene<'a> {
    pub fn new(case: &'a Case<'a>, paper: bool) -> Self {
        let router = case.router;
        let mut scene = Scene { case, paper, origins: Tally::default(), links: Vec::new(), destinations: Vec::new() };
        // The other end of a link to a next hop is that same link again, and no second vote.
        let next = sorted_set(router.next().map(|(_, step)| step.addr).filter(|_| !paper && !router.unseen.is_empty()));
        let is_mate = |addr: Addr| addr.mates().any(|mate| next.binary_search(&mate).is_ok());
        let unseen = router.unseen.iter().filter(|(addr, _)| !is_mate(*addr)).map(|(_, origin)| *origin);
        scene.origins = router
            .interfaces
            .iter()
            .map(|interface| interface.origin)
            .chain(unseen)
            .filter_map(|origin| scene.asn(origin))
            .collect();

        let mut links: BTreeMap<Addr, Link> = BTreeMap::new();
        for (from, step) in best_steps(router) {
            let link = links.entry(step.addr).or_insert_with(|| Link {
                addr: step.addr,
                origin: step.origin,
                asn: scene.asn(step.origin),
                from: Vec::new(),
                homeward: false,
                verdict: case.heard.of(step.addr),
            });
            link.homeward |= step.homeward;
            link.from.extend(scene.asn(from.origin).filter(|asn| !link.from.contains(asn)));
        }
        scene.links = links.into_values().collect();
        let toward = router.toward();
        let sampled = toward.iter().filter_map(|asns| scene.pick(*asns));
        let own = router.interfaces.iter().filter(|interface| interface.ahead.contains(&Ahead::OwnOrigin));
        scene.destinations = sorted_set(sampled.chain(own.filter_map(|interface| scene.asn(interface.origin))));
        scene.drop_reallocating_provider();
        scene
    }

    pub fn asn(&self, origin: Origin) -> Option<Asn> {
        if origin.holders().is_empty() { None } else { self.pick(origin.asns) }
    }

    /// One AS of an origin set: one that is in the cones of all the others, as a provider often announces its
    /// customer's prefix too.
    fn pick(&self, asns: AsSet) -> Option<Asn> {
        greatest(asns.iter().copied(), |asn| asns.iter().all(|other| self.case.ases.cone_holds(*other, asn)))
    }

    /// §4.4: where a router leads only to its own origin and to one small, unrelated AS, the origin is the provider whose
    /// aggregate covers part of that AS's space.
    fn drop_reallocating_provider(&mut self) {
        let (ases, &[first, second]) = (self.case.ases, &self.destinations[..]) else { return };
        for (origin, small) in [(first, second), (second, first)] {
            let size = ases.cone_size(small);
            if self.origins.of(origin) > 0
                && !ases.related(origin, small)
                && size <= SMALL_CONE
                && size < ases.cone_size(origin)
            {
                self.destinations = vec![small];
            }
        }
    }

    pub fn is_destination(&self, asn: Asn) -> bool {
        self.destinations.binary_search(&asn).is_ok()
    }

    /// How many of the destinations are in the cone of `asn`.
    pub fn carries(&self, asn: Asn) -> usize {
        self.destinations.iter().filter(|member| self.case.ases.cone_holds(asn, **member)).count()
    }

    pub fn is_related_to_origin(&self, asn: Asn) -> bool {
        self.origins.asns().any(|origin| self.case.ases.related(origin, asn))
    }

    /// Whether the router looks like the last one of `origin` before `customer`, and not the customer's first: traces
    /// to the origin itself cross it, or it has more of the origin's addresses than links to it would explain.
    pub fn is_upstream_of(&self, origin: Asn, customer: Asn) -> bool {
        !self.fans_into(customer)
            && (self.is_destination(origin) || self.origins.of(origin) > self.origins.of(customer) + 1)
    }

    /// Whether it has more next hops in one AS's space than a neighbour would have links to that AS.
    fn fans_into(&self, asn: Asn) -> bool {
        self.links.iter().filter(|link| link.asn == Some(asn)).count() > MOST_PARALLEL_LINKS
    }

    /// The one AS that is a customer of an origin and a provider of one of `below`.
    pub fn bridge_down_to(&self, below: &[Asn]) -> Option<Asn> {
        only(self.bridges_down_to(below))
    }

    fn bridges_down_to(&self, below: &[Asn]) -> impl Iterator<Item = Asn> {
        let providers = below.iter().flat_map(|asn| self.case.ases.providers(*asn));
        providers.filter(|asn| self.origins.asns().any(|origin| self.case.ases.is_provider_of(origin, *asn)))
    }

    /// The one AS that is a provider of an origin and a customer of one of `above`, where none lies the other way. A
    /// network that has taken over its customer goes on using that customer's addresses.
    pub fn bridge_up_to(&self, above: &[Asn]) -> Option<Asn> {
        let providers = self.origins.asns().flat_map(|origin| self.case.ases.providers(origin));
        let bridge = only(providers.filter(|asn| above.iter().any(|top| self.case.ases.is_provider_of(*top, *asn))));
        bridge.filter(|_| self.bridges_down_to(above).next().is_none())
    }
}
