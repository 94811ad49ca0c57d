//! The locators of Bshara et al., "Fingerprinting Localization in Wireless Networks Based on
//! Received-Signal-Strength Measurements".
//!
//! The paper starts its filters at the true position. These start at a single-scan fix, as the
//! paper suggests for practical use, and restart in the same way when they diverge.

mod likelihood;
mod on_road;

use std::sync::Arc;

use runtime::frame::{Extent, Position};
use runtime::locate::{
    Estimate, Estimator, EstimatorFactory, LocatorContext, PositionMoments, Query, each_trip,
};
use runtime::map::{Lpm, Motion, PathLoss};
use runtime::math::kernels::{ln_f32, vectorised};
use runtime::settings::PointEstimate;
use runtime::spatial::Places;
use runtime::survey::PointId;
use runtime::walkable::Grid;

use crate::common::free_motion::OffRoad;
use crate::common::nearest_point::{NearestPointModel, reach_m};
use crate::common::particle_filter::{BestMatch, MeasurementModel, ParticleFilter};
use crate::common::single_scan::{SingleScanEstimator, posterior, summarise};
use crate::lpm::likelihood::{SoftLpm, StrictLpm, ln_inverse_distance, squared_distances};
use crate::lpm::on_road::OnRoad;

/// The resampling threshold of a bootstrap filter, which resamples after every scan.
const ALWAYS_RESAMPLE: f64 = 1.0;

pub fn classical(context: &LocatorContext) -> Option<EstimatorFactory> {
    each_trip(ClassicalLpm {
        grid: context.model.grid.clone(),
        lpm: context.model.layers.lpm.clone()?,
        scans_at: context.model.scans_at.clone(),
        surveyed: context.model.surveyed_points().map(|(_, at)| (at, 1.0)).collect(),
        estimate: context.settings.locate.estimate.unwrap_or(PointEstimate::Map),
    })
}

pub fn strict(context: &LocatorContext) -> Option<EstimatorFactory> {
    let single =
        SingleScanEstimator::shared(context, "lpm-strict", || StrictLpm::new(&context.model))?;
    each_trip(single.with_default_estimate(context, PointEstimate::Map))
}

pub fn soft(context: &LocatorContext) -> Option<EstimatorFactory> {
    each_trip(soft_lpm(context)?.with_default_estimate(context, PointEstimate::Map))
}

pub fn soft_lpm(context: &LocatorContext) -> Option<SingleScanEstimator> {
    let LocatorContext { model, calibration, settings, .. } = context;
    let likelihood = context
        .tuned_tables
        .try_get("lpm-soft", || SoftLpm::new(model, calibration, &settings.lpm))?;
    Some(SingleScanEstimator::new(context, "lpm-soft", likelihood))
}

pub fn off_road(
    context: &LocatorContext,
    sensor: Arc<impl MeasurementModel>,
) -> Option<EstimatorFactory> {
    let default_mps2 = if context.model.motion.is_walking() { 1.0 } else { 5.0 };
    let motion = Arc::new(OffRoad {
        acceleration_mps2: context
            .settings
            .particles
            .offroad_acceleration_mps2
            .unwrap_or(default_mps2),
        spread_m: reach_m(context),
        speed_mps: initial_speed_mps(&context.model.motion),
    });
    each_trip(ParticleFilter::new(
        motion,
        sensor,
        context.settings.particles.count,
        ALWAYS_RESAMPLE,
        context.settings.seed,
    ))
}

pub fn on_road(
    context: &LocatorContext,
    sensor: Arc<impl MeasurementModel>,
) -> Option<EstimatorFactory> {
    let (acceleration_mps2, spread_m) =
        (context.settings.particles.road_acceleration_mps2, reach_m(context));
    let motion = || {
        OnRoad::new(
            context.model.grid.clone(),
            acceleration_mps2,
            spread_m,
            initial_speed_mps(&context.model.motion),
        )
    };
    let motion = context.tables.try_get("roads", motion)?;
    each_trip(ParticleFilter::new(
        motion,
        sensor,
        context.settings.particles.count,
        ALWAYS_RESAMPLE,
        context.settings.seed,
    ))
}

/// Returns the speed scale of the initial particles. The 10 m/s in (45) suits only a vehicle.
fn initial_speed_mps(motion: &Motion) -> f64 {
    if motion.is_walking() { motion.speed_mps } else { 10.0 }
}

pub fn lpm_measurement_model(context: &LocatorContext) -> Option<Arc<NearestPointModel>> {
    context.tuned_tables.try_get("lpm-soft", || {
        let points =
            context.model.layers.lpm.as_ref()?.levels.items().iter().map(|level| level.point);
        Some(NearestPointModel::new(soft_lpm(context)?, points, reach_m(context)))
    })
}

pub fn path_loss(context: &LocatorContext) -> Option<Arc<PathLossModel>> {
    let (grid, layers) = (context.model.grid.clone(), &context.model.layers);
    let extent = grid.extent()?.padded(reach_m(context));
    Some(Arc::new(PathLossModel {
        grid,
        lpm: layers.lpm.clone()?,
        model: layers.path_loss.clone()?,
        extent,
    }))
}

/// Algorithm 1. A point that shares no emitter with the scan has distance zero and is therefore the
/// best. All such points tie, and the fix is their mean regardless of `locate.estimate`.
#[derive(Clone)]
struct ClassicalLpm {
    grid: Arc<Grid>,
    lpm: Arc<Lpm>,
    scans_at: Arc<[u32]>,
    surveyed: PositionMoments,
    estimate: PointEstimate,
}

impl Estimator for ClassicalLpm {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        let mut scores = squared_distances(&self.lpm, self.scans_at.len(), query);
        scores.best()?;
        let mut at_zero = self.surveyed.clone();
        let weight = |point: usize, squared: f64| {
            f64::from(squared == 0.0) - f64::from(self.scans_at[point] > 0)
        };
        at_zero.extend(
            scores.iter().map(|(point, squared)| (self.grid.points[point], weight(point, squared))),
        );
        at_zero.estimate().or_else(|| {
            scores.update(|_, squared| ln_inverse_distance(squared));
            summarise(&self.grid, &scores, &posterior(&self.grid, &scores)?, self.estimate)
        })
    }
}

/// The path-loss model of equation (3) with Gaussian errors, at a particle's exact position.
pub struct PathLossModel {
    grid: Arc<Grid>,
    lpm: Arc<Lpm>,
    model: Arc<PathLoss>,
    /// The area outside which particles get zero likelihood. Far from the emitters, the model is
    /// too flat to stop them from drifting away.
    extent: Extent,
}

impl MeasurementModel for PathLossModel {
    /// Returns the most likely of the points where the scan's strongest emitter was detected.
    fn best_match(&self, query: &Query) -> Option<BestMatch> {
        let known = query.levels().filter(|(emitter, _)| !self.lpm.levels.row(*emitter).is_empty());
        let (strongest, _) = known.max_by(|a, b| a.1.total_cmp(&b.1))?;
        let places: Vec<_> = self
            .lpm
            .levels
            .row(strongest)
            .iter()
            .map(|level| (*self.grid.at(level.point), None))
            .collect();
        let best_match = |(ln_likelihood, place): (f64, &(Position, _))| BestMatch {
            position: place.0,
            ln_likelihood,
        };
        let matches = self.ln_likelihoods(query, &places).into_iter().zip(&places).map(best_match);
        matches.max_by(|a, b| a.ln_likelihood.total_cmp(&b.ln_likelihood))
    }

    /// Omits the normal density's constant factor, which is the same at every position.
    fn ln_likelihoods(&self, query: &Query, places: &[(Position, Option<PointId>)]) -> Vec<f64> {
        let targets = Places::new(places.iter().map(|place| place.0));
        let (mut sums, mut squares_m2) = (vec![0.0f32; places.len()], vec![0.0; places.len()]);
        let loss_db = (5.0 * self.model.exponent / std::f64::consts::LN_10) as f32;
        vectorised!(for (emitter, level) in query.levels() {
            let Some(source) = &self.model.sources[emitter] else { continue };
            let (excess_db, half_precision) =
                ((level - source.power_dbm) as f32, (0.5 / source.variance_db2) as f32);
            targets.squared_distances_from(&source.position, &mut squares_m2);
            for (sum, &square) in sums.iter_mut().zip(&squares_m2) {
                *sum -= half_precision
                    * (excess_db + loss_db * ln_f32(if square > 1.0 { square } else { 1.0 }))
                        .powi(2);
            }
        });
        let restrict_to_extent = |(sum, place): (f32, &(Position, _))| {
            if self.extent.contains(&place.0) { sum.into() } else { f64::NEG_INFINITY }
        };
        sums.into_iter().zip(places).map(restrict_to_extent).collect()
    }
}

#[cfg(test)]
mod tests {
    use fixtures::{engine, scan, three_points, x_of};
    use runtime::map::Transmitter;

    use super::*;

    #[test]
    fn classical_ignores_emitters_that_the_scan_or_the_point_lacks() {
        // The distances are 18.7 at x = 0, 2 at x = 10 (emitter 0 only) and 25 at x = 20.
        assert_eq!(
            x_of("lpm-classical", &three_points(&[]), scan(&[(0, -78.0), (1, -75.0)])),
            Some(10.0)
        );
    }

    #[test]
    fn classical_prefers_a_point_that_shares_no_emitter_and_strict_may_have_no_fix() {
        let map = three_points(&[]);
        assert_eq!(x_of("lpm-classical", &map, scan(&[(0, -61.0)])), Some(20.0));
        assert_eq!(x_of("lpm-strict", &map, scan(&[(0, -61.0)])), Some(10.0));
        assert_eq!(x_of("lpm-strict", &map, scan(&[(0, -61.0), (2, -90.0)])), None);
    }

    #[test]
    fn the_path_loss_likelihood_matches_a_worked_example() {
        let mut map = three_points(&[("particles.reach_m", "100")]);
        let position = Position::default();
        let source = Transmitter {
            position,
            is_estimated: false,
            power_dbm: -20.0,
            variance_db2: 16.0,
            range_m: 0.0,
        };
        map.model.layers.path_loss =
            Some(PathLoss { exponent: 3.0, sources: vec![Some(source)] }.into());
        let query = Query::new(scan(&[(0, -72.0)]));
        // At 100 m the model predicts -80 dBm, which is two standard deviations from the reading.

        let places =
            [(60.0, 80.0), (0.0, 0.0), (999.0, 0.0)].map(|(x, y)| (Position::flat(x, y), None));
        let actual = path_loss(&engine(&map).context).unwrap().ln_likelihoods(&query, &places);
        assert!((actual[0] + 2.0).abs() < 1e-4 && actual[1..] == [-84.5, f64::NEG_INFINITY]);
    }
}
