//! A locator with its tables prepared, and the conversion of its estimates to fixes with radii.

use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::context::LocatorContext;
use super::estimate::Estimate;
use super::estimator::{Estimator, EstimatorFactory};
use super::family::Family;
use super::query::Query;
use super::spec::LocatorSpec;
use crate::frame::Position;
use crate::map::Radii;
use crate::survey::Aids;
use crate::walkable::LikelyArea;

/// The fusion filters treat correlated errors as independent, and so understate their spread by
/// about this factor on the recordings of `docs/accuracy.md`.
const FUSION_OVERCONFIDENCE: f64 = 1.5;

/// A fix leaves an unlikely room only if the way out is at most this many spreads long.
const MAX_MOVE_SPREADS: f64 = 2.0;

/// A position and its uncertainty, in the map's frame.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct LocalFix {
    pub position: Position,
    /// The locator's uncalibrated error estimate, from which the radii are derived.
    pub spread_m: f64,
    /// See [`Estimate::drift_m`].
    pub drift_m: f64,
    /// See [`Estimate::mismatch`].
    pub mismatch: f64,
    pub aids: Aids,
    pub r68_m: f64,
    pub r95_m: f64,
}

/// Why a scan got no fix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum NoFix {
    /// The scan is empty, and there is no track to extrapolate.
    #[error("the scan heard nothing")]
    NothingHeard,
    /// None of the scan's emitters is in the map.
    #[error("the map knows none of the scan's emitters")]
    UnknownEmitters,
    /// So few of the scan's emitters are in the map that it was probably made elsewhere.
    #[error("the scan seems to be from outside the map")]
    OutsideMap,
    /// The locator needs RSSI, and the scan has only emitter identities.
    #[error("the scan holds no levels")]
    NoLevels,
    /// The locator found no position on the map that matches the scan.
    #[error("no place on the map matches the scan")]
    NoMatch,
    /// The tile of the atlas that the scan needs is missing or damaged.
    #[error("a tile of the atlas cannot be read")]
    UnreadableTile,
}

pub type FixResult = Result<LocalFix, NoFix>;

pub struct PreparedLocator {
    pub spec: &'static LocatorSpec,
    factory: EstimatorFactory,
    /// Indexed by [`Aids::index`].
    radii: [Radii; 4],
    area: Option<Arc<LikelyArea>>,
    spacing_m: f64,
}

impl PreparedLocator {
    /// Prepares the locator, or returns the reason that it cannot run on this model.
    pub fn new(spec: &'static LocatorSpec, context: &LocatorContext) -> Result<Self, String> {
        let factory = (spec.make)(context).ok_or("the map lacks a layer that its settings need")?;
        let radii = Aids::ALL.map(|aids| context.calibration.radii_of(spec.name, aids));
        let area = context.likely_area().filter(|_| spec.family == Family::GridBayes);
        Ok(Self { spec, factory, radii, area, spacing_m: context.model.grid.spacing_m })
    }

    pub fn start(&self) -> Box<dyn Estimator> {
        (self.factory)()
    }

    /// Converts an estimate to a fix with radii, or returns the reason that there is no fix.
    pub fn answer(&self, query: &Query, estimate: Option<Estimate>) -> FixResult {
        self.fix(query, estimate).ok_or_else(|| match &query.heard[..] {
            [] if query.unknown == 0 => NoFix::NothingHeard,
            [] => NoFix::UnknownEmitters,
            _ if self.spec.needs_levels() && query.levels().next().is_none() => NoFix::NoLevels,
            _ if query.is_mostly_unmapped() => NoFix::OutsideMap,
            _ => NoFix::NoMatch,
        })
    }

    fn fix(&self, query: &Query, estimate: Option<Estimate>) -> Option<LocalFix> {
        let is_fusion = self.spec.family == Family::Fusion;
        let has_gnss = is_fusion || !query.scan.epochs().is_empty();
        // Unknown emitters suggest that the trip has left the map.
        let may_coast = has_gnss || self.spec.family.coasts();
        let Estimate { mut position, spread_m, drift_m, mismatch, aids } =
            estimate.filter(|_| may_coast || !query.hears_only_unknown())?;
        let spread_m = match is_fusion {
            true => spread_m * FUSION_OVERCONFIDENCE,
            // Adds the grid's quantisation error.
            false => spread_m.hypot(self.spacing_m / 2.0),
        };
        if let Some(area) = &self.area {
            position = area.constrain(position, MAX_MOVE_SPREADS * spread_m);
        }
        // Radii are calibrated without pseudoranges.
        let (r68_m, r95_m) = if has_gnss { Radii::GAUSSIAN } else { self.radii[aids.index()] }
            .of(spread_m, mismatch, drift_m);
        let fix = LocalFix { position, spread_m, drift_m, mismatch, aids, r68_m, r95_m };
        (position.x + position.y + spread_m).is_finite().then_some(fix)
    }
}
