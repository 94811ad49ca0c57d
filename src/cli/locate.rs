//! `radiomap locate`

use std::io::{BufWriter, Write};
use std::path::PathBuf;

use super::options::Options;
use super::print;
use crate::bundle;
use crate::error::{Error, Result};
use crate::export::fixes::{Answer, FixWriter};
use crate::ingest::{self, Log, LoggedScan};
use crate::locate::{self, Locator, Translation};
use crate::map::RadioMap;
use crate::support::atomic;
use crate::support::progress::Progress;
use crate::support::text::{count, grouped};
use crate::survey::Scan;

#[derive(clap::Args)]
pub struct Args {
    /// Log files or folders; their positions, if any, are not looked at
    #[arg(required = true, value_name = "LOG")]
    logs: Vec<PathBuf>,
    /// The map to locate on
    #[arg(long)]
    map: PathBuf,
    /// One of those that `radiomap locators` lists
    #[arg(long, value_name = "NAME", default_value = locate::AUTO)]
    locator: String,
    /// The file to write: .csv, .geojson, .gpx or .parquet [default: CSV on standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    let entry = locate::find(&args.locator)?;
    options.check_outputs(args.output.as_ref(), args.logs.iter().chain([&args.map]))?;
    let map = bundle::read(&args.map)?;
    let settings = options.settings_for(&map)?;
    crate::validate::chosen_locators(&settings)?;
    let mut frame = map.frame;
    frame.anchor = frame.anchor.or(ingest::origin_of(&settings.ingest)?);
    let writer = FixWriter::new(args.output.as_deref(), frame)?;
    let cannot_run = |reason: String| {
        Error::input(&args.map, format!("`{}` cannot run, as {reason}", entry.name))
    };
    let locator = Locator::new(entry, &map, &settings).map_err(cannot_run)?;

    let progress = options.progress();
    let logs = ingest::read(&args.logs, &settings.ingest, &progress)?;
    options.write_rejects(&logs.logs)?;
    logs.require_well_formed(&settings.ingest)?;
    if logs.logs.iter().any(|log| log.account.rows > 0) {
        logs.require_scans()?;
    }
    options.warn(&logs.warnings());
    progress.begin("locating", logs.logs.len());
    let mut answers = Vec::new();
    for log in &logs.logs {
        let cannot_answer = |reason: String| {
            Error::input(&log.path, format!("`{}` cannot run, as {reason}", entry.name))
        };
        answers.extend(answer(log, &locator, &map, answers.len()).map_err(cannot_answer)?);
        progress.advance(1);
    }
    let fixes = answers.iter().filter(|answer| answer.fix.is_some()).count();
    progress.end(&format!(
        "{} of {} fixed by {}",
        grouped(fixes),
        count(answers.len(), "scan"),
        locator.names_used().join(" and ")
    ));
    for name in
        locator.names_used().into_iter().filter(|&name| !map.tuning.radii.contains_key(name))
    {
        options.warn(&[format!("the radii of `{name}` are not calibrated on this map")]);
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

/// In the order of the file. Its trips are numbered from `first_trip` on.
fn answer<'a>(
    log: &'a Log,
    locator: &Locator<'_>,
    map: &RadioMap,
    first_trip: usize,
) -> Result<Vec<Answer<'a>>, String> {
    let scans: Vec<Vec<Scan>> =
        log.trips.iter().map(|trip| trip.scans.iter().map(LoggedScan::scan).collect()).collect();
    let trips: Vec<Vec<&Scan>> = scans.iter().map(|scans| scans.iter().collect()).collect();
    let fixes = locator.locate(&trips, &Translation::new(&log.emitters, map))?;
    let mut answers = Vec::new();
    for (trip_number, (trip, fixes)) in (first_trip..).zip(log.trips.iter().zip(fixes)) {
        for (scan, fix) in trip.scans.iter().zip(fixes) {
            answers.push((
                scan.order,
                Answer {
                    trip_number,
                    trip: &trip.label,
                    scan: &scan.label,
                    time_ms: scan.time_ms,
                    fix,
                },
            ));
        }
    }
    answers.sort_by_key(|answer| answer.0);
    Ok(answers.into_iter().map(|answer| answer.1).collect())
}
