//! Fits the `path-loss` layer: equation (3) of Bshara et al., "Fingerprinting Localization", by
//! least squares on each point's mean RSSI. This is the log-distance model,
//! `RSSI = power - 10 * exponent * log10(distance)`, with one exponent for all emitters.
//!
//! The fit differs from plain least squares in three ways. The exponent is clamped to between 0.5
//! and 6. An emitter's variance includes the scatter within points and is shrunk towards the pooled
//! variance. An estimated position is weakly regularised towards the strongest readings.

use argmin::core::{CostFunction, Executor};
use argmin::solver::neldermead::NelderMead;
use argmin_math::{ArgminAdd, ArgminMul, ArgminSub};
use rayon::prelude::*;
use runtime::collections::rows::Rows;
use runtime::frame::{Extent, Position};
use runtime::map::{Moments, PathLoss, Transmitter, distance_db};
use runtime::math::kernels::{dot, ln_f32, vectorised};
use runtime::spatial::Places;
use runtime::walkable::Grid;

use crate::reusable::ReusableFit;

const DEFAULT_EXPONENT: f64 = 3.0;
/// The number of rounds of estimating the positions and then the exponent.
const ROUNDS: usize = 4;
/// The maximum number of points used in the search for an emitter's position.
const MAX_SEARCH_POINTS: usize = 200;
/// The weight of the pooled variance in each emitter's variance, as a number of points.
const POOLED_POINTS: f64 = 3.0;

/// One emitter's mean RSSI at each position.
struct Levels(Vec<(Position, f64)>);

/// The sufficient statistics for regressing the RSSI (l) on 10 * log10(distance) (d): their means,
/// and the sums of products of their deviations from those means.
#[derive(Clone, Copy, Default)]
struct RegressionSums {
    mean_d: f64,
    mean_l: f64,
    dd: f64,
    dl: f64,
    ll: f64,
}

impl RegressionSums {
    fn of(levels: impl Iterator<Item = (Position, f64)>, source: &Position) -> Self {
        let mut sums = Self::default();
        for (count, (at, level)) in (1u32..).zip(levels) {
            let distance = distance_db(source, &at);
            let (step_d, step_l) = (distance - sums.mean_d, level - sums.mean_l);
            sums.mean_d += step_d / f64::from(count);
            sums.mean_l += step_l / f64::from(count);
            sums.dd += step_d * (distance - sums.mean_d);
            sums.dl += step_d * (level - sums.mean_l);
            sums.ll += step_l * (level - sums.mean_l);
        }
        sums
    }

    fn squared_residuals(&self, exponent: f64) -> f64 {
        (self.ll + 2.0 * exponent * self.dl + exponent * exponent * self.dd).max(0.0)
    }
}

/// Fits the layer. `moments` and `towers`, the known positions, are indexed by emitter.
pub fn fit(
    moments: &Rows<Moments>,
    grid: &Grid,
    towers: &[Option<Position>],
    known_exponent: Option<f64>,
    earlier: Option<&ReusableFit<'_>>,
) -> PathLoss {
    let level = |entry: &Moments| (*grid.at(entry.point), f64::from(entry.mean_dbm));
    let levels = |emitter: usize| Levels(moments.row(emitter).iter().map(level).collect());
    let (emitters, tower) =
        (0..moments.len(), |emitter: usize| towers.get(emitter).copied().flatten());
    let has_towers =
        emitters.clone().any(|emitter| tower(emitter).is_some() && moments.row(emitter).len() > 2);
    let before = earlier.and_then(|earlier| earlier.model.layers.path_loss.as_deref());
    let reusable = |emitter: usize| {
        before?.sources[earlier?.unchanged_index(emitter)?]
            .filter(|source| source.is_estimated && tower(emitter).is_none())
    };
    let start = |emitter: usize| {
        let centroid = reusable(emitter)
            .map_or_else(|| levels(emitter).power_centroid(), |source| source.position);
        tower(emitter).map_or(centroid, |at| Position { x: at.x, y: at.y, ..centroid })
    };
    let mut positions: Vec<Position> = emitters.clone().into_par_iter().map(start).collect();
    let scatter_about = |positions: &[Position]| -> Vec<RegressionSums> {
        let about = |(emitter, at)| RegressionSums::of(moments.row(emitter).iter().map(level), at);
        positions.par_iter().enumerate().map(about).collect()
    };
    // Use only known towers if there are any, because estimated positions adapt to any exponent.
    let exponent_from = |scatters: &[RegressionSums]| {
        let trusted = emitters.clone().filter(|&emitter| !has_towers || tower(emitter).is_some());
        let (dd, dl) =
            trusted.fold((0.0, 0.0), |(dd, dl), e| (dd + scatters[e].dd, dl + scatters[e].dl));
        known_exponent.unwrap_or(if dd > 1e-6 {
            (-dl / dd).clamp(0.5, 6.0)
        } else {
            DEFAULT_EXPONENT
        })
    };
    let mut scatters = if has_towers { scatter_about(&positions) } else { Vec::new() };
    let mut exponent = if has_towers {
        exponent_from(&scatters)
    } else {
        known_exponent.or(before.map(|model| model.exponent)).unwrap_or(DEFAULT_EXPONENT)
    };
    for _ in 0..if has_towers || before.is_some() || known_exponent.is_some() { 1 } else { ROUNDS }
    {
        let unknown = positions
            .par_iter_mut()
            .enumerate()
            .filter(|(e, _)| tower(*e).is_none() && reusable(*e).is_none());
        unknown.for_each(|(e, at)| *at = levels(e).best_position(*at, exponent, grid.spacing_m));
        scatters = scatter_about(&positions);
        exponent = exponent_from(&scatters);
    }

    // A scan's error is its point's residual plus the scatter within the point.
    let squares = |emitter: usize| {
        let within: f64 = moments.row(emitter).iter().map(|m| f64::from(m.variance_db2)).sum();
        scatters[emitter].squared_residuals(exponent) + within
    };
    let pooled = emitters.clone().map(squares).sum::<f64>() / moments.items().len().max(1) as f64;
    let source = |emitter: usize| {
        let (levels, position) = (moments.row(emitter), positions[emitter]);
        let variance =
            (squares(emitter) + POOLED_POINTS * pooled) / (levels.len() as f64 + POOLED_POINTS);
        Some(Transmitter {
            position,
            is_estimated: tower(emitter).is_none(),
            power_dbm: scatters[emitter].mean_l + exponent * scatters[emitter].mean_d,
            variance_db2: variance.max(1.0),
            range_m: levels
                .iter()
                .map(|entry| grid.at(entry.point).horizontal_m(&position))
                .reduce(f64::max)?,
        })
    };
    PathLoss { exponent, sources: emitters.into_par_iter().map(source).collect() }
}

impl Levels {
    /// Returns the mean position weighted by linear power, on the floor of the strongest RSSI.
    fn power_centroid(&self) -> Position {
        let Some(&(strongest, peak)) = self.0.iter().max_by(|a, b| a.1.total_cmp(&b.1)) else {
            return Position::default();
        };
        let (mut centroid, mut total) = (strongest, 0.0);
        for (at, level) in &self.0 {
            let weight = 10f64.powf((level - peak) / 10.0);
            total += weight;
            centroid = centroid.towards(at, weight / total);
        }
        centroid
    }

    fn best_position(&self, start: Position, exponent: f64, spacing_m: f64) -> Position {
        let Some(extent) = Extent::of(self.0.iter().map(|level| level.0)) else { return start };
        let scale_m = extent.diagonal_m().max(spacing_m);
        let step_m = scale_m / 8.0;
        let corners = [[0.0, 0.0], [step_m, 0.0], [0.0, step_m]];
        let simplex = corners.map(|[dx, dy]| Xy(start.x + dx, start.y + dy)).to_vec();
        let sample = self.0.iter().step_by(self.0.len().div_ceil(MAX_SEARCH_POINTS));
        let search = Search {
            places: Places::new(sample.clone().map(|level| level.0)),
            levels_dbm: sample.map(|level| level.1 as f32).collect(),
            exponent,
            centroid: self.power_centroid(),
            scale_m,
        };
        let result = NelderMead::new(simplex).with_sd_tolerance(0.01).and_then(|solver| {
            Executor::new(search, solver).configure(|state| state.max_iters(60)).timer(false).run()
        });
        result.ok().and_then(|result| result.state.best_param).map_or(start, |Xy(x, y)| Position {
            x,
            y,
            ..start
        })
    }
}

/// The position that the search optimises. A `Vec` would be reallocated at every step.
#[derive(Clone, Copy)]
struct Xy(f64, f64);

impl ArgminAdd<Self, Self> for Xy {
    fn add(&self, other: &Self) -> Self {
        Self(self.0 + other.0, self.1 + other.1)
    }
}

impl ArgminSub<Self, Self> for Xy {
    fn sub(&self, other: &Self) -> Self {
        Self(self.0 - other.0, self.1 - other.1)
    }
}

impl ArgminMul<f64, Self> for Xy {
    fn mul(&self, factor: &f64) -> Self {
        Self(self.0 * factor, self.1 * factor)
    }
}

struct Search {
    places: Places,
    levels_dbm: Vec<f32>,
    exponent: f64,
    centroid: Position,
    scale_m: f64,
}

impl CostFunction for Search {
    type Param = Xy;
    type Output = f64;

    /// Returns the sum of squared residuals at the best-fitting power, plus the regularisation.
    fn cost(&self, &Xy(x, y): &Xy) -> Result<f64, argmin::core::Error> {
        const TYPICAL_VARIANCE_DB2: f64 = 36.0;
        let (source, loss_db) = (
            Position { x, y, ..self.centroid },
            (5.0 * self.exponent / std::f64::consts::LN_10) as f32,
        );
        let powers = &mut [0.0; MAX_SEARCH_POINTS][..self.levels_dbm.len()];
        // `powers` first holds the squared distances, then the transmit power that each point
        // implies, and finally each power's deviation from their mean.
        let squares = vectorised! {
            self.places.squared_distances_from(&source, powers);
            for (power, level) in powers.iter_mut().zip(&self.levels_dbm) {
                *power = level + loss_db * ln_f32(if *power > 1.0 { *power } else { 1.0 });
            }
            let mean = dot(powers, &[1.0; MAX_SEARCH_POINTS]) / powers.len() as f32;
            powers.iter_mut().for_each(|power| *power -= mean);
            dot(powers, powers)
        };
        // Without this penalty, RSSIs with no spatial trend would push the source to infinity.
        Ok(f64::from(squares)
            + TYPICAL_VARIANCE_DB2 * source.horizontal_m2(&self.centroid) / self.scale_m.powi(2))
    }
}

#[cfg(test)]
mod tests {
    use fixtures::{map_of, scan, settings, survey_of};

    use super::*;

    const SOURCES: [(f64, f64, f64); 2] = [(33.0, 47.0, -20.0), (72.0, 16.0, -35.0)];

    fn fitted(towers: &[Option<Position>]) -> PathLoss {
        let lattice = (0..121).map(|i| [f64::from(i % 11) * 10.0, f64::from(i / 11) * 10.0]);
        let scans = lattice.map(|[x, y]| {
            let level =
                |(sx, sy, power): (f64, f64, f64)| power - 25.0 * (x - sx).hypot(y - sy).log10();
            ([x, y], scan(&[(0, level(SOURCES[0]) as f32), (1, level(SOURCES[1]) as f32)]))
        });
        let map = map_of(survey_of(scans), None, &settings(&[]));
        fit(&map.model.layers.histograms.unwrap().moments, &map.model.grid, towers, None, None)
    }

    #[test]
    fn known_towers_recover_the_powers_and_the_shared_exponent() {
        let model = fitted(&SOURCES.map(|(x, y, _)| Some(Position::flat(x, y))));
        assert!((model.exponent - 2.5).abs() < 1e-4);
        for (source, truth) in model.sources.iter().flatten().zip(SOURCES) {
            assert!((source.power_dbm - truth.2).abs() < 1e-3 && !source.is_estimated);
        }
    }

    #[test]
    fn unknown_tower_positions_are_recovered() {
        let model = fitted(&[]);
        assert!((model.exponent - 2.5).abs() < 0.02);
        for (source, (x, y, _)) in model.sources.iter().flatten().zip(SOURCES) {
            assert!(
                source.position.horizontal_m(&Position::flat(x, y)) < 0.5 && source.is_estimated
            );
        }
    }
}
