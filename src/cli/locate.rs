//! `radiomap locate`

use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::options::Options;
use super::print;
use crate::bundle;
use crate::error::{Error, Result};
use crate::export::fixes::{Answer, FixWriter};
use crate::frame::Frame;
use crate::ingest::{self, Log, Logs, Row, Timeline};
use crate::locate::{self, EmitterMapping, LocalFix, Locator, LocatorSpec};
use crate::map::RadioMap;
use crate::settings::Settings;
use crate::support::atomic;
use crate::support::progress::Progress;
use crate::support::text::{count, grouped};
use crate::survey::Scan;

#[derive(clap::Args)]
pub struct Args {
    /// Log files or folders; their positions, if any, are not looked at
    #[arg(required = true, value_name = "LOG")]
    logs: Vec<PathBuf>,
    /// The map to locate on; pseudoranges alone need none
    #[arg(long)]
    map: Option<PathBuf>,
    /// One of those that `radiomap locators` lists
    #[arg(long, value_name = "NAME", default_value = locate::AUTO)]
    locator: String,
    /// The file to write: .csv, .geojson, .gpx or .parquet [default: CSV on standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

/// One timeline's fixes, each with the frame that it is in.
type Fixes = Vec<Option<(Frame, LocalFix)>>;

pub fn run(args: &Args, options: &Options) -> Result<()> {
    let mut spec = locate::find(&args.locator)?;
    options.check_outputs(args.output.as_ref(), args.logs.iter().chain(&args.map))?;
    if spec.needs_map() && args.map.is_none() {
        return Err(Error::Unusable(format!("`{}` needs a map; give it with --map", spec.name)));
    }
    let mut map = args.map.as_deref().map(bundle::read).transpose()?;
    let settings = match &map {
        Some(map) => options.settings_for(map)?,
        None => options.settings(Settings::default())?,
    };
    crate::validate::chosen_locators(&settings)?;
    if let Some(map) = &mut map {
        map.frame.anchor = map.frame.anchor.or(ingest::origin_of(&settings.ingest)?);
    } else if spec.name == locate::AUTO {
        spec = locate::for_satellites_alone();
    }
    let writer = FixWriter::new(args.output.as_deref(), map.as_ref().map(|map| map.frame))?;
    let prepare = |(map, path): (_, &PathBuf)| {
        let unmet = spec.unmet_by(map);
        let locator = unmet.map_or_else(|| Locator::new(spec, map, &settings), Err);
        Ok((map, locator.map_err(|reason| cannot_run(spec, path, &reason))?))
    };
    let progress = options.progress();
    progress.begin("preparing", 0);
    let on_map = map.as_ref().zip(args.map.as_ref()).map(prepare).transpose()?;
    progress.end(spec.name);

    let logs = ingest::read(&args.logs, &settings.ingest, &progress)?;
    options.write_rejects(&logs.logs)?;
    logs.require_well_formed(&settings.ingest)?;
    require_input(&logs, spec, map.as_ref(), options)?;
    options.warn(&logs.warnings());
    progress.begin("locating", logs.logs.len());
    let timelines = ingest::timelines(&logs.logs, spec.takes_pseudoranges);
    let mut answers = Vec::new();
    for (log, timelines) in logs.logs.iter().zip(&timelines) {
        let fixes = fix(log, timelines, on_map.as_ref(), spec, &settings)
            .map_err(|reason| cannot_run(spec, &log.path, &reason))?;
        answers.extend(timelines.iter().flatten().zip(fixes.into_iter().flatten()).map(answer));
        progress.advance(1);
    }
    answers.sort_by_key(|answer| answer.0);
    let answers: Vec<Answer<'_>> = answers.into_iter().map(|answer| answer.1).collect();
    let fixes = answers.iter().filter(|answer| answer.fix.is_some()).count();
    let names = on_map.as_ref().map_or(vec![spec.name], |(_, locator)| locator.names_used());
    progress.end(&format!(
        "{} of {} fixed by {}",
        grouped(fixes),
        count(answers.len(), "scan"),
        names.join(" and ")
    ));
    if let Some(map) = &map {
        for name in names.into_iter().filter(|&name| !map.tuning.radii.contains_key(name)) {
            options.warn(&[format!("the radii of `{name}` are not calibrated on this map")]);
        }
    }
    let summaries: Vec<_> = logs.logs.iter().map(Log::summary).collect();
    if summaries.iter().any(|log| log.kept < log.rows) {
        options.warn(&[print::account(&summaries)]);
    }
    match &args.output {
        Some(path) => atomic::write(path, |out| writer.write(&answers, out)),
        None => {
            let mut out = BufWriter::new(std::io::stdout());
            writer.write(&answers, &mut out).and_then(|()| out.flush()).map_err(print::stdout_error)
        }
    }
}

fn cannot_run(spec: &LocatorSpec, path: &Path, reason: &str) -> Error {
    Error::input(path, format!("`{}` cannot run, as {reason}", spec.name))
}

/// Fails unless the logs hold something that this locator can use.
fn require_input(
    logs: &Logs,
    spec: &LocatorSpec,
    map: Option<&RadioMap>,
    options: &Options,
) -> Result<()> {
    let is_on_earth = map.is_none_or(|map| map.frame.anchor.is_some());
    if logs.has_pseudoranges() && spec.takes_pseudoranges {
        if is_on_earth {
            return Ok(());
        }
        let warning =
            "the pseudoranges are not used, as the map is not tied to the Earth; give --origin";
        options.warn(&[warning.to_owned()]);
    }
    if logs.logs.iter().any(|log| log.account.rows > 0) || spec.needs_pseudoranges() {
        logs.require_scans()?;
    }
    match logs.logs.first().filter(|_| spec.needs_pseudoranges()) {
        Some(log) if map.is_none() => Err(Error::input(
            &log.path,
            format!("{}, and radio scans need a map; give it with --map", locate::NO_PSEUDORANGES),
        )),
        Some(log) => Err(cannot_run(spec, &log.path, locate::NO_PSEUDORANGES)),
        None => Ok(()),
    }
}

fn fix(
    log: &Log,
    timelines: &[Timeline<'_>],
    on_map: Option<&(&RadioMap, Locator<'_>)>,
    spec: &'static LocatorSpec,
    settings: &Settings,
) -> Result<Vec<Fixes>, String> {
    let trips: Vec<Vec<&Scan>> =
        timelines.iter().map(|rows| rows.iter().map(|row| &row.scan).collect()).collect();
    let Some((map, locator)) = on_map else {
        return trips
            .par_iter()
            .map(|trip| locate::locate_without_map(spec, settings, trip))
            .collect();
    };
    let framed = |fixes: Vec<_>| fixes.into_iter().map(|fix| Some(map.frame).zip(fix)).collect();
    let fixes = locator.locate_part(&trips, &EmitterMapping::new(&log.emitters, map))?;
    Ok(fixes.into_iter().map(framed).collect())
}

/// With its place in the order of the files.
fn answer<'a>(
    (row, fix): (&'a Row<'a>, Option<(Frame, LocalFix)>),
) -> ((usize, usize), Answer<'a>) {
    let answer = Answer {
        trip_number: row.trip_number,
        trip: row.trip,
        scan: &row.label,
        time_ms: row.scan.time_ms,
        fix: fix.map(|found| found.1),
        anchor: fix.and_then(|found| found.0.anchor),
    };
    (row.order, answer)
}
