//! Live BGP feeds for bdrflow, and the grace period that keeps a session reset from redrawing the map.

mod sessions;

pub use sessions::Sessions;
