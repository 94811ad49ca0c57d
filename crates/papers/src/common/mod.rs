//! The parts that the locators of several papers share.

pub mod free_motion;
pub mod likelihood;
pub mod nearest_point;
pub mod particle_filter;
pub mod scores;
pub mod single_scan;
