//! GPS time, which is ahead of UTC by every leap second since 1980.

use jiff::civil::{Date, date};

use crate::settings::System;

const SECOND_NS: i64 = 1_000_000_000;
const DAY_NS: i64 = 86_400 * SECOND_NS;
pub const WEEK_NS: i64 = 7 * DAY_NS;
const START: Date = date(1980, 1, 6);
const START_UNIX_MS: i64 = 315_964_800_000;
/// Later weeks are rejected as corrupt, since they would soon overflow.
const LAST_WEEK: i64 = 10_000;
const BEIDOU_LAG_S: f64 = 14.0;

/// The months that began just after a leap second.
#[rustfmt::skip]
const LEAPS: [(i16, i8); 18] = [
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7), (1993, 7),
    (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1),
];

/// Nanoseconds since the start of GPS time.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct GpsTime(i64);

fn midnight_ns(day: Date) -> Option<i64> {
    day.duration_since(START).as_secs().checked_mul(SECOND_NS)
}

impl GpsTime {
    pub fn from_ns(ns: i64) -> Option<Self> {
        (WEEK_NS..LAST_WEEK * WEEK_NS).contains(&ns).then_some(Self(ns))
    }

    pub fn from_week(week: u16, seconds: f64) -> Option<Self> {
        let start = Self::from_ns(i64::from(week).checked_mul(WEEK_NS)?)?;
        (-1.0..604_801.0).contains(&seconds).then(|| start.plus(seconds))
    }

    /// Parses year, month, day, hour, minute and second. The year may have two digits.
    pub fn from_calendar<'a>(mut fields: impl Iterator<Item = &'a str>) -> Option<Self> {
        let year = match fields.next()?.parse::<i16>().ok()? {
            year @ 0..80 => year + 2000,
            year @ 80..100 => year + 1900,
            year => year,
        };
        let mut next_i8 = || fields.next()?.parse::<i8>().ok();
        let day = Date::new(year, next_i8()?, next_i8()?).ok()?;
        let (hour, minute, second) = (next_i8()?, next_i8()?, fields.next()?.parse::<f64>().ok()?);
        let is_time =
            (0..24).contains(&hour) && (0..60).contains(&minute) && (0.0..61.0).contains(&second);
        let seconds = f64::from(hour) * 3600.0 + f64::from(minute) * 60.0 + second;
        Self::from_ns(midnight_ns(day)?).filter(|_| is_time).map(|start| start.plus(seconds))
    }

    /// Returns how far a satellite system's time is behind GPS time.
    pub fn lag_s(system: System) -> f64 {
        if system == System::Beidou { BEIDOU_LAG_S } else { 0.0 }
    }

    pub fn plus(self, seconds: f64) -> Self {
        Self(self.0.saturating_add((seconds * 1e9).round() as i64))
    }

    pub fn since(self, earlier: Self) -> f64 {
        self.0.saturating_sub(earlier.0) as f64 / 1e9
    }

    pub fn seconds(self) -> f64 {
        self.since(Self(0))
    }

    /// Returns the nearest time whose time of week is `week_s`.
    pub fn nearest_at(self, week_s: f64) -> Self {
        let ahead_s = week_s - self.0.rem_euclid(WEEK_NS) as f64 / 1e9;
        self.plus((ahead_s + 302_400.0).rem_euclid(604_800.0) - 302_400.0)
    }

    pub fn leap_seconds(self) -> i64 {
        let has_passed = |(count, (year, month)): &(i64, (i16, i8))| {
            midnight_ns(date(*year, *month, 1)).is_some_and(|ns| ns + count * SECOND_NS <= self.0)
        };
        (1..).zip(LEAPS).filter(has_passed).count() as i64
    }

    /// Returns Unix time. A file's stated leap seconds are used only beyond the built-in table.
    pub fn utc_ms(self, stated_leap_seconds: Option<i64>) -> i64 {
        let known = self.leap_seconds();
        let newer = stated_leap_seconds
            .filter(|&stated| known == LEAPS.len() as i64 && (known..2 * known).contains(&stated));
        START_UNIX_MS + (self.0 + 500_000) / 1_000_000 - 1000 * newer.unwrap_or(known)
    }

    /// Formats the date with its day of the year, by which archives name navigation files.
    pub fn day(self) -> String {
        let day = START.saturating_add(jiff::SignedDuration::from_hours(self.0 / DAY_NS * 24));
        format!("{day} (day {:03} of the year)", day.day_of_year())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::table::TimeMs;

    fn at(text: &str) -> GpsTime {
        GpsTime::from_calendar(text.split(' ')).unwrap()
    }

    #[test]
    fn utc_is_behind_by_the_leap_seconds_of_its_day() {
        let utc = |text, stated| TimeMs(at(text).utc_ms(stated)).to_string();
        assert_eq!(utc("05 4 2 0 0 0", None), "2005-04-01T23:59:47Z");
        assert_eq!(utc("2017 1 1 0 0 16", Some(18)), "2016-12-31T23:59:59Z");
        assert_eq!(utc("2017 1 1 0 0 18", Some(4)), "2017-01-01T00:00:00Z");
        assert_eq!(utc("2040 1 1 0 0 19.25", Some(19)), "2040-01-01T00:00:00.250Z");
    }

    #[test]
    fn weeks_and_dates_agree_across_the_end_of_a_week() {
        // Week 2048, the second rollover, began on 7 April 2019.
        assert_eq!(GpsTime::from_week(2048, 1.5), Some(at("2019 4 7 0 0 1.5")));
        assert_eq!(at("2019 4 6 23 59 44").nearest_at(0.0), at("2019 4 7 0 0 0"));
        assert_eq!(at("2019 4 7 0 0 0").nearest_at(604_784.0), at("2019 4 6 23 59 44"));
        assert_eq!(at("2019 4 7 23 0 0").day(), "2019-04-07 (day 097 of the year)");
        assert_eq!(GpsTime::from_calendar("9999 1 1 0 0 0".split(' ')), None);
        assert_eq!(GpsTime::from_week(u16::MAX, 0.0), None);
    }
}
