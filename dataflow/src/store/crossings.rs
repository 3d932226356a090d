//! What all destinations and VPs together say of the links at one address.
//!
//! Invariant: the reports about an address, and the links at it, meet on one worker, which hears every tick. A departure from
//! before the address's last crossing proves nothing. That crossing only moves on, but for a tick that undoes the VP's
//! reckoning, after which all of its destinations report again.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::Arc;

use bdrflow_schemas::{Asn, Time};
use differential_dataflow::consolidation::consolidate;
use rustc_hash::{FxHashMap, FxHashSet};

use super::support::{Support, Testimony, weigh};
use crate::clocks::{Reckoning, Tick};
use crate::history::{Departure, Findings, Horizon, Policy};
use crate::model::{Addr, Vp, record, stable_hash};
use crate::rules::links::FoundLink;

/// What one worker's destinations of one VP have shown in an epoch.
#[derive(Default)]
pub struct News {
    crossed: LastCrossings,
    departures: Vec<(Addr, Addr, Option<Departure>)>,
}

record! {
    /// The news of the addresses of one worker.
    pub struct Report {
        pub worker: u64,
        vp: Vp,
        crossed: Vec<(Addr, Time)>,
        /// Each from an address, by a destination.
        departures: Vec<(Addr, Addr, Option<Departure>)>,
    }
}

impl News {
    pub fn cross(&mut self, addr: Addr, time: Time) {
        self.crossed.note(addr, time);
    }

    /// Most departures are from routers that share a load, and another destination has crossed those since.
    pub fn depart(&mut self, dst: Addr, Findings { departures, newest, .. }: &Findings) {
        let matters = |addr: &Addr| self.crossed.of(*addr).is_none_or(|last| last < *newest);
        let departures = departures.iter().filter(|(addr, _)| matters(addr));
        self.departures.extend(departures.map(|(addr, departure)| (*addr, dst, *departure)));
    }

    pub fn reports(self, vp: Vp, workers: usize) -> impl Iterator<Item = Report> {
        let empty = |worker| Report { worker, vp, crossed: Vec::new(), departures: Vec::new() };
        let mut reports: Vec<Report> = (0..workers as u64).map(empty).collect();
        let worker = |addr: Addr| (stable_hash(&addr) % workers as u64) as usize;
        self.crossed.into_all().for_each(|crossing| reports[worker(crossing.0)].crossed.push(crossing));
        self.departures.into_iter().for_each(|departure| reports[worker(departure.0)].departures.push(departure));
        reports.into_iter().filter(|report| !report.crossed.is_empty() || !report.departures.is_empty())
    }
}

#[derive(Clone, Copy)]
#[repr(Rust, packed(4))]
struct Unaligned(Time);

/// There are about as many addresses as destinations, so those of IPv4 are kept apart, in half the room.
#[derive(Default)]
struct LastCrossings {
    ipv4: FxHashMap<u32, Unaligned>,
    ipv6: FxHashMap<Addr, Unaligned>,
}

impl LastCrossings {
    fn of(&self, addr: Addr) -> Option<Time> {
        addr.ipv4_bits().map_or_else(|| self.ipv6.get(&addr), |bits| self.ipv4.get(&bits)).map(|last| last.0)
    }

    /// Tells whether it is the last crossing.
    fn note(&mut self, addr: Addr, time: Time) -> bool {
        let last = match addr.ipv4_bits() {
            Some(bits) => self.ipv4.entry(bits).or_insert(Unaligned(Time(i64::MIN))),
            None => self.ipv6.entry(addr).or_insert(Unaligned(Time(i64::MIN))),
        };
        let Unaligned(before) = *last;
        *last = Unaligned(time.max(before));
        time > before
    }

    fn into_all(self) -> impl Iterator<Item = (Addr, Time)> {
        let ipv4 = self.ipv4.into_iter().map(|(bits, last)| (IpAddr::V4(bits.into()).into(), last));
        ipv4.chain(self.ipv6).map(|(addr, last)| (addr, last.0))
    }
}

#[derive(Default)]
struct VpCrossings {
    reckoning: Reckoning,
    last: LastCrossings,
    /// For each address, the destinations that have missed it since its last crossing.
    departures: FxHashMap<Addr, FxHashMap<Addr, Departure>>,
    next_sweep: Option<Time>,
}

impl VpCrossings {
    /// Tells whether it is the last crossing.
    fn cross(&mut self, addr: Addr, time: Time) -> bool {
        let is_last = self.last.note(addr, time);
        if is_last {
            self.departures.get_mut(&addr).into_iter().for_each(|all| all.retain(|_, left| left.first > time));
            self.forget_if_empty(addr);
        }
        is_last
    }

    /// Tells whether anything has changed.
    fn depart(&mut self, addr: Addr, dst: Addr, departure: Option<Departure>) -> bool {
        if let Some(left) = departure.filter(|left| self.last.of(addr).is_some_and(|last| left.first > last)) {
            return self.departures.entry(addr).or_default().insert(dst, left) != Some(left);
        }
        let was_there = self.departures.get_mut(&addr).is_some_and(|all| all.remove(&dst).is_some());
        self.forget_if_empty(addr);
        was_there
    }

    fn forget_if_empty(&mut self, addr: Addr) {
        if self.departures.get(&addr).is_some_and(FxHashMap::is_empty) {
            self.departures.remove(&addr);
        }
    }

    fn sweep(&mut self, oldest: Time) {
        if self.next_sweep.is_none_or(|due| oldest >= due) {
            self.next_sweep = Some(oldest + self.reckoning.newest.since(oldest) / 8);
            self.last.ipv4.retain(|_, last| oldest <= { last.0 });
            self.last.ipv6.retain(|_, last| oldest <= { last.0 });
            let departures = std::mem::take(&mut self.departures).into_iter();
            self.departures = departures.filter(|(addr, _)| self.last.of(*addr).is_some()).collect();
        }
    }
}

/// A link by a [landmark](FoundLink::landmarks), near AS, VP and far AS. Only a bound of a range has no VP.
type Place = (Addr, Asn, Option<Vp>, Asn);
pub type LinkAt = (Option<Addr>, Arc<FoundLink>);
pub type Supported = Vec<((Arc<FoundLink>, Support), isize)>;

pub struct Crossings {
    policy: Policy,
    /// Whether the VPs that have a link from one AS are that network's, and so speak for one another.
    is_pooled: bool,
    vps: FxHashMap<Vp, VpCrossings>,
    links: BTreeMap<Place, (Arc<FoundLink>, Support)>,
    /// The far addresses at which something speaks against a link. Crossings of any other change nothing.
    contested: FxHashSet<Addr>,
    changed: FxHashSet<Addr>,
}

impl Crossings {
    pub fn new(policy: Policy, is_pooled: bool) -> Crossings {
        let (contested, changed) = Default::default();
        Crossings { policy, is_pooled, vps: FxHashMap::default(), links: BTreeMap::new(), contested, changed }
    }

    pub fn last(&self, vp: Vp, addr: Addr) -> Option<Time> {
        self.vps.get(&vp)?.last.of(addr)
    }

    pub fn advance(&mut self, tick: Tick) {
        let Tick::Vp(vp, reckoning) = tick else { return };
        let of_vp = self.vps.entry(vp).or_default();
        if reckoning.undoes(of_vp.reckoning) {
            *of_vp = VpCrossings::default();
            self.changed.extend(&self.contested);
        }
        of_vp.reckoning = reckoning;
        of_vp.sweep(Horizon { reckoning, retired_before: Time(i64::MIN), policy: self.policy }.oldest_needed());
    }

    /// Takes in an epoch's reports and links, once it has heard the ticks. Gives the links whose support at a landmark has changed.
    pub fn settle(&mut self, reports: Vec<Report>, mut links: Vec<(LinkAt, isize)>) -> Supported {
        for Report { vp, crossed, .. } in &reports {
            let of_vp = self.vps.entry(*vp).or_default();
            let moved = crossed.iter().filter(|(addr, time)| of_vp.cross(*addr, *time));
            self.changed.extend(moved.map(|(addr, _)| addr).filter(|addr| self.contested.contains(addr)));
        }
        for Report { vp, departures, .. } in reports {
            let of_vp = self.vps.entry(vp).or_default();
            let changes = departures.into_iter().filter(|(addr, dst, left)| of_vp.depart(*addr, *dst, *left));
            self.changed.extend(changes.map(|(addr, ..)| addr));
        }
        let mut output = Vec::new();
        consolidate(&mut links);
        links.sort_by_key(|(_, diff)| *diff);
        links.into_iter().for_each(|(link, diff)| output.push((self.count(link, diff), diff)));
        std::mem::take(&mut self.changed).into_iter().for_each(|addr| self.weigh_again(addr, &mut output));
        output
    }

    /// A new link starts with the support of its own paths.
    fn count(&mut self, (landmark, link): LinkAt, diff: isize) -> (Arc<FoundLink>, Support) {
        let alone = (link.clone(), if link.superseded { Support::Ended } else { Support::Standing });
        let (Some(addr), Policy::Standing { .. }) = (landmark, self.policy) else { return alone };
        let has_departures = self.vps.get(&link.ends.vp).is_some_and(|of_vp| of_vp.departures.contains_key(&addr));
        if link.superseded || has_departures || self.contested.contains(&addr) {
            self.changed.insert(addr);
        }
        let place = (addr, link.ends.near, Some(link.ends.vp), link.ends.far);
        if diff < 0 {
            return self.links.remove(&place).unwrap_or(alone);
        }
        self.links.insert(place, alone.clone());
        alone
    }

    fn weigh_again(&mut self, addr: Addr, output: &mut Supported) {
        let from_here = self.links.range_mut((addr, Asn(0), None, Asn(0))..);
        let mut links: Vec<_> = from_here.take_while(|(place, _)| place.0 == addr).map(|(_, link)| link).collect();
        let speaker = |link: &FoundLink| (link.ends.near, (!self.is_pooled).then_some(link.ends.vp));
        self.contested.remove(&addr);
        for group in links.chunk_by_mut(|a, b| speaker(&a.0) == speaker(&b.0)) {
            let testify = |link: &FoundLink| {
                let of_vp = self.vps.get(&link.ends.vp);
                let departures = of_vp.and_then(|of_vp| of_vp.departures.get(&addr));
                Testimony {
                    is_superseded: link.superseded,
                    last: of_vp.and_then(|of_vp| of_vp.last.of(addr)),
                    departures,
                }
            };
            let all: Vec<Testimony> = group.iter().map(|held| testify(&held.0)).collect();
            if all.iter().any(|one| one.is_superseded || one.departures.is_some()) {
                self.contested.insert(addr);
            }
            for (held, support) in group.iter_mut().zip(weigh(&all, self.policy.window())) {
                if held.1 != support {
                    output.push(((**held).clone(), -1));
                    held.1 = support;
                    output.push(((**held).clone(), 1));
                }
            }
        }
    }
}
