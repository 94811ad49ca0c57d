//! Fits the weights and time constants of `tracker` and `smoother`, by coordinate descent on the
//! tracker's mean error on held-out trips.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::target::CalibrationInTraining;
use crate::error::Result;
use crate::frame::Position;
use crate::locate::grid_bayes::{self, ForwardStep, GridFilter, LogLikelihoodTerms};
use crate::locate::{Engine, Query};
use crate::map::{TERMS, TrackerTuning, Weights};
use crate::support::progress::Progress;
use crate::survey::{Survey, SurveyScan};

const SCANS: usize = 1_600;
const FEWEST_SCANS: usize = 100;
/// Scans with few candidates cost little and their errors vary more, so their sample grows to
/// about this many candidates, or to `MOST_SCANS`.
const ENOUGH_CANDIDATES: usize = 400_000;
const MOST_SCANS: usize = 8_000;
/// The evidence of the held-out scans is kept in memory, up to about this many candidates in all.
const CANDIDATES: usize = 12_000_000;
/// Scans are evaluated in parallel, so many at a time.
const BATCH_SCANS: usize = 16;
const MOST_STEPS: usize = 4;
/// A few trips are a noisy judge, so a number moves only for a mean error smaller by this share.
const WORTHWHILE_GAIN: f64 = 0.05;
/// A tuning that gains less than this on every second segment is not tried on the others.
const PROMISING_GAIN: f64 = 0.015;
const FEWEST_SEGMENTS_TO_HALVE: usize = 12;

/// The search scales the weights of these terms together.
const DETECTION_TERMS: Range<usize> = 1..4;
const SURVEY_TERMS: Range<usize> = 4..TERMS;

/// Each multiplies one coordinate of the search by a factor.
const COORDINATES: [fn(&mut TrackerTuning, f64); 4] = [
    |tuning, factor| tuning.time_constant_s *= factor,
    |tuning, factor| tuning.weights[DETECTION_TERMS].iter_mut().for_each(|w| *w *= factor as f32),
    |tuning, factor| tuning.weights[SURVEY_TERMS].iter_mut().for_each(|w| *w *= factor as f32),
    |tuning, factor| tuning.steady_s *= factor * factor,
];

struct TrackerTuningScan {
    elapsed_s: f64,
    evidence: Option<LogLikelihoodTerms>,
    truth: Position,
}

impl TrackerTuningScan {
    fn candidates(&self) -> usize {
        self.evidence.as_ref().map_or(0, |evidence| evidence.points.len())
    }
}

/// Part of a held-out trip, without a gap.
struct TripSegment {
    filter: GridFilter,
    scans: Vec<TrackerTuningScan>,
}

/// The tracker's total errors. They are kept, as the targets' searches mostly try the same tunings.
struct TrackerErrors<'a> {
    by_fold: &'a [Vec<TripSegment>],
    known: Vec<((TrackerTuning, usize), Vec<f64>)>,
}

impl TrackerErrors<'_> {
    /// By fold, over every second segment from number `half` on.
    fn of(&mut self, tuning: TrackerTuning, half: usize) -> &[f64] {
        let found = self.known.iter().position(|(key, _)| *key == (tuning, half));
        let place = found.unwrap_or_else(|| {
            let of_fold = |all: &Vec<TripSegment>| {
                let some = all.par_iter().skip(half).step_by(2).with_max_len(1);
                some.map(|one| total_error_m(one, tuning)).collect::<Vec<_>>().into_iter().sum()
            };
            self.known.push(((tuning, half), self.by_fold.par_iter().map(of_fold).collect()));
            self.known.len() - 1
        });
        &self.known[place].1
    }
}

/// `engines` and `tests` are by fold.
pub fn tune<'a>(
    targets: impl Iterator<Item = &'a mut CalibrationInTraining>,
    engines: &[Engine],
    tests: &[Survey],
    progress: &dyn Progress,
) -> Result<()> {
    let by_fold = sampled_segments(engines, tests, SCANS);
    let mut errors = TrackerErrors { by_fold: &by_fold, known: Vec::new() };
    for target in targets {
        let segments = || target.usable(&by_fold).flatten();
        if segments().map(|segment| segment.scans.len()).sum::<usize>() < FEWEST_SCANS {
            continue;
        }
        let may_stop_halfway = segments().count() >= FEWEST_SEGMENTS_TO_HALVE;
        let loss = |from: TrackerTuning, to: TrackerTuning| {
            progress.check()?;
            let mut totals_m =
                |half| [from, to].map(|one| target.usable(errors.of(one, half)).sum::<f64>());
            let [before_m, after_m] = totals_m(0);
            let so_far = (after_m / before_m).ln();
            if may_stop_halfway && so_far > -PROMISING_GAIN {
                return Ok(so_far);
            }
            let [more_before_m, more_after_m] = totals_m(1);
            Ok(((after_m + more_after_m) / (before_m + more_before_m)).ln())
        };
        let best = descend(target.calibration.tracker, loss)?;
        target.calibration.tracker = TrackerTuning { is_fitted: true, ..best };
    }
    Ok(())
}

/// Halves each coordinate in turn for as long as that pays, or else doubles it. `loss` gives the
/// rise in cost from one tuning to another.
fn descend(
    mut best: TrackerTuning,
    mut loss: impl FnMut(TrackerTuning, TrackerTuning) -> Result<f64>,
) -> Result<TrackerTuning> {
    for multiply in COORDINATES {
        for factor in [0.5, 2.0] {
            let (before, mut last_loss) = (best, 0.0);
            for _ in 0..MOST_STEPS {
                let mut next = best;
                multiply(&mut next, factor);
                last_loss = loss(best, next)?;
                if last_loss >= -WORTHWHILE_GAIN {
                    break;
                }
                best = next;
            }
            // If the cost is convex, doubling gains no more than halving loses.
            if best != before || last_loss < WORTHWHILE_GAIN {
                break;
            }
        }
    }
    Ok(best)
}

/// By fold, about `fewest_scans` in all, or more if those are cheap.
fn sampled_segments(
    engines: &[Engine],
    tests: &[Survey],
    fewest_scans: usize,
) -> Vec<Vec<TripSegment>> {
    let sampled = |scans: usize| -> Vec<Vec<TripSegment>> {
        let of_fold = |(engine, test): (&Engine, &Survey)| {
            segments(engine, &test.sample(scans / tests.len()), CANDIDATES / tests.len())
        };
        engines.par_iter().zip(tests).map(of_fold).collect()
    };
    let first = sampled(fewest_scans);
    let scans = first.iter().flatten().flat_map(|segment| &segment.scans);
    let candidates: usize = scans.map(TrackerTuningScan::candidates).sum();
    let affordable = (fewest_scans * ENOUGH_CANDIDATES / candidates.max(1)).min(MOST_SCANS);
    let has_more = tests.iter().any(|test| test.scan_count() > fewest_scans / tests.len());
    if has_more && affordable > fewest_scans { sampled(affordable) } else { first }
}

/// They end within one batch of scans after `most_candidates`.
fn segments(engine: &Engine, test: &Survey, most_candidates: usize) -> Vec<TripSegment> {
    let context = &engine.context;
    let Some((likelihood, filter)) =
        grid_bayes::likelihood(context).zip(grid_bayes::filter(context))
    else {
        return Vec::new();
    };
    let (mut segments, mut candidates) = (Vec::<TripSegment>::new(), 0);
    let queries_of = engine.queries(&test.emitters);
    let tracked = |(query, at): (&Query, &SurveyScan)| TrackerTuningScan {
        elapsed_s: query.elapsed_s,
        evidence: likelihood.evaluate(query).map(|all| merged(all, &filter.tuning.weights)),
        truth: at.position,
    };
    for trip in test.trips.iter().filter(|trip| trip.is_timed()) {
        let queries = queries_of(&trip.without_positions());
        for (queries, scans) in queries.chunks(BATCH_SCANS).zip(trip.scans.chunks(BATCH_SCANS)) {
            if candidates >= most_candidates {
                return segments;
            }
            let batch: Vec<_> = queries.par_iter().zip(scans).map(tracked).collect();
            for (query, scan) in queries.iter().zip(batch) {
                candidates += scan.candidates();
                match segments.last_mut() {
                    Some(last) if !query.starts_anew => last.scans.push(scan),
                    _ => segments.push(TripSegment { filter: filter.clone(), scans: vec![scan] }),
                }
            }
        }
    }
    segments
}

/// Adds the terms that are scaled together into the first of them, which nearly halves the memory.
/// Scores stay the same for as long as their weights keep the ratios of `weights`.
fn merged(mut evidence: LogLikelihoodTerms, weights: &Weights) -> LogLikelihoodTerms {
    for Range { start, end } in [DETECTION_TERMS, SURVEY_TERMS] {
        for other in start + 1..end {
            let terms = std::mem::take(&mut evidence.terms[other]);
            for (sum, term) in evidence.terms[start].iter_mut().zip(terms) {
                *sum += term * (weights[other] / weights[start]);
            }
        }
    }
    evidence
}

fn total_error_m(segment: &TripSegment, tuning: TrackerTuning) -> f64 {
    let (mut filter, mut belief) = (segment.filter.clone(), Arc::new(ForwardStep::default()));
    filter.tuning = tuning;
    let mut total_m = 0.0;
    for TrackerTuningScan { elapsed_s, evidence, truth } in &segment.scans {
        belief = filter.forward(&belief, *elapsed_s, &[], evidence.as_ref()).remove(0);
        total_m += filter.estimate(&belief).map_or(0.0, |fix| fix.position.distance_m(truth));
    }
    total_m
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::locate::tests::{engine, street};

    #[test]
    fn the_search_finds_the_least_of_a_convex_cost_on_either_side() {
        let start = street().calibration.tracker;
        for factor in [0.25, 1.0, 8.0] {
            let best_s = factor * start.time_constant_s;
            let cost = |tuning: TrackerTuning| 0.2 * (tuning.time_constant_s / best_s).ln().powi(2);
            assert_eq!(
                descend(start, |from, to| Ok(cost(to) - cost(from))).unwrap(),
                TrackerTuning { time_constant_s: best_s, ..start }
            );
        }
    }

    #[test]
    fn merged_terms_score_as_the_whole_do_at_every_step_of_the_search() {
        let mut tuning = street().calibration.tracker;
        let terms = std::array::from_fn(|term| vec![0.0, -1.0 - term as f32]);
        let whole = LogLikelihoodTerms { points: vec![0, 1], terms };
        let merged = merged(whole.clone(), &tuning.weights);
        for (multiply, factor) in COORDINATES.into_iter().zip([0.5, 4.0, 0.25, 2.0]) {
            multiply(&mut tuning, factor);
            let [a, b] = [&whole, &merged].map(|evidence| evidence.scores(&tuning.weights)[1]);
            assert!(a < 0.0 && (a / b - 1.0).abs() < 1e-6);
        }
    }

    #[test]
    fn a_sample_of_scans_with_few_candidates_grows_to_the_whole_trip() {
        let map = street();
        let survey = Survey::clone(map.model.layers.survey.as_ref().unwrap());
        assert!(survey.sample(40).scan_count() <= 60);
        let by_fold = sampled_segments(&[engine(&map)], &[survey], 40);
        assert_eq!(by_fold[0].iter().map(|one| one.scans.len()).collect::<Vec<_>>(), [201]);
    }

    #[test]
    fn the_cap_on_memory_acts_within_one_long_trip() {
        let map = street();
        let kept = |most_candidates| {
            let all =
                segments(&engine(&map), map.model.layers.survey.as_ref().unwrap(), most_candidates);
            all.iter().map(|segment| segment.scans.len()).collect::<Vec<_>>()
        };
        assert_eq!((kept(usize::MAX), kept(1)), (vec![201], vec![BATCH_SCANS]));
    }
}
