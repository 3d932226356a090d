//! bdrmapIT (Marder et al., IMC 2018): the owner of every router on the paths.

mod election;
mod last_hop;
mod scene;
mod sides;
mod votes;

use bdrflow_schemas::Asn;

use self::scene::Scene;
use super::{Case, Hops, Reading, Rules, Visit, only, sorted_set};
use crate::model::{Addr, Ahead, Answer, Fact, LocatedPath, Node, Reason, Router, Verdict};

pub struct Bdrmapit {
    pub paper: bool,
}

type Ruling = Option<(Asn, Reason)>;

impl Rules for Bdrmapit {
    fn read(&self, path: &LocatedPath, hops: Hops, emit: &mut dyn FnMut(Reading)) {
        // A destination's reply comes from any of its addresses, often a host's.
        let mut hops = hops.filter(|hop| self.paper || hop.answer != Answer::Destination).peekable();
        let mut before = None;
        while let Some(hop) = hops.next() {
            let homeward = hop.origin.announced().is_some_and(|asns| asns.overlaps(path.toward));
            let from = before.replace(hop).filter(|from| from.addr != hop.addr);
            // A trace that ends in a loop was not about to enter its destination.
            let is_astray = !self.paper && path.path.looped && hops.peek().is_none();
            let is_on_the_way = hop.answer != Answer::Destination && !is_astray && !path.toward.is_empty();
            let visit = Visit::new(path, from.as_ref(), &hop).homeward(homeward && self.paper);
            emit(Reading::Visit(visit.seeing((is_on_the_way && homeward).then_some(Ahead::OwnOrigin))));
            if is_on_the_way {
                emit(Reading::Fact(Node { addr: hop.addr, network: path.network }, Fact::Toward(path.toward)));
            }
        }
    }

    fn listens_to(&self, router: &Router) -> Vec<Addr> {
        let before = router.interfaces.iter().flat_map(|interface| sides::next_hop_steps_back(router, interface));
        sorted_set(scene::best_steps(router).map(|(_, step)| step).chain(before).map(|step| step.addr))
    }

    /// The released tool stops after five rounds of routers and five of interfaces. Here a round does both.
    fn stage_rounds(&self) -> &'static [u64] {
        &[8]
    }

    fn decide(&self, case: &Case) -> Vec<Verdict> {
        let scene = Scene::new(case, self.paper);
        let ruling = if self.paper { None } else { ixp_member(&scene).or_else(|| hint(&scene)) };
        let ruling = ruling.or_else(|| election::elect(&scene)).or_else(|| last_hop::annotate(&scene));
        sides::annotate(&scene, Verdict::new(case.router.node.addr, ruling))
    }
}

/// An exchange knows which member has each address on its LAN.
fn ixp_member(scene: &Scene) -> Ruling {
    Some((only(scene.case.router.addresses().filter_map(|(_, origin)| origin.ixp_member()))?, Reason::IxpMember))
}

/// A hint stands where it is, or serves, an AS that the router leads to. Hints come from names, which go stale.
fn hint(scene: &Scene) -> Ruling {
    let hints = sorted_set(scene.case.router.addresses().filter_map(|(_, origin)| origin.hint));
    if hints.is_empty() {
        return None;
    }
    let ases = scene.case.ases;
    let ahead: Vec<Asn> =
        scene.links.iter().filter_map(|link| link.asn).chain(scene.destinations.iter().copied()).collect();
    let fitting = |fits: &dyn Fn(Asn, Asn) -> bool| {
        only(hints.iter().copied().filter(|hint| ahead.is_empty() || ahead.iter().any(|asn| fits(*hint, *asn))))
    };
    let hint =
        fitting(&|hint, asn| ases.same_org(hint, asn)).or_else(|| fitting(&|hint, asn| ases.is_provider_of(hint, asn)));
    Some((hint?, Reason::Hint))
}
