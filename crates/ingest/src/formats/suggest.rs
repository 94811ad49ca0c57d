//! Suggests a profile from a table's column names and values, for the user to start from. If
//! several columns match, or the only match is uncertain, the choice is left to the user.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use runtime::survey::spelling::address_spans;

use super::column_words::{Column, LEVELS, Words, columns_of};
use super::place_columns::sampled_positions;
use super::profiled::looks_hexadecimal;
use super::wide_table;
use crate::profile::UNDECIDED;
use crate::sighting::is_level_marker;
use crate::text::Header;
use crate::units::{
    is_in_range_of_degrees, looks_like_degrees, looks_like_degrees_and_minutes, looks_like_metres,
    looks_like_scaled_degrees,
};

/// The optional columns of a profile, each with the words that suggest it.
const OPTIONAL_COLUMNS: [(&str, Words); 6] = [
    ("trip", &["trip", "traj", "track", "session", "run"]),
    ("scan", &["scan"]),
    ("date", &["date", "day"]),
    ("floor", &["floor"]),
    ("accuracy", &["accuracy"]),
    ("device", &["device", "phone"]),
];
const OPTIONAL_CELL_COLUMNS: [(&str, Words); 4] = [
    ("radio", &["radio", "type", "rat", "tech", "technology", "networktype", "networkmode"]),
    ("code", CODES),
    ("channel", &["arfcn", "earfcn", "uarfcn", "nrarfcn", "channel"]),
    ("serving", &["serving", "registered", "isregistered", "isserving"]),
];
const CODES: Words = &["pci", "psc", "pscpci"];
/// The level columns that are suggested if no column is in dBm.
const ASU: Words = &["asu", "csq"];
const TIMES: Words = &["time", "timestamp", "datetime", "when", "seen", "ts"];
const DEGREES: [Words; 2] = [&["lat", "latitude"], &["lon", "lng", "long", "longitude"]];
const METRES: [Words; 2] = [&["x", "easting"], &["y", "northing"]];
const OPERATOR: [Words; 2] = [&["mcc"], &["mnc"]];
const AREAS: Words = &["lac", "tac", "lactac", "rncid", "area"];
const NODES: Words = &["node", "enodeb", "enb", "gnodeb", "gnb"];
const CELLS: Words = &["cellid", "cid", "ci", "eci", "nci", "cell"];
const ADDRESSES: Words = &["emitter", "bssid", "mac", "macaddress", "address", "ap", "beacon"];
/// The number of numbered columns with one stem that suggests a table with a column per emitter.
const MIN_WIDE_COLUMNS: usize = 3;

/// A setting's suggested value, and a TOML comment to follow it.
type Choice = (toml::Value, String);

fn undecided(names: &[&str]) -> Choice {
    let names = names.join(" or ").replace(char::is_control, " ");
    (UNDECIDED.into(), if names.is_empty() { names } else { format!("  # perhaps {names}") })
}

fn add(text: &mut String, setting: &str, (value, remark): Choice) {
    let _ = writeln!(text, "{setting} = {value}{remark}");
}

/// A subset of a table's columns: either the numbered or the unnumbered ones.
struct Columns<'a>(Vec<&'a Column>);

impl Columns<'_> {
    fn possible(&self, kind: Words) -> Vec<&str> {
        self.0
            .iter()
            .filter(|column| column.may_be(kind))
            .map(|column| column.name.as_str())
            .collect()
    }

    fn has(&self, kind: Words) -> bool {
        !self.possible(kind).is_empty()
    }

    /// Returns the indices of the columns that may be of this kind.
    fn indices(&self, kind: Words) -> Vec<usize> {
        self.0.iter().filter(|column| column.may_be(kind)).map(|column| column.first).collect()
    }

    /// Suggests a required column. The choice is left undecided if any other column could match.
    fn suggest_required(&self, kind: Words) -> Choice {
        match (&self.possible(kind)[..], self.suggest_optional(kind)) {
            ([_], Some(choice)) => choice,
            (names, _) => undecided(names),
        }
    }

    /// Suggests an optional column, or returns `None` unless a name clearly matches.
    fn suggest_optional(&self, kind: Words) -> Option<Choice> {
        let plain = self.0.iter().filter(|column| column.is(kind));
        match plain.map(|column| column.name.as_str()).collect::<Vec<_>>()[..] {
            [] => None,
            [only] => Some((only.into(), String::new())),
            ref several => Some(undecided(several)),
        }
    }

    fn add_optional(&self, text: &mut String, settings: &[(&str, Words)]) {
        for (setting, kind) in settings {
            self.suggest_optional(kind).into_iter().for_each(|choice| add(text, setting, choice));
        }
    }

    /// Suggests the columns of a cell's identity, including the node, as the id may be a sector.
    fn cell_identity(&self) -> Choice {
        let operator =
            OPERATOR.iter().map(|kind| self.suggest_optional(kind)).collect::<Option<Vec<_>>>();
        let mut parts = operator.filter(|_| self.has(AREAS)).unwrap_or_default();
        parts.extend(
            [AREAS, NODES]
                .into_iter()
                .filter(|kind| self.has(kind))
                .map(|kind| self.suggest_required(kind)),
        );
        parts.push(self.suggest_optional(CELLS).unwrap_or_else(|| self.suggest_required(CELLS)));
        let (values, remarks): (Vec<_>, String) = parts.into_iter().unzip();
        (values.into(), remarks)
    }
}

/// Returns the pattern for `emitter_columns`, if the table has a column for each emitter.
fn wide_pattern(header: &Header, columns: &[Column]) -> Option<String> {
    let separators: BTreeSet<&str> = (header.names.iter())
        .filter_map(|name| address_spans(name).next().map(|span| &name[span][2..3]))
        .collect();
    if !separators.is_empty() {
        let patterns = separators.iter().map(|separator| ["*"; 6].join(separator));
        return Some(patterns.collect::<Vec<_>>().join("|"));
    }
    let holds_levels = |column: usize| {
        header
            .sample
            .holds_mostly(column, |level| level < -10.0 || level == 100.0 || is_level_marker(level))
    };
    let names_levels = columns.iter().any(|column| column.may_be(LEVELS));
    let is_identity = |column: &Column| {
        [CELLS, CODES, ADDRESSES].iter().any(|kind| column.is(kind)) && !holds_levels(column.first)
    };
    if names_levels && columns.iter().any(is_identity) {
        return None;
    }
    // Group columns that differ only in their first number, and count those that hold levels.
    let mut patterns: BTreeMap<String, (usize, usize)> = BTreeMap::new();
    for (column, name) in header.names.iter().enumerate() {
        if let Some((start, rest)) = name.split_once(|c: char| c.is_ascii_digit()) {
            let end = rest.trim_start_matches(|c: char| c.is_ascii_digit());
            let (with_levels, total) = patterns.entry(format!("{start}*{end}")).or_default();
            *with_levels += usize::from(holds_levels(column));
            *total += 1;
        }
    }
    let (pattern, (with_levels, total)) = patterns.into_iter().max_by_key(|(_, counts)| *counts)?;
    (with_levels >= 2 || (total >= MIN_WIDE_COLUMNS && !names_levels)).then_some(pattern)
}

/// Returns the suggested profile as TOML text.
pub(super) fn profile_for(header: &Header) -> String {
    let columns = columns_of(header);
    let (numbered, plain) = columns.iter().partition(|column| column.count > 1);
    let (numbered, plain) = (Columns(numbered), Columns(plain));
    let mut text = String::new();
    if let Some(pattern) = wide_pattern(header, &columns) {
        let levels = wide_table::level_columns(header, &pattern, &BTreeSet::new());
        add(&mut text, "radio", radio(header, false, true));
        add(&mut text, "emitter_columns", (pattern.into(), String::new()));
        let mut missing = wide_table::unlisted_markers(header, &levels, &[]);
        if missing.is_empty() && are_levels_negative(header, &levels) {
            missing.push(100.0);
        }
        let _ = writeln!(
            text,
            "missing = [{}]",
            Vec::from_iter(missing.iter().map(f64::to_string)).join(", ")
        );
        add_level_unit(&mut text, header, &levels);
        let others = plain.0.into_iter().filter(|column| !levels.contains(&column.first));
        add_scan_columns(&mut text, header, &Columns(others.collect()), true);
        return text;
    }

    let is_numbered =
        numbered.has(LEVELS) && [CELLS, CODES, ADDRESSES].iter().any(|kind| numbered.has(kind));
    let reading_columns = if is_numbered { &numbered } else { &plain };
    let is_cell = reading_columns.has(CELLS)
        || (reading_columns.has(CODES) && !reading_columns.has(ADDRESSES));
    add(&mut text, "radio", radio(header, is_cell, false));
    if is_cell {
        add_cell_settings(&mut text, header, reading_columns, is_numbered);
    } else if !reading_columns.has(ADDRESSES) {
        text += "# If the table is of one emitter, name it here, and delete `emitter` below.\n";
        text += "# emitter = \"gateway-1\"\n";
    }
    let levels = if reading_columns.has(LEVELS) { LEVELS } else { ASU };
    add_level_unit(&mut text, header, &reading_columns.indices(levels));
    add_scan_columns(&mut text, header, &plain, false);
    if is_cell {
        if reading_columns.has(CELLS) {
            add(&mut text, "emitter", reading_columns.cell_identity());
        }
        reading_columns.add_optional(&mut text, &OPTIONAL_CELL_COLUMNS);
    } else {
        add(&mut text, "emitter", reading_columns.suggest_required(ADDRESSES));
    }
    if reading_columns.has(levels) {
        add(&mut text, "rss", reading_columns.suggest_required(levels));
    } else if numbered.has(LEVELS) {
        // A numbered level next to an unnumbered cell belongs to a neighbour.
        add(&mut text, "rss", undecided(&numbered.possible(LEVELS)));
    }
    text
}

fn are_levels_negative(header: &Header, columns: &[usize]) -> bool {
    let mut levels = columns.iter().flat_map(|&column| header.sample.numbers(column)).peekable();
    levels.peek().is_none() || levels.any(|level| level < 0.0)
}

fn add_level_unit(text: &mut String, header: &Header, columns: &[usize]) {
    let is_named_percent = |&column: &usize| {
        let name = header.names[column].to_lowercase();
        name.contains('%') || name.contains("percent")
    };
    if are_levels_negative(header, columns) {
        return;
    }
    let unit = match columns.iter().all(is_named_percent) {
        true => ("percent".into(), String::new()),
        false => undecided(&["percent", "magnitude", "asu"]),
    };
    add(text, "levels", unit);
}

fn add_cell_settings(text: &mut String, header: &Header, columns: &Columns<'_>, is_numbered: bool) {
    // A sector, a network and a code may have the number 0.
    let has_zero = columns.has(NODES) || columns.has(OPERATOR[1]) || !columns.has(CELLS);
    *text += if has_zero { "missing = [-999, -1]\n" } else { "missing = [-999, -1, 0]\n" };
    // A modem that prints one of these in hexadecimal prints all of them in hexadecimal.
    let kinds = [AREAS, NODES, CELLS];
    let parts = || columns.0.iter().filter(|column| kinds.iter().any(|kind| column.may_be(kind)));
    if parts().any(|column| looks_hexadecimal(header, column.first)) {
        let names: Vec<&str> = parts().map(|column| column.name.as_str()).collect();
        add(text, "hexadecimal", (names.into(), String::new()));
    }
    *text += match (is_numbered, columns.0.iter().any(|column| column.describes_neighbours())) {
        (true, false) => "first_is_serving = true\n",
        (true, true) => "# This reads the neighbours, and not the serving cell.\n",
        (false, _) => "",
    };
}

/// Starts the `[columns]` section with the optional columns, the time and the position.
fn add_scan_columns(text: &mut String, header: &Header, columns: &Columns<'_>, is_wide: bool) {
    *text += "\n[columns]\n";
    columns.add_optional(text, &OPTIONAL_COLUMNS);
    if columns.has(TIMES) {
        add(text, "time", columns.suggest_required(TIMES));
    }
    let positions = |[first, second]: [Words; 2]| {
        let pair =
            columns.indices(first).first().copied().zip(columns.indices(second).first().copied());
        pair.map_or(Vec::new(), |pair| sampled_positions(header, pair))
    };
    if columns.has(DEGREES[0]) {
        let positions = positions(DEGREES);
        let out_of_range = positions.iter().filter(|&&at| !is_in_range_of_degrees(at)).count();
        let is_other_notation =
            looks_like_degrees_and_minutes(&positions) || looks_like_scaled_degrees(&positions);
        let are_metres = !is_other_notation
            && (2 * out_of_range > positions.len() || (is_wide && looks_like_metres(&positions)));
        if are_metres {
            *text += "# These hold metres, whatever their names say.\n";
        }
        for (setting, kind) in
            if are_metres { ["y", "x"] } else { ["lat", "lon"] }.into_iter().zip(DEGREES)
        {
            add(text, setting, columns.suggest_required(kind));
        }
    } else if columns.has(METRES[0]) && looks_like_degrees(&positions(METRES)) {
        *text += "# These hold degrees. Say which is which; x is usually the longitude.\n";
        let names = METRES.map(|kind| columns.possible(kind)).concat();
        ["lat", "lon"].into_iter().for_each(|setting| add(text, setting, undecided(&names)));
    } else if columns.has(METRES[0]) {
        // In a phone's log, these are as likely a sensor's axes.
        let is_doubtful = !is_wide && header.find(&["easting"]).is_none();
        for (setting, kind) in ["x", "y"].into_iter().zip(METRES) {
            let choice = if is_doubtful {
                undecided(&columns.possible(kind))
            } else {
                columns.suggest_required(kind)
            };
            add(text, setting, choice);
        }
    }
}

/// Guesses the radio from words in the column names that are specific to one technology.
fn radio(header: &Header, is_cell: bool, is_wide: bool) -> Choice {
    let names = header.names.join(" ").to_lowercase();
    let has = |words: &[&str]| words.iter().any(|word| names.contains(word));
    let marks: &[(&str, &[&str])] = match is_cell {
        true => &[
            ("nr", &["ssrsrp", "nrarfcn"]),
            ("lte", &["rsrp", "earfcn"]),
            ("umts", &["rscp", "uarfcn"]),
            ("gsm", &["rxlev", "bsic"]),
        ],
        false => &[("wifi", &["ssid", "wap", "wifi"]), ("ble", &["beacon", "uuid"])],
    };
    let marked = marks.iter().filter(|mark| has(mark.1));
    match marked.map(|mark| mark.0).collect::<Vec<_>>()[..] {
        [only] => (only.into(), String::new()),
        [] if is_cell && has(&["lac", "rnc"]) => {
            ("gsm".into(), "  # a guess; or umts, lte or nr".to_owned())
        }
        [] if is_wide => ("wifi".into(), "  # a guess; or ble".to_owned()),
        _ if is_cell => undecided(&["gsm", "umts", "lte", "nr"]),
        _ => undecided(&["wifi", "ble"]),
    }
}
