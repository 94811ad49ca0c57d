//! `radiomap export`

use std::path::PathBuf;

use runtime::error::Result;

use super::networks::NetworkArgs;
use super::options::{AreaArgs, Options};
use crate::export::formats::{Format, Request};

#[derive(clap::Args)]
pub struct Args {
    /// The map to export
    #[arg(long)]
    map: PathBuf,
    /// The output format
    #[arg(long, ignore_case = true)]
    format: Format,
    /// The file to write; GeoJSON and CSV are compressed if the name ends in .gz
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
    /// Shrink the map for a small device: keep only what posterior, tracker and smoother need,
    /// pruned and rounded
    #[arg(long)]
    compact: bool,
    #[command(flatten)]
    area: AreaArgs,
    #[command(flatten)]
    networks: NetworkArgs,
    /// Export only these layers (for npz, these matrices)
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    layers: Vec<String>,
    /// The emitters to write as GeoTIFF bands [default: the 500 most often heard]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    emitters: Vec<String>,
    /// The floor to write to a GeoTIFF [default: the lowest]
    #[arg(long, allow_hyphen_values = true)]
    floor: Option<i16>,
}

pub fn run(args: Args, options: &Options) -> Result<()> {
    let Args { map, format, output, compact, area, networks, layers, emitters, floor } = args;
    // The export itself refuses a folder that holds anything but an earlier runtime atlas.
    let file = Some(&output).filter(|path| !(format == Format::RuntimeAtlas && path.is_dir()));
    options.check_replaceable(file, [&map].into_iter().chain(&area.file()))?;
    let request = Request {
        area: area.zones()?,
        networks: networks.into(),
        layers,
        emitters,
        floor,
        is_compact: compact,
    };
    options.warn(&options.open_georeferenced(&map)?.export(
        format,
        &request,
        &output,
        &options.progress(),
    )?);
    Ok(())
}
