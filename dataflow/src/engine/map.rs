//! The dataflow's current output, and its reading as the public rows.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use bdrflow_schemas::{AddressRow, Asn, Link, LinkId, PathHop, PathRow, RouterRow, Time};
use differential_dataflow::consolidation::consolidate;
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Ingress, VpStatus};
use crate::NetworkSource;
use crate::flow::Report;
use crate::flow::live::Clock;
use crate::flow::read_paths::Finding;
use crate::model::{Addr, Answer, Interned, Network, Path, Reason, Router, Verdict, Vp};
use crate::rules::links::FoundLink;
use crate::tables::{Counts, Tables};

pub type LinkKey = (Vp, Asn, Asn, Option<Addr>);

pub fn link_key(id: &LinkId) -> LinkKey {
    (Interned::new(id.vp.as_str()), id.near_asn, id.far_asn, id.far_addr.map(Addr::from))
}

pub struct Map {
    pub method: String,
    pub tables: Tables,
    pub links: FxHashMap<LinkKey, FoundLink>,
    /// For each interface, the verdict of each network that sees it.
    verdicts: FxHashMap<Addr, Counts<(Network, Verdict)>>,
    /// The evidence, under the name that the alias evidence gives each router.
    evidence: FxHashMap<Addr, Vec<Arc<Router>>>,
    /// For a router that step 7 made, the routers that it took in.
    merged: FxHashMap<Addr, Counts<Addr>>,
    clocks: FxHashMap<Vp, Time>,
    pub newest: Time,
    pub alias_sets_left_out: isize,
    /// What may differ from what was last published.
    pub stale_links: FxHashSet<LinkKey>,
    pub stale_routers: FxHashSet<Addr>,
}

impl Map {
    pub fn new(method: String, tables: Tables) -> Map {
        let (links, verdicts, evidence, merged, clocks, newest, stale_links, stale_routers) = Default::default();
        Map {
            method,
            tables,
            links,
            verdicts,
            evidence,
            merged,
            clocks,
            newest,
            alias_sets_left_out: 0,
            stale_links,
            stale_routers,
        }
    }

    /// Applies an epoch's reports, and gives back the answers to questions.
    pub fn apply(&mut self, reports: Vec<(Report, isize)>) -> Vec<Finding> {
        let (mut findings, mut links, mut routers, mut verdicts) = (Vec::new(), Vec::new(), Vec::new(), Vec::new());
        for (report, diff) in reports {
            match report {
                Report::Link(link) => links.push((link, diff)),
                Report::Router(router) => routers.push((router, diff)),
                Report::Verdict(node, verdict) => verdicts.push((node, verdict, diff)),
                Report::AliasSetsLeftOut(sets) => self.alias_sets_left_out += diff * sets as isize,
                Report::Finding(finding) => findings.push(finding),
                Report::Clock(Clock::Vp(vp, time)) => {
                    self.clocks.entry(vp).and_modify(|held| *held = time.max(*held)).or_insert(time);
                    self.newest = self.newest.max(time);
                }
                Report::Clock(Clock::Routes(time)) => self.newest = self.newest.max(time),
                Report::Clock(Clock::Appended(_)) | Report::Behind => {}
            }
        }
        consolidate(&mut links);
        links.sort_by_key(|(_, diff)| *diff);
        for (link, diff) in links {
            let key = (link.ends.vp, link.ends.near, link.ends.far, link.far_addr);
            self.stale_links.insert(key);
            if diff > 0 {
                self.links.insert(key, *link)
            } else {
                self.links.remove(&key)
            };
        }
        routers.sort_by_key(|(_, diff)| *diff);
        for (router, diff) in routers {
            self.apply_router(router, diff);
        }
        for (node, verdict, diff) in verdicts {
            self.mark_around(node.addr, verdict.router, diff);
            add(&mut self.verdicts, node.addr, (node.network, verdict), diff);
        }
        findings
    }

    fn apply_router(&mut self, router: Arc<Router>, diff: isize) {
        let name = router.node.addr;
        self.stale_routers.extend([name, self.name_of(name)]);
        let views = self.evidence.entry(name).or_default();
        views.retain(|view| view.node != router.node);
        views.extend((diff > 0).then_some(router));
        if views.is_empty() {
            self.evidence.remove(&name);
        }
    }

    /// A changed verdict may change its router's row, and rename a next hop of the routers before it.
    fn mark_around(&mut self, addr: Addr, router: Addr, diff: isize) {
        let views = || [addr, router].into_iter().filter_map(|name| self.evidence.get(&name)).flatten();
        let interfaces = views().filter_map(|view| view.interface(addr));
        let before: Vec<Addr> =
            interfaces.flat_map(|interface| &interface.previous).map(|step| self.name_of(step.addr)).collect();
        self.stale_routers.extend(before.into_iter().chain([router, self.name_of(addr)]));
        if addr != router {
            add(&mut self.merged, router, addr, diff);
        }
    }

    #[cfg(test)]
    pub fn all_verdicts(&self) -> BTreeMap<crate::model::Node, Verdict> {
        let each =
            self.verdicts.iter().flat_map(|(addr, verdicts)| verdicts.iter().map(move |verdict| (*addr, *verdict)));
        each.map(|(addr, (network, verdict))| (crate::model::Node { addr, network }, verdict)).collect()
    }

    pub fn has_unpublished_links(&self) -> bool {
        !self.stale_links.is_empty()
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
        ranked.min().map(|(_, verdict)| verdict)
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

    pub fn link(&self, found: &FoundLink) -> Link {
        let ips = |addrs: &[Addr]| addrs.iter().map(|addr| addr.ip()).collect();
        Link {
            vp: found.ends.vp.get().clone(),
            method: self.method.clone(),
            near_asn: found.ends.near,
            far_asn: found.ends.far,
            far_addr: found.far_addr.map(Addr::ip),
            near_addrs: ips(&found.near_addrs),
            near_routers: ips(&found.near_routers),
            far_router: found.far_router.map(Addr::ip),
            relationship: found.relationship,
            ixp: found.ixp.map(|name| name.get().clone()),
            reason: found.reason.name().to_owned(),
            uncertain: found.uncertain,
        }
    }

    pub fn links(&self) -> Vec<Link> {
        let mut links: Vec<Link> = self.links.values().map(|link| self.link(link)).collect();
        links.sort_unstable();
        links
    }

    pub fn router(&self, name: Addr) -> Option<RouterRow> {
        let views = self.views(name);
        let seen =
            views.iter().flat_map(|view| view.interfaces.iter().map(|interface| (view.node.network, interface.addr())));
        let verdicts = seen.filter_map(|(network, addr)| Some((network, self.verdict(addr, Some(network))?)));
        let (_, verdict) =
            verdicts.min_by_key(|(network, verdict)| (verdict.owner != network.asn(), verdict.owner.is_none()))?;
        let addrs: BTreeSet<Addr> = views.iter().flat_map(|view| view.addresses()).map(|(addr, _)| addr).collect();
        let steps = views.iter().flat_map(|view| view.next()).filter(|(_, step)| step.span.is_adjacent());
        let next = steps.filter_map(|(_, step)| self.verdict(step.addr, None)).map(|next| next.router);
        Some(RouterRow {
            router: name.ip(),
            method: self.method.clone(),
            addrs: addrs.into_iter().map(Addr::ip).collect(),
            owner_asn: verdict.owner,
            reason: verdict.reason.name().to_owned(),
            next_routers: next
                .filter(|next| *next != name)
                .collect::<BTreeSet<_>>()
                .into_iter()
                .map(Addr::ip)
                .collect(),
        })
    }

    pub fn router_names(&self) -> impl Iterator<Item = Addr> + '_ {
        self.evidence.keys().copied()
    }

    pub fn routers(&self) -> Vec<RouterRow> {
        let mut rows: Vec<RouterRow> = self.router_names().filter_map(|name| self.router(name)).collect();
        rows.sort_unstable();
        rows
    }

    pub fn address_rows(&self, router: &RouterRow) -> Vec<AddressRow> {
        let origins = self.tables.origins.read();
        let row = |addr: &std::net::IpAddr| {
            let located = origins.locate(Addr::from(*addr));
            let own = self.verdict(Addr::from(*addr), None).filter(|verdict| verdict.reason == Reason::AliasConflict);
            AddressRow {
                addr: *addr,
                router: router.router,
                origin_asn: located.origins().first().copied(),
                origin_asns: located.origins().to_vec(),
                prefix: located.prefix(),
                ixp: located.ixp(),
                owner_asn: own.map_or(router.owner_asn, |verdict| verdict.owner),
                reason: own.map_or(router.reason.as_str(), |verdict| verdict.reason.name()).to_owned(),
            }
        };
        router.addrs.iter().map(row).collect()
    }

    pub fn addresses(&self) -> Vec<AddressRow> {
        let mut rows: Vec<AddressRow> = self.routers().iter().flat_map(|router| self.address_rows(router)).collect();
        rows.sort_unstable();
        rows
    }

    pub fn path_row(&self, path: &Path) -> PathRow {
        let origins = self.tables.origins.read();
        let network = self.tables.networks.read().of(path.vp).map(|(network, _)| network);
        let mut as_path: Vec<Asn> = Vec::new();
        let hops = path.hops().map(|hop| {
            let located = hop.addr.is_public().then(|| origins.locate(hop.addr));
            let origin_asn = located.as_ref().and_then(|located| located.origins().first().copied());
            let verdict = self
                .verdict(hop.addr, network)
                .filter(|verdict| verdict.reason != Reason::None || hop.answer == Answer::Transit);
            let owner_asn = verdict.and_then(|verdict| verdict.owner);
            // Where the method has no opinion the origin stands in, except on an exchange's LAN.
            as_path.extend(owner_asn.or(origin_asn.filter(|_| located.is_some_and(|located| located.ixp().is_none()))));
            PathHop {
                ttl: hop.ttl,
                addr: hop.addr.ip(),
                router: verdict.map(|verdict| verdict.router.ip()),
                origin_asn,
                owner_asn,
            }
        });
        let (hops, destination) = (hops.collect(), origins.locate(path.dst));
        as_path.dedup();
        let dst_asn = destination.origins().first().copied();
        PathRow {
            vp: path.vp.get().clone(),
            dst: path.dst.ip(),
            time: path.time,
            dst_prefix: destination.prefix(),
            dst_asn,
            hops,
            as_path,
        }
    }

    pub fn ingresses(&self) -> Vec<Ingress> {
        let mut before: BTreeMap<Addr, BTreeSet<Addr>> = BTreeMap::new();
        for interface in self.evidence.values().flatten().flat_map(|view| &view.interfaces) {
            let near =
                interface.previous.iter().filter(|step| step.span.is_adjacent()).map(|step| self.name_of(step.addr));
            for router in near.filter(|router| *router != self.name_of(interface.addr())) {
                before.entry(interface.addr()).or_default().insert(router);
            }
        }
        let ingress = |(addr, from): (Addr, BTreeSet<Addr>)| Ingress {
            addr: addr.ip(),
            router: self.name_of(addr).ip(),
            from_routers: from.into_iter().map(Addr::ip).collect(),
        };
        before.into_iter().map(ingress).collect()
    }

    pub fn measuring(&self) -> impl Iterator<Item = Vp> + '_ {
        self.clocks.keys().copied()
    }

    pub fn vps(&self) -> Vec<VpStatus> {
        let networks = self.tables.networks.read();
        let vps: BTreeMap<&String, Vp> = networks.vps().chain(self.measuring()).map(|vp| (vp.get(), vp)).collect();
        let status = |(name, vp): (&String, Vp)| {
            let (network, source) = networks.of(vp).unwrap_or((Network::everywhere(), NetworkSource::Unknown));
            let last_seen = self.clocks.get(&vp).copied().unwrap_or_default();
            VpStatus { name: name.clone(), asns: network.asns().to_vec(), source, last_seen }
        };
        vps.into_iter().map(status).collect()
    }
}

fn add<T: Ord>(map: &mut FxHashMap<Addr, Counts<T>>, addr: Addr, item: T, diff: isize) {
    let items = map.entry(addr).or_default();
    if items.add(item, diff) && items.is_empty() {
        map.remove(&addr);
    }
}
