//! Settles whether an address of an exit is gone, once a trace has missed it.
//!
//! The job ends a link when its destinations have missed it more often than chance allows, or when a large sample of
//! them has. So the destinations behind a missed address are traced in rounds, until one crosses it or the job has had
//! enough to go on. Most doubts come from a lost reply, and end with their first trace.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Duration;

use bdrflow_schemas::{Hop, Time};
use rustc_hash::FxHashMap;

use super::paths::Paths;

/// Twice the crossings that the job must see fail, since lost replies and balanced load make some count for less.
const SAMPLE: usize = 128;
/// The rounds for that many, and for fewer. Each of those has to be convinced by itself, and one that has crossed an
/// address only once takes 14 misses.
const ROUNDS_OF_A_SAMPLE: usize = 4;
const ROUNDS: usize = 20;
/// A few destinations get more, for this many traces in all: a watched link that shared its load takes up to 45 misses.
const TRACES_OF_A_FEW: usize = 192;
const MOST_ROUNDS: usize = 48;
/// Few doubts last until this round, so the sample is then made up from a search of all destinations.
const THOROUGH_ROUND: usize = 3;
/// The job wants a sample to last ten seconds, and takes a dead end into account once a second at most.
const SHORTEST_DOUBT: Duration = Duration::from_secs(16);
const SHORTEST_ROUND: Duration = Duration::from_millis(1100);
const MOST_OTHER_EXITS: usize = 8;

struct Doubt {
    /// The destination that raised it, and when by the VP's clock. An earlier crossing proves nothing.
    dst: IpAddr,
    since: Time,
    /// Where the traces that missed it left the network. Those of the rounds need go no further.
    other_exits: Vec<IpAddr>,
    /// Each with how often it had been asked for when it was chosen. Empty during the first round, which is a single trace.
    sample: Vec<(IpAddr, usize)>,
    rounds_begun: usize,
    /// Each with how often it must have been asked for by the end of this round.
    to_trace: Vec<(IpAddr, usize)>,
    due: Time,
}

impl Doubt {
    fn rounds(&self) -> usize {
        if self.sample.len() == SAMPLE {
            ROUNDS_OF_A_SAMPLE
        } else {
            (TRACES_OF_A_FEW / self.sample.len().max(1)).clamp(ROUNDS, MOST_ROUNDS)
        }
    }

    /// False once all rounds are over.
    fn begin_round(&mut self, mark: IpAddr, paths: &Paths, asked: &FxHashMap<IpAddr, usize>) -> bool {
        let with_count = |dst| (dst, asked.get(&dst).copied().unwrap_or(0));
        if let 1 | THOROUGH_ROUND = self.rounds_begun {
            self.sample = paths.sample(mark, SAMPLE, self.rounds_begun > 1).into_iter().map(with_count).collect();
        }
        self.to_trace = match self.rounds_begun {
            0 => Vec::from_iter(paths.far_from(self.dst, mark).map(|dst| (dst, usize::MAX))),
            begun if begun <= self.rounds() => self
                .sample
                .iter()
                .map(|(dst, before)| {
                    (*dst, before + if begun < THOROUGH_ROUND { begun } else { begun + 1 - THOROUGH_ROUND })
                })
                .collect(),
            _ => Vec::new(),
        };
        self.rounds_begun += 1;
        !self.to_trace.is_empty()
    }

    fn pause(&self) -> Duration {
        // The last pause lets the traces under way come in.
        let is_last = self.rounds_begun > self.rounds();
        if is_last { SHORTEST_DOUBT } else { SHORTEST_ROUND.max(SHORTEST_DOUBT / self.rounds() as u32) }
    }
}

#[derive(Default)]
pub(super) struct Doubts {
    open: FxHashMap<IpAddr, Doubt>,
    due: BTreeSet<(Time, IpAddr)>,
    /// The traces to each destination of the open doubts. The marks of one exit fail together, and share those.
    asked: FxHashMap<IpAddr, usize>,
    /// A round has begun, and the job needs a trace elsewhere to know that the VP can still see.
    wants_witness: bool,
}

impl Doubts {
    /// The path to `dst` may have left `mark` after `since`, and now leaves the network at `exit` if that is known.
    pub fn raise(&mut self, now: Time, mark: IpAddr, dst: IpAddr, since: Time, exit: Option<IpAddr>) {
        if self.asked.len() > 2 * SAMPLE * self.open.len() {
            let sampled = self.open.values().flat_map(|doubt| &doubt.sample);
            self.asked = sampled.filter_map(|(dst, _)| Some((*dst, *self.asked.get(dst)?))).collect();
        }
        let doubt = self.open.entry(mark).or_insert_with(|| {
            self.due.insert((now, mark));
            let (other_exits, sample, to_trace) = Default::default();
            Doubt { dst, since, other_exits, sample, rounds_begun: 0, to_trace, due: now }
        });
        let is_new = |exit: &IpAddr| doubt.other_exits.len() < MOST_OTHER_EXITS && !doubt.other_exits.contains(exit);
        doubt.other_exits.extend(exit.filter(is_new));
    }

    /// Ends the doubts about every address that a trace of this time met.
    pub fn dispel(&mut self, time: Time, hops: &[Hop]) {
        for hop in hops {
            if self.open.get(&hop.addr).is_some_and(|doubt| doubt.since < time)
                && let Some(doubt) = self.open.remove(&hop.addr)
            {
                self.due.remove(&(doubt.due, hop.addr));
            }
        }
    }

    /// The next destination to trace, and the addresses at which that trace may stop. Doubts take turns.
    pub fn next(&mut self, now: Time, paths: &mut Paths) -> Option<(IpAddr, Vec<IpAddr>)> {
        loop {
            self.poll_timeout().filter(|due| *due <= now)?;
            let (_, mark) = self.due.pop_first()?;
            let doubt = self.open.get_mut(&mark)?;
            if doubt.to_trace.is_empty() {
                if !doubt.begin_round(mark, paths, &self.asked) {
                    self.open.remove(&mark);
                    paths.end(mark, now);
                    continue;
                }
                self.wants_witness |= doubt.rounds_begun > 1;
            }
            let (dst, wanted) = doubt.to_trace.pop()?;
            doubt.due = if doubt.to_trace.is_empty() { now + doubt.pause() } else { now };
            self.due.insert((doubt.due, mark));
            let asked = self.asked.entry(dst).or_default();
            if *asked < wanted {
                *asked += 1;
                return Some((dst, [&doubt.other_exits[..], &[mark]].concat()));
            }
        }
    }

    pub fn is_open(&self, mark: IpAddr) -> bool {
        self.open.contains_key(&mark)
    }

    pub fn take_witness_wish(&mut self) -> bool {
        std::mem::take(&mut self.wants_witness)
    }

    pub fn poll_timeout(&self) -> Option<Time> {
        self.due.first().map(|(time, _)| *time)
    }
}
