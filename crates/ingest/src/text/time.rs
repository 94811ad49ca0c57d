//! Parses timestamps in all common notations to milliseconds since 1970 in UTC.

use jiff::civil::{Date, DateTime};
use jiff::tz::{Offset, TimeZone};
use runtime::error::{Error, Result};
use runtime::settings::{DateOrder, IngestSettings, TimeUnit};

use super::counts::{self, Counts, SPREADSHEET_DAYS, spreadsheet_time};
use super::number::{self, Unreadable};
use super::time_parts::{MONTHS, is_compact_time, is_digits, split, time_of_day};
use super::zone::{self, named_offset, offset};

static UTC: TimeZone = TimeZone::UTC;
const DAY_MS: i64 = 86_400_000;
/// The accepted range of times: the years 1019 to 5138.
const POSSIBLE_MS: std::ops::Range<i64> = -30_000_000_000_000..100_000_000_000_000;

/// Parses one file's timestamps, and records evidence about their format.
#[derive(Clone, Debug)]
pub struct Clock {
    /// The configured time zone. If it is `None`, times without a zone are taken as UTC.
    zone: Option<TimeZone>,
    /// The offset of times without a zone, if the format or the column's name gives one.
    known_offset: Option<Offset>,
    /// The unit of numeric times from the settings, and the unit from the column's name.
    configured_unit: Option<TimeUnit>,
    column_unit: Option<TimeUnit>,
    /// Whether the format is known to use Unix time, so that no plausibility check is needed.
    pub counts_unix_time: bool,
    order: Option<DateOrder>,
    /// The day and month order established by an unambiguous date such as 25/12.
    pub proven_order: Option<DateOrder>,
    /// The first ambiguous date, which was assumed to have the day first.
    pub guessed: Option<String>,
    /// The first date of six digits, in which even the place of the year is unknown.
    six_digit_date: Option<String>,
    /// Whether a time without a zone was taken as UTC because no zone is configured.
    pub saw_local_time: bool,
    /// Whether a time of day came without any date.
    pub saw_no_date: bool,
    pub reads_spreadsheet_days: bool,
    counts: Counts,
    last: (String, Result<Option<i64>, Unreadable>),
}

impl Clock {
    pub fn new(settings: &IngestSettings) -> Result<Self> {
        let parse_zone = |name: &str| {
            let fixed = offset(&name.to_lowercase()).map(TimeZone::fixed);
            fixed.or_else(|| TimeZone::get(name).ok()).ok_or_else(|| {
                let problem =
                    format!("`{name}` is not a time zone; write it like Europe/Vienna or +08:00");
                Error::setting("ingest.timezone", problem)
            })
        };
        let zone = settings.timezone.as_deref().map(parse_zone).transpose()?;
        let (order, last) = (settings.date_order, (String::new(), Ok(None)));
        Ok(Self {
            zone,
            known_offset: None,
            configured_unit: settings.time_unit,
            column_unit: None,
            counts_unix_time: false,
            order,
            proven_order: None,
            guessed: None,
            six_digit_date: None,
            saw_local_time: false,
            saw_no_date: false,
            reads_spreadsheet_days: false,
            counts: Counts::default(),
            last,
        })
    }

    /// Takes times without a zone as UTC, for a format that is known to use it.
    pub fn use_utc(&mut self) {
        self.known_offset = Some(Offset::UTC);
    }

    /// Undoes [`Clock::use_utc`].
    pub fn use_configured_zone(&mut self) {
        (self.known_offset, self.last) = (None, (String::new(), Ok(None)));
    }

    /// Resets the assumptions about the format, for the next file of an archive.
    pub fn forget_writer(&mut self) {
        self.use_configured_zone();
        (self.counts_unix_time, self.column_unit) = (false, None);
    }

    /// Takes the unit or the zone from a column's name, such as `time (ms)` or `Time (UTC+2)`.
    pub fn use_column_name(&mut self, name: &str) {
        self.column_unit = counts::unit_in(name);
        self.known_offset = zone::offset_in_name(name);
    }

    /// Whether `text` is an offset from UTC, such as `+02:00` or `GMT-5`.
    pub fn is_offset(text: &str) -> bool {
        offset(&text.to_lowercase()).is_some()
    }

    fn unit(&self) -> Option<TimeUnit> {
        self.column_unit.or(self.configured_unit).filter(|_| !self.counts_unix_time)
    }

    pub fn with_order(mut self, order: DateOrder) -> Self {
        self.order = Some(order);
        self
    }

    /// Whether the numbers so far were read as seconds, but are a spreadsheet's days.
    pub fn mistook_spreadsheet_days(&self) -> bool {
        !self.reads_spreadsheet_days && self.counts.are_days()
    }

    /// Returns an error message if the times so far are ambiguous without a further setting.
    pub fn ambiguity(&self) -> Option<String> {
        if let Some(date) = &self.six_digit_date {
            return Some(format!(
                "the date {date} could have the year first or last; if it is last, set \
                 `ingest.date_order=day-first` or month-first, and otherwise write it with four digits"
            ));
        }
        match (&self.guessed, self.proven_order) {
            (Some(date), None) => Some(format!(
                "the date {date} could have the day or the month first; \
                 set `ingest.date_order=day-first` or month-first"
            )),
            _ => self.counts.implausibility(jiff::Timestamp::now().as_millisecond()),
        }
    }

    pub fn with_spreadsheet_days(mut self) -> Self {
        self.reads_spreadsheet_days = true;
        self
    }

    pub fn parse(&mut self, text: &str) -> Result<Option<i64>, Unreadable> {
        // The last result is cached, because all rows of a scan have the same time.
        if text != self.last.0 {
            let plain = number::with_ascii_digits(text);
            let time = match number::parse(&plain) {
                Ok(None) => Ok(None),
                Ok(Some(count)) if self.unit().is_some() || !is_compact_time(&plain) => {
                    self.numeric_time(&plain, count).map(Some)
                }
                _ => self.calendar_time(&plain.to_lowercase()).map(Some).ok_or(Unreadable),
            };
            text.clone_into(&mut self.last.0);
            self.last.1 = time.and_then(|time| match time {
                Some(time_ms) if !POSSIBLE_MS.contains(&time_ms) => Err(Unreadable),
                _ => Ok(time),
            });
        }
        self.last.1
    }

    /// Parses a time whose date and time of day may be in two separate columns.
    pub fn parse_with_date(&mut self, date: &str, time: &str) -> Result<Option<i64>, Unreadable> {
        let holds_time = date.contains(':') || date.bytes().filter(u8::is_ascii_digit).count() > 8;
        if date.is_empty() || time.is_empty() {
            return self.parse(if holds_time { date } else { time });
        }
        // A spreadsheet may write midnight after every date.
        let date =
            if date.contains(':') { split(date).0.trim_end_matches(['T', ' ']) } else { date };
        if is_digits(date, 6) {
            if self.order.is_none() {
                self.six_digit_date.get_or_insert_with(|| date.to_owned());
                return Err(Unreadable);
            }
            let date = format!("{}/{}/{}", &date[..2], &date[2..4], &date[4..]);
            return self.parse_with_date(&date, time);
        }
        let day = number::optional(date).filter(|day| SPREADSHEET_DAYS.contains(day));
        let spreadsheet_date =
            day.and_then(|day| spreadsheet_time(day.floor())).map(|at| at.date());
        let date = spreadsheet_date.map_or(date.to_owned(), |date| date.to_string());
        let digits = time.bytes().take_while(u8::is_ascii_digit).count();
        let is_hhmmss = matches!(digits, 6 | 9) && self.unit().is_none();
        let is_clock = is_hhmmss || time.chars().take(3).any(|c| c == ':');
        let day_fraction = number::optional(time).filter(|fraction| (0.0..1.0).contains(fraction));
        match day_fraction.and_then(|fraction| spreadsheet_time(SPREADSHEET_DAYS.start + fraction))
        {
            Some(at) => self.parse(&format!("{date} {}", at.time())),
            None if is_clock => self.parse(&format!("{date} {time}")),
            None => self.parse(time),
        }
    }

    fn numeric_time(&mut self, text: &str, count: f64) -> Result<i64, Unreadable> {
        if self.reads_spreadsheet_days {
            return spreadsheet_time(count).and_then(|at| self.instant(at, "")).ok_or(Unreadable);
        }
        let time_ms = counts::since_epoch(text, count, self.unit())?;
        if self.unit().is_none() {
            self.counts.note(count, (!self.counts_unix_time).then_some(time_ms));
        }
        Ok(time_ms)
    }

    fn calendar_time(&mut self, text: &str) -> Option<i64> {
        let (date, clock, mut suffix) = split(text);
        let mut date = date.to_owned();
        // C's ctime puts the year last.
        if let Some(year) = suffix.rsplit(' ').next().filter(|word| is_digits(word, 4)) {
            date = format!("{date} {year}");
            suffix = suffix[..suffix.len() - 4].trim();
        }
        let is_afternoon = [("am", false), ("pm", true), ("a.m.", false), ("p.m.", true)]
            .into_iter()
            .find_map(|(word, is_afternoon)| {
                suffix = suffix.strip_prefix(word)?.trim();
                Some(is_afternoon)
            });
        let local = DateTime::from_parts(self.date(&date)?, time_of_day(clock, is_afternoon)?);
        let time_ms = self.instant(local, suffix)?;
        if !date.trim().is_empty() {
            return Some(time_ms);
        }
        // Without dates, add a day at each midnight so that the trip stays in order.
        self.saw_no_date = true;
        let behind_ms = self.last.1.ok().flatten().map_or(0, |last_ms| last_ms - time_ms);
        Some(time_ms + ((behind_ms + DAY_MS / 2) / DAY_MS).max(0) * DAY_MS)
    }

    /// Converts a local time to Unix milliseconds. `suffix` is its written zone, or empty.
    fn instant(&mut self, local: DateTime, suffix: &str) -> Option<i64> {
        let zone = self.zone.as_ref().unwrap_or(&UTC);
        let instant = match (suffix, self.known_offset) {
            ("", Some(offset)) => offset.to_timestamp(local),
            ("", None) => {
                // When daylight saving time ends an hour repeats, and the previous row
                // disambiguates it: rows may be slightly out of order, but not by five minutes.
                let ambiguous = zone.to_ambiguous_timestamp(local);
                let went_back = |first: &jiff::Timestamp| {
                    self.last
                        .1
                        .ok()
                        .flatten()
                        .is_some_and(|last_ms| first.as_millisecond() < last_ms - 300_000)
                };
                ambiguous
                    .compatible()
                    .and_then(|first| if went_back(&first) { ambiguous.later() } else { Ok(first) })
            }
            _ => named_offset(suffix, local, zone)?.to_timestamp(local),
        };
        self.saw_local_time |=
            suffix.is_empty() && self.known_offset.is_none() && self.zone.is_none();
        Some(instant.ok()?.as_millisecond())
    }

    fn date(&mut self, text: &str) -> Option<Date> {
        let month_name = MONTHS.iter().position(|name| text.contains(name)).map(|i| i as i16 + 1);
        let mut parts: Vec<&str> =
            text.split(|c: char| !c.is_ascii_digit()).filter(|part| !part.is_empty()).collect();
        if let [compact] = parts[..]
            && compact.len() == 8
        {
            parts = vec![&compact[..4], &compact[4..6], &compact[6..]];
        }
        let numbers: Vec<i16> =
            parts.iter().map(|part| part.parse().ok()).collect::<Option<_>>()?;
        let (year, month, day) = match (month_name, &numbers[..]) {
            (None, []) if text.trim().is_empty() => (1970, 1, 1),
            (Some(month), &[year @ 100..=9999, day] | &[day, year]) => (year, month, day),
            (None, &[year @ 100..=9999, month, day]) => (year, month, day),
            (None, &[first, second, year]) => match self.order_of(text, first, second) {
                DateOrder::DayFirst => (year, second, first),
                DateOrder::MonthFirst => (year, first, second),
            },
            _ => return None,
        };
        let century = [(70, 2000), (100, 1900)].into_iter().find(|&(below, _)| year < below);
        let year = year + century.map_or(0, |(_, century)| century);
        Date::new(year, month.try_into().ok()?, day.try_into().ok()?).ok()
    }

    fn order_of(&mut self, text: &str, first: i16, second: i16) -> DateOrder {
        match (self.order, first, second) {
            (Some(order), ..) => order,
            (_, 13..=31, ..=12) => *self.proven_order.get_or_insert(DateOrder::DayFirst),
            (_, ..=12, 13..=31) => *self.proven_order.get_or_insert(DateOrder::MonthFirst),
            _ => {
                // Dates written with dots always have the day first.
                if first != second && first.max(second) <= 12 && !text.contains('.') {
                    self.guessed.get_or_insert_with(|| text.trim().to_owned());
                }
                DateOrder::DayFirst
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn clock() -> Clock {
        Clock::new(&IngestSettings::default()).unwrap()
    }

    #[test]
    fn different_notations_parse_to_the_same_instant() {
        let spellings = [
            "2023-07-20T18:02:10Z",
            "2023-7-20 18:2:10",
            "2023/07/20 18:02:10.000 UTC",
            "2023-07-21T02:02:10+08:00",
            "2023-07-20 14:32:10 -0330",
            "20.07.2023 18:02:10",
            "20/07/23 18:02:10",
            "7/20/2023 6:02:10 PM",
            "20-Jul-2023 18:02:10",
            "July 20, 2023 6:02:10 pm",
            "Thu Jul 20 18:02:10 2023",
            "Thu, 20 Jul 2023 18:02:10 GMT",
            "2023.07.20_18.02.10",
            "20230720T180210Z",
            "20230720180210",
            "20230720180210000",
            "20230720180210.000",
            "20230720180210000000",
            "20230720_180210000",
            "20230720-180210",
            "20230720200210+02:00",
            "2023-07-20 20:02:10 CEST",
            "2023-07-20 20:02:10 +0200 CEST",
            "Thu Jul 20 14:02:10 EDT 2023",
            "۲۰۲۳-۰۷-۲۰T۱۸:۰۲:۱۰Z",
            "1689876130",
            "1689876130000",
            "1689876130000000000",
        ];
        for text in spellings {
            assert_eq!(clock().parse(text), Ok(Some(1_689_876_130_000)), "{text}");
        }
        assert_eq!(clock().parse("1970-01-01 00:00:01,25"), Ok(Some(1250)));
    }

    #[test]
    fn spreadsheet_days_are_distinguished_from_seconds_by_their_steps() {
        let are_days = |texts: &[&str]| {
            let mut clock = clock();
            texts.iter().for_each(|text| _ = clock.parse(text));
            clock.mistook_spreadsheet_days()
        };
        assert!(are_days(&["45127.75150463"]));
        assert!(are_days(&["45127.75150463", "45127.75152778", "45130.25"]));
        assert!(are_days(&["45127.75150463", "45127.7584375", "45127.76538194"]));
        assert!(!are_days(&["45127", "45128"]));
        assert!(!are_days(&["45127.751504", "45128.752731", "45129.750112"]));
        let moment = Ok(Some(1_689_876_130_000));
        assert_eq!(clock().with_spreadsheet_days().parse("45127.75150463"), moment);
        assert_eq!(clock().parse_with_date("45127", "0.75150463"), moment);
        assert_eq!(clock().parse_with_date("45127", "18:02:10"), moment);
        assert_eq!(clock().parse_with_date("20230720", "180210"), moment);
        assert_eq!(clock().parse_with_date("2023-07-20 00:00:00", "18:02:10"), moment);
    }

    #[test]
    fn times_without_a_date_continue_past_midnight() {
        let mut clock = clock();
        let times = ["23:59:59", "00:00:01", "00:00:00"].map(|text| clock.parse(text).unwrap());
        assert_eq!(times, [86_399_000, 86_401_000, 86_400_000].map(Some));
        assert!(clock.saw_no_date);
    }

    #[test]
    fn impossible_and_mangled_times_are_unreadable() {
        for text in [
            "2023-02-30 10:00:00",
            "2000-0-0 0:0:0",
            "1.5097E+12",
            "02:41.5",
            "-90000000000",
            "soon",
        ] {
            assert_eq!(clock().parse(text), Err(Unreadable), "{text}");
        }
    }

    #[test]
    fn an_ambiguous_date_is_recorded_and_a_later_date_establishes_the_order() {
        let mut clock = clock();
        clock.parse("01/02/2024 10:00").unwrap();
        assert_eq!((clock.guessed.as_deref(), clock.proven_order), (Some("01/02/2024"), None));
        clock.parse("01/13/2024 10:00").unwrap();
        assert_eq!(clock.proven_order, Some(DateOrder::MonthFirst));
    }

    #[test]
    fn a_time_without_a_zone_uses_the_configured_zone() {
        let settings = IngestSettings { timezone: Some("+01:00".to_owned()), ..Default::default() };
        assert_eq!(Clock::new(&settings).unwrap().parse("1970-01-01 01:00:00"), Ok(Some(0)));
    }

    #[test]
    fn an_ambiguous_abbreviation_needs_a_configured_zone() {
        let text = "1970-01-01 08:00:00 CST";
        assert_eq!(clock().parse(text), Err(Unreadable));
        let mut in_china = Clock { zone: TimeZone::posix("CST-8").ok(), ..clock() };
        assert_eq!(in_china.parse(text), Ok(Some(0)));
    }

    #[test]
    fn the_repeated_daylight_saving_hour_is_resolved_by_the_previous_row() {
        let mut clock = clock();
        clock.zone = TimeZone::posix("CET-1CEST,M3.5.0,M10.5.0/3").ok();
        let times = ["02:59:58", "02:00:00", "02:40:00"]
            .map(|time| clock.parse(&format!("2024-10-27 {time}")).unwrap().unwrap());
        assert_eq!([times[1] - times[0], times[2] - times[1]], [2_000, 2_400_000]);
    }
}
