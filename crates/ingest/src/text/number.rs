//! Parses numbers, booleans and floor labels in the notations that people and spreadsheets use.

use std::borrow::Cow;

use runtime::text::to_half_width;

/// The error for a field that is not empty but cannot be parsed as its column's type.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Unreadable;

pub fn is_missing(text: &str) -> bool {
    const WORDS: [&str; 9] = ["-", "--", "na", "n/a", "#n/a", "nan", "null", "none", "\\n"];
    text.is_empty() || WORDS.iter().any(|word| text.eq_ignore_ascii_case(word))
}

/// Parses a finite number, or returns `None` for a missing value such as "" or "N/A".
pub fn parse(text: &str) -> Result<Option<f64>, Unreadable> {
    match text.parse::<f64>() {
        Ok(number) if number.is_finite() => Ok(Some(number)),
        _ if is_missing(text) => Ok(None),
        _ => {
            normalise(text).parse().ok().filter(|n: &f64| n.is_finite()).map(Some).ok_or(Unreadable)
        }
    }
}

/// Parses a number in an optional column, where an unreadable value counts as missing.
pub fn optional(text: &str) -> Option<f64> {
    parse(text).ok().flatten()
}

/// Parses an integer identifier. Identifiers have no decimals, so 29,100 and 29.100 are both 29100.
pub fn whole(text: &str) -> Option<f64> {
    if let Ok(number) = text.parse::<i64>() {
        return Some(number as f64);
    }
    if let Some(digits) = text.strip_prefix("0x").or(text.strip_prefix("0X")) {
        return hexadecimal(digits).map(|number| number as f64);
    }
    // Reject this notation: a spreadsheet displays 5000000001 as 5E+09 and saves the rounded value.
    let is_rounded = text.contains("E+") || text.contains("e+");
    optional(&ungroup_integer(text)).filter(|number| !is_rounded && number.fract() == 0.0)
}

/// Parses a hexadecimal integer, with or without `0x`.
pub fn hexadecimal(text: &str) -> Option<u64> {
    let digits = text.strip_prefix("0x").or(text.strip_prefix("0X")).unwrap_or(text);
    u64::from_str_radix(digits, 16).ok()
}

/// Whether a field is a valid hexadecimal integer but not a valid decimal one.
pub fn is_only_hexadecimal(text: &str) -> bool {
    hexadecimal(text).is_some() && text.parse::<u64>().is_err()
}

/// Returns the point or comma in a number if it can only be a decimal mark, as in 48.25 or 0,125.
/// Returns `None` if it could be a thousands separator, as in 1,200.
pub fn proven_decimal_mark(text: &str) -> Option<char> {
    let digits = text.trim_start_matches('-');
    let (whole, fraction) = digits.split_once(['.', ','])?;
    let is_digits = |part: &str| !part.is_empty() && part.bytes().all(|byte| byte.is_ascii_digit());
    let may_be_thousands = fraction.len() == 3 && whole.len() <= 3 && !whole.starts_with('0');
    let is_proof = is_digits(whole) && is_digits(fraction) && !may_be_thousands;
    is_proof.then(|| char::from(digits.as_bytes()[whole.len()]))
}

/// Removes the thousands separator from a number whose decimal mark is known: with the point as
/// the decimal mark, 1,200 is 1200. Other text stays as it is.
pub fn ungroup_decimal(text: &str, decimal_mark: char) -> Cow<'_, str> {
    let separator = if decimal_mark == '.' { ',' } else { '.' };
    let is_grouped = text.contains(separator)
        && !text.contains(decimal_mark)
        && proven_decimal_mark(text).is_none()
        && text.split(separator).skip(1).all(begins_with_three_digits)
        && parse(&text.replace(separator, "")).is_ok();
    if is_grouped { text.replace(separator, "").into() } else { text.into() }
}

fn begins_with_three_digits(text: &str) -> bool {
    text.bytes().take_while(u8::is_ascii_digit).count() == 3
}

/// Removes the thousands separators from an integer. Other text is returned unchanged.
pub fn ungroup_integer(text: &str) -> Cow<'_, str> {
    let groups = || text.split([',', '.', '\'', '’', ' ', '\u{a0}', '\u{202f}']);
    let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    let is_grouped = groups().all(is_digits)
        && groups().next().is_some_and(|first| (1..=3).contains(&first.len()))
        && groups().skip(1).all(|group| group.len() == 3);
    let has_three_decimals = groups().count() == 2 && text.ends_with(".000");
    if is_grouped && !has_three_decimals {
        groups().collect::<String>().into()
    } else {
        text.into()
    }
}

/// Converts digits to ASCII, because phones write numbers and dates in their locale's script.
pub fn with_ascii_digits(text: &str) -> Cow<'_, str> {
    // The code points of zero in Arabic, Persian, Devanagari, Bengali, Thai and Burmese.
    const ZEROS: [u32; 6] = [0x660, 0x6f0, 0x966, 0x9e6, 0xe50, 0x1040];
    let plain = |c: char| match c {
        '\u{66b}' => Some('.'),
        // Drop the Arabic thousands separator and the text direction marks.
        '\u{66c}' | '\u{61c}' | '\u{200e}' | '\u{200f}' => None,
        _ => {
            let digit = |zero: &u32| char::from_digit(u32::from(c).checked_sub(*zero)?, 10);
            ZEROS.iter().find_map(digit).or(Some(c))
        }
    };
    if text.is_ascii() {
        text.into()
    } else {
        to_half_width(text).chars().filter_map(plain).collect()
    }
}

/// Removes the unit and thousands separators, and normalises the minus sign and decimal mark.
fn normalise(text: &str) -> String {
    let lower = with_ascii_digits(text).to_lowercase();
    let bare = ["dbm", "db", "m", "°"].iter().find_map(|unit| lower.strip_suffix(unit));
    let bare = bare.unwrap_or(&lower);
    // A space between digits is accepted only as a thousands separator. Otherwise the text holds
    // two numbers, such as the degrees and minutes `8 7.5`, and the empty result fails to parse.
    let is_gap = |c: char| c.is_whitespace() || matches!(c, '\'' | '’');
    let groups: Vec<&str> = bare.split(is_gap).filter(|group| !group.is_empty()).collect();
    let is_two_numbers = |pair: &[&str]| {
        pair[0].ends_with(|c: char| c.is_ascii_digit())
            && pair[1].starts_with(|c: char| c.is_ascii_digit())
            && !begins_with_three_digits(pair[1])
    };
    if groups.windows(2).any(is_two_numbers) {
        return String::new();
    }
    let mut number: String = (groups.concat().chars())
        .map(|c| if matches!(c, '−' | '–' | '‐') { '-' } else { c })
        .collect();
    if let Some(inner) = number.strip_prefix('(').and_then(|rest| rest.strip_suffix(')')) {
        number = format!("-{inner}");
    } else if let Some(digits) = number.strip_suffix('-') {
        number = format!("-{digits}");
    }
    let comma_is_decimal =
        number.matches(',').count() == 1 && number.rfind(',') > number.rfind('.');
    match comma_is_decimal {
        true => number.replace('.', "").replace(',', "."),
        false => number.replace(',', ""),
    }
}

/// Parses decimal degrees or degrees, minutes and seconds, with an optional hemisphere letter.
pub fn degrees(text: &str) -> Result<Option<f64>, Unreadable> {
    parse(text).or_else(|_| {
        let upper = text.to_uppercase();
        let bare = upper.trim_matches(['N', 'S', 'E', 'W', ' ']);
        let parts = bare.trim_start_matches('-').split(['°', '\'', '′', '"', '″', ' ']);
        let parts: Option<Vec<f64>> = parts.filter(|part| !part.is_empty()).map(optional).collect();
        let size = match parts.as_deref() {
            Some(&[degrees]) => degrees,
            Some(&[degrees, minutes @ 0.0..60.0]) => degrees + minutes / 60.0,
            Some(&[degrees, minutes @ 0.0..60.0, seconds @ 0.0..60.0]) => {
                degrees + minutes / 60.0 + seconds / 3600.0
            }
            _ => return Err(Unreadable),
        };
        Ok(Some(if upper.contains(['S', 'W', '-']) { -size } else { size }))
    })
}

pub fn flag(text: &str) -> Option<bool> {
    let is_any = |words: &[&str]| words.iter().any(|word| text.eq_ignore_ascii_case(word));
    match text {
        "" => None,
        _ if is_any(&["1", "true", "yes", "y", "t", "x", "wahr", "vrai"]) => Some(true),
        _ if is_any(&["0", "false", "no", "n", "f", "falsch", "faux"]) => Some(false),
        _ => optional(text).map(|number| number != 0.0),
    }
}

/// Parses a floor: an integer, or a common label such as G, B1 or 2F.
pub fn floor(text: &str) -> Result<Option<i16>, Unreadable> {
    let number = parse(text).or_else(|_| {
        let lower = text.to_lowercase();
        let number = optional(lower.trim_matches(|c: char| c.is_alphabetic() || c == ' '));
        let letters: String = lower.chars().filter(|c| c.is_alphabetic()).collect();
        let is_basement = lower.starts_with('b') || matches!(letters.as_str(), "b" | "lg" | "ug");
        match number {
            Some(number) if is_basement => Ok(Some(-number.abs())),
            Some(number) => Ok(Some(number)),
            None if matches!(lower.as_str(), "g" | "gf" | "eg" | "ground") => Ok(Some(0.0)),
            None => Err(Unreadable),
        }
    })?;
    match number {
        Some(number) if number.fract() != 0.0 || number.abs() > 1000.0 => Err(Unreadable),
        _ => Ok(number.map(|number| number as i16)),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn different_notations_parse_to_the_same_number() {
        for text in ["-1234.5", "−1234,5", "-1.234,5", "-1,234.5", "-1 234,5 m", "(1234.5)"] {
            assert_eq!(parse(text), Ok(Some(-1234.5)), "{text}");
        }
        assert_eq!(parse("-71 dBm"), Ok(Some(-71.0)));
        assert_eq!(parse("N/A"), Ok(None));
        assert_eq!(parse("inf"), Err(Unreadable));
        assert_eq!(parse("strong"), Err(Unreadable));
    }

    #[test]
    fn digits_of_other_scripts_are_parsed() {
        for text in ["\u{200e}−۴۸٫۲", "-٤٨٫٢", "-४८.२", "-４８.２"] {
            assert_eq!(parse(text), Ok(Some(-48.2)), "{text}");
        }
    }

    #[test]
    fn an_identifier_may_have_thousands_separators_but_no_fraction() {
        for text in ["31200", "31,200", "31.200", "31 200", "31'200", "31200.0", "3.12E4"] {
            assert_eq!(whole(text), Some(31_200.0), "{text}");
        }
        assert_eq!(whole("7.654.321"), Some(7_654_321.0));
        assert_eq!(whole("262.000"), Some(262.0));
        assert_eq!(["5E+09", "1.5", "", "x"].map(whole), [None; 4]);
    }

    #[test]
    fn hemispheres_and_minutes_become_signed_degrees() {
        assert_eq!(degrees("12.5 S"), Ok(Some(-12.5)));
        assert_eq!(degrees("12°30'36\"E"), Ok(Some(12.51)));
        assert_eq!(degrees("12°75'"), Err(Unreadable));
        assert_eq!(
            ["8 7.5", "-8 07,5", "8 7 30"].map(degrees),
            [8.125, -8.125, 8.125].map(|d| Ok(Some(d)))
        );
    }

    #[test]
    fn floor_labels_become_numbers() {
        assert_eq!(
            ["G", "B2", "3F", "4.0"].map(|text| floor(text).unwrap()),
            [0, -2, 3, 4].map(Some)
        );
        for text in ["B-1", "B 1", "b1", "1B", "UG1", "Level -1", "-1F"] {
            assert_eq!(floor(text), Ok(Some(-1)), "{text}");
        }
        assert_eq!(floor("1.5"), Err(Unreadable));
    }

    #[test]
    fn a_known_decimal_mark_makes_the_other_mark_a_thousands_separator() {
        let texts = ["1,200", "-12,000 m", "1,25", "0,125", "1.200", "a,100"];
        let expected = ["1200", "-12000 m", "1,25", "0,125", "1.200", "a,100"];
        assert_eq!(texts.map(|text| ungroup_decimal(text, '.')), expected);
        assert_eq!(ungroup_decimal("1.200", ','), "1200");
        let marks = ["48.25", "-0,125", "1234,567", "1,200", "1.2.3"].map(proven_decimal_mark);
        assert_eq!(marks, [Some('.'), Some(','), Some(','), None, None]);
    }
}
