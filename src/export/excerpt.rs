//! The part of a map that is exported, and the runtime map.

use crate::error::{Error, Result};
use crate::frame::Position;
use crate::map::{Layer, Map, Provenance, Record, Selection};
use crate::spatial::Zone;
use crate::survey::radio_name;

pub struct Excerpt<'m> {
    pub whole: &'m Map,
    pub selection: Selection,
    area: &'m [Zone],
    pub radios: Vec<String>,
}

impl<'m> Excerpt<'m> {
    /// An empty `area` or list of `radios` means all.
    pub fn new(whole: &'m Map, area: &'m [Zone], radios: &[String]) -> Result<Self> {
        let radios: Vec<String> = radios.iter().map(|radio| radio_name(radio)).collect();
        let mut known: Vec<&str> =
            whole.model.emitters.names().iter().map(|name| &*name.radio).collect();
        known.dedup();
        if let Some(radio) = radios.iter().find(|radio| !known.contains(&radio.as_str())) {
            let problem =
                format!("the map has no `{radio}` emitter; its radios are {}", known.join(", "));
            return Err(Error::Unusable(problem));
        }
        let selection = Selection::new(
            &whole.model,
            |at| Zone::any_holds(area, &whole.model.frame, at),
            |name| radios.is_empty() || radios.contains(&name.radio),
        );
        if selection.points.old.is_empty() || selection.emitters.old.is_empty() {
            let extent =
                whole.model.grid.extent().map(|extent| whole.model.frame.describe(&extent));
            return Err(Error::Unusable(format!(
                "nothing that was surveyed lies in the area; the map covers {}",
                extent.unwrap_or_default()
            )));
        }
        Ok(Self { whole, selection, area, radios })
    }

    pub fn holds(&self, at: &Position) -> bool {
        Zone::any_holds(self.area, &self.whole.model.frame, at)
    }

    pub fn map(&self, layers: &[Layer]) -> Map {
        let Map { model, calibration, record } = self.whole;
        // File names often tell who drove where and when.
        let provenance = Provenance {
            road_credit: record.provenance.road_credit.clone(),
            ..Provenance::default()
        };
        let record =
            Record { provenance, validation: record.validation.clone(), ..Record::default() };
        Map { model: self.selection.cut(model, layers), calibration: calibration.clone(), record }
    }

    /// The map without anything that tells who drove where and when.
    pub fn runtime(&self, layers: &[String]) -> Result<Map> {
        let mut offered = self.whole.model.contents().layers;
        offered.retain(|&layer| layer != Layer::Survey);
        let mut map = self.map(&choose(layers, &offered, |layer| layer.name())?);

        map.calibration.settings.ingest.profile = None;
        // The figures were measured on the whole map.
        if !self.area.is_empty() || !self.radios.is_empty() {
            map.record.validation = None;
        }
        Ok(map)
    }
}

/// Those of `offered` that are named, in the order of the names; with no names, all.
pub fn choose<T: Copy>(
    names: &[String],
    offered: &[T],
    name_of: fn(T) -> &'static str,
) -> Result<Vec<T>> {
    if names.is_empty() {
        return Ok(offered.to_vec());
    }
    let mut chosen: Vec<T> = Vec::new();
    for name in names {
        let spelled = name.trim().to_lowercase().replace('_', "-");
        let found = offered.iter().find(|&&one| name_of(one) == spelled).ok_or_else(|| {
            let all: Vec<&str> = offered.iter().map(|&one| name_of(one)).collect();
            Error::Unusable(format!(
                "`{name}` is no layer that this format can take from this map; choose from {}",
                all.join(", ")
            ))
        })?;
        chosen.extend(chosen.iter().all(|&one| name_of(one) != spelled).then_some(*found));
    }
    Ok(chosen)
}
