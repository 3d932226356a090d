//! The networks that could operate a router.

use std::cmp::Reverse;

use bdrflow_schemas::Asn;

use super::scene::{MOST_WEIGHED, Scene};
use crate::rules::sorted_set;
use crate::rules::tally::Tally;

/// How many candidates each kind of evidence may put forward, which bounds the work on a router with many neighbours.
const MOST_OF_A_KIND: usize = 3;

/// Sorted.
pub fn candidates(scene: &Scene) -> Vec<Asn> {
    let (ties, ases) = (scene.ties, scene.ties.ases);
    if let Some(owner) = scene.router.overridden() {
        return vec![owner];
    }
    if let Some(asn) = unanimous(scene) {
        return vec![asn];
    }
    let own: Tally = scene.own_spaces().flat_map(|space| space.holders()).copied().collect();
    let before: Tally = scene.before().collect();
    let after: Tally = if scene.onward.is_empty() {
        scene.router.bound_for.iter().copied().collect()
    } else {
        let named = scene.onward.iter().flat_map(|next| next.owner.iter().chain(next.arrival.numbering.holders()));
        named.copied().collect()
    };
    let commonest = |tally: &Tally| tally.top(MOST_OF_A_KIND, |asn| ases.cone_size(asn));
    let near = [commonest(&own), commonest(&before)].concat();
    let mut found = [&scene.members[..], &scene.providers_reached, &near, &commonest(&after)].concat();
    found.extend(ties.network.asn());
    found.extend(sorted_set(scene.stated.iter().map(|stated| stated.asn)).into_iter().take(MOST_WEIGHED));
    if scene.onward_groups().len() <= MOST_OF_A_KIND {
        found.extend(scene.onward_groups().flat_map(|group| group[0].outlook.choices()).map(|choice| choice.asn));
    }
    if scene.destinations.len() <= MOST_OF_A_KIND {
        found.extend(scene.destinations.iter().filter_map(|origins| origins.first()));
    }
    found.extend(between(scene, &near, &after));
    sorted_set(found.into_iter().map(|asn| ties.name(asn)))
}

/// The one network that all the evidence names, as it does for most routers. It spares counting that evidence.
fn unanimous(scene: &Scene) -> Option<Asn> {
    let own = scene.own_spaces().flat_map(|space| space.holders()).copied();
    let asn = own.clone().next()?;
    let after = scene.onward.iter().flat_map(|next| {
        let named = next.owner.iter().chain(next.arrival.numbering.holders()).copied();
        named.chain(next.outlook.choices().map(|choice| choice.asn))
    });
    let are_destinations_named = scene.onward.is_empty() || scene.destinations.len() <= MOST_OF_A_KIND;
    let destinations = scene.router.bound_for.iter().take_while(|_| are_destinations_named);
    let others = destinations.chain(&scene.members).chain(&scene.providers_reached).copied();
    let mut all = own.chain(scene.before()).chain(after).chain(others).chain(scene.ties.network.asn());
    (scene.stated.is_empty() && all.all(|other| other == asn)).then_some(asn)
}

/// A network whose neighbours number all its links shows none of its own addresses. It would be a provider of those
/// after it, or of those before it.
fn between(scene: &Scene, near: &[Asn], after: &Tally) -> Vec<Asn> {
    let (ties, ases) = (scene.ties, scene.ties.ases);
    let is_near = |asn: Asn| near.iter().any(|near| ties.are_linked(*near, asn));
    let after = || after.asns().take(MOST_WEIGHED);
    let has_strangers = !after().all(is_near);
    let mut found = Vec::new();
    if !scene.is_broad && (has_strangers || after().len() > 1) {
        let providers: Tally = after().flat_map(|asn| ases.providers(asn)).collect();
        let rank = |asn| (scene.is_destination(asn), Reverse(ases.cone_size(asn)));
        found = providers.keeping(|asn| near.is_empty() || is_near(asn)).top(MOST_OF_A_KIND, rank);
    }
    if has_strangers && !scene.onward.is_empty() {
        let providers = sorted_set(near.iter().flat_map(|asn| ases.providers(*asn))).into_iter();
        let serving: Tally = providers
            .flat_map(|asn| after().filter(move |next| ties.are_linked(asn, *next)).map(move |_| asn))
            .collect();
        found.extend(serving.top(MOST_OF_A_KIND, |asn| Reverse(ases.cone_size(asn))));
    }
    found
}
