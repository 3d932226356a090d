//! BGP routes and session changes: from files, and from single messages of the live feeds.

pub(crate) mod bgpdump;
pub(crate) mod mrt;
pub(crate) mod ris_live;
mod update;

use bdrflow_schemas::{AsPath, Asn};
pub use ris_live::parse_ris_live;
pub use update::routes_of_update;

/// MRT files and their text do not name the collector.
const MRT_SOURCE: &str = "mrt";

/// Builds an [`AsPath`] from its segments, in order.
#[derive(Default)]
struct PathBuilder(AsPath);

impl PathBuilder {
    fn push(&mut self, asn: Asn) {
        // After a set in mid-path the order is unknown, and joining its two sides would invent an adjacency.
        if !self.0.set.is_empty() {
            self.0 = AsPath::default();
        }
        self.0.sequence.push(asn);
    }

    fn push_set(&mut self, asns: impl IntoIterator<Item = Asn>) {
        self.0.set.extend(asns);
    }

    fn finish(mut self) -> AsPath {
        self.0.set.sort_unstable();
        self.0.set.dedup();
        self.0
    }
}

/// The cost of a message is its path times its prefixes, so the path is bounded. The longest seen have about 2,500.
const PATH_LENGTH: usize = 4096;

fn check_path(path: &AsPath) -> Result<(), String> {
    crate::limits::at_most(PATH_LENGTH, path.sequence.len() + path.set.len(), "AS numbers in a path")
}

/// In MRT and its text, a session is up in state 6 only. Steps between the other states are no news.
fn session_change(old_state: u16, new_state: u16) -> Option<bool> {
    const ESTABLISHED: u16 = 6;
    (old_state == ESTABLISHED || new_state == ESTABLISHED).then_some(new_state == ESTABLISHED)
}
