//! Answers the requests of a location service, whose clients often send only part of a scan.

mod lone_devices;

use crate::api::{Fix, to_public_fix};
use crate::engine::{Engine, TripLocator};
use crate::error::Result;
use crate::locate::{LocatorSpec, ModelEngine, NoFix, Registry, TimeScope};
use crate::map::{Calibration, Contents, Radii};
use crate::settings::Settings;
use crate::survey::{Emitter, Emitters, Reading, Scan, Step, is_cellular};
use crate::tiles::FramedFix;
use lone_devices::coverage_of;

/// The radio types that geoclue 2.6 reports as `gsm`.
const RADIOS_CALLED_GSM: [&str; 3] = ["gsm", "umts", "lte"];
const TRACKER: &str = "tracker";

/// What a client has sent.
#[derive(Default)]
pub struct Request {
    pub readings: Vec<Reading>,
    pub emitters: Emitters,
    /// Whether the client omits weak emitters.
    pub is_partial: bool,
    /// The scan's time, and the steps before it. Only a request of a trip has them.
    pub time_ms: Option<i64>,
    pub steps: Vec<Step>,
}

pub struct Answer {
    pub fix: Fix,
    /// Whether the fix's x and y are those of a site plan.
    pub is_on_site_plan: bool,
    pub room: Option<String>,
}

pub struct Geolocator {
    engine: Engine,
    with_levels: &'static LocatorSpec,
    without_levels: &'static LocatorSpec,
}

impl Geolocator {
    /// Returns a map's best single-scan locators for scans with levels and for those without, and then
    /// the locator of trips if the map has its layer.
    pub fn locators(
        registry: Registry,
        contents: &Contents,
        calibration: &Calibration,
    ) -> Vec<&'static LocatorSpec> {
        let best =
            |has_levels| registry.best(contents, calibration, TimeScope::Scan, has_levels, false);
        let tracker = registry.find(TRACKER).ok().filter(|spec| spec.runs_on(contents));
        [best(true), best(false)].into_iter().chain(tracker).collect()
    }

    /// The engine must have the layers that [`Geolocator::locators`] need.
    pub fn new(engine: Engine) -> Self {
        let ModelEngine { registry, context, contents } = &engine.head;
        let locators = Self::locators(*registry, contents, &context.calibration);
        Self { engine, with_levels: locators[0], without_levels: locators[1] }
    }

    pub fn settings(&self) -> &Settings {
        &self.engine.head.context.settings
    }

    pub fn is_atlas(&self) -> bool {
        self.engine.tiles.is_some()
    }

    pub fn emitters(&self) -> usize {
        let atlas_emitters = self.engine.tiles.as_ref().map(|tiles| tiles.atlas.index.emitters);
        atlas_emitters.unwrap_or(self.engine.head.context.model.emitters.len())
    }

    /// Locates one scan on its own.
    pub fn locate(&self, request: Request) -> Result<Answer, NoFix> {
        let (scan, emitters) = self.to_scan(request)?;
        let has_levels = scan.has_levels();
        let spec = if has_levels { self.with_levels } else { self.without_levels };
        let mut trip = TripLocator::new(&self.engine, spec).map_err(|_| NoFix::NoMatch)?;
        self.locate_next(&mut trip, scan, emitters)
    }

    pub fn start_trip(&self) -> Result<TripLocator> {
        self.engine.start_trip(TRACKER)
    }

    /// Advances a trip by a scan, or by steps alone.
    pub fn follow(&self, trip: &mut TripLocator, request: Request) -> Result<Answer, NoFix> {
        if request.readings.is_empty() && !request.steps.is_empty() {
            trip.add_steps(request.steps);
            return Ok(self.answer(trip.after_steps()?));
        }
        let (scan, emitters) = self.to_scan(request)?;
        self.locate_next(trip, scan, emitters)
    }

    fn locate_next(
        &self,
        trip: &mut TripLocator,
        scan: Scan,
        emitters: Emitters,
    ) -> Result<Answer, NoFix> {
        let is_one_cell = scan.readings().len() == 1;
        let mut framed = trip.next(scan, emitters)?;
        // Most maps are calibrated on far richer scans, so one cell gets at least the default radius.
        if is_one_cell {
            framed.fix.r95_m =
                framed.fix.r95_m.max(Radii::GAUSSIAN.factor_95 * framed.fix.spread_m);
        }
        Ok(self.answer(framed))
    }

    fn answer(&self, framed: FramedFix) -> Answer {
        let fix = to_public_fix(framed, &self.engine.head.context.calibration);
        let room = self.engine.room_of(&fix).map(str::to_owned);
        Answer { fix, is_on_site_plan: framed.frame.site_metres, room }
    }

    /// Corrects for the habits of clients, and conceals the devices that are not confirmed.
    fn to_scan(&self, request: Request) -> Result<(Scan, Emitters), NoFix> {
        let Request { mut readings, mut emitters, is_partial, time_ms, steps } = request;
        for reading in &mut readings {
            let Emitter { radio, id } = emitters.name(reading.emitter);
            // The request parser has already relabelled `gsm` cells with long identities as `umts`.
            if matches!(radio.as_str(), "gsm" | "umts")
                && !self.has(emitters.name(reading.emitter))
                && let Some(radio) = self.radio_of_cell(id)
            {
                reading.emitter = emitters.intern(Emitter::new(radio, id));
            }
        }
        // This tile is used only for concealing. The locator selects its own from the concealed scan.
        let tile = self.engine.model_for(&Scan::new(None, false, readings.clone()), &emitters);
        let engine =
            tile.map_err(|_| NoFix::UnreadableTile)?.unwrap_or_else(|| self.engine.head.clone());
        lone_devices::conceal(&engine.context.model, &mut readings, &mut emitters);

        let mut is_complete = !is_partial;
        let is_cell = |reading: &Reading| is_cellular(&emitters.name(reading.emitter).radio);
        let has_devices = readings.iter().any(|reading| !is_cell(reading));
        let mut cells = readings.iter_mut().filter(|reading| is_cell(reading));
        // Most clients report the serving cell and none of its neighbours.
        if let (Some(only), None) = (cells.next(), cells.next()) {
            (only.serving, is_complete) = (true, false);
            // One cell adds little to Wi-Fi or beacons, and its missing neighbours would widen the
            // radius.
            readings.retain(|reading| !(has_devices && is_cell(reading)));
        }
        Ok((Scan::new(time_ms, is_complete, readings).with_steps(&steps), emitters))
    }

    /// Returns the radio type under which the map stores a cell that a client reports as `gsm`.
    pub fn radio_of_cell(&self, identity: &str) -> Option<&'static str> {
        let cells = RADIOS_CALLED_GSM.map(|radio| (radio, Emitter::new(radio, identity)));
        let is_mapped = |(radio, cell): &(&str, Emitter)| cell.radio == *radio && self.has(cell);
        cells.into_iter().find(is_mapped).map(|(radio, _)| radio)
    }

    fn has(&self, name: &Emitter) -> bool {
        match &self.engine.tiles {
            Some(tiles) => {
                tiles.atlas.entries_of(name.key()).is_ok_and(|entries| !entries.is_empty())
            }
            None => coverage_of(&self.engine.head.context.model, name).is_some(),
        }
    }
}
