//! The rate cap.

use std::collections::VecDeque;
use std::time::Duration;

use bdrflow_schemas::Time;

const SECOND: Duration = Duration::from_secs(1);

/// A timer that fires this late costs no throughput.
const CATCH_UP: Duration = Duration::from_millis(5);

/// Spaces packets evenly, and lets no second, wherever it starts, hold more than `rate` of them.
pub(super) struct Pacer {
    rate: u32,
    next_slot: Time,
    /// When the last `rate` packets left.
    recent: VecDeque<Time>,
}

impl Pacer {
    pub fn new(rate: u32) -> Self {
        Pacer { rate: rate.max(1), next_slot: Time(i64::MIN), recent: VecDeque::new() }
    }

    /// The earliest time for the next packet.
    pub fn ready_at(&self) -> Time {
        match self.recent.front() {
            Some(oldest) if self.recent.len() >= self.rate as usize => self.next_slot.max(*oldest + SECOND),
            _ => self.next_slot,
        }
    }

    /// The last packet left later than it was meant to.
    pub fn delayed_to(&mut self, now: Time) {
        if let Some(last) = self.recent.back_mut() {
            *last = now;
        }
    }

    pub fn sent(&mut self, now: Time) {
        self.next_slot = self.next_slot.max(now - CATCH_UP) + SECOND / self.rate;
        if self.recent.len() >= self.rate as usize {
            self.recent.pop_front();
        }
        self.recent.push_back(now);
    }
}
