//! What a lookup in the AS tables is about, and so which changes concern it.

use std::hash::Hash;

use bdrflow_schemas::Asn;

use crate::model::{record, stable_hash};

record! {
    /// Two topics may collide, which only costs a decision taken again.
    #[derive(Copy)]
    pub struct Topic(u32);
}

impl Topic {
    /// The rows that are about no one AS.
    pub const GLOBAL: Topic = Topic(0);

    /// All that the relationships, cones and organisations say of it.
    pub fn of(asn: Asn) -> Topic {
        Topic(asn.0)
    }

    /// Whether a live path has the two side by side. A large network gains such neighbours all the time.
    pub fn adjacency(asn: Asn, other: Asn) -> Topic {
        Topic::hashed(&(asn.min(other), asn.max(other)))
    }

    /// All the ASes that live paths have beside it.
    pub fn adjacencies(asn: Asn) -> Topic {
        Topic::adjacency(asn, asn)
    }

    pub fn number(self) -> usize {
        self.0 as usize
    }

    pub fn hashed(key: &impl Hash) -> Topic {
        Topic(stable_hash(key) as u32)
    }
}
