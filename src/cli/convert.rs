//! `radiomap convert`

use std::path::PathBuf;

use ingest::Log;
use runtime::error::Result;
use runtime::settings::Settings;

use super::inspect::Summary;
use super::options::Options;
use super::print;
use crate::export::survey_table;

#[derive(clap::Args)]
pub struct Args {
    /// Log files or folders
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
    let mut logs = ingest::read(&args.logs, &settings.ingest, &options.progress())?;
    ingest::clean_for_display(&mut logs.logs, &settings)?;
    options.write_rejects(&logs.logs)?;
    options.warn(&Vec::from_iter(survey_table::check(&logs, &settings)?));
    survey_table::write(&logs.logs, &args.output)?;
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
