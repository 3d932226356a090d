//! Relationships, adjacencies, organisations and customer cones.

use bdrflow_schemas::{AsRelation, Asn, Relationship};
use rustc_hash::{FxHashMap, FxHashSet};

use super::cones::Cones;
use super::sessions::{Session, Sessions};
use super::{Replica, Topic};
use crate::model::{AsList, Counts, record};

record! {
    pub enum GraphRow {
        /// What the first is to the second.
        Related(Asn, Asn, AsRelation),
        /// Side by side in a live BGP path.
        Adjacent(Asn, Asn),
        /// A cone from a cones table, sorted.
        Cone(Asn, Vec<Asn>),
        /// An AS, the hash of its organisation's id, and a name to show.
        Org(Asn, u64, Option<String>),
        /// The network of each VP that has no line of its own.
        EveryVp(AsList),
        Session(Session),
    }
}

#[derive(Default)]
pub struct AsGraph {
    nodes: FxHashMap<Asn, AsNode>,
    /// What the higher of two ASes is to the lower, as one bit for each [`Edge`]. The lists in `nodes` say the same, but
    /// rules ask this more than anything else, and mostly of the ASes with the longest lists.
    edges: FxHashMap<(Asn, Asn), u8>,
    /// The ASes with a provider, a customer or a peer, which rules ask of every stranger.
    ranked: FxHashSet<Asn>,
    kin: FxHashMap<Asn, Kin>,
    orgs: FxHashMap<u64, Counts<Asn>>,
    every_vp: Counts<AsList>,
    listed_cones: FxHashMap<Asn, Counts<Vec<Asn>>>,
    derived_cones: Cones,
    pub(super) sessions: Sessions,
}

#[derive(Default)]
struct AsNode {
    providers: Counts<Asn>,
    customers: Counts<Asn>,
    peers: Counts<Asn>,
    adjacent: Counts<Asn>,
}

#[derive(Default)]
struct Kin {
    siblings: Counts<Asn>,
    org: Counts<(u64, Option<String>)>,
}

/// What one AS is to another.
#[derive(Clone, Copy)]
enum Edge {
    Customer,
    Provider,
    Peer,
    Sibling,
    Adjacent,
}

impl Edge {
    fn reversed(self) -> Edge {
        match self {
            Edge::Customer => Edge::Provider,
            Edge::Provider => Edge::Customer,
            other => other,
        }
    }

    /// Its bit in `edges`, where it is what `other` is to `asn`.
    fn bit(self, asn: Asn, other: Asn) -> u8 {
        1 << if asn < other { self } else { self.reversed() } as u8
    }
}

impl AsNode {
    fn is_ranked(&self) -> bool {
        ![&self.providers, &self.customers, &self.peers].into_iter().all(Counts::is_empty)
    }
}

impl AsGraph {
    fn list(&self, asn: Asn, pick: fn(&AsNode) -> &Counts<Asn>) -> impl Iterator<Item = Asn> + '_ {
        self.nodes.get(&asn).into_iter().flat_map(move |node| pick(node).iter().copied())
    }

    pub fn providers(&self, asn: Asn) -> impl Iterator<Item = Asn> + '_ {
        self.list(asn, |node| &node.providers)
    }

    pub fn customers(&self, asn: Asn) -> impl Iterator<Item = Asn> + '_ {
        self.list(asn, |node| &node.customers)
    }

    /// Every AS that the relationships or a live path put next to `asn`, some more than once.
    pub fn neighbours(&self, asn: Asn) -> impl Iterator<Item = Asn> + '_ {
        let lateral = self.list(asn, |node| &node.peers).chain(self.list(asn, |node| &node.adjacent));
        self.providers(asn).chain(self.customers(asn)).chain(lateral)
    }

    /// Whether the relationships give it a provider, a customer or a peer.
    pub fn is_ranked(&self, asn: Asn) -> bool {
        self.ranked.contains(&asn)
    }

    /// What `other` is to `asn`; `Unknown` for a neighbour of no known kind, and none for a stranger.
    pub fn relation(&self, asn: Asn, other: Asn) -> Option<Relationship> {
        let bits = self.edges.get(&(asn.min(other), asn.max(other)))?;
        let kinds = [
            (Edge::Customer, Relationship::Customer),
            (Edge::Provider, Relationship::Provider),
            (Edge::Peer, Relationship::Peer),
        ];
        let known = kinds.into_iter().find(|(edge, _)| bits & edge.bit(asn, other) != 0);
        Some(known.map_or(Relationship::Unknown, |(_, kind)| kind))
    }

    /// What `other` is to a network of siblings: to the first of them that has a known kind of relationship with it.
    pub fn relation_to_any(&self, asns: &[Asn], other: Asn) -> Option<Relationship> {
        asns.iter().filter_map(|asn| self.relation(*asn, other)).min_by_key(|kind| *kind == Relationship::Unknown)
    }

    pub fn org(&self, asn: Asn) -> Option<&(u64, Option<String>)> {
        self.kin.get(&asn)?.org.iter().next()
    }

    /// The other ASes of its organisation, and those listed as its siblings.
    pub fn siblings(&self, asn: Asn) -> impl Iterator<Item = Asn> + '_ {
        let org = self.org(asn).and_then(|(id, _)| self.orgs.get(id));
        let members = org.into_iter().flat_map(|members| members.iter().copied());
        let listed = self.kin.get(&asn).into_iter().flat_map(|kin| kin.siblings.iter().copied());
        members.filter(move |member| *member != asn).chain(listed)
    }

    pub fn has_kin(&self, asn: Asn) -> bool {
        self.kin.contains_key(&asn)
    }

    pub fn same_org(&self, asn: Asn, other: Asn) -> bool {
        asn == other
            || self.kin.get(&asn).is_some_and(|kin| {
                let org = kin.org.iter().next().and_then(|(id, _)| self.orgs.get(id));
                kin.siblings.contains(&other) || org.is_some_and(|members| members.contains(&other))
            })
    }

    pub fn every_vp(&self) -> Option<&AsList> {
        self.every_vp.iter().next()
    }

    /// How many ASes its customer cone holds, itself included.
    pub fn cone_size(&self, asn: Asn) -> usize {
        if self.listed_cones.is_empty() {
            return self.derived_cones.size(asn);
        }
        self.listed_cone(asn).map_or(1, |cone| cone.len().max(1))
    }

    pub fn cone_holds(&self, asn: Asn, member: Asn) -> bool {
        if self.listed_cones.is_empty() {
            return asn == member || self.derived_cones.holds(asn, member);
        }
        asn == member || self.listed_cone(asn).is_some_and(|cone| cone.binary_search(&member).is_ok())
    }

    fn listed_cone(&self, asn: Asn) -> Option<&Vec<Asn>> {
        self.listed_cones.get(&asn)?.iter().next()
    }

    /// Counts that `other` is this to `asn`, and tells whether that came or went.
    fn join(&mut self, asn: Asn, edge: Edge, other: Asn, diff: isize) -> bool {
        self.list_mut(other, edge.reversed()).add(asn, diff);
        if !self.list_mut(asn, edge).add(other, diff) {
            return false;
        }
        let pair = (asn.min(other), asn.max(other));
        let bits = self.edges.entry(pair).or_default();
        *bits ^= edge.bit(asn, other);
        if *bits == 0 {
            self.edges.remove(&pair);
        }
        if matches!(edge, Edge::Customer | Edge::Provider | Edge::Peer) {
            self.ranked.extend([asn, other]);
        }
        if diff < 0 {
            [asn, other].into_iter().for_each(|end| self.forget_if_bare(end));
        }
        true
    }

    fn list_mut(&mut self, asn: Asn, edge: Edge) -> &mut Counts<Asn> {
        match edge {
            Edge::Customer => &mut self.nodes.entry(asn).or_default().customers,
            Edge::Provider => &mut self.nodes.entry(asn).or_default().providers,
            Edge::Peer => &mut self.nodes.entry(asn).or_default().peers,
            Edge::Adjacent => &mut self.nodes.entry(asn).or_default().adjacent,
            Edge::Sibling => &mut self.kin.entry(asn).or_default().siblings,
        }
    }

    fn forget_if_bare(&mut self, asn: Asn) {
        if let Some(node) = self.nodes.get(&asn).filter(|node| !node.is_ranked()) {
            self.ranked.remove(&asn);
            if node.adjacent.is_empty() {
                self.nodes.remove(&asn);
            }
        }
        if self.kin.get(&asn).is_some_and(|kin| kin.siblings.is_empty() && kin.org.is_empty()) {
            self.kin.remove(&asn);
        }
    }
}

impl Replica for AsGraph {
    type Row = GraphRow;
    type Key = Topic;

    fn apply(&mut self, changes: impl Iterator<Item = (GraphRow, isize)>) -> Vec<Topic> {
        let lacked_listed_cones = self.listed_cones.is_empty();
        let (mut changed, mut new_cones, mut new_orgs) = (Vec::new(), Vec::new(), FxHashSet::default());
        let (mut topics, mut concerns_any_host) = (Vec::new(), false);
        for (row, diff) in changes {
            match row {
                GraphRow::Related(a, b, _) | GraphRow::Adjacent(a, b)
                    if a == b || a.is_reserved() || b.is_reserved() => {}
                GraphRow::Related(a, b, AsRelation::Provider) => {
                    if self.join(a, Edge::Customer, b, diff) {
                        changed.push(b);
                        new_cones.push(a);
                    }
                }
                GraphRow::Related(a, b, relation) => {
                    let edge = if relation == AsRelation::Peer { Edge::Peer } else { Edge::Sibling };
                    if self.join(a, edge, b, diff) {
                        changed.extend([a, b]);
                    }
                }
                GraphRow::Adjacent(a, b) => {
                    if self.join(a, Edge::Adjacent, b, diff) {
                        topics.extend([Topic::adjacency(a, b), Topic::adjacencies(a), Topic::adjacencies(b)]);
                    }
                }
                GraphRow::Cone(asn, members) => {
                    Counts::add_under(&mut self.listed_cones, asn, members, diff);
                    changed.push(asn);
                }
                GraphRow::Org(asn, org, name) => {
                    self.kin.entry(asn).or_default().org.add((org, name), diff);
                    self.forget_if_bare(asn);
                    Counts::add_under(&mut self.orgs, org, asn, diff);
                    new_orgs.insert(org);
                    changed.push(asn);
                }
                GraphRow::Session(session) => {
                    if self.sessions.add(session, diff) {
                        changed.extend(session.local);
                        concerns_any_host |= session.local.is_none();
                    }
                }
                GraphRow::EveryVp(asns) => {
                    self.every_vp.add(asns, diff);
                    topics.push(Topic::GLOBAL);
                }
            }
        }
        changed.extend(new_orgs.iter().filter_map(|org| self.orgs.get(org)).flat_map(Counts::iter));
        if !new_cones.is_empty() {
            // A cone changes with any link inside it.
            let transit = self.nodes.iter().flat_map(|(asn, node)| node.customers.iter().map(|other| [*asn, *other]));
            self.derived_cones = Cones::new(transit);
            changed.extend(self.derived_cones.holding(&new_cones));
            changed.extend(new_cones);
        }
        if concerns_any_host || lacked_listed_cones != self.listed_cones.is_empty() {
            changed.extend(self.nodes.keys());
        }
        topics.extend(changed.into_iter().map(Topic::of));
        topics
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_relation_reads_alike_from_either_end_and_outranks_an_adjacency() {
        for (provider, customer) in [(Asn(1), Asn(2)), (Asn(2), Asn(1))] {
            let (mut graph, transit) =
                (AsGraph::default(), GraphRow::Related(provider, customer, AsRelation::Provider));
            let both_ways = |graph: &AsGraph| [graph.relation(provider, customer), graph.relation(customer, provider)];
            graph.apply([(transit.clone(), 1), (GraphRow::Adjacent(customer, provider), 1)].into_iter());
            assert_eq!(both_ways(&graph), [Some(Relationship::Customer), Some(Relationship::Provider)]);
            graph.apply([(transit, -1)].into_iter());
            assert_eq!(both_ways(&graph), [Some(Relationship::Unknown); 2]);
            assert!(!graph.is_ranked(provider) && !graph.is_ranked(customer));
        }
    }

    #[test]
    fn an_as_is_forgotten_with_its_last_row() {
        let rows = [
            GraphRow::Related(Asn(1), Asn(2), AsRelation::Provider),
            GraphRow::Related(Asn(3), Asn(4), AsRelation::Peer),
            GraphRow::Adjacent(Asn(4), Asn(5)),
            GraphRow::Cone(Asn(6), vec![Asn(2)]),
            GraphRow::Org(Asn(7), 1, None),
        ];
        let mut graph = AsGraph::default();
        graph.apply(rows.iter().map(|row| (row.clone(), 1)));
        for (row, ases_left) in rows.into_iter().zip([5, 4, 2, 1, 0]) {
            graph.apply([(row, -1)].into_iter());
            assert_eq!(graph.nodes.len() + graph.kin.len() + graph.listed_cones.len(), ases_left);
        }
        assert!(graph.orgs.is_empty() && graph.edges.is_empty() && graph.ranked.is_empty());
    }
}
