//! The nftables rules that give a Linux router its manner.

use crate::address::Family;
use crate::hash::mix;
use crate::model::{Filter, IpIds, PortSource, RouterId, World};

const RANDOM_IP_IDS: &str = "ip id set numgen random mod 4294967295";

fn ruleset(chains: &[(&str, Vec<String>)]) -> String {
    let chain = |(hook, rules): &(&str, Vec<String>)| {
        let rules: String = rules.iter().map(|rule| format!("    {rule}\n")).collect();
        format!("  chain {hook} {{\n    type filter hook {hook} priority 0\n{rules}  }}\n")
    };
    let chains: String = chains.iter().filter(|(_, rules)| !rules.is_empty()).map(chain).collect();
    if chains.is_empty() { chains } else { format!("table inet lab {{\n{chains}}}\n") }
}

/// The rules whose condition holds.
fn chosen<const N: usize>(rules: [(bool, &str); N]) -> Vec<String> {
    rules.into_iter().filter(|&(wanted, _)| wanted).map(|(_, rule)| rule.to_owned()).collect()
}

/// Rules for packets from the VPs only: a reply may have to leave through another of the network's routers.
fn against_probes(world: &World, verdict: &str) -> impl Iterator<Item = String> {
    world.families().iter().zip(["ip", "ip6"]).map(move |(family, header)| {
        let vps: Vec<String> = world.vps.iter().map(|vp| family.addr(vp.addr).to_string()).collect();
        format!("{header} saddr {{ {} }} {verdict}", vps.join(", "))
    })
}

pub fn router(world: &World, id: RouterId) -> String {
    let router = &world.routers[id];
    let (manner, filter) = (router.manner, world.networks[router.network].filter);
    let mut prerouting = chosen([
        // The sysctl would also drop source-routed packets that only pass through, or that end here.
        (!manner.source_routes, "ip option lsrr ptr 4 fib daddr type local drop"),
    ]);
    let input = chosen([
        (!manner.answers_echo, "icmp type echo-request drop"),
        (!manner.answers_echo, "icmpv6 type echo-request drop"),
        (!manner.answers_udp, "meta l4proto udp drop"),
        (!manner.answers_tcp, "meta l4proto tcp drop"),
    ]);
    let mut forward = Vec::new();
    match filter {
        Filter::Firewall | Filter::Silent => forward.extend(against_probes(world, "drop")),
        Filter::Prohibit => prerouting.extend(against_probes(world, "reject with icmpx type admin-prohibited")),
        Filter::Open | Filter::EchoOnly => {}
    }

    let loopback = |family| world.addr(router.interfaces[0], family);
    let common_source = manner.port_unreachable_from == PortSource::Loopback;
    // nft stores the upper 16 bits of the generated number, hence the shift.
    let counter = format!("ip id set numgen inc mod 65536 offset {} << 16", mix(world.config.seed, id as u64) % 65536);
    let v4_source = format!("icmp type 3 icmp code 3 ip saddr set {}", loopback(Family::V4));
    let v6_source = format!("icmpv6 type 1 icmpv6 code 4 ip6 saddr set {}", loopback(Family::V6));
    let output = chosen([
        (manner.mute, "drop"),
        // These come seconds late, when a search for an unused address gives up.
        (!manner.reports_absent_hosts, "icmp type 3 icmp code 1 drop"),
        (!manner.reports_absent_hosts, "icmpv6 type 1 icmpv6 code 3 drop"),
        (common_source, &v4_source),
        (common_source && world.config.ipv6, &v6_source),
        (manner.ip_ids == IpIds::Shared, &counter),
        (manner.ip_ids == IpIds::Random, RANDOM_IP_IDS),
        (manner.ip_ids == IpIds::Zero, "ip id set 0"),
    ]);
    ruleset(&[("prerouting", prerouting), ("input", input), ("forward", forward), ("output", output)])
}

/// Hosts behind an echo-only filter answer nothing else. All hosts share one kernel, so their IP-IDs are random:
/// a counter would make them look like one router.
pub fn hosts(world: &World) -> String {
    let echo_only = world.networks.iter().filter(|network| network.filter == Filter::EchoOnly);
    let routers = echo_only.flat_map(|network| &network.access);
    let input = routers.map(|router| format!("iifname h{router} meta l4proto {{ tcp, udp }} drop")).collect();
    ruleset(&[("input", input), ("output", vec![RANDOM_IP_IDS.to_owned()])])
}
