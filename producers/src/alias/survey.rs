//! What each address reveals to each kind of probe.

use std::net::IpAddr;

use bdrflow_schemas::Protocol;
use bdrflow_schemas::task::{OnPath, PingTask, Sample, Target};

use super::Pair;
use super::counter::{Counter, MIN_SAMPLES};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Method {
    Udp,
    Echo,
    Tcp,
    TtlLimited,
}

impl Method {
    /// In the order tried. UDP is first because it is also Mercator's probe.
    pub fn all_for(addr: IpAddr) -> &'static [Method] {
        use Method::*;
        if addr.is_ipv4() { &[Udp, Echo, Tcp, TtlLimited] } else { &[Udp, Echo] }
    }

    pub fn of(task: &PingTask) -> Method {
        match task.protocol {
            _ if task.targets.iter().any(|target| target.on_path.is_some()) => Method::TtlLimited,
            Protocol::Udp => Method::Udp,
            Protocol::Tcp => Method::Tcp,
            Protocol::Icmp | Protocol::Unknown => Method::Echo,
        }
    }

    /// A TTL-limited probe has to follow the flow of the trace that met the address.
    pub fn protocol(self, traces: Protocol) -> Protocol {
        match self {
            Method::Udp => Protocol::Udp,
            Method::Echo => Protocol::Icmp,
            Method::Tcp => Protocol::Tcp,
            Method::TtlLimited => traces,
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Finding {
    #[default]
    Untried,
    Asked,
    Useless,
    Counts(Counter),
}

#[derive(Default)]
pub(super) struct Survey {
    findings: [Finding; 4],
    retried: [bool; 4],
    pub on_path: Option<OnPath>,
    /// The address that its port unreachables come from.
    pub source: Option<IpAddr>,
    /// The pairs that wait for a finding.
    pub waiting: Vec<Pair>,
}

impl Survey {
    pub fn finding(&self, method: Method) -> Finding {
        if method == Method::TtlLimited && self.on_path.is_none() {
            Finding::Useless
        } else {
            self.findings[method as usize]
        }
    }

    pub fn set(&mut self, method: Method, finding: Finding) {
        self.findings[method as usize] = finding;
    }

    pub fn target(&self, addr: IpAddr, method: Method) -> Target {
        Target { addr, on_path: self.on_path.filter(|_| method == Method::TtlLimited) }
    }

    /// Takes a survey's samples. Loss or a rate limit may have left too few, and then it stays `Asked`, once.
    pub fn record(&mut self, method: Method, samples: &[Sample]) -> Finding {
        let thin = (1..MIN_SAMPLES).contains(&samples.len()) && samples.iter().any(|sample| sample.ip_id.is_some());
        let finding = match Counter::fit(samples) {
            Some(counter) => Finding::Counts(counter),
            None if thin && !std::mem::replace(&mut self.retried[method as usize], true) => Finding::Asked,
            None => Finding::Useless,
        };
        self.set(method, finding);
        finding
    }
}
