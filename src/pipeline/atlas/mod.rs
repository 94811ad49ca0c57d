//! Builds and refreshes a map in tiles. `docs/atlas.md` lists the steps.
//!
//! Each step reads and writes files in a working folder, and is safe to run twice. `build` and
//! `refresh` define the order of the stages, and `runner` runs them locally or on a cluster.

pub mod accounts;
pub mod assembly;
pub mod build;
pub mod builder;
pub mod choice;
pub mod commit;
pub mod cut;
pub mod fitting;
pub mod gather;
pub mod grow;
pub mod layout;
pub mod load;
pub mod margin;
pub mod offsets;
pub mod parameters;
pub mod planning;
pub mod pool;
pub mod read;
pub mod refresh;
pub mod runner;
pub mod sightings;
pub mod sites;
pub mod split;
pub mod stages;
pub mod steps;
pub mod testing;
pub mod tile;
pub mod validate;
pub mod work;
