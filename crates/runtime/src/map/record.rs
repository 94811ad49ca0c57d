//! A map's provenance and validation results. No locator reads them.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Errors, LeftOut, Validation};
use crate::survey::{FileStamp, LogSummary};
use crate::text;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Record {
    pub provenance: Provenance,
    /// The excluded emitters, which are stored with the `survey` layer.
    pub left_out: LeftOut,
    /// The excluded areas, as for `privacy.exclude`. They are stored with the `survey` layer.
    pub excluded: Vec<String>,
    pub validation: Option<Validation>,
    pub errors: Option<Errors>,
}

/// What a map was made from.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Provenance {
    /// The logs, indexed by the `input` column of `trips`.
    pub inputs: Vec<LogSummary>,
    pub roads: Option<FileStamp>,
    pub towers: Option<FileStamp>,
    /// The attribution for the road data, which anything derived from this map must carry.
    pub road_credit: Option<String>,
    /// The number of excluded areas. Their locations are only in the table `excluded`.
    pub excluded_areas: usize,
    /// Three hexadecimal digits of a hash of each excluded area, by which a refresh recognises it.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub excluded_area_checks: Vec<String>,
    /// The number of scans that refreshes have added since the last full fit and tuning.
    pub scans_since_tuning: usize,
    /// The Unix time from which a refresh measures the age of scans: that of the newest trip whose
    /// date can be trusted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub newest_trip_ms: Option<i64>,
    /// The trips and logs that were not accepted as they were.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub screened: Vec<ScreenedTrip>,
    /// Warnings about this map, one sentence each.
    pub warnings: Vec<String>,
}

/// A trip, or a whole log, that was not accepted as it was.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct ScreenedTrip {
    /// The log.
    #[serde(flatten)]
    pub stamp: FileStamp,
    /// The trip's label. Null if the outcome is that of the whole log.
    pub trip: Option<String>,
    /// The number of scans concerned.
    pub scans: usize,
    /// What was done with them.
    pub outcome: TripOutcome,
    /// Why, in words.
    pub reason: String,
}

/// What screening did with a trip.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum TripOutcome {
    /// It is in the map, although another trip contradicts it and nothing shows which is right.
    Disputed,
    /// It is in the map after a correction.
    Corrected,
    /// It is left out until another trip confirms it.
    Held,
    /// It is left out.
    Rejected,
}

impl ScreenedTrip {
    pub fn is_left_out(&self) -> bool {
        matches!(self.outcome, TripOutcome::Held | TripOutcome::Rejected)
    }
}

impl std::fmt::Display for ScreenedTrip {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        let outcome = format!("{:?}", self.outcome).to_lowercase();
        write!(f, "{}: {outcome}", self.stamp.file)?;
        if let Some(label) = &self.trip {
            write!(f, " trip `{}` of {}", text::excerpt(label), text::count(self.scans, "scan"))?;
        }
        write!(f, ": {}", self.reason)
    }
}

impl Provenance {
    /// Whether screening left all of this log out, so that it may be offered again.
    pub fn has_set_aside(&self, log: &LogSummary) -> bool {
        let is_of_log =
            |trip: &ScreenedTrip| trip.is_left_out() && trip.stamp.sha256 == log.stamp.sha256;
        log.kept == 0 && self.screened.iter().any(is_of_log)
    }

    /// Forgets all about the logs that pass `is_gone`.
    pub fn forget_logs(&mut self, is_gone: impl Fn(&FileStamp) -> bool) {
        for log in self.inputs.extract_if(.., |log| is_gone(&log.stamp)) {
            self.warnings.retain(|warning| !warning.starts_with(&format!("{}: ", log.stamp.file)));
        }
        self.screened.retain(|trip| !is_gone(&trip.stamp));
    }

    /// Records the excluded areas, each given by its check digits.
    pub fn excluding(self, areas: impl IntoIterator<Item = String>) -> Self {
        let mut excluded_area_checks: Vec<String> = areas.into_iter().collect();
        excluded_area_checks.sort();
        Self { excluded_areas: excluded_area_checks.len(), excluded_area_checks, ..self }
    }

    /// Whether the areas with these check digits include every area that was excluded from the
    /// map. Format 1 stores only the number of areas.
    pub fn is_covered_by(&self, areas: impl IntoIterator<Item = String>) -> bool {
        let given: Vec<String> = areas.into_iter().collect();
        given.len() >= self.excluded_areas
            && self.excluded_area_checks.iter().all(|check| given.contains(check))
    }
}
