//! Reads a delimited text table: detects its separator and header, and repairs badly quoted rows.

use runtime::error::Result;

use super::{Fields, Header, Lines, Sample};

const SEPARATORS: [u8; 4] = [b',', b';', b'\t', b'|'];
/// The limits on the titles, notes and logger start-up messages that may precede a header.
const MAX_PREAMBLE_LINES: usize = 10_000;
const MAX_PREAMBLE_BYTES: usize = 1 << 20;
/// The number of initial lines searched for the header of a table in an unknown format.
const MAX_TITLE_LINES: usize = 200;
/// The maximum length of a Wi-Fi SSID.
const MAX_NAME_CHARS: usize = 32;
/// The maximum number of line breaks in a quoted field.
const MAX_BREAKS_IN_FIELD: usize = 16;

pub struct Delimited<'a> {
    lines: Lines<'a>,
    separator: u8,
    header: Header,
    width: usize,
    /// The header line and the lines above it, with their line numbers.
    opening: Vec<(u64, String)>,
    /// A free-text column, into which extra fields caused by unquoted separators are merged.
    name_column: Option<usize>,
    text: String,
}

impl<'a> Delimited<'a> {
    /// Reads up to the first line that `is_header` accepts. If there is no such line, the first
    /// line with the most fields becomes the header, so that an error message can show it.
    pub fn open(
        mut lines: Lines<'a>,
        is_header: impl Fn(&Header) -> bool,
    ) -> Result<(Self, Header)> {
        let (mut text, mut fields) = (String::new(), Fields::default());
        let (mut seen, mut bytes) = (Vec::new(), 0);
        let mut best = (false, Header::default(), b',');
        while !best.0 && seen.len() < MAX_PREAMBLE_LINES && bytes < MAX_PREAMBLE_BYTES {
            let Some(line) = lines.next(&mut text)? else { break };
            if text.bytes().all(|byte| byte == b' ' || SEPARATORS.contains(&byte)) {
                continue;
            }
            for separator in SEPARATORS {
                if !fields.split(&text, separator) {
                    fields.split_plainly(&text, separator);
                }
                let header = Header::new(&fields, line);
                let is_known = is_header(&header);
                if (is_known || seen.len() < MAX_TITLE_LINES)
                    && (is_known, header.names.len()) > (best.0, best.1.names.len())
                {
                    best = (is_known, header, separator);
                }
            }
            bytes += text.len();
            seen.push((line, text.clone()));
        }
        let (_, mut header, separator) = best;
        while let Some((number, line)) = seen.pop_if(|last| last.0 > header.line) {
            lines.put_back(number, line);
        }
        let above = seen.iter().filter(|line| line.0 < header.line);
        header.preamble = above.map(|line| line.1.clone()).collect();
        let (blank, opening) = (Header::default(), seen);
        let mut table =
            Self { lines, separator, header: blank, width: 0, opening, name_column: None, text };
        table.adopt(&header);
        Ok((table, header))
    }

    /// Uses `header` for the rows that follow.
    pub fn adopt(&mut self, header: &Header) {
        self.name_column = header.find(&["ssid", "essid", "name"]);
        (self.width, self.header) = (header.names.len(), header.clone());
    }

    /// Returns a sample of the next rows, stopping at another header, without consuming them.
    pub fn sample(&mut self) -> Result<Sample> {
        let (mut sample, mut fields) = (Sample::default(), Fields::default());
        self.lines.look_ahead();
        while !sample.is_full()
            && self.next(&mut fields)?.is_some()
            && !self.header.may_be_repeated_by(&fields)
        {
            sample.push(&fields);
        }
        self.lines.stop_looking_ahead();
        Ok(sample)
    }

    /// Rewinds to the file's first line, for a table that has no header.
    pub fn rewind(&mut self) {
        while let Some((number, line)) = self.opening.pop() {
            self.lines.put_back(number, line);
        }
    }

    pub fn ends_abruptly(&self) -> bool {
        self.lines.ends_abruptly()
    }

    pub fn is_cut_off(&self) -> bool {
        self.lines.is_cut_off
    }

    /// Reads the next row that is not blank or a comment, and returns its line number.
    pub fn next(&mut self, fields: &mut Fields) -> Result<Option<u64>> {
        while let Some(line) = self.lines.next(&mut self.text)? {
            let is_well_quoted = self.split_line(fields);
            if !is_well_quoted || fields.len() != self.width {
                if self.text.starts_with('#') {
                    // This may also be a row whose first field starts with `#`, with a line break.
                    fields.split_plainly(&self.text, self.separator);
                    if is_well_quoted || !self.join_next_lines(fields)? {
                        continue;
                    }
                } else if !self.header.may_be_repeated_by(fields) {
                    self.repair_row(fields, is_well_quoted)?;
                }
            }
            if fields.filled_len() > 0 {
                return Ok(Some(line));
            }
        }
        Ok(None)
    }

    /// Splits the current line, and returns whether its quoting is valid.
    fn split_line(&mut self, fields: &mut Fields) -> bool {
        if !fields.split(&self.text, self.separator) {
            return false;
        }
        // A spreadsheet that imported a whole row as one cell saves it in quotes.
        if fields.filled_len() == 1 && fields.get(0).contains(char::from(self.separator)) {
            self.text = fields.get(0).to_owned();
            return fields.split(&self.text, self.separator);
        }
        true
    }

    fn repair_row(&mut self, fields: &mut Fields, is_well_quoted: bool) -> Result<()> {
        let was_too_wide = fields.filled_len() > self.width;
        if is_well_quoted && !was_too_wide && !self.text.contains('"') {
            return Ok(());
        }
        fields.split_plainly(&self.text, self.separator);
        if !is_well_quoted && self.join_next_lines(fields)? {
            return Ok(());
        }
        if !is_well_quoted {
            if fields.split_at_closing_quotes(&self.text, self.separator)
                && fields.len() == self.width
            {
                return Ok(());
            }
            fields.split_plainly(&self.text, self.separator);
        }
        match (self.name_column, fields.filled_len().checked_sub(self.width)) {
            (Some(column), Some(extra)) if is_one_name(fields, column, extra) => {
                fields.rejoin(column, extra);
            }
            _ if is_well_quoted => drop(fields.split(&self.text, self.separator)),
            _ => {}
        }
        Ok(())
    }

    /// Joins the next lines to this one if they close its open quote and give a row of the right
    /// width. Returns whether they did.
    fn join_next_lines(&mut self, fields: &mut Fields) -> Result<bool> {
        let (mut joined, mut taken) = (self.text.clone(), Vec::new());
        let mut line = String::new();
        // Loggers write unmatched quotes only in network names.
        let open_column = fields.iter().position(|field| field.starts_with('"'));
        let may_be_stray = self.name_column.is_some() && open_column == self.name_column;
        while taken.len() < MAX_BREAKS_IN_FIELD {
            let Some(number) = self.lines.next(&mut line)? else { break };
            joined = format!("{joined}\n{line}");
            let is_row_itself =
                may_be_stray && fields.split(&line, self.separator) && fields.len() == self.width;
            taken.push((number, std::mem::take(&mut line)));
            if is_row_itself {
                break;
            } else if fields.split(&joined, self.separator) && fields.len() == self.width {
                return Ok(true);
            }
        }
        taken.into_iter().rev().for_each(|(number, line)| self.lines.put_back(number, line));
        fields.split_plainly(&self.text, self.separator);
        Ok(false)
    }
}

/// Whether `column` and the `extra` fields after it can be one name that contains separators. If a
/// line break was lost, they are instead the end of one row and the start of the next.
fn is_one_name(fields: &Fields, column: usize, extra: usize) -> bool {
    // Rows begin with an address, a cell's numbers or a time.
    let holds_key = |text: &str| {
        let mut runs = text.split(|c: char| !c.is_ascii_hexdigit() && !":_-.".contains(c));
        runs.any(|run| run.len() >= 9 && run.contains(|c: char| c.is_ascii_digit()))
    };
    let pieces = || (column..=column + extra).map(|piece| fields.get(piece).trim_matches('"'));
    let chars = pieces().map(|piece| piece.chars().count()).sum::<usize>() + extra;
    let starts_a_row =
        column > 0 && holds_key(fields.get(0)) && pieces().take(extra).any(holds_key);
    extra == 0 || (chars <= MAX_NAME_CHARS && !starts_a_row)
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    fn rows(text: &str) -> Vec<String> {
        let lines = Lines::new(Path::new("log"), Box::new(text.as_bytes()));
        let (mut table, _) = Delimited::open(lines, |header| header.has_all(&["mac"])).unwrap();
        let mut fields = Fields::default();
        let mut next = || {
            let line = table.next(&mut fields).unwrap()?;
            Some(format!("{line}:{}", fields.iter().collect::<Vec<_>>().join("/")))
        };
        std::iter::from_fn(&mut next).collect()
    }

    #[test]
    fn titles_blank_rows_and_comments_are_skipped() {
        assert_eq!(rows("Survey, day 1\n\nMAC;SSID;RSSI\n;;\n# note\na;b;-1\n"), ["6:a/b/-1"]);
    }

    #[test]
    fn a_name_keeps_its_unquoted_commas_and_unmatched_quotes() {
        let text = "mac,ssid,rssi\na,x,y,-1\nb,\"z,-2\nc,\"q\"r,s,-3\n";
        assert_eq!(rows(text), ["2:a/x,y/-1", "3:b/\"z/-2", "4:c/\"q\"r,s/-3"]);
    }

    #[test]
    fn a_quoted_name_keeps_quotes_that_were_not_doubled() {
        assert_eq!(rows("ssid,mac,rates\n\"55\" TV\",a,\"1,2\"\n"), ["2:55\" TV/a/1,2"]);
    }

    #[test]
    fn quoted_line_breaks_are_kept_but_a_truncated_row_is_not_joined_to_the_next() {
        assert_eq!(rows("mac,ssid,rssi\na,\"x\ny\",-1\n"), ["2:a/x\ny/-1"]);
        assert_eq!(rows("mac,ssid,rssi\na,\"x\nb,y\",-2\n"), ["2:a/\"x", "3:b/y\"/-2"]);
        assert_eq!(rows("mac,ssid,rssi\n\"a,,,\nb\",y,-2\n"), ["2:a,,,\nb/y/-2"]);
    }
}
