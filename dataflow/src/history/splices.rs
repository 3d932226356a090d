//! Finds the traces that were under way as their route changed.
//!
//! Such a trace has the start of the old path and the end of the new one. The step between the two was never a link, and
//! the traces on either side show all the rest.

use itertools::Itertools;

use super::outcome::{Outcome, Subject, Unpacked};
use super::{Entry, Horizon};
use crate::model::Answer;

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
        let Some([older, old, trace, new, newer]) = at.checked_sub(2).and_then(|first| traces[first..].first_chunk())
        else {
            return false;
        };
        let is_recent = |other: &Entry| other.time >= trace.time - window;
        horizon.is_live(trace.time)
            && is_recent(older)
            && earlier.is_none_or(|earlier| !is_recent(&traces[earlier]))
            && joins([older, old].map(path), path(trace), [new, newer].map(path), &paths[..*place])
    };
    (0..paths.len()).filter(is_spliced).collect()
}

/// Paths that share a load mix in the same way, but they alternate. So it takes two traces of the old route, and two of the new.
/// Those may have been stopped early, so any `later` path may show where the new route goes on.
fn joins(old: [&Unpacked; 2], trace: &Unpacked, new: [&Unpacked; 2], later: &[Unpacked]) -> bool {
    let has_only = |other: &Unpacked, own, lacked| other.ttl_of(own).is_some() && other.ttl_of(lacked).is_none();
    let misses = |other, addr| matches!(Subject::Hop(addr, Answer::Transit).outcome(trace, other), Outcome::Missed(_));
    let routers = trace.hops().iter().filter(|hop| hop.answer == Answer::Transit).map(|hop| hop.addr);
    routers.tuple_windows().any(|(from, to)| {
        old.into_iter().all(|old| has_only(old, from, to) && (old.path.cut_short || misses(old, to)))
            && new.into_iter().all(|new| misses(new, from))
            && later.iter().any(|later| has_only(later, to, from))
    })
}
