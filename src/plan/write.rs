//! Writes a plan as a summary, as GPX or as GeoJSON.

use std::io::{self, Write};
use std::path::Path;

use runtime::error::{Error, Result};
use runtime::frame::{Position, Projection};
use runtime::math::stats::round_to;
use runtime::table::Table;
use schemars::JsonSchema;
use serde::Serialize;

use super::gain::REASONS;
use super::{Plan, Road};
use crate::export::features::{Features, Shape};
use crate::export::{ending, escape_markup, geojson, maybe_gzip};
use crate::store::atomic;

const MAX_LISTED_ROADS: usize = 10;

#[derive(Clone, Copy)]
pub enum PlanFormat {
    Gpx,
    GeoJson,
}

impl PlanFormat {
    pub fn of(path: &Path) -> Result<Self> {
        match ending(path).0.as_str() {
            "gpx" => Ok(Self::Gpx),
            "geojson" | "json" => Ok(Self::GeoJson),
            _ => Err(Error::input(path, "the name must end in .gpx or .geojson")),
        }
    }
}

/// The summary of a plan, as printed by `radiomap plan --json`.
#[derive(Serialize, JsonSchema)]
pub struct Outline {
    pub length_m: f64,
    /// The length of the roads on the route, each counted once.
    pub distinct_m: f64,
    /// The part of `distinct_m` that was never driven.
    pub never_driven_m: f64,
    /// The route's gain as a fraction of the gain from surveying every road once.
    pub gain_share: f64,
    /// The roads with the highest gain, whether or not they are on the route.
    pub roads: Vec<RankedRoad>,
}

#[derive(Serialize, JsonSchema)]
pub struct RankedRoad {
    /// The street name at the road's midpoint, if the road file has one.
    pub street: Option<String>,
    /// The latitude of the road's midpoint.
    pub lat: f64,
    pub lon: f64,
    pub length_m: f64,
    /// The gain, expressed as the roughly equivalent length of never-driven road in metres.
    pub gain: f64,
    /// The largest part of the gain: `never driven`, `stale`, `uncertain` or `high error`.
    pub reason: &'static str,
    pub on_route: bool,
}

impl Road {
    fn reason(&self) -> &'static str {
        REASONS
            .into_iter()
            .zip(self.gains)
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .map_or("", |best| best.0)
    }
}

impl Plan<'_> {
    /// Returns the roads with any gain, highest first, and whether each is on the route.
    fn ranked(&self) -> Vec<(&Road, bool)> {
        let mut ranked: Vec<_> = self.roads.iter().map(|road| (road, false)).collect();
        self.route.iter().for_each(|leg| ranked[leg / 2].1 = true);
        ranked.retain(|(road, _)| road.gain_m() > 0.0);
        ranked.sort_by(|a, b| b.0.gain_m().total_cmp(&a.0.gain_m()));
        ranked
    }

    fn street_of(&self, road: &Road) -> Option<String> {
        let grid = &self.map.model.grid;
        grid.street_of(&grid.links[road.links.start + road.links.len() / 2]).map(str::to_owned)
    }

    fn line(&self) -> Vec<Position> {
        let legs = self
            .route
            .iter()
            .flat_map(|leg| self.roads[leg / 2].line(&self.map.model.grid, leg % 2 == 1));
        let mut line: Vec<Position> = legs.copied().collect();
        line.dedup();
        line
    }

    pub fn outline(&self, projection: Projection) -> Outline {
        let ranked = self.ranked();
        let taken = || ranked.iter().filter(|road| road.1).map(|road| road.0);
        let length_m = |roads: &mut dyn Iterator<Item = &Road>| {
            round_to(roads.map(|road| road.length_m).sum(), 1)
        };
        let listed = |&(road, on_route): &(&Road, bool)| {
            let line = road.line(&self.map.model.grid, false);
            let middle = projection.to_degrees(line[line.len() / 2]);
            RankedRoad {
                street: self.street_of(road),
                lat: round_to(middle.lat, 6),
                lon: round_to(middle.lon, 6),
                length_m: round_to(road.length_m, 1),
                gain: round_to(road.gain_m(), 1),
                reason: road.reason(),
                on_route,
            }
        };
        let total_gain_m: f64 = self.roads.iter().map(Road::gain_m).sum();
        Outline {
            length_m: length_m(&mut self.route.iter().map(|leg| &self.roads[leg / 2])),
            distinct_m: length_m(&mut taken()),
            never_driven_m: length_m(&mut taken().filter(|road| road.reason() == REASONS[0])),
            gain_share: round_to(taken().map(Road::gain_m).sum::<f64>() / total_gain_m, 4),
            roads: ranked.iter().take(MAX_LISTED_ROADS).map(listed).collect(),
        }
    }

    pub fn write(&self, format: PlanFormat, projection: Projection, path: &Path) -> Result<()> {
        let credit = self.map.record.provenance.road_credit.as_deref();
        atomic::write(path, |out| {
            maybe_gzip(out, ending(path).1, |out| match format {
                PlanFormat::Gpx => self.write_gpx(projection, credit, out),
                PlanFormat::GeoJson => {
                    geojson::write(&self.features(projection), projection, credit, out)
                }
            })
        })
    }

    /// Writes a GPX track. With a GPX route, an app would recompute the path between the points.
    fn write_gpx(
        &self,
        projection: Projection,
        credit: Option<&str>,
        out: &mut dyn Write,
    ) -> io::Result<()> {
        writeln!(out, "{}", crate::export::GPX_START)?;
        credit.iter().try_for_each(|credit| {
            writeln!(out, "<metadata><desc>Roads {}</desc></metadata>", escape_markup(credit))
        })?;
        writeln!(out, "<trk><name>Survey route</name><trkseg>")?;
        for place in self.line().iter().map(|at| projection.to_degrees(at)) {
            writeln!(out, r#"<trkpt lat="{:.7}" lon="{:.7}"/>"#, place.lat, place.lon)?;
        }
        writeln!(out, "</trkseg></trk>\n</gpx>")
    }

    fn features(&self, projection: Projection) -> [Features; 2] {
        let ranked = self.ranked();
        let route = Features {
            name: "route",
            shape: Shape::Line,
            vertices: [self.line()].into_iter().collect(),
            fields: Table::default().with("length_m", [self.outline(projection).length_m]),
        };
        let fields = Table::default()
            .with("rank", 1..=ranked.len() as u32)
            .with("length_m", ranked.iter().map(|(road, _)| round_to(road.length_m, 1)))
            .with("gain", ranked.iter().map(|(road, _)| round_to(road.gain_m(), 1)))
            .with("reason", ranked.iter().map(|(road, _)| road.reason().to_owned()))
            .with("on_route", ranked.iter().map(|road| road.1))
            .with_optional("street", ranked.iter().map(|(road, _)| self.street_of(road)));
        let vertices = ranked
            .iter()
            .map(|(road, _)| road.line(&self.map.model.grid, false).into_iter().copied())
            .collect();
        [route, Features { name: "roads", shape: Shape::Line, vertices, fields }]
    }
}
