//! Reads an arbitrary table, using a profile that describes its columns.

use std::borrow::Cow;
use std::cell::Cell;
use std::collections::BTreeSet;

use runtime::survey::{is_cellular, radio_name};

use super::profile_slots::{self, Slot, candidates, slots};
use super::time_columns::TimeColumns;
use super::{Opened, PlaceColumns, RowReader, wide_table};
use crate::collector::{Collector, Moment, parse_age_ms};
use crate::profile::{BUILT_IN_PROFILES, LevelUnit, Profile};
use crate::reason::{self, Reason};
use crate::sighting::{Identity, Level, Sighting, is_identity, is_level_marker};
use crate::text::{Fields, Header, number};

struct Columns {
    profile: Profile,
    slots: Vec<Slot>,
    /// The columns of identities and codes that are in hexadecimal.
    hexadecimal: BTreeSet<usize>,
    is_row_a_scan: bool,
    /// Whether the profile's radio is GSM and no cell id has contradicted that yet.
    trusts_gsm: Cell<bool>,
    trip: Option<usize>,
    scan: Option<usize>,
    time: TimeColumns,
    device: Option<usize>,
    place: PlaceColumns,
}

pub(super) fn open(header: &Header, profile: &Profile, log: &mut Collector) -> Opened {
    let (columns, slots) = (&profile.columns, slots(header, profile));
    let find = |names| profile_slots::find(header, names, "");
    let pair = |first, second| find(first).zip(find(second));
    let (degrees, site) = (pair(&columns.lat, &columns.lon), pair(&columns.x, &columns.y));
    let is_row_a_scan = profile.is_numbered() || profile.emitter_columns.is_some();
    let lacks = |what: &str| {
        Err(format!(
            "the profile names no {what} that this table has. Its columns are: {}",
            header.list()
        ))
    };
    if profile.radio.is_none() && slots.iter().any(|slot| slot.radio.is_none()) {
        return lacks("`radio`, nor a radio column");
    } else if !is_row_a_scan && [&columns.time, &columns.date, &columns.scan].map(find) == [None; 3]
    {
        return lacks("`time` or `scan` column");
    }
    let emitter: Vec<_> = columns.emitter.parts().iter().cloned().map(Some).collect();
    for names in columns.all().chain(&emitter) {
        if let [first, second, ..] = candidates(header, names, "1")[..] {
            let [first, second] = [first, second].map(|column| &header.names[column]);
            let asked = names.as_deref().unwrap_or("");
            return Err(format!(
                "the profile's `{asked}` may be `{first}` or `{second}`; name one in full"
            ));
        }
    }
    let absent = columns.all().flatten().filter(|names| {
        !names.contains("{n}") && profile_slots::find(header, &Some((*names).clone()), "").is_none()
    });
    // A shipped profile names more columns than most tables have.
    let is_shipped =
        BUILT_IN_PROFILES.iter().any(|shipped| Profile::parse(shipped.1).as_ref() == Ok(profile));
    log.account.warnings.extend(
        absent
            .filter(|_| !is_shipped)
            .map(|names| format!("it has no column `{names}`, which the profile names")),
    );
    let levels: Vec<usize> = slots.iter().filter_map(|slot| slot.level).collect();
    let mut profile = profile.clone();
    if profile.levels == LevelUnit::Dbm {
        if !log.sightings.has_unsigned_levels {
            require_negative_levels(header, &levels, &profile.missing)?;
        }
        if profile.emitter_columns.is_some() {
            let markers = wide_table::unlisted_markers(header, &levels, &profile.missing);
            let note = |level| {
                format!("the level {level} is taken to mean \"not heard\"; list it under `missing`")
            };
            log.account.warnings.extend(markers.iter().map(note));
            profile.missing.extend(markers);
        }
    }
    let date = find(&columns.date).or(header.find(&["date"]));
    Ok(Box::new(Columns {
        hexadecimal: hexadecimal_columns(header, &profile, &slots)?,
        slots,
        is_row_a_scan,
        trusts_gsm: Cell::new(
            profile.radio.as_deref().is_some_and(|radio| radio_name(radio) == "gsm"),
        ),
        trip: find(&columns.trip),
        scan: find(&columns.scan),
        time: TimeColumns::new(header, date, find(&columns.time), &mut log.clock),
        device: find(&columns.device),
        place: PlaceColumns {
            degrees,
            site,
            z: find(&columns.z),
            floor: find(&columns.floor),
            accuracy: find(&columns.accuracy),
            ..PlaceColumns::default()
        }
        .with_optional_columns(header)?,
        profile,
    }))
}

/// Fails if all sampled levels are positive, as they could be percent, ASU or unsigned dBm.
fn require_negative_levels(
    header: &Header,
    columns: &[usize],
    missing: &[f64],
) -> Result<(), String> {
    let levels = || {
        let values = columns.iter().flat_map(|&column| header.sample.numbers(column));
        values.filter(|level| !missing.contains(level) && !is_level_marker(*level))
    };
    // Values from 156 up are negative dBm that were written as unsigned bytes.
    if levels().next().is_some() && levels().all(|level| (0.0..156.0).contains(&level)) {
        let problem = "its levels are positive, so they are not dBm; in the profile, set `levels` \
                       to \"percent\", to \"asu\", or to \"magnitude\" for dBm without the minus sign";
        return Err(problem.to_owned());
    }
    Ok(())
}

/// Returns the columns that the profile lists as hexadecimal. Without such a list, fails if a
/// cell's identity looks hexadecimal, because values without a letter would be misread as decimal.
fn hexadecimal_columns(
    header: &Header,
    profile: &Profile,
    slots: &[Slot],
) -> Result<BTreeSet<usize>, String> {
    if let Some(names) = &profile.hexadecimal {
        let without_digits =
            |name: &str| Header::key(&name.replace("{n}", "").replace(char::is_numeric, ""));
        let listed: Vec<String> =
            names.iter().flat_map(|names| names.split('|')).map(without_digits).collect();
        let columns = 0..header.names.len();
        return Ok(columns
            .filter(|&column| listed.contains(&without_digits(&header.names[column])))
            .collect());
    }
    let is_cell = profile.radio.as_deref().is_some_and(|radio| {
        let radio = radio_name(radio);
        is_cellular(&radio) && radio != "wimax"
    });
    let mut parts = slots.iter().filter(|_| is_cell).flat_map(|slot| &slot.identity);
    match parts.find(|&&column| looks_hexadecimal(header, column)) {
        Some(&column) => Err(format!(
            "`{}` looks hexadecimal; list such columns under `hexadecimal` in the profile, or set \
             `hexadecimal = []` if they hold names",
            header.names[column]
        )),
        None => Ok(BTreeSet::new()),
    }
}

/// Whether a column's sampled values are all integers, and some are valid only in hexadecimal.
pub(super) fn looks_hexadecimal(header: &Header, column: usize) -> bool {
    let is_number =
        |text: &str| number::hexadecimal(text).is_some() || number::whole(text).is_some();
    header.sample.holds_only(column, is_number)
        && header.sample.values(column).any(number::is_only_hexadecimal)
}

/// Removes a trailing `.0`. A spreadsheet writes 5198 as 5198.0 if its column has an empty cell.
fn without_zero_fraction(text: &str) -> &str {
    text.strip_suffix(".0").filter(|whole| whole.parse::<i64>().is_ok()).unwrap_or(text)
}

impl Columns {
    fn is_missing(&self, text: &str) -> bool {
        number::is_missing(text)
            || number::optional(text).is_some_and(|number| self.profile.missing.contains(&number))
    }

    /// Returns an identity or code field, converted to decimal if its column is hexadecimal.
    fn in_decimal<'a>(&self, fields: &'a Fields, column: Option<usize>) -> Cow<'a, str> {
        let text = without_zero_fraction(fields.get(column));
        let is_hexadecimal = column.is_some_and(|column| self.hexadecimal.contains(&column));
        let number = is_hexadecimal.then(|| number::hexadecimal(text)).flatten();
        number.map_or(text.into(), |number| number.to_string().into())
    }

    /// Returns the parts of the slot's identity, joined by dashes. If a part is missing the result
    /// is empty, except that it is "0" for a cell whose id is the placeholder 0.
    fn label(&self, slot: &Slot, fields: &Fields, radio: &str) -> String {
        let Some(&last) = slot.identity.last() else { return slot.fixed_name.clone() };
        let is_cell = is_cellular(&radio_name(radio));
        let mut parts = Vec::with_capacity(slot.identity.len());
        for &column in &slot.identity {
            let text = self.in_decimal(fields, Some(column));
            if self.is_missing(&text) {
                let is_zero = is_cell && self.in_decimal(fields, Some(last)) == "0";
                return if is_zero { "0" } else { "" }.to_owned();
            }
            parts.push(if is_cell {
                number::ungroup_integer(&text).into_owned()
            } else {
                text.into_owned()
            });
        }
        parts.join("-")
    }

    fn is_empty(&self, slot: &Slot, fields: &Fields) -> bool {
        let level = fields.get(slot.level);
        if slot.fixed_name.is_empty() {
            self.is_missing(level)
                && slot.naming_columns().all(|column| self.is_missing(fields.get(column)))
        } else {
            // Only the level can show that a fixed emitter was not heard.
            let is_marker = number::optional(level).is_some_and(is_level_marker);
            slot.level.is_some() && (is_marker || self.is_missing(level))
        }
    }

    fn sighting<'a>(
        &self,
        slot: &Slot,
        fields: &'a Fields,
        radio: &'a str,
        label: &'a str,
    ) -> Result<Sighting<'a>, Reason> {
        let code = number::whole(&self.in_decimal(fields, slot.code));
        if label.is_empty() && code.is_none() {
            return Err(reason::UNKNOWN_IDENTITY);
        }
        let text = Some(fields.get(slot.level)).filter(|text| !self.is_missing(text));
        let level = Level::parse(text.unwrap_or(""))?;
        Ok(Sighting {
            radio,
            identity: Identity::Label(label),
            code,
            channel: number::whole(&self.in_decimal(fields, slot.channel)),
            level: match self.profile.levels {
                LevelUnit::Dbm => level,
                LevelUnit::Magnitude => Level { dbm: level.dbm.map(|dbm| -dbm.abs()), ..level },
                LevelUnit::Asu => Level { dbm: None, asu: level.dbm, ..level },
                LevelUnit::Percent => {
                    Level { dbm: None, percent: level.percent.or(level.dbm), ..level }
                }
            },
            age_ms: parse_age_ms(fields, slot.age_ms),
            ..Sighting::default()
        })
    }

    /// Warns once if the profile's radio is GSM, as in the shipped profile, but a cell id exceeds
    /// GSM's 16 bits.
    fn warn_if_not_gsm(&self, label: &str, log: &mut Collector) {
        let id = label.rsplit_once('-').and_then(|parts| parts.1.parse::<u32>().ok());
        if self.trusts_gsm.get() && id.is_some_and(|id| (65_536..(1 << 28) - 1).contains(&id)) {
            self.trusts_gsm.set(false);
            log.account.warnings.push(format!(
                "the profile's radio is gsm, but the cell {label} has too large a number for that; \
                 correct its `radio`"
            ));
        }
    }
}

impl RowReader for Columns {
    fn min_width(&self) -> usize {
        let first = self.slots[0].naming_columns().chain(self.slots[0].level);
        first.chain(self.time.time).chain(self.place.essential()).max().unwrap_or(0) + 1
    }

    fn read(&mut self, line: u32, fields: &Fields, log: &mut Collector) {
        let generated_label = if self.is_row_a_scan && self.scan.is_none() {
            log.next_scan_label()
        } else {
            String::new()
        };
        let moment = Moment {
            trip: without_zero_fraction(fields.get(self.trip)),
            device: fields.get(self.device),
            scan: if generated_label.is_empty() { fields.get(self.scan) } else { &generated_label },
            time_ms: self.time.read(fields, &mut log.clock),
            place: self.place.read(fields),
            complete: self.profile.complete,
        };
        let (rows_before, mut listed) = (log.account.rows, BTreeSet::new());
        for (number, slot) in self.slots.iter().enumerate() {
            if self.is_empty(slot, fields) {
                continue;
            }
            let row_radio = Some(fields.get(slot.radio)).filter(|radio| !number::is_missing(radio));
            let radio = row_radio.or(self.profile.radio.as_deref()).unwrap_or("");
            let label = self.label(slot, fields, radio);
            if row_radio.is_none() {
                self.warn_if_not_gsm(&label, log);
            }
            let serving = number::flag(fields.get(slot.serving))
                .unwrap_or(self.profile.first_is_serving && number == 0);
            let name = slot.names.read(fields, log);
            let seen = self.sighting(slot, fields, radio, &label);
            let seen = seen.map(|seen| Sighting { serving, name, ..seen });
            if seen.is_err() {
                // A table with a column for each emitter may have the names in a second header row.
                for name in [name, fields.get(slot.level)] {
                    log.sightings.note_name(radio, &label, name);
                }
            }
            // Some receivers list the serving cell again among its neighbours.
            let key = (radio, label.clone(), fields.get(slot.code), fields.get(slot.channel));
            let is_repeat = seen.is_ok_and(|seen| {
                !listed.insert(key) && (seen.code.is_some() || is_identity(radio, &label))
            });
            log.add(
                line,
                &moment,
                if is_repeat { Err(reason::LISTED_TWICE) } else { seen.map(Some) },
            );
        }
        if log.account.rows == rows_before {
            log.add(line, &moment, Ok(None));
        }
    }
}
