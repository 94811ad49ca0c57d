//! Finds the columns that a profile names in a table's header.

use std::collections::BTreeSet;

use super::{NameColumns, wide_table};
use crate::profile::Profile;
use crate::text::Header;

/// The columns of one reading.
#[derive(Default)]
pub struct Slot {
    /// The parts of the identity, which are joined by dashes.
    pub identity: Vec<usize>,
    /// The emitter's name, if it comes from the profile or the level column's name, not the rows.
    pub fixed_name: String,
    pub level: Option<usize>,
    pub radio: Option<usize>,
    pub code: Option<usize>,
    pub channel: Option<usize>,
    pub serving: Option<usize>,
    pub names: NameColumns,
    pub age_ms: Option<usize>,
}

impl Slot {
    /// Returns the columns that identify the emitter.
    pub fn naming_columns(&self) -> impl Iterator<Item = usize> {
        self.identity.iter().copied().chain(self.code.filter(|_| self.identity.is_empty()))
    }
}

/// Returns the columns that match the first of the `|`-separated names that the table has.
pub fn candidates(header: &Header, names: &Option<String>, number: &str) -> Vec<usize> {
    let alternatives = names.iter().flat_map(|names| names.split('|'));
    let mut matches = alternatives.map(|name| header.named(&name.replace("{n}", number)));
    matches.find(|columns| !columns.is_empty()).unwrap_or_default()
}

pub fn find(header: &Header, names: &Option<String>, number: &str) -> Option<usize> {
    candidates(header, names, number).first().copied()
}

/// Returns the slot whose column names have `number` in place of `{n}`, if the table has it.
fn numbered_slot(header: &Header, profile: &Profile, number: &str) -> Option<Slot> {
    let (columns, find) = (&profile.columns, |names: &_| find(header, names, number));
    let identity = columns.emitter.parts().iter().map(|part| find(&Some(part.clone())));
    // Name columns are detected automatically, so opt-outs work even if the profile omits them.
    let mut names = NameColumns::of(header, number);
    names.0.extend(find(&columns.ssid));
    let slot = Slot {
        identity: identity.collect::<Option<_>>()?,
        fixed_name: profile.emitter.clone().unwrap_or_default(),
        level: find(&columns.rss),
        radio: find(&columns.radio),
        code: find(&columns.code),
        channel: find(&columns.channel),
        serving: find(&columns.serving),
        names,
        age_ms: find(&columns.age_ms),
    };
    (profile.emitter.is_some() || slot.naming_columns().next().is_some()).then_some(slot)
}

pub fn slots(header: &Header, profile: &Profile) -> Vec<Slot> {
    if let Some(patterns) = &profile.emitter_columns {
        let taken = profile.columns.all().filter_map(|names| find(header, names, "")).collect();
        let slot = |column: usize| Slot {
            fixed_name: header.names[column].clone(),
            level: Some(column),
            ..Slot::default()
        };
        wide_table::level_columns(header, patterns, &taken).into_iter().map(slot).collect()
    } else if profile.is_numbered() {
        let endings = header
            .names
            .iter()
            .flat_map(|name| name.split(|c: char| !c.is_ascii_digit()))
            .filter_map(|digits| Some((digits.parse::<u32>().ok()?, digits)));
        // The serving cell's columns often have no number.
        let numbers: BTreeSet<(u32, &str)> = endings.chain([(0, "")]).collect();
        numbers
            .into_iter()
            .filter_map(|(_, digits)| numbered_slot(header, profile, digits))
            .collect()
    } else {
        numbered_slot(header, profile, "").into_iter().collect()
    }
}

/// Whether the profile is meant for a table with this header.
pub fn fits(header: &Header, profile: &Profile) -> bool {
    let slots = slots(header, profile);
    // A table in another format may share a few names, but rarely the level and numbered columns.
    let has_levels = profile.columns.rss.is_none() || slots.iter().any(|slot| slot.level.is_some());
    let has_number = |slot: &Slot| {
        slot.naming_columns().any(|column| header.names[column].contains(char::is_numeric))
    };
    // A title above the header may match a pattern, but is a single field.
    header.names.len() > 1
        && !slots.is_empty()
        && has_levels
        && (!profile.is_numbered() || slots.iter().any(has_number))
}
