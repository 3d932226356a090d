//! Routing between networks, by Gao and Rexford's rules: prefer a customer's route to a peer's and a peer's to a
//! provider's, then the shorter; pass peers' and providers' routes to customers only.
//!
//! No table is ever filled. A route climbs, crosses at most one peering, and descends, so the best one depends only
//! on the few networks above its two ends, and is worked out when asked for.

use rustc_hash::FxHashMap;

use crate::model::{Announcement, Link, NetworkId, Role, World};

/// Lower is better.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Rank {
    learnt_from: Role,
    length: u8,
}

/// The routes towards one origin.
pub struct Routes {
    origin: NetworkId,
    only_via: Option<NetworkId>,
    /// The origin and the networks above it, each with the length of its way down.
    above: FxHashMap<NetworkId, u8>,
    ranks: FxHashMap<NetworkId, Option<Rank>>,
    exits: FxHashMap<NetworkId, Vec<Link>>,
}

impl Routes {
    pub fn new(world: &World, announcement: &Announcement) -> Routes {
        let origin = announcement.network;
        let only_via = announcement.only_via.filter(|&provider| world.live_role(origin, provider).is_some());
        let (ranks, exits) = Default::default();
        let mut routes = Routes { origin, only_via, above: FxHashMap::default(), ranks, exits };
        routes.above.insert(origin, 0);
        let mut queue = std::collections::VecDeque::from([(origin, 0)]);
        while let Some((network, length)) = queue.pop_front() {
            for &provider in &world.networks[network].providers {
                if !routes.above.contains_key(&provider) && routes.hears(world, provider, network).is_some() {
                    routes.above.insert(provider, length + 1);
                    queue.push_back((provider, length + 1));
                }
            }
        }
        routes
    }

    /// The links by which `network` may send, all equally good to BGP.
    pub fn exits(&mut self, world: &World, network: NetworkId) -> &[Link] {
        if !self.exits.contains_key(&network) {
            let neighbours = self.next_networks(world, network);
            let links = neighbours.into_iter().flat_map(|next| world.live_links(network, next)).collect();
            self.exits.insert(network, links);
        }
        &self.exits[&network]
    }

    /// One best path from `from` to the origin, with both ends.
    pub fn path(&mut self, world: &World, from: NetworkId) -> Option<Vec<NetworkId>> {
        let (mut path, mut last) = (vec![from], from);
        while last != self.origin {
            last = self.next_networks(world, last).into_iter().min()?;
            path.push(last);
        }
        Some(path)
    }

    /// What `speaker` is to `listener`, if it can tell it of the prefix.
    fn hears(&self, world: &World, listener: NetworkId, speaker: NetworkId) -> Option<Role> {
        let withheld = speaker == self.origin && self.only_via.is_some_and(|provider| provider != listener);
        world.live_role(listener, speaker).filter(|_| !withheld)
    }

    fn next_networks(&mut self, world: &World, network: NetworkId) -> Vec<NetworkId> {
        let offers = self.offers(world, network);
        let best = offers.iter().map(|&(rank, _)| rank).min();
        offers.into_iter().filter(|&(rank, _)| Some(rank) == best).map(|(_, neighbour)| neighbour).collect()
    }

    /// The routes that a network hears, leaving out its providers' when it has better.
    fn offers(&mut self, world: &World, network: NetworkId) -> Vec<(Rank, NetworkId)> {
        let about = &world.networks[network];
        let downwards = |(&neighbour, &length): (&NetworkId, &u8)| {
            let learnt_from = self.hears(world, network, neighbour).filter(|&role| role != Role::Provider)?;
            Some((Rank { learnt_from, length: length + 1 }, neighbour))
        };
        let mut offers: Vec<_> = if self.above.contains_key(&network) || about.peers.len() > self.above.len() {
            self.above.iter().filter_map(downwards).collect()
        } else {
            about.peers.iter().filter_map(|peer| self.above.get_key_value(peer)).filter_map(downwards).collect()
        };
        if !offers.is_empty() {
            return offers;
        }
        for &provider in &about.providers {
            if self.hears(world, network, provider).is_some()
                && let Some(length) = self.length(world, provider)
            {
                let offer = (Rank { learnt_from: Role::Provider, length: length + 1 }, provider);
                if about.preferred_provider == Some(provider) {
                    return vec![offer];
                }
                offers.push(offer);
            }
        }
        offers
    }

    /// The length of a network's best route.
    fn length(&mut self, world: &World, network: NetworkId) -> Option<u8> {
        if let Some(&length) = self.above.get(&network) {
            return Some(length);
        }
        if !self.ranks.contains_key(&network) {
            let best = self.offers(world, network).into_iter().map(|(rank, _)| rank).min();
            self.ranks.insert(network, best);
        }
        self.ranks[&network].map(|rank| rank.length)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::{Config, generate};

    /// The plain version: every network tells its neighbours of its best route until nothing changes.
    fn converge(world: &World, announcement: &Announcement) -> Vec<Option<(Role, usize)>> {
        let mut best = vec![None; world.networks.len()];
        best[announcement.network] = Some((Role::Customer, 0));
        loop {
            let mut next = vec![None; best.len()];
            next[announcement.network] = best[announcement.network];
            for &(listener, speaker) in world.sessions.keys() {
                let (Some(role), Some((learnt, length))) = (world.live_role(listener, speaker), best[speaker]) else {
                    continue;
                };
                let steered = speaker == announcement.network && announcement.only_via.is_some_and(|p| p != listener);
                if !steered && (learnt == Role::Customer || role == Role::Provider) {
                    next[listener] = next[listener].into_iter().chain([(role, length + 1)]).min();
                }
            }
            if next == best {
                return best;
            }
            best = next;
        }
    }

    #[test]
    fn routes_on_demand_equal_those_of_a_converged_bgp() {
        let world = generate::world(Config { ases: 120, ..Config::default() }).unwrap();
        let up = |a: &&Announcement| a.only_via.is_none_or(|via| world.live_role(a.network, via).is_some());
        for announcement in world.announcements.iter().filter(up).step_by(3) {
            let (expected, mut routes) = (converge(&world, announcement), Routes::new(&world, announcement));
            for (id, network) in world.networks.iter().enumerate() {
                if id != announcement.network && network.preferred_provider.is_none() {
                    let path = routes.path(&world, id);
                    let found = path.map(|path| (world.live_role(id, path[1]).unwrap(), path.len() - 1));
                    assert_eq!(found, expected[id], "from {id} to {}", announcement.prefix);
                }
            }
        }
    }
}
