//! What every planner does, whichever way it picks its targets.

use std::time::Duration;

use bdrflow_schemas::task::{Hello, Report, Task};
use bdrflow_schemas::{Alias, Time};

use crate::RouteChange;

/// A run without end measures its aliases again this often, well within the time that the job keeps them.
pub(crate) const ALIAS_LIFETIME: Duration = Duration::from_secs(24 * 3600);

/// Plans the work of one VP.
///
/// The caller takes tasks until there are none, so a strategy limits how many it has out. The caller in turn answers
/// each task with exactly one report.
pub trait Strategy {
    fn poll_task(&mut self, now: Time) -> Option<Task>;

    fn handle_report(&mut self, now: Time, report: &Report);

    /// The next alias verdict drawn from the reports.
    fn poll_alias(&mut self) -> Option<Alias>;

    /// When `poll_task` may have more to give even if no report arrives. Ask after it has returned `None`.
    fn poll_timeout(&self) -> Option<Time>;

    /// Whether all the work is done and reported.
    fn is_finished(&self) -> bool;

    fn progress(&self) -> Progress;

    /// Takes a report that reached an earlier planner at `then`, or whose task that planner issued.
    fn recall(&mut self, _then: Time, _report: &Report) {}

    /// The VP has described itself anew, or a table was replaced.
    fn refresh(&mut self, _hello: &Hello) {}

    fn handle_route_change(&mut self, _now: Time, _change: &RouteChange) {}

    /// The state to keep on disk, for a strategy that resumes from a file.
    fn checkpoint(&self) -> Option<Vec<u8>> {
        None
    }
}

/// How far a strategy has come in its current cycle.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Progress {
    pub cycle: u32,
    /// Address blocks, or the strategy's own unit.
    pub done: u64,
    /// Zero if it is not known.
    pub total: u64,
    /// Alias tests that have not ended.
    pub alias_tests: u64,
}

impl std::fmt::Display for Progress {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match *self {
            Progress { done, total: 0, .. } => write!(f, "{done} done")?,
            Progress { cycle, done, total, .. } => write!(f, "cycle {cycle}, {done} of {total} blocks")?,
        }
        write!(f, ", {} alias tests open", self.alias_tests)
    }
}

/// The most tasks to have out at once, urgent ones aside. A task that meets only silence sends about a packet a second.
pub(crate) fn window(hello: &Hello) -> usize {
    hello.rate.clamp(8, 2000) as usize
}

/// Counts on from the clock, which keeps ids apart from those of an earlier planner.
#[derive(Default)]
pub(crate) struct TaskIds {
    last: u64,
}

impl TaskIds {
    pub fn next(&mut self, now: Time) -> u64 {
        self.last = (self.last + 1).max(now.0.unsigned_abs());
        self.last
    }
}
