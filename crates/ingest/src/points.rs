//! Reads a table of positions at which to predict the signal.

use std::path::{Path, PathBuf};

use runtime::error::{Error, Result};
use runtime::settings::IngestSettings;
use runtime::text::unguard_formula;

use crate::formats::PlaceColumns;
use crate::log::{Coordinates, Place};
use crate::roads::crs::Crs;
use crate::sheet::{self, Sheet};
use crate::text::{Fields, Header, number};

/// A table of positions, and the name under which messages refer to it.
pub struct Points {
    pub path: PathBuf,
    pub rows: Vec<PointRow>,
}

pub struct PointRow {
    pub line: u32,
    /// `None` if the row has no usable position.
    pub place: Option<Place>,
    pub radio: Option<String>,
    pub operator: Option<String>,
    pub emitter: Option<String>,
}

/// Reads the file at `path`, or `content` under that name.
pub fn read_points(
    path: &Path,
    content: Option<&[u8]>,
    settings: &IngestSettings,
) -> Result<Points> {
    let has_position =
        |header: &Header| PlaceColumns::of(header).is_ok_and(|it| it.essential().count() > 0);
    let stream = match content {
        Some(bytes) => Box::new(bytes),
        None => sheet::open_file(path)?,
    };
    let (mut sheet, header) = Sheet::open(path, stream, has_position)?;
    let refuse = |problem: String| Error::at_line(path, header.line.max(1), problem);
    let columns = PlaceColumns::of(&header).map_err(refuse)?;
    if !has_position(&header) {
        let listed = header.list();
        return Err(refuse(format!(
            "it needs the columns `lat`, `lon` or `x`, `y`; it has: {listed}"
        )));
    }
    let crs = settings.crs.as_deref().map(Crs::named).transpose().map_err(refuse)?;
    let [radio, operator, emitter] = ["radio", "operator", "emitter"].map(|it| header.find(&[it]));
    let (mut rows, mut fields) = (Vec::new(), Fields::default());
    while let Some(line) = sheet.next(&mut fields)? {
        let usable = |place: Place| {
            let coordinates = match (place.coordinates, &crs) {
                (Coordinates::Site(xy), Some(crs)) => Coordinates::Degrees(crs.to_degrees(xy)?),
                (Coordinates::Degrees(at), _) if !at.is_on_earth() => return None,
                (coordinates, _) => coordinates,
            };
            (fields.filled_len() <= header.names.len()).then_some(Place { coordinates, ..place })
        };
        let place = columns.read(&fields).ok().and_then(usable);
        if place.is_none() && settings.strict {
            let problem = "bad position; correct it, or turn off `ingest.strict`";
            return Err(Error::at_line(path, line.into(), problem));
        }
        let text = |column: Option<usize>| {
            let text = unguard_formula(fields.get(column));
            (!number::is_missing(text)).then(|| text.to_owned())
        };
        rows.push(PointRow {
            line,
            place,
            radio: text(radio),
            operator: text(operator),
            emitter: text(emitter),
        });
    }
    Ok(Points { path: path.to_owned(), rows })
}
