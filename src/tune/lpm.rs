//! Tunes the two parameters of `lpm-soft`: sigma, the standard deviation of the RSSI, and mu, which
//! scales the probability that an emitter is not detected.
//!
//! The locator is Algorithm 3 of Bshara et al., "Fingerprinting Localization in Wireless Networks
//! Based on Received-Signal-Strength Measurements", which gives no values for them.

use papers::LOCATORS;
use rayon::prelude::*;
use runtime::error::Result;
use runtime::locate::ModelEngine;
use runtime::map::Calibration;
use runtime::progress::Progress;
use runtime::survey::Survey;

use super::folds::affordable_scans;
use super::target::CalibrationInTraining;
use crate::validate::Trial;

const MAX_SCANS: usize = 600;
const MAX_READINGS: usize = 50_000;
const SIGMAS_DB: [f64; 5] = [6.0, 4.0, 9.0, 2.5, 1.5];
const MUS: [f64; 2] = [1.0, 0.4];

/// Sets sigma and mu in each calibration of `targets`, by a grid search on its training folds.
/// `engines` and `tests` are indexed by fold.
pub fn tune(
    targets: &mut [CalibrationInTraining],
    engines: &[ModelEngine],
    tests: &[Survey],
    progress: &dyn Progress,
) -> Result<()> {
    let soft = [LOCATORS.find("lpm-soft")?];
    let scans = affordable_scans(tests, MAX_SCANS, MAX_READINGS);
    let empty_trial = |(engine, test): (&ModelEngine, &Survey)| {
        Trial::new(&engine.context.model, test.sample(scans / tests.len()))
    };
    let empty_trials: Vec<Trial> = engines.iter().zip(tests).map(empty_trial).collect();
    let mut best_costs_m = vec![f64::INFINITY; targets.len()];
    for (sigma_db, mu) in
        SIGMAS_DB.into_iter().flat_map(|sigma_db| MUS.map(|mu| (Some(sigma_db), Some(mu))))
    {
        let candidate =
            Calibration { lpm_sigma_db: sigma_db, lpm_mu: mu, ..Calibration::default() };
        let mut trials = empty_trials.clone();
        let run = |(trial, engine): (&mut Trial, &ModelEngine)| {
            trial.run(&engine.with_calibration(&candidate), &soft, progress)
        };
        trials.par_iter_mut().zip(engines).try_for_each(run)?;
        for (target, best_cost_m) in targets.iter_mut().zip(&mut best_costs_m) {
            if let [(_, cost_m)] = target.pooled(&trials).costs_m(&soft)[..]
                && cost_m < *best_cost_m
            {
                *best_cost_m = cost_m;
                (target.calibration.lpm_sigma_db, target.calibration.lpm_mu) = (sigma_db, mu);
            }
        }
    }
    Ok(())
}
