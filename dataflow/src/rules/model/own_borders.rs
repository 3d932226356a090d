//! The model over the hosting network and a few hops more, which is `bdrmap`'s default.

use bdrflow_routes::Family;
use bdrflow_schemas::Asn;
use itertools::Itertools;

use super::weighing::{self, Weighing};
use super::{ROUNDS, Statements, alias_conflict, placing, unanswered};
use crate::model::{
    Addr, Ahead, Costs, Doubt, Hops, Interface, LocatedPath, Marks, Node, Reason, Router, Space, Span, Step, Verdict,
};
use crate::rules::hosting::{self, Stretch, near_aliases};
use crate::rules::links::{self, Border, Ends, FoundLink, LinkEvidence, Sighting};
use crate::rules::tally::Tally;
use crate::rules::{Case, Reading, Rules};
use crate::tables::{AsView, DerivedRow, Round};

pub struct OwnBorders(pub Costs);

impl Rules for OwnBorders {
    fn is_weighed(&self) -> bool {
        true
    }

    fn per_network(&self) -> bool {
        true
    }

    fn read(&self, path: &LocatedPath, hops: Hops, emit: &mut dyn FnMut(Reading)) {
        let Some(stretch) = Stretch::of(path, hops) else { return };
        for (index, hop) in stretch.routers().iter().enumerate() {
            let later = &stretch.hops[index + 1..];
            // One address of the hosting network may be a neighbour's inner router, answering from its link to that network.
            let is_inside = hop.origin.space == Space::Unannounced && stretch.is_surely_hosted(index) && {
                let announced = later.iter().filter(|hop| hop.origin.announced().is_some());
                announced.take(2).filter(|hop| path.network.announces(&hop.origin)).count() == 2
            };
            stretch.visit(index, is_inside.then_some(Ahead::Hosting), emit);
            let is_astray = path.path.astray && later.is_empty();
            if !is_astray && !path.toward.is_empty() {
                emit(Reading::Toward(Node { addr: hop.addr, network: path.network }));
            }
        }
        stretch.read_ends(emit);
    }

    fn derive(&self, router: &Router) -> Vec<DerivedRow> {
        // A border router may answer from a link that the neighbour numbered; the registry then names the neighbour.
        let may_be_hosts = |interface: &&Interface| {
            let holders = interface.origin.holders();
            holders.is_empty() || holders.iter().any(|asn| router.node.network.contains(*asn))
        };
        let interfaces = router.interfaces.iter().map(|interface| &**interface);
        // Two next hops in its space show as much as two in a row.
        let is_hosts = |step: &&Step| step.span.is_adjacent() && router.node.network.announces_alone(&step.origin);
        let leads_home = !router.next().map(|(_, step)| step).filter(is_hosts).map(|step| step.addr).all_equal();
        let block = if leads_home { hosting::claimed_block } else { hosting::used_block };
        let used = interfaces.filter(may_be_hosts).filter_map(block);
        used.chain(placing::placed(router)).chain(placing::inner(router)).collect()
    }

    fn listens_to(&self, router: &Router) -> Vec<Addr> {
        weighing::listens_to(router)
    }

    fn stage_rounds(&self) -> &'static [Round] {
        ROUNDS
    }

    fn decide(&self, case: &Case) -> Vec<Verdict> {
        let weighing = Weighing::new(case, &self.0);
        let (ties, router) = (weighing.scene.ties, case.router);
        let host = router.node.network.asn().unwrap_or_default();
        let weighed = weighing.verdicts();
        let (is_hosts, is_lone) = (weighed[0].owner == Some(host), router.group.is_none());
        let name = if is_hosts && is_lone { near_aliases::merged_name(case) } else { router.node.addr };
        let is_inner = is_hosts && weighing.scene.onward.iter().any(|next| next.owner == Some(host));
        let finish = |(interface, weighed): (&Interface, Verdict)| {
            let verdict = alias_conflict::set_apart(&weighing, interface).map_or(weighed, |alone| {
                let verdict = Weighing::new(&Case { router: &alone, ..*case }, &self.0).verdicts()[0];
                Verdict {
                    reason: Reason::AliasConflict,
                    doubts: verdict.doubts.and(Doubt::Contradicted, true),
                    ..verdict
                }
            });
            let holders = ties.numbering(interface.addr(), &interface.origin).holders();
            let has_session = verdict.owner.is_some_and(|owner| weighing.scene.has_session(interface.addr(), owner));
            let is_borrowed = has_session || interface.origin.space == Space::Ixp || ties.is_among(host, holders);
            let is_owners = verdict.owner.is_some_and(|owner| ties.is_among(owner, holders));
            // Where routers of several networks come before the address, the hosting network's may be a stray.
            let faces_other =
                !has_session && verdict.owner != Some(host) && verdict.side.is_some_and(|side| side != host);
            let marks = (verdict.marks)
                .with(Marks::LONE, is_lone)
                .with(Marks::INNER, is_inner)
                .with(Marks::BORROWED, is_borrowed)
                .with(Marks::THIRD_PARTY, interface.origin.space == Space::Announced && !is_borrowed && !is_owners)
                .with(Marks::FACES_OTHER, faces_other)
                .with(Marks::PAST_BORDER, faces_other && is_owners && verdict.side == verdict.owner);
            Verdict {
                router: name,
                side: side(case, interface, host),
                marks,
                doubts: verdict.doubts.and(Doubt::SeveralSides, faces_other && interface.origin.ixp.is_none()),
                // A router with links to two near routers is common, so only those before one far address merge.
                merges_into: if is_hosts { None } else { near_aliases::merges_into(case, [interface]) },
                ..verdict
            }
        };
        router.interfaces.iter().map(|interface| &**interface).zip(weighed).map(finish).collect()
    }

    fn statements(&self, case: &Case, addr: Addr) -> Statements {
        alias_conflict::statements(case, &self.0, addr, alias_conflict::set_apart)
    }

    fn link_evidence(
        &self,
        node: Node,
        sighting: &Sighting,
        far: &Verdict,
        near: Option<&Verdict>,
    ) -> Option<(Ends, LinkEvidence)> {
        hosting::link_evidence(node, sighting, far, near, |host, owner, border| match border.span {
            span if span.is_adjacent() && far.marks.contains(Marks::PAST_BORDER) => {
                Some((owner, unanswered::unseen(border, true)))
            }
            Span { mixed: true, .. } if far.marks.contains(Marks::FACES_OTHER) => None,
            Span { silent: 0, .. } => Some((owner, border)),
            _ => unanswered::across_gap(host, owner, border, far, near),
        })
    }

    fn links(&self, ends: Ends, evidence: &[&LinkEvidence], ases: &AsView) -> Vec<FoundLink> {
        let relationship = ases.relation_to(ends.network, ends.far);
        let (unseen, mut seen): (Vec<&Border>, Vec<&Border>) =
            links::borders(evidence).into_iter().partition(|border| border.far_addr.is_none());
        // Its own account puts another network before it, and the operator's sessions agree.
        seen.retain(|border| {
            let is_off_lan = border.ixp.is_none();
            let lacks_session = || ases.lacks_session(ends.network, ends.far, Family::of(border.far_router.ip()));
            !(border.marks.contains(Marks::FACES_OTHER) && is_off_lan && lacks_session())
        });
        if seen.is_empty() {
            let link = unanswered::from_dead_ends(ends, evidence, relationship);
            return link.or_else(|| unanswered::behind_gap(ends, &unseen, relationship, ases)).into_iter().collect();
        }
        seen.chunk_by(|a, b| a.far_addr == b.far_addr).map(|borders| links::link(ends, borders, relationship)).collect()
    }
}

/// The owner of the routers seen directly before an interface: the hosting network, if it has any of them.
fn side(case: &Case, interface: &Interface, host: Asn) -> Option<Asn> {
    let before = case.router.previous(interface).filter(|step| step.span.silent == 0);
    let owners: Tally = before.filter_map(|step| case.heard.owner(step.addr)).collect();
    if owners.of(host) > 0 { Some(host) } else { owners.best_by(|_| ()) }
}
