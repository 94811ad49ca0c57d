//! Writes the list of dropped log rows as CSV.

use std::path::Path;

use ingest::Log;
use runtime::error::Result;
use runtime::table::Table;

use super::write_csv;
use crate::store::atomic;

/// Writes the file, line and reason of each dropped row, ordered by file and line.
pub fn write(logs: &[Log], path: &Path) -> Result<()> {
    write_lines(logs.iter().map(|log| (log, log.account.dropped_lines().collect())), path)
}

/// Like [`write()`], but the caller supplies each log's dropped lines and their reasons.
pub fn write_lines<'a>(
    logs: impl Iterator<Item = (&'a Log, Vec<(u32, &'a str)>)>,
    path: &Path,
) -> Result<()> {
    let mut rows = Vec::new();
    for (log, mut dropped) in logs {
        dropped.sort_unstable();
        rows.extend(dropped.into_iter().map(|(line, reason)| (log.source_of(line), reason)));
    }
    let table = Table::default()
        .with("file", rows.iter().map(|row| row.0.0.display().to_string()))
        .with("line", rows.iter().map(|row| row.0.1))
        .with("reason", rows.iter().map(|row| row.1.to_owned()));
    atomic::write(path, |out| write_csv(&table, out))
}
