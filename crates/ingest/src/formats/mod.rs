//! Detects a log's format from its content and calls its reader. Each format has one module.

mod airodump;
mod app_table;
mod cellmapper;
mod column_words;
mod database;
pub mod fuzzing;
mod geosubmit;
mod gnettrack;
mod gnss_logger;
mod json_cutter;
mod kismet;
mod marauder;
mod name_columns;
mod neostumbler;
mod network_survey;
mod nmea;
mod opencellid;
mod place_columns;
mod profile_slots;
mod profiled;
mod rinex;
mod row_widths;
pub mod service;
mod sqlite;
mod suggest;
mod survey_table;
mod tables;
mod time_columns;
mod ubx;
mod vistumbler;
mod wide_table;
mod wifi_frame;
mod wigle;
mod wigle_backup;
mod xlsx;
mod xml;
mod zipped;

use std::path::Path;

use name_columns::NameColumns;
pub use place_columns::PlaceColumns;
use runtime::error::{Error, Result};
pub use time_columns::TimeColumns;

use crate::collector::Collector;
use crate::profile::Profile;
use crate::sheet;
use crate::stream::{self, Stream};
use crate::text::Lines;
use tables::{HeaderlessFormat, Opened, RowReader, TableFormat};

pub enum Outcome {
    Read {
        format: &'static str,
    },
    /// The file is not in a known log format; the error says what was found instead.
    Unknown(Error),
}

pub fn read_file(path: &Path, profile: Option<&Profile>, log: &mut Collector) -> Result<Outcome> {
    let (head, _) = stream::peek(sheet::open_raw(path)?, sqlite::MAGIC.len() as u64);
    match &head[..] {
        sqlite::MAGIC => sqlite::read(path, None, log),
        [b'P', b'K', 3, 4, ..] => {
            zipped::read(path, std::fs::File::open(path).map_err(Error::io(path))?, profile, log)
        }
        _ => read_stream(path, sheet::open_file(path)?, profile, log, true),
    }
}

/// Reads a log from memory, like [`read_file`]. `path` only names it in messages.
pub fn read_bytes(
    path: &Path,
    content: &[u8],
    profile: Option<&Profile>,
    log: &mut Collector,
) -> Result<Outcome> {
    read_stream(path, stream::gunzipped(Box::new(content)), profile, log, true)
}

/// Reads a stream in any format. `may_be_archive` is false inside an archive, to prevent nesting.
fn read_stream(
    path: &Path,
    stream: Stream<'_>,
    profile: Option<&Profile>,
    log: &mut Collector,
    may_be_archive: bool,
) -> Result<Outcome> {
    let (head, stream) = stream::peek(stream, ubx::HEAD_BYTES);
    if !head.starts_with(b"PK\x03\x04") && ubx::recognise(&head) {
        return ubx::read(path, stream, log).map(|()| Outcome::Read { format: "ubx" });
    } else if head.starts_with(&[0x1f, 0x9d]) {
        let problem = "this file is packed with Unix compress (.Z); unpack it with gzip -d";
        return Ok(Outcome::Unknown(Error::input(path, problem)));
    }
    let is_ubx = head.starts_with(&[0xb5, 0x62]);
    let (head, stream) = stream::peek(stream, 1 << 15);
    let text = std::io::read_to_string(stream::decoded(Box::new(&head[..])));
    let text = text.map_err(Error::io(path))?;
    let is_xml_with = |root: &str| text.trim_start().starts_with('<') && text.contains(root);
    let format = if head.starts_with(sqlite::MAGIC) {
        return sqlite::read(path, Some(stream), log);
    } else if head.starts_with(b"PK\x03\x04") {
        return zipped::read_packed(
            path,
            &sheet::read_whole(path, stream)?,
            profile,
            log,
            may_be_archive,
        );
    } else if rinex::recognise(&text) {
        return rinex::read(path, Lines::new(path, stream), log);
    } else if gnss_logger::recognise(&text) {
        gnss_logger::read(path, Lines::new(path, stream), log).map(|()| "gnsslogger")?
    } else if geosubmit::recognise(&text) {
        geosubmit::read(path, stream, log)?
    } else if vistumbler::is_vs1(&text) {
        vistumbler::read_vs1(Lines::new(path, stream), log).map(|()| "vistumbler-vs1")?
    } else if is_xml_with("<gps-run") {
        xml::read_gpsxml(path, stream, log).map(|()| "kismet-gpsxml")?
    } else if is_xml_with("<gpx") {
        xml::read_gpx(path, stream, log).map(|()| "gpx")?
    } else if is_xml_with("<detection-run") {
        return Ok(Outcome::Unknown(Error::input(
            path,
            "Kismet's netxml holds summaries, not readings; give its gpsxml",
        )));
    } else if is_xml_with("<kml") {
        let problem = "KML holds one place for each network, not its readings; \
                       export the log as CSV (in WiGLE: Database, CSV Export)";
        return Ok(Outcome::Unknown(Error::input(path, problem)));
    } else if text.trim_start().starts_with(['<', '{']) {
        return Ok(Outcome::Unknown(Error::input(
            path,
            "XML or JSON, but not a log in any known format",
        )));
    } else if nmea::recognise(&text) {
        nmea::read(Lines::new(path, stream), log).map(|()| "nmea")?
    } else if is_ubx {
        let problem = "u-blox messages, but no raw measurements; turn on RXM-RAWX or RXM-RAW";
        return Ok(Outcome::Unknown(Error::input(path, problem)));
    } else {
        return tables::read(path, stream, profile, log);
    };
    Ok(Outcome::Read { format })
}
