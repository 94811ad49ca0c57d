//! Tests a map on separate logs, and warns if they overlap its training data.

use ingest::{LogSource, Logs, Reach};
use runtime::error::Result;
use runtime::frame::Frame;
use runtime::map::{HeldOut, Layer, Model, Provenance, Validation};
use runtime::progress::Progress;
use runtime::settings::Settings;
use runtime::spatial::WorldGrid;
use runtime::survey::Survey;
use runtime::text::{count, grouped};

use super::any_map::AnyMap;
use super::known_scans::KnownScans;
use super::opening;
use super::steps::reading::convert_to_degrees;
use super::trials::{test_engine, test_survey, trial_on};
use crate::validate::{self, Drift, Findings};

/// The fraction of a log's scans that may equal survey scans by chance, as when standing still.
const MAX_CHANCE_REPEAT_SHARE: f64 = 0.01;

/// Logs with known positions, to test a map on.
pub struct TestLogs {
    pub logs: Logs,
    pub survey: Survey,
    pub warnings: Vec<String>,
}

impl AnyMap {
    /// Tests the map on `logs`. Returns the validation with its gate results, and the logs read.
    pub fn validate(
        &self,
        logs: &LogSource,
        settings: &Settings,
        progress: &dyn Progress,
    ) -> Result<(Validation, TestLogs)> {
        validate::chosen_locators(settings)?;
        let mut test = TestLogs::read(logs, self.map.model.frame, self.grid(), settings, progress)?;
        let mut findings = test.validate(self, settings, progress)?;
        let before = self.map.record.validation.as_ref();
        test.warnings.extend(findings.check_gates(&settings.gate, before)?);
        Ok((findings.validation, test))
    }
}

impl TestLogs {
    /// Reads the test logs for a map with this `frame` and `grid`.
    pub fn read(
        source: &LogSource,
        frame: Frame,
        grid: WorldGrid,
        settings: &Settings,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let mut logs = source.read(&settings.ingest, progress)?;
        logs.sort();
        let reach = if grid.is_unbounded() { Reach::OneMap } else { Reach::Atlas };
        ingest::keep_usable(&mut logs.logs, reach, settings)?;
        logs.require_well_formed(&settings.ingest)?;
        logs.require_scans()?;
        if reach == Reach::Atlas {
            logs.logs.iter_mut().try_for_each(|log| convert_to_degrees(log, settings))?;
        }
        let survey = test_survey(&logs.logs, frame, grid)?;
        Ok(Self { warnings: logs.warnings(), survey, logs: logs.into_accounts() })
    }

    pub fn validate(
        &mut self,
        map: &AnyMap,
        settings: &Settings,
        progress: &dyn Progress,
    ) -> Result<Findings> {
        let (locators, scans) = (&validate::chosen_locators(settings)?, self.survey.scan_count());
        let mut engine =
            test_engine(map, locators, self.survey.sensors(), &[Layer::Survey], settings);
        engine.head = opening::calibrated(engine.head, &map.map, locators, progress)?;
        self.warnings.extend(opening::stale_radii_warnings(&engine.head, locators));
        let mut are_known = vec![false; scans];
        let mut drift = Drift::default();
        let recognise = |model: &Model, part: &Survey, numbers: &[Option<usize>]| {
            drift.add(model, part);
            let surveys = model.layers.survey.iter();
            let verdicts = surveys.flat_map(|known| KnownScans::new(known).recognise(part));
            for (is_known, number) in verdicts.zip(numbers) {
                number.iter().for_each(|&number| are_known[number] |= is_known);
            }
        };
        progress.begin("validating", locators.len() * scans);
        let trials = [trial_on(&engine, &self.survey, locators, recognise, progress)?];
        progress.end(&count(scans, "scan"));
        let are_known = map.contents().layers.contains(&Layer::Survey).then_some(&are_known[..]);
        let description = self.describe(are_known, &map.map.record.provenance);
        let mut findings =
            Findings::new(&trials, locators, HeldOut::TestLogs, description, settings);
        findings.validation.unknown_emitter_share = drift.share();
        self.warnings.extend(drift.warning());
        map.atlas.iter().for_each(|atlas| findings.rank_tiles(&trials, &atlas.index, settings));
        Ok(findings)
    }

    /// Returns a description of the test, and adds a warning for each log that overlaps the map's
    /// survey. `are_known` has one entry per test scan, or is `None` if the map has no survey.
    fn describe(&mut self, are_known: Option<&[bool]>, provenance: &Provenance) -> String {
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
