//! The links that a network has lost to one neighbour.
//!
//! One VP's removal is only a suspicion, since its traffic may have moved to another exit. A link is down once no working
//! VP holds it, and none has crossed it since the last of them lost it.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use bdrflow_schemas::{Asn, Change, Exit, Incident, IncidentKind, Link, Time};
use ipnet::IpNet;
use serde::{Deserialize, Serialize};

use crate::case::Case;
use crate::ledger::Pair;
use crate::{Behind, Ledger};

/// Longer than the other VPs take to miss a link that is really down.
const SUSPICION: Duration = Duration::from_secs(4 * 86_400);
/// A link that was still crossed this long after an incident opened has a failure of its own.
const TOGETHER: Duration = Duration::from_secs(300);
/// Traces that are under way together as a link fails begin within this time of one another.
const UNDER_WAY: Duration = Duration::from_secs(10);
/// A removal takes this long only where VPs measure in rounds. A link that is traced more often soon has a longer record.
const SLOW_REMOVAL: Duration = Duration::from_secs(3600);
const MOST_PREFIXES: usize = 100;
const MOST_EXITS: usize = 10;

#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Neighbour {
    suspects: Vec<Loss>,
    /// Oldest first.
    outages: Vec<Outage>,
    /// Of the links that have lately become this neighbour's, oldest first.
    readings: Vec<Reading>,
}

/// Whose a far address was taken to be, until some time.
#[derive(Clone, Serialize, Deserialize)]
pub struct Reading {
    pub far_addr: IpAddr,
    pub far_asn: Asn,
    pub until: Time,
}

/// A link that some VPs no longer cross.
#[derive(Clone, Serialize, Deserialize)]
pub struct Loss {
    /// As one of them had it, with the near addresses of all.
    link: Link,
    vps: BTreeSet<String>,
    /// When the last of them lost it.
    at: Time,
    is_back: bool,
    /// It may only share a load, so it has until then to show again.
    excused_until: Option<Time>,
}

#[derive(Clone, Serialize, Deserialize)]
struct Outage {
    case: Case,
    losses: Vec<Loss>,
}

/// What the traces say of each link to the neighbour that was asked about, over all its VPs.
pub type Findings = BTreeMap<Option<IpAddr>, Behind>;

/// What a loss is judged by, beside the traces.
#[derive(Clone, Copy)]
pub struct Circumstances<'a> {
    pub now: Time,
    pub ledger: &'a Ledger,
    pub is_down: &'a dyn Fn(&str) -> bool,
    /// The time that these VPs take to trace a link several times.
    pub hold: &'a dyn Fn(&[String]) -> Duration,
}

impl Loss {
    fn merge_into(self, losses: &mut Vec<Loss>) {
        let Some(known) = losses.iter_mut().find(|known| known.link.far_addr == self.link.far_addr) else {
            return losses.push(self);
        };
        known.vps.extend(self.vps);
        known.link.near_addrs.extend(self.link.near_addrs);
        known.link.near_addrs.sort_unstable();
        known.link.near_addrs.dedup();
        (known.at, known.is_back, known.excused_until) = (self.at, false, self.excused_until);
    }

    fn is_abandoned(&self, Circumstances { now, ledger, is_down, .. }: Circumstances) -> bool {
        ledger.holders(&self.link).all(is_down) && self.excused_until.is_none_or(|until| now >= until)
    }

    fn views(&self) -> impl Iterator<Item = Link> {
        self.vps.iter().map(|vp| Link { vp: vp.clone(), ..self.link.clone() })
    }
}

impl Neighbour {
    pub fn is_calm(&self) -> bool {
        self.suspects.is_empty() && self.outages.is_empty() && self.readings.is_empty()
    }

    pub fn cases(&mut self) -> impl Iterator<Item = &mut Case> {
        self.outages.iter_mut().map(|outage| &mut outage.case)
    }

    pub fn incidents(&self) -> impl Iterator<Item = &Incident> {
        self.outages.iter().map(|outage| &outage.case.incident)
    }

    pub fn give_up(&mut self, now: Time) {
        self.suspects.clear();
        self.readings.clear();
        self.cases().for_each(|case| case.retire(now));
    }

    pub fn suspect(&mut self, Change { link, time, .. }: &Change) {
        Loss { link: link.clone(), vps: [link.vp.clone()].into(), at: *time, is_back: false, excused_until: None }
            .merge_into(&mut self.suspects);
    }

    /// For a link that is no longer this neighbour's.
    pub fn take_readings(&mut self, far_addr: IpAddr) -> Vec<Reading> {
        self.readings.extract_if(.., |reading| reading.far_addr == far_addr).collect()
    }

    pub fn note_readings(&mut self, readings: Vec<Reading>) {
        self.readings.extend(readings);
    }

    /// Gives up the lost links that became this neighbour's only after their last crossing, each with the AS that it
    /// had then. A failure can change how a link is read before it is ruled out: by a withdrawn route, or by a trace that
    /// it caught under way.
    pub fn disown(&mut self, findings: &Findings) -> Vec<(Asn, Loss)> {
        let former_owner = |loss: &Loss| {
            let (far_addr, last_seen) = (loss.link.far_addr?, findings.get(&loss.link.far_addr)?.last_seen?);
            let is_current =
                |reading: &&Reading| reading.far_addr == far_addr && last_seen <= reading.until + UNDER_WAY;
            self.readings.iter().find(is_current).map(|reading| reading.far_asn).filter(|asn| *asn != loss.link.far_asn)
        };
        let disowned = self.suspects.extract_if(.., |loss| former_owner(loss).is_some());
        disowned.filter_map(|loss| Some((former_owner(&loss)?, loss))).collect()
    }

    pub fn adopt(&mut self, far_asn: Asn, loss: Loss) {
        Loss { link: Link { far_asn, ..loss.link }, ..loss }.merge_into(&mut self.suspects);
    }

    /// A VP now reads the silence that stood for a link as something else, so the others' loss of it proves nothing.
    pub fn discount_silence(&mut self) {
        self.suspects.retain(|loss| loss.link.far_addr.is_some());
    }

    /// `link` has been added, to this neighbour or at the place of one of its links. Says whether that mattered.
    pub fn regain(&mut self, link: &Link) -> bool {
        // A link with no far address stands for any way into the neighbour.
        let is_it = |loss: &&mut Loss| match loss.link.far_addr {
            Some(addr) => link.far_addr == Some(addr),
            None => link.far_asn == loss.link.far_asn,
        };
        let mut has_mattered = false;
        for loss in self.suspects.iter_mut().filter(is_it) {
            has_mattered |= loss.vps.remove(&link.vp);
        }
        self.suspects.retain(|loss| !loss.vps.is_empty());
        for Outage { case, losses } in self.outages.iter_mut().filter(|outage| !outage.case.is_closed()) {
            for loss in losses.iter_mut().filter(is_it).filter(|loss| !loss.is_back) {
                (loss.is_back, has_mattered) = (true, true);
                case.update();
            }
        }
        has_mattered
    }

    /// The far addresses that it waits for.
    pub fn missed(&self) -> impl Iterator<Item = IpAddr> {
        let lost = self.outages.iter().flat_map(|outage| &outage.losses);
        self.suspects.iter().chain(lost).filter_map(|loss| loss.link.far_addr)
    }

    /// The views that the traces have to be asked about, before [`judge`](Self::judge); none if no link has just gone down.
    pub fn questions(&self, given: Circumstances) -> Vec<Link> {
        let abandoned = self.suspects.iter().filter(|loss| loss.is_abandoned(given));
        let mut views: Vec<Link> =
            abandoned.flat_map(|loss| loss.views().chain(given.ledger.views(&loss.link).iter().cloned())).collect();
        if !views.is_empty() {
            views.extend(self.outages.iter().flat_map(|outage| &outage.losses).flat_map(Loss::views));
        }
        views
    }

    pub fn judge(&mut self, given @ Circumstances { now, ledger, .. }: Circumstances, findings: &Findings) {
        for loss in Vec::from_iter(self.suspects.extract_if(.., |loss| loss.is_abandoned(given))) {
            let Link { near_asn, far_asn, far_addr, .. } = loss.link;
            let last_seen = findings.get(&far_addr).and_then(|behind| behind.last_seen).unwrap_or(loss.at);
            // With no address, it cannot be told from another reading of a link that remains.
            let may_remain =
                far_addr.is_none() && ledger.links((near_asn, far_asn)).any(|views| views[0].far_addr.is_some());
            if last_seen > loss.at || may_remain {
                continue;
            }
            let is_in_rounds = loss.at.since(last_seen) >= SLOW_REMOVAL;
            if loss.excused_until.is_none()
                && is_in_rounds
                && findings.get(&far_addr).is_some_and(|of| may_share_load(of, &loss.link))
            {
                let excused_until = Some(loss.at + loss.at.since(last_seen) * 2);
                self.suspects.push(Loss { excused_until, ..loss });
                continue;
            }
            let has_had_it = |outage: &Outage| outage.losses.iter().any(|known| known.link.far_addr == far_addr);
            let began_with_it =
                |outage: &Outage| outage.case.active_since().is_some_and(|since| last_seen <= since + TOGETHER);
            let known = self.outages.iter().position(has_had_it).or(self.outages.iter().position(began_with_it));
            let at = known.unwrap_or_else(|| {
                let incident = Incident::new(IncidentKind::LinkDown, last_seen.min(now));
                let incident = Incident { near_asn: Some(near_asn), far_asn: Some(far_asn), ..incident };
                self.outages.push(Outage { case: Case::open(incident, now), losses: Vec::new() });
                self.outages.len() - 1
            });
            loss.merge_into(&mut self.outages[at].losses);
            self.outages[at].describe(findings);
        }
    }

    pub fn advance(
        &mut self,
        pair: Pair,
        Circumstances { now, ledger, hold, .. }: Circumstances,
        retire_after: Duration,
    ) {
        let down: Vec<_> = self.outages.iter().flat_map(Outage::down).collect();
        let links_left = ledger.links(pair).filter(|views| !down.contains(&views[0].far_addr)).count();
        let newest = self.outages.iter().rposition(|outage| outage.down().next().is_some());
        for (nth, outage) in self.outages.iter_mut().enumerate() {
            let (links_down, case) = (outage.down().count(), &mut outage.case);
            if links_down == 0 {
                case.clear(now, hold(&case.incident.vps));
            } else {
                case.go_on(now, retire_after);
            }
            if links_left == 0 && newest == Some(nth) && case.incident.kind == IncidentKind::LinkDown {
                case.incident.kind = IncidentKind::NeighbourDown;
                case.update();
            }
            let figures = [("links_down", links_down), ("links_left", links_left)];
            case.incident.figures.extend(figures.map(|(name, count)| (name.to_owned(), count as i64)));
        }
    }

    /// Says whether there was anything to forget.
    pub fn forget_what_is_over(&mut self, now: Time) -> bool {
        let held = |of: &Neighbour| of.suspects.len() + of.outages.len() + of.readings.len();
        let before = held(self);
        self.readings.retain(|reading| now.since(reading.until) < SUSPICION);
        self.suspects.retain(|loss| now.since(loss.at) < SUSPICION);
        self.outages.retain(|outage| !outage.case.is_closed());
        held(self) < before
    }
}

/// Whether no destination crossed it twice, and all of them now take another link to the same neighbour. Two misses
/// remove such a link, and a link that carries half of the load has two in a row one time in four.
fn may_share_load(behind: &Behind, link: &Link) -> bool {
    let is_parallel = |exit: &Option<(Asn, IpAddr)>| exit.is_some_and(|(asn, _)| asn == link.far_asn);
    behind.crossings == 1 && behind.prefixes.iter().all(|(_, exit)| is_parallel(exit))
}

impl Outage {
    fn down(&self) -> impl Iterator<Item = Option<IpAddr>> {
        self.losses.iter().filter(|loss| !loss.is_back).map(|loss| loss.link.far_addr)
    }

    fn describe(&mut self, findings: &Findings) {
        let down: Vec<_> = self.down().collect();
        let behind = || down.iter().filter_map(|addr| findings.get(addr)).flat_map(|behind| &behind.prefixes);
        let mut prefixes: Vec<IpNet> = behind().map(|(prefix, _)| *prefix).collect();
        prefixes.sort_unstable_by_key(|prefix| (prefix.addr().is_ipv6(), prefix.prefix_len(), *prefix));
        prefixes.dedup();

        // A trace that still shows a lost link is from before the loss.
        let traced_again = behind().filter(|(_, exit)| exit.is_none_or(|(_, addr)| !down.contains(&Some(addr))));
        let ways: BTreeSet<_> = traced_again.copied().collect();
        let with_exit: BTreeSet<IpNet> = ways.iter().filter(|way| way.1.is_some()).map(|way| way.0).collect();
        let mut counts = BTreeMap::<_, usize>::new();
        for (_, exit) in ways.iter().filter(|(prefix, exit)| exit.is_some() || !with_exit.contains(prefix)) {
            *counts.entry(*exit).or_default() += 1;
        }
        let exits = counts.into_iter().map(|(exit, prefix_count)| {
            let (far_asn, far_addr) = exit.unzip();
            Exit { far_asn, far_addr, prefix_count }
        });

        let incident = &mut self.case.incident;
        incident.exits = exits.collect();
        incident.exits.sort_by_key(|exit| Reverse(exit.prefix_count));
        incident.exits.truncate(MOST_EXITS);
        incident.prefix_count = prefixes.len();
        incident.prefixes = prefixes.into_iter().take(MOST_PREFIXES).collect();
        incident.far_addrs = self.losses.iter().filter_map(|loss| loss.link.far_addr).collect();
        incident.far_addrs.sort_unstable();
        let vps: BTreeSet<&String> = self.losses.iter().flat_map(|loss| &loss.vps).collect();
        incident.vps = vps.into_iter().cloned().collect();
        self.case.update();
    }
}
