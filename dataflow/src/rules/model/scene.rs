//! One router's evidence, gathered for weighing.

use bdrflow_schemas::{Asn, TableKind};
use smallvec::SmallVec;

use super::arrival::Arrival;
use super::placing;
use super::stated::{self, Stated};
use super::ties::{Numbering, Tie, Ties};
use crate::model::{
    Addr, AsSet, BlockUse, Choice, Costs, DESTINATION_SAMPLE, Habit, Interface, Marks, Outlook, Router, Space, Step,
};
use crate::rules::{Case, sorted_set};

/// How many like steps, aliases or destinations are weighed, which bounds the work on a core router.
pub const MOST_WEIGHED: usize = 16;

/// A step to a next hop, with what that hop's router could be.
pub struct Onward<'a> {
    pub arrival: Arrival<'a>,
    pub owner: Option<Asn>,
    pub outlook: Outlook,
}

/// The steps into one of the router's interfaces.
pub struct Entrance<'a> {
    pub arrival: Arrival<'a>,
    /// The owners of the routers before it, with the number of addresses that each answered from.
    pub from: SmallVec<[(Asn, usize); 2]>,
    /// How many of the router's interfaces are in the same space, itself included.
    pub alike: usize,
    /// There are such routers, and each is the hosting network's and has several neighbours attached.
    pub is_behind_edge: bool,
    is_behind_fork: bool,
}

pub struct Scene<'a> {
    pub router: &'a Router,
    pub ties: Ties<'a>,
    /// One for each interface, in order.
    pub entrances: Vec<Entrance<'a>>,
    /// Sorted, so that steps into the same space and toward the same owner stand together.
    pub onward: Vec<Onward<'a>>,
    /// How many of those each of [their groups](Self::onward_groups) has.
    group_lengths: SmallVec<[usize; 4]>,
    /// The space of each address that only alias evidence shows, sorted.
    pub aliases: Vec<Numbering<'a>>,
    /// The members that exchanges list for its addresses.
    pub members: Vec<Asn>,
    pub stated: Vec<Stated>,
    /// The destinations that are a provider of a next hop, and that no next hop is in.
    pub providers_reached: Vec<Asn>,
    pub destinations: &'a [AsSet],
    pub is_broad: bool,
    pub is_surveyed: bool,
    /// A router before it has other next hops too.
    pub is_branch: bool,
}

/// The steps on with no gap; where there are none, those with one. Two hops that traces with several paths show in either
/// order tell nothing of what follows the router.
pub fn steps_on(router: &Router) -> impl Iterator<Item = (&Interface, &Step)> {
    let is_also_before =
        |from: &Interface, step: &Step| from.previous.binary_search_by_key(&step.addr, |back| back.addr).is_ok();
    let steps = move || router.next().filter(move |(from, step)| !(step.span.mixed && is_also_before(from, step)));
    let has_adjacent = steps().any(|(_, step)| step.span.is_adjacent());
    steps().filter(move |(_, step)| step.span.is_adjacent() || !has_adjacent)
}

/// The clearest steps back from one interface: those with no gap, and of those the ones that are surely of one path.
pub fn steps_back<'a>(router: &'a Router, interface: &'a Interface) -> impl Iterator<Item = &'a Step> {
    let haze = |step: &Step| (!step.span.is_adjacent(), step.span.mixed);
    let least = router.previous(interface).map(haze).min();
    router.previous(interface).filter(move |step| Some(haze(step)) == least)
}

/// Whether a step, on or back, stays on one subnet: a link's two addresses, or an exchange's LAN.
fn shares_link(interface: &Interface, step: &Step) -> bool {
    let on_one_lan = interface.origin.space == Space::Ixp && interface.origin.ixp == step.origin.ixp;
    step.span.is_adjacent() && (on_one_lan || interface.addr().mates().any(|mate| mate == step.addr))
}

/// A router that answers from the link by which the probe would leave is followed by the other end of that link.
fn is_outbound(interface: &Interface) -> bool {
    let mut next = interface.next.iter().filter(|step| step.span.is_adjacent()).peekable();
    next.peek().is_some() && next.all(|step| shares_link(interface, step))
}

impl<'a> Scene<'a> {
    pub fn new(case: &Case<'a>, costs: &'a Costs) -> Self {
        let router = case.router;
        let ties = Ties { ases: case.ases, network: router.node.network, costs };
        let destinations = router.toward();
        let is_broad = destinations.len() >= DESTINATION_SAMPLE;
        let mut entrances: Vec<Entrance> =
            router.interfaces.iter().map(|interface| Entrance::new(case, ties, interface, is_broad)).collect();
        // The hosting network enters an unannounced run here, so a border may lie here even if other paths come from inside it.
        if router.interfaces.iter().any(|interface| placing::follows_host(interface, ties.network)) {
            let blocks = entrances.iter_mut().map(|entrance| &mut entrance.arrival.habit.block);
            blocks.filter(|block| **block == BlockUse::Unbroken).for_each(|block| *block = BlockUse::Unknown);
        }
        let mut spaces: SmallVec<[Numbering; 4]> =
            entrances.iter().map(|entrance| entrance.arrival.numbering).collect();
        spaces.sort_unstable();
        for Entrance { arrival, alike, .. } in &mut entrances {
            *alike = spaces.partition_point(|space| *space <= arrival.numbering)
                - spaces.partition_point(|space| *space < arrival.numbering);
        }
        let is_surveyed = is_broad || entrances.iter().any(|entrance| entrance.arrival.is_surveyed);

        let mut onward = Vec::with_capacity(router.interfaces.iter().map(|interface| interface.next.len()).sum());
        onward.extend(steps_on(router).map(|(from, step)| Onward::new(case, ties, from, step, is_broad, is_surveyed)));
        onward.sort_by_key(|Onward { arrival, owner, .. }| {
            (arrival.numbering, *owner, arrival.addr, arrival.is_mixed, !arrival.after_outbound)
        });
        onward.dedup_by_key(|next| next.arrival.addr);

        // The other end of a link to a next hop is that same link again, whichever side numbered it.
        let next = sorted_set(router.next().take_while(|_| !router.unseen.is_empty()).map(|(_, step)| step.addr));
        let is_link_on = |addr: Addr| addr.mates().any(|mate| next.binary_search(&mate).is_ok());
        let unseen = router.unseen.iter().filter(|(addr, _)| !is_link_on(*addr));
        let mut aliases: Vec<Numbering> = unseen.map(|(addr, origin)| ties.numbering(*addr, origin)).collect();
        aliases.sort_unstable();
        let is_foreign = |space: Numbering| {
            !space.holders().is_empty()
                && spaces.binary_search(&space).is_err()
                && aliases.binary_search(&space).is_err()
        };
        let groups = onward.chunk_by(|a, b| {
            a.arrival.numbering == b.arrival.numbering && (a.owner == b.owner || is_foreign(a.arrival.numbering))
        });
        let group_lengths = groups.map(<[Onward]>::len).collect();

        let origins = || router.addresses().map(|(_, origin)| origin);
        let members = sorted_set(origins().filter_map(|origin| origin.ixp_member()).map(|asn| ties.name(asn)));
        let next_spaces = || onward.iter().flat_map(|next| next.arrival.numbering.holders()).copied();
        let bound_for = || router.bound_for.iter().copied();
        let stated = stated::believable(router, ties, next_spaces().chain(bound_for()));
        let is_reached = |asn: &Asn| {
            onward.iter().all(|next| next.owner != Some(*asn) && !next.arrival.numbering.holders().contains(asn))
                && next_spaces().take(MOST_WEIGHED).any(|next| ties.link(*asn, next) == Some(Tie::Customer))
        };
        let has_few = (2..=MOST_WEIGHED).contains(&destinations.len());
        let providers_reached = bound_for().take_while(|_| has_few).filter(is_reached).collect();
        let is_branch = entrances.iter().any(|entrance| entrance.is_behind_fork);
        Scene {
            router,
            ties,
            entrances,
            onward,
            group_lengths,
            aliases,
            members,
            stated,
            providers_reached,
            destinations,
            is_broad,
            is_surveyed,
            is_branch,
        }
    }

    /// The steps on, in groups that say much the same. All those into one foreign space may have one cause, such as an
    /// exchange that no table lists, however many networks they lead to.
    pub fn onward_groups(&self) -> impl ExactSizeIterator<Item = &[Onward<'a>]> {
        let mut rest = &self.onward[..];
        self.group_lengths.iter().map(move |length| rest.split_off(..*length).unwrap_or_default())
    }

    /// The owners of the routers before it.
    pub fn before(&self) -> impl Iterator<Item = Asn> + '_ {
        self.entrances.iter().flat_map(|entrance| entrance.from.iter().map(|(asn, _)| *asn))
    }

    /// The spaces of all its addresses.
    pub fn own_spaces(&self) -> impl Iterator<Item = Numbering<'a>> + Clone + '_ {
        self.entrances.iter().map(|entrance| entrance.arrival.numbering).chain(self.aliases.iter().copied())
    }

    pub fn has_address_of(&self, asn: Asn) -> bool {
        self.router
            .addresses()
            .any(|(addr, origin)| self.ties.is_among(asn, self.ties.numbering(addr, origin).holders()))
    }

    /// The steps on to addresses in one network's space.
    pub fn onward_into(&self, asn: Asn) -> impl Iterator<Item = &Onward<'a>> {
        self.onward.iter().filter(move |next| self.ties.is_among(asn, next.arrival.numbering.holders()))
    }

    pub fn is_stated(&self, asn: Asn) -> bool {
        self.stated.iter().any(|stated| self.ties.same(asn, stated.asn))
    }

    /// Whether a session with this network is at this very address, which is then the far end of a link.
    pub fn has_session(&self, addr: Addr, asn: Asn) -> bool {
        let is_it = |of: &Stated| of.source == TableKind::Sessions && of.addr == addr && self.ties.same(asn, of.asn);
        self.stated.iter().any(is_it)
    }

    pub fn is_destination(&self, asn: Asn) -> bool {
        self.ties.is_among(asn, &self.router.bound_for)
    }

    /// Whether nothing shows the network itself: no address of it, no router of it before, and no trace to it.
    pub fn is_hidden(&self, asn: Asn) -> bool {
        !self.before().any(|before| before == asn)
            && !self.has_address_of(asn)
            && self.onward_into(asn).next().is_none()
            && !self.onward.iter().any(|next| next.owner == Some(asn) && next.arrival.numbering.holders().is_empty())
            && !self.is_destination(asn)
            && !self.is_stated(asn)
    }
}

impl<'a> Entrance<'a> {
    fn new(case: &Case, ties: Ties, interface: &'a Interface, is_broad: bool) -> Self {
        let (addr, origin) = (interface.addr(), &interface.origin);
        let mut arrival = Arrival {
            addr,
            numbering: if is_outbound(interface) { Numbering::Outbound } else { ties.numbering(addr, origin) },
            habit: placing::habit(ties.ases, interface),
            is_session: stated::is_session(origin),
            across_gap: false,
            is_mixed: false,
            after_outbound: false,
            is_broad,
            is_surveyed: false,
        };
        let (mut owners, mut all_edges, mut is_behind_fork) = (SmallVec::<[Asn; 8]>::new(), true, false);
        for step in steps_back(case.router, interface) {
            let near = case.heard.of(step.addr);
            let holder = || ties.numbering(step.addr, &step.origin).holders().first().map(|asn| ties.name(*asn));
            owners.extend(near.map_or_else(holder, |near| near.owner));
            let has = |mark| near.is_some_and(|near| near.marks.contains(mark));
            arrival.is_mixed = step.span.mixed;
            arrival.across_gap = !step.span.is_adjacent();
            arrival.after_outbound |= shares_link(interface, step);
            arrival.is_surveyed |= has(Marks::SURVEYED);
            is_behind_fork |= has(Marks::FORK);
            all_edges &= has(Marks::EDGE);
        }
        owners.sort_unstable();
        let from = owners.chunk_by(|a, b| a == b).map(|run| (run[0], run.len())).collect();
        Entrance { arrival, from, alike: 1, is_behind_edge: all_edges && !owners.is_empty(), is_behind_fork }
    }
}

impl<'a> Onward<'a> {
    fn new(case: &Case, ties: Ties, from: &Interface, step: &'a Step, is_broad: bool, is_surveyed: bool) -> Self {
        let next = case.heard.of(step.addr);
        let is_outbound = next.is_some_and(|next| next.marks.contains(Marks::OUTBOUND));
        // An unannounced run takes its owner from its start, and a border with the routers ahead moves to its end.
        let is_binding = |habit: &Habit| habit.block != BlockUse::Unbroken;
        let arrival = Arrival {
            addr: step.addr,
            numbering: if is_outbound { Numbering::Outbound } else { ties.numbering(step.addr, &step.origin) },
            habit: next.map(|next| next.outlook.habit).filter(is_binding).unwrap_or_default(),
            is_session: stated::is_session(&step.origin),
            across_gap: !step.span.is_adjacent(),
            is_mixed: step.span.mixed,
            after_outbound: shares_link(from, step),
            is_broad: next.map_or(is_broad, |next| next.marks.contains(Marks::BROAD)),
            is_surveyed,
        };
        // In the first round, and past the end of what a method reads, there is only the address to go by.
        let at_face_value = || {
            let choice = |asn: &Asn| Choice { asn: ties.name(*asn), is_destination: true, ..Choice::default() };
            step.origin.asns.iter().map(choice).collect()
        };
        let outlook = next.map_or_else(at_face_value, |next| next.outlook);
        let own_choice = || outlook.choices().min_by_key(|choice| choice.cost).map(|choice| choice.asn);
        let owner = if is_binding(&outlook.habit) { next.and_then(|next| next.owner) } else { own_choice() };
        Onward { arrival, owner, outlook }
    }
}
