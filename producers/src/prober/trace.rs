//! One traceroute in progress.

use bdrflow_schemas::task::TraceTask;
use bdrflow_schemas::{Hop, Protocol, Reply, Stop};

use super::Shot;
use crate::packet::Kind;

const HOP_LIMIT: u8 = 64;

/// The most that a task may ask for.
const MAX_ATTEMPTS: u8 = 5;

pub(super) struct Tracer {
    task: TraceTask,
    ttl: u8,
    attempts: u8,
    gap: u8,
    pub hops: Vec<Hop>,
    pub stop: Option<Stop>,
}

impl Tracer {
    pub fn new(task: TraceTask) -> Self {
        Tracer { ttl: task.first_ttl.clamp(1, HOP_LIMIT), task, attempts: 0, gap: 0, hops: Vec::new(), stop: None }
    }

    pub fn next(&self) -> Shot {
        Shot { dst: self.task.dst, via: self.task.via, kind: Kind::for_trace(self.task.protocol), ttl: self.ttl }
    }

    pub fn answered(&mut self, hop: Hop) {
        if self.task.expect.take().is_some_and(|expected| expected != hop.addr) && self.ttl > 1 {
            return self.go_to(1);
        }
        // One address at two TTLs in a row is a router that forwards at TTL zero. And a source-routed path may
        // well come back the way it went.
        let repeats = self.hops.iter().filter(|seen| seen.addr == hop.addr && seen.ttl + 1 < hop.ttl).count();
        self.stop = match hop.reply {
            Reply::EchoReply | Reply::Tcp => Some(Stop::Completed),
            Reply::PortUnreachable if self.task.protocol == Protocol::Udp || hop.addr == self.task.dst => {
                Some(Stop::Completed)
            }
            Reply::TimeExceeded if self.task.stop_set.contains(&hop.addr) => Some(Stop::StopSet),
            Reply::TimeExceeded => (repeats > usize::from(self.task.via.is_some())).then_some(Stop::Loop),
            _ => Some(Stop::Unreachable),
        };
        self.hops.push(hop);
        self.gap = 0;
        self.go_to(self.ttl + 1);
    }

    pub fn unanswered(&mut self) {
        self.attempts += 1;
        if self.attempts < self.task.attempts.min(MAX_ATTEMPTS) {
            return;
        }
        if self.task.expect.take().is_some() && self.ttl > 1 {
            return self.go_to(1);
        }
        self.gap += 1;
        if self.gap >= self.task.gap_limit {
            self.stop = Some(Stop::GapLimit);
        }
        self.go_to(self.ttl + 1);
    }

    fn go_to(&mut self, ttl: u8) {
        (self.ttl, self.attempts) = (ttl, 0);
        if ttl > HOP_LIMIT {
            self.stop.get_or_insert(Stop::HopLimit);
        }
    }
}
