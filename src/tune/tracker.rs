//! Tunes the weights and time constants of the grid filter, by coordinate descent on its errors on
//! held-out trips.

use rayon::prelude::*;
use runtime::error::Result;
use runtime::locate::ModelEngine;
use runtime::map::{Terms, TrackerTuning};
use runtime::progress::Progress;
use runtime::survey::Survey;

use super::loss::cost;
use super::segments::{self, TripSegment};
use super::target::CalibrationInTraining;

pub const SCANS: usize = 1_600;
const MIN_SCANS: usize = 100;
const MAX_STEPS: usize = 4;
/// Minimum relative reduction in error needed to change a parameter, as a few trips are noisy.
const MIN_GAIN: f64 = 0.05;
/// A tuning that gains less than this on half of the segments is not tried on the other half.
const MIN_GAIN_ON_FIRST_HALF: f64 = 0.015;
const MIN_SEGMENTS_TO_HALVE: usize = 12;

/// Multipliers of the time constant, the detection weights, the survey weights, and the square root
/// of the time between changes of speed.
type Factors = [f64; 4];
const UNCHANGED: Factors = [1.0; 4];

fn scaled(mut tuning: TrackerTuning, [time, detection, survey, steady]: Factors) -> TrackerTuning {
    tuning.time_constant_s *= time;
    let (detection, survey) = (detection as f32, survey as f32);
    tuning.weights = tuning.weights.scaled_by(Terms {
        levels: 1.0,
        detections: detection,
        serving: detection,
        non_detections: detection,
        similarity: survey,
        traffic: survey,
        rare_similarity: survey,
        coverage: survey,
    });
    tuning.steady_s *= steady * steady;
    tuning
}

/// A cache of the filter's total losses. The targets' searches mostly try the same factors.
struct Losses<'a> {
    by_fold: &'a [Vec<TripSegment>],
    cache: Vec<((Factors, usize), Vec<f64>)>,
}

impl Losses<'_> {
    /// Returns each fold's total loss over every second segment, starting at index `half`.
    fn of(&mut self, factors: Factors, half: usize) -> &[f64] {
        let cached = self.cache.iter().position(|(key, _)| *key == (factors, half));
        let index = cached.unwrap_or_else(|| {
            let segment_loss = |segment: &TripSegment| {
                segment
                    .total_loss(&segment.on_grid(scaled(segment.filter.tuning, factors), false)[0])
            };
            let fold_loss = |segments: &Vec<TripSegment>| {
                let selected = segments.par_iter().skip(half).step_by(2).with_max_len(1);
                selected.map(segment_loss).collect::<Vec<_>>().into_iter().sum()
            };
            self.cache.push(((factors, half), self.by_fold.par_iter().map(fold_loss).collect()));
            self.cache.len() - 1
        });
        &self.cache[index].1
    }
}

/// Tunes each target, and returns the segments sampled from each fold. `engines` and `tests` are
/// indexed by fold.
pub fn tune(
    targets: &mut [CalibrationInTraining],
    engines: &[ModelEngine],
    tests: &[Survey],
    progress: &dyn Progress,
) -> Result<Vec<Vec<TripSegment>>> {
    let by_fold = segments::sampled(engines, tests, SCANS);
    let mut losses = Losses { by_fold: &by_fold, cache: Vec::new() };
    for target in targets {
        let segments = || target.training_folds(&by_fold).flatten();
        if segments().map(|segment| segment.seen.len()).sum::<usize>() < MIN_SCANS {
            continue;
        }
        let may_stop_halfway = segments().count() >= MIN_SEGMENTS_TO_HALVE;
        let rise = |from: Factors, to: Factors| {
            progress.check()?;
            let mut totals = |half| {
                [from, to]
                    .map(|factors| target.training_folds(losses.of(factors, half)).sum::<f64>())
            };
            let [before, after] = totals(0);
            let so_far = cost(after / before);
            if may_stop_halfway && so_far > -MIN_GAIN_ON_FIRST_HALF {
                return Ok(so_far);
            }
            let [more_before, more_after] = totals(1);
            Ok(cost((after + more_after) / (before + more_before)))
        };
        let best = scaled(target.calibration.tracker, descend(rise)?);
        target.calibration.tracker = TrackerTuning { is_fitted: true, ..best };
    }
    Ok(by_fold)
}

/// Halves each factor in turn while that lowers the cost enough, or else doubles it. `rise` returns
/// the increase in cost from one set of factors to another.
fn descend(mut rise: impl FnMut(Factors, Factors) -> Result<f64>) -> Result<Factors> {
    let mut best = UNCHANGED;
    for coordinate in 0..best.len() {
        for factor in [0.5, 2.0] {
            let (before, mut last_rise) = (best, 0.0);
            for _ in 0..MAX_STEPS {
                let mut next = best;
                next[coordinate] *= factor;
                last_rise = rise(best, next)?;
                // The cost is NaN if the trips have no fixes.
                if last_rise.is_nan() || last_rise >= -MIN_GAIN {
                    break;
                }
                best = next;
            }
            // If the cost is convex, doubling gains no more than halving loses.
            if best != before || last_rise < MIN_GAIN {
                break;
            }
        }
    }
    Ok(best)
}

#[cfg(test)]
mod tests {
    use runtime::locate::grid_bayes::LogLikelihoodTerms;

    use super::*;

    #[test]
    fn the_search_finds_the_minimum_of_a_convex_cost_in_either_direction() {
        for best in [0.25, 1.0, 8.0] {
            let cost = |factors: Factors| 0.2 * (factors[0] / best).ln().powi(2);
            assert_eq!(
                descend(|from, to| Ok(cost(to) - cost(from))).unwrap(),
                [best, 1.0, 1.0, 1.0]
            );
        }
    }

    #[test]
    fn merging_terms_does_not_change_scores_under_scaled_weights() {
        let start = TrackerTuning::default();
        let terms = Terms::from_array(std::array::from_fn(|term| vec![0.0, -1.0 - term as f32]));
        let whole = LogLikelihoodTerms { points: vec![0, 1], terms, ..Default::default() };
        let merged = segments::merged(whole.clone(), &start.weights);
        let weights = scaled(start, [0.5, 4.0, 0.25, 2.0]).weights;
        let [a, b] = [&whole, &merged].map(|evidence| evidence.scores(&weights)[1]);
        assert!(a < 0.0 && (a / b - 1.0).abs() < 1e-6);
    }
}
