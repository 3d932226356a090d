//! Turns what each VP crossed, and who owns what, into links.

use std::sync::Arc;

use bdrflow_schemas::Asn;

use super::Flow;
use super::consult::decide;
use super::replicate::Changed;
use crate::model::{Node, Verdict};
use crate::rules::links::{Clue, Ends, FoundLink, Sighting};
use crate::rules::{Reading, Rules};
use crate::tables::Tables;

pub fn links<'s>(
    readings: Flow<'s, Reading>,
    verdicts: Flow<'s, (Node, Verdict)>,
    changed: Flow<'s, Changed<Asn>>,
    rules: Arc<dyn Rules>,
    tables: &Tables,
) -> Flow<'s, FoundLink> {
    let verdicts = verdicts.arrange_by_key_named("Verdicts");
    let sightings = readings.clone().flat_map(|reading| match reading {
        Reading::Sighting(node, sighting) => Some((node, sighting)),
        _ => None,
    });
    let far_rules = rules.clone();
    let judged = sightings.join_core(verdicts.clone(), move |node, sighting, verdict| {
        far_rules.may_be_border(sighting, verdict).then_some((*node, *sighting, *verdict))
    });

    let near_node = |node: Node, sighting: &Sighting| sighting.near().map(|addr| Node { addr, ..node });
    let near_rules = rules.clone();
    let with_near = judged
        .clone()
        .flat_map(move |(node, sighting, verdict)| Some((near_node(node, &sighting)?, (node, sighting, verdict))))
        .join_core(verdicts, move |_, (node, sighting, verdict), near| {
            near_rules.clue(*node, sighting, verdict, Some(near))
        });
    let lone_rules = rules.clone();
    let without_near = judged
        .filter(move |(node, sighting, _)| near_node(*node, sighting).is_none())
        .flat_map(move |(node, sighting, verdict)| lone_rules.clue(node, &sighting, &verdict, None));
    let clues = with_near.concat(without_near);

    // Most traces leave the network. That matters only for the few ASes that other traces got stuck on the way to.
    let stuck = clues.clone().flat_map(|(ends, clue)| matches!(clue, Clue::Stuck(_)).then_some((ends, ())));
    let left = readings.flat_map(|reading| if let Reading::Left(ends) = reading { Some((ends, ())) } else { None });
    let left = left.join_map(stuck, |ends: &Ends, (), ()| (*ends, Clue::Left));

    decide(clues.concat(left), "Links", changed, tables, move |ends, clues, ases| {
        rules.links(ends, &clues.iter().map(|(clue, _)| **clue).collect::<Vec<_>>(), ases)
    })
}
