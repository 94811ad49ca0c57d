//! Chooses the locator that `auto` resolves to.

use super::family::Family;
use super::registry::Registry;
use super::spec::{LocatorSpec, TimeScope};
use crate::map::{Calibration, Contents};
use crate::survey::Sensors;

/// The default locators, best first. Any that a map's ranking omits is tried before that ranking.
const DEFAULT_RANKING: [&str; 3] = ["smoother", "tracker", "posterior"];

impl Registry {
    /// Returns the locator for a trip with pseudoranges, which the map's ranking does not cover:
    /// the smoother if the map knows some of its emitters, and otherwise one that needs no map.
    pub fn for_satellites(self, map: Option<&Contents>) -> &'static LocatorSpec {
        let find = |name| self.find(name).ok();
        let smoother = find("smoother").expect("it is built in");
        let runs_on_map = map.is_some_and(|contents| smoother.runs_on(contents));
        find("ekf-fusion").filter(|_| !runs_on_map).unwrap_or(smoother)
    }

    /// Returns the map's best locator whose time scope is at most `sees`.
    pub fn best(
        self,
        contents: &Contents,
        calibration: &Calibration,
        sees: TimeScope,
        has_levels: bool,
        has_aids: bool,
    ) -> &'static LocatorSpec {
        // The ranking is for levels alone, and only the default locators use ranges and steps.
        let ranked = || calibration.ranking.iter().map(String::as_str).filter(|_| !has_aids);
        // A survey without moving trips ranks no tracker, but a default one still beats single scans.
        let untested =
            DEFAULT_RANKING.into_iter().filter(|default| !ranked().any(|name| name == *default));
        let best_first =
            untested.chain(ranked()).filter_map(|name| self.find(name).ok()).chain(self.iter());
        let can_run = |spec: &&LocatorSpec| {
            spec.family != Family::Auto
                && spec.sees <= sees
                && spec.runs_on(contents)
                && (has_levels || !spec.needs_levels())
        };
        best_first.into_iter().find(can_run).expect("`centroid` runs on any map")
    }

    /// Returns the locators that `wanted` may resolve to, with `auto` expanded to all its choices
    /// for trips with the `measured` kinds of measurement.
    pub fn candidates(
        self,
        wanted: &[&'static LocatorSpec],
        contents: &Contents,
        calibration: &Calibration,
        measured: Sensors,
    ) -> Vec<&'static LocatorSpec> {
        let mut specs: Vec<_> =
            wanted.iter().copied().filter(|spec| spec.family != Family::Auto).collect();
        if specs.len() < wanted.len() {
            for sees in [TimeScope::Scan, TimeScope::TripSoFar, TimeScope::WholeTrip] {
                specs.extend(
                    [true, false].map(|has_levels| {
                        self.best(contents, calibration, sees, has_levels, false)
                    }),
                );
                specs.push(self.best(contents, calibration, sees, true, true));
            }
            if measured.pseudoranges && contents.is_on_earth {
                specs.extend([self.for_satellites(Some(contents)), self.for_satellites(None)]);
            }
        }
        specs
    }
}
