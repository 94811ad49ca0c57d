//! Splits a written timestamp into its date, its time of day and its zone.

use jiff::civil::{Date, Time};

pub const MONTHS: [&str; 12] =
    ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];

pub fn is_digits(text: &str, count: usize) -> bool {
    text.len() == count && text.bytes().all(|byte| byte.is_ascii_digit())
}

/// Whether the text begins with YYYYMMDDhhmm, optionally with seconds and their fraction. Lengths
/// of 13, 16 and 19 digits are excluded, as they are Unix times in ms, µs and ns.
pub fn is_compact_time(text: &str) -> bool {
    let digits = text.bytes().take_while(u8::is_ascii_digit).count();
    matches!(digits, 12 | 14 | 15 | 17 | 18 | 20 | 23)
        && (text.starts_with("19") || text.starts_with("20"))
        && Date::strptime("%Y%m%d", &text[..8]).is_ok()
}

/// Splits a timestamp into the date, the time of day, and the remaining suffix.
pub fn split(text: &str) -> (&str, &str, &str) {
    let digits = text.bytes().take_while(u8::is_ascii_digit).count();
    let start = match text.find(':') {
        _ if is_compact_time(text) => 8,
        _ if digits == 8 && text[8..].starts_with(['t', '_', '-', ' ']) => 9,
        Some(colon) => text[..colon].trim_end_matches(|c: char| c.is_ascii_digit()).len(),
        None if MONTHS.iter().any(|name| text.contains(name)) => text.len(),
        None => text.find(['t', '_', ' ']).map_or(text.len(), |mark| mark + 1),
    };
    let (date, rest) = text.split_at(start);
    let is_clock = |c: char| c.is_ascii_digit() || matches!(c, ':' | '.' | ',');
    let (clock, suffix) = rest.split_at(rest.find(|c| !is_clock(c)).unwrap_or(rest.len()));
    (date, clock, suffix.trim())
}

pub fn time_of_day(text: &str, is_afternoon: Option<bool>) -> Option<Time> {
    let mut parts: Vec<&str> =
        text.split([':', '.', ',']).filter(|part| !part.is_empty()).collect();
    if let Some(compact) = parts.first().copied().filter(|first| matches!(first.len(), 4 | 6..)) {
        let (hour, minute, rest) = (&compact[..2], &compact[2..4], &compact[4..]);
        let (second, fraction) = rest.split_at(rest.len().min(2));
        let pieces = [hour, minute, second, fraction];
        parts.splice(..1, pieces.into_iter().filter(|piece| !piece.is_empty()));
    }
    // 02:41.5 is a spreadsheet's minutes and seconds, with the hour and date lost.
    if parts.len() > 4 || (parts.len() == 3 && text.matches(':').count() == 1) {
        return None;
    }
    let whole = |index: usize| parts.get(index).map_or(Some(0), |part| part.parse::<i8>().ok());
    let fraction: f64 = format!("0.{}", parts.get(3).unwrap_or(&"0")).parse().ok()?;
    let hour = match is_afternoon {
        Some(is_afternoon) => whole(0)? % 12 + 12 * i8::from(is_afternoon),
        None => whole(0)?,
    };
    let second = whole(2).map(|second| if second == 60 { 59 } else { second })?;
    Time::new(hour, whole(1)?, second, ((fraction * 1e9).round() as i32).min(999_999_999)).ok()
}
