//! Combines the grid, plane and floor filters, and shifts their fixes from the time of the readings
//! to the time of the scan.

use super::clock::ScanTimes;
use super::floors::{FloorFilter, Floors};
use super::plane::{PlaneFilter, PlaneState};
use super::single_scan::{SingleScanFix, excess_lag_s};
use crate::frame::Position;
use crate::locate::context::LocatorContext;
use crate::locate::estimate::Estimate;
use crate::map::PlaneTuning;
use crate::survey::Step;

/// The fraction of the single-scan fixes' variance that remains after filtering.
const CORRELATED_SHARE: f64 = 0.5;
/// The position error while coasting, as a fraction of the distance travelled. It is below one
/// because routes bend and the filters continue at their last velocity.
const DRIFT_SHARE: f64 = 0.6;

/// The inputs that one scan provides to [`Blend`] and to the step filter.
#[derive(Clone)]
pub struct Observation {
    pub times: ScanTimes,
    pub time_ms: Option<i64>,
    pub steps: Vec<Step>,
    pub fix: Option<SingleScanFix>,
    /// Whether the track has used pseudoranges. If so, the position comes from the grid filter
    /// alone, as only that filter uses them.
    pub follows_gnss: bool,
}

impl Observation {
    fn estimate(&self) -> Option<&Estimate> {
        Some(&self.fix.as_ref()?.estimate)
    }

    fn floor_probabilities(&self) -> &[f32] {
        self.fix.as_ref().map_or(&[], |fix| &fix.floor_probabilities)
    }
}

#[derive(Clone)]
pub struct Blend {
    pub plane: PlaneFilter,
    pub floors: Option<FloorFilter>,
    drift_mps: f64,
}

impl Blend {
    pub fn new(context: &LocatorContext, tuning: PlaneTuning) -> Self {
        let (model, time_constant_s) = (&context.model, context.calibration.floors.time_constant_s);
        let floors = Floors::of(context).zip(time_constant_s);
        Self {
            plane: PlaneFilter::new(tuning, model.motion.speed_mps, model.grid.spacing_m / 2.0),
            floors: floors.map(|(floors, seconds)| FloorFilter::new(floors, seconds)),
            drift_mps: DRIFT_SHARE * model.motion.rms_speed_mps(),
        }
    }

    /// Advances by one scan and returns the filtered fix. `on_grid` is the grid filter's estimate.
    pub fn step(
        &mut self,
        observation: &Observation,
        on_grid: Option<Estimate>,
    ) -> Option<Estimate> {
        let ScanTimes { elapsed_s, lag_s, unmeasured_s, is_lost, pace, .. } = observation.times;
        if is_lost {
            self.plane.state = None;
            self.floors.iter_mut().for_each(|filter| filter.belief.clear());
            return None;
        }
        self.plane.step(&observation.times, observation.estimate());
        self.floors
            .iter_mut()
            .for_each(|filter| filter.step(elapsed_s, observation.floor_probabilities()));
        let in_plane = self.plane.state.filter(|_| !observation.follows_gnss);
        let mut mixed = self.mixed(on_grid?, in_plane);
        // The filters lag behind a receiver that is faster than they were tuned for.
        if let Some(fix) = observation.estimate().filter(|_| !observation.follows_gnss) {
            mixed.position =
                mixed.position.towards(&fix.position, observation.times.untuned_share());
        }
        let mut estimate = self.extrapolate(mixed, in_plane, lag_s);
        if let Some(filter) = &self.floors {
            estimate.position = filter.floors.on_likeliest_floor(estimate.position, &filter.belief);
        }
        let drift_m = pace * self.drift_mps * (unmeasured_s + excess_lag_s(lag_s));
        Some(Estimate { drift_m, ..estimate })
    }

    /// Returns the smoothed fixes of a whole trip. Scans up to `max_coast_s` before the start of a
    /// track get that track's first fix.
    pub fn smooth(
        &self,
        observations: &[Observation],
        on_grid: &[Option<Estimate>],
        max_coast_s: f64,
    ) -> Vec<Option<Estimate>> {
        let mut fixes = Vec::with_capacity(observations.len());
        for run in observations.chunk_by(|a, b| a.times.is_lost == b.times.is_lost) {
            match run[0].times.is_lost {
                true => fixes.resize(fixes.len() + run.len(), None),
                false => fixes.extend(self.smooth_track(run, &on_grid[fixes.len()..][..run.len()])),
            }
        }
        let (mut next_measured, mut until_s) = (None, f64::INFINITY);
        for (fix, Observation { times, .. }) in fixes.iter_mut().zip(observations).rev() {
            if times.is_measured {
                (next_measured, until_s) = (*fix, 0.0);
            } else if times.is_lost && until_s <= max_coast_s {
                *fix = next_measured
                    .map(|next| Estimate { drift_m: self.drift_mps * until_s, ..next });
            } else if let Some(fix) = fix {
                fix.drift_m = times.pace * self.drift_mps * times.unmeasured_s.min(until_s);
            }
            until_s += times.elapsed_s;
        }
        fixes
    }

    /// Smooths one track: a run of scans during which the trip is never lost.
    fn smooth_track(
        &self,
        observations: &[Observation],
        on_grid: &[Option<Estimate>],
    ) -> Vec<Option<Estimate>> {
        let measurements = observations.iter().map(|scan| (&scan.times, scan.estimate()));
        let mut in_plane = self.plane.clone().smooth(measurements);
        if observations.iter().any(|scan| scan.follows_gnss) {
            in_plane.fill(None);
        }
        let mixed = |(on_grid, in_plane): (&Option<Estimate>, &Option<PlaneState>)| {
            Some(self.mixed((*on_grid)?, *in_plane))
        };
        let at_reading_time: Vec<_> = on_grid.iter().zip(&in_plane).map(mixed).collect();
        let mut reading_times_s = Vec::with_capacity(observations.len());
        observations.iter().for_each(|scan| {
            reading_times_s.push(reading_times_s.last().unwrap_or(&0.0) + scan.times.elapsed_s)
        });
        let at_scan_time = |scan: usize| {
            if observations[scan].times.lag_s == 0.0 {
                return at_reading_time[scan];
            }
            let wanted_s = reading_times_s[scan] + observations[scan].times.lag_s;
            let last = reading_times_s.partition_point(|&seconds| seconds <= wanted_s) - 1;
            let (before, beyond_s) = (at_reading_time[last]?, wanted_s - reading_times_s[last]);
            Some(match at_reading_time.get(last + 1).copied().flatten() {
                Some(after) => {
                    let share = beyond_s / (reading_times_s[last + 1] - reading_times_s[last]);
                    Estimate { position: before.position.towards(&after.position, share), ..before }
                }
                None => Estimate {
                    drift_m: self.drift_mps * excess_lag_s(beyond_s),
                    ..self.extrapolate(before, in_plane[last], beyond_s)
                },
            })
        };
        let mut fixes: Vec<_> = (0..observations.len()).map(at_scan_time).collect();
        if let Some(filter) = &self.floors {
            let scans: Vec<_> = observations
                .iter()
                .map(|scan| (scan.times.elapsed_s, scan.floor_probabilities()))
                .collect();
            for (fix, belief) in fixes.iter_mut().zip(filter.clone().smooth(&scans)) {
                fix.iter_mut().for_each(|fix| {
                    fix.position = filter.floors.on_likeliest_floor(fix.position, &belief)
                });
            }
        }
        fixes
    }

    /// Returns the mean and spread of the mixture of the grid and plane posteriors.
    fn mixed(&self, on_grid: Estimate, in_plane: Option<PlaneState>) -> Estimate {
        let share = self.plane.tuning.share;
        let Some(PlaneState { mean, covariance, correlated_m2 }) = in_plane.filter(|_| share > 0.0)
        else {
            return on_grid;
        };
        let place = Position { x: mean[(0, 0)], y: mean[(0, 1)], ..on_grid.position };
        let spread_m2 = (1.0 - share) * on_grid.spread_m.powi(2)
            + share * (covariance[(0, 0)].max(0.0) + CORRELATED_SHARE * correlated_m2)
            + share * (1.0 - share) * place.horizontal_m2(&on_grid.position);
        Estimate::new(on_grid.position.towards(&place, share), spread_m2.sqrt())
    }

    /// Extrapolates `fix` by `seconds` at the plane filter's velocity, which decays exponentially.
    fn extrapolate(
        &self,
        mut fix: Estimate,
        in_plane: Option<PlaneState>,
        seconds: f64,
    ) -> Estimate {
        if let Some(PlaneState { mean, .. }) = in_plane.filter(|_| seconds > 0.0) {
            let steady_s = self.plane.tuning.steady_s;
            let travel_s = -steady_s * (-seconds / steady_s).exp_m1();
            fix.position.x += travel_s * mean[(1, 0)];
            fix.position.y += travel_s * mean[(1, 1)];
        }
        fix
    }
}
