//! `probe`, `plan` and `bdrflow-probe` with real packets and Apache Kafka, all inside namespaces that the tests make.
#![allow(clippy::unwrap_used, reason = "a test")]

mod alone;
#[path = "../kafka/broker.rs"]
mod broker;
#[path = "../common/mod.rs"]
mod common;
mod crashes;
mod network;
