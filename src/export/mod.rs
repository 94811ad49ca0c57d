//! Writes maps, surveys and fixes in formats that other programs read.

mod antimeridian;
pub mod compact;
pub mod excerpt;
pub mod features;
pub mod fixes;
pub mod formats;
#[cfg(feature = "gdal")]
mod gdal;
pub mod geojson;
mod kml;
pub mod layer_file;
mod map_layers;
mod mls;
mod npz;
pub mod pseudoranges;
pub mod rejects;
pub mod signal;
pub mod survey_table;

use std::io::{self, Write};
use std::path::Path;

use runtime::error::{Error, Result};
use runtime::frame::{Frame, Projection};
use runtime::table::{Table, Values};
use runtime::text::guard_formula;

pub const GPX_START: &str = r#"<?xml version="1.0" encoding="UTF-8"?>
<gpx version="1.1" creator="radiomap" xmlns="http://www.topografix.com/GPX/1/1">"#;

/// Returns the file's lower-case extension, ignoring a final `.gz`, and whether `.gz` was present.
pub fn ending(path: &Path) -> (String, bool) {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    let bare = name.strip_suffix(".gz").unwrap_or(&name);
    (bare.rsplit_once('.').map_or("", |parts| parts.1).to_owned(), bare.len() < name.len())
}

/// Returns the frame's projection, for an output `path` whose format requires degrees. Fails for a
/// site plan that is not georeferenced.
pub fn require_projection(frame: &Frame, path: &Path) -> Result<Projection> {
    let problem = "this format needs degrees, but the map is in site metres; tie the site to the \
                   Earth with `ingest.origin`, or build it with `ingest.crs`";
    frame.projection().ok_or_else(|| Error::input(path, problem))
}

/// Writes `table` as CSV. Text that a spreadsheet would run as a formula gets a leading apostrophe.
pub fn write_csv(table: &Table, out: impl Write) -> io::Result<()> {
    // The csv crate's conversion would lose the I/O error kind, which identifies a closed pipe.
    let to_io_error = |error: csv::Error| match error.into_kind() {
        csv::ErrorKind::Io(error) => error,
        other => io::Error::other(format!("{other:?}")),
    };
    let mut writer = csv::Writer::from_writer(out);
    writer.write_record(table.columns.iter().map(|column| &column.name)).map_err(to_io_error)?;
    for row in 0..table.rows {
        for column in &table.columns {
            let text = column.text(row);
            let is_text = matches!(column.values, Values::Text(_));
            writer
                .write_field(
                    if is_text { guard_formula(&text) } else { text.as_ref().into() }.as_bytes(),
                )
                .map_err(to_io_error)?;
        }
        writer.write_record(None::<&[u8]>).map_err(to_io_error)?;
    }
    writer.flush()
}

/// Calls `fill` to write to `out`, compressing with gzip if `is_gzipped`.
pub fn maybe_gzip(
    out: &mut (dyn Write + Send),
    is_gzipped: bool,
    fill: impl FnOnce(&mut (dyn Write + Send)) -> io::Result<()>,
) -> io::Result<()> {
    if !is_gzipped {
        return fill(out);
    }
    let mut encoder = flate2::write::GzEncoder::new(out, flate2::Compression::default());
    fill(&mut encoder)?;
    encoder.try_finish()
}

/// Escapes text for XML or HTML, including control characters, which neither can hold.
pub fn escape_markup(text: &str) -> String {
    quick_xml::escape::escape(runtime::text::printable(text)).into_owned()
}
