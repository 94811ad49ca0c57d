//! Finds the columns that may hold a network or device name, in order to detect opt-outs.

use crate::sighting::opts_out;
use crate::text::{Fields, Header};

#[derive(Default)]
pub struct NameColumns(pub Vec<usize>);

impl NameColumns {
    /// Finds the name columns that end in `number`, which is empty for unnumbered columns.
    pub fn of(header: &Header, number: &str) -> Self {
        let is_name = |&column: &usize| {
            let key = header.key_of(column);
            let stem = key.trim_end_matches(|c: char| c.is_ascii_digit());
            &key[stem.len()..] == number
                && (stem.replace("bssid", "").contains("ssid") || stem.ends_with("name"))
        };
        Self((0..header.names.len()).filter(is_name).collect())
    }

    /// Returns the first name in a row that has an opt-out marker, or "" if there is none.
    pub fn read<'a>(&self, fields: &'a Fields) -> &'a str {
        self.0.iter().map(|&column| fields.get(column)).find(|name| opts_out(name)).unwrap_or("")
    }
}
