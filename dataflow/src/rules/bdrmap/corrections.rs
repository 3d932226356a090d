//! Rules of our own, for evidence that the paper leaves unused and cases that it gets wrong.

use bdrflow_schemas::{Asn, Relationship};

use super::Ruling;
use super::scene::{Class, Scene};
use crate::model::{Addr, Interface, Marks, Origin, Reason};
use crate::rules::tally::Tally;
use crate::rules::{MOST_PARALLEL_LINKS, only, sorted_set};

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

/// A router of the hosting network may answer from its address on a link that a neighbour numbered. It is then
/// followed by the network's inner routers, and the router before it is the network's too.
pub fn enclosed(scene: &Scene) -> Ruling {
    let mut next = scene.heard_next().filter(|_| scene.next_is_adjacent);
    let leads_inside = next.any(|(next, verdict)| match next.class {
        Class::Hosting => matches!(verdict.reason, Reason::First | Reason::OwnAliases),
        _ => verdict.reason == Reason::Enclosed && scene.has_hosting_address(),
    });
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
    let carries_most =
        |asn| 2 * destinations.iter().filter(|member| ases.cone_holds(asn, **member)).count() >= destinations.len();
    let is_provider = |asn| scene.relation(asn) == Some(Relationship::Provider);
    let next_spaces: Tally = scene.next.iter().filter_map(|next| holder(scene, next.addr, next.origin)).collect();
    let next_owners: Tally = scene.heard_next().filter_map(|(_, next)| next.owner).collect();
    let leads_up = next_owners.asns().any(|asn| is_provider(asn) && next_spaces.of(asn) > 0);
    let leads_down =
        !leads_up && next_spaces.asns().chain(next_owners.asns()).any(|asn| !is_provider(asn) && carries_most(asn));
    if leads_down || scene.is_broadly_probed() && scene.cone_root().is_some() {
        return None;
    }
    // Whatever BGP says, a network that is handed traffic for strangers is acting as a provider.
    let upstream = next_spaces.keeping(|asn| !scene.is_customer(asn)).best_by(is_provider)?;

    // A border router has a next hop for each of its links. More of them, or links to networks that only the upstream
    // knows, put the router inside the upstream.
    let (ours, theirs) = addresses_beyond_links(scene);
    let strangers =
        next_owners.asns().filter(|asn| !scene.is_neighbour(*asn) && ases.is_provider_of(upstream, *asn)).count();
    let is_inside = theirs >= ours || next_spaces.of(upstream) > MOST_PARALLEL_LINKS || strangers >= ours;
    (!is_inside).then_some((scene.host, Reason::Uplink))
}

/// A neighbour's router has one of the hosting network's addresses for each link to it, seldom more than two.
pub fn own_aliases(scene: &Scene) -> Ruling {
    let (ours, theirs) = addresses_beyond_links(scene);
    (scene.has_hosting_address() && ours > MOST_PARALLEL_LINKS && theirs == 0)
        .then_some((scene.host, Reason::OwnAliases))
}

/// The outside AS that announces an address, or holds its delegation.
fn holder(scene: &Scene, addr: Addr, origin: Origin) -> Option<Asn> {
    matches!(scene.class(addr, origin), Class::Outside(_) | Class::Unrouted).then(|| scene.pick(origin.asns))?
}

/// How many addresses the router has in the hosting network's space, and in others'. The /30 or /31 mate of a next hop
/// is not counted: the router has it whichever side numbered that link.
fn addresses_beyond_links(scene: &Scene) -> (usize, usize) {
    let is_link =
        |addr: Addr| addr.mates().any(|mate| scene.next.binary_search_by_key(&mate, |next| next.addr).is_ok());
    let addresses = || scene.case.router.addresses();
    let ours = addresses().filter(|(addr, origin)| scene.class(*addr, *origin) == Class::Hosting).count();
    (ours, addresses().filter(|(addr, origin)| holder(scene, *addr, *origin).is_some() && !is_link(*addr)).count())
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
        // Its own mate next shows an outbound address on that AS's link, and no more.
        let mut onward = interface.next.iter().filter(|step| !interface.addr().mates().any(|mate| mate == step.addr));
        onward.any(|step| step.origin.announced().is_some_and(|asns| asns.contains(&asn)))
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
