//! The small, flat records that move between operators.

/// Derives what differential dataflow asks of a record that crosses workers.
macro_rules! record {
    ($($item:item)+) => {
        $(#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, serde::Serialize, serde::Deserialize)] $item)+
    };
}
pub(crate) use record;

#[macro_use]
mod catalogue;

mod addr;
mod bag;
mod claim;
mod cleaning;
mod counts;
mod doubt;
mod epoch;
mod evidence;
mod factors;
mod habit;
mod hash;
mod intern;
mod origin;
mod path;
mod places;
mod reason;
mod strands;
mod sums;
mod verdict;

pub use addr::Addr;
pub use bag::Bag;
pub use claim::Claim;
pub use counts::Counts;
pub use doubt::{Confidence, Doubt, Doubts};
pub use epoch::{Clock, Lifetime};
pub use evidence::{
    Ahead, AliasClaim, AliasGroup, DESTINATION_SAMPLE, Fact, Interface, Node, Router, RouterPart, SampledStep, Span,
    Step,
};
pub use factors::{Charges, Cost, Costs, Factor};
pub use habit::{BlockUse, Habit, Order, Subnets};
pub use hash::stable_hash;
pub use intern::Interned;
pub use origin::{AsList, AsSet, Network, Origin, OriginData, Space, Vp};
pub use path::{Answer, LocatedPath, MOST_DETOUR, Packed, Path, PathHop};
pub use places::{only_in, places_among};
pub use reason::Reason;
pub use strands::{Hops, PublicHop};
pub use sums::{Parcel, Sums};
pub use verdict::{Choice, Heard, Marks, Outlook, Verdict};
