//! The fix from one scan: `posterior`, and what the trackers' filters in the plane and of floors
//! are fed.

use std::sync::Arc;

use super::evidence::{LogLikelihoodTerms, ScanLikelihood};
use super::floors::{Floors, floor_probabilities};
use super::median::GeometricMedian;
use super::similarity::LATTICE_BANDWIDTHS;
use crate::frame::Position;
use crate::locate::context::LocatorContext;
use crate::locate::estimate::Estimate;
use crate::locate::estimator::Estimator;
use crate::locate::query::Query;
use crate::map::{FloorTuning, PosteriorTuning};
use crate::support::kernels::{exp_f32, vectorised};

/// The regression pulls as if its position were no further away than so many lattice spacings.
const LONGEST_PULL_SPACINGS: f64 = 3.0;
/// Readings up to this old are usual, and the calibrated radii hold for them.
const USUAL_LAG_S: f64 = 5.0;

#[derive(Clone, Debug)]
pub struct SingleScanFix {
    pub estimate: Estimate,
    /// By floor. Empty on a map of one floor.
    pub floor_probabilities: Vec<f32>,
}

#[derive(Clone)]
pub struct SingleScan {
    pub likelihood: ScanLikelihood,
    pub median: GeometricMedian,
    pub floors: Option<Arc<Floors>>,
    pub longest_pull_m: f64,
    tuning: PosteriorTuning,
    floor_tuning: FloorTuning,
    rms_speed_mps: f64,
}

impl SingleScan {
    pub fn new(context: &LocatorContext) -> Option<Self> {
        let bandwidth_m = context.model.layers.field.as_ref()?.bandwidth_m;
        Some(Self {
            likelihood: ScanLikelihood::new(context)?,
            median: GeometricMedian::for_one_scan(&context.model.grid),
            floors: Floors::of(context),
            longest_pull_m: LONGEST_PULL_SPACINGS * LATTICE_BANDWIDTHS * bandwidth_m,
            tuning: context.calibration.posterior,
            floor_tuning: context.calibration.floors,
            rms_speed_mps: context.model.motion.rms_speed_mps(),
        })
    }

    pub fn fix(&self, evidence: &LogLikelihoodTerms) -> Option<SingleScanFix> {
        let mut belief = evidence.scores(&self.tuning.weights);
        vectorised!(for score in &mut belief {
            *score = exp_f32(*score);
        });
        let weighted = || evidence.points.iter().copied().zip(belief.iter().copied());
        let Estimate { position: median, spread_m, .. } = self.median.of(weighted())?;

        let regressed = Position { z: median.z, ..evidence.regressed.unwrap_or(median) };
        let away_m = median.horizontal_m(&regressed);
        let share = self.tuning.regression_share * (self.longest_pull_m / away_m).min(1.0);
        let mut position = median.towards(&regressed, share);
        let mut by_floor = Vec::new();
        if let Some(floors) = &self.floors {
            by_floor.resize(floors.count(), 0.0);
            for (point, weight) in weighted() {
                by_floor[usize::from(floors.of_point[point as usize])] += weight;
            }
            by_floor = floor_probabilities(&by_floor, &evidence.floor_votes, &self.floor_tuning);
            position = floors.placed(position, &by_floor);
        }
        let estimate = Estimate::new(position, spread_m.hypot(share * away_m));
        Some(SingleScanFix { estimate, floor_probabilities: by_floor })
    }

    /// As [`SingleScan::fix`], once for all locators that answer the query together.
    pub fn shared(&self, query: &Query) -> Arc<Option<SingleScanFix>> {
        query.memo.get("single", || self.fix(Option::as_ref(&self.likelihood.shared(query))?))
    }
}

/// The factor on a fix's spread. The more emitters the map lacks, the likelier the scan is from
/// elsewhere.
pub fn widening(query: &Query) -> f64 {
    (1.0 + query.unmapped as f64 / query.heard.len().max(1) as f64).sqrt()
}

/// The time for which a fix must allow for unseen movement, if its readings are so old.
pub fn unusual_lag_s(lag_s: f64) -> f64 {
    (lag_s - USUAL_LAG_S).max(0.0)
}

impl Estimator for SingleScan {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        let LogLikelihoodTerms { lag_s, mismatch, .. } =
            *Option::as_ref(&self.likelihood.shared(query))?;
        let Estimate { position, spread_m, .. } = Option::as_ref(&self.shared(query))?.estimate;
        let drift_m = self.rms_speed_mps * unusual_lag_s(lag_s);
        Some(Estimate { position, spread_m: spread_m * widening(query), drift_m, mismatch })
    }
}
