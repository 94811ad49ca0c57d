//! Fits the weights and time constants of `tracker` and `smoother`, by the mean error of the
//! tracker on held-out trips. One number at a time moves for as long as that pays.

use std::sync::Arc;

use rayon::prelude::*;

use super::Fold;
use crate::frame::Position;
use crate::locate::grid_bayes::{Evidence, GridFilter, ScanLikelihood, StateGraph};
use crate::locate::{EmitterMapping, queries};
use crate::map::{RadioMap, TrackerTuning};

const SCANS: usize = 1_600;
/// The evidence of the held-out scans is kept in memory, up to this many candidates in all.
const CANDIDATES: usize = 12_000_000;
const MOST_STEPS: usize = 4;
/// A few trips are a noisy judge, so a number moves only for a mean error smaller by this share.
const WORTHWHILE_GAIN: f64 = 0.05;

/// Each multiplies something by a factor.
const CHANGES: [fn(&mut TrackerTuning, f64); 4] = [
    |tuning, factor| tuning.time_constant_s *= factor,
    |tuning, factor| tuning.weights[1..4].iter_mut().for_each(|weight| *weight *= factor as f32),
    |tuning, factor| tuning.weights[4..].iter_mut().for_each(|weight| *weight *= factor as f32),
    |tuning, factor| tuning.steady_s *= factor * factor,
];

/// Part of a held-out trip: each scan's elapsed time, evidence and true position.
struct TripSegment<'m> {
    map: &'m RadioMap,
    graph: Arc<StateGraph>,
    scans: Vec<(f64, Option<Evidence>, Position)>,
}

pub fn tune(folds: &[Fold], usual: TrackerTuning) -> TrackerTuning {
    let stretches: Vec<TripSegment<'_>> =
        folds.par_iter().flat_map_iter(|fold| stretches(fold, folds.len())).collect();
    let mut best = usual;
    if stretches.iter().map(|stretch| stretch.scans.len()).sum::<usize>() < 100 {
        return best;
    }
    let mut least = ln_mean_error(&stretches, best);
    for change in CHANGES {
        for factor in [0.5, 2.0] {
            let steps = (0..MOST_STEPS).take_while(|_| {
                let mut tried = best;
                change(&mut tried, factor);
                let cost = ln_mean_error(&stretches, tried);
                let pays = cost < least - WORTHWHILE_GAIN;
                (best, least) = if pays { (tried, cost) } else { (best, least) };
                pays
            });
            if steps.count() > 0 {
                break;
            }
        }
    }
    TrackerTuning { is_fitted: true, ..best }
}

fn stretches(Fold { map, test }: &Fold, folds: usize) -> Vec<TripSegment<'_>> {
    let Some((mut likelihood, graph)) =
        ScanLikelihood::new(map).zip(StateGraph::new(map).map(Arc::new))
    else {
        return Vec::new();
    };
    let (sample, names) = (test.sample(SCANS / folds), EmitterMapping::new(&test.emitters, map));
    let (mut stretches, mut candidates) = (Vec::new(), 0);
    for trip in sample.trips.iter().filter(|trip| trip.is_timed()) {
        let queries = queries(trip.scans.iter().map(|at| &at.scan), &names, &map.settings);
        let mut scans = trip.scans.iter();
        for run in queries
            .chunk_by(|_, next| !next.starts_anew)
            .take_while(|_| candidates < CANDIDATES / folds)
            .collect::<Vec<_>>()
        {
            let scans: Vec<_> = run
                .iter()
                .zip(&mut scans)
                .map(|(query, at)| (query.elapsed_s, likelihood.evaluate(query), at.position))
                .collect();
            candidates += scans
                .iter()
                .filter_map(|scan| scan.1.as_ref())
                .map(|found| found.points.len())
                .sum::<usize>();
            stretches.push(TripSegment { map, graph: graph.clone(), scans });
        }
    }
    stretches
}

fn ln_mean_error(stretches: &[TripSegment<'_>], tuning: TrackerTuning) -> f64 {
    let total_m = |stretch: &TripSegment<'_>| -> f64 {
        let mut filter = GridFilter::new(stretch.map, stretch.graph.clone(), tuning);
        let error_m = |(elapsed_s, evidence, truth): &(f64, Option<Evidence>, Position)| {
            Some(filter.step(*elapsed_s, evidence.as_ref())?.position.distance_m(truth))
        };
        stretch.scans.iter().filter_map(error_m).sum()
    };
    stretches
        .par_iter()
        .with_max_len(1)
        .map(total_m)
        .collect::<Vec<_>>()
        .into_iter()
        .sum::<f64>()
        .ln()
}
