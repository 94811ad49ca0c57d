//! Repairs and sorts the times of a log's trips, in the same way for every format.

use crate::clean::GPS_ROLLOVER_MS;
use crate::log::{Log, LoggedScan, LoggedTrip};
use crate::reason;
use crate::text::EARLIEST_LOG_MS;

pub const ROLLOVER: &str = "GPS week rollover";
const DAY_MS: i64 = 86_400_000;
/// The first day of 2000, at which many clocks begin when they were never set.
const UNSET_MS: std::ops::Range<i64> = 946_684_800_000..946_771_200_000;
const YEAR_2080_MS: i64 = 3_471_292_800_000;

/// Whether a time is plausible for a clock that has been set.
pub fn is_clock_set(time_ms: i64) -> bool {
    (EARLIEST_LOG_MS..YEAR_2080_MS).contains(&time_ms) && !UNSET_MS.contains(&time_ms)
}

/// Corrects or drops wrong times, and puts each trip in order of time.
pub fn repair(log: &mut Log) {
    repair_rollover(log);
    for trip in &mut log.trips {
        log.account.count_repair("out of order", sort_by_time(&mut trip.scans));
        for (number, scan) in trip.scans.iter_mut().enumerate() {
            if scan.label.is_empty() {
                scan.label = number.to_string();
            }
        }
    }
    drop_unset_times(log);
    separate_unordered_scans(log);
}

/// Adds 1024 weeks to the scans that are that much older than the latest, within a month.
fn repair_rollover(log: &mut Log) {
    const MONTH_MS: u64 = 31 * DAY_MS as u64;
    let Some(latest_ms) = log.scans().filter_map(|scan| scan.time_ms).max() else { return };
    for scan in log.trips.iter_mut().flat_map(|trip| &mut trip.scans) {
        let corrected_ms = scan.time_ms.map(|ms| ms.saturating_add(GPS_ROLLOVER_MS));
        if corrected_ms.is_some_and(|ms| ms.abs_diff(latest_ms) < MONTH_MS) {
            scan.time_ms = corrected_ms;
            log.account.count_repair(ROLLOVER, scan.entries.len());
        }
    }
}

/// Sorts scans by time; an untimed scan stays after its predecessor. Returns the number of rows
/// that were out of order.
fn sort_by_time(scans: &mut Vec<LoggedScan>) -> usize {
    let (mut last_ms, mut rows, mut is_sorted) = (None, 0, true);
    let mut keys = Vec::with_capacity(scans.len());
    for scan in scans.iter() {
        let time_ms = scan.time_ms.or(last_ms);
        if time_ms < last_ms {
            (rows, is_sorted) = (rows + scan.entries.len(), false);
        }
        last_ms = time_ms;
        keys.push(time_ms);
    }
    if !is_sorted {
        let mut keyed: Vec<_> = keys.into_iter().zip(scans.drain(..)).collect();
        keyed.sort_by_key(|(time_ms, _)| *time_ms);
        scans.extend(keyed.into_iter().map(|(_, scan)| scan));
    }
    rows
}

/// Drops scans from an unset clock, unless the trip has no other times to order it by.
fn drop_unset_times(log: &mut Log) {
    for trip in &mut log.trips {
        if trip.scans.iter().any(|scan| scan.time_ms.is_some_and(is_clock_set)) {
            for scan in trip.scans.extract_if(.., |scan| !scan.time_ms.is_none_or(is_clock_set)) {
                for entry in scan.entries {
                    log.account.reject(entry.line, reason::BAD_TIME);
                }
            }
        }
    }
}

/// Makes a separate trip of each scan that has a date but no order, so that no locator tracks
/// between them. They occur when an app sets all times to midnight and shuffles its reports.
fn separate_unordered_scans(log: &mut Log) {
    for trip in std::mem::take(&mut log.trips) {
        // Midnight in a zone other than UTC appears as a constant time of day in the trip.
        let time_of_day_ms = |scan: &LoggedScan| scan.time_ms.map(|ms| ms % DAY_MS);
        let has_one_time_of_day =
            trip.scans.windows(2).all(|pair| time_of_day_ms(&pair[0]) == time_of_day_ms(&pair[1]));
        let mut is_unordered = Vec::with_capacity(trip.scans.len());
        for same in trip.scans.chunk_by(|a, b| a.time_ms == b.time_ms) {
            let lacks_order = same.len() > 1
                && same[0].time_ms.is_some_and(is_clock_set)
                && (has_one_time_of_day || time_of_day_ms(&same[0]) == Some(0));
            is_unordered.extend(std::iter::repeat_n(lacks_order, same.len()));
        }
        if !is_unordered.contains(&true) {
            log.trips.push(trip);
            continue;
        }
        let with_scans =
            |scans| LoggedTrip { label: trip.label.clone(), device: trip.device.clone(), scans };
        let mut ordered = Vec::new();
        for (scan, is_unordered) in trip.scans.into_iter().zip(is_unordered) {
            if is_unordered {
                log.account
                    .count_repair("time of day missing; read as single scans", scan.entries.len());
                log.trips.push(with_scans(vec![scan]));
            } else {
                ordered.push(scan);
            }
        }
        log.trips.extend((!ordered.is_empty()).then(|| with_scans(ordered)));
    }
}
