//! Decides a router by weighing all its evidence at once. `bdrmap` and `bdrmapit` both do, unless `--paper` is given.
//!
//! Each candidate owner needs some account of the traces: where the border is, who numbered its link, and which replies
//! came from an unusual address. Each part of an account has a cost, and the cheapest account wins. How far it leads the
//! next says how sure it is.
//!
//! Evidence travels both ways along a path, but in two forms, so that a router never hears its own opinion come back.
//! Backwards goes an [`Outlook`]: what each likely owner costs by the evidence from that router on. Forwards goes only
//! the owner chosen. On a single path that finds the cheapest account of the whole, as Viterbi's algorithm does.

mod arrival;
mod blocks;
mod candidates;
mod cost;
mod reasons;
mod scene;
mod ties;
mod total;

use std::cmp::Reverse;

use bdrflow_schemas::Asn;

pub use self::blocks::placed;
use self::cost::Cost;
use self::scene::{Entrance, Scene};
use self::ties::{Numbering, Tie};
use self::total::{Total, UNIT};
use super::tally::Tally;
use super::{Case, only, sorted_set};
use crate::model::{Addr, Choice, Marks, Outlook, Router, Verdict};
use crate::tables::BlockUse;

/// How many like steps, aliases or destinations are weighed, which bounds the work on a core router.
const MOST_WEIGHED: usize = 16;

pub fn listens_to(router: &Router) -> Vec<Addr> {
    let back = router.interfaces.iter().flat_map(|interface| scene::steps_back(router, interface));
    sorted_set(scene::steps_on(router).map(|(_, step)| step).chain(back).map(|step| step.addr))
}

/// One verdict for each of the router's interfaces, in order.
pub fn decide(case: &Case) -> Vec<Verdict> {
    let scene = Scene::new(case);
    let decided = verdicts(&scene, &ranked(&scene, true));
    if cfg!(test) {
        assert_eq!(decided, verdicts(&scene, &ranked(&scene, false)), "a candidate was skipped too soon");
    }
    decided
}

fn verdicts(scene: &Scene, totals: &[Total]) -> Vec<Verdict> {
    let (ties, name) = (scene.ties, scene.router.node.addr);
    let Some(best) = totals.first() else { return vec![Verdict::new(name, None); scene.entrances.len()] };
    let owner = best.choice.asn;
    let neighbours = || scene.onward.iter().filter_map(|next| next.owner).filter(|next| *next != owner);
    let marks = Marks::default()
        .with(Marks::UNCERTAIN, is_doubtful(scene, totals))
        .with(Marks::EDGE, ties.is_host(owner) && neighbours().next().is_some() && only(neighbours()).is_none())
        .with(Marks::FORK, ties.is_host(owner) && scene.onward.len() > 1)
        .with(Marks::BROAD, scene.is_broad)
        .with(Marks::SURVEYED, scene.is_surveyed);
    let verdict = Verdict::new(name, Some((owner, reasons::name(scene, owner))));
    let annotate = |entrance: &Entrance| {
        let (numbering, mut sides) = (entrance.arrival.numbering, Tally::default());
        for (from, steps) in &entrance.from {
            sides.add(entrance.arrival.account(ties, *from, best.choice).side, *steps);
        }
        let side = sides.best_by(|asn| numbering.holders().contains(&asn));
        let is_odd = side.is_some_and(|side| side != owner && is_odd_border(scene, entrance, side, owner));
        let marks = marks
            .with(Marks::OUTBOUND, numbering == Numbering::Outbound)
            .with(Marks::SHARED, numbering == Numbering::Exchange || sides.len() > 1)
            .with(Marks::UNCERTAIN, marks.has(Marks::UNCERTAIN) || is_odd);
        Verdict { side, marks, outlook: outlook(scene, totals, entrance), ..verdict }
    };
    scene.entrances.iter().map(annotate).collect()
}

/// The candidates, cheapest first. A tie goes to an origin of the router's addresses, then to the smallest cone, and
/// then to the lowest number.
fn ranked(scene: &Scene, skips_hopeless: bool) -> Vec<Total> {
    let candidates = candidates::candidates(scene);
    if let [asn] = candidates[..] {
        return vec![Total::unweighed(scene, asn)];
    }
    let mut totals = total::totals(scene, candidates, skips_hopeless);
    let tie_break = |Total { choice, .. }: &Total| {
        let is_origin =
            scene.entrances.iter().any(|entrance| entrance.arrival.numbering.holders().contains(&choice.asn));
        (Reverse(is_origin), scene.ties.ases.cone_size(choice.asn), choice.asn)
    };
    totals.sort_by(|a, b| a.all.cmp(&b.all).then_with(|| tie_break(a).cmp(&tie_break(b))));
    totals
}

/// Whether another organisation comes close, or the owner is known only from afar: hops follow the router, but neither
/// it nor one directly after it has an address of the owner. A network that is no candidate may then lie between.
fn is_doubtful(scene: &Scene, totals: &[Total]) -> bool {
    let (ties, best) = (scene.ties, &totals[0]);
    let owner = best.choice.asn;
    let rival = totals.iter().find(|other| !ties.same(owner, other.choice.asn));
    let is_seen = || {
        scene.has_address_of(owner)
            || ties.is_among(owner, &scene.members)
            || scene.onward_into(owner).any(|next| !next.arrival.across_gap)
    };
    rival.is_some_and(|rival| rival.all - best.all < UNIT * cost::DOUBT) || !scene.onward.is_empty() && !is_seen()
}

/// Whether even the best account of a border is a rare one: its address is from a backbone's block or from a third
/// network other than a provider, or the routers before a point-to-point link have several owners and the near one did not
/// number it.
fn is_odd_border(scene: &Scene, entrance: &Entrance, side: Asn, owner: Asn) -> bool {
    let (ties, arrival) = (scene.ties, entrance.arrival);
    let Numbering::By(holders) = arrival.numbering else { return false };
    let is_usual =
        |holder: &Asn| ties.same(side, *holder) || matches!(ties.between(owner, *holder), Tie::Same | Tie::Provider);
    arrival.block == BlockUse::Backbone
        || !holders.iter().any(is_usual)
        || entrance.from.len() > 1 && !ties.is_among(side, holders)
}

/// What the routers before an interface are told: the likeliest owners, by all the evidence but the step into it.
fn outlook(scene: &Scene, totals: &[Total], entrance: &Entrance) -> Outlook {
    let others = scene.entrances.iter().map(|other| other.arrival).filter(|other| other.addr != entrance.arrival.addr);
    let mut others: Vec<Numbering> = others.take(MOST_WEIGHED).map(|other| other.numbering).collect();
    others.sort_unstable();
    let kept = &totals[..totals.len().min(Outlook::WIDTH)];
    let mut costs = [Cost::MAX; Outlook::WIDTH];
    for (cost, total) in costs.iter_mut().zip(kept) {
        *cost = total.ahead + total::aliases(scene, &others, total.choice.asn);
    }
    let least = costs.into_iter().fold(Cost::MAX, Cost::min);
    let choices = kept.iter().zip(costs).enumerate().filter_map(|(rank, (total, cost))| {
        let cost = (cost - least) / UNIT;
        (rank == 0 || cost <= cost::HOPELESS).then_some(Choice { cost: cost.min(cost::HOPELESS) as u8, ..total.choice })
    });
    choices.collect()
}
