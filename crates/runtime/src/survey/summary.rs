//! The summary of an input file, as shown by `inspect` and stored in a map's manifest.

use std::collections::BTreeMap;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct FileStamp {
    /// The file's name, without its folder.
    pub file: String,
    pub sha256: String,
}

/// The result of reading one log. `rows` equals `kept` plus the sum of `dropped`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct LogSummary {
    #[serde(flatten)]
    pub stamp: FileStamp,
    pub format: String,
    pub rows: usize,
    pub kept: usize,
    /// The number of dropped rows, by reason.
    pub dropped: BTreeMap<String, usize>,
    /// The number of repaired rows, by repair.
    pub mended: BTreeMap<String, usize>,
    pub trips: usize,
    pub scans: usize,
    pub emitters: usize,
    /// The GNSS counts, present only for a file of raw GNSS. Its epochs also count as scans.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub gnss: Option<GnssSummary>,
    /// The columns that hold values and were not read. Only `inspect` lists them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unused_columns: Vec<String>,
}

/// Counts of the raw GNSS data kept from a file. A row is a pseudorange or an ephemeris.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct GnssSummary {
    pub epochs: usize,
    pub pseudoranges: usize,
    pub ephemerides: usize,
    pub satellites: usize,
}

impl LogSummary {
    /// Moves up to `rows` rows from `kept` to `dropped`, under `reason`.
    pub fn note_dropped(&mut self, reason: &str, rows: usize) {
        let rows = rows.min(self.kept);
        self.kept -= rows;
        *self.dropped.entry(reason.to_owned()).or_default() += rows;
    }

    /// Moves up to `rows` rows that were dropped for `reason` back to `kept`.
    pub fn note_restored(&mut self, reason: &str, rows: usize) {
        let dropped = self.dropped.remove(reason).unwrap_or(0);
        self.kept += rows.min(dropped);
        self.dropped.extend((dropped > rows).then(|| (reason.to_owned(), dropped - rows)));
    }

    /// Returns the total number of rows dropped from `logs`, by reason.
    pub fn dropped_in(logs: &[Self]) -> BTreeMap<String, usize> {
        let mut totals = BTreeMap::new();
        for (reason, rows) in logs.iter().flat_map(|log| &log.dropped) {
            *totals.entry(reason.clone()).or_insert(0) += rows;
        }
        totals
    }
}
