//! `pf-gnss`, `pf-fusion` and `ekf-fusion`: sections 4.2 and 4.3 of Richter and Toledano-Ayala.
//!
//! Each epoch and each scan is processed at its timestamp, so either may be missing at any time.

mod kalman;
mod likelihood;
mod particles;
pub mod radio;

use std::sync::Arc;

use nalgebra::Vector2;
use runtime::frame::Position;
use runtime::gnss::Receiver;
use runtime::locate::{EstimatorFactory, LocatorContext, VelocityModel, each_trip};
use runtime::spatial::PlaceIndex;
use runtime::walkable::Grid;

use crate::common::nearest_point::reach_m;
use crate::gp_fusion::radio::{best_point, gp_measurement_model};
use kalman::ExtendedKalmanFilter;
use particles::FusionParticleFilter;

pub fn particle_filter(context: &LocatorContext, uses_radio: bool) -> Option<EstimatorFactory> {
    let radio = if uses_radio { Some(gp_measurement_model(context)?) } else { None };
    each_trip(FusionParticleFilter::new(
        FusionContext::new(context)?,
        radio,
        reach_m(context),
        &context.settings,
    ))
}

/// Constructs `ekf-fusion`. Its radio fix comes from `gp-ml`, if the map has the `gp` layer.
pub fn kalman_filter(context: &LocatorContext) -> Option<EstimatorFactory> {
    each_trip(ExtendedKalmanFilter::new(FusionContext::new(context)?, best_point(context)))
}

/// The inputs that both filters need, apart from the radio likelihood.
#[derive(Clone)]
struct FusionContext {
    grid: Arc<Grid>,
    receiver: Receiver,
    velocity: VelocityModel,
    /// The map's points, if they have heights or floors.
    points: Option<Arc<PlaceIndex>>,
}

impl FusionContext {
    fn new(context: &LocatorContext) -> Option<Self> {
        let has_storeys = context.model.frame.has_z || context.model.frame.has_floors;
        Some(Self {
            grid: context.model.grid.clone(),
            receiver: Receiver::new(context.model.frame.anchor?, context.settings.gnss.clone()),
            velocity: VelocityModel::new(&context.model, &context.settings.gnss),
            points: has_storeys.then(|| context.point_index()),
        })
    }

    /// Returns the position with the nearest point's height, as a map's height datum is arbitrary.
    fn position(&self, place_m: Vector2<f64>, floor: i16) -> Position {
        let at = Position { floor, ..Position::flat(place_m.x, place_m.y) };
        let nearest = self.points.as_ref().and_then(|points| points.nearest(&at));
        nearest.map_or(at, |(point, _)| Position { x: at.x, y: at.y, ..self.grid.points[point] })
    }
}

#[cfg(test)]
mod tests;
