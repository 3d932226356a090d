//! Has every known exit crossed about once a minute, so that changes which BGP does not show are noticed too.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use bdrflow_schemas::{Asn, Time};
use rustc_hash::FxHashMap;

const PERIOD: Duration = Duration::from_secs(60);
/// For a place where nothing answers, which costs ten times the packets to look at or has been given up.
const SLOW_PERIOD: Duration = Duration::from_secs(300);
const LONGEST_PERIOD: Duration = Duration::from_secs(3600);
/// The watch sends half of the packets that the VP may send, at most. With more places than fit, it takes longer.
const RATE_SHARE_ONE_IN: f64 = 2.0;
/// A link nearly always ends at the last home address or the next. Deeper marks give way when packets are short.
const LIKELY_DEPTH: usize = 1;
/// A witness is asked for this often at most.
const WITNESS_PAUSE: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) enum Place {
    Mark(IpAddr),
    /// Traces to this AS end in silence inside the VP's network.
    DeadEnd(Asn),
}

#[derive(Default)]
pub(super) struct Watch {
    /// Each place, with the time of its next trace. The queue may have an earlier one, which is put right when it comes.
    places: FxHashMap<Place, Time>,
    queue: BTreeSet<(Time, Place)>,
    /// When the packets sent so far are paid for.
    free_at: Time,
    witnessed_at: Time,
    /// How long after its time the last place had its turn.
    lateness: Duration,
}

impl Watch {
    /// A trace has been there, whatever it was sent for. `depth` is a mark's place among the trace's marks.
    pub fn visited(&mut self, now: Time, place: Place, depth: usize) {
        // Waiting in the queue lengthens all periods by as much, which would leave the dear places most of the packets.
        let period = match place {
            Place::Mark(_) => PERIOD + self.lateness * depth.saturating_sub(LIKELY_DEPTH) as u32,
            Place::DeadEnd(_) => SLOW_PERIOD + self.lateness * (SLOW_PERIOD.as_secs() / PERIOD.as_secs() - 1) as u32,
        };
        let due = now + period.min(LONGEST_PERIOD);
        if self.places.insert(place, due).is_none() {
            self.queue.insert((due, place));
        }
    }

    /// Takes the place whose turn it is off the watch; with `witness`, even ahead of its turn.
    pub fn take(&mut self, now: Time, witness: bool) -> Option<Place> {
        let hurries = witness && now >= self.witnessed_at + WITNESS_PAUSE;
        loop {
            self.poll_timeout().filter(|due| *due <= now || hurries)?;
            let (queued, place) = self.queue.pop_first()?;
            match self.places.get(&place) {
                Some(&due) if due > queued => self.queue.insert((due, place)),
                _ => {
                    self.lateness = now.since(queued);
                    return self.places.remove(&place).map(|_| place);
                }
            };
        }
    }

    /// Puts a place back that is still worth watching.
    pub fn resume(&mut self, now: Time, place: Place, slowly: bool) {
        self.visited(if slowly { now + (SLOW_PERIOD - PERIOD) } else { now }, place, 0);
    }

    /// A trace is going out, and is expected to cost this many packets.
    pub fn begin(&mut self, now: Time, packets: u32, rate: u32) {
        (self.witnessed_at, self.free_at) = (now, self.free_at.max(now));
        self.charge(packets, rate);
    }

    pub fn charge(&mut self, packets: u32, rate: u32) {
        self.free_at = self.free_at + Duration::from_secs_f64(RATE_SHARE_ONE_IN) * packets / rate.max(1);
    }

    pub fn poll_timeout(&self) -> Option<Time> {
        self.queue.first().map(|(due, _)| self.free_at.max(*due))
    }
}
