//! Reads the tables of phone apps, which have one row per reading and differ mainly in column
//! names.

use super::{NameColumns, PlaceColumns, RowReader};
use crate::collector::{Collector, Moment};
use crate::reason;
use crate::row::{QualityColumns, RangeColumns};
use crate::sighting::{CellNumbers, Identity, Level, Sighting};
use crate::text::{Fields, Header, number};

type Column = Option<usize>;

/// The columns that describe a cell. Each list holds alternatives, and the first with a value in a
/// row is used.
#[derive(Default)]
pub struct CellColumns {
    /// The radio of every row, used if there is no `radio` column.
    pub fixed_radio: &'static str,
    pub radio: Column,
    pub mcc: Column,
    pub mnc: Vec<usize>,
    pub area: Vec<usize>,
    pub id: Vec<usize>,
    /// The physical-layer code: the PCI, PSC or BSIC.
    pub code: Vec<usize>,
    pub channel: Vec<usize>,
    /// An RSSI column whose positive values are in ASU (arbitrary strength units) instead of dBm.
    pub level_or_asu: Column,
    pub asu: Column,
    pub serving: Column,
    pub neighbouring: Column,
    pub is_always_serving: bool,
}

pub enum EmitterColumns {
    Address { radio: &'static str, address: Column, technologies: Column },
    Cell(Box<CellColumns>),
}

pub struct AppTable {
    pub emitter: EmitterColumns,
    pub names: NameColumns,
    pub time: Column,
    pub place: PlaceColumns,
    /// The RSSI columns. The first with a value in a row is used.
    pub levels: Vec<usize>,
    pub quality: QualityColumns,
    pub ranges: RangeColumns,
    pub trip: Column,
    pub scan: Column,
    pub device: Column,
    /// The columns with the age of the position and of the sighting, in milliseconds before `time`.
    pub ages: (Column, Column),
    /// Whether each scan lists every emitter that the receiver detected.
    pub complete: bool,
    /// Whether rows are timestamped individually, so that rows close in time form one scan.
    pub groups_by_gap: bool,
    /// The times of the current scan's first and last rows.
    pub group_ms: (i64, i64),
}

/// Returns the column of each of `keys` that the table has.
pub fn all_of(header: &Header, keys: &[&str]) -> Vec<usize> {
    keys.iter().filter_map(|key| header.find(&[key])).collect()
}

/// Returns the first number in `columns`, preferring one that is not a placeholder for "unknown":
/// -1, or Android's `Integer.MAX_VALUE`.
fn first_number(fields: &Fields, columns: &[usize], parse: fn(&str) -> Option<f64>) -> Option<f64> {
    let numbers = || columns.iter().filter_map(|&column| parse(fields.get(column)));
    numbers().find(|&n| n != 2_147_483_647.0 && n != -1.0).or_else(|| numbers().next())
}

impl AppTable {
    /// Creates a reader that treats scans as complete and groups rows into scans by their time.
    pub fn new(
        header: &Header,
        emitter: EmitterColumns,
        time: &[&str],
        levels: &[&str],
        accuracy: &[&str],
    ) -> Result<Self, String> {
        Ok(Self {
            emitter,
            names: NameColumns::of(header, ""),
            time: header.find(time),
            place: PlaceColumns::of(header)?.with_accuracy(header.find(accuracy)),
            levels: all_of(header, levels),
            quality: QualityColumns::of(header),
            ranges: RangeColumns::timing_advance_of(header),
            trip: None,
            scan: None,
            device: None,
            ages: (header.find(&["locationage"]), None),
            complete: true,
            groups_by_gap: false,
            group_ms: (i64::MIN, i64::MIN),
        })
    }

    /// Assigns a row to the current scan or starts a new one, and returns that scan's start time.
    fn scan_time_ms(&mut self, row_ms: i64) -> i64 {
        const MAX_GAP_MS: u64 = 400;
        const MAX_SCAN_DURATION_MS: u64 = 2_000;
        let (first_ms, last_ms) = self.group_ms;
        let continues_scan = self.groups_by_gap
            && row_ms.abs_diff(last_ms) <= MAX_GAP_MS
            && row_ms.abs_diff(first_ms) <= MAX_SCAN_DURATION_MS;
        self.group_ms = (if continues_scan { first_ms } else { row_ms }, row_ms);
        self.group_ms.0
    }
}

impl CellColumns {
    fn sighting<'a>(&self, fields: &'a Fields, level_dbm: Option<f64>) -> Sighting<'a> {
        let number = |column: Column| number::optional(fields.get(column));
        let whole = |columns: &[usize]| first_number(fields, columns, number::whole);
        Sighting {
            radio: if self.radio.is_some() { fields.get(self.radio) } else { self.fixed_radio },
            identity: Identity::Cell(CellNumbers {
                mcc: number::whole(fields.get(self.mcc)),
                mnc: whole(&self.mnc),
                area: whole(&self.area),
                id: whole(&self.id),
            }),
            code: whole(&self.code),
            channel: whole(&self.channel),
            level: Level {
                dbm: level_dbm.or(number(self.level_or_asu)),
                asu: number(self.asu).or(number(self.level_or_asu).filter(|&asu| asu != 0.0)),
                ..Level::default()
            },
            serving: self.is_always_serving
                || number::flag(fields.get(self.serving)) == Some(true)
                || number::flag(fields.get(self.neighbouring)) == Some(false),
            ..Sighting::default()
        }
    }
}

impl RowReader for AppTable {
    fn min_width(&self) -> usize {
        let required = match &self.emitter {
            EmitterColumns::Address { address, .. } => [*address, None, None],
            EmitterColumns::Cell(cell) => [cell.radio, cell.id.first().copied(), cell.level_or_asu],
        };
        let others = [self.time, self.levels.iter().copied().min()];
        required
            .into_iter()
            .chain(others)
            .flatten()
            .chain(self.place.essential())
            .max()
            .unwrap_or(0)
            + 1
    }

    fn is_message(&self, fields: &Fields) -> bool {
        // A table without times has no header either, so any title lines arrive as rows.
        self.time.is_none() && fields.iter().all(|field| number::optional(field).is_none())
    }

    fn read(&mut self, line: u32, fields: &Fields, log: &mut Collector) {
        let time_ms =
            log.clock.parse(fields.get(self.time)).map(|time| time.map(|ms| self.scan_time_ms(ms)));
        // In a table without times, each row is a scan.
        let generated_label = self.time.or(self.scan).is_none().then(|| log.next_scan_label());
        let moment = Moment {
            trip: fields.get(self.trip),
            device: fields.get(self.device),
            scan: generated_label.as_deref().unwrap_or(fields.get(self.scan)),
            time_ms,
            place: self.place.read(fields),
            complete: self.complete,
        };
        let level_dbm = first_number(fields, &self.levels, number::optional);
        let is_garbled =
            self.levels.iter().any(|&column| number::parse(fields.get(column)).is_err());
        let seen = match &self.emitter {
            EmitterColumns::Cell(columns) => Sighting {
                quality: self.quality.read(fields),
                ranging: self.ranges.read(fields).unwrap_or_default(),
                ..columns.sighting(fields, level_dbm)
            },
            EmitterColumns::Address { radio, address, technologies } => {
                let is_classic = fields.get(*technologies).eq_ignore_ascii_case("BR_EDR");
                let radio = if is_classic { "bluetooth" } else { radio };
                let name = self.names.read(fields, log);
                Sighting::of_address(radio, fields.get(*address), name, Level::dbm(level_dbm))
            }
        };
        let age = |column: Column| number::optional(fields.get(column));
        let seen = seen.aged(age(self.ages.0), age(self.ages.1));
        let is_unreadable = is_garbled && level_dbm.is_none();
        log.add(line, &moment, if is_unreadable { Err(reason::BAD_LEVEL) } else { Ok(Some(seen)) });
    }
}
