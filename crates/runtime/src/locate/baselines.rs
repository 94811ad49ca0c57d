//! Baseline locators without fingerprints, as used by public location services and networks.

use crate::locate::context::LocatorContext;
use crate::locate::estimate::{Estimate, PositionMoments};
use crate::locate::estimator::{Estimator, EstimatorFactory, each_trip};
use crate::locate::query::Query;
use crate::map::Model;

pub fn centroid(context: &LocatorContext) -> Option<EstimatorFactory> {
    each_trip(Centroid(context.model.clone()))
}

pub fn cell_id(context: &LocatorContext) -> Option<EstimatorFactory> {
    each_trip(CellId(context.model.clone()))
}

/// The mean of the emitters' bounding-box centres, with beaconDB's weights. An emitter without an
/// RSSI is weighted as if it were at -80 dBm.
#[derive(Clone)]
struct Centroid(Model);

impl Estimator for Centroid {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        const UNKNOWN_LEVEL_DBM: f64 = -80.0;
        let (mut moments, mut spread_m, mut total) = (PositionMoments::default(), 0.0, 0.0);
        for reading in &query.heard {
            let level = reading.level_dbm.map_or(UNKNOWN_LEVEL_DBM, f64::from);
            let (weight, coverage) =
                ((100.0 / (20.0 - level)).powi(4), &self.0.coverage[reading.emitter.index()]);
            moments.add(&coverage.centre, weight);
            (spread_m, total) = (spread_m + weight * coverage.spread_m, total + weight);
        }
        Some(Estimate::new(moments.mean()?, spread_m / total))
    }
}

/// The position of the serving cell, or else of the strongest emitter. In order of preference, this
/// is its known tower, the path-loss layer's estimate, or the centre of its coverage.
#[derive(Clone)]
struct CellId(Model);

impl Estimator for CellId {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        let emitter = query.scan.ranked().first()?.emitter.index();
        let coverage = &self.0.coverage[emitter];
        let estimated = || Some(self.0.layers.path_loss.as_ref()?.sources[emitter]?.position);
        let position = coverage.tower.or_else(estimated).unwrap_or(coverage.centre);
        Some(Estimate::new(
            position,
            coverage.spread_m.hypot(position.horizontal_m(&coverage.centre)),
        ))
    }
}
