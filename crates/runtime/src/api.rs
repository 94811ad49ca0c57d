//! The public methods of [`Engine`] and [`TripLocator`], and the fixes that they return.

use std::fmt;
use std::io::Cursor;
use std::path::Path;

use crate::bundle::{MapFile, Source};
use crate::engine::{Engine, TripLocator};
use crate::error::Result;
use crate::frame::Position;
use crate::locate::{LocalFix, ModelEngine, NoFix, Registry, Trips, cannot_run};
use crate::map::Calibration;
use crate::progress::Silent;
use crate::scan::{Scan, Step};
use crate::survey::Emitters;
use crate::tiles::{self, FramedFix};

/// A trip remembers at most this many steps between two scans.
const MAX_PENDING_STEPS: usize = 10_000;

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

impl Engine {
    /// Opens a map from the bytes of its file, with this crate's locators.
    pub fn from_bytes(bytes: impl AsRef<[u8]> + Send + 'static) -> Result<Self> {
        Self::from_reader(Cursor::new(bytes), Registry::default())
    }

    /// Reads a map with the layers that the locators of `registry` use.
    pub fn from_reader(source: impl Source, registry: Registry) -> Result<Self> {
        let file = MapFile::open(Path::new("map"), source)?;
        let (layers, contents) =
            (registry.layers_of(registry.iter(), file.map.settings()), file.contents.clone());
        let map = file.read(&layers)?;
        let engine = ModelEngine::new(registry, &map.model, &map.calibration, map.settings());
        Ok(Self::of_model(ModelEngine { contents: contents.into(), ..engine }))
    }

    /// Starts a trip that is located scan by scan. `smoother` is rejected because it needs the
    /// whole trip. `auto` selects the best other locator that the scans so far allow.
    pub fn start_trip(&self, locator: &str) -> Result<TripLocator> {
        let spec = self.head.registry.find(locator)?;
        TripLocator::new(self, spec).map_err(|reason| cannot_run(spec, &reason))
    }

    /// Returns the name of the room or corridor at a fix, if the map's floor plan has one.
    pub fn room_of(&self, fix: &Fix) -> Option<&str> {
        room_of(&self.head, fix)
    }

    /// Locates a whole trip with any locator, and returns one result per scan.
    pub fn locate_trip(&self, locator: &str, scans: &[Scan]) -> Result<Vec<Result<Fix, NoFix>>> {
        let (spec, mut emitters) = (self.head.registry.find(locator)?, Emitters::default());
        let scans: Vec<_> = scans.iter().map(|scan| scan.to_survey_scan(&mut emitters)).collect();
        let trip = Trips { scans: &[scans.iter().collect()], emitters: &emitters };
        let to_error = |reason: String| cannot_run(spec, &reason);
        let answers = match &self.tiles {
            Some(tiles) => {
                self.require_on_tiles(spec).map_err(to_error)?;
                tiles::locate(tiles, spec, &[trip], &Silent)?.remove(0).map_err(to_error)?.remove(0)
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

fn room_of<'a>(engine: &'a ModelEngine, fix: &Fix) -> Option<&'a str> {
    let floor = fix.floor.unwrap_or(0).try_into().ok()?;
    engine.context.model.plan.room_at(&Position { floor, ..Position::flat(fix.xy_m.0, fix.xy_m.1) })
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
        is_calibrated: calibration.is_calibrated(&fix.aids.key(by.name)),
    }
}

impl TripLocator {
    /// Returns the fix for the trip's next scan, or the reason why there is none.
    pub fn locate(&mut self, scan: &Scan) -> Result<Fix, NoFix> {
        let mut emitters = Emitters::default();
        let scan = scan.to_survey_scan(&mut emitters);
        self.steps.extend(scan.steps());
        let scan = scan.with_steps(&std::mem::take(&mut self.steps));
        let fix = self.next(scan, emitters)?;
        Ok(to_public_fix(
            fix,
            &self.trip.as_ref().ok_or(NoFix::NoMatch)?.engine.context.calibration,
        ))
    }

    /// Adds a step, and returns the fix after it. Only `tracker` gives one, once it has located a
    /// scan. The next scan uses the step too.
    pub fn step(&mut self, step: Step) -> Result<Fix, NoFix> {
        self.steps.extend(step.checked().filter(|_| self.steps.len() < MAX_PENDING_STEPS));
        let trip = self.trip.as_ref().ok_or(NoFix::NothingHeard)?;
        let (context, fix) = (&trip.engine.context, trip.after_steps(&self.steps)?);
        Ok(to_public_fix(
            FramedFix { frame: context.model.frame, fix, by: trip.locator.spec },
            &context.calibration,
        ))
    }

    /// Returns the name of the room or corridor at a fix, if the map's floor plan has one.
    pub fn room_of(&self, fix: &Fix) -> Option<&str> {
        room_of(&self.trip.as_ref()?.engine, fix)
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
