//! Tests a map on logs of its own.

use std::path::PathBuf;

use crate::error::Result;
use crate::frame::Frame;
use crate::ingest::{self, Logs};
use crate::locate::{Engine, LocatorSpec};
use crate::map::{HeldOut, Map};
use crate::settings::Settings;
use crate::support::progress::Progress;
use crate::support::text::count;
use crate::survey::Survey;
use crate::validate::{Findings, Trial};

/// Logs with known positions, to test a map on.
pub struct TestLogs {
    pub logs: Logs,
    survey: Survey,
    pub warnings: Vec<String>,
}

impl TestLogs {
    pub fn read(
        paths: &[PathBuf],
        frame: Frame,
        settings: &Settings,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let mut logs = ingest::read(paths, &settings.ingest, progress)?;
        logs.sort();
        ingest::keep_usable(&mut logs.logs)?;
        // A map keeps the positions of its test scans, and its report shows them.
        if !settings.privacy.exclude.is_empty() {
            ingest::respect_privacy(&mut logs.logs, &settings.privacy)?;
        }
        logs.require_well_formed(&settings.ingest)?;
        logs.require_scans()?;
        let survey = ingest::assemble(&logs.logs, frame)?;
        Ok(Self { warnings: logs.warnings(), survey, logs: logs.into_accounts() })
    }

    pub fn validate(
        &mut self,
        map: &Map,
        locators: &[&'static LocatorSpec],
        settings: &Settings,
        progress: &dyn Progress,
    ) -> Result<Findings> {
        progress.begin("validating", locators.len() * self.survey.scan_count());
        let engine = Engine::new(&map.model, &map.calibration, settings);
        let trial = Trial::of(&engine, self.survey.clone(), locators, progress)?;
        progress.end(&count(self.survey.scan_count(), "scan"));
        let mut description =
            format!("Tested on {} of separate logs.", count(self.survey.trips.len(), "trip"));
        for log in &self.logs.logs {
            if map.record.provenance.inputs.iter().any(|input| input.stamp.sha256 == log.sha256) {
                self.warnings.push(format!(
                    "{}: the map was built from this file, so testing on it flatters",
                    log.name()
                ));
                description =
                    "Tested on logs that the map was built from; these figures flatter.".to_owned();
            }
        }
        Ok(Findings::new(&[trial], locators, HeldOut::TestLogs, description, settings))
    }
}
