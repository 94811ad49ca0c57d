//! The probabilistic locators and filters of Honkavirta et al., "A Comparative Survey of WLAN
//! Location Fingerprinting Methods".

pub mod graph_filter;
pub mod histogram;
pub mod histogram_compare;
pub mod histogram_index;
pub mod kalman;
pub mod neighbours;

use std::collections::VecDeque;
use std::sync::Arc;

use runtime::locate::{Estimate, Estimator, EstimatorFactory, LocatorContext, Query, each_trip};
use runtime::settings::PointEstimate;
use runtime::survey::{Reading, Scan};

use crate::common::nearest_point::{NearestPointModel, reach_m};
use crate::common::single_scan::SingleScanEstimator;
use crate::wlan_survey::graph_filter::GraphFilter;
use crate::wlan_survey::histogram::{Density, HistogramLikelihood};
use crate::wlan_survey::histogram_compare::HistogramCompare;
use crate::wlan_survey::histogram_index::HistogramIndex;
use crate::wlan_survey::kalman::{KalmanDynamics, PositionKalmanFilter};

/// The single-scan locator whose fixes a Kalman filter takes as its measurements.
pub struct InnerLocator {
    pub locator: &'static str,
    pub factory: EstimatorFactory,
}

fn index(context: &LocatorContext) -> Option<Arc<HistogramIndex>> {
    context.tables.try_get("histograms", || HistogramIndex::new(&context.model))
}

fn single_density(context: &LocatorContext, density: Density) -> Option<SingleScanEstimator> {
    let likelihood =
        || Some(HistogramLikelihood::new(index(context)?, density, &context.settings.histograms));
    Some(
        SingleScanEstimator::shared(context, density.name(), likelihood)?
            .with_default_estimate(context, PointEstimate::Mean),
    )
}

pub fn density(context: &LocatorContext, density: Density) -> Option<EstimatorFactory> {
    each_trip(single_density(context, density)?)
}

pub fn histogram_compare(context: &LocatorContext) -> Option<EstimatorFactory> {
    let compare = || Some(HistogramCompare::new(index(context)?, &context.settings.histograms));
    let single = SingleScanEstimator::shared(context, "histogram-compare", compare)?
        .with_default_estimate(context, PointEstimate::Mean);
    each_trip(SlidingWindowEstimator {
        single,
        window_s: context.settings.histograms.window_s,
        past: VecDeque::new(),
    })
}

/// The graph filter, which uses the kernel likelihood as in the paper's Table VIII.
pub fn graph_filter(context: &LocatorContext) -> Option<EstimatorFactory> {
    let single = single_density(context, Density::Kernel)?;
    let (estimate, points) =
        (single.estimate, context.model.surveyed_points().map(|point| point.0));
    let sensor = NearestPointModel::new(single, points, reach_m(context));
    each_trip(GraphFilter::new(&context.model, sensor, estimate))
}

pub fn kalman_stationary(
    context: &LocatorContext,
    fixes: InnerLocator,
) -> Option<EstimatorFactory> {
    let default_noise = 8.3 * context.model.motion.speed_ratio_to_walking().powi(2);
    let noise_m2_per_s = context.settings.kalman.position_noise_m2_per_s.unwrap_or(default_noise);
    kalman(context, fixes, KalmanDynamics::Stationary { noise_m2_per_s })
}

pub fn kalman_velocity(context: &LocatorContext, fixes: InnerLocator) -> Option<EstimatorFactory> {
    let default_noise = 2.0 * context.model.motion.speed_ratio_to_walking().powi(2);
    let noise_m2_per_s3 = context.settings.kalman.velocity_noise_m2_per_s3.unwrap_or(default_noise);
    kalman(
        context,
        fixes,
        KalmanDynamics::Velocity { noise_m2_per_s3, speed_mps: context.model.motion.speed_mps },
    )
}

fn kalman(
    context: &LocatorContext,
    fixes: InnerLocator,
    model: KalmanDynamics,
) -> Option<EstimatorFactory> {
    let calibrated_m2 = context
        .calibration
        .jitter_m2
        .get(fixes.locator)
        .copied()
        .filter(|_| !context.model.motion.is_indoors);
    let variance_m2 = context.settings.kalman.fix_variance_m2.or(calibrated_m2).unwrap_or(4.0);
    Some(Box::new(move || {
        Box::new(PositionKalmanFilter::new((fixes.factory)(), model, variance_m2))
    }))
}

/// Pools readings over a time window: an emitter with only one reading in the current scan also
/// gets its readings from the preceding scans.
#[derive(Clone)]
struct SlidingWindowEstimator {
    single: SingleScanEstimator,
    window_s: f64,
    /// Scans with their ages in seconds.
    past: VecDeque<(f64, Scan)>,
}

impl Estimator for SlidingWindowEstimator {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        const MAX_SCANS: usize = 600;
        self.past.iter_mut().for_each(|(age_s, _)| *age_s += query.elapsed_s);
        self.past.retain(|(age_s, _)| *age_s <= self.window_s);
        let current = query.scan.readings();
        let is_read_once = |past: &&Reading| {
            let from = current.partition_point(|reading| reading.emitter < past.emitter);
            current[from..].iter().take(2).filter(|reading| reading.emitter == past.emitter).count()
                == 1
        };
        let past = self.past.iter().flat_map(|(_, scan)| scan.readings()).filter(is_read_once);
        let pooled =
            Scan::new(None, query.scan.complete, current.iter().chain(past).copied().collect());
        self.past.push_front((0.0, query.scan.clone()));
        self.past.truncate(MAX_SCANS);
        self.single.step(&Query::new(pooled))
    }
}

#[cfg(test)]
mod tests {
    use fixtures::{assert_close, run, scan, three_points, x_of};

    #[test]
    fn the_mean_is_equation_8_and_map_is_the_best_point() {
        let weights = [0.5 * (-9f64).exp() + 1e-4, 0.5 * (-11f64).exp() + 1e-4];
        let mean = x_of("exponential", &three_points(&[]), scan(&[(0, -69.0)])).unwrap();
        assert_close(&[mean], &[10.0 * weights[1] / (weights[0] + weights[1])]);
        let map = three_points(&[("locate.estimate", "map")]);
        assert_eq!(x_of("exponential", &map, scan(&[(0, -69.0)])), Some(0.0));
    }

    #[test]
    fn histogram_compare_pools_single_readings_within_its_window_only() {
        let scans = [scan(&[(0, -80.0)]), scan(&[(0, -60.0)])];
        let second_x = |window_s| {
            let map = three_points(&[
                ("histograms.window_s", window_s),
                ("histograms.distance_scale", "0.5"),
            ]);
            run("histogram-compare", &map, &scans)[1].unwrap().position.x
        };
        assert_close(&[second_x("1"), second_x("0.5")], &[5.0, 10.0 / (1.0 + 2f64.exp())]);
    }
}
