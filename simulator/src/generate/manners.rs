//! How each router answers probes.

use rand::RngExt;

use super::Builder;
use crate::model::{ErrorSource, Filter, IpIds, Manner, PortSource, RouterId, Tier};

impl Builder {
    pub(super) fn choose_manners(&mut self) {
        for router in 0..self.world.routers.len() {
            let manner = self.manner(router);
            let manner = if self.world.config.ideal { plain(manner) } else { manner };
            self.world.routers[router].manner = if self.world.config.lab { as_linux_can(manner) } else { manner };
        }
        for vp in &self.world.vps {
            let manner = &mut self.world.routers[self.world.interfaces[vp.gateway].router].manner;
            (manner.mute, manner.rate_limit) = (false, None);
        }
    }

    fn manner(&mut self, router: RouterId) -> Manner {
        let config = self.world.config;
        let network = &self.world.networks[self.world.routers[router].network];
        let (filter, stub) = (network.filter, network.tier == Tier::Stub);
        let open = !self.chance(0.1);
        Manner {
            mute: self.chance(if stub { 0.03 } else { 0.01 }) || matches!(filter, Filter::Silent | Filter::EchoOnly),
            errors_from: self.weighted(&[
                (88, ErrorSource::Ingress),
                (10, ErrorSource::TowardsSender),
                (if stub { 0 } else { 3 }, ErrorSource::TowardsTarget),
            ]),
            port_unreachable_from: self.weighted(&[
                (60, PortSource::Probed),
                (15, PortSource::Loopback),
                (25, PortSource::TowardsSender),
            ]),
            answers_echo: self.chance(0.95) && open,
            answers_udp: self.chance(0.7) && open,
            answers_tcp: self.chance(0.6) && open,
            reports_absent_hosts: self.chance(0.2),
            ip_ids: self.weighted(&[
                (57, IpIds::Shared),
                (3, IpIds::SharedSwapped),
                (10, IpIds::PerInterface),
                (14, IpIds::Random),
                (9, IpIds::Zero),
                (7, IpIds::Echoed),
            ]),
            counter_rate: config.busiest_counter * 0.001_f64.powf(self.rng.random()),
            rate_limit: self.weighted(&[(75, None), (3, Some(10)), (7, Some(50)), (15, Some(500))]),
            source_routes: self.rng.random::<f64>() < config.source_routing,
            initial_ttl: self.weighted(&[(75, 255), (25, 64)]),
        }
    }
}

/// A router that hides nothing.
fn plain(manner: Manner) -> Manner {
    let Manner { counter_rate, source_routes, initial_ttl, .. } = manner;
    let (answers_echo, answers_udp, answers_tcp) = (true, true, true);
    Manner { answers_echo, answers_udp, answers_tcp, counter_rate, source_routes, initial_ttl, ..Manner::default() }
}

/// The nearest manner that sysctls and nftables can give a router.
fn as_linux_can(manner: Manner) -> Manner {
    Manner {
        errors_from: match manner.errors_from {
            ErrorSource::TowardsTarget => ErrorSource::Ingress,
            other => other,
        },
        port_unreachable_from: match manner.port_unreachable_from {
            PortSource::TowardsSender => PortSource::Loopback,
            other => other,
        },
        ip_ids: match manner.ip_ids {
            IpIds::SharedSwapped => IpIds::Shared,
            IpIds::Echoed => IpIds::Zero,
            other => other,
        },
        reports_absent_hosts: false,
        counter_rate: 0.0,
        rate_limit: None,
        ..manner
    }
}
