//! A table's header. Finds columns by name, ignoring case, spacing and units.

use runtime::text;

use super::{Fields, Sample, number};

#[derive(Clone, Debug, Default)]
pub struct Header {
    /// The column names as written in the file.
    pub names: Vec<String>,
    keys: Vec<String>,
    /// The lines above the header.
    pub preamble: Vec<String>,
    pub line: u64,
    /// The first rows below the header.
    pub sample: Sample,
}

impl Header {
    pub fn new(fields: &Fields, line: u64) -> Self {
        Self::of_names(fields.iter().take(fields.filled_len()), line)
    }

    pub fn of_names<'a>(names: impl Iterator<Item = &'a str>, line: u64) -> Self {
        let names: Vec<String> = names.map(str::to_owned).collect();
        let keys = names.iter().map(|name| Self::key(name)).collect();
        Self { names, keys, preamble: Vec::new(), line, sample: Sample::default() }
    }

    /// Returns a name's lookup key: its letters and digits in lower case, without a bracketed unit.
    pub fn key(name: &str) -> String {
        let name = &*text::to_half_width(name);
        let bare = name.split(['(', '[']).next().filter(|bare| !bare.is_empty()).unwrap_or(name);
        letters_and_digits(bare)
    }

    /// Returns the column of the first of `keys` that the table has.
    pub fn find(&self, keys: &[&str]) -> Option<usize> {
        keys.iter().find_map(|key| self.keys.iter().position(|candidate| candidate == key))
    }

    /// Returns the columns that match a name given by the user: exact matches, or else those that
    /// differ only in words within brackets. `Level (dBm)[2]` never matches `Level[1]`.
    pub fn named(&self, name: &str) -> Vec<usize> {
        let key = Self::key(name);
        let alike = (0..self.keys.len()).filter(|&column| self.keys[column] == key);
        let with_equal = |part: fn(&str) -> String| {
            alike
                .clone()
                .filter(|&column| part(&self.names[column]) == part(name))
                .collect::<Vec<_>>()
        };
        let exact = with_equal(letters_and_digits);
        if exact.is_empty() { with_equal(numbers_from_first_bracket) } else { exact }
    }

    pub fn key_of(&self, column: usize) -> &str {
        &self.keys[column]
    }

    pub fn has_all(&self, keys: &[&str]) -> bool {
        keys.iter().all(|key| self.find(&[key]).is_some())
    }

    /// Fails if a later column has the same key as one of `columns`, which makes it ambiguous.
    pub fn check_unique(&self, columns: impl IntoIterator<Item = usize>) -> Result<(), String> {
        let is_duplicate = |&column: &usize| self.keys[column + 1..].contains(&self.keys[column]);
        match columns.into_iter().find(is_duplicate) {
            Some(column) => {
                Err(format!("two columns are named `{}`; rename one", self.names[column]))
            }
            None => Ok(()),
        }
    }

    /// Whether a row may be a repeat of this header, as occurs in concatenated files.
    pub fn may_be_repeated_by(&self, fields: &Fields) -> bool {
        let is_name = |field: &&str| {
            field.starts_with(char::is_alphabetic)
                && self.names.iter().any(|name| name.eq_ignore_ascii_case(field))
        };
        fields.iter().take(3).filter(is_name).count() >= 2
    }

    /// Whether this line is really a data row: it contains a negative or fractional number, and no
    /// text above a numeric column.
    pub fn is_data(&self) -> bool {
        let is_measured = |name: &String| {
            number::optional(name).is_some_and(|value| value < 0.0 || value.fract() != 0.0)
        };
        let is_title = |(column, name): (usize, &String)| {
            number::parse(name).is_err() && self.sample.numbers(column).next().is_some()
        };
        self.names.iter().any(is_measured) && !self.names.iter().enumerate().any(is_title)
    }

    /// Formats the column names for a message.
    pub fn list(&self) -> String {
        const MAX_SHOWN: usize = 40;
        let shown: Vec<String> =
            self.names.iter().take(MAX_SHOWN).map(|n| text::excerpt(n)).collect();
        match self.names.len().saturating_sub(MAX_SHOWN) {
            0 => shown.join(", "),
            more => format!("{} and {more} more", shown.join(", ")),
        }
    }
}

fn letters_and_digits(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

fn numbers_from_first_bracket(name: &str) -> String {
    let words =
        name[name.find(['(', '[']).unwrap_or(name.len())..].split(|c: char| !c.is_alphanumeric());
    words.filter(|word| word.bytes().all(|byte| byte.is_ascii_digit())).collect()
}
