//! Tunes the bandwidths and weights of `posterior` to minimise its error on held-out scans.
//!
//! Small neural networks trained on each survey did no better on other trips than these few
//! weights, because a survey's errors come from too few places.

use papers::LOCATORS;
use rayon::prelude::*;
use runtime::error::Result;
use runtime::locate::ModelEngine;
use runtime::locate::grid_bayes::SingleScan;
use runtime::map::{Calibration, HeldOut, PosteriorTuning, TERMS, Weights};
use runtime::progress::Progress;
use runtime::survey::{Survey, SurveyScan};

use super::loss::{cost, cost_slope, loss_and_slope};
use super::median_error::{PerTerm, TuningScan};
use super::radii::MIN_FIXES;
use super::single_scan;
use super::target::CalibrationInTraining;
use crate::tune::minimise::{CostAndGradient, minimise};

/// The bandwidth scales to try: the default first, then a narrower and a wider one.
const BANDWIDTH_SCALES: [f64; 3] = [1.0, 0.6, 1.6];
/// Minimum relative reduction in error needed to change the bandwidths from their default.
const MIN_BANDWIDTH_GAIN: f64 = 0.015;
/// Minimum cross-validated relative reduction in error needed to accept learnt weights.
const MIN_WEIGHTS_GAIN: f64 = 0.005;
const MAX_SCANS: usize = 1_600;

/// The coefficients of a quadratic penalty on the distance of the log-weights from their defaults.
#[derive(Clone, Copy)]
struct Penalty {
    ratios: f64,
    /// Penalises a factor common to all weights. That only sharpens the posterior, so any kind of
    /// fold can estimate it.
    common: f64,
}

impl Penalty {
    fn default_for(held_out: HeldOut) -> Self {
        match held_out {
            HeldOut::Days | HeldOut::Trips => Self { ratios: 0.003, common: 0.0009 },
            // Scans from the same day and receiver match far better than a user's scans will.
            HeldOut::TimeBlocks => Self { ratios: 0.008, common: 0.0024 },
            // The ratios would be tuned to interpolate across gaps that the full map lacks.
            HeldOut::Points | HeldOut::TestLogs => Self { ratios: 0.08, common: 0.0016 },
        }
    }
}

/// Every fold's engine, with its `field` layer fitted at one bandwidth scale.
pub struct FoldsAtBandwidth {
    pub scale: f64,
    pub engines: Vec<ModelEngine>,
}

/// Tunes each target, and returns the folds at every scale that some target chose. `engines` and
/// `tests` are indexed by fold. The engines' bandwidth scale must be `fixed_scale`, or else 1.
pub fn tune(
    targets: &mut [CalibrationInTraining],
    engines: Vec<ModelEngine>,
    tests: &[Survey],
    held_out: HeldOut,
    fixed_scale: Option<f64>,
    progress: &dyn Progress,
) -> Result<Vec<FoldsAtBandwidth>> {
    let mut defaults = match held_out {
        HeldOut::Points => PosteriorTuning::default_for_points(),
        _ => PosteriorTuning::default(),
    };
    defaults.bandwidth_scale = fixed_scale.unwrap_or(defaults.bandwidth_scale);
    targets.iter_mut().for_each(|target| target.calibration.posterior = defaults);
    let start: Vec<f64> = defaults.weights.each_ref().map(|&weight| f64::from(weight).ln()).into();
    let stride = tests.iter().map(Survey::scan_count).sum::<usize>().div_ceil(MAX_SCANS).max(1);
    // Each target's lowest cost so far, or `None` once no other scale can win.
    let mut best_costs = vec![Some(f64::INFINITY); targets.len()];
    let mut chosen: Vec<(FoldsAtBandwidth, Vec<Vec<TuningScan>>)> = Vec::new();
    let mut unscaled = Some(engines);
    // The gaps around held-out points would favour wide bandwidths, so keep the default there.
    let scales = if held_out == HeldOut::Points || fixed_scale.is_some() {
        &[defaults.bandwidth_scale][..]
    } else {
        &BANDWIDTH_SCALES
    };
    for &scale in scales {
        progress.check()?;
        if best_costs.iter().all(Option::is_none) {
            break;
        }
        let refitted = |engine: &ModelEngine| {
            let context = &engine.context;
            ModelEngine::new(
                LOCATORS,
                &fit::with_bandwidth_scale(&context.model, scale, &context.settings),
                &context.calibration,
                &context.settings,
            )
        };
        let engines = match unscaled.take() {
            Some(engines) if scale == fixed_scale.unwrap_or(1.0) => engines,
            Some(engines) => engines.par_iter().map(refitted).collect(),
            None => chosen[0].0.engines.par_iter().map(refitted).collect(),
        };
        let scans: Vec<_> = engines
            .par_iter()
            .zip(tests)
            .map(|(engine, test)| tuning_scans(engine, test, stride, &defaults.weights))
            .collect();
        for (target, best_cost) in targets.iter_mut().zip(&mut best_costs) {
            let Some(cost_to_beat) = *best_cost else { continue };
            let training_scans: Vec<_> = target.training_folds(&scans).flatten().collect();
            let is_default = scale == defaults.bandwidth_scale;
            let cost = cost_and_gradient(&training_scans, &start).0;
            let is_enough = training_scans.len() >= MIN_FIXES;
            if is_enough && cost < cost_to_beat - MIN_BANDWIDTH_GAIN {
                *best_cost = Some(cost);
                target.calibration.posterior =
                    PosteriorTuning { bandwidth_scale: scale, is_fitted: true, ..defaults };
            }
            // If the cost is convex, the opposite scale gains no more than this one loses.
            if !is_default && is_enough && cost < cost_to_beat + MIN_BANDWIDTH_GAIN {
                *best_cost = None;
            }
        }
        chosen.push((FoldsAtBandwidth { scale, engines }, scans));
        chosen.retain(|(folds, _)| {
            targets.iter().any(|target| target.calibration.posterior.bandwidth_scale == folds.scale)
        });
    }
    let penalty = Penalty::default_for(held_out);
    for (folds, scans) in &chosen {
        for target in targets.iter_mut() {
            let training_scans: Vec<_> = target.training_folds(scans).flatten().collect();
            let Calibration { posterior: tuning, floors, .. } = &mut target.calibration;
            if tuning.is_fitted && tuning.bandwidth_scale == folds.scale {
                let learnt = cross_validated_ln_weights(&training_scans, &start, penalty);
                tuning.weights = learnt.map_or(defaults.weights, |ln_weights| {
                    Weights::from_array(std::array::from_fn(|term| ln_weights[term].exp() as f32))
                });
                let weights =
                    PerTerm::from(tuning.weights.each_ref().map(|&weight| f64::from(weight)));
                // The gaps around a held-out point make the regression look better than it is.
                if held_out != HeldOut::Points {
                    tuning.regression_share =
                        single_scan::regression_share(&training_scans, &weights);
                    *floors = single_scan::floor_tuning(&training_scans, &weights, *floors);
                }
            }
        }
    }
    Ok(chosen.into_iter().map(|(folds, _)| folds).collect())
}

/// Learns log-weights on each half of the scans separately. Returns their mean if, on average, they
/// beat `start` on the other half. This guards against overfitting, as a survey's errors come from
/// few trips and places.
fn cross_validated_ln_weights(
    scans: &[&TuningScan],
    start: &[f64],
    penalty: Penalty,
) -> Option<Vec<f64>> {
    let (first, second) = scans.split_at(scans.len() / 2);
    let [first_weights, second_weights] =
        [first, second].map(|half| best_ln_weights(half, start, penalty));
    let gain = |other_half, learnt: &[f64]| {
        cost_and_gradient(other_half, start).0 - cost_and_gradient(other_half, learnt).0
    };
    let generalises =
        gain(second, &first_weights).midpoint(gain(first, &second_weights)) > MIN_WEIGHTS_GAIN;
    generalises
        .then(|| first_weights.iter().zip(second_weights).map(|(a, b)| a.midpoint(b)).collect())
}

fn best_ln_weights(scans: &[&TuningScan], start: &[f64], penalty: Penalty) -> Vec<f64> {
    let evaluate = |ln_weights: &[f64]| {
        let (mut cost, mut gradient) = cost_and_gradient(scans, ln_weights);
        let changes: Vec<f64> =
            ln_weights.iter().zip(start).map(|(now, initial)| now - initial).collect();
        let common = changes.iter().sum::<f64>() / TERMS as f64;
        for (slope, change) in gradient.iter_mut().zip(changes) {
            cost += penalty.ratios * (change - common).powi(2) + penalty.common * common.powi(2);
            *slope += 2.0 * (penalty.ratios * (change - common) + penalty.common * common);
        }
        // Scale the objective so that the solver's first step has a reasonable length.
        Some((10.0 * cost, gradient.into_iter().map(|slope| 10.0 * slope).collect()))
    };
    minimise(start.to_vec(), 3e-3, 15, evaluate).unwrap_or(start.to_vec())
}

/// Prepares every `stride`th test scan for tuning, and skips those without evidence.
fn tuning_scans(
    engine: &ModelEngine,
    test: &Survey,
    stride: usize,
    weights: &Weights,
) -> Vec<TuningScan> {
    let Some(locator) = SingleScan::new(&engine.context) else { return Vec::new() };
    let (grid, queries_of) = (&engine.context.model.grid, engine.queries(&test.emitters));
    let tuning_scan = |at: &SurveyScan| {
        let evidence = locator.likelihood.evaluate(&queries_of(&[&at.scan])[0])?;
        Some(TuningScan::new(&evidence, weights, &grid.points, &at.position, &locator))
    };
    test.scans()
        .step_by(stride)
        .collect::<Vec<_>>()
        .into_par_iter()
        .filter_map(tuning_scan)
        .collect()
}

/// Returns the cost and its gradient with respect to the log-weights.
fn cost_and_gradient(scans: &[&TuningScan], ln_weights: &[f64]) -> CostAndGradient {
    let weights = PerTerm::from_fn(|term, _| ln_weights[term].exp());
    let loss_and_gradient = |scan: &&TuningScan| {
        let (error_m, gradient) = scan.error_and_gradient(&weights);
        let (loss, slope) = loss_and_slope(error_m, scan.link_m());
        (loss, slope * gradient)
    };
    let (mut total, mut gradient) = (0.0, PerTerm::zeros());
    for (loss, slopes) in scans.par_iter().map(loss_and_gradient).collect::<Vec<_>>() {
        total += loss;
        gradient += slopes;
    }
    (cost(total), (gradient.component_mul(&weights) * cost_slope(total)).iter().copied().collect())
}
