//! A type for either a map file or an atlas, and the jobs that work on both.

use std::borrow::Cow;
use std::path::Path;
use std::sync::Arc;

use ingest::{LogSource, Logs, Zone};
use runtime::error::Result;
use runtime::map::{Contents, Map, Validation};
use runtime::progress::Progress;
use runtime::settings::Settings;

use super::atlas::{self, Execution, Purpose, Reading};
use super::building::{Testing, build_file};
use super::refresh::taken::NewLogs;
use super::refresh::{RefreshReport, refresh_file, require_refreshable};
use super::site::Sources;
use super::test_logs::TestLogs;
use crate::export::formats::{self, Format, Request};
use crate::export::rejects;
use crate::store::atlas::{Atlas, is_atlas};
use crate::{report, store, validate};

#[derive(Clone, Debug, Default)]
pub struct AnyMap {
    /// The whole map for a map file. For an atlas, only the calibration and the record.
    pub map: Arc<Map>,
    pub atlas: Option<Arc<Atlas>>,
}

impl From<Map> for AnyMap {
    fn from(map: Map) -> Self {
        Self { map: Arc::new(map), atlas: None }
    }
}

impl From<(Arc<Atlas>, Map)> for AnyMap {
    fn from((atlas, head): (Arc<Atlas>, Map)) -> Self {
        Self { map: Arc::new(head), atlas: Some(atlas) }
    }
}

impl AnyMap {
    pub fn open(path: &Path) -> Result<Self> {
        if !path.is_dir() {
            return store::read(path).map(Self::from);
        }
        let atlas = Atlas::open(path)?;
        let head = atlas.head_with_record()?;
        Ok((Arc::new(atlas), head).into())
    }

    /// Saves the map. To overwrite an existing atlas, the caller must hold its lock.
    pub fn save(&self, path: &Path) -> Result<()> {
        self.atlas.as_ref().map_or_else(|| store::write(&self.map, path), |atlas| atlas.save(path))
    }

    pub fn emitter_count(&self) -> usize {
        self.atlas.as_ref().map_or(self.map.model.emitters.len(), |atlas| atlas.index.emitters)
    }

    pub fn contents(&self) -> Contents {
        self.atlas
            .as_ref()
            .map_or_else(|| self.map.model.contents(), |atlas| atlas.index.contents())
    }

    /// Returns the map file itself, or the part of an atlas in and around `area`, with any warning.
    pub fn one_map(
        &self,
        area: &[Zone],
        purpose: Purpose,
        progress: &dyn Progress,
    ) -> Result<(Cow<'_, Map>, Option<String>)> {
        let Some(atlas) = &self.atlas else { return Ok((Cow::Borrowed(&self.map), None)) };
        atlas::cut(atlas, &self.map, area, purpose, progress)
            .map(|(map, warning)| (Cow::Owned(map), warning))
    }

    /// Exports the map to `path`, and returns the warnings.
    pub fn export(
        &self,
        format: Format,
        request: &Request,
        path: &Path,
        progress: &dyn Progress,
    ) -> Result<Vec<String>> {
        let purpose =
            if format == Format::Runtime { Purpose::Locating } else { Purpose::OtherExport };
        formats::write(
            &self.one_map(&request.area, purpose, progress)?.0,
            format,
            request,
            path,
            progress,
        )
    }

    /// Returns the report as HTML. For an atlas it shows `area`, or everything if that is empty.
    pub fn report_html(
        &self,
        title: &str,
        area: &[Zone],
        in_full: &[String],
        settings: &Settings,
        progress: &dyn Progress,
    ) -> Result<String> {
        let (map, note) = self.one_map(area, Purpose::Report, progress)?;
        let whole =
            self.atlas.as_ref().map(|atlas| report::AtlasSummary { index: &atlas.index, note });
        let (in_full, settings) = (&map.model.emitters_named(in_full)?, &settings.report);
        Ok(report::html(&map, &report::Request { title, in_full, whole, settings }))
    }

    /// Tests the map on `logs`. Returns the validation with its gate results, and the logs read.
    pub fn validate(
        &self,
        logs: &LogSource,
        settings: &Settings,
        progress: &dyn Progress,
    ) -> Result<(Validation, TestLogs)> {
        let (locators, record) = (validate::chosen_locators(settings)?, &self.map.record);
        let (mut findings, mut test) = match &self.atlas {
            Some(atlas) => {
                atlas::validate(atlas, &record.provenance, logs, &locators, settings, progress)?
            }
            None => {
                let mut test = TestLogs::read(logs, self.map.model.frame, settings, progress)?;
                (test.validate(&self.map, &locators, settings, progress)?, test)
            }
        };
        test.warnings.extend(findings.check_gates(&settings.gate, record.validation.as_ref())?);
        Ok((findings.validation, test))
    }

    /// Builds a map file or an atlas. Its validation contains the gate results, which measure
    /// worsening against `before`. An existing atlas is always replaced by an atlas, so that its
    /// readers keep working.
    pub fn build(
        sources: &Sources,
        testing: &Testing,
        settings: &Settings,
        before: Option<&Validation>,
        execution: Execution<'_>,
        progress: &dyn Progress,
    ) -> Result<Self> {
        validate::chosen_locators(settings)?;
        sources.require_site_files()?;
        let wants_atlas =
            settings.atlas.tile_km.is_some() || execution.output.is_some_and(is_atlas);
        let mut may_probe = true;
        loop {
            let reading = match wants_atlas {
                true => Reading::NeedsAtlas,
                false => atlas::read_for_one_file(
                    &sources.logs,
                    settings,
                    std::mem::take(&mut may_probe),
                    progress,
                )?,
            };
            let seems_large = matches!(reading, Reading::SeemsLarge);
            if let Reading::FitsOneFile(logs) = reading {
                let (map, accounts) =
                    build_file(logs, sources, testing, settings, before, progress)?;
                return write_rejects(&accounts, execution).map(|()| map.into());
            } else if let Some(built) =
                atlas::build(sources, testing, settings, before, seems_large, execution, progress)?
            {
                return Ok(built.into());
            }
        }
    }

    /// Returns the refreshed map, or `None` if the old one stays, and a report. A map file that
    /// becomes too large is converted to an atlas.
    pub fn refresh(
        &self,
        sources: &Sources,
        settings: &Settings,
        is_gated: bool,
        execution: Execution<'_>,
        progress: &dyn Progress,
    ) -> Result<(Option<Self>, RefreshReport)> {
        require_refreshable(&self.map, &self.contents(), settings, is_gated)?;
        sources.require_site_files()?;
        if let Some(old) = &self.atlas {
            let (new, report) =
                atlas::refresh(old, &self.map, sources, settings, is_gated, execution, progress)?;
            return Ok((new.map(Self::from), report));
        }
        let wants_atlas =
            settings.atlas.tile_km.is_some() || execution.output.is_some_and(is_atlas);
        if !wants_atlas {
            let mut new_logs = NewLogs::read(&self.map, &sources.logs, settings, progress)?;
            if !atlas::outgrows(&self.map, &mut new_logs.logs, settings)? {
                let (new, report, accounts) =
                    refresh_file(&self.map, new_logs, sources, settings, is_gated, progress)?;
                return write_rejects(&accounts, execution).map(|()| (new.map(Self::from), report));
            }
        }
        let grown = Self::from(atlas::grow(&self.map, settings, execution.output, progress)?);
        let (new, mut report) = grown.refresh(sources, settings, is_gated, execution, progress)?;
        let new = new.or((wants_atlas && report.has_passed()).then_some(grown));
        report.replaced = new.is_some();
        let note = "the map has outgrown one file, and is now an atlas: a folder of tiles";
        report.warnings.extend((report.replaced && !wants_atlas).then(|| note.to_owned()));
        Ok((new, report))
    }
}

fn write_rejects(accounts: &Logs, execution: Execution<'_>) -> Result<()> {
    execution.rejects.iter().try_for_each(|path| rejects::write(&accounts.logs, path))
}
