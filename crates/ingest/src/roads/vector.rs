//! Reads MultiNet, and any other line layer, through GDAL.

use std::fs::File;
use std::io::{self, BufReader};
use std::path::{Path, PathBuf};

use gdal::Dataset;
use gdal::vector::{Feature, Geometry, Layer, LayerAccess};
use runtime::error::{Error, Result};
use runtime::frame::Position;
use runtime::settings::RoadSettings;
use rustc_hash::FxHashMap;
use tempfile::NamedTempFile;

use super::access;
use super::area::Area;
use super::crs::{self, Crs};
use super::layer_tags::{Fields, SAMPLE_FEATURES, Schema, Values, has_road_classes};
use super::line::{self, Line, Lines, Vertex};
use crate::stream;

pub fn read(path: &Path, area: Option<&Area>, settings: &RoadSettings) -> Result<Lines> {
    crs::silence_gdal();
    let is_zip = path.extension().is_some_and(|ending| ending.eq_ignore_ascii_case("zip"));
    let in_utf8 = copy_in_utf8(path).map_err(Error::io(path))?;
    let source = match &in_utf8 {
        Some(copy) => copy.path().to_owned(),
        None if is_zip => PathBuf::from(format!("/vsizip/{}", path.display())),
        None => path.to_owned(),
    };
    let dataset = Dataset::open(&source).map_err(|_| {
        let problem = "neither OpenStreetMap nor a vector file that GDAL reads \
                       (a shapefile needs its .shx and .dbf beside it)";
        Error::input(path, problem)
    })?;
    let read_all = || {
        let mut result = Lines::default();
        for mut layer in choose_layers(&dataset, settings)? {
            let linked = linked_values(&dataset, &source, &layer.name());
            read_layer(&mut layer, &linked, area, settings, &mut result)?;
        }
        Ok(result)
    };
    read_all().map_err(|problem: String| Error::input(path, problem))
}

/// Makes a temporary UTF-8 copy of a UTF-16 file, because GDAL cannot read UTF-16 GeoJSON.
fn copy_in_utf8(path: &Path) -> io::Result<Option<NamedTempFile>> {
    let Some(file) = File::open(path).ok().filter(|_| path.is_file()) else { return Ok(None) };
    let (head, content) = stream::peek(Box::new(BufReader::new(file)), 2);
    if !matches!(head[..], [0xff, 0xfe] | [0xfe, 0xff]) {
        return Ok(None);
    }
    let mut copy = NamedTempFile::new()?;
    io::copy(&mut stream::decoded(content), &mut copy).map(|_| Some(copy))
}

/// Returns the named layer, else all MultiNet tiles, else the only layer of lines or of roads.
fn choose_layers<'a>(
    dataset: &'a Dataset,
    settings: &RoadSettings,
) -> Result<Vec<Layer<'a>>, String> {
    let mut layers: Vec<Layer<'_>> = dataset.layers().collect();
    layers.retain_mut(|layer| {
        let has_line =
            |feature: Feature<'_>| feature.geometry().is_some_and(|g| !parts(g).is_empty());
        layer.features().take(SAMPLE_FEATURES).any(has_line)
    });
    let names = layers.iter().map(LayerAccess::name).collect::<Vec<_>>().join(", ");
    if layers.is_empty() {
        return Err("it has no layer of lines".to_owned());
    } else if let Some(name) = &settings.layer {
        layers.retain(|layer| layer.name().eq_ignore_ascii_case(name));
    } else if layers.iter().any(|layer| Fields::of(layer).is_multinet()) {
        layers.retain(|layer| Fields::of(layer).is_multinet());
    } else if layers.len() > 1 {
        layers.retain_mut(has_road_classes);
        layers.truncate(usize::from(layers.len() == 1));
    }
    match layers.is_empty() {
        true => Err(format!("set `roads.layer` to one of its line layers: {names}")),
        false => Ok(layers),
    }
}

/// Returns the layer's coordinate system, or `None` for site metres.
fn coordinate_system(
    layer: &Layer<'_>,
    corners: [[f64; 2]; 2],
    area: Option<&Area>,
    settings: &RoadSettings,
) -> Result<Option<Crs>, String> {
    let on_site_plan = area.map(|area| area.projection.is_none());
    let could_be_degrees = corners.into_iter().all(|xy| line::degrees(xy).is_on_earth());
    let declared =
        layer.spatial_ref().filter(|declared| declared.is_geographic() || declared.is_projected());
    match (&settings.crs, declared, on_site_plan) {
        (Some(name), ..) => Crs::named(name).map(Some),
        // GeoJSON is reported as WGS 84 whatever its coordinates are.
        (_, Some(declared), Some(true))
            if declared.is_geographic() && is_too_wide_for_degrees(corners) =>
        {
            Ok(None)
        }
        (_, Some(declared), _) => Crs::of(declared).map(Some),
        (_, None, Some(true)) if is_too_wide_for_degrees(corners) => Ok(None),
        _ if could_be_degrees => Crs::named("EPSG:4326").map(Some),
        (_, _, Some(false)) => Err("it names no coordinate system and is not in degrees; set \
                                    `roads.crs`, for example to EPSG:32633"
            .to_owned()),
        _ => Ok(None),
    }
}

/// Whether the numbers span more than a survey's roads would if they were degrees.
fn is_too_wide_for_degrees([min, max]: [[f64; 2]; 2]) -> bool {
    (max[0] - min[0]).max(max[1] - min[1]) > 5.0
}

fn read_layer(
    layer: &mut Layer<'_>,
    linked: &FxHashMap<i64, Values>,
    area: Option<&Area>,
    settings: &RoadSettings,
    result: &mut Lines,
) -> Result<(), String> {
    let schema = Schema::of(layer);
    let envelope = layer.get_extent().map_err(|error| error.to_string())?;
    let corners = [[envelope.MinX, envelope.MinY], [envelope.MaxX, envelope.MaxY]];
    let crs = coordinate_system(layer, corners, area, settings)?;
    let convert = |xy: [f64; 2]| match &crs {
        Some(crs) => crs.to_degrees(xy).map(|place| [place.lon, place.lat]),
        None => xy.iter().all(|metres| metres.abs() < 1e9).then_some(xy),
    };
    corners.into_iter().filter_map(convert).for_each(|corner| result.extend_extent(corner));
    if let Some([min, max]) = area.and_then(|area| native_box(area, crs.as_ref())) {
        layer.set_spatial_filter_rect(min[0], min[1], max[0], max[1]);
    }
    let fields = Fields::of(layer);
    result.in_degrees = crs.is_some();
    result.join_by_place = schema != Schema::MultiNet;
    result.format = if schema == Schema::MultiNet { "multinet" } else { "lines" };
    result.credit = (schema == Schema::OpenStreetMap).then_some(line::OSM_CREDIT);
    for feature in layer.features() {
        let mut values = fields.values(&feature);
        if let Some(more) = values.number("id").and_then(|id| linked.get(&id)) {
            values.fill_from(more);
        }
        let tags = schema.tags(&values);
        let road = access::road(|key| tags.get(key), settings.classes);
        let (Some(road), Some(geometry)) = (road, feature.geometry()) else { continue };
        let first_line = result.lines.len();
        for part in parts(geometry) {
            let vertex = |(x, y, _)| Some(Vertex { node: None, xy: convert([x, y])? });
            let vertices =
                part.into_iter().map(vertex).collect::<Option<_>>().ok_or_else(|| {
                    let feature = feature.fid().unwrap_or_default();
                    format!(
                        "feature {feature} lies outside its coordinate system; check `roads.crs`"
                    )
                })?;
            result.lines.push(Line { vertices, ..road.clone() });
        }
        let mut ends = result.lines[first_line..].iter_mut().flat_map(|line| &mut line.vertices);
        for (end, junction) in [(ends.next(), "f_jnctid"), (ends.next_back(), "t_jnctid")] {
            if let Some(end) = end {
                end.node = values.number(junction);
            }
        }
    }
    Ok(())
}

/// Returns the area's reading box in the layer's coordinate system.
fn native_box(area: &Area, crs: Option<&Crs>) -> Option<[[f64; 2]; 2]> {
    let (min, max) = (area.reading_box.min, area.reading_box.max);
    let mut corners = Lines::default();
    for x in [min.x, min.x.midpoint(max.x), max.x] {
        for y in [min.y, min.y.midpoint(max.y), max.y] {
            corners.extend_extent(match crs {
                Some(crs) => {
                    let place = area.projection?.to_degrees(&Position::flat(x, y));
                    // One box cannot straddle the date line.
                    crs.to_native(Some(place).filter(|place| place.lon.abs() < 175.0)?)?
                }
                None => [x, y],
            });
        }
    }
    corners.extent
}

/// Returns the lines of a geometry that have at least two vertices.
fn parts(geometry: &Geometry) -> Vec<Vec<(f64, f64, f64)>> {
    match geometry.geometry_name().as_str() {
        "LINESTRING" | "CIRCULARSTRING" => {
            let mut vertices = Vec::new();
            geometry.get_points(&mut vertices);
            if vertices.len() > 1 { vec![vertices] } else { Vec::new() }
        }
        "MULTILINESTRING" | "MULTICURVE" | "COMPOUNDCURVE" | "GEOMETRYCOLLECTION" => {
            (0..geometry.geometry_count()).flat_map(|i| parts(&geometry.get_geometry(i))).collect()
        }
        _ => Vec::new(),
    }
}

/// Returns, by `ID`, the fields that some MultiNet deliveries keep in an `nl` table beside `nw`.
fn linked_values(dataset: &Dataset, source: &Path, layer: &str) -> FxHashMap<i64, Values> {
    let stem = layer.strip_suffix("nw").map(|stem| format!("{stem}nl"));
    let Some(name) = stem.or(layer.strip_suffix("NW").map(|stem| format!("{stem}NL"))) else {
        return FxHashMap::default();
    };
    let open = |ending| Dataset::open(source.with_file_name(format!("{name}.{ending}"))).ok();
    let beside = open("dbf").or_else(|| open("DBF"));
    let Ok(mut table) = beside.as_ref().unwrap_or(dataset).layer_by_name(&name) else {
        return FxHashMap::default();
    };
    let fields = Fields::of(&table);
    let rows = table.features().map(|feature| fields.values(&feature));
    rows.filter_map(|values| Some((values.number("id")?, values))).collect()
}
