//! Finds columns by name, whatever their case, spacing or unit.

use super::Fields;
use crate::support::text;

#[derive(Clone, Debug, Default)]
pub struct Header {
    /// The names as written.
    pub names: Vec<String>,
    keys: Vec<String>,
    /// The lines above the header.
    pub preamble: Vec<String>,
    pub line: u64,
}

impl Header {
    pub fn new(fields: &Fields, preamble: &[String], line: u64) -> Self {
        let names: Vec<String> =
            fields.iter().take(fields.filled_len()).map(str::to_owned).collect();
        let keys = names.iter().map(|name| Self::key(name)).collect();
        Self { names, keys, preamble: preamble.to_vec(), line }
    }

    /// A name's letters and digits in lower case, without a unit in brackets.
    pub fn key(name: &str) -> String {
        let bare = name.split(['(', '[']).next().filter(|bare| !bare.is_empty()).unwrap_or(name);
        bare.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
    }

    /// The column of the first of `keys` that the table has.
    pub fn find(&self, keys: &[&str]) -> Option<usize> {
        keys.iter().find_map(|key| self.keys.iter().position(|own| own == key))
    }

    pub fn has_all(&self, keys: &[&str]) -> bool {
        keys.iter().all(|key| self.find(&[key]).is_some())
    }

    /// Fails if one of these columns has a namesake, as there is no telling which is meant.
    pub fn check_unique(&self, columns: impl IntoIterator<Item = usize>) -> Result<(), String> {
        let is_twin = |&column: &usize| self.keys[column + 1..].contains(&self.keys[column]);
        match columns.into_iter().find(is_twin) {
            Some(column) => {
                Err(format!("two columns are named `{}`; rename one", self.names[column]))
            }
            None => Ok(()),
        }
    }

    /// Whether a row repeats the header, as where files were joined.
    pub fn is_repeated_by(&self, fields: &Fields) -> bool {
        self.names.iter().enumerate().all(|(i, name)| fields.get(i).eq_ignore_ascii_case(name))
    }

    /// The names, for a message.
    pub fn list(&self) -> String {
        const SHOWN: usize = 40;
        let shown: Vec<String> = self.names.iter().take(SHOWN).map(|n| text::excerpt(n)).collect();
        match self.names.len().saturating_sub(SHOWN) {
            0 => shown.join(", "),
            more => format!("{} and {more} more", shown.join(", ")),
        }
    }
}
