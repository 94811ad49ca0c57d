//! Converts between WGS 84 degrees and local metres.
//!
//! The local frame is the plane tangent to the WGS 84 ellipsoid at the anchor, onto which the
//! ellipsoid is projected orthographically. Lengths shrink by at most 0.08% at [`MAX_RADIUS_M`].

use nalgebra::{Matrix3, Rotation3, Vector3};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// The maximum distance from its anchor at which a frame is used.
pub const MAX_RADIUS_M: f64 = 250_000.0;

/// The horizontal distance that changes the RSSI about as much as one floor slab does.
pub const FLOOR_EQUIVALENT_M: f64 = 10.0;

const EQUATOR_RADIUS_M: f64 = 6_378_137.0;
const ECCENTRICITY_SQUARED: f64 = 6.694_379_990_141_316e-3;

/// WGS 84 latitude and longitude.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Degrees {
    pub lat: f64,
    pub lon: f64,
}

impl Degrees {
    pub fn is_on_earth(self) -> bool {
        self.lat.abs() <= 90.0 && self.lon.abs() <= 180.0
    }

    pub fn swapped(self) -> Self {
        Self { lat: self.lon, lon: self.lat }
    }

    /// Returns the longitude difference from `other`, from -180 to 180 degrees.
    pub fn degrees_east_of(self, other: Self) -> f64 {
        (self.lon - other.lon + 180.0).rem_euclid(360.0) - 180.0
    }

    /// Returns the straight-line (chord) distance through the Earth.
    pub fn distance_m(self, other: Self) -> f64 {
        (self.earth_centred() - other.earth_centred()).norm()
    }

    /// Returns the Earth-centred (ECEF) coordinates, in metres, of this point on the ellipsoid.
    pub fn earth_centred(self) -> Vector3<f64> {
        let (sin_lat, cos_lat) = self.lat.to_radians().sin_cos();
        let (sin_lon, cos_lon) = self.lon.to_radians().sin_cos();
        let radius = EQUATOR_RADIUS_M / (1.0 - ECCENTRICITY_SQUARED * sin_lat * sin_lat).sqrt();
        radius
            * Vector3::new(
                cos_lat * cos_lon,
                cos_lat * sin_lon,
                (1.0 - ECCENTRICITY_SQUARED) * sin_lat,
            )
    }

    /// Returns the east, north and up unit vectors as the rows of a matrix.
    pub fn east_north_up(self) -> Matrix3<f64> {
        let (sin_lat, cos_lat) = self.lat.to_radians().sin_cos();
        let (sin_lon, cos_lon) = self.lon.to_radians().sin_cos();
        Matrix3::from_rows(&[
            [-sin_lon, cos_lon, 0.0].into(),
            [-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat].into(),
            [cos_lat * cos_lon, cos_lat * sin_lon, sin_lat].into(),
        ])
    }

    /// Returns the geodetic position of an Earth-centred point, and its ellipsoidal height in
    /// metres.
    pub fn below(point: Vector3<f64>) -> (Self, f64) {
        (0..4).fold((Self::from_earth_centred(point), 0.0), |(place, _), _| {
            let up = place.east_north_up().row(2).transpose();
            let height_m = up.dot(&(point - place.earth_centred()));
            (Self::from_earth_centred(point - height_m * up), height_m)
        })
    }

    /// Returns the point on the ellipsoid in the direction of `point` from the Earth's centre.
    pub fn from_earth_centred(point: Vector3<f64>) -> Self {
        Self {
            lat: point.z.atan2((1.0 - ECCENTRICITY_SQUARED) * point.xy().norm()).to_degrees(),
            lon: point.y.atan2(point.x).to_degrees(),
        }
    }
}

/// A position in a local frame, in metres.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Position {
    pub x: f64,
    pub y: f64,
    /// Height in metres, or 0 if the survey has none. It is passed through but never modelled.
    pub z: f64,
    pub floor: i16,
}

impl Position {
    pub fn flat(x: f64, y: f64) -> Self {
        Self { x, y, z: 0.0, floor: 0 }
    }

    pub fn horizontal_m2(&self, other: &Self) -> f64 {
        (self.x - other.x).powi(2) + (self.y - other.y).powi(2)
    }

    pub fn horizontal_m(&self, other: &Self) -> f64 {
        self.horizontal_m2(other).sqrt()
    }

    /// Returns the distance in three dimensions.
    pub fn distance_m(&self, other: &Self) -> f64 {
        (self.horizontal_m2(other) + (self.z - other.z).powi(2)).sqrt()
    }

    /// Returns the distance that radio models use, in which one floor counts as [`FLOOR_EQUIVALENT_M`].
    pub fn radio_distance_m(&self, other: &Self) -> f64 {
        let floors = f64::from(self.floor) - f64::from(other.floor);
        (self.horizontal_m2(other) + (floors * FLOOR_EQUIVALENT_M).powi(2)).sqrt()
    }

    /// Interpolates linearly towards `other` by the fraction `share`, keeping this floor.
    pub fn towards(&self, other: &Self, share: f64) -> Self {
        let mix = |a: f64, b: f64| a + (b - a) * share;
        Self { x: mix(self.x, other.x), y: mix(self.y, other.y), z: mix(self.z, other.z), ..*self }
    }

    /// Returns the fraction, from 0 to 1, along the segment `start` to `end` of its nearest point.
    pub fn share_along(&self, start: &Self, end: &Self) -> f64 {
        let along = (self.x - start.x) * (end.x - start.x) + (self.y - start.y) * (end.y - start.y);
        (along / start.horizontal_m2(end).max(1e-12)).clamp(0.0, 1.0)
    }

    /// Returns the cell that contains this position, in a lattice with squares of side `size_m`.
    #[inline]
    pub fn cell(&self, size_m: f64) -> Cell {
        // `f64::floor` is a call into the C library on x86-64, and this is a hot path.
        let floor =
            |value: f64| (value as i64).saturating_sub(i64::from(value < (value as i64) as f64));
        (self.floor, floor(self.x / size_m), floor(self.y / size_m))
    }

    /// Returns the mean position, on the floor of the first one.
    pub fn mean(positions: impl IntoIterator<Item = Self>) -> Option<Self> {
        let mut positions = positions.into_iter();
        let first = positions.next()?;
        let step =
            |mean: Self, (count, next): (u32, Self)| mean.towards(&next, 1.0 / f64::from(count));
        Some((2..).zip(positions).fold(first, step))
    }
}

/// A square of a lattice: floor, column and row.
pub type Cell = (i16, i64, i64);

/// A bounding box in local metres.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Extent {
    pub min: Position,
    pub max: Position,
}

impl Extent {
    pub fn of(positions: impl IntoIterator<Item = Position>) -> Option<Self> {
        let single = |at: Position| Self { min: at, max: at };
        positions.into_iter().map(single).reduce(|a, b| Self {
            min: Position { x: a.min.x.min(b.min.x), y: a.min.y.min(b.min.y), ..a.min },
            max: Position { x: a.max.x.max(b.max.x), y: a.max.y.max(b.max.y), ..a.max },
        })
    }

    pub fn centre(&self) -> Position {
        self.min.towards(&self.max, 0.5)
    }

    pub fn diagonal_m(&self) -> f64 {
        self.min.horizontal_m(&self.max)
    }

    pub fn padded(mut self, margin_m: f64) -> Self {
        (self.min.x, self.min.y) = (self.min.x - margin_m, self.min.y - margin_m);
        (self.max.x, self.max.y) = (self.max.x + margin_m, self.max.y + margin_m);
        self
    }

    pub fn contains(&self, at: &Position) -> bool {
        (self.min.x..=self.max.x).contains(&at.x) && (self.min.y..=self.max.y).contains(&at.y)
    }
}

/// The geographic position and orientation of the local frame's origin.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Anchor {
    /// WGS 84 latitude in degrees.
    pub lat: f64,
    /// WGS 84 longitude in degrees.
    pub lon: f64,
    /// Direction of the y axis, in degrees clockwise from north.
    pub bearing_deg: f64,
}

impl Anchor {
    /// Returns an anchor near the centre of `places`, rounded to 0.01 degrees, with y pointing
    /// north.
    pub fn centred_on(places: impl IntoIterator<Item = Degrees>) -> Option<Self> {
        let corners =
            places.into_iter().map(|place| (place.earth_centred(), place.earth_centred()));
        let (low, high) = corners.reduce(|a, b| (a.0.inf(&b.0), a.1.sup(&b.1)))?;
        let middle = Degrees::from_earth_centred((low + high) / 2.0);
        let round = |degrees: f64| (degrees * 100.0).round() / 100.0;
        Some(Self { lat: round(middle.lat), lon: round(middle.lon), bearing_deg: 0.0 })
    }

    pub fn projection(&self) -> Projection {
        let place = Degrees { lat: self.lat, lon: self.lon };
        let turn = Rotation3::from_axis_angle(&Vector3::z_axis(), self.bearing_deg.to_radians());
        Projection { origin: place.earth_centred(), axes: turn * place.east_north_up() }
    }
}

/// The precomputed conversion between degrees and the local frame of an [`Anchor`].
#[derive(Clone, Copy, Debug)]
pub struct Projection {
    origin: Vector3<f64>,
    axes: Matrix3<f64>,
}

impl Projection {
    /// Converts to the local frame. Far beyond [`MAX_RADIUS_M`], only the direction and
    /// straight-line distance from the anchor are correct.
    pub fn to_local(self, place: Degrees) -> Position {
        let local = self.axes * (place.earth_centred() - self.origin);
        // The far side of the Earth would otherwise fold back onto the map.
        if local.norm() > 2.0 * MAX_RADIUS_M {
            let (sin, cos) = local.y.atan2(local.x).sin_cos();
            return Position::flat(local.norm() * cos, local.norm() * sin);
        }
        Position::flat(local.x, local.y)
    }

    /// Returns the derivatives of the Earth-centred position at `place` with respect to x, y and
    /// height, as the rows of a matrix.
    pub fn slopes(self, place: Degrees) -> Matrix3<f64> {
        let (up, normal) = (place.east_north_up().row(2).into_owned(), self.axes.row(2));
        let level =
            |axis| self.axes.row(axis) - normal * (self.axes.row(axis).dot(&up) / normal.dot(&up));
        Matrix3::from_rows(&[level(0), level(1), up])
    }

    pub fn to_degrees(self, at: &Position) -> Degrees {
        // Intersect the plane's normal with the ellipsoid, which scaling z turns into a sphere.
        let stretch = Vector3::new(1.0, 1.0, (1.0 - ECCENTRICITY_SQUARED).powf(-0.5));
        let in_plane = self.origin + self.axes.transpose() * Vector3::new(at.x, at.y, 0.0);
        let up = self.axes.row(2).transpose();
        let (p, u) = (in_plane.component_mul(&stretch), up.component_mul(&stretch));
        let discriminant =
            p.dot(&u).powi(2) - u.norm_squared() * (p.norm_squared() - EQUATOR_RADIUS_M.powi(2));
        let drop = (p.dot(&u) - discriminant.max(0.0).sqrt()) / u.norm_squared();
        Degrees::from_earth_centred(in_plane - drop * up)
    }
}

/// The coordinate frame of a survey.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Frame {
    /// The frame's origin on Earth. It is absent for a site plan that is not georeferenced.
    pub anchor: Option<Anchor>,
    /// Whether the survey was given in `x`, `y`, which are then used unchanged as local metres.
    pub site_metres: bool,
    /// Whether the survey has heights.
    pub has_z: bool,
    /// Whether the survey has floors.
    pub has_floors: bool,
}

impl Frame {
    /// Returns a frame in degrees around `centre`, with heights and floors if this one has them.
    pub fn centred_on(self, centre: Degrees) -> Self {
        Self { anchor: Anchor::centred_on([centre]), site_metres: false, ..self }
    }

    pub fn projection(&self) -> Option<Projection> {
        self.anchor.map(|anchor| anchor.projection())
    }

    /// Formats an extent for messages: in degrees if the frame has an anchor, otherwise in metres.
    pub fn describe(&self, extent: &Extent) -> String {
        let Extent { min, max } = extent;
        match self.projection() {
            Some(projection) => {
                describe_degrees(projection.to_degrees(min), projection.to_degrees(max))
            }
            None => format!("x {:.1} to {:.1}, y {:.1} to {:.1}", min.x, max.x, min.y, max.y),
        }
    }
}

pub fn describe_degrees(min: Degrees, max: Degrees) -> String {
    format!("lat {:.4} to {:.4}, lon {:.4} to {:.4}", min.lat, max.lat, min.lon, max.lon)
}

#[cfg(test)]
mod tests {
    use geographiclib_rs::{DirectGeodesic, Geodesic};
    use rand::RngExt;

    use super::*;
    use crate::math::random::seeded;

    #[test]
    fn local_metres_agree_with_geodesics_and_convert_back_anywhere_on_earth() {
        let mut random = seeded(1);
        for _ in 0..500 {
            let anchor = Anchor {
                lat: random.random_range(-89.0..89.0),
                lon: random.random_range(-180.0..180.0),
                bearing_deg: random.random_range(0.0..360.0),
            };
            let azimuth: f64 = random.random_range(0.0..360.0);
            let range_m = random.random_range(0.0..10_000.0);
            let (lat, lon) = Geodesic::wgs84().direct(anchor.lat, anchor.lon, azimuth, range_m);
            let place = Degrees { lat, lon };
            let local = anchor.projection().to_local(place);
            let (sin, cos) = (azimuth - anchor.bearing_deg).to_radians().sin_cos();
            assert!(local.horizontal_m(&Position::flat(range_m * sin, range_m * cos)) < 0.01);
            let back = anchor.projection().to_degrees(&local);
            assert!((back.earth_centred() - place.earth_centred()).norm() < 1e-6);
            let above = place.earth_centred() + range_m * place.east_north_up().row(2).transpose();
            let (foot, height_m) = Degrees::below(above);
            assert!((foot.earth_centred() - place.earth_centred()).norm() < 1e-4);
            assert!((height_m - range_m).abs() < 1e-4);
        }
    }

    #[test]
    fn the_antipode_is_far_away() {
        let anchor = Anchor { lat: 10.0, lon: 20.0, bearing_deg: 0.0 };
        let local = anchor.projection().to_local(Degrees { lat: -10.0, lon: -160.0 });
        assert!(local.horizontal_m(&Position::default()) > 1e7);
    }

    #[test]
    fn a_survey_across_the_date_line_is_anchored_on_it() {
        let sides = [179.99, -179.99].map(|lon| Degrees { lat: -16.8, lon });
        assert_eq!(Anchor::centred_on(sides).unwrap().lon.abs(), 180.0);
    }
}
