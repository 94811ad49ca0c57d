//! `radiomap report`

use std::path::PathBuf;

use ingest::files;
use runtime::error::{Error, Result};

use super::options::{AreaArgs, Options};
use crate::pipeline::AnyMap;
use crate::report;

#[derive(clap::Args)]
pub struct Args {
    /// The map to report on
    #[arg(long)]
    map: PathBuf,
    /// The HTML file to write
    #[arg(short, long, value_name = "FILE.html")]
    output: PathBuf,
    #[command(flatten)]
    area: AreaArgs,
    /// Show these emitters at full resolution, even if the map is so large that others are averaged
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    emitters: Vec<String>,
    /// Write a page that is safe to send to a customer: no tracks, times, file names or Wi-Fi
    /// addresses
    #[arg(long, conflicts_with = "emitters")]
    summary: bool,
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    options.check_outputs(Some(&args.output), [&args.map].into_iter().chain(&args.area.file()))?;
    let (map, area) = (AnyMap::open(&args.map)?, args.area.zones()?);
    if map.atlas.is_none() && !area.is_empty() {
        return Err(Error::input(
            &args.map,
            "--area is for an atlas; the report of a map file shows all of it",
        ));
    }
    let (title, settings) = (files::name_of(&args.map), options.settings_for(&map.map)?);
    let detail =
        if args.summary { report::Detail::Summary } else { report::Detail::Full(&args.emitters) };
    let html = map.report_html(&title, &area, detail, &settings, &options.progress())?;
    report::write(&html, &args.output, crate::store::access_of(&args.map))
}
