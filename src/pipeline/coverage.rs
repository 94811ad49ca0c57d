//! The jobs `coverage` and `emitters`, which describe a map file or a part of an atlas.

use ingest::Zone;
use runtime::error::{Error, Result};
use runtime::frame::{Degrees, Frame, Position};
use runtime::progress::Progress;
use runtime::signal::{LevelModel, Network, NetworkChoice, Quantity};
use runtime::survey::{Emitter, EmitterId};
use runtime::text::count;
use schemars::JsonSchema;
use serde::Serialize;

use super::any_map::AnyMap;
use super::atlas::cut::Purpose;
use crate::export::features::Features;
use crate::export::signal;
use crate::signal::{CoveredPoint, NetworkCoverage, Placer, site_name};

/// What to describe. Empty lists mean no restriction.
#[derive(Default)]
pub struct SignalRequest {
    pub area: Vec<Zone>,
    pub networks: NetworkChoice,
}

/// Layers of features, with what is needed to write them.
pub struct Drawn {
    pub layers: Vec<Features>,
    pub frame: Frame,
    pub credit: Option<String>,
}

/// The result of `radiomap coverage`.
#[derive(Serialize, JsonSchema)]
pub struct CoverageReport {
    /// The coverage of each radio and operator, the most surveyed first.
    pub networks: Vec<NetworkCoverage>,
    /// Warnings for the user, one sentence each.
    pub warnings: Vec<String>,
}

impl AnyMap {
    /// Returns the coverage of the chosen networks, and their points and holes as layers.
    pub fn coverage(
        &self,
        request: &SignalRequest,
        quantity: Quantity,
        threshold: Option<f64>,
        progress: &dyn Progress,
    ) -> Result<(CoverageReport, Drawn)> {
        if threshold.is_some_and(|it| !quantity.range().contains(&it)) {
            let (name, (low, high)) = (quantity.name(), quantity.range().into_inner());
            return Err(Error::Unusable(format!(
                "a threshold of `{name}` must lie between {low} and {high}"
            )));
        }
        let (map, _) = self.one_map(&request.area, Purpose::Signal, progress)?;
        let (model, passes) = (&map.model, map.model.passes());
        let levels = LevelModel::new(model, quantity)?;
        let is_wanted = |point: usize| {
            passes[point].count > 0
                && Zone::any_contains(&request.area, &model.frame, &model.grid.points[point])
        };
        let mut report = CoverageReport { networks: Vec::new(), warnings: Vec::new() };
        for network in request.networks.among(&levels.networks)? {
            progress.check()?;
            let points = CoveredPoint::all(model, &levels, network, &is_wanted);
            if points.iter().any(|point| point.size > 0.0) {
                report.warnings.extend(levels.partial_scan_warning(network));
                report
                    .networks
                    .push(NetworkCoverage::new(model, &levels, network, points, threshold));
            }
        }
        if report.networks.is_empty() {
            let problem = "none of these networks was surveyed in the area; latitude comes first";
            return Err(Error::Unusable(problem.to_owned()));
        }
        let layers = vec![signal::points(model, &report.networks), signal::holes(&report.networks)];
        let credit = map.record.provenance.road_credit.clone();
        Ok((report, Drawn { layers, frame: model.frame, credit }))
    }

    /// Places the emitters with these names, or all of them. Also returns the warnings.
    pub fn placed_emitters(
        &self,
        names: &[String],
        request: &SignalRequest,
        progress: &dyn Progress,
    ) -> Result<(Drawn, Vec<String>)> {
        let around = if request.area.is_empty() { &self.tiles_with(names)? } else { &request.area };
        let (map, _) = self.one_map(around, Purpose::Signal, progress)?;
        let model = &map.model;
        let mut networks: Vec<Network> = model.emitters.names().iter().map(Network::of).collect();
        networks.sort();
        networks.dedup();
        request.networks.among(&networks)?;
        runtime::signal::scans::require_scans(model)?;
        let mut named = Vec::new();
        for name in names {
            let ids = (0..model.emitters.len()).map(EmitterId::new);
            let of_site: Vec<_> = ids
                .filter(|&it| site_name(model.emitters.name(it)).as_ref() == Some(name))
                .collect();
            named.extend(if of_site.is_empty() {
                model.emitters_named(std::slice::from_ref(name))?
            } else {
                of_site
            });
        }
        let is_wanted = |emitter: EmitterId| {
            (names.is_empty() || named.contains(&emitter))
                && request.networks.includes(&Network::of(model.emitters.name(emitter)))
        };
        let mut placed = Placer::new(model).place(is_wanted);
        let is_in_area = |at: &Position| Zone::any_contains(&request.area, &model.frame, at);
        placed.retain(|emitter| is_in_area(&emitter.position));

        let wanted = (0..model.emitters.len()).map(EmitterId::new).filter(|&it| is_wanted(it));
        let local = wanted.filter(|&emitter| model.emitters.name(emitter).is_local()).count();
        let warning = (local > 0).then(|| {
            format!(
                "not placed: {} known only by a PCI or a similar code",
                count(local, "neighbour cell")
            )
        });
        let credit = map.record.provenance.road_credit.clone();
        let drawn =
            Drawn { layers: vec![signal::emitters(model, &placed)], frame: model.frame, credit };
        Ok((drawn, Vec::from_iter(warning)))
    }

    /// Returns a circle around each tile of an atlas that has an emitter with one of these names.
    fn tiles_with(&self, names: &[String]) -> Result<Vec<Zone>> {
        let Some(atlas) = &self.atlas else { return Ok(Vec::new()) };
        let mut zones = Vec::new();
        for network in &atlas.index.pooled.networks {
            for name in names {
                for entry in atlas.entries_of(Emitter::new(&network.radio, name).key())? {
                    let bounds = atlas.index.grid.bounds(entry.square);
                    let (middle, corner) =
                        (bounds.centre(), Degrees { lat: bounds.south, lon: bounds.west });
                    zones.push(Zone::Circle {
                        centre: [middle.lat, middle.lon],
                        radius_m: middle.distance_m(corner),
                    });
                }
            }
        }
        Ok(zones)
    }
}
