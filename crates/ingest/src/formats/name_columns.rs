//! Finds the columns that may hold a network or device name, in order to detect opt-outs.

use crate::collector::Collector;
use crate::sighting::opts_out;
use crate::text::{Fields, Header};

#[derive(Default)]
pub struct NameColumns(pub Vec<usize>);

impl NameColumns {
    /// Finds the name columns that end in `number`, which is empty for unnumbered columns. Any
    /// column of text may hold names, whatever it is called, unless it describes the survey.
    pub fn of(header: &Header, number: &str) -> Self {
        const OTHER_TEXT: [&str; 7] =
            ["trip", "scan", "device", "date", "time", "radio", "emitter"];
        let is_name = |&column: &usize| {
            let key = header.key_of(column);
            let stem = key.trim_end_matches(|c: char| c.is_ascii_digit());
            let is_named = stem.replace("bssid", "").contains("ssid") || stem.ends_with("name");
            let is_text =
                !OTHER_TEXT.contains(&key) && !header.sample.holds_mostly(column, |_| true);
            &key[stem.len()..] == number && (is_named || is_text)
        };
        Self((0..header.names.len()).filter(is_name).collect())
    }

    /// Returns a name in the row that opts out or is listed, or "" if there is none.
    pub fn read<'a>(&self, fields: &'a Fields, log: &Collector) -> &'a str {
        let is_unwanted = |name: &&str| opts_out(name) || log.sightings.listed.has_name(name);
        self.0.iter().map(|&column| fields.get(column)).find(is_unwanted).unwrap_or("")
    }
}
