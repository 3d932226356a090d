//! The paths that stand for one destination, once it is known what has fallen.

use rustc_hash::FxHashSet;

use super::findings::Findings;
use super::horizon::Horizon;
use super::outcome::{Subject, subjects};
use super::{Shown, fullest_of};
use crate::model::{Answer, Path, PathHop};

/// A path under repair.
#[derive(Clone, Default)]
struct Draft {
    hops: Vec<PathHop>,
    others: Vec<PathHop>,
    cut_short: bool,
}

/// The paths that stand, and as superseded those that would if nothing had been contradicted. A router stays its owner's when
/// routes move, so these remain evidence.
pub fn shown(paths: &[Shown], findings: &Findings, horizon: Horizon) -> Vec<Shown> {
    let Findings { expired, contradicted, spliced, .. } = findings;
    let mut paths =
        Vec::from_iter(paths.iter().enumerate().filter(|(at, _)| !spliced.contains(at)).map(|(_, path)| path));
    // In an order that a new trace does not change, so that the same hops fill the same gaps.
    paths.sort_unstable_by(|a, b| (b.path.fullness(), b.shape()).cmp(&(a.path.fullness(), a.shape())));
    if contradicted.is_empty() {
        return standing(&paths, expired, horizon);
    }
    let mut shown = standing(&paths, &(expired | contradicted), horizon);
    let unexpired = standing(&paths, expired, horizon);
    let left_behind = unexpired.into_iter().filter(|old| !shown.iter().any(|new| new.path.covers(&old.path)));
    let superseded: Vec<Shown> = left_behind.map(|old| Shown { path: old.path.supersede(), ..old }).collect();
    shown.extend(superseded);
    shown
}

/// Each whole path, with its lost replies filled in from the others. Then each piece of a broken path that holds a hop or
/// a step which would otherwise be lost, if the VP's way to it is known.
fn standing(paths: &[&Shown], fallen: &FxHashSet<Subject>, horizon: Horizon) -> Vec<Shown> {
    let pieces: Vec<Vec<Draft>> = paths.iter().map(|shown| pieces(&shown.path, fallen)).collect();
    let mend = |old @ Shown { path, source }: &Shown, mut draft: Draft, is_whole: bool| {
        let alike = paths.iter().zip(&pieces).filter(|(other, _)| can_lend_hops(other, old));
        draft.fill(alike.flat_map(|(_, pieces)| pieces), is_whole);
        Shown { path: path.with_replies(&draft.hops, &draft.others, draft.cut_short || !is_whole), source: *source }
    };
    let (whole, broken): (Vec<_>, Vec<_>) =
        paths.iter().zip(&pieces).partition(|(old, pieces)| pieces.len() == 1 && horizon.is_live(old.path.time));

    let mut shown: Vec<Shown> = whole.into_iter().map(|(old, pieces)| mend(old, pieces[0].clone(), true)).collect();
    let mut held = FxHashSet::default();
    if !broken.is_empty() {
        held.extend(shown.iter().flat_map(|shown| Draft::of(&shown.path).subjects()));
    }
    for (old, pieces) in broken {
        for (nth, piece) in pieces.iter().enumerate() {
            let is_news = |draft: &Draft| draft.subjects().iter().any(|subject| !held.contains(subject));
            let ways = shown.iter().filter(|way| can_lend_hops(way, old)).map(|way| &way.path);
            let reached = Some(piece).filter(|piece| is_news(piece)).and_then(|piece| match nth {
                0 => Some(piece.clone()),
                _ => piece.reached_by(ways).filter(is_news),
            });
            if let Some(mended) = reached.map(|draft| mend(old, draft, false)) {
                held.extend(Draft::of(&mended.path).subjects());
                shown.push(mended);
            }
        }
    }
    // Of equal paths the first counts, and one that ran to its end says more.
    shown.sort_by_key(|shown| (shown.path.cut_short, std::cmp::Reverse(shown.path.time)));
    fullest_of(shown.iter())
}

fn can_lend_hops(donor: &Shown, to: &Shown) -> bool {
    donor.path.source_routed == to.path.source_routed && !donor.starts_apart_from(to)
}

/// Cuts a path wherever all the replies at a TTL have fallen, or the one step to them. The first piece begins at the VP,
/// and may be empty.
fn pieces(path: &Path, fallen: &FxHashSet<Subject>) -> Vec<Draft> {
    if fallen.is_empty() {
        return vec![Draft::of(path)];
    }
    let (mut pieces, mut piece) = (Vec::new(), Draft { cut_short: true, ..Draft::default() });
    let mut replies: Vec<PathHop> = path.replies().collect();
    replies.sort_by_key(|reply| reply.ttl);
    let mut before: &[PathHop] = &[];
    for at_ttl in replies.chunk_by(|a, b| a.ttl == b.ttl) {
        let standing = || at_ttl.iter().filter(|hop| !fallen.contains(&Subject::Hop(hop.addr, hop.answer)));
        let has_lost_step = match (std::mem::replace(&mut before, at_ttl), at_ttl) {
            ([from], [to]) => {
                let step = from.leads_to(to).then_some(Subject::Step(from.addr, to.addr)).or(Subject::gap(from, to));
                !piece.hops.is_empty() && step.is_some_and(|step| fallen.contains(&step))
            }
            _ => false,
        };
        if has_lost_step || standing().next().is_none() {
            pieces.push(std::mem::replace(&mut piece, Draft { cut_short: true, ..Draft::default() }));
        }
        standing().for_each(|hop| piece.add(*hop));
    }
    pieces.push(Draft { cut_short: path.cut_short, ..piece });
    pieces
}

impl Draft {
    fn of(path: &Path) -> Draft {
        Draft { hops: path.hops().collect(), others: path.others().collect(), cut_short: path.cut_short }
    }

    fn replies(&self) -> impl Iterator<Item = &PathHop> {
        self.hops.iter().chain(&self.others)
    }

    /// For a reply at its last TTL or a later one.
    fn add(&mut self, hop: PathHop) {
        let is_first = self.hops.last().is_none_or(|last| last.ttl < hop.ttl);
        if is_first && !self.replies().any(|earlier| hop.repeats(earlier)) {
            self.hops.push(hop);
        } else {
            self.others.push(hop);
        }
    }

    fn subjects(&self) -> Vec<Subject> {
        let others = self.others.iter().map(|other| Subject::Hop(other.addr, other.answer));
        subjects(self.hops.iter().copied()).chain(others).collect()
    }

    /// One of `ways` as far as the first hop that it shares with this piece, and the piece from there on. Routers
    /// forward by destination, so what lies past a hop does not depend on the way to it.
    fn reached_by<'a>(&self, ways: impl Iterator<Item = &'a Path> + Clone) -> Option<Draft> {
        self.hops.iter().enumerate().find_map(|(index, first)| {
            let is_first = |hop: &PathHop| (hop.addr, hop.answer) == (first.addr, first.answer);
            let (way, joint) = ways.clone().find_map(|way| Some((way, way.hops().find(is_first)?)))?;
            let mut hops: Vec<PathHop> = way.hops().take_while(|hop| hop.ttl < joint.ttl).collect();
            let is_new = |hop: &&PathHop| hop.answer != Answer::Transit || hops.iter().all(|old| old.addr != hop.addr);
            let moved = |hop: &PathHop| Some(PathHop { ttl: joint.ttl.checked_add(hop.ttl - first.ttl)?, ..*hop });
            let rest: Vec<PathHop> = self.hops[index..].iter().take_while(is_new).map_while(moved).collect();
            hops.extend(rest);
            let last_ttl = hops.last()?.ttl;
            let own = self.others.iter().filter(|other| other.ttl > first.ttl).filter_map(moved);
            let others = way.others().filter(|other| other.ttl < joint.ttl).chain(own);
            Some(Draft { hops, others: others.filter(|other| other.ttl <= last_ttl).collect(), cut_short: true })
        })
    }

    /// Takes the donors' hops for its own silent TTLs, and with `extends` for those past its end.
    fn fill<'a>(&mut self, donors: impl Iterator<Item = &'a Draft> + Clone, extends: bool) {
        let mut index = 0;
        while index < self.hops.len() + usize::from(extends) {
            let (before, after) = (self.hops[..index].last().copied(), self.hops.get(index).copied());
            let is_open = before.is_none_or(|hop| hop.answer == Answer::Transit)
                && after.is_none_or(|hop| hop.ttl - before.map_or(0, |before| before.ttl) > 1);
            let offers = donors.clone().take_while(|_| is_open).filter_map(|donor| self.offer(donor, before, after));
            let is_astray = |offer: &Offer| {
                let ends = offer.hops.last().zip(after).filter(|_| !offer.is_sure);
                ends.is_some_and(|(last, after)| donors.clone().any(|donor| donor.avoids(last, after)))
            };
            match choose(offers).filter(|offer| !is_astray(offer)) {
                Some(Offer { hops, cut_short, .. }) => {
                    self.cut_short = if after.is_none() { cut_short } else { self.cut_short };
                    self.hops.splice(index..index, hops);
                }
                None => index += 1,
            }
        }
    }

    /// Whether it goes on from `hop` to another address than `next`. A trace that was stopped at `hop` cannot tell.
    fn avoids(&self, hop: &PathHop, next: PathHop) -> bool {
        let Some(own) = self.hops.iter().find(|own| own.addr == hop.addr) else { return false };
        let place = own.ttl.checked_add(next.ttl - hop.ttl);
        self.hops.iter().any(|other| Some(other.ttl) == place && other.addr != next.addr)
    }

    /// What a donor has between these two hops. It must share one of them, and have nothing else in the other's place.
    fn offer(&self, donor: &Draft, before: Option<PathHop>, after: Option<PathHop>) -> Option<Offer> {
        let shift_to = |hop: PathHop| {
            let shared = donor.hops.iter().find(|other| (other.addr, other.answer) == (hop.addr, hop.answer))?;
            Some(i32::from(hop.ttl) - i32::from(shared.ttl))
        };
        // Every path begins at the VP.
        let (from_before, from_after) = (before.map_or(Some(0), shift_to), after.and_then(shift_to));
        let shift = from_before.or(from_after)?;
        // Most donors end before the gap begins.
        let last_ttl = i32::from(donor.hops.last()?.ttl) + shift;
        if before.is_some_and(|hop| last_ttl <= i32::from(hop.ttl)) {
            return None;
        }
        let moved = || donor.hops.iter().map(|hop| (i32::from(hop.ttl) + shift, hop));
        let agrees = |hop: Option<PathHop>, own: Option<i32>| match (hop, own) {
            (Some(hop), None) => moved().all(|(ttl, _)| ttl != i32::from(hop.ttl)),
            (_, own) => own.is_none_or(|own| own == shift),
        };
        let silent = before.map_or(0, |hop| i32::from(hop.ttl)) + 1..after.map_or(256, |hop| hop.ttl.into());
        let fitting = moved().filter(|(ttl, hop)| {
            let is_repeat = self.replies().any(|own| own.addr == hop.addr || i32::from(own.ttl) == *ttl);
            silent.contains(ttl) && if hop.answer == Answer::Transit { !is_repeat } else { after.is_none() }
        });
        let hops: Vec<PathHop> = fitting.map(|(ttl, hop)| PathHop { ttl: ttl as u8, ..*hop }).collect();
        let is_sure = from_before.is_some() && (after.is_none() || from_after.is_some());
        (!hops.is_empty() && agrees(before, from_before) && agrees(after, from_after)).then_some(Offer {
            hops,
            cut_short: donor.cut_short,
            is_sure,
        })
    }
}

struct Offer {
    hops: Vec<PathHop>,
    cut_short: bool,
    /// The donor itself went from one side of the gap to the other, so the hops make no step that was not seen.
    is_sure: bool,
}

/// The first offer that is sure, or else the first of several that agree.
fn choose(offers: impl Iterator<Item = Offer>) -> Option<Offer> {
    let mut unsure: Vec<Offer> = Vec::new();
    for offer in offers {
        if offer.is_sure {
            return Some(offer);
        }
        unsure.push(offer);
    }
    let hops = || unsure.iter().flat_map(|offer| &offer.hops);
    let first = &unsure.first()?.hops;
    let agree = hops().all(|hop| first.iter().all(|own| own.ttl != hop.ttl || own == hop));
    agree.then(|| unsure.swap_remove(0))
}
