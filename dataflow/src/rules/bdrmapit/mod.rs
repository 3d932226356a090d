//! bdrmapIT (Marder et al., IMC 2018): the owner of every router on the paths.
//!
//! The modules here are the paper's rules, for `--paper`. By default the same graph is weighed.

mod election;
mod last_hop;
mod scene;
mod sides;
mod votes;

use bdrflow_schemas::Asn;

use self::scene::Scene;
use super::links::{self, Ends, FoundLink, LinkEvidence};
use super::{Case, Hops, Reading, Rules, Visit, sorted_set, weighing};
use crate::model::{Addr, Ahead, Answer, LocatedPath, Marks, Node, PublicHop, Reason, Router, Verdict};
use crate::tables::{AsView, DerivedRow};

pub struct Bdrmapit {
    pub paper: bool,
}

type Ruling = Option<(Asn, Reason)>;

impl Rules for Bdrmapit {
    fn read(&self, path: &LocatedPath, hops: Hops, emit: &mut dyn FnMut(Reading)) {
        // A destination's reply comes from any of its addresses, often a host's.
        let mut hops = hops.filter(|hop| self.paper || hop.answer != Answer::Destination).peekable();
        let mut before: Option<PublicHop> = None;
        while let Some(hop) = hops.next() {
            let homeward = hop.origin.announced().is_some_and(|asns| asns.overlaps(&path.toward));
            let from = before.as_ref().filter(|from| from.addr != hop.addr);
            // A trace that ends in a loop was not about to enter its destination.
            let is_astray = !self.paper && path.path.looped && hops.peek().is_none();
            let is_on_the_way = hop.answer != Answer::Destination && !is_astray && !path.toward.is_empty();
            let visit = Visit::new(path, from, &hop).homeward(homeward && self.paper);
            emit(Reading::Visit(visit.seeing((is_on_the_way && homeward && self.paper).then_some(Ahead::OwnOrigin))));
            if is_on_the_way {
                emit(Reading::Toward(Node { addr: hop.addr, network: path.network }));
            }
            before = Some(hop);
        }
    }

    fn derive(&self, router: &Router) -> Vec<DerivedRow> {
        if self.paper { Vec::new() } else { weighing::placed(router).collect() }
    }

    fn listens_to(&self, router: &Router) -> Vec<Addr> {
        if !self.paper {
            return weighing::listens_to(router);
        }
        let before = router.interfaces.iter().flat_map(|interface| sides::next_hop_steps_back(router, interface));
        sorted_set(scene::best_steps(router).map(|(_, step)| step).chain(before).map(|step| step.addr))
    }

    /// The released tool stops after five rounds of routers and five of interfaces. Here a round does both.
    fn stage_rounds(&self) -> &'static [u64] {
        &[8]
    }

    fn decide(&self, case: &Case) -> Vec<Verdict> {
        if !self.paper {
            return weighing::decide(case);
        }
        let scene = Scene::new(case);
        let ruling = election::elect(&scene).or_else(|| last_hop::annotate(&scene));
        sides::annotate(&scene, Verdict::new(case.router.node.addr, ruling))
    }

    fn links(&self, ends: Ends, evidence: &[&LinkEvidence], ases: &AsView) -> Vec<FoundLink> {
        let mut found = links::by_far_address(ends, evidence, ases);
        // A customer may answer all its providers from the link to one of them. Any other second side of an address is
        // more likely a path that changed during a trace.
        if !self.paper && !ases.is_provider_of(ends.near, ends.far) {
            let borders = links::borders(evidence);
            let first_sides = borders.iter().filter(|border| !border.marks.has(Marks::SECOND_SIDE));
            let kept = sorted_set(first_sides.map(|border| border.far_addr));
            found.retain(|link| kept.binary_search(&link.far_addr).is_ok());
        }
        found
    }
}
