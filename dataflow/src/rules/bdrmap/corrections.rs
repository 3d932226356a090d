//! Rules of our own, for evidence that the paper leaves unused and cases that it gets wrong.

use super::Ruling;
use super::scene::{Class, Scene};
use crate::model::{Marks, Reason};
use crate::rules::only;
use crate::rules::tally::Tally;

/// An exchange knows which member has each address on its LAN.
pub fn ixp_member(scene: &Scene) -> Ruling {
    let member = only(scene.case.router.interfaces.iter().filter_map(|interface| interface.origin.ixp_member()))?;
    Some((if scene.network.contains(member) { scene.host } else { member }, Reason::IxpMember))
}

/// The paper's figure 12.
pub fn assigned_space(scene: &Scene) -> Ruling {
    if !scene.own.iter().all(|class| *class == Class::Hosting) || !scene.hosting_follows() {
        return None;
    }
    let customer = scene.next_owner().filter(|asn| *asn != scene.host && scene.is_customer(*asn))?;
    let behind_edge =
        only(scene.heard_before().map(|near| near.marks.has(Marks::EDGE) || near.owner == Some(customer)))?;
    (behind_edge && scene.case.router.interfaces.len() == 1).then_some((customer, Reason::AssignedSpace))
}

/// A router of the hosting network may answer from the address on a link that a neighbour numbered.
pub fn enclosed(scene: &Scene) -> Ruling {
    let mut next = scene.heard_next().filter(|_| scene.next_is_adjacent);
    let leads_inside = next.any(|(next, verdict)| next.class == Class::Hosting && verdict.reason == Reason::First);
    leads_inside.then_some((scene.host, Reason::Enclosed))
}

/// Networks do not carry a provider's or a peer's traffic to their own peers.
pub fn ixp_fabric(scene: &Scene) -> Ruling {
    let to_lan = scene.next_is_adjacent && scene.next.iter().any(|next| next.class == Class::Ixp);
    (scene.has_hosting_address() && to_lan).then_some((scene.host, Reason::IxpFabric))
}

pub fn fan_out(_scene: &Scene) -> Ruling {
    None
}

/// A border router has one address from the other side of the link, and the rest from its owner.
pub fn alias_origin(scene: &Scene) -> Ruling {
    let _: Tally = scene.next_asns();
    None
}

/// Registries tie blocks and AS numbers to their holder, which the paper's files did not.
pub fn delegation(scene: &Scene) -> Ruling {
    if !scene.own.iter().all(|class| *class == Class::Unrouted) {
        return None;
    }
    let holder = only(scene.case.router.interfaces.iter().map(|interface| scene.pick(interface.origin.asns)))??;
    (scene.is_neighbour(holder) || scene.destinations().contains(&holder)).then_some((holder, Reason::Delegation))
}

/// Regional networks number links from a member's or a sibling's space. A stranger would not be carrying the hosting
/// network's traffic to that network's own neighbour.
pub fn borrowed_address(scene: &Scene) -> Ruling {
    let (stranger, next) = (only(scene.own_asns().asns())?, only(scene.next_asns().asns())?);
    let fits = !scene.is_neighbour(stranger) && scene.is_neighbour(next) && !scene.destinations().contains(&stranger);
    (fits && scene.next_is_adjacent).then_some((next, Reason::BorrowedAddress))
}
