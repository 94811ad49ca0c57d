//! Tunes the range term of `posterior`, and its weight against the levels, on held-out scans.

use rayon::prelude::*;
use runtime::locate::ModelEngine;
use runtime::locate::grid_bayes::SingleScan;
use runtime::map::RangeTuning;
use runtime::survey::{Aids, Survey, SurveyScan};

use super::loss::{cheapest, cost, loss};
use super::radii::MIN_FIXES;
use super::target::CalibrationInTraining;

const MAX_SCANS: usize = 600;
/// Ranges are used only if they lower the error by this share, on other scans than they are tuned on.
const MIN_GAIN: f64 = 0.05;
const DEVIATION_FACTORS: [f32; 4] = [0.15, 0.3, 0.6, 1.2];
const REACHES_LINKS: [f32; 2] = [0.25, 1.0];
const WEIGHTS: [f32; 3] = [0.5, 1.0, 2.0];
const OTHERS_WEIGHTS: [f32; 3] = [0.1, 0.5, 1.0];

/// Returns the tunings to try. The first does not use ranges. Those that differ only in their
/// weights are consecutive.
fn options() -> Vec<RangeTuning> {
    let mut options =
        vec![RangeTuning { weight: 0.0, deviation_factor: 1.0, ..RangeTuning::default() }];
    for deviation_factor in DEVIATION_FACTORS {
        for reach_links in REACHES_LINKS {
            for weight in WEIGHTS {
                options.extend(OTHERS_WEIGHTS.map(|others_weight| RangeTuning {
                    deviation_factor,
                    reach_links,
                    weight,
                    others_weight,
                    blend: None,
                }));
            }
        }
    }
    options
}

/// Tunes each target. `engines` and `tests` are indexed by fold.
pub fn tune(targets: &mut [CalibrationInTraining], engines: &[ModelEngine], tests: &[Survey]) {
    let options = options();
    let losses_of = |(engine, test)| losses(engine, test, MAX_SCANS / tests.len(), &options);
    let by_fold: Vec<Vec<Vec<f64>>> = engines.par_iter().zip(tests).map(losses_of).collect();
    for target in targets {
        let scans: Vec<&Vec<f64>> = target.training_folds(&by_fold).flatten().collect();
        if scans.len() < MIN_FIXES {
            continue;
        }
        let cost_on = |scans: &[&Vec<f64>], option: usize| {
            cost(scans.iter().map(|losses| losses[option]).sum())
        };
        let best_on = |scans| {
            cheapest(&Vec::from_iter(1..options.len()), 0.0, |option| cost_on(scans, option))
        };
        let gain =
            |tuned_on, tested_on| cost_on(tested_on, 0) - cost_on(tested_on, best_on(tuned_on));
        let (first, second) = scans.split_at(scans.len() / 2);
        let helps = gain(first, second).min(gain(second, first)) > MIN_GAIN;
        target.calibration.ranges = options[if helps { best_on(&scans) } else { 0 }];
    }
}

/// Returns the loss of each option, for each of a sample of the scans that have ranges.
fn losses(
    engine: &ModelEngine,
    test: &Survey,
    max_scans: usize,
    options: &[RangeTuning],
) -> Vec<Vec<f64>> {
    let Some(locator) = SingleScan::new(&engine.context) else { return Vec::new() };
    let (queries_of, link_m) =
        (engine.queries(&test.emitters), engine.context.model.grid.typical_link_m());
    let scan_losses = |at: &&SurveyScan| {
        let query = &queries_of(&[&at.scan])[0];
        let mut evidence =
            locator.likelihood.evaluate(query).filter(|evidence| evidence.ranges.is_some())?;
        let mut losses = Vec::with_capacity(options.len());
        for alike in options.chunk_by(|a, b| {
            (a.deviation_factor, a.reach_links) == (b.deviation_factor, b.reach_links)
        }) {
            locator.likelihood.set_ranges(&mut evidence, query, &alike[0]);
            for option in alike {
                if let Some(ranges) = &mut evidence.ranges {
                    (ranges.weight, ranges.others_weight) = (option.weight, option.others_weight);
                }
                losses.push(loss(
                    locator.fix(&evidence)?.estimate.position.distance_m(&at.position),
                    link_m,
                ));
            }
        }
        Some(losses)
    };
    let ranged: Vec<&SurveyScan> =
        test.scans().filter(|at| Aids::of([&at.scan].into_iter()).ranges).collect();
    let stride = ranged.len().div_ceil(max_scans.max(1)).max(1);
    ranged.par_iter().step_by(stride).filter_map(scan_losses).collect()
}
