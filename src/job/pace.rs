//! How long an epoch reads.

use std::time::Duration;

const SHORTEST: Duration = Duration::from_millis(100);
const LONGEST: Duration = Duration::from_secs(5);
/// Keeps the cost of closing epochs near a third of the job's time, while input never pauses.
const READING_PER_CLOSING: u32 = 2;

/// An epoch also ends when the input pauses, so this limit binds only while the job is behind.
#[derive(Default)]
pub struct Pace {
    closing: Duration,
}

impl Pace {
    /// Notes how long the last epoch took to compute and publish.
    pub fn note(&mut self, closing: Duration) {
        self.closing = closing;
    }

    pub fn reading_time(&self, catching_up: bool) -> Duration {
        if catching_up { LONGEST } else { (self.closing * READING_PER_CLOSING).clamp(SHORTEST, LONGEST) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn epochs_lengthen_with_their_cost_and_shorten_again() {
        let mut pace = Pace::default();
        let lengths = [1, 400, 60_000, 1].map(|millis| {
            pace.note(Duration::from_millis(millis));
            pace.reading_time(false).as_millis()
        });
        assert_eq!(lengths, [100, 800, 5000, 100]);
    }
}
