//! Recognises the networks that must not be mapped: those whose names opt out, and those that the
//! user has listed.

use runtime::survey::Emitter;
use wildmatch::WildMatch;

/// Whether a network's name opts out of mapping.
pub fn opts_out(name: &str) -> bool {
    // A name that was wrongly decoded as a two-byte encoding may have lost its underscore.
    name.split(|c: char| c == '_' || !c.is_ascii()).skip(1).any(|rest| {
        let begins =
            |word: &str| rest.get(..word.len()).is_some_and(|s| s.eq_ignore_ascii_case(word));
        begins("nomap") || begins("optout")
    })
}

/// The patterns of `ingest.exclude_networks`.
#[derive(Clone, Default)]
pub struct NetworkList(Vec<(String, WildMatch)>);

impl NetworkList {
    pub fn new(patterns: &[String]) -> Self {
        let compile = |text: &String| (text.clone(), WildMatch::new_case_insensitive(text.trim()));
        Self(patterns.iter().map(compile).collect())
    }

    /// Whether the emitter's address or cell identity is listed, in any spelling.
    pub fn has_emitter(&self, emitter: &Emitter) -> bool {
        self.0.iter().any(|(text, pattern)| {
            [":", "-", ""].iter().any(|mark| pattern.matches(&emitter.id.replace(':', mark)))
                || Emitter::new(&emitter.radio, text) == *emitter
        })
    }

    /// Whether a listed name is `text` or, if that is JSON, the value of one of its name fields.
    pub fn has_name(&self, text: &str) -> bool {
        if self.0.is_empty() || text.is_empty() {
            return false;
        }
        let pieces: Vec<&str> = text.split('"').collect();
        let fields = pieces.windows(3).filter(|field| field[1].trim() == ":");
        let names = fields.filter(|field| field[0].ends_with("ssid") || field[0].ends_with("name"));
        let mut names = names.map(|field| field[2]).chain([text.trim()]);
        names.any(|name| self.0.iter().any(|(_, pattern)| pattern.matches(name)))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn addresses_match_in_any_spelling_and_names_in_any_case() {
        let list = NetworkList::new(&["02-1A-11-*", "0200.0000.0007", "home*"].map(String::from));
        let is_listed = |address| list.has_emitter(&Emitter::new("wifi", address));
        assert!(is_listed("02:1a:11:f0:00:01") && is_listed("02:00:00:00:00:07"));
        assert!(!is_listed("02:00:00:00:00:08"));
        assert!(list.has_name("Home 5G") && list.has_name(r#"{"dot11.ssid": "HOME"}"#));
        assert!(!list.has_name("My home") && !list.has_name(r#"{"homepage": "x"}"#));
    }
}
