//! Puts the evidence that the rules were given into words.

use std::collections::BTreeMap;
use std::net::IpAddr;

use bdrflow_schemas::{AddressRow, AliasMethod, Asn, Link, LinkId, PathRow, Relationship};
use serde::{Deserialize, Serialize};

use super::map::{Map, link_key};
use super::{Engine, Error};
use crate::model::{Addr, AliasClaim, DESTINATION_SAMPLE, Origin, Path, Router, Space, Step};
use crate::store::{Question, SAMPLE_PATHS, sample_rank};

/// A list in a sentence stops here.
const LISTED: usize = 6;

/// Why a router is what it is, and whose.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Explanation {
    pub router: IpAddr,
    pub addresses: Vec<AddressRow>,
    pub aliases: Vec<AliasEvidence>,
    pub decisions: Vec<Decision>,
    pub traces: Vec<PathRow>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct AliasEvidence {
    pub addrs: Vec<IpAddr>,
    pub same: bool,
    /// The test, `table` for an alias file, or `point-to-point` for bdrmap's step 7.
    pub method: String,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Decision {
    /// The hosting network whose VPs this was decided for; none where all VPs are pooled.
    pub network: Option<Asn>,
    pub owner_asn: Option<Asn>,
    pub reason: String,
    /// The rule in plain words.
    pub rule: String,
    /// The evidence that the rule had, a sentence each.
    pub facts: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LinkExplanation {
    pub link: Link,
    pub rule: String,
    pub facts: Vec<String>,
    pub traces: Vec<PathRow>,
    pub probe: Option<ProbeTarget>,
}

/// Probes to `dst` with these TTLs expire at the two ends of a link.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProbeTarget {
    pub dst: IpAddr,
    pub near_ttl: u8,
    pub far_ttl: u8,
}

impl Engine {
    /// None for an address that is on no router of the map.
    pub fn explain(&mut self, addr: IpAddr) -> Result<Option<Explanation>, Error> {
        let (map, addr) = (&self.map, Addr::from(addr));
        let Some(row) = map.router_of(addr).and_then(|name| map.router(name)) else { return Ok(None) };
        let views = map.views(row.router.into());
        let claims = views.iter().filter_map(|view| view.group.as_ref()).flat_map(|group| &group.claims);
        let mut aliases: Vec<AliasEvidence> = claims.map(alias_evidence).collect();
        if views.iter().any(|view| view.node.addr.ip() != row.router) {
            aliases.push(AliasEvidence { addrs: row.addrs.clone(), same: true, method: "point-to-point".to_owned() });
        }
        aliases.sort();
        aliases.dedup();
        let decisions = views.iter().filter_map(|view| decision(map, view)).collect();
        let addresses = map.address_rows(&row);

        let addrs = if map.verdict(addr, None).is_some() {
            vec![addr]
        } else {
            row.addrs.iter().map(|addr| Addr::from(*addr)).collect()
        };
        let paths = self.samples(Question::Samples { addrs, vp: None, toward: None })?;
        let traces = paths.iter().map(|path| self.map.path_row(path)).collect();
        Ok(Some(Explanation { router: row.router, addresses, aliases, decisions, traces }))
    }

    /// None for a link that is not in the map.
    pub fn explain_link(&mut self, id: &LinkId) -> Result<Option<LinkExplanation>, Error> {
        let map = &self.map;
        let known = id.method == map.method && map.measuring().any(|vp| *vp == id.vp);
        let Some(found) = known.then(|| map.links.get(&link_key(id)).cloned()).flatten() else { return Ok(None) };
        let (link, ends) = (map.link(&found), found.ends);
        let far_views = found.far_router.map(|name| map.views(name)).unwrap_or_default();
        let far_view = far_views.into_iter().filter(|view| view.node.network == ends.network);
        let mut facts: Vec<String> = far_view.flat_map(|view| facts(map, view)).collect();
        if found.far_addr.is_none() {
            facts.push(format!("No router answers between {} and AS{}.", list(found.near_addrs.iter()), ends.far));
        }
        facts.push(match found.relationship {
            Relationship::Unknown => {
                format!("No kind of relationship is known between AS{} and AS{}.", ends.near, ends.far)
            }
            kind => format!("AS{} is a {} of AS{}.", ends.far, kind.name(), ends.near),
        });

        let addrs = found.far_addr.map_or(found.near_addrs.clone(), |addr| vec![addr]);
        let toward = found.far_addr.is_none().then_some(ends.far);
        let paths = self.samples(Question::Samples { addrs, vp: Some(ends.vp), toward })?;
        let probe = paths.iter().find_map(|path| {
            let near = path.hops().filter(|hop| found.near_addrs.contains(&hop.addr)).last()?;
            let far = path
                .hops()
                .find(|hop| Some(hop.addr) == found.far_addr)
                .map_or(near.ttl.checked_add(1), |hop| Some(hop.ttl))?;
            Some(ProbeTarget { dst: path.dst.ip(), near_ttl: near.ttl, far_ttl: far })
        });
        let traces = paths.iter().map(|path| self.map.path_row(path)).collect();
        Ok(Some(LinkExplanation { link, rule: found.reason.words().to_owned(), facts, traces, probe }))
    }

    fn samples(&mut self, question: Question) -> Result<Vec<Path>, Error> {
        let mut paths = self.ask_for_paths(question)?;
        paths.sort_by_cached_key(sample_rank);
        paths.truncate(SAMPLE_PATHS);
        Ok(paths)
    }
}

fn alias_evidence(claim: &AliasClaim) -> AliasEvidence {
    let method = match claim.method {
        None => "table",
        Some(AliasMethod::Ally) => "ally",
        Some(AliasMethod::Mercator) => "mercator",
        Some(AliasMethod::Prefixscan) => "prefixscan",
        Some(AliasMethod::Unknown) => "unknown",
    };
    AliasEvidence {
        addrs: claim.addrs.iter().map(|addr| addr.ip()).collect(),
        same: claim.same,
        method: method.to_owned(),
    }
}

fn decision(map: &Map, view: &Router) -> Option<Decision> {
    let verdict = map.verdict(view.interfaces[0].addr(), Some(view.node.network))?;
    Some(Decision {
        network: view.node.network.asn(),
        owner_asn: verdict.owner,
        reason: verdict.reason.name().to_owned(),
        rule: verdict.reason.words().to_owned(),
        facts: facts(map, view),
    })
}

fn facts(map: &Map, view: &Router) -> Vec<String> {
    let own = view.interfaces.iter().map(|interface| format!("{} ({})", interface.addr(), space(&interface.origin)));
    let mut facts = vec![format!("It answers from {}.", list(own))];
    if !view.unseen.is_empty() {
        let aliases = view.unseen.iter().map(|(addr, origin)| format!("{addr} ({})", space(origin)));
        facts.push(format!("Alias evidence adds {}.", list(aliases)));
    }
    let before: Vec<&Step> = view.interfaces.iter().flat_map(|interface| view.previous(interface)).collect();
    facts.extend(neighbours(map, view, "Before it", &before));
    let after: Vec<&Step> = view.next().map(|(_, step)| step).collect();
    facts.extend(if after.is_empty() {
        vec!["No router answers after it.".to_owned()]
    } else {
        neighbours(map, view, "After it", &after)
    });
    let toward = view.toward();
    if toward.len() >= DESTINATION_SAMPLE {
        facts.push(format!("Its traces were bound for {DESTINATION_SAMPLE} or more ASes."));
    } else if !toward.is_empty() {
        let asns: std::collections::BTreeSet<Asn> = toward.iter().flat_map(|asns| asns.iter().copied()).collect();
        facts.push(format!("Its traces were bound for {}.", list(asns.iter().map(|asn| format!("AS{asn}")))));
    }
    facts
}

/// One sentence for each kind of neighbouring hop, the commonest first.
fn neighbours(map: &Map, view: &Router, opening: &str, steps: &[&Step]) -> Vec<String> {
    let any_adjacent = steps.iter().any(|step| step.span.silent == 0);
    let mut kinds: BTreeMap<(String, Option<Asn>), std::collections::BTreeSet<Addr>> = BTreeMap::new();
    for step in steps.iter().filter(|step| step.span.silent == 0 || !any_adjacent) {
        let owner = map.verdict(step.addr, Some(view.node.network)).and_then(|verdict| verdict.owner);
        kinds.entry((space(&step.origin), owner)).or_default().insert(step.addr);
    }
    let mut kinds: Vec<_> = kinds.into_iter().collect();
    kinds.sort_by_key(|(_, addrs)| std::cmp::Reverse(addrs.len()));
    let rest: usize = kinds.iter().skip(LISTED).map(|(_, addrs)| addrs.len()).sum();
    let gap = if any_adjacent { "" } else { ", across silent hops" };
    let sentences = kinds.into_iter().take(LISTED).map(|((space, owner), addrs)| {
        let owner = owner.map(|owner| format!(", operated by AS{owner}")).unwrap_or_default();
        format!("{opening}{gap}: {} ({space}){owner}.", list(addrs.iter()))
    });
    sentences.chain((rest > 0).then(|| format!("{opening}: {rest} more addresses, in other networks."))).collect()
}

fn space(origin: &Origin) -> String {
    let asns = list(origin.asns.iter().map(|asn| format!("AS{asn}")));
    match (origin.space, origin.asns.is_empty()) {
        (Space::Announced, _) => format!("announced by {asns}"),
        (Space::Ixp, true) => "on an exchange's LAN".to_owned(),
        (Space::Ixp, false) => format!("on an exchange's LAN, listed for {asns}"),
        (Space::Unannounced, true) => "unannounced".to_owned(),
        (Space::Unannounced, false) => format!("unannounced, delegated to the holder of {asns}"),
    }
}

fn list(items: impl ExactSizeIterator<Item = impl ToString>) -> String {
    let more = items.len().saturating_sub(LISTED);
    let shown = items.take(LISTED).map(|item| item.to_string()).collect::<Vec<_>>().join(", ");
    if more > 0 { format!("{shown} and {more} more") } else { shown }
}
