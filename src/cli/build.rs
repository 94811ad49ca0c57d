//! `radiomap build`

use std::path::{Path, PathBuf};

use super::inspect::MapSummary;
use super::options::{Options, SurveyArgs};
use super::print;
use crate::error::{Error, Result};
use crate::ingest::files;
use crate::map::RadioMap;
use crate::pipeline::{self, Testing};
use crate::settings::Settings;
use crate::support::progress::Progress;
use crate::{bundle, report};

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
    /// Write no HTML report beside the map
    #[arg(long)]
    no_report: bool,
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
    if !args.no_report {
        write_report(&map, &args.output, options)?;
    }
    options.warn(&map.provenance.warnings);
    let summary = MapSummary::of(&args.output, &map);
    if options.json { print::json(&summary) } else { print::text(&summary.to_string()) }
}

/// Writes the report beside the map at `path`, unless that is a device or a user's own file is there.
pub fn write_report(map: &RadioMap, path: &Path, options: &Options) -> Result<()> {
    let (page, progress) = (report::beside(path), options.progress());
    if page.exists() && !report::is_report(&page) {
        let note = "is another file, and stays; `radiomap report` writes the report elsewhere";
        options.warn(&[format!("{} {note}", page.display())]);
    } else if path.is_file() {
        progress.begin("writing the report", 0);
        report::write(map, &files::name_of(path), &[], &page)?;
        progress.end(&page.display().to_string());
    }
    Ok(())
}
