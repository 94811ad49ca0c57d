//! Parses and checks the scan-level fields of a row: labels, time and position. Also reads the
//! ages, the quality and the ranges of readings.

use crate::text::Header;
use runtime::frame::Degrees;
use runtime::survey::{Quality, Ranging};

use crate::log::{Coordinates, Place};
use crate::reason::{self, Reason};
use crate::text::Fields;
use crate::text::number::{self, Unreadable};

/// Parses the age in a column. Returns zero if it is empty, and NaN if it is unreadable.
pub fn parse_age_ms(fields: &Fields, column: Option<usize>) -> f64 {
    let text = fields.get(column);
    // Fast path: nearly all ages are integers, and a log has millions of them.
    if let Ok(age_ms) = text.parse::<i32>() {
        return age_ms.into();
    }
    // Ages have no microseconds, so 1,200 means 1200 unless the table uses decimal commas.
    let text = number::ungroup_decimal(text, fields.decimal_mark.unwrap_or('.'));
    number::parse(&text).map_or(f64::NAN, |age_ms| age_ms.unwrap_or(0.0))
}

/// The fields of a row that describe its scan.
#[derive(Clone, Copy)]
pub struct Moment<'a> {
    pub trip: &'a str,
    pub device: &'a str,
    /// The scan label. If it is empty, rows of equal time form one scan.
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
            // The coordinates may be swapped. Cleaning decides that from the other rows.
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

    /// Rejects a position that was derived from radio signals, since those are being mapped.
    pub fn unless_from_network(self, source: &str) -> Result<Self, Reason> {
        let is_network = ["network", "query"].iter().any(|word| source.eq_ignore_ascii_case(word));
        if is_network { Err(reason::NO_POSITION) } else { Ok(self) }
    }

    /// Rejects an altitude above any road. 9999 and values from 15,000 up are placeholders.
    pub fn unless_in_flight(self, altitude_m: Option<f64>) -> Result<Self, Reason> {
        match altitude_m {
            Some(metres @ 6_000.0..15_000.0) if metres != 9_999.0 => Err(reason::IN_FLIGHT),
            _ => Ok(self),
        }
    }

    /// Sets the accuracy. Zero and negative values mean unknown.
    pub fn with_accuracy(self, accuracy_m: Option<f64>) -> Self {
        let known = accuracy_m.filter(|&metres| metres > 0.0 && metres < 1e9);
        Self { accuracy_m: known.map(|metres| metres as f32), ..self }
    }
}

/// The columns of a cell's RSRQ and SINR.
#[derive(Clone, Copy, Default)]
pub struct QualityColumns {
    pub rsrq: Option<usize>,
    pub sinr: Option<usize>,
}

impl QualityColumns {
    /// Finds the columns by their usual names.
    pub fn of(header: &Header) -> Self {
        Self {
            rsrq: header.find(&["rsrq", "ssrsrq"]),
            sinr: header.find(&["sinr", "sssinr", "snr"]),
        }
    }

    pub fn read(self, fields: &Fields) -> Quality {
        let value = |column: Option<usize>| number::optional(fields.get(column?));
        Quality::new(value(self.rsrq), value(self.sinr))
    }
}

/// The columns of a measured range and of a cell's timing advance.
#[derive(Clone, Copy, Default)]
pub struct RangeColumns {
    range: Option<LengthColumn>,
    deviation: Option<LengthColumn>,
    timing_advance: Option<usize>,
}

#[derive(Clone, Copy)]
struct LengthColumn {
    column: usize,
    unit_m: f64,
}

impl LengthColumn {
    /// Finds the column whose name is one of `stems` with a unit, as in `range_mm` or `range (mm)`.
    fn find(header: &Header, stems: &[&str]) -> Option<Self> {
        let with_unit = |(unit, unit_m): (&str, f64)| {
            let is_named = |name: &String| {
                let name = Header::key(&name.replace(['(', '['], ""));
                stems.iter().any(|stem| name.strip_prefix(stem) == Some(unit))
            };
            Some(Self { column: header.names.iter().position(is_named)?, unit_m })
        };
        [("m", 1.0), ("cm", 0.01), ("mm", 0.001)].into_iter().find_map(with_unit)
    }
}

impl RangeColumns {
    /// Finds the columns by their usual names, including those of Android's ranging results.
    pub fn of(header: &Header) -> Self {
        Self {
            range: LengthColumn::find(header, &["range", "distance"]),
            deviation: LengthColumn::find(header, &["rangesd", "distancestddev"]),
            ..Self::timing_advance_of(header)
        }
    }

    pub fn timing_advance_of(header: &Header) -> Self {
        Self { timing_advance: header.find(&["timingadvance", "ta"]), ..Self::default() }
    }

    pub fn read(self, fields: &Fields) -> Result<Ranging, Reason> {
        let metres = |column: Option<LengthColumn>| {
            let Some(LengthColumn { column, unit_m }) = column else { return Ok(None) };
            let value = number::parse(&fields.ungrouped(column)).map_err(|_| reason::BAD_RANGE)?;
            Ok(value.map(|value| value * unit_m))
        };
        let timing_advance = number::whole(fields.get(self.timing_advance));
        Ok(Ranging::new(metres(self.range)?, metres(self.deviation)?, timing_advance))
    }
}
