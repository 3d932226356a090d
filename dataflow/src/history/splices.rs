//! Finds the traces that were under way as their route changed.
//!
//! Such a trace has the start of the old path and the end of the new one. The step between the two was never a link, and
//! the traces on either side show all the rest.

use std::time::Duration;

use itertools::Itertools;

use super::Entry;
use super::outcome::{Outcome, Subject, Unpacked};
use crate::model::{Answer, PathHop};

/// The places in `paths` of those that only such a trace has shown.
pub fn spliced(paths: &[Unpacked], traces: &[Entry], window: Duration) -> Vec<usize> {
    let mut counts = vec![0_u32; paths.len()];
    traces.iter().for_each(|trace| counts[trace.path as usize] += 1);
    let path = |trace: &Entry| &paths[trace.path as usize];
    let is_spliced = |(at, trace): &(usize, &Entry)| {
        // Older traces are not held for as long as this one counts.
        let before = traces[..*at].iter().rev().take(2).take_while(|old| old.time >= trace.time - window);
        counts[trace.path as usize] == 1
            && joins(before.map(path), path(trace), traces[at + 1..].iter().take(2).map(path))
    };
    traces.iter().enumerate().filter(is_spliced).map(|(_, trace)| trace.path as usize).collect()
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
