//! The whole jobs, as library calls that name their steps in order.

mod site;
mod study;
mod unsurveyed;

use std::path::PathBuf;

pub use site::Sources;
pub use study::{Series, Study, study};
pub use unsurveyed::unsurveyed;

use crate::error::Result;
use crate::frame::Frame;
use crate::ingest::{self, Logs};
use crate::locate::{Entry, LOCATORS};
use crate::map::{HeldOut, RadioMap};
use crate::settings::Settings;
use crate::support::progress::{Progress, Silent};
use crate::support::text::{count, grouped};
use crate::survey::Survey;
use crate::validate::{self, Findings, Role, Split, Trial};
use site::Site;

const USUAL_FOLDS: usize = 5;
/// Unless the user asks for a number of folds, a large survey runs only as many as hold about this
/// many readings together, and tests about this many scans.
const READINGS_IN_ALL_FOLDS: usize = 1_000_000;
const TEST_SCANS: usize = 15_000;

/// What a new map is tested on.
#[derive(Clone, Debug, Default, PartialEq)]
pub enum Testing {
    #[default]
    HeldOutParts,
    Logs(Vec<PathBuf>),
    Nothing,
}

/// The map, and what became of the rows of all logs.
pub fn build(
    sources: &Sources,
    testing: &Testing,
    settings: &Settings,
    progress: &dyn Progress,
) -> Result<(RadioMap, Logs)> {
    let locators = validate::chosen_locators(settings)?;
    let site = Site::load(sources, settings, progress)?;
    // Read before the long work, so that a wrong file fails early.
    let mut test = match testing {
        Testing::Logs(paths) => Some(TestLogs::read(paths, site.frame(), settings, progress)?),
        _ => None,
    };
    let (mut map, mut accounts) = site.whole_map(&LOCATORS.iter().collect::<Vec<_>>(), progress)?;
    if let Some(test) = &mut test {
        let found = test.validate(&map, locators, settings, progress);
        (map.validation, map.errors) = (Some(found.validation), Some(found.errors));
        map.provenance.warnings.append(&mut test.warnings);
    } else if *testing == Testing::HeldOutParts {
        match site.split() {
            Some(split) => {
                let found = cross_validate(&site, &split, locators, progress)?;
                // The ranking is for radio alone, in which pseudoranges would flatter the trackers.
                if !site.uncleaned.has_pseudoranges() {
                    map.tuning.ranking = reranked(&map.tuning.ranking, &found.ranking);
                }
                (map.validation, map.errors) = (Some(found.validation), Some(found.errors));
            }
            None => map.provenance.warnings.push(format!("not validated: {}", validate::TOO_SMALL)),
        }
    }
    accounts.logs.extend(test.into_iter().flat_map(|test| test.logs.logs));
    Ok((map, accounts))
}

/// The validation has seen more scans than the tuning, so it orders the locators that both ranked.
fn reranked(by_tuning: &[String], by_validation: &[String]) -> Vec<String> {
    let mut better_known = by_validation.iter().filter(|name| by_tuning.contains(name));
    let place = |name| if by_validation.contains(name) { better_known.next() } else { Some(name) };
    by_tuning.iter().filter_map(place).cloned().collect()
}

/// Builds a map without each fold, exactly as the whole one was built, and tests it on that fold.
fn cross_validate(
    site: &Site<'_>,
    split: &Split,
    locators: Vec<&'static Entry>,
    progress: &dyn Progress,
) -> Result<Findings> {
    let (survey, settings) = (&site.uncleaned, site.settings);
    let (folds, scans_each) = match settings.validation.folds {
        Some(_) => (split.folds, usize::MAX),
        None => {
            let folds =
                (READINGS_IN_ALL_FOLDS / survey.reading_count().max(1)).clamp(1, split.folds);
            (folds, if survey.scan_count() <= TEST_SCANS { usize::MAX } else { TEST_SCANS / folds })
        }
    };
    let (mut trial, mut held_out, mut tested) = (Trial::new(locators.clone()), 0, 0);
    for fold in 0..folds {
        progress.begin(&format!("validating fold {} of {folds}", fold + 1), locators.len());
        let test = split.part(survey, fold, Role::Test);
        let sample = test.sample(scans_each);
        if let Some(map) =
            site.partial_map(|scan| split.role(fold, scan) == Role::Build, &locators, &Silent)?
        {
            trial.run(&map, &sample, settings, progress);
            (held_out, tested) = (held_out + test.scan_count(), tested + sample.scan_count());
        }
        progress.end(&count(sample.scan_count(), "scan"));
    }
    let mut description = split.describe(folds);
    if tested < held_out {
        description += &format!(
            " Tested a sample of {} of their {} scans.",
            grouped(tested),
            grouped(held_out)
        );
    }
    Ok(trial.finish(split.held_out, description, settings.seed))
}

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
        map: &RadioMap,
        locators: Vec<&'static Entry>,
        settings: &Settings,
        progress: &dyn Progress,
    ) -> Findings {
        progress.begin("validating", locators.len());
        let mut trial = Trial::new(locators);
        trial.run(map, &self.survey, settings, progress);
        progress.end(&count(self.survey.scan_count(), "scan"));
        let mut description =
            format!("Tested on {} of separate logs.", count(self.survey.trips.len(), "trip"));
        for log in &self.logs.logs {
            if map.provenance.inputs.iter().any(|input| input.stamp.sha256 == log.sha256) {
                self.warnings.push(format!(
                    "{}: the map was built from this file, so testing on it flatters",
                    log.name()
                ));
                description =
                    "Tested on logs that the map was built from; these figures flatter.".to_owned();
            }
        }
        trial.finish(HeldOut::TestLogs, description, settings.seed)
    }
}
