//! Writes the output of `locate` as CSV, Parquet, GeoJSON or GPX.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::path::Path;

use runtime::error::{Error, Result};
use runtime::frame::{Anchor, Degrees, Frame};
use runtime::locate::LocalFix;
use runtime::math::stats::round_to;
use runtime::table::{Table, TimeMs, parquet};
use serde_json::json;

use super::{GPX_START, ending, maybe_gzip, write_csv};
use crate::export::escape_markup;

/// One input scan and its fix, if it has one.
pub struct FixRecord<'a> {
    /// Distinguishes trips that have the same label.
    pub trip_number: usize,
    pub trip: &'a str,
    pub scan: String,
    pub time_ms: Option<i64>,
    pub fix: Option<LocalFix>,
    /// The anchor of the fix's frame. Without a map, each trip has a different anchor.
    pub anchor: Option<Anchor>,
    /// `None` unless the map has a floor plan. It is empty for a fix in no named room.
    pub room: Option<String>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Format {
    Csv,
    Parquet,
    GeoJson,
    Gpx,
}

pub struct FixWriter {
    format: Format,
    is_gzipped: bool,
    frame: Frame,
    has_degrees: bool,
}

impl FixWriter {
    /// Chooses the format from the extension of `path`, or CSV if there is no path. `frame` is the
    /// frame of the map, if there is a map.
    pub fn new(path: Option<&Path>, frame: Option<Frame>) -> Result<Self> {
        let has_degrees = frame.is_none_or(|frame| frame.anchor.is_some());
        let path = path.unwrap_or(Path::new(""));
        let (ending, is_gzipped) = ending(path);
        let format = match ending.as_str() {
            "parquet" => Format::Parquet,
            "geojson" | "json" => Format::GeoJson,
            "gpx" => Format::Gpx,
            _ => Format::Csv,
        };
        if matches!(format, Format::GeoJson | Format::Gpx) && !has_degrees {
            let problem = "this format needs degrees, but the map is in site metres; write CSV, or \
                           tie the site to the Earth with `ingest.origin` or build it with `ingest.crs`";
            return Err(Error::input(path, problem));
        }
        Ok(Self { format, is_gzipped, frame: frame.unwrap_or_default(), has_degrees })
    }

    pub fn write(&self, records: &[FixRecord<'_>], out: &mut (dyn Write + Send)) -> io::Result<()> {
        maybe_gzip(out, self.is_gzipped, |out| match self.format {
            Format::Csv => write_csv(&self.table(records), out),
            Format::Parquet => parquet::write(&self.table(records), out),
            Format::GeoJson => self.write_geojson(records, out),
            Format::Gpx => self.write_gpx(records, out),
        })
    }

    /// Returns the fix in degrees, rounded to about a millimetre.
    fn degrees(&self, record: &FixRecord<'_>) -> Option<Degrees> {
        let Degrees { lat, lon } = record.anchor?.projection().to_degrees(&record.fix?.position);
        Some(Degrees { lat: round_to(lat, 8), lon: round_to(lon, 8) })
    }

    pub fn table(&self, records: &[FixRecord<'_>]) -> Table {
        let metres = |pick: fn(LocalFix) -> f64| {
            records.iter().map(move |record| Some(round_to(pick(record.fix?), 3)))
        };
        let mut table = Table::default()
            .with("trip", records.iter().map(|record| record.trip.to_owned()))
            .with("scan", records.iter().map(|record| record.scan.clone()))
            .with_optional("time", records.iter().map(|record| record.time_ms.map(TimeMs)));
        if self.has_degrees {
            let places: Vec<_> = records.iter().map(|record| self.degrees(record)).collect();
            table = table
                .with_optional("lat", places.iter().map(|place| place.map(|place| place.lat)))
                .with_optional("lon", places.iter().map(|place| place.map(|place| place.lon)));
        }
        if self.frame.site_metres {
            table = table
                .with_optional("x", metres(|fix| fix.position.x))
                .with_optional("y", metres(|fix| fix.position.y));
        }
        if self.frame.has_z {
            table = table.with_optional("z", metres(|fix| fix.position.z));
        }
        if self.frame.has_floors {
            table = table.with_optional(
                "floor",
                records.iter().map(|record| Some(record.fix?.position.floor)),
            );
        }
        table = table
            .with_optional("r68_m", metres(|fix| fix.r68_m))
            .with_optional("r95_m", metres(|fix| fix.r95_m));
        if records.iter().any(|record| record.room.is_some()) {
            let rooms =
                records.iter().map(|record| record.room.clone().filter(|name| !name.is_empty()));
            table = table.with_optional("room", rooms);
        }
        table
    }

    fn write_geojson(&self, records: &[FixRecord<'_>], out: &mut dyn Write) -> io::Result<()> {
        write!(out, r#"{{"type":"FeatureCollection","features":["#)?;
        for (number, record) in records.iter().enumerate() {
            let mut properties = json!({
                "trip": record.trip,
                "scan": record.scan,
                "time": record.time_ms.map(|ms| TimeMs(ms).to_string()),
                "r68_m": record.fix.map(|fix| round_to(fix.r68_m, 3)),
                "r95_m": record.fix.map(|fix| round_to(fix.r95_m, 3)),
            });
            if self.frame.has_z {
                properties["z"] = json!(record.fix.map(|fix| round_to(fix.position.z, 3)));
            }
            if self.frame.has_floors {
                properties["floor"] = json!(record.fix.map(|fix| fix.position.floor));
            }
            if let Some(room) = &record.room {
                properties["room"] = json!(Some(room).filter(|name| !name.is_empty()));
            }
            let geometry = self
                .degrees(record)
                .map(|at| json!({"type": "Point", "coordinates": [at.lon, at.lat]}));
            let feature =
                json!({"type": "Feature", "geometry": geometry, "properties": properties});
            write!(out, "{}\n{feature}", if number == 0 { "" } else { "," })?;
        }
        writeln!(out, "\n]}}")
    }

    /// Writes one track per trip. Scans without a fix are omitted, as GPX points need a position.
    fn write_gpx(&self, records: &[FixRecord<'_>], out: &mut dyn Write) -> io::Result<()> {
        let mut trips: BTreeMap<usize, Vec<&FixRecord<'_>>> = BTreeMap::new();
        records.iter().for_each(|record| trips.entry(record.trip_number).or_default().push(record));
        writeln!(out, "{GPX_START}")?;
        for trip in trips.values() {
            writeln!(out, "<trk><name>{}</name><trkseg>", escape_markup(trip[0].trip))?;
            for record in trip {
                let Some(Degrees { lat, lon }) = self.degrees(record) else { continue };
                let time = record
                    .time_ms
                    .map(|ms| format!("<time>{}</time>", TimeMs(ms)))
                    .unwrap_or_default();
                let name = escape_markup(&record.scan);
                writeln!(
                    out,
                    r#"<trkpt lat="{lat}" lon="{lon}">{time}<name>{name}</name></trkpt>"#
                )?;
            }
            writeln!(out, "</trkseg></trk>")?;
        }
        writeln!(out, "</gpx>")
    }
}
