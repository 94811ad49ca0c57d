//! `radiomap report`

use std::path::PathBuf;

use super::options::Options;
use crate::error::Result;
use crate::ingest::files;
use crate::{bundle, report};

#[derive(clap::Args)]
pub struct Args {
    /// The map to show
    #[arg(long)]
    map: PathBuf,
    /// The page to write
    #[arg(short, long, value_name = "FILE.html")]
    output: PathBuf,
    /// Show these emitters point by point, also where the map is too large to show all so
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    emitters: Vec<String>,
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    options.check_outputs(Some(&args.output), [&args.map])?;
    let map = bundle::read(&args.map)?;
    let in_full = map.model.emitters_named(&args.emitters)?;
    report::write(&report::html(&map, &files::name_of(&args.map), &in_full), &args.output)
}
