//! Who answers a probe, from which address, and with what. Loss, limits and counters come later.

use std::net::IpAddr;

use bdrflow_schemas::{MplsLabel, Protocol, Reply};

use crate::address::{Family, planned};
use crate::forwarding::{Destination, End, Forwarder, Next, Path, Step};
use crate::hash::mix;
use crate::model::{ErrorSource, Filter, InterfaceId, PortSource, RouterId, Tunnels, Vp, World};

pub struct Answer {
    /// None for a host.
    pub router: Option<RouterId>,
    pub from: IpAddr,
    pub reply: Reply,
    /// One way, in microseconds.
    pub delay: u32,
    /// The index of the last step that the probe reached.
    pub reached: usize,
    pub quoted_ttl: u8,
    pub reply_ttl: u8,
    pub label: Option<MplsLabel>,
}

/// Probes of one flow, which differ only in their TTL.
pub struct Flow<'a> {
    pub world: &'a World,
    pub vp: &'a Vp,
    pub to: Destination,
    pub protocol: Protocol,
    pub path: Path,
}

impl Flow<'_> {
    pub fn answer(&self, forwarder: &mut Forwarder, ttl: u8) -> Option<Answer> {
        let steps = &self.path.steps;
        let reached = usize::from(ttl).min(steps.len()).checked_sub(1)?;
        let (step, expired) = (steps[reached], usize::from(ttl) <= steps.len());
        let manner = self.world.routers[step.router].manner;
        let end = (reached + 1 == steps.len()).then_some(self.path.end);
        let unreachable = |v4, v6| Reply::Unreachable(if self.to.addr.is_ipv4() { v4 } else { v6 });
        let mut answer = Answer {
            router: Some(step.router),
            from: self.to.addr,
            reply: Reply::TimeExceeded,
            delay: step.delay,
            reached,
            quoted_ttl: ttl - reached as u8,
            reply_ttl: manner.initial_ttl.saturating_sub(reached as u8),
            label: None,
        };
        answer.reply = match end {
            Some(End::Router) => return self.router_answer(forwarder, step, answer),
            Some(End::Prohibited) => unreachable(13, 1),
            Some(End::NoRoute) => unreachable(0, 0),
            _ if expired => Reply::TimeExceeded,
            Some(End::Hosts) if self.host_answers(step) => {
                let (reply, reply_ttl) = (self.final_reply(), 63_u8.saturating_sub(reached as u8));
                let quoted_ttl = answer.quoted_ttl - 1;
                return Some(Answer { router: None, reply, delay: step.delay + 200, quoted_ttl, reply_ttl, ..answer });
            }
            Some(End::Hosts) if manner.reports_absent_hosts => unreachable(1, 3),
            _ => return None,
        };
        answer.from = self.error_source(forwarder, step)?;
        if step.tunnel_depth > 0 {
            // Inside a tunnel only the label's TTL falls.
            answer.quoted_ttl = step.tunnel_depth;
            answer.label = self.label(step);
        }
        Some(answer)
    }

    /// The address in a router's ICMP errors; none if it sends none.
    fn error_source(&self, forwarder: &mut Forwarder, step: Step) -> Option<IpAddr> {
        let (world, family) = (self.world, Family::of(self.to.addr));
        let manner = world.routers[step.router].manner;
        let is_border = |&egress: &InterfaceId| {
            let ends = &world.subnet_of(egress).interfaces;
            ends.iter().any(|&end| world.network_of(end) != world.network_of(egress))
        };
        let chosen = match manner.errors_from {
            _ if manner.mute => return None,
            // Linux has no setting for this in IPv6.
            _ if world.config.lab && family == Family::V6 => None,
            // Nor does the setting reach a packet that is rejected before it is routed.
            _ if world.config.lab && self.path.end == End::Prohibited && step.egress.is_none() => {
                self.way_back(forwarder, step)
            }
            ErrorSource::Ingress => None,
            ErrorSource::TowardsSender => self.way_back(forwarder, step),
            ErrorSource::TowardsTarget => step.egress.filter(is_border),
        };
        Some(world.addr(chosen.unwrap_or(step.ingress), family))
    }

    fn way_back(&self, forwarder: &mut Forwarder, step: Step) -> Option<InterfaceId> {
        let sender = Destination::new(self.world, Family::of(self.to.addr).addr(self.vp.addr));
        match forwarder.next(self.world, step.router, &sender, 0) {
            Next::Across(link) => Some(link.near),
            Next::Attached(interface) => Some(interface),
            _ => None,
        }
    }

    fn final_reply(&self) -> Reply {
        match self.protocol {
            Protocol::Udp => Reply::PortUnreachable,
            Protocol::Tcp => Reply::Tcp,
            _ => Reply::EchoReply,
        }
    }

    fn router_answer(&self, forwarder: &mut Forwarder, step: Step, answer: Answer) -> Option<Answer> {
        let router = &self.world.routers[step.router];
        let reply = self.final_reply();
        let (answers, source) = match (reply, router.manner.port_unreachable_from) {
            (Reply::EchoReply, _) => (router.manner.answers_echo, None),
            (Reply::Tcp, _) => (router.manner.answers_tcp, None),
            (_, PortSource::Probed) => (router.manner.answers_udp, None),
            (_, PortSource::Loopback) => (router.manner.answers_udp, Some(router.interfaces[0])),
            (_, PortSource::TowardsSender) => (router.manner.answers_udp, self.way_back(forwarder, step)),
        };
        let from = source.map_or(self.to.addr, |interface| self.world.addr(interface, Family::of(self.to.addr)));
        (answers && !router.manner.mute).then_some(Answer { from, reply, ..answer })
    }

    /// First addresses are often in use, and few others answer. In a lab one host holds them all.
    fn host_answers(&self, last: Step) -> bool {
        let (world, addr) = (self.world, self.to.addr);
        let network = &world.networks[world.routers[last.router].network];
        let Some(plain) = planned(addr).filter(|&plain| Family::of(addr).addr(plain) == addr) else { return false };
        if network.filter == Filter::EchoOnly {
            return self.protocol == Protocol::Icmp;
        }
        let percent = if plain.octets()[3] == 1 { 45 } else { 8 };
        network.hosts_answer && (world.config.lab || mix(world.config.seed, plain.to_bits().into()) % 100 < percent)
    }

    fn label(&self, step: Step) -> Option<MplsLabel> {
        let tunnels = self.world.networks[self.world.routers[step.router].network].tunnels;
        let label = 16 + (mix(step.router as u64, step.egress? as u64) % 900_000) as u32;
        (tunnels == Tunnels::Explicit).then_some(MplsLabel { label, traffic_class: 0, bottom: true, ttl: 1 })
    }
}
