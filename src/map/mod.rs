//! The radio map's plain data. `fit` makes it, `bundle` stores it and `locate` reads it.

mod cut;
mod errors;
mod field;
mod layers;
mod left_out;
mod passes;
mod record;
mod validation;

use std::sync::Arc;

pub use cut::Selection;
pub use errors::*;
pub use field::*;
pub use layers::*;
pub use left_out::LeftOut;
pub use passes::Passes;
pub use record::*;
pub use validation::*;

use crate::error::{Error, Result};
use crate::frame::{Frame, Position};
use crate::roads::Grid;
use crate::settings::Settings;
use crate::survey::{Emitter, EmitterId, Emitters, PointId, Survey};

/// A radio map: points, and the layers fitted on them.
#[derive(Debug, Default, PartialEq)]
pub struct RadioMap {
    pub(crate) settings: Settings,
    pub(crate) provenance: Provenance,
    pub(crate) frame: Frame,
    pub(crate) grid: Grid,
    /// How many scans were made at each point.
    pub(crate) scans_at: Vec<u32>,
    pub(crate) emitters: Arc<Emitters>,
    /// By emitter.
    pub(crate) coverage: Vec<Coverage>,
    pub(crate) motion: Motion,
    pub(crate) tuning: Tuning,
    pub(crate) validation: Option<Validation>,
    pub(crate) survey: Option<Survey>,
    /// Part of the `survey` layer.
    pub(crate) left_out: LeftOut,
    pub(crate) lpm: Option<Lpm>,
    pub(crate) histograms: Option<Histograms>,
    pub(crate) path_loss: Option<PathLoss>,
    pub(crate) spots: Option<Spots>,
    pub(crate) gp: Option<Gp>,
    pub(crate) ranks: Option<Ranks>,
    pub(crate) field: Option<Field>,
    pub(crate) errors: Option<Errors>,
}

/// Where an emitter was heard.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Coverage {
    /// Zero for an emitter that only held-out trips heard. Locators treat it as unknown.
    pub scans: u32,
    /// The centre of the bounding box of those scans.
    pub centre: Position,
    /// Their root-mean-square distance from that centre.
    pub spread_m: f64,
    /// The emitter's own position, from a towers file.
    pub tower: Option<Position>,
}

/// One fitted model inside a map.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Layer {
    /// The cleaned survey itself, whose single scans are the fingerprints of `nn`.
    Survey,
    Lpm,
    Histograms,
    PathLoss,
    Spots,
    Gp,
    Ranks,
    Field,
    /// The held-out scans of the validation, and their fixes.
    Errors,
}

impl Layer {
    pub const ALL: [Self; 9] = [
        Self::Survey,
        Self::Lpm,
        Self::Histograms,
        Self::PathLoss,
        Self::Spots,
        Self::Gp,
        Self::Ranks,
        Self::Field,
        Self::Errors,
    ];

    pub fn name(self) -> &'static str {
        match self {
            Self::Survey => "survey",
            Self::Lpm => "lpm",
            Self::Histograms => "histograms",
            Self::PathLoss => "path-loss",
            Self::Spots => "spots",
            Self::Gp => "gp",
            Self::Ranks => "ranks",
            Self::Field => "field",
            Self::Errors => "errors",
        }
    }

    /// Whether identities alone cannot make it.
    pub fn needs_levels(self) -> bool {
        matches!(self, Self::Lpm | Self::Histograms | Self::PathLoss | Self::Gp)
    }
}

impl RadioMap {
    pub(crate) fn has(&self, layer: Layer) -> bool {
        match layer {
            Layer::Survey => self.survey.is_some(),
            Layer::Lpm => self.lpm.is_some(),
            Layer::Histograms => self.histograms.is_some(),
            Layer::PathLoss => self.path_loss.is_some(),
            Layer::Spots => self.spots.is_some(),
            Layer::Gp => self.gp.is_some(),
            Layer::Ranks => self.ranks.is_some(),
            Layer::Field => self.field.is_some(),
            Layer::Errors => self.errors.is_some(),
        }
    }

    pub(crate) fn layer_names(&self) -> Vec<String> {
        let present = Layer::ALL.into_iter().filter(|&layer| self.has(layer));
        present.map(|layer| layer.name().to_owned()).collect()
    }

    /// The emitters of these names, in any spelling and of any radio.
    pub(crate) fn emitters_named(&self, names: &[String]) -> Result<Vec<EmitterId>> {
        let mut radios: Vec<&str> = self.emitters.names().iter().map(|name| &*name.radio).collect();
        radios.dedup();
        let find = |name: &String| {
            let found =
                radios.iter().filter_map(|radio| self.emitters.find(&Emitter::new(radio, name)));
            let found = Some(found.collect::<Vec<_>>()).filter(|found| !found.is_empty());
            found.ok_or_else(|| Error::Unusable(format!("the map has no emitter `{name}`")))
        };
        Ok(names.iter().map(find).collect::<Result<Vec<_>>>()?.concat())
    }

    pub(crate) fn scans_off_roads(&self) -> usize {
        self.scans_at[self.grid.road_points..].iter().map(|&scans| scans as usize).sum()
    }

    /// The points at which scans were made.
    pub(crate) fn surveyed_points(&self) -> impl Iterator<Item = (PointId, Position)> + Clone {
        let points = self.grid.points.iter().enumerate().filter(|(i, _)| self.scans_at[*i] > 0);
        points.map(|(index, at)| (PointId::new(index), *at))
    }

    pub(crate) fn surveyed_diagonal_m(&self) -> f64 {
        let extent = crate::frame::Extent::of(self.surveyed_points().map(|point| point.1));
        extent.map_or(0.0, |extent| extent.diagonal_m())
    }
}
