//! What a column's name says about its content.

use std::collections::BTreeMap;

use crate::ingest::text::Header;

/// What a column of some kind is usually called, in lower case and without gaps.
pub type Words = &'static [&'static str];

pub const LEVELS: Words = &[
    "rss",
    "rssi",
    "dbm",
    "rsrp",
    "rscp",
    "rxlev",
    "signal",
    "signalstrength",
    "strength",
    "level",
];
/// Words that do not change what a column holds.
const HARMLESS: Words = &[
    "all", "basic", "best", "current", "db", "dbm", "deg", "gps", "id", "local", "m", "mr", "ms",
    "n", "s", "serving", "sorted", "utc", "value", "wifi",
];
const NEIGHBOUR: Words = &["neighbor", "neighbour"];

/// Columns that differ only in their last number are one, with `{n}` in its name.
pub struct Column {
    pub name: String,
    pub count: usize,
    /// Its place in the table, or that of the first of the numbered ones.
    pub first: usize,
    words: Vec<String>,
}

pub fn columns_of(header: &Header) -> Vec<Column> {
    let pattern = |name: &str| {
        let end = name.trim_end_matches([']', ')']).len();
        let start = name[..end].trim_end_matches(|c: char| c.is_ascii_digit()).len();
        if start == end {
            name.to_owned()
        } else {
            format!("{}{{n}}{}", &name[..start], &name[end..])
        }
    };
    let mut counts: BTreeMap<String, usize> = BTreeMap::new();
    header.names.iter().for_each(|name| *counts.entry(pattern(name)).or_default() += 1);
    let column = |(place, first): (usize, &String)| {
        let (pattern, count) = counts.remove_entry(&pattern(first))?;
        Some(Column {
            name: if count == 1 { first.clone() } else { pattern },
            count,
            first: place,
            words: words_of(first),
        })
    };
    header.names.iter().enumerate().filter_map(column).collect()
}

/// `MRTime_ms` gives `mr`, `time` and `ms`.
pub fn words_of(name: &str) -> Vec<String> {
    let (letters, mut spaced) = (name.chars().collect::<Vec<_>>(), String::new());
    for (index, letter) in letters.iter().enumerate() {
        let is_lower =
            |at: Option<usize>| at.and_then(|at| letters.get(at)).is_some_and(|c| c.is_lowercase());
        if letter.is_uppercase() && (is_lower(index.checked_sub(1)) || is_lower(Some(index + 1))) {
            spaced.push(' ');
        }
        spaced.extend(letter.to_lowercase());
    }
    spaced
        .split(|c: char| !c.is_alphabetic())
        .filter(|word| !word.is_empty())
        .map(str::to_owned)
        .collect()
}

impl Column {
    pub fn is_of_neighbours(&self) -> bool {
        self.words.iter().any(|word| NEIGHBOUR.contains(&word.as_str()))
    }

    /// Whether it has one of the words anywhere.
    pub fn may_be(&self, kind: Words) -> bool {
        let pairs = self.words.windows(2).map(<[String]>::concat);
        let fits = |own: String| {
            kind.iter().any(|word| own == *word || (word.len() > 3 && own.ends_with(word)))
        };
        self.is(kind) || self.words.iter().cloned().chain(pairs).any(fits)
    }

    /// Whether it has one of the words, and no other that might make it something else, as
    /// `tower_lat` and `noise_dbm` have.
    pub fn is(&self, kind: Words) -> bool {
        let is_harmless = |word: &String| {
            HARMLESS.contains(&word.as_str())
                || (self.count > 1 && NEIGHBOUR.contains(&word.as_str()))
        };
        let before = self.words.iter().take_while(|word| is_harmless(word)).count();
        let after = self.words.iter().rev().take_while(|word| is_harmless(word)).count();
        let spans = (0..=before).flat_map(|start| {
            (self.words.len() - after..=self.words.len()).map(move |end| start..end)
        });
        spans
            .take(100)
            .filter_map(|span| self.words.get(span))
            .any(|words| kind.contains(&words.concat().as_str()))
    }
}
