//! Tunes the last stages of `posterior`: the share of the regression, and the choice of floor.

use rayon::prelude::*;
use runtime::locate::grid_bayes::floor_probabilities;
use runtime::map::FloorTuning;

use super::loss::{cheapest, cost, loss};
use super::median_error::{PerTerm, TuningScan};
use super::radii::MIN_FIXES;

const REGRESSION_SHARES: [f64; 4] = [0.0, 0.2, 0.35, 0.5];
const MIN_GAIN: f64 = 0.005;
const BELIEF_WEIGHTS: [f32; 4] = [0.1, 0.2, 0.5, 1.0];
const VOTE_WEIGHTS: [f32; 4] = [0.0, 0.5, 1.0, 2.0];
/// Minimum gain needed to change the floor weights, in nats per scan.
const MIN_FLOOR_GAIN: f64 = 0.01;
/// Added to the true floor's probability to bound the loss, as some scans have a wrong floor label.
const MIN_FLOOR_PROBABILITY: f32 = 0.02;

pub fn regression_share(scans: &[&TuningScan], weights: &PerTerm) -> f64 {
    if scans.iter().all(|scan| scan.regressed_m.is_none()) {
        return 0.0;
    }
    let losses = |scan: &&TuningScan| {
        scan.pulled_errors_m(weights, REGRESSION_SHARES).map(|metres| loss(metres, scan.link_m()))
    };
    let losses: Vec<_> = scans.par_iter().map(losses).collect();
    let cost_of = |option: usize| cost(losses.iter().map(|scan_losses| scan_losses[option]).sum());
    REGRESSION_SHARES[cheapest(&[0, 1, 2, 3], MIN_GAIN, cost_of)]
}

/// Returns the floor weights that maximise the likelihood of the true floors.
pub fn floor_tuning(
    scans: &[&TuningScan],
    weights: &PerTerm,
    defaults: FloorTuning,
) -> FloorTuning {
    let known: Vec<_> = scans
        .iter()
        .filter_map(|scan| Some((scan.floors.as_ref()?, scan.floor_beliefs(weights))))
        .collect();
    if known.len() < MIN_FIXES {
        return defaults;
    }
    let mut options = vec![defaults];
    for belief_weight in BELIEF_WEIGHTS {
        options.extend(VOTE_WEIGHTS.map(|vote_weight| FloorTuning {
            belief_weight,
            vote_weight,
            ..defaults
        }));
    }
    cheapest(&options, MIN_FLOOR_GAIN, |tuning| {
        let mut nats = 0.0;
        for (floors, beliefs) in &known {
            let probability = floor_probabilities(beliefs, &floors.votes, &tuning)[floors.truth];
            nats -= f64::from((probability + MIN_FLOOR_PROBABILITY).ln());
        }
        nats / known.len() as f64
    })
}
