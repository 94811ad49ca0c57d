//! The tests that need a fitted map. They cannot be unit tests, as fitting depends on this crate.

mod baselines;
mod conformance;
mod cut;
mod floors;
mod grid;
mod grid_bayes;
mod link_index;
mod opening;
mod passes;
