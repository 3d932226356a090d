//! The `ip` commands for links, addresses and neighbours.
//!
//! Interface 12 is the device `e12`. Neighbours are static: the kernel's cache of learnt ones is shared by all
//! namespaces and would overflow, and no first packet has to wait.

use std::net::Ipv4Addr;

use ipnet::Ipv4Net;

use crate::address::Family;
use crate::model::{InterfaceId, RouterId, SubnetKind, Vp, World};

/// The link address of every VP, and of both ends of each link to the hosts' namespace.
const HOST_MAC: &str = "02:01:00:00:00:01";

/// The next hop on a link to the hosts' namespace, from either end. Only the neighbour tables know it.
pub fn host_gateway(family: Family) -> &'static str {
    match family {
        Family::V4 => "169.254.0.1",
        Family::V6 => "fe80::1",
    }
}

fn mac(interface: InterfaceId) -> String {
    let [a, b, c, d] = (interface as u32).to_be_bytes();
    format!("02:00:{a:02x}:{b:02x}:{c:02x}:{d:02x}")
}

fn access_routers(world: &World) -> impl Iterator<Item = RouterId> {
    world.networks.iter().flat_map(|network| network.access.iter().copied())
}

/// Makes every veth pair, each end straight in its namespace.
pub fn cables(world: &World) -> String {
    let end = |id: InterfaceId| format!("name e{id} address {} netns $LAB-r{}", mac(id), world.router_of(id));
    let cable = |first: String, second: String| format!("link add {first} type veth peer {second}\n");
    let mut commands = String::new();
    for subnet in &world.subnets {
        match (subnet.kind, &subnet.interfaces[..]) {
            (SubnetKind::PointToPoint, &[first, second]) => commands += &cable(end(first), end(second)),
            (SubnetKind::Exchange, ports) => {
                commands.extend(ports.iter().map(|&port| cable(end(port), format!("name x{port} netns $LAB-hosts"))));
            }
            _ => {}
        }
    }
    for vp in &world.vps {
        commands += &cable(end(vp.gateway), format!("name eth0 address {HOST_MAC} netns $LAB-{}", vp.name));
    }
    commands.extend(access_routers(world).map(|router| {
        let near = format!("name hosts address {HOST_MAC} netns $LAB-r{router}");
        cable(near, format!("name h{router} address {HOST_MAC} netns $LAB-hosts"))
    }));
    commands
}

fn address(family: Family, addr: Ipv4Addr, subnet: Ipv4Net, device: &str) -> String {
    format!("address replace {}/{} dev {device}\n", family.addr(addr), family.prefix(subnet).prefix_len())
}

fn neighbour(addr: impl std::fmt::Display, mac: &str, device: &str) -> String {
    format!("neighbour replace {addr} lladdr {mac} dev {device} nud permanent\n")
}

/// Brings one interface up, with its addresses and neighbours.
pub fn raise(world: &World, interface: InterfaceId) -> String {
    let subnet = world.subnet_of(interface);
    let device = if subnet.kind == SubnetKind::Loopback { "lo".to_owned() } else { format!("e{interface}") };
    let mut commands = format!("link set dev {device} up\n");
    for &family in world.families().iter().filter(|&&family| world.speaks(interface, family)) {
        commands += &address(family, world.interfaces[interface].addr, subnet.prefix, &device);
        let others = subnet.interfaces.iter().filter(|&&other| other != interface);
        commands.extend(others.map(|&other| neighbour(world.addr(other, family), &mac(other), &device)));
        let vps = world.vps.iter().filter(|vp| vp.gateway == interface);
        commands.extend(vps.map(|vp| neighbour(family.addr(vp.addr), HOST_MAC, &device)));
    }
    commands
}

fn raise_host_link(world: &World, device: &str) -> String {
    let neighbours = world.families().iter().map(|&family| neighbour(host_gateway(family), HOST_MAC, device));
    format!("link set dev {device} up\n{}", neighbours.collect::<String>())
}

pub fn router(world: &World, id: RouterId) -> String {
    let router = &world.routers[id];
    let live = router.interfaces.iter().filter(|&&interface| world.subnet_of(interface).up);
    let mut commands: String = live.map(|&interface| raise(world, interface)).collect();
    if world.networks[router.network].access.contains(&id) {
        commands += &raise_host_link(world, "hosts");
    }
    commands
}

pub fn vp(world: &World, vp: &Vp) -> String {
    let mut commands = "link set dev eth0 up\n".to_owned();
    for &family in world.families() {
        let gateway = world.addr(vp.gateway, family);
        commands += &address(family, vp.addr, world.subnet_of(vp.gateway).prefix, "eth0");
        commands += &neighbour(gateway, &mac(vp.gateway), "eth0");
        commands += &format!("route add default via {gateway}\n");
    }
    commands
}

/// One namespace answers for every block, and hands its replies straight to the VP's gateway.
pub fn hosts(world: &World) -> String {
    let mut commands: String = access_routers(world).map(|id| raise_host_link(world, &format!("h{id}"))).collect();
    for (nth, exchange) in world.exchanges.iter().enumerate() {
        commands += &format!("link add name ix{nth} up type bridge\n");
        let ports = world.subnets[exchange.lan].interfaces.iter();
        commands.extend(ports.map(|port| format!("link set dev x{port} master ix{nth} up\n")));
    }
    for &family in world.families() {
        for block in &world.blocks {
            let (kind, device) =
                if world.networks[block.network].hosts_answer { ("local", " dev lo") } else { ("blackhole", "") };
            commands += &format!("route add {kind} {}{device} table local\n", family.prefix(block.prefix));
        }
        for vp in &world.vps {
            let (addr, via, router) = (family.addr(vp.addr), host_gateway(family), world.router_of(vp.gateway));
            commands += &format!("route add {addr} via {via} dev h{router} onlink table local\n");
        }
    }
    commands
}
