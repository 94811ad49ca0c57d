//! Hands each epoch to the scan that follows it. Both are in UTC by now.

use std::ops::RangeInclusive;

use super::Recording;
use crate::ingest::log::{Log, LoggedTrip};
use crate::support::table::TimeMs;

/// An epoch goes to a scan at most this much later.
const LONGEST_WAIT_MS: i64 = 5_000;
/// Receivers let their epochs wander a few milliseconds past the second.
const SAME_MOMENT_MS: i64 = 20;
/// An epoch that no scan follows still goes to one that is this little earlier.
const OVERHANG_MS: i64 = 500;

type Span = RangeInclusive<i64>;

fn overlap(a: &Span, b: &Span) -> bool {
    a.start() <= b.end() && b.start() <= a.end()
}

fn span_of(recording: &Recording) -> Option<Span> {
    Some(recording.epochs.first()?.epoch.time_ms..=recording.epochs.last()?.epoch.time_ms)
}

/// The times of the epochs that a trip can take.
fn reach_of(trip: &LoggedTrip) -> Option<Span> {
    let times = || trip.scans.iter().filter_map(|scan| scan.time_ms);
    Some(
        times().min()?.saturating_sub(LONGEST_WAIT_MS)..=times().max()?.saturating_add(OVERHANG_MS),
    )
}

/// A file's name without its folder and its endings.
fn stem(name: &str) -> String {
    let name = name.rsplit('/').next().unwrap_or(name);
    name.split('.').next().unwrap_or(name).to_lowercase()
}

/// A recording, and the number of its log.
struct Source {
    log: usize,
    recording: Recording,
    has_namesake: bool,
}

pub fn join(logs: &mut [Log]) {
    let is_namesake = |log: &Log, trip: &LoggedTrip, recording: &Recording| {
        [log.name(), trip.label.clone()].iter().any(|name| stem(name) == stem(&recording.label))
    };
    let mut sources = Vec::new();
    for log in 0..logs.len() {
        for recording in std::mem::take(&mut logs[log].gnss.recordings) {
            let mut trips = logs.iter().flat_map(|log| log.trips.iter().map(move |own| (log, own)));
            let has_namesake = trips.any(|(log, trip)| is_namesake(log, trip, &recording));
            sources.push(Source { log, recording, has_namesake });
        }
    }
    if sources.is_empty() {
        return;
    }
    let mut order: Vec<usize> = (0..sources.len()).collect();
    order.sort_by_key(|&i| {
        (!sources[i].has_namesake, &sources[i].recording.label, &logs[sources[i].log].sha256)
    });
    for (number, log) in logs.iter_mut().enumerate() {
        for trip in 0..log.trips.len() {
            let Some(reach) = reach_of(&log.trips[trip]) else { continue };
            // A trip is one receiver's, so of two recordings of the same time it takes one.
            let mut taken: Vec<Span> = Vec::new();
            for &source in &order {
                let Source { recording, has_namesake, .. } = &mut sources[source];
                let Some(span) = span_of(recording) else { continue };
                if overlap(&span, &reach)
                    && !taken.iter().any(|other| overlap(other, &span))
                    && (!*has_namesake || is_namesake(log, &log.trips[trip], recording))
                {
                    hand_over(recording, &mut log.trips[trip], &reach);
                    recording.trips.push((number, trip));
                    taken.push(span);
                }
            }
        }
    }
    for Source { log, recording, .. } in sources {
        let warning = doubt_about(&recording, logs);
        logs[log].account.warnings.extend(warning);
        logs[log].gnss.recordings.push(recording);
    }
}

fn hand_over(recording: &mut Recording, trip: &mut LoggedTrip, reach: &Span) {
    let timed = trip.scans.iter().enumerate();
    let mut times: Vec<(i64, usize)> =
        timed.filter_map(|(number, scan)| Some((scan.time_ms?, number))).collect();
    times.sort_unstable();
    for logged in recording.epochs.iter_mut().filter(|own| reach.contains(&own.epoch.time_ms)) {
        let time_ms = logged.epoch.time_ms;
        let next = times.partition_point(|scan| scan.0 < time_ms - SAME_MOMENT_MS);
        let later = times.get(next).filter(|scan| scan.0 <= time_ms + LONGEST_WAIT_MS);
        let earlier = times[..next].last().filter(|scan| scan.0 >= time_ms - OVERHANG_MS);
        if let Some(&(_, scan)) = later.or(earlier) {
            let own = &mut trip.scans[scan].epochs;
            own.insert(own.partition_point(|other| other.time_ms < time_ms), logged.epoch.clone());
            logged.is_joined = true;
        }
    }
}

fn doubt_about(recording: &Recording, logs: &[Log]) -> Option<String> {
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
    let are_two = |a: &LoggedTrip, b: &LoggedTrip| {
        a.device != b.device && reach_of(a).zip(reach_of(b)).is_some_and(|(a, b)| overlap(&a, &b))
    };
    let (one, other) = trips().find_map(|a| Some((a, trips().find(|b| are_two(a, b))?)))?;
    let mut labels = [&one.label, &other.label];
    labels.sort();
    Some(format!(
        "its epochs go to both `{}` and `{}`, which are of two devices; name the file after its \
         own log or trip",
        labels[0], labels[1]
    ))
}
