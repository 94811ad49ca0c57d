//! Ways from likelihoods, or from other locators' fixes, to a fix.

pub mod graph_filter;
pub mod kalman;
pub mod nearest_point;
pub mod particle_filter;
pub mod single_scan;
