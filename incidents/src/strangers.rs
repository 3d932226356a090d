//! Neighbours that the operator's sessions do not account for.

use std::collections::BTreeMap;
use std::net::IpAddr;

use bdrflow_schemas::{Incident, IncidentKind, Time};

use crate::Settings;
use crate::case::Case;
use crate::ledger::Pair;

/// The links to one such neighbour.
#[derive(Clone, Default, PartialEq)]
pub struct Stranger {
    /// Sorted, as the VPs are.
    pub far_addrs: Vec<IpAddr>,
    pub vps: Vec<String>,
    /// Whether some VP is sure of one of the links, and the list of sessions looks whole. An incident opens only then.
    pub is_certain: bool,
}

/// Opens, updates and clears the incidents for the neighbours that are `present` now. `waiting` has the time since
/// which each has been certain: a router's sessions are reported one by one, and a new one may trail its link.
pub(crate) fn follow(
    cases: &mut BTreeMap<Pair, Case>,
    waiting: &mut BTreeMap<Pair, Time>,
    present: &BTreeMap<Pair, Stranger>,
    now: Time,
    settings: &Settings,
) {
    let certain = present.iter().filter(|(_, stranger)| stranger.is_certain);
    *waiting = certain.map(|(pair, _)| (*pair, waiting.get(pair).copied().unwrap_or(now))).collect();
    let is_confirmed = |pair: &Pair| waiting.get(pair).is_some_and(|since| now.since(*since) >= settings.clear_after);
    for &(near, far) in present.keys().filter(|pair| is_confirmed(pair)) {
        let incident = || Incident {
            near_asn: Some(near),
            far_asn: Some(far),
            ..Incident::new(IncidentKind::UnexpectedNeighbour, now)
        };
        cases.entry((near, far)).or_insert_with(|| Case::open(incident(), now));
    }
    for (pair, case) in cases {
        match present.get(pair).filter(|_| is_confirmed(pair) || case.incident.is_open()) {
            Some(Stranger { far_addrs, vps, .. }) => {
                // It would only open again if it were retired.
                case.go_on(now, std::time::Duration::MAX);
                if (&case.incident.far_addrs, &case.incident.vps) != (far_addrs, vps) {
                    (case.incident.far_addrs, case.incident.vps) = (far_addrs.clone(), vps.clone());
                    case.update();
                }
            }
            None => case.clear(now, settings.clear_after),
        }
    }
}
