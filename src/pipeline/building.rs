//! Builds a map from logs.

use ingest::{LogSource, Logs};
use runtime::error::{Error, Result};
use runtime::locate::LocatorSpec;
use runtime::map::{Calibration, Map, Provenance, Record, Validation};
use runtime::progress::{Progress, Quiet};
use runtime::settings::Settings;

use super::folds::CrossValidation;
use super::intake::{Cleaned, Intake};
use super::site::{Site, Sources, warnings_about};
use super::test_logs::TestLogs;
use crate::tune;
use crate::validate::{self, Findings, Split};

pub fn nothing_to_gate() -> Error {
    let problem =
        "the gates need a validation; give separate test logs, or enough to hold some out";
    Error::Unusable(problem.to_owned())
}

/// What a new map is tested on.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Testing {
    #[default]
    HeldOutParts,
    Logs(LogSource),
    Nothing,
}

impl Testing {
    /// Checks a new map's `findings` against the gates, and stores them in its `record`. Worsening
    /// is measured against `before`.
    pub fn store_findings(
        &self,
        findings: Option<Findings>,
        record: &mut Record,
        settings: &Settings,
        before: Option<&Validation>,
    ) -> Result<()> {
        let warnings = &mut record.provenance.warnings;
        match findings {
            Some(mut findings) => {
                warnings.extend(findings.check_gates(&settings.gate, before)?);
                record.validation = Some(findings.validation);
                record.errors = Some(findings.errors);
            }
            None if settings.gate.has_limits() => return Err(nothing_to_gate()),
            None if *self == Self::Nothing => {}
            None => warnings.push(format!("not validated: {}", validate::TOO_SMALL)),
        }
        Ok(())
    }
}

/// The inputs of a build, read once and used for each fold's map and for the final map.
pub struct Building<'a> {
    pub intake: Intake<'a>,
    site: Site,
}

/// Builds a map file, and returns it with the row accounts of all logs. The map's validation
/// contains the gate results, which measure worsening against `before`.
pub fn build_file(
    logs: Logs,
    sources: &Sources,
    testing: &Testing,
    settings: &Settings,
    before: Option<&Validation>,
    progress: &dyn Progress,
) -> Result<(Map, Logs)> {
    let locators = validate::chosen_locators(settings)?;
    let building = Building::new(logs, sources, settings, progress)?;
    let split = building.intake.split().filter(|_| *testing == Testing::HeldOutParts);
    // Read before the long work, so that a wrong file fails early.
    let mut test = match testing {
        Testing::Logs(logs) => {
            Some(TestLogs::read(logs, building.intake.uncleaned.frame, settings, progress)?)
        }
        _ if split.is_none() && settings.gate.has_limits() => {
            return Err(nothing_to_gate());
        }
        _ => None,
    };
    // The ranking is for radio alone, and pseudoranges would bias it towards the trackers.
    let may_rerank = !building.intake.uncleaned.sensors().pseudoranges;
    // The folds go first, so that only one large map is in memory at a time.
    let calibrated = tune::locators_to_store(&locators);
    let validated =
        split.map(|split| building.cross_validate(&split, &locators, &calibrated, progress));
    let (mut findings, calibration) = validated.transpose()?.unzip();
    let calibration = calibration.flatten();
    let may_rerank = may_rerank && calibration.is_none();
    let (mut map, mut accounts) = building.into_map(calibration, &calibrated, progress)?;
    if let Some(test) = &mut test {
        findings = Some(test.validate(&map, &locators, settings, progress)?);
        map.record.provenance.warnings.append(&mut test.warnings);
    } else if let Some(findings) = findings.as_ref().filter(|_| may_rerank) {
        map.calibration.ranking = reranked(&map.calibration.ranking, &findings.ranking);
    }
    testing.store_findings(findings, &mut map.record, settings, before)?;
    accounts.logs.extend(test.into_iter().flat_map(|test| test.logs.logs));
    Ok((map, accounts))
}

/// Reorders the locators that appear in both rankings by `by_validation`, because a nested
/// validation has tested more scans than the tuning.
fn reranked(by_tuning: &[String], by_validation: &[String]) -> Vec<String> {
    let mut validated = by_validation.iter().filter(|name| by_tuning.contains(name));
    let place = |name| if by_validation.contains(name) { validated.next() } else { Some(name) };
    by_tuning.iter().filter_map(place).cloned().collect()
}

impl<'a> Building<'a> {
    pub fn load(
        sources: &Sources,
        settings: &'a Settings,
        progress: &dyn Progress,
    ) -> Result<Self> {
        sources.require_site_files()?;
        Self::new(sources.logs.read(&settings.ingest, progress)?, sources, settings, progress)
    }

    /// Prepares a build from `logs`, which must have been read from `sources`.
    fn new(
        mut logs: Logs,
        sources: &Sources,
        settings: &'a Settings,
        progress: &dyn Progress,
    ) -> Result<Self> {
        progress.begin("checking positions and repeats", 0);
        Intake::admit(&mut logs, settings)?;
        logs.require_scans()?;
        let (frame, first) =
            (ingest::frame_for(&logs.logs, &settings.ingest)?, logs.logs[0].path.clone());
        let intake = Intake::new(logs, frame, settings)?;
        if intake.uncleaned.emitters.len() == 0 {
            return Err(Error::input(
                &first,
                "no scan of any log heard an emitter; check the `emitter` column",
            ));
        }
        progress.end(&runtime::text::count(intake.uncleaned.scan_count(), "scan"));
        Ok(Self { site: Site::read(sources, &intake.uncleaned, settings, progress)?, intake })
    }

    /// Builds a map without each fold, and tests `locators` on that fold. If the folds are
    /// cross-tuned, this also returns the final map's calibration for the locators in `calibrated`.
    pub fn cross_validate(
        &self,
        split: &Split,
        locators: &[&'static LocatorSpec],
        calibrated: &[&'static LocatorSpec],
        progress: &dyn Progress,
    ) -> Result<(Findings, Option<Calibration>)> {
        let validation = CrossValidation::new(&self.intake, split, locators, 0);
        if validation.can_cross_tune() {
            let (findings, calibration) =
                validation.cross_tuned(&self.site, calibrated, progress)?;
            return Ok((findings, Some(calibration)));
        }
        let findings = validation.nested(progress, |mut survey, _| {
            if survey.scan_count() == 0 {
                return Ok(None);
            }
            let inputs = self.site.prepare(&mut survey, self.intake.settings, &Quiet(progress));
            tune::tune_and_fit(survey, &inputs, locators, &Quiet(progress)).map(Some)
        })?;
        Ok((findings, None))
    }

    /// Fits the map on all scans, and returns it with the row accounts. If no `calibration` is
    /// given, `locators` are tuned here.
    pub fn into_map(
        self,
        calibration: Option<Calibration>,
        locators: &[&'static LocatorSpec],
        progress: &dyn Progress,
    ) -> Result<(Map, Logs)> {
        let settings = self.intake.settings;
        let Cleaned { mut survey, inputs, left_out, accounts } =
            self.intake.into_cleaned(progress)?;
        let fit_inputs = self.site.prepare(&mut survey, settings, progress);
        let mut map = match calibration {
            Some(calibration) => fit::fit_calibrated(survey, fit_inputs, calibration, progress)?,
            None => tune::tune_and_fit(survey, &fit_inputs, locators, progress)?,
        };
        map.record.left_out = left_out;
        let site_provenance = self.site.provenance;
        let warnings =
            [accounts.warnings(), site_provenance.warnings, warnings_about(&map)].concat();
        let excluded = ingest::excluded_zones(&settings.privacy)?;
        map.record.provenance = Provenance { inputs, warnings, ..site_provenance }
            .excluding(excluded.iter().map(ingest::Zone::check_digits));
        // The excluded areas could reveal where someone lives.
        map.calibration.settings.privacy.exclude.clear();
        Ok((map, accounts))
    }
}
