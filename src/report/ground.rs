//! The report's drawing data for points, roads, Spots, tracks and errors.

use std::collections::BTreeSet;

use runtime::frame::{Cell, Position};
use runtime::map::{Errors, Map, Model, Passes, Spots};
use runtime::math::stats::round_to;
use runtime::settings::SpotShape;
use runtime::survey::{Survey, SurveyScan};
use runtime::walkable::Link;
use rustc_hash::FxHashMap;
use serde::Serialize;

use super::{Budget, Deltas};

/// Two scans farther apart in time than this are not joined by a line.
const MAX_JOINED_GAP_S: f64 = 30.0;
const DAY_MS: i64 = 86_400_000;
const SPOT_COLOURS: u8 = 7;

/// Positions in whole drawing units of `Ground::unit_m` metres.
#[derive(Serialize)]
pub struct Places {
    x: Deltas,
    y: Deltas,
    floor: Deltas,
}

#[derive(Serialize)]
pub struct Ground {
    pub unit_m: f64,
    /// The typical distance between marks.
    pub pitch_m: f64,
    /// The drawn marks: one for each point or, on a large map, one for each lattice cell.
    marks: Places,
    /// The position of each point's mark in drawing units, indexed by point.
    #[serde(skip)]
    pub drawn_at: Vec<Position>,
    passes: Vec<u32>,
    /// The day of each mark's last pass, counted from 1970, or 0 if unknown.
    last_day: Deltas,
    /// The marks at the two ends of each piece of road.
    roads: [Deltas; 2],
    /// The index into `streets` of each piece of road, or -1 if it has no name.
    street: Deltas,
    streets: Vec<String>,
    spots: Option<DrawnSpots>,
    tracks: Option<Tracks>,
    tests: Option<Tests>,
}

#[derive(Serialize)]
struct DrawnSpots {
    size_m: f64,
    is_square: bool,
    centres: Places,
    colours: Vec<u8>,
    /// The Spot of each mark, or -1 if it has none.
    spot: Deltas,
}

#[derive(Serialize)]
struct Tracks {
    share: f64,
    raw: Places,
    /// The x and y offsets from each raw position to the snapped one.
    shifts: [Vec<i64>; 2],
    /// 1 for each scan that is joined to the previous one by a line.
    joined: Vec<u8>,
}

#[derive(Serialize)]
struct Tests {
    stride: usize,
    trips: Vec<String>,
    trip: Deltas,
    truth: Places,
    /// 1 for each test scan that had no survey scans nearby in the tested map.
    off_ground: Vec<u8>,
    finalists: Vec<Fixes>,
}

#[derive(Serialize)]
struct Fixes {
    locator: String,
    /// The x and y offsets from each true position to its fix.
    shifts: [Vec<i64>; 2],
    error_m: Vec<Option<f64>>,
}

impl Ground {
    /// Keeps only the roads and which marks were surveyed.
    pub fn without_trips(self) -> Self {
        let passes = self.passes.iter().map(|&passes| passes.min(1)).collect();
        Self { passes, last_day: Deltas::default(), spots: None, tracks: None, tests: None, ..self }
    }

    pub fn of(map: &Map, passes: &[Passes], budget: Budget) -> Self {
        let units = Units::of_model(&map.model);
        let (mark_of, first_points, pitch_m) = marks(&map.model, budget.points);
        let mut mark_passes = vec![Passes::default(); first_points.len()];
        for (&mark, passes) in mark_of.iter().zip(passes) {
            let merged = &mut mark_passes[mark];
            (merged.count, merged.last_ms) =
                (merged.count.max(passes.count), merged.last_ms.max(passes.last_ms));
        }
        let ends = |link: &Link| [link.from, link.to].map(|end| mark_of[end.index()] as i64);
        let (mut roads, mut seen) = (Vec::from_iter(map.model.grid.road_links()), BTreeSet::new());
        roads.retain(|link| ends(link)[0] != ends(link)[1] && seen.insert(ends(link)));
        let spots = |spots: &Spots| DrawnSpots {
            size_m: spots.size_m,
            is_square: map.settings().spots.shape == SpotShape::Square,
            centres: units.places(spots.spots.iter().map(|spot| spot.centre)),
            colours: colours(spots),
            spot: first_points
                .iter()
                .map(|&point| spots.spot_of[point].map_or(-1, i64::from))
                .collect(),
        };
        Self {
            unit_m: units.0,
            pitch_m,
            marks: units.places(first_points.iter().map(|&point| map.model.grid.points[point])),
            drawn_at: mark_of
                .iter()
                .map(|&mark| units.rounded(&map.model.grid.points[first_points[mark]]))
                .collect(),
            passes: mark_passes.iter().map(|passes| passes.count).collect(),
            last_day: mark_passes
                .iter()
                .map(|passes| passes.last_ms.unwrap_or(0) / DAY_MS)
                .collect(),
            roads: [0, 1].map(|end| roads.iter().map(|link| ends(link)[end]).collect()),
            street: roads.iter().map(|link| link.street.map_or(-1, i64::from)).collect(),
            streets: map.model.grid.streets.clone(),
            spots: map.model.layers.spots.as_deref().map(spots),
            tracks: map
                .model
                .layers
                .survey
                .as_deref()
                .map(|survey| tracks(&map.model, survey, units, budget.scans)),
            tests: map.record.errors.as_ref().map(|errors| tests(errors, units, budget.scans)),
        }
    }
}

/// The size of a drawing unit in metres.
#[derive(Clone, Copy)]
pub struct Units(f64);

impl Units {
    pub fn of_model(model: &Model) -> Self {
        Self(model.grid.spacing_m / 20.0)
    }

    fn of(self, metres: f64) -> i64 {
        (metres / self.0).round() as i64
    }

    /// Converts a position from metres to whole drawing units.
    fn rounded(self, at: &Position) -> Position {
        Position { x: self.of(at.x) as f64, y: self.of(at.y) as f64, ..*at }
    }

    pub fn places(self, positions: impl Iterator<Item = Position> + Clone) -> Places {
        Places {
            x: positions.clone().map(|at| self.of(at.x)).collect(),
            y: positions.clone().map(|at| self.of(at.y)).collect(),
            floor: positions.map(|at| at.floor.into()).collect(),
        }
    }

    fn shifts(self, pairs: impl Iterator<Item = (Position, Position)> + Clone) -> [Vec<i64>; 2] {
        let along = |axis: fn(&Position) -> f64| {
            pairs.clone().map(|(from, to)| self.of(axis(&to)) - self.of(axis(&from))).collect()
        };
        [along(|at| at.x), along(|at| at.y)]
    }
}

/// Returns each point's mark, each mark's first point, and the typical distance between marks.
fn marks(model: &Model, max_marks: usize) -> (Vec<usize>, Vec<usize>, f64) {
    let (points, mut cell_m) = (&model.grid.points, model.grid.typical_link_m());
    let (mut mark_of, mut first_points): (Vec<usize>, Vec<usize>) =
        (0..points.len()).map(|point| (point, point)).unzip();
    while first_points.len() > max_marks && cell_m < 1e7 {
        cell_m *= 1.5;
        first_points.clear();
        let mut numbers: FxHashMap<Cell, usize> = FxHashMap::default();
        for (point, at) in points.iter().enumerate() {
            mark_of[point] = *numbers.entry(at.cell(cell_m)).or_insert_with(|| {
                first_points.push(point);
                first_points.len() - 1
            });
        }
    }
    (mark_of, first_points, cell_m)
}

/// Colours the Spots greedily, so that neighbours differ unless the colours run out.
fn colours(spots: &Spots) -> Vec<u8> {
    let mut colours: Vec<u8> = Vec::new();
    for (spot, row) in spots.transitions.rows().enumerate() {
        let is_free =
            |colour: &u8| !row.iter().any(|next| colours.get(next.spot as usize) == Some(colour));
        let mut in_turn = (0..SPOT_COLOURS)
            .cycle()
            .skip(spot % usize::from(SPOT_COLOURS))
            .take(SPOT_COLOURS.into());
        colours.push(in_turn.find(is_free).unwrap_or(0));
    }
    colours
}

fn tracks(model: &Model, survey: &Survey, units: Units, max_scans: usize) -> Tracks {
    let sample = survey.sample(max_scans);
    let snapped = |at: &SurveyScan| match at.arc {
        Some(arc) => model.grid.place_on(arc, model.grid.share_along(arc, &at.position)),
        None => *model.grid.at(at.point),
    };
    let follows = |step: &[SurveyScan]| {
        step[1].scan.seconds_since(&step[0].scan).is_some_and(|s| s <= MAX_JOINED_GAP_S)
    };
    let joined = sample
        .trips
        .iter()
        .flat_map(|trip| [false].into_iter().chain(trip.scans.windows(2).map(follows)));
    Tracks {
        share: sample.scan_count() as f64 / survey.scan_count().max(1) as f64,
        raw: units.places(sample.positions()),
        shifts: units.shifts(sample.scans().map(|at| (at.position, snapped(at)))),
        joined: joined.map(u8::from).collect(),
    }
}

fn tests(errors: &Errors, units: Units, max_scans: usize) -> Tests {
    let stride = errors.scans.len().div_ceil(max_scans / 2).max(1);
    let scans = || errors.scans.iter().step_by(stride);
    let fixes = |finalist: &runtime::map::BestLocatorFixes| {
        let pairs = scans().zip(finalist.fixes.iter().step_by(stride));
        Fixes {
            locator: finalist.locator.clone(),
            shifts: units.shifts(pairs.map(|(scan, fix)| (scan.truth, fix.unwrap_or(scan.truth)))),
            error_m: errors
                .of(finalist)
                .step_by(stride)
                .map(|(_, error_m)| Some(round_to(error_m?, 2)))
                .collect(),
        }
    };
    Tests {
        stride,
        trips: errors.trips.clone(),
        trip: scans().map(|scan| scan.trip.into()).collect(),
        truth: units.places(scans().map(|scan| scan.truth)),
        off_ground: scans()
            .map(|scan| u8::from(scan.is_on_surveyed_ground == Some(false)))
            .collect(),
        finalists: errors.finalists.iter().map(fixes).collect(),
    }
}
