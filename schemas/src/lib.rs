//! The records that bdrflow reads, exchanges and prints.
//!
//! Their serde form is the JSON that users see. [`avro`] holds their form on the bus.

pub mod avro;
mod incident;
mod link;
mod measurement;
mod revision;
mod route;
mod scalar;
mod table;
pub mod task;

pub use incident::{Exit, Incident, IncidentKind, IncidentState, Resolution};
pub use link::{AddressRow, Cause, Change, Link, LinkId, Op, PathHop, PathRow, Relationship, RouterRow};
pub use measurement::{Alias, AliasMethod, Hop, MplsLabel, Protocol, Reply, Stop, Trace};
pub use revision::{Edit, Edits, Revision};
pub use route::{AsPath, PeerState, Route};
pub use scalar::{Asn, Time, is_public, link_mates};
pub use table::{AsRelation, Row, Stated, Table, TableKind};
