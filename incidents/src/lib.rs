//! What people are told of the network, and what is remembered of it. Nothing here has a socket or a clock.
//!
//! The link stream tells every change in what we know. A [`Tracker`] picks out the changes in the network, and makes one
//! incident of each. A [`History`] says what the map was, from the same records.

mod case;
mod congestion;
mod evidence;
mod history;
mod ledger;
mod outages;
mod rhythm;
mod strangers;
#[cfg(test)]
mod tests;
mod tracker;
mod vps;
pub mod words;

pub use congestion::Queueing;
pub use evidence::{Behind, Evidence};
pub use history::{Difference, History, Subject, Timeline, TooEarly, difference};
pub use ledger::Ledger;
pub use strangers::Stranger;
pub use tracker::{Settings, Told, Tracker};
pub use vps::Vp;
