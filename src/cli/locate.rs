//! `radiomap locate`

use std::collections::BTreeSet;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::options::Options;
use super::print;
use crate::bundle::MapFile;
use crate::error::{Error, Result};
use crate::export::fixes::{FixRecord, FixWriter};
use crate::frame::Frame;
use crate::ingest::{self, Log, Logs, Row, Timeline};
use crate::locate::{self, Engine, Family, LocalFix, LocatorSpec, Trips};
use crate::pipeline;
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
    let mut file = args.map.as_deref().map(MapFile::open).transpose()?;
    let settings = match &file {
        Some(file) => options.settings_for(&file.map)?,
        None => options.settings(Settings::default())?,
    };
    crate::validate::chosen_locators(&settings)?;
    if let Some((file, path)) = file.as_mut().zip(args.map.as_ref()) {
        let anchor = &mut file.map.model.frame.anchor;
        *anchor = anchor.or(ingest::origin_of(&settings.ingest)?);
        file.contents.is_on_earth = anchor.is_some();
        spec.unmet_by(&file.contents)
            .map_or(Ok(()), |reason| Err(cannot_run(spec, path, &reason)))?;
    } else if spec.family == Family::Auto {
        spec = locate::for_satellites_alone();
    }
    let frame = file.as_ref().map(|file| file.map.model.frame);
    let (writer, progress) = (FixWriter::new(args.output.as_deref(), frame)?, options.progress());

    let logs = ingest::read(&args.logs, &settings.ingest, &progress)?;
    options.write_rejects(&logs.logs)?;
    logs.require_well_formed(&settings.ingest)?;
    require_input(&logs, spec, frame, options)?;
    options.warn(&logs.warnings());
    let open =
        |file| pipeline::open_engine(file, &[spec], logs.has_pseudoranges(), &settings, &progress);
    let engine = file.map(open).transpose()?;
    progress.begin("locating", logs.logs.len());
    let timelines = ingest::timelines(&logs.logs, spec.sensors.pseudoranges);
    let (mut answers, mut used) = (Vec::new(), BTreeSet::new());
    for (log, timelines) in logs.logs.iter().zip(&timelines) {
        let fixes = fix(log, timelines, engine.as_ref(), spec, &settings, &mut used)
            .map_err(|reason| cannot_run(spec, &log.path, &reason))?;
        answers.extend(timelines.iter().flatten().zip(fixes.into_iter().flatten()).map(answer));
        progress.advance(1);
    }
    answers.sort_by_key(|answer| answer.0);
    let answers: Vec<FixRecord<'_>> = answers.into_iter().map(|answer| answer.1).collect();
    let fixes = answers.iter().filter(|answer| answer.fix.is_some()).count();
    let names = Vec::from_iter(used);
    progress.end(&format!(
        "{} of {} fixed by {}",
        grouped(fixes),
        count(answers.len(), "scan"),
        names.join(" and ")
    ));
    let about_radii = |name| pipeline::about_radii(engine.as_ref()?, name);
    options.warn(&Vec::from_iter(names.into_iter().filter_map(about_radii)));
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
    frame: Option<Frame>,
    options: &Options,
) -> Result<()> {
    let is_on_earth = frame.is_none_or(|frame| frame.anchor.is_some());
    if logs.has_pseudoranges() && spec.sensors.pseudoranges {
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
        Some(log) if frame.is_none() => Err(Error::input(
            &log.path,
            format!("{}, and radio scans need a map; give it with --map", locate::NO_PSEUDORANGES),
        )),
        Some(log) => Err(cannot_run(spec, &log.path, locate::NO_PSEUDORANGES)),
        None => Ok(()),
    }
}

/// Adds the names of the locators that answer to `used`.
fn fix(
    log: &Log,
    timelines: &[Timeline<'_>],
    engine: Option<&Engine>,
    spec: &'static LocatorSpec,
    settings: &Settings,
    used: &mut BTreeSet<&'static str>,
) -> Result<Vec<Fixes>, String> {
    let trips: Vec<Vec<&Scan>> =
        timelines.iter().map(|rows| rows.iter().map(|row| &row.scan).collect()).collect();
    let Some(engine) = engine else {
        used.insert(spec.name);
        return trips
            .par_iter()
            .map(|trip| locate::locate_without_map(spec, settings, trip))
            .collect();
    };
    let (trips, frame) =
        (Trips { scans: &trips, emitters: &log.emitters }, engine.context.model.frame);
    used.extend(engine.choose(spec, trips)?.into_iter().map(|chosen| chosen.name));
    let framed = |answers: Vec<locate::FixResult>| {
        answers.into_iter().map(|fix| Some((frame, fix.ok()?))).collect()
    };
    Ok(engine.locate_trips(spec, trips)?.into_iter().map(framed).collect())
}

/// With its place in the order of the files.
fn answer<'a>(
    (row, fix): (&'a Row<'a>, Option<(Frame, LocalFix)>),
) -> ((usize, usize), FixRecord<'a>) {
    let answer = FixRecord {
        trip_number: row.trip_number,
        trip: row.trip,
        scan: &row.label,
        time_ms: row.scan.time_ms,
        fix: fix.map(|found| found.1),
        anchor: fix.and_then(|found| found.0.anchor),
    };
    (row.order, answer)
}
