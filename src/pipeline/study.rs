//! Design studies, which measure the error on the same held-out scans as one setting varies.

use runtime::error::{Error, Result};
use runtime::map::{Record, Validation};
use runtime::progress::Quiet;
use runtime::settings::Settings;
use schemars::JsonSchema;
use serde::Serialize;

use super::build::{Testing, build};
use super::job::runner::JobRequest;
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
    request: JobRequest<'_>,
    testing: &Testing,
    all_series: &[Series],
) -> Result<Vec<Study>> {
    let progress = request.progress;
    let changed = |series: &Series, value: &str| {
        let mut changed = Settings { gate: Default::default(), ..request.settings.clone() };
        changed.set(&series.key, value).map(|()| changed)
    };
    for series in all_series {
        for value in &series.values {
            validate::chosen_locators(&changed(series, value)?)?;
        }
    }
    let mut studies = Vec::new();
    for series in all_series {
        progress.begin(&format!("studying {}", series.key), series.values.len());
        let (mut runs, mut first_scans) = (Vec::new(), None);
        for value in &series.values {
            let run = JobRequest {
                settings: &changed(series, value)?,
                progress: &Quiet(progress),
                ..request
            };
            let Record { validation, errors, .. } = build(run, testing, None)?.map.record.clone();
            let Some((validation, errors)) = validation.zip(errors) else {
                return Err(Error::Unusable(format!(
                    "{}; give separate test logs",
                    validate::TOO_SMALL
                )));
            };
            let has_other_scans =
                *first_scans.get_or_insert(errors.scans.len()) != errors.scans.len();
            if has_other_scans && *testing == Testing::HeldOutParts {
                let problem = "changes which scans there are, so the runs cannot share the same \
                               folds; give separate test logs";
                return Err(Error::setting(&series.key, problem));
            }
            runs.push(Run { value: value.clone(), validation });
            progress.advance(1);
        }
        progress.end(&series.values.join(", "));
        studies.push(Study { setting: series.key.clone(), runs });
    }
    Ok(studies)
}
