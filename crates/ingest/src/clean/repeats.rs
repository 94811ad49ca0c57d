//! Drops files and rows that were given twice.

use runtime::survey::Reading;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::log::{Coordinates, Entry, Log, LoggedScan};
use crate::reason;

pub fn drop_repeats(logs: &mut [Log]) {
    let mut hashes = FxHashSet::default();
    for log in logs.iter_mut() {
        if !hashes.insert(log.sha256.clone()) {
            log.drop_scans(|_| Some(reason::SAME_FILE));
        }
        drop_repeated_blocks(log);
    }
    drop_rows_seen_before(logs);
}

pub fn drop_rows_seen_before(logs: &mut [Log]) {
    let repeated = rows_seen_before(logs);
    for (log, repeated) in
        logs.iter_mut().zip(repeated).filter(|(_, repeated)| !repeated.is_empty())
    {
        log.drop_rows(|scan, entry| {
            repeated
                .contains(&(scan.order, entry.line, entry.reading.map(|r| r.emitter.0)))
                .then_some(reason::SAME_ROW)
        });
    }
}

/// Drops copies of a scan's rows that recur later in the file, as in concatenated exports. Adjacent
/// equal readings are kept, because an emitter can be heard twice at the same RSSI.
fn drop_repeated_blocks(log: &mut Log) {
    let mut repeated = FxHashSet::default();
    for scan in log.scans() {
        let mut blocks = scan.entries.chunk_by(|a, b| b.line.saturating_sub(a.line) <= 1);
        let Some(first) = blocks.next() else { continue };
        let is_copy =
            |block: &[Entry]| block.iter().map(|e| e.reading).eq(first.iter().map(|e| e.reading));
        if blocks.clone().all(is_copy) {
            repeated.extend(blocks.flatten().map(|entry| (scan.order, entry.line)));
        }
    }
    if !repeated.is_empty() {
        log.drop_rows(|scan, entry| {
            repeated.contains(&(scan.order, entry.line)).then_some(reason::SAME_ROW)
        });
    }
}

/// The scan order, line number and emitter id that identify a row within a log.
type RowKey = (usize, u32, Option<u32>);

/// Returns, for each log, the rows that an earlier log has at the same time and position. One scan
/// must be a subset of the other; otherwise they come from two receivers that share a GPS.
fn rows_seen_before(logs: &[Log]) -> Vec<FxHashSet<RowKey>> {
    let mut first_seen: FxHashMap<_, (&Log, &str, &LoggedScan)> = FxHashMap::default();
    let mut repeated = vec![FxHashSet::default(); logs.len()];
    for (log, repeated) in logs.iter().zip(&mut repeated) {
        for (trip, scan) in
            log.trips.iter().flat_map(|trip| trip.scans.iter().map(move |scan| (trip, scan)))
        {
            let Some(place) = scan.place else { continue };
            // Formats round to different numbers of decimals.
            let rounded = match place.coordinates {
                Coordinates::Degrees(at) => {
                    [at.lat, at.lon].map(|degrees| (degrees * 1e5).round() as i64)
                }
                Coordinates::Site(xy) => xy.map(|metres| (metres * 100.0).round() as i64),
            };
            let moment = scan.time_ms.ok_or((&trip.label, &scan.label));
            let &mut (other_log, device, other) = first_seen
                .entry((moment, rounded, place.floor))
                .or_insert((log, &trip.device, scan));
            let is_other_receiver =
                device != trip.device && !device.is_empty() && !trip.device.is_empty();
            if std::ptr::eq(log, other_log) || is_other_receiver {
                continue;
            }
            let content = |log: &'_ Log, scan: &LoggedScan| -> FxHashSet<_> {
                scan.readings()
                    .map(|r| (log.emitters.name(r.emitter).clone(), r.level_dbm.map(f32::to_bits)))
                    .collect()
            };
            let (current, earlier) = (content(log, scan), content(other_log, other));
            if current.is_subset(&earlier) || earlier.is_subset(&current) {
                let is_in_earlier = |r: Reading| {
                    earlier.contains(&(
                        log.emitters.name(r.emitter).clone(),
                        r.level_dbm.map(f32::to_bits),
                    ))
                };
                let rows =
                    scan.entries.iter().filter(|entry| entry.reading.is_none_or(is_in_earlier));
                repeated.extend(
                    rows.map(|entry| (scan.order, entry.line, entry.reading.map(|r| r.emitter.0))),
                );
            }
        }
    }
    repeated
}
