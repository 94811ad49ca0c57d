//! Reads XML events with their line numbers, in bounded memory.

use std::io::{self, Read};

use quick_xml::events::{BytesStart, Event};

use crate::stream::Stream;

/// Maximum size of one tag or text node.
const MAX_EVENT_BYTES: u64 = 16 << 20;
const MAX_NESTING: usize = 256;

pub struct Events<'a> {
    reader: quick_xml::Reader<io::Take<Stream<'a>>>,
    buffer: Vec<u8>,
    line: u32,
    depth: usize,
}

impl<'a> Events<'a> {
    pub fn new(stream: Stream<'a>) -> Self {
        Self {
            reader: quick_xml::Reader::from_reader(stream.take(0)),
            buffer: Vec::new(),
            line: 1,
            depth: 0,
        }
    }

    /// Returns the line on which the next event begins, and the event.
    pub fn next(&mut self) -> (u32, quick_xml::Result<Event<'_>>) {
        self.line =
            self.line.saturating_add(memchr::memchr_iter(b'\n', &self.buffer).count() as u32);
        self.buffer.clear();
        self.reader.get_mut().set_limit(MAX_EVENT_BYTES);
        let event = self.reader.read_event_into(&mut self.buffer);
        match event {
            Ok(Event::Start(_)) => self.depth += 1,
            Ok(Event::End(_)) => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
        let is_too_long = self.reader.get_ref().limit() == 0;
        if is_too_long || self.depth > MAX_NESTING {
            let limits = format!(
                "it exceeds the limit of {} MiB a tag or {MAX_NESTING} levels of nesting",
                MAX_EVENT_BYTES >> 20
            );
            return (self.line, Err(io::Error::other(limits).into()));
        }
        (self.line, event)
    }
}

/// Returns an attribute's raw value, without resolving entities.
pub fn attribute(element: &BytesStart<'_>, name: &str) -> Option<String> {
    let mut attributes = element.attributes();
    let attribute = attributes.with_checks(false).flatten().find(|entry| entry.key.0 == name)?;
    Some(attribute.value.into_owned())
}

/// Resolves the entities in `text`. Returns it unchanged if one of them is unknown.
pub fn unescaped(text: String) -> String {
    match quick_xml::escape::unescape(&text) {
        Ok(std::borrow::Cow::Owned(resolved)) => resolved,
        _ => text,
    }
}
