//! Finds and reads the position columns of a survey table or a towers file.

use runtime::frame::Degrees;

use super::column_words::words_of;
use super::nmea;
use crate::log::{Coordinates, Place};
use crate::reason::{self, Reason};
use crate::text::{Fields, Header, number};
use crate::units::{
    has_more_than_two_decimals, is_in_range_of_degrees, looks_like_degrees_and_minutes,
    looks_like_metres, looks_like_scaled_degrees,
};

const LATITUDE: &[&str] = &["lat", "latitude"];
const LONGITUDE: &[&str] = &["lon", "longitude", "lng", "long"];
const SOURCE: &[&str] =
    &["provider", "locationprovider", "source", "locationsource", "positionsource"];

const FIX: &[&str] = &["fix", "gpsfix", "fixstatus", "gpsstatus", "fixtype"];
const NO_FIX: [&str; 6] = ["v", "void", "none", "no fix", "invalid", "false"];

#[derive(Default)]
pub struct PlaceColumns {
    pub(super) degrees: Option<(usize, usize)>,
    /// The `x` and `y` columns, in metres on a site plan.
    pub(super) site: Option<(usize, usize)>,
    pub(super) z: Option<usize>,
    pub(super) floor: Option<usize>,
    pub(super) accuracy: Option<usize>,
    /// [`PlaceColumns::with_optional_columns`] fills in this field and those below it.
    pub(super) altitude: Option<usize>,
    /// The column that names the position's provider, such as GPS or network location.
    pub(super) source: Option<usize>,
    /// The column that says whether the GPS had a fix.
    pub(super) fix: Option<usize>,
    pub(super) hemispheres: Vec<usize>,
    /// The compass letters in the names of the position columns, as in `Longitude (W)`.
    pub(super) named_hemispheres: String,
    /// Whether positions are in NMEA's notation, `dddmm.mmmm`.
    pub(super) has_minutes: bool,
}

/// Returns the compass letters in a value: `S` for `south`, and `SW` for `s/w`.
fn compass_letters(text: &str) -> Option<String> {
    let words = [("NORTH", "N"), ("SOUTH", "S"), ("EAST", "E"), ("WEST", "W")];
    let mut letters = text.to_uppercase().replace([' ', '/', '-'], "");
    for (word, letter) in words {
        letters = letters.replace(word, letter);
    }
    (letters.len() <= 2 && letters.chars().all(|c| "NSEW".contains(c))).then_some(letters)
}

/// Returns the hemisphere that a column's name gives, or nothing if it names both, as in `N/S`.
fn hemisphere_in(name: &str) -> String {
    let letters: String = words_of(name).iter().filter_map(|word| compass_letters(word)).collect();
    if letters.len() == 1 { letters } else { String::new() }
}

/// Returns the columns that hold the hemisphere. A column without a recognised name counts only as
/// part of an N/S and E/W pair, since N alone may mean "no", and W alone may be a heading.
fn hemisphere_columns(header: &Header) -> Vec<usize> {
    let holding = |letters: &str| -> Vec<usize> {
        let is_hemisphere = |text: &str| {
            compass_letters(text).is_some_and(|value| value.chars().all(|c| letters.contains(c)))
        };
        let columns = 0..header.names.len();
        columns.filter(|&column| header.sample.holds_only(column, is_hemisphere)).collect()
    };
    let is_named = |&column: &usize| {
        let key = header.key_of(column);
        ["ns", "ew", "we", "northsouth", "eastwest"].contains(&key)
            || ["hem", "lat", "lon", "lng"].iter().any(|part| key.contains(part))
    };
    let mut hemispheres: Vec<usize> = holding("NSEW").into_iter().filter(is_named).collect();
    if let ([], [.., north_south], [.., east_west]) =
        (&hemispheres[..], &holding("NS")[..], &holding("EW")[..])
    {
        hemispheres = vec![*north_south, *east_west];
    }
    hemispheres
}

/// Returns the sampled positions in two columns, skipping rows that are not plain numbers.
pub(super) fn sampled_positions(header: &Header, (x, y): (usize, usize)) -> Vec<[f64; 2]> {
    let position =
        |row: &Fields| Some([number::optional(row.get(x))?, number::optional(row.get(y))?]);
    header.sample.rows().iter().filter_map(position).collect()
}

impl PlaceColumns {
    pub fn of(header: &Header) -> Result<Self, String> {
        let pair = |first: &[&str], second: &[&str]| match (header.find(first), header.find(second))
        {
            (Some(_), None) => Err(format!("it has `{}` but no `{}` column", first[0], second[0])),
            (None, Some(_)) => Err(format!("it has `{}` but no `{}` column", second[0], first[0])),
            (first, second) => Ok(first.zip(second)),
        };
        let degrees = pair(LATITUDE, LONGITUDE)?;
        let site = if degrees.is_none() { pair(&["x", "xm"], &["y", "ym"])? } else { None };
        let columns = Self {
            degrees,
            site,
            z: header.find(&["z", "zm"]),
            floor: header.find(&["floor"]),
            accuracy: header.find(&["accuracy", "accuracym"]),
            ..Self::default()
        };
        header.check_unique(columns.essential())?;
        columns.with_optional_columns(header)
    }

    /// Adds the altitude, source, fix and hemisphere columns. If a profile takes `x` and `y` from
    /// columns named longitude and latitude, the values decide whether they are degrees or metres.
    pub(super) fn with_optional_columns(mut self, header: &Header) -> Result<Self, String> {
        if let (None, Some((x, y))) = (self.degrees, self.site)
            && LONGITUDE.contains(&header.key_of(x))
            && LATITUDE.contains(&header.key_of(y))
        {
            let positions = sampled_positions(header, (x, y));
            let are_degrees = positions.iter().all(|&at| is_in_range_of_degrees(at))
                && has_more_than_two_decimals(&positions)
                && !looks_like_metres(&positions);
            self.degrees = are_degrees.then_some((y, x));
        }
        let hemispheres = hemisphere_columns(header);
        if let Some((lat, lon)) = self.degrees {
            let positions = sampled_positions(header, (lat, lon));
            self.has_minutes = looks_like_degrees_and_minutes(&positions);
            if self.has_minutes && hemispheres.is_empty() {
                return Err("its positions look like NMEA's degrees and minutes, but have no \
                            hemisphere; add columns of N or S and E or W or, if they are metres, \
                            name them `y` and `x`"
                    .to_owned());
            } else if looks_like_scaled_degrees(&positions) {
                return Err("its positions look like degrees times a power of ten, such as 10^7; \
                            divide them to get degrees"
                    .to_owned());
            }
            self.named_hemispheres =
                [lat, lon].map(|column| hemisphere_in(&header.names[column])).concat();
        }
        let (altitude, source) = (Self::altitude_of(header), header.find(SOURCE));
        Ok(Self { altitude, source, fix: header.find(FIX), hemispheres, ..self })
    }

    /// Returns the column of altitudes in metres above sea level, which is used to detect flights.
    pub fn altitude_of(header: &Header) -> Option<usize> {
        let is_in_feet = |column: usize| {
            ["ft", "feet"].iter().any(|unit| header.names[column].to_lowercase().contains(unit))
        };
        header.find(&["altitude", "altitudemeters"]).filter(|&column| !is_in_feet(column))
    }

    pub fn with_accuracy(self, accuracy: Option<usize>) -> Self {
        Self { accuracy, ..self }
    }

    /// Returns the columns that a row needs in order to have a position.
    pub fn essential(&self) -> impl Iterator<Item = usize> + use<> {
        self.degrees.or(self.site).into_iter().flat_map(|(first, second)| [first, second])
    }

    pub fn read(&self, fields: &Fields) -> Result<Place, Reason> {
        if NO_FIX.iter().any(|word| word.eq_ignore_ascii_case(fields.get(self.fix))) {
            return Err(reason::NO_POSITION);
        }
        let place = match (self.degrees, self.site) {
            (Some((lat, lon)), _) if self.has_minutes => {
                let [lat, lon] = [lat, lon].map(|column| nmea::degrees(fields.get(column), "N"));
                self.in_hemispheres(Place::in_degrees(lat?, lon?)?, fields)
            }
            (Some((lat, lon)), _) => {
                self.in_hemispheres(Place::parse_degrees(fields.get(lat), fields.get(lon))?, fields)
            }
            (_, Some((x, y))) => Place::parse_site(&fields.ungrouped(x), &fields.ungrouped(y))?,
            _ => return Err(reason::NO_POSITION),
        };
        let z = number::parse(&fields.ungrouped(self.z)).map_err(|_| reason::BAD_POSITION)?;
        let floor = number::floor(fields.get(self.floor)).map_err(|_| reason::BAD_POSITION)?;
        let place = Place { z: z.filter(|z| z.abs() < 1e5), floor, ..place };
        let number = |column| number::optional(&fields.ungrouped(column));
        place
            .with_accuracy(number(self.accuracy))
            .unless_from_network(fields.get(self.source))?
            .unless_in_flight(number(self.altitude))
    }

    fn in_hemispheres(&self, mut place: Place, fields: &Fields) -> Place {
        if let Coordinates::Degrees(Degrees { lat, lon }) = &mut place.coordinates {
            let in_row =
                self.hemispheres.iter().filter_map(|&column| compass_letters(fields.get(column)));
            for letters in in_row.chain([self.named_hemispheres.clone()]) {
                if letters.contains('S') {
                    *lat = -lat.abs();
                }
                if letters.contains('W') {
                    *lon = -lon.abs();
                }
            }
        }
        place
    }
}
