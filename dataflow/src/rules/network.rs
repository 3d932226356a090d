//! Which networks host a VP.
//!
//! One name can stand in several: a host with two providers or one for each address family, a host that has moved, or two
//! hosts that were named alike. So a VP's traces are grouped by their *entry*, the first public router that they met, and
//! each group is placed by itself. Whatever cannot be told apart stays in the VP's main network.

use std::cell::LazyCell;
use std::ops::RangeInclusive;

use bdrflow_routes::Authority;
use bdrflow_schemas::Asn;

use super::tally::Tally;
use crate::model::{Addr, AsList, AsSet, Network, Origin, Path, PathHop, Space, Vp, record};
use crate::tables::{AsView, Given, NetworkSource, may_be_squatted};

/// The rank of a trace's source address. Its first three public hops follow.
const SOURCE: u8 = 0;
const ENTRY: u8 = 1;
const FIRST_HOPS: u8 = 3;
/// More routers than this that cannot be placed may be the whole of the VP's network.
const MOST_HIDDEN_ROUTERS: u8 = 2;

record! {
    /// Where an address stood in a trace.
    #[derive(Copy)]
    pub struct Position {
        entry: Option<Addr>,
        rank: u8,
        /// For the entry itself, what came before it.
        approach: Option<Approach>,
    }

    #[derive(Copy)]
    struct Approach {
        ttl: u8,
        silent: u8,
        inner_router: Option<Addr>,
    }

    /// A pointer to a VP's network; the strongest sort first.
    pub enum NetworkEvidence {
        Given(Given),
        Seen(Seen),
    }

    /// Who announces or holds one of a trace's first addresses.
    pub struct Seen {
        position: Position,
        holders: AsSet,
        is_exchange: bool,
    }

    /// The network of the traces with one entry, or with none given of all the VP's other traces.
    pub struct Home {
        pub entry: Option<Addr>,
        /// Its first AS, then the siblings.
        pub asns: AsList,
        pub source: NetworkSource,
    }
}

impl NetworkEvidence {
    pub fn seen(position: Position, origin: &Origin) -> NetworkEvidence {
        let is_exchange = origin.space == Space::Ixp;
        let holders = if is_exchange { AsSet::empty() } else { origin.asns.clone() };
        NetworkEvidence::Seen(Seen { position, holders, is_exchange })
    }
}

/// The first private router past the gateway. Gateways have the same few addresses everywhere, but two traces that share
/// this one are taken to come from one site.
pub fn inner_router(path: &Path) -> Option<Addr> {
    path.hops().take_while(|hop| !hop.addr.is_public()).find(|hop| hop.ttl > 1).map(|hop| hop.addr)
}

/// The addresses of a trace that may be in its VP's network.
pub fn first_addresses(path: &Path, source: Option<Addr>) -> impl Iterator<Item = (Addr, (Vp, Position))> {
    let mut routers = path.public_routers();
    let (first, vp) = (routers.next(), path.vp);
    let approach = first.map(|PathHop { ttl, .. }| {
        let answered = path.hops().take_while(|hop| hop.ttl < ttl).count();
        let silent = usize::from(ttl).saturating_sub(answered + 1) as u8;
        Approach { ttl, silent, inner_router: inner_router(path) }
    });
    // A trace with no public hop still shows that the VP exists.
    let source = source.filter(|source| source.is_public()).unwrap_or(Addr::UNSPECIFIED);
    // Hops in squatted space may turn out to be nobody's, so they do not use up the three.
    let mut left = FIRST_HOPS;
    let is_wanted = move |addr: &Addr| {
        let is_wanted = left > 0;
        left = left.saturating_sub(u8::from(!may_be_squatted(addr.ip())));
        is_wanted
    };
    let hops = first.into_iter().chain(routers).map(|hop| hop.addr).take_while(is_wanted);
    std::iter::once(source).chain(hops).zip(SOURCE..=u8::MAX).map(move |(addr, rank)| {
        let position =
            Position { entry: first.map(|hop| hop.addr), rank, approach: approach.filter(|_| rank == ENTRY) };
        (addr, (vp, position))
    })
}

/// The VP's main network first, and then each entry that is in another.
///
/// The main one is the VP's own line or word, else the network given for all VPs, else the commonest holder at the best
/// rank that has one. Of several ASes with one holder, or that announce one prefix, it is the one that shows most at the
/// other ranks.
pub fn homes<'a>(evidence: impl Iterator<Item = (&'a NetworkEvidence, isize)>, ases: &AsView) -> Vec<Home> {
    let (mut given, mut seen) = (None, Vec::with_capacity(evidence.size_hint().0));
    for (piece, traces) in evidence {
        match piece {
            NetworkEvidence::Given(Given { authority, asns }) => given = given.or(Some((*authority, asns))),
            NetworkEvidence::Seen(piece) => seen.push((piece, traces.unsigned_abs())),
        }
    }
    let given = given.or_else(|| ases.every_vp().map(|asns| (Authority::EveryVp, asns)));
    // A network with many neighbours has as many pieces at the last rank, which are counted only to break a tie.
    let at_any_rank = LazyCell::new(|| votes(&seen));
    let vote = |seen: &Counted| Vote::among(seen, |asn| at_any_rank.of(asn));
    let (mut groups, mut at_best_ranks, mut rest) = (Vec::new(), Vec::new(), &seen[..]);
    while let Some((Seen { position: Position { entry, .. }, .. }, _)) = rest.first() {
        let group;
        (group, rest) = rest.split_at(rest.partition_point(|(piece, _)| piece.position.entry == *entry));
        let best = at_best_rank(group);
        at_best_ranks.extend_from_slice(best);
        groups.extend(entry.zip(vote(best)).map(|(entry, vote)| Group { entry, seen: group, vote }));
    }
    at_best_ranks.sort_by_key(|(piece, _)| piece.position.rank);
    let main = match (given, vote(at_best_rank(&at_best_ranks))) {
        (Some((_, asns)), _) => Home { entry: None, asns: asns.clone(), source: NetworkSource::Given },
        (None, Some(vote)) => Home { entry: None, asns: AsSet::of([vote.winner]), source: vote.source() },
        (None, None) => return Vec::new(),
    };

    let vp = Sites { main: &main.asns, groups, ases };
    let others = match given {
        Some((authority, _)) => vp.apart_from_given(authority),
        None => vp.apart_from_commonest(),
    };
    std::iter::once(main).chain(others).collect()
}

/// The network of all VPs whose first AS is `asn`: every AS listed for one of them, and those ASes' siblings.
pub fn pool(asn: Asn, listed: impl Iterator<Item = Asn>, ases: &AsView) -> Network {
    Network::new(asn, listed.flat_map(|asn| ases.siblings(asn).chain([asn])))
}

/// Each with its number of traces.
type Counted<'a> = [(&'a Seen, usize)];

fn votes(seen: &Counted) -> Tally {
    let mut votes = Tally::default();
    seen.iter().for_each(|(piece, traces)| piece.holders.iter().for_each(|asn| votes.add(*asn, *traces)));
    votes
}

/// Of pieces in the order of their ranks, those of the first rank that has a holder.
fn at_best_rank<'a, 'b>(seen: &'b Counted<'a>) -> &'b Counted<'a> {
    let held = &seen[seen.iter().take_while(|(piece, _)| piece.holders.is_empty()).count()..];
    &held[..held.partition_point(|(piece, _)| piece.position.rank == held[0].0.position.rank)]
}

/// The commonest holder at the best rank that has one.
#[derive(Clone, Copy)]
struct Vote {
    winner: Asn,
    rank: u8,
}

impl Vote {
    fn among(of_one_rank: &Counted, at_any_rank: impl Fn(Asn) -> usize) -> Option<Vote> {
        Some(Vote { winner: votes(of_one_rank).best_by(at_any_rank)?, rank: of_one_rank.first()?.0.position.rank })
    }

    fn source(self) -> NetworkSource {
        if self.rank == SOURCE { NetworkSource::SourceAddress } else { NetworkSource::FirstHops }
    }
}

/// The traces with one entry.
struct Group<'a> {
    entry: Addr,
    seen: &'a Counted<'a>,
    vote: Vote,
}

impl Group<'_> {
    fn holders(&self, ranks: RangeInclusive<u8>) -> impl Iterator<Item = Asn> {
        self.at(ranks).flat_map(|piece| piece.holders.iter().copied())
    }

    fn at(&self, ranks: RangeInclusive<u8>) -> impl Iterator<Item = &Seen> {
        let first = self.seen.partition_point(|(piece, _)| piece.position.rank < *ranks.start());
        self.seen[first..].iter().map(|(piece, _)| *piece).take_while(move |piece| ranks.contains(&piece.position.rank))
    }

    fn approaches(&self) -> impl Iterator<Item = Approach> {
        self.at(ENTRY..=ENTRY).filter_map(|piece| piece.position.approach)
    }

    /// How many routers before the one that voted were silent or in nobody's space, and so could be another network's.
    fn hidden_routers(&self) -> u8 {
        let Some(unheld) = self.vote.rank.checked_sub(ENTRY) else { return 0 };
        self.approaches().map(|approach| approach.silent).min().unwrap_or(0).saturating_add(unheld)
    }

    fn home(&self, vote: Vote) -> Home {
        Home { entry: Some(self.entry), asns: AsSet::of([vote.winner]), source: vote.source() }
    }
}

/// All of one VP's groups.
struct Sites<'a> {
    main: &'a [Asn],
    groups: Vec<Group<'a>>,
    ases: &'a AsView<'a>,
}

impl Sites<'_> {
    fn has_main(&self, mut asns: impl Iterator<Item = Asn>) -> bool {
        asns.any(|asn| self.main.iter().any(|own| self.ases.same_org(*own, asn)))
    }

    fn is_in_main(&self, group: &Group) -> bool {
        self.has_main(group.holders(group.vote.rank..=group.vote.rank))
    }

    /// A given network is overruled only where some of the VP's traces plainly start in it, and others as plainly in
    /// another. A VP's own word covers one host, so there a gateway in another network is plain enough.
    fn apart_from_given(&self, authority: Authority) -> Vec<Home> {
        let is_plain = |group: &&Group| match group.vote.rank {
            SOURCE => true,
            ENTRY => authority == Authority::Claimed && group.approaches().any(|approach| approach.ttl == 1),
            _ => false,
        };
        let plain = self.groups.iter().filter(is_plain);
        if !plain.clone().any(|group| self.is_in_main(group)) {
            return Vec::new();
        }
        let is_apart = |group: &&Group| {
            !self.has_main(group.holders(SOURCE..=u8::MAX))
                && group.holders(ENTRY..=ENTRY).any(|asn| self.ases.same_org(group.vote.winner, asn))
        };
        plain.filter(is_apart).map(|group| group.home(group.vote)).collect()
    }

    fn apart_from_commonest(&self) -> Vec<Home> {
        let (in_main, mut outside): (Vec<&Group>, Vec<&Group>) =
            self.groups.iter().partition(|group| self.is_in_main(group));
        let inner_routers =
            |group: &Group| -> Vec<Addr> { group.approaches().filter_map(|approach| approach.inner_router).collect() };
        let main_site: Vec<Addr> = in_main.iter().flat_map(|group| inner_routers(group)).collect();
        outside.retain(|group| {
            group.vote.rank == SOURCE || !inner_routers(group).iter().any(|router| main_site.contains(router))
        });
        outside.sort_by_cached_key(|group| (group.hidden_routers(), group.entry));
        let mut apart: Vec<(&Group, Vote)> = Vec::new();
        for group in outside {
            let vote = if group.hidden_routers() == 0 { Some(group.vote) } else { self.guess(group, &in_main, &apart) };
            apart.extend(vote.map(|vote| (group, vote)));
        }
        apart.into_iter().map(|(group, vote)| group.home(vote)).collect()
    }

    /// For traces that may have left their network before anything answered. None for the main network.
    fn guess(&self, group: &Group, in_main: &[&Group], apart: &[(&Group, Vote)]) -> Option<Vote> {
        let asn = group.vote.winner;
        let leads_there =
            |other: &Group| other.holders(other.vote.rank.saturating_add(1)..=u8::MAX).any(|later| later == asn);
        if apart.iter().any(|(_, vote)| vote.winner == asn) {
            return Some(group.vote);
        }
        if in_main.iter().any(|other| leads_there(other)) {
            return None;
        }
        if let Some((_, vote)) = apart.iter().find(|(other, _)| leads_there(other)) {
            return Some(*vote);
        }
        let is_past_an_exchange =
            group.seen.iter().any(|(piece, _)| piece.is_exchange && piece.position.rank < group.vote.rank);
        let may_be_neighbour = in_main.iter().any(|other| other.entry.is_ipv4() == group.entry.is_ipv4())
            && self.main.iter().any(|own| self.ases.related(*own, asn));
        let is_own_network = !is_past_an_exchange && !may_be_neighbour && group.hidden_routers() <= MOST_HIDDEN_ROUTERS;
        is_own_network.then_some(group.vote)
    }
}
