//! Settings for atlases, which are maps split into tiles.

use super::section;

section! {
    AtlasSettings {
        /// Build an atlas with this maximum tile width. Auto: a single file if the survey fits in
        /// one, otherwise tiles of 32 km.
        #[schemars(range(min = 0.1, max = 200.0))]
        tile_km: Option<f64> = None,
        /// A survey with more rows than this is built as an atlas.
        #[schemars(range(min = 1))]
        above_rows: usize = 30_000_000,
        /// A tile with more readings than this is split in four, down to a width of about 500 m.
        #[schemars(range(min = 1))]
        tile_readings: usize = 200_000,
        /// Approximate memory limit, in megabytes, for the tiles that are cached while locating.
        #[schemars(range(min = 1))]
        memory_mb: usize = 1000,
    }
}
