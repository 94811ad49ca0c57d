//! Tunes the planar filters, their shares in the blended fixes, and the floor filter.

use rayon::prelude::*;
use runtime::locate::grid_bayes::{Blend, FloorFilter};
use runtime::locate::{Estimate, ModelEngine};
use runtime::map::{BlendTuning, PlaneTuning};

use super::loss::{cheapest, cost};
use super::segments::TripSegment;
use super::target::CalibrationInTraining;

/// The planar filter is tuned at this share, and its final share is chosen afterwards.
const TRIAL_SHARE: f64 = 0.75;
const SHARES: [f64; 5] = [0.0, 0.25, 0.5, 0.75, 1.0];
const MIN_GAIN: f64 = 0.004;
/// Roads are a strong prior, so the planar filter is used on them only if it clearly gains at this
/// share.
const TRIAL_SHARE_ON_ROADS: f64 = 0.5;
const MIN_GAIN_ON_ROADS: f64 = 0.06;
const MAX_STEPS: usize = 4;
const FLOOR_TIME_CONSTANTS_S: [f64; 3] = [1.5, 6.0, 12.0];
/// Minimum reduction in the share of scans on the wrong floor needed to change the time constant.
const MIN_FLOOR_GAIN: f64 = 0.003;

/// Each multiplies one coordinate of the search by a factor.
const COORDINATES: [fn(&mut PlaneTuning, f64); 3] = [
    |tuning, factor| tuning.wander_per_s *= factor * factor,
    |tuning, factor| tuning.speed_factor *= factor,
    |tuning, factor| tuning.steady_s *= factor * factor,
];

/// One fold's segments, each with the fixes of the grid filter and of the grid smoother.
struct FoldFixes<'a> {
    blend: Blend,
    segments: Vec<(&'a TripSegment, [Vec<Option<Estimate>>; 2])>,
}

impl FoldFixes<'_> {
    /// Returns each segment with its fixes under `blend`.
    fn blended<'s>(
        &'s self,
        blend: &'s Blend,
        looks_ahead: bool,
    ) -> impl Iterator<Item = (&'s TripSegment, Vec<Option<Estimate>>)> {
        self.segments.iter().map(move |(segment, [live, smoothed])| {
            if looks_ahead {
                return (*segment, blend.smooth(&segment.seen, smoothed, 0.0));
            }
            let (mut blend, scans) = (blend.clone(), segment.seen.iter().zip(live));
            (*segment, scans.map(|(seen, &on_grid)| blend.step(seen, on_grid)).collect())
        })
    }

    fn total_loss(&self, tuning: PlaneTuning, looks_ahead: bool) -> f64 {
        let mut blend = self.blend.clone();
        (blend.plane.tuning, blend.floors) = (tuning, None);
        self.blended(&blend, looks_ahead).map(|(segment, fixes)| segment.total_loss(&fixes)).sum()
    }

    /// Counts the fixes on the wrong floor, for the tracker and the smoother together.
    fn wrong_floors(&self, time_constant_s: f64) -> usize {
        let mut blend = self.blend.clone();
        blend.floors = blend.floors.map(|filter| FloorFilter::new(filter.floors, time_constant_s));
        let mut wrong = 0;
        for (segment, fixes) in self.blended(&blend, false).chain(self.blended(&blend, true)) {
            for (fix, truth) in fixes.iter().zip(&segment.truths) {
                wrong += usize::from(fix.is_some_and(|fix| fix.position.floor != truth.floor));
            }
        }
        wrong
    }
}

/// Tunes each target's blend and floor filter. `engines` and `segments` are indexed by fold, and
/// each engine must have its fold's grid filter tuning.
pub fn tune(
    targets: &mut [CalibrationInTraining],
    engines: &[ModelEngine],
    segments: &[Vec<TripSegment>],
) {
    let folds: Vec<FoldFixes<'_>> = (engines.par_iter().zip(segments))
        .map(|(ModelEngine { context, .. }, segments)| {
            let on_grid = |segment| {
                (segment, TripSegment::on_grid(segment, context.calibration.tracker, true))
            };
            FoldFixes {
                blend: Blend::new(context, context.calibration.blend.tracker),
                segments: segments.par_iter().with_max_len(1).map(on_grid).collect(),
            }
        })
        .collect();
    // Cache the losses, because the targets' searches mostly try the same tunings.
    let mut cache: Vec<((PlaneTuning, bool), Vec<f64>)> = Vec::new();
    for target in targets.iter_mut().filter(|target| target.calibration.tracker.is_fitted) {
        let mut cost_of = |key: (PlaneTuning, bool)| {
            let index = cache.iter().position(|(other, _)| *other == key).unwrap_or_else(|| {
                cache.push((
                    key,
                    folds.par_iter().map(|fold| fold.total_loss(key.0, key.1)).collect(),
                ));
                cache.len() - 1
            });
            cost(target.training_folds(&cache[index].1).sum())
        };
        let defaults = target.calibration.blend;
        target.calibration.blend = BlendTuning {
            tracker: best_plane(defaults.tracker, |tuning| cost_of((tuning, false))),
            smoother: best_plane(defaults.smoother, |tuning| cost_of((tuning, true))),
        };
        let has_floors = folds.iter().any(|fold| fold.blend.floors.is_some());
        if let Some(default_s) = target.calibration.floors.time_constant_s.filter(|_| has_floors) {
            let scans: usize =
                target.training_folds(segments).flatten().map(|segment| segment.seen.len()).sum();
            let wrong_floor_rate = |seconds| {
                let wrong: usize =
                    target.training_folds(&folds).map(|fold| fold.wrong_floors(seconds)).sum();
                wrong as f64 / (2 * scans) as f64
            };
            let options = [&[default_s][..], &FLOOR_TIME_CONSTANTS_S].concat();
            target.calibration.floors.time_constant_s =
                Some(cheapest(&options, MIN_FLOOR_GAIN, wrong_floor_rate));
        }
    }
}

fn best_plane(defaults: PlaneTuning, mut cost_of: impl FnMut(PlaneTuning) -> f64) -> PlaneTuning {
    let on_roads = [defaults, PlaneTuning { share: TRIAL_SHARE_ON_ROADS, ..defaults }];
    if defaults.share == 0.0 && cheapest(&on_roads, MIN_GAIN_ON_ROADS, &mut cost_of) == defaults {
        return defaults;
    }
    let mut best = PlaneTuning { share: TRIAL_SHARE, ..defaults };
    for multiply in COORDINATES {
        for _ in 0..MAX_STEPS {
            let mut options = [best; 3];
            multiply(&mut options[1], 0.5);
            multiply(&mut options[2], 2.0);
            best = cheapest(&options, MIN_GAIN, &mut cost_of);
        }
    }
    let mut options = vec![defaults];
    options.extend(SHARES.map(|share| PlaneTuning { share, ..best }));
    cheapest(&options, MIN_GAIN, cost_of)
}
