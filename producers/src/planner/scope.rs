//! The address space as one VP sees it: what is home, and what is there to probe.

use std::collections::BTreeMap;
use std::net::IpAddr;

use bdrflow_schemas::task::Hello;
use bdrflow_schemas::{Asn, Hop, Reply, Trace};
use ipnet::IpNet;

use crate::span::{Span, last_byte, step};
use crate::{Policy, Routing};

const ADDRESSES_PER_BLOCK: usize = 5;
pub(super) const MOST_MARKS: usize = 6;
/// The traces, each to another AS, after which a guess at the VP's network stands.
const VOTES: usize = 32;

pub(super) struct Scope {
    pub routing: Routing,
    /// The VP's network. Empty until it is known.
    pub home: Vec<Asn>,
    /// While nothing names it: the origin of the first routed hop towards each of a few ASes.
    votes: Option<BTreeMap<Asn, Asn>>,
    policy: Policy,
    sources: Vec<IpAddr>,
}

/// The addresses to try in one block, in order.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Block(Span);

impl Block {
    /// From the first address that ends in other than zero, as that is likeliest to be in use.
    fn new(span: Span) -> Self {
        let second = step(span.first, 1).filter(|second| last_byte(span.first) == 0 && *second <= span.last);
        Block(Span { first: second.unwrap_or(span.first), last: span.last })
    }

    pub fn first(self) -> IpAddr {
        self.0.first
    }

    pub fn addresses(self) -> impl Iterator<Item = IpAddr> {
        let all = std::iter::successors(Some(self.0.first), |addr| step(*addr, 1));
        all.take_while(move |addr| *addr <= self.0.last).take(ADDRESSES_PER_BLOCK)
    }
}

/// Where a trace left the VP's network.
pub(super) struct Exit {
    /// The number of hops up to and including the first that another network originates.
    pub inner: usize,
    /// That hop's address, if a router sent it in passing.
    pub outside: Option<IpAddr>,
    /// The last home address before any foreign one, and those from there to `outside`. The far end of the link is among them.
    pub marks: Vec<IpAddr>,
    /// Of each mark.
    pub ttls: Vec<u8>,
    /// The number of hops before them.
    pub before_marks: usize,
    /// The TTL and address of the router that answered last before them.
    pub approach: Option<(u8, IpAddr)>,
    /// A TTL among them, or just before them, was silent.
    pub has_gap: bool,
    /// It saw another network, at other than the address probed, so the block needs no further try.
    pub conclusive: bool,
}

impl Exit {
    /// The hops that can vouch for a mark. A router may answer from the same address when it is reached through another
    /// network, so those further on cannot. One hop is allowed for a mark that stood in for a silent one.
    pub fn near_hops<'a>(&self, trace: &'a Trace) -> &'a [Hop] {
        &trace.hops[..trace.hops.len().min(self.inner + 1)]
    }
}

impl Scope {
    pub fn new(hello: &Hello, routing: Routing) -> Self {
        let (policy, votes) = (Policy::default(), Some(BTreeMap::new()));
        let mut scope = Scope { routing, home: Vec::new(), votes, policy, sources: Vec::new() };
        scope.refresh(hello);
        scope
    }

    pub fn refresh(&mut self, hello: &Hello) {
        (self.policy, self.sources) = (Policy::new(&hello.allow, &hello.block), hello.sources.clone());
        self.look_up_home(hello);
    }

    /// The blocks of a prefix that this VP may probe. The VP's own prefixes have none.
    pub fn blocks(&self, prefix: IpNet) -> Vec<Block> {
        let routing = self.routing.read();
        let reachable = self.sources.iter().any(|source| source.is_ipv4() == prefix.addr().is_ipv4());
        if !reachable || routing.origins_of(prefix).iter().all(|asn| self.home.contains(asn)) {
            return Vec::new();
        }
        routing.blocks(prefix).into_iter().filter_map(|span| self.policy.first_open(span)).map(Block::new).collect()
    }

    /// Each AS with its blocks, the largest first so that it does not trail the cycle.
    pub fn targets(&self) -> Vec<(Asn, Vec<Block>)> {
        let by_origin = self.routing.read().by_origin().clone();
        let mut targets: Vec<(Asn, Vec<Block>)> = by_origin
            .into_iter()
            .map(|(asn, prefixes)| {
                (asn, prefixes.into_iter().flat_map(|prefix| self.blocks(prefix)).collect::<Vec<_>>())
            })
            .filter(|(_, blocks)| !blocks.is_empty())
            .collect();
        targets.sort_by_key(|(_, blocks)| std::cmp::Reverse(blocks.len()));
        targets
    }

    pub fn prefix(&self, addr: IpAddr) -> Option<IpNet> {
        self.routing.read().lookup(addr).map(|(prefix, _)| prefix)
    }

    pub fn origin(&self, addr: IpAddr) -> Option<Asn> {
        self.routing.read().lookup(addr).and_then(|(_, origins)| origins.first().copied())
    }

    /// The address to try after `addr` in its block.
    pub fn next_in_block(&self, addr: IpAddr) -> Option<IpAddr> {
        let blocks = self.blocks(self.prefix(addr)?);
        blocks.into_iter().find_map(|block| block.addresses().skip_while(|tried| *tried != addr).nth(1))
    }

    /// Whether `addr` is tried only after another of its block.
    pub fn is_later_in_block(&self, addr: IpAddr) -> bool {
        let blocks = self.prefix(addr).map(|prefix| self.blocks(prefix)).unwrap_or_default();
        blocks.into_iter().any(|block| block.addresses().skip(1).any(|later| later == addr))
    }

    /// Asks the tables and the VP for its network. A guess stands until they name one.
    pub fn look_up_home(&mut self, hello: &Hello) {
        let named = self.routing.read().network(hello);
        if !named.is_empty() {
            (self.home, self.votes) = (named, None);
        }
    }

    /// For a VP behind a NAT, takes the commonest origin of first routed hops as home, and says if that changed it.
    /// One trace is not enough: a gateway may answer from a neighbour's address.
    pub fn guess_home(&mut self, trace: &Trace) -> bool {
        if self.votes.is_none() {
            return false;
        }
        let mut transit = trace.hops.iter().filter(|hop| hop.reply == Reply::TimeExceeded);
        let vote = self.origin(trace.dst).zip(transit.find_map(|hop| self.origin(hop.addr)));
        let Some((votes, (target, origin))) = self.votes.as_mut().filter(|votes| votes.len() < VOTES).zip(vote) else {
            return false;
        };
        votes.entry(target).or_insert(origin);
        let count = |asn: &&Asn| (votes.values().filter(|vote| vote == asn).count(), self.home.contains(asn));
        let Some(&leader) = votes.values().max_by_key(count).filter(|asn| !self.home.contains(asn)) else {
            return false;
        };
        self.home = self.routing.read().with_siblings(vec![leader]);
        true
    }

    pub fn exit(&self, trace: &Trace) -> Exit {
        let routing = self.routing.read();
        let origins = |addr| routing.lookup(addr).map(|(_, origins)| origins);
        // A network also announces space on a customer's behalf. On the way there, such an address may be on either side.
        let shared = origins(trace.dst).filter(|origins| origins.iter().any(|asn| !self.home.contains(asn)));
        let is_home = |addr| {
            let origins = origins(addr)?;
            let is_home = origins.iter().any(|asn| self.home.contains(asn));
            (!is_home || shared.as_ref() != Some(&origins)).then_some(is_home)
        };
        let places: Vec<Option<bool>> = trace.hops.iter().map(|hop| is_home(hop.addr)).collect();
        // After two foreign hops the path has left, and a home address further on is a customer's reply.
        let first_home = places.iter().position(|place| *place == Some(true)).unwrap_or(0);
        let foreign_pair = places[first_home..].windows(2).position(|pair| pair == [Some(false); 2]);
        let inside = &places[..foreign_pair.map_or(places.len(), |index| first_home + index)];
        let last_home = inside.iter().rposition(|place| *place == Some(true)).unwrap_or(0);
        // The VP's first router is its own network's, though it may answer from the address that a provider gave it.
        let outside =
            (last_home..places.len()).find(|index| places[*index] == Some(false) && trace.hops[*index].ttl > 1);
        let inner = outside.map_or(places.len(), |index| index + 1);
        let in_passing = |index: usize| Some(&trace.hops[index]).filter(|hop| hop.reply == Reply::TimeExceeded);
        // One foreign hop between home addresses may be our router or the neighbour's, so the link may lie on either side.
        let first_foreign = (first_home..last_home).find(|index| places[*index] == Some(false));
        let before_foreign = first_foreign.and_then(|end| places[..end].iter().rposition(|place| *place == Some(true)));
        let last_home = before_foreign.unwrap_or(last_home);
        // An unreachable repeats the hop before it, or stands for a router that sends nothing else.
        let start =
            if last_home < inner && in_passing(last_home).is_none() { last_home.saturating_sub(1) } else { last_home };
        let around = &trace.hops[start.saturating_sub(1)..inner];
        // They are counted by TTL, so that a lost reply does not make a mark of one more hop.
        let is_near = |hop: &&Hop| usize::from(hop.ttl.saturating_sub(trace.hops[start].ttl)) < MOST_MARKS;
        let marks =
            trace.hops[start..inner].iter().filter(is_near).filter(|hop| hop.addr != trace.dst).take(MOST_MARKS);
        Exit {
            inner,
            before_marks: start,
            approach: start.checked_sub(1).and_then(in_passing).map(|hop| (hop.ttl, hop.addr)),
            has_gap: around.windows(2).any(|pair| pair[1].ttl.saturating_sub(pair[0].ttl) > 1),
            outside: outside.and_then(in_passing).map(|hop| hop.addr),
            marks: marks.clone().map(|hop| hop.addr).collect(),
            ttls: marks.map(|hop| hop.ttl).collect(),
            conclusive: trace
                .hops
                .iter()
                .zip(&places)
                .any(|(hop, place)| *place == Some(false) && hop.addr != trace.dst),
        }
    }
}
