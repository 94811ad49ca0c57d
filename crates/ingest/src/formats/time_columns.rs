//! Finds and reads the columns that together give the time of a row.

use crate::text::number::Unreadable;
use crate::text::{Clock, Fields, Header};

const ZONE: &[&str] = &["timezone", "tz", "zone", "utcoffset", "gmtoffset", "timezoneoffset"];

pub struct TimeColumns {
    date: Option<usize>,
    pub time: Option<usize>,
    /// The columns that continue the time of day: AM or PM, and then the offset from UTC.
    suffixes: Vec<usize>,
}

impl TimeColumns {
    /// Also tells `clock` the unit or the zone that the time column's name gives.
    pub fn new(
        header: &Header,
        date: Option<usize>,
        time: Option<usize>,
        clock: &mut Clock,
    ) -> Self {
        clock.use_column_name(time.or(date).map_or("", |column| &header.names[column]));
        let is_half_of_day = |text: &str| ["am", "pm"].contains(&text.to_lowercase().as_str());
        let half_of_day = (0..header.names.len())
            .find(|&column| header.sample.holds_only(column, is_half_of_day));
        let zone =
            header.find(ZONE).filter(|&column| header.sample.holds_only(column, Clock::is_offset));
        // A time that already ends in AM, PM or a zone takes no second one.
        let is_bare = |text: &str| {
            text.split_once(':').is_some_and(|(_, rest)| {
                rest.chars().all(|c| c.is_ascii_digit() || matches!(c, ':' | '.' | ','))
            })
        };
        let are_bare = time.is_some_and(|column| header.sample.holds_only(column, is_bare));
        let suffixes = half_of_day.into_iter().chain(zone).filter(|_| are_bare).collect();
        Self { date, time, suffixes }
    }

    pub fn read(&self, fields: &Fields, clock: &mut Clock) -> Result<Option<i64>, Unreadable> {
        let mut time = fields.ungrouped(self.time);
        for &column in &self.suffixes {
            if !time.is_empty() {
                time = format!("{time} {}", fields.get(column)).trim_end().to_owned().into();
            }
        }
        clock.parse_with_date(fields.get(self.date), &time)
    }
}
