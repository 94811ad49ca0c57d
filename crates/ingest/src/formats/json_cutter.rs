//! Splits a JSON stream into reports, so that a malformed or truncated one does not affect others.
//!
//! A report is an outermost object, an object in an outermost array, or an object in an array that
//! an outermost object wraps, as under `items`.

pub const MAX_NESTING: usize = 32;
pub const MAX_REPORT_BYTES: usize = 4 << 20;

pub enum Cut {
    /// `Cutter::report` holds a complete report.
    Complete,
    /// The previous line ended in the middle of a report, and this byte begins the next report.
    Truncated,
}

pub struct Cutter {
    /// The keys that only a report has.
    report_keys: &'static [&'static str],
    brackets: Vec<u8>,
    in_string: bool,
    is_escaped: bool,
    /// The nesting depth at which the current report began.
    report_depth: Option<usize>,
    pub report: Vec<u8>,
    /// Where the last string began in `report`.
    string_start: usize,
    has_report_key: bool,
    /// Whether a complete outermost report has occupied a single line, as in JSON Lines.
    is_json_lines: bool,
}

impl Cutter {
    pub fn new(report_keys: &'static [&'static str]) -> Self {
        Self {
            report_keys,
            brackets: Vec::new(),
            in_string: false,
            is_escaped: false,
            report_depth: None,
            report: Vec::new(),
            string_start: 0,
            has_report_key: false,
            is_json_lines: false,
        }
    }

    pub fn is_in_report(&self) -> bool {
        self.report_depth.is_some()
    }

    /// Whether an unfinished object is known to be a report rather than a wrapper around reports.
    pub fn has_partial_report(&self) -> bool {
        self.report_depth.is_some_and(|depth| depth > 0 || self.has_report_key)
    }

    pub fn is_open(&self) -> bool {
        !self.brackets.is_empty()
    }

    pub fn exceeds_limits(&self) -> bool {
        self.brackets.len() > MAX_NESTING || self.report.len() > MAX_REPORT_BYTES
    }

    /// Consumes one byte, and returns a `Cut` if a report ends at it.
    pub fn feed(&mut self, byte: u8) -> Option<Cut> {
        let is_syntax = !self.in_string;
        // JSON strings cannot contain line breaks, so a missing quote affects only one line.
        self.in_string = if is_syntax {
            byte == b'"'
        } else {
            byte != b'\n' && (byte != b'"' || self.is_escaped)
        };
        self.is_escaped = !is_syntax && byte == b'\\' && !self.is_escaped;
        let is_truncated = is_syntax && byte == b'{' && self.begin_object();
        if self.report_depth.is_some() {
            self.report.push(byte);
        }
        match byte {
            b'"' if is_syntax => self.string_start = self.report.len(),
            b'"' if !self.in_string && self.brackets == b"{" && self.report_depth == Some(0) => {
                let text = &self.report[self.string_start..self.report.len() - 1];
                self.has_report_key |= self.report_keys.iter().any(|key| key.as_bytes() == text);
            }
            b'{' | b'[' if is_syntax => self.brackets.push(byte),
            b'}' | b']' if is_syntax => {
                self.brackets.pop();
                let depth = self.report_depth.take_if(|depth| *depth == self.brackets.len())?;
                self.is_json_lines |= depth == 0 && !self.report.contains(&b'\n');
                return Some(Cut::Complete);
            }
            _ => {}
        }
        is_truncated.then_some(Cut::Truncated)
    }

    /// Handles an opening brace, and returns whether the previous report was truncated.
    fn begin_object(&mut self) -> bool {
        let is_truncated = self.report_depth == Some(0) && self.has_ended_its_line();
        if is_truncated {
            self.brackets.clear();
        }
        let is_report = match self.brackets[..] {
            [] => {
                self.has_report_key = false;
                true
            }
            [b'['] => true,
            [b'{', b'['] => !self.has_report_key,
            _ => false,
        };
        if is_report {
            self.report_depth = Some(self.brackets.len());
            self.report.clear();
        }
        is_truncated
    }

    /// Whether the current report is one finished line, so that a new object cannot belong to it.
    fn has_ended_its_line(&self) -> bool {
        let Some(line) = self.report.strip_suffix(b"\n") else { return false };
        let may_continue = matches!(line.trim_ascii_end().last(), Some(b'[' | b',' | b':'));
        memchr::memchr(b'\n', line).is_none() && (self.is_json_lines || !may_continue)
    }
}
