//! Alias tests err, and a false alias between two neighbours would hide one of them.

use bdrflow_schemas::Asn;

use super::scene::Scene;
use crate::model::Interface;

/// The AS of one address, where two addresses of its router each lead on into their own, different, network, and never
/// into the other's.
pub fn read_alone(scene: &Scene, interface: &Interface) -> Option<Asn> {
    let leads_into = |interface: &Interface, asn: Asn| {
        // Its own mate next shows an outbound address on that AS's link, and no more.
        let mut onward = interface.next.iter().filter(|step| !interface.addr().mates().any(|mate| mate == step.addr));
        onward.any(|step| step.origin.announced().is_some_and(|asns| asns.contains(&asn)))
    };
    let confirmed = |interface: &Interface| {
        scene.outside(scene.class(interface.addr(), &interface.origin)).filter(|asn| leads_into(interface, *asn))
    };
    scene.case.router.group.as_ref()?;
    let asn = confirmed(interface)?;
    let conflicts = |other: &Interface| {
        confirmed(other).is_some_and(|theirs| {
            !scene.case.ases.same_org(asn, theirs) && !leads_into(other, asn) && !leads_into(interface, theirs)
        })
    };
    scene.case.router.interfaces.iter().any(|other| conflicts(other)).then_some(asn)
}
