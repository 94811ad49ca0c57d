//! A sample of held-out trips with their evidence, on which the trackers are tuned.

use std::sync::Arc;

use rayon::prelude::*;
use runtime::frame::Position;
use runtime::locate::grid_bayes::{
    BlockSmoother, ForwardStep, GridFilter, LogLikelihoodTerms, Observation, SingleScan, TripClock,
};
use runtime::locate::{Estimate, ModelEngine, Query};
use runtime::map::{TrackerTuning, Weights};
use runtime::survey::{Survey, SurveyScan, Trip};

use super::loss::loss;

/// Scans with few candidates are cheap and their errors vary more, so the sample is enlarged to
/// about this many candidates, or to `MAX_SCANS` scans.
const TARGET_CANDIDATES: usize = 400_000;
const MAX_SCANS: usize = 8_000;
/// The evidence of the held-out scans is kept in memory, up to about this many candidates in all.
const MAX_CANDIDATES: usize = 12_000_000;
/// Number of scans that are evaluated in parallel at a time.
const BATCH_SCANS: usize = 16;

/// A part of a held-out trip that has no pause. The vectors are indexed by scan.
pub struct TripSegment {
    /// The grid filter, with the initial tuning of the search.
    pub filter: GridFilter,
    pub seen: Vec<Observation>,
    pub truths: Vec<Position>,
    evidence: Vec<Option<LogLikelihoodTerms>>,
    link_m: f64,
}

impl TripSegment {
    fn candidates(&self) -> usize {
        self.evidence.iter().flatten().map(|evidence| evidence.points.len()).sum()
    }

    /// Returns the fixes of the grid filter and, if `looks_ahead`, those of its smoother.
    pub fn on_grid(&self, tuning: TrackerTuning, looks_ahead: bool) -> [Vec<Option<Estimate>>; 2] {
        let (mut filter, mut belief) = (self.filter.clone(), Arc::new(ForwardStep::default()));
        filter.tuning = tuning;
        let (mut live, mut smoother) = (Vec::new(), BlockSmoother::default());
        for (Observation { times, .. }, evidence) in self.seen.iter().zip(&self.evidence) {
            if times.is_lost {
                belief = Arc::default();
            }
            let mut steps = filter.forward(&belief, times, &[], evidence.as_ref());
            if looks_ahead {
                smoother.push(&filter, &steps);
            }
            belief = steps.remove(0);
            live.push(filter.estimate(&belief));
        }
        [live, smoother.finish(&filter)]
    }

    pub fn total_loss(&self, fixes: &[Option<Estimate>]) -> f64 {
        let scan_loss = |(fix, truth): (&Option<Estimate>, &Position)| {
            Some(loss(fix.as_ref()?.position.distance_m(truth), self.link_m))
        };
        fixes.iter().zip(&self.truths).filter_map(scan_loss).sum()
    }
}

/// Samples segments from each fold, with about `min_scans` scans in all, or more if they are cheap.
pub fn sampled(
    engines: &[ModelEngine],
    tests: &[Survey],
    min_scans: usize,
) -> Vec<Vec<TripSegment>> {
    let sample_of_size = |scans: usize| -> Vec<Vec<TripSegment>> {
        let sample_fold = |(engine, test): (&ModelEngine, &Survey)| {
            segments(engine, &test.sample(scans / tests.len()), MAX_CANDIDATES / tests.len())
        };
        engines.par_iter().zip(tests).map(sample_fold).collect()
    };
    let first = sample_of_size(min_scans);
    let candidates: usize = first.iter().flatten().map(TripSegment::candidates).sum();
    let affordable = (min_scans * TARGET_CANDIDATES / candidates.max(1)).min(MAX_SCANS);
    let has_more = tests.iter().any(|test| test.scan_count() > min_scans / tests.len());
    if has_more && affordable > min_scans { sample_of_size(affordable) } else { first }
}

/// Splits the test trips into segments. Stops within one batch of reaching `max_candidates`.
fn segments(engine: &ModelEngine, test: &Survey, max_candidates: usize) -> Vec<TripSegment> {
    let context = &engine.context;
    let Some((radio, filter)) = SingleScan::new(context).zip(GridFilter::of(context)) else {
        return Vec::new();
    };
    let (mut segments, mut candidates) = (Vec::<TripSegment>::new(), 0);
    let (queries_of, link_m) =
        (engine.queries(&test.emitters), context.model.grid.typical_link_m());
    let evaluate = |query: &Query| {
        let evidence = radio.likelihood.evaluate(query)?;
        Some((radio.fix(&evidence), merged(evidence, &filter.tuning.weights)))
    };
    // The motion model's speeds come from timed trips if there are any, so use the same trips.
    let trips = || test.trips.iter().filter(|trip| trip.scans.len() > 1);
    let is_timed = trips().any(Trip::is_timed);
    let mut clock = TripClock::new(context);
    for trip in trips().filter(|trip| trip.is_timed() == is_timed) {
        let queries = queries_of(&trip.without_positions());
        for (queries, scans) in queries.chunks(BATCH_SCANS).zip(trip.scans.chunks(BATCH_SCANS)) {
            if candidates >= max_candidates {
                return segments;
            }
            let batch: Vec<_> = queries.par_iter().map(evaluate).collect();
            for ((query, SurveyScan { position, .. }), evaluated) in
                queries.iter().zip(scans).zip(batch)
            {
                if query.starts_anew {
                    clock = TripClock::new(context);
                    let (filter, (seen, truths, evidence)) = (filter.clone(), Default::default());
                    segments.push(TripSegment { filter, seen, truths, evidence, link_m });
                }
                let Some(last) = segments.last_mut() else { continue };
                let (fix, evidence) = evaluated.unzip();
                candidates += evidence.as_ref().map_or(0, |evidence| evidence.points.len());
                let (fix, lag_s) = (fix.flatten(), evidence.as_ref().map(|terms| terms.lag_s));
                let times =
                    clock.next(query.elapsed_s, lag_s, fix.as_ref().map(|fix| &fix.estimate));
                let (time_ms, steps) = (query.scan.time_ms, query.scan.steps().to_vec());
                last.seen.push(Observation { times, time_ms, steps, fix, follows_gnss: false });
                last.truths.push(*position);
                last.evidence.push(evidence);
            }
        }
    }
    segments
}

/// Sums the detection terms into `detections`, and the terms from the survey's scans into
/// `similarity`, which nearly halves the memory. Scores are unchanged as long as the weights within
/// each of the two groups keep the ratios of `weights`.
pub fn merged(mut evidence: LogLikelihoodTerms, weights: &Weights) -> LogLikelihoodTerms {
    fn move_into(sums: &mut [f32], values: &mut Vec<f32>, factor: f32) {
        for (sum, value) in sums.iter_mut().zip(std::mem::take(values)) {
            *sum += value * factor;
        }
    }
    let terms = &mut evidence.terms;
    let (sums, weight) = (&mut terms.detections, weights.detections);
    move_into(sums, &mut terms.serving, weights.serving / weight);
    move_into(sums, &mut terms.non_detections, weights.non_detections / weight);
    let (sums, weight) = (&mut terms.similarity, weights.similarity);
    move_into(sums, &mut terms.traffic, weights.traffic / weight);
    move_into(sums, &mut terms.rare_similarity, weights.rare_similarity / weight);
    move_into(sums, &mut terms.coverage, weights.coverage / weight);
    evidence
}

#[cfg(test)]
mod tests {
    use fixtures::{engine, street};

    use super::*;

    #[test]
    fn a_sample_of_scans_with_few_candidates_grows_to_the_whole_trip() {
        let map = street();
        let survey = Survey::clone(map.model.layers.survey.as_ref().unwrap());
        assert!(survey.sample(40).scan_count() <= 60);
        let by_fold = sampled(&[engine(&map)], &[survey], 40);
        assert_eq!(by_fold[0].iter().map(|segment| segment.seen.len()).collect::<Vec<_>>(), [201]);
    }

    #[test]
    fn the_candidate_limit_applies_within_one_long_trip() {
        let map = street();
        let kept = |max_candidates| {
            let sample =
                segments(&engine(&map), map.model.layers.survey.as_ref().unwrap(), max_candidates);
            sample.iter().map(|segment| segment.seen.len()).collect::<Vec<_>>()
        };
        assert_eq!((kept(usize::MAX), kept(1)), (vec![201], vec![BATCH_SCANS]));
    }
}
