//! The whole inference from scratch, in plain loops. It shares the pure rules with the dataflow, and nothing else:
//! no operator, no index, and no table that has seen a retraction.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use bdrflow_routes::origin;
use bdrflow_schemas::{Alias, Route, Table, Time, Trace};

use crate::clocks::{Appended, Clocks, Log, NEVER_APPENDED, Reckoning, Tick};
use crate::engine::table_rows::{alias_claim, convert};
use crate::history::{self, Arrival, Horizon, Policy, Shown};
use crate::model::{
    Addr, AliasClaim, AsSet, DESTINATION_SAMPLE, Fact, Heard, Interface, LocatedPath, Network, Node, Path, Router,
    RouterPart, SampledStep, Verdict, Vp,
};
use crate::rules::links::{Ends, FoundLink, LinkEvidence, Sighting};
use crate::rules::network::{self, Home, NetworkEvidence};
use crate::rules::{self, Case, Reading, Rules, aliases};
use crate::store::{Crossings, News};
use crate::tables::{AsGraph, AsView, Derived, GraphRow, Hosting, Hosts, OriginRow, Origins, Replica, TableRows};
use crate::{Config, Retention};

/// Everything that was ever pushed, in order.
#[derive(Default)]
pub struct History {
    pub traces: Vec<Trace>,
    pub aliases: Vec<Alias>,
    pub routes: Vec<Route>,
    pub tables: Vec<Table>,
}

pub struct Outcome {
    pub links: BTreeSet<FoundLink>,
    pub verdicts: BTreeMap<Node, Verdict>,
    pub routers: Vec<Router>,
    /// Whether one more round would have changed a verdict.
    pub unsettled: bool,
    /// Whether some interface is crossed toward more ASes than its sample holds.
    pub overflows_a_sample: bool,
    pub paths: Vec<Path>,
    /// The links that their VPs' own paths still show, and that have ended all the same.
    pub withheld: usize,
}

fn filled<T: Replica>(rows: impl IntoIterator<Item = T::Row>) -> T {
    let mut table = T::default();
    table.apply(rows.into_iter().map(|row| (row, 1)));
    table
}

impl History {
    /// A trace that heard nothing and gave up moves no clock and displaces nothing.
    pub fn note_trace(&mut self, trace: Trace) {
        if !Path::clean(&trace, Vp::new(trace.vp.as_str())).is_blank() {
            self.traces.push(trace);
        }
    }

    /// Each time's age is the sum of the gaps after it, none of which counts for more than the longest.
    fn reckoning(&self, retention: Retention, vp: &str) -> Reckoning {
        let traces = self.traces.iter().map(|trace| (&trace.vp, trace.time));
        let all = traces.chain(self.aliases.iter().map(|alias| (&alias.vp, alias.time)));
        let times = Vec::from_iter(all.filter(|(name, _)| *name == vp).map(|(_, time)| time).collect::<BTreeSet<_>>());
        let since = |mut age: Duration| {
            let gaps = times.windows(2).rev().map(|pair| pair[1].since(pair[0]).min(retention.longest_gap()));
            times[times.len() - 1 - gaps.map_while(|gap| age.checked_sub(gap).map(|left| age = left)).count()]
        };
        let (live_since, held_since) = (since(retention.window), since(2 * retention.window));
        Reckoning { newest: since(Duration::ZERO), live_since, held_since, ..Reckoning::NONE }
    }

    /// Tells of a VP's measurement whether it is live.
    fn in_window(&self, config: &Config) -> impl Fn(&String, Time) -> bool {
        let vps = self.traces.iter().map(|trace| &trace.vp).chain(self.aliases.iter().map(|alias| &alias.vp));
        let since = |vp: &str| config.retention.map(|retention| self.reckoning(retention, vp).live_since);
        let since: BTreeMap<_, _> = BTreeSet::from_iter(vps).into_iter().map(|vp| (vp, since(vp))).collect();
        move |vp, time| Some(time) >= since[vp]
    }

    /// From a new history for each destination, which is given all of its traces at once and is never packed.
    fn standing_paths(&self, retention: Retention, crossings: &mut Crossings) -> Vec<Path> {
        let (mut log, mut clocks) = (Log::default(), Clocks::new(retention));
        let mut by_vp = BTreeMap::<Vp, BTreeMap<Addr, Vec<Arrival>>>::new();
        for trace in &self.traces {
            let path = Path::clean(trace, Vp::new(trace.vp.as_str()));
            log.note(path.vp, path.time, Some(&path), NEVER_APPENDED, retention);
            let own = by_vp.entry(path.vp).or_default().entry(path.dst).or_default();
            own.push(Arrival { shown: Shown { path, source: None }, appended: Appended::NEVER });
        }
        log.take().into_iter().for_each(|activity| clocks.note(activity));
        let mut paths = Vec::new();
        for (vp, destinations) in by_vp {
            let (reckoning, mut news) = (self.reckoning(retention, vp.get()), News::default());
            let horizon = Horizon { reckoning, retired_before: Time(i64::MIN), policy: Policy::new(Some(retention)) };
            for (dst, mut arrivals) in destinations {
                let mut history = history::History::default();
                history.update(&mut arrivals, horizon);
                let has_passed = |ttl, after, until| clocks.has_passed(vp, dst.is_ipv4(), ttl, after, until);
                let (findings, _) = history.judge(horizon, &has_passed, &mut |addr, time| news.cross(addr, time));
                news.depart(dst, &findings);
                paths.extend(history.shown.into_iter().map(|shown| shown.path));
            }
            crossings.advance(Tick::Vp(vp, reckoning));
            crossings.settle(news.reports(vp, 1).collect(), Vec::new());
        }
        paths
    }

    fn live_paths(&self, config: &Config, crossings: &mut Crossings) -> Vec<Path> {
        if let Some(retention @ Retention { keep: None, .. }) = config.retention {
            return self.standing_paths(retention, crossings);
        }
        let mut by_target: BTreeMap<(Vp, Addr), BTreeSet<Path>> = BTreeMap::new();
        let is_live = self.in_window(config);
        for trace in self.traces.iter().filter(|trace| is_live(&trace.vp, trace.time)) {
            let path = Path::clean(trace, Vp::new(trace.vp.as_str()));
            by_target.entry((path.vp, path.dst)).or_default().insert(path);
        }
        let mut live = Vec::new();
        for paths in by_target.values() {
            let kept: Vec<&Path> = paths
                .iter()
                .rev()
                .take(config.retention.and_then(|of| of.keep).map_or(usize::MAX, usize::from))
                .collect();
            let is_covered =
                |path: &Path| kept.iter().any(|other| other.covers(path) && (!path.covers(other) || *other > path));
            live.extend(kept.iter().copied().filter(|path| !is_covered(path)).cloned());
        }
        live
    }

    fn live_rows(&self, config: &Config) -> Vec<TableRows> {
        let tables: BTreeMap<_, _> = self.tables.iter().map(|table| ((table.kind, &table.name), &table.rows)).collect();
        let (mut origins, mut graph) = (Vec::new(), Vec::new());
        let routes: BTreeMap<_, _> =
            self.routes.iter().map(|route| ((route.peer, route.prefix), &route.path)).collect();
        for ((_, prefix), path) in routes {
            let Some(path) = path else { continue };
            let rows = OriginRow::of_route("test", prefix, path, |asns| AsSet::of(asns.iter().copied()));
            origins.extend(rows.into_iter().flatten());
            graph.extend(origin::adjacencies(path).map(|(first, second)| GraphRow::Adjacent(first, second)));
        }
        let is_live = self.in_window(config);
        let aliases = self.aliases.iter().filter(|alias| is_live(&alias.vp, alias.time));
        let aliases = aliases.filter_map(|alias| alias_claim(&alias.addrs, alias.same, Some(alias.method))).collect();
        let measured =
            TableRows { origins: origins.into(), graph: graph.into(), aliases: Arc::new(aliases), vps: Arc::default() };
        tables.into_iter().map(|((_, name), rows)| convert(name, rows.clone())).chain([measured]).collect()
    }

    pub fn compute(&self, config: &Config) -> Outcome {
        let rules = rules::for_config(config);
        let mut crossings = Crossings::new(Policy::new(config.retention), rules.per_network());
        let paths = self.live_paths(config, &mut crossings);
        let (mut origin_rows, mut graph_rows, mut claims, mut given) =
            (Vec::new(), Vec::new(), BTreeSet::new(), Vec::new());
        for rows in self.live_rows(config) {
            origin_rows.extend(rows.origins.to_vec());
            graph_rows.extend(rows.graph.to_vec());
            claims.extend(rows.aliases.iter().filter(|_| rules.uses_aliases()).cloned());
            given.extend(rows.vps.iter().map(|(vp, line)| (*vp, NetworkEvidence::Given(line.clone()))));
        }
        let (origins, graph, none): (Origins, AsGraph, _) =
            (filled(origin_rows), filled(graph_rows), Derived::default());
        let networks = networks(&paths, given, &origins, &AsView::new(&graph, &none));

        let mut readings = Vec::new();
        for path in &paths {
            let hosting = networks.get(&path.vp).and_then(|hosts| hosts.of(path));
            let Some(network) = (if rules.per_network() { hosting } else { Some(Network::everywhere()) }) else {
                continue;
            };
            let located = LocatedPath { path: path.clone(), network, toward: origins.toward(path.dst) };
            let mut own = Vec::new();
            let mut note = |reading| {
                let visit = match reading {
                    Reading::Visit(visit) => visit,
                    Reading::Toward(node) => {
                        return own.push(Reading::Fact(node, Fact::Toward(located.toward.clone())));
                    }
                    other => return own.push(other),
                };
                own.extend(visit.sighting().map(|(node, sighting)| Reading::Sighting(node, sighting)));
                own.extend(visit.facts().map(|(node, fact)| Reading::Fact(node, fact)));
            };
            path.read_strands(|addr| origins.origin(addr), |hops| rules.read(&located, hops, &mut note));
            let is_outcome =
                |reading: &Reading| matches!(reading, Reading::Left(_) | Reading::Sighting(_, Sighting::Stuck(..)));
            readings.extend(own.into_iter().filter(|reading| !(path.superseded && is_outcome(reading))));
        }
        let routers = routers(&readings, claims, &origins, rules.step_sample());
        let derived: Derived = filled(routers.iter().flat_map(|router| rules.derive(router)));
        let ases = AsView::new(&graph, &derived);

        let (mut verdicts, mut earlier, stages) = (BTreeMap::new(), BTreeMap::new(), rules.stage_rounds());
        for (stage, rounds) in stages.iter().enumerate() {
            for _ in 0..*rounds {
                earlier = verdicts;
                verdicts = round(&*rules, &routers, &earlier, stage, &ases);
                if verdicts == earlier {
                    break;
                }
            }
        }
        let unsettled = verdicts != round(&*rules, &routers, &verdicts, stages.len() - 1, &ases);
        if rules.is_weighed() {
            verdicts.iter_mut().for_each(|(node, verdict)| *verdict = verdict.after(&earlier[node]));
        }
        verdicts.values_mut().for_each(|verdict| *verdict = verdict.for_links());
        let mut toward = BTreeMap::<Node, BTreeSet<AsSet>>::new();
        for reading in &readings {
            if let Reading::Fact(node, Fact::Toward(asns)) = reading {
                toward.entry(*node).or_default().insert(asns.clone());
            }
        }
        let overflows_a_sample = toward.values().any(|all| all.len() > DESTINATION_SAMPLE);
        let all = links(&*rules, &readings, &verdicts, &ases);
        let is_lost_reply = |link: &FoundLink| {
            let answers = all.iter().filter(|other| {
                let has_router = link.near_routers.first().is_some_and(|router| other.near_routers.contains(router));
                other.far_addr.is_some()
                    && has_router
                    && (other.ends.near, other.ends.far) == (link.ends.near, link.ends.far)
            });
            let is_pooled = rules.per_network() && matches!(config.retention, Some(Retention { keep: None, .. }));
            is_pooled && link.far_addr.is_none() && BTreeSet::from_iter(answers.map(|other| other.ends.vp)).len() > 1
        };
        let found =
            all.iter().filter(|link| !is_lost_reply(link)).flat_map(|link| Arc::new(link.clone()).at_landmarks());
        let mut supported = crossings.settle(Vec::new(), found.map(|link| (link, 1)).collect());
        differential_dataflow::consolidation::consolidate(&mut supported);
        supported.dedup_by(|((weaker, _), _), ((firmest, _), _)| weaker == firmest);
        let own = supported.iter().filter(|((link, _), _)| !link.superseded).count();
        let links = supported.into_iter().filter_map(|((link, support), _)| support.apply_to(link));
        let links: BTreeSet<FoundLink> = links.map(Arc::unwrap_or_clone).collect();
        let withheld = own - links.iter().filter(|link| !link.superseded).count();
        Outcome { links, verdicts, routers, unsettled, overflows_a_sample, paths, withheld }
    }
}

fn networks(
    paths: &[Path],
    given: Vec<(Vp, NetworkEvidence)>,
    origins: &Origins,
    ases: &AsView,
) -> BTreeMap<Vp, Hosts> {
    let first = paths.iter().flat_map(|path| network::first_addresses(path, None));
    let mut evidence: BTreeMap<Vp, BTreeMap<NetworkEvidence, isize>> = BTreeMap::new();
    for (vp, piece) in first.map(|(addr, (vp, at))| (vp, NetworkEvidence::seen(at, &origins.origin(addr)))).chain(given)
    {
        *evidence.entry(vp).or_default().entry(piece).or_default() += 1;
    }
    let choose = |evidence: &BTreeMap<NetworkEvidence, isize>| {
        network::homes(evidence.iter().map(|(piece, count)| (piece, *count)), ases)
    };
    let chosen: Vec<(Vp, Vec<Home>)> = evidence.iter().map(|(vp, evidence)| (*vp, choose(evidence))).collect();
    let listed = |first| {
        let alike = chosen.iter().flat_map(|(_, homes)| homes).filter(move |home| home.asns[0] == first);
        alike.flat_map(|home| home.asns.iter().copied())
    };
    let hosting = |&Home { entry, ref asns, source }: &Home| Hosting {
        entry,
        network: network::pool(asns[0], listed(asns[0]), ases),
        source,
    };
    let hosts = |homes: &[Home]| homes.iter().map(hosting).collect::<BTreeSet<_>>().into_iter().collect();
    chosen.iter().map(|(vp, homes)| (*vp, hosts(homes))).collect()
}

fn routers(readings: &[Reading], claims: BTreeSet<AliasClaim>, origins: &Origins, step_sample: usize) -> Vec<Router> {
    let mut component: BTreeMap<Addr, Addr> =
        claims.iter().flat_map(|claim| claim.addrs.iter().map(|addr| (*addr, *addr))).collect();
    for claim in claims.iter().filter(|claim| claim.same) {
        let joined: BTreeSet<Addr> = claim.addrs.iter().map(|addr| component[addr]).collect();
        component
            .values_mut()
            .filter(|label| joined.contains(label))
            .for_each(|label| *label = *joined.first().unwrap());
    }
    let (mut parts, mut names) = (BTreeMap::<Addr, BTreeSet<RouterPart>>::new(), BTreeMap::new());
    for label in component.values().collect::<BTreeSet<_>>() {
        let inside: Vec<&AliasClaim> =
            claims.iter().filter(|claim| claim.addrs.iter().any(|addr| component[addr] == *label)).collect();
        for group in aliases::split(*label, &inside) {
            let own = parts.entry(group.addrs[0]).or_default();
            own.extend(group.addrs.iter().map(|addr| RouterPart::Alias(*addr, origins.origin(*addr))));
            names.extend(group.addrs.iter().map(|addr| (*addr, group.addrs[0])));
            own.insert(RouterPart::Group(Arc::new(group)));
        }
    }
    let mut facts: BTreeMap<Node, BTreeSet<Fact>> = BTreeMap::new();
    for reading in readings {
        if let Reading::Fact(node, fact) = reading {
            facts.entry(*node).or_default().insert(fact.clone());
        }
    }
    for (node, facts) in facts {
        let next = facts.iter().filter_map(|fact| if let Fact::Next(step) = fact { Some(step.clone()) } else { None });
        let next: BTreeSet<SampledStep> = next.map(SampledStep::from).collect();
        let toward = facts.iter().filter_map(|fact| if let Fact::Toward(asns) = fact { Some(asns) } else { None });
        let interface = Interface::new(node, facts.iter(), next.iter().take(step_sample), toward).unwrap();
        parts
            .entry(*names.get(&node.addr).unwrap_or(&node.addr))
            .or_default()
            .insert(RouterPart::Seen(Arc::new(interface)));
    }
    parts.iter().flat_map(|(name, parts)| Router::assemble(*name, parts.iter())).collect()
}

fn round(
    rules: &dyn Rules,
    routers: &[Router],
    last: &BTreeMap<Node, Verdict>,
    stage: usize,
    ases: &AsView,
) -> BTreeMap<Node, Verdict> {
    let mut verdicts = BTreeMap::new();
    for router in routers {
        let speakers = rules.listens_to(router).into_iter();
        let heard: Vec<_> =
            speakers.filter_map(|addr| Some((addr, last.get(&Node { addr, ..router.node })?))).collect();
        let decided = rules.verdicts(&Case { router, heard: Heard(&heard), ases, stage });
        verdicts.extend(router.interfaces.iter().map(|interface| interface.node).zip(decided));
    }
    verdicts
}

fn links(
    rules: &dyn Rules,
    readings: &[Reading],
    verdicts: &BTreeMap<Node, Verdict>,
    ases: &AsView,
) -> BTreeSet<FoundLink> {
    let mut evidence: BTreeMap<Ends, BTreeSet<LinkEvidence>> = BTreeMap::new();
    for reading in readings {
        let piece = match reading {
            Reading::Visit(_) | Reading::Fact(..) | Reading::Toward(_) => None,
            Reading::Left(ends) => Some((*ends, LinkEvidence::Left)),
            Reading::Sighting(node, sighting) => {
                let near = sighting.near().map(|addr| &verdicts[&Node { addr, ..*node }]);
                let far = Some(&verdicts[node]).filter(|far| rules.per_network() || rules.may_be_border(far));
                far.and_then(|far| rules.link_evidence(*node, sighting, far, near))
            }
        };
        piece.into_iter().for_each(|(ends, piece)| evidence.entry(ends).or_default().extend([piece]));
    }
    evidence
        .into_iter()
        .flat_map(|(ends, evidence)| rules.links(ends, &evidence.iter().collect::<Vec<_>>(), ases))
        .collect()
}
