//! Turns what each VP crossed, and who owns what, into links.

use std::sync::Arc;

use bdrflow_schemas::Asn;

use super::Flow;
use super::judge::judge;
use super::left::left_despite_stuck;
use super::lookups::decide;
use super::replicate::Changed;
use crate::model::{Lifetime, Node, Parcel, Verdict};
use crate::rules::Rules;
use crate::rules::links::{Ends, FoundLink, LinkEvidence, Sighting};
use crate::tables::Tables;

pub fn links<'s>(
    sightings: Flow<'s, Parcel<(Node, Sighting)>>,
    left: Flow<'s, Ends>,
    verdicts: Flow<'s, (Node, Verdict)>,
    changed: Flow<'s, Changed<Asn>>,
    rules: Arc<dyn Rules>,
    lifetime: Lifetime,
    tables: &Tables,
) -> Flow<'s, Arc<FoundLink>> {
    let far_rules = rules.clone();
    let judged = judge(sightings, verdicts.clone().filter(move |(_, verdict)| far_rules.may_be_border(verdict)));

    let near_node = |node: Node, sighting: &Sighting| sighting.near().map(|addr| Node { addr, ..node });
    let near_rules = rules.clone();
    let with_near = judged
        .clone()
        .flat_map(move |(node, sighting, verdict)| Some((near_node(node, &sighting)?, (node, sighting, verdict))))
        .join_core(verdicts.arrange_by_key_named("Verdicts"), move |_, (node, sighting, verdict), near| {
            near_rules.link_evidence(*node, sighting, verdict, Some(near))
        });
    let lone_rules = rules.clone();
    let without_near = judged
        .filter(move |(node, sighting, _)| near_node(*node, sighting).is_none())
        .flat_map(move |(node, sighting, verdict)| lone_rules.link_evidence(node, &sighting, &verdict, None));
    let evidence = with_near.concat(without_near);

    let stuck = evidence.clone().flat_map(|(ends, piece)| matches!(piece, LinkEvidence::Stuck(_)).then_some(ends));
    let left = left_despite_stuck(left, stuck).map(|ends| (ends, LinkEvidence::Left));

    decide(evidence.concat(left), "Links", changed, lifetime, tables, move |ends, evidence, ases| {
        let evidence: Vec<&LinkEvidence> = evidence.iter().map(|(piece, _)| *piece).collect();
        rules.links(ends, &evidence, ases).into_iter().map(Arc::new).collect()
    })
}
