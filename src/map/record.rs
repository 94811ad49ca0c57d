//! Where a map came from and how good it is. No locator reads it.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{Errors, LeftOut, Validation};
use crate::survey::{FileStamp, LogSummary};

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Record {
    pub provenance: Provenance,
    /// Stored with the `survey` layer.
    pub left_out: LeftOut,
    pub validation: Option<Validation>,
    pub errors: Option<Errors>,
}

/// What a map was made from.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Provenance {
    /// The logs, in the order that the `input` column of `trips` counts.
    pub inputs: Vec<LogSummary>,
    pub roads: Option<FileStamp>,
    pub towers: Option<FileStamp>,
    /// Whom anything made from this map must credit for the roads.
    pub road_credit: Option<String>,
    /// How many areas were left out. Where they lie is not stored.
    pub excluded_areas: usize,
    /// The scans that refreshes have added since the map was last fitted and tuned as a whole.
    pub scans_since_tuning: usize,
    /// What the user should know about this map, one sentence each.
    pub warnings: Vec<String>,
}
