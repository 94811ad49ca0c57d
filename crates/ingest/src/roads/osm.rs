//! Reads OpenStreetMap PBF and XML.
//!
//! A file is read twice, for nodes and then for ways, so that its order does not matter and a
//! country's ways are never all in memory.

use std::fs::File;
use std::io::{BufRead, BufReader};
use std::path::Path;

use crate::guard;
use quick_xml::events::Event;
use runtime::error::{Error, Result};
use runtime::frame::Degrees;
use runtime::settings::RoadClasses;
use rustc_hash::FxHashMap;

use super::access;
use super::line::{self, Line, Lines, Vertex};
use crate::stream;
use crate::xml::{Events, attribute, unescaped};

const OTHER_COMPRESSION: &str = "this PBF is compressed with lz4 or zstd, and only zlib is read; \
                                 rewrite it with `osmium cat IN.osm.pbf -o OUT.osm.pbf`";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Encoding {
    Pbf,
    Xml,
}

impl Encoding {
    /// Detects the encoding, or returns `None` if the file is not OpenStreetMap data.
    pub fn of(path: &Path) -> Result<Option<Self>> {
        if !path.is_file() {
            return Ok(None);
        }
        let (head, _) = stream::peek(open_unpacked(path)?, 4096);
        if head.starts_with(b"BZh") {
            return Err(Error::input(path, "bzip2 is not read; unpack it, or use the PBF"));
        }
        if memchr::memmem::find(&head, b"\x0a\x09OSMHeader").is_some() {
            return Ok(Some(Self::Pbf));
        }
        let text = std::io::read_to_string(stream::decoded(Box::new(&head[..])));
        let text = text.map_err(Error::io(path))?;
        let is_xml = ["<osm ", "<osm>", "<osm\n", "<osm\r"].iter().any(|tag| text.contains(tag));
        Ok(is_xml.then_some(Self::Xml))
    }
}

fn open_unpacked(path: &Path) -> Result<Box<dyn BufRead>> {
    let file = File::open(path).map_err(Error::io(path))?;
    Ok(stream::gunzipped(Box::new(BufReader::new(file))))
}

enum Element<'a> {
    Node { id: i64, xy: [f64; 2] },
    Way { nodes: &'a [i64], tags: &'a [(&'a str, &'a str)] },
}

pub fn read(
    path: &Path,
    encoding: Encoding,
    should_read: impl Fn(Degrees) -> bool,
    classes: RoadClasses,
) -> Result<Lines> {
    let visit = |visitor: &mut dyn FnMut(Element<'_>)| match encoding {
        Encoding::Pbf => visit_pbf(path, visitor),
        Encoding::Xml => visit_xml(path, visitor),
    };
    let credit = Some(line::OSM_CREDIT);
    let mut result = Lines { in_degrees: true, format: "osm", credit, ..Lines::default() };
    let mut places: FxHashMap<i64, [f64; 2]> = FxHashMap::default();
    visit(&mut |element| {
        let Element::Node { id, xy } = element else { return };
        result.extend_extent(xy);
        if should_read(line::degrees(xy)) {
            places.insert(id, xy);
        }
    })?;
    visit(&mut |element| {
        let Element::Way { nodes, tags } = element else { return };
        let tag = |key: &str| tags.iter().find(|tag| tag.0 == key).map_or("", |tag| tag.1);
        let Some(road) = access::road(tag, classes) else { return };
        // A clipped way refers to nodes that the file lacks. Split it there, leaving a gap.
        for run in nodes.split(|node| !places.contains_key(node)).filter(|run| run.len() > 1) {
            let vertices =
                run.iter().map(|id| Vertex { node: Some(*id), xy: places[id] }).collect();
            result.lines.push(Line { vertices, ..road.clone() });
        }
    })?;
    Ok(result)
}

fn visit_pbf(path: &Path, visitor: &mut dyn FnMut(Element<'_>)) -> Result<()> {
    let mut visit_all = || {
        osmpbf::ElementReader::from_path(path)?.for_each(|element| match element {
            osmpbf::Element::Node(node) => {
                visitor(Element::Node { id: node.id(), xy: [node.lon(), node.lat()] });
            }
            osmpbf::Element::DenseNode(node) => {
                visitor(Element::Node { id: node.id(), xy: [node.lon(), node.lat()] });
            }
            osmpbf::Element::Way(way) if way.tags().any(|tag| tag.0 == "highway") => {
                let (nodes, tags): (Vec<_>, Vec<_>) = (way.refs().collect(), way.tags().collect());
                // osmium can store node locations on the ways and omit the nodes.
                for (&id, place) in nodes.iter().zip(way.node_locations()) {
                    let xy = [place.lon(), place.lat()];
                    if line::degrees(xy).is_on_earth() {
                        visitor(Element::Node { id, xy });
                    }
                }
                visitor(Element::Way { nodes: &nodes, tags: &tags });
            }
            _ => {}
        })
    };
    let explained = |error: osmpbf::Error| match error.kind() {
        osmpbf::ErrorKind::Blob(osmpbf::BlobError::Empty) => OTHER_COMPRESSION.to_owned(),
        _ => error.to_string(),
    };
    guard::decoding(|| visit_all().map_err(explained)).map_err(|error| match &*error {
        OTHER_COMPRESSION => Error::input(path, error),
        _ => Error::input(path, format!("the PBF is damaged or cut off ({error}); fetch it again")),
    })
}

fn visit_xml(path: &Path, visitor: &mut dyn FnMut(Element<'_>)) -> Result<()> {
    let (mut events, mut is_closed) = (Events::new(stream::decoded(open_unpacked(path)?)), false);
    let (mut nodes, mut tags) = (Vec::<i64>::new(), Vec::<(String, String)>::new());
    let (mut in_way, mut remark) = (false, None::<String>);
    loop {
        let (line, event) = events.next();
        let fault = |problem: &str| {
            Error::at_line(path, line.into(), format!("{problem}; export it again"))
        };
        let event = event.map_err(|error| fault(&error.to_string()))?;
        let element = match &event {
            Event::Start(element) | Event::Empty(element) => element,
            Event::End(end) if end.name().0 == "way" && std::mem::take(&mut in_way) => {
                let tags: Vec<_> = tags.iter().map(|(k, v)| (k.as_str(), v.as_str())).collect();
                visitor(Element::Way { nodes: &nodes, tags: &tags });
                continue;
            }
            Event::Text(text) => {
                remark.iter_mut().for_each(|remark| remark.push_str(text));
                continue;
            }
            Event::End(end) => {
                // Overpass returns well-formed XML even when it has aborted the query.
                if let Some(remark) = remark.take().filter(|remark| remark.contains("error")) {
                    let remark: String = remark.trim().chars().take(200).collect();
                    return Err(fault(&format!(
                        "this Overpass response is partial; it reports: {remark}"
                    )));
                }
                is_closed = end.name().0 == "osm";
                continue;
            }
            Event::Eof if is_closed => return Ok(()),
            Event::Eof => return Err(fault("the file ends before </osm>")),
            _ => continue,
        };
        let id = |name| attribute(element, name).and_then(|text| text.trim().parse::<i64>().ok());
        let xy = || {
            let number = |name| attribute(element, name)?.trim().parse::<f64>().ok();
            Some([number("lon")?, number("lat")?]).filter(|&xy| line::degrees(xy).is_on_earth())
        };
        // Editors keep deleted elements in the files that they save.
        let is_deleted = || {
            attribute(element, "action").is_some_and(|action| action == "delete")
                || attribute(element, "visible").is_some_and(|visible| visible == "false")
        };
        match element.name().0 {
            "node" => match id("id").zip(xy()) {
                Some((id, xy)) => visitor(Element::Node { id, xy }),
                None if is_deleted() => {}
                None => return Err(fault("a node lacks a valid id, lat or lon")),
            },
            "remark" => remark = Some(String::new()),
            "way" => {
                in_way = matches!(event, Event::Start(_)) && !is_deleted();
                nodes.clear();
                tags.clear();
            }
            "nd" if in_way => {
                let id = id("ref").ok_or_else(|| fault("an nd lacks a valid ref"))?;
                nodes.push(id);
                // Overpass can write the coordinates here instead of listing nodes.
                if let Some(xy) = xy() {
                    visitor(Element::Node { id, xy });
                }
            }
            "tag" if in_way => {
                tags.extend(attribute(element, "k").zip(attribute(element, "v").map(unescaped)));
            }
            _ => {}
        }
    }
}
