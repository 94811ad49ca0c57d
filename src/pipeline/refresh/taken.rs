//! Skips the files and scans that a map has already ingested.

use ingest::{Log, LogSource, LoggedScan, Logs, reason};
use runtime::error::Result;
use runtime::frame::Frame;
use runtime::map::{Map, Provenance};
use runtime::progress::Progress;
use runtime::settings::Settings;
use runtime::survey::Survey;
use rustc_hash::FxHashSet;

use crate::pipeline::intake::Intake;
use crate::pipeline::known_scans::{KnownScans, OfferedScan};

/// The logs given to a refresh, and the names of the files that were skipped unread.
pub struct NewLogs {
    pub logs: Logs,
    pub skipped: Vec<String>,
}

impl NewLogs {
    pub fn read(
        old: &Map,
        source: &LogSource,
        settings: &Settings,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let ingested = already_ingested_hashes(&old.record.provenance);
        let (logs, skipped) = ingest::read_except(source, &settings.ingest, &ingested, progress)?;
        Ok(Self { logs, skipped })
    }
}

/// Returns the hashes of the ingested files that need not be read again. Tracks and navigation
/// files are not included, because the new logs may need them too.
pub fn already_ingested_hashes(old: &Provenance) -> FxHashSet<&str> {
    let ingested = old.inputs.iter().filter(|log| log.scans > 0 || log.kept == 0);
    ingested.map(|log| &*log.stamp.sha256).collect()
}

/// Whether a log has rows but none is usable, which is an error. An empty log is not, and neither
/// is one whose rows were all dropped for privacy.
pub fn is_unusable(log: &Log) -> bool {
    let is_intended = |why: &reason::Reason| [reason::EXCLUDED, reason::OPTED_OUT].contains(why);
    log.kept_rows() == 0 && log.track.is_empty() && !log.account.dropped.keys().all(is_intended)
}

pub fn is_all_known(log: &Log) -> bool {
    log.kept_rows() == 0 && log.account.dropped.contains_key(reason::SAME_ROW)
}

/// Returns the logs that contain anything new, and the names of the other files.
pub fn keep_new(
    old: &Map,
    before: &Survey,
    NewLogs { mut logs, mut skipped }: NewLogs,
    settings: &Settings,
) -> Result<(Logs, Vec<String>)> {
    let known: FxHashSet<&str> =
        old.record.provenance.inputs.iter().map(|log| &*log.stamp.sha256).collect();
    let mut skip = |logs: &mut Logs, is_old: &dyn Fn(&Log) -> bool| {
        skipped.extend(logs.logs.extract_if(.., |log| is_old(log)).map(|log| log.name()));
    };
    skip(&mut logs, &|log| known.contains(&*log.sha256));
    Intake::admit(&mut logs, settings)?;
    if logs.logs.iter().any(is_unusable) {
        logs.require_scans()?;
    }
    let known_scans = KnownScans::new(before);
    for log in &mut logs.logs {
        drop_known(log, &known_in(log, &known_scans, &before.frame));
    }
    skip(&mut logs, &is_all_known);
    skipped.sort();
    Ok((logs, skipped))
}

/// Returns the `order` of each scan of `log` that the map already has.
pub fn known_in(log: &Log, known: &KnownScans<'_>, frame: &Frame) -> FxHashSet<usize> {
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
pub fn drop_known(log: &mut Log, repeated: &FxHashSet<usize>) {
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
