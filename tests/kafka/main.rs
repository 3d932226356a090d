//! The pipeline, end to end, against Apache Kafka.
#![allow(clippy::unwrap_used, reason = "a test")]

mod bgp;
mod broker;
#[path = "../web/browser.rs"]
#[allow(dead_code, reason = "the web tests use the rest")]
mod browser;
mod changes;
mod clients;
mod clocks;
#[path = "../common/mod.rs"]
mod common;
mod delivery;
mod equivalence;
mod gaps;
mod incidents;
mod listener;
#[path = "../common/namespace.rs"]
mod namespace;
mod network;
mod pipeline;
mod publishing;
mod refusals;
mod routers;
mod routes;
mod security;
mod series;
mod serving;
mod snapshots;
mod subscriber;
#[path = "../web/support.rs"]
#[allow(dead_code, reason = "the web tests use the rest")]
mod support;
mod tls;
mod vantage_points;
