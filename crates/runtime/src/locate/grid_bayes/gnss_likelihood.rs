//! The likelihood of pseudoranges at the grid's points, for `tracker` and `smoother`.

use std::sync::Arc;

use nalgebra::Vector2;

use super::evidence::LogLikelihoodTerms;
use crate::frame::Position;
use crate::gnss::{ClockFilters, CorrectedEpoch, Gaussian, GnssFix, Receiver};
use crate::locate::VelocityModel;
use crate::locate::context::LocatorContext;
use crate::locate::estimate::Estimate;
use crate::locate::query::Query;
use crate::map::Weights;
use crate::settings::{GnssSettings, RangeLikelihood};
use crate::spatial::PlaceIndex;
use crate::survey::Epoch;
use crate::walkable::Grid;

/// The search radius around the GNSS fix is this many spreads, clamped to the bounds below.
const REACH_SPREADS: f64 = 6.0;
const MIN_REACH_M: f64 = 60.0;
const MAX_REACH_M: f64 = 300.0;
/// The receiver is off the map if the best point's log likelihood is this far below the GNSS fix's.
const OFF_THE_MAP_NATS: f64 = 8.0;
/// The correlation time of multipath errors. An epoch is weighted by its interval divided by this.
const TIME_CONSTANT_S: f64 = 5.0;
/// The correlation time of errors beyond the stated ones. They come from reflections off buildings.
const REFLECTION_TIME_S: f64 = 30.0;
/// A whole epoch may be wrong, so its log likelihoods are clamped at this distance below the best,
/// plus an increment for each redundant satellite.
const FLOOR_NATS: f32 = 4.0;
const FLOOR_NATS_PER_SPARE: f32 = 2.0;

/// One epoch's likelihood at the points around it.
pub struct EpochLikelihood {
    /// The time since the previous epoch of this query, or else since the previous scan.
    pub elapsed_s: f64,
    pub points: Vec<u32>,
    /// Each point's log likelihood, relative to the best.
    pub scores: Vec<f32>,
    /// The lower bound on the scores, which is also the score of all other points.
    pub worst: f32,
    /// The power to which the likelihood is raised, because multipath correlates consecutive
    /// epochs.
    pub exponent: f32,
}

/// The likelihoods of one query's epochs.
#[derive(Default)]
pub struct GnssUpdate {
    pub epochs: Vec<EpochLikelihood>,
    /// Whether the last epoch with a GNSS fix was inconsistent with every point of the map.
    pub is_off_the_map: bool,
    /// The latest fix from satellites alone that lies off the map.
    pub gnss_fix: Option<Estimate>,
}

/// The receiver's last known position, and how far from there it may be now.
#[derive(Clone, Copy)]
struct SearchArea {
    centre_m: Vector2<f64>,
    radius_m: f64,
}

#[derive(Clone)]
pub struct GnssLikelihood {
    grid: Arc<Grid>,
    index: Arc<PlaceIndex>,
    radio_weights: Weights,
    receiver: Receiver,
    velocity: VelocityModel,
    clocks: ClockFilters,
    height: Gaussian,
    last: Option<SearchArea>,
    is_off_the_map: bool,
}

impl GnssLikelihood {
    /// Returns `None` if the map is not georeferenced.
    pub fn new(context: &LocatorContext) -> Option<Self> {
        let settings = GnssSettings {
            likelihood: RangeLikelihood::HeavyTailed,
            ..context.settings.gnss.clone()
        };
        Some(Self {
            velocity: VelocityModel::new(&context.model, &settings),
            receiver: Receiver::new(context.model.frame.anchor?, settings),
            grid: context.model.grid.clone(),
            index: context.point_index(),
            radio_weights: context.calibration.tracker.weights,
            clocks: ClockFilters::default(),
            height: Gaussian::ANY_HEIGHT,
            last: None,
            is_off_the_map: false,
        })
    }

    /// Evaluates the query's epochs. `heard` is the likelihood of its radio scan.
    pub fn update(&mut self, query: &Query, heard: Option<&LogLikelihoodTerms>) -> GnssUpdate {
        let (mut update, mut waited_s) = (GnssUpdate::default(), 0.0);
        for (seconds, epoch) in query.epoch_steps().0 {
            waited_s += seconds;
            match self.evaluate(epoch, heard) {
                Ok(likelihood) => {
                    update.epochs.push(EpochLikelihood {
                        elapsed_s: std::mem::take(&mut waited_s),
                        ..likelihood
                    });
                }
                Err(Some(fix)) => {
                    (self.is_off_the_map, update.gnss_fix) = (true, Some(self.estimate(&fix)))
                }
                Err(None) => {}
            }
        }
        // Multipath can put a GNSS fix off the map, so known emitters take precedence.
        self.is_off_the_map &= heard.is_none();
        GnssUpdate { is_off_the_map: self.is_off_the_map, ..update }
    }

    fn place_m(&self, point: u32) -> Vector2<f64> {
        let at = &self.grid.points[point as usize];
        Vector2::new(at.x, at.y)
    }

    fn estimate(&self, fix: &GnssFix) -> Estimate {
        let at = Position::flat(fix.place_m.x, fix.place_m.y);
        let ground = self.index.nearest(&at).map_or(at, |near| self.grid.points[near.0]);
        Estimate::new(
            Position { x: at.x, y: at.y, ..ground },
            fix.spread_m() * self.receiver.error_factor(),
        )
    }

    /// Returns the epoch's likelihood. The error contains the GNSS-only fix if that is off the map.
    fn evaluate(
        &mut self,
        epoch: &Epoch,
        heard: Option<&LogLikelihoodTerms>,
    ) -> Result<EpochLikelihood, Option<GnssFix>> {
        let heard_m = heard.and_then(|heard| {
            let scores = heard.scores(&self.radio_weights);
            Some(self.place_m(heard.points[scores.iter().position(|&score| score == 0.0)?]))
        });
        let recent = self.last.filter(|last| last.radius_m < MAX_REACH_M || heard.is_none());
        let around =
            recent.or(heard_m.map(|centre_m| SearchArea { centre_m, radius_m: MAX_REACH_M }));
        let believed_m = around.map(|around| around.centre_m.push(self.height.mean_m));
        let mut corrected = self.receiver.correct(epoch, believed_m).ok_or(None)?;
        let (fix, travelled_m) =
            (corrected.fix(), 2.0 * self.velocity.speed_mps * corrected.since_s);
        self.height.variance_m2 += self.velocity.climb_m2_per_s * corrected.since_s;
        let grown = |area: SearchArea| SearchArea { radius_m: area.radius_m + travelled_m, ..area };
        self.last = self.last.map(grown);

        let fix_area =
            fix.map(|fix| SearchArea { centre_m: fix.place_m, radius_m: fix.spread_m() });
        let SearchArea { centre_m: place_m, radius_m: spread_m } =
            fix_area.or(around.map(grown)).ok_or(None)?;
        self.clocks.add_forecasts(&mut corrected, place_m, self.height, spread_m);
        let at = Position::flat(place_m.x, place_m.y);
        let reach_m = (REACH_SPREADS * spread_m).clamp(MIN_REACH_M, MAX_REACH_M);
        let near = self.index.within_radio_distance(&at, reach_m + self.grid.spacing_m);
        let (points, height) = (near.map(|point| point as u32).collect(), self.height);
        if let Some(fix) = fix {
            self.clocks.learn(&corrected, place_m, height, spread_m);
            self.update_height(fix.height, corrected.exponent);
            self.last = fix_area;
        }
        let epoch_likelihood = self.score(corrected, points, height, fix).ok_or(fix)?;
        self.is_off_the_map &= fix.is_none();
        Ok(epoch_likelihood)
    }

    /// Updates a scalar Kalman filter on the heights of GNSS fixes, inflating outliers' variance.
    fn update_height(&mut self, measured: Gaussian, exponent: f64) {
        let variance_m2 =
            measured.variance_m2.max((measured.mean_m - self.height.mean_m).powi(2) / 4.0);
        let gain = self.height.variance_m2
            / (self.height.variance_m2 + TIME_CONSTANT_S * variance_m2 / exponent);
        self.height.mean_m += gain * (measured.mean_m - self.height.mean_m);
        self.height.variance_m2 *= 1.0 - gain;
    }

    fn score(
        &self,
        mut corrected: CorrectedEpoch,
        points: Vec<u32>,
        height: Gaussian,
        fix: Option<GnssFix>,
    ) -> Option<EpochLikelihood> {
        // The variance of a uniform distribution over one grid cell.
        let quantisation_m2 = self.grid.spacing_m.powi(2) / 12.0;
        corrected.ranges.iter_mut().for_each(|range| range.variance_m2 += quantisation_m2);
        corrected.exponent = 1.0;
        let score = |place_m| corrected.fit_at(place_m, height).ln_likelihood;
        let scores: Vec<f64> = points.iter().map(|&point| score(self.place_m(point))).collect();
        let best = scores.iter().copied().reduce(f64::max)?;
        let excess_variance = self.receiver.error_factor().powi(2) - 1.0;
        let correlation_time_s = TIME_CONSTANT_S + excess_variance * REFLECTION_TIME_S;
        fix.is_none_or(|fix| score(fix.place_m) - best < OFF_THE_MAP_NATS).then(|| {
            EpochLikelihood {
                elapsed_s: 0.0,
                points,
                scores: scores.iter().map(|score| (score - best) as f32).collect(),
                worst: -FLOOR_NATS - FLOOR_NATS_PER_SPARE * fix.map_or(0.0, |fix| fix.spare as f32),
                exponent: (corrected.since_s / correlation_time_s).min(1.0) as f32,
            }
        })
    }
}
