//! [`RadioMap`], the public type for opening, saving, validating and locating on a map or atlas.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Mutex, PoisonError};

use papers::LOCATORS;
use runtime::bundle::LazyMap;
use runtime::error::Result;
use runtime::locate::LocatorSpec;
use runtime::map::{Map, Validation};
use runtime::progress::{Progress, Silent};
use runtime::scan::Scan;
use runtime::settings::Settings;
use runtime::survey::{LogSummary, Sensors};
use runtime::{Engine, Fix, TripLocator};

use super::engine::find_locators;
use super::survey_data::SurveyData;
use crate::pipeline::{AnyMap, OpenMap};
use crate::store::{self, lock};
use crate::{report, validate};

/// The maximum number of engines that a map caches, one for each distinct set of settings.
const MAX_CACHED_ENGINES: usize = 4;

/// A radio map: its points, the layers fitted on them, their calibration, and the build record.
#[derive(Debug, Default)]
pub struct RadioMap {
    source: OpenMap,
    /// The cached engines, with the most recently used last.
    engines: Mutex<Vec<Engine>>,
}

impl PartialEq for RadioMap {
    fn eq(&self, other: &Self) -> bool {
        let index = |map: &AnyMap| map.atlas.as_ref().map(|atlas| atlas.index_name.clone());
        matches!((self.whole(), other.whole()), (Ok(a), Ok(b)) if a.map == b.map && index(&a) == index(&b))
    }
}

/// The outcome of [`RadioMap::validate`].
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct TestReport {
    /// The accuracy figures, and the results of any limits in the `gate` settings.
    pub validation: Validation,
    /// Warnings for the user, one sentence each.
    pub warnings: Vec<String>,
}

impl RadioMap {
    pub(super) fn new(map: AnyMap) -> Self {
        Self { source: OpenMap::Loaded(map), engines: Mutex::default() }
    }

    /// Returns the map, without its layers if it was opened lazily.
    pub(super) fn base(&self) -> &Map {
        self.source.head()
    }

    pub(super) fn whole(&self) -> Result<AnyMap> {
        self.source.whole()
    }

    /// Reads a whole map file, or the index of an atlas. Fails if it is damaged, truncated or of a
    /// newer format. If you only locate, [`Engine::open`] needs less time and memory.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        AnyMap::open(path.as_ref()).map(Self::new)
    }

    /// Like [`RadioMap::open`], but reads each layer when a call first needs it. The file stays
    /// open, so the map is unaffected if a refresh replaces the file.
    pub fn open_lazily(path: impl AsRef<Path>) -> Result<Self> {
        if path.as_ref().is_dir() {
            return Self::open(path);
        }
        let file = store::open(path.as_ref())?;
        file.check_unread()?;
        Ok(Self { source: OpenMap::File(LazyMap::new(file).into()), engines: Mutex::default() })
    }

    /// Atomically writes the map file, or the folder of an atlas, replacing any existing one.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let (whole, path) = (self.whole()?, path.as_ref());
        let _lock = whole.atlas.as_ref().map(|_| lock::take(path, || {})).transpose()?;
        whole.save(path, None)
    }

    /// Whether this is an atlas, which is a map divided into tiles.
    pub fn is_atlas(&self) -> bool {
        self.source.atlas().is_some()
    }

    /// Returns the settings that the map was built with.
    pub fn settings(&self) -> &Settings {
        self.base().settings()
    }

    /// Returns the default settings for later jobs on this map. These are the map's settings,
    /// except for `validation` and `ingest.strict`, which applied only to its build.
    pub fn job_settings(&self) -> Settings {
        self.base().settings_for_a_job()
    }

    /// Returns the warnings stored with this map, one sentence each.
    pub fn warnings(&self) -> &[String] {
        &self.base().record.provenance.warnings
    }

    /// Returns the number of log rows that were dropped, by reason.
    pub fn dropped_rows(&self) -> BTreeMap<String, usize> {
        LogSummary::dropped_in(&self.base().record.provenance.inputs)
    }

    /// Returns the validation that is stored with the map.
    pub fn validation(&self) -> Option<&Validation> {
        self.base().record.validation.as_ref()
    }

    /// Returns the report as a self-contained HTML page.
    pub fn report_html(&self, title: &str) -> Result<String> {
        self.whole()?.report_html(
            title,
            &[],
            report::Detail::Full(&[]),
            &self.job_settings(),
            &Silent,
        )
    }

    /// Writes the HTML report atomically, with the file's name as its title.
    pub fn write_report(&self, path: impl AsRef<Path>) -> Result<()> {
        let title = path.as_ref().file_stem().unwrap_or_default().to_string_lossy();
        report::write(&self.report_html(&title)?, path.as_ref(), None)
    }

    /// Writes the report without tracks, times, file names or addresses, as `report --summary` does.
    pub fn write_summary(&self, path: impl AsRef<Path>) -> Result<()> {
        let (detail, settings) = (report::Detail::Summary, self.job_settings());
        report::write(
            &self.whole()?.report_html("", &[], detail, &settings, &Silent)?,
            path.as_ref(),
            None,
        )
    }

    /// Tests every locator on scans that the map was not built from, as `radiomap validate` does.
    pub fn validate(&self, data: &SurveyData) -> Result<TestReport> {
        self.validate_with(data, &self.job_settings(), &Silent)
    }

    /// Like [`RadioMap::validate`], but uses `settings` and reports each stage to `progress`.
    pub fn validate_with(
        &self,
        data: &SurveyData,
        settings: &Settings,
        progress: &dyn Progress,
    ) -> Result<TestReport> {
        settings.check()?;
        let (validation, test) = self.whole()?.validate(&data.0, settings, progress)?;
        Ok(TestReport { validation, warnings: test.warnings })
    }

    /// Returns the names of the locators that can run on this map with radio scans.
    pub fn locators(&self) -> Vec<&'static str> {
        let contents = self.source.contents();
        LOCATORS.iter().filter(|spec| spec.runs_on(&contents)).map(|spec| spec.name).collect()
    }

    /// Returns an engine prepared for these locators. It shares the map's data and may outlive the
    /// map.
    pub fn engine(
        &self,
        locators: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<super::Engine> {
        self.engine_with(locators, self.settings())
    }

    /// Like [`RadioMap::engine`], but uses `settings`. If the map has its survey, the radii that
    /// the settings affect are calibrated again. The first such call can take as long as a build.
    pub fn engine_with(
        &self,
        locators: impl IntoIterator<Item = impl AsRef<str>>,
        settings: &Settings,
    ) -> Result<super::Engine> {
        self.prepare_engine(&find_locators(locators)?, Sensors::RADIO, settings, &Silent)
            .map(super::Engine)
    }

    /// Returns an engine for these locators, reusing a cached one that has the same settings.
    pub(super) fn prepare_engine(
        &self,
        locators: &[&'static LocatorSpec],
        measured: Sensors,
        settings: &Settings,
        progress: &dyn Progress,
    ) -> Result<Engine> {
        let cache = || self.engines.lock().unwrap_or_else(PoisonError::into_inner);
        let has_same_settings = |engine: &Engine| engine.head.context.settings == *settings;
        let cached = cache().iter().find(|engine| has_same_settings(engine)).cloned();
        if cached.is_none() {
            settings.check()?;
            validate::chosen_locators(settings)?;
        }
        let engine = self.source.engine(cached, locators, measured, settings, progress)?;
        let mut cache = cache();
        cache.retain(|engine| !has_same_settings(engine));
        if cache.len() == MAX_CACHED_ENGINES {
            cache.remove(0);
        }
        cache.push(engine.clone());
        Ok(engine)
    }

    /// Returns a locator for one trip, given its name in [`locators`](crate::locators). `smoother`
    /// is rejected because it needs the whole trip. `auto` selects the best other locator.
    pub fn locator(&self, name: &str) -> Result<Locator> {
        self.engine([name])?.start_trip(name).map(Locator)
    }
}

/// Locates one receiver, scan by scan. A [`TripLocator`] also returns the reason when a scan has no
/// fix.
pub struct Locator(TripLocator);

impl Locator {
    /// Returns the fix for the trip's next scan, or `None` if the scan cannot be located.
    pub fn locate(&mut self, scan: &Scan) -> Option<Fix> {
        self.0.locate(scan).ok()
    }
}
