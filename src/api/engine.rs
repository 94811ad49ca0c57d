//! The public methods of [`Engine`] and [`TripLocator`].

use std::fmt;
use std::path::Path;

use super::scan::Scan;
use crate::error::Result;
use crate::locate::{self, LOCATORS, LocalFix, LocatorSpec, NoFix, TimeScope, Trips};
use crate::map::Calibration;
use crate::pipeline::{self, Engine, FramedFix, TripLocator, Unread, cannot_run};
use crate::support::progress::Silent;
use crate::survey::Emitters;

/// A position and its uncertainty.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fix {
    /// WGS 84 latitude and longitude, unless the map is a site plan that is not tied to the Earth.
    pub lat_lon: Option<(f64, f64)>,
    /// The position in metres on the site plan, or east and north of the map's anchor. In an atlas,
    /// each tile has a different anchor.
    pub xy_m: (f64, f64),
    /// The height, if the survey had heights.
    pub z_m: Option<f64>,
    /// The floor, if the survey had floors.
    pub floor: Option<i32>,
    /// The radius that should contain the true position with 68% probability.
    pub r68_m: f64,
    /// The radius that should contain the true position with 95% probability.
    pub r95_m: f64,
    /// Whether the radii were measured on held-out scans, for these emitters and settings.
    pub is_calibrated: bool,
}

/// A description of one of radiomap's locators.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct LocatorInfo {
    /// The name that selects the locator.
    pub name: &'static str,
    /// How much of a trip the locator uses for each fix.
    pub sees: TimeScope,
    /// The locator's requirements: names of layers, and possibly `roads` and `pseudoranges`.
    pub needs: Vec<&'static str>,
    /// A short description of the locator's method.
    pub summary: &'static str,
}

/// Lists every locator. [`RadioMap::locators`](crate::RadioMap::locators) lists the ones that can
/// run on a given map.
pub fn locators() -> Vec<LocatorInfo> {
    let info = |spec: &LocatorSpec| LocatorInfo {
        name: spec.name,
        sees: spec.sees,
        needs: spec.needs.iter().map(|need| need.name()).collect(),
        summary: spec.summary,
    };
    LOCATORS.iter().map(info).collect()
}

/// Looks up locators by name. Fails for an unknown name or a locator that needs pseudoranges.
pub(super) fn find_locators(
    names: impl IntoIterator<Item = impl AsRef<str>>,
) -> Result<Vec<&'static LocatorSpec>> {
    let find = |name: &str| match locate::find(name)? {
        spec if spec.needs_pseudoranges() => {
            Err(cannot_run(spec, "it needs pseudoranges, which only the command line reads"))
        }
        spec => Ok(spec),
    };
    names.into_iter().map(|name| find(name.as_ref())).collect()
}

impl Engine {
    /// Opens a map for these locators, and loads only the layers that they need. To override the
    /// map's settings, use [`RadioMap::engine_with`](crate::RadioMap::engine_with).
    pub fn open(
        path: impl AsRef<Path>,
        locators: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<Self> {
        let (locators, file) = (find_locators(locators)?, Unread::open(path.as_ref())?);
        let settings = file.head().settings().clone();
        file.into_engine(&locators, false, &settings, &Silent)
    }

    /// Starts a trip that is located scan by scan. `smoother` is rejected because it needs the
    /// whole trip. `auto` selects the best other locator that the scans so far allow.
    pub fn start_trip(&self, locator: &str) -> Result<TripLocator> {
        let spec = find_locators([locator])?[0];
        TripLocator::new(self, spec).map_err(|reason| cannot_run(spec, &reason))
    }

    /// Locates a whole trip with any locator, and returns one result per scan.
    pub fn locate_trip(&self, locator: &str, scans: &[Scan]) -> Result<Vec<Result<Fix, NoFix>>> {
        let (spec, mut emitters) = (find_locators([locator])?[0], Emitters::default());
        let scans: Vec<_> = scans.iter().map(|scan| scan.to_survey_scan(&mut emitters)).collect();
        let trip = Trips { scans: &[scans.iter().collect()], emitters: &emitters };
        let to_error = |reason: String| cannot_run(spec, &reason);
        let answers = match &self.tiles {
            Some(tiles) => {
                self.require_on_tiles(spec).map_err(to_error)?;
                pipeline::locate_on_tiles(tiles, spec, &[trip], &Silent)?
                    .remove(0)
                    .map_err(to_error)?
                    .remove(0)
            }
            None => {
                let (by, frame) = (
                    self.head.choose(spec, trip).map_err(to_error)?[0],
                    self.head.context.model.frame,
                );
                let answers =
                    self.head.locate_trips(by, trip, &Silent).map_err(to_error)?.remove(0);
                answers.into_iter().map(|fix| Ok(FramedFix { frame, fix: fix?, by })).collect()
            }
        };
        Ok(answers
            .into_iter()
            .map(|answer| Ok(to_public_fix(answer?, &self.head.context.calibration)))
            .collect())
    }
}

fn to_public_fix(FramedFix { frame, fix, by }: FramedFix, calibration: &Calibration) -> Fix {
    let LocalFix { position: at, r68_m, r95_m, .. } = fix;
    let degrees = frame.projection().map(|from| from.to_degrees(&at));
    Fix {
        lat_lon: degrees.map(|place| (place.lat, place.lon)),
        xy_m: (at.x, at.y),
        z_m: frame.has_z.then_some(at.z),
        floor: frame.has_floors.then_some(at.floor.into()),
        r68_m,
        r95_m,
        is_calibrated: calibration.is_calibrated(by.name),
    }
}

impl TripLocator {
    /// Returns the fix for the trip's next scan, or the reason why there is none.
    pub fn locate(&mut self, scan: &Scan) -> Result<Fix, NoFix> {
        let mut emitters = Emitters::default();
        let scan = scan.to_survey_scan(&mut emitters);
        let fix = self.next(scan, emitters)?;
        Ok(to_public_fix(
            fix,
            &self.trip.as_ref().ok_or(NoFix::NoMatch)?.engine.context.calibration,
        ))
    }
}

impl fmt::Debug for Engine {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Engine").field("layers", &self.head.contents.layers).finish_non_exhaustive()
    }
}

impl fmt::Debug for TripLocator {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("TripLocator")
            .field("locator", &self.trip.as_ref().map_or(self.spec, |trip| trip.locator.spec).name)
            .finish_non_exhaustive()
    }
}
