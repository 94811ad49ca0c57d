//! Assigns each GNSS epoch to the scan that follows it. The times of both are in UTC.

use std::ops::RangeInclusive;

use runtime::table::TimeMs;

use super::Recording;
use crate::log::{Log, LoggedTrip};

/// Maximum time from an epoch to the later scan that it is assigned to.
const MAX_WAIT_MS: i64 = 5_000;
/// Tolerance for equal times, because epochs drift a few milliseconds past the second.
const SAME_MOMENT_MS: i64 = 20;
/// An epoch with no following scan is assigned to a scan at most this much earlier.
const MAX_OVERHANG_MS: i64 = 500;

type Span = RangeInclusive<i64>;

fn overlap(a: &Span, b: &Span) -> bool {
    a.start() <= b.end() && b.start() <= a.end()
}

fn span_of(recording: &Recording) -> Option<Span> {
    Some(recording.epochs.first()?.epoch.time_ms..=recording.epochs.last()?.epoch.time_ms)
}

/// Returns the time range of the epochs that can be assigned to a trip.
fn reach_of(trip: &LoggedTrip) -> Option<Span> {
    let times = || trip.scans.iter().filter_map(|scan| scan.time_ms);
    Some(
        times().min()?.saturating_sub(MAX_WAIT_MS)..=times().max()?.saturating_add(MAX_OVERHANG_MS),
    )
}

/// Returns a file name in lower case, without its folder and extensions.
fn stem(name: &str) -> String {
    let name = name.rsplit('/').next().unwrap_or(name);
    name.split('.').next().unwrap_or(name).to_lowercase()
}

/// A recording, the index of its log, and whether any log or trip has the same name.
struct Candidate {
    log: usize,
    recording: Recording,
    has_name_match: bool,
}

pub fn join(logs: &mut [Log]) {
    let names_match = |log: &Log, trip: &LoggedTrip, recording: &Recording| {
        [log.name(), trip.label.clone()].iter().any(|name| stem(name) == stem(&recording.label))
    };
    let mut candidates = Vec::new();
    for log in 0..logs.len() {
        for recording in std::mem::take(&mut logs[log].gnss.recordings) {
            let mut trips =
                logs.iter().flat_map(|log| log.trips.iter().map(move |trip| (log, trip)));
            let has_name_match = trips.any(|(log, trip)| names_match(log, trip, &recording));
            candidates.push(Candidate { log, recording, has_name_match });
        }
    }
    if candidates.is_empty() {
        return;
    }
    let mut order: Vec<usize> = (0..candidates.len()).collect();
    order.sort_by_key(|&i| {
        (
            !candidates[i].has_name_match,
            &candidates[i].recording.label,
            &logs[candidates[i].log].sha256,
        )
    });
    for (number, log) in logs.iter_mut().enumerate() {
        for trip in 0..log.trips.len() {
            let Some(reach) = reach_of(&log.trips[trip]) else { continue };
            // A trip has one receiver, so it takes only one of several simultaneous recordings.
            let mut taken: Vec<Span> = Vec::new();
            for &candidate in &order {
                let Candidate { recording, has_name_match, .. } = &mut candidates[candidate];
                let Some(span) = span_of(recording) else { continue };
                if overlap(&span, &reach)
                    && !taken.iter().any(|other| overlap(other, &span))
                    && (!*has_name_match || names_match(log, &log.trips[trip], recording))
                {
                    assign_epochs(recording, &mut log.trips[trip], &reach);
                    recording.trips.push((number, trip));
                    taken.push(span);
                }
            }
        }
    }
    for Candidate { log, recording, .. } in candidates {
        let warning = join_warning(&recording, logs);
        logs[log].account.warnings.extend(warning);
        logs[log].gnss.recordings.push(recording);
    }
}

fn assign_epochs(recording: &mut Recording, trip: &mut LoggedTrip, reach: &Span) {
    let timed = trip.scans.iter().enumerate();
    let mut times: Vec<(i64, usize)> =
        timed.filter_map(|(number, scan)| Some((scan.time_ms?, number))).collect();
    times.sort_unstable();
    for logged in recording.epochs.iter_mut().filter(|logged| reach.contains(&logged.epoch.time_ms))
    {
        let time_ms = logged.epoch.time_ms;
        let next = times.partition_point(|scan| scan.0 < time_ms - SAME_MOMENT_MS);
        let later = times.get(next).filter(|scan| scan.0 <= time_ms + MAX_WAIT_MS);
        let earlier = times[..next].last().filter(|scan| scan.0 >= time_ms - MAX_OVERHANG_MS);
        if let Some(&(_, scan)) = later.or(earlier) {
            let epochs = &mut trip.scans[scan].epochs;
            epochs.insert(
                epochs.partition_point(|other| other.time_ms < time_ms),
                logged.epoch.clone(),
            );
            logged.is_joined = true;
        }
    }
}

/// Returns a warning if a recording matches no trip, or simultaneous trips of two devices.
fn join_warning(recording: &Recording, logs: &[Log]) -> Option<String> {
    let span = span_of(recording)?;
    if recording.trips.is_empty() {
        logs.iter().find(|log| !log.trips.is_empty())?;
        return Some(format!(
            "no scan takes its epochs, which run from {} to {}; if the scans' times are local, set \
             `ingest.timezone`",
            TimeMs(*span.start()),
            TimeMs(*span.end())
        ));
    }
    let trips = || recording.trips.iter().map(|&(log, trip)| &logs[log].trips[trip]);
    let are_two_devices = |a: &LoggedTrip, b: &LoggedTrip| {
        a.device != b.device && reach_of(a).zip(reach_of(b)).is_some_and(|(a, b)| overlap(&a, &b))
    };
    let (first, second) =
        trips().find_map(|a| Some((a, trips().find(|b| are_two_devices(a, b))?)))?;
    let mut labels = [&first.label, &second.label];
    labels.sort();
    Some(format!(
        "its epochs go to both `{}` and `{}`, which are from different devices; name the file \
         after the log or trip that it belongs to",
        labels[0], labels[1]
    ))
}
