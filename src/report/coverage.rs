//! Coverage of BGP neighbours, and the rules that found their routers (bdrmap, Table 1).

use std::collections::{BTreeMap, BTreeSet};

use bdrflow_schemas::{Asn, Relationship};
use serde::{Deserialize, Serialize};

use super::router_links::RouterLink;

/// The class of the neighbours that traces show and BGP does not.
pub const TRACE_ONLY: &str = "trace";

/// One column of the table.
#[derive(Serialize, Deserialize)]
pub struct Class {
    /// A relationship, or [`TRACE_ONLY`].
    pub class: String,
    pub in_bgp: usize,
    pub found: usize,
    /// The BGP neighbours with no link.
    pub missing: Vec<Asn>,
    pub neighbour_routers: usize,
    /// How many of those routers each rule decided.
    pub rules: BTreeMap<String, usize>,
}

pub fn classes(bgp_neighbours: &BTreeMap<Asn, Relationship>, links: &[RouterLink]) -> Vec<Class> {
    use Relationship::{Customer, Peer, Provider, Unknown};
    let class = |relationship: Option<Relationship>| {
        let in_class = |asn: &Asn| bgp_neighbours.get(asn).copied() == relationship;
        let links = links.iter().filter(|link| in_class(&link.far_asn));
        let found: BTreeSet<Asn> = links.clone().map(|link| link.far_asn).collect();
        // A silent router has no name, so the border router that it hangs from stands for it.
        let routers: BTreeMap<_, &str> =
            links.map(|link| ((link.far_asn, link.far_router.ok_or(link.near_router)), link.reason)).collect();
        let mut rules = BTreeMap::new();
        routers.values().for_each(|&reason| *rules.entry(reason.to_owned()).or_default() += 1);
        let in_bgp = bgp_neighbours.keys().copied().filter(in_class);
        Class {
            class: relationship.map_or(TRACE_ONLY, Relationship::name).to_owned(),
            in_bgp: in_bgp.clone().count(),
            found: found.len(),
            missing: in_bgp.filter(|asn| !found.contains(asn)).collect(),
            neighbour_routers: routers.len(),
            rules,
        }
    };
    [Some(Customer), Some(Peer), Some(Provider), Some(Unknown), None].map(class).into()
}
