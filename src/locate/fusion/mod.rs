//! `pf-gnss`, `pf-fusion` and `ekf-fusion`: sections 4.2 and 4.3 of Richter and Toledano-Ayala.
//!
//! Every epoch and every scan is taken at its own time, so either may be absent at any moment.

mod clocks;
mod kalman;
mod particles;
mod velocity;

use std::sync::Arc;

use nalgebra::Vector2;

pub use clocks::ClockForecasts;
pub use velocity::VelocityModel;

use super::estimators::nearest_point::reach_m;
use super::locators::fusion_paper::{best_point, sensor};
use super::{EstimatorFactory, each_trip};
use crate::frame::Position;
use crate::gnss::Receiver;
use crate::map::RadioMap;
use crate::settings::Settings;
use crate::spatial::PlaceIndex;
use kalman::ExtendedKalmanFilter;
use particles::FusionParticleFilter;

pub fn particle_filter<'m>(
    map: &'m RadioMap,
    settings: &Settings,
    uses_radio: bool,
) -> Option<EstimatorFactory<'m>> {
    let radio = if uses_radio { Some(sensor(map, settings)?) } else { None };
    each_trip(FusionParticleFilter::new(
        FusionContext::new(map, settings)?,
        radio,
        reach_m(map, &settings.particles),
        settings,
    ))
}

/// The radio fix is that of `gp-ml`, if the map has its layer.
pub fn kalman_filter<'m>(map: &'m RadioMap, settings: &Settings) -> Option<EstimatorFactory<'m>> {
    each_trip(ExtendedKalmanFilter::new(FusionContext::new(map, settings)?, best_point(map)))
}

/// What both filters need besides their radio.
#[derive(Clone)]
struct FusionContext<'m> {
    map: &'m RadioMap,
    receiver: Receiver,
    velocity: VelocityModel,
    /// The map's points, if they have heights or floors.
    points: Option<Arc<PlaceIndex>>,
}

impl<'m> FusionContext<'m> {
    fn new(map: &'m RadioMap, settings: &Settings) -> Option<Self> {
        let has_storeys = map.frame.has_z || map.frame.has_floors;
        Some(Self {
            map,
            receiver: Receiver::new(map.frame.anchor?, settings.gnss.clone()),
            velocity: VelocityModel::new(map, &settings.gnss),
            points: has_storeys.then(|| Arc::new(PlaceIndex::new(map.grid.points.iter().copied()))),
        })
    }

    /// A map's heights are over a datum of its own, so a fix takes that of the nearest point.
    fn position(&self, place_m: Vector2<f64>, floor: i16) -> Position {
        let at = Position { floor, ..Position::flat(place_m.x, place_m.y) };
        let nearest = self.points.as_ref().and_then(|points| points.nearest(&at));
        nearest.map_or(at, |(point, _)| Position {
            x: at.x,
            y: at.y,
            ..self.map.grid.points[point]
        })
    }
}

#[cfg(test)]
mod tests;
