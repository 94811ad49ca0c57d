//! Any table, read through the user's profile.

use std::collections::BTreeSet;

use super::{Opened, PlaceColumns, RowReader};
use crate::ingest::cell::asu_to_dbm;
use crate::ingest::collector::{Collector, Heard, Moment, parse_age_ms};
use crate::ingest::reason::{self, Reason};
use crate::ingest::text::{Fields, Header, number};
use crate::settings::{LevelUnit, Profile};
use crate::survey::radio_name;

/// The columns of one reading.
struct Slot {
    /// Joined by dashes. Empty where the column's own name, `fixed_name`, is the emitter.
    identity: Vec<usize>,
    fixed_name: String,
    level: Option<usize>,
    radio: Option<usize>,
    serving: Option<usize>,
    ssid: Option<usize>,
    age_ms: Option<usize>,
}

struct Columns {
    profile: Profile,
    slots: Vec<Slot>,
    is_row_a_scan: bool,
    trip: Option<usize>,
    scan: Option<usize>,
    date: Option<usize>,
    time: Option<usize>,
    device: Option<usize>,
    place: PlaceColumns,
}

/// The column of the first of the names, separated by `|`, that the table has.
fn find(header: &Header, names: &Option<String>, number: &str) -> Option<usize> {
    names
        .as_deref()?
        .split('|')
        .find_map(|name| header.find(&[&Header::key(&name.replace("{n}", number))]))
}

fn slots(header: &Header, profile: &Profile) -> Vec<Slot> {
    let columns = &profile.columns;
    let slot = |number: &str| {
        let identity =
            columns.emitter.parts().iter().map(|part| find(header, &Some(part.clone()), number));
        let identity: Vec<usize> =
            identity.collect::<Option<_>>().filter(|all: &Vec<_>| !all.is_empty())?;
        let [level, radio, serving, ssid, age_ms] =
            [&columns.rss, &columns.radio, &columns.serving, &columns.ssid, &columns.age_ms]
                .map(|names| find(header, names, number));
        // An opt-out must not depend on the profile's author thinking of it.
        let ssid = ssid.or_else(|| header.find(&[&format!("ssid{number}"), "essid"]));
        Some(Slot { identity, fixed_name: String::new(), level, radio, serving, ssid, age_ms })
    };
    if let Some(patterns) = &profile.emitter_columns {
        let named: BTreeSet<usize> =
            columns.all().filter_map(|names| find(header, names, "")).collect();
        let matches = |name: &str| {
            patterns.to_lowercase().split('|').any(|pattern| match pattern.split_once('*') {
                Some((start, end)) => name.starts_with(start) && name.ends_with(end),
                None => name == pattern,
            })
        };
        let own = header
            .names
            .iter()
            .enumerate()
            .filter(|(column, name)| !named.contains(column) && matches(&name.to_lowercase()));
        let slot = |(column, name): (usize, &String)| Slot {
            identity: Vec::new(),
            fixed_name: name.clone(),
            level: Some(column),
            radio: None,
            serving: None,
            ssid: None,
            age_ms: None,
        };
        own.map(slot).collect()
    } else if profile.is_numbered() {
        let endings = header
            .names
            .iter()
            .flat_map(|name| name.split(|c: char| !c.is_ascii_digit()))
            .filter_map(|digits| Some((digits.parse::<u32>().ok()?, digits)));
        // The serving cell's columns often have no number.
        let numbers: BTreeSet<(u32, &str)> = endings.chain([(0, "")]).collect();
        numbers.into_iter().filter_map(|(_, digits)| slot(digits)).collect()
    } else {
        slot("").into_iter().collect()
    }
}

pub(super) fn recognise(header: &Header, profile: &Profile) -> bool {
    let slots = slots(header, profile);
    // A table of another format may share a name or two, but hardly the levels' and the numbers.
    let has_levels = profile.columns.rss.is_none() || slots.iter().any(|slot| slot.level.is_some());
    let has_number = |slot: &Slot| {
        slot.identity
            .iter()
            .any(|&column| header.names[column].contains(|c: char| c.is_ascii_digit()))
    };
    !slots.is_empty() && has_levels && (!profile.is_numbered() || slots.iter().any(has_number))
}

pub(super) fn open(header: &Header, profile: &Profile, log: &mut Collector) -> Opened {
    let (columns, slots) = (&profile.columns, slots(header, profile));
    let find = |names| find(header, names, "");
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
    } else if !is_row_a_scan && find(&columns.time).or(find(&columns.scan)).is_none() {
        return lacks("`time` or `scan` column");
    }
    let absent = columns.all().flatten().filter(|names| {
        !names.contains("{n}") && self::find(header, &Some((*names).clone()), "").is_none()
    });
    log.account
        .warnings
        .extend(absent.map(|names| format!("it has no column `{names}`, which the profile names")));
    Ok(Box::new(Columns {
        profile: profile.clone(),
        slots,
        is_row_a_scan,
        trip: find(&columns.trip),
        scan: find(&columns.scan),
        date: find(&columns.date),
        time: find(&columns.time),
        device: find(&columns.device),
        place: PlaceColumns {
            degrees,
            site,
            z: find(&columns.z),
            floor: find(&columns.floor),
            accuracy: find(&columns.accuracy),
        },
    }))
}

/// A spreadsheet turns the cell 5198 into 5198.0 as soon as its column has a gap.
fn without_zero_fraction(text: &str) -> &str {
    text.strip_suffix(".0").filter(|whole| whole.parse::<i64>().is_ok()).unwrap_or(text)
}

impl Columns {
    fn is_missing(&self, text: &str) -> bool {
        number::is_missing(text)
            || text.parse().is_ok_and(|number| self.profile.missing.contains(&number))
    }

    /// The slot's emitter and level, or `None` if it is empty in this row.
    fn reading(
        &self,
        slot: &Slot,
        fields: &Fields,
        radio: &str,
    ) -> Option<Result<(String, Option<f64>), Reason>> {
        let parts =
            || slot.identity.iter().map(|&column| without_zero_fraction(fields.get(column)));
        let level = Some(fields.get(slot.level)).filter(|text| !self.is_missing(text));
        if level.is_none() && parts().all(|part| self.is_missing(part)) {
            return None;
        } else if parts().any(|part| self.is_missing(part)) {
            return Some(Err(reason::UNKNOWN_IDENTITY));
        }
        let Ok(level) = number::parse(level.unwrap_or("")) else {
            return Some(Err(reason::BAD_LEVEL));
        };
        let level_dbm = level.and_then(|level| match self.profile.levels {
            LevelUnit::Dbm => Some(level),
            LevelUnit::Magnitude => Some(-level.abs()),
            LevelUnit::Asu => asu_to_dbm(&radio_name(radio), level),
        });
        let name = if slot.identity.is_empty() {
            slot.fixed_name.clone()
        } else {
            parts().collect::<Vec<_>>().join("-")
        };
        Some(Ok((name, level_dbm)))
    }
}

impl RowReader for Columns {
    fn least_width(&self) -> usize {
        let first = self.slots[0].identity.iter().copied().chain(self.slots[0].level);
        first.chain(self.time).chain(self.place.essential()).max().unwrap_or(0) + 1
    }

    fn read(&mut self, line: u32, fields: &Fields, log: &mut Collector) {
        let own_label = if self.is_row_a_scan && self.scan.is_none() {
            log.next_scan_label()
        } else {
            String::new()
        };
        let moment = Moment {
            trip: without_zero_fraction(fields.get(self.trip)),
            device: fields.get(self.device),
            scan: if own_label.is_empty() { fields.get(self.scan) } else { &own_label },
            time_ms: log.clock.parse_with_date(fields.get(self.date), fields.get(self.time)),
            place: self.place.read(fields),
            complete: self.profile.complete,
        };
        let (rows_before, mut listed) = (log.account.rows, BTreeSet::new());
        for (number, slot) in self.slots.iter().enumerate() {
            let radio = Some(fields.get(slot.radio))
                .filter(|radio| !radio.is_empty())
                .or(self.profile.radio.as_deref())
                .unwrap_or("");
            let Some(reading) = self.reading(slot, fields, radio) else { continue };
            // Some receivers list the serving cell again among its neighbours.
            let reading = reading.and_then(|found| {
                if listed.insert((radio, found.0.clone())) {
                    Ok(found)
                } else {
                    Err(reason::LISTED_TWICE)
                }
            });
            let serving = number::flag(fields.get(slot.serving))
                .unwrap_or(self.profile.first_is_serving && number == 0);
            let heard = reading.as_ref().map(|(emitter, level_dbm)| {
                Some(Heard {
                    radio,
                    emitter,
                    level_dbm: *level_dbm,
                    serving,
                    name: fields.get(slot.ssid),
                    age_ms: parse_age_ms(fields.get(slot.age_ms)),
                    ..Heard::default()
                })
            });
            log.add(line, &moment, heard.map_err(|reason| *reason));
        }
        if log.account.rows == rows_before {
            log.add(line, &moment, Ok(None));
        }
    }
}
