//! A map's provenance and validation results. No locator reads them.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Errors, LeftOut, Validation};
use crate::survey::{FileStamp, LogSummary};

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
    /// Warnings about this map, one sentence each.
    pub warnings: Vec<String>,
}

impl Provenance {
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
