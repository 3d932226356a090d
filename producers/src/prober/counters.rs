//! What became of every packet and task.

use std::fmt;

/// Totals since the prober started.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counters {
    pub sent: u64,
    pub answered: u64,
    /// Replies that bear our port but describe no probe of ours, or have a wrong checksum.
    pub forged: u64,
    pub late: u64,
    pub duplicate: u64,
    pub truncated: u64,
    /// The host's other traffic.
    pub unrelated: u64,
    pub refused_tasks: u64,
}

impl fmt::Display for Counters {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Counters { sent, answered, forged, late, duplicate, truncated, unrelated, refused_tasks } = self;
        write!(
            f,
            "{sent} packets sent, {answered} answered; ignored {forged} forged, {late} late, {duplicate} duplicate, \
             {truncated} truncated and {unrelated} unrelated; {refused_tasks} tasks refused"
        )
    }
}
