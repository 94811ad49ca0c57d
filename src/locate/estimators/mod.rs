//! Estimators, which turn likelihoods or other locators' fixes into a fix.

pub mod graph_filter;
pub mod kalman;
pub mod nearest_point;
pub mod particle_filter;
pub mod single_scan;
