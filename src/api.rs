//! The library's public face. Whatever is public is promised for good, so there is little.

use std::path::{Path, PathBuf};

use crate::error::{Error, Result};
use crate::locate::{self, Engine, TripLocator};
use crate::map::{Gate, Map};
use crate::pipeline::{self, Sources, Testing};
use crate::settings::Settings;
use crate::support::progress::Silent;
use crate::survey::{self, Emitter, Emitters, Reading};
use crate::{bundle, validate};

/// Builds a map, as `radiomap build` does.
///
/// ```no_run
/// let map = radiomap::Build::new(["logs"]).roads("town.osm.pbf").run()?;
/// map.save("town.radiomap")?;
/// # Ok::<(), radiomap::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Build {
    sources: Sources,
    testing: Testing,
    settings: Settings,
}

impl Build {
    /// Starts from log files or folders.
    pub fn new(logs: impl IntoIterator<Item = impl Into<PathBuf>>) -> Self {
        let sources =
            Sources { logs: logs.into_iter().map(Into::into).collect(), ..Sources::default() };
        Self { sources, testing: Testing::default(), settings: Settings::default() }
    }

    /// Puts the points on these roads.
    pub fn roads(mut self, path: impl Into<PathBuf>) -> Self {
        self.sources.roads = Some(path.into());
        self
    }

    /// Takes emitters' positions from this file.
    pub fn towers(mut self, path: impl Into<PathBuf>) -> Self {
        self.sources.towers = Some(path.into());
        self
    }

    /// Uses these settings instead of the defaults.
    pub fn settings(self, settings: Settings) -> Self {
        Self { settings, ..self }
    }

    /// Leaves out the validation, which takes most of a build's time.
    pub fn without_validation(self) -> Self {
        Self { testing: Testing::Nothing, ..self }
    }

    /// Does the work. A map that misses a limit of the `gate` settings is an [`Error::GateFailed`].
    pub fn run(&self) -> Result<RadioMap> {
        self.settings.check()?;
        let (map, _) =
            pipeline::build(&self.sources, &self.testing, &self.settings, None, &Silent)?;
        map.record
            .validation
            .iter()
            .try_for_each(|validation| Gate::require_all(&validation.gates))?;
        Ok(RadioMap { map })
    }
}

/// A radio map: points, and the layers fitted on them.
#[derive(Debug, Default, PartialEq)]
pub struct RadioMap {
    map: Map,
}

impl RadioMap {
    /// Reads a map file. A damaged, truncated or newer one is refused.
    pub fn open(path: impl AsRef<Path>) -> Result<Self> {
        bundle::read(path.as_ref()).map(|map| Self { map })
    }

    /// Writes the map. The file appears whole or not at all, and replaces any that was there.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        bundle::write(&self.map, path.as_ref())
    }

    /// The settings that the map was built with.
    pub fn settings(&self) -> &Settings {
        self.map.settings()
    }

    /// The validation as JSON, in the shape of `schemas/validation.schema.json`.
    pub fn validation_json(&self) -> Option<String> {
        serde_json::to_string(self.map.record.validation.as_ref()?).ok()
    }

    /// A locator for one trip, by its name in `radiomap locators`. `smoother` needs the whole
    /// trip at once and is refused, and `auto` is the best of the others.
    pub fn locator(&self, name: &str) -> Result<Locator<'_>> {
        self.locator_with(name, self.settings())
    }

    /// As [`RadioMap::locator`], with other settings than the map's.
    pub fn locator_with(&self, name: &str, settings: &Settings) -> Result<Locator<'_>> {
        settings.check()?;
        validate::chosen_locators(settings)?;
        let live = TripLocator::new(
            &Engine::new(&self.map.model, &self.map.calibration, settings),
            locate::find(name)?,
        );
        Ok(Locator {
            map: self,
            live: live
                .map_err(|reason| Error::Unusable(format!("`{name}` cannot run, as {reason}")))?,
        })
    }
}

/// The readings of one moment.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Scan {
    time_ms: Option<i64>,
    is_partial: bool,
    readings: Vec<(Emitter, Option<f32>, bool)>,
}

impl Scan {
    /// A complete scan that has heard nothing yet.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the time, in milliseconds on any steady clock.
    pub fn at_ms(self, time_ms: i64) -> Self {
        Self { time_ms: Some(time_ms), ..self }
    }

    /// Says that an emitter may be missing although it could be heard.
    pub fn partial(self) -> Self {
        Self { is_partial: true, ..self }
    }

    /// Adds a reading. A level that is `None`, or not between -200 and 0, gives the identity alone.
    pub fn heard(self, radio: &str, emitter: &str, level_dbm: impl Into<Option<f64>>) -> Self {
        self.with(Emitter::new(radio, emitter), level_dbm.into(), false)
    }

    /// As [`Scan::heard`], for the serving cell.
    pub fn served_by(self, radio: &str, emitter: &str, level_dbm: impl Into<Option<f64>>) -> Self {
        self.with(Emitter::new(radio, emitter), level_dbm.into(), true)
    }

    fn with(mut self, emitter: Emitter, level_dbm: Option<f64>, serving: bool) -> Self {
        let level_dbm = level_dbm.filter(|level| (-200.0..=0.0).contains(level));
        self.readings.push((emitter, level_dbm.map(|level| level as f32), serving));
        self
    }
}

/// A position and its uncertainty.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Fix {
    /// WGS 84 latitude and longitude, unless the map is a site plan that is not tied to the Earth.
    pub lat_lon: Option<(f64, f64)>,
    /// Metres on the site plan, or east and north of the map's anchor.
    pub xy_m: (f64, f64),
    /// The height, if the survey had heights.
    pub z_m: Option<f64>,
    /// The floor, if the survey had floors.
    pub floor: Option<i32>,
    /// The radius that should hold the true position 68 times in 100.
    pub r68_m: f64,
    /// The radius that should hold it 95 times in 100.
    pub r95_m: f64,
}

/// Follows one receiver, scan by scan.
pub struct Locator<'m> {
    map: &'m RadioMap,
    live: TripLocator,
}

impl Locator<'_> {
    /// The fix for the trip's next scan, or `None` if the map cannot place it.
    pub fn locate(&mut self, scan: &Scan) -> Option<Fix> {
        let mut emitters = Emitters::default();
        let reading = |(name, level_dbm, serving): &(Emitter, Option<f32>, bool)| Reading {
            emitter: emitters.intern(name.clone()),
            level_dbm: *level_dbm,
            serving: *serving,
        };
        let own = survey::Scan::new(
            scan.time_ms,
            !scan.is_partial,
            scan.readings.iter().map(reading).collect(),
        );
        let fix = self.live.next(&own, &emitters).ok()?;
        let (frame, at) = (self.map.map.model.frame, fix.position);
        Some(Fix {
            lat_lon: frame
                .projection()
                .map(|from| from.to_degrees(&at))
                .map(|place| (place.lat, place.lon)),
            xy_m: (at.x, at.y),
            z_m: frame.has_z.then_some(at.z),
            floor: frame.has_floors.then_some(at.floor.into()),
            r68_m: fix.r68_m,
            r95_m: fix.r95_m,
        })
    }
}
