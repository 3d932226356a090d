//! Where each address stands among the others of its space, from which the derived table learns a network's habits.

use bdrflow_schemas::Asn;

use super::stated;
use crate::model::{BlockUse, Habit, Interface, Network, Router, Space, Step};
use crate::rules::only;
use crate::tables::{AsView, DerivedRow, Place, Placing};

pub fn placed(router: &Router) -> impl Iterator<Item = DerivedRow> {
    router.interfaces.iter().filter_map(|interface| {
        Some(DerivedRow::Placed(Placing {
            holder: holder(interface)?,
            addr: interface.addr(),
            place: place(interface),
        }))
    })
}

/// The addresses that are surely a hosting network's own, which show how whole its list of interfaces is.
pub fn inner(router: &Router) -> impl Iterator<Item = DerivedRow> {
    let network = router.node.network;
    router.interfaces.iter().filter_map(move |interface| {
        let is_inner = network.announces(&interface.origin) && place(interface) == Some(Place::Inside);
        let host = network.asn().filter(|_| is_inner)?;
        Some(DerivedRow::Inner(host, interface.addr(), stated::is_listed(&interface.origin, network)))
    })
}

pub fn habit(ases: &AsView, interface: &Interface) -> Habit {
    let Some(holder) = holder(interface) else { return Habit::default() };
    let habit = ases.habit(holder, interface.addr());
    let has_kin = |steps: &[Step]| steps.iter().any(|step| stays(interface, step) == Some(true));
    if holder == Placing::NOBODY
        && has_kin(&interface.previous)
        && (habit.block.is_backbone() || has_kin(&interface.next))
    {
        return Habit { block: BlockUse::Unbroken, ..habit };
    }
    habit
}

/// Whether a step surely leads to it from the hosting network's announced space.
pub fn follows_host(interface: &Interface, network: Network) -> bool {
    interface.previous.iter().any(|step| step.span.is_adjacent() && !step.span.mixed && network.announces(&step.origin))
}

/// None on an exchange's LAN.
fn holder(interface: &Interface) -> Option<Asn> {
    let holder = interface.origin.holders().first().copied().unwrap_or(Placing::NOBODY);
    (interface.origin.space != Space::Ixp).then_some(holder)
}

/// Whether a step, on or back, stays in the interface's space. None if it does not tell. Space that is nobody's in the
/// tables is taken to be one network's within a /16.
fn stays(interface: &Interface, step: &Step) -> Option<bool> {
    match (interface.origin.holders(), step.origin.holders()) {
        _ if !step.span.is_adjacent() || step.origin.space == Space::Ixp => None,
        ([], []) => Some(interface.addr().blocks()[2] == step.addr.blocks()[2]),
        (_, []) => None,
        (own, _) => Some(step.origin.asns.overlaps(own)),
    }
}

/// None where the traces do not tell. In particular, the first address in an AS may be on the link into it, or on the
/// next link, after a router that answered from the neighbour's space.
fn place(interface: &Interface) -> Option<Place> {
    let all_stay = |steps: &[Step]| {
        let telling = || steps.iter().filter_map(|step| Some((stays(interface, step)?, step.span.mixed)));
        // A step that may join two paths counts only if no other disagrees.
        let firm = telling().filter(|(_, is_mixed)| !is_mixed).map(|(stays, _)| stays).max();
        firm.or_else(|| only(telling().map(|(stays, _)| stays)))
    };
    let is_for_others = || interface.toward.iter().all(|origins| !origins.overlaps(&interface.origin.asns));
    match (all_stay(&interface.previous), all_stay(&interface.next)) {
        (Some(false), Some(true)) => None,
        (Some(false), _) | (_, Some(false)) => Some(Place::Edge),
        (_, Some(true)) => Some(Place::Inside),
        (Some(true), None) => (interface.next.is_empty() && is_for_others()).then_some(Place::Edge),
        (None, None) => None,
    }
}
