//! An engine for any locator, on a map file or an atlas.

use std::path::Path;

use papers::LOCATORS;
use runtime::error::Result;
use runtime::locate::{LocatorSpec, NoFix, TimeScope};
use runtime::progress::Silent;
use runtime::survey::Sensors;
use runtime::{Fix, Scan, TripLocator};

use crate::pipeline::OpenMap;

/// A map that is ready to locate on. It owns its data, can be shared between threads, and is cheap
/// to clone. Each locator's tables are prepared once, when it is first used. An atlas's tiles are
/// loaded when a scan needs them.
///
/// ```no_run
/// use radiomap::{Engine, Scan};
///
/// let engine = Engine::open("town.radiomap", ["tracker", "smoother"])?;
/// let scan = Scan::new().heard("wifi", "02:1a:11:f0:00:01", -61.0);
/// let scans = [scan.clone().at_ms(0), scan.at_ms(1_000)];
/// let mut trip = engine.start_trip("tracker")?;
/// for scan in &scans {
///     match trip.locate(scan) {
///         Ok(fix) => println!("{:?}", fix.lat_lon),
///         Err(reason) => println!("no fix: {reason}"),
///     }
/// }
/// let smoothed = engine.locate_trip("smoother", &scans)?;
/// # Ok::<(), radiomap::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Engine(pub(super) runtime::Engine);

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

/// Looks up locators by name.
pub(super) fn find_locators(
    names: impl IntoIterator<Item = impl AsRef<str>>,
) -> Result<Vec<&'static LocatorSpec>> {
    names.into_iter().map(|name| LOCATORS.find(name.as_ref())).collect()
}

impl Engine {
    /// Opens a map for these locators, and loads only the layers that they need. To override the
    /// map's settings, use [`RadioMap::engine_with`](crate::RadioMap::engine_with).
    pub fn open(
        path: impl AsRef<Path>,
        locators: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<Self> {
        let (locators, file) = (find_locators(locators)?, OpenMap::for_locating(path.as_ref())?);
        let settings = file.head().settings().clone();
        file.into_engine(&locators, Sensors::RADIO, &settings, &Silent).map(Self)
    }

    /// Starts a trip that is located scan by scan. `smoother` is rejected because it needs the
    /// whole trip. `auto` selects the best other locator that the scans so far allow.
    pub fn start_trip(&self, locator: &str) -> Result<TripLocator> {
        self.0.start_trip(locator)
    }

    /// Locates a whole trip with any locator, and returns one result per scan.
    pub fn locate_trip(&self, locator: &str, scans: &[Scan]) -> Result<Vec<Result<Fix, NoFix>>> {
        self.0.locate_trip(locator, scans)
    }
}
