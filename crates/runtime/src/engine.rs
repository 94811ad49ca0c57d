//! The engine that locates scans on a map file or an atlas, and its per-trip state.

use std::collections::VecDeque;
use std::sync::Arc;

use crate::error::Result;
use crate::locate::{
    self, Family, LocatorSpec, ModelEngine, ModelTrip, NoFix, Registry, TimeScope, cannot_run,
};
use crate::settings::Settings;
use crate::survey::{Emitters, Scan, Sensors, Step};
use crate::tiles::{self, EmitterVotes, FramedFix, LeadIn, Router, StoredAtlas, TileCache};

/// A trip remembers at most this many steps between two scans.
const MAX_PENDING_STEPS: usize = 10_000;
/// A trip on an atlas keeps at most this many readings and steps to replay, which is about 4 MB.
const MAX_RECENT_MEASUREMENTS: usize = 20_000;

/// A map that is ready to locate on. It owns its data, can be shared between threads, and is cheap
/// to clone. Each locator's tables are prepared once, when it is first used. An atlas's tiles are
/// loaded when a scan needs them.
#[derive(Clone)]
pub struct Engine {
    /// The engine on a map file's model. For an atlas it has calibration and settings but no
    /// points.
    #[doc(hidden)]
    pub head: ModelEngine,
    #[doc(hidden)]
    pub tiles: Option<Arc<TileCache>>,
}

#[doc(hidden)]
impl Engine {
    pub fn of_model(head: ModelEngine) -> Self {
        Self { head, tiles: None }
    }

    /// Opens an atlas. Radii that `settings` affect are not measured again, and become
    /// conservative.
    pub fn of_atlas(
        registry: Registry,
        atlas: Arc<StoredAtlas>,
        locators: &[&'static LocatorSpec],
        measured: Sensors,
        settings: &Settings,
    ) -> Result<Self> {
        let map = atlas.index.head();
        let head = ModelEngine::new(registry, &map.model, &map.calibration, settings);
        let head = ModelEngine { contents: Arc::new(atlas.index.contents()), ..head };
        let tiles = TileCache::new(registry, atlas, locators, measured, settings);
        let engine = Self { head, tiles: Some(Arc::new(tiles)) };
        for spec in locators {
            engine.require_on_tiles(spec).map_err(|reason| cannot_run(spec, &reason))?;
        }
        Ok(engine)
    }

    /// Like [`Engine::of_atlas`], but reuses `known` and its loaded tiles if it already covers
    /// these locators. `known` must have been opened with the same settings.
    pub fn of_atlas_reusing(
        registry: Registry,
        known: Option<Self>,
        atlas: Arc<StoredAtlas>,
        locators: &[&'static LocatorSpec],
        mut measured: Sensors,
        settings: &Settings,
    ) -> Result<Self> {
        let mut locators = locators.to_vec();
        if let Some(engine @ Self { tiles: Some(tiles), .. }) = &known {
            locators.retain(|spec| !tiles.locators.contains(spec));
            if locators.is_empty() && (tiles.measured | measured) == tiles.measured {
                return Ok(engine.clone());
            }
            locators.extend(&tiles.locators);
            measured = measured | tiles.measured;
        }
        Self::of_atlas(registry, atlas, &locators, measured, settings)
    }

    /// Fails if the locator could not run on any tile. No tile is read.
    pub fn require_on_tiles(&self, spec: &'static LocatorSpec) -> Result<(), String> {
        let Some(tiles) = self.tiles.as_ref().filter(|_| spec.family != Family::Auto) else {
            return Ok(());
        };
        let (contents, context) = (&*self.head.contents, &self.head.context);
        let named = self.head.registry.candidates(
            &tiles.locators,
            contents,
            &context.calibration,
            tiles.measured,
        );
        let loaded = self.head.registry.layers_of(named, &context.settings);
        let is_unloaded = |layer: &_| contents.layers.contains(layer) && !loaded.contains(layer);
        match spec.unmet_by(contents) {
            Some(reason) => Err(reason),
            None if self
                .head
                .registry
                .layers_of([spec], &context.settings)
                .iter()
                .any(is_unloaded) =>
            {
                Err(locate::NOT_NAMED.to_owned())
            }
            None => Ok(()),
        }
    }

    /// Returns the engine for locating a single scan, or `None` if no tile matches its emitters.
    pub fn model_for(&self, scan: &Scan, emitters: &Emitters) -> Result<Option<ModelEngine>> {
        let Some(tiles) = &self.tiles else { return Ok(Some(self.head.clone())) };
        let shares = EmitterVotes::of(&tiles.atlas, emitters)?;
        let tile = Router::default().next(scan, &shares, &tiles.atlas.index, true);
        tile.map(|tile| tiles.engine(tile)).transpose()
    }
}

/// Follows one receiver, scan by scan. It keeps its [`Engine`] alive, and can move between threads.
pub struct TripLocator {
    pub(crate) spec: &'static LocatorSpec,
    /// The trip's state on the map file, or on the current tile if the locator can run there.
    pub(crate) trip: Option<ModelTrip>,
    route: Option<Route>,
    /// The steps since the last scan.
    steps: Vec<Step>,
}

/// The state that routes a trip through the tiles of an atlas.
struct Route {
    tiles: Arc<TileCache>,
    router: Router,
    tile: Option<usize>,
    /// The recent scans, oldest first, which are replayed when the trip enters another tile.
    recent: VecDeque<(Scan, Emitters)>,
}

impl TripLocator {
    /// Starts a trip. The error is the reason why the locator cannot run.
    pub(crate) fn new(engine: &Engine, spec: &'static LocatorSpec) -> Result<Self, String> {
        let Some(tiles) = engine.tiles.clone() else {
            return Ok(Self {
                spec,
                trip: Some(ModelTrip::new(&engine.head, spec)?),
                route: None,
                steps: Vec::new(),
            });
        };
        if spec.family != Family::Auto && spec.sees == TimeScope::WholeTrip {
            return Err(locate::NEEDS_WHOLE_TRIP.to_owned());
        }
        engine.require_on_tiles(spec)?;
        let route = Route { tiles, router: Router::default(), tile: None, recent: VecDeque::new() };
        Ok(Self { spec, trip: None, route: Some(route), steps: Vec::new() })
    }

    /// Locates the next scan. `emitters` holds the names for the scan's emitter ids. If a tile cannot
    /// be read, the trip does not change, so the scan can be tried again.
    pub(crate) fn next(&mut self, scan: Scan, emitters: Emitters) -> Result<FramedFix, NoFix> {
        let is_static =
            self.spec.is_static() || (self.spec.family == Family::Auto && scan.time_ms.is_none());
        let routed = self.enter_tile_of(&scan, &emitters, is_static);
        if routed == Err(NoFix::UnreadableTile) {
            return Err(NoFix::UnreadableTile);
        }
        self.add_steps(scan.steps().iter().copied());
        let scan = scan.with_steps(&std::mem::take(&mut self.steps));
        let answer = routed.and_then(|()| {
            let trip = self.trip.as_mut().ok_or(NoFix::NoMatch)?;
            let fix = trip.next(&scan, &emitters)?;
            Ok(FramedFix { frame: trip.engine.context.model.frame, fix, by: trip.locator.spec })
        });
        if let Some(Route { recent, .. }) = self.route.as_mut().filter(|_| !is_static) {
            recent.push_back((scan, emitters));
            let size = |(scan, names): &(Scan, Emitters)| {
                names.len().max(scan.readings().len()) + scan.steps().len()
            };
            while recent.len() > LeadIn::MAX_REPLAYED_SCANS
                || recent.iter().map(size).sum::<usize>() > MAX_RECENT_MEASUREMENTS
            {
                recent.pop_front();
            }
        }
        answer
    }

    pub(crate) fn add_steps(&mut self, steps: impl IntoIterator<Item = Step>) {
        self.steps.extend(steps.into_iter().take(MAX_PENDING_STEPS - self.steps.len()));
    }

    /// Returns the fix after the steps that were added since the last scan.
    pub(crate) fn after_steps(&self) -> Result<FramedFix, NoFix> {
        let trip = self.trip.as_ref().ok_or(NoFix::NothingHeard)?;
        let (frame, by) = (trip.engine.context.model.frame, trip.locator.spec);
        Ok(FramedFix { frame, fix: trip.after_steps(&self.steps)?, by })
    }

    fn enter_tile_of(
        &mut self,
        scan: &Scan,
        emitters: &Emitters,
        is_static: bool,
    ) -> Result<(), NoFix> {
        let Some(route) = &mut self.route else { return Ok(()) };
        let shares =
            EmitterVotes::of(&route.tiles.atlas, emitters).map_err(|_| NoFix::UnreadableTile)?;
        let index = &route.tiles.atlas.index;
        let mut router = route.router.clone();
        let tile = router.next(scan, &shares, index, is_static).ok_or(tiles::why_unrouted(scan))?;
        if route.tile != Some(tile) {
            let engine = route.tiles.engine(tile).map_err(|_| NoFix::UnreadableTile)?;
            (route.tile, self.trip) = (Some(tile), ModelTrip::new(&engine, self.spec).ok());
            let lead_in = LeadIn::new(index, tile, &engine.context.model);
            let count =
                lead_in.count(scan, route.recent.iter().rev().map(|(scan, names)| (scan, names)));
            for (earlier, names) in route.recent.iter().skip(route.recent.len() - count) {
                self.trip.iter_mut().for_each(|trip| _ = trip.next(earlier, names));
            }
        }
        route.router = router;
        Ok(())
    }
}
