//! Cross-validation folds for tuning: models fitted on parts of a survey, with their test scans.

use fit::FitInputs;
use rayon::prelude::*;
use runtime::error::Result;
use runtime::frame::Position;
use runtime::map::{HeldOut, Model};
use runtime::math::stats;
use runtime::progress::{Progress, Quiet};
use runtime::settings::Settings;
use runtime::survey::Survey;

use crate::validate::{Role, Split};

const FOLDS: usize = 4;
/// A large survey gets only as many folds as hold about this many readings together.
const READINGS_IN_ALL_FOLDS: usize = 1_000_000;
/// A survey with more readings gets one fold, from a central district of this many.
const DISTRICT_READINGS: usize = READINGS_IN_ALL_FOLDS / 2;
/// An outdated scan has lost many readings, so it is used for testing only if there are fewer
/// current scans than this.
const MIN_CURRENT_SCANS: usize = 100;

pub struct Fold {
    pub model: Model,
    pub test: Survey,
}

/// Folds of a cleaned, snapped and thinned survey.
pub struct InnerFolds {
    pub folds: Vec<Fold>,
    pub held_out: HeldOut,
    /// See [`Split::unseen_share`].
    pub unseen_share: f64,
    /// Whether the folds cover only a district of the survey.
    pub is_district: bool,
}

impl InnerFolds {
    /// Fits each fold's model without its test scans. Returns `None` if the survey is too small.
    pub fn fit(
        whole: &Survey,
        inputs: &FitInputs<'_>,
        progress: &dyn Progress,
    ) -> Result<Option<Self>> {
        let readings = whole.measured_reading_count();
        let is_district = readings > DISTRICT_READINGS;
        let survey = if is_district {
            &district(whole, DISTRICT_READINGS as f64 / readings as f64)
        } else {
            whole
        };
        let Some(split) = Split::new(survey, FOLDS, inputs.settings.seed) else { return Ok(None) };
        let count = (READINGS_IN_ALL_FOLDS / whole.reading_count().max(1)).clamp(1, split.folds);
        let settings = &Settings { thin: Default::default(), ..inputs.settings.clone() };
        let inputs = FitInputs { settings, earlier: None, ..inputs.clone() };
        let mut parts: Vec<_> = (0..count)
            .map(|fold| [Role::Train, Role::Test].map(|role| split.part(survey, fold, role)))
            .collect();
        parts.retain(|[building, _]| building.scan_count() > 0);
        let current = parts.iter().flat_map(|[_, test]| test.scans()).filter(|at| !at.is_outdated);
        if current.count() >= MIN_CURRENT_SCANS {
            for [_, test] in &mut parts {
                test.trips.iter_mut().for_each(|trip| trip.scans.retain(|at| !at.is_outdated));
                test.trips.retain(|trip| !trip.scans.is_empty());
            }
            parts.retain(|[_, test]| !test.trips.is_empty());
        }
        let fit = |[building, test]: [Survey; 2]| {
            Ok(Fold { model: fit::fit(building, &inputs, &Quiet(progress))?, test })
        };
        let folds = parts.into_par_iter().map(fit).collect::<Result<_>>()?;
        Ok(Some(Self {
            folds,
            held_out: split.held_out,
            unseen_share: split.unseen_share(),
            is_district,
        }))
    }
}

/// Returns the number of scans of `tests` that hold about `max_readings` readings, clamped between
/// `max_scans / 8` and `max_scans`.
pub fn affordable_scans<'a>(
    tests: impl IntoIterator<Item = &'a Survey>,
    max_scans: usize,
    max_readings: usize,
) -> usize {
    let (mut scans, mut readings) = (0, 0);
    for test in tests {
        scans += test.scan_count();
        readings += test.reading_count();
    }
    (max_readings * scans / readings.max(1)).clamp(max_scans / 8, max_scans)
}

/// Returns the scans in a central square that holds `share` of the readings. Folds of a whole city
/// would take several times as long as its fit, and yield the same few parameters.
fn district(survey: &Survey, share: f64) -> Survey {
    let median =
        |axis: fn(Position) -> f64| stats::median(survey.positions().map(axis)).unwrap_or(0.0);
    let medians = Position::flat(median(|at| at.x), median(|at| at.y));
    let nearest = survey
        .positions()
        .min_by(|a, b| a.horizontal_m2(&medians).total_cmp(&b.horizontal_m2(&medians)));
    let middle = nearest.unwrap_or_default();
    let distances_m: Vec<f64> =
        survey.positions().map(|at| (at.x - middle.x).abs().max((at.y - middle.y).abs())).collect();
    let sizes = survey.scans().map(|at| at.scan.readings().len() as f64);
    let mut weighted: Vec<_> = distances_m.iter().copied().zip(sizes).collect();
    let reach_m = stats::weighted_quantile(&mut weighted, share).unwrap_or(0.0);
    survey.part(|scan| distances_m.get(scan).is_some_and(|&metres| metres <= reach_m))
}
