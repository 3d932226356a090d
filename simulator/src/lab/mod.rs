//! Shell scripts that rebuild a simulated Internet from Linux routers in network namespaces.
//!
//! There is a namespace for each router (`$LAB-r7`) and each VP (`$LAB-vp0`), and one (`$LAB-hosts`) that holds every
//! host address and the exchanges' bridges. Every link is made with both ends inside them, so the lab has no way out.

mod firewall;
mod routes;
mod wiring;

use std::fmt::Write;

use bdrflow_schemas::Time;
use ipnet::IpNet;

use crate::model::{ErrorSource, World};
use crate::{Config, ConfigError, EventKind, Internet};

const PREAMBLE: &str = include_str!("preamble.sh");

/// The scripts of one lab. They need root, iproute2 and nftables, and take the namespaces' prefix from `$LAB`.
pub struct Lab {
    /// Builds the lab.
    pub up: String,
    /// Removes it, even if it is half built.
    pub down: String,
    /// One script for each of [`Internet::events`], to run in that order.
    pub events: Vec<String>,
    /// All the public address space in the lab.
    pub prefixes: Vec<IpNet>,
}

impl Lab {
    /// The lab of the Internet that `config` describes once [`Config::lab`](Config#structfield.lab) is set.
    pub fn new(config: Config) -> Result<Lab, ConfigError> {
        let mut internet = Internet::new(Config { lab: true, ..config })?;
        let world = &internet.world;
        let mut tables = routes::tables(world);
        let up = up(world, &tables);
        let down = format!(
            "{PREAMBLE}\nfor name in {}; do\n  [ ! -e \"/run/netns/$LAB-$name\" ] || echo \"netns delete $LAB-$name\"\n\
             done | ip -batch -\n",
            namespaces(world).join(" ")
        );
        let blocks = world.blocks.iter().filter(|block| block.delegated).map(|block| block.prefix);
        let space: Vec<_> = blocks.chain(world.exchanges.iter().map(|ix| world.subnets[ix.lan].prefix)).collect();
        let prefixes = world.families().iter().flat_map(|family| space.iter().map(|&net| family.prefix(net))).collect();

        let mut events = Vec::new();
        for event in internet.events.clone() {
            internet.apply(&event, Time::default());
            let world = &internet.world;
            let before = std::mem::replace(&mut tables, routes::tables(world));
            let mut script = format!("{PREAMBLE}\n# Here {event}.\n");
            for (router, (old, new)) in before.iter().zip(&tables).enumerate() {
                let ends = world.subnets[event.subnet].interfaces.iter().copied();
                let mut ends = ends.filter(|&end| world.router_of(end) == router);
                let rerouting = routes::commands(world, old, new);
                let commands = match (event.kind, ends.next()) {
                    (EventKind::LinkDown, Some(end)) => rerouting + &format!("link set dev e{end} down\n"),
                    (EventKind::LinkUp, Some(end)) => wiring::raise(world, end) + &rerouting,
                    _ => rerouting,
                };
                if !commands.is_empty() {
                    let _ = write!(script, "ip -n \"$LAB-r{router}\" -batch - <<'END'\n{commands}END\n");
                }
            }
            events.push(script);
        }
        Ok(Lab { up, down, events, prefixes })
    }
}

fn namespaces(world: &World) -> Vec<String> {
    let routers = (0..world.routers.len()).map(|router| format!("r{router}"));
    ["hosts".to_owned()].into_iter().chain(world.vps.iter().map(|vp| vp.name.clone())).chain(routers).collect()
}

fn up(world: &World, tables: &[routes::Table]) -> String {
    let mut script = format!("{PREAMBLE}\nip -batch - <<END\n");
    script.extend(namespaces(world).iter().map(|name| format!("netns add $LAB-{name}\n")));
    let _ = write!(script, "END\nip -n \"$LAB-hosts\" -batch - <<END\n{}END\n", wiring::cables(world));
    let mut configure = |name: &str, settings: &[(&str, u8)], commands: String, rules: String| {
        let settings: String = settings.iter().map(|(name, value)| format!(" {name}={value}")).collect();
        let _ = write!(script, "\nconfigure {name}{settings} <<'END'\nlink set dev lo up\n{commands}END\n");
        if !rules.is_empty() {
            let _ = write!(script, "ip netns exec \"$LAB-{name}\" nft -f - <<'END'\n{rules}END\n");
        }
    };
    configure("hosts", &[("ipv4/conf/all/accept_local", 1)], wiring::hosts(world), firewall::hosts(world));
    for vp in &world.vps {
        configure(&vp.name, &[], wiring::vp(world, vp), String::new());
    }
    for (id, router) in world.routers.iter().enumerate() {
        let settings = [
            ("ipv4/ip_forward", 1),
            ("ipv6/conf/all/forwarding", 1),
            ("ipv4/ip_default_ttl", router.manner.initial_ttl),
            ("ipv4/icmp_errors_use_inbound_ifaddr", (router.manner.errors_from == ErrorSource::Ingress).into()),
        ];
        let commands = wiring::router(world, id) + &routes::commands(world, &routes::Table::new(), &tables[id]);
        configure(&format!("r{id}"), &settings, commands, firewall::router(world, id));
    }
    script
}
