//! When a link was seen, how regularly, and why it went.

use std::sync::Arc;

use bdrflow_schemas::{Cause, Change, Link, Time};
use serde::{Deserialize, Serialize};

use super::map::link_key;
use super::{Engine, Error};
use crate::config::Retention;
use crate::history::{Sightings, Spot};
use crate::model::{Addr, Reason};
use crate::store::{Crossed, Question, Response, Search};

/// What a VP's held traces say of a link. They go back two windows, or as far as [`Retention::keep`] lets them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LinkHistory {
    pub first_seen: Time,
    pub last_seen: Time,
    /// The destinations whose traces showed it.
    pub destinations: usize,
    /// The traces that showed it.
    pub crossings: usize,
    /// Those, and the traces between them to the same destinations.
    pub traces: usize,
    /// The destinations that have had another answer in its place since they last crossed it.
    pub gone_elsewhere: usize,
    /// The destinations that have since had only silence there.
    pub gone_silent: usize,
}

/// Why a link left the map.
#[derive(Clone, Copy)]
pub(super) struct Removal {
    pub cause: Cause,
    /// Whether the engine has had any trace that showed it.
    pub was_seen: bool,
}

impl Engine {
    /// The history of each link, whether or not it is still in the map; none where no trace that was searched shows it.
    pub fn histories<'a>(
        &mut self,
        links: impl IntoIterator<Item = &'a Link>,
        search: Search,
    ) -> Result<Vec<Option<LinkHistory>>, Error> {
        let history = |sum| {
            let Sightings { first_and_last, destinations, crossings, misses, gone_elsewhere, gone_silent, .. } = sum;
            let ((first_seen, last_seen), traces) = (first_and_last?, crossings + misses);
            Some(LinkHistory { first_seen, last_seen, destinations, crossings, traces, gone_elsewhere, gone_silent })
        };
        Ok(self.sightings(links, search)?.into_iter().map(history).collect())
    }

    /// The newest removals that [`changes`](Self::changes) gave, newest first, but for links that are back.
    pub fn removals(&self) -> Vec<&Change> {
        self.published.removals()
    }

    /// When each link's far address last answered its VP, or a trace last met the silence that stands for it.
    pub fn last_seen(&mut self, links: &[Link]) -> Result<Vec<Option<Time>>, Error> {
        let far_side = |link: &Link| match self.spot(link) {
            spot if link.far_addr.is_some() => Spot { near: Vec::new(), ..spot },
            spot => spot,
        };
        let crossed = self.sum_crossed(Question::Crossed(links.iter().map(far_side).collect(), None), links.len())?;
        Ok(crossed.into_iter().map(|crossed| crossed.last_seen).collect())
    }

    /// The links need not be in the map any more.
    pub fn crossed(&mut self, links: &[Link]) -> Result<Vec<Crossed>, Error> {
        let keys = self.map.links.keys().copied().chain(links.iter().map(|link| link_key(&link.id())));
        let ways_out = keys.filter_map(|(vp, _, far_asn, far_addr)| Some(((vp, far_addr?), far_asn))).collect();
        let spots = links.iter().map(|link| self.spot(link)).collect();
        self.sum_crossed(Question::Crossed(spots, Some(Arc::new(ways_out))), links.len())
    }

    fn sum_crossed(&mut self, question: Question, spots: usize) -> Result<Vec<Crossed>, Error> {
        let mut sums = vec![Crossed::default(); spots];
        for response in self.ask(question)? {
            let Response::Crossed(share) = response else { continue };
            for (sum, mut more) in sums.iter_mut().zip(share) {
                sum.last_seen = sum.last_seen.max(more.last_seen);
                sum.crossings = sum.crossings.max(more.crossings);
                sum.prefixes.append(&mut more.prefixes);
            }
        }
        Ok(sums)
    }

    pub(super) fn sightings<'a>(
        &mut self,
        links: impl IntoIterator<Item = &'a Link>,
        search: Search,
    ) -> Result<Vec<Sightings>, Error> {
        let spots: Vec<Spot> = links.into_iter().map(|link| self.spot(link)).collect();
        let mut sums = vec![Sightings::default(); spots.len()];
        for response in if spots.is_empty() { Vec::new() } else { self.ask(Question::Sightings(spots.into(), search))? }
        {
            if let Response::Sightings(share) = response {
                sums.iter_mut().zip(share).for_each(|(sum, more)| sum.add(more));
            }
        }
        Ok(sums)
    }

    fn spot(&self, link: &Link) -> Spot {
        let key @ (vp, _, far_asn, far_addr) = link_key(&link.id());
        let near: Vec<Addr> = link.near_addrs.iter().map(|addr| Addr::from(*addr)).collect();
        let found = self.map.links.get(&key).or_else(|| self.map.ended(key));
        let spot = Spot::of_link(vp, far_asn, &near, far_addr, found.map_or(&[], |found| &found.beyond));
        Spot { is_dead_end: far_addr.is_none() && link.reason != Reason::Gap.name(), ..spot }
    }

    /// For links that are not in the map. Most need no question, and few need every trace to be searched.
    pub(super) fn removals_of(&mut self, links: &[&Link]) -> Result<Vec<Removal>, Error> {
        let known = |link: &&Link| match self.intake.retention {
            None => Some(Removal { cause: Cause::Reinferred, was_seen: true }),
            Some(_) => self.map.ended(link_key(&link.id())).map(|_| Removal { cause: Cause::Gone, was_seen: true }),
        };
        let mut removals: Vec<Option<Removal>> = links.iter().map(known).collect();
        for search in [Search::Indexed, Search::Everything] {
            let open: Vec<_> = links.iter().zip(&mut removals).filter(|(_, removal)| removal.is_none()).collect();
            let sightings = self.sightings(open.iter().map(|(link, _)| **link), search)?;
            for ((link, removal), seen) in open.into_iter().zip(sightings) {
                let was_seen = seen.destinations > 0 || seen.last_crossed.is_some();
                *removal = self.cause(link, seen, search).map(|cause| Removal { cause, was_seen });
            }
        }
        Ok(removals.into_iter().flatten().collect())
    }

    /// None if a wider search could tell.
    fn cause(&self, link: &Link, seen: Sightings, search: Search) -> Option<Cause> {
        let (vp, .., far_addr) = link_key(&link.id());
        let is_crossed = seen.last_crossed.is_some_and(|time| self.ages.is_live(vp, time));
        // Where only the newest traces count, those that showed it may have been displaced, unless the VP has stopped.
        let may_displace = |retention: Retention| retention.keep.is_some() && !self.ages.is_retiring(vp, retention);
        let is_displaced = self.intake.retention.is_some_and(may_displace)
            && seen.destinations == 0
            && (is_crossed || far_addr.is_none() && seen.others > 0);
        match far_addr {
            // The first trace that gets out ends a link that is known only from dead ends.
            _ if seen.left > 0 && (seen.staying == 0 || far_addr.is_none()) => Some(Cause::Gone),
            _ if seen.staying > 0 => Some(Cause::Reinferred),
            Some(_) if !is_crossed => Some(Cause::Expired),
            _ if search == Search::Indexed => None,
            _ if is_displaced => Some(Cause::Gone),
            _ => Some(Cause::Expired),
        }
    }
}
