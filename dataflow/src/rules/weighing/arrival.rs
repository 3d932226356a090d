//! What it costs to suppose that a trace went from one network's router to another's, and was answered as it was.

use bdrflow_schemas::Asn;

use super::cost::{self, Cost};
use super::ties::{Numbering, Tie, Ties};
use crate::model::{Addr, Choice};
use crate::tables::BlockUse;

/// A step from one router to an address of the next.
#[derive(Clone, Copy)]
pub struct Arrival<'a> {
    pub addr: Addr,
    pub numbering: Numbering<'a>,
    pub block: BlockUse,
    /// Silent or private hops lie between the two.
    pub across_gap: bool,
    /// The first router answered from its own address on this link.
    pub after_outbound: bool,
    /// The second router leads to more ASes than a sample holds.
    pub is_broad: bool,
    /// The first router does, or one before it.
    pub is_surveyed: bool,
}

/// The cheapest account of a step.
#[derive(Clone, Copy)]
pub struct Account {
    pub cost: Cost,
    /// The network at the other end of the address's link. It is not the one that the step came from if a router that
    /// no trace shows lies between.
    pub side: Asn,
}

impl Arrival<'_> {
    pub fn account(&self, ties: Ties, from: Asn, to: Choice) -> Account {
        let mut best = Account { cost: self.direct(ties, from, to), side: from };
        let unseen = if self.across_gap { cost::SILENT_ROUTER } else { cost::UNSEEN_ROUTER };
        if best.cost <= unseen + cost::BORDER {
            return best;
        }
        let between = self.numbering.holders().iter().map(|asn| ties.name(*asn)).chain([to.asn]);
        for side in between.filter(|asn| *asn != from) {
            let tie = ties.between(from, side);
            let entry = if side == to.asn { self.entry(ties, from, tie, to) } else { 0 };
            let cost = unseen + border(ties, tie, side) + entry + self.direct(ties, side, to);
            if cost < best.cost {
                best = Account { cost, side };
            }
        }
        best
    }

    fn direct(&self, ties: Ties, from: Asn, to: Choice) -> Cost {
        let tie = ties.between(from, to.asn);
        if tie == Tie::Same {
            return self.inner_address(ties, to.asn) + when(self.after_outbound, cost::INNER_OUTBOUND);
        }
        let crossing = match self.numbering {
            Numbering::Exchange if ties.is_host(to.asn) => cost::RETURN,
            Numbering::Exchange => {
                when(matches!(tie, Tie::Stranger | Tie::Customer | Tie::Provider), cost::ODD_AT_EXCHANGE)
            }
            _ => border(ties, tie, to.asn),
        };
        crossing + self.entry(ties, from, tie, to) + self.border_address(ties, from, tie, to)
    }

    /// How badly the destinations behind a router suit a network that is entered there.
    fn entry(&self, ties: Ties, from: Asn, tie: Tie, to: Choice) -> Cost {
        let is_valley = to.leads_to_provider && matches!(tie, Tie::Customer | Tie::Peer | Tie::Stranger);
        let is_bypassed = ties.is_host(from) && self.is_surveyed && !self.is_broad && !to.is_destination;
        when(is_valley, cost::VALLEY) + when(is_bypassed, cost::BYPASSED)
    }

    fn inner_address(&self, ties: Ties, owner: Asn) -> Cost {
        match self.numbering {
            Numbering::By(holders) if ties.is_among(owner, holders) => {
                when(self.block == BlockUse::Borders, cost::WRONG_BLOCK)
            }
            Numbering::By(holders) => {
                third_party(ties, holders, owner) + when(self.block == BlockUse::Backbone, cost::WRONG_BLOCK)
            }
            Numbering::Exchange => cost::LAN_ADDRESS,
            Numbering::Unknown | Numbering::Outbound => 0,
        }
    }

    fn border_address(&self, ties: Ties, from: Asn, tie: Tie, to: Choice) -> Cost {
        let holders = match self.numbering {
            Numbering::By(holders) => holders,
            Numbering::Exchange => return 0,
            Numbering::Unknown | Numbering::Outbound => return cost::UNKNOWN_SUPPLIES,
        };
        let [by_near, by_far] = match tie {
            Tie::Customer => [0, cost::CUSTOMER_SUPPLIES],
            Tie::Provider => [cost::CUSTOMER_SUPPLIES, 0],
            Tie::Peer | Tie::Stranger => [cost::PEER_SUPPLIES; 2],
            // On unknown terms, a network that is handed traffic for everyone is acting as a provider, and one that is
            // handed a small part of it is not. Where few were probed, it tells only that the traffic is for others.
            _ if self.is_broad => [cost::UNLIKELY_SUPPLIES, cost::LIKELY_SUPPLIES],
            _ if self.is_surveyed => [cost::LIKELY_SUPPLIES, cost::UNLIKELY_SUPPLIES],
            _ if to.is_destination => [cost::PEER_SUPPLIES; 2],
            _ => [cost::UNLIKELY_SUPPLIES, cost::LIKELY_SUPPLIES],
        };
        // The address is the far router's, so the near one has the other of the pair.
        let [near_higher, far_higher] = match self.addr.place_in_four() {
            0 => [cost::SUPPLIER_HIGHER, 0],
            1 => [cost::SUPPLIER_HIGHER_MIDDLE, 0],
            2 => [0, cost::SUPPLIER_HIGHER_MIDDLE],
            _ => [0, cost::SUPPLIER_HIGHER],
        };
        let supplied = |asn, cost| ties.is_among(asn, holders).then_some(cost);
        let suppliers = [supplied(from, by_near + near_higher), supplied(to.asn, by_far + far_higher)];
        let cost = suppliers.into_iter().flatten().min().unwrap_or_else(|| third_party(ties, holders, to.asn));
        let is_joint = suppliers.iter().all(Option::is_some);
        cost + when(is_joint, cost::JOINT_ORIGINS) + when(self.block == BlockUse::Backbone, cost::WRONG_BLOCK)
    }
}

pub fn when(holds: bool, cost: Cost) -> Cost {
    if holds { cost } else { 0 }
}

fn border(ties: Ties, tie: Tie, to: Asn) -> Cost {
    match tie {
        Tie::Same => 0,
        _ if ties.is_host(to) => cost::BORDER + cost::RETURN,
        Tie::Stranger => cost::BORDER + cost::STRANGER,
        Tie::Unlisted => cost::BORDER + cost::UNLISTED,
        _ => cost::BORDER,
    }
}

/// For a router that answers from a link that the trace did not use.
fn third_party(ties: Ties, holders: &[Asn], owner: Asn) -> Cost {
    let by = |holder: &Asn| match ties.link(owner, *holder) {
        Some(Tie::Provider) => cost::PROVIDERS_ADDRESS,
        None => cost::STRANGERS_ADDRESS,
        _ => cost::NEIGHBOURS_ADDRESS,
    };
    holders.iter().map(by).min().unwrap_or(0)
}

/// What it costs for a router to have an address at all, when no trace shows which link it is on.
pub fn alias(ties: Ties, numbering: Numbering, owner: Asn) -> Cost {
    let holders = numbering.holders();
    let by = |holder: &Asn| match ties.between(owner, *holder) {
        Tie::Same => 0,
        Tie::Provider => cost::PROVIDERS_ALIAS,
        Tie::Peer | Tie::Neighbour | Tie::Unlisted => cost::PEERS_ALIAS,
        Tie::Customer => cost::CUSTOMERS_ALIAS,
        Tie::Stranger => cost::STRANGERS_ALIAS,
    };
    holders.iter().map(by).min().unwrap_or(0)
}
