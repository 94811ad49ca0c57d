//! `radiomap convert`

use std::path::PathBuf;

use ingest::{Log, Logs};
use runtime::error::Result;
use runtime::settings::Settings;

use super::inspect::Summary;
use super::options::Options;
use super::print;
use crate::export::survey_table;
use crate::pipeline::{self, AnyMap};
use crate::store;

#[derive(clap::Args)]
pub struct Args {
    /// Log files or folders, or one map
    #[arg(required = true, value_name = "LOG")]
    logs: Vec<PathBuf>,
    /// The table to write: .csv, .csv.gz or .parquet. If all inputs are raw GNSS files, it is a
    /// table of pseudoranges
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    options.check_outputs(Some(&args.output), &args.logs)?;
    let settings = options.settings(Settings::default())?;
    let source = args.logs.first().filter(|path| args.logs.len() == 1 && store::is_map(path));
    let mut logs = Logs::default();
    if let Some(path) = source {
        options.reject_exclude_flag()?;
        logs.logs = pipeline::survey_logs(&AnyMap::open(path)?)?;
        logs.logs
            .iter_mut()
            .for_each(|log| (log.account.rows, log.format) = (log.kept_rows(), "map"));
    } else {
        logs = ingest::read(&args.logs, &settings.ingest, &options.progress())?;
        ingest::clean_for_display(&mut logs.logs, &settings)?;
    }
    options.write_rejects(&logs.logs)?;
    options.warn(&Vec::from_iter(survey_table::check(&logs, &settings)?));
    survey_table::write(&logs.logs, &args.output, source.and_then(|path| store::access_of(path)))?;
    options.warn(&logs.warnings());
    let summaries: Vec<_> = logs.logs.iter().map(Log::summary).collect();
    if options.json {
        return summaries
            .into_iter()
            .try_for_each(|summary| print::json(&Summary::Survey(summary)));
    } else if !options.quiet {
        print::message(&format!("{}: {}", args.output.display(), print::row_counts(&summaries)));
    }
    Ok(())
}
