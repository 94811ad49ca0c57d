//! The step that fits the calibration and the parameters that all tiles share, on a sample.

use fit::FitInputs;
use runtime::error::Result;
use runtime::frame::Frame;
use runtime::map::{Calibration, PooledNumbers};
use runtime::progress::Progress;
use runtime::settings::Settings;
use runtime::survey::Survey;
use serde::{Deserialize, Serialize};

use super::gather::Gathered;
use super::load::{self, Area, AreaLogs};
use super::sites::load_site;
use super::split::FoldParts;
use super::work::{Tuning, Work};
use crate::pipeline::refresh::merge::Merged;
use crate::pipeline::refresh::{tested_locators, update};
use crate::{tune, validate};

/// Readings in the sample, the same number as in the district that a large map file is tuned on.
pub const SAMPLE_READINGS: usize = 500_000;

#[derive(Serialize, Deserialize)]
pub struct SharedParameters {
    pub calibration: Calibration,
    pub numbers: PooledNumbers,
}

/// Returns the step's name. Each fold has a separate pool, fitted without its test scans.
pub fn name(fold: Option<usize>) -> String {
    fold.map_or("pool".to_owned(), |fold| format!("pool-{fold}"))
}

/// Returns the settings to store in the new atlas.
pub fn stored_settings(work: &Work) -> Settings {
    let mut settings = match &work.old {
        Some(old) => update::stored(&work.job.settings, &old.index.head()),
        None => work.job.settings.clone(),
    };
    // The excluded areas could reveal where someone lives.
    settings.privacy.exclude.clear();
    settings
}

impl SharedParameters {
    /// Loads the pool that the new tiles, or the tiles of a fold, are fitted with.
    pub fn of(work: &Work, fold: Option<usize>) -> Result<Self> {
        let mut pool = match &work.old {
            Some(old) if work.ledger.tuning == Tuning::Nothing => {
                Self { calibration: old.index.calibration(), numbers: old.index.pooled.clone() }
            }
            _ => work.summary(&name(fold))?,
        };
        pool.calibration.settings = stored_settings(work);
        Ok(pool)
    }
}

/// Returns the old and the new scans of an area that consists of one box.
pub fn whole_survey(work: &Work, area: &Area, frame: Frame) -> Result<Survey> {
    let new = ingest::assemble(&AreaLogs::cleaned(work, area, None)?.logs, frame)?;
    let old = Gathered::of_atlas(work.old.as_ref(), area.boxes[0], frame, &work.job.settings)?;
    Ok(joined(&old.survey, new))
}

fn joined(old: &Survey, new: Survey) -> Survey {
    if old.trips.is_empty() { new } else { Merged::new(old, &[], new, Vec::new()).survey }
}

pub fn pool(
    work: &Work,
    sample: &Area,
    fold: Option<usize>,
    progress: &dyn Progress,
) -> Result<SharedParameters> {
    let (settings, bounds) = (&stored_settings(work), sample.boxes[0]);
    let frame = load::frame_at(bounds.centre(), work.ledger.frame);
    let new = match fold {
        Some(fold) => FoldParts::of(work, sample, frame, fold)?.building,
        None => ingest::assemble(&AreaLogs::cleaned(work, sample, None)?.logs, frame)?,
    };
    let old = Gathered::of_atlas(work.old.as_ref(), bounds, frame, settings)?;
    let old_site = old.site(&new.positions().collect::<Vec<_>>(), settings)?;
    let mut survey = joined(&old.survey, new);
    drop(old);
    let site = load_site(work, bounds, &[&survey])?.or(old_site);
    let mut inputs = site.prepare(&mut survey, settings, progress);

    let tested = tested_locators(&work.job.settings)?;
    let mut locators = tune::locators_to_store(&validate::chosen_locators(settings)?);
    match fold {
        Some(_) => locators = tested,
        None => {
            locators.extend(tested.into_iter().filter(|_| work.old.is_some() && work.job.is_tested))
        }
    }
    let fixed = work
        .old
        .as_ref()
        .filter(|_| work.ledger.tuning == Tuning::Calibration)
        .map(|old| &old.index);
    if let Some(index) = fixed {
        let (pooled, bandwidth_scale) =
            (Some(&index.pooled), index.tuning.posterior.bandwidth_scale);
        inputs = FitInputs { pooled, bandwidth_scale, layers: &[], ..inputs };
    }
    if survey.reading_count() == 0 {
        let motion =
            fit::motion_of(&survey, site.roads.is_some(), settings.locate.assumed_period_s);
        let defaults = PooledNumbers {
            spacing_m: runtime::walkable::DEFAULT_SPACING_M,
            motion,
            ..PooledNumbers::default()
        };
        return Ok(SharedParameters {
            calibration: fixed
                .map_or(Calibration::untuned(settings, &motion, site.roads.is_some()), |index| {
                    index.calibration()
                }),
            numbers: fixed.map_or(defaults, |index| index.pooled.clone()),
        });
    }
    let map = tune::tune_and_fit(survey, &inputs, &locators, progress)?;
    let numbers =
        fixed.map_or_else(|| fit::pooled_numbers(&map.model), |index| index.pooled.clone());
    Ok(SharedParameters { calibration: map.calibration, numbers })
}
