//! Returns logs and fixes as Parquet tables, which any data-frame library can read.

use std::collections::BTreeMap;

use ingest::{Log, Logs};
use papers::LOCATORS;
use runtime::error::{Error, Result};
use runtime::frame::Frame;
use runtime::progress::Progress;
use runtime::settings::Settings;
use runtime::survey::LogSummary;
use runtime::table::{Table, parquet};

use super::radio_map::RadioMap;
use super::survey_data::SurveyData;
use crate::export::fixes::FixWriter;
use crate::export::survey_table;
use crate::pipeline;

/// A table that was made from logs.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ParquetTable {
    /// The content of a Parquet file.
    pub bytes: Vec<u8>,
    /// Warnings for the user, one sentence each.
    pub warnings: Vec<String>,
    /// The number of log rows that were dropped, by reason.
    pub dropped_rows: BTreeMap<String, usize>,
}

impl ParquetTable {
    pub(super) fn new(table: &Table, warnings: Vec<String>, logs: &Logs) -> Result<Self> {
        let mut bytes = Vec::new();
        parquet::write(table, &mut bytes).map_err(|error| Error::Unusable(error.to_string()))?;
        let summaries: Vec<_> = logs.logs.iter().map(Log::summary).collect();
        Ok(Self { bytes, warnings, dropped_rows: LogSummary::dropped_in(&summaries) })
    }
}

impl SurveyData {
    /// Returns the cleaned scans as one survey table, as `radiomap convert` writes it.
    pub fn to_table(&self, settings: &Settings, progress: &dyn Progress) -> Result<ParquetTable> {
        settings.check()?;
        let mut logs = self.0.read(&settings.ingest, progress)?;
        ingest::clean_for_display(&mut logs.logs, settings)?;
        let mut warnings = logs.warnings();
        warnings.extend(survey_table::check(&logs, settings)?);
        progress.check()?;
        ParquetTable::new(&survey_table::readings_or_pseudoranges(&logs.logs)?, warnings, &logs)
    }
}

impl RadioMap {
    /// Returns the scans that the map is fitted on as a survey table, as `radiomap convert` writes it.
    pub fn survey_table(&self) -> Result<ParquetTable> {
        let table = survey_table::table(&pipeline::survey_logs(&self.whole()?)?)?;
        ParquetTable::new(&table, Vec::new(), &Logs::default())
    }

    /// Locates the scans of `data` and returns one row per scan, as `radiomap locate` writes it.
    /// Positions in `data` are optional and are ignored.
    pub fn locate_logs(
        &self,
        locator: &str,
        data: &SurveyData,
        settings: &Settings,
        progress: &dyn Progress,
    ) -> Result<ParquetTable> {
        let (spec, frame) = (LOCATORS.find(locator)?, self.base().model.frame);
        settings.check()?;
        let logs = data.0.read(&settings.ingest, progress)?;
        let mut warnings = pipeline::check_locatable(&logs, spec, Some(frame), settings)?;
        let engine = self.prepare_engine(&[spec], logs.sensors(), settings, progress)?;
        let mut located = pipeline::locate_logs(&logs, Some(&engine), spec, settings, progress)?;
        warnings.append(&mut located.warnings);
        let anchor = frame.anchor.or(ingest::origin_of(&settings.ingest)?);
        located.records.iter_mut().for_each(|record| record.anchor = record.anchor.or(anchor));
        let writer = FixWriter::new(None, Some(Frame { anchor, ..frame }))?;
        ParquetTable::new(&writer.table(&located.records), warnings, &logs)
    }
}
