//! Design studies, which measure the error on the same held-out scans as one setting varies.

use runtime::error::{Error, Result};
use runtime::map::Validation;
use runtime::progress::{Progress, Silent};
use runtime::settings::Settings;
use schemars::JsonSchema;
use serde::Serialize;

use super::Testing;
use super::building::Building;
use super::site::Sources;
use super::test_logs::TestLogs;
use crate::validate;

/// The studies from the papers, each with its name, the setting it varies and its default values.
const NAMED_STUDIES: [(&str, &str, &str); 6] = [
    ("trips", "thin.trip_share", "0.1,0.25,0.5,0.75,1"),
    ("density", "thin.point_share", "0.1,0.25,0.5,0.75,1"),
    ("calibration-time", "thin.seconds_per_point", "1,2,5,10,30,auto"),
    ("spacing", "grid.spacing_m", "2,5,10,20,50"),
    ("spot-size", "spots.size_m", "25,50,100,200,400"),
    ("strongest", "locate.strongest", "1,2,3,5,10,auto"),
];

/// One setting and the values to try.
#[derive(Clone, Debug)]
pub struct Series {
    key: String,
    values: Vec<String>,
}

impl std::str::FromStr for Series {
    type Err = String;

    /// Parses `NAME`, `NAME=A,B,C` or `KEY=A,B,C`.
    fn from_str(text: &str) -> Result<Self, String> {
        let (name, given_values) =
            text.split_once('=').map_or((text, None), |(name, values)| (name, Some(values)));
        let named = NAMED_STUDIES.iter().find(|named| named.0.eq_ignore_ascii_case(name.trim()));
        let values = given_values.or(named.map(|named| named.2)).ok_or_else(|| {
            format!(
                "write KEY=A,B,C for a setting, or one of {}",
                NAMED_STUDIES.map(|named| named.0).join(", ")
            )
        })?;
        let key = named.map_or(name.trim(), |named| named.1).to_owned();
        Ok(Self { key, values: values.split(',').map(|value| value.trim().to_owned()).collect() })
    }
}

/// What `radiomap study --json` prints, one line for each `--vary`.
#[derive(Debug, Serialize, JsonSchema)]
pub struct Study {
    pub setting: String,
    pub runs: Vec<Run>,
}

#[derive(Debug, Serialize, JsonSchema)]
pub struct Run {
    /// The value of the setting, as the user wrote it.
    pub value: String,
    pub validation: Validation,
}

pub fn study(
    sources: &Sources,
    testing: &Testing,
    settings: &Settings,
    all_series: &[Series],
    progress: &dyn Progress,
) -> Result<Vec<Study>> {
    let changed = |series: &Series, value: &str| {
        let mut changed = settings.clone();
        changed.set(&series.key, value).map(|()| changed)
    };
    for series in all_series {
        series
            .values
            .iter()
            .try_for_each(|value| validate::chosen_locators(&changed(series, value)?).map(drop))?;
    }
    let split = Building::load(sources, settings, progress)?.intake.split();
    let validate_with = |key: &str, settings: &Settings| {
        let (building, locators) =
            (Building::load(sources, settings, &Silent)?, validate::chosen_locators(settings)?);
        match (testing, &split) {
            (Testing::Logs(logs), _) => {
                let mut test =
                    TestLogs::read(logs, building.intake.uncleaned.frame, settings, &Silent)?;
                let (map, _) = building.into_map(None, &locators, &Silent)?;
                Ok(test.validate(&map, &locators, settings, &Silent)?.validation)
            }
            (_, None) => {
                Err(Error::Unusable(format!("{}; give separate test logs", validate::TOO_SMALL)))
            }
            (_, Some(split)) if split.scans() != building.intake.uncleaned.scan_count() => {
                Err(Error::setting(
                    key,
                    "changes which scans there are, so the runs cannot share the same folds; give separate test logs",
                ))
            }
            (_, Some(split)) => {
                let (findings, _) =
                    building.cross_validate(split, &locators, &locators, &Silent)?;
                Ok(findings.validation)
            }
        }
    };
    let run_series = |series: &Series| {
        progress.begin(&format!("studying {}", series.key), series.values.len());
        let run = |value: &String| {
            let validation = validate_with(&series.key, &changed(series, value)?)?;
            progress.advance(1);
            Ok(Run { value: value.clone(), validation })
        };
        let runs = series.values.iter().map(run).collect::<Result<_>>()?;
        progress.end(&series.values.join(", "));
        Ok(Study { setting: series.key.clone(), runs })
    };
    all_series.iter().map(run_series).collect()
}
