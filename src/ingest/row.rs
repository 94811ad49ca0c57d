//! What a row says about its scan: labels, time, position and ages.

use super::log::{Coordinates, Place};
use super::reason::{self, Reason};
use super::text::Fields;
use super::text::number::{self, Unreadable};
use crate::frame::Degrees;

/// No cache holds a reading for a day, so a greater age is a marker or a time.
const OLDEST_MS: f64 = 86_400_000.0;

/// The age in a row's column: zero if it is empty, and NaN if it cannot be read.
pub fn parse_age_ms(fields: &Fields, column: Option<usize>) -> f64 {
    let text = fields.get(column);
    // Nearly all are whole numbers, and a log has millions.
    if let Ok(age_ms) = text.parse::<i32>() {
        return age_ms.into();
    }
    // No logger measures ages to the microsecond, so 1,200 is 1200 unless the table shows otherwise.
    let text = number::without_thousands(text, fields.decimal_mark.unwrap_or('.'));
    number::parse(&text).map_or(f64::NAN, |age_ms| age_ms.unwrap_or(0.0))
}

/// `None` for a number that is no age.
pub fn checked_age_ms(age_ms: f64) -> Option<i32> {
    (age_ms.abs() <= OLDEST_MS).then(|| age_ms.round() as i32)
}

/// What a row says about its scan.
#[derive(Clone, Copy)]
pub struct Moment<'a> {
    pub trip: &'a str,
    pub device: &'a str,
    /// Empty where rows of equal time are one scan.
    pub scan: &'a str,
    pub time_ms: Result<Option<i64>, Unreadable>,
    pub place: Result<Place, Reason>,
    pub complete: bool,
}

impl Place {
    pub fn at(coordinates: Coordinates) -> Self {
        Self { coordinates, z: None, floor: None, accuracy_m: None }
    }

    pub fn in_degrees(lat: Option<f64>, lon: Option<f64>) -> Result<Self, Reason> {
        match lat.zip(lon).map(|(lat, lon)| Degrees { lat, lon }) {
            // Receivers without a fix write 0, 0.
            None | Some(Degrees { lat: 0.0, lon: 0.0 }) => Err(reason::NO_POSITION),
            Some(place) if place.is_on_earth() => Ok(Self::at(Coordinates::Degrees(place))),
            // Perhaps swapped, which only the other rows can show.
            Some(place) if place.swapped().is_on_earth() => {
                Ok(Self::at(Coordinates::Degrees(place)))
            }
            Some(_) => Err(reason::OUT_OF_RANGE),
        }
    }

    pub fn parse_degrees(lat: &str, lon: &str) -> Result<Self, Reason> {
        let parse = |text| number::degrees(text).map_err(|_| reason::BAD_POSITION);
        Self::in_degrees(parse(lat)?, parse(lon)?)
    }

    pub fn parse_site(x: &str, y: &str) -> Result<Self, Reason> {
        match (number::parse(x), number::parse(y)) {
            (Ok(Some(x)), Ok(Some(y))) if x.abs().max(y.abs()) < 1e9 => {
                Ok(Self::at(Coordinates::Site([x, y])))
            }
            (Ok(None), Ok(_)) | (Ok(_), Ok(None)) => Err(reason::NO_POSITION),
            _ => Err(reason::BAD_POSITION),
        }
    }

    /// Refuses a position that was itself derived from radio signals, as those are to be mapped.
    pub fn unless_from_network(self, source: &str) -> Result<Self, Reason> {
        let is_network = ["network", "query"].iter().any(|word| source.eq_ignore_ascii_case(word));
        if is_network { Err(reason::NO_POSITION) } else { Ok(self) }
    }

    /// No road lies so high. Greater numbers, and 9999, are markers.
    pub fn unless_in_flight(self, altitude_m: Option<f64>) -> Result<Self, Reason> {
        match altitude_m {
            Some(metres @ 6_000.0..15_000.0) if metres != 9_999.0 => Err(reason::IN_FLIGHT),
            _ => Ok(self),
        }
    }

    /// Zero and less mean unknown.
    pub fn with_accuracy(self, accuracy_m: Option<f64>) -> Self {
        let known = accuracy_m.filter(|&metres| metres > 0.0 && metres < 1e9);
        Self { accuracy_m: known.map(|metres| metres as f32), ..self }
    }
}
