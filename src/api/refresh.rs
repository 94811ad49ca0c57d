//! The public API for adding new scans to a map.

use std::path::PathBuf;

use runtime::error::Result;
use runtime::progress::{Progress, Silent};
use runtime::settings::Settings;

use super::radio_map::RadioMap;
use super::survey_data::SurveyData;
use crate::pipeline::{self, Execution, JobRequest, RefreshReport, Sources};

/// Adds new scans to a map, as `radiomap refresh` does. The old map and its file are not modified.
///
/// ```no_run
/// use radiomap::{RadioMap, Refresh, SurveyData};
///
/// let old = RadioMap::open("town.radiomap")?;
/// let refreshed = Refresh::new(SurveyData::files(["incoming"])).run(&old)?;
/// if let Some(new) = refreshed.map {
///     new.save("town.radiomap")?;
/// }
/// # Ok::<(), radiomap::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Refresh {
    sources: Sources,
    settings: Option<Settings>,
    is_gated: bool,
}

/// The outcome of a [`Refresh`].
#[derive(Debug)]
#[non_exhaustive]
pub struct Refreshed {
    /// The new map, or `None` if there were no new scans or one of the report's gates failed.
    pub map: Option<RadioMap>,
    /// What changed, and how the new map performed.
    pub report: RefreshReport,
}

impl Refresh {
    /// Creates a refresh that adds `data`. Scans that are already in the map are skipped.
    pub fn new(data: SurveyData) -> Self {
        Self { sources: Sources::from(data.0), settings: None, is_gated: true }
    }

    /// Reads updated roads, or the roads of newly surveyed areas, from this file.
    pub fn roads(mut self, path: impl Into<PathBuf>) -> Self {
        self.sources.roads = Some(path.into());
        self
    }

    /// Reads known emitter positions from this file, in addition to those stored in the map.
    pub fn towers(mut self, path: impl Into<PathBuf>) -> Self {
        self.sources.towers = Some(path.into());
        self
    }

    /// Reads a floor plan from this file or folder. Several calls add to each other.
    pub fn floor_plan(mut self, path: impl Into<PathBuf>) -> Self {
        self.sources.floor_plan.push(path.into());
        self
    }

    /// Uses these settings instead of the map's. Start from [`RadioMap::job_settings`].
    pub fn settings(self, settings: Settings) -> Self {
        Self { settings: Some(settings), ..self }
    }

    /// Skips the validation and all gates.
    pub fn without_validation(self) -> Self {
        Self { is_gated: false, ..self }
    }

    /// Runs the refresh on `old`.
    pub fn run(&self, old: &RadioMap) -> Result<Refreshed> {
        self.run_with(old, &Silent)
    }

    /// Like [`Refresh::run`], but reports each stage to `progress`.
    pub fn run_with(&self, old: &RadioMap, progress: &dyn Progress) -> Result<Refreshed> {
        let settings = self.settings.clone().unwrap_or_else(|| old.job_settings());
        settings.check()?;
        let (sources, execution) = (&self.sources, Execution::default());
        let request = JobRequest { sources, settings: &settings, execution, progress };
        let (map, mut report) = pipeline::refresh(&old.whole()?, request, self.is_gated)?;
        report.refusal.take().map_or(Ok(()), Err)?;
        Ok(Refreshed { map: map.map(RadioMap::new), report })
    }
}
