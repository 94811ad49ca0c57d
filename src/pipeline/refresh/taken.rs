//! Skips the files and the scans that a map has already taken.

use std::path::PathBuf;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::error::Result;
use crate::ingest::{self, Log, LoggedScan, Logs, reason};
use crate::map::Map;
use crate::pipeline::intake::Intake;
use crate::settings::Settings;
use crate::support::progress::Progress;
use crate::survey::{EmitterId, Survey, SurveyScan};

/// Formats round positions differently.
const SAME_PLACE_M: f64 = 1.5;

/// The logs that bring anything new, and the names of the other files.
pub fn read_new(
    old: &Map,
    before: &Survey,
    paths: &[PathBuf],
    settings: &Settings,
    progress: &dyn Progress,
) -> Result<(Logs, Vec<String>)> {
    let hashes = |keep: fn(&&crate::survey::LogSummary) -> bool| -> FxHashSet<&str> {
        old.record.provenance.inputs.iter().filter(keep).map(|log| &*log.stamp.sha256).collect()
    };
    // A track or a navigation file may serve the new logs too, and so is read again.
    let (known, of_no_use) = (hashes(|_| true), hashes(|log| log.scans > 0 || log.kept == 0));
    let (mut logs, mut skipped) =
        ingest::read_except(paths, &settings.ingest, &of_no_use, progress)?;
    let mut skip = |logs: &mut Logs, is_old: &dyn Fn(&Log) -> bool| {
        skipped.extend(logs.logs.extract_if(.., |log| is_old(log)).map(|log| log.name()));
    };
    skip(&mut logs, &|log| known.contains(&*log.sha256));
    Intake::admit(&mut logs, settings)?;
    // A quiet night brings empty logs, but rows of which none can be used are a fault.
    let is_meant = |why: &&reason::Reason| [reason::EXCLUDED, reason::OPTED_OUT].contains(why);
    if logs.logs.iter().any(|log| {
        log.kept_rows() == 0
            && log.track.is_empty()
            && !log.account.dropped.keys().all(|why| is_meant(&why))
    }) {
        logs.require_scans()?;
    }
    let taken = Taken::new(before, &logs.logs);
    logs.logs.iter_mut().for_each(|log| taken.drop_from(log));
    skip(&mut logs, &|log| {
        log.kept_rows() == 0 && log.account.dropped.contains_key(reason::SAME_ROW)
    });
    skipped.sort();
    Ok((logs, skipped))
}

/// The old scans, with their devices, by their time; or by their place where they have no time.
struct Taken<'a> {
    survey: &'a Survey,
    by_moment: FxHashMap<Moment, Vec<(&'a str, &'a SurveyScan)>>,
}

type Moment = Result<i64, (i64, i64)>;

fn moment(time_ms: Option<i64>, at: &crate::frame::Position) -> Moment {
    time_ms.ok_or(((at.x * 10.0).round() as i64, (at.y * 10.0).round() as i64))
}

impl<'a> Taken<'a> {
    fn new(survey: &'a Survey, logs: &[Log]) -> Self {
        let times: FxHashSet<Option<i64>> =
            logs.iter().flat_map(Log::scans).map(|scan| scan.time_ms).collect();
        let mut by_moment: FxHashMap<_, Vec<_>> = FxHashMap::default();
        for trip in &survey.trips {
            for at in trip.scans.iter().filter(|at| times.contains(&at.scan.time_ms)) {
                by_moment
                    .entry(moment(at.scan.time_ms, &at.position))
                    .or_default()
                    .push((&*trip.device, at));
            }
        }
        Self { survey, by_moment }
    }

    /// An app that exports its whole database every night repeats all that it has exported before.
    fn drop_from(&self, log: &mut Log) {
        let ids: Vec<Option<EmitterId>> =
            log.emitters.names().iter().map(|name| self.survey.emitters.find(name)).collect();
        let has = |device: &str, scan: &LoggedScan| {
            let place = ingest::locate_in(&self.survey.frame, scan.place?.coordinates).ok()?;
            let own: Vec<_> =
                scan.readings().map(|r| (ids[r.emitter.index()], r.level_dbm)).collect();
            let is_same = |(other_device, other): &&(&str, &SurveyScan)| {
                // Cleaning has taken readings from the old scan, and a refresh may have shifted some levels.
                let (all, count) =
                    (other.scan.readings(), |is_met: &dyn Fn(&crate::survey::Reading) -> bool| {
                        other.scan.readings().iter().filter(|r| is_met(r)).count()
                    });
                let named = count(&|r| own.iter().any(|own| own.0 == Some(r.emitter)));
                let equal = count(&|r| own.contains(&(Some(r.emitter), r.level_dbm)));
                let is_one_receiver =
                    *other_device == device || device.is_empty() || other_device.is_empty();
                let matches = match scan.time_ms {
                    Some(_) => 5 * equal >= 4 * named && 5 * named >= 4 * all.len().min(own.len()),
                    None => equal == all.len() && equal == own.len(),
                };
                is_one_receiver && matches && other.position.horizontal_m(&place) <= SAME_PLACE_M
            };
            self.by_moment.get(&moment(scan.time_ms, &place))?.iter().find(is_same)
        };
        let scans = log
            .trips
            .iter()
            .flat_map(|trip| trip.scans.iter().filter(|scan| has(&trip.device, scan).is_some()));
        let repeated: FxHashSet<usize> = scans.map(|scan| scan.order).collect();
        // Scans among those that the map has are old too: cleaning or fading has let them go.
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
}
