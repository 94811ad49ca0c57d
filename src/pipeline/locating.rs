//! Locates every scan of a set of logs.

use std::collections::BTreeSet;

use ingest::{Log, Logs, Timeline};
use papers::LOCATORS;
use rayon::prelude::*;
use runtime::Engine;
use runtime::error::{Error, Result};
use runtime::frame::Frame;
use runtime::locate::{self, LocalFix, LocatorSpec, ModelEngine, NoFix, Trips};
use runtime::progress::{Progress, Quiet};
use runtime::settings::Settings;
use runtime::survey::Scan;
use runtime::text::{count, grouped};
use runtime::tiles::{self, FramedFix};

use super::opening::radii_warning;
use crate::export::fixes::FixRecord;

pub struct Located<'a> {
    /// One record per scan, in the order of the logs.
    pub records: Vec<FixRecord<'a>>,
    pub warnings: Vec<String>,
}

/// One timeline's fixes, each with the frame that it is in.
type Fixes = Vec<Option<(Frame, LocalFix)>>;

/// Fails unless the logs contain data that this locator can use, and returns their warnings.
/// `frame` is the map's frame, if there is a map.
pub fn check_locatable(
    logs: &Logs,
    spec: &LocatorSpec,
    frame: Option<Frame>,
    settings: &Settings,
) -> Result<Vec<String>> {
    logs.require_well_formed(&settings.ingest)?;
    let mut warnings = logs.warnings();
    if logs.sensors().pseudoranges && spec.sensors.pseudoranges {
        if frame.is_none_or(|frame| frame.anchor.is_some()) {
            return Ok(warnings);
        }
        let warning = "the pseudoranges are not used, as the map is not tied to the Earth; \
                       give `ingest.origin`";
        warnings.push(warning.to_owned());
    }
    if logs.logs.iter().any(|log| log.account.rows > 0) || spec.needs_pseudoranges() {
        logs.require_scans()?;
    }
    match logs.logs.first().filter(|_| spec.needs_pseudoranges()) {
        Some(log) if frame.is_none() => Err(Error::input(
            &log.path,
            format!("{}, and radio scans need a map", locate::NO_PSEUDORANGES),
        )),
        Some(log) => Err(cannot_run(spec, log, locate::NO_PSEUDORANGES)),
        None => Ok(warnings),
    }
}

/// Locates every scan of `logs`. `engine` may be `None` when only pseudoranges are used.
pub fn locate_logs<'a>(
    logs: &'a Logs,
    engine: Option<&Engine>,
    spec: &'static LocatorSpec,
    settings: &Settings,
    progress: &dyn Progress,
) -> Result<Located<'a>> {
    let timelines = ingest::timelines(&logs.logs, spec.sensors.pseudoranges);
    let (mut ordered, mut used) = (Vec::new(), BTreeSet::new());
    let scans: Vec<Vec<Vec<&Scan>>> = timelines
        .iter()
        .map(|log_timelines| log_timelines.iter().map(scans_of).collect())
        .collect();
    let trips: Vec<Trips<'_>> = logs
        .logs
        .iter()
        .zip(&scans)
        .map(|(log, scans)| Trips { scans, emitters: &log.emitters })
        .collect();
    let mut by_log = Vec::new();
    if let Some(tiles) = engine.and_then(|engine| engine.tiles.as_ref()) {
        progress.begin("locating", timelines.iter().flatten().map(Vec::len).sum());
        for (&trips, answers) in trips.iter().zip(tiles::locate(tiles, spec, &trips, progress)?) {
            by_log.push(
                answers.and_then(|answers| from_tiles(trips, answers, spec, settings, &mut used)),
            );
        }
    } else {
        progress.begin("locating", logs.logs.len());
        for &trips in &trips {
            by_log.push(locate_without_tiles(
                trips,
                engine.map(|engine| &engine.head),
                spec,
                settings,
                &mut used,
                progress,
            ));
            progress.check()?;
            progress.advance(1);
        }
    }
    let plan =
        engine.map(|engine| &engine.head.context.model.plan).filter(|plan| !plan.spaces.is_empty());
    for ((log, timelines), fixes) in logs.logs.iter().zip(timelines).zip(by_log) {
        let fixes = fixes.map_err(|reason| cannot_run(spec, log, &reason))?;
        for (row, fix) in timelines.into_iter().flatten().zip(fixes.into_iter().flatten()) {
            let record = FixRecord {
                trip_number: row.trip_number,
                trip: row.trip,
                scan: row.label,
                time_ms: row.scan.time_ms,
                fix: fix.map(|(_, fix)| fix),
                anchor: fix.and_then(|(frame, _)| frame.anchor),
                room: plan.map(|plan| {
                    fix.and_then(|(_, fix)| plan.room_at(&fix.position))
                        .unwrap_or_default()
                        .to_owned()
                }),
            };
            ordered.push((row.order, record));
        }
    }
    ordered.sort_by_key(|(order, _)| *order);
    let records: Vec<_> = ordered.into_iter().map(|(_, record)| record).collect();
    let fixes = records.iter().filter(|record| record.fix.is_some()).count();
    let names = if used.is_empty() { vec![spec.name] } else { Vec::from_iter(used) };
    progress.end(&format!(
        "{} of {} fixed by {}",
        grouped(fixes),
        count(records.len(), "scan"),
        names.join(" and ")
    ));
    let warnings = names
        .into_iter()
        .filter(|&name| name != locate::AUTO)
        .filter_map(|name| radii_warning(&engine?.head, name))
        .collect();
    Ok(Located { records, warnings })
}

fn cannot_run(spec: &LocatorSpec, log: &Log, reason: &str) -> Error {
    Error::input(&log.path, runtime::locate::cannot_run(spec, reason))
}

fn scans_of<'a>(timeline: &'a Timeline<'_>) -> Vec<&'a Scan> {
    timeline.iter().map(|row| &row.scan).collect()
}

/// Collects the fixes from an atlas. A trip without any fix falls back on its pseudoranges.
fn from_tiles(
    trips: Trips<'_>,
    answers: Vec<Vec<Result<FramedFix, NoFix>>>,
    spec: &'static LocatorSpec,
    settings: &Settings,
    used: &mut BTreeSet<&'static str>,
) -> Result<Vec<Fixes>, String> {
    let mut by_trip = Vec::new();
    for (scans, answers) in trips.scans.iter().zip(answers) {
        used.extend(answers.iter().flatten().map(|answer| answer.by.name));
        let has_pseudoranges = scans.iter().any(|scan| scan.has_pseudoranges());
        if has_pseudoranges && !spec.needs_map() && answers.iter().all(Result::is_err) {
            let spec = if spec.needs_pseudoranges() { spec } else { LOCATORS.for_satellites(None) };
            used.insert(spec.name);
            by_trip.push(super::mapless::locate_without_map(spec, settings, scans)?);
        } else {
            by_trip.push(
                answers
                    .into_iter()
                    .map(|answer| answer.ok().map(|framed| (framed.frame, framed.fix)))
                    .collect(),
            );
        }
    }
    Ok(by_trip)
}

/// Locates trips on a map file, or without a map. Adds the names of the locators run to `used`.
fn locate_without_tiles(
    trips: Trips<'_>,
    engine: Option<&ModelEngine>,
    spec: &'static LocatorSpec,
    settings: &Settings,
    used: &mut BTreeSet<&'static str>,
    progress: &dyn Progress,
) -> Result<Vec<Fixes>, String> {
    let Some(engine) = engine else {
        used.insert(spec.name);
        return trips
            .scans
            .par_iter()
            .map(|trip| super::mapless::locate_without_map(spec, settings, trip))
            .collect();
    };
    let frame = engine.context.model.frame;
    used.extend(engine.choose(spec, trips)?.into_iter().map(|chosen| chosen.name));
    let framed = |answers: Vec<locate::FixResult>| {
        answers.into_iter().map(|fix| Some((frame, fix.ok()?))).collect()
    };
    Ok(engine.locate_trips(spec, trips, &Quiet(progress))?.into_iter().map(framed).collect())
}
