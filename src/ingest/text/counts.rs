//! A spreadsheet's times, which are days since the end of 1899.

use jiff::civil::DateTime;
use jiff::tz::Offset;

/// The day numbers of 1970 and of 2080.
pub const SPREADSHEET_DAYS: std::ops::Range<f64> = 25_569.0..65_746.0;
/// Three minutes if the unit is days, and 2 ms if it is seconds.
const TINY_STEP: f64 = 0.002;
/// Two and a half hours, or a tenth of a second.
const SMALL_STEP: f64 = 0.1;

pub fn spreadsheet_time(days: f64) -> Option<DateTime> {
    let ms = ((days - SPREADSHEET_DAYS.start) * 86_400_000.0).round() as i64;
    Some(Offset::UTC.to_datetime(jiff::Timestamp::from_millisecond(ms).ok()?))
}

/// What a file's numeric times show about their unit. 45428.3 may be a day in 2024, or seconds
/// since some start.
#[derive(Clone, Copy, Debug, Default)]
pub struct Counts {
    last: Option<f64>,
    least: Option<f64>,
    is_any_no_day: bool,
    /// Whether one has more decimals than milliseconds need.
    has_long_fraction: bool,
    tiny_steps: usize,
    other_steps: usize,
}

impl Counts {
    pub fn note(&mut self, count: f64) {
        self.least = Some(self.least.map_or(count, |least| least.min(count)));
        self.is_any_no_day |= !SPREADSHEET_DAYS.contains(&count);
        self.has_long_fraction |= (count * 1e3 - (count * 1e3).round()).abs() > 1e-4;
        match self.last.replace(count).map(|last| (count - last).abs()) {
            None | Some(0.0) => {}
            Some(..TINY_STEP) => self.tiny_steps += 1,
            // It suits both units, so it changes nothing while they look like days.
            Some(..SMALL_STEP) if self.are_days() => {}
            Some(_) => self.other_steps += 1,
        }
    }

    pub fn are_days(&self) -> bool {
        !self.is_any_no_day && self.has_long_fraction && self.tiny_steps >= self.other_steps
    }

    /// Whether none is small enough to count seconds from the log's start.
    pub fn are_all_large(&self) -> bool {
        self.least.is_some_and(|least| least >= SPREADSHEET_DAYS.start)
    }
}
