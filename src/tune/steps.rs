//! Tunes the step filter, by coordinate descent on its errors on held-out trips.

use rayon::prelude::*;
use runtime::locate::grid_bayes::{Blend, StepFilter};
use runtime::locate::{Estimate, LocatorContext, ModelEngine};
use runtime::map::StepTuning;

use super::loss::{cheapest, cost};
use super::segments::TripSegment;
use super::target::CalibrationInTraining;

const MIN_SCANS: usize = 100;
const MIN_GAIN: f64 = 0.01;
const MAX_MOVES: usize = 3;

/// Each multiplies one coordinate of the search by a power of a factor.
const COORDINATES: [fn(&mut StepTuning, f64); 5] = [
    |tuning, factor| tuning.length_m *= factor.powf(0.15),
    |tuning, factor| tuning.time_constant_s *= factor,
    |tuning, factor| tuning.noise_factor *= factor.sqrt(),
    |tuning, factor| tuning.wander_m2_per_s *= factor * factor,
    |tuning, factor| tuning.wall_weight *= factor,
];

/// A segment with steps, and the estimates of `tracker` and `smoother` without them.
struct Walk<'a> {
    segment: &'a TripSegment,
    filter: StepFilter,
    live: Vec<Option<Estimate>>,
    smoothed: Vec<Option<Estimate>>,
}

impl<'a> Walk<'a> {
    fn new(segment: &'a TripSegment, context: &LocatorContext) -> Self {
        let calibration = &context.calibration;
        let (tuning, [live, smoothed]) = (
            calibration.ranges.blend.unwrap_or(calibration.blend),
            segment.on_grid(calibration.tracker, true),
        );
        let mut blend = Blend::new(context, tuning.tracker);
        Self {
            segment,
            filter: StepFilter::new(context),
            live: segment
                .seen
                .iter()
                .zip(live)
                .map(|(seen, on_grid)| blend.step(seen, on_grid))
                .collect(),
            smoothed: Blend::new(context, tuning.smoother).smooth(&segment.seen, &smoothed, 0.0),
        }
    }

    fn total_loss(&self, tuning: StepTuning) -> f64 {
        let (mut filter, mut smoothed) = (self.filter.clone(), self.smoothed.clone());
        filter.tuning = tuning;
        filter.clone().smooth(&self.segment.seen, &mut smoothed);
        let live: Vec<_> = self
            .segment
            .seen
            .iter()
            .zip(&self.live)
            .map(|(seen, &radio)| filter.step(seen, radio))
            .collect();
        self.segment.total_loss(&live) + self.segment.total_loss(&smoothed)
    }
}

/// Tunes each target. `engines` and `segments` are indexed by fold.
pub fn tune(
    targets: &mut [CalibrationInTraining],
    engines: &[ModelEngine],
    segments: &[Vec<TripSegment>],
) {
    let has_steps = |segment: &&TripSegment| segment.seen.iter().any(|seen| !seen.steps.is_empty());
    let folds: Vec<Vec<Walk<'_>>> = (engines.iter().zip(segments))
        .map(|(engine, segments)| {
            segments
                .par_iter()
                .filter(has_steps)
                .map(|segment| Walk::new(segment, &engine.context))
                .collect()
        })
        .collect();
    // Cache the losses, because the targets' searches mostly try the same tunings.
    let mut cache: Vec<(StepTuning, Vec<f64>)> = Vec::new();
    for target in targets {
        if target.training_folds(&folds).flatten().map(|walk| walk.live.len()).sum::<usize>()
            < MIN_SCANS
        {
            continue;
        }
        let mut cost_of = |tuning: StepTuning| {
            let index = cache.iter().position(|(other, _)| *other == tuning).unwrap_or_else(|| {
                let fold_loss = |walks: &Vec<Walk<'_>>| {
                    walks
                        .par_iter()
                        .map(|walk| walk.total_loss(tuning))
                        .collect::<Vec<_>>()
                        .into_iter()
                        .sum()
                };
                cache.push((tuning, folds.par_iter().map(fold_loss).collect()));
                cache.len() - 1
            });
            cost(target.training_folds(&cache[index].1).sum())
        };
        let mut best = StepTuning::default();
        for multiply in COORDINATES {
            for _ in 0..MAX_MOVES {
                let mut options = [best; 3];
                multiply(&mut options[1], 0.5);
                multiply(&mut options[2], 2.0);
                best = cheapest(&options, MIN_GAIN, &mut cost_of);
            }
        }
        target.calibration.steps = best;
    }
}
