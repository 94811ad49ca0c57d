//! The radio locators of Richter and Toledano-Ayala, "Ubiquitous and Seamless Localization".

use std::sync::Arc;

use crate::locate::context::LocatorContext;
use crate::locate::estimator::{EstimatorFactory, each_trip};
use crate::locate::estimators::nearest_point::{NearestPointModel, reach_m};
use crate::locate::estimators::particle_filter::ParticleFilter;
use crate::locate::estimators::single_scan::SingleScanEstimator;
use crate::locate::likelihoods::gp::GpLikelihood;
use crate::locate::motions::Langevin;
use crate::settings::PointEstimate;

pub const RESAMPLE_BELOW: f64 = 2.0 / 3.0;

pub fn best_point(context: &LocatorContext) -> Option<SingleScanEstimator> {
    SingleScanEstimator::shared(context, "gp", || {
        context.model.layers.gp.clone().map(GpLikelihood::new)
    })
}

/// Equation (28).
pub fn gp_measurement_model(context: &LocatorContext) -> Option<Arc<NearestPointModel>> {
    context.tables.try_get("gp", || {
        let predicted =
            context.model.layers.gp.as_ref()?.predictions.items().iter().map(|p| p.point);
        Some(NearestPointModel::new(best_point(context)?, predicted, reach_m(context)))
    })
}

/// Equation (39), over the grid's points.
pub fn maximum_likelihood(context: &LocatorContext) -> Option<EstimatorFactory> {
    each_trip(best_point(context)?.estimating(context, PointEstimate::Map))
}

/// Section 4.2 on levels alone. A particle takes the prediction of the nearest point; the first
/// ones are spread around a static fix, and for a vehicle the paper's walking speed grows to the
/// survey's and is kept for ten seconds instead of a tenth of one.
pub fn particle_filter(context: &LocatorContext) -> Option<EstimatorFactory> {
    let (sensor, reach_m) = (gp_measurement_model(context)?, reach_m(context));
    let rms_speed_mps = 1.5 * context.model.motion.times_walking();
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
