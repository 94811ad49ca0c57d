//! Rules on the times of a log's trips. They hold for every format.

use super::clean::GPS_ROLLOVER_MS;
use super::log::{Log, LoggedScan, LoggedTrip};
use super::reason;
use super::text::EARLIEST_LOG_MS;

pub const ROLLOVER: &str = "GPS week rollover";
const DAY_MS: i64 = 86_400_000;
/// The first day of 2000, at which many clocks begin when they were never set.
const UNSET_MS: std::ops::Range<i64> = 946_684_800_000..946_771_200_000;
const YEAR_2080_MS: i64 = 3_471_292_800_000;

/// Whether a time can be that of a clock that was set.
pub fn is_set(time_ms: i64) -> bool {
    (EARLIEST_LOG_MS..YEAR_2080_MS).contains(&time_ms) && !UNSET_MS.contains(&time_ms)
}

/// Corrects or drops wrong times, and puts each trip in order of time.
pub fn mend(log: &mut Log) {
    mend_rollover(log);
    for trip in &mut log.trips {
        log.account.mend("out of order", sort_by_time(&mut trip.scans));
        for (number, scan) in trip.scans.iter_mut().enumerate() {
            if scan.label.is_empty() {
                scan.label = number.to_string();
            }
        }
    }
    drop_unset_times(log);
    separate_unordered_scans(log);
}

/// Moves on the scans that lie 1024 weeks before the file's latest, give or take a month.
fn mend_rollover(log: &mut Log) {
    const MONTH_MS: u64 = 31 * DAY_MS as u64;
    let Some(latest_ms) = log.scans().filter_map(|scan| scan.time_ms).max() else { return };
    for scan in log.trips.iter_mut().flat_map(|trip| &mut trip.scans) {
        let mended_ms = scan.time_ms.map(|ms| ms.saturating_add(GPS_ROLLOVER_MS));
        if mended_ms.is_some_and(|ms| ms.abs_diff(latest_ms) < MONTH_MS) {
            scan.time_ms = mended_ms;
            log.account.mend(ROLLOVER, scan.entries.len());
        }
    }
}

/// A scan without a time stays behind the one before it. Gives the rows that came too late.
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

/// A clock that was never set still orders the scans, as long as it is the trip's only one.
fn drop_unset_times(log: &mut Log) {
    for trip in &mut log.trips {
        if trip.scans.iter().any(|scan| scan.time_ms.is_some_and(is_set)) {
            for scan in trip.scans.extract_if(.., |scan| !scan.time_ms.is_none_or(is_set)) {
                for entry in scan.entries {
                    log.account.reject(entry.line, reason::BAD_TIME);
                }
            }
        }
    }
}

/// Scans that all bear midnight have a date but no order, as when an app hides the time of day and
/// shuffles its reports. Each becomes a trip of its own, so that nothing tracks from one to the next.
fn separate_unordered_scans(log: &mut Log) {
    for trip in std::mem::take(&mut log.trips) {
        // Midnight in another zone than UTC shows as one time of day throughout the trip.
        let time_of_day_ms = |scan: &LoggedScan| scan.time_ms.map(|ms| ms % DAY_MS);
        let has_one_time_of_day =
            trip.scans.windows(2).all(|pair| time_of_day_ms(&pair[0]) == time_of_day_ms(&pair[1]));
        let mut is_unordered = Vec::with_capacity(trip.scans.len());
        for same in trip.scans.chunk_by(|a, b| a.time_ms == b.time_ms) {
            let lacks_order = same.len() > 1
                && same[0].time_ms.is_some_and(is_set)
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
                log.account.mend("time of day missing; read as single scans", scan.entries.len());
                log.trips.push(with_scans(vec![scan]));
            } else {
                ordered.push(scan);
            }
        }
        log.trips.extend((!ordered.is_empty()).then(|| with_scans(ordered)));
    }
}
