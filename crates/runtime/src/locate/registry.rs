//! The table of named locators. This crate has its own and two baselines; the caller adds others.

use super::family::Family;
use super::spec::{LocatorSpec, Need, TimeScope};
use super::{baselines, grid_bayes};
use crate::error::{Error, Result};
use crate::map::{Calibration, Layer};
use crate::settings::Settings;
use crate::survey::Sensors;
use crate::text;

pub const AUTO: &str = "auto";

/// The locators that an engine can run.
#[derive(Clone, Copy, Default)]
pub struct Registry {
    added: &'static [LocatorSpec],
}

impl Registry {
    /// The built-in locators, followed by `added`.
    pub const fn with(added: &'static [LocatorSpec]) -> Self {
        Self { added }
    }

    pub fn iter(self) -> impl Iterator<Item = &'static LocatorSpec> + Clone {
        BUILT_IN.iter().chain(self.added)
    }

    pub fn find(self, name: &str) -> Result<&'static LocatorSpec> {
        let normalised = name.trim().to_lowercase().replace('_', "-");
        self.iter().find(|spec| spec.name == normalised).ok_or_else(|| {
            let nearest = text::nearest(&normalised, self.iter().map(|spec| spec.name));
            Error::Unusable(format!(
                "there is no locator `{name}`; did you mean `{}`?",
                nearest.unwrap_or_default()
            ))
        })
    }

    /// Returns the single-scan locator whose fixes `spec` filters, if `spec` is in the Kalman family.
    pub fn filtered_by(
        self,
        spec: &LocatorSpec,
        settings: &Settings,
    ) -> Option<&'static LocatorSpec> {
        let over = (spec.family == Family::Kalman).then(|| self.find(&settings.kalman.over))?;
        over.ok().filter(|over| over.is_static())
    }

    /// Returns the required and optional layers that these locators read.
    pub fn layers_of(
        self,
        specs: impl IntoIterator<Item = &'static LocatorSpec>,
        settings: &Settings,
    ) -> Vec<Layer> {
        let with_inner = specs
            .into_iter()
            .flat_map(|spec| [Some(spec), self.filtered_by(spec, settings)])
            .flatten();
        with_inner.flat_map(|spec| spec.needed_layers().chain(spec.optional_layer)).collect()
    }

    /// Copies `calibration` with new settings, marking radii stale if their locator's settings changed.
    pub fn calibration_for(self, calibration: &Calibration, settings: &Settings) -> Calibration {
        let mut updated = Calibration { settings: settings.clone(), ..calibration.clone() };
        if calibration.settings != *settings {
            let keys = calibration.settings.changed_keys(settings);
            let is_changed = |spec: &LocatorSpec| keys.iter().any(|key| spec.reads_setting(key));
            let is_affected =
                |spec| is_changed(spec) || self.filtered_by(spec, settings).is_some_and(is_changed);
            updated.mark_stale(|name| self.find(name).is_ok_and(is_affected));
        }
        updated
    }
}

#[rustfmt::skip]
static BUILT_IN: &[LocatorSpec] = {
    use Family::*;
    use TimeScope::*;
    const FIELD: Need = Need::Layer(Layer::Field);
    &[
    LocatorSpec::new(AUTO, Auto, WholeTrip, &[], "the best locator that the map and log support", |_| None).with_sensors(Sensors::BOTH),
    LocatorSpec::new("posterior", GridBayes, Scan, &[FIELD], "Bayesian estimate from one scan, with fitted weights", grid_bayes::posterior),
    LocatorSpec::new("tracker", GridBayes, TripSoFar, &[FIELD], "`posterior`'s likelihood, filtered along the roads", grid_bayes::tracker).with_sensors(Sensors::BOTH),
    LocatorSpec::new("smoother", GridBayes, WholeTrip, &[FIELD], "`tracker` with a backward pass", grid_bayes::smoother).with_sensors(Sensors::BOTH),
    LocatorSpec::new("centroid", Baseline, Scan, &[], "weighted mean of the emitters' centres", baselines::centroid),
    LocatorSpec::new("cell-id", Baseline, Scan, &[], "position of the serving cell", baselines::cell_id).with_optional_layer(Layer::PathLoss),
    ]
};
