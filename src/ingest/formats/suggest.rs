//! Guesses a profile from a table's column names, for the user to start from.

use std::collections::BTreeMap;
use std::fmt::Write;

use crate::ingest::text::Header;

/// Each setting with the words that its column's name usually is or ends in, the likeliest first.
const HINTS: [(&str, &[&str]); 11] = [
    ("trip", &["trip", "tripid", "trajid", "track", "session", "run"]),
    ("scan", &["scan", "scanid"]),
    ("time", &["time", "timestamp", "utc", "when", "seen", "ts"]),
    ("lat", &["lat", "latitude"]),
    ("lon", &["lon", "lng", "long", "longitude"]),
    ("x", &["x", "easting"]),
    ("y", &["y", "northing"]),
    ("floor", &["floor"]),
    ("accuracy", &["accuracy"]),
    ("device", &["device", "phone", "phoneid"]),
    ("rss", &["rss", "rssi", "dbm", "rsrp", "rxlev", "signal", "strength", "level"]),
];
const AREAS: &[&str] = &["lac", "tac", "rncid", "area"];
const CELLS: &[&str] = &["cellid", "cid", "ci", "eci", "cell"];
const ADDRESSES: &[&str] = &["emitter", "bssid", "mac", "address", "ap", "beacon"];
/// So many numbered columns of one stem are one column for each emitter.
const WIDE_COLUMNS: usize = 3;

pub(super) fn profile_for(header: &Header) -> String {
    let mut stems: BTreeMap<&str, usize> = BTreeMap::new();
    let stem = |name: &'_ str| name.trim_end_matches(|c: char| c.is_ascii_digit()).len();
    header
        .names
        .iter()
        .filter(|name| stem(name) < name.len())
        .for_each(|name| *stems.entry(&name[..stem(name)]).or_default() += 1);
    let guess = |words: &[&str]| {
        let fits = |word: &str, is_exact: bool| {
            let key = |name: &&String| Header::key(&name[..stem(name)]);
            header.names.iter().find(|name| {
                key(name) == word || (!is_exact && word.len() > 2 && key(name).ends_with(word))
            })
        };
        let name = [true, false]
            .into_iter()
            .find_map(|is_exact| words.iter().find_map(|word| fits(word, is_exact)))?;
        let is_numbered = stems.get(&name[..stem(name)]).is_some_and(|&count| count > 1);
        Some(toml::Value::from(if is_numbered {
            format!("{}{{n}}", &name[..stem(name)])
        } else {
            name.clone()
        }))
    };
    let wide = stems
        .iter()
        .max_by_key(|stem| stem.1)
        .filter(|stem| *stem.1 >= WIDE_COLUMNS && guess(HINTS[10].1).is_none());
    let cell: Vec<toml::Value> = guess(CELLS)
        .map(|cell| guess(AREAS).into_iter().chain([cell]).collect())
        .unwrap_or_default();
    let mut text = format!("radio = \"{}\"\n", if cell.is_empty() { "wifi" } else { "gsm" });
    let emitter = match (wide, guess(ADDRESSES)) {
        (Some((stem, _)), _) => {
            let _ = writeln!(
                text,
                "emitter_columns = {}\nmissing = [100]",
                toml::Value::from(format!("{stem}*"))
            );
            None
        }
        _ if !cell.is_empty() => {
            text += "missing = [-999, -1, 0]\n";
            text +=
                if cell[0].to_string().contains("{n}") { "first_is_serving = true\n" } else { "" };
            Some(cell.into())
        }
        (_, address) => Some(address.unwrap_or("?".into())),
    };
    text += "\n[columns]\n";
    text += if wide.is_some() {
        "# If the positions are metres, as in UJIIndoorLoc, write x for lon and y for lat.\n"
    } else {
        ""
    };
    for (setting, column) in
        HINTS.iter().map(|(setting, words)| (*setting, guess(words))).chain([("emitter", emitter)])
    {
        let _ = column.iter().try_for_each(|column| writeln!(text, "{setting} = {column}"));
    }
    text
}
