//! A fleet's coverage, in figures and plots.
