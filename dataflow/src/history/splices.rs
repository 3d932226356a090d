//! Finds the traces that were under way as their route changed.
//!
//! Such a trace has the start of the old path and the end of the new one. The step between the two was never a link, and
//! the traces on either side show all the rest.

use itertools::Itertools;

use super::outcome::{Outcome, Subject, Unpacked};
use super::{Entry, Horizon};
use crate::model::{Answer, PathHop};

/// The places in `paths` of those that only such a trace has shown. It looks a window back from each live trace, which is as
/// far as traces are surely held.
pub fn spliced(paths: &[Unpacked], traces: &[Entry], horizon: Horizon) -> Vec<usize> {
    let (mut last_two, window) = (vec![[None; 2]; paths.len()], horizon.policy.window());
    for (at, trace) in traces.iter().enumerate() {
        let [_, last] = last_two[trace.path as usize];
        last_two[trace.path as usize] = [last, Some(at)];
    }
    let path = |trace: &Entry| &paths[trace.path as usize];
    let is_spliced = |place: &usize| {
        let [earlier, Some(at)] = last_two[*place] else { return false };
        let is_recent = |old: &&Entry| old.time >= traces[at].time - window;
        let (before, after) =
            (traces[..at].iter().rev().take(2).take_while(is_recent), traces[at + 1..].iter().take(2));
        horizon.is_live(traces[at].time)
            && earlier.is_none_or(|earlier| !is_recent(&&traces[earlier]))
            && joins(before.map(path), &paths[*place], after.map(path))
    };
    (0..paths.len()).filter(is_spliced).collect()
}

/// The nearest traces come first. Paths that share a load mix in the same way, but they are equally long and they
/// alternate.
fn joins<'a>(
    before: impl Iterator<Item = &'a Unpacked<'a>> + Clone,
    trace: &Unpacked,
    after: impl Iterator<Item = &'a Unpacked<'a>> + Clone,
) -> bool {
    let (Some(old), Some(new)) = (before.clone().next(), after.clone().next()) else { return false };
    let has_only = |other: &Unpacked, own: &PathHop, lacked: &PathHop| {
        other.ttl_of(own.addr).is_some()
            && matches!(Subject::Hop(lacked.addr, Answer::Transit).outcome(trace, other), Outcome::Missed(_))
    };
    let routers = trace.hops().iter().filter(|hop| hop.answer == Answer::Transit);
    routers.tuple_windows().filter(|(from, to)| has_only(old, from, to) && has_only(new, to, from)).any(|(from, to)| {
        let has_moved =
            |hop: &PathHop| hop.ttl > from.ttl && old.ttl_of(hop.addr).is_some_and(|ttl| ttl != i32::from(hop.ttl));
        new.hops().iter().any(has_moved)
            || before.clone().nth(1).is_some_and(|older| has_only(older, from, to))
                && after.clone().nth(1).is_some_and(|newer| has_only(newer, to, from))
    })
}
