//! The dataflow's current output, and which parts of it have changed.

mod rows;
mod statements;

use std::collections::BTreeSet;
use std::sync::Arc;

use bdrflow_schemas::{Asn, LinkId, Time};
use differential_dataflow::consolidation::consolidate;
use rustc_hash::{FxHashMap, FxHashSet};

use super::feeder::advance;
use crate::Config;
use crate::flow::{Notice, Output};
use crate::model::{Addr, Bag, Clock, Counts, Network, Node, Reason, Router, Verdict, Vp};
use crate::rules::links::FoundLink;
use crate::rules::{self, Rules};
use crate::tables::Tables;

pub type LinkKey = (Vp, Asn, Asn, Option<Addr>);

pub fn link_key(id: &LinkId) -> LinkKey {
    (Vp::new(id.vp.as_str()), id.near_asn, id.far_asn, id.far_addr.map(Addr::from))
}

fn key_of(link: &FoundLink) -> LinkKey {
    (link.ends.vp, link.ends.near, link.ends.far, link.far_addr)
}

pub struct Map {
    pub method: String,
    rules: Arc<dyn Rules>,
    pub tables: Tables,
    pub links: FxHashMap<LinkKey, Arc<FoundLink>>,
    /// The links that traces have shown within the window, and no longer cross.
    ended: FxHashMap<LinkKey, Counts<Arc<FoundLink>>>,
    /// For each interface, the verdict of each network that sees it.
    verdicts: FxHashMap<Addr, Counts<(Network, Arc<Verdict>)>>,
    /// The adjacent next hops of each interface that its sample leaves out.
    further_steps: FxHashMap<Node, Bag<Addr>>,
    /// The evidence, under the name that the alias evidence gives each router.
    evidence: FxHashMap<Addr, Vec<Arc<Router>>>,
    /// For a router that step 7 made, the routers that it took in.
    merged: FxHashMap<Addr, Counts<Addr>>,
    /// Under bdrmap, the routers that step to each address. It cuts paths short, so an address may not know of them.
    leading_to: FxHashMap<Addr, Counts<Addr>>,
    clocks: FxHashMap<Vp, Time>,
    /// The time of each VP's newest trace that heard nothing.
    blanks: FxHashMap<Vp, Time>,
    pub newest: Time,
    alias_sets_left_out: isize,
    /// What may differ from what was last published. None stands for everything, until something is published.
    stale_links: Option<FxHashSet<LinkKey>>,
    stale_routers: Option<FxHashSet<Addr>>,
}

impl Map {
    pub fn new(config: &Config, tables: Tables) -> Map {
        let (links, verdicts, evidence, merged, leading_to, clocks, newest, stale_links, stale_routers) =
            Default::default();
        Map {
            method: config.method.to_string(),
            rules: rules::for_config(config),
            further_steps: FxHashMap::default(),
            tables,
            links,
            ended: FxHashMap::default(),
            blanks: FxHashMap::default(),
            verdicts,
            evidence,
            merged,
            leading_to,
            clocks,
            newest,
            alias_sets_left_out: 0,
            stale_links,
            stale_routers,
        }
    }

    /// Applies an epoch's outputs, and gives back the notices that are not the map's.
    pub fn apply(&mut self, outputs: Vec<(Output, isize)>) -> Vec<Notice> {
        let (mut notices, mut links, mut routers, mut verdicts) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for (output, diff) in outputs {
            match output {
                Output::Link(link) => links.push((link, diff)),
                Output::Router(router) => routers.push((router, diff)),
                Output::Verdict(verdict) => verdicts.push((verdict, diff)),
                Output::FurtherStep(step) => self.apply_further_step(*step, diff),
                Output::Ended(link) => {
                    self.stale_links.iter_mut().for_each(|stale| stale.extend([key_of(&link)]));
                    Counts::add_under(&mut self.ended, key_of(&link), link, diff);
                }
                Output::AliasSetsLeftOut(sets) => self.alias_sets_left_out += diff * sets as isize,
                Output::Notice(notice) => match *notice {
                    Notice::Clock(clock) => self.advance(clock),
                    other => notices.push(other),
                },
            }
        }
        if links.iter().any(|(_, diff)| *diff < 0) {
            consolidate(&mut links);
            links.sort_by_key(|(_, diff)| *diff);
        }
        self.links.reserve(links.len().saturating_sub(self.links.len()));
        self.evidence.reserve(routers.len().saturating_sub(self.evidence.len()));
        self.verdicts.reserve(verdicts.len().saturating_sub(self.verdicts.len()));
        for (link, diff) in links {
            let key = key_of(&link);
            self.stale_links.iter_mut().for_each(|stale| stale.extend([key]));
            if diff > 0 {
                self.links.insert(key, link)
            } else {
                self.links.remove(&key)
            };
        }
        routers.sort_by_key(|(_, diff)| *diff);
        for (router, diff) in routers {
            self.apply_router(router, diff);
        }
        for (decided, diff) in verdicts {
            let (node, verdict) = *decided;
            self.mark_around(node.addr, verdict.router);
            if node.addr != verdict.router {
                Counts::add_under(&mut self.merged, verdict.router, node.addr, diff);
            }
            Counts::add_under(&mut self.verdicts, node.addr, (node.network, verdict), diff);
        }
        notices
    }

    pub fn ended(&self, key: LinkKey) -> Option<&Arc<FoundLink>> {
        self.ended.get(&key)?.iter().next()
    }

    fn advance(&mut self, clock: Clock) {
        match clock {
            Clock::Vp(vp, time) => advance(&mut self.clocks, vp, time),
            Clock::Blank(vp, time) => advance(&mut self.blanks, vp, time),
            Clock::Routes(_) => {}
        }
        let (Clock::Vp(_, time) | Clock::Blank(_, time) | Clock::Routes(time)) = clock;
        self.newest = self.newest.max(time);
    }

    pub fn blind_vps(&self) -> BTreeSet<String> {
        let blind = self.blanks.iter().filter(|(vp, blank)| self.clocks.get(vp).is_none_or(|heard| heard < blank));
        blind.map(|(vp, _)| vp.get().clone()).collect()
    }

    fn apply_router(&mut self, router: Arc<Router>, diff: isize) {
        let name = router.node.addr;
        self.mark_routers(|map| vec![name, map.name_of(name)]);
        if router.node.network.asn().is_some() {
            for (_, step) in router.next().filter(|(_, step)| step.span.is_adjacent()) {
                Counts::add_under(&mut self.leading_to, step.addr, name, diff);
            }
        }
        let views = self.evidence.entry(name).or_default();
        views.retain(|view| view.node != router.node);
        views.reserve_exact(1);
        views.extend((diff > 0).then_some(router));
        if views.is_empty() {
            self.evidence.remove(&name);
        }
    }

    fn apply_further_step(&mut self, (from, to): (Node, Addr), diff: isize) {
        self.mark_routers(|map| vec![map.name_of(from.addr)]);
        Bag::add_under(&mut self.further_steps, from, &to, diff);
        if from.network.asn().is_some() {
            Counts::add_under(&mut self.leading_to, to, from.addr, diff);
        }
    }

    /// A changed verdict may change its router's row, and rename a next hop of the routers before it.
    fn mark_around(&mut self, addr: Addr, router: Addr) {
        self.mark_routers(|map| {
            let views = [addr, router].into_iter().filter_map(|name| map.evidence.get(&name)).flatten();
            let before = views.filter_map(|view| view.interface(addr)).flat_map(|interface| &interface.previous);
            let leading = map.leading_to.get(&addr).into_iter().flat_map(Counts::iter).copied();
            before
                .map(|step| step.addr)
                .chain(leading)
                .map(|addr| map.name_of(addr))
                .chain([router, map.name_of(addr)])
                .collect()
        });
    }

    fn mark_routers(&mut self, names: impl FnOnce(&Map) -> Vec<Addr>) {
        if let Some(mut stale) = self.stale_routers.take() {
            stale.extend(names(self));
            self.stale_routers = Some(stale);
        }
    }

    #[cfg(test)]
    pub fn all_verdicts(&self) -> std::collections::BTreeMap<Node, Verdict> {
        let each =
            self.verdicts.iter().flat_map(|(addr, verdicts)| verdicts.iter().map(move |verdict| (*addr, verdict)));
        each.map(|(addr, (network, verdict))| (Node { addr, network: *network }, **verdict)).collect()
    }

    pub fn all_views(&self) -> impl Iterator<Item = &Router> {
        self.evidence.values().flatten().map(|router| &**router)
    }

    /// The links that may differ from what was last published, which is now taken to be current.
    pub fn take_stale_links(&mut self) -> FxHashSet<LinkKey> {
        self.stale_links.replace(FxHashSet::default()).unwrap_or_else(|| self.links.keys().copied().collect())
    }

    pub fn take_stale_routers(&mut self) -> FxHashSet<Addr> {
        self.stale_routers.replace(FxHashSet::default()).unwrap_or_else(|| self.router_names().collect())
    }

    /// Takes the whole map to be unpublished, and these links and routers besides.
    pub fn mark_all(&mut self, links: impl Iterator<Item = LinkKey>, routers: impl Iterator<Item = Addr>) {
        self.stale_links = Some(links.chain(self.links.keys().copied()).collect());
        self.stale_routers = Some(routers.chain(self.router_names()).collect());
    }

    /// The verdict to show for an address: that of `network`, else of a network that claims it as its own, else of the
    /// lowest network that sees it.
    pub fn verdict(&self, addr: Addr, network: Option<Network>) -> Option<&Verdict> {
        let ranked = self.verdicts.get(&addr)?.iter().map(|(seen_by, verdict)| {
            (
                (Some(*seen_by) != network, verdict.owner != seen_by.asn(), verdict.owner.is_none(), seen_by.asn()),
                verdict,
            )
        });
        ranked.min().map(|(_, verdict)| &**verdict)
    }

    fn name_of(&self, addr: Addr) -> Addr {
        self.verdict(addr, None).map_or(addr, |verdict| verdict.router)
    }

    /// The evidence for the router of this name: from each network that sees it, and from each router merged into it.
    pub fn views(&self, name: Addr) -> Vec<&Router> {
        let parts = self.merged.get(&name).into_iter().flat_map(Counts::iter).chain([&name]);
        let views = parts.filter_map(|part| self.evidence.get(part)).flatten();
        let mut views: Vec<&Router> =
            views.map(|view| &**view).filter(|view| self.name_of(view.interfaces[0].addr()) == name).collect();
        views.sort_by_key(|view| (view.node.network.asn(), view.node.addr));
        views
    }

    /// The name of the router that has this address, seen or not.
    pub fn router_of(&self, addr: Addr) -> Option<Addr> {
        let seen = self.verdict(addr, None).map(|verdict| verdict.router);
        seen.or_else(|| self.evidence.values().flatten().find(|view| view.has(addr)).map(|view| view.node.addr))
    }

    pub fn measuring(&self) -> impl Iterator<Item = Vp> + '_ {
        self.clocks.keys().chain(self.blanks.keys()).copied()
    }

    fn router_names(&self) -> impl Iterator<Item = Addr> + '_ {
        self.evidence.keys().copied()
    }

    /// The notices that would bring a new engine's clocks to where these are.
    pub fn clocks(&self) -> Vec<Clock> {
        let heard = self.clocks.iter().map(|(vp, time)| Clock::Vp(*vp, *time));
        let blank = self.blanks.iter().map(|(vp, time)| Clock::Blank(*vp, *time));
        heard.chain(blank).chain([Clock::Routes(self.newest)]).collect()
    }

    /// Each address's router, and whether a rule decided it. A network has an entry only where it sees things otherwise.
    pub fn routers_by_address(&self) -> FxHashMap<(Addr, Option<Network>), (Addr, bool)> {
        let mut routers = FxHashMap::default();
        for (addr, verdicts) in &self.verdicts {
            let router =
                |network| self.verdict(*addr, network).map(|verdict| (verdict.router, verdict.reason != Reason::None));
            let networks = verdicts.iter().map(|(network, _)| Some(*network)).filter(|of| router(*of) != router(None));
            routers.extend(networks.chain([None]).filter_map(|network| Some(((*addr, network), router(network)?))));
        }
        routers
    }
}
