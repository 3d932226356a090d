//! Who buys from whom, who peers where, and how much of that shows in public BGP data.

use bdrflow_schemas::AsRelation;
use rand::RngExt;
use rand::seq::SliceRandom;

use super::Builder;
use crate::events::ROUNDS;
use crate::model::{Exchange, Filter, NetworkId, Numbering, Role, Session, SubnetKind, Tier};

/// An agreement between two networks, before any link serves it.
pub(super) struct Contract {
    /// The provider comes first.
    pub parties: [NetworkId; 2],
    pub venue: Venue,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Venue {
    Private,
    /// The index of an exchange.
    Exchange(usize),
    /// A private link that is down until an event brings it up.
    Planned,
}

impl Builder {
    pub(super) fn sign_contracts(&mut self) -> Vec<Contract> {
        let mut contracts = Vec::new();
        self.sell_transit(&mut contracts);
        self.peer_privately(&mut contracts);
        for _ in 0..(self.world.config.ases / 400).clamp(1, 60) {
            self.open_exchange(&mut contracts);
        }
        let host = self.hosts[0];
        let strangers = self.of_tier(Tier::Stub).into_iter().filter(|&stub| {
            self.world.networks[stub].filter == Filter::Open && !self.world.sessions.contains_key(&(host, stub))
        });
        for stranger in strangers.take(ROUNDS).collect::<Vec<_>>() {
            contracts.extend(self.sign([host, stranger], Role::Customer, Venue::Planned));
        }
        contracts
    }

    fn of_tier(&self, tier: Tier) -> Vec<NetworkId> {
        (0..self.world.networks.len()).filter(|&id| self.world.networks[id].tier == tier).collect()
    }

    /// Preferential attachment: each sale gives the seller another ticket in the draw for the next.
    fn sell_transit(&mut self, contracts: &mut Vec<Contract>) {
        let ases = self.world.config.ases;
        let mut tickets: [Vec<NetworkId>; 3] = Default::default();
        for id in 0..ases {
            let tier = self.world.networks[id].tier;
            let (wanted, sellers): (usize, &[(u32, Tier)]) = match tier {
                Tier::Top => (0, &[]),
                Tier::Large => (self.rng.random_range(2..=3), &[(85, Tier::Top), (15, Tier::Large)]),
                Tier::Regional => {
                    (self.rng.random_range(1..=3), &[(30, Tier::Top), (55, Tier::Large), (15, Tier::Regional)])
                }
                Tier::Stub => (
                    self.weighted(&[(45, 1), (42, 2), (13, 3)]),
                    &[(15, Tier::Top), (30, Tier::Large), (55, Tier::Regional)],
                ),
            };
            for nth in 0..wanted {
                let seller_tier = self.weighted(sellers) as usize;
                let pool = if tickets[seller_tier].is_empty() { 0 } else { seller_tier };
                let seller = self.host_as_seller(id, wanted).unwrap_or_else(|| self.pick(&tickets[pool]));
                if nth == 0 && tier == Tier::Stub {
                    let cities = self.world.networks[seller].cities.clone();
                    self.world.networks[id].cities = vec![self.pick(&cities)];
                }
                contracts.extend(self.sign([seller, id], Role::Customer, Venue::Private));
                if !self.hosts.contains(&seller) {
                    tickets[self.world.networks[seller].tier as usize].push(seller);
                }
            }
            if tier != Tier::Stub {
                tickets[tier as usize].extend([id; 2]);
            } else if self.world.networks[id].providers.len() > 1 && self.chance(0.4) {
                let providers = self.world.networks[id].providers.clone();
                self.world.networks[id].preferred_provider = Some(self.pick(&providers));
            }
        }
    }

    /// Networks with VPs win extra customers, so that even a small world gives them a border worth mapping.
    fn host_as_seller(&mut self, buyer: NetworkId, wanted: usize) -> Option<NetworkId> {
        let ases = self.world.config.ases as f64;
        let share = (25.0 + ases / 100.0) / ases * self.hosts.len() as f64 / wanted as f64;
        let nth = self.rng.random_range(0..self.hosts.len());
        let host = self.hosts[nth];
        let smaller = self.world.networks[buyer].tier > self.world.networks[host].tier;
        (smaller && self.chance((share / (1 + nth % 3) as f64).min(0.6))).then_some(host)
    }

    fn peer_privately(&mut self, contracts: &mut Vec<Contract>) {
        let (top, large) = (self.of_tier(Tier::Top), self.of_tier(Tier::Large));
        for (tier, likelihood) in [(&top, 1.0), (&large, (8.0 / large.len() as f64).min(0.5))] {
            for (nth, &first) in tier.iter().enumerate() {
                for &second in &tier[..nth] {
                    if self.chance(likelihood) {
                        contracts.extend(self.sign([first, second], Role::Peer, Venue::Private));
                    }
                }
            }
        }
        // Content networks and other smaller peers.
        let smaller = top.len() + large.len()..self.world.config.ases;
        for network in large.into_iter().chain(self.hosts.clone()) {
            for _ in 0..2 + self.world.config.ases / 5000 {
                let peer = self.rng.random_range(smaller.clone());
                contracts.extend(self.sign([network, peer], Role::Peer, Venue::Private));
            }
        }
    }

    fn open_exchange(&mut self, contracts: &mut Vec<Contract>) {
        let index = self.world.exchanges.len();
        let host_cities = &self.world.networks[self.hosts[index % self.hosts.len()]].cities;
        let city = match host_cities.get(index / self.hosts.len()) {
            Some(&city) if index < 2 * self.hosts.len() => city,
            _ => self.rng.random_range(0..self.world.cities.len()),
        };
        let lan = self.add_subnet(SubnetKind::Exchange, self.hosts[0], Numbering::Unannounced);
        self.world.exchanges.push(Exchange { city, lan });

        let mut members = Vec::new();
        for id in 0..self.world.networks.len() {
            let network = &self.world.networks[id];
            let likelihood = match network.tier {
                Tier::Top => 0.0,
                _ if !network.cities.contains(&city) => 3.0 / self.world.config.ases as f64,
                _ if self.hosts.contains(&id) => 1.0,
                Tier::Stub => 0.15,
                _ => 0.6,
            };
            if self.chance(likelihood) {
                members.push(id);
            }
        }
        for member in members.clone() {
            let wanted = if self.hosts.contains(&member) { 8 + members.len() / 5 } else { 2 + members.len() / 50 };
            members.shuffle(&mut self.rng);
            for &peer in members.iter().take(wanted) {
                contracts.extend(self.sign([member, peer], Role::Peer, Venue::Exchange(index)));
            }
        }
    }

    /// Makes the second party `role` to the first, unless they are neighbours already.
    fn sign(&mut self, parties: [NetworkId; 2], role: Role, venue: Venue) -> Option<Contract> {
        let [first, second] = parties;
        if first == second || self.world.sessions.contains_key(&(first, second)) {
            return None;
        }
        let networks = &mut self.world.networks;
        let opposite = if role == Role::Peer {
            networks[first].peers.push(second);
            networks[second].peers.push(first);
            Role::Peer
        } else {
            networks[first].customers.push(second);
            networks[second].providers.push(first);
            Role::Provider
        };
        self.world.sessions.insert((first, second), Session { role, links: Vec::new() });
        self.world.sessions.insert((second, first), Session { role: opposite, links: Vec::new() });
        self.publish(parties, role, venue);
        Some(Contract { parties, venue })
    }

    /// Collectors see nearly all transit, and miss much of the peering below the top tier.
    fn publish(&mut self, [first, second]: [NetworkId; 2], role: Role, venue: Venue) {
        let visibility = match (role, venue) {
            (_, Venue::Planned) => return,
            (_, Venue::Exchange(_)) => 0.4,
            (Role::Peer, _) if self.world.networks[second].tier == Tier::Top => 1.0,
            (Role::Peer, _) => 0.7,
            _ if self.world.networks[second].providers.len() > 1 => 0.95,
            _ => 1.0,
        };
        if !self.mishap(1.0 - visibility) {
            let misread = self.mishap(0.005);
            let relation = if role == Role::Peer || misread { AsRelation::Peer } else { AsRelation::Provider };
            let asns = [first, second].map(|network| self.world.networks[network].asn);
            self.world.known_relationships.push((asns[0], asns[1], relation));
        }
    }
}
