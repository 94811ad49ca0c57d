//! Selects the part of a map to export, and builds runtime maps from it.

use ingest::Zone;
use papers::LOCATORS;
use runtime::error::{Error, Result};
use runtime::frame::Position;
use runtime::locate::{Family, LocatorSpec};
use runtime::map::{Calibration, Layer, Map, Model, Provenance, Record, Selection, Validation};
use runtime::progress::Progress;
use runtime::settings::Settings;
use runtime::signal::{Network, NetworkChoice};
use runtime::survey::{Emitter, radio_name};

use crate::tune;

const STALE_RADII: &str = "some radii are not calibrated for this part of the map, so conservative ones are used; export it from the full map, which can calibrate them";

/// A map restricted to an area and a choice of networks.
pub struct Excerpt<'m> {
    pub whole: &'m Map,
    pub selection: Selection,
    area: &'m [Zone],
    pub networks: &'m NetworkChoice,
}

impl<'m> Excerpt<'m> {
    /// Selects part of `whole`. An empty `area` applies no restriction.
    pub fn new(whole: &'m Map, area: &'m [Zone], networks: &'m NetworkChoice) -> Result<Self> {
        let radios: Vec<String> = networks.radios.iter().map(|radio| radio_name(radio)).collect();
        let mut known: Vec<&str> =
            whole.model.emitters.names().iter().map(|name| &*name.radio).collect();
        known.dedup();
        if let Some(radio) = radios.iter().find(|radio| !known.contains(&radio.as_str())) {
            let problem =
                format!("the map has no `{radio}` emitter; its radios are {}", known.join(", "));
            return Err(Error::Unusable(problem));
        }
        let all: std::collections::BTreeSet<_> =
            whole.model.emitters.names().iter().map(Network::of).collect();
        networks.among(&Vec::from_iter(all))?;
        let selection = Selection::new(
            &whole.model,
            |at| Zone::any_contains(area, &whole.model.frame, at),
            |name| networks.includes(&Network::of(name)),
        );
        if selection.points.old.is_empty() || selection.emitters.old.is_empty() {
            let extent =
                whole.model.grid.extent().map(|extent| whole.model.frame.describe(&extent));
            return Err(Error::Unusable(format!(
                "nothing that was surveyed lies in the area; the map covers {}",
                extent.unwrap_or_default()
            )));
        }
        Ok(Self { whole, selection, area, networks })
    }

    pub fn contains(&self, at: &Position) -> bool {
        Zone::any_contains(self.area, &self.whole.model.frame, at)
    }

    /// Returns the selected part as a map with these layers.
    pub fn map(&self, layers: &[Layer]) -> Map {
        let Map { model, calibration, record } = self.whole;
        let record = public_record(record);
        Map { model: self.selection.cut(model, layers), calibration: calibration.clone(), record }
    }

    /// Returns the runtime map, which omits everything that reveals who drove where and when.
    pub fn runtime(&self, layers: &[String], progress: &dyn Progress) -> Result<Map> {
        let mut available = self.whole.model.contents().layers;
        available.retain(|&layer| layer != Layer::Survey);
        let layers = choose(layers, &available, |layer| layer.name())?;
        let mut map = self.map(&layers);
        map.calibration = self.calibration_of(&map, &layers, progress)?;
        if map.calibration.has_stale_radii() {
            map.record.provenance.warnings.push(STALE_RADII.to_owned());
        }

        remove_private_settings(&mut map.calibration.settings);
        // The validation was measured on the whole map and does not apply to a part of it.
        if !self.area.is_empty()
            || !self.networks.radios.is_empty()
            || self.networks.operator.is_some()
        {
            map.record.validation = None;
        }
        Ok(map)
    }

    /// Returns the calibration for `cut`. Removing a radio or a layer changes a locator's errors,
    /// so the radii of the affected locators are calibrated again.
    fn calibration_of(
        &self,
        cut: &Map,
        layers: &[Layer],
        progress: &dyn Progress,
    ) -> Result<Calibration> {
        let (whole, contents) = (self.whole, cut.model.contents());
        let is_kept = |name: &Emitter| self.networks.includes(&Network::of(name));
        let has_lost_radio = !whole.model.emitters.names().iter().all(is_kept);
        let is_lost = |layer: Layer| whole.model.layers.has(layer) && !cut.model.layers.has(layer);
        let runnable: Vec<_> = LOCATORS
            .iter()
            .filter(|spec| spec.family != Family::Auto && spec.runs_on(&contents))
            .collect();
        let is_affected = |spec: &&'static LocatorSpec| {
            has_lost_radio || LOCATORS.layers_of([*spec], cut.settings()).into_iter().any(is_lost)
        };
        let affected: Vec<_> = runnable.iter().copied().filter(is_affected).collect();
        let mut calibration = cut.calibration.clone();
        calibration.mark_stale(|name| affected.iter().any(|spec| spec.name == name));
        let cut_fold = |model: Model| Selection::new(&model, |_| true, is_kept).cut(&model, layers);
        tune::recalibrate(whole, calibration, &runnable, cut_fold, progress)
    }
}

/// Drops the provenance, because file names often reveal who drove where and when.
pub fn public_record(record: &Record) -> Record {
    let road_credit = record.provenance.road_credit.clone();
    let provenance = Provenance { road_credit, ..Provenance::default() };
    let mut validation = record.validation.clone();
    validation.iter_mut().for_each(Validation::anonymise);
    Record { provenance, validation, ..Record::default() }
}

/// Resets the settings that can hold a tile server's key, or the names of private networks.
pub fn remove_private_settings(Settings { ingest, report, .. }: &mut Settings) {
    (ingest.profile, ingest.exclude_networks, *report) = Default::default();
}

/// Returns the `available` items listed in `names`, in that order, or all if `names` is empty.
pub fn choose<T: Copy>(
    names: &[String],
    available: &[T],
    name_of: fn(T) -> &'static str,
) -> Result<Vec<T>> {
    if names.is_empty() {
        return Ok(available.to_vec());
    }
    let mut chosen: Vec<T> = Vec::new();
    for name in names {
        let normalised = name.trim().to_lowercase().replace('_', "-");
        let matching =
            available.iter().find(|&&item| name_of(item) == normalised).ok_or_else(|| {
                let choices: Vec<&str> = available.iter().map(|&item| name_of(item)).collect();
                Error::Unusable(format!(
                    "layer `{name}` is not available for this map in this format; choose from {}",
                    choices.join(", ")
                ))
            })?;
        chosen.extend(chosen.iter().all(|&item| name_of(item) != normalised).then_some(*matching));
    }
    Ok(chosen)
}
