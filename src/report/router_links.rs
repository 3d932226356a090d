//! Merges the VPs' links into links between routers.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use bdrflow_schemas::{Asn, Link, Relationship};
use serde::{Deserialize, Serialize};

use super::gain::Gain;

/// A border router and a neighbour's router, however many addresses and VPs showed the pair.
pub struct RouterLink<'a> {
    pub far_asn: Asn,
    pub near_router: IpAddr,
    pub far_router: Option<IpAddr>,
    pub relationship: Relationship,
    pub reason: &'a str,
    pub vps: BTreeSet<&'a str>,
}

/// A silent far router counts once at each border router, and not at all where some VP heard that neighbour answer.
pub fn merge(links: &[Link]) -> Vec<RouterLink<'_>> {
    let mut places = BTreeMap::<(Asn, IpAddr), Vec<RouterLink>>::new();
    let (heard, silent): (Vec<_>, Vec<_>) = links.iter().partition(|link| link.far_router.is_some());
    for link in heard.into_iter().chain(silent) {
        let Link { far_asn, far_router, relationship, .. } = *link;
        for &near_router in &link.near_routers {
            let place = places.entry((far_asn, near_router)).or_default();
            match place.iter_mut().find(|known| far_router.is_none() || known.far_router == far_router) {
                Some(known) => known.vps.extend([link.vp.as_str()]),
                None => {
                    let vps = BTreeSet::from([link.vp.as_str()]);
                    place.push(RouterLink {
                        far_asn,
                        near_router,
                        far_router,
                        relationship,
                        reason: &link.reason,
                        vps,
                    });
                }
            }
        }
    }
    places.into_values().flatten().collect()
}

#[derive(Serialize, Deserialize)]
pub struct Neighbour {
    pub asn: Asn,
    pub relationship: Relationship,
    pub router_links: usize,
    /// How many of them the first VP sees, the first two, and so on, in the order of the network's `vps`.
    pub cumulative: Vec<usize>,
}

/// The neighbours, the one with most links first. `links` is in the order that [`merge`] gives.
pub fn by_neighbour(links: &[RouterLink], vps: &[Gain]) -> Vec<Neighbour> {
    let neighbour = |links: &[RouterLink]| {
        let mut unseen: Vec<_> = links.iter().collect();
        let cumulative = vps.iter().map(|gain| {
            unseen.retain(|link| !link.vps.contains(gain.vp.as_str()));
            links.len() - unseen.len()
        });
        let RouterLink { far_asn, relationship, .. } = links[0];
        Neighbour { asn: far_asn, relationship, router_links: links.len(), cumulative: cumulative.collect() }
    };
    let mut neighbours: Vec<_> = links.chunk_by(|a, b| a.far_asn == b.far_asn).map(neighbour).collect();
    neighbours.sort_by_key(|neighbour| Reverse(neighbour.router_links));
    neighbours
}
