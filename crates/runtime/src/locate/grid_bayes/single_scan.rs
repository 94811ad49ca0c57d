//! The fix from a single scan. It is the output of `posterior`, and the input of the trackers'
//! plane and floor filters.

use std::sync::Arc;

use nalgebra::Vector2;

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
use crate::math::kernels::{exp_f32, vectorised};
use crate::survey::Aids;

/// The cap, in lattice spacings, on the distance over which the regression pulls the fix.
const MAX_PULL_SPACINGS: f64 = 3.0;
/// Readings up to this age are typical, and the calibrated radii already allow for them.
const MAX_CALIBRATED_LAG_S: f64 = 5.0;

#[derive(Clone, Debug)]
pub struct SingleScanFix {
    pub estimate: Estimate,
    /// The probability of each floor. Empty on a single-floor map.
    pub floor_probabilities: Vec<f32>,
}

#[derive(Clone)]
pub struct SingleScan {
    pub likelihood: ScanLikelihood,
    pub median: GeometricMedian,
    pub floors: Option<Arc<Floors>>,
    pub max_pull_m: f64,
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
            max_pull_m: MAX_PULL_SPACINGS * LATTICE_BANDWIDTHS * bandwidth_m,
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
        let Estimate { position: mut median, spread_m, .. } = self.median.of(weighted())?;
        if let Some(ranges) = &evidence.ranges {
            let offsets_m =
                ranges.offsets_m.iter().zip(&belief).map(|(offset_m, &weight)| offset_m * weight);
            let mean_m = offsets_m.sum::<Vector2<f32>>() / belief.iter().sum::<f32>();
            (median.x, median.y) = (median.x + f64::from(mean_m.x), median.y + f64::from(mean_m.y));
        }

        // The regression knows only the levels.
        let regressed = evidence.regressed.filter(|_| evidence.ranges.is_none());
        let regressed = Position { z: median.z, ..regressed.unwrap_or(median) };
        let distance_m = median.horizontal_m(&regressed);
        let share = self.tuning.regression_share * (self.max_pull_m / distance_m).min(1.0);
        let mut position = median.towards(&regressed, share);
        let mut by_floor = Vec::new();
        if let Some(floors) = &self.floors {
            by_floor.resize(floors.count(), 0.0);
            for (point, weight) in weighted() {
                by_floor[usize::from(floors.of_point[point as usize])] += weight;
            }
            by_floor = floor_probabilities(&by_floor, &evidence.floor_votes, &self.floor_tuning);
            position = floors.on_likeliest_floor(position, &by_floor);
        }
        let estimate = Estimate {
            mismatch: evidence.mismatch,
            aids: Aids { ranges: evidence.ranges.is_some(), steps: false },
            ..Estimate::new(position, spread_m.hypot(share * distance_m))
        };
        Some(SingleScanFix { estimate, floor_probabilities: by_floor })
    }

    /// Returns [`SingleScan::fix`], cached for all locators that share the query.
    pub fn shared(&self, query: &Query) -> Arc<Option<SingleScanFix>> {
        query.memo.get("single", || self.fix(Option::as_ref(&self.likelihood.shared(query))?))
    }

    /// Returns `fix` with everything that the radii of `posterior` depend on.
    pub fn estimate(
        &self,
        query: &Query,
        evidence: &LogLikelihoodTerms,
        fix: &SingleScanFix,
    ) -> Estimate {
        Estimate {
            spread_m: fix.estimate.spread_m * spread_inflation(query),
            drift_m: (self.rms_speed_mps * excess_lag_s(evidence.lag_s))
                .hypot(evidence.unexplained_m()),
            ..fix.estimate
        }
    }
}

/// Returns the factor on a fix's spread. The more of a scan's emitters the map lacks, the more
/// likely the scan is from elsewhere.
pub fn spread_inflation(query: &Query) -> f64 {
    (1.0 + query.unmapped as f64 / query.heard.len().max(1) as f64).sqrt()
}

/// Returns the part of `lag_s` that the calibrated radii do not allow for.
pub fn excess_lag_s(lag_s: f64) -> f64 {
    (lag_s - MAX_CALIBRATED_LAG_S).max(0.0)
}

impl Estimator for SingleScan {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        let (evidence, fix) = (self.likelihood.shared(query), self.shared(query));
        Some(self.estimate(query, Option::as_ref(&evidence)?, Option::as_ref(&fix)?))
    }
}
