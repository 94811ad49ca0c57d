//! Writes the walks through a building as a summary, as GPX or as GeoJSON.

use std::io::{self, Write};
use std::path::Path;

use runtime::error::Result;
use runtime::frame::{Frame, Position, Projection};
use runtime::math::stats::round_to;
use serde_json::{Value, json};

use super::PlanFormat;
use super::building::FloorWalks;
use crate::export::{GPX_START, ending, maybe_gzip, require_projection};
use crate::store::atomic;

/// Returns what `radiomap plan --json` prints.
pub fn summary(floors: &[FloorWalks]) -> Value {
    let floor = |walks: &FloorWalks| {
        json!({
            "floor": walks.floor,
            "length_m": round_to(walks.length_m(), 1),
            "lacking_m2": walks.lacking_m2.round(),
            "covered_m2": walks.covered_m2.round(),
            "unentered_rooms": walks.unentered_rooms,
        })
    };
    json!({ "floors": Vec::from_iter(floors.iter().map(floor)) })
}

pub fn write(floors: &[FloorWalks], frame: &Frame, format: PlanFormat, path: &Path) -> Result<()> {
    let gpx =
        matches!(format, PlanFormat::Gpx).then(|| require_projection(frame, path)).transpose()?;
    atomic::write(path, |out| {
        maybe_gzip(out, ending(path).1, |out| match gpx {
            Some(projection) => write_gpx(floors, projection, out),
            None => writeln!(out, "{}", geojson(floors, frame.projection())),
        })
    })
}

/// Without a projection, the coordinates are the site's x and y, like those of its plan.
fn geojson(floors: &[FloorWalks], projection: Option<Projection>) -> Value {
    let corner = |at: &Position| match projection.map(|projection| projection.to_degrees(at)) {
        Some(place) => [round_to(place.lon, 7), round_to(place.lat, 7)],
        None => [round_to(at.x, 2), round_to(at.y, 2)],
    };
    let feature = |line: &Vec<Position>| {
        let geometry =
            json!({ "type": "LineString", "coordinates": Vec::from_iter(line.iter().map(corner)) });
        json!({ "type": "Feature", "properties": { "floor": line[0].floor }, "geometry": geometry })
    };
    json!({ "type": "FeatureCollection", "features": Vec::from_iter(floors.iter().flat_map(|walks| &walks.lines).map(feature)) })
}

fn write_gpx(floors: &[FloorWalks], projection: Projection, out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, "{GPX_START}")?;
    for line in floors.iter().flat_map(|walks| &walks.lines) {
        writeln!(out, "<trk><name>Floor {}</name><trkseg>", line[0].floor)?;
        for place in line.iter().map(|at| projection.to_degrees(at)) {
            writeln!(out, r#"<trkpt lat="{:.7}" lon="{:.7}"/>"#, place.lat, place.lon)?;
        }
        writeln!(out, "</trkseg></trk>")?;
    }
    writeln!(out, "</gpx>")
}
