//! What pseudoranges say about the grid's points, for `tracker` and `smoother`.

use std::sync::{Arc, OnceLock};

use nalgebra::Vector2;

use super::Evidence;
use crate::frame::Position;
use crate::gnss::{CorrectedEpoch, Gaussian, GnssFix, Receiver};
use crate::locate::estimate::Estimate;
use crate::locate::fusion::{ClockForecasts, VelocityModel};
use crate::locate::query::Query;
use crate::map::RadioMap;
use crate::settings::{GnssSettings, RangeLikelihood};
use crate::spatial::PlaceIndex;
use crate::survey::Epoch;

/// Candidates lie within so many spreads of the satellites' fix, and within these metres.
const REACH_SPREADS: f64 = 6.0;
const REACHES_M: [f64; 2] = [60.0, 300.0];
/// If the best point is this much less likely than that fix, the receiver is off the map.
const OFF_THE_MAP_NATS: f64 = 8.0;
/// A reflection lasts about this long, so each epoch counts for its share of that.
const TIME_CONSTANT_S: f64 = 5.0;
/// All of an epoch may be wrong, so its say against a point is bounded: by the first of these, and
/// the second for each spare satellite.
const DOUBT_NATS: [f32; 2] = [4.0, 2.0];

/// One epoch's say on the points around it.
pub struct EpochLikelihood {
    pub points: Vec<u32>,
    /// Each one's log likelihood, less that of the best.
    pub scores: Vec<f32>,
    /// The lowest score that counts, which is also that of all other points.
    pub worst: f32,
    /// How much of an independent epoch it is.
    pub exponent: f32,
}

/// What one query's epochs come to.
#[derive(Default)]
pub struct GnssUpdate {
    /// Each with the time since the one before, or since the scan before.
    pub steps: Vec<(f64, EpochLikelihood)>,
    /// Whether no point could explain the last epoch that was able to tell.
    pub is_off_the_map: bool,
    /// The latest fix of the satellites' own that lies off the map.
    pub own_fix: Option<Estimate>,
}

#[derive(Clone)]
pub struct GnssLikelihood<'m> {
    map: &'m RadioMap,
    /// Built only once there is an epoch.
    index: Arc<OnceLock<PlaceIndex>>,
    receiver: Receiver,
    velocity: VelocityModel,
    clocks: ClockForecasts,
    height: Gaussian,
    /// Where the satellites last put the receiver, and how far it may have gone since.
    last: Option<(Vector2<f64>, f64)>,
    is_off_the_map: bool,
}

impl<'m> GnssLikelihood<'m> {
    /// `None` if the map is not tied to the Earth.
    pub fn new(map: &'m RadioMap, settings: &GnssSettings) -> Option<Self> {
        let settings =
            GnssSettings { likelihood: RangeLikelihood::HeavyTailed, ..settings.clone() };
        Some(Self {
            map,
            index: Arc::default(),
            velocity: VelocityModel::new(map, &settings),
            receiver: Receiver::new(map.frame.anchor?, settings),
            clocks: ClockForecasts::default(),
            height: Gaussian::ANY_HEIGHT,
            last: None,
            is_off_the_map: false,
        })
    }

    /// `heard` is what the query's radio says.
    pub fn update(&mut self, query: &Query, heard: Option<&Evidence>) -> GnssUpdate {
        let (mut found, mut waited_s) = (GnssUpdate::default(), 0.0);
        for (seconds, epoch) in query.epoch_steps().0 {
            waited_s += seconds;
            match self.evaluate(epoch, heard) {
                Ok(epoch_likelihood) => {
                    found.steps.push((std::mem::take(&mut waited_s), epoch_likelihood));
                }
                Err(Some(fix)) => {
                    (self.is_off_the_map, found.own_fix) = (true, Some(self.estimate(&fix)))
                }
                Err(None) => {}
            }
        }
        // A reflection, too, puts a fix off the map, so a radio that knows the place is believed.
        self.is_off_the_map &= heard.is_none();
        GnssUpdate { is_off_the_map: self.is_off_the_map, ..found }
    }

    fn index(&self) -> &PlaceIndex {
        self.index.get_or_init(|| PlaceIndex::new(self.map.grid.points.iter().copied()))
    }

    fn place_m(&self, point: u32) -> Vector2<f64> {
        let at = &self.map.grid.points[point as usize];
        Vector2::new(at.x, at.y)
    }

    fn estimate(&self, fix: &GnssFix) -> Estimate {
        let at = Position::flat(fix.place_m.x, fix.place_m.y);
        let ground = self.index().nearest(&at).map_or(at, |near| self.map.grid.points[near.0]);
        Estimate { position: Position { x: at.x, y: at.y, ..ground }, spread_m: fix.spread_m() }
    }

    /// The error holds the satellites' own fix, if they have one that is off the map.
    fn evaluate(
        &mut self,
        epoch: &Epoch,
        heard: Option<&Evidence>,
    ) -> Result<EpochLikelihood, Option<GnssFix>> {
        let heard_m = heard.and_then(|heard| {
            let scores = heard.scores(&self.map.tuning.tracker.weights);
            Some(self.place_m(heard.points[scores.iter().position(|&score| score == 0.0)?]))
        });
        let recent = self.last.filter(|last| last.1 < REACHES_M[1] || heard.is_none());
        let around = recent.or(heard_m.zip(Some(REACHES_M[1])));
        let believed_m = around.map(|around| around.0.push(self.height.mean_m));
        let mut corrected = self.receiver.correct(epoch, believed_m).ok_or(None)?;
        let (fix, gone_m) = (corrected.fix(), 2.0 * self.velocity.speed_mps * corrected.since_s);
        self.height.variance_m2 += self.velocity.climb_m2_per_s * corrected.since_s;
        self.last = self.last.map(|(place_m, reach_m)| (place_m, reach_m + gone_m));

        let own = fix.map(|fix| (fix.place_m, fix.spread_m()));
        let (place_m, spread_m) = own.or(around.map(|at| (at.0, at.1 + gone_m))).ok_or(None)?;
        self.clocks.add_forecasts(&mut corrected, place_m, self.height, spread_m);
        let at = Position::flat(place_m.x, place_m.y);
        let reach_m = (REACH_SPREADS * spread_m).clamp(REACHES_M[0], REACHES_M[1]);
        let near = self.index().within_radio_distance(&at, reach_m + self.map.grid.spacing_m);
        let (points, height) = (near.map(|point| point as u32).collect(), self.height);
        if let Some(fix) = fix {
            self.clocks.learn(&corrected, place_m, height, spread_m);
            self.follow_height(fix.height, corrected.exponent);
            self.last = own;
        }
        let epoch_likelihood = self.score(corrected, points, height, fix).ok_or(fix)?;
        self.is_off_the_map &= fix.is_none();
        Ok(epoch_likelihood)
    }

    /// From the satellites' own fixes, so that no error of the track gets in. A wild one counts little.
    fn follow_height(&mut self, own: Gaussian, exponent: f64) {
        let variance_m2 = own.variance_m2.max((own.mean_m - self.height.mean_m).powi(2) / 4.0);
        let gain = self.height.variance_m2
            / (self.height.variance_m2 + TIME_CONSTANT_S * variance_m2 / exponent);
        self.height.mean_m += gain * (own.mean_m - self.height.mean_m);
        self.height.variance_m2 *= 1.0 - gain;
    }

    fn score(
        &self,
        mut corrected: CorrectedEpoch,
        points: Vec<u32>,
        height: Gaussian,
        fix: Option<GnssFix>,
    ) -> Option<EpochLikelihood> {
        // A point stands for the ground around it.
        let blur_m2 = self.map.grid.spacing_m.powi(2) / 12.0;
        corrected.ranges.iter_mut().for_each(|range| range.variance_m2 += blur_m2);
        corrected.exponent = 1.0;
        let score = |place_m| corrected.fit_at(place_m, height).ln_likelihood;
        let scores: Vec<f64> = points.iter().map(|&point| score(self.place_m(point))).collect();
        let best = scores.iter().copied().reduce(f64::max)?;
        fix.is_none_or(|fix| score(fix.place_m) - best < OFF_THE_MAP_NATS).then(|| {
            EpochLikelihood {
                points,
                scores: scores.iter().map(|score| (score - best) as f32).collect(),
                worst: -DOUBT_NATS[0] - DOUBT_NATS[1] * fix.map_or(0.0, |fix| fix.spare as f32),
                exponent: (corrected.since_s / TIME_CONSTANT_S).min(1.0) as f32,
            }
        })
    }
}
