//! What the paper's bdrmap and the model share in mapping the borders of the network that hosts a VP.

pub mod near_aliases;
mod silent;
mod stretch;

use bdrflow_schemas::Asn;

pub use self::silent::DeadEnds;
pub use self::stretch::Stretch;
use super::dead_end::Stuck;
use super::links::{Border, Ends, LinkEvidence, Sighting};
use crate::model::{Ahead, Interface, Node, Space, Verdict};
use crate::tables::DerivedRow;

/// Unannounced addresses on the way to an announced one of the hosting network are that network's, block and all.
pub fn used_block(interface: &Interface) -> Option<DerivedRow> {
    claimed_block(interface).filter(|_| interface.ahead.contains(&Ahead::Hosting))
}

/// For an interface of the hosting network; none if it is announced.
pub fn claimed_block(interface: &Interface) -> Option<DerivedRow> {
    let host = interface.node.network.asn().filter(|_| interface.origin.space == Space::Unannounced)?;
    Some(DerivedRow::Uses(host, interface.origin.block_of(interface.addr())))
}

/// `judge` is given the hosting AS and the far owner of each crossing out, and says which AS it shows a border with.
pub fn link_evidence(
    node: Node,
    sighting: &Sighting,
    far: &Verdict,
    near: Option<&Verdict>,
    judge: impl FnOnce(Asn, Asn, Border) -> Option<(Asn, Border)>,
) -> Option<(Ends, LinkEvidence)> {
    let host = node.network.asn()?;
    let ends = |vp, far| Ends { vp, network: node.network, near: host, far };
    match *sighting {
        Sighting::Stuck(vp, toward, end) if far.owner == Some(host) => {
            Some((ends(vp, toward), LinkEvidence::Stuck(Stuck { addr: node.addr, router: far.router, end })))
        }
        Sighting::Stuck(vp, toward, _) => Some((ends(vp, toward), LinkEvidence::Left)),
        Sighting::Crossed(ref crossing) => {
            let owner = far.owner.filter(|owner| *owner != host && near.is_none_or(|near| near.owner == Some(host)))?;
            let (owner, border) = judge(host, owner, Border::new(node.addr, crossing, far, near))?;
            Some((ends(crossing.vp, owner), LinkEvidence::Border(border)))
        }
    }
}
