//! Works out the network that hosts each VP.

use bdrflow_schemas::Asn;
use ipnet::IpNet;

use super::Flow;
use super::locate::locate;
use super::lookups::decide;
use super::replicate::Changed;
use crate::model::{Lifetime, Network, Vp};
use crate::rules::network::{self, NetworkEvidence, NetworkSource};
use crate::store::FirstAddress;
use crate::tables::Tables;

pub fn networks<'s>(
    first_addresses: Flow<'s, FirstAddress>,
    given: Flow<'s, (Vp, NetworkEvidence)>,
    prefixes: Flow<'s, Changed<IpNet>>,
    ases: Flow<'s, Changed<Asn>>,
    lifetime: Lifetime,
    tables: &Tables,
) -> Flow<'s, (Vp, (Network, NetworkSource))> {
    let evidence = locate(first_addresses, prefixes, &tables.origins)
        .map(|(_, origin, (vp, rank))| (vp, NetworkEvidence::seen(rank, &origin)));
    let chosen =
        decide(evidence.concat(given), "ChooseNetwork", ases.clone(), lifetime, tables, |vp, evidence, ases| {
            network::choose(evidence, ases).map(|(asns, source)| (asns[0], (vp, asns, source))).into_iter().collect()
        });
    decide(chosen, "PoolNetwork", ases, lifetime, tables, |asn, vps, ases| {
        let pooled = network::pool(asn, vps.iter().flat_map(|((_, asns, _), _)| asns.iter().copied()), ases);
        vps.iter().map(|((vp, _, source), _)| (*vp, (pooled, *source))).collect()
    })
}
