//! What a method concludes about an interface, and tells the routers around it.

use bdrflow_schemas::Asn;
use bitflags::bitflags;
use serde::{Deserialize, Serialize};

use super::{Addr, Doubt, Doubts, Habit, Reason};

record! {
    #[derive(Copy)]
    pub struct Verdict {
        /// The name of the interface's router.
        pub router: Addr,
        /// Who operates that router.
        pub owner: Option<Asn>,
        /// Who operates the router at the other end of the interface's link.
        pub side: Option<Asn>,
        pub reason: Reason,
        pub marks: Marks,
        /// What speaks against a border at this interface.
        pub doubts: Doubts,
        /// The name under which the routers just before this interface are one router (bdrmap §5.4.7).
        pub merges_into: Option<Addr>,
        /// For the routers before it to weigh. No other router is woken when it changes.
        pub outlook: Outlook,
    }

    /// The likeliest owners of a router, by the evidence at it and beyond it.
    #[derive(Copy, Default)]
    pub struct Outlook {
        /// What the other addresses around the interface's are used for.
        pub habit: Habit,
        len: u8,
        choices: [Choice; Outlook::WIDTH],
    }

    /// One network that could operate a router.
    #[derive(Copy, Default)]
    pub struct Choice {
        pub asn: Asn,
        /// How much worse than the best choice it suits the evidence.
        pub cost: u8,
        /// Some trace through the router was bound for a provider of this network.
        pub leads_to_provider: bool,
        /// Some trace through the router was bound for this network.
        pub is_destination: bool,
    }
}

bitflags! {
    /// Yes-or-no findings that travel with a verdict.
    #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
    pub struct Marks: u32 {
        /// Most routers before the address are another network's than the hosting one.
        const FACES_OTHER = 1 << 0;
        /// The interface may face several networks: it is on an exchange's LAN, or answers for other links too.
        const SHARED = 1 << 1;
        /// The address is not its owner's own, so it can only be on a link to another network.
        const BORROWED = 1 << 2;
        /// The router has one known address, which no alias test set apart from another.
        const LONE = 1 << 3;
        /// The router is joined directly to several other networks.
        const EDGE = 1 << 4;
        /// The address is on the link by which probes leave its router.
        const OUTBOUND = 1 << 5;
        /// MAP-IT inferred `owner` directly, from the forward neighbours.
        const FORWARD = 1 << 6;
        /// MAP-IT inferred `side` directly, from the backward neighbours.
        const BACKWARD = 1 << 7;
        /// Every interface of the router, known or inferred, is in one AS.
        const SINGLE_AS = 1 << 8;
        /// The router leads to more ASes than a sample holds.
        const BROAD = 1 << 9;
        /// Other routers of its own network follow the router.
        const INNER = 1 << 10;
        /// The router, or one before it, is [`Marks::BROAD`]. Only then does it mean anything that a router leads to few ASes.
        const SURVEYED = 1 << 11;
        /// The address is from neither its owner nor the hosting network.
        const THIRD_PARTY = 1 << 12;
        /// On a border: most routers before the far address are another network's than this near one.
        const SECOND_SIDE = 1 << 13;
        /// The router has several next hops.
        const FORK = 1 << 14;
        /// The address suits an inner link so much better that its network's border router is taken to be unseen.
        const PAST_BORDER = 1 << 15;
        /// On a border with no far address: the silent hops could well be something else.
        const WEAK = 1 << 16;
    }
}

impl Marks {
    const FOR_ROUTERS_BEFORE: Marks = Marks::OUTBOUND.union(Marks::BROAD);
    const FOR_ROUTERS_AFTER: Marks = Marks::SURVEYED.union(Marks::FORK).union(Marks::EDGE).union(Marks::LONE);

    pub fn with(mut self, mark: Marks, holds: bool) -> Marks {
        self.set(mark, holds);
        self
    }
}

impl Verdict {
    /// As a published rule gives it.
    pub fn new(router: Addr, ruling: Option<(Asn, Reason)>) -> Verdict {
        let (owner, reason) = ruling.map_or((None, Reason::None), |(owner, reason)| (Some(owner), reason));
        Verdict {
            router,
            owner,
            side: None,
            reason,
            marks: Marks::default(),
            doubts: Doubts::default().and(Doubt::Unweighed, true),
            merges_into: None,
            outlook: Outlook::default(),
        }
    }

    /// For the last round's verdict, given the one before it.
    pub fn after(self, earlier: &Verdict) -> Verdict {
        let is_unsettled = (self.owner, self.side) != (earlier.owner, earlier.side);
        Verdict { doubts: self.doubts.and(Doubt::Unsettled, is_unsettled), ..self }
    }

    /// Without what only links use, so that a change in that wakes no neighbour.
    pub fn for_neighbours(self) -> Verdict {
        let marks = self.marks & (Marks::FOR_ROUTERS_BEFORE | Marks::FOR_ROUTERS_AFTER);
        Verdict { reason: Reason::None, doubts: Doubts::default(), side: None, marks, ..self }
    }

    /// All that the model reads of a next hop's verdict.
    pub fn for_routers_before(self) -> impl Eq {
        (self.owner, self.marks & Marks::FOR_ROUTERS_BEFORE, self.merges_into, self.outlook)
    }

    /// All that it reads of the verdict on a hop before.
    pub fn for_routers_after(self) -> impl Eq {
        (self.owner, self.marks & Marks::FOR_ROUTERS_AFTER, self.router)
    }

    /// Without what only neighbours use, so that a change in that touches no link.
    pub fn for_links(self) -> Verdict {
        let marks = self.marks - (Marks::EDGE | Marks::FORK | Marks::BROAD | Marks::SURVEYED);
        Verdict { marks, outlook: Outlook::default(), ..self }
    }
}

impl Outlook {
    pub const WIDTH: usize = 3;

    pub fn with_habit(self, habit: Habit) -> Outlook {
        Outlook { habit, ..self }
    }

    pub fn choices(&self) -> impl Iterator<Item = Choice> + '_ {
        self.choices[..usize::from(self.len)].iter().copied()
    }
}

/// Keeps the first few.
impl FromIterator<Choice> for Outlook {
    fn from_iter<I: IntoIterator<Item = Choice>>(choices: I) -> Self {
        let mut outlook = Outlook::default();
        for (slot, choice) in outlook.choices.iter_mut().zip(choices) {
            *slot = choice;
            outlook.len += 1;
        }
        outlook
    }
}

/// The last round's verdicts on the addresses that a router listens to, sorted by address.
#[derive(Clone, Copy)]
pub struct Heard<'a>(pub &'a [(Addr, &'a Verdict)]);

impl<'a> Heard<'a> {
    pub fn of(self, addr: Addr) -> Option<&'a Verdict> {
        self.0.binary_search_by_key(&addr, |(addr, _)| *addr).ok().map(|index| self.0[index].1)
    }

    pub fn owner(self, addr: Addr) -> Option<Asn> {
        self.of(addr)?.owner
    }
}
