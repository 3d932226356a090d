//! How close a map comes to the truth.

use std::collections::BTreeSet;
use std::fmt;
use std::ops::Add;

use crate::Crossing;

/// How the links inferred for a VP compare with the truth. Scores add up.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Score {
    pub inferred: usize,
    pub right: usize,
    pub wanted: usize,
    pub found: usize,
}

impl Score {
    /// A neighbour's silent links are wanted once, and only if it has no link that answers.
    pub fn new(inferred: &BTreeSet<Crossing>, truth: &BTreeSet<Crossing>) -> Score {
        let pair = |crossing: &Crossing| (crossing.near_asn, crossing.far_asn);
        let visible: BTreeSet<_> = truth.iter().filter(|crossing| crossing.far_addr.is_some()).map(pair).collect();
        let wanted = truth.iter().filter(|crossing| crossing.far_addr.is_some() || !visible.contains(&pair(crossing)));
        Score {
            inferred: inferred.len(),
            right: inferred.intersection(truth).count(),
            found: wanted.clone().filter(|crossing| inferred.contains(crossing)).count(),
            wanted: wanted.count(),
        }
    }

    /// In percent.
    pub fn precision(&self) -> f64 {
        100.0 * self.right as f64 / self.inferred.max(1) as f64
    }

    /// In percent.
    pub fn recall(&self) -> f64 {
        100.0 * self.found as f64 / self.wanted.max(1) as f64
    }
}

impl Add for Score {
    type Output = Score;
    fn add(self, other: Score) -> Score {
        Score {
            inferred: self.inferred + other.inferred,
            right: self.right + other.right,
            wanted: self.wanted + other.wanted,
            found: self.found + other.found,
        }
    }
}

impl fmt::Display for Score {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (precision, recall) = (self.precision(), self.recall());
        write!(f, "precision {precision:.1}% of {}, recall {recall:.1}% of {}", self.inferred, self.wanted)
    }
}
