//! What has to be supposed if one network operates a router, and what that costs.

use std::cell::LazyCell;

use bdrflow_schemas::Asn;
use smallvec::SmallVec;

use super::arrival::{self, Passage};
use super::scene::{Entrance, MOST_WEIGHED, Onward, Scene};
use super::stated;
use super::ties::{Numbering, Tie};
use crate::model::{Addr, BlockUse, Charges, Choice, Cost, Factor};
use crate::rules::only;

/// The weight of one piece of evidence. Sums are kept in this fraction of a cost, as like pieces share a weight.
pub const UNIT: Cost = 240;

pub struct Account {
    pub choice: Choice,
    pub entries: Vec<Entry>,
    /// The sum of the entries.
    pub total: Cost,
    /// The same without the steps into the router. The routers before it add their own step to this.
    pub ahead: Cost,
}

#[derive(Clone, Copy)]
pub struct Entry {
    pub part: Part,
    pub charges: Charges,
    pub weight: Cost,
}

/// Where in the traces something is supposed.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Part {
    /// On the step to this address of the router, from this network's.
    In(Addr, Option<Asn>),
    Router,
    /// On the step to this next hop, which is then that network's.
    On(Addr, Option<Asn>),
}

/// Like pieces of evidence mostly have one cause, so each doubling of their number adds only half of the first. That
/// also keeps an owner steady when one more trace shows one more parallel link.
fn weight(pieces: usize) -> Cost {
    UNIT + UNIT / 2 * Cost::from(pieces.next_power_of_two().ilog2())
}

/// For addresses in these spaces, sorted, on links that do not matter here.
pub fn aliases<'a>(scene: &'a Scene, spaces: &'a [Numbering], asn: Asn) -> impl Iterator<Item = Entry> + 'a {
    spaces.chunk_by(|a, b| a == b).map(move |group| Entry {
        part: Part::Router,
        charges: arrival::alias(scene.ties, group[0], asn),
        weight: weight(group.len()),
    })
}

impl Entry {
    pub fn cost(&self) -> Cost {
        self.charges.cost * self.weight
    }
}

impl Account {
    /// For a candidate with no rival.
    pub fn unweighed(scene: &Scene, asn: Asn) -> Account {
        let ties = scene.ties;
        // Its own list is short, and spares a lookup for most destinations.
        let listed = LazyCell::new(|| SmallVec::<[Asn; 8]>::from_iter(ties.ases.providers(asn)));
        let is_provider = |other: &Asn| {
            *other != asn
                && (ties.is_host(asn) || ties.is_host(*other) || listed.contains(other))
                && ties.link(asn, *other) == Some(Tie::Provider)
        };
        let choice = Choice {
            asn,
            cost: 0,
            is_destination: scene.destinations.is_empty() || scene.is_destination(asn),
            leads_to_provider: !scene.is_broad
                && scene.router.bound_for.iter().any(is_provider)
                && scene.destinations.iter().any(|origins| origins.iter().all(is_provider)),
        };
        Account { choice, entries: Vec::new(), total: 0, ahead: 0 }
    }

    pub fn new(scene: &Scene, asn: Asn) -> Account {
        let mut account = Account { entries: Vec::with_capacity(16), ..Account::unweighed(scene, asn) };
        account.add_stated(scene);
        aliases(scene, &scene.aliases, asn).for_each(|entry| account.add(entry));
        if scene.onward.is_empty() {
            account.add_ending(scene);
        } else {
            account.add_steps_on(scene);
        }
        account.ahead = account.total;
        account.add_steps_in(scene);
        account
    }

    fn add(&mut self, entry: Entry) {
        if entry.cost() > 0 {
            self.total += entry.cost();
            self.entries.push(entry);
        }
    }

    /// Takes the entries back unless their cost is accepted.
    fn add_if(&mut self, add: impl FnOnce(&mut Account), accept: impl FnOnce(Cost) -> bool) -> bool {
        let (entries, total) = (self.entries.len(), self.total);
        add(self);
        let is_accepted = accept(self.total - total);
        if !is_accepted {
            self.entries.truncate(entries);
            self.total = total;
        }
        is_accepted
    }

    fn add_stated(&mut self, scene: &Scene) {
        let (ties, asn) = (scene.ties, self.choice.asn);
        let against =
            |stated: &[Asn], factor| ties.charge_if(!stated.is_empty() && !ties.is_among(asn, stated), factor);
        let charges =
            against(&scene.members, Factor::NotMember) + against(&scene.providers_reached, Factor::SkippedProvider);
        let is_unlisted = ties.is_host(asn)
            && ties.network.asn().is_some_and(|host| ties.ases.has_whole_interfaces(host))
            && !scene.router.addresses().any(|(_, origin)| stated::is_listed(origin, ties.network))
            && !scene.onward.iter().any(|next| next.arrival.is_session && !next.arrival.across_gap);
        let charges = charges + ties.charge_if(is_unlisted, Factor::NoInterface);
        self.add(Entry { part: Part::Router, charges, weight: UNIT });
        for (source, factor, _) in stated::SOURCES.into_iter().take_while(|_| !scene.stated.is_empty()) {
            let of_source = || scene.stated.iter().filter(|stated| stated.source == source);
            let against = of_source().filter(|stated| !ties.same(asn, stated.asn)).count();
            if against > 0 {
                // Rows that disagree with one another share the weight of all.
                let all = of_source().count();
                let weight = weight(all) * against as Cost / all as Cost;
                self.add(Entry { part: Part::Router, charges: ties.charge(factor), weight });
            }
        }
    }

    /// Nothing answers behind the router, so it is at or near its destinations.
    fn add_ending(&mut self, scene: &Scene) {
        let (ties, asn) = (scene.ties, self.choice.asn);
        let short_of = |origin: &Asn| match ties.link(asn, *origin) {
            Some(Tie::Same) => Charges::NONE,
            Some(Tie::Customer) => ties.charge(Factor::EndsAtProvider),
            None if !ties.ases.cone_holds(asn, *origin) => ties.charge(Factor::EndsElsewhere),
            _ => ties.charge(Factor::EndsNearby),
        };
        let sample = &scene.destinations[..scene.destinations.len().min(MOST_WEIGHED)];
        for origins in sample {
            let charges = Charges::cheapest(origins.iter().map(short_of)).unwrap_or_default();
            self.add(Entry { part: Part::Router, charges, weight: weight(sample.len()) / sample.len() as Cost });
        }
    }

    /// A group of steps that may all join two paths can be set aside. But some step on has to be real, or else the traces
    /// end here.
    fn add_steps_on(&mut self, scene: &Scene) {
        let stride = scene.onward_groups().len().div_ceil(MOST_WEIGHED);
        let (mut has_real, mut set_aside, sole_exit) = (false, Vec::new(), sole_exit(scene, self.choice.asn));
        for group in scene.onward_groups().step_by(stride) {
            let charges = scene.ties.charge(Factor::StrayStep);
            let instead = Entry { part: Part::On(group[0].arrival.addr, None), charges, weight: weight(links(group)) };
            let is_real = |cost: Cost| {
                let is_stray = cost > instead.cost() && group.iter().all(|next| next.arrival.is_mixed);
                if is_stray {
                    set_aside.push((cost - instead.cost(), group, instead));
                }
                !is_stray
            };
            has_real |= self.add_if(|account| account.add_group(scene, group, sole_exit), is_real);
        }
        set_aside.sort_by_key(|(saving, ..)| *saving);
        if let Some((least_saving, ..)) = set_aside.first().filter(|_| !has_real && !scene.destinations.is_empty()) {
            has_real = self.add_if(|account| account.add_ending(scene), |cost| cost < *least_saving);
        }
        for (_, group, instead) in set_aside {
            if std::mem::replace(&mut has_real, true) {
                self.add(instead);
            } else {
                self.add_group(scene, group, sole_exit);
            }
        }
    }

    /// Each next hop's router is taken to be whichever suits this owner best.
    fn add_group(&mut self, scene: &Scene, group: &[Onward], sole_exit: Charges) {
        let (ties, asn) = (scene.ties, self.choice.asn);
        let sample = &group[..group.len().min(MOST_WEIGHED)];
        let each = weight(links(group)) / sample.len() as Cost;
        let exit_share = UNIT * each / weight(links(&scene.onward));
        for next in sample {
            let through = |to: Choice| {
                let part = Part::On(next.arrival.addr, Some(to.asn));
                [
                    Entry { part, charges: next.arrival.passage(ties, asn, to).charges, weight: each },
                    Entry { part, charges: sole_exit, weight: if to.asn == asn { 0 } else { exit_share } },
                    Entry { part, charges: ties.charge(Factor::Beyond), weight: each * Cost::from(to.cost) },
                ]
            };
            let mut best: Option<(Cost, [Entry; 3])> = None;
            for to in next.outlook.choices() {
                // No cost is negative, so one that trails by this much need not be worked out.
                let least = ties.charge(Factor::Beyond).cost * each * Cost::from(to.cost);
                if best.is_none_or(|(cost, _)| least < cost) {
                    let entries = through(to);
                    let total = entries.iter().map(Entry::cost).sum();
                    best = best.filter(|(cost, _)| *cost <= total).or(Some((total, entries)));
                }
            }
            best.into_iter().flat_map(|(_, entries)| entries).for_each(|entry| self.add(entry));
        }
    }

    /// The routers before it are taken to be whose the last round found them to be.
    fn add_steps_in(&mut self, scene: &Scene) {
        let ties = scene.ties;
        for entrance @ Entrance { arrival, alike, .. } in &scene.entrances {
            let share = (weight(*alike) / *alike as Cost).max(1);
            if entrance.from.is_empty() {
                // With nothing before it, the link is taken to come from the network that numbered it.
                let holders = arrival.numbering.holders();
                let ways = holders.iter().map(|holder| arrival.passage(ties, ties.name(*holder), self.choice).charges);
                let is_gateway = ties.network.asn().is_some_and(|host| ties.is_among(host, holders));
                let charges = Charges::cheapest(ways).unwrap_or_default()
                    + ties.charge_if(is_gateway && !ties.is_host(self.choice.asn), Factor::NotGateway);
                self.add(Entry { part: Part::In(arrival.addr, None), charges, weight: share });
            }
            let ways = ways_in(scene, entrance, self.choice);
            let all_steps: usize = ways.iter().map(|way| way.steps).sum();
            for WayIn { from, steps, passage } in ways {
                let weight = share * steps as Cost / all_steps as Cost;
                self.add(Entry { part: Part::In(arrival.addr, Some(from)), charges: passage.charges, weight });
            }
        }
        let charges = ties.charge_if(is_behind_edge(scene, self.choice.asn), Factor::BehindEdge);
        self.add(Entry { part: Part::Router, charges, weight: UNIT });
    }
}

/// The steps into an interface from one network's routers.
pub struct WayIn {
    from: Asn,
    pub steps: usize,
    pub passage: Passage,
}

/// Those that are taken to be real: all of them, or the likeliest where they may join two paths.
pub fn ways_in(scene: &Scene, entrance: &Entrance, owner: Choice) -> SmallVec<[WayIn; 2]> {
    let way = |&(from, steps): &(Asn, usize)| WayIn {
        from,
        steps,
        passage: entrance.arrival.passage(scene.ties, from, owner),
    };
    let ways = entrance.from.iter().map(way);
    if entrance.arrival.is_mixed {
        ways.min_by_key(|way| way.passage.charges.cost).into_iter().collect()
    } else {
        ways.collect()
    }
}

/// Behind silent hops, the paths may fan out only after the border.
fn links(steps: &[Onward]) -> usize {
    if steps[0].arrival.across_gap { 1 } else { steps.len() }
}

/// For a router that hands all its traffic to one other network.
fn sole_exit(scene: &Scene, asn: Asn) -> Charges {
    let (ties, steps) = (scene.ties, &scene.onward[..]);
    let space = steps[0].arrival.numbering;
    let in_one_foreign_space = || {
        !space.holders().is_empty()
            && steps[steps.len() - 1].arrival.numbering == space
            && !ties.is_among(asn, space.holders())
    };
    // A router that is entered on backbone links is part of the core, however few of its ways out were probed.
    let is_core = scene.is_broad || scene.entrances.iter().all(|way| way.arrival.habit.block == BlockUse::Backbone);
    let is_branch = ties.is_host(asn) && scene.is_branch && !is_core;
    let factor = if is_branch { Factor::SoleExitOfBranch } else { Factor::SoleExit };
    ties.charge_if(steps.len() == 1 || in_one_foreign_space(), factor)
}

/// The bdrmap paper's figure 12: a customer that numbers its own routers from the hosting network's space.
fn is_behind_edge(scene: &Scene, asn: Asn) -> bool {
    let ties = scene.ties;
    let serves_one_customer = || {
        let owner = only(scene.onward.iter().map(|next| next.owner)).flatten();
        owner.is_some_and(|owner| ties.between(asn, owner) == Tie::Customer)
    };
    ties.is_host(asn) && scene.entrances.iter().all(|entrance| entrance.is_behind_edge) && serves_one_customer()
}
