//! Reads floor plans: polygons in GeoJSON, tagged as in OpenStreetMap, or images with a scale.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use base64::prelude::{BASE64_STANDARD, Engine};
use geojson::{Feature, GeoJson, GeometryValue};
use runtime::error::{Error, Result};
use runtime::frame::{Degrees, Extent, Frame, Position};
use runtime::settings::IngestSettings;
use runtime::walkable::{FloorPlan, PlanImage, Space, SpaceKind};

use crate::roads::crs::Crs;
use crate::text::number;
use crate::{files, stream};

const MAX_FILE_MIB: u64 = 64;
/// All images together are embedded in the report, which has a limit of its own.
const MAX_IMAGE_BYTES: u64 = 6 << 20;
/// One feature spans at most this many floors.
const MAX_LEVELS: i16 = 200;
/// A plan smaller than this is in degrees, although the survey is not.
const MIN_SIZE_M: f64 = 1.0;
const FOOT_M: f64 = 0.3048;

/// A space as the file gives it.
struct Drawn {
    space: Space,
    floors: Vec<i16>,
}

/// Reads the plan in these files and folders. `places` are the map's positions in `frame`.
pub fn read_floor_plan(
    paths: &[PathBuf],
    frame: &Frame,
    places: &[Position],
    settings: &IngestSettings,
) -> Result<FloorPlan> {
    let (mut drawn, mut images) = (Vec::new(), Vec::new());
    for files::ListedFile { path, is_named } in files::list(paths)? {
        match path.extension().unwrap_or_default().to_string_lossy().to_lowercase().as_str() {
            "png" | "jpg" | "jpeg" => images.push(path),
            ending if is_named || matches!(ending, "geojson" | "json") => {
                let mut spaces = read_spaces(&path)?;
                place_in(&mut spaces, frame, places, settings)
                    .map_err(|problem| Error::input(&path, problem))?;
                drawn.extend(spaces);
            }
            _ => {}
        }
    }
    let refuse = |problem: String| Error::input(&paths[0], problem);
    if drawn.is_empty() && images.is_empty() {
        return Err(refuse("it holds no GeoJSON, PNG or JPEG file".to_owned()));
    }
    let floors: BTreeSet<i16> = places.iter().map(|at| at.floor).collect();
    let spaces = on_floors(drawn, &floors, frame).map_err(refuse)?;
    if frame.site_metres && is_in_feet(&spaces, places) {
        return Err(refuse(
            "the plan fits the survey only if it is in feet; convert it to metres".to_owned(),
        ));
    }
    Ok(FloorPlan { spaces, images: read_images(&images, &floors, settings)? })
}

/// Whether the survey avoids the corridors as they are drawn, but follows them if they are in feet.
fn is_in_feet(spaces: &[Space], places: &[Position]) -> bool {
    let sample = places.iter().step_by(places.len() / 1000 + 1);
    let share_in_corridors = |unit_m: f64| {
        let is_in_corridor = |at: &&Position| {
            let at = Position { x: at.x / unit_m, y: at.y / unit_m, ..**at };
            spaces.iter().any(|space| space.kind == SpaceKind::Open && space.contains(&at))
        };
        sample.clone().filter(is_in_corridor).count() as f64 / sample.len() as f64
    };
    share_in_corridors(1.0) == 0.0 && share_in_corridors(FOOT_M) > 0.5
}

fn read_spaces(path: &Path) -> Result<Vec<Drawn>> {
    let text = stream::read_text(path, MAX_FILE_MIB).map_err(Error::io(path))?;
    let features = match text.parse() {
        Ok(GeoJson::FeatureCollection(collection)) => collection.features,
        Ok(GeoJson::Feature(feature)) => vec![feature],
        Ok(GeoJson::Geometry(geometry)) => vec![geometry.into()],
        Err(cause) => {
            return Err(Error::input(
                path,
                format!("a floor plan is GeoJSON, PNG or JPEG; as GeoJSON: {cause}"),
            ));
        }
    };
    let mut drawn = Vec::new();
    for (number, feature) in (1..).zip(&features) {
        drawn.extend(
            space_of(feature)
                .map_err(|problem| Error::input(path, format!("feature {number}: {problem}")))?,
        );
    }
    if drawn.is_empty() {
        return Err(Error::input(path, "it has no polygons; draw each floor and room as one"));
    }
    Ok(drawn)
}

/// Returns `None` for a feature that is not an area, such as a door.
fn space_of(feature: &Feature) -> Result<Option<Drawn>, String> {
    let rings: Vec<&Vec<geojson::Position>> =
        match feature.geometry.as_ref().map(|geometry| &geometry.value) {
            Some(GeometryValue::Polygon { coordinates }) => coordinates.iter().collect(),
            Some(GeometryValue::MultiPolygon { coordinates }) => {
                coordinates.iter().flatten().collect()
            }
            _ => return Ok(None),
        };
    let corner = |at: &geojson::Position| {
        at.as_slice()
            .first_chunk()
            .copied()
            .filter(|xy: &[f64; 2]| xy.iter().all(|it| it.abs() < 1e9))
    };
    let rings = rings
        .into_iter()
        .filter(|ring| !ring.is_empty())
        .map(|ring| ring.iter().map(corner).collect())
        .collect::<Option<_>>();
    let tag = |key: &str| {
        let mut properties =
            feature.properties.iter().flatten().filter(|(_, value)| !value.is_null());
        let (_, value) = properties.find(|(name, _)| name.eq_ignore_ascii_case(key))?;
        Some(value.as_str().map_or_else(|| value.to_string(), |text| text.trim().to_owned()))
    };
    let kind = match tag("indoor").unwrap_or_default().to_lowercase().as_str() {
        "room" | "wall" | "column" => SpaceKind::Room,
        "corridor" | "area" => SpaceKind::Open,
        _ => SpaceKind::Outline,
    };
    let level = tag("level").or_else(|| tag("floor"));
    let floors = level.as_deref().map_or(Some(Vec::new()), floors_in);
    let floors = floors.ok_or_else(|| {
        format!(
            "`{}` is not a floor; write a whole number",
            runtime::text::excerpt(&level.unwrap_or_default())
        )
    })?;
    let name = tag("name").or_else(|| tag("ref")).unwrap_or_default();
    Ok(Some(Drawn {
        space: Space { floor: 0, kind, name, rings: rings.ok_or("a corner is not a position")? },
        floors,
    }))
}

/// Parses a level such as `2`, `0;1` or `-1-3`. A mezzanine such as `1.5` counts as the floor below.
fn floors_in(level: &str) -> Option<Vec<i16>> {
    let floor = |text: &str| {
        number::floor(text)
            .ok()
            .flatten()
            .or_else(|| Some(text.parse::<f32>().ok()?.floor() as i16))
    };
    let mut floors = Vec::new();
    for part in level.split(';').map(str::trim) {
        let span = || {
            let (dash, _) = part.match_indices('-').find(|&(index, _)| index > 0)?;
            floor(&part[..dash]).zip(floor(&part[dash + 1..]))
        };
        let (lowest, highest) = floor(part).map(|only| (only, only)).or_else(span)?;
        floors.extend(lowest..=highest.min(lowest.saturating_add(MAX_LEVELS)));
    }
    (floors.len() <= MAX_LEVELS as usize).then_some(floors)
}

/// Converts the corners to `frame`. They may be in the survey's x and y, or in degrees.
fn place_in(
    drawn: &mut [Drawn],
    frame: &Frame,
    places: &[Position],
    settings: &IngestSettings,
) -> Result<(), String> {
    let (Some(given), Some(surveyed)) = (
        Extent::of(drawn.iter().flat_map(|it| it.space.corners())),
        Extent::of(places.iter().copied()),
    ) else {
        return Ok(());
    };
    let crs = settings.crs.as_deref().map(Crs::named).transpose()?;
    let from_degrees =
        |place: Degrees| Some(frame.projection().filter(|_| place.is_on_earth())?.to_local(place));
    let conversions: [&dyn Fn([f64; 2]) -> Option<Position>; 3] = [
        &|[lon, lat]| from_degrees(Degrees { lat, lon }),
        &|[x, y]| frame.site_metres.then(|| Position::flat(x, y)),
        &|xy| from_degrees(crs.as_ref()?.to_degrees(xy)?),
    ];
    for convert in conversions {
        let converted: Option<Vec<Position>> = drawn
            .iter()
            .flat_map(|it| it.space.rings.iter().flatten())
            .map(|&xy| convert(xy))
            .collect();
        let Some((converted, extent)) =
            converted.and_then(|all| Some((all.clone(), Extent::of(all)?)))
        else {
            continue;
        };
        // A plan in millimetres would contain the survey in its corner.
        let is_of_like_size =
            (MIN_SIZE_M..100.0 * surveyed.diagonal_m().max(20.0)).contains(&extent.diagonal_m());
        if is_of_like_size
            && (places.iter().any(|at| extent.contains(at))
                || extent.centre().horizontal_m(&surveyed.centre()) < surveyed.diagonal_m())
        {
            let corners = drawn.iter_mut().flat_map(|it| it.space.rings.iter_mut().flatten());
            corners.zip(converted).for_each(|(corner, at)| *corner = [at.x, at.y]);
            return Ok(());
        }
    }
    Err(format!(
        "the plan does not fit the survey: its corners run from {}, {} to {}, {}, and the survey covers {}. \
         Draw it in the survey's metres, or with longitude first; to use degrees with a survey in x and y, set `ingest.origin`",
        given.min.x,
        given.min.y,
        given.max.x,
        given.max.y,
        frame.describe(&surveyed)
    ))
}

/// Returns a space for each floor of each drawn one. One without a level is on every floor.
fn on_floors(
    drawn: Vec<Drawn>,
    surveyed: &BTreeSet<i16>,
    frame: &Frame,
) -> Result<Vec<Space>, String> {
    let levels: BTreeSet<i16> = drawn.iter().flat_map(|it| it.floors.clone()).collect();
    let is_only_floor = !frame.has_floors && surveyed.len() == 1 && levels.len() <= 1;
    let has_unplaced_rooms =
        drawn.iter().any(|it| it.floors.is_empty() && it.space.kind != SpaceKind::Outline);
    if surveyed.len() > 1 && has_unplaced_rooms {
        return Err("the survey has several floors; give each room a `level`".to_owned());
    } else if !frame.has_floors && surveyed.len() == 1 && levels.len() > 1 {
        return Err(
            "the plan has several floors and the survey has none; add a `floor` column to the logs"
                .to_owned(),
        );
    } else if !is_only_floor && !levels.is_empty() && levels.is_disjoint(surveyed) {
        return Err(format!(
            "the plan has the floors {levels:?}, but the survey has {surveyed:?}; number them alike"
        ));
    }
    let mut spaces = Vec::new();
    for Drawn { space, floors } in drawn {
        let floors = if floors.is_empty() || is_only_floor {
            Vec::from_iter(surveyed.iter().copied())
        } else {
            floors
        };
        spaces.extend(floors.into_iter().map(|floor| Space { floor, ..space.clone() }));
    }
    Ok(spaces)
}

/// Reads one image for each of `floors`, the lowest first.
fn read_images(
    paths: &[PathBuf],
    floors: &BTreeSet<i16>,
    settings: &IngestSettings,
) -> Result<Vec<PlanImage>> {
    let Some(first) = paths.first() else { return Ok(Vec::new()) };
    let [metres_per_pixel, x, y, bearing_deg] = match settings.image_scale[..] {
        [scale] if scale > 0.0 => [scale, 0.0, 0.0, 0.0],
        [scale, x, y] if scale > 0.0 => [scale, x, y, 0.0],
        [scale, x, y, bearing_deg] if scale > 0.0 => [scale, x, y, bearing_deg],
        _ => {
            return Err(Error::input(first, "an image needs its scale; set `ingest.image_scale`"));
        }
    };
    if paths.len() != floors.len() {
        let problem = format!(
            "the survey has the floors {floors:?}; give one image for each, the lowest first"
        );
        return Err(Error::input(first, problem));
    }
    let (mut images, mut bytes) = (Vec::new(), 0);
    for (path, &floor) in paths.iter().zip(floors) {
        bytes += path.metadata().map_err(Error::io(path))?.len();
        if bytes > MAX_IMAGE_BYTES {
            return Err(Error::input(
                path,
                format!(
                    "the images are limited to {} MiB in all; save them smaller",
                    MAX_IMAGE_BYTES >> 20
                ),
            ));
        }
        let content = std::fs::read(path).map_err(Error::io(path))?;
        if !content.starts_with(b"\x89PNG") && !content.starts_with(b"\xff\xd8") {
            return Err(Error::input(path, "this is not a PNG or JPEG image"));
        }
        let corner = Position { x, y, z: 0.0, floor };
        images.push(PlanImage {
            corner,
            metres_per_pixel,
            bearing_deg,
            content: BASE64_STANDARD.encode(content),
        });
    }
    Ok(images)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn levels_are_read_as_openstreetmap_writes_them() {
        let expected = [vec![2], vec![0, 1], vec![-2, -1, 0], vec![-3, -2], vec![1]];
        assert_eq!(["2", "0; 1", "-2-0", "-3--2", "1.5"].map(floors_in), expected.map(Some));
        assert_eq!(["top", "0-9999"].map(floors_in), [None, None]);
    }
}
