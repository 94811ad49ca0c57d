//! Normalises radio names, MAC addresses, cell identities and hexadecimal identifiers.

use std::ops::Range;

use crate::text::to_half_width;

const SEPARATORS: [char; 6] = [':', '-', '.', '_', ' ', '\\'];
const ADDRESS_DIGITS: usize = 12;
const EUI_64_DIGITS: usize = 16;
const UUID_DIGITS: usize = 32;
/// A shorter string of digits and the letters a to f is as likely to be a name as an identifier.
const MIN_IDENTIFIER_DIGITS: usize = 8;

/// Whether the radio is cellular, so that a receiver detects only one operator's emitters.
pub fn is_cellular(radio: &str) -> bool {
    matches!(radio, "gsm" | "umts" | "lte" | "nr" | "cdma" | "tdscdma" | "wimax")
}

/// Returns a radio's canonical name. A cellular mode, such as `LTE CA`, maps to its radio.
pub fn radio_name(text: &str) -> String {
    let text = to_half_width(text.trim()).to_lowercase();
    let mut words = text.split(|c: char| !c.is_alphanumeric());
    let known = known_radio(text.trim_end_matches('.'))
        .or_else(|| words.find_map(|word| known_radio(word).filter(|radio| is_cellular(radio))));
    known.map_or_else(|| text.clone(), str::to_owned)
}

fn known_radio(word: &str) -> Option<&'static str> {
    Some(match word {
        "wifi" | "wi-fi" | "wlan" | "802.11" | "ieee802.11" => "wifi",
        "ble" | "btle" | "bluetooth le" => "ble",
        "bluetooth" | "bt" => "bluetooth",
        "gsm" | "2g" | "gprs" | "egprs" | "edge" | "geran" => "gsm",
        "umts" | "3g" | "wcdma" | "w-cdma" | "hspa" | "hspap" | "hsdpa" | "hsupa" | "utran" => {
            "umts"
        }
        "lte" | "4g" | "ltea" | "lteca" | "eutran" | "e-utran" => "lte",
        "nr" | "5g" | "5gnr" | "nr5g" => "nr",
        "tdscdma" | "td-scdma" | "td_scdma" => "tdscdma",
        "cdma" | "1xrtt" | "evdo" | "ehrpd" => "cdma",
        "wimax" => "wimax",
        _ => return None,
    })
}

/// Returns the canonical identity of an access point or beacon. Text around an address, such as the
/// SSID, is removed. Twelve decimal digits without separators count as an address only for Wi-Fi,
/// because beacons often have such serial numbers.
pub fn device_identity(text: &str, is_wifi: bool) -> Option<String> {
    let text = &*to_half_width(text);
    let whole = hardware_address(text).filter(|_| is_wifi || text.len() != ADDRESS_DIGITS);
    let separated = || {
        let is_delimited = |span: &Range<usize>| {
            !text[..span.start].ends_with(|c: char| c.is_ascii_alphanumeric())
                && !text[span.end..].starts_with(|c: char| c.is_ascii_alphanumeric())
        };
        // In `Room-12-02-aa-00-00-00-01`, the name ends in what could be the first byte.
        let is_inside = |span: &Range<usize>| span.start > 0 && span.end < text.len();
        hardware_address(&text[address_spans(text).filter(is_delimited).min_by_key(is_inside)?])
    };
    let in_other_notation = || {
        let is_separator = |c: char| !c.is_alphanumeric() && !matches!(c, ':' | '.');
        text.split(is_separator).find_map(hardware_address)
    };
    let bare = || text.split(|c: char| !c.is_alphanumeric()).find_map(hardware_address);
    let identifier = hexadecimal_identity(text);
    // A name of the letters a to f beside an address looks like a longer identifier.
    let is_standard = |id: &String| id.len() == EUI_64_DIGITS || id.len() >= UUID_DIGITS;
    whole
        .or_else(|| identifier.clone().filter(is_standard))
        .or_else(separated)
        .or_else(|| in_other_notation().filter(|_| is_wifi))
        .or_else(|| bare().filter(|_| is_wifi))
        .or(identifier)
}

/// Returns the byte ranges in `text` of six hexadecimal bytes separated by colons or by dashes.
pub fn address_spans(text: &str) -> impl Iterator<Item = Range<usize>> {
    const LENGTH: usize = 17;
    let is_address = |bytes: &[u8]| {
        let fits = |(place, byte): (usize, &u8)| match place % 3 {
            2 => *byte == bytes[2],
            _ => byte.is_ascii_hexdigit(),
        };
        matches!(bytes[2], b':' | b'-') && bytes.iter().enumerate().all(fits)
    };
    let windows = text.as_bytes().windows(LENGTH).enumerate();
    windows.filter(move |(_, bytes)| is_address(bytes)).map(|(start, _)| start..start + LENGTH)
}

/// Normalises a MAC address in any common notation, without other text, to `aa:bb:cc:dd:ee:ff`.
pub fn hardware_address(text: &str) -> Option<String> {
    let text = &*to_half_width(text);
    let groups = || text.split(SEPARATORS).filter(|group| !group.is_empty());
    // Some tools leave out each byte's leading zero.
    let width = if text.matches(':').count() == 5 && groups().count() == 6 { 2 } else { 0 };
    let mut address = String::with_capacity(17);
    for group in groups() {
        let zeros = std::iter::repeat_n('0', usize::from(group.len() < width));
        for digit in zeros.chain(group.chars()) {
            if !digit.is_ascii_hexdigit() {
                return None;
            }
            if address.len() % 3 == 2 {
                address.push(':');
            }
            address.push(digit.to_ascii_lowercase());
        }
    }
    (address.len() == 17).then_some(address)
}

/// Normalises a hexadecimal identifier to lower case. A UUID gets its dashes and keeps any numbers
/// after it, a MAC address gets colons, and others lose the separators between their bytes.
pub fn hexadecimal_identity(text: &str) -> Option<String> {
    let bare = text.trim_start_matches("0x").trim_matches(['{', '}']);
    if !bare.chars().all(|c| c.is_ascii_hexdigit() || SEPARATORS.contains(&c)) {
        return None;
    }
    let lower = bare.to_ascii_lowercase();
    let groups: Vec<&str> = lower.split(SEPARATORS).filter(|group| !group.is_empty()).collect();
    let digits = groups.concat();
    let mut length = 0;
    let last_of_uuid = groups.iter().position(|group| {
        length += group.len();
        length == UUID_DIGITS
    });
    if let Some(last) = last_of_uuid {
        let parts = [0..8, 8..12, 12..16, 16..20, 20..32].map(|span| &digits[span]);
        return Some([&parts[..], &groups[last + 1..]].concat().join("-"));
    }
    // Groups of different lengths are separate numbers: 12-345 is not 123-45.
    let is_one_number = groups.iter().all(|group| group.len() == groups[0].len());
    let has_letter = digits.contains(char::is_alphabetic);
    match digits.len() {
        ADDRESS_DIGITS if is_one_number && (has_letter || groups.len() == 6) => {
            hardware_address(&digits)
        }
        EUI_64_DIGITS if is_one_number => Some(digits),
        MIN_IDENTIFIER_DIGITS.. if has_letter && digits.contains(char::is_numeric) => {
            Some(if is_one_number { digits } else { groups.join("-") })
        }
        _ => None,
    }
}

/// Normalises `MCC-MNC-AREA-CELL` or `MCCMNC_AREA_CELL` to the former, without leading zeros.
pub fn cell_identity(text: &str) -> Option<String> {
    let mut parts: Vec<&str> = text.split(['-', '_', ':', '/']).collect();
    if !parts.iter().all(|part| part.bytes().all(|byte| byte.is_ascii_digit())) {
        return None;
    }
    if parts.len() == 3 && matches!(parts[0].len(), 5 | 6) {
        let (mcc, mnc) = parts[0].split_at(3);
        parts.splice(..1, [mcc, mnc]);
    }
    let numbers: Vec<u64> = parts.iter().map(|part| part.parse().ok()).collect::<Option<_>>()?;
    let [mcc @ ..1000, mnc, area, cell] = numbers[..] else { return None };
    Some(format!("{mcc}-{mnc}-{area}-{cell}"))
}
