//! Rules of our own, for evidence that the paper leaves unused and cases that it gets wrong.

use bdrflow_schemas::{Asn, Relationship};

use super::Ruling;
use super::scene::{Class, Next, Scene};
use crate::model::{Interface, Marks, Reason};
use crate::rules::tally::Tally;
use crate::rules::{only, sorted_set};

/// An exchange knows which member has each address on its LAN.
pub fn ixp_member(scene: &Scene) -> Ruling {
    let member = only(scene.case.router.interfaces.iter().filter_map(|interface| interface.origin.ixp_member()))?;
    Some((if scene.network.contains(member) { scene.host } else { member }, Reason::IxpMember))
}

/// The paper's figure 12. Customers attach to edge routers, and edge routers to the core. So a router that hangs off
/// an edge router, and leads to one customer only, is that customer's, though it is numbered from the provider.
pub fn assigned_space(scene: &Scene) -> Ruling {
    if scene.own != [Class::Hosting] || !scene.hosting_follows() {
        return None;
    }
    let customer = scene.next_owner().filter(|asn| *asn != scene.host && scene.is_customer(*asn))?;
    let behind_edge =
        only(scene.heard_before().map(|near| near.marks.has(Marks::EDGE) || near.owner == Some(customer)))?;
    behind_edge.then_some((customer, Reason::AssignedSpace))
}

/// A far router has a near one before it.
pub fn gateway(scene: &Scene) -> Ruling {
    let router = scene.case.router;
    let is_first = router.interfaces.iter().all(|interface| router.previous(interface).next().is_none());
    (is_first && scene.has_hosting_address()).then_some((scene.host, Reason::Gateway))
}

/// A router of the hosting network may answer from its address on a link that a neighbour numbered.
pub fn enclosed(scene: &Scene) -> Ruling {
    let mut next = scene.heard_next().filter(|_| scene.next_is_adjacent);
    let leads_inside = next.any(|(next, verdict)| next.class == Class::Hosting && verdict.reason == Reason::First);
    leads_inside.then_some((scene.host, Reason::Enclosed))
}

/// A neighbour's first router would hand traffic across an exchange only to its own peers, which it does not do for a
/// peer or a provider.
pub fn ixp_fabric(scene: &Scene) -> Ruling {
    let to_lan = scene.next_is_adjacent && scene.next.iter().any(|next| next.class == Class::Ixp);
    (scene.has_hosting_address() && to_lan).then_some((scene.host, Reason::IxpFabric))
}

/// The paper takes the last router in the hosting network's space to be the neighbour's. That holds for customers,
/// whose links the network numbers. A provider numbers the link itself, so the router before its space is our own.
pub fn uplink(scene: &Scene) -> Ruling {
    if !scene.own.iter().all(|class| *class == Class::Hosting) {
        return None;
    }
    let (ases, destinations) = (scene.case.ases, scene.destinations());
    // A next hop that the last round found to be a third party's address counts for its owner.
    let owner = |next: &Next| scene.case.heard.owner(next.addr).or(scene.outside(next.class));
    let owners: Tally = scene.next.iter().filter_map(owner).collect();
    let carries_most =
        |asn| 2 * destinations.iter().filter(|member| ases.cone_holds(asn, **member)).count() >= destinations.len();
    let is_provider = |asn| scene.relation(asn) == Some(Relationship::Provider);
    // Whatever BGP says, a network that is handed traffic for strangers is acting as a provider.
    let is_downstream = |asn| !is_provider(asn) && carries_most(asn);
    let upstream = owners.keeping(|asn| !scene.is_customer(asn) && !is_downstream(asn)).best_by(is_provider)?;
    let next_asns = scene.next_asns();
    let leads_down = scene.is_broadly_probed()
        && (scene.cone_root().is_some() || owners.asns().chain(next_asns.asns()).any(is_downstream));
    (!leads_down && !looks_like_inside_of(scene, upstream, &owners)).then_some((scene.host, Reason::Uplink))
}

/// A border router has a next hop for each link, and the link's other address. More than that of one AS's addresses,
/// or links to networks that only that AS knows, put the router inside it.
fn looks_like_inside_of(scene: &Scene, asn: Asn, next_owners: &Tally) -> bool {
    const MOST_PARALLEL_LINKS: usize = 2;
    let classes = || scene.case.router.addresses().map(|(addr, origin)| (addr, scene.class(addr, origin)));
    let theirs = classes().filter(|(_, class)| scene.outside(*class) == Some(asn));
    let unexplained =
        theirs.filter(|(addr, _)| !addr.mates().any(|mate| scene.next.iter().any(|next| next.addr == mate))).count();
    let ours = classes().filter(|(_, class)| *class == Class::Hosting).count();
    let behind = next_owners
        .keeping(|other| other == asn || !scene.is_neighbour(other) && scene.case.ases.is_provider_of(asn, other));
    unexplained >= ours || ours == 1 && (behind.total() > MOST_PARALLEL_LINKS || behind.len() > 1)
}

/// Registries tie blocks and AS numbers to their holder, which the paper's files did not.
pub fn delegation(scene: &Scene) -> Ruling {
    if !scene.own.iter().all(|class| *class == Class::Unrouted) {
        return None;
    }
    let holder = only(scene.case.router.interfaces.iter().map(|interface| scene.pick(interface.origin.asns)))??;
    (scene.is_neighbour(holder) || scene.destinations().contains(&holder)).then_some((holder, Reason::Delegation))
}

/// Steps 5.1 and 5.2 for a neighbour with customers: the router leads to one AS and its cone, and every address on it
/// or after it is from that cone or from a provider of that AS.
pub fn customer_cone(scene: &Scene) -> Ruling {
    let (ases, root) = (scene.case.ases, scene.cone_root()?);
    let seen = sorted_set(scene.own_asns().asns().chain(scene.next_asns().asns()));
    let outsiders = || seen.iter().copied().filter(|asn| !ases.cone_holds(root, *asn));
    // With no outsider, the paper's rules read the router well enough, unless its space is unannounced.
    let has_work = outsiders().next().is_some() || seen.is_empty() && !scene.next.is_empty();
    let fits = outsiders().all(|asn| ases.is_provider_of(asn, root) && scene.can_be_third_party(asn, root));
    (has_work && fits).then_some((root, Reason::CustomerCone))
}

/// Regional networks number links from a member's or a sibling's space. A stranger would not be carrying the hosting
/// network's traffic to that network's own neighbour.
pub fn borrowed_address(scene: &Scene) -> Ruling {
    let (stranger, next) = (only(scene.own_asns().asns())?, only(scene.next_asns().asns())?);
    let fits = !scene.is_neighbour(stranger) && scene.is_neighbour(next) && !scene.destinations().contains(&stranger);
    (fits && scene.next_is_adjacent).then_some((next, Reason::BorrowedAddress))
}

/// Alias tests err. Where two addresses of one router each lead on into their own, different, network, and never into
/// the other's, each is read by itself.
pub fn alias_conflict(scene: &Scene, interface: &Interface) -> Ruling {
    let leads_into = |interface: &Interface, asn: Asn| {
        interface.next.iter().any(|step| step.origin.announced().is_some_and(|asns| asns.contains(&asn)))
    };
    let confirmed = |interface: &Interface| {
        scene.outside(scene.class(interface.addr(), interface.origin)).filter(|asn| leads_into(interface, *asn))
    };
    let asn = confirmed(interface)?;
    let conflicts = |other: &Interface| {
        confirmed(other).is_some_and(|theirs| {
            !scene.case.ases.same_org(asn, theirs) && !leads_into(other, asn) && !leads_into(interface, theirs)
        })
    };
    scene.case.router.interfaces.iter().any(|other| conflicts(other)).then_some((asn, Reason::AliasConflict))
}
