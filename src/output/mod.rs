//! Results as tables, JSON Lines and CSV.

mod text;

pub use text::printable;
