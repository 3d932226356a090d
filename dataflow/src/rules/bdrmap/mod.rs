//! bdrmap (Luckie et al., IMC 2016, §5.4): the borders of the network that hosts a VP.
//!
//! The paper's steps 1 to 6 decide each router under `--paper`. By default the evidence is weighed, and a step only lends
//! its name where it comes to the same owner.

mod alias_conflict;
mod ambiguous;
mod firewall;
mod hosting;
mod near_aliases;
mod onenet;
mod reading;
mod relationships;
mod scene;
mod silent;
mod unrouted;

use std::sync::Arc;

use bdrflow_schemas::Asn;

use self::scene::{Class, Scene};
use super::dead_end::Stuck;
use super::links::{self, Border, Ends, FoundLink, LinkEvidence, Sighting};
use super::tally::Tally;
use super::{Case, Hops, Reading, Rules, sorted_set, weighing};
use crate::model::{Addr, Interface, LocatedPath, Marks, Node, Reason, Router, Span, Verdict};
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

impl Rules for Bdrmap {
    fn per_network(&self) -> bool {
        true
    }

    fn read(&self, path: &LocatedPath, hops: Hops, emit: &mut dyn FnMut(Reading)) {
        reading::read(path, hops, self.paper, emit);
    }

    fn derive(&self, router: &Router) -> Vec<DerivedRow> {
        let mut rows = hosting::unannounced_blocks(router, self.paper);
        if !self.paper {
            rows.extend(weighing::placed(router));
        }
        rows
    }

    fn listens_to(&self, router: &Router) -> Vec<Addr> {
        let steps = scene::nearest_steps(router).chain(scene::steps_back(router)).map(|step| step.addr);
        if self.paper { sorted_set(steps) } else { sorted_set(steps.chain(weighing::listens_to(router))) }
    }

    /// Six are enough for a verdict to be corrected by its neighbours twice, and for step 7 to follow. But where no
    /// address is announced, what is known at either end of a path spreads by one router a round, and a backbone can be a
    /// dozen routers deep. A round in which no verdict changes costs nothing.
    fn stage_rounds(&self) -> &'static [u64] {
        if self.paper { &[6] } else { &[16] }
    }

    fn decide(&self, case: &Case) -> Vec<Verdict> {
        let scene = Scene::new(case);
        let published = PAPER.iter().find_map(|rule| rule(&scene));
        let weighed = (!self.paper).then(|| weighing::decide(case));
        let owner = weighed.as_ref().map_or(published.map(|(owner, _)| owner), |weighed| weighed[0].owner);
        let (is_hosts, lone) = (owner == Some(scene.host), case.router.group.is_none());
        let router = if is_hosts && lone { near_aliases::merged_name(&scene) } else { case.router.node.addr };
        let is_inner = is_hosts && scene.heard_next().any(|(_, next)| next.owner == owner);
        let verdict = |(index, interface): (usize, &Arc<Interface>)| {
            let verdict = match &weighed {
                None => Verdict::new(router, published),
                Some(weighed) => named(&scene, interface, weighed[index], published),
            };
            let class = scene.class(interface.addr(), &interface.origin);
            let is_owners = |asn: &Asn| verdict.owner.is_some_and(|owner| case.ases.same_org(owner, *asn));
            let marks = (verdict.marks)
                .with(Marks::LONE, lone)
                .with(Marks::INNER, is_inner)
                .with(Marks::BORROWED, matches!(class, Class::Hosting | Class::Ixp))
                .with(Marks::THIRD_PARTY, matches!(class, Class::Outside(asns) if !asns.iter().any(is_owners)));
            Verdict {
                router,
                side: side(&scene, interface),
                marks,
                merges_into: if is_hosts { None } else { near_aliases::merges_into(&scene, interface, self.paper) },
                ..verdict
            }
        };
        case.router.interfaces.iter().enumerate().map(verdict).collect()
    }

    fn link_evidence(
        &self,
        node: Node,
        sighting: &Sighting,
        far: &Verdict,
        near: Option<&Verdict>,
    ) -> Option<(Ends, LinkEvidence)> {
        let host = node.network.asn()?;
        let ends = |vp, far| Ends { vp, network: node.network, near: host, far };
        match *sighting {
            Sighting::Stuck(vp, toward, end) if far.owner == Some(host) => {
                Some((ends(vp, toward), LinkEvidence::Stuck(Stuck { addr: node.addr, router: far.router, end })))
            }
            Sighting::Stuck(vp, toward, _) => Some((ends(vp, toward), LinkEvidence::Left)),
            Sighting::Crossed(ref crossing) => {
                let owner =
                    far.owner.filter(|owner| *owner != host && near.is_none_or(|near| near.owner == Some(host)))?;
                let border = Border::new(node.addr, crossing, far, near);
                let (owner, border) = match crossing.span {
                    span if span.is_adjacent() && far.marks.has(Marks::PAST_BORDER) => {
                        (owner, silent::unseen(border, true))
                    }
                    span if span.is_adjacent() => (owner, border),
                    _ if self.paper => return None,
                    Span { silent: 0, .. } => (owner, border),
                    _ => silent::across_gap(host, owner, border, far, near)?,
                };
                Some((ends(crossing.vp, owner), LinkEvidence::Border(border)))
            }
        }
    }

    fn links(&self, ends: Ends, evidence: &[&LinkEvidence], ases: &AsView) -> Vec<FoundLink> {
        let relationship = ases.relation_to(ends.network, ends.far);
        let (unseen, seen): (Vec<&Border>, Vec<&Border>) =
            links::borders(evidence).into_iter().partition(|border| border.far_addr.is_none());
        if seen.is_empty() {
            let link = silent::without_time_exceeded(ends, evidence, relationship, self.paper);
            return link.or_else(|| silent::behind_gap(ends, &unseen, relationship)).into_iter().collect();
        }
        seen.chunk_by(|a, b| a.far_addr == b.far_addr).map(|borders| links::link(ends, borders, relationship)).collect()
    }
}

/// A weighed verdict, under the name of the paper's step where that agrees and no table names the owner outright.
fn named(scene: &Scene, interface: &Interface, weighed: Verdict, published: Ruling) -> Verdict {
    let conflict = (weighed.owner != Some(scene.host) || !scene.has_hosting_address())
        .then(|| alias_conflict::read_alone(scene, interface))
        .flatten();
    if let Some(owner) = conflict {
        let marks = weighed.marks.with(Marks::UNCERTAIN, true);
        return Verdict { owner: Some(owner), reason: Reason::AliasConflict, marks, ..weighed };
    }
    let is_stated = matches!(weighed.reason, Reason::IxpMember | Reason::Hint | Reason::Delegation);
    let reason = match published {
        _ if is_stated => weighed.reason,
        Some((owner, step)) if weighed.owner == Some(owner) => step,
        Some((_, Reason::First)) if weighed.reason == Reason::NextHops => Reason::AssignedSpace,
        _ => weighed.reason,
    };
    // Where routers of several networks come before the address, the hosting network's may be a stray.
    let faces_other = weighed.owner != Some(scene.host) && weighed.side.is_some_and(|side| side != scene.host);
    let is_lan = interface.origin.ixp.is_some();
    let is_owners = weighed.owner.is_some_and(|owner| interface.origin.holders().contains(&owner));
    let is_inner_link = faces_other && is_owners && weighed.side == weighed.owner;
    let marks = (weighed.marks)
        .with(Marks::UNCERTAIN, weighed.marks.has(Marks::UNCERTAIN) || faces_other && !is_lan)
        .with(Marks::PAST_BORDER, is_inner_link);
    Verdict { reason, marks, ..weighed }
}

/// The owner of the routers seen directly before an interface: the hosting network, if it has any of them.
fn side(scene: &Scene, interface: &Interface) -> Option<Asn> {
    let before = scene.case.router.previous(interface).filter(|step| step.span.silent == 0);
    let owners: Tally = before.filter_map(|step| scene.case.heard.owner(step.addr)).collect();
    if owners.of(scene.host) > 0 { Some(scene.host) } else { owners.best_by(|_| ()) }
}
