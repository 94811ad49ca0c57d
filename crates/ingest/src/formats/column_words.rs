//! Splits column names into words, in order to guess what each column holds.

use std::collections::BTreeMap;

use crate::text::Header;

/// The common names for one kind of column, in lower case and without separators.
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
const NEUTRAL_WORDS: Words = &[
    "all", "basic", "best", "current", "db", "dbm", "deg", "gps", "id", "local", "m", "mr", "ms",
    "n", "s", "serving", "sorted", "utc", "value", "wifi",
];
const NEIGHBOUR: Words = &["neighbor", "neighbour"];

/// A column, or a group of columns that differ only in a final number, which `{n}` replaces.
pub struct Column {
    pub name: String,
    pub count: usize,
    /// The index of the column, or of the first column in a numbered group.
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
    let column = |(index, first): (usize, &String)| {
        let (pattern, count) = counts.remove_entry(&pattern(first))?;
        Some(Column {
            name: if count == 1 { first.clone() } else { pattern },
            count,
            first: index,
            words: words_of(first),
        })
    };
    header.names.iter().enumerate().filter_map(column).collect()
}

/// Splits a name into lower-case words. `MRTime_ms` becomes `mr`, `time` and `ms`.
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
    pub fn describes_neighbours(&self) -> bool {
        self.words.iter().any(|word| NEIGHBOUR.contains(&word.as_str()))
    }

    /// Whether the name contains one of the words of `kind` anywhere.
    pub fn may_be(&self, kind: Words) -> bool {
        let pairs = self.words.windows(2).map(<[String]>::concat);
        let fits = |candidate: String| {
            kind.iter()
                .any(|word| candidate == *word || (word.len() > 3 && candidate.ends_with(word)))
        };
        self.is(kind) || self.words.iter().cloned().chain(pairs).any(fits)
    }

    /// Whether the name has one of the words of `kind`, and no other word that could change its
    /// meaning, as in `tower_lat` and `noise_dbm`.
    pub fn is(&self, kind: Words) -> bool {
        let is_neutral = |word: &String| {
            NEUTRAL_WORDS.contains(&word.as_str())
                || (self.count > 1 && NEIGHBOUR.contains(&word.as_str()))
        };
        let before = self.words.iter().take_while(|word| is_neutral(word)).count();
        let after = self.words.iter().rev().take_while(|word| is_neutral(word)).count();
        let spans = (0..=before).flat_map(|start| {
            (self.words.len() - after..=self.words.len()).map(move |end| start..end)
        });
        spans
            .take(100)
            .filter_map(|span| self.words.get(span))
            .any(|words| kind.contains(&words.concat().as_str()))
    }
}
