//! Informed random address probing (§III-B): the prefixes believed to hold reachable addresses.

use std::net::{IpAddr, Ipv4Addr};

use ipnet::{IpNet, Ipv4Net};
use rand::RngExt;
use rand_pcg::Pcg64Mcg;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::lottery::Lottery;
use crate::Policy;
use crate::span::{Span, step};

/// The tickets of a prefix whose every probe found a new router.
const ALL_TICKETS: u64 = 1 << 24;
/// How much less is expected of a prefix that nothing has answered from.
const GUESS_DISCOUNT: u64 = 16;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Prefix {
    pub net: Ipv4Net,
    /// Whether some address in it has answered.
    pub inhabited: bool,
    pub probes: u64,
    /// The probes that found a new router.
    pub successes: u64,
    /// The TTL and address of the furthest router on the last path that was already known.
    pub furthest: Option<(u8, IpAddr)>,
}

impl Prefix {
    /// The share of successful probes. An imagined success, or part of one, gives a new prefix its turn, and leaves
    /// a barren one a dwindling chance.
    fn tickets(&self) -> u64 {
        let imagined = if self.inhabited { ALL_TICKETS } else { ALL_TICKETS / GUESS_DISCOUNT };
        let earned = ALL_TICKETS.saturating_mul(self.successes).saturating_add(imagined);
        (earned / self.probes.saturating_add(1)).clamp(1, ALL_TICKETS)
    }
}

pub(super) struct Population {
    policy: Policy,
    pub prefixes: Vec<Prefix>,
    indices: FxHashMap<Ipv4Net, usize>,
    for_probing: Lottery,
    /// Without the prefixes known to have no neighbour left to add.
    for_growth: Lottery,
    enclosed: Vec<bool>,
}

/// The prefixes guessed from one address. The first is the paper's: /8 in class A, /16 in class B, else /19. Class A
/// has since been handed out in small pieces, and a network keeps its routers' addresses together, hence the others.
fn guesses(addr: Ipv4Addr) -> [Ipv4Net; 3] {
    let classful = match addr.octets()[0] {
        ..128 => 8,
        128..192 => 16,
        _ => 19,
    };
    [classful, 19, 24].map(|len| Ipv4Net::new_assert(addr, len).trunc())
}

impl Population {
    pub fn new(policy: Policy, prefixes: Vec<Prefix>) -> Population {
        let (indices, for_probing, for_growth) = Default::default();
        let mut population =
            Population { policy, prefixes: Vec::new(), indices, for_probing, for_growth, enclosed: Vec::new() };
        for prefix in prefixes {
            population.insert(prefix);
        }
        population
    }

    pub fn permits(&self, addr: IpAddr) -> bool {
        self.policy.permits(addr)
    }

    /// Adds a prefix, unless it is known or none of it may be probed.
    pub fn add(&mut self, net: Ipv4Net) -> bool {
        self.open_part(net).is_some()
            && self.insert(Prefix { net: net.trunc(), inhabited: false, probes: 0, successes: 0, furthest: None })
    }

    fn insert(&mut self, prefix: Prefix) -> bool {
        let new = !self.indices.contains_key(&prefix.net);
        if new {
            self.indices.insert(prefix.net, self.prefixes.len());
            self.for_probing.push(0);
            self.for_growth.push(0);
            self.enclosed.push(false);
            self.prefixes.push(prefix);
            self.reissue_tickets(self.prefixes.len() - 1);
        }
        new
    }

    /// The first technique: an address that answered lies in a prefix worth probing. True if that added one.
    pub fn learn(&mut self, addr: IpAddr) -> bool {
        let IpAddr::V4(addr) = addr else { return false };
        let mut added = false;
        for net in guesses(addr) {
            added |= !self.indices.contains_key(&net) && self.add(net);
            if let Some(&index) = self.indices.get(&net).filter(|&&index| !self.prefixes[index].inhabited) {
                self.prefixes[index].inhabited = true;
                self.reissue_tickets(index);
            }
        }
        added
    }

    /// The second technique: registries delegate in sequence, so a fruitful prefix's neighbour is worth probing.
    pub fn grow(&mut self, rng: &mut Pcg64Mcg) {
        while let Some(index) = self.for_growth.draw(rng.random()) {
            let mut neighbours = self.neighbours(self.prefixes[index].net);
            neighbours.rotate_left(rng.random_range(0..2));
            if neighbours.into_iter().flatten().any(|net| self.add(net)) {
                return;
            }
            self.enclosed[index] = true;
            self.for_growth.set(index, 0);
        }
    }

    /// The prefix before, and the next one that may be probed, going round at the end of the address space.
    fn neighbours(&self, net: Ipv4Net) -> [Option<Ipv4Net>; 2] {
        let open_from = |first| self.policy.first_open(Span { first, last: Ipv4Addr::BROADCAST.into() });
        let after =
            step(net.broadcast().into(), 1).and_then(open_from).or_else(|| open_from(Ipv4Addr::UNSPECIFIED.into()));
        [step(net.network().into(), -1), after.map(|span| span.first)].map(|addr| match addr? {
            IpAddr::V4(addr) => Some(Ipv4Net::new_assert(addr, net.prefix_len())),
            IpAddr::V6(_) => None,
        })
    }

    fn open_part(&self, net: Ipv4Net) -> Option<Span> {
        self.policy.first_open(IpNet::V4(net).into())
    }

    /// The index of a prefix, and a random address in it that may be probed.
    pub fn draw(&self, rng: &mut Pcg64Mcg) -> Option<(usize, IpAddr)> {
        let index = self.for_probing.draw(rng.random())?;
        let whole = Span::from(IpNet::V4(self.prefixes[index].net));
        let guess = random_address(whole, rng)?;
        if self.permits(guess) {
            return Some((index, guess));
        }
        let open = self.policy.first_open(Span { first: guess, ..whole }).or_else(|| self.policy.first_open(whole))?;
        Some((index, random_address(open, rng)?))
    }

    pub fn credit(&mut self, index: usize, success: bool, furthest: Option<(u8, IpAddr)>) {
        let prefix = &mut self.prefixes[index];
        prefix.probes = prefix.probes.saturating_add(1);
        prefix.successes = prefix.successes.saturating_add(success.into());
        prefix.furthest = furthest;
        self.reissue_tickets(index);
    }

    fn reissue_tickets(&mut self, index: usize) {
        let prefix = &self.prefixes[index];
        // The policy may have narrowed since a checkpoint.
        self.for_probing.set(index, self.open_part(prefix.net).map_or(0, |_| prefix.tickets()));
        self.for_growth.set(index, if self.enclosed[index] { 0 } else { prefix.tickets() });
    }
}

fn random_address(span: Span, rng: &mut Pcg64Mcg) -> Option<IpAddr> {
    let (IpAddr::V4(first), IpAddr::V4(last)) = (span.first, span.last) else { return None };
    Some(Ipv4Addr::from_bits(rng.random_range(first.to_bits()..=last.to_bits())).into())
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rustc_hash::FxHashSet;

    use super::*;

    fn population(allow: &[&str], block: &[&str], seed: &str) -> (Population, Pcg64Mcg) {
        let parse = |list: &[&str]| list.iter().map(|net| net.parse().unwrap()).collect::<Vec<IpNet>>();
        let mut population = Population::new(Policy::new(&parse(allow), &parse(block)), Vec::new());
        population.add(seed.parse().unwrap());
        (population, Pcg64Mcg::seed_from_u64(1))
    }

    fn nets(population: &Population) -> Vec<String> {
        let mut nets: Vec<_> = population.prefixes.iter().map(|prefix| prefix.net.to_string()).collect();
        nets.sort();
        nets
    }

    #[test]
    fn the_first_guess_follows_the_address_class() {
        for (addr, net) in [("18.1.2.3", "18.0.0.0/8"), ("128.9.1.1", "128.9.0.0/16"), ("207.1.40.1", "207.1.32.0/19")]
        {
            assert_eq!(guesses(addr.parse().unwrap())[0].to_string(), net);
        }
    }

    #[test]
    fn growth_reaches_all_allowed_space_and_then_stops() {
        let (mut population, mut rng) = population(&["10.8.0.0/15", "10.2.0.0/16", "10.40.3.0/24"], &[], "10.9.0.0/16");
        (0..10).for_each(|_| population.grow(&mut rng));
        assert_eq!(nets(&population), ["10.2.0.0/16", "10.40.0.0/16", "10.8.0.0/16", "10.9.0.0/16"]);
    }

    #[test]
    fn targets_stay_within_the_policy() {
        let (population, mut rng) = population(&["10.1.0.0/24", "10.200.0.0/24"], &["10.1.0.128/25"], "10.0.0.0/8");
        let targets: FxHashSet<IpAddr> = (0..20_000).map(|_| population.draw(&mut rng).unwrap().1).collect();
        assert!(targets.iter().all(|&addr| population.permits(addr)));
        assert_eq!(targets.len(), 128 + 256);
    }

    #[test]
    fn a_fruitful_prefix_is_drawn_more_often() {
        let (mut population, mut rng) = population(&[], &[], "11.0.0.0/8");
        population.add("12.0.0.0/8".parse().unwrap());
        population.prefixes.iter_mut().for_each(|prefix| prefix.inhabited = true);
        for _ in 0..9 {
            population.credit(0, false, None);
            population.credit(1, true, None);
        }
        let barren = (0..11_000).filter(|_| population.draw(&mut rng).unwrap().0 == 0).count();
        assert!((800..1200).contains(&barren), "{barren}");
    }
}
