//! What the page draws of the emitters: their levels, averaged over squares as large as the
//! budget calls for.

use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};
use serde::Serialize;

use super::ground::Ground;
use super::{Budget, Steps};
use crate::frame::Cell;
use crate::map::Model;
use crate::survey::{EmitterId, PointId};

/// An emitter's squares are first this many units wide, which tells all points apart.
const FINEST_UNITS: f64 = 8.0;
/// A square has this for a number that is unknown.
const UNKNOWN: i64 = -1;

/// Columns: the first four by emitter, and the others by square.
#[derive(Default, Serialize)]
pub struct Emitters {
    radio: Vec<String>,
    name: Vec<String>,
    square_units: Vec<i64>,
    squares: Vec<usize>,
    x: Steps,
    y: Steps,
    floor: Steps,
    /// The measured mean and its readings' deviation, then the GP's. Means lack their minus sign.
    values: [Vec<i64>; 4],
    /// The most heard, to open with.
    first: usize,
}

/// Weighted sums of levels and of their variances.
#[derive(Clone, Copy, Default)]
struct Sums {
    weight: f64,
    levels: f64,
    variances: f64,
    variance_weight: f64,
}

/// Those of the measured levels and of the GP's.
type Square = (Cell, [Sums; 2]);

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
        // Neighbours follow each other, so that the steps between their squares are small.
        shown.sort_by_cached_key(|&emitter| {
            model.coverage[emitter].centre.cell(20.0 * model.grid.spacing_m)
        });

        // A cell that is heard far needs more squares than an access point, but not in proportion.
        let share = |emitter: usize| (sizes(emitter) as f64).sqrt();
        let is_within_budget =
            shown.iter().map(|&emitter| sizes(emitter)).sum::<usize>() <= budget.squares;
        let per_share =
            budget.squares as f64 / shown.iter().map(|&emitter| share(emitter)).sum::<f64>();
        let of_emitter = |&emitter: &usize| {
            let is_whole = is_within_budget || is_in_full(emitter);
            squares(
                model,
                ground,
                emitter,
                if is_whole { usize::MAX } else { (per_share * share(emitter)) as usize },
            )
        };
        let mut all = Self {
            first: shown.iter().position(|&one| one == most_heard).unwrap_or(0),
            ..Self::default()
        };
        for some in shown.chunks(4096) {
            let found: Vec<_> = some.par_iter().map(of_emitter).collect();
            some.iter().zip(found).for_each(|(&emitter, found)| all.add(model, emitter, found));
        }
        all
    }

    fn add(&mut self, model: &Model, emitter: usize, (units, squares): (f64, Vec<Square>)) {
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

/// At how many points the emitter has a measured level, or a predicted one if those are more.
fn point_count(model: &Model, emitter: usize) -> usize {
    let measured =
        model.layers.histograms.as_deref().map_or(0, |all| all.moments.row(emitter).len());
    measured.max(model.layers.gp.as_deref().map_or(0, |gp| gp.predictions.row(emitter).len()))
}

/// At most about `most` squares, and their width in units.
fn squares(model: &Model, ground: &Ground, emitter: usize, most: usize) -> (f64, Vec<Square>) {
    let sums = |weight: f64, level: f32, variance: f32, variance_weight: f64| Sums {
        weight,
        levels: weight * f64::from(level),
        variances: variance_weight * f64::from(variance),
        variance_weight,
    };
    let measured =
        model.layers.histograms.iter().flat_map(|all| all.moments.row(emitter)).map(|found| {
            let count = f64::from(found.count);
            (
                found.point,
                [sums(count, found.mean_dbm, found.variance_db2, count - 1.0), Sums::default()],
            )
        });
    let predicted = model.layers.gp.iter().flat_map(|gp| gp.predictions.row(emitter));
    let predicted = predicted.map(|found| {
        (found.point, [Sums::default(), sums(1.0, found.mean_dbm, found.variance_db2, 1.0)])
    });
    let items: Vec<(PointId, [Sums; 2])> = measured.chain(predicted).collect();
    let widened = |units: f64, squares: usize| {
        (units * (squares as f64 / most.max(4) as f64).powf(0.7).max(1.25)).round()
    };
    let points = point_count(model, emitter);
    let mut units = if points > most { widened(FINEST_UNITS, points) } else { FINEST_UNITS };
    let (mut numbers, mut squares) = (FxHashMap::default(), Vec::<Square>::new());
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
        // However large the squares, an emitter may lie where four of them meet.
        let floors: FxHashSet<_> = numbers.keys().map(|&(floor, ..)| floor).collect();
        if squares.len() <= most.max(4 * floors.len()) {
            squares.sort_unstable_by_key(|&(cell, _)| cell);
            // Thousands of emitters' squares are held at once.
            squares.shrink_to_fit();
            return (units, squares);
        }
        units = widened(units, squares.len());
        numbers.clear();
        squares.clear();
    }
}
