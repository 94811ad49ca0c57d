//! Fits what `posterior` does after its weights: the share of the regression, and the floor.

use rayon::prelude::*;

use super::loss::{cheapest, cost, loss};
use super::median_error::{PerTerm, TuningScan};
use super::radii::FEWEST_FIXES;
use crate::locate::grid_bayes::floor_probabilities;
use crate::map::FloorTuning;

const REGRESSION_SHARES: [f64; 4] = [0.0, 0.2, 0.35, 0.5];
const WORTHWHILE_GAIN: f64 = 0.005;
const BELIEF_WEIGHTS: [f32; 4] = [0.1, 0.2, 0.5, 1.0];
const VOTE_WEIGHTS: [f32; 4] = [0.0, 0.5, 1.0, 2.0];
/// In nats a scan.
const WORTHWHILE_FLOOR_GAIN: f64 = 0.01;
/// Some scans are labelled with the wrong floor, so a miss costs no more than this probability.
const LEAST_FLOOR_PROBABILITY: f32 = 0.02;

pub fn regression_share(scans: &[&TuningScan], weights: &PerTerm) -> f64 {
    if scans.iter().all(|scan| scan.regressed_m.is_none()) {
        return 0.0;
    }
    let losses = |scan: &&TuningScan| {
        scan.pulled_errors_m(weights, REGRESSION_SHARES).map(|metres| loss(metres, scan.link_m()))
    };
    let losses: Vec<_> = scans.par_iter().map(losses).collect();
    let cost_of = |option: usize| cost(losses.iter().map(|own| own[option]).sum());
    REGRESSION_SHARES[cheapest(&[0, 1, 2, 3], WORTHWHILE_GAIN, cost_of)]
}

/// The weights under which the true floors are likeliest.
pub fn floor_tuning(scans: &[&TuningScan], weights: &PerTerm, usual: FloorTuning) -> FloorTuning {
    let known: Vec<_> = scans
        .iter()
        .filter_map(|scan| Some((scan.floors.as_ref()?, scan.floor_beliefs(weights))))
        .collect();
    if known.len() < FEWEST_FIXES {
        return usual;
    }
    let mut options = vec![usual];
    for belief_weight in BELIEF_WEIGHTS {
        options.extend(VOTE_WEIGHTS.map(|vote_weight| FloorTuning {
            belief_weight,
            vote_weight,
            ..usual
        }));
    }
    cheapest(&options, WORTHWHILE_FLOOR_GAIN, |tuning| {
        let mut nats = 0.0;
        for (floors, beliefs) in &known {
            let probability = floor_probabilities(beliefs, &floors.votes, &tuning)[floors.truth];
            nats -= f64::from((probability + LEAST_FLOOR_PROBABILITY).ln());
        }
        nats / known.len() as f64
    })
}
