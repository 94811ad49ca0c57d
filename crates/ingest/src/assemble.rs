//! Combines cleaned logs into one survey in one coordinate frame.

use std::sync::Arc;

use rayon::prelude::*;
use runtime::error::{Error, Result};
use runtime::frame::{Anchor, Degrees, Frame, Position};
use runtime::math::stats;
use runtime::settings::IngestSettings;
use runtime::survey::{EmitterId, Emitters, Reading, Scan, Survey, SurveyScan, Trip};
use rustc_hash::FxHashSet;

use crate::log::{Coordinates, Log, LoggedScan, Place};

/// Minimum gap in the sorted heights of a site's scans that separates two floors.
const MIN_FLOOR_GAP_M: f64 = 2.0;

/// Chooses the coordinate frame for these logs.
pub fn frame_for(logs: &[Log], settings: &IngestSettings) -> Result<Frame> {
    let places = || logs.iter().flat_map(Log::places);
    let degrees = places().filter_map(|place| place.coordinates.degrees());
    let site_metres = degrees.clone().count() < places().count();
    let origin = origin_of(settings)?.filter(|_| site_metres);
    Ok(Frame {
        anchor: origin.or_else(|| Anchor::centred_on(degrees)),
        site_metres: site_metres && (origin.is_some() || places().all(|place| is_site(&place))),
        has_z: 2 * places().filter(|place| place.z.is_some()).count() > places().count(),
        has_floors: places().any(|place| place.floor.is_some()),
    })
}

fn is_site(place: &Place) -> bool {
    matches!(place.coordinates, Coordinates::Site(_))
}

/// Parses the `ingest.origin` setting.
pub fn origin_of(settings: &IngestSettings) -> Result<Option<Anchor>> {
    match settings.origin[..] {
        [] => Ok(None),
        _ if settings.crs.is_some() => {
            Err(Error::setting("ingest.origin", "set either it or `ingest.crs`, not both"))
        }
        [lat, lon, ref bearing @ ..]
            if bearing.len() <= 1 && (Degrees { lat, lon }).is_on_earth() =>
        {
            Ok(Some(Anchor { lat, lon, bearing_deg: bearing.first().copied().unwrap_or(0.0) }))
        }
        _ => Err(Error::setting("ingest.origin", "must be LAT,LON or LAT,LON,BEARING in degrees")),
    }
}

/// Builds a survey from all scans that have a position. Its frame has heights and floors only if
/// both `frame` and the logs have them.
pub fn assemble(logs: &[Log], frame: Frame) -> Result<Survey> {
    assemble_with(logs, frame, |at| locate_in(&frame, at))
}

/// Like [`assemble`], but converts coordinates to positions with `locate`.
pub fn assemble_with(
    logs: &[Log],
    mut frame: Frame,
    locate: impl Fn(Coordinates) -> Result<Position, &'static str> + Sync,
) -> Result<Survey> {
    let places = || logs.iter().flat_map(Log::places);
    let median_z = stats::median(places().filter_map(|place| place.z)).filter(|_| frame.has_z);
    frame.has_z = median_z.is_some();
    frame.has_floors &= places().any(|place| place.floor.is_some());
    let emitters = emitters_of(logs);
    let trips_of = |(input, log): (usize, &Log)| {
        let mut trips = Vec::new();
        let ids: Vec<_> = log.emitters.names().iter().map(|name| emitters.find(name)).collect();
        let convert = |logged: &LoggedScan, place: Place| {
            let flat = locate(place.coordinates).map_err(|problem| {
                Error::at_line(&log.path, logged.entries[0].line.into(), problem)
            })?;
            let z = median_z.map_or(0.0, |median| place.z.unwrap_or(median));
            let floor = place.floor.filter(|_| frame.has_floors).unwrap_or(0);
            let renumber = |r: Reading| Some(Reading { emitter: ids[r.emitter.index()]?, ..r });
            let readings = logged.readings().filter_map(renumber).collect();
            Ok(SurveyScan {
                scan: Scan::new(logged.time_ms, logged.complete, readings)
                    .with_epochs(&logged.epochs)
                    .with_steps(&logged.steps),
                position: Position { z, floor, ..flat },
                accuracy_m: place.accuracy_m,
                ..SurveyScan::default()
            })
        };
        for trip in &log.trips {
            let scans = trip.scans.iter().filter_map(|scan| Some(convert(scan, scan.place?)));
            let (label, device) = (trip.label.clone(), trip.device.clone());
            trips.push(Trip {
                input: input as u32,
                label,
                device,
                scans: scans.collect::<Result<_>>()?,
            });
        }
        Ok(trips)
    };
    let per_log: Vec<Result<Vec<Trip>>> = logs.par_iter().enumerate().map(trips_of).collect();
    let trips = per_log.into_iter().collect::<Result<Vec<_>>>()?.into_iter().flatten().collect();
    let mut survey = Survey { frame, emitters: Arc::new(emitters), trips };
    infer_floors(&mut survey);
    Ok(survey)
}

/// Returns the emitters of all logs, sorted so that ids do not depend on file or row order.
fn emitters_of(logs: &[Log]) -> Emitters {
    let distinct: FxHashSet<_> = logs.iter().flat_map(Log::heard_emitters).collect();
    let mut names: Vec<_> = distinct.into_iter().collect();
    names.par_sort_unstable();
    let mut emitters: Emitters = names.into_iter().cloned().collect();
    for log in logs {
        for (index, name) in log.emitters.names().iter().enumerate() {
            if let Some(code) = log.emitters.code(EmitterId::new(index))
                && let Some(id) = emitters.find(name)
            {
                emitters.note_code(id, code);
            }
        }
    }
    emitters
}

/// Converts logged coordinates to a position in `frame`.
pub fn locate_in(frame: &Frame, at: Coordinates) -> Result<Position, &'static str> {
    match (at, frame.projection()) {
        (Coordinates::Degrees(place), Some(projection)) => Ok(projection.to_local(place)),
        (Coordinates::Site([x, y]), _) if frame.site_metres => Ok(Position::flat(x, y)),
        (Coordinates::Degrees(_), None) => Err(
            "this is in degrees but the map is in x, y; build it with `ingest.crs` or `ingest.origin`",
        ),
        (Coordinates::Site(_), _) => Err("this is in x, y but the map is in degrees; \
                                          tie x, y to the Earth with `ingest.crs` or `ingest.origin`"),
    }
}

/// Numbers the floors of a site that has heights but no floors, using all scans together.
pub fn infer_floors(survey: &mut Survey) {
    if survey.frame.site_metres && survey.frame.has_z && !survey.frame.has_floors {
        let tops = floor_tops(survey.positions().map(|at| at.z));
        for at in survey.trips.iter_mut().flat_map(|trip| &mut trip.scans) {
            at.position.floor = tops.partition_point(|&top| top < at.position.z) as i16;
        }
    }
}

/// Returns the greatest height on each floor except the top one.
fn floor_tops(heights: impl Iterator<Item = f64>) -> Vec<f64> {
    let heights = stats::sorted(heights);
    heights
        .windows(2)
        .filter(|pair| pair[1] - pair[0] >= MIN_FLOOR_GAP_M)
        .map(|pair| pair[0])
        .collect()
}
