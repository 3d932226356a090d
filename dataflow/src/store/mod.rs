//! One worker's share of the live routes and measurements.
//!
//! Records go in, and counted facts come out to the dataflow. Whoever wants to know more asks the stores directly.

mod alias_tests;
mod crossings;
mod deadlines;
mod destinations;
mod exits;
mod pile;
mod questions;
mod reader;
mod readings;
mod records;
mod routes;
mod search;
mod support;
mod traces;

use std::cell::RefCell;
use std::rc::Rc;
use std::sync::Arc;

pub use self::alias_tests::AliasTest;
use self::alias_tests::AliasTests;
#[cfg(test)]
pub use self::crossings::News;
pub use self::crossings::{Crossings, LinkAt, Report};
pub use self::exits::{Beyond, Borders, Exits};
use self::pile::Pile;
pub use self::questions::{Question, Response, SAMPLE_PATHS, sample_rank};
pub use self::reader::Counted;
use self::readings::Readings;
pub use self::routes::{LiveRoute, Routes};
pub use self::search::{Crossed, Search};
pub use self::support::Support;
pub use self::traces::FirstAddress;
use self::traces::Traces;
use crate::config::Retention;
use crate::history::Policy;
use crate::model::Lifetime;
use crate::rules::Rules;
use crate::tables::Tables;

pub struct Stores {
    pub routes: Routes,
    pub traces: Traces,
    /// It takes the place of `traces` in an engine of one epoch.
    pub pile: Pile,
    pub alias_tests: AliasTests,
    pub readings: Readings,
    pub crossings: Crossings,
    tables: Tables,
}

/// Each store has one writer, and no operator sees another's. Questions and snapshots borrow them between epochs.
pub type SharedStores = Rc<RefCell<Stores>>;

impl Stores {
    pub fn new(retention: Option<Retention>, lifetime: Lifetime, rules: Arc<dyn Rules>, tables: &Tables) -> Stores {
        Stores {
            routes: Routes::new(retention.is_none()),
            traces: Traces::new(Policy::new(retention)),
            pile: Pile::default(),
            alias_tests: AliasTests::default(),
            crossings: Crossings::new(Policy::new(retention), rules.per_network()),
            readings: Readings::new(rules, lifetime, tables.clone()),
            tables: tables.clone(),
        }
    }
}
