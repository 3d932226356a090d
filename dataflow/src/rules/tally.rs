//! Votes for ASes. Every tie that a rule leaves open goes to the lowest number.

use std::cmp::Reverse;

use bdrflow_schemas::Asn;
use smallvec::SmallVec;

#[derive(Clone, Default)]
pub struct Tally(SmallVec<[(Asn, usize); 4]>);

impl Tally {
    pub fn add(&mut self, asn: Asn, votes: usize) {
        match self.0.binary_search_by_key(&asn, |(asn, _)| *asn) {
            Ok(index) => self.0[index].1 += votes,
            Err(index) => self.0.insert(index, (asn, votes)),
        }
    }

    pub fn of(&self, asn: Asn) -> usize {
        self.0.binary_search_by_key(&asn, |(asn, _)| *asn).map_or(0, |index| self.0[index].1)
    }

    pub fn asns(&self) -> impl ExactSizeIterator<Item = Asn> + Clone + '_ {
        self.0.iter().map(|(asn, _)| *asn)
    }

    pub fn len(&self) -> usize {
        self.0.len()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn most(&self) -> usize {
        self.0.iter().map(|(_, votes)| *votes).max().unwrap_or(0)
    }

    /// The ASes with the most votes.
    pub fn leaders(&self) -> Vec<Asn> {
        let most = self.most();
        self.0.iter().filter(|(_, votes)| *votes == most).map(|(asn, _)| *asn).collect()
    }

    /// The AS with the most votes; among several, the one with the greatest `rank`.
    pub fn best_by<K: Ord>(&self, rank: impl Fn(Asn) -> K) -> Option<Asn> {
        let most = self.most();
        greatest(self.0.iter().filter(|(_, votes)| *votes == most).map(|(asn, _)| *asn), rank)
    }

    /// Up to `count` ASes with the most votes; among several, those with the greatest `rank`.
    pub fn top<K: Ord>(&self, count: usize, rank: impl Fn(Asn) -> K) -> Vec<Asn> {
        if self.0.len() <= count {
            return self.asns().collect();
        }
        let mut ranked = self.0.clone();
        ranked.sort_by_cached_key(|(asn, votes)| (Reverse((*votes, rank(*asn))), *asn));
        ranked.into_iter().take(count).map(|(asn, _)| asn).collect()
    }

    pub fn keeping(&self, keep: impl Fn(Asn) -> bool) -> Tally {
        Tally(self.0.iter().copied().filter(|(asn, _)| keep(*asn)).collect())
    }
}

impl FromIterator<Asn> for Tally {
    fn from_iter<I: IntoIterator<Item = Asn>>(asns: I) -> Self {
        let mut tally = Tally::default();
        asns.into_iter().for_each(|asn| tally.add(asn, 1));
        tally
    }
}

/// The AS with the greatest `rank`, which is not worked out for a lone candidate.
pub fn greatest<K: Ord>(asns: impl IntoIterator<Item = Asn>, rank: impl Fn(Asn) -> K) -> Option<Asn> {
    let mut asns = asns.into_iter().peekable();
    let first = asns.next()?;
    if asns.peek().is_none() {
        return Some(first);
    }
    asns.chain([first]).max_by_key(|asn| (rank(*asn), Reverse(*asn)))
}
