//! How unlikely each thing that a router or an operator might do is.
//!
//! A cost of 3 stands for about one case in two, 10 for one in ten and 20 for one in a hundred, so costs add up. Their
//! order comes from the papers' account of how links are numbered and answered (bdrmap §4, bdrmapIT §6.1). Their sizes
//! were set on the development data that `docs/methods.md` names, which also shows what each rule earns.
//!
//! None may be negative, because a candidate is dropped as soon as its sum is too high.

pub type Cost = i32;

// Crossing from one network into another.

/// Most steps stay inside one network.
pub const BORDER: Cost = 5;
/// BGP shows most links between networks, but not all.
pub const STRANGER: Cost = 10;
/// The relationships do not list one of the two networks, so they cannot vouch for the link.
pub const UNLISTED: Cost = 4;
/// An exchange is for peering, and BGP hides many of its peerings: transit or a stranger there is only a little odd.
pub const ODD_AT_EXCHANGE: Cost = 3;
/// A trace that has left the hosting network does not come back.
pub const RETURN: Cost = 25;
/// A network is not handed traffic for its own provider by another provider or by a peer.
pub const VALLEY: Cost = 15;
/// Where every network was probed, traces to a neighbour of the hosting network cross that neighbour's routers.
pub const BYPASSED: Cost = 8;
/// A network's own router mostly leads to more than one neighbour.
pub const SOLE_EXIT: Cost = 3;
/// The more so in the hosting network, where the router before it leads elsewhere too.
pub const SOLE_EXIT_OF_BRANCH: Cost = 7;
/// Traces to a provider of the next hops cross the router and go no further, and yet it is not that provider's.
pub const SKIPPED_PROVIDER: Cost = 8;
/// Customers attach to edge routers, and edge routers to the core, not to one another.
pub const BEHIND_EDGE: Cost = 14;

// Who supplied a border link's addresses.

/// The provider nearly always does.
pub const CUSTOMER_SUPPLIES: Cost = 11;
/// Between peers there is no custom.
pub const PEER_SUPPLIES: Cost = 3;
/// On unknown terms, the side that looks like the provider.
pub const LIKELY_SUPPLIES: Cost = 1;
/// On unknown terms, the other side.
pub const UNLIKELY_SUPPLIES: Cost = 7;
/// The address is in no one's space, so it might be either side's.
pub const UNKNOWN_SUPPLIES: Cost = 3;
/// The supplier mostly keeps the lower address. This is for the two ends of a /30, which only a /31 uses.
pub const SUPPLIER_HIGHER: Cost = 4;
/// The same for the two middle addresses, which a /30 uses in one order and two /31s in the other.
pub const SUPPLIER_HIGHER_MIDDLE: Cost = 2;
/// Two networks that both announce an address are mostly one operator, with no border there.
pub const JOINT_ORIGINS: Cost = 12;
/// A network that keeps blocks for its backbone seldom numbers a border from them, or its backbone from the others.
pub const WRONG_BLOCK: Cost = 8;

// Answering from an address that is not of the link that the probe came in on.

/// A reply leaves by a provider's link more often than by any other. A customer may also number itself from there.
pub const PROVIDERS_ADDRESS: Cost = 13;
/// The address is from a peer or a customer.
pub const NEIGHBOURS_ADDRESS: Cost = 18;
/// The address is from a network with no known link to the owner.
pub const STRANGERS_ADDRESS: Cost = 26;
/// The address is on an exchange's LAN, though the probe came from inside the member.
pub const LAN_ADDRESS: Cost = 20;
/// A router that answers from the link that the probe leaves by mostly does so at a border.
pub const INNER_OUTBOUND: Cost = 14;

// Routers that the trace does not show.

/// Silent or private hops leave room for one.
pub const SILENT_ROUTER: Cost = 5;
/// There is no such room: a tunnel hides it, or the path changed during the trace.
pub const UNSEEN_ROUTER: Cost = 15;

// A trace that ends at a router outside its destination.

/// The destination is a customer, whose own router is silent.
pub const ENDS_AT_PROVIDER: Cost = 15;
/// The destination is another neighbour, or is further down the cone.
pub const ENDS_NEARBY: Cost = 19;
/// The destination has no known link to the owner.
pub const ENDS_ELSEWHERE: Cost = 23;

// Having an address from another network's space, on a link that no trace shows.

pub const PROVIDERS_ALIAS: Cost = 5;
/// A peer's, or that of a network on unknown terms.
pub const PEERS_ALIAS: Cost = 7;
pub const CUSTOMERS_ALIAS: Cost = 12;
pub const STRANGERS_ALIAS: Cost = 15;
/// The greatest of those.
pub const DEAREST_ALIAS: Cost = STRANGERS_ALIAS;

// Going against what an input states.

/// An exchange assigns the addresses on its LAN.
pub const NOT_MEMBER: Cost = 60;
/// A VP's first router is its own network's, if it answers from that network's space.
pub const NOT_GATEWAY: Cost = 30;
/// A hint that fits where the router leads.
pub const NOT_HINTED: Cost = 25;

// Reading the totals.

/// An owner that leads the next by less than this, which is about three to one, is uncertain.
pub const DOUBT: Cost = 5;
/// An owner that trails by more than this is not passed on to the routers before.
pub const HOPELESS: Cost = 40;
