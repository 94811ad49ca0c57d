//! Joins the filter on the grid with those in the plane and of floors, and moves their fixes from
//! the time of the readings to that of the scan.

use super::clock::ScanTimes;
use super::floors::{FloorFilter, Floors};
use super::plane::{Measurement, PlaneFilter, PlaneState};
use super::single_scan::{SingleScanFix, unusual_lag_s};
use crate::frame::Position;
use crate::locate::context::LocatorContext;
use crate::locate::estimate::Estimate;
use crate::map::PlaneTuning;

/// The share of the fixes' own variance that filtering leaves.
const LASTING_SHARE: f64 = 0.5;
/// Trips bend, and the filters carry on at their last velocity. So a receiver strays from them by
/// only this share of the way that it goes.
const DRIFT_SHARE: f64 = 0.6;

/// What one scan gives.
#[derive(Clone, Default)]
pub struct Observation {
    pub times: ScanTimes,
    pub fix: Option<SingleScanFix>,
    /// Only the filter on the grid takes pseudoranges, so after any it alone gives the position.
    pub follows_gnss: bool,
}

impl Observation {
    fn measurement(&self) -> Measurement<'_> {
        Some((&self.fix.as_ref()?.estimate, self.times.novelty))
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

    /// Whether it uses the single fix of a scan whose readings are fresh.
    pub fn needs_fixes(&self) -> bool {
        self.plane.tuning.share > 0.0 || self.floors.is_some()
    }

    /// The fix from the trip so far. `on_grid` is that of the filter on the grid.
    pub fn step(&mut self, seen: &Observation, on_grid: Option<Estimate>) -> Option<Estimate> {
        let ScanTimes { elapsed_s, lag_s, unmeasured_s, is_lost, .. } = seen.times;
        if is_lost {
            self.plane.state = None;
            self.floors.iter_mut().for_each(|filter| filter.belief.clear());
            return None;
        }
        self.plane.step(elapsed_s, seen.measurement());
        self.floors
            .iter_mut()
            .for_each(|filter| filter.step(elapsed_s, seen.floor_probabilities()));
        let in_plane = self.plane.state.filter(|_| !seen.follows_gnss);
        let mut found = self.ahead(self.mixed(on_grid?, in_plane), in_plane, lag_s);
        if let Some(filter) = &self.floors {
            found.position = filter.floors.placed(found.position, &filter.belief);
        }
        let drift_m = self.drift_mps * (unmeasured_s + unusual_lag_s(lag_s));
        Some(Estimate { drift_m, ..found })
    }

    /// The fixes from the whole trip. A scan before a track gets its first fix, up to `patience_s`
    /// earlier.
    pub fn smooth(
        &self,
        seen: &[Observation],
        on_grid: &[Option<Estimate>],
        patience_s: f64,
    ) -> Vec<Option<Estimate>> {
        let mut fixes = Vec::with_capacity(seen.len());
        for run in seen.chunk_by(|a, b| a.times.is_lost == b.times.is_lost) {
            match run[0].times.is_lost {
                true => fixes.resize(fixes.len() + run.len(), None),
                false => fixes.extend(self.smooth_track(run, &on_grid[fixes.len()..][..run.len()])),
            }
        }
        let (mut next_measured, mut until_s) = (None, f64::INFINITY);
        for (fix, Observation { times, .. }) in fixes.iter_mut().zip(seen).rev() {
            if times.is_measured {
                (next_measured, until_s) = (*fix, 0.0);
            } else if times.is_lost && until_s <= patience_s {
                *fix = next_measured
                    .map(|next| Estimate { drift_m: self.drift_mps * until_s, ..next });
            } else if let Some(fix) = fix {
                fix.drift_m = self.drift_mps * times.unmeasured_s.min(until_s);
            }
            until_s += times.elapsed_s;
        }
        fixes
    }

    /// For scans between which the trip is never lost.
    fn smooth_track(
        &self,
        seen: &[Observation],
        on_grid: &[Option<Estimate>],
    ) -> Vec<Option<Estimate>> {
        let measurements = seen.iter().map(|one| (one.times.elapsed_s, one.measurement()));
        let mut in_plane = self.plane.clone().smooth(measurements);
        if seen.iter().any(|one| one.follows_gnss) {
            in_plane.fill(None);
        }
        let mixed = |(on_grid, in_plane): (&Option<Estimate>, &Option<PlaneState>)| {
            Some(self.mixed((*on_grid)?, *in_plane))
        };
        let when_read: Vec<_> = on_grid.iter().zip(&in_plane).map(mixed).collect();
        let mut read_s = Vec::with_capacity(seen.len());
        seen.iter()
            .for_each(|one| read_s.push(read_s.last().unwrap_or(&0.0) + one.times.elapsed_s));
        let at_scan_time = |scan: usize| {
            if seen[scan].times.lag_s == 0.0 {
                return when_read[scan];
            }
            let wanted_s = read_s[scan] + seen[scan].times.lag_s;
            let last = read_s.partition_point(|&seconds| seconds <= wanted_s) - 1;
            let (before, beyond_s) = (when_read[last]?, wanted_s - read_s[last]);
            Some(match when_read.get(last + 1).copied().flatten() {
                Some(after) => {
                    let share = beyond_s / (read_s[last + 1] - read_s[last]);
                    Estimate { position: before.position.towards(&after.position, share), ..before }
                }
                None => Estimate {
                    drift_m: self.drift_mps * unusual_lag_s(beyond_s),
                    ..self.ahead(before, in_plane[last], beyond_s)
                },
            })
        };
        let mut fixes: Vec<_> = (0..seen.len()).map(at_scan_time).collect();
        if let Some(filter) = &self.floors {
            let scans: Vec<_> =
                seen.iter().map(|one| (one.times.elapsed_s, one.floor_probabilities())).collect();
            for (fix, belief) in fixes.iter_mut().zip(filter.clone().smooth(&scans)) {
                fix.iter_mut()
                    .for_each(|fix| fix.position = filter.floors.placed(fix.position, &belief));
            }
        }
        fixes
    }

    /// The mean and the spread of the mixture of the two beliefs.
    fn mixed(&self, on_grid: Estimate, in_plane: Option<PlaneState>) -> Estimate {
        let share = self.plane.tuning.share;
        let Some(PlaneState { mean, covariance, lasting_m2 }) = in_plane.filter(|_| share > 0.0)
        else {
            return on_grid;
        };
        let place = Position { x: mean[(0, 0)], y: mean[(0, 1)], ..on_grid.position };
        let spread_m2 = (1.0 - share) * on_grid.spread_m.powi(2)
            + share * (covariance[(0, 0)].max(0.0) + LASTING_SHARE * lasting_m2)
            + share * (1.0 - share) * place.horizontal_m2(&on_grid.position);
        Estimate::new(on_grid.position.towards(&place, share), spread_m2.sqrt())
    }

    /// `fix` after `seconds` at the velocity in the plane, which dies away.
    fn ahead(&self, mut fix: Estimate, in_plane: Option<PlaneState>, seconds: f64) -> Estimate {
        if let Some(PlaneState { mean, .. }) = in_plane.filter(|_| seconds > 0.0) {
            let steady_s = self.plane.tuning.steady_s;
            let travel_s = -steady_s * (-seconds / steady_s).exp_m1();
            fix.position.x += travel_s * mean[(1, 0)];
            fix.position.y += travel_s * mean[(1, 1)];
        }
        fix
    }
}
