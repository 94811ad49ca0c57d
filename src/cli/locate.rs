//! `radiomap locate`

use std::io::{BufWriter, Write};
use std::path::PathBuf;

use ingest::Log;
use papers::LOCATORS;
use runtime::error::{Error, Result};
use runtime::locate::{self, Family};
use runtime::settings::Settings;

use super::indoor::StepsArgs;
use super::options::Options;
use super::print;
use crate::export::fixes::FixWriter;
use crate::pipeline::{self, OpenMap};
use crate::store::atomic;

#[derive(clap::Args)]
pub struct Args {
    /// Log files or folders; any positions in them are ignored
    #[arg(required = true, value_name = "LOG")]
    logs: Vec<PathBuf>,
    /// The map to locate on; not needed for GNSS pseudoranges alone
    #[arg(long)]
    map: Option<PathBuf>,
    #[command(flatten)]
    steps: StepsArgs,
    /// The locator to use; `radiomap locators` lists them
    #[arg(long, value_name = "NAME", default_value = locate::AUTO)]
    locator: String,
    /// The file to write: .csv, .geojson, .gpx or .parquet [default: CSV on standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    options.reject_excluded_areas()?;
    let mut spec = LOCATORS.find(&args.locator)?;
    options.check_outputs(
        args.output.as_ref(),
        args.logs.iter().chain(&args.map).chain(&args.steps.steps),
    )?;
    if spec.needs_map() && args.map.is_none() {
        return Err(Error::Unusable(format!("`{}` needs a map; give it with --map", spec.name)));
    }
    let file = args.map.as_deref().map(OpenMap::for_locating).transpose()?;
    let settings = match &file {
        Some(file) => options.settings_for(file.head())?,
        None => options.settings(Settings::default())?,
    };
    crate::validate::chosen_locators(&settings)?;
    let origin = ingest::origin_of(&settings.ingest)?;
    let file = file.map(|file| file.tied_to(origin));
    if let Some((file, path)) = file.as_ref().zip(args.map.as_ref()) {
        if let Some(reason) = spec.unmet_by(&file.contents()) {
            return Err(Error::input(path, runtime::locate::cannot_run(spec, &reason)));
        }
    } else if spec.family == Family::Auto {
        spec = LOCATORS.for_satellites(None);
    }
    let frame = file.as_ref().map(|file| file.head().model.frame);
    let (writer, progress) = (FixWriter::new(args.output.as_deref(), frame)?, options.progress());

    let logs = args.steps.with(args.logs.clone()).read(&settings.ingest, &progress)?;
    options.write_rejects(&logs.logs)?;
    options.warn(&pipeline::check_locatable(&logs, spec, frame, &settings)?);
    let open = |file: OpenMap| file.into_engine(&[spec], logs.sensors(), &settings, &progress);
    let engine = file.map(open).transpose()?;
    let located = pipeline::locate_logs(&logs, engine.as_ref(), spec, &settings, &progress)?;
    options.warn(&located.warnings);
    let summaries: Vec<_> = logs.logs.iter().map(Log::summary).collect();
    if summaries.iter().any(|log| log.kept < log.rows) {
        options.warn(&[print::row_counts(&summaries)]);
    }
    match &args.output {
        Some(path) => atomic::write(path, |out| writer.write(&located.records, out)),
        None => {
            let mut out = BufWriter::new(std::io::stdout());
            writer
                .write(&located.records, &mut out)
                .and_then(|()| out.flush())
                .map_err(print::stdout_error)
        }
    }
}
