//! Puts the evidence that the rules were given into words.

use std::collections::BTreeMap;
use std::net::IpAddr;

use bdrflow_schemas::{AddressRow, AliasMethod, Asn, Link, LinkId, PathRow, Relationship, Stated};
use itertools::Itertools;
use serde::{Deserialize, Serialize};

use super::map::{Map, link_key};
use super::{Engine, Error, StatedFact};
use crate::history::Spot;
use crate::model::{Addr, AliasClaim, Confidence, DESTINATION_SAMPLE, Doubts, Node, Origin, Path, Router, Space, Step};
use crate::rules::model::Statements;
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
    /// What hints, interfaces, sessions and overrides say of the router.
    pub stated: Vec<StatedFact>,
    #[serde(flatten)]
    pub weighing: Statements,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LinkExplanation {
    pub link: RatedLink,
    pub rule: String,
    pub facts: Vec<String>,
    /// Of the far router, as the weighing is.
    pub stated: Vec<StatedFact>,
    #[serde(flatten)]
    pub weighing: Statements,
    /// The greatest first. The confidence is one over one plus the sum of their odds.
    pub doubts: Vec<LinkDoubt>,
    pub traces: Vec<PathRow>,
    pub probe: Option<ProbeTarget>,
}

/// One way in which a link could be wrong.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LinkDoubt {
    pub doubt: String,
    /// Against the link: 0.1 is one to ten.
    pub odds: f64,
    pub words: String,
}

/// A link, and the chance that it is right.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RatedLink {
    #[serde(flatten)]
    pub link: Link,
    pub confidence: Confidence,
}

impl std::ops::Deref for RatedLink {
    type Target = Link;

    fn deref(&self) -> &Link {
        &self.link
    }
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
        let decisions = self.decisions(addr.ip());
        let addresses = map.address_rows(&row);

        let addrs = if map.verdict(addr, None).is_some() {
            vec![addr]
        } else {
            row.addrs.iter().map(|addr| Addr::from(*addr)).collect()
        };
        let paths = self.samples(Spot { vp: None, near: Vec::new(), far: addrs, far_asn: None, is_dead_end: false })?;
        let traces = paths.iter().map(|path| self.map.path_row(path)).collect();
        Ok(Some(Explanation { router: row.router, addresses, aliases, decisions, traces }))
    }

    /// How the router at an address was decided, for each network that sees it.
    pub fn decisions(&self, addr: IpAddr) -> Vec<Decision> {
        let views = self.map.router_of(addr.into()).map(|name| self.map.views(name)).unwrap_or_default();
        views.into_iter().filter_map(|view| decision(&self.map, view, addr.into(), &self.stated())).collect()
    }

    /// The greatest first; none for a link that is not in the map.
    pub fn doubts(&self, id: &LinkId) -> Vec<LinkDoubt> {
        self.map.links.get(&link_key(id)).map(|found| link_doubts(found.doubts)).unwrap_or_default()
    }

    /// None for a link that is not in the map.
    pub fn explain_link(&mut self, id: &LinkId) -> Result<Option<LinkExplanation>, Error> {
        let map = &self.map;
        let known = id.method == map.method && map.measuring().any(|vp| *vp == id.vp);
        let Some(found) = known.then(|| map.links.get(&link_key(id)).cloned()).flatten() else { return Ok(None) };
        let (link, ends) = (map.rated(&found), found.ends);
        let far = found.far_addr.and_then(|addr| Some((addr, map.evidence_of(Node { addr, network: ends.network })?)));
        let mut facts = far.map(|(_, view)| facts(map, view)).unwrap_or_default();
        let stated = far.map(|(_, view)| map.stated_facts(view, &self.stated())).unwrap_or_default();
        let weighing = far.map(|(addr, view)| map.statements(view, addr)).unwrap_or_default();
        if found.far_addr.is_none() {
            facts.push(format!("No router answers between {} and AS{}.", list(found.near_addrs.iter()), ends.far));
        }
        facts.push(match found.relationship {
            Relationship::Unknown => {
                format!("No kind of relationship is known between AS{} and AS{}.", ends.near, ends.far)
            }
            kind => format!("AS{} is a {} of AS{}.", ends.far, kind.name(), ends.near),
        });

        let spot = Spot::of_link(ends.vp, ends.far, &found.near_addrs, found.far_addr, &found.beyond);
        let paths = self.samples(spot.clone())?;
        let probe = paths.iter().find_map(|path| {
            let (near, far) = spot.ends_in(path)?;
            let near_ttl = near?.ttl;
            let far_ttl = far.filter(|_| found.far_addr.is_some()).map_or(near_ttl.checked_add(1)?, |far| far.ttl);
            Some(ProbeTarget { dst: path.dst.ip(), near_ttl, far_ttl })
        });
        let traces = paths.iter().map(|path| self.map.path_row(path)).collect();
        let (rule, doubts) = (found.reason.words().to_owned(), link_doubts(found.doubts));
        Ok(Some(LinkExplanation { link, rule, facts, stated, weighing, doubts, traces, probe }))
    }

    /// The current links, sorted, each with its confidence.
    pub fn rated_links(&self) -> impl Iterator<Item = RatedLink> + '_ {
        // All that is left of an inherited link's confidence is on which side of certain it lay.
        let rate =
            |link: &Link| RatedLink { link: link.clone(), confidence: if link.uncertain { 0.5 } else { 0.8 }.into() };
        let inherited = self.inheritance.links.values().map(rate).sorted_by(|a, b| a.link.cmp(&b.link));
        self.map.sorted_links().map(|found| self.map.rated(found)).merge_by(inherited, |a, b| a.link <= b.link)
    }

    /// Those of the links that the last [`changes`](Self::changes) gave, and all others that have changed since the one
    /// before.
    pub fn new_confidences(&self) -> Vec<(LinkId, Confidence)> {
        let found = self.published.looked_at.iter().filter_map(|key| self.map.links.get(key));
        found.map(|found| (self.map.link(found).id(), found.doubts.confidence())).collect()
    }

    fn samples(&mut self, spot: Spot) -> Result<Vec<Path>, Error> {
        let mut paths = self.ask_for_paths(Question::Samples(spot))?;
        paths.sort_by_cached_key(sample_rank);
        // Only a link that other VPs vouch for has none that stands.
        let standing = paths.partition_point(|path| !path.superseded);
        paths.truncate(SAMPLE_PATHS.min(if standing > 0 { standing } else { paths.len() }));
        Ok(paths)
    }
}

fn link_doubts(doubts: Doubts) -> Vec<LinkDoubt> {
    let each = doubts.odds().map(|(doubt, odds)| LinkDoubt {
        doubt: doubt.name().to_owned(),
        odds: (1e4 * odds).round() / 1e4,
        words: doubt.words().to_owned(),
    });
    let mut all: Vec<LinkDoubt> = each.collect();
    all.sort_by(|a, b| b.odds.total_cmp(&a.odds));
    all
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

/// On the address that was asked about, if this view has it.
fn decision(map: &Map, view: &Router, asked: Addr, rows: &[Stated]) -> Option<Decision> {
    let addr = view.seen_address(asked);
    let verdict = map.verdict(addr, Some(view.node.network))?;
    Some(Decision {
        network: view.node.network.asn(),
        owner_asn: verdict.owner,
        reason: verdict.reason.name().to_owned(),
        rule: verdict.reason.words().to_owned(),
        facts: facts(map, view),
        stated: map.stated_facts(view, rows),
        weighing: map.statements(view, addr),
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
    if view.interfaces.iter().any(|interface| map.has_further_steps(interface.node)) {
        facts.push("It has more next hops than these, which are the sample that was weighed.".to_owned());
    }
    let toward = view.toward();
    if toward.len() >= DESTINATION_SAMPLE {
        facts.push(format!("Its traces were bound for {DESTINATION_SAMPLE} or more ASes."));
    } else if !toward.is_empty() {
        let asns: std::collections::BTreeSet<Asn> = view.bound_for.iter().copied().collect();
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
