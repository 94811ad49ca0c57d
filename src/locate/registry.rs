//! The table of named locators. Locating, tuning, validation and the docs' test all read it.

use super::context::LocatorContext;
use super::likelihoods::histogram::Density;
use super::locators::neighbours::{self, Weighting};
use super::locators::survey_paper::{self, InnerLocator};
use super::locators::{baselines, consecutive, fusion_paper, lpm_paper, spot_hmm};
use super::spec::{Family, LocatorSpec, Make, Need, Sensors, TimeScope};
use super::{fusion, grid_bayes};
use crate::error::{Error, Result};
use crate::map::{Calibration, Layer};
use crate::settings::Settings;
use crate::support::text;

pub const AUTO: &str = "auto";

pub fn find(name: &str) -> Result<&'static LocatorSpec> {
    let normalised = name.trim().to_lowercase().replace('_', "-");
    LOCATORS.iter().find(|spec| spec.name == normalised).ok_or_else(|| {
        let nearest = text::nearest(&normalised, LOCATORS.iter().map(|spec| spec.name));
        Error::Unusable(format!(
            "there is no locator `{name}`; did you mean `{}`?",
            nearest.unwrap_or_default()
        ))
    })
}

const LPM: Need = Need::Layer(Layer::Lpm);
const HISTOGRAMS: Need = Need::Layer(Layer::Histograms);
const PATH_LOSS: Need = Need::Layer(Layer::PathLoss);
const SPOTS: Need = Need::Layer(Layer::Spots);
const GP: Need = Need::Layer(Layer::Gp);
const RANKS: Need = Need::Layer(Layer::Ranks);
const FIELD: Need = Need::Layer(Layer::Field);
const ROADS: Need = Need::Roads;
const PSEUDORANGES: Need = Need::Pseudoranges;

/// Returns the single-scan locator whose fixes `spec` filters, if `spec` is in the Kalman family.
pub fn filtered_by(spec: &LocatorSpec, settings: &Settings) -> Option<&'static LocatorSpec> {
    let over = (spec.family == Family::Kalman).then(|| find(&settings.kalman.over))?;
    over.ok().filter(|over| over.is_static())
}

/// Returns the required and optional layers that these locators read.
pub fn layers_of(
    specs: impl IntoIterator<Item = &'static LocatorSpec>,
    settings: &Settings,
) -> Vec<Layer> {
    let with_inner =
        specs.into_iter().flat_map(|spec| [Some(spec), filtered_by(spec, settings)]).flatten();
    with_inner.flat_map(|spec| spec.needed_layers().chain(spec.optional_layer)).collect()
}

/// Copies `calibration` with new settings, marking radii stale if their locator's settings changed.
pub fn calibration_for(calibration: &Calibration, settings: &Settings) -> Calibration {
    let mut updated = Calibration { settings: settings.clone(), ..calibration.clone() };
    if calibration.settings != *settings {
        let keys = calibration.settings.changed_keys(settings);
        let is_changed = |spec: &LocatorSpec| keys.iter().any(|key| spec.reads_setting(key));
        let is_affected =
            |spec| is_changed(spec) || filtered_by(spec, settings).is_some_and(is_changed);
        updated.mark_stale(|name| find(name).is_ok_and(is_affected));
    }
    updated
}

fn kalman_input(context: &LocatorContext) -> Option<InnerLocator> {
    let over = find(&context.settings.kalman.over).ok().filter(|over| over.is_static())?;
    Some(InnerLocator { locator: over.name, factory: (over.make)(context)? })
}

const fn row(
    name: &'static str,
    family: Family,
    sees: TimeScope,
    needs: &'static [Need],
    summary: &'static str,
    make: Make,
) -> LocatorSpec {
    LocatorSpec {
        name,
        family,
        sees,
        needs,
        optional_layer: None,
        sensors: Sensors::RADIO,
        summary,
        make,
    }
}

impl LocatorSpec {
    const fn with_sensors(self, sensors: Sensors) -> Self {
        Self { sensors, ..self }
    }

    const fn with_optional_layer(self, layer: Layer) -> Self {
        Self { optional_layer: Some(layer), ..self }
    }
}

#[rustfmt::skip]
pub static LOCATORS: &[LocatorSpec] = {
    use Family::*;
    use TimeScope::*;
    &[
    row(AUTO, Auto, WholeTrip, &[], "the best locator that the map and log support", |_| None).with_sensors(Sensors::BOTH),
    row("posterior", GridBayes, Scan, &[FIELD], "Bayesian estimate from one scan, with fitted weights", grid_bayes::posterior),
    row("tracker", GridBayes, TripSoFar, &[FIELD], "`posterior`'s likelihood, filtered along the roads", grid_bayes::tracker).with_sensors(Sensors::BOTH),
    row("smoother", GridBayes, WholeTrip, &[FIELD], "`tracker` with a backward pass", grid_bayes::smoother).with_sensors(Sensors::BOTH),
    row("centroid", Baseline, Scan, &[], "weighted mean of the emitters' centres", baselines::centroid),
    row("cell-id", Baseline, Scan, &[], "position of the serving cell", baselines::cell_id).with_optional_layer(Layer::PathLoss),
    row("nn", Neighbours, Scan, &[HISTOGRAMS], "nearest fingerprint", |c| neighbours::make(c, Weighting::Nearest)).with_optional_layer(Layer::Survey),
    row("knn", Neighbours, Scan, &[HISTOGRAMS], "mean of the k nearest fingerprints", |c| neighbours::make(c, Weighting::Equal)).with_optional_layer(Layer::Survey),
    row("wknn", Neighbours, Scan, &[HISTOGRAMS], "k nearest, weighted by inverse distance", |c| neighbours::make(c, Weighting::InverseDistance)).with_optional_layer(Layer::Survey),
    row("histogram", Histogram, Scan, &[HISTOGRAMS], "RSSI histogram at each point", |c| survey_paper::density(c, Density::Histogram)),
    row("kernel", Histogram, Scan, &[HISTOGRAMS], "histograms smoothed by a kernel", |c| survey_paper::density(c, Density::Kernel)),
    row("gaussian", Histogram, Scan, &[HISTOGRAMS], "a normal density at each point", |c| survey_paper::density(c, Density::Gaussian)),
    row("lognormal", Histogram, Scan, &[HISTOGRAMS], "a log-normal density at each point", |c| survey_paper::density(c, Density::Lognormal)),
    row("exponential", Histogram, Scan, &[HISTOGRAMS], "a Laplace density about each mean", |c| survey_paper::density(c, Density::Exponential)),
    row("inverse", Histogram, Scan, &[HISTOGRAMS], "a density falling as one over the residual", |c| survey_paper::density(c, Density::Inverse)),
    row("histogram-compare", Histogram, TripSoFar, &[HISTOGRAMS], "distance between histograms", survey_paper::histogram_compare),
    row("graph-filter", Histogram, TripSoFar, &[HISTOGRAMS], "`kernel`, filtered along the links", survey_paper::graph_filter),
    row("kalman-stationary", Kalman, TripSoFar, &[HISTOGRAMS], "static fixes, filtered as a random walk", |c| survey_paper::kalman_stationary(c, kalman_input(c)?)),
    row("kalman-velocity", Kalman, TripSoFar, &[HISTOGRAMS], "static fixes, filtered with a velocity", |c| survey_paper::kalman_velocity(c, kalman_input(c)?)),
    row("lpm-classical", Lpm, Scan, &[LPM], "distance over emitters in both scan and fingerprint", lpm_paper::classical),
    row("lpm-strict", Lpm, Scan, &[LPM], "only points with exactly the scan's emitters", lpm_paper::strict),
    row("lpm-soft", Lpm, Scan, &[LPM], "distance with a penalty for each unmatched emitter", lpm_paper::soft),
    row("pf-offroad", Lpm, TripSoFar, &[LPM], "particles in the plane, on `lpm-soft`", |c| lpm_paper::off_road(c, lpm_paper::lpm_measurement_model(c)?)),
    row("pf-road", Lpm, TripSoFar, &[LPM, ROADS], "particles on the roads, on `lpm-soft`", |c| lpm_paper::on_road(c, lpm_paper::lpm_measurement_model(c)?)),
    row("pf-offroad-path-loss", PathLoss, TripSoFar, &[PATH_LOSS, LPM], "particles in the plane, on path loss", |c| lpm_paper::off_road(c, lpm_paper::path_loss(c)?)),
    row("pf-road-path-loss", PathLoss, TripSoFar, &[PATH_LOSS, LPM, ROADS], "particles on the roads, on path loss", |c| lpm_paper::on_road(c, lpm_paper::path_loss(c)?)),
    row("spot-hmm", SpotHmm, TripSoFar, &[SPOTS], "hidden Markov model on identities", spot_hmm::make),
    row("gp-ml", Gp, Scan, &[GP], "best point under the Gaussian processes", fusion_paper::maximum_likelihood),
    row("pf-gp", Gp, TripSoFar, &[GP], "particles on the Gaussian processes", fusion_paper::particle_filter),
    row("pf-gnss", Fusion, TripSoFar, &[PSEUDORANGES], "particles on pseudoranges; needs no map", |c| fusion::particle_filter(c, false)).with_sensors(Sensors::GNSS),
    row("pf-fusion", Fusion, TripSoFar, &[GP, PSEUDORANGES], "particles on pseudoranges and the Gaussian processes", |c| fusion::particle_filter(c, true)).with_sensors(Sensors::BOTH),
    row("ekf-fusion", Fusion, TripSoFar, &[PSEUDORANGES], "Kalman filter on pseudoranges and, with a map, `gp-ml`", fusion::kalman_filter).with_optional_layer(Layer::Gp).with_sensors(Sensors::BOTH),
    row("bayes-net", Ranks, Scan, &[RANKS], "Bayesian network on the emitters' ranks", consecutive::bayes_net),
    row("consecutive", Ranks, TripSoFar, &[RANKS], "three `bayes-net` posteriors, blended", consecutive::consecutive),
    ]
};
