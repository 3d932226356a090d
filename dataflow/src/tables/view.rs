//! The AS tables as a rule sees them.
//!
//! Each lookup notes a topic that would change with the answer. That is how the dataflow knows which decisions to take
//! again when a table changes.

use std::cell::{Cell, RefCell};

use bdrflow_routes::Family;
use bdrflow_schemas::{Asn, Relationship};

use super::{AsGraph, Derived, Placing, Topic};
use crate::model::{Addr, AsList, Habit, Network};

pub struct AsView<'a> {
    graph: &'a AsGraph,
    derived: &'a Derived,
    consulted: Option<Consulted>,
}

struct Consulted {
    topics: RefCell<Vec<Topic>>,
    /// Rules ask about the same few ASes again and again, so this keeps most repeats out of the list.
    recent: [Cell<Option<Topic>>; 128],
}

impl Consulted {
    fn slot(&self, topic: Topic) -> &Cell<Option<Topic>> {
        &self.recent[topic.number() % self.recent.len()]
    }

    fn note(&self, topic: Topic) {
        if self.slot(topic).replace(Some(topic)) != Some(topic) {
            self.topics.borrow_mut().push(topic);
        }
    }
}

impl<'a> AsView<'a> {
    pub fn new(graph: &'a AsGraph, derived: &'a Derived) -> Self {
        AsView { graph, derived, consulted: None }
    }

    pub fn noting(self) -> Self {
        AsView {
            consulted: Some(Consulted { topics: RefCell::default(), recent: [const { Cell::new(None) }; _] }),
            ..self
        }
    }

    /// Gives `visit` what has been looked up since the last call, some of it more than once.
    pub fn drain_consulted(&self, mut visit: impl FnMut(Topic)) {
        let Some(consulted) = &self.consulted else { return };
        for topic in consulted.topics.borrow_mut().drain(..) {
            consulted.slot(topic).set(None);
            visit(topic);
        }
    }

    pub fn has_consulted(&self) -> bool {
        self.consulted.as_ref().is_some_and(|consulted| !consulted.topics.borrow().is_empty())
    }

    fn note(&self, topic: Topic) {
        if let Some(consulted) = &self.consulted {
            consulted.note(topic);
        }
    }

    fn about(&self, asn: Asn) -> &'a AsGraph {
        self.note(Topic::of(asn));
        self.graph
    }

    /// What `other` is to `asn`.
    pub fn relation(&self, asn: Asn, other: Asn) -> Option<Relationship> {
        self.relation_to_any(&[asn], other)
    }

    /// What `other` is to a hosting network.
    pub fn relation_to(&self, network: Network, other: Asn) -> Option<Relationship> {
        self.relation_to_any(network.asns(), other)
    }

    fn relation_to_any(&self, asns: &[Asn], other: Asn) -> Option<Relationship> {
        let relation = self.about(other).relation_to_any(asns, other);
        if self.consulted.is_some() && relation.is_none_or(|kind| kind == Relationship::Unknown) {
            asns.iter().for_each(|asn| self.note(Topic::adjacency(*asn, other)));
        }
        relation
    }

    pub fn related(&self, asn: Asn, other: Asn) -> bool {
        self.relation(asn, other).is_some()
    }

    pub fn is_ranked(&self, asn: Asn) -> bool {
        self.about(asn).is_ranked(asn)
    }

    pub fn is_provider_of(&self, provider: Asn, customer: Asn) -> bool {
        self.relation(provider, customer) == Some(Relationship::Customer)
    }

    pub fn providers(&self, asn: Asn) -> impl Iterator<Item = Asn> + use<'a> {
        self.about(asn).providers(asn)
    }

    pub fn customers(&self, asn: Asn) -> impl Iterator<Item = Asn> + use<'a> {
        self.about(asn).customers(asn)
    }

    pub fn neighbours(&self, asn: Asn) -> impl Iterator<Item = Asn> + use<'a> {
        self.note(Topic::adjacencies(asn));
        self.about(asn).neighbours(asn)
    }

    pub fn siblings(&self, asn: Asn) -> impl Iterator<Item = Asn> + use<'a> {
        self.about(asn).siblings(asn)
    }

    /// False if it has no sibling.
    pub fn has_kin(&self, asn: Asn) -> bool {
        self.about(asn).has_kin(asn)
    }

    pub fn same_org(&self, asn: Asn, other: Asn) -> bool {
        asn == other || self.about(asn).same_org(asn, other)
    }

    pub fn cone_size(&self, asn: Asn) -> usize {
        self.about(asn).cone_size(asn)
    }

    pub fn cone_holds(&self, asn: Asn, member: Asn) -> bool {
        self.about(asn).cone_holds(asn, member)
    }

    /// Whether a hosting network's sessions are nearly all listed, and none is with `other`.
    pub fn lacks_session(&self, network: Network, other: Asn, family: Family) -> bool {
        let has = |peer| self.graph.sessions.has(network, peer, family);
        self.has_whole_sessions(network, family) && !has(other) && !self.siblings(other).any(has)
    }

    pub fn has_whole_sessions(&self, network: Network, family: Family) -> bool {
        network.asns().iter().for_each(|asn| self.note(Topic::of(*asn)));
        if self.graph.sessions.is_empty() {
            return false;
        }
        let expected =
            network.asns().iter().flat_map(|asn| self.graph.providers(*asn).chain(self.graph.customers(*asn)));
        self.graph.sessions.is_whole(network, family, expected.filter(|asn| !network.contains(*asn)))
    }

    /// Whether nearly all the addresses that traces show inside a hosting network are listed as its interfaces.
    pub fn has_whole_interfaces(&self, host: Asn) -> bool {
        self.note(Topic::of(host));
        self.derived.has_whole_interfaces(host)
    }

    pub fn every_vp(&self) -> Option<&'a AsList> {
        self.note(Topic::GLOBAL);
        self.graph.every_vp()
    }

    pub fn uses_block(&self, asn: Asn, block: u64) -> bool {
        self.note(Topic::hashed(&(asn, block)));
        self.derived.uses(asn, block)
    }

    pub fn habit(&self, holder: Asn, addr: Addr) -> Habit {
        if self.consulted.is_some() {
            Placing::topics(holder, addr).into_iter().for_each(|topic| self.note(topic));
        }
        self.derived.habits.around(holder, addr)
    }

    pub fn degree(&self, asn: Asn) -> usize {
        self.note(Topic::of(asn));
        self.derived.degree(asn)
    }
}
