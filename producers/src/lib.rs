//! bdrflow's probe planner and prober.
//!
//! Both are state machines with no socket and no clock: `handle_*` takes input, `poll_*` gives output, and time is an
//! argument. A [`Strategy`] holds the big state and hands out small tasks; a [`Prober`] holds only what is in flight.

mod alias;
mod error;
mod flags;
pub mod fleet;
mod host;
mod local;
pub mod mercator;
mod packet;
mod planner;
mod policy;
mod prefix_list;
mod prober;
mod routing;
mod span;
mod strategy;
mod wire;

pub use alias::{AliasConfig, Resolver};
pub use error::Error;
pub use flags::{PlannerFlags, ProberFlags};
pub use local::{Collection, Finding};
pub use planner::{Planner, PlannerConfig};
pub use policy::Policy;
pub use prober::{Counters, Prober, ProberConfig};
pub use routing::{RouteChange, Routing};
pub use strategy::{Progress, Strategy};
