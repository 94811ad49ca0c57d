//! Builds and refreshes a map in tiles. `docs/atlas.md` lists the steps.
//!
//! Each step reads and writes files in a working folder, and is safe to run twice. `build` and
//! `refresh` define the order of the stages, and `runner` runs them locally or on a cluster.

mod accounts;
mod build;
mod builder;
mod choice;
mod commit;
mod cut;
mod fitting;
mod gather;
mod grow;
mod layout;
mod load;
mod margin;
mod offsets;
mod planning;
mod pool;
mod read;
mod refresh;
mod runner;
mod sightings;
mod sites;
mod split;
mod stages;
mod steps;
mod testing;
mod tile;
mod validate;
mod work;

pub use build::build;
pub use choice::{Reading, outgrows, read_for_one_file};
pub use cut::{Purpose, cut};
pub use grow::grow;
pub use refresh::refresh;
pub use runner::{Cluster, Execution};
pub use steps::run_named;
pub use validate::validate;
