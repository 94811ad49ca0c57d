//! Measures the predicted levels on test scans, and the placing of emitters with known positions.

use rayon::prelude::*;
use runtime::map::{LevelFigures, Model, PlacementFigures, SignalFigures};
use runtime::math::stats::{self, round_to};
use runtime::signal::{LevelModel, Network, Predicted, Quantity, strongest_by_network};
use runtime::survey::{EmitterId, Reading, Survey, SurveyScan};
use serde::{Deserialize, Serialize};

use crate::signal::Placer;

/// Limits on the sample, which keep the test short beside that of the locators.
const MAX_SCANS: usize = 1500;
const MAX_READINGS_PER_SCAN: usize = 3;
const MAX_SITES: usize = 100;

/// The sums from which [`LevelFigures`] are computed.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
struct Sums {
    readings: u32,
    predicted: u32,
    within_band: u32,
    errors_db: f32,
    squares_db2: f32,
}

/// The errors of the levels that were predicted for one test scan.
#[derive(Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
pub struct LevelErrors {
    emitter: Sums,
    best_server: Sums,
}

impl Sums {
    fn add(&mut self, reading: &Reading, predicted: Option<Predicted>) {
        self.readings += 1;
        let Some((predicted, level_dbm)) = predicted.zip(reading.level_dbm) else { return };
        let error_db = predicted.value as f32 - level_dbm;
        self.predicted += 1;
        self.within_band += u32::from(f64::from(error_db.abs()) <= 1.96 * predicted.deviation_db);
        self.errors_db += error_db;
        self.squares_db2 += error_db * error_db;
    }
}

/// Returns the errors for each scan of `test`. They are empty for the scans that are not sampled.
pub fn level_errors(model: &Model, test: &Survey) -> Vec<LevelErrors> {
    let Ok(levels) = LevelModel::new(model, Quantity::Rss) else { return Vec::new() };
    let names = test.emitters.names();
    let known: Vec<Option<EmitterId>> = names.iter().map(|it| model.emitters.find(it)).collect();
    let index_of = |network: Network| levels.networks.iter().position(|it| *it == network);
    let networks: Vec<Option<usize>> = names.iter().map(Network::of).map(index_of).collect();
    let measured = test.as_measured();
    let scans: Vec<&SurveyScan> = measured.scans().collect();
    let stride = scans.len() / MAX_SCANS + 1;
    let errors_of = |(number, at): (usize, &&SurveyScan)| {
        let mut errors = LevelErrors::default();
        if number % stride != 0 {
            return errors;
        }
        let heard: Vec<Reading> = at.scan.heard().filter(|it| it.level_dbm.is_some()).collect();
        let step = heard.len().div_ceil(MAX_READINGS_PER_SCAN).max(1);
        for reading in heard.iter().skip(number / stride % step).step_by(step) {
            let emitter = known[reading.emitter.index()];
            errors.emitter.add(reading, emitter.and_then(|it| levels.of_emitter(it, &at.position)));
        }
        let network_of = |emitter: EmitterId| networks[emitter.index()];
        for (network, reading) in strongest_by_network(&at.scan, Quantity::Rss, network_of) {
            errors.best_server.add(&reading, levels.of_best_server(network, &at.position));
        }
        errors
    };
    scans.par_iter().enumerate().map(errors_of).collect()
}

/// Returns the mean of the measured levels minus the predicted ones.
pub fn offset_db(errors: impl Iterator<Item = LevelErrors> + Clone) -> Option<f64> {
    let predicted: u32 = errors.clone().map(|errors| errors.emitter.predicted).sum();
    let total_db: f64 = errors.map(|errors| f64::from(errors.emitter.errors_db)).sum();
    (predicted > 0).then(|| round_to(-total_db / f64::from(predicted), 1))
}

pub fn signal_figures(errors: impl Iterator<Item = LevelErrors> + Clone) -> Option<SignalFigures> {
    let figures = |pick: fn(LevelErrors) -> Sums| {
        let total = |of: fn(Sums) -> f64| errors.clone().map(pick).map(of).sum::<f64>();
        let predicted = Some(total(|sums| sums.predicted.into())).filter(|&count| count > 0.0)?;
        Some(LevelFigures {
            readings: total(|sums| sums.readings.into()) as usize,
            predicted: predicted as usize,
            rmse_db: round_to((total(|sums| sums.squares_db2.into()) / predicted).sqrt(), 2),
            bias_db: round_to(total(|sums| sums.errors_db.into()) / predicted, 2),
            within_95: round_to(total(|sums| sums.within_band.into()) / predicted, 4),
        })
    };
    Some(SignalFigures {
        emitter: figures(|errors| errors.emitter)?,
        best_server: figures(|errors| errors.best_server)?,
    })
}

/// Places a sample of the emitters with known positions as if those were unknown.
pub fn placement_figures(model: &Model) -> Option<PlacementFigures> {
    let placer = Placer::new(model);
    let tower = |emitter: EmitterId| model.coverage[emitter.index()].tower;
    let mut sites = placer.sites.clone();
    sites.retain(|site| site.iter().any(|&emitter| tower(emitter).is_some()));
    let sample = sites.par_iter().step_by(sites.len() / MAX_SITES + 1);
    let placed = sample.flat_map_iter(|site| placer.place_site(site, false));
    let errors: Vec<(f64, [f64; 2])> = placed
        .filter_map(|it| Some((tower(it.emitter)?.horizontal_m(&it.position), it.radii_m?)))
        .collect();
    let share_within = |radius: usize| {
        let within = errors.iter().map(|(error_m, radii_m)| f64::from(*error_m <= radii_m[radius]));
        Some(round_to(stats::mean(within)?, 4))
    };
    Some(PlacementFigures {
        emitters: errors.len(),
        p50_m: round_to(stats::median(errors.iter().map(|(error_m, _)| *error_m))?, 1),
        within_r68: share_within(0)?,
        within_r95: share_within(1)?,
    })
}
