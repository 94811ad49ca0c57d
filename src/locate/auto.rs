//! Chooses the locator that `auto` resolves to.

use super::registry::{LOCATORS, find};
use super::spec::{Family, LocatorSpec, TimeScope};
use crate::map::{Calibration, Contents};

/// The default locators, best first. Any that a map's ranking omits is tried before that ranking.
const DEFAULT_RANKING: [&str; 3] = ["smoother", "tracker", "posterior"];

/// Returns the locator for a trip with pseudoranges but no known emitter.
pub fn for_satellites_alone() -> &'static LocatorSpec {
    find("ekf-fusion").expect("it is in the table")
}

/// Returns the locator for pseudoranges with known emitters. The map's ranking covers only radio.
pub fn for_satellites_and_radio(contents: &Contents) -> &'static LocatorSpec {
    find("smoother").ok().filter(|spec| spec.runs_on(contents)).unwrap_or_else(for_satellites_alone)
}

/// Returns the map's best locator whose time scope is at most `sees`.
pub fn best(
    contents: &Contents,
    calibration: &Calibration,
    sees: TimeScope,
    has_levels: bool,
) -> &'static LocatorSpec {
    let ranked = || calibration.ranking.iter().map(String::as_str);
    // A survey without moving trips ranks no tracker, but a default one still beats single scans.
    let untested =
        DEFAULT_RANKING.into_iter().filter(|default| !ranked().any(|name| name == *default));
    let best_first = untested.chain(ranked()).filter_map(|name| find(name).ok()).chain(LOCATORS);
    let can_run = |spec: &&LocatorSpec| {
        spec.family != Family::Auto
            && spec.sees <= sees
            && spec.runs_on(contents)
            && (has_levels || !spec.needs_levels())
    };
    best_first.into_iter().find(can_run).expect("`centroid` runs on any map")
}

/// Returns the locators that `wanted` may resolve to, with `auto` expanded to all its choices.
pub fn candidates(
    wanted: &[&'static LocatorSpec],
    contents: &Contents,
    calibration: &Calibration,
    has_pseudoranges: bool,
) -> Vec<&'static LocatorSpec> {
    let mut specs: Vec<_> =
        wanted.iter().copied().filter(|spec| spec.family != Family::Auto).collect();
    if specs.len() < wanted.len() {
        for sees in [TimeScope::Scan, TimeScope::TripSoFar, TimeScope::WholeTrip] {
            specs.extend(
                [true, false].map(|has_levels| best(contents, calibration, sees, has_levels)),
            );
        }
        if has_pseudoranges && contents.is_on_earth {
            specs.extend([for_satellites_and_radio(contents), for_satellites_alone()]);
        }
    }
    specs
}
