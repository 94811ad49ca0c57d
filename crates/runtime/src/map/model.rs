//! The grid, the emitters and the layers fitted on them.

use std::sync::Arc;

use super::{Gp, Histograms, Lpm, Motion, PathLoss, Ranks, SignalModel, Spots};
use crate::error::{Error, Result};
use crate::frame::{Frame, Position};
use crate::survey::{Emitter, EmitterId, Emitters, PointId, Survey};
use crate::walkable::{FloorPlan, Grid, LikelyArea};

/// The fitted part of a map. Its fields are shared and immutable, so a clone is cheap.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Model {
    pub frame: Frame,
    pub grid: Arc<Grid>,
    /// The number of scans made at each grid point.
    pub scans_at: Arc<[u32]>,
    pub emitters: Arc<Emitters>,
    /// The coverage of each emitter, indexed by emitter id.
    pub coverage: Arc<[Coverage]>,
    pub motion: Motion,
    /// It is empty unless the map was given one.
    pub plan: Arc<FloorPlan>,
    pub layers: Layers,
}

/// Where an emitter was heard.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Coverage {
    /// The number of scans that heard the emitter. If only held-out trips heard it, this is zero
    /// and locators treat the emitter as unknown.
    pub scans: u32,
    /// The centre of the bounding box of those scans.
    pub centre: Position,
    /// Their root-mean-square distance from that centre.
    pub spread_m: f64,
    /// The position of the emitter itself, from a towers file.
    pub tower: Option<Position>,
}

/// Declares each layer's variant, field and stored name. The code that fits, stores and cuts layers
/// matches on all of them, so the compiler reports every place that a new layer must be added to.
macro_rules! layers {
    ($($layer:ident, $type:ident, $field:ident, $name:literal;)*) => {
        #[derive(Clone, Copy, Debug, PartialEq)]
        pub enum Layer {
            $($layer,)*
        }

        impl Layer {
            pub const ALL: &[Self] = &[$(Self::$layer,)*];

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$layer => $name,)*
                }
            }
        }

        #[derive(Clone, Debug, Default, PartialEq)]
        pub struct Layers {
            $(pub $field: Option<Arc<$type>>,)*
        }

        impl Layers {
            pub fn has(&self, layer: Layer) -> bool {
                match layer {
                    $(Layer::$layer => self.$field.is_some(),)*
                }
            }

            pub fn add_missing(&mut self, other: Self) {
                $(self.$field = self.$field.take().or(other.$field);)*
            }

            pub fn only(&self, kept: &[Layer]) -> Self {
                Self { $($field: self.$field.clone().filter(|_| kept.contains(&Layer::$layer)),)* }
            }
        }
    };
}

// The cleaned survey is a layer because its individual scans are the fingerprints of `nn`.
layers! {
    Survey, Survey, survey, "survey";
    Lpm, Lpm, lpm, "lpm";
    Histograms, Histograms, histograms, "histograms";
    PathLoss, PathLoss, path_loss, "path-loss";
    Spots, Spots, spots, "spots";
    Gp, Gp, gp, "gp";
    Ranks, Ranks, ranks, "ranks";
    Field, SignalModel, field, "field";
}

impl Layer {
    /// Whether fitting the layer needs RSSI values, and not only emitter identities.
    pub fn needs_levels(self) -> bool {
        matches!(self, Self::Lpm | Self::Histograms | Self::PathLoss | Self::Gp)
    }
}

/// The features of a map that decide which locators can run. They are known before any layer is
/// read.
#[derive(Clone, Debug)]
pub struct Contents {
    pub layers: Vec<Layer>,
    pub has_roads: bool,
    pub is_on_earth: bool,
}

impl Model {
    pub fn contents(&self) -> Contents {
        Contents {
            layers: Layer::ALL.iter().copied().filter(|&layer| self.layers.has(layer)).collect(),
            has_roads: self.grid.has_roads(),
            is_on_earth: self.frame.anchor.is_some(),
        }
    }

    /// Returns the emitters of any radio that have these names, in any accepted spelling.
    pub fn emitters_named(&self, names: &[String]) -> Result<Vec<EmitterId>> {
        let mut radios: Vec<&str> = self.emitters.names().iter().map(|name| &*name.radio).collect();
        radios.dedup();
        let find = |name: &String| {
            let ids =
                radios.iter().filter_map(|radio| self.emitters.find(&Emitter::new(radio, name)));
            let ids = Some(ids.collect::<Vec<_>>()).filter(|ids| !ids.is_empty());
            ids.ok_or_else(|| Error::Unusable(format!("the map has no emitter `{name}`")))
        };
        Ok(names.iter().map(find).collect::<Result<Vec<_>>>()?.concat())
    }

    pub fn scans_off_roads(&self) -> usize {
        self.scans_at[self.grid.road_points..].iter().map(|&scans| scans as usize).sum()
    }

    /// Returns the grid points at which scans were made.
    pub fn surveyed_points(&self) -> impl Iterator<Item = (PointId, Position)> + Clone {
        let points = self.grid.points.iter().enumerate().filter(|(i, _)| self.scans_at[*i] > 0);
        points.map(|(index, at)| (PointId::new(index), *at))
    }

    /// Returns `None` unless the map has a floor plan with polygons.
    pub fn likely_area(&self) -> Option<LikelyArea> {
        let surveyed = || self.surveyed_points().map(|(_, at)| at).collect();
        (!self.plan.spaces.is_empty()).then(|| LikelyArea::new(self.plan.clone(), surveyed()))
    }

    pub fn surveyed_diagonal_m(&self) -> f64 {
        let extent = crate::frame::Extent::of(self.surveyed_points().map(|point| point.1));
        extent.map_or(0.0, |extent| extent.diagonal_m())
    }
}
