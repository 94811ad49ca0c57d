//! Coordinates a build or a refresh: plans its steps, runs them in stages, and assembles the map.

pub mod accounts;
pub mod assembly;
pub mod choice;
pub mod planning;
pub mod runner;
pub mod screening;
pub mod stages;
pub mod step;
pub mod tile_stages;
