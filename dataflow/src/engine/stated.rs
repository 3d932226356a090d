//! What operators have stated, and whether the map follows it.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::sync::{Arc, PoisonError};

use bdrflow_schemas::{Asn, Row, Stated, Table, TableKind};
use serde::{Deserialize, Serialize};

use super::Engine;
use super::map::Map;
use crate::model::{Addr, Claim, Reason, Router};

/// The rows of the tables in force, with their names and descriptions, which the dataflow has no use for.
#[derive(Default)]
pub(super) struct StatedTables {
    tables: BTreeMap<(TableKind, String), Vec<Stated>>,
    /// None since a table was swapped.
    merged: Option<Arc<[Stated]>>,
}

impl StatedTables {
    pub fn swap(&mut self, Table { kind, name, rows }: &Table) {
        if TableKind::STATED.contains(kind) {
            let stated = |row: &Row| if let Row::Stated(stated) = row { Some(Stated::clone(stated)) } else { None };
            self.tables.insert((*kind, name.clone()), rows.iter().filter_map(stated).collect());
            self.merged = None;
        }
    }
}

/// What one row says of a router.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct StatedFact {
    /// Hints, interfaces, sessions or overrides.
    pub source: TableKind,
    pub addr: IpAddr,
    /// None for the VP's own network, where the method has no such thing.
    pub asn: Option<Asn>,
    pub followed: bool,
    /// The row, and why it was not followed.
    pub words: String,
}

impl Engine {
    /// The interfaces, sessions and overrides in force, sorted. It is the same allocation until one of them changes.
    pub fn stated(&self) -> Arc<[Stated]> {
        let StatedTables { tables, merged } = &mut *self.intake.stated.lock().unwrap_or_else(PoisonError::into_inner);
        let merge = || crate::rules::sorted_set(tables.values().flatten().cloned()).into();
        merged.get_or_insert_with(merge).clone()
    }

    /// The rows about addresses in the traces that the map does not follow, sorted.
    pub fn unfollowed(&self) -> Vec<(IpAddr, TableKind)> {
        let mut found = Vec::new();
        for view in self.map.all_views() {
            for (addr, claim) in
                view.interfaces.iter().flat_map(|of| of.origin.claims.iter().map(|claim| (of.addr(), *claim)))
            {
                if !self.map.follows(view, addr, claim) {
                    found.push((addr.ip(), claim.source));
                }
            }
        }
        crate::rules::sorted_set(found)
    }

    /// The lowest AS of an organisation, by the tables.
    pub fn organisation(&self, asn: Asn) -> Asn {
        self.map.tables.graph.read().siblings(asn).fold(asn, Ord::min)
    }

    /// Whether the relationships give it a provider, a customer or a peer.
    pub fn has_relationships(&self, asn: Asn) -> bool {
        self.map.tables.graph.read().is_ranked(asn)
    }

    /// The exchange on whose LAN an address is, as links name it.
    pub fn exchange_at(&self, addr: IpAddr) -> Option<String> {
        self.map.tables.origins.read().locate(addr.into()).ixp()
    }

    /// The addresses of the router that a link names.
    pub fn addresses_of(&self, router: IpAddr) -> Vec<IpAddr> {
        self.map.views(router.into()).iter().flat_map(|view| view.addresses()).map(|(addr, _)| addr.ip()).collect()
    }
}

impl Map {
    fn follows(&self, view: &Router, addr: Addr, claim: Claim) -> bool {
        let network = view.node.network;
        let owner = self.verdict(view.seen_address(addr), Some(network)).and_then(|verdict| verdict.owner);
        owner.zip(claim.owner(network)).is_some_and(|(owner, stated)| self.tables.graph.read().same_org(owner, stated))
    }

    /// Every row about one of the router's addresses.
    pub(super) fn stated_facts(&self, view: &Router, rows: &[Stated]) -> Vec<StatedFact> {
        let claims = view.addresses().flat_map(|(addr, origin)| origin.claims.iter().map(move |claim| (addr, *claim)));
        let fact = |(addr, claim): (Addr, Claim)| {
            let (asn, followed) = (claim.owner(view.node.network), self.follows(view, addr, claim));
            let network = asn.map_or("the VP's own network".to_owned(), |asn| format!("AS{asn}"));
            let row =
                rows[rows.partition_point(|row| row.addr < addr.ip())..].iter().take_while(|row| row.addr == addr.ip());
            let row =
                row.filter(|row| (row.kind, row.asn) == (claim.source, claim.asn)).max_by_key(|row| &row.description);
            let on = row.and_then(|row| row.router.as_ref()).map(|router| format!(", on {router}")).unwrap_or_default();
            let described =
                row.and_then(|row| row.description.as_ref()).map(|words| format!(" ({words})")).unwrap_or_default();
            let says = match claim.source {
                TableKind::Interfaces => format!("{addr} is listed as an interface of {network}{on}"),
                TableKind::Sessions => format!("A session at {addr} is with {network}"),
                TableKind::Overrides => format!("An override gives {addr} to {network}"),
                _ => format!("A hint gives {addr} to {network}"),
            };
            let fate = if followed {
                "The map agrees".to_owned()
            } else {
                format!("It is not followed: {}", self.why_not(view, addr, claim))
            };
            StatedFact {
                source: claim.source,
                addr: addr.ip(),
                asn,
                followed,
                words: format!("{says}{described}. {fate}."),
            }
        };
        claims.map(fact).collect()
    }

    fn why_not(&self, view: &Router, addr: Addr, claim: Claim) -> String {
        let (network, seen) = (view.node.network, view.seen_address(addr));
        let Some(stated) = claim.owner(network) else {
            return "give the network with --vp-asn, or in a column asn".into();
        };
        if self.verdict(seen, Some(network)).is_some_and(|verdict| verdict.reason == Reason::Override) {
            return "an override names another network".into();
        }
        let weighing = self.statements(view, seen);
        let Some(best) = weighing.accounts.first() else {
            return "this method's published rules take only overrides".into();
        };
        let is_weighed = weighing.believed.contains(&(addr.ip(), claim.source, stated));
        match weighing.accounts.iter().find(|account| account.owner_asn == stated).filter(|_| is_weighed) {
            Some(account) => format!(
                "with this row counted, AS{stated} costs {:.1} and AS{} only {:.1}; an override would be binding",
                account.cost, best.owner_asn, best.cost
            ),
            None if view.interface(addr).is_none() => {
                "no trace shows this address, and its router's others outweigh it".into()
            }
            None => format!(
                "the router leads neither into AS{stated} nor to a customer of it, so the row may be stale; an override would be binding"
            ),
        }
    }
}
