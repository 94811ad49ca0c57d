//! What `locate` answers: every scan, and every epoch that went to no scan.

use crate::ingest::log::Log;
use crate::survey::Scan;

/// One row of the output.
pub struct Row<'a> {
    /// The number of its log, then its place in that log.
    pub order: (usize, usize),
    /// Tells apart trips of equal label.
    pub trip_number: usize,
    pub trip: &'a str,
    pub label: String,
    pub scan: Scan,
}

/// One receiver's rows, in order of time.
pub type Timeline<'a> = Vec<Row<'a>>;

/// By log. With `is_fused`, a lone epoch is followed together with its receiver's nearest trip.
pub fn timelines(logs: &[Log], is_fused: bool) -> Vec<Vec<Timeline<'_>>> {
    let (mut all, mut first_trips, mut trips) = (Vec::<Vec<Timeline<'_>>>::new(), Vec::new(), 0);
    for (number, log) in logs.iter().enumerate() {
        let of_trips = (trips..).zip(&log.trips).map(|(trip_number, trip)| {
            let rows = trip.scans.iter().map(|scan| Row {
                order: (number, scan.order),
                trip_number,
                trip: &trip.label,
                label: scan.label.clone(),
                scan: scan.scan(),
            });
            rows.collect()
        });
        all.push(of_trips.collect());
        first_trips.push(trips + log.trips.len());
        trips += log.trips.len() + log.gnss.recordings.len();
    }
    let mut mixed = Vec::new();
    for (number, log) in logs.iter().enumerate() {
        let mut place = log.scans().count();
        for (trip_number, recording) in (first_trips[number]..).zip(&log.gnss.recordings) {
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
                match hosts.iter().min_by_key(|own| time_ms.clamp(own.0, own.1).abs_diff(time_ms)) {
                    Some(&(_, _, (log, trip))) => all[log][trip].push(row),
                    None => alone.push(row),
                }
            }
            mixed.extend(hosts.iter().map(|host| host.2));
            all[number].extend((!alone.is_empty()).then_some(alone));
            place += recording.epochs.len();
        }
    }
    mixed.into_iter().for_each(|(log, trip)| all[log][trip].sort_by_key(|row| row.scan.time_ms));
    all
}
