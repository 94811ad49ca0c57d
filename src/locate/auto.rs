//! The choice behind `auto`.

use super::registry::{LOCATORS, find};
use super::spec::{Family, LocatorSpec, TimeScope};
use crate::map::{Calibration, Contents};

/// The order for those that a map's own ranking leaves out.
const USUAL_RANKING: [&str; 3] = ["smoother", "tracker", "posterior"];

/// The choice for pseudoranges without a known emitter.
pub fn for_satellites_alone() -> &'static LocatorSpec {
    find("ekf-fusion").expect("it is in the table")
}

/// The choice for pseudoranges beside known emitters. The ranking is for radio alone.
pub fn for_satellites_and_radio(contents: &Contents) -> &'static LocatorSpec {
    find("smoother").ok().filter(|spec| spec.runs_on(contents)).unwrap_or_else(for_satellites_alone)
}

/// The map's best locator among those that see no more than `sees`.
pub fn best(
    contents: &Contents,
    calibration: &Calibration,
    sees: TimeScope,
    has_levels: bool,
) -> &'static LocatorSpec {
    let ranked = || calibration.ranking.iter().map(String::as_str);
    // A survey without moving trips ranks no tracker, but a default one still beats single scans.
    let untested = USUAL_RANKING.into_iter().filter(|usual| !ranked().any(|name| name == *usual));
    let by_merit = untested.chain(ranked()).filter_map(|name| find(name).ok()).chain(LOCATORS);
    let can_run = |spec: &&LocatorSpec| {
        spec.family != Family::Auto
            && spec.sees <= sees
            && spec.runs_on(contents)
            && (has_levels || !spec.needs_levels())
    };
    by_merit.into_iter().find(can_run).expect("`centroid` runs on any map")
}

/// The locators that may answer for `wanted`: themselves, and all that `auto` may choose.
pub fn candidates(
    wanted: &[&'static LocatorSpec],
    contents: &Contents,
    calibration: &Calibration,
    has_pseudoranges: bool,
) -> Vec<&'static LocatorSpec> {
    let mut all: Vec<_> =
        wanted.iter().copied().filter(|spec| spec.family != Family::Auto).collect();
    if all.len() < wanted.len() {
        for sees in [TimeScope::Scan, TimeScope::TripSoFar, TimeScope::WholeTrip] {
            all.extend(
                [true, false].map(|has_levels| best(contents, calibration, sees, has_levels)),
            );
        }
        if has_pseudoranges && contents.is_on_earth {
            all.extend([for_satellites_and_radio(contents), for_satellites_alone()]);
        }
    }
    all
}
