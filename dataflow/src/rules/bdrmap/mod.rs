//! bdrmap (Luckie et al., IMC 2016, §5.4): the borders of the network that hosts a VP.

mod ambiguous;
mod corrections;
mod firewall;
mod hosting;
mod near_aliases;
mod onenet;
mod reading;
mod relationships;
mod scene;
mod silent;
mod unrouted;

use bdrflow_schemas::Asn;

use self::scene::{Class, Scene};
use super::links::{self, Border, Clue, Ends, FoundLink, Sighting, Stuck};
use super::tally::Tally;
use super::{Case, Hops, Reading, Rules, sorted_set};
use crate::model::{Addr, DESTINATION_SAMPLE, Interface, LocatedPath, Marks, Node, Reason, Router, Span, Verdict};
use crate::tables::{AsView, DerivedRow};

pub struct Bdrmap {
    pub paper: bool,
}

type Ruling = Option<(Asn, Reason)>;
type Rule = fn(&Scene) -> Ruling;

/// The first rule that has an answer decides.
const PAPER: &[Rule] = &[
    hosting::multihomed,
    hosting::first,
    firewall::firewall,
    unrouted::unrouted,
    onenet::own_and_next,
    onenet::next_two,
    relationships::third_party_ahead,
    relationships::third_party,
    relationships::single_next_as,
    ambiguous::count,
    ambiguous::origin,
];

const CORRECTED: &[Rule] = &[
    corrections::ixp_member,
    hosting::multihomed,
    corrections::assigned_space,
    hosting::first,
    corrections::enclosed,
    corrections::gateway,
    corrections::ixp_fabric,
    corrections::own_aliases,
    corrections::uplink,
    firewall::firewall,
    corrections::delegation,
    onenet::own_and_next,
    onenet::next_two,
    relationships::third_party_ahead,
    relationships::third_party,
    corrections::customer_cone,
    unrouted::unrouted,
    corrections::borrowed_address,
    relationships::single_next_as,
    ambiguous::count,
    ambiguous::origin,
];

impl Rules for Bdrmap {
    fn per_network(&self) -> bool {
        true
    }

    fn read(&self, path: &LocatedPath, hops: Hops, emit: &mut dyn FnMut(Reading)) {
        reading::read(path, hops, self.paper, emit);
    }

    fn derive(&self, router: &Router) -> Vec<DerivedRow> {
        hosting::unannounced_blocks(router, self.paper)
    }

    fn listens_to(&self, router: &Router) -> Vec<Addr> {
        sorted_set(scene::nearest_steps(router).chain(scene::steps_back(router)).map(|step| step.addr))
    }

    /// Enough for a verdict to be corrected by its neighbours twice, and for step 7 to follow.
    fn stage_rounds(&self) -> &'static [u64] {
        &[6]
    }

    fn decide(&self, case: &Case) -> Vec<Verdict> {
        let scene = Scene::new(case, self.paper);
        let ruling = if self.paper { PAPER } else { CORRECTED }.iter().find_map(|rule| rule(&scene));
        let is_hosts = ruling.is_some_and(|(owner, _)| owner == scene.host);
        let lone = case.router.group.is_none();
        let router = if is_hosts && lone { near_aliases::merged_name(&scene) } else { case.router.node.addr };
        let marks = Marks::default()
            .with(Marks::LONE, lone)
            .with(Marks::BROAD, case.router.toward().len() >= DESTINATION_SAMPLE)
            .with(Marks::EDGE, is_hosts && scene.neighbours_attached() > 1)
            .with(Marks::INNER, is_hosts && scene.heard_next().any(|(_, next)| next.owner == Some(scene.host)));
        let verdict = |interface: &std::sync::Arc<Interface>| {
            let conflict =
                (!self.paper && !is_hosts && !lone).then(|| corrections::alias_conflict(&scene, interface)).flatten();
            let is_borrowed = matches!(scene.class(interface.addr(), interface.origin), Class::Hosting | Class::Ixp);
            Verdict {
                side: side(&scene, interface),
                marks: marks.with(Marks::BORROWED, is_borrowed).with(Marks::UNCERTAIN, conflict.is_some()),
                merges_into: if is_hosts { None } else { near_aliases::merges_into(&scene, interface) },
                ..Verdict::new(router, conflict.or(ruling))
            }
        };
        case.router.interfaces.iter().map(verdict).collect()
    }

    fn may_be_border(&self, _: &Verdict) -> bool {
        true
    }

    fn clue(&self, node: Node, sighting: &Sighting, far: &Verdict, near: Option<&Verdict>) -> Option<(Ends, Clue)> {
        let host = node.network.asn()?;
        let ends = |vp, far| Ends { vp, network: node.network, near: host, far };
        match *sighting {
            Sighting::Stuck(vp, toward, end) if far.owner == Some(host) => {
                Some((ends(vp, toward), Clue::Stuck(Stuck { addr: node.addr, router: far.router, end })))
            }
            Sighting::Stuck(vp, toward, _) => Some((ends(vp, toward), Clue::Left)),
            Sighting::Crossed(crossing) => {
                let owner =
                    far.owner.filter(|owner| *owner != host && near.is_none_or(|near| near.owner == Some(host)))?;
                let border = Border::new(node.addr, &crossing, far, near);
                let (owner, border) = match crossing.span {
                    span if span.is_adjacent() => (owner, border),
                    _ if self.paper => return None,
                    Span { silent: 0, .. } => (owner, border),
                    _ => silent::across_gap(host, owner, border, far, near)?,
                };
                Some((ends(crossing.vp, owner), Clue::Border(border)))
            }
        }
    }

    fn links(&self, ends: Ends, clues: &[Clue], ases: &AsView) -> Vec<FoundLink> {
        let relationship = ases.relation_to(ends.network, ends.far);
        let (unseen, seen): (Vec<Border>, Vec<Border>) =
            links::borders(clues).into_iter().partition(|border| border.far_addr.is_none());
        if seen.is_empty() {
            let link = silent::without_time_exceeded(ends, clues, relationship, self.paper);
            return link.or_else(|| silent::behind_gap(ends, &unseen, relationship)).into_iter().collect();
        }
        seen.chunk_by(|a, b| a.far_addr == b.far_addr).map(|borders| links::link(ends, borders, relationship)).collect()
    }
}

/// The owner of the routers seen directly before an interface: the hosting network, if it has any of them.
fn side(scene: &Scene, interface: &Interface) -> Option<Asn> {
    let before = scene.case.router.previous(interface).filter(|step| step.span.silent == 0);
    let owners: Tally = before.filter_map(|step| scene.case.heard.owner(step.addr)).collect();
    if owners.of(scene.host) > 0 { Some(scene.host) } else { owners.best_by(|_| ()) }
}
