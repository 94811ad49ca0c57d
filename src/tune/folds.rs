//! Models of parts of a survey, each with the rest to test it on.

use rayon::prelude::*;

use crate::error::Result;
use crate::fit::{self, FitInputs};
use crate::frame::Position;
use crate::map::{HeldOut, Model};
use crate::settings::Settings;
use crate::support::progress::{Progress, Quiet};
use crate::support::stats;
use crate::survey::Survey;
use crate::validate::{Role, Split};

const FOLDS: usize = 4;
/// A large survey gets only as many folds as hold about this many readings together.
const READINGS_IN_ALL_FOLDS: usize = 1_000_000;
/// A survey with more readings gets one fold, from a central district of this many.
const DISTRICT_READINGS: usize = READINGS_IN_ALL_FOLDS / 2;
/// An outdated scan has lost many readings, so it is tested only if there are fewer others than
/// this.
const ENOUGH_CURRENT_SCANS: usize = 100;

pub struct Fold {
    pub model: Model,
    pub test: Survey,
}

/// Folds of a cleaned, snapped and thinned survey.
pub struct InnerFolds {
    pub folds: Vec<Fold>,
    pub held_out: HeldOut,
    /// Whether they are of a district of the survey only.
    pub is_district: bool,
}

impl InnerFolds {
    /// `None` if the survey is too small. Nothing of a fold's model is fitted on its test scans.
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
            .map(|fold| [Role::Build, Role::Test].map(|role| split.part(survey, fold, role)))
            .collect();
        parts.retain(|[building, _]| building.scan_count() > 0);
        let current = parts.iter().flat_map(|[_, test]| test.scans()).filter(|at| !at.is_outdated);
        if current.count() >= ENOUGH_CURRENT_SCANS {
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
        Ok(Some(Self { folds, held_out: split.held_out, is_district }))
    }
}

/// How many scans of `tests` hold about `most_readings`, from an eighth of `most_scans` to all.
pub fn affordable_scans<'a>(
    tests: impl IntoIterator<Item = &'a Survey>,
    most_scans: usize,
    most_readings: usize,
) -> usize {
    let (mut scans, mut readings) = (0, 0);
    for test in tests {
        scans += test.scan_count();
        readings += test.reading_count();
    }
    (most_readings * scans / readings.max(1)).clamp(most_scans / 8, most_scans)
}

/// The scans in a square around a central place, as large as holds `share` of the readings. Folds
/// of a whole city would cost several times its fit, for the same few numbers.
fn district(survey: &Survey, share: f64) -> Survey {
    let median =
        |axis: fn(Position) -> f64| stats::median(survey.positions().map(axis)).unwrap_or(0.0);
    let medians = Position::flat(median(|at| at.x), median(|at| at.y));
    let nearest = survey
        .positions()
        .min_by(|a, b| a.horizontal_m2(&medians).total_cmp(&b.horizontal_m2(&medians)));
    let middle = nearest.unwrap_or_default();
    let away_m: Vec<f64> =
        survey.positions().map(|at| (at.x - middle.x).abs().max((at.y - middle.y).abs())).collect();
    let sizes = survey.scans().map(|at| at.scan.readings().len() as f64);
    let mut weighted: Vec<_> = away_m.iter().copied().zip(sizes).collect();
    let reach_m = stats::weighted_quantile(&mut weighted, share).unwrap_or(0.0);
    survey.part(|scan| away_m.get(scan).is_some_and(|&metres| metres <= reach_m))
}
