//! Converts logs of any format to one survey table.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use ingest::{Coordinates, Log, LoggedScan, Logs};
use runtime::error::{Error, Result};
use runtime::settings::Settings;
use runtime::survey::Reading;
use runtime::table::{Table, TimeMs, parquet};

use super::{ending, maybe_gzip, write_csv};
use crate::store::access::Access;
use crate::store::atomic;

struct Row<'a> {
    log: &'a Log,
    trip: &'a str,
    device: &'a str,
    scan: &'a LoggedScan,
    reading: Option<Reading>,
}

/// Checks that the cleaned logs can be written as a table, and returns a warning if there is one.
pub fn check(logs: &Logs, settings: &Settings) -> Result<Option<String>> {
    logs.require_well_formed(&settings.ingest)?;
    if !logs.sensors().pseudoranges {
        logs.require_scans()?;
    } else if logs.require_scans().is_ok() {
        let warning =
            "a survey table has no pseudoranges; to keep them, convert the GNSS files alone";
        return Ok(Some(warning.to_owned()));
    } else if !settings.privacy.exclude.is_empty() {
        return Err(Error::setting(
            "privacy.exclude",
            "cannot hide where pseudoranges were measured; cut the files by time instead",
        ));
    }
    Ok(None)
}

/// Returns the survey table, or a table of pseudoranges if the logs contain only raw GNSS.
pub fn readings_or_pseudoranges(logs: &[Log]) -> Result<Table> {
    let has_readings = logs.iter().any(|log| log.kept_rows() > 0);
    if has_readings { table(logs) } else { Ok(super::pseudoranges::table(logs)) }
}

pub fn write(logs: &[Log], path: &Path, access: Option<Access>) -> Result<()> {
    let (ending, is_gzipped) = ending(path);
    if !matches!(ending.as_str(), "" | "csv" | "txt" | "parquet") {
        return Err(Error::input(path, "the name must end in .csv, .csv.gz or .parquet"));
    }
    let table = readings_or_pseudoranges(logs)?;
    atomic::write_with(path, access, |out| {
        maybe_gzip(out, is_gzipped, |out| {
            if ending == "parquet" { parquet::write(&table, out) } else { write_csv(&table, out) }
        })
    })
}

/// Returns the trip labels of each log. Trips with the same label in different files are different
/// trips, so such labels are prefixed with the file's name.
fn distinct_labels(logs: &[Log]) -> Vec<Vec<String>> {
    let mut files_using: BTreeMap<(&str, &str), usize> = BTreeMap::new();
    for log in logs {
        let labels = log.trips.iter().map(|trip| (trip.label.as_str(), trip.device.as_str()));
        for label in labels.collect::<BTreeSet<_>>() {
            *files_using.entry(label).or_default() += 1;
        }
    }
    let labels_for_log = |(number, log): (usize, &Log)| {
        let name = match logs
            .iter()
            .filter(|other| other.path.file_name() == log.path.file_name())
            .count()
        {
            1 => log.name(),
            _ => format!("{}#{}", log.name(), number + 1),
        };
        let labels = log.trips.iter().map(|trip| {
            match files_using[&(trip.label.as_str(), trip.device.as_str())] {
                1 => trip.label.clone(),
                _ => format!("{name}/{}", trip.label),
            }
        });
        labels.collect()
    };
    logs.iter().enumerate().map(labels_for_log).collect()
}

pub fn table(logs: &[Log]) -> Result<Table> {
    let labels = distinct_labels(logs);
    let mut rows = Vec::new();
    for (log, labels) in logs.iter().zip(&labels) {
        for (trip, label) in log.trips.iter().zip(labels) {
            for scan in &trip.scans {
                let row = |reading| Row { log, trip: label, device: &trip.device, scan, reading };
                rows.extend(scan.entries.iter().map(|entry| row(entry.reading)));
            }
        }
    }
    let all_rows = || rows.iter();
    let degrees = |row: &Row<'_>| row.scan.place?.coordinates.degrees();
    let site = |row: &Row<'_>| match row.scan.place?.coordinates {
        Coordinates::Site(xy) => Some(xy),
        Coordinates::Degrees(_) => None,
    };
    if let (Some(_), Some(row)) =
        (all_rows().find_map(degrees), all_rows().find(|row| site(row).is_some()))
    {
        return Err(Error::input(
            &row.log.path,
            "this is in x, y but other logs are in degrees; convert it with `ingest.crs`, or separately",
        ));
    }
    let name = |row: &Row<'_>| Some(row.log.emitters.name(row.reading?.emitter).clone());
    let code = |row: &Row<'_>| row.log.emitters.code(row.reading?.emitter);
    let mut table = Table::default()
        .with("trip", all_rows().map(|row| row.trip.to_owned()))
        .with("scan", all_rows().map(|row| row.scan.label.clone()))
        .with_optional("time", all_rows().map(|row| row.scan.time_ms.map(TimeMs)))
        .with_optional("lat", all_rows().map(|row| Some(degrees(row)?.lat)))
        .with_optional("lon", all_rows().map(|row| Some(degrees(row)?.lon)))
        .with_optional("x", all_rows().map(|row| Some(site(row)?[0])))
        .with_optional("y", all_rows().map(|row| Some(site(row)?[1])))
        .with_optional("z", all_rows().map(|row| row.scan.place?.z))
        .with_optional("floor", all_rows().map(|row| row.scan.place?.floor))
        .with_optional("accuracy", all_rows().map(|row| row.scan.place?.accuracy_m))
        .with_optional(
            "device",
            all_rows().map(|row| (!row.device.is_empty()).then(|| row.device.to_owned())),
        )
        .with_optional("radio", all_rows().map(|row| Some(name(row)?.radio)))
        .with_optional("emitter", all_rows().map(|row| Some(name(row)?.id)))
        .with_optional("rss", all_rows().map(|row| row.reading?.level_dbm))
        .with_optional("rsrq", all_rows().map(|row| row.reading?.quality.rsrq_db()))
        .with_optional("sinr", all_rows().map(|row| row.reading?.quality.sinr_db()))
        .with_optional("range_m", all_rows().map(|row| row.reading?.ranging.range_m()))
        .with_optional("range_sd_m", all_rows().map(|row| row.reading?.ranging.deviation_m()))
        .with_optional(
            "timing_advance",
            all_rows().map(|row| row.reading?.ranging.timing_advance()),
        )
        .with_optional("code", all_rows().map(|row| Some(u32::from(code(row)?.number))))
        .with_optional("channel", all_rows().map(|row| code(row)?.channel))
        .with_optional("heading", all_rows().map(|row| row.scan.heading_deg));
    let is_essential = |name: &str| matches!(name, "radio" | "emitter" | "rss");
    table.columns.retain(|column| {
        is_essential(&column.name) || (0..table.rows).any(|row| column.is_present(row))
    });
    if all_rows().any(|row| row.reading.is_some_and(|reading| reading.serving)) {
        table = table.with(
            "serving",
            all_rows().map(|row| row.reading.is_some_and(|reading| reading.serving)),
        );
    }
    let age_ms = |row: &Row<'_>| Some(row.reading?.age_ms);
    if all_rows().filter_map(age_ms).any(|age_ms| age_ms != 0) {
        table = table.with_optional("age_ms", all_rows().map(age_ms));
    }
    if all_rows().any(|row| !row.scan.complete) {
        table = table.with("complete", all_rows().map(|row| row.scan.complete));
    }
    Ok(table)
}
