//! Parses the time zone suffix of a timestamp.

use jiff::civil::DateTime;
use jiff::tz::{Offset, TimeZone};

/// Unambiguous abbreviations, with their hours east of UTC. CST, IST, BST and others stand for
/// several zones, and are accepted only if the zone in `ingest.timezone` uses them.
const ABBREVIATIONS: [(&str, i8); 22] = [
    ("wet", 0),
    ("west", 1),
    ("cet", 1),
    ("cest", 2),
    ("mez", 1),
    ("mesz", 2),
    ("eet", 2),
    ("eest", 3),
    ("msk", 3),
    ("hkt", 8),
    ("sgt", 8),
    ("jst", 9),
    ("kst", 9),
    ("aest", 10),
    ("aedt", 11),
    ("nzst", 12),
    ("nzdt", 13),
    ("edt", -4),
    ("est", -5),
    ("mdt", -6),
    ("mst", -7),
    ("pdt", -7),
];

/// Returns the UTC offset for a lower-case `suffix`, which is numeric or an abbreviation.
pub fn named_offset(suffix: &str, local: DateTime, configured_zone: &TimeZone) -> Option<Offset> {
    let first_word = suffix.split(' ').next()?;
    let in_configured_zone = || {
        // When daylight saving time ends, the abbreviation disambiguates the repeated hour.
        let ambiguous = configured_zone.to_ambiguous_timestamp(local);
        let instants = [ambiguous.earlier(), ambiguous.later()].into_iter().flatten();
        let mut infos = instants.map(|instant| configured_zone.to_offset_info(instant));
        Some(infos.find(|info| info.abbreviation().eq_ignore_ascii_case(suffix))?.offset())
    };
    let listed = || {
        let (_, hours) = ABBREVIATIONS.iter().find(|(name, _)| *name == suffix)?;
        Offset::from_hours(*hours).ok()
    };
    // Go writes both an offset and an abbreviation, as in `+0200 CEST`.
    let numeric = || offset(first_word).filter(|_| first_word.starts_with(['+', '-']));
    offset(suffix).or_else(numeric).or_else(in_configured_zone).or_else(listed)
}

/// Parses `z`, `utc`, `+08:00`, `gmt-0330` and the like, in lower case.
pub fn offset(text: &str) -> Option<Offset> {
    let text = text.split(['[', '(']).next()?.trim().trim_end_matches(" utc");
    let text = ["utc", "gmt", "z"].iter().find_map(|name| text.strip_prefix(name)).unwrap_or(text);
    let (sign, digits) = match text.split_at_checked(1) {
        None if text.is_empty() => return Some(Offset::UTC),
        Some(("+", digits)) => (1, digits.replace(':', "")),
        Some(("-", digits)) => (-1, digits.replace(':', "")),
        _ => return None,
    };
    let number = i32::from(digits.parse::<u16>().ok()?);
    let minutes = if digits.len() <= 2 { number * 60 } else { number / 100 * 60 + number % 100 };
    Offset::from_seconds(sign * minutes * 60).ok()
}

/// Returns the offset that a column's name gives, as in `time_utc` and `Time (GMT+2)`.
pub fn offset_in_name(name: &str) -> Option<Offset> {
    let name = name.to_lowercase();
    let rest = name[name.find("utc").or(name.find("gmt"))? + 3..].replace(' ', "");
    let end = rest.find(|c: char| !c.is_ascii_digit() && !"+-:".contains(c));
    offset(rest[..end.unwrap_or(rest.len())].trim_end_matches('-'))
}
