//! Adds up what it costs to suppose that one network operates a router.

use bdrflow_schemas::Asn;

use super::MOST_WEIGHED;
use super::arrival::{self, when};
use super::cost::{self, Cost};
use super::scene::{Entrance, Onward, Scene};
use super::ties::{Numbering, Tie};
use crate::model::Choice;

/// Totals are kept in quarters of a cost, as averages and the weights of [`alike`] need fractions.
pub const UNIT: Cost = 4;

pub struct Total {
    pub choice: Choice,
    /// For all but the steps into the router. The routers before it add their own step to this.
    pub ahead: Cost,
    pub all: Cost,
}

/// Like pieces of evidence mostly have one cause, so each doubling of their number adds only half of the first. That
/// also keeps an owner steady when one more trace shows one more parallel link.
fn weight(pieces: usize) -> Cost {
    UNIT + UNIT / 2 * pieces.next_power_of_two().ilog2() as Cost
}

/// The mean of some of `pieces` like costs, at the weight of them all.
fn alike(costs: impl ExactSizeIterator<Item = Cost>, pieces: usize) -> Cost {
    let weighed = costs.len().max(1) as Cost;
    costs.sum::<Cost>() * weight(pieces) / weighed
}

/// For addresses in these spaces, sorted, on links that do not matter here.
pub fn aliases(scene: &Scene, spaces: &[Numbering], asn: Asn) -> Cost {
    spaces.chunk_by(|a, b| a == b).map(|group| arrival::alias(scene.ties, group[0], asn) * weight(group.len())).sum()
}

impl Total {
    /// For a candidate with no rival.
    pub fn unweighed(scene: &Scene, asn: Asn) -> Total {
        let ties = scene.ties;
        // Its own list is short, and spares a lookup for most destinations.
        let listed: Vec<Asn> = ties.ases.providers(asn).take_while(|_| !scene.is_broad).collect();
        let is_provider = |other: &Asn| {
            (listed.contains(other) || ties.is_host(asn) || ties.is_host(*other))
                && ties.link(asn, *other) == Some(Tie::Provider)
        };
        let choice = Choice {
            asn,
            cost: 0,
            is_destination: scene.destinations.is_empty() || scene.is_destination(asn),
            leads_to_provider: !scene.is_broad
                && scene.destinations.iter().any(|origins| origins.iter().all(is_provider)),
        };
        Total { choice, ahead: 0, all: 0 }
    }

    /// For all but the steps on, which are most of the work on a core router.
    fn at_router(scene: &Scene, asn: Asn) -> Total {
        let (ties, choice) = (scene.ties, Total::unweighed(scene, asn).choice);
        let contradicts = |stated: &[Asn]| !stated.is_empty() && !ties.is_among(asn, stated);
        let stated = when(contradicts(&scene.members), cost::NOT_MEMBER)
            + when(contradicts(&scene.hints), cost::NOT_HINTED)
            + when(contradicts(&scene.providers_reached), cost::SKIPPED_PROVIDER);
        let ending = if scene.onward.is_empty() { ending(scene, asn) } else { 0 };
        let ahead = UNIT * stated + ending + aliases(scene, &scene.aliases, asn);
        Total { choice, ahead, all: ahead + entering(scene, choice) + UNIT * behind_edge(scene, asn) }
    }
}

/// The candidates' totals, in no order.
///
/// With `skips_hopeless`, one is left out as soon as it is so far behind another that it changes no verdict: whatever the
/// steps into the router cost, it ranks after every candidate that an outlook could name.
pub fn totals(scene: &Scene, candidates: Vec<Asn>, skips_hopeless: bool) -> Vec<Total> {
    let mut totals: Vec<Total> = candidates.into_iter().map(|asn| Total::at_router(scene, asn)).collect();
    if scene.onward.is_empty() {
        return totals;
    }
    let dearest_entry = totals.iter().map(|total| total.all - total.ahead).max().unwrap_or(0);
    let dearest_aliases = (scene.entrances.len() - 1).min(MOST_WEIGHED) as Cost * UNIT * cost::DEAREST_ALIAS;
    let lead = dearest_entry + dearest_aliases + UNIT * (cost::HOPELESS + 1);
    let mut limit = Cost::MAX;
    totals.sort_by_key(|total| total.all);
    totals.retain_mut(|total| {
        for cost in onward(scene, total.choice.asn) {
            (total.ahead, total.all) = (total.ahead + cost, total.all + cost);
            if skips_hopeless && total.ahead > limit {
                return false;
            }
        }
        limit = limit.min(total.ahead + lead);
        true
    });
    totals
}

/// For each group of steps on. Each next hop's router is taken to be whichever suits `asn` best.
fn onward(scene: &Scene, asn: Asn) -> impl Iterator<Item = Cost> {
    let (ties, steps) = (scene.ties, &scene.onward[..]);
    let space = steps[0].arrival.numbering;
    let in_one_foreign_space = || {
        !space.holders().is_empty()
            && !ties.is_among(asn, space.holders())
            && steps.iter().all(|next| next.arrival.numbering == space)
    };
    let sole_exit = if ties.is_host(asn) && scene.is_branch && !scene.is_broad {
        cost::SOLE_EXIT_OF_BRANCH
    } else {
        cost::SOLE_EXIT
    };
    // Behind silent hops, the paths may fan out only after the border.
    let links = |steps: &[Onward]| if steps[0].arrival.across_gap { 1 } else { steps.len() };
    let leaving = when(steps.len() == 1 || in_one_foreign_space(), sole_exit * UNIT / weight(links(steps)));
    let step = move |next: &Onward| {
        let through =
            |to: Choice| Cost::from(to.cost) + next.arrival.account(ties, asn, to).cost + when(to.asn != asn, leaving);
        next.outlook.choices().map(through).min().unwrap_or(0)
    };
    scene.onward_groups().map(move |group| alike(group.iter().take(MOST_WEIGHED).map(step), links(group)))
}

/// Nothing answers behind the router, so it is at or near its destinations.
fn ending(scene: &Scene, asn: Asn) -> Cost {
    let ties = scene.ties;
    let short_of = |origin: &Asn| match ties.link(asn, *origin) {
        Some(Tie::Same) => 0,
        Some(Tie::Customer) => cost::ENDS_AT_PROVIDER,
        None if !ties.ases.cone_holds(asn, *origin) => cost::ENDS_ELSEWHERE,
        _ => cost::ENDS_NEARBY,
    };
    let sample = scene.destinations.iter().take(MOST_WEIGHED);
    let pieces = sample.len();
    alike(sample.map(|origins| origins.iter().map(short_of).min().unwrap_or(0)), pieces)
}

/// The routers before it are taken to be whose the last round found them to be.
fn entering(scene: &Scene, choice: Choice) -> Cost {
    let ties = scene.ties;
    let enter = |Entrance { arrival, from, .. }: &Entrance| {
        if from.is_empty() {
            // With nothing before it, the link is taken to come from the network that numbered it.
            let holders = arrival.numbering.holders();
            let from_holder = holders.iter().map(|holder| arrival.account(ties, ties.name(*holder), choice).cost).min();
            let is_gateway = ties.network.asn().is_some_and(|host| ties.is_among(host, holders));
            return from_holder.unwrap_or(0) + when(is_gateway && !ties.is_host(choice.asn), cost::NOT_GATEWAY);
        }
        let steps: usize = from.iter().map(|(_, steps)| steps).sum();
        let cost_of = |(asn, steps): &(Asn, usize)| arrival.account(ties, *asn, choice).cost * *steps as Cost;
        from.iter().map(cost_of).sum::<Cost>() / steps as Cost
    };
    if let [entrance] = &scene.entrances[..] {
        return UNIT * enter(entrance);
    }
    let mut costs: Vec<(Numbering, Cost)> =
        scene.entrances.iter().map(|entrance| (entrance.arrival.numbering, enter(entrance))).collect();
    costs.sort_unstable();
    costs.chunk_by(|a, b| a.0 == b.0).map(|group| alike(group.iter().map(|(_, cost)| *cost), group.len())).sum()
}

/// The bdrmap paper's figure 12: a customer that numbers its own routers from the hosting network's space.
fn behind_edge(scene: &Scene, asn: Asn) -> Cost {
    let ties = scene.ties;
    let serves_one_customer = || {
        let owner = crate::rules::only(scene.onward.iter().map(|next| next.owner)).flatten();
        owner.is_some_and(|owner| ties.between(asn, owner) == Tie::Customer)
    };
    let is_behind = ties.is_host(asn) && scene.entrances.iter().all(|entrance| entrance.is_behind_edge);
    when(is_behind && serves_one_customer(), cost::BEHIND_EDGE)
}
