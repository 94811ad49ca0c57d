//! The radio locators of Richter and Toledano-Ayala, "Ubiquitous and Seamless Localization".

use super::single_scan;
use crate::locate::estimators::nearest_point::{NearestPointModel, reach_m};
use crate::locate::estimators::particle_filter::ParticleFilter;
use crate::locate::estimators::single_scan::SingleScanEstimator;
use crate::locate::likelihoods::gp::GpLikelihood;
use crate::locate::motions::Langevin;
use crate::locate::{EstimatorFactory, each_trip};
use crate::map::RadioMap;
use crate::settings::{PointEstimate, Settings};

pub const RESAMPLE_BELOW: f64 = 2.0 / 3.0;

pub fn best_point(map: &RadioMap) -> Option<SingleScanEstimator<'_>> {
    Some(SingleScanEstimator::new(
        &map.grid,
        GpLikelihood::new(map.gp.as_ref()?),
        PointEstimate::Map,
    ))
}

/// Equation (28).
pub fn sensor<'m>(map: &'m RadioMap, settings: &Settings) -> Option<NearestPointModel<'m>> {
    let predicted = map.gp.as_ref()?.predictions.items().iter().map(|p| p.point);
    Some(NearestPointModel::new(best_point(map)?, predicted, reach_m(map, &settings.particles)))
}

/// Equation (39), over the grid's points.
pub fn maximum_likelihood<'m>(
    map: &'m RadioMap,
    settings: &Settings,
) -> Option<EstimatorFactory<'m>> {
    each_trip(single_scan(map, settings, GpLikelihood::new(map.gp.as_ref()?), PointEstimate::Map))
}

/// Section 4.2 on levels alone. A particle takes the prediction of the nearest point; the first
/// ones are spread around a static fix, and for a vehicle the paper's walking speed grows to the
/// survey's and is kept for ten seconds instead of a tenth of one.
pub fn particle_filter<'m>(map: &'m RadioMap, settings: &Settings) -> Option<EstimatorFactory<'m>> {
    let (sensor, reach_m) = (sensor(map, settings)?, reach_m(map, &settings.particles));
    let rms_speed_mps = 1.5 * map.motion.times_walking();
    let rate_per_s = if map.motion.is_walking() { 10.0 } else { 0.1 };
    let motion = Langevin { rate_per_s, rms_speed_mps, spread_m: reach_m };
    each_trip(ParticleFilter::new(
        motion,
        sensor,
        settings.particles.count,
        RESAMPLE_BELOW,
        settings.seed,
    ))
}
