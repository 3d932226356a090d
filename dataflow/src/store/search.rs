//! Searches the held traces for what they say of some links.

use std::cell::LazyCell;
use std::collections::BTreeSet;
use std::net::IpAddr;

use bdrflow_schemas::{Asn, Time};
use ipnet::IpNet;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::Stores;
use super::records::Record;
use crate::history::{History, Policy, Sightings, Spot};
use crate::model::{Addr, Path, Vp};

/// Which of the held traces are searched for a link.
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub enum Search {
    /// Those of the destinations that have crossed it within the window, as far as the method reads. An index finds them.
    Indexed,
    /// All of its VP's.
    Everything,
}

/// What the held traces say of one VP's link, whether or not they still stand.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Crossed {
    pub last_seen: Option<Time>,
    /// The most traces to one destination that have crossed it.
    pub crossings: usize,
    /// Each prefix that was traced across it, with the link that the newest trace there crossed.
    pub prefixes: BTreeSet<(IpNet, Option<(Asn, IpAddr)>)>,
}

/// The far AS of every link that a prefix may leave by.
pub type WaysOut = FxHashMap<(Vp, Addr), Asn>;

/// The places of one VP's spots in a question, by their landmarks and by their far ASes.
#[derive(Default)]
struct Wanted {
    at: FxHashMap<Addr, Vec<usize>>,
    toward: FxHashMap<Asn, Vec<usize>>,
}

impl Stores {
    pub(super) fn sightings(&self, spots: &[Spot], search: Search) -> Vec<Sightings> {
        let start = |spot| Sightings { last_crossed: self.last_crossed(spot), ..Sightings::default() };
        let (mut sums, origins) = (Vec::from_iter(spots.iter().map(start)), self.tables.origins.read());
        self.search(spots.iter().enumerate(), search, |nth, record, history| {
            let (spot, horizon) = (&spots[nth], self.traces.horizon(record.vp));
            let of_other = || {
                let far_asn = spot.far_asn.filter(|asn| record.origins().contains(asn))?;
                Some(Sightings::of_other(history, spot, &|addr| origins.toward(addr).contains(&far_asn)))
            };
            sums[nth]
                .add(Sightings::of(history, record.origins(), spot, horizon).or_else(of_other).unwrap_or_default());
        });
        sums
    }

    /// Without the ways out it gives only the times. Those of far addresses then need no search, if traces expire.
    pub(super) fn crossed(&self, spots: &[Spot], ways_out: Option<&WaysOut>) -> Vec<Crossed> {
        let start = |spot| Crossed { last_seen: self.last_crossed(spot), ..Crossed::default() };
        let (mut found, origins) = (Vec::from_iter(spots.iter().map(start)), self.tables.origins.read());
        let is_known = |spot: &Spot| ways_out.is_none() && !spot.far.is_empty() && self.traces.policy != Policy::Every;
        self.search(
            spots.iter().enumerate().filter(|(_, spot)| !is_known(spot)),
            Search::Indexed,
            |nth, record, history| {
                let paths = || history.paths().filter(|path| !path.source_routed);
                let is_crossing = |path: &Path| !path.source_routed && spots[nth].ends_in(path).is_some();
                let Some(showing) = history.paths().find(|path| is_crossing(path)) else { return };
                found[nth].last_seen = found[nth].last_seen.max(Some(showing.time));
                let Some(ways_out) = ways_out else { return };
                found[nth].crossings = found[nth].crossings.max(history.traces_along(is_crossing));
                let way_out = |addr: Addr| Some((*ways_out.get(&(record.vp, addr))?, addr.ip()));
                let prefix = origins.locate(record.dst).prefix().unwrap_or(record.dst.ip().into());
                found[nth]
                    .prefixes
                    .insert((prefix, paths().next().and_then(|path| path.replies().find_map(|hop| way_out(hop.addr)))));
            },
        );
        found
    }

    fn last_crossed(&self, spot: &Spot) -> Option<Time> {
        spot.far.iter().filter_map(|addr| self.crossings.last(spot.vp?, *addr)).max()
    }

    /// Visits each record that may show a spot, with the spot's number. A search of everything takes in its far AS too.
    fn search<'a>(
        &self,
        spots: impl Iterator<Item = (usize, &'a Spot)>,
        search: Search,
        mut visit: impl FnMut(usize, &Record, &History),
    ) {
        let (spots, mut by_vp) = (Vec::from_iter(spots), FxHashMap::<Option<Vp>, Wanted>::default());
        for (place, (_, spot)) in spots.iter().enumerate() {
            let Wanted { at, toward } = by_vp.entry(spot.vp).or_default();
            spot.landmarks().iter().for_each(|addr| at.entry(*addr).or_default().push(place));
            if let (Some(asn), Search::Everything) = (spot.far_asn, search) {
                toward.entry(asn).or_default().push(place);
            }
        }
        let records = &self.traces.records;
        for (vp, Wanted { at, toward }) in by_vp {
            let slots = match search {
                Search::Indexed => self.readings.reader.crossing(at.keys().copied().collect(), vp, records),
                Search::Everything => records.of(vp).map(|(slot, _)| slot).collect(),
            };
            for record in slots.into_iter().map(|slot| &records[slot]) {
                let origins = record.origins();
                let mut wanted: Vec<usize> =
                    origins.iter().filter_map(|asn| toward.get(asn)).flatten().copied().collect();
                record.held.may_hold(|addr| {
                    wanted.extend(at.get(&addr).into_iter().flatten());
                    false
                });
                // A destination that has lost its route may have been the far AS's.
                wanted.retain(|place| origins.is_empty() || spots[*place].1.may_lead_to(origins));
                wanted.sort_unstable();
                wanted.dedup();
                let history = LazyCell::new(|| record.history());
                wanted.into_iter().for_each(|place| visit(spots[place].0, record, &history));
            }
        }
    }
}
