//! The ground near a survey: all that is read of a road file.

use rustc_hash::FxHashSet;

use crate::frame::{Degrees, Extent, Position, Projection};
use crate::survey::Survey;

/// A straight road may pass the survey with both its ends this far away.
const LONGEST_SEGMENT_M: f64 = 5_000.0;

pub struct Area {
    /// The box in which vertices are worth reading.
    pub reading_box: Extent,
    pub projection: Option<Projection>,
    tile_m: f64,
    tiles: FxHashSet<(i64, i64)>,
}

impl Area {
    pub fn around(survey: &Survey, margin_m: f64) -> Self {
        const TILES_PER_MARGIN: i64 = 3;
        let tile_m = margin_m / TILES_PER_MARGIN as f64;
        let visited: FxHashSet<_> = survey.positions().map(|at| at.cell(tile_m)).collect();
        let offsets = || -TILES_PER_MARGIN..=TILES_PER_MARGIN;
        let tiles = visited
            .into_iter()
            .flat_map(|(_, x, y)| {
                offsets().flat_map(move |i| offsets().map(move |j| (x + i, y + j)))
            })
            .collect();
        let extent = survey.extent().expect("a survey has scans");
        let reading_box = extent.padded(margin_m + LONGEST_SEGMENT_M);
        Self { reading_box, projection: survey.frame.projection(), tile_m, tiles }
    }

    pub fn is_worth_reading(&self, place: Degrees) -> bool {
        self.projection.is_some_and(|to| self.reading_box.contains(&to.to_local(place)))
    }

    pub fn touches(&self, start: &Position, end: &Position) -> bool {
        let steps = (start.horizontal_m(end) / self.tile_m).ceil().max(1.0) as u32;
        (0..=steps).any(|step| {
            let (_, x, y) =
                start.towards(end, f64::from(step) / f64::from(steps)).cell(self.tile_m);
            self.tiles.contains(&(x, y))
        })
    }
}
