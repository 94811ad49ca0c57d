//! The radio locators of Richter and Toledano-Ayala, "Ubiquitous and Seamless Localization".

use std::sync::Arc;

use runtime::locate::{EstimatorFactory, LocatorContext, each_trip};
use runtime::settings::PointEstimate;

use crate::common::free_motion::Langevin;
use crate::common::nearest_point::{NearestPointModel, reach_m};
use crate::common::particle_filter::ParticleFilter;
use crate::common::single_scan::SingleScanEstimator;
use crate::gp_fusion::likelihood::GpLikelihood;

/// The effective sample size, as a fraction of the particle count, below which filters resample.
pub const RESAMPLE_BELOW: f64 = 2.0 / 3.0;

/// Returns the estimator of the most likely point under the Gaussian process likelihood.
pub fn best_point(context: &LocatorContext) -> Option<SingleScanEstimator> {
    SingleScanEstimator::shared(context, "gp", || {
        context.model.layers.gp.clone().map(GpLikelihood::new)
    })
}

/// Returns the measurement model of equation (28).
pub fn gp_measurement_model(context: &LocatorContext) -> Option<Arc<NearestPointModel>> {
    context.tables.try_get("gp", || {
        let predicted =
            context.model.layers.gp.as_ref()?.predictions.items().iter().map(|p| p.point);
        Some(NearestPointModel::new(best_point(context)?, predicted, reach_m(context)))
    })
}

/// The maximum likelihood locator of equation (39), maximised over the grid's points.
pub fn maximum_likelihood(context: &LocatorContext) -> Option<EstimatorFactory> {
    each_trip(best_point(context)?.with_default_estimate(context, PointEstimate::Map))
}

/// The particle filter of section 4.2, on RSSI alone. A particle uses the prediction at the nearest
/// point, and the initial particles are spread around a single-scan fix. For a vehicle, the paper's
/// walking speed is scaled to the survey's, and its correlation time is 10 s instead of 0.1 s.
pub fn particle_filter(context: &LocatorContext) -> Option<EstimatorFactory> {
    let (sensor, reach_m) = (gp_measurement_model(context)?, reach_m(context));
    let rms_speed_mps = 1.5 * context.model.motion.speed_ratio_to_walking();
    let rate_per_s = if context.model.motion.is_walking() { 10.0 } else { 0.1 };
    let motion = Arc::new(Langevin { rate_per_s, rms_speed_mps, spread_m: reach_m });
    each_trip(ParticleFilter::new(
        motion,
        sensor,
        context.settings.particles.count,
        RESAMPLE_BELOW,
        context.settings.seed,
    ))
}
