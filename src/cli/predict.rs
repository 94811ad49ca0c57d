//! `radiomap predict`

use std::path::PathBuf;

use ingest::{Coordinates, Place, PointRow, Points};
use runtime::error::{Error, Result};
use runtime::frame::{Degrees, Frame};
use runtime::signal::Quantity;

use super::networks::NetworkArgs;
use super::options::Options;
use super::print;
use crate::export::layer_file::{self, LayerFormat};

#[derive(clap::Args)]
pub struct Args {
    /// A table with lat and lon, or x, y and floor. A row with radio and emitter gets that emitter's
    /// level, and any other row gets the best server's
    #[arg(value_name = "POINTS", required_unless_present = "at", conflicts_with = "at")]
    points: Option<PathBuf>,
    /// Predict at this one position, which is X,Y on a site plan that is not tied to the Earth
    #[arg(long, value_name = "LAT,LON[,FLOOR]", allow_hyphen_values = true)]
    at: Option<String>,
    /// With --at, predict this emitter instead of the best server
    #[arg(long, value_name = "NAME", conflicts_with = "points")]
    emitter: Option<String>,
    /// The map to predict from
    #[arg(long)]
    map: PathBuf,
    #[command(flatten)]
    networks: NetworkArgs,
    /// What to predict: the level `rss` in dBm, or `rsrq` or `sinr` in dB
    #[arg(long, default_value = "rss")]
    quantity: Quantity,
    /// The file to write: .csv or .parquet [default: CSV on standard output]
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub fn run(args: Args, options: &Options) -> Result<()> {
    options.check_outputs(args.output.as_ref(), args.points.iter().chain([&args.map]))?;
    if let Some(path) =
        args.output.as_ref().filter(|it| LayerFormat::of(it).ok() != Some(LayerFormat::Table))
    {
        return Err(Error::input(path, "the name must end in .csv or .parquet"));
    }
    let map = options.open_georeferenced(&args.map)?;
    let points = match &args.points {
        Some(path) => ingest::read_points(path, None, &options.settings_for(&map.map)?.ingest)?,
        None => {
            let place = parse_place(args.at.as_deref().unwrap_or(""), &map.map.model.frame)
                .ok_or_else(|| {
                    Error::Unusable("--at must be LAT,LON or LAT,LON,FLOOR".to_owned())
                })?;
            let row = PointRow {
                line: 0,
                place: Some(place),
                radio: None,
                operator: None,
                emitter: args.emitter,
            };
            Points { path: "--at".into(), rows: vec![row] }
        }
    };
    let (table, warnings) = map.predict(&points, &args.networks.into(), args.quantity)?;
    options.warn(&warnings);
    args.output.map_or_else(|| print::csv(&table), |path| layer_file::write_table(&table, &path))
}

fn parse_place(text: &str, frame: &Frame) -> Option<Place> {
    let parts: Vec<&str> = text.split(',').map(str::trim).collect();
    let [first, second, floor @ ..] = &parts[..] else { return None };
    let number = |text: &str| text.parse().ok().filter(|it: &f64| it.abs() < 1e9);
    let (first, second) = (number(first)?, number(second)?);
    let coordinates = match (frame.anchor, Degrees { lat: first, lon: second }) {
        (None, _) if frame.site_metres => Coordinates::Site([first, second]),
        (_, degrees) => Coordinates::Degrees(Some(degrees).filter(|it| it.is_on_earth())?),
    };
    let floor = match floor {
        [] => None,
        [floor] => Some(floor.parse().ok()?),
        _ => return None,
    };
    Some(Place { floor, ..Place::at(coordinates) })
}
