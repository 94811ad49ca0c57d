//! `radiomap coverage`

use std::path::PathBuf;

use runtime::error::Result;
use runtime::signal::Quantity;
use runtime::text::{count, grouped, percent};

use super::networks::NetworkArgs;
use super::options::{AreaArgs, Options};
use super::print;
use crate::export::layer_file::LayerFormat;
use crate::pipeline::{Drawn, SignalRequest};
use crate::signal::{Hole, NetworkCoverage};

/// The number of holes and of cells that are printed for each network.
const LISTED: usize = 5;

#[derive(clap::Args)]
pub struct Args {
    /// The map to describe
    #[arg(long)]
    map: PathBuf,
    #[command(flatten)]
    networks: NetworkArgs,
    /// The level below which the ground is a hole [default: by radio, such as -100 for LTE]
    #[arg(long, value_name = "DBM", allow_hyphen_values = true)]
    threshold: Option<f64>,
    /// What the thresholds apply to: the level `rss` in dBm, or `rsrq` or `sinr` in dB
    #[arg(long, default_value = "rss")]
    quantity: Quantity,
    #[command(flatten)]
    area: AreaArgs,
    /// Write the holes and the best server at each point as .geojson, .kml or .gpkg, or the points
    /// alone as .csv or .parquet
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

pub fn run(args: Args, options: &Options) -> Result<()> {
    options
        .check_outputs(args.output.as_ref(), [&args.map].into_iter().chain(&args.area.file()))?;
    let format = args.output.as_deref().map(LayerFormat::of).transpose()?;
    let request = SignalRequest { area: args.area.zones()?, networks: args.networks.into() };
    let map = options.open_georeferenced(&args.map)?;
    let (report, Drawn { layers, frame, credit }) =
        map.coverage(&request, args.quantity, args.threshold, &options.progress())?;
    options.warn(&report.warnings);
    if let Some((format, path)) = format.zip(args.output) {
        format.write(layers, &frame, credit.as_deref(), &path)?;
    }
    if options.json {
        return print::json(&report);
    }
    let mut parts: Vec<String> = report.networks.iter().flat_map(details).collect();
    parts.push(overview(&report.networks));
    parts.push(
        "A share is the chance that a reading on the surveyed ground reaches the threshold."
            .to_owned(),
    );
    print::text(&parts.join("\n\n"))
}

fn size(coverage: &NetworkCoverage, size: f64) -> String {
    match coverage.size_unit {
        "m" if size >= 1000.0 => format!("{:.1} km", size / 1000.0),
        unit => format!("{} {unit}", grouped(size.round() as usize)),
    }
}

/// Returns a table of the shares, with a new heading wherever the thresholds change.
fn overview(networks: &[NetworkCoverage]) -> String {
    let mut sorted: Vec<&NetworkCoverage> = networks.iter().collect();
    sorted.sort_by_key(|it| &it.network);
    let (mut rows, mut last_heading) = (Vec::new(), Vec::new());
    for coverage in sorted {
        let (unit, shares) = (coverage.quantity.unit(), &coverage.shares);
        let mut heading = vec!["network".to_owned(), "surveyed".to_owned()];
        heading.extend(shares.iter().map(|it| format!(">= {} {unit}", it.threshold)));
        if heading != last_heading {
            rows.extend((!rows.is_empty()).then(Vec::new));
            rows.push(heading.clone());
            last_heading = heading;
        }
        let mut row = vec![coverage.network.to_string(), size(coverage, coverage.surveyed)];
        row.extend(shares.iter().map(|it| percent(it.share)));
        rows.push(row);
    }
    print::table(&rows, 1)
}

fn details(coverage: &NetworkCoverage) -> Vec<String> {
    let NetworkCoverage { network, holes, cells, threshold, quantity, .. } = coverage;
    let level = |level: f64| format!("{level:.0} {}", quantity.unit());
    let is_cut = holes.len().max(cells.len()) > LISTED;
    let mut parts = vec![format!(
        "{network}: {} and {} below {threshold} {}.{}",
        count(cells.len(), "best server"),
        count(holes.len(), "hole"),
        quantity.unit(),
        if is_cut { " Up to five of each follow; --json lists all." } else { "" }
    )];
    let mut rows =
        vec![["  best server", "share", "median", "90% above"].map(str::to_owned).to_vec()];
    for cell in cells.iter().take(LISTED) {
        rows.push(vec![
            format!("  {}", cell.emitter),
            percent(cell.share),
            level(cell.median),
            level(cell.p10),
        ]);
    }
    parts.push(print::table(&rows, 1));
    let mut rows = vec![["  hole at", "streets", "size", "weakest"].map(str::to_owned).to_vec()];
    for hole in holes.iter().take(LISTED) {
        let streets =
            if hole.streets.is_empty() { "-".to_owned() } else { hole.streets.join("; ") };
        rows.push(vec![
            format!("  {}", place(hole)),
            streets,
            size(coverage, hole.size),
            level(hole.weakest),
        ]);
    }
    parts.extend((!holes.is_empty()).then(|| print::table(&rows, 2)));
    parts
}

fn place(hole: &Hole) -> String {
    let site = hole.x.zip(hole.y).map(|(x, y)| format!("{x:.1},{y:.1}"));
    let degrees = hole.lat.zip(hole.lon).map(|(lat, lon)| format!("{lat:.5},{lon:.5}"));
    let floor = hole.floor.map_or(String::new(), |floor| format!(", floor {floor}"));
    site.or(degrees).unwrap_or_default() + &floor
}
