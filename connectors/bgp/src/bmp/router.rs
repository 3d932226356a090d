//! One monitored router: its name, its sessions, and what its messages mean.

use std::collections::HashMap;
use std::net::IpAddr;

use bdrflow_files::bgp::{AddPath, parse_update, routes_of_update};
use bdrflow_schemas::{Asn, PeerState, Time};
use bgpkit_parser::bmp::messages::{
    BmpPeerType, BmpPerPeerHeader, InitiationTlvType, PerPeerFlags, parse_initiation_message,
    parse_peer_up_notification, parse_per_peer_header,
};
use bgpkit_parser::models::capabilities::AddPathSendReceive::{self, Receive, Send};
use bgpkit_parser::models::{Afi, BgpMessage, CapabilityValue, ParamValue, Safi};
use bytes::Bytes;

use crate::Event;

const ROUTE_MONITORING: u8 = 0;
const PEER_DOWN: u8 = 2;
const PEER_UP: u8 = 3;
const INITIATION: u8 = 4;

/// A router can show one session's routes several times over. Each view is a source of its own, so that a route
/// filtered out of one does not withdraw it from another.
const PRE_POLICY: &str = "";
const POST_POLICY: &str = " post-policy";
const LOC_RIB: &str = " loc-rib";

const MAX_NAME_CHARS: usize = 64;

pub(super) struct Router {
    name: String,
    add_path: HashMap<IpAddr, AddPath>,
}

impl Router {
    /// Names the router by its address and its first message: alone, neither is unique.
    pub fn new(from: IpAddr, kind: u8, mut body: Bytes) -> Self {
        let initiation = (kind == INITIATION).then(|| parse_initiation_message(&mut body).ok()).flatten();
        let mut names = initiation.into_iter().flat_map(|message| message.tlvs);
        let name = match names.find(|tlv| tlv.info_type == InitiationTlvType::SysName) {
            Some(tlv) => {
                let name: String = tlv.info.chars().filter(char::is_ascii_graphic).take(MAX_NAME_CHARS).collect();
                format!("bmp:{name}@{from}")
            }
            None => format!("bmp:{from}"),
        };
        Router { name, add_path: HashMap::new() }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    pub fn resets(&self) -> impl Iterator<Item = Event> {
        [PRE_POLICY, POST_POLICY, LOC_RIB].into_iter().map(|view| Event::Reset { source: self.source(view) })
    }

    /// Routes are stamped `now`: routers' own stamps are often zero, or from a clock that nobody set.
    pub fn message(&mut self, kind: u8, body: Bytes, now: Time) -> Vec<Event> {
        if ![ROUTE_MONITORING, PEER_DOWN, PEER_UP].contains(&kind) {
            return vec![Event::Ignored];
        }
        self.peer_message(kind, body, now).unwrap_or_else(|why| vec![Event::Damaged(format!("{}: {why}", self.name))])
    }

    fn peer_message(&mut self, kind: u8, mut body: Bytes, time: Time) -> Result<Vec<Event>, String> {
        let header = parse_per_peer_header(&mut body).map_err(|error| format!("a damaged per-peer header: {error}"))?;
        let Some(view) = view(&header) else { return Ok(vec![Event::Ignored]) };
        let peer = header.peer_ip.to_canonical();
        let state = |source, up| Event::PeerState(PeerState { source, peer, time, up });
        Ok(match kind {
            PEER_UP => {
                self.add_path.insert(peer, negotiated(&header, body)?);
                vec![state(self.source(view), true)]
            }
            PEER_DOWN => {
                self.add_path.remove(&peer);
                let views = if view == LOC_RIB { &[LOC_RIB][..] } else { &[PRE_POLICY, POST_POLICY] };
                views.iter().map(|view| state(self.source(view), false)).collect()
            }
            _ => {
                let add_path = self.add_path.get(&peer).copied().unwrap_or_default();
                let update = parse_update(&body, add_path, &header.asn_length())?;
                if update.announced_prefixes.is_empty() && update.withdrawn_prefixes.is_empty() {
                    return Ok(vec![Event::Ignored]);
                }
                let mut routes = routes_of_update(&self.source(view), peer, time, &update)?;
                // An empty path is a route of the internal peer's own AS.
                let peer_asn = Asn(header.peer_asn.into());
                for path in routes.iter_mut().filter_map(|route| route.path.as_mut()) {
                    if path.origins().is_empty() && peer_asn != Asn(0) {
                        path.sequence.push(peer_asn);
                    }
                }
                vec![Event::Routes(routes)]
            }
        })
    }

    fn source(&self, view: &str) -> String {
        format!("{}{view}", self.name)
    }
}

/// None for a VRF, whose addresses are not the Internet's, and for what the router itself sends (RFC 8671).
fn view(header: &BmpPerPeerHeader) -> Option<&'static str> {
    match header.peer_flags {
        _ if header.peer_distinguisher != 0 || header.peer_type == BmpPeerType::RD => None,
        PerPeerFlags::LocalRibPeerFlags(_) => Some(LOC_RIB),
        PerPeerFlags::PeerFlags(flags) if flags.is_adj_rib_out() => None,
        PerPeerFlags::PeerFlags(flags) if flags.is_post_policy() => Some(POST_POLICY),
        PerPeerFlags::PeerFlags(_) => Some(PRE_POLICY),
    }
}

/// Path identifiers are in use where the router offered to receive them and the peer to send them (RFC 7911 §5).
fn negotiated(header: &BmpPerPeerHeader, mut body: Bytes) -> Result<AddPath, String> {
    let up = parse_peer_up_notification(&mut body, &header.afi(), &header.asn_length(), Some(&header.peer_type))
        .map_err(|error| format!("a damaged Peer Up: {error}"))?;
    let in_use = |afi| {
        let (ours, theirs) = (offer(&up.sent_open, afi), offer(&up.received_open, afi));
        // The Loc-RIB's two OPENs are one made-up message, and its direction means nothing (RFC 9069 §5.2).
        let any_direction = header.peer_type == BmpPeerType::LocalRib;
        ours.zip(theirs).is_some_and(|(ours, theirs)| any_direction || (ours != Send && theirs != Receive))
    };
    Ok(AddPath { ipv4: in_use(Afi::Ipv4), ipv6: in_use(Afi::Ipv6) })
}

fn offer(open: &BgpMessage, afi: Afi) -> Option<AddPathSendReceive> {
    let BgpMessage::Open(open) = open else { return None };
    let capabilities = open.opt_params.iter().flat_map(|parameter| match &parameter.param_value {
        ParamValue::Capacities(capabilities) => &capabilities[..],
        ParamValue::Raw(_) => &[],
    });
    let mut families = capabilities.flat_map(|capability| match &capability.value {
        CapabilityValue::AddPath(add_path) => &add_path.address_families[..],
        _ => &[],
    });
    families.find(|family| family.afi == afi && family.safi == Safi::Unicast).map(|family| family.send_receive)
}
