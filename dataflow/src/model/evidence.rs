//! The router graph: what the traces show of each interface, and routers made of interfaces.

use std::sync::Arc;

use bdrflow_schemas::{AliasMethod, Asn, TableKind};
use itertools::Itertools;

use super::{Addr, Answer, AsSet, Network, Origin, PublicHop, stable_hash};

/// A core router leads to every AS. Rules see at most this many of them, chosen by hash: a uniform sample that a
/// new trace seldom changes.
pub const DESTINATION_SAMPLE: usize = 64;

record! {
    /// An interface or a router, as the VPs of one network see it.
    #[derive(Copy)]
    pub struct Node {
        pub addr: Addr,
        pub network: Network,
    }

    /// One thing that one trace shows of an interface.
    pub enum Fact {
        Seen(Origin),
        Next(Step),
        Previous(Step),
        Ahead(Ahead),
        /// It was crossed on the way to a prefix with these origins.
        Toward(AsSet),
    }

    /// A neighbouring interface on some path.
    pub struct Step {
        pub addr: Addr,
        pub origin: Origin,
        pub span: Span,
        pub answer: Answer,
        /// The trace was bound for the AS whose space this neighbour is in. Set only where a rule reads it.
        pub homeward: bool,
    }

    /// A step on, in the order in which a sample takes them: the adjacent ones first, and then by hash.
    pub struct SampledStep {
        rank: u32,
        pub step: Step,
    }

    /// What separates two consecutive public hops.
    #[derive(Copy, Default)]
    pub struct Span {
        /// Unanswered TTLs just before the second, up to [`Span::LONG`].
        pub silent: u8,
        /// The last reply before the second was from a private address.
        pub private: bool,
        /// Several addresses answered around here, so the two may lie on different paths.
        pub mixed: bool,
    }

    /// What a path shows beyond the next hop.
    pub enum Ahead {
        /// An address that the hosting network announces.
        Hosting,
        /// The first address that another network announces.
        FirstRouted(AsSet),
        /// The next two hops both have these origins.
        TwoHopsIn(AsSet),
        /// The trace was bound for the AS whose space this very interface is in.
        OwnOrigin,
    }

    pub struct Interface {
        pub node: Node,
        pub origin: Origin,
        /// Perhaps [a sample](SampledStep).
        pub next: Box<[Step]>,
        pub previous: Box<[Step]>,
        pub ahead: Box<[Ahead]>,
        pub toward: Box<[AsSet]>,
    }

    /// Evidence that addresses are on one router, or on two.
    pub struct AliasClaim {
        /// None for a set from an alias file.
        pub method: Option<AliasMethod>,
        pub same: bool,
        /// Sorted.
        pub addrs: Arc<[Addr]>,
    }

    /// Addresses that alias evidence joins, with the claims that name them.
    pub struct AliasGroup {
        /// Sorted.
        pub addrs: Arc<[Addr]>,
        pub claims: Box<[AliasClaim]>,
        /// On the group with a component's lowest address: how many of its listed sets were not believed.
        pub sets_left_out: usize,
    }

    pub enum RouterPart {
        Seen(Arc<Interface>),
        Group(Arc<AliasGroup>),
        Alias(Addr, Origin),
    }

    /// All the evidence about one router.
    pub struct Router {
        /// Named by its lowest address, seen or not.
        pub node: Node,
        /// The addresses that traces show, sorted.
        pub interfaces: Vec<Arc<Interface>>,
        /// The addresses that only alias evidence shows, sorted.
        pub unseen: Vec<(Addr, Origin)>,
        pub group: Option<Arc<AliasGroup>>,
        /// The destinations of all its interfaces, if it has several.
        toward: Box<[AsSet]>,
        /// The ASes of its [destinations](Router::toward), in a row for a quick search.
        pub bound_for: Box<[Asn]>,
    }
}

impl Span {
    pub const LONG: u8 = 3;

    pub fn is_adjacent(self) -> bool {
        self.silent == 0 && !self.private
    }
}

impl Step {
    pub fn to(hop: &PublicHop, span: Span) -> Step {
        Step { addr: hop.addr, origin: hop.origin.clone(), span, answer: hop.answer, homeward: false }
    }
}

impl From<Step> for SampledStep {
    fn from(step: Step) -> Self {
        let rank = u32::from(!step.span.is_adjacent()) << 31 | (stable_hash(&step.addr) >> 33) as u32;
        SampledStep { rank, step }
    }
}

impl Interface {
    /// From its distinct facts, in order: the steps on and the destinations apart from the `others`. There is none without
    /// a sighting.
    pub fn new<'a>(
        node: Node,
        others: impl Iterator<Item = &'a Fact>,
        next: impl Iterator<Item = &'a SampledStep>,
        toward: impl Iterator<Item = &'a AsSet>,
    ) -> Option<Interface> {
        let (mut origin, mut previous, mut ahead) = (None, Vec::new(), Vec::new());
        for fact in others {
            match fact {
                Fact::Seen(seen) => origin = Some(seen),
                Fact::Previous(step) => previous.push(step),
                Fact::Ahead(sight) => ahead.push(sight),
                Fact::Next(_) | Fact::Toward(_) => {}
            }
        }
        let mut next: Box<[Step]> = next.map(|sampled| sampled.step.clone()).collect();
        next.sort_unstable();
        Some(Interface {
            node,
            origin: origin?.clone(),
            next,
            previous: previous.into_iter().cloned().collect(),
            ahead: ahead.into_iter().cloned().collect(),
            toward: toward.take(DESTINATION_SAMPLE).cloned().collect(),
        })
    }

    pub fn addr(&self) -> Addr {
        self.node.addr
    }
}

impl Router {
    pub fn new(
        node: Node,
        interfaces: Vec<Arc<Interface>>,
        unseen: Vec<(Addr, Origin)>,
        group: Option<Arc<AliasGroup>>,
    ) -> Router {
        let lists = interfaces.iter().filter(|_| interfaces.len() > 1).map(|interface| &interface.toward);
        let toward = lists.kmerge().dedup().take(DESTINATION_SAMPLE).cloned().collect();
        let router = Router { node, interfaces, unseen, group, toward, bound_for: Box::default() };
        Router { bound_for: router.toward().iter().flat_map(|origins| origins.iter()).copied().collect(), ..router }
    }

    /// Assembles the router named `name`, once for each network that saw it, from its parts in order.
    pub fn assemble<'a>(name: Addr, parts: impl Iterator<Item = &'a RouterPart>) -> Vec<Router> {
        let (mut seen, mut aliases, mut group) = (Vec::new(), Vec::new(), None);
        for part in parts {
            match part {
                RouterPart::Seen(interface) => seen.push(interface.clone()),
                // No trace crossed it.
                _ if seen.is_empty() => break,
                RouterPart::Group(found) => group = Some(found),
                RouterPart::Alias(addr, origin) => aliases.push((*addr, origin)),
            }
        }
        seen.sort_by_key(|interface| interface.node.network);
        let of_network = |interfaces: &[Arc<Interface>]| {
            let is_seen = |addr| interfaces.binary_search_by_key(&addr, |interface| interface.addr()).is_ok();
            let unseen = aliases.iter().filter(|(addr, _)| !is_seen(*addr));
            let unseen = unseen.map(|(addr, origin)| (*addr, Origin::clone(origin))).collect();
            Router::new(
                Node { addr: name, network: interfaces[0].node.network },
                interfaces.to_vec(),
                unseen,
                group.cloned(),
            )
        };
        seen.chunk_by(|a, b| a.node.network == b.node.network).map(of_network).collect()
    }

    /// Every address with its origin, the seen ones first.
    pub fn addresses(&self) -> impl Iterator<Item = (Addr, &Origin)> {
        let seen = self.interfaces.iter().map(|interface| (interface.addr(), &interface.origin));
        seen.chain(self.unseen.iter().map(|(addr, origin)| (*addr, origin)))
    }

    /// The owner that an override gives it. Of several it is the first seen address's.
    pub fn overridden(&self) -> Option<Asn> {
        self.addresses().find_map(|(_, origin)| origin.claimed(TableKind::Overrides, self.node.network))
    }

    pub fn interface(&self, addr: Addr) -> Option<&Interface> {
        self.interfaces
            .binary_search_by_key(&addr, |interface| interface.addr())
            .ok()
            .map(|index| &*self.interfaces[index])
    }

    /// The address whose verdict stands for `addr`, which may be one that no trace shows.
    pub fn seen_address(&self, addr: Addr) -> Addr {
        self.interface(addr).unwrap_or(&self.interfaces[0]).addr()
    }

    pub fn has(&self, addr: Addr) -> bool {
        addr == self.node.addr || self.group.as_ref().is_some_and(|group| group.addrs.binary_search(&addr).is_ok())
    }

    /// Each step to another router, with the interface that was seen before it.
    pub fn next(&self) -> impl Iterator<Item = (&Interface, &Step)> {
        let steps = self.interfaces.iter().flat_map(|from| from.next.iter().map(move |step| (&**from, step)));
        steps.filter(|(_, step)| !self.has(step.addr))
    }

    /// Each step back from one of its interfaces to another router.
    pub fn previous<'a>(&'a self, interface: &'a Interface) -> impl Iterator<Item = &'a Step> {
        interface.previous.iter().filter(|step| !self.has(step.addr))
    }

    pub fn ahead(&self) -> impl Iterator<Item = &Ahead> {
        self.interfaces.iter().flat_map(|interface| &interface.ahead)
    }

    /// The origins of the destinations probed through it, up to [`DESTINATION_SAMPLE`].
    pub fn toward(&self) -> &[AsSet] {
        if let [only] = &self.interfaces[..] { &only.toward } else { &self.toward }
    }
}
