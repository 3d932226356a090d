//! §6.1.3 to §6.1.5: from the votes to the owner.

use std::cmp::Reverse;

use bdrflow_schemas::{Asn, Relationship};

use super::scene::Scene;
use super::{Ruling, votes};
use crate::model::{Marks, Reason};
use crate::rules::only;
use crate::rules::tally::{Tally, greatest};

struct Election<'a> {
    scene: &'a Scene<'a>,
    cast: Vec<Option<Asn>>,
    by_links: Tally,
    /// The links' votes, and one for each of the router's addresses.
    all: Tally,
}

/// None where no link votes.
pub fn elect(scene: &Scene) -> Ruling {
    let cast = votes::cast(scene);
    let by_links: Tally = cast.iter().flatten().copied().collect();
    if by_links.is_empty() {
        return None;
    }
    let mut all = by_links.clone();
    scene.origins.asns().for_each(|asn| all.add(asn, scene.origins.of(asn)));
    let election = Election { scene, cast, by_links, all };
    let exception = election.multihomed_customer().or_else(|| election.many_neighbours());
    exception.or_else(|| {
        let winner = if scene.paper { election.published_winner() } else { election.corrected_winner() }?;
        Some(election.hidden_as(winner).map_or((winner, Reason::Vote), |hidden| (hidden, Reason::HiddenAs)))
    })
}

impl Election<'_> {
    /// The origins seen just before the links that voted for `asn`.
    fn before(&self, asn: Asn) -> impl Iterator<Item = Asn> {
        let voters = self.scene.links.iter().zip(&self.cast).filter(move |(_, vote)| **vote == Some(asn));
        voters.flat_map(|(link, _)| link.from.iter().copied())
    }

    fn multihomed_customer(&self) -> Ruling {
        let (scene, ases) = (self.scene, self.scene.case.ases);
        let asn = greatest(self.by_links.asns(), |asn| ases.cone_size(asn))?;
        let is_customer = if scene.paper {
            self.by_links.len() == 1 && scene.origins.asns().any(|origin| ases.is_provider_of(origin, asn))
        } else {
            self.by_links.asns().all(|other| ases.same_org(asn, other))
                && self.before(asn).all(|origin| origin != asn)
                && self.before(asn).any(|origin| ases.is_provider_of(origin, asn))
                && !scene
                    .origins
                    .asns()
                    .any(|origin| ases.is_provider_of(origin, asn) && scene.is_upstream_of(origin, asn))
        };
        is_customer.then_some((asn, Reason::MultihomedCustomer))
    }

    fn many_neighbours(&self) -> Ruling {
        let (scene, ases, most) = (self.scene, self.scene.case.ases, self.all.most());
        let is_lateral =
            |asn, other| matches!(ases.relation(asn, other), Some(Relationship::Peer | Relationship::Provider));
        let hub = match (only(scene.origins.asns()), only(self.by_links.asns())) {
            (Some(origin), None) if scene.paper => (self.by_links.asns().all(|asn| is_lateral(origin, asn))
                && 2 * self.all.of(origin) >= most)
                .then_some(origin),
            (None, Some(asn)) if scene.paper && scene.origins.len() > 1 => {
                (scene.origins.asns().all(|origin| is_lateral(origin, asn)) && 2 * self.all.of(asn) >= most)
                    .then_some(asn)
            }
            (Some(origin), None) if self.by_links.of(origin) == 0 => {
                let peers =
                    self.by_links.asns().filter(|asn| ases.relation(origin, *asn) == Some(Relationship::Peer)).count();
                let all_related = self.by_links.len() >= 3 && self.by_links.asns().all(|asn| ases.related(origin, asn));
                let has_support = 2 * self.all.of(origin) > most || 4 * self.all.of(origin) > most && peers >= 2;
                ((20 * peers >= 17 * self.by_links.len() || all_related) && has_support).then_some(origin)
            }
            _ => None,
        };
        Some((hub?, Reason::ManyNeighbours))
    }

    fn published_winner(&self) -> Option<Asn> {
        let (scene, ases) = (self.scene, self.scene.case.ases);
        let plausible = self
            .all
            .keeping(|asn| scene.origins.of(asn) > 0 || self.before(asn).any(|origin| ases.related(origin, asn)));
        let field = if plausible.len() > scene.origins.len() { &plausible } else { &self.all };
        field.best_by(|asn| Reverse(ases.cone_size(asn)))
    }

    fn corrected_winner(&self) -> Option<Asn> {
        let (scene, ases) = (self.scene, self.scene.case.ases);
        if 4 * self.all.most() >= 3 * self.all.total() {
            return self.all.best_by(|_| ());
        }
        let is_plausible =
            |asn| scene.origins.asns().any(|origin| ases.same_org(origin, asn) || ases.related(origin, asn));
        let plausible = self.all.keeping(is_plausible);
        let tied = if plausible.len() > scene.origins.len() { &plausible } else { &self.all }.leaders();
        let winner = only(tied.iter().copied()).or_else(|| self.break_tie(&tied))?;

        // Next hops in the router's own space put it inside that network, unless most links say otherwise.
        let inside = only(scene.links.iter().filter_map(|link| link.asn.filter(|asn| link.from.contains(asn))));
        let is_weak = scene.origins.of(winner) == 0 && 3 * self.by_links.of(winner) < 2 * scene.links.len();
        Some(inside.filter(|inside| is_weak && !ases.same_org(*inside, winner)).unwrap_or(winner))
    }

    fn break_tie(&self, tied: &[Asn]) -> Option<Asn> {
        let (scene, ases) = (self.scene, self.scene.case.ases);
        if let ([link], [Some(vote)]) = (&scene.links[..], &self.cast[..]) {
            let confirmed = link.verdict.is_some_and(|verdict| verdict.marks.has(Marks::MANY_BEFORE));
            // A lone address of an AS that neither sells transit here nor is a destination is weak evidence.
            let is_alone = scene.case.router.addresses().count() == 1;
            let is_bypassed = |origin| {
                !scene.is_destination(origin)
                    && !ases.is_provider_of(origin, *vote)
                    && !ases.is_provider_of(*vote, origin)
            };
            let is_entered = is_alone && scene.is_destination(*vote) && scene.origins.asns().all(is_bypassed);
            if (confirmed || is_entered) && tied.contains(vote) {
                return Some(*vote);
            }
        }
        let carries_the_rest =
            |asn: Asn| scene.is_destination(asn) && tied.iter().all(|other| ases.cone_holds(asn, *other));
        let is_inside = |asn: Asn| {
            self.before(asn).any(|origin| origin == asn) && scene.links.iter().any(|link| link.asn == Some(asn))
        };
        greatest(tied.iter().copied(), |asn| {
            (carries_the_rest(asn), is_inside(asn), scene.is_destination(asn), Reverse(ases.cone_size(asn)))
        })
    }

    fn hidden_as(&self, winner: Asn) -> Option<Asn> {
        let scene = self.scene;
        let is_explained = scene.origins.of(winner) > 0 || scene.is_related_to_origin(winner);
        if is_explained {
            return None;
        }
        if scene.paper {
            return scene.bridge_down_to(&[winner]);
        }
        // Many relationships are missing from BGP. A hidden AS shows by the destinations that only it accounts for, or
        // by silent hops that leave room for it.
        let has_room = scene.case.router.next().all(|(_, step)| !step.span.is_adjacent());
        let above_winner =
            scene.bridge_down_to(&[winner]).filter(|asn| has_room || scene.carries(*asn) > scene.carries(winner));
        above_winner.or_else(|| scene.bridge_up_to(&[winner])).filter(|hidden| self.all.of(*hidden) == 0)
    }
}
