//! Kismet's gpsxml and GPX tracks. Both are closed only when their writer shuts down in order.

use std::path::Path;

use quick_xml::events::{BytesStart, Event};

use super::kismet::{Packet, is_nobody};
use crate::error::{Error, Result};
use crate::ingest::collector::Collector;
use crate::ingest::log::Place;
use crate::ingest::reason;
use crate::ingest::text::number;
use crate::support::stream::{self, Stream};
use crate::support::xml::{Events, attribute};

/// Calls `visit` with each event and its line, up to the end or to where the file breaks off.
fn each_event(
    path: &Path,
    stream: Stream<'_>,
    root: &str,
    log: &mut Collector,
    mut visit: impl FnMut(&Event<'_>, u32, &mut Collector),
) -> Result<()> {
    let (mut events, mut is_closed) = (Events::new(stream::valid_utf8(stream)), false);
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
        // That address marks a point of the track, which every packet repeats anyway.
        if element.name().0 != "gps-point" || network == "GP:SD:TR:AC:KL:OG" {
            return;
        } else if !sender.is_empty()
            && !is_nobody(&network)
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

pub(super) fn read_gpx(path: &Path, stream: Stream<'_>, log: &mut Collector) -> Result<()> {
    log.clock.use_utc();
    let (mut point, mut time, mut in_time) = (None, String::new(), false);
    each_event(path, stream, "gpx", log, |event, line, log| match event {
        Event::Empty(element) if element.local_name().into_inner() == "trkpt" => {
            log.reject(line, reason::BAD_TIME)
        }
        Event::Start(element) if element.local_name().into_inner() == "trkpt" => {
            point = Some((line, place_of(element)));
            time.clear();
        }
        Event::Start(element) => {
            in_time = point.is_some() && element.local_name().into_inner() == "time"
        }
        Event::Text(text) if in_time => time = text.trim().to_owned(),
        Event::End(element) => {
            in_time = false;
            if let Some((line, place)) =
                point.take_if(|_| element.local_name().into_inner() == "trkpt")
            {
                let time_ms = log.clock.parse(&time).ok().flatten();
                log.add_track_point(line, time_ms, place);
            }
        }
        _ => {}
    })
}
