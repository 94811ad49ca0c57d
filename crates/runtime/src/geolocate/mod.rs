//! Answers the requests of a location service, whose clients often send only part of a scan.

mod lone_devices;

use crate::engine::Engine;
use crate::error::Result;
use crate::frame::Degrees;
use crate::locate::{LocatorSpec, ModelEngine, ModelTrip, Registry, TimeScope};
use crate::map::{Calibration, Contents, Radii};
use crate::settings::Settings;
use crate::survey::{Emitter, Emitters, Reading, Scan, is_cellular};
use lone_devices::coverage_of;

/// The radio types that geoclue 2.6 reports as `gsm`.
const RADIOS_CALLED_GSM: [&str; 3] = ["gsm", "umts", "lte"];

pub struct Geolocator {
    engine: Engine,
    with_levels: &'static LocatorSpec,
    without_levels: &'static LocatorSpec,
}

impl Geolocator {
    /// Returns a map's best single-scan locators for scans with levels, and for those without.
    pub fn locators(
        registry: Registry,
        contents: &Contents,
        calibration: &Calibration,
    ) -> [&'static LocatorSpec; 2] {
        [true, false].map(|has_levels| {
            registry.best(contents, calibration, TimeScope::Scan, has_levels, false)
        })
    }

    /// The engine must have the layers that [`Geolocator::locators`] need.
    pub fn new(engine: Engine) -> Self {
        let ModelEngine { registry, context, contents } = &engine.head;
        let [with_levels, without_levels] =
            Self::locators(*registry, contents, &context.calibration);
        Self { engine, with_levels, without_levels }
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

    /// Returns the position and its 95% radius in metres. Fails if a tile cannot be read.
    pub fn locate(
        &self,
        mut readings: Vec<Reading>,
        mut emitters: Emitters,
        is_partial: bool,
    ) -> Result<Option<(Degrees, f64)>> {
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
        let engine_for = |readings: &[Reading], emitters: &Emitters| {
            self.engine.model_for(&Scan::new(None, false, readings.to_vec()), emitters)
        };
        let Some(engine) = engine_for(&readings, &emitters)? else { return Ok(None) };
        lone_devices::conceal(&engine.context.model, &mut readings, &mut emitters);
        // Select the tile again, so that an unconfirmed device cannot influence the choice.
        let engine = engine_for(&readings, &emitters)?;
        Ok(engine.and_then(|engine| self.locate_on(&engine, readings, &emitters, is_partial)))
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

    fn locate_on(
        &self,
        engine: &ModelEngine,
        mut readings: Vec<Reading>,
        emitters: &Emitters,
        is_partial: bool,
    ) -> Option<(Degrees, f64)> {
        let model = &engine.context.model;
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
        let has_levels = readings.iter().any(|reading| reading.level_dbm.is_some());
        let spec = if has_levels { self.with_levels } else { self.without_levels };
        let scan = Scan::new(None, is_complete, readings);
        let fix = ModelTrip::new(engine, spec).ok()?.next(&scan, emitters).ok()?;
        // Most maps are calibrated on far richer scans, so one cell gets at least the default
        // radius.
        let min_radius_m = match scan.readings() {
            [_] => Radii::GAUSSIAN.factor_95 * fix.spread_m,
            _ => 0.0,
        };
        Some((model.frame.projection()?.to_degrees(&fix.position), fix.r95_m.max(min_radius_m)))
    }
}
