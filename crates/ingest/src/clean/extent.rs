//! Keeps a survey within one local frame: repairs swapped coordinates and drops distant outliers.

use runtime::error::{Error, Result};
use runtime::frame::{Degrees, Frame, MAX_RADIUS_M, Position};
use runtime::math::stats;
use rustc_hash::FxHashSet;

use crate::assemble::locate_in;
use crate::log::{Coordinates, Log, LoggedScan, Place};
use crate::reason;

/// Distant scans above this share of all scans are a second survey rather than outliers.
const MAX_OUTLIER_SHARE: f64 = 0.1;
/// Up to this many distant scans are outliers, whatever their share.
const ALWAYS_OUTLIER_SCANS: usize = 3;

/// A longer step between two consecutive scans is not continuous travel.
const MAX_STEP_M: f64 = 50_000.0;

/// How far the logs may spread.
#[derive(Clone, Copy, PartialEq)]
pub enum Reach {
    OneMap,
    /// Any distance is allowed, for logs that are only displayed or converted.
    Any,
    /// Like `Any`, but a distant stretch is an outlier only if it has few distinct positions.
    Atlas,
}

/// A distant stretch with more distinct positions than this is another town, not a glitch.
const MAX_GLITCH_POSITIONS: usize = 5;

/// Coordinates count as swapped only if swapping puts them this close to the survey's centre.
const SWAP_RADIUS_M: f64 = 50_000.0;

/// Corrects swapped latitudes and longitudes, and drops positions that remain impossible.
pub fn repair_swaps(logs: &mut [Log]) -> Result<()> {
    let is_impossible = |at: Degrees| !at.is_on_earth();
    for log in logs.iter_mut() {
        let degrees = || log.places().filter_map(|place| place.coordinates.degrees());
        if 2 * degrees().filter(|&at| is_impossible(at)).count() > degrees().count() {
            swap(log, |_| true);
        }
    }
    let possible = logs
        .iter()
        .flat_map(Log::places)
        .map(|place| place.coordinates)
        .filter(|at| !at.degrees().is_some_and(is_impossible));
    if let Some(middle @ Coordinates::Degrees(_)) = middle_of(possible) {
        let distance_m = |at: Degrees| Coordinates::Degrees(at).distance_m(&middle);
        let is_swapped = |at: Degrees| {
            (is_impossible(at) || distance_m(at) > MAX_RADIUS_M)
                && distance_m(at.swapped()) < SWAP_RADIUS_M
        };
        require_clear_majority(logs, is_swapped)?;
        logs.iter_mut().for_each(|log| swap(log, is_swapped));
    }
    for log in logs.iter_mut() {
        log.drop_scans(|scan| {
            is_impossible(scan.place?.coordinates.degrees()?).then_some(reason::BAD_POSITION)
        });
    }
    Ok(())
}

/// Fails if whole files disagree on the order of latitude and longitude, both orders are valid, and
/// no clear majority shows which is right.
fn require_clear_majority(logs: &[Log], is_swapped: impl Fn(Degrees) -> bool) -> Result<()> {
    let first = |log: &Log| log.places().find_map(|place| place.coordinates.degrees());
    let is_fully_swapped = |log: &&Log| {
        log.places().all(|place| {
            place.coordinates.degrees().is_some_and(|at| at.is_on_earth() && is_swapped(at))
        })
    };
    let (swapped, others): (Vec<&Log>, Vec<&Log>) =
        logs.iter().filter(|log| first(log).is_some()).partition(is_fully_swapped);
    let scans = |logs: &[&Log]| logs.iter().map(|log| log.scans().count()).sum::<usize>();
    let is_clear = others.len() > swapped.len() || scans(&others) >= 4 * scans(&swapped);
    let Some((suspect, other)) = swapped.first().zip(others.first()).filter(|_| !is_clear) else {
        return Ok(());
    };
    let place = |log: &Log| {
        first(log).map(|at| format!("lat {:.2}, lon {:.2}", at.lat, at.lon)).unwrap_or_default()
    };
    let problem = format!(
        "it lies at {} and {} at {}, so one of them has latitude and longitude swapped; rename that \
         one's columns, or if both are right set `atlas.tile_km`",
        place(suspect),
        other.name(),
        place(other)
    );
    Err(Error::input(&suspect.path, problem))
}

fn swap(log: &mut Log, is_swapped: impl Fn(Degrees) -> bool) {
    let mut rows = 0;
    for scan in log.trips.iter_mut().flat_map(|trip| &mut trip.scans) {
        if let Some(Place { coordinates: Coordinates::Degrees(at), .. }) = &mut scan.place
            && is_swapped(*at)
        {
            *at = at.swapped();
            rows += scan.entries.len();
        }
    }
    log.account.count_repair("latitude and longitude swapped", rows);
    if 2 * rows > log.kept_rows() {
        log.account.warnings.push("its latitudes and longitudes were taken as swapped".to_owned());
    }
}

/// Drops the scans that are too far from `centre` to fit in a map with this `frame`, unless they
/// only have latitude and longitude swapped. Fails if the log has the other kind of coordinates.
pub fn keep_near(log: &mut Log, frame: &Frame, centre: &Position) -> Result<()> {
    for scan in log.scans() {
        if let Some(Err(problem)) = scan.place.map(|place| locate_in(frame, place.coordinates)) {
            return Err(log.error_at(scan.entries[0].line, problem));
        }
    }
    let middle = frame.projection().map(|projection| projection.to_degrees(centre));
    let is_far = |at: Coordinates| match at {
        Coordinates::Degrees(place) => {
            middle.is_some_and(|middle| place.distance_m(middle) > MAX_RADIUS_M)
        }
        Coordinates::Site([x, y]) => Position::flat(x, y).horizontal_m(centre) > MAX_RADIUS_M,
    };
    swap(log, |at| {
        is_far(Coordinates::Degrees(at))
            && at.swapped().is_on_earth()
            && !is_far(Coordinates::Degrees(at.swapped()))
    });
    log.drop_scans(|scan| is_far(scan.place?.coordinates).then_some(reason::FAR_FROM_MAP));
    Ok(())
}

/// Drops the few scans that are too far from the survey's centre to fit in its frame.
pub fn drop_strays(logs: &mut [Log], reach: Reach) -> Result<()> {
    let coordinates = || logs.iter().flat_map(Log::places).map(|place| place.coordinates);
    let Some(middle) = middle_of(coordinates()) else { return Ok(()) };
    let is_far = |scan: &LoggedScan| {
        scan.place.is_some_and(|at| {
            (MAX_RADIUS_M..f64::INFINITY).contains(&at.coordinates.distance_m(&middle))
        })
    };
    let far_scans = |log: &Log| -> FxHashSet<usize> {
        let is_travel =
            |a: &LoggedScan, b: &LoggedScan| reach != Reach::OneMap && a.distance_m(b) < MAX_STEP_M;
        let stretches = log.trips.iter().flat_map(|trip| trip.scans.chunk_by(is_travel));
        stretches
            .filter(|stretch| stretch.iter().all(is_far))
            .filter(|stretch| {
                let places = stretch.chunk_by(|a, b| a.distance_m(b) == 0.0);
                reach != Reach::Atlas || places.count() <= MAX_GLITCH_POSITIONS
            })
            .flatten()
            .map(|scan| scan.order)
            .collect()
    };
    let strays: Vec<_> = logs.iter().map(far_scans).collect();
    let (far, scans) = (strays.iter().map(FxHashSet::len).sum::<usize>(), coordinates().count());
    if too_many_to_be_outliers(far, scans) {
        if reach != Reach::OneMap {
            return Ok(());
        }
        let log = logs.iter().find(|log| log.scans().any(is_far)).expect("some scans are far");
        let problem = format!(
            "{far} of {scans} scans lie over {} km from the middle of the survey, which is the \
             limit; build one map for each region, and check the order of latitude and longitude",
            MAX_RADIUS_M / 1000.0
        );
        return Err(Error::input(&log.path, problem));
    }
    for (log, strays) in logs.iter_mut().zip(strays).filter(|(_, strays)| !strays.is_empty()) {
        log.drop_scans(|scan| strays.contains(&scan.order).then_some(reason::FAR_AWAY));
    }
    Ok(())
}

/// Whether `far` distant scans out of `scans` are a second survey rather than outliers.
pub fn too_many_to_be_outliers(far: usize, scans: usize) -> bool {
    far > ALWAYS_OUTLIER_SCANS && far as f64 > MAX_OUTLIER_SHARE * scans as f64
}

/// Whether so many of `places` are far from their centre that [`drop_strays`] would refuse them.
pub fn are_too_wide(places: &[Degrees]) -> bool {
    let middle =
        middle_of(places.iter().copied().map(Coordinates::Degrees)).and_then(Coordinates::degrees);
    let is_far = |at: &&Degrees| middle.is_some_and(|middle| at.distance_m(middle) >= MAX_RADIUS_M);
    too_many_to_be_outliers(places.iter().filter(is_far).count(), places.len())
}

pub fn fits_one_map(logs: &[Log]) -> bool {
    let coordinates = || logs.iter().flat_map(Log::places).map(|place| place.coordinates);
    middle_of(coordinates())
        .is_none_or(|middle| coordinates().all(|at| at.distance_m(&middle) < MAX_RADIUS_M))
}

/// Returns the per-axis median of the coordinates that are of the same kind as the first.
fn middle_of(coordinates: impl Iterator<Item = Coordinates> + Clone) -> Option<Coordinates> {
    let in_degrees = matches!(coordinates.clone().next()?, Coordinates::Degrees(_));
    let axes: Vec<[f64; 3]> = coordinates
        .filter_map(|at| match at {
            Coordinates::Degrees(place) => in_degrees.then(|| place.earth_centred().into()),
            Coordinates::Site([x, y]) => (!in_degrees).then_some([x, y, 0.0]),
        })
        .collect();
    let [x, y, z] = [0, 1, 2].map(|axis| stats::median(axes.iter().map(|at| at[axis])));
    Some(match in_degrees {
        true => Coordinates::Degrees(Degrees::from_earth_centred([x?, y?, z?].into())),
        false => Coordinates::Site([x?, y?]),
    })
}
