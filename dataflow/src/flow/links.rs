//! Turns what each VP crossed, and who owns what, into links.
//!
//! A crossing needs the verdicts at both its ends. It meets first the one that rules out most, and only what is left is
//! arranged to meet the other. That is the far end, but for a method that maps only a hosting network's own borders:
//! there the stores have [turned](Sighting::turned) each crossing.

use std::sync::Arc;

use super::Flow;
use super::decide::decide;
use super::judge::{Sieve, judge};
use super::left::left_despite_stuck;
use super::replicate::Changed;
use super::stage::split;
use crate::model::{Lifetime, Node, Parcel, Verdict};
use crate::rules::Rules;
use crate::rules::links::{Ends, FoundLink, LinkEvidence, Sighting, lost_replies};
use crate::tables::{Tables, Topic};

pub fn links<'s>(
    sightings: Flow<'s, Parcel<(Node, Sighting)>>,
    left: Flow<'s, Ends>,
    verdicts: Flow<'s, (Node, Arc<Verdict>)>,
    changed: Flow<'s, Changed<Topic>>,
    rules: Arc<dyn Rules>,
    lifetime: Lifetime,
    tables: &Tables,
) -> Flow<'s, Arc<FoundLink>> {
    let (is_turned, far_rules) = (rules.per_network(), rules.clone());
    let first_verdicts = verdicts.clone().filter(move |(_, verdict)| is_turned || far_rules.may_be_border(verdict));
    let is_from_inside: Sieve = |node, sighting, near| sighting.near().is_none() || near.owner == node.network.asn();
    let is_wanted = if is_turned { is_from_inside } else { |_, _: &_, _: &_| true };
    let [one_ended, two_ended] =
        split(judge(sightings, first_verdicts, is_wanted), |(_, sighting, _)| sighting.near().is_some().into());

    let (lone_rules, pair_rules) = (rules.clone(), rules.clone());
    let alone = one_ended.flat_map(move |(node, sighting, far)| lone_rules.link_evidence(node, &sighting, &far, None));
    let by_other_end = two_ended.map(|(node, sighting, verdict)| {
        let (other_end, sighting) = sighting.turned(node);
        (other_end, (sighting, verdict))
    });
    let verdicts = verdicts.arrange_by_key_named("Verdicts");
    let paired = by_other_end.join_core(verdicts, move |node, (sighting, first), second| {
        if is_turned {
            return pair_rules.link_evidence(*node, sighting, second, Some(first));
        }
        let (node, sighting) = sighting.clone().turned(*node);
        pair_rules.link_evidence(node, &sighting, first, Some(second))
    });
    let evidence = paired.concat(alone);

    let stuck = evidence.clone().flat_map(|(ends, piece)| matches!(piece, LinkEvidence::Stuck(_)).then_some(ends));
    let left = left_despite_stuck(left, stuck).map(|ends| (ends, LinkEvidence::Left));

    decide(evidence.concat(left), "Links", changed, lifetime, &tables.graph, move |ends, evidence, ases| {
        rules.links(ends, &Vec::from_iter(evidence.iter()), ases).into_iter().map(Arc::new).collect()
    })
}

/// Leaves out the [lost replies](lost_replies).
pub fn without_lost_replies<'s>(
    links: Flow<'s, Arc<FoundLink>>,
    changed: Flow<'s, Changed<Topic>>,
    tables: &Tables,
) -> Flow<'s, Arc<FoundLink>> {
    let hearings = links.clone().flat_map(FoundLink::hearings);
    let lost = decide(hearings, "LostReplies", changed, Lifetime::ManyEpochs, &tables.graph, |_, hearings, _| {
        lost_replies(hearings.iter())
    });
    links.concat(lost.negate())
}
