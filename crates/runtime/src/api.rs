//! The public methods of [`Engine`] and [`TripLocator`], and the fixes that they return.

use std::fmt;
use std::io::{self, Cursor};
use std::panic::RefUnwindSafe;
use std::path::Path;
use std::sync::Arc;

use crate::bundle::{MapFile, Source};
use crate::engine::{Engine, TripLocator};
use crate::error::Result;
use crate::frame::Position;
use crate::locate::{LocalFix, ModelEngine, NoFix, Registry, TimeScope, Trips, cannot_run};
use crate::map::Calibration;
use crate::progress::Silent;
use crate::scan::{Scan, Step};
use crate::survey::{Aids, Emitters, Sensors};
use crate::tiles::{self, AtlasFiles, FramedFix, StoredAtlas};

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

    /// Opens an atlas, with this crate's locators. `open` returns one of its files by name, such as
    /// `atlas.json` or `tiles/HASH.radiomap`. A tile is opened when a scan needs it, and the most
    /// recently used tiles are kept in about `cache_mb` megabytes.
    pub fn from_atlas<S: Source>(
        open: impl Fn(&str) -> io::Result<S> + Send + Sync + RefUnwindSafe + 'static,
        cache_mb: usize,
    ) -> Result<Self> {
        let atlas = StoredAtlas::open(AtlasFiles::new("atlas".into(), open))?;
        let (registry, contents) = (Registry::default(), atlas.index.contents());
        let locators: Vec<_> = registry.iter().filter(|spec| spec.runs_on(&contents)).collect();
        let mut settings = atlas.index.settings.clone();
        settings.atlas.memory_mb = cache_mb;
        Self::of_atlas(registry, Arc::new(atlas), &locators, Sensors::BOTH, &settings)
    }

    /// Locates one scan on its own, with the map's best locator for that.
    pub fn locate(&self, scan: &Scan) -> Result<Fix, NoFix> {
        let ModelEngine { registry, context, contents } = &self.head;
        let mut emitters = Emitters::default();
        let scan = scan.to_survey_scan(&mut emitters);
        let has_levels = scan.has_levels();
        let has_aids = Aids::of([&scan].into_iter()) != Aids::NONE;
        let spec =
            registry.best(contents, &context.calibration, TimeScope::Scan, has_levels, has_aids);
        let mut trip = TripLocator::new(self, spec).map_err(|_| NoFix::NoMatch)?;
        Ok(to_public_fix(trip.next(scan, emitters)?, &context.calibration))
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

pub(crate) fn to_public_fix(
    FramedFix { frame, fix, by }: FramedFix,
    calibration: &Calibration,
) -> Fix {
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
    /// Returns the fix for the trip's next scan, or the reason why there is none. After
    /// [`NoFix::UnreadableTile`], the same scan can be tried again.
    pub fn locate(&mut self, scan: &Scan) -> Result<Fix, NoFix> {
        let mut emitters = Emitters::default();
        let fix = self.next(scan.to_survey_scan(&mut emitters), emitters)?;
        self.to_public(fix)
    }

    /// Adds a step, and returns the fix after it. Only `tracker` gives one, once it has located a
    /// scan. The next scan uses the step too.
    pub fn step(&mut self, step: Step) -> Result<Fix, NoFix> {
        self.add_steps(step.checked());
        self.to_public(self.after_steps()?)
    }

    fn to_public(&self, fix: FramedFix) -> Result<Fix, NoFix> {
        let trip = self.trip.as_ref().ok_or(NoFix::NoMatch)?;
        Ok(to_public_fix(fix, &trip.engine.context.calibration))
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
