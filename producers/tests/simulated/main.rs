//! The planner and the prober against the simulator, in virtual time.
#![allow(clippy::unwrap_used, reason = "a test")]

mod aliases;
mod cycle;
mod manners;
mod reaction;
mod replies;
mod rig;
