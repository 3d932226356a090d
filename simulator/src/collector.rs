//! What a route collector hears. It peers with the first VP's network and with two networks of the top tier.

use bdrflow_schemas::{AsPath, Asn, Route, Time};

use crate::address::Family;
use crate::forwarding::Forwarder;
use crate::model::{AnnouncementId, Origin, World};

/// Each peer's route to each of `prefixes`, with a withdrawal where it has none.
pub fn routes(world: &World, prefixes: &[AnnouncementId], time: Time) -> Vec<Route> {
    let (mut forwarder, mut routes) = (Forwarder::default(), Vec::new());
    for announcement in prefixes.iter().map(|&id| &world.announcements[id]) {
        for feeder in [world.first_host(), 0, 1] {
            let path = forwarder.routes(world, announcement).path(world, feeder).map(|networks| {
                let mut sequence: Vec<Asn> = networks.iter().map(|&network| world.networks[network].asn).collect();
                match (announcement.origin, &networks[..]) {
                    (Origin::Behind(asn), _) => sequence.push(asn),
                    (Origin::WithProvider, &[.., provider, last]) if provider == world.networks[last].providers[0] => {
                        sequence.pop();
                    }
                    _ => {}
                }
                AsPath { sequence, set: Vec::new() }
            });
            let loopback = world.routers[world.networks[feeder].routers.start].interfaces[0];
            let peer = world.addr(loopback, Family::V4);
            for &family in world.families().iter().filter(|&&family| announcement.is_in(family)) {
                let (source, prefix) = ("mrt".to_owned(), family.prefix(announcement.prefix));
                routes.push(Route { source, peer, path_id: 0, prefix, time, path: path.clone() });
            }
        }
    }
    routes
}
