//! Keeps a survey within one local frame.

use crate::error::{Error, Result};
use crate::frame::{Degrees, MAX_RADIUS_M};
use crate::ingest::log::{Coordinates, Log};
use crate::ingest::reason;
use crate::support::stats;

/// More far scans than this share are a second survey rather than stray fixes.
const MAX_STRAY_SHARE: f64 = 0.1;
const ALWAYS_STRAY_SCANS: usize = 3;

/// Drops the few scans that lie beyond the frame's reach from the survey's middle.
pub fn drop_strays(logs: &mut [Log]) -> Result<()> {
    let all = || logs.iter().flat_map(Log::places).map(|place| place.coordinates);
    let Some(middle) = middle_of(all()) else { return Ok(()) };
    let is_far = |at: &Coordinates| (MAX_RADIUS_M..f64::INFINITY).contains(&at.distance_m(&middle));
    let (far, scans) = (all().filter(is_far).count(), all().count());
    if far > ALWAYS_STRAY_SCANS && far as f64 > MAX_STRAY_SHARE * scans as f64 {
        let has_far = |log: &&Log| log.places().any(|place| is_far(&place.coordinates));
        let log = logs.iter().find(has_far).expect("some scans are far");
        let problem = format!(
            "{far} of {scans} scans lie over {} km from the middle of the survey, which is the \
             limit; build one map for each region, and check the order of latitude and longitude",
            MAX_RADIUS_M / 1000.0
        );
        return Err(Error::input(&log.path, problem));
    }
    for log in logs.iter_mut().filter(|_| far > 0) {
        log.drop_scans(|scan| is_far(&scan.place?.coordinates).then_some(reason::FAR_AWAY));
    }
    Ok(())
}

/// The median of each axis, of the kind of coordinates that comes first.
pub fn middle_of(all: impl Iterator<Item = Coordinates> + Clone) -> Option<Coordinates> {
    let in_degrees = matches!(all.clone().next()?, Coordinates::Degrees(_));
    let axes: Vec<[f64; 3]> = all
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
