//! `radiomap build`

use std::path::PathBuf;

use super::inspect::MapSummary;
use super::options::{Options, SurveyArgs};
use super::print;
use crate::bundle;
use crate::error::{Error, Result};
use crate::pipeline::{self, Testing};
use crate::settings::Settings;

#[derive(clap::Args)]
pub struct Args {
    /// The map file to write
    #[arg(short, long, value_name = "MAP")]
    output: PathBuf,
    #[command(flatten)]
    survey: SurveyArgs,
    /// Build the map and stop
    #[arg(long, conflicts_with_all = ["test", "folds"])]
    no_validate: bool,
    /// Replace the map file if it exists
    #[arg(long)]
    force: bool,
}

pub fn run(args: Args, options: &Options) -> Result<()> {
    options.check_outputs(Some(&args.output), args.survey.paths())?;
    if args.output.is_file() && !args.force {
        return Err(Error::input(&args.output, "exists already; pass --force to replace it"));
    }
    let mut settings = options.settings(Settings::default())?;
    let (sources, testing) = args.survey.into_parts(&mut settings);
    let testing = if args.no_validate { Testing::Nothing } else { testing };
    let (map, accounts) = pipeline::build(&sources, &testing, &settings, &options.progress())?;
    options.write_rejects(&accounts.logs)?;
    bundle::write(&map, &args.output)?;
    options.warn(&map.provenance.warnings);
    let summary = MapSummary::of(&args.output, &map);
    if options.json { print::json(&summary) } else { print::text(&summary.to_string()) }
}
