//! Splits one line into fields.
//!
//! The `csv` crate would read the rest of a file as one field after an unmatched quote, and loggers
//! write many of those.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::number;

/// Whether `c` is trimmed from lines and fields. Memory cards leave NULs where a write was lost.
pub fn is_padding(c: char) -> bool {
    matches!(c, '\r' | '\n' | '\0' | '\u{1a}' | '\u{feff}')
}

#[derive(Clone, Debug, Default)]
pub struct Fields {
    /// The decimal mark of the row's table, if it could be inferred from the values.
    pub decimal_mark: Option<char>,
    /// If set, [`Fields::get`] marks each column that it is asked for.
    pub is_read: Option<Arc<[AtomicBool]>>,
    text: String,
    spans: Vec<Range<usize>>,
}

impl Fields {
    pub fn len(&self) -> usize {
        self.spans.len()
    }

    /// Returns a field trimmed of whitespace and padding, or "" if the column is absent.
    pub fn get(&self, column: impl Into<Option<usize>>) -> &str {
        let Some(column) = column.into() else { return "" };
        if let Some(is_read) = self.is_read.as_ref().and_then(|marks| marks.get(column)) {
            is_read.store(true, Ordering::Relaxed);
        }
        self.trimmed(column)
    }

    fn trimmed(&self, column: usize) -> &str {
        let field = self.spans.get(column).map_or("", |span| &self.text[span.clone()]);
        match field.as_bytes() {
            [b'!'..=b'~', .., b'!'..=b'~'] => field,
            _ => field.trim_matches(|c: char| c.is_whitespace() || is_padding(c)),
        }
    }

    /// Returns a numeric field without thousands separators, if the decimal mark is known.
    pub fn ungrouped(&self, column: impl Into<Option<usize>>) -> Cow<'_, str> {
        let field = self.get(column);
        self.decimal_mark.map_or(field.into(), |mark| number::ungroup_decimal(field, mark))
    }

    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &str> + ExactSizeIterator {
        (0..self.len()).map(|column| self.trimmed(column))
    }

    /// Returns the number of fields, not counting trailing empty ones.
    pub fn filled_len(&self) -> usize {
        self.iter().rposition(|field| !field.is_empty()).map_or(0, |last| last + 1)
    }

    pub fn clear(&mut self) {
        self.text.clear();
        self.spans.clear();
    }

    pub fn push(&mut self, field: &str) {
        self.spans.push(self.text.len()..self.text.len() + field.len());
        self.text.push_str(field);
    }

    pub fn insert_empty(&mut self, column: usize) {
        self.spans.insert(column.min(self.spans.len()), 0..0);
    }

    /// Splits at every separator; a quote is an ordinary character.
    pub fn split_plainly(&mut self, line: &str, separator: u8) {
        self.clear();
        self.text.push_str(line);
        let mut start = 0;
        for end in memchr::memchr_iter(separator, line.as_bytes()).chain([line.len()]) {
            self.spans.push(start..end);
            start = end + 1;
        }
    }

    /// Splits according to RFC 4180, and returns whether the line's quoting is valid.
    pub fn split(&mut self, line: &str, separator: u8) -> bool {
        if memchr::memchr(b'"', line.as_bytes()).is_none() {
            self.split_plainly(line, separator);
            return true;
        }
        self.clear();
        let mut rest = Some(line);
        while let Some(text) = rest {
            let start = self.text.len();
            let quoted = text.trim_start_matches(' ');
            // Spreadsheet users write ="007" to keep a label's leading zeros.
            let after = match quoted.strip_prefix('"').or_else(|| quoted.strip_prefix("=\"")) {
                Some(inside) => match self.push_quoted(inside) {
                    Some(after) => after.trim_start_matches(' '),
                    None => return false,
                },
                None => {
                    let (field, after) =
                        text.split_at(text.find(char::from(separator)).unwrap_or(text.len()));
                    self.text.push_str(field);
                    after
                }
            };
            self.spans.push(start..self.text.len());
            rest = after.strip_prefix(char::from(separator));
            if rest.is_none() && !after.is_empty() {
                return false;
            }
        }
        true
    }

    /// Splits a line whose writer quotes fields but does not escape quotes inside them: a quoted
    /// field ends at the first quote before a separator. Returns whether every quote was closed.
    pub fn split_at_closing_quotes(&mut self, line: &str, separator: u8) -> bool {
        let (separator, closing) = (char::from(separator), format!("\"{}", char::from(separator)));
        self.clear();
        let ended = format!("{line}{separator}");
        let mut rest = ended.as_str();
        while !rest.is_empty() {
            let next = rest
                .strip_prefix('"')
                .map_or_else(|| rest.split_once(separator), |inside| inside.split_once(&closing));
            let Some((field, after)) = next else { return false };
            self.push(field);
            rest = after;
        }
        true
    }

    /// Appends the text up to the closing quote, and returns what follows that quote.
    fn push_quoted<'a>(&mut self, mut inside: &'a str) -> Option<&'a str> {
        loop {
            let (text, after) = inside.split_once('"')?;
            self.text.push_str(text);
            let Some(after) = after.strip_prefix('"') else { return Some(after) };
            self.text.push('"');
            inside = after;
        }
    }

    /// Merges `column` with the `extra` fields after it. Requires [`Fields::split_plainly`] first.
    pub fn rejoin(&mut self, column: usize, extra: usize) {
        self.spans[column].end = self.spans[column + extra].end;
        self.spans.drain(column + 1..=column + extra);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn split(line: &str) -> Option<Vec<String>> {
        let mut fields = Fields::default();
        fields.split(line, b',').then(|| fields.iter().map(str::to_owned).collect())
    }

    #[test]
    fn quoted_fields_may_contain_separators_and_doubled_quotes() {
        assert_eq!(split(r#"a, "b,""c""" ,5" disk,"#).unwrap(), ["a", r#"b,"c""#, "5\" disk", ""]);
    }

    #[test]
    fn a_quote_that_does_not_close_its_field_is_reported() {
        assert_eq!(split(r#"a,"b,c"#), None);
        assert_eq!(split(r#"a,"b"c,d"#), None);
    }
}
