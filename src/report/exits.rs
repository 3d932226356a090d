//! The border routers and next-hop ASes by which each prefix is reached (bdrmap, figure 14).

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use bdrflow_schemas::{Asn, PathRow};
use ipnet::IpNet;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::{Fleet, histogram};

#[derive(Serialize, Deserialize)]
pub struct Exits {
    pub prefixes: usize,
    /// How many prefixes leave by one border router, by two, and so on.
    pub border_routers: BTreeMap<usize, usize>,
    pub next_hop_asns: BTreeMap<usize, usize>,
    /// Traces that cross no known link or aim at no routed prefix, and so are in no figure.
    pub traces_left_out: usize,
}

/// What lies beyond a border router: the address that answered, or the AS that stayed silent.
#[derive(PartialEq, Eq, Hash)]
enum Beyond {
    Address(IpAddr),
    Silent(Asn),
}

/// The far AS of each link, by VP and border router.
type Crossings<'a> = FxHashMap<(&'a str, IpAddr, Beyond), Asn>;

pub fn count(fleet: &Fleet) -> Exits {
    let mut crossings = Crossings::default();
    for link in &fleet.links {
        for &router in &link.near_routers {
            let beyond = link.far_addr.map_or(Beyond::Silent(link.far_asn), Beyond::Address);
            crossings.insert((&link.vp, router, beyond), link.far_asn);
        }
    }
    let mut by_prefix = FxHashMap::<IpNet, (BTreeSet<IpAddr>, BTreeSet<Asn>)>::default();
    let mut traces_left_out = 0;
    for path in &fleet.paths {
        let (Some(prefix), Some((router, next_asn))) = (path.dst_prefix, exit(path, &crossings)) else {
            traces_left_out += 1;
            continue;
        };
        let (routers, asns) = by_prefix.entry(prefix).or_default();
        routers.insert(router);
        asns.insert(next_asn);
    }
    Exits {
        prefixes: by_prefix.len(),
        border_routers: histogram(by_prefix.values().map(|(routers, _)| routers.len())),
        next_hop_asns: histogram(by_prefix.values().map(|(_, asns)| asns.len())),
        traces_left_out,
    }
}

/// The border router and the far AS of the link that a trace crosses.
fn exit<'a>(path: &'a PathRow, crossings: &Crossings<'a>) -> Option<(IpAddr, Asn)> {
    let mut last_router = None;
    let cross = |router: Option<IpAddr>, beyond| Some((router?, *crossings.get(&(path.vp.as_str(), router?, beyond))?));
    for hop in &path.hops {
        if let Some(exit) = cross(last_router, Beyond::Address(hop.addr)) {
            return Some(exit);
        }
        // A destination's own reply does not show the router before it.
        if hop.addr != path.dst {
            last_router = hop.router.or(last_router);
        }
    }
    cross(last_router, Beyond::Silent(path.dst_asn?))
}
