//! The cleaning rules. They judge scans by their positions, so `locate` applies none of them.

mod extent;

use rustc_hash::FxHashSet;

use super::log::Log;
use super::reason;
use crate::error::Result;

/// All that test data goes through: a scan is scored if it has a usable position.
pub fn keep_usable(logs: &mut [Log]) -> Result<()> {
    drop_repeated_files(logs);
    keep_positioned(logs);
    extent::drop_strays(logs)
}

fn keep_positioned(logs: &mut [Log]) {
    for log in logs {
        // A spreadsheet may give the position in the first row of each scan only.
        let placed = log.scans().filter(|scan| scan.place.is_some()).flat_map(|scan| &scan.entries);
        let blank =
            placed.filter(|entry| entry.position_fault == Some(reason::NO_POSITION)).count();
        let blanks_repeat = 3 * blank > log.kept_rows();
        log.drop_rows(|scan, entry| {
            let repeats = blanks_repeat && scan.place.is_some();
            entry.position_fault.filter(|&fault| !(repeats && fault == reason::NO_POSITION))
        });
    }
}

fn drop_repeated_files(logs: &mut [Log]) {
    let mut seen = FxHashSet::default();
    for log in logs {
        if !seen.insert(log.sha256.clone()) {
            log.drop_scans(|_| Some(reason::SAME_FILE));
        }
    }
}
