//! A sample of held-out trips with their evidence, on which the trackers are tuned.

use std::ops::Range;
use std::sync::Arc;

use rayon::prelude::*;

use super::loss::loss;
use crate::frame::Position;
use crate::locate::grid_bayes::{
    BlockSmoother, ForwardStep, GridFilter, LogLikelihoodTerms, Observation, SingleScan, TripClock,
};
use crate::locate::{Estimate, ModelEngine, Query};
use crate::map::{TERMS, TrackerTuning, Weights};
use crate::survey::{Survey, SurveyScan, Trip};

/// Scans with few candidates cost little and their errors vary more, so their sample grows to
/// about this many candidates, or to `MOST_SCANS`.
const ENOUGH_CANDIDATES: usize = 400_000;
const MOST_SCANS: usize = 8_000;
/// The evidence of the held-out scans is kept in memory, up to about this many candidates in all.
const CANDIDATES: usize = 12_000_000;
/// Scans are evaluated in parallel, so many at a time.
const BATCH_SCANS: usize = 16;

/// The search scales the weights of these terms together.
pub const DETECTION_TERMS: Range<usize> = 1..4;
pub const SURVEY_TERMS: Range<usize> = 4..TERMS;

/// Part of a held-out trip, without a pause. The lists are by scan.
pub struct TripSegment {
    /// With the tuning from which the search starts.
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

    /// The fixes of the filter on the grid, and those of its smoother if it `looks_ahead`.
    pub fn on_grid(&self, tuning: TrackerTuning, looks_ahead: bool) -> [Vec<Option<Estimate>>; 2] {
        let (mut filter, mut belief) = (self.filter.clone(), Arc::new(ForwardStep::default()));
        filter.tuning = tuning;
        let (mut live, mut smoother) = (Vec::new(), BlockSmoother::default());
        for (Observation { times, .. }, evidence) in self.seen.iter().zip(&self.evidence) {
            if times.is_lost {
                belief = Arc::default();
            }
            let mut steps = filter.forward(&belief, times.elapsed_s, &[], evidence.as_ref());
            if looks_ahead {
                smoother.push(&filter, &steps);
            }
            belief = steps.remove(0);
            live.push(filter.estimate(&belief));
        }
        [live, smoother.finish(&filter)]
    }

    pub fn total_loss(&self, fixes: &[Option<Estimate>]) -> f64 {
        let of_scan = |(fix, truth): (&Option<Estimate>, &Position)| {
            Some(loss(fix.as_ref()?.position.distance_m(truth), self.link_m))
        };
        fixes.iter().zip(&self.truths).filter_map(of_scan).sum()
    }
}

/// By fold, about `fewest_scans` in all, or more if those are cheap.
pub fn sampled(
    engines: &[ModelEngine],
    tests: &[Survey],
    fewest_scans: usize,
) -> Vec<Vec<TripSegment>> {
    let of_size = |scans: usize| -> Vec<Vec<TripSegment>> {
        let of_fold = |(engine, test): (&ModelEngine, &Survey)| {
            segments(engine, &test.sample(scans / tests.len()), CANDIDATES / tests.len())
        };
        engines.par_iter().zip(tests).map(of_fold).collect()
    };
    let first = of_size(fewest_scans);
    let candidates: usize = first.iter().flatten().map(TripSegment::candidates).sum();
    let affordable = (fewest_scans * ENOUGH_CANDIDATES / candidates.max(1)).min(MOST_SCANS);
    let has_more = tests.iter().any(|test| test.scan_count() > fewest_scans / tests.len());
    if has_more && affordable > fewest_scans { of_size(affordable) } else { first }
}

/// They end within one batch of scans after `most_candidates`.
fn segments(engine: &ModelEngine, test: &Survey, most_candidates: usize) -> Vec<TripSegment> {
    let context = &engine.context;
    let Some((radio, filter)) = SingleScan::new(context).zip(GridFilter::of(context)) else {
        return Vec::new();
    };
    let (mut segments, mut candidates) = (Vec::<TripSegment>::new(), 0);
    let (queries_of, link_m) = (engine.queries(&test.emitters), context.model.grid.usual_link_m());
    let evaluate = |query: &Query| {
        let evidence = radio.likelihood.evaluate(query)?;
        Some((radio.fix(&evidence), merged(evidence, &filter.tuning.weights)))
    };
    // The speeds are those of the timed trips, if there are any.
    let trips = || test.trips.iter().filter(|trip| trip.scans.len() > 1);
    let is_timed = trips().any(Trip::is_timed);
    let mut clock = TripClock::new(context);
    for trip in trips().filter(|trip| trip.is_timed() == is_timed) {
        let queries = queries_of(&trip.without_positions());
        for (queries, scans) in queries.chunks(BATCH_SCANS).zip(trip.scans.chunks(BATCH_SCANS)) {
            if candidates >= most_candidates {
                return segments;
            }
            let batch: Vec<_> = queries.par_iter().map(evaluate).collect();
            for ((query, SurveyScan { position, .. }), found) in
                queries.iter().zip(scans).zip(batch)
            {
                if query.starts_anew {
                    clock = TripClock::new(context);
                    let (filter, (seen, truths, evidence)) = (filter.clone(), Default::default());
                    segments.push(TripSegment { filter, seen, truths, evidence, link_m });
                }
                let Some(last) = segments.last_mut() else { continue };
                let (fix, evidence) = found.unzip();
                candidates += evidence.as_ref().map_or(0, |evidence| evidence.points.len());
                let times = clock.next(query.elapsed_s, evidence.as_ref().map(|own| own.lag_s));
                last.seen.push(Observation { times, fix: fix.flatten(), follows_gnss: false });
                last.truths.push(*position);
                last.evidence.push(evidence);
            }
        }
    }
    segments
}

/// Adds the terms that are scaled together into the first of them, which nearly halves the memory.
/// Scores stay the same for as long as their weights keep the ratios of `weights`.
pub fn merged(mut evidence: LogLikelihoodTerms, weights: &Weights) -> LogLikelihoodTerms {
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

#[cfg(test)]
mod tests {
    use super::*;
    use crate::locate::tests::{engine, street};

    #[test]
    fn a_sample_of_scans_with_few_candidates_grows_to_the_whole_trip() {
        let map = street();
        let survey = Survey::clone(map.model.layers.survey.as_ref().unwrap());
        assert!(survey.sample(40).scan_count() <= 60);
        let by_fold = sampled(&[engine(&map)], &[survey], 40);
        assert_eq!(by_fold[0].iter().map(|one| one.seen.len()).collect::<Vec<_>>(), [201]);
    }

    #[test]
    fn the_cap_on_memory_acts_within_one_long_trip() {
        let map = street();
        let kept = |most_candidates| {
            let all =
                segments(&engine(&map), map.model.layers.survey.as_ref().unwrap(), most_candidates);
            all.iter().map(|segment| segment.seen.len()).collect::<Vec<_>>()
        };
        assert_eq!((kept(usize::MAX), kept(1)), (vec![201], vec![BATCH_SCANS]));
    }
}
