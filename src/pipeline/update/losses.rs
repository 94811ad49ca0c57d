//! Counts what the tiles drop from each log, so that the map's record accounts for every row.

use std::collections::BTreeMap;

use runtime::survey::LogSummary;
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

/// What the tiles dropped from each log or repaired in it, keyed by the log's SHA-256.
#[derive(Default, Serialize, Deserialize)]
pub struct Losses(pub BTreeMap<String, LogLosses>);

#[derive(Default, Serialize, Deserialize)]
pub struct LogLosses {
    /// Numbers of rows, by reason.
    pub dropped: BTreeMap<String, usize>,
    pub mended: BTreeMap<String, usize>,
    /// Numbers of retired rows that are in use again, by the reason that they were dropped for.
    restored: BTreeMap<String, usize>,
    scans: usize,
}

impl Losses {
    /// Records in `log`, and in these losses, that it has lost `rows` rows and `scans` scans.
    pub fn note(&mut self, log: &mut LogSummary, reason: &str, rows: usize, scans: usize) {
        log.note_dropped(reason, rows);
        log.scans = log.scans.saturating_sub(scans);
        let losses = self.0.entry(log.stamp.sha256.clone()).or_default();
        *losses.dropped.entry(reason.to_owned()).or_default() += rows;
        losses.scans += scans;
    }

    pub fn note_restored(&mut self, log: &mut LogSummary, reason: &str) {
        log.note_restored(reason, 1);
        let losses = self.0.entry(log.stamp.sha256.clone()).or_default();
        *losses.restored.entry(reason.to_owned()).or_default() += 1;
    }

    pub fn apply_to(&self, inputs: &mut [LogSummary]) {
        let mut seen = FxHashSet::default();
        for log in inputs {
            let Some((hash, losses)) = self.0.get_key_value(&log.stamp.sha256) else { continue };
            // A copy of a file has the same hash, and has lost all its rows already.
            if seen.insert(hash) {
                losses.restored.iter().for_each(|(reason, &rows)| log.note_restored(reason, rows));
                losses.dropped.iter().for_each(|(reason, &rows)| log.note_dropped(reason, rows));
                for (repair, rows) in &losses.mended {
                    *log.mended.entry(repair.clone()).or_default() += rows;
                }
                log.scans = log.scans.saturating_sub(losses.scans);
            }
        }
    }
}
