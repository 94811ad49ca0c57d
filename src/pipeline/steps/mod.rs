//! The steps of a build or a refresh. `docs/architecture.md` lists them.
//!
//! Each step reads and writes the job's working files, and is safe to run twice.

pub mod fitting;
pub mod load;
pub mod margin;
pub mod matches;
pub mod parameters;
pub mod reading;
pub mod sightings;
pub mod sites;
pub mod split;
pub mod testing;
pub mod tile_builder;
pub mod tuning;
pub mod work;
