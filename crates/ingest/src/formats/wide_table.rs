//! Finds the level columns and "not heard" markers of a table with one column per emitter.

use std::collections::BTreeSet;

use runtime::survey::spelling::address_spans;

use super::column_words::{LEVELS, Words, words_of};
use crate::sighting::is_level_marker;
use crate::text::{Header, number};

/// Words for the measurements other than levels that a table may record for each emitter.
const OTHER_MEASURES: Words = &[
    "rtt",
    "tof",
    "range",
    "distance",
    "dist",
    "mm",
    "cm",
    "aoa",
    "angle",
    "snr",
    "sinr",
    "rsrq",
    "noise",
    "frequency",
    "freq",
    "channel",
    "std",
    "stddev",
    "los",
    "count",
    "age",
    "time",
];
/// The highest level that can be a "not heard" marker, as those are at or below the noise floor.
const MAX_FLOOR_DBM: f64 = -90.0;

/// Whether `text` matches a pattern in which each `*` stands for any text.
fn matches_pattern(pattern: &str, text: &str) -> bool {
    let mut pieces = pattern.split('*');
    let Some(mut rest) = text.strip_prefix(pieces.next().unwrap_or("")) else { return false };
    let Some(last) = pieces.next_back() else { return rest.is_empty() };
    for piece in pieces {
        let Some((_, after)) = rest.split_once(piece) else { return false };
        rest = after;
    }
    rest.ends_with(last)
}

/// Returns the columns that match one of `patterns`, are not `taken`, and hold levels.
pub fn level_columns(header: &Header, patterns: &str, taken: &BTreeSet<usize>) -> Vec<usize> {
    let patterns = patterns.to_lowercase();
    let mut columns: Vec<usize> = (0..header.names.len())
        .filter(|column| !taken.contains(column))
        .filter(|&column| {
            let name = header.names[column].to_lowercase();
            patterns.split('|').any(|pattern| matches_pattern(pattern, &name))
        })
        .collect();
    let address = |column: usize| {
        let name = &header.names[column];
        address_spans(name).next().map(|span| name[span].to_lowercase())
    };
    let mut addresses: Vec<String> = columns.iter().filter_map(|&column| address(column)).collect();
    addresses.sort();
    columns.retain(|&column| {
        let words = words_of(&header.names[column]);
        let has = |kind: Words| words.iter().any(|word| kind.contains(&word.as_str()));
        // If an address has only one column, the other words in its name are the network's name.
        let is_alone = address(column).is_some_and(|address| {
            addresses.get(addresses.partition_point(|other| *other < address) + 1) != Some(&address)
        });
        is_alone
            || !has(OTHER_MEASURES)
            || words.last().is_some_and(|last| LEVELS.contains(&last.as_str())) && !has(&["noise"])
    });
    columns
}

/// Returns the "not heard" markers in these dBm columns, other than those already `known`: a single
/// positive value among negative ones, and a minimum that is far too frequent to be a real level.
pub fn unlisted_markers(header: &Header, columns: &[usize], known: &[f64]) -> Vec<f64> {
    let (mut levels, mut has_other_marker) = (Vec::new(), false);
    for row in header.sample.rows() {
        for &column in columns {
            match number::optional(row.get(column)) {
                Some(level) if !known.contains(&level) && !is_level_marker(level) => {
                    levels.push((level, column));
                }
                _ => has_other_marker = true,
            }
        }
    }
    levels.sort_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)));
    let (negative, positive) = levels.split_at(levels.partition_point(|&(level, _)| level < 0.0));
    let Some(&(lowest, _)) = negative.first() else { return Vec::new() };
    let mut markers = Vec::new();
    if let Some(&(highest, _)) = positive.last().filter(|last| last.0 == positive[0].0) {
        markers.push(highest);
    }
    let at_lowest = &negative[..negative.partition_point(|&(level, _)| level == lowest)];
    let just_above =
        negative.partition_point(|&(level, _)| level <= lowest + 3.0) - at_lowest.len();
    let is_spike = at_lowest.len() > just_above && 20 * at_lowest.len() >= negative.len();
    // One weak emitter may have a constant level, but several are unlikely to share the same one.
    let is_shared = at_lowest[0].1 != at_lowest[at_lowest.len() - 1].1;
    let is_far_below = negative.get(at_lowest.len()).is_some_and(|next| next.0 >= lowest + 10.0);
    let stands_alone = !has_other_marker && is_far_below && lowest <= -100.0;
    if lowest <= MAX_FLOOR_DBM && is_spike && (is_shared || stands_alone) {
        markers.push(lowest);
    }
    markers
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_star_matches_any_text() {
        for (pattern, text) in [("*:*", "02:aa"), ("ap*", "ap"), ("a*b*c", "abxbc"), ("ap1", "ap1")]
        {
            assert!(matches_pattern(pattern, text), "{pattern}");
        }
        for (pattern, text) in [("*:*", "02aa"), ("ab*ba", "aba"), ("ap1", "ap12")] {
            assert!(!matches_pattern(pattern, text), "{pattern}");
        }
    }
}
