//! Reads Kismet's gpsxml and GPX tracks. Both lack their closing tags after an unclean shutdown.

use std::path::Path;

use quick_xml::events::{BytesStart, Event};
use runtime::error::{Error, Result};

use super::kismet::{Packet, is_null_address};
use crate::collector::Collector;
use crate::log::Place;
use crate::reason;
use crate::stream::{self, Stream};
use crate::text::number;
use crate::xml::{Events, attribute};

/// Calls `visit` with each event and its line number, until the file ends or is malformed.
fn each_event(
    path: &Path,
    stream: Stream<'_>,
    root: &str,
    log: &mut Collector,
    mut visit: impl FnMut(&Event<'_>, u32, &mut Collector),
) -> Result<()> {
    let (mut events, mut is_closed) = (Events::new(stream::decoded(stream)), false);
    loop {
        match events.next() {
            (_, Ok(Event::Eof)) => break,
            (line, Ok(event)) => {
                is_closed |=
                    matches!(&event, Event::End(end) if end.local_name().into_inner() == root);
                visit(&event, line, log);
            }
            (line, Err(quick_xml::Error::Io(error)))
                if error.kind() != std::io::ErrorKind::UnexpectedEof =>
            {
                return Err(Error::at_line(path, line.into(), error));
            }
            (line, Err(_)) => {
                log.reject(line, reason::BAD_RECORD);
                break;
            }
        }
    }
    if !is_closed {
        log.note_cut_off();
    }
    Ok(())
}

fn place_of(element: &BytesStart<'_>) -> Result<Place, reason::Reason> {
    Place::parse_degrees(
        &attribute(element, "lat").unwrap_or_default(),
        &attribute(element, "lon").unwrap_or_default(),
    )
}

pub(super) fn read_gpsxml(path: &Path, stream: Stream<'_>, log: &mut Collector) -> Result<()> {
    each_event(path, stream, "gps-run", log, |event, line, log| {
        let (Event::Start(element) | Event::Empty(element)) = event else { return };
        let text = |name| attribute(element, name).unwrap_or_default();
        let (network, sender) = (text("bssid"), text("source"));
        // This pseudo-address marks a track point, which is redundant as packets have positions.
        if element.name().0 != "gps-point" || network == "GP:SD:TR:AC:KL:OG" {
            return;
        } else if !sender.is_empty()
            && !is_null_address(&network)
            && !sender.eq_ignore_ascii_case(&network)
        {
            return log.reject(line, reason::CLIENT);
        }
        let has_fix = !matches!(text("fix").as_str(), "0" | "1");
        let place = if has_fix { place_of(element) } else { Err(reason::NO_POSITION) };
        let (seconds, level_dbm) =
            (text("time-sec").parse().ok(), number::optional(&text("signal_dbm")));
        Packet {
            seconds,
            place,
            device: "",
            radio: "wifi",
            address: &network,
            name: "",
            level_dbm,
        }
        .add_to(log, line);
    })
}

/// A track point of a GPX file, with the text of the elements in it.
struct GpxPoint {
    line: u32,
    place: Result<Place, reason::Reason>,
    time: String,
    source: String,
    fix: String,
    elevation: String,
}

impl GpxPoint {
    fn add_to(self, log: &mut Collector) {
        let place = if self.fix == "none" { Err(reason::NO_POSITION) } else { self.place };
        let place = place
            .and_then(|place| place.unless_from_network(&self.source))
            .and_then(|place| place.unless_in_flight(number::optional(&self.elevation)));
        let time_ms = log.clock.parse(&self.time).ok().flatten();
        log.add_track_point(self.line, time_ms, place);
    }
}

pub(super) fn read_gpx(path: &Path, stream: Stream<'_>, log: &mut Collector) -> Result<()> {
    let (mut point, mut text) = (None, String::new());
    each_event(path, stream, "gpx", log, |event, line, log| match event {
        Event::Empty(element) if element.local_name().into_inner() == "trkpt" => {
            log.reject(line, reason::BAD_TIME)
        }
        Event::Start(element) if element.local_name().into_inner() == "trkpt" => {
            let (time, source, fix, elevation) = Default::default();
            point = Some(GpxPoint { line, place: place_of(element), time, source, fix, elevation });
        }
        Event::Start(_) => text.clear(),
        Event::Text(content) => content.trim().clone_into(&mut text),
        Event::End(element) => match (element.local_name().into_inner(), &mut point) {
            ("time", Some(point)) => point.time.clone_from(&text),
            ("src" | "provider", Some(point)) => point.source.clone_from(&text),
            ("fix", Some(point)) => point.fix.clone_from(&text),
            ("ele", Some(point)) => point.elevation.clone_from(&text),
            ("trkpt", point) => point.take().into_iter().for_each(|point| point.add_to(log)),
            _ => {}
        },
        _ => {}
    })
}
