//! The area near a survey, which limits what is read from a road file.

use runtime::frame::{Anchor, Degrees, Extent, Frame, MAX_RADIUS_M, Position, Projection};
use rustc_hash::FxHashSet;

use crate::Zone;

/// A straight road may pass the survey with both its ends this far away.
pub const MAX_SEGMENT_M: f64 = 5_000.0;

pub struct Area {
    /// The bounding box within which vertices are read.
    pub reading_box: Extent,
    pub projection: Option<Projection>,
    tile_m: f64,
    tiles: FxHashSet<(i64, i64)>,
}

impl Area {
    /// Returns the area within about `margin_m` of `places`, which must not be empty.
    pub fn around(
        places: impl Iterator<Item = Position> + Clone,
        frame: &Frame,
        margin_m: f64,
    ) -> Self {
        const TILES_PER_MARGIN: i64 = 3;
        let tile_m = margin_m / TILES_PER_MARGIN as f64;
        let visited: FxHashSet<_> = places.clone().map(|at| at.cell(tile_m)).collect();
        let offsets = || -TILES_PER_MARGIN..=TILES_PER_MARGIN;
        let tiles = visited
            .into_iter()
            .flat_map(|(_, x, y)| {
                offsets().flat_map(move |i| offsets().map(move |j| (x + i, y + j)))
            })
            .collect();
        let extent = Extent::of(places).expect("there are places");
        let reading_box = extent.padded(margin_m + MAX_SEGMENT_M);
        Self { reading_box, projection: frame.projection(), tile_m, tiles }
    }

    /// Returns the box around zones and a frame for it, or `None` if the zones are absent, not in
    /// degrees or too large for one frame.
    pub fn of_zones(zones: &[Zone], margin_m: f64) -> Option<(Self, Frame)> {
        const STEPS: u32 = 32;
        let outlines: Vec<_> = zones.iter().map(Zone::outline).collect();
        let corners = || {
            outlines.iter().flat_map(|outline| &outline.0).map(|&[lat, lon]| Degrees { lat, lon })
        };
        let anchor =
            Anchor::centred_on(corners()).filter(|_| corners().all(Degrees::is_on_earth))?;
        let reach_m = outlines.iter().map(|outline| outline.1).fold(0.0, f64::max);
        let Extent { min, max } =
            Extent::of(corners().map(|at| anchor.projection().to_local(at)))?.padded(reach_m);
        let diagonal_m =
            Some(min.horizontal_m(&max)).filter(|&metres| metres < 2.0 * MAX_RADIUS_M)?;
        let along = |step: u32| min.towards(&max, f64::from(step) / f64::from(STEPS));
        let lattice = (0..=STEPS)
            .flat_map(|i| (0..=STEPS).map(move |j| Position::flat(along(i).x, along(j).y)));
        let frame = Frame { anchor: Some(anchor), ..Frame::default() };
        Some((Self::around(lattice, &frame, margin_m.max(diagonal_m / f64::from(STEPS))), frame))
    }

    pub fn should_read(&self, place: Degrees) -> bool {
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
