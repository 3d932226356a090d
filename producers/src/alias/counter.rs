//! Whether IP-IDs come from a counter, and whether two addresses share one.
//!
//! This is MIDAR's test (Keys et al., ToN 2013). Each probe is sent after the last was answered, so samples do not
//! overlap in time, and those of a shared counter must strictly increase.

use std::net::IpAddr;

use bdrflow_schemas::Time;
use bdrflow_schemas::task::Sample;

/// Counts a second beyond which a counter cannot be told from chance.
const MAX_VELOCITY: f64 = 30_000.0;

/// What a counter may jump by in no time.
const BURST: f64 = 500.0;

/// Fewer samples than this show no counter.
pub(super) const MIN_SAMPLES: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Counter {
    /// It is sent in little-endian order.
    swapped: bool,
    /// Counts a second, those that our probes cause included.
    velocity: f64,
    last: Point,
}

#[derive(Clone, Copy, Debug, PartialEq)]
struct Point {
    addr: IpAddr,
    time: Time,
    id: u32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    Shared,
    Separate,
    Unclear,
}

fn points(samples: &[Sample], swapped: bool) -> Vec<Point> {
    let point = |sample: &Sample| {
        let id = match (sample.ip_id?, swapped) {
            (id, false) => id,
            (id, true) if sample.addr.is_ipv4() => (id as u16).swap_bytes().into(),
            (id, true) => id.swap_bytes(),
        };
        Some(Point { addr: sample.addr, time: sample.time, id })
    };
    samples.iter().filter_map(point).collect()
}

/// How far a counter moved from one point to the other, with wrap-around.
fn distance(from: Point, to: Point) -> f64 {
    let steps = to.id.wrapping_sub(from.id);
    f64::from(if from.addr.is_ipv4() { steps & 0xffff } else { steps })
}

/// The whole advance, if each step is forward and of a size that a counter can make.
fn advance(points: &[Point]) -> Option<f64> {
    let step = |pair: &[Point]| {
        let limit = (BURST + MAX_VELOCITY * pair[1].time.since(pair[0].time).as_secs_f64()).min(32_767.0);
        Some(distance(pair[0], pair[1])).filter(|step| (1.0..=limit).contains(step))
    };
    points.windows(2).map(step).sum()
}

impl Counter {
    /// The counter behind one address's samples. Constant, random and echoed IDs give none.
    pub fn fit(samples: &[Sample]) -> Option<Counter> {
        let fit = |swapped| {
            let points = points(samples, swapped);
            let (first, last) = (*points.first()?, *points.get(MIN_SAMPLES - 1..)?.last()?);
            let velocity = advance(&points)? / last.time.since(first.time).as_secs_f64().max(0.001);
            Some(Counter { swapped, velocity, last })
        };
        // A slow counter also increases when read in the wrong order, 256 times as fast.
        [false, true].into_iter().filter_map(fit).min_by(|a, b| a.velocity.total_cmp(&b.velocity))
    }

    /// False if the two stood too far apart to be one counter. It costs no probe, but a burst of traffic fools it.
    pub fn may_be(self, other: Counter) -> bool {
        let (early, late) = if self.last.time <= other.last.time { (self, other) } else { (other, self) };
        let elapsed = late.last.time.since(early.last.time).as_secs_f64();
        distance(early.last, late.last) <= 4.0 * BURST + 3.0 * early.velocity.max(late.velocity) * elapsed
    }

    /// Judges the interleaved samples of this counter's address and one other.
    pub fn judge(self, samples: &[Sample]) -> Verdict {
        let all = points(samples, self.swapped);
        let (own, other): (Vec<Point>, Vec<Point>) = all.iter().partition(|point| point.addr == self.last.addr);
        let turns = all.windows(2).filter(|pair| pair[0].addr != pair[1].addr).count();
        if turns < 3 || advance(&own).is_none() || advance(&other).is_none() {
            Verdict::Unclear
        } else if advance(&all).is_some() {
            Verdict::Shared
        } else {
            Verdict::Separate
        }
    }

    pub fn same_order(self, other: Counter) -> bool {
        self.swapped == other.swapped
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Samples 30 ms apart, from `addrs` in turn.
    fn series(addrs: &[&str], ids: &[u32]) -> Vec<Sample> {
        let sample = |(index, id): (usize, &u32)| {
            let addr = addrs[index % addrs.len()].parse().unwrap();
            Sample { addr, from: addr, time: Time(index as i64 * 30_000), ip_id: Some(*id) }
        };
        ids.iter().enumerate().map(sample).collect()
    }

    fn judge(survey: &[u32], ids: &[u32]) -> Verdict {
        Counter::fit(&series(&["11.0.0.1"], survey)).unwrap().judge(&series(&["11.0.0.1", "11.0.0.2"], ids))
    }

    #[test]
    fn constant_random_and_scarce_ids_are_no_counter() {
        for ids in [&[0, 0, 0, 0][..], &[41_000, 977, 23_456, 60_001], &[1, 2], &[]] {
            assert_eq!(Counter::fit(&series(&["11.0.0.1"], ids)), None, "{ids:?}");
        }
    }

    #[test]
    fn a_shared_counter_may_wrap_and_be_in_either_byte_order() {
        assert_eq!(judge(&[1, 2, 3], &[65_500, 65_535, 20, 90, 91]), Verdict::Shared);
        assert_eq!(judge(&[0x0100, 0x0200, 0x0300], &[0xfe00, 0xff00, 0x0001, 0x0101, 0x0201]), Verdict::Shared);
    }

    #[test]
    fn counters_that_are_merely_close_are_separate() {
        assert_eq!(judge(&[1, 2, 3], &[100, 103, 101, 104, 102]), Verdict::Separate);
        assert_eq!(judge(&[1, 2, 3], &[100, 101, 101, 102, 102]), Verdict::Separate);
    }

    #[test]
    fn counters_that_interleave_only_in_the_wrong_byte_order_are_separate() {
        assert_eq!(judge(&[0x1001, 0x1002, 0x1003], &[0x1005, 0x2005, 0x1006, 0x2006, 0x1007]), Verdict::Separate);
    }

    #[test]
    fn few_or_erratic_samples_decide_nothing() {
        assert_eq!(judge(&[1, 2, 3], &[5, 6, 7]), Verdict::Unclear);
        assert_eq!(judge(&[1, 2, 3], &[5, 40_000, 7, 9, 9]), Verdict::Unclear);
    }

    #[test]
    fn fragment_identifiers_wrap_at_32_bits() {
        assert!(Counter::fit(&series(&["2a00::1"], &[u32::MAX - 1, u32::MAX, 0, 1])).is_some());
        assert!(Counter::fit(&series(&["2a00::1"], &[0x7_0001, 0x90_0002, 0x5_0003])).is_none());
    }
}
