//! `radiomap emitters`

use std::path::PathBuf;

use runtime::error::Result;

use super::networks::NetworkArgs;
use super::options::{AreaArgs, Options};
use super::print;
use crate::export::layer_file::{self, LayerFormat};
use crate::pipeline::{Drawn, SignalRequest};

#[derive(clap::Args)]
pub struct Args {
    /// The addresses, cell identities or sites to look up [default: all]
    #[arg(value_name = "NAME")]
    names: Vec<String>,
    /// The map to use
    #[arg(long)]
    map: PathBuf,
    #[command(flatten)]
    networks: NetworkArgs,
    #[command(flatten)]
    area: AreaArgs,
    /// The file to write: .csv, .parquet, .geojson, .kml or .gpkg [default: CSV on standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub fn run(args: Args, options: &Options) -> Result<()> {
    options
        .check_outputs(args.output.as_ref(), [&args.map].into_iter().chain(&args.area.file()))?;
    let format = args.output.as_deref().map(LayerFormat::of).transpose()?;
    let request = SignalRequest { area: args.area.zones()?, networks: args.networks.into() };
    let map = options.open_georeferenced(&args.map)?;
    let (Drawn { mut layers, frame, credit }, warnings) =
        map.placed_emitters(&args.names, &request, &options.progress())?;
    options.warn(&warnings);
    match format.zip(args.output) {
        Some((format, path)) => format.write(layers, &frame, credit.as_deref(), &path),
        None => print::csv(&layer_file::table_of(layers.remove(0), &frame)),
    }
}
