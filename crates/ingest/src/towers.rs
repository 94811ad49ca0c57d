//! Reads emitters' known positions: a table of `radio`, `emitter` and a position, or the cell
//! export of Mozilla and OpenCelliD.

use std::collections::{BTreeMap, BTreeSet};
use std::path::Path;

use runtime::error::{Error, Result};
use runtime::frame::{Anchor, Degrees, Frame, MAX_RADIUS_M, Position};
use runtime::settings::IngestSettings;
use runtime::survey::{Emitter, Survey, is_cellular, radio_name};
use runtime::text::{count, excerpt, unguard_formula};
use serde::{Deserialize, Serialize};

use crate::assemble::{locate_in, origin_of};
use crate::formats::PlaceColumns;
use crate::log::{Coordinates, Place};
use crate::roads::crs::Crs;
use crate::sheet::{self, Sheet};
use crate::text::{Fields, Header, number};

const CELL_COLUMNS: [&[&str]; 4] =
    [&["mcc"], &["net", "mnc"], &["area", "lac"], &["cell", "cellid"]];

#[derive(Debug, Default)]
pub struct Towers {
    /// The known positions of the survey's emitters.
    pub positions: BTreeMap<Emitter, Position>,
    pub rows: usize,
    pub warnings: Vec<String>,
}

/// The rows of a towers file.
struct TowerRows<'a> {
    sheet: Sheet<'a>,
    width: usize,
    place: PlaceColumns,
    crs: Option<Crs>,
    radio: Option<usize>,
    emitter: Option<usize>,
    cell: [Option<usize>; 4],
    /// The fields of the current row.
    fields: Fields,
}

impl<'a> TowerRows<'a> {
    fn open(path: &'a Path, settings: &IngestSettings) -> Result<Self> {
        let is_header = |header: &Header| {
            let names_cells = CELL_COLUMNS.iter().all(|keys| header.find(keys).is_some());
            header.has_all(&["radio"]) && (header.has_all(&["emitter"]) || names_cells)
        };
        let (sheet, header) = Sheet::open(path, sheet::open_file(path)?, is_header)?;
        let refuse = |problem: String| Error::at_line(path, header.line.max(1), problem);
        let place = PlaceColumns::of(&header).map_err(refuse)?;
        if !is_header(&header) || place.essential().count() == 0 {
            return Err(refuse(format!(
                "a towers file has the columns `radio`, `emitter` and `lat`, `lon` or `x`, `y`, \
                 or is an OpenCelliD cell export with its header; this has: {}",
                header.list()
            )));
        }
        Ok(Self {
            sheet,
            width: header.names.len(),
            place,
            crs: settings.crs.as_deref().map(Crs::named).transpose().map_err(refuse)?,
            radio: header.find(&["radio"]),
            emitter: header.find(&["emitter"]),
            cell: CELL_COLUMNS.map(|keys| header.find(keys)),
            fields: Fields::default(),
        })
    }

    /// Advances to the next row and returns its line number.
    fn advance(&mut self) -> Result<Option<u32>> {
        self.sheet.next(&mut self.fields)
    }

    /// Returns the ids that a log may use for this row's emitter, the most likely first.
    fn ids(&self) -> Vec<String> {
        if self.emitter.is_some() {
            return vec![unguard_formula(self.fields.get(self.emitter)).to_owned()];
        }
        // A log without operator codes names its cells by area and cell alone.
        let parts = self.cell.map(|column| number::ungroup_integer(self.fields.get(column)));
        vec![parts.join("-"), parts[2..].join("-")]
    }

    fn coordinates(&self) -> Option<Coordinates> {
        let is_valid = |place: &Place| {
            self.fields.filled_len() <= self.width
                && place.coordinates.degrees().is_none_or(Degrees::is_on_earth)
        };
        match (self.place.read(&self.fields).ok().filter(is_valid)?.coordinates, &self.crs) {
            (Coordinates::Site(xy), Some(crs)) => crs.to_degrees(xy).map(Coordinates::Degrees),
            (coordinates, _) => Some(coordinates),
        }
    }
}

/// The rows of a towers file that [`each_tower`] read.
#[derive(Default, Serialize, Deserialize)]
pub struct TowerCounts {
    pub rows: usize,
    pub warning: Option<String>,
}

/// Calls `visit` for each row that has a position, once for each id that its emitter may have.
pub fn each_tower(
    path: &Path,
    settings: &IngestSettings,
    mut visit: impl FnMut(&Emitter, Coordinates),
) -> Result<TowerCounts> {
    let (mut rows, mut count, mut unplaced) = (TowerRows::open(path, settings)?, 0, Vec::new());
    while let Some(line) = rows.advance()? {
        count += 1;
        match rows.coordinates() {
            Some(at) => {
                let radio = rows.fields.get(rows.radio);
                rows.ids().iter().for_each(|id| visit(&Emitter::new(radio, id), at));
            }
            None if settings.strict => return Err(bad_position(path, line)),
            None => unplaced.push(line),
        }
    }
    Ok(TowerCounts { rows: count, warning: unplaced_warning(&unplaced) })
}

fn bad_position(path: &Path, line: u32) -> Error {
    Error::at_line(path, line.into(), "bad position; correct it, or turn off `ingest.strict`")
}

fn unplaced_warning(lines: &[u32]) -> Option<String> {
    let (first, rows) = (lines.first()?, count(lines.len(), "row"));
    Some(format!("no usable position near the survey in {rows} (line {first})"))
}

/// Reads the positions of the survey's emitters only, so that a national export uses no memory.
pub fn read_towers(path: &Path, survey: &Survey, settings: &IngestSettings) -> Result<Towers> {
    let mut rows = TowerRows::open(path, settings)?;
    let middle = survey.extent().map(|extent| extent.centre()).unwrap_or_default();
    let mut towers = Towers::default();
    let (mut unplaced, mut mistyped) = (Vec::new(), Vec::new());
    let radios: BTreeSet<&str> = survey.emitters.names().iter().map(|name| &*name.radio).collect();
    while let Some(line) = rows.advance()? {
        towers.rows += 1;
        let (ids, radio) = (rows.ids(), rows.fields.get(rows.radio));
        let find =
            |radio: &str| ids.iter().find_map(|id| survey.emitters.find(&Emitter::new(radio, id)));
        let Some(id) = find(radio) else {
            let stated = radio_name(radio);
            // In a national export, a cell of another radio type may have the same numbers.
            if rows.emitter.is_some() || !is_cellular(&stated) {
                let meant = radios.iter().find(|&&other| find(other).is_some());
                mistyped.extend(meant.map(|meant| (line, stated, meant)));
            }
            continue;
        };
        let at = rows.coordinates().map(|at| locate_in(&survey.frame, at)).transpose();
        match at.map_err(|problem| Error::at_line(path, line.into(), problem))? {
            Some(at) if at.horizontal_m(&middle) <= MAX_RADIUS_M => {
                towers.positions.entry(survey.emitters.name(id).clone()).or_insert(at);
            }
            None if settings.strict => return Err(bad_position(path, line)),
            _ => unplaced.push(line),
        }
    }
    towers.warnings.extend(unplaced_warning(&unplaced));
    if let Some((line, stated, meant)) = mistyped.first() {
        towers.warnings.push(format!(
            "the emitter of {} is in the logs under another radio, and is not placed: `{}` may \
             mean `{meant}` (line {line})",
            count(mistyped.len(), "row"),
            excerpt(stated)
        ));
    }
    Ok(towers)
}

/// Reads every emitter of the file, for a map that extends around them. The positions are in `frame`,
/// or else in a new frame, which is also returned.
pub fn read_all_towers(
    path: &Path,
    frame: Option<Frame>,
    settings: &IngestSettings,
) -> Result<(Towers, Frame)> {
    const MAX_TOWERS: usize = 2_000;
    let (mut rows, mut listed) = (TowerRows::open(path, settings)?, Vec::new());
    while let Some(line) = rows.advance()? {
        let refuse = |problem: &str| Error::at_line(path, line.into(), problem);
        let name = Emitter::new(rows.fields.get(rows.radio), &rows.ids()[0]);
        let at = rows.coordinates().ok_or_else(|| refuse("bad position; correct it"))?;
        if listed.len() == MAX_TOWERS {
            return Err(refuse(&format!(
                "a map around towers is limited to {MAX_TOWERS} of them; cut the file to your area"
            )));
        } else if name.radio.is_empty() || name.id.is_empty() {
            return Err(refuse("give each row a radio and an emitter"));
        }
        listed.push((
            line,
            name,
            at,
            rows.place.read(&rows.fields).ok().and_then(|place| place.floor),
        ));
    }
    let anchor = Anchor::centred_on(listed.iter().filter_map(|(_, _, at, _)| at.degrees()));
    let has_floors = listed.iter().any(|(.., floor)| floor.is_some());
    let own = Frame {
        anchor: anchor.or(origin_of(settings)?),
        site_metres: anchor.is_none(),
        has_z: false,
        has_floors,
    };
    let (frame, mut towers) =
        (frame.unwrap_or(own), Towers { rows: listed.len(), ..Towers::default() });
    for (line, name, at, floor) in listed {
        let refuse = |problem: &str| Error::at_line(path, line.into(), problem);
        let floor = floor.filter(|_| frame.has_floors).unwrap_or(0);
        let at = Position { floor, ..locate_in(&frame, at).map_err(refuse)? };
        if towers
            .positions
            .values()
            .next()
            .is_some_and(|other| other.horizontal_m(&at) > MAX_RADIUS_M)
        {
            return Err(refuse(
                "this is too far from the other towers for one map; cut the file to your area",
            ));
        }
        towers.positions.entry(name).or_insert(at);
    }
    match towers.rows {
        0 => Err(Error::input(path, "it has no rows")),
        _ => Ok((towers, frame)),
    }
}
