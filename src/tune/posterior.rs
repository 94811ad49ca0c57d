//! Fits the bandwidths and weights of `posterior`, by the mean error of its held-out fixes.

use rayon::prelude::*;

use super::median_error::{PerTerm, TuningScan};
use super::radii::FEWEST_FIXES;
use super::target::CalibrationInTraining;
use crate::error::Result;
use crate::fit;
use crate::locate::Engine;
use crate::locate::grid_bayes::{self, GeometricMedian};
use crate::map::{HeldOut, PosteriorTuning, TERMS, Weights};
use crate::support::minimise::{Slope, minimise};
use crate::support::progress::Progress;
use crate::survey::{Survey, SurveyScan};

/// The default, and then one on each side.
const BANDWIDTH_SCALES: [f64; 3] = [1.0, 0.6, 1.6];
/// The bandwidths leave their default only for a mean error that is smaller by this share.
const WORTHWHILE_GAIN: f64 = 0.015;
const SCANS: usize = 1_600;

/// Every fold's engine, on a `field` layer of one bandwidth scale.
pub struct FoldsAtBandwidth {
    pub scale: f64,
    pub engines: Vec<Engine>,
}

/// `engines` and `tests` are by fold, at the default bandwidths. Gives the folds at each scale that
/// a target has chosen.
pub fn tune(
    targets: &mut [CalibrationInTraining],
    engines: Vec<Engine>,
    tests: &[Survey],
    held_out: HeldOut,
    progress: &dyn Progress,
) -> Result<Vec<FoldsAtBandwidth>> {
    let usual = PosteriorTuning::default();
    let start: Vec<f64> = usual.weights.iter().map(|weight| f64::from(*weight).ln()).collect();
    let stride = tests.iter().map(Survey::scan_count).sum::<usize>().div_ceil(SCANS).max(1);
    // By target: the least cost so far, or `None` once no other scale can win.
    let mut least_costs = vec![Some(f64::INFINITY); targets.len()];
    let mut chosen: Vec<(FoldsAtBandwidth, Vec<Vec<TuningScan>>)> = Vec::new();
    let mut unscaled = Some(engines);
    for scale in BANDWIDTH_SCALES {
        progress.check()?;
        if least_costs.iter().all(Option::is_none) {
            break;
        }
        let refitted = |engine: &Engine| {
            let context = &engine.context;
            Engine::new(
                &fit::with_bandwidth_scale(&context.model, scale),
                &context.calibration,
                &context.settings,
            )
        };
        let engines = unscaled
            .take()
            .unwrap_or_else(|| chosen[0].0.engines.par_iter().map(refitted).collect());
        let scans: Vec<_> = engines
            .par_iter()
            .zip(tests)
            .map(|(engine, test)| tuning_scans(engine, test, stride, &usual.weights))
            .collect();
        for (target, least_cost) in targets.iter_mut().zip(&mut least_costs) {
            let Some(least) = *least_cost else { continue };
            let own: Vec<_> = target.usable(&scans).flatten().collect();
            let is_default = scale == usual.bandwidth_scale;
            let cost = ln_mean_error(&own, &start).0;
            let is_enough = own.len() >= FEWEST_FIXES;
            if is_enough && cost < least - WORTHWHILE_GAIN {
                *least_cost = Some(cost);
                target.calibration.posterior =
                    PosteriorTuning { bandwidth_scale: scale, is_fitted: true, ..usual };
            }
            // If the cost is convex, the other side gains no more than this one loses.
            if !is_default && is_enough && cost < least + WORTHWHILE_GAIN {
                *least_cost = None;
            }
        }
        chosen.push((FoldsAtBandwidth { scale, engines }, scans));
        chosen.retain(|(folds, _)| {
            targets.iter().any(|target| target.calibration.posterior.bandwidth_scale == folds.scale)
        });
    }
    // Scans of the same day and receiver agree far better than a user's will.
    let regularisation = if held_out == HeldOut::Days { 0.003 } else { 0.08 };
    for (folds, scans) in &chosen {
        for target in targets.iter_mut() {
            let own: Vec<_> = target.usable(scans).flatten().collect();
            let tuning = &mut target.calibration.posterior;
            if tuning.is_fitted && tuning.bandwidth_scale == folds.scale {
                tuning.weights = best_weights(&own, &start, regularisation);
            }
        }
    }
    Ok(chosen.into_iter().map(|(folds, _)| folds).collect())
}

/// `regularisation` weighs a quadratic penalty on the logarithms' distance from `start`.
fn best_weights(scans: &[&TuningScan], start: &[f64], regularisation: f64) -> Weights {
    let evaluate = |ln_weights: &[f64]| {
        let (mut cost, mut gradient) = ln_mean_error(scans, ln_weights);
        // A common factor only sharpens the posterior, which any folds can show, so it is penalised
        // less.
        let changes: Vec<f64> =
            ln_weights.iter().zip(start).map(|(now, usual)| now - usual).collect();
        let common = 0.7 * changes.iter().sum::<f64>() / TERMS as f64;
        for (slope, change) in gradient.iter_mut().zip(changes) {
            cost += regularisation * change * (change - common);
            *slope += 2.0 * regularisation * (change - common);
        }
        // Scaled so that the solver's first step is a sensible one.
        Some((10.0 * cost, gradient.into_iter().map(|slope| 10.0 * slope).collect()))
    };
    let found = minimise(start.to_vec(), 3e-3, 15, evaluate).unwrap_or(start.to_vec());
    std::array::from_fn(|term| found[term].exp() as f32)
}

/// Every `stride`th test scan that has any evidence.
fn tuning_scans(
    engine: &Engine,
    test: &Survey,
    stride: usize,
    weights: &Weights,
) -> Vec<TuningScan> {
    let Some(likelihood) = grid_bayes::likelihood(&engine.context) else { return Vec::new() };
    let (grid, queries_of) = (&engine.context.model.grid, engine.queries(&test.emitters));
    let softness_m2 = GeometricMedian::for_one_scan(grid).softness_m2;
    let tuning_scan = |at: &SurveyScan| {
        let evidence = likelihood.evaluate(&queries_of(&[&at.scan])[0])?;
        Some(TuningScan::new(&evidence, weights, &grid.points, &at.position, softness_m2))
    };
    test.scans()
        .step_by(stride)
        .collect::<Vec<_>>()
        .into_par_iter()
        .filter_map(tuning_scan)
        .collect()
}

/// The logarithm of the mean error up to a constant, and its gradient by the logarithms of the
/// weights.
fn ln_mean_error(scans: &[&TuningScan], ln_weights: &[f64]) -> Slope {
    let weights = PerTerm::from_fn(|term, _| ln_weights[term].exp());
    let each: Vec<_> = scans.par_iter().map(|scan| scan.error_and_gradient(&weights)).collect();
    let (mut total_m, mut gradient) = (0.0, PerTerm::zeros());
    for (error_m, slopes) in each {
        total_m += error_m;
        gradient += slopes;
    }
    (total_m.ln(), (gradient.component_mul(&weights) / total_m).iter().copied().collect())
}
