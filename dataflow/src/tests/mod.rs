//! The engine against the papers' examples, and against a plain sequential computation.

mod assign;
mod bdrmap_corrections;
mod bdrmap_figures;
mod bdrmapit;
mod changes;
mod cluster;
mod exits;
mod freeing;
mod history;
mod incremental;
mod mapit;
pub mod random;
mod scenario;
mod sequential;
mod weighing;
