//! Where each address stands among the others of its AS, from which the derived table tells what a block is used for.

use crate::model::{Interface, Node, Router, Step};
use crate::tables::{DerivedRow, Place};

pub fn placed(router: &Router) -> impl Iterator<Item = DerivedRow> {
    router.interfaces.iter().filter_map(|interface| {
        let block = Node { addr: interface.addr().block(), ..interface.node };
        Some(DerivedRow::Placed(*interface.origin.holders().first()?, block, place(interface)?))
    })
}

/// None where the traces do not tell. In particular, the first address in an AS may be on the link into it, or on the
/// next link, after a router that answered from the neighbour's space.
fn place(interface: &Interface) -> Option<Place> {
    let stays = |steps: &[Step]| {
        let is_telling = |step: &&Step| step.span.is_adjacent() && !step.origin.holders().is_empty();
        let mut telling = steps.iter().filter(is_telling).peekable();
        telling.peek()?;
        Some(telling.any(|step| step.origin.asns.overlaps(&interface.origin.asns)))
    };
    let is_for_others = || interface.toward.iter().all(|origins| !origins.overlaps(&interface.origin.asns));
    match (stays(&interface.previous), stays(&interface.next)) {
        (Some(false), Some(true)) => None,
        (Some(false), _) | (_, Some(false)) => Some(Place::Edge),
        (_, Some(true)) => Some(Place::Inside),
        (Some(true), None) => (interface.next.is_empty() && is_for_others()).then_some(Place::Edge),
        (None, None) => None,
    }
}
