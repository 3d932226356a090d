//! Pairs each reply with the one probe that caused it.

use std::collections::VecDeque;

use bdrflow_schemas::{Protocol, Time};
use rand::{RngExt, SeedableRng};
use rand_pcg::Pcg64;
use rustc_hash::FxHashMap;

use crate::packet::{Answered, Probe, Response, TCP_PORT, UDP_PORT};

/// Closed probes that are kept, to tell a late or repeated reply from a forged one.
const REMEMBERED: usize = 4096;

#[derive(Clone, Copy)]
pub(super) struct Sent {
    pub probe: Probe,
    pub time: Time,
    pub job: u64,
    state: State,
}

#[derive(Clone, Copy, PartialEq)]
enum State {
    Open,
    Answered,
    GivenUp,
}

pub(super) enum Mismatch {
    Forged,
    Late,
    Duplicate,
}

pub(super) struct Matcher {
    sent: FxHashMap<u16, Sent>,
    closed: VecDeque<u16>,
    random: Pcg64,
}

impl Matcher {
    pub fn new(seed: u64) -> Self {
        Matcher { sent: FxHashMap::default(), closed: VecDeque::new(), random: Pcg64::seed_from_u64(seed) }
    }

    /// Gives `probe` a free tag and a nonce. Tasks are few enough that most tags are always free.
    pub fn open(&mut self, mut probe: Probe, time: Time, job: u64) -> Probe {
        probe.nonce = self.random.random_range(1..=u16::MAX);
        probe.tag = loop {
            let tag = self.random.random_range(1..u16::MAX);
            if !self.sent.contains_key(&tag) {
                break tag;
            }
        };
        self.sent.insert(probe.tag, Sent { probe, time, job, state: State::Open });
        probe
    }

    pub fn give_up(&mut self, tag: u16) {
        self.close(tag, State::GivenUp);
    }

    pub fn claim(&mut self, response: &Response) -> Result<Sent, Mismatch> {
        let answered = &response.answered;
        let sent = *self.sent.get(&answered.tag).ok_or(Mismatch::Forged)?;
        match sent.state {
            _ if response.to != sent.probe.src || !describes(answered, &sent.probe) => Err(Mismatch::Forged),
            State::GivenUp => Err(Mismatch::Late),
            State::Answered => Err(Mismatch::Duplicate),
            State::Open => {
                self.close(answered.tag, State::Answered);
                Ok(sent)
            }
        }
    }

    fn close(&mut self, tag: u16, state: State) {
        let Some(sent) = self.sent.get_mut(&tag).filter(|sent| sent.state == State::Open) else { return };
        sent.state = state;
        self.closed.push_back(tag);
        if self.closed.len() > REMEMBERED
            && let Some(oldest) = self.closed.pop_front()
        {
            self.sent.remove(&oldest);
        }
    }
}

fn describes(answered: &Answered, probe: &Probe) -> bool {
    let dst_port = if probe.kind.protocol() == Protocol::Udp { UDP_PORT } else { TCP_PORT };
    // A waypoint may quote a probe that it has half rewritten.
    let at_waypoint = answered.quoted_ttl.is_some() && probe.via.is_some_and(|via| answered.dst == via);
    answered.src == probe.src
        && (answered.dst == probe.dst || at_waypoint)
        && answered.protocol == probe.kind.protocol()
        && answered.dst_port.is_none_or(|port| port == dst_port)
        && answered.nonce.is_none_or(|nonce| nonce == probe.nonce)
        // Some routers quote the IP-ID in their own byte order.
        && answered.quoted_id.is_none_or(|id| id == probe.tag || id.swap_bytes() == probe.tag)
}
