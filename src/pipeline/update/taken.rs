//! Skips the files and scans that a map has already ingested.

use std::collections::{BTreeMap, BTreeSet};

use ingest::{Log, LoggedScan, reason};
use runtime::error::Result;
use runtime::frame::Frame;
use runtime::map::Provenance;
use rustc_hash::FxHashSet;

use crate::pipeline::any_map::TiledMap;
use crate::pipeline::known_scans::{KnownScans, OfferedScan};

/// Returns the hashes of the ingested files that need not be read again. Tracks and navigation
/// files are not included, because the new logs may need them too.
pub fn already_ingested_hashes(old: &Provenance) -> FxHashSet<&str> {
    let ingested = old.inputs.iter().filter(|log| log.scans > 0 || log.kept == 0);
    let ingested = ingested.filter(|log| !old.has_set_aside(log));
    ingested.map(|log| &*log.stamp.sha256).collect()
}

/// Whether a log has rows but none is usable. An empty log does not count, and neither does one
/// whose rows are all private or repeated.
pub fn is_unusable(log: &Log) -> bool {
    let intended = [reason::EXCLUDED, reason::OPTED_OUT, reason::SAME_ROW, reason::SAME_FILE];
    let has_faults = !log.account.dropped.keys().all(|why| intended.contains(why));
    log.fault.is_some() || (log.all_kept_rows() == 0 && has_faults && !is_all_known(log))
}

pub fn is_all_known(log: &Log) -> bool {
    log.kept_rows() == 0 && log.account.dropped.contains_key(reason::SAME_ROW)
}

/// Drops the scans that the map already has. Reads only the tiles whose period covers their times.
pub fn drop_known_scans(old: &TiledMap, logs: &mut [Log]) -> Result<()> {
    let mut by_tile: BTreeMap<usize, BTreeSet<usize>> = BTreeMap::new();
    for (number, log) in logs.iter().enumerate() {
        for scan in log.scans() {
            let Some(tile) = scan.grid_place().and_then(|at| old.index.tile_at(at)) else {
                continue;
            };
            let period_ms = old.index.tiles[tile].period_ms;
            if scan.time_ms.is_none_or(|ms| period_ms.is_some_and(|[a, b]| (a..=b).contains(&ms))) {
                by_tile.entry(tile).or_default().insert(number);
            }
        }
    }
    let mut repeated = vec![FxHashSet::default(); logs.len()];
    for (tile, numbers) in by_tile {
        let survey = old.read_survey(&old.index.tiles[tile])?;
        let known = KnownScans::new(&survey);
        for number in numbers {
            repeated[number].extend(known_in(&logs[number], &known, &survey.frame));
        }
    }
    logs.iter_mut().zip(&repeated).for_each(|(log, repeated)| drop_known(log, repeated));
    Ok(())
}

/// Returns the `order` of each scan of `log` that the map already has.
fn known_in(log: &Log, known: &KnownScans<'_>, frame: &Frame) -> FxHashSet<usize> {
    let (emitters, numbers) = (&log.emitters, &known.numbers_of(&log.emitters));
    let has = |device: &str, scan: &LoggedScan| {
        let position =
            scan.place.and_then(|place| ingest::locate_in(frame, place.coordinates).ok());
        position.is_some_and(|position| {
            known.has(&OfferedScan { device, position, scan: &scan.scan(), emitters, numbers })
        })
    };
    let scans =
        log.trips.iter().flat_map(|trip| trip.scans.iter().filter(|scan| has(&trip.device, scan)));
    scans.map(|scan| scan.order).collect()
}

/// Drops the scans that were ingested before, as when an app exports its whole database each night.
fn drop_known(log: &mut Log, repeated: &FxHashSet<usize>) {
    // Scans between those that the map has are old too, and were dropped by cleaning or fading.
    let mut old = repeated.clone();
    for trip in &log.trips {
        let is_repeated =
            |scan: &LoggedScan| scan.time_ms.is_some() && repeated.contains(&scan.order);
        let last = trip.scans.iter().rposition(is_repeated);
        let span = trip
            .scans
            .iter()
            .position(is_repeated)
            .zip(last)
            .map_or(&[][..], |(first, last)| &trip.scans[first..=last]);
        if 2 * span.iter().filter(|scan| is_repeated(scan)).count() > span.len() {
            old.extend(span.iter().map(|scan| scan.order));
        }
    }
    log.drop_scans(|scan| old.contains(&scan.order).then_some(reason::SAME_ROW));
}
