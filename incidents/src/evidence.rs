//! Asks the traces about the links that every VP has lost, and files each loss under its neighbour.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use bdrflow_schemas::{Asn, Link, Time};
use ipnet::IpNet;

use crate::Stranger;
use crate::ledger::Pair;
use crate::outages::{Circumstances, Findings, Neighbour};

/// What the traces say of a link.
#[derive(Clone, Debug, Default)]
pub struct Behind {
    pub last_seen: Option<Time>,
    /// The most traces to one destination that have crossed it.
    pub crossings: usize,
    /// Each prefix that was traced across it, with the link that the newest trace there crossed.
    pub prefixes: BTreeSet<(IpNet, Option<(Asn, IpAddr)>)>,
}

/// What the tracker has to ask of whoever holds the traces and the tables.
pub trait Evidence {
    type Error;

    /// For each link in turn. It is asked only when a link has gone down.
    fn behind(&mut self, links: &[Link]) -> Result<Vec<Behind>, Self::Error>;

    fn name(&self, asn: Asn) -> Option<String>;

    /// The operator's words for a link.
    fn description(&self, far_asn: Asn, far_addr: Option<IpAddr>) -> Option<String>;

    /// The neighbours that no session is with, by the near AS and the far one.
    fn strangers(&self) -> &BTreeMap<Pair, Stranger>;
}

pub(crate) fn judge<E: Evidence>(
    neighbours: &mut BTreeMap<Pair, Neighbour>,
    given: Circumstances,
    evidence: &mut E,
    changed: &mut BTreeSet<Pair>,
) -> Result<(), E::Error> {
    let (mut findings, mut has_moved) = (ask(neighbours, given, evidence)?, false);
    for (&pair @ (near, _), findings) in &findings {
        for (far, loss) in neighbours.entry(pair).or_default().disown(findings) {
            neighbours.entry((near, far)).or_default().adopt(far, loss);
            changed.extend([pair, (near, far)]);
            has_moved = true;
        }
    }
    if has_moved {
        findings = ask(neighbours, given, evidence)?;
    }
    for (pair, findings) in findings {
        neighbours.entry(pair).or_default().judge(given, &findings);
        changed.insert(pair);
    }
    Ok(())
}

fn ask<E: Evidence>(
    neighbours: &BTreeMap<Pair, Neighbour>,
    given: Circumstances,
    evidence: &mut E,
) -> Result<BTreeMap<Pair, Findings>, E::Error> {
    let views: Vec<Link> = neighbours.values().flat_map(|of| of.questions(given)).collect();
    let answers = if views.is_empty() { Vec::new() } else { evidence.behind(&views)? };
    let mut findings = BTreeMap::<Pair, Findings>::new();
    for (view, mut more) in views.iter().zip(answers) {
        let sum = findings.entry((view.near_asn, view.far_asn)).or_default().entry(view.far_addr).or_default();
        sum.last_seen = sum.last_seen.max(more.last_seen);
        sum.crossings = sum.crossings.max(more.crossings);
        sum.prefixes.append(&mut more.prefixes);
    }
    Ok(findings)
}
