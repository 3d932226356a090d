//! Real packets through Linux routers, in network namespaces with no link to the outside.
//!
//! `--nocapture` shows the figures that the manual quotes.
#![allow(clippy::unwrap_used, reason = "a test")]

mod bdrmap;
#[path = "../common/mod.rs"]
mod common;
mod fidelity;
mod mercator;
mod rig;
