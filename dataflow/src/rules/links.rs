//! From what one VP crossed to its links.

use std::sync::Arc;

use bdrflow_schemas::{Asn, Relationship};

use super::dead_end::{DeadEnd, Stuck};
use super::sorted_set;
use crate::model::{Addr, Doubt, Doubts, Interned, Marks, Network, Node, Origin, Reason, Span, Verdict, Vp, record};
use crate::tables::AsView;

record! {
    /// What one VP saw at an interface.
    pub enum Sighting {
        Crossed(Crossing),
        /// A trace to this AS got no further.
        Stuck(Vp, Asn, DeadEnd),
    }

    pub struct Crossing {
        pub vp: Vp,
        /// The public hop before; none if only private hops lead back to the VP.
        pub near: Option<Addr>,
        /// The address that answered last before, private or not.
        pub after: Option<Addr>,
        pub span: Span,
        pub far_origin: Origin,
        /// On a path that traces no longer take.
        pub superseded: bool,
    }

    /// A VP and the two sides of a border.
    #[derive(Copy)]
    pub struct Ends {
        pub vp: Vp,
        pub network: Network,
        pub near: Asn,
        pub far: Asn,
    }

    pub enum LinkEvidence {
        Border(Border),
        Stuck(Stuck),
        /// A trace to the far AS got beyond the near network.
        Left,
    }

    pub struct Border {
        /// None where the far router itself was silent.
        pub far_addr: Option<Addr>,
        /// Borders that traces still cross sort first, then those with no silent hop, and they outweigh the others.
        pub superseded: bool,
        pub span: Span,
        pub far_router: Addr,
        pub near_addr: Option<Addr>,
        pub near_router: Option<Addr>,
        pub reason: Reason,
        pub marks: Marks,
        pub doubts: Doubts,
        pub ixp: Option<Interned<String>>,
    }

    /// A link in the dataflow's own types.
    pub struct FoundLink {
        pub ends: Ends,
        pub far_addr: Option<Addr>,
        pub far_router: Option<Addr>,
        pub near_addrs: Vec<Addr>,
        pub near_routers: Vec<Addr>,
        /// For a link across silent hops, the first addresses that answer past them.
        pub beyond: Vec<Addr>,
        /// Only paths that its VP's traces no longer take show it.
        pub superseded: bool,
        pub relationship: Relationship,
        pub ixp: Option<Interned<String>>,
        pub reason: Reason,
        pub doubts: Doubts,
    }
}

record! {
    /// What one VP says of the way from one of its network's routers into a neighbour.
    pub enum Hearing {
        Silence(Arc<FoundLink>),
        Answer(Vp),
    }
}

impl FoundLink {
    /// The addresses that a trace across it shows, by which all its destinations are asked together whether it stands.
    pub fn landmarks(&self) -> &[Addr] {
        match self.far_addr {
            None if !self.superseded => &self.beyond,
            _ => self.far_addr.as_slice(),
        }
    }

    /// Once for each landmark, or once with none.
    pub fn at_landmarks(self: Arc<Self>) -> Vec<(Option<Addr>, Arc<Self>)> {
        match self.landmarks() {
            [] => vec![(None, self)],
            some => some.iter().map(|addr| (Some(*addr), self.clone())).collect(),
        }
    }

    /// Each under its two ASes and its near router.
    pub fn hearings(self: Arc<Self>) -> Vec<((Asn, Asn, Addr), Hearing)> {
        let (hearing, routers) = match self.far_addr {
            Some(_) => (Hearing::Answer(self.ends.vp), &self.near_routers[..]),
            None => (Hearing::Silence(self.clone()), &self.near_routers[..self.near_routers.len().min(1)]),
        };
        routers.iter().map(|router| ((self.ends.near, self.ends.far, *router), hearing.clone())).collect()
    }
}

/// The links without a far address that two other VPs have heard an answer in place of. Those are lost replies, and to
/// publish one would only be to remove it at the next reply. The hearings are distinct, and in order.
pub fn lost_replies<'a>(mut hearings: impl Iterator<Item = &'a Hearing> + Clone) -> Vec<Arc<FoundLink>> {
    let silence = |hearing: &Hearing| if let Hearing::Silence(link) = hearing { Some(link.clone()) } else { None };
    let silences: Vec<_> = hearings.clone().map_while(silence).collect();
    if hearings.nth(silences.len() + 1).is_some() { silences } else { Vec::new() }
}

impl Sighting {
    pub fn near(&self) -> Option<Addr> {
        if let Sighting::Crossed(crossing) = self { crossing.near } else { None }
    }

    /// Files a crossing under its near end, with the far address in that one's place. A second turn undoes it.
    pub fn turned(mut self, mut node: Node) -> (Node, Sighting) {
        if let Sighting::Crossed(Crossing { near: Some(near), .. }) = &mut self {
            std::mem::swap(near, &mut node.addr);
        }
        (node, self)
    }
}

impl Border {
    pub fn new(far_addr: Addr, crossing: &Crossing, far: &Verdict, near: Option<&Verdict>) -> Border {
        let doubts = near.map_or(far.doubts, |near| far.doubts.after(near.doubts));
        Border {
            far_addr: Some(far_addr),
            superseded: crossing.superseded,
            span: crossing.span,
            far_router: far.router,
            near_addr: crossing.after,
            near_router: near.filter(|_| !crossing.span.private).map(|near| near.router),
            reason: far.reason,
            marks: far.marks,
            doubts: doubts.and(Doubt::Gap, !crossing.span.is_adjacent()).and(Doubt::Mixed, crossing.span.mixed),
            ixp: crossing.far_origin.ixp.clone(),
        }
    }
}

/// A crossing between routers of different owners. A point-to-point interface has one other side; a shared one faces
/// whichever router came before it. Silent hops may hide a whole network, unless the router before them, or the
/// address itself, is that side's. A step that may join two paths counts only if it agrees with the other side.
pub fn between_owners(node: Node, sighting: &Sighting, far: &Verdict, near: &Verdict) -> Option<(Ends, LinkEvidence)> {
    let Sighting::Crossed(crossing) = sighting else { return None };
    let near_asn = match (crossing.span.is_adjacent(), far.marks.contains(Marks::SHARED)) {
        (true, _) if crossing.span.mixed && crossing.far_origin.ixp.is_none() => {
            far.side.filter(|side| near.owner == Some(*side))?
        }
        (true, true) => near.owner?,
        (true, false) => far.side?,
        (false, _) => {
            far.side.filter(|side| near.owner == Some(*side) || crossing.far_origin.holders().contains(side))?
        }
    };
    let ends = Ends { vp: crossing.vp, network: node.network, near: near_asn, far: far.owner? };
    let border = Border::new(node.addr, crossing, far, Some(near));
    let marks = border.marks.with(Marks::SECOND_SIDE, far.side != Some(near_asn) && border.ixp.is_none());
    (ends.near != ends.far).then_some((ends, LinkEvidence::Border(Border { marks, ..border })))
}

pub fn borders<'a>(evidence: &[&'a LinkEvidence]) -> Vec<&'a Border> {
    evidence
        .iter()
        .filter_map(|piece| if let LinkEvidence::Border(border) = piece { Some(border) } else { None })
        .collect()
}

/// One link for each far address. Siblings have no border between them.
pub fn by_far_address(ends: Ends, evidence: &[&LinkEvidence], ases: &AsView) -> Vec<FoundLink> {
    if ases.same_org(ends.near, ends.far) {
        return Vec::new();
    }
    let relationship = ases.relation(ends.near, ends.far);
    borders(evidence)
        .chunk_by(|a, b| a.far_addr == b.far_addr)
        .map(|borders| link(ends, borders, relationship))
        .collect()
}

/// The link that some borders with one far address show, from those with the fewest silent hops. Steps that may join two
/// paths count only where there are no others.
pub fn link(ends: Ends, borders: &[&Border], relationship: Option<Relationship>) -> FoundLink {
    let (best, haze) = (borders[0], |border: &Border| (border.superseded, border.span.silent, border.span.mixed));
    let clearest = || borders.iter().filter(|border| haze(border) == haze(best));
    // One clear view settles it.
    let least_doubts = clearest().map(|border| border.doubts).max_by_key(|doubts| (doubts.confidence(), *doubts));
    FoundLink {
        ends,
        far_addr: best.far_addr,
        far_router: best.far_addr.map(|_| best.far_router),
        near_addrs: sorted_set(clearest().filter_map(|border| border.near_addr)),
        near_routers: sorted_set(clearest().filter_map(|border| border.near_router)),
        beyond: Vec::new(),
        superseded: best.superseded,
        relationship: relationship.unwrap_or(Relationship::Unknown),
        ixp: best.far_addr.and(best.ixp.clone()),
        reason: best.reason,
        doubts: least_doubts.unwrap_or(best.doubts),
    }
}
