//! Tests a map on separate logs, and warns if they overlap its training data.

use ingest::{Log, LogSource, Logs, Reach};
use papers::LOCATORS;
use runtime::error::Result;
use runtime::frame::Frame;
use runtime::locate::{LocatorSpec, ModelEngine};
use runtime::map::{HeldOut, Map, Provenance};
use runtime::progress::Progress;
use runtime::settings::Settings;
use runtime::survey::Survey;
use runtime::text::{count, grouped};

use super::known_scans::KnownScans;
use super::opening;
use crate::validate::{Findings, Trial};

/// The fraction of a log's scans that may equal survey scans by chance, as when standing still.
const MAX_CHANCE_REPEAT_SHARE: f64 = 0.01;

/// Logs with known positions, to test a map on.
pub struct TestLogs {
    pub logs: Logs,
    pub survey: Survey,
    pub warnings: Vec<String>,
}

impl TestLogs {
    pub fn read(
        source: &LogSource,
        frame: Frame,
        settings: &Settings,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let assemble = |logs: &mut [Log]| ingest::assemble(logs, frame);
        Self::read_with(source, Reach::OneMap, assemble, settings, progress)
    }

    pub fn read_with(
        source: &LogSource,
        reach: Reach,
        assemble: impl FnOnce(&mut [Log]) -> Result<Survey>,
        settings: &Settings,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let mut logs = source.read(&settings.ingest, progress)?;
        logs.sort();
        ingest::keep_usable(&mut logs.logs, reach, settings)?;
        logs.require_well_formed(&settings.ingest)?;
        logs.require_scans()?;
        let survey = assemble(&mut logs.logs)?;
        Ok(Self { warnings: logs.warnings(), survey, logs: logs.into_accounts() })
    }

    pub fn validate(
        &mut self,
        map: &Map,
        locators: &[&'static LocatorSpec],
        settings: &Settings,
        progress: &dyn Progress,
    ) -> Result<Findings> {
        let engine = opening::calibrated(
            ModelEngine::new(LOCATORS, &map.model, &map.calibration, settings),
            map,
            locators,
            progress,
        )?;
        self.warnings.extend(opening::stale_radii_warnings(&engine, locators));
        progress.begin("validating", locators.len() * self.survey.scan_count());
        let trial = Trial::of(&engine, self.survey.clone(), locators, progress)?;
        progress.end(&count(self.survey.scan_count(), "scan"));
        let known = map.model.layers.survey.as_deref();
        let are_known = known.map(|known| KnownScans::new(known).recognise(&self.survey));
        let description = self.describe(are_known.as_deref(), &map.record.provenance);
        Ok(Findings::new(&[trial], locators, HeldOut::TestLogs, description, settings))
    }

    /// Returns a description of the test, and adds a warning for each log that overlaps the map's
    /// survey. `are_known` has one entry per test scan, or is `None` if the map has no survey.
    pub fn describe(&mut self, are_known: Option<&[bool]>, provenance: &Provenance) -> String {
        let trips = count(self.survey.trips.len(), "trip");
        let Some(are_known) = are_known else {
            return format!(
                "Tested on {trips}. A runtime map cannot tell whether it was built from them."
            );
        };
        let mut counts = vec![(0, 0); self.logs.logs.len()];
        let inputs =
            self.survey.trips.iter().flat_map(|trip| trip.scans.iter().map(|_| trip.input));
        for (input, &is_known) in inputs.zip(are_known) {
            let (scans, repeated) = &mut counts[input as usize];
            (*scans, *repeated) = (*scans + 1, *repeated + usize::from(is_known));
        }
        let mut description = format!("Tested on {trips} of separate logs.");
        for (log, (scans, repeated)) in self.logs.logs.iter().zip(counts) {
            let source = if repeated as f64 > MAX_CHANCE_REPEAT_SHARE * scans as f64 {
                format!("{} of its {}", grouped(repeated), count(scans, "scan"))
            } else if provenance.inputs.iter().any(|input| input.stamp.sha256 == log.sha256) {
                "this file".to_owned()
            } else {
                continue;
            };
            self.warnings.push(format!(
                "{}: the map was built from {source}, so the measured errors are too low",
                log.name()
            ));
            description =
                "Tested on logs that the map was built from, so the measured errors are too low."
                    .to_owned();
        }
        description
    }
}
