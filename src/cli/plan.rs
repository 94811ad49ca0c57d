//! `radiomap plan`

use std::path::PathBuf;

use ingest::Zone;
use runtime::error::{Error, Result};
use runtime::frame::{Degrees, Position};
use runtime::map::Model;
use runtime::settings::Settings;

use super::options::{AreaArgs, Options};
use super::print;
use crate::export::require_projection;
use crate::pipeline::Purpose;
use crate::plan::building::{self, FloorWalks};
use crate::plan::{Outline, Plan, PlanFormat, PlanRequest, write_walks};

/// A start farther than this from every road is probably a mistake.
const MAX_START_DISTANCE_M: f64 = 5_000.0;
/// Maximum radius around `--start` that is loaded from an atlas.
const MAX_LOAD_RADIUS_M: f64 = 100_000.0;

#[derive(clap::Args)]
pub struct Args {
    /// The map to improve
    #[arg(long, required_unless_present = "roads", conflicts_with = "roads")]
    map: Option<PathBuf>,
    /// Road file on which to plan a first survey, when there is no map yet
    #[arg(long, value_name = "FILE")]
    roads: Option<PathBuf>,
    #[command(flatten)]
    area: AreaArgs,
    /// The route to write: .gpx, or .geojson, which includes the ranked roads; may be repeated
    #[arg(short, long, value_name = "FILE", required = true)]
    output: Vec<PathBuf>,
    /// Maximum length of the route
    #[arg(long, value_name = "KM", default_value_t = 50.0, value_parser = kilometres, allow_hyphen_values = true)]
    budget_km: f64,
    /// Start at the junction nearest to this position [default: chosen automatically]
    #[arg(long, value_name = "LAT,LON", value_parser = place, allow_hyphen_values = true)]
    start: Option<Degrees>,
    /// End the route at its start
    #[arg(long)]
    round_trip: bool,
    /// Plan a walk: include footways and ignore one-way restrictions
    #[arg(long)]
    on_foot: bool,
}

fn kilometres(text: &str) -> Result<f64, &'static str> {
    text.trim()
        .parse()
        .ok()
        .filter(|&km| km > 0.0 && km <= 1e6)
        .ok_or("it must be a number above 0, up to a million")
}

fn place(text: &str) -> Result<Degrees, &'static str> {
    let parse = |(lat, lon): (&str, &str)| {
        Some(Degrees { lat: lat.trim().parse().ok()?, lon: lon.trim().parse().ok()? })
    };
    text.split_once(',')
        .and_then(parse)
        .filter(|place| place.is_on_earth())
        .ok_or("it must be LAT,LON in degrees")
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    let (area, area_file) = (args.area.zones()?, args.area.file());
    let formats: Vec<PlanFormat> =
        args.output.iter().map(|path| PlanFormat::of(path)).collect::<Result<_>>()?;
    for path in &args.output {
        options.check_outputs(Some(path), args.map.iter().chain(&args.roads).chain(&area_file))?;
    }
    let opened = match (&args.map, &args.roads) {
        (Some(path), _) => options.open_georeferenced(path)?,
        (None, path) => {
            let path = path.as_ref().expect("one of the two is required");
            crate::pipeline::unsurveyed(path, &area, &options.settings(Settings::default())?)?
                .into()
        }
    };
    let model = &opened.map.model;
    if !model.plan.spaces.is_empty() && !model.grid.has_roads() {
        if args.start.is_some() || args.round_trip {
            return Err(Error::Unusable("--start and --round-trip apply only to roads".to_owned()));
        }
        let floors = building::walks(model, &area, 1000.0 * args.budget_km);
        for (path, format) in args.output.iter().zip(formats) {
            write_walks::write(&floors, &model.frame, format, path)?;
        }
        return if options.json {
            print::json(&write_walks::summary(&floors))
        } else {
            print::text(&walks_text(&floors))
        };
    }
    // Load only the surroundings of the start, as an atlas may be far larger than any route.
    let reach = args.start.filter(|_| area.is_empty()).map(|Degrees { lat, lon }| Zone::Circle {
        centre: [lat, lon],
        radius_m: (500.0 * args.budget_km).clamp(MAX_START_DISTANCE_M, MAX_LOAD_RADIUS_M),
    });
    let (map, warning) = opened.one_map(
        &[&area[..], reach.as_slice()].concat(),
        Purpose::Plan,
        &options.progress(),
    )?;
    options.warn(warning.as_slice());
    if args.map.is_some() && map.model.layers.survey.is_none() {
        options.warn(&[
            "a runtime map has no trips, so passes and ages are guessed; plan from the full map"
                .to_owned(),
        ]);
    }
    let projection = require_projection(&map.model.frame, &args.output[0]);
    let request = PlanRequest {
        area,
        budget_m: 1000.0 * args.budget_km,
        start: args
            .start
            .zip(projection.as_ref().ok())
            .map(|(place, to)| require_near_roads(&map.model, to.to_local(place)))
            .transpose()?,
        is_round_trip: args.round_trip,
        is_on_foot: args.on_foot,
    };
    let (plan, projection) = (Plan::new(&map, &request)?, projection?);
    args.output
        .iter()
        .zip(formats)
        .try_for_each(|(path, format)| plan.write(format, projection, path))?;
    let outline = plan.outline(projection);
    if options.json { print::json(&outline) } else { print::text(&text(&outline)) }
}

fn require_near_roads(model: &Model, start: Position) -> Result<Position> {
    match model.grid.points.iter().any(|at| at.horizontal_m(&start) < MAX_START_DISTANCE_M) {
        true => Ok(start),
        false => Err(Error::Unusable(
            "--start is over 5 km from every road; latitude comes first".to_owned(),
        )),
    }
}

fn walks_text(floors: &[FloorWalks]) -> String {
    let head = ["floor", "walk, m", "lacking data, m²", "covered, m²", "rooms not entered"];
    let mut rows = vec![head.map(str::to_owned).to_vec()];
    for walks in floors {
        let numbers = [
            walks.floor.into(),
            walks.length_m(),
            walks.lacking_m2,
            walks.covered_m2,
            walks.unentered_rooms.len() as f64,
        ];
        rows.push(numbers.map(|number| format!("{number:.0}")).to_vec());
    }
    format!("Walks through the corridors and halls that lack data:\n\n{}", print::table(&rows, 1))
}

fn text(outline: &Outline) -> String {
    let head = ["street", "reason", "lat", "lon", "metres", "gain", "on route"]
        .map(str::to_owned)
        .to_vec();
    let rows = outline.roads.iter().map(|road| {
        let numbers = [(road.lat, 5), (road.lon, 5), (road.length_m, 0), (road.gain, 0)];
        let numbers = numbers.map(|(number, decimals)| format!("{number:.decimals$}"));
        [road.street.clone().unwrap_or("-".to_owned()), road.reason.to_owned()]
            .into_iter()
            .chain(numbers)
            .chain([if road.on_route { "yes" } else { "no" }.to_owned()])
            .collect()
    });
    format!(
        "A route of {:.1} km along {:.1} km of road, {:.1} km of it never driven.\n\
         It yields {} of the gain from surveying every road. The roads with the highest gain:\n\n{}",
        outline.length_m / 1000.0,
        outline.distinct_m / 1000.0,
        outline.never_driven_m / 1000.0,
        print::percent(Some(outline.gain_share)),
        print::table(&[head].into_iter().chain(rows).collect::<Vec<_>>(), 2)
    )
}
