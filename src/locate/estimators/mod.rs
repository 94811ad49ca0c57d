//! Ways from likelihoods, or from other locators' fixes, to a fix.

pub mod graph_filter;
pub mod kalman;
pub mod particle_filter;
pub mod point_sensor;
pub mod single_scan;
