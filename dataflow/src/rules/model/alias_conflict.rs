//! Alias tests err, and a false alias between two neighbours would hide one of them.

use std::sync::Arc;

use bdrflow_schemas::{Asn, TableKind};

use super::Statements;
use super::stated::Stated;
use super::weighing::Weighing;
use crate::model::{Addr, Costs, Interface, Router};
use crate::rules::Case;

/// One address as a router of its own, where an input gives it to another network than the router's owner.
pub fn stated_apart(weighing: &Weighing, interface: &Interface) -> Option<Router> {
    let (scene, owner) = (&weighing.scene, weighing.accounts.first()?.choice.asn);
    scene.router.group.as_ref()?;
    let is_firm = |stated: &&Stated| stated.addr == interface.addr() && stated.source != TableKind::Hints;
    let is_overridden = |other: &Stated| other.source == TableKind::Overrides;
    // An override holds for the whole router, but for an address that has another.
    let counts = |stated: &&Stated| is_overridden(stated) || !scene.stated.iter().any(is_overridden);
    let mut stated = scene.stated.iter().filter(is_firm).filter(counts);
    stated.any(|stated| !scene.ties.same(owner, stated.asn)).then(|| alone(interface))
}

/// The accounts that decided one address: its own if it stands `apart`, and else its router's.
pub fn statements(
    case: &Case,
    costs: &Costs,
    addr: Addr,
    apart: fn(&Weighing, &Interface) -> Option<Router>,
) -> Statements {
    let weighing = Weighing::new(case, costs);
    match case.router.interface(addr).and_then(|interface| apart(&weighing, interface)) {
        Some(alone) => Weighing::new(&Case { router: &alone, ..*case }, costs).statements(),
        None => weighing.statements(),
    }
}

fn alone(interface: &Interface) -> Router {
    Router::new(interface.node, vec![Arc::new(interface.clone())], Vec::new(), None)
}

/// The same, and also where two addresses of a router each lead on into their own, different, network, and never into the
/// other's.
pub fn set_apart(weighing: &Weighing, interface: &Interface) -> Option<Router> {
    let (scene, ties) = (&weighing.scene, weighing.scene.ties);
    scene.router.group.as_ref()?;
    if scene.stated.iter().any(|stated| stated.addr == interface.addr() && stated.source != TableKind::Hints) {
        return stated_apart(weighing, interface);
    }
    let leads_into = |interface: &Interface, asn: Asn| {
        // Its own mate next shows an outbound address on that AS's link, and no more.
        let mut onward = interface.next.iter().filter(|step| !interface.addr().mates().any(|mate| mate == step.addr));
        onward.any(|step| step.origin.announced().is_some_and(|asns| asns.contains(&asn)))
    };
    let confirmed = |interface: &Interface| {
        let origins = interface.origin.announced().filter(|_| !ties.network.announces(&interface.origin))?;
        origins.iter().copied().find(|asn| leads_into(interface, *asn))
    };
    let asn = confirmed(interface)?;
    let conflicts = |other: &Interface| {
        confirmed(other)
            .is_some_and(|theirs| !ties.same(asn, theirs) && !leads_into(other, asn) && !leads_into(interface, theirs))
    };
    // The hosting network's border router answers from its neighbours' links in just this way.
    let is_border_router = ties.is_host(weighing.accounts.first()?.choice.asn)
        && scene.router.interfaces.iter().any(|other| ties.network.announces(&other.origin));
    (!is_border_router && scene.router.interfaces.iter().any(|other| conflicts(other))).then(|| alone(interface))
}
