//! bdrmapIT (Marder et al., IMC 2018): the owner of every router on the paths.

mod election;
mod last_hop;
mod scene;
mod sides;
mod votes;

use bdrflow_schemas::Asn;

use self::scene::Scene;
use super::{Case, Reading, Rules, only, read_step};
use crate::model::{Ahead, Answer, Fact, LocatedPath, Node, Reason, Verdict};

pub struct Bdrmapit {
    pub paper: bool,
}

type Ruling = Option<(Asn, Reason)>;

impl Rules for Bdrmapit {
    fn read(&self, path: &LocatedPath, emit: &mut dyn FnMut(Reading)) {
        let hops = path.public_hops();
        for (index, hop) in hops.iter().enumerate() {
            let is_destination = hop.answer == Answer::Destination;
            // A destination's reply comes from any of its addresses, often a host's.
            if is_destination && !self.paper {
                continue;
            }
            let mut note = |fact| emit(Reading::Fact(Node { addr: hop.addr, network: path.network }, fact));
            note(Fact::Seen(hop.origin, hop.answer));
            let homeward = hop.origin.announced().is_some_and(|asns| asns.overlaps(path.toward));
            // A trace that ends in a loop was not about to enter its destination.
            let is_astray = !self.paper && path.path.looped && index + 1 == hops.len();
            if !is_destination && !is_astray && !path.toward.is_empty() {
                note(Fact::Toward(path.toward));
                if homeward {
                    note(Fact::Ahead(Ahead::OwnOrigin));
                }
            }
            if let Some(before) = hops[..index].last().filter(|before| before.addr != hop.addr) {
                read_step(path, before, hop, homeward && self.paper, emit);
            }
        }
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
    let hints = super::sorted_set(scene.case.router.addresses().filter_map(|(_, origin)| origin.hint));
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
