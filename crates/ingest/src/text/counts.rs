//! Interprets numeric timestamps: Unix time in some unit, or a spreadsheet's days since 1899.

use jiff::civil::DateTime;
use jiff::tz::Offset;
use runtime::settings::TimeUnit;
use runtime::table::TimeMs;

use super::number::Unreadable;

const DAY_MS: i64 = 86_400_000;
/// 1999-08-22 in Unix time. No survey log is older, and GPS receivers fall back to that date.
pub const EARLIEST_LOG_MS: i64 = 935_280_000_000;
/// The longest plausible scan interval. No receiver pauses this long after every scan.
const MAX_SCAN_INTERVAL_MS: u64 = 600_000;
/// The spreadsheet day numbers from 1970 to 2080.
pub const SPREADSHEET_DAYS: std::ops::Range<f64> = 25_569.0..65_746.0;
/// A step between timestamps of three minutes if the unit is days, or 2 ms if it is seconds.
const TINY_STEP: f64 = 0.002;
/// A step of two and a half hours if the unit is days, or 0.1 s if it is seconds.
const SMALL_STEP: f64 = 0.1;

pub fn spreadsheet_time(days: f64) -> Option<DateTime> {
    let ms = ((days - SPREADSHEET_DAYS.start) * 86_400_000.0).round() as i64;
    Some(Offset::UTC.to_datetime(jiff::Timestamp::from_millisecond(ms).ok()?))
}

/// Converts a numeric timestamp to milliseconds. It uses the coarsest unit, no coarser than `unit`,
/// that puts the time within three thousand years of the epoch.
pub fn since_epoch(text: &str, count: f64, unit: Option<TimeUnit>) -> Result<i64, Unreadable> {
    // A spreadsheet displays 1509699761487 as 1.5097E+12 and saves that rounded value.
    let is_rounded = text.split_once(['e', 'E']).is_some_and(|(digits, _)| digits.len() < 11);
    let units_ms = &[1e3, 1.0, 1e-3, 1e-6][unit.unwrap_or(TimeUnit::S) as usize..];
    let ms = units_ms.iter().map(|unit_ms| count * unit_ms).find(|ms| ms.abs() < 1e14);
    ms.filter(|_| !is_rounded).map(|ms| ms.round() as i64).ok_or(Unreadable)
}

/// Returns the time unit at the end of a column's name, if there is one.
pub fn unit_in(column_name: &str) -> Option<TimeUnit> {
    let name = column_name.trim_end_matches([')', ']', ' ']);
    let start = name.rfind(|c: char| !c.is_lowercase()).filter(|&start| start > 0)?;
    let word = name[start..].trim_start_matches(|c: char| !c.is_alphabetic()).to_lowercase();
    match word.as_str() {
        // A capital S may be the end of any abbreviation.
        "s" if name.ends_with('S') => None,
        "s" | "sec" | "secs" | "seconds" => Some(TimeUnit::S),
        "ms" | "msec" | "millis" | "milliseconds" => Some(TimeUnit::Ms),
        "us" | "µs" | "μs" | "usec" | "micros" | "microseconds" => Some(TimeUnit::Us),
        "ns" | "nsec" | "nanos" | "nanoseconds" => Some(TimeUnit::Ns),
        _ => None,
    }
}

/// Statistics of a file's numeric timestamps, used to infer their unit. 45428.3 may be a
/// spreadsheet day in 2024, or seconds since an arbitrary start.
#[derive(Clone, Debug, Default)]
pub struct Counts {
    last: Option<f64>,
    min: Option<f64>,
    has_value_outside_day_range: bool,
    /// Whether any value has more than the three decimals that milliseconds need.
    has_long_fraction: bool,
    tiny_steps: usize,
    other_steps: usize,
    /// The values interpreted as Unix times.
    times_ms: Vec<i64>,
}

impl Counts {
    /// Records a value. `time_ms` is its interpretation as Unix time, if that needs checking.
    pub fn note(&mut self, count: f64, time_ms: Option<i64>) {
        self.times_ms.extend(time_ms);
        self.min = Some(self.min.map_or(count, |min| min.min(count)));
        self.has_value_outside_day_range |= !SPREADSHEET_DAYS.contains(&count);
        self.has_long_fraction |= (count * 1e3 - (count * 1e3).round()).abs() > 1e-4;
        match self.last.replace(count).map(|last| (count - last).abs()) {
            None | Some(0.0) => {}
            Some(..TINY_STEP) => self.tiny_steps += 1,
            // This step fits both units, so it is ignored while the values look like days.
            Some(..SMALL_STEP) if self.are_days() => {}
            Some(_) => self.other_steps += 1,
        }
    }

    pub fn are_days(&self) -> bool {
        !self.has_value_outside_day_range
            && self.has_long_fraction
            && self.tiny_steps >= self.other_steps
    }

    /// Returns an error message if the values are implausible both as Unix times and as seconds
    /// from the start of the log. Such values are usually the device's uptime, in an unknown unit.
    pub fn implausibility(&self, now_ms: i64) -> Option<String> {
        if self.times_ms.is_empty() || self.min? < SPREADSHEET_DAYS.start {
            return None;
        }
        let mut times_ms = self.times_ms.clone();
        times_ms.sort_unstable();
        times_ms.dedup();
        let (median_ms, steps) = (times_ms[times_ms.len() / 2], times_ms.len() - 1);
        let is_sparse = steps >= 2
            && times_ms[steps] - times_ms[0] >= steps as i64 * DAY_MS
            && times_ms.windows(2).all(|pair| pair[0].abs_diff(pair[1]) > MAX_SCAN_INTERVAL_MS);
        let symptom = if !(EARLIEST_LOG_MS..now_ms + DAY_MS).contains(&median_ms) {
            format!("lie around {}", TimeMs(median_ms))
        } else if is_sparse {
            "put its scans days apart".to_owned()
        } else {
            return None;
        };
        Some(format!(
            "its times are numbers that, read as Unix time, {symptom}; write them in ISO 8601 or, \
             if they count from some start, set `ingest.time_unit` to s, ms, us or ns"
        ))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_unit_is_recognised_only_as_a_separate_last_word() {
        let names = ["time (ms)", "t_us", "elapsedNanos", "Time [s]", "times", "GPS", "status"];
        let units = [TimeUnit::Ms, TimeUnit::Us, TimeUnit::Ns, TimeUnit::S].map(Some);
        assert_eq!(names.map(unit_in)[..], [&units[..], &[None; 3]].concat());
    }
}
