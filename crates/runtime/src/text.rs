//! Formats numbers for messages, and escapes user-supplied text for safe display.

use std::borrow::Cow;

/// Formats a count with its noun, as in "1 scan" or "12,345 scans".
pub fn count(number: usize, noun: &str) -> String {
    format!("{} {noun}{}", grouped(number), if number == 1 { "" } else { "s" })
}

/// Formats a number with commas as thousands separators.
pub fn grouped(number: usize) -> String {
    match number {
        0..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

/// Formats a distance to about three significant digits.
pub fn metres(value: f64) -> String {
    match value {
        ..9.995 => format!("{value:.2}"),
        ..99.95 => format!("{value:.1}"),
        _ => format!("{value:.0}"),
    }
}

/// Formats a fraction as a percentage. It never rounds up to 100%, which would hide exceptions.
pub fn percent(share: f64) -> String {
    format!("{:.0}%", if share < 1.0 { share.min(0.99) } else { share } * 100.0)
}

/// Returns the known name that is most similar to `name`.
pub fn nearest<'a>(name: &str, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
    let similarity = |other: &str| {
        let last_part = other.rsplit('.').next().unwrap_or(other);
        strsim::sorensen_dice(name, other).max(strsim::sorensen_dice(name, last_part))
            + strsim::normalized_damerau_levenshtein(name, other)
    };
    known.into_iter().max_by(|a, b| similarity(a).total_cmp(&similarity(b)))
}

/// Escapes control characters other than the line feed, so that a terminal does not act on them.
pub fn printable(text: &str) -> String {
    let escape = |c: char| match c.is_control() && c != '\n' {
        true => c.escape_default().to_string(),
        false => c.to_string(),
    };
    text.chars().map(escape).collect()
}

/// Truncates `text` to a length that suits a message.
pub fn excerpt(text: &str) -> String {
    match text.char_indices().nth(60) {
        Some((end, _)) => format!("{}...", &text[..end]),
        None => text.to_owned(),
    }
}

/// Converts full-width characters, as typed on Chinese and Japanese keyboards, to ASCII.
pub fn to_half_width(text: &str) -> Cow<'_, str> {
    let narrow = |c: char| match c {
        '\u{ff01}'..='\u{ff5e}' => char::from((u32::from(c) - 0xfee0) as u8),
        _ => c,
    };
    if text.is_ascii() { text.into() } else { text.chars().map(narrow).collect() }
}

pub fn hex(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("{byte:02x}")).collect()
}

fn is_formula(text: &str) -> bool {
    let text = text.trim_start_matches('\'');
    text.starts_with(['=', '+', '-', '@', '\t', '\r']) && text.parse::<f64>().is_err()
}

/// Puts an apostrophe before text that a spreadsheet would run as a formula.
pub fn guard_formula(text: &str) -> Cow<'_, str> {
    if is_formula(text) { format!("'{text}").into() } else { text.into() }
}

/// Undoes [`guard_formula`].
pub fn unguard_formula(text: &str) -> &str {
    text.strip_prefix('\'').filter(|rest| is_formula(rest)).unwrap_or(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn formulas_are_guarded_reversibly_and_numbers_are_not() {
        assert_eq!(guard_formula("=1+1"), "'=1+1");
        assert_eq!(guard_formula("-3"), "-3");
        for label in ["=1+1", "'=1", "'tis", "-3", "@home", "plain"] {
            assert_eq!(unguard_formula(&guard_formula(label)), label);
        }
    }

    #[test]
    fn counts_are_grouped_and_plural() {
        assert_eq!(count(1, "scan"), "1 scan");
        assert_eq!(count(1_002_030, "scan"), "1,002,030 scans");
    }
}
