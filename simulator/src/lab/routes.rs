//! Each router's routing table, read off the simulator's own forwarding decisions.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv4Addr;

use ipnet::{IpNet, Ipv4Net};

use super::wiring::host_gateway;
use crate::address::Family;
use crate::forwarding::{Destination, Forwarder, Next};
use crate::model::World;

pub type Table = BTreeMap<IpNet, Next>;

/// Every prefix at which some router's decision may change, each with an address that no longer one covers.
fn regions(world: &World) -> Vec<(Ipv4Net, Ipv4Addr)> {
    let mut prefixes: BTreeSet<Ipv4Net> = world.announcements.iter().map(|announcement| announcement.prefix).collect();
    prefixes.extend(world.subnets.iter().map(|subnet| subnet.prefix));
    for (id, block) in world.blocks.iter().enumerate() {
        prefixes.extend(block.prefix.subnets(world.slice_len(id)).into_iter().flatten());
    }
    // Sorted by address and then by length, the prefixes inside one follow it directly.
    let prefixes: Vec<Ipv4Net> = prefixes.into_iter().collect();
    let uncovered = |(nth, prefix): (usize, &Ipv4Net)| {
        let mut free = prefix.network().to_bits();
        for inner in prefixes[nth + 1..].iter().take_while(|&inner| prefix.contains(inner)) {
            if inner.network().to_bits() <= free {
                free = free.max(inner.broadcast().to_bits() + 1);
            }
        }
        Some((*prefix, Ipv4Addr::from_bits(free))).filter(|(_, addr)| prefix.contains(addr))
    };
    prefixes.iter().enumerate().filter_map(uncovered).collect()
}

/// The table of each router, without the routes that a shorter one implies or that the kernel adds by itself.
pub fn tables(world: &World) -> Vec<Table> {
    let (regions, mut forwarder) = (regions(world), Forwarder::default());
    let mut tables = vec![Table::new(); world.routers.len()];
    for &family in world.families() {
        let look_up = |&(prefix, addr)| (prefix, Destination::new(world, family.addr(addr)));
        let destinations: Vec<(Ipv4Net, Destination)> = regions.iter().map(look_up).collect();
        for (id, router) in world.routers.iter().enumerate() {
            if family == Family::V6 && !world.networks[router.network].dual_stack {
                continue;
            }
            let subnets = router.interfaces.iter().filter(|&&interface| world.speaks(interface, family));
            let connected: Vec<_> = subnets.map(|&i| world.subnet_of(i)).filter(|subnet| subnet.up).collect();
            let mut enclosing: Vec<(Ipv4Net, Next)> = Vec::new();
            for (prefix, to) in &destinations {
                while enclosing.pop_if(|(outer, _)| !outer.contains(prefix)).is_some() {}
                if connected.iter().any(|subnet| subnet.prefix == *prefix) {
                    continue;
                }
                let next = forwarder.next(world, id, to, 0);
                if next != enclosing.last().map_or(Next::NoRoute, |&(_, outer)| outer) {
                    tables[id].insert(family.prefix(*prefix), next);
                    enclosing.push((*prefix, next));
                }
            }
        }
    }
    tables
}

/// The `ip` commands that turn one table into another.
pub fn commands(world: &World, old: &Table, new: &Table) -> String {
    // A metric keeps these apart from the kernel's route to a subnet that has just come up.
    let gone = old.keys().filter(|prefix| !new.contains_key(prefix));
    let deletions = gone.map(|prefix| format!("route del {prefix} metric 500\n"));
    let changed = new.iter().filter(|&(prefix, next)| old.get(prefix) != Some(next));
    let replacements = changed.map(|(prefix, next)| {
        let family = Family::of(prefix.addr());
        let route = match next {
            Next::Across(link) => format!("{prefix} via {} dev e{}", world.addr(link.far, family), link.near),
            Next::Hosts => format!("{prefix} via {} dev hosts onlink", host_gateway(family)),
            _ => format!("throw {prefix}"),
        };
        format!("route replace {route} metric 500\n")
    });
    replacements.chain(deletions).collect()
}
