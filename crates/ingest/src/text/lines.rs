//! Reads text line by line, detecting its encoding and line endings.

use std::collections::VecDeque;
use std::io::{self, BufRead};
use std::path::Path;

use runtime::error::{Error, Result};

use super::fields::is_padding;
use crate::stream::{self, Stream};

/// This is enough for a table with a column for each of 100,000 access points.
const MAX_LINE_BYTES: usize = 4 << 20;
const MAX_LOOK_AHEAD_BYTES: usize = 4 << 20;

pub struct Lines<'a> {
    path: &'a Path,
    stream: Stream<'a>,
    line_end: u8,
    bytes: Vec<u8>,
    lines_read: u64,
    put_back: VecDeque<(u64, String)>,
    /// Whether the compressed stream was truncated, for example by a power loss.
    pub is_cut_off: bool,
    lacks_last_line_end: bool,
    ahead: Option<LookAhead>,
}

#[derive(Default)]
struct LookAhead {
    lines: Vec<(u64, String)>,
    bytes: usize,
}

impl<'a> Lines<'a> {
    pub fn new(path: &'a Path, stream: Stream<'a>) -> Self {
        let (head, stream) = stream::peek(stream::decoded(stream), 1 << 16);
        let count = |end: u8| memchr::memchr_iter(end, &head).count();
        // In a file with line feeds, a lone carriage return is part of a network's name.
        let line_end = if count(b'\n') <= 1 && count(b'\r') > count(b'\n') { b'\r' } else { b'\n' };
        let (bytes, put_back) = Default::default();
        Self {
            path,
            stream,
            line_end,
            bytes,
            lines_read: 0,
            put_back,
            is_cut_off: false,
            lacks_last_line_end: false,
            ahead: None,
        }
    }

    /// Buffers lines until [`Lines::stop_looking_ahead`], so that they can be read again. Once the
    /// buffer exceeds a few megabytes, `next` reports the end of the file.
    pub fn look_ahead(&mut self) {
        self.ahead = Some(LookAhead::default());
    }

    pub fn stop_looking_ahead(&mut self) {
        let lines = self.ahead.take().unwrap_or_default().lines;
        lines.into_iter().rev().for_each(|line| self.put_back.push_front(line));
    }

    /// Reads the next line into `text` and returns its line number.
    pub fn next(&mut self, text: &mut String) -> Result<Option<u64>> {
        if self.ahead.as_ref().is_some_and(|ahead| ahead.bytes > MAX_LOOK_AHEAD_BYTES) {
            return Ok(None);
        }
        let number = self.take_line(text)?;
        if let (Some(ahead), Some(number)) = (&mut self.ahead, number) {
            ahead.bytes += text.len() + size_of::<(u64, String)>();
            ahead.lines.push((number, text.clone()));
        }
        Ok(number)
    }

    fn take_line(&mut self, text: &mut String) -> Result<Option<u64>> {
        if let Some((number, line)) = self.put_back.pop_front() {
            *text = line;
            return Ok(Some(number));
        }
        if !self.read_bytes()? {
            return Ok(None);
        }
        text.clear();
        text.push_str(String::from_utf8_lossy(&self.bytes).trim_matches(is_padding));
        Ok(Some(self.lines_read))
    }

    /// Whether the last line that was read had no line end.
    pub fn ends_abruptly(&self) -> bool {
        self.put_back.is_empty() && self.lacks_last_line_end
    }

    /// Pushes a line back, so that it is the next one read.
    pub fn put_back(&mut self, number: u64, line: String) {
        self.ahead.as_mut().and_then(|ahead| ahead.lines.pop());
        self.put_back.push_front((number, line));
    }

    fn read_bytes(&mut self) -> Result<bool> {
        self.bytes.clear();
        self.lines_read += 1;
        while !self.is_cut_off {
            let buffer = match self.stream.fill_buf() {
                Ok([]) => break,
                Ok(buffer) => buffer,
                Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                    self.is_cut_off = true;
                    // Replace the partial row, which might otherwise parse with a truncated number.
                    if !self.bytes.is_empty() {
                        self.bytes = b"(cut off)".to_vec();
                    }
                    break;
                }
                Err(error) => return Err(Error::at_line(self.path, self.lines_read, error)),
            };
            let end = memchr::memchr(self.line_end, buffer);
            let taken = end.map_or(buffer.len(), |end| end + 1);
            self.bytes.extend_from_slice(&buffer[..taken]);
            self.stream.consume(taken);
            if self.bytes.len() > MAX_LINE_BYTES {
                let limit = MAX_LINE_BYTES >> 20;
                let problem = format!(
                    "the line is longer than the limit of {limit} MiB; is this a text log?"
                );
                return Err(Error::at_line(self.path, self.lines_read, problem));
            }
            if end.is_some() {
                break;
            }
        }
        self.lacks_last_line_end |= self.bytes.last().is_some_and(|&last| last != self.line_end);
        Ok(!self.bytes.is_empty())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> Vec<String> {
        let mut lines = Lines::new(Path::new("log"), Box::new(bytes));
        let mut text = String::new();
        std::iter::from_fn(|| lines.next(&mut text).unwrap().map(|_| text.clone())).collect()
    }

    #[test]
    fn encodings_and_line_endings_do_not_affect_the_lines() {
        let expected = ["trip,rss", "café crème,-70"];
        let utf16 = |text: &str| text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
        assert_eq!(read("\u{feff}trip,rss\r\ncafé crème,-70\r\n".as_bytes()), expected);
        assert_eq!(read("trip,rss\rcafé crème,-70".as_bytes()), expected);
        assert_eq!(read(b"trip,rss\ncaf\xe9 cr\xe8me,-70\n"), expected);
        assert_eq!(read(&utf16("\u{feff}trip,rss\ncafé crème,-70")), expected);
    }
}
