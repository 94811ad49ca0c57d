//! The public API for building a map.

use std::path::PathBuf;

use runtime::error::Result;
use runtime::map::Gate;
use runtime::progress::{Progress, Silent};
use runtime::settings::Settings;

use super::radio_map::RadioMap;
use super::survey_data::SurveyData;
use crate::pipeline::{self, Execution, JobRequest, Sources, Testing};

/// Builds a map, as `radiomap build` does.
///
/// ```no_run
/// let map = radiomap::Build::new(["logs"]).roads("town.osm.pbf").run()?;
/// map.save("town.radiomap")?;
/// # Ok::<(), radiomap::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Build {
    sources: Sources,
    testing: Testing,
    settings: Settings,
}

impl Build {
    /// Starts from log files or folders. Without any, the map is predicted from [`Build::towers`].
    pub fn new(logs: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        Self::from_data(SurveyData::files(logs))
    }

    /// Starts from files or from scans in memory.
    pub fn from_data(data: SurveyData) -> Self {
        let sources = Sources::from(data.0);
        Self { sources, testing: Testing::default(), settings: Settings::default() }
    }

    /// Places the map's points along the roads in this file.
    pub fn roads(mut self, path: impl Into<PathBuf>) -> Self {
        self.sources.roads = Some(path.into());
        self
    }

    /// Reads known emitter positions from this file.
    pub fn towers(mut self, path: impl Into<PathBuf>) -> Self {
        self.sources.towers = Some(path.into());
        self
    }

    /// Reads a floor plan from this file or folder. Several calls add to each other.
    pub fn floor_plan(mut self, path: impl Into<PathBuf>) -> Self {
        self.sources.floor_plan.push(path.into());
        self
    }

    /// Uses these settings instead of the defaults.
    pub fn settings(self, settings: Settings) -> Self {
        Self { settings, ..self }
    }

    /// Validates on these scans instead of held-out parts.
    pub fn test_on(self, data: SurveyData) -> Self {
        Self { testing: Testing::Logs(data.0), ..self }
    }

    /// Skips the validation.
    pub fn without_validation(self) -> Self {
        Self { testing: Testing::Nothing, ..self }
    }

    /// Builds the map. Returns [`Error::GateFailed`](crate::Error::GateFailed) if the map fails a
    /// limit in the `gate` settings.
    pub fn run(&self) -> Result<RadioMap> {
        self.run_with(&Silent)
    }

    /// Like [`Build::run`], but reports each stage to `progress`.
    pub fn run_with(&self, progress: &dyn Progress) -> Result<RadioMap> {
        self.settings.check()?;
        let Self { sources, testing, settings } = self;
        let request = JobRequest { sources, settings, execution: Execution::default(), progress };
        let map = pipeline::build(request, testing, None)?;
        map.map
            .record
            .validation
            .iter()
            .try_for_each(|validation| Gate::require_all(&validation.gates))?;
        Ok(RadioMap::new(map))
    }
}
