//! Works out the networks that host each VP.

use ipnet::IpNet;

use super::Flow;
use super::decide::decide;
use super::locate::locate;
use super::replicate::Changed;
use crate::model::{Lifetime, Vp};
use crate::rules::network::{self, Home, NetworkEvidence};
use crate::store::FirstAddress;
use crate::tables::{Given, Hosting, Tables, Topic};

pub fn networks<'s>(
    first_addresses: Flow<'s, FirstAddress>,
    given: Flow<'s, (Vp, Given)>,
    prefixes: Flow<'s, Changed<IpNet>>,
    ases: Flow<'s, Changed<Topic>>,
    lifetime: Lifetime,
    tables: &Tables,
) -> Flow<'s, (Vp, Hosting)> {
    let evidence = locate(first_addresses, prefixes, &tables.origins)
        .map(|(_, origin, (vp, position))| (vp, NetworkEvidence::seen(position, &origin)));
    let (given, graph) = (given.map(|(vp, given)| (vp, NetworkEvidence::Given(given))), &tables.graph);
    let chosen =
        decide(evidence.concat(given), "ChooseNetwork", ases.clone(), lifetime, graph, |vp, evidence, ases| {
            let homes = network::homes(evidence.counted(), ases);
            homes.into_iter().map(|home| (home.asns[0], (vp, home))).collect()
        });
    let listed = chosen.clone().map(|(asn, (_, home))| (asn, home.asns));
    let pooled = decide(listed, "PoolNetwork", ases, lifetime, graph, |asn, lists, ases| {
        vec![(asn, network::pool(asn, lists.iter().flat_map(|asns| asns.iter().copied()), ases))]
    });
    chosen.join_map(pooled, |_, &(vp, Home { entry, source, .. }), &network| (vp, Hosting { entry, network, source }))
}
