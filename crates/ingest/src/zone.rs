//! A user-defined circle or polygon.

use std::path::Path;

use geo::{Coord, Intersects, LineString, MapCoords, Polygon};
use geojson::{GeoJson, Geometry, GeometryValue};
use runtime::frame::{Anchor, Degrees, Frame, Position};
use runtime::spatial::Bounds;
use runtime::text;
use sha2::{Digest, Sha256};

use crate::stream;

const MAX_FILE_MIB: u64 = 256;

/// A zone, with coordinates in the survey's order: latitude and longitude, or x and y.
#[derive(Clone, Debug, PartialEq)]
pub enum Zone {
    Circle { centre: [f64; 2], radius_m: f64 },
    Polygon(Polygon),
}

impl Zone {
    /// Parses a circle as `LAT,LON,RADIUS_M`, a box as two opposite `LAT,LON` corners, a polygon as
    /// three or more corners, or GeoJSON polygons as text or as the path of a file.
    pub fn parse(text: &str) -> Result<Vec<Self>, String> {
        let words = text.split([',', ';', ' ']).filter(|word| !word.is_empty());
        let numbers: Option<Vec<f64>> =
            words.map(|word| word.parse().ok().filter(|n: &f64| n.is_finite())).collect();
        match numbers.as_deref() {
            Some(&[a, b, radius_m]) if radius_m > 0.0 => {
                Ok(vec![Self::Circle { centre: [a, b], radius_m }])
            }
            Some(&[a, b, c, d]) => {
                Ok(vec![Self::from_corners(vec![[a, b], [a, d], [c, d], [c, b]])])
            }
            Some(values) if values.len() >= 6 && values.len() % 2 == 0 => {
                Ok(vec![Self::from_corners(values.as_chunks().0.to_vec())])
            }
            None if text.starts_with('{') || Path::new(text).is_file() => {
                let json = match text.starts_with('{') {
                    true => Ok(text.to_owned()),
                    false => stream::read_text(Path::new(text), MAX_FILE_MIB),
                };
                let json = json.map_err(|error| format!("{text}: {error}"))?;
                let json: GeoJson =
                    serde_json::from_str(&json).map_err(|error| format!("{text}: {error}"))?;
                let zones = match json {
                    GeoJson::Geometry(geometry) => polygons([Some(geometry)]),
                    GeoJson::Feature(feature) => polygons([feature.geometry]),
                    GeoJson::FeatureCollection(collection) => {
                        polygons(collection.features.into_iter().map(|feature| feature.geometry))
                    }
                };
                zones.filter(|zones| !zones.is_empty()).ok_or_else(|| {
                    format!(
                        "{text} must contain one or more GeoJSON polygons and no other geometry"
                    )
                })
            }
            _ => Err(format!(
                "`{text}` is not a valid area: give LAT,LON,RADIUS_M, two or more LAT,LON \
                 corners, or the path of an existing GeoJSON file"
            )),
        }
    }

    /// Returns text that [`Zone::parse`] reads as this zone, without referring to any file.
    pub fn to_text(&self) -> String {
        match self {
            Self::Circle { centre: [a, b], radius_m } => format!("{a},{b},{radius_m}"),
            Self::Polygon(polygon) => {
                let rings = [polygon.exterior()].into_iter().chain(polygon.interiors());
                let rings: Vec<Vec<_>> =
                    rings.map(|ring| ring.coords().map(|at| [at.y, at.x]).collect()).collect();
                serde_json::json!({"type": "Polygon", "coordinates": rings}).to_string()
            }
        }
    }

    fn from_corners(corners: Vec<[f64; 2]>) -> Self {
        Self::Polygon(Polygon::new(LineString::from(corners), Vec::new()))
    }

    /// Returns the corners or the centre, and the distance in metres that the zone extends beyond.
    pub fn outline(&self) -> (Vec<[f64; 2]>, f64) {
        match self {
            Self::Circle { centre, radius_m } => (vec![*centre], *radius_m),
            Self::Polygon(polygon) => {
                (polygon.exterior().coords().map(|&corner| corner.into()).collect(), 0.0)
            }
        }
    }

    /// Returns a box that contains the zone, if its coordinates are degrees.
    pub fn bounds(&self) -> Option<Bounds> {
        let (corners, reach_m) = self.outline();
        let bounds = Bounds::around(corners.into_iter().map(|[lat, lon]| Degrees { lat, lon }))?;
        Some(bounds.padded(1.01 * reach_m + 100.0))
    }

    /// Returns a 12-bit hash: enough to detect that the zone was changed, but far too short to
    /// reveal its location.
    pub fn check_digits(&self) -> String {
        let (corners, radius_m) = self.outline();
        let corners: std::collections::BTreeSet<_> = corners
            .iter()
            .map(|corner| corner.map(|number| (number * 1e6).round() as i64))
            .collect();
        text::hex(&Sha256::digest(format!("{corners:?} {radius_m:.1}")))[..3].to_owned()
    }

    /// Returns whether any zone of `area` contains a map position, or true if `area` is empty. Zone
    /// coordinates are x and y if the map's survey used those, and degrees otherwise.
    pub fn any_contains(area: &[Self], frame: &Frame, at: &Position) -> bool {
        let holds = |zone: &Self| match frame.projection().filter(|_| !frame.site_metres) {
            Some(projection) => zone.contains_degrees(projection.to_degrees(at)),
            None => zone.contains_site([at.x, at.y]),
        };
        area.is_empty() || area.iter().any(holds)
    }

    pub fn contains_degrees(&self, place: Degrees) -> bool {
        let around = Anchor { lat: place.lat, lon: place.lon, bearing_deg: 0.0 }.projection();
        self.contains_origin(|[lat, lon]| around.to_local(Degrees { lat, lon }))
    }

    pub fn contains_site(&self, [x, y]: [f64; 2]) -> bool {
        self.contains_origin(|corner| Position::flat(corner[0] - x, corner[1] - y))
    }

    /// Returns whether the zone contains a query position. `offset` converts a corner to metres
    /// from that position.
    fn contains_origin(&self, offset: impl Fn([f64; 2]) -> Position) -> bool {
        match self {
            Self::Circle { centre, radius_m } => {
                offset(*centre).horizontal_m(&Position::default()) <= *radius_m
            }
            Self::Polygon(polygon) => {
                let in_metres = |corner: Coord| {
                    let Position { x, y, .. } = offset(corner.into());
                    Coord { x, y }
                };
                polygon.map_coords(in_metres).intersects(&Coord::zero())
            }
        }
    }
}

/// Returns `None` if any geometry is not a polygon, as skipping it would exclude less than
/// intended.
fn polygons(geometries: impl IntoIterator<Item = Option<Geometry>>) -> Option<Vec<Zone>> {
    // The `geojson` crate's conversion panics on a short position. GeoJSON puts longitude first.
    let corner = |at: &geojson::Position| Some([*at.as_slice().get(1)?, at[0]]);
    let zone = |rings: Vec<Vec<geojson::Position>>| {
        let mut rings =
            rings.iter().map(|ring| ring.iter().map(corner).collect::<Option<LineString>>());
        Some(Zone::Polygon(Polygon::new(rings.next()??, rings.collect::<Option<_>>()?)))
    };
    let zones = |geometry: Option<Geometry>| match geometry?.value {
        GeometryValue::Polygon { coordinates } => Some(vec![zone(coordinates)?]),
        GeometryValue::MultiPolygon { coordinates } => coordinates.into_iter().map(zone).collect(),
        GeometryValue::GeometryCollection { geometries } => {
            polygons(Vec::from_iter(geometries.into_iter().map(Some)))
        }
        _ => None,
    };
    Some(geometries.into_iter().map(zones).collect::<Option<Vec<_>>>()?.concat())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_circle_and_a_concave_polygon_contain_only_the_positions_inside_them() {
        let circle = Zone::parse("50,8,100").unwrap().remove(0);
        assert_eq!(
            [50.00089, 50.00091].map(|lat| circle.contains_degrees(Degrees { lat, lon: 8.0 })),
            [true, false]
        );
        let l_shape = Zone::parse("0,0; 4,0; 4,1; 1,1; 1,4; 0,4").unwrap().remove(0);
        assert_eq!(
            [[3.0, 0.5], [0.5, 3.0], [2.0, 2.0], [-1.0, 0.5]].map(|at| l_shape.contains_site(at)),
            [true, true, false, false]
        );
        assert!(Zone::parse("50,8").is_err());
    }

    #[test]
    fn geojson_polygons_keep_their_holes_and_anything_else_is_refused() {
        let parse = |json: &str| {
            let file = tempfile::NamedTempFile::new().unwrap();
            std::fs::write(&file, json).unwrap();
            Zone::parse(file.path().to_str().unwrap())
        };
        let polygon = r#"{"type": "Polygon", "coordinates": [[[0,0],[9,0],[9,4],[0,4]], [[1,1],[2,1],[2,2],[1,2],[1,1]]]}"#;
        let features = |other: &str| {
            let feature = |geometry| format!(r#"{{"type": "Feature", "geometry": {geometry}}}"#);
            format!(
                r#"{{"type": "FeatureCollection", "features": [{}, {}]}}"#,
                feature(polygon),
                feature(other)
            )
        };
        let zones = parse(&features(polygon)).unwrap();
        // These are inside, on the edge, in the hole, and outside.
        let places = [[3.0, 8.0], [4.0, 8.0], [1.5, 1.5], [8.0, 3.0]];
        assert_eq!(places.map(|at| zones[1].contains_site(at)), [true, true, false, false]);
        let short = r#"{"type": "Polygon", "coordinates": [[[0], [1], [2]]]}"#;
        for other in ["null", r#"{"type": "Point", "coordinates": [1, 2]}"#, short] {
            assert!(parse(&features(other)).is_err(), "{other}");
        }
    }
}
