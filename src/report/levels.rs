//! The report's drawing data for emitters: their RSSI, averaged over squares that are made large
//! enough to fit the size budget.

use rayon::prelude::*;
use runtime::frame::Cell;
use runtime::map::Model;
use runtime::survey::{EmitterId, PointId};
use rustc_hash::{FxHashMap, FxHashSet};
use serde::Serialize;

use super::ground::Ground;
use super::{Budget, Deltas};

/// Initial width of an emitter's squares in drawing units, small enough to separate all points.
const FINEST_UNITS: f64 = 8.0;
/// The placeholder for an unknown value.
const UNKNOWN: i64 = -1;

/// Columnar data. The first four columns are indexed by emitter, and the other columns by square.
#[derive(Default, Serialize)]
pub struct Emitters {
    radio: Vec<String>,
    name: Vec<String>,
    square_units: Vec<i64>,
    squares: Vec<usize>,
    x: Deltas,
    y: Deltas,
    floor: Deltas,
    /// The measured mean and standard deviation, then the GP's. Means are negated.
    values: [Vec<i64>; 4],
    /// The index of the most often heard emitter, which the page shows first.
    first: usize,
}

/// Weighted sums of RSSI values and of their variances.
#[derive(Clone, Copy, Default)]
struct Sums {
    weight: f64,
    levels: f64,
    variances: f64,
    variance_weight: f64,
}

/// A square's cell, with the sums of the measured RSSI and of the GP's predictions.
type SquareSums = (Cell, [Sums; 2]);

impl Emitters {
    pub fn of(model: &Model, ground: &Ground, in_full: &[EmitterId], budget: Budget) -> Self {
        let is_in_full = |emitter: usize| in_full.contains(&EmitterId::new(emitter));
        let sizes = |emitter: usize| point_count(model, emitter);
        let mut shown: Vec<usize> =
            (0..model.emitters.len()).filter(|&emitter| sizes(emitter) > 0).collect();
        shown.sort_by_key(|&emitter| {
            std::cmp::Reverse((is_in_full(emitter), model.coverage[emitter].scans))
        });
        shown.truncate(budget.emitters);
        let Some(&most_heard) = shown.first() else { return Self::default() };
        // Sort by location, so that the deltas between successive squares are small.
        shown.sort_by_cached_key(|&emitter| {
            model.coverage[emitter].centre.cell(20.0 * model.grid.spacing_m)
        });

        // A long-range cell needs more squares than an access point, but less than proportionally.
        let share = |emitter: usize| (sizes(emitter) as f64).sqrt();
        let is_within_budget =
            shown.iter().map(|&emitter| sizes(emitter)).sum::<usize>() <= budget.squares;
        let per_share =
            budget.squares as f64 / shown.iter().map(|&emitter| share(emitter)).sum::<f64>();
        let emitter_squares = |&emitter: &usize| {
            let is_whole = is_within_budget || is_in_full(emitter);
            squares(
                model,
                ground,
                emitter,
                if is_whole { usize::MAX } else { (per_share * share(emitter)) as usize },
            )
        };
        let mut emitters = Self {
            first: shown.iter().position(|&emitter| emitter == most_heard).unwrap_or(0),
            ..Self::default()
        };
        for batch in shown.chunks(4096) {
            let squares: Vec<_> = batch.par_iter().map(emitter_squares).collect();
            batch
                .iter()
                .zip(squares)
                .for_each(|(&emitter, squares)| emitters.add(model, emitter, squares));
        }
        emitters
    }

    fn add(&mut self, model: &Model, emitter: usize, (units, squares): (f64, Vec<SquareSums>)) {
        let name = &model.emitters.names()[emitter];
        self.radio.push(name.radio.clone());
        self.name.push(name.id.clone());
        self.square_units.push(units as i64);
        self.squares.push(squares.len());
        for ((floor, x, y), both) in squares {
            self.x.0.push(x);
            self.y.0.push(y);
            self.floor.0.push(floor.into());
            let values = both.into_iter().flat_map(|sums| {
                [-sums.levels / sums.weight, (sums.variances / sums.variance_weight).sqrt()]
            });
            for (column, value) in self.values.iter_mut().zip(values) {
                column.push(if value.is_finite() {
                    value.round().max(0.0) as i64
                } else {
                    UNKNOWN
                });
            }
        }
    }
}

/// Returns the number of points with a measured RSSI, or with a predicted one if that is larger.
fn point_count(model: &Model, emitter: usize) -> usize {
    let measured = model
        .layers
        .histograms
        .as_deref()
        .map_or(0, |histograms| histograms.moments.row(emitter).len());
    measured.max(model.layers.gp.as_deref().map_or(0, |gp| gp.predictions.row(emitter).len()))
}

/// Returns a square width in drawing units and the emitter's squares, at most about `max_squares`.
fn squares(
    model: &Model,
    ground: &Ground,
    emitter: usize,
    max_squares: usize,
) -> (f64, Vec<SquareSums>) {
    let sums = |weight: f64, level: f32, variance: f32, variance_weight: f64| Sums {
        weight,
        levels: weight * f64::from(level),
        variances: variance_weight * f64::from(variance),
        variance_weight,
    };
    let measured =
        model.layers.histograms.iter().flat_map(|histograms| histograms.moments.row(emitter)).map(
            |entry| {
                let count = f64::from(entry.count);
                (
                    entry.point,
                    [sums(count, entry.mean_dbm, entry.variance_db2, count - 1.0), Sums::default()],
                )
            },
        );
    let predicted = model.layers.gp.iter().flat_map(|gp| gp.predictions.row(emitter));
    let predicted = predicted.map(|entry| {
        (entry.point, [Sums::default(), sums(1.0, entry.mean_dbm, entry.variance_db2, 1.0)])
    });
    let items: Vec<(PointId, [Sums; 2])> = measured.chain(predicted).collect();
    let widened = |units: f64, squares: usize| {
        (units * (squares as f64 / max_squares.max(4) as f64).powf(0.7).max(1.25)).round()
    };
    let points = point_count(model, emitter);
    let mut units = if points > max_squares { widened(FINEST_UNITS, points) } else { FINEST_UNITS };
    let (mut numbers, mut squares) = (FxHashMap::default(), Vec::<SquareSums>::new());
    loop {
        for (point, both) in &items {
            let cell = ground.drawn_at[point.index()].cell(units);
            let number = *numbers.entry(cell).or_insert(squares.len());
            squares.extend((number == squares.len()).then(|| (cell, Default::default())));
            for (kept, next) in squares[number].1.iter_mut().zip(both) {
                kept.weight += next.weight;
                kept.levels += next.levels;
                kept.variances += next.variances;
                kept.variance_weight += next.variance_weight;
            }
        }
        // However large the squares are, an emitter may straddle four of them on each floor.
        let floors: FxHashSet<_> = numbers.keys().map(|&(floor, ..)| floor).collect();
        if squares.len() <= max_squares.max(4 * floors.len()) {
            squares.sort_unstable_by_key(|&(cell, _)| cell);
            // The squares of thousands of emitters are in memory at once.
            squares.shrink_to_fit();
            return (units, squares);
        }
        units = widened(units, squares.len());
        numbers.clear();
        squares.clear();
    }
}
