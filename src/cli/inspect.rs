//! `radiomap inspect`

use std::fmt;
use std::path::{Path, PathBuf};

use ingest::{Log, clean_for_display, files, roads};
use papers::LOCATORS;
use runtime::error::Result;
use runtime::map::{ScreenedTrip, Validation};
use runtime::math::stats::round_to;
use runtime::progress::Silent;
use runtime::settings::Settings;
use runtime::survey::LogSummary;
use runtime::text::{count, grouped};
use schemars::JsonSchema;
use serde::Serialize;

use super::options::Options;
use super::{print, table};
use crate::pipeline::AnyMap;
use crate::store;

#[derive(clap::Args)]
pub struct Args {
    /// Logs, road files, maps, or folders of them
    #[arg(required = true, value_name = "FILE")]
    files: Vec<PathBuf>,
}

/// One line of `radiomap inspect --json`. `radiomap build --json` prints the line for its map.
#[derive(Serialize, JsonSchema)]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub enum Summary {
    Survey(LogSummary),
    Roads(RoadSummary),
    Map(Box<MapSummary>),
}

#[derive(Serialize, JsonSchema)]
pub struct RoadSummary {
    file: String,
    format: String,
    /// The number of road sections from one junction or dead end to the next.
    edges: usize,
    one_way_edges: usize,
    /// The total road length. A two-way road is counted once.
    length_m: f64,
    points: usize,
    /// The greatest distance along a road between two neighbouring points.
    max_spacing_m: f64,
    extent: String,
}

#[derive(Serialize, JsonSchema)]
pub struct MapSummary {
    file: String,
    format_version: u32,
    layers: Vec<String>,
    /// The locators that can run on this map with radio scans alone.
    locators: Vec<String>,
    points: usize,
    surveyed_points: usize,
    spacing_m: f64,
    emitters: usize,
    scans: usize,
    /// The number of scans that were snapped to off-road points. Null for a map without roads.
    scans_off_roads: Option<usize>,
    /// Whether `r68_m` and `r95_m` were calibrated on held-out trips.
    radii_calibrated: bool,
    road_credit: Option<String>,
    inputs: Vec<LogSummary>,
    /// The trips and logs that were not accepted as they were.
    screened: Vec<ScreenedTrip>,
    warnings: Vec<String>,
    validation: Option<Validation>,
    /// The number of tiles. Present only for an atlas.
    #[serde(skip_serializing_if = "Option::is_none")]
    tiles: Option<usize>,
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    let settings = options.settings(Settings::default())?;
    let show = |summary: Summary| {
        if options.json { print::json(&summary) } else { print::text(&summary.to_string()) }
    };
    let describe = |path: &Path| match store::looks_like_map(path) {
        true => Some(MapSummary::read(path)),
        false => roads::looks_like_roads(path).then(|| RoadSummary::of(path, &settings)),
    };
    options.check_outputs(None, &args.files)?;
    // Logs are read together, because GPS tracks and duplicate scans span files.
    let (mut log_paths, mut described) = (Vec::new(), Vec::new());
    for given in &args.files {
        match describe(given) {
            Some(summary) => described.push((given.clone(), summary?)),
            None => log_paths.push(given.clone()),
        }
    }
    for file in files::list(&log_paths)?.into_iter().filter(|file| !file.is_named) {
        // A road data set also has point and polygon shapefiles, whose read errors are ignored.
        let is_layer =
            file.path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("shp"));
        if let Some(summary) = describe(&file.path).filter(|summary| summary.is_ok() || !is_layer) {
            described.push((file.path, summary?));
        }
    }
    let is_described = |path: &Path| {
        described.iter().any(|other| other.0.with_extension("") == path.with_extension(""))
    };
    let mut logs = ingest::read_any(&log_paths, &settings.ingest, &Silent)?;
    if described.is_empty() {
        logs.require_logs(&log_paths)?;
    }
    logs.skipped.retain(|(path, _)| !is_described(path));
    // Logs from different regions cannot form one survey, so they are cleaned separately.
    let mut together = logs.logs.clone();
    match clean_for_display(&mut together, &settings) {
        Ok(()) if !together.iter().any(Log::is_entirely_far_away) => logs.logs = together,
        _ => logs.logs.chunks_mut(1).try_for_each(|log| clean_for_display(log, &settings))?,
    }
    options.write_rejects(&logs.logs)?;
    logs.require_well_formed(&settings.ingest)?;
    options.warn(&logs.warnings());
    described.extend(logs.logs.iter().map(|log| {
        (
            log.path.clone(),
            Summary::Survey(LogSummary {
                unused_columns: log.account.unused_columns.clone(),
                ..log.summary()
            }),
        )
    }));
    described.sort_by_key(|(path, _)| args.files.iter().position(|given| path.starts_with(given)));
    described.into_iter().try_for_each(|(_, summary)| show(summary))
}

impl RoadSummary {
    fn of(path: &Path, settings: &Settings) -> Result<Summary> {
        let (roads, frame) = roads::read_all(path, settings)?;
        let edges = roads.grid.links.chunk_by(|a, b| a.edge == b.edge);
        let longest_m =
            roads.grid.links.iter().map(|link| f64::from(link.length_m)).fold(0.0, f64::max);
        Ok(Summary::Roads(Self {
            file: files::name_of(path),
            format: roads.format.to_owned(),
            edges: edges.clone().count(),
            one_way_edges: edges.filter(|links| links[0].one_way).count(),
            length_m: round_to(roads.grid.road_length_m(), 1),
            points: roads.grid.points.len(),
            max_spacing_m: round_to(longest_m, 3),
            extent: roads.grid.extent().map(|extent| frame.describe(&extent)).unwrap_or_default(),
        }))
    }
}

impl MapSummary {
    /// Opens and summarises a map, verifying every checksum.
    fn read(path: &Path) -> Result<Summary> {
        let opened = AnyMap::open(path)?;
        opened.atlas.iter().try_for_each(|atlas| atlas.check())?;
        Ok(Self::of(path, &opened, crate::store::format_version(path)?))
    }

    pub fn of(path: &Path, any: &AnyMap, format_version: u32) -> Summary {
        let (map, contents) = (&any.map, any.contents());
        let runnable = LOCATORS.iter().filter(|spec| spec.runs_on(&contents));
        let mut summary = Self {
            file: files::name_of(path),
            format_version,
            layers: map.layer_names(),
            locators: runnable.map(|spec| spec.name.to_owned()).collect(),
            points: map.model.grid.points.len(),
            surveyed_points: map.model.surveyed_points().count(),
            spacing_m: map.model.grid.spacing_m,
            emitters: any.emitter_count(),
            scans: map.model.scans_at.iter().map(|&scans| scans as usize).sum(),
            scans_off_roads: map.model.grid.has_roads().then(|| map.model.scans_off_roads()),
            radii_calibrated: !map.calibration.radii.is_empty()
                && !map.calibration.has_stale_radii(),
            road_credit: map.record.provenance.road_credit.clone(),
            inputs: map.record.provenance.inputs.clone(),
            screened: map.record.provenance.screened.clone(),
            warnings: map.record.provenance.warnings.clone(),
            validation: map.record.validation.clone(),
            tiles: None,
        };
        if let Some(index) = any.atlas.as_ref().map(|atlas| &atlas.index) {
            summary.layers.splice(..0, index.layers.iter().cloned());
            summary.points = index.total(|tile| tile.points);
            summary.surveyed_points = index.total(|tile| tile.surveyed_points);
            summary.scans = index.total(|tile| tile.scans);
            summary.scans_off_roads =
                contents.has_roads.then(|| index.total(|tile| tile.scans_off_roads));
            summary.tiles = Some(index.tiles.len());
        }
        Summary::Map(summary.into())
    }
}

impl fmt::Display for Summary {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Survey(log) => {
                let epochs = log.gnss.as_ref().map_or(0, |gnss| gnss.epochs);
                let mut counts = Vec::new();
                if log.gnss.is_none() || log.scans > epochs {
                    counts.extend([
                        count(log.trips, "trip"),
                        count(log.scans - epochs, "scan"),
                        count(log.emitters, "emitter"),
                    ]);
                }
                if let Some(gnss) = &log.gnss {
                    counts.extend((epochs > 0).then(|| count(epochs, "epoch")));
                    counts.push(count(gnss.satellites, "satellite"));
                }
                let row_counts = print::row_counts(std::slice::from_ref(log));
                write!(
                    f,
                    "{}: {} log of {}; {row_counts}",
                    log.stamp.file,
                    log.format,
                    counts.join(", ")
                )?;
                let unused = log.unused_columns.iter().map(|name| runtime::text::excerpt(name));
                match Vec::from_iter(unused).join(", ") {
                    names if names.is_empty() => Ok(()),
                    names => write!(f, "\n  columns that are not used: {names}"),
                }
            }
            Self::Roads(roads) => write!(
                f,
                "{}: {} roads, {:.1} km in {} ({} one-way); {} at most {:.1} m apart\n  {}",
                roads.file,
                roads.format,
                roads.length_m / 1000.0,
                count(roads.edges, "edge"),
                grouped(roads.one_way_edges),
                count(roads.points, "point"),
                roads.max_spacing_m,
                roads.extent
            ),
            Self::Map(map) => {
                let (emitters, points) =
                    (count(map.emitters, "emitter"), count(map.points, "point"));
                let kind = map.tiles.map_or("map".to_owned(), |tiles| {
                    format!("atlas, in {},", count(tiles, "tile"))
                });
                writeln!(
                    f,
                    "{}: {kind} of {emitters} on {points}, {} of them surveyed",
                    map.file,
                    grouped(map.surveyed_points)
                )?;
                writeln!(f, "layers: {}", map.layers.join(", "))?;
                write!(f, "from {}", count(map.scans, "scan"))?;
                map.scans_off_roads
                    .iter()
                    .try_for_each(|&off| write!(f, " ({} off the roads)", grouped(off)))?;
                write!(
                    f,
                    " in {}; {}",
                    count(map.inputs.len(), "log"),
                    print::row_counts(&map.inputs)
                )?;
                map.road_credit.iter().try_for_each(|credit| write!(f, "\nroads {credit}"))?;
                map.validation
                    .iter()
                    .try_for_each(|validation| write!(f, "\n\n{}", table::validation(validation)))
            }
        }
    }
}
