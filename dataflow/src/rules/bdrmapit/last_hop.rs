//! §5: routers with nothing after them.

use std::cmp::Reverse;

use bdrflow_schemas::Asn;

use super::Ruling;
use super::scene::Scene;
use crate::model::Reason;
use crate::rules::only;
use crate::rules::tally::greatest;

pub fn annotate(scene: &Scene) -> Ruling {
    if scene.destinations.is_empty() {
        Some((by_origins(scene)?, Reason::LastHopOrigin))
    } else {
        by_destinations(scene)
    }
}

/// §5.1.
fn by_origins(scene: &Scene) -> Option<Asn> {
    let (ases, origins) = (scene.case.ases, &scene.origins);
    let smallest = |asn| Reverse(ases.cone_size(asn));
    let related_to_all =
        |asn: &Asn| origins.asns().all(|origin| ases.same_org(origin, *asn) || ases.related(origin, *asn));
    greatest(origins.asns().filter(related_to_all), smallest)
        .or_else(|| only(ases.neighbours(origins.asns().next()?).filter(related_to_all)))
        .or_else(|| origins.best_by(smallest))
}

/// §5.2.
fn by_destinations(scene: &Scene) -> Ruling {
    let ases = scene.case.ases;
    let (destinations, smallest) = (|| scene.destinations.iter().copied(), |asn| Reverse(ases.cone_size(asn)));
    if let Some(asn) = greatest(destinations().filter(|asn| scene.origins.of(*asn) > 0), smallest) {
        return Some((asn, Reason::LastHopOrigin));
    }
    let related: Vec<Asn> = destinations().filter(|asn| scene.is_related_to_origin(*asn)).collect();
    if let Some(asn) = greatest(related.iter().copied(), |asn| (scene.carries(asn), ases.cone_size(asn))) {
        // No one neighbour accounts for so many destinations: it is the origin's own router, before silent ones.
        if !scene.paper && (related.len() >= 4 || scene.destinations.len() - scene.carries(asn) > 4) {
            let served = |origin| related.iter().filter(|asn| ases.related(origin, **asn)).count();
            return Some((greatest(scene.origins.asns(), served)?, Reason::LastHopOrigin));
        }
        if let Some(origin) =
            only(scene.origins.asns()).filter(|origin| !scene.paper && scene.is_upstream_of(*origin, asn))
        {
            return Some((origin, Reason::LastHopOrigin));
        }
        return Some((asn, Reason::LastHopDestination));
    }
    let (bridge, fallback) = if scene.paper {
        let least = greatest(destinations(), smallest)?;
        (scene.bridge_down_to(&[least]), least)
    } else {
        let widest = greatest(destinations(), |asn| ases.cone_size(asn))?;
        let down = scene.bridge_down_to(&scene.destinations).filter(|asn| scene.carries(*asn) > scene.carries(widest));
        (down.or_else(|| scene.bridge_up_to(&scene.destinations)), widest)
    };
    Some(bridge.map_or((fallback, Reason::LastHopDestination), |bridge| (bridge, Reason::HiddenAs)))
}
