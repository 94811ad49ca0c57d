//! Lists the queries for `locate`: every scan, and every epoch that was assigned to no scan.

use runtime::survey::Scan;

use crate::log::Log;

/// One row of the output.
pub struct Row<'a> {
    /// The index of the row's log, then the row's index within that log.
    pub order: (usize, usize),
    /// An index that distinguishes trips with the same label.
    pub trip_number: usize,
    pub trip: &'a str,
    pub label: String,
    pub scan: Scan,
}

/// One receiver's rows, in order of time.
pub type Timeline<'a> = Vec<Row<'a>>;

/// Returns the timelines of each log. With `is_fused`, an unassigned epoch is merged into the
/// timeline of its receiver's trip that is nearest in time.
pub fn timelines(logs: &[Log], is_fused: bool) -> Vec<Vec<Timeline<'_>>> {
    let (mut per_log, mut first_recording_numbers, mut trips) =
        (Vec::<Vec<Timeline<'_>>>::new(), Vec::new(), 0);
    for (number, log) in logs.iter().enumerate() {
        let trip_timelines = (trips..).zip(&log.trips).map(|(trip_number, trip)| {
            let rows = trip.scans.iter().map(|scan| Row {
                order: (number, scan.order),
                trip_number,
                trip: &trip.label,
                label: scan.label.clone(),
                scan: scan.scan(),
            });
            rows.collect()
        });
        per_log.push(trip_timelines.collect());
        first_recording_numbers.push(trips + log.trips.len());
        trips += log.trips.len() + log.gnss.recordings.len();
    }
    let mut mixed = Vec::new();
    for (number, log) in logs.iter().enumerate() {
        let mut place = log.scans().count();
        for (trip_number, recording) in
            (first_recording_numbers[number]..).zip(&log.gnss.recordings)
        {
            let span = |&(log, trip): &(usize, usize)| {
                let times = logs[log].trips[trip].scans.iter().map(|scan| scan.time_ms);
                let times: Vec<i64> = times.collect::<Option<_>>().filter(|_| is_fused)?;
                Some((*times.first()?, *times.last()?, (log, trip)))
            };
            let mut hosts: Vec<_> = recording.trips.iter().filter_map(span).collect();
            hosts.sort_unstable();
            let mut alone = Vec::new();
            for (label, logged) in recording.epochs.iter().enumerate() {
                if logged.is_joined {
                    continue;
                }
                let time_ms = logged.epoch.time_ms;
                let scan = Scan::new(Some(time_ms), false, Vec::new());
                let row = Row {
                    order: (number, place + label),
                    trip_number,
                    trip: &recording.label,
                    label: label.to_string(),
                    scan: scan.with_epochs(std::slice::from_ref(&logged.epoch)),
                };
                match hosts
                    .iter()
                    .min_by_key(|host| time_ms.clamp(host.0, host.1).abs_diff(time_ms))
                {
                    Some(&(_, _, (log, trip))) => per_log[log][trip].push(row),
                    None => alone.push(row),
                }
            }
            mixed.extend(hosts.iter().map(|host| host.2));
            per_log[number].extend((!alone.is_empty()).then_some(alone));
            place += recording.epochs.len();
        }
    }
    mixed
        .into_iter()
        .for_each(|(log, trip)| per_log[log][trip].sort_by_key(|row| row.scan.time_ms));
    per_log
}
