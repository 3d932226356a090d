//! The page in a real browser, the API, `explain` and `report`.
#![allow(clippy::unwrap_used, reason = "a test fails by panicking")]

mod api;
mod browser;
mod explain;
mod page;
mod report;
mod support;
