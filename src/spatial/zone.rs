//! A circle or polygon that a user names.

use std::path::Path;

use serde_json::Value;

use crate::frame::{Anchor, Degrees, Frame, Position};

/// Its corners are in the survey's own order: latitude and longitude, or x and y.
#[derive(Clone, Debug, PartialEq)]
pub enum Zone {
    Circle {
        centre: [f64; 2],
        radius_m: f64,
    },
    /// The outline, then any holes.
    Polygon {
        rings: Vec<Vec<[f64; 2]>>,
    },
}

impl Zone {
    /// `LAT,LON,RADIUS_M`; two opposite `LAT,LON` corners of a box, or more of a polygon; or the
    /// name of a GeoJSON file of polygons.
    pub fn parse(text: &str) -> Result<Vec<Self>, String> {
        let words = text.split([',', ';', ' ']).filter(|word| !word.is_empty());
        let numbers: Option<Vec<f64>> =
            words.map(|word| word.parse().ok().filter(|n: &f64| n.is_finite())).collect();
        match numbers.as_deref() {
            Some(&[a, b, radius_m]) if radius_m > 0.0 => {
                Ok(vec![Self::Circle { centre: [a, b], radius_m }])
            }
            Some(&[a, b, c, d]) => {
                Ok(vec![Self::Polygon { rings: vec![vec![[a, b], [a, d], [c, d], [c, b]]] }])
            }
            Some(all) if all.len() >= 6 && all.len() % 2 == 0 => Ok(vec![Self::Polygon {
                rings: vec![all.chunks(2).map(|pair| [pair[0], pair[1]]).collect()],
            }]),
            None if Path::new(text).is_file() => {
                let file = std::fs::read(text).map_err(|error| format!("{text}: {error}"))?;
                let json = file.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&file);
                let zones = polygons(
                    &serde_json::from_slice(json).map_err(|error| format!("{text}: {error}"))?,
                );
                zones
                    .filter(|zones| !zones.is_empty())
                    .ok_or_else(|| format!("{text} must hold GeoJSON polygons, and nothing else"))
            }
            _ => Err(format!(
                "`{text}` is none of LAT,LON,RADIUS_M, two or more LAT,LON corners, or a GeoJSON file"
            )),
        }
    }

    /// The corners or the centre, and how far beyond them the zone reaches, in metres.
    pub fn outline(&self) -> (Vec<[f64; 2]>, f64) {
        match self {
            Self::Circle { centre, radius_m } => (vec![*centre], *radius_m),
            Self::Polygon { rings } => (rings.concat(), 0.0),
        }
    }

    /// Whether an area of these zones holds a map's position; an area of none holds all. Their
    /// corners are in x and y if the map's survey was, else in degrees.
    pub fn any_holds(area: &[Self], frame: &Frame, at: &Position) -> bool {
        let holds = |zone: &Self| match frame.projection().filter(|_| !frame.site_metres) {
            Some(projection) => zone.holds_degrees(projection.to_degrees(at)),
            None => zone.holds_site([at.x, at.y]),
        };
        area.is_empty() || area.iter().any(holds)
    }

    pub fn holds_degrees(&self, place: Degrees) -> bool {
        let around = Anchor { lat: place.lat, lon: place.lon, bearing_deg: 0.0 }.projection();
        self.holds_origin(|[lat, lon]| around.to_local(Degrees { lat, lon }))
    }

    pub fn holds_site(&self, [x, y]: [f64; 2]) -> bool {
        self.holds_origin(|corner| Position::flat(corner[0] - x, corner[1] - y))
    }

    /// `offset` gives a corner in metres from the place in question.
    fn holds_origin(&self, offset: impl Fn([f64; 2]) -> Position) -> bool {
        match self {
            Self::Circle { centre, radius_m } => {
                offset(*centre).horizontal_m(&Position::default()) <= *radius_m
            }
            Self::Polygon { rings } => {
                let crossings = |ring: &Vec<[f64; 2]>| {
                    let corners: Vec<Position> =
                        ring.iter().map(|&corner| offset(corner)).collect();
                    let sides = corners.iter().zip(corners.iter().cycle().skip(1));
                    sides
                        .filter(|(a, b)| {
                            (a.y > 0.0) != (b.y > 0.0) && a.towards(b, a.y / (a.y - b.y)).x > 0.0
                        })
                        .count()
                };
                rings.iter().map(crossings).sum::<usize>() % 2 == 1
            }
        }
    }
}

/// `None` if any geometry is no polygon, as passing over it would exclude less than was meant.
fn polygons(json: &Value) -> Option<Vec<Zone>> {
    let polygon = |rings: &Value| {
        let corner = |lon_lat: &Value| Some([lon_lat[1].as_f64()?, lon_lat[0].as_f64()?]);
        let ring = |ring: &Value| ring.as_array()?.iter().map(corner).collect();
        Some(Zone::Polygon { rings: rings.as_array()?.iter().map(ring).collect::<Option<_>>()? })
    };
    let list = |key: &str| json[key].as_array().into_iter().flatten();
    match json["type"].as_str() {
        Some("Polygon") => Some(vec![polygon(&json["coordinates"])?]),
        Some("MultiPolygon") => list("coordinates").map(polygon).collect(),
        Some("Feature") => polygons(&json["geometry"]),
        Some("FeatureCollection" | "GeometryCollection") => Some(
            list("features")
                .chain(list("geometries"))
                .map(polygons)
                .collect::<Option<Vec<_>>>()?
                .concat(),
        ),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_circle_and_a_concave_polygon_hold_what_lies_inside() {
        let circle = Zone::parse("50,8,100").unwrap().remove(0);
        assert_eq!(
            [50.00089, 50.00091].map(|lat| circle.holds_degrees(Degrees { lat, lon: 8.0 })),
            [true, false]
        );
        let l_shape = Zone::parse("0,0; 4,0; 4,1; 1,1; 1,4; 0,4").unwrap().remove(0);
        assert_eq!(
            [[3.0, 0.5], [0.5, 3.0], [2.0, 2.0], [-1.0, 0.5]].map(|at| l_shape.holds_site(at)),
            [true, true, false, false]
        );
        assert!(Zone::parse("50,8").is_err());
    }
}
