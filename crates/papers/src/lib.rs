//! The locators of five papers on radio positioning, with a module for each paper.
//! `docs/locators.md` cites them. Pass [`LOCATORS`] to the runtime to make them available.

mod common;
mod consecutive;
mod gp_fusion;
mod lpm;
mod spot_hmm;
#[cfg(test)]
mod tests;
mod wlan_survey;

use runtime::locate::{Family, LocatorContext, LocatorSpec, Need, Registry, TimeScope};
use runtime::map::Layer;
use runtime::survey::Sensors;

use wlan_survey::InnerLocator;
use wlan_survey::histogram::Density;
use wlan_survey::neighbours::{self, Weighting};

/// The runtime's locators and those of the papers.
pub const LOCATORS: Registry = Registry::with(PAPERS);

const LPM: Need = Need::Layer(Layer::Lpm);
const HISTOGRAMS: Need = Need::Layer(Layer::Histograms);
const PATH_LOSS: Need = Need::Layer(Layer::PathLoss);
const SPOTS: Need = Need::Layer(Layer::Spots);
const GP: Need = Need::Layer(Layer::Gp);
const RANKS: Need = Need::Layer(Layer::Ranks);
const ROADS: Need = Need::Roads;
const PSEUDORANGES: Need = Need::Pseudoranges;

/// Returns the single-scan locator whose fixes the Kalman filters use as measurements. The setting
/// `kalman.over` names it.
fn kalman_input(context: &LocatorContext) -> Option<InnerLocator> {
    let over = LOCATORS.find(&context.settings.kalman.over).ok().filter(|over| over.is_static())?;
    Some(InnerLocator { locator: over.name, factory: (over.make)(context)? })
}

#[rustfmt::skip]
const PAPERS: &[LocatorSpec] = {
    use Family::*;
    use TimeScope::*;
    &[
    LocatorSpec::new("nn", Neighbours, Scan, &[HISTOGRAMS], "nearest fingerprint", |c| neighbours::make(c, Weighting::Nearest)).with_optional_layer(Layer::Survey),
    LocatorSpec::new("knn", Neighbours, Scan, &[HISTOGRAMS], "mean of the k nearest fingerprints", |c| neighbours::make(c, Weighting::Equal)).with_optional_layer(Layer::Survey),
    LocatorSpec::new("wknn", Neighbours, Scan, &[HISTOGRAMS], "k nearest, weighted by inverse distance", |c| neighbours::make(c, Weighting::InverseDistance)).with_optional_layer(Layer::Survey),
    LocatorSpec::new("histogram", Histogram, Scan, &[HISTOGRAMS], "RSSI histogram at each point", |c| wlan_survey::density(c, Density::Histogram)),
    LocatorSpec::new("kernel", Histogram, Scan, &[HISTOGRAMS], "histograms smoothed by a kernel", |c| wlan_survey::density(c, Density::Kernel)),
    LocatorSpec::new("gaussian", Histogram, Scan, &[HISTOGRAMS], "a normal density at each point", |c| wlan_survey::density(c, Density::Gaussian)),
    LocatorSpec::new("lognormal", Histogram, Scan, &[HISTOGRAMS], "a log-normal density at each point", |c| wlan_survey::density(c, Density::Lognormal)),
    LocatorSpec::new("exponential", Histogram, Scan, &[HISTOGRAMS], "a Laplace density about each mean", |c| wlan_survey::density(c, Density::Exponential)),
    LocatorSpec::new("inverse", Histogram, Scan, &[HISTOGRAMS], "a density falling as one over the residual", |c| wlan_survey::density(c, Density::Inverse)),
    LocatorSpec::new("histogram-compare", Histogram, TripSoFar, &[HISTOGRAMS], "distance between histograms", wlan_survey::histogram_compare),
    LocatorSpec::new("graph-filter", Histogram, TripSoFar, &[HISTOGRAMS], "`kernel`, filtered along the links", wlan_survey::graph_filter),
    LocatorSpec::new("kalman-stationary", Kalman, TripSoFar, &[HISTOGRAMS], "static fixes, filtered as a random walk", |c| wlan_survey::kalman_stationary(c, kalman_input(c)?)),
    LocatorSpec::new("kalman-velocity", Kalman, TripSoFar, &[HISTOGRAMS], "static fixes, filtered with a velocity", |c| wlan_survey::kalman_velocity(c, kalman_input(c)?)),
    LocatorSpec::new("lpm-classical", Lpm, Scan, &[LPM], "distance over emitters in both scan and fingerprint", lpm::classical),
    LocatorSpec::new("lpm-strict", Lpm, Scan, &[LPM], "only points with exactly the scan's emitters", lpm::strict),
    LocatorSpec::new("lpm-soft", Lpm, Scan, &[LPM], "distance with a penalty for each unmatched emitter", lpm::soft),
    LocatorSpec::new("pf-offroad", Lpm, TripSoFar, &[LPM], "particles in the plane, on `lpm-soft`", |c| lpm::off_road(c, lpm::lpm_measurement_model(c)?)),
    LocatorSpec::new("pf-road", Lpm, TripSoFar, &[LPM, ROADS], "particles on the roads, on `lpm-soft`", |c| lpm::on_road(c, lpm::lpm_measurement_model(c)?)),
    LocatorSpec::new("pf-offroad-path-loss", PathLoss, TripSoFar, &[PATH_LOSS, LPM], "particles in the plane, on path loss", |c| lpm::off_road(c, lpm::path_loss(c)?)),
    LocatorSpec::new("pf-road-path-loss", PathLoss, TripSoFar, &[PATH_LOSS, LPM, ROADS], "particles on the roads, on path loss", |c| lpm::on_road(c, lpm::path_loss(c)?)),
    LocatorSpec::new("spot-hmm", SpotHmm, TripSoFar, &[SPOTS], "hidden Markov model on identities", spot_hmm::make),
    LocatorSpec::new("gp-ml", Gp, Scan, &[GP], "best point under the Gaussian processes", gp_fusion::radio::maximum_likelihood),
    LocatorSpec::new("pf-gp", Gp, TripSoFar, &[GP], "particles on the Gaussian processes", gp_fusion::radio::particle_filter),
    LocatorSpec::new("pf-gnss", Fusion, TripSoFar, &[PSEUDORANGES], "particles on pseudoranges; needs no map", |c| gp_fusion::particle_filter(c, false)).with_sensors(Sensors::GNSS),
    LocatorSpec::new("pf-fusion", Fusion, TripSoFar, &[GP, PSEUDORANGES], "particles on pseudoranges and the Gaussian processes", |c| gp_fusion::particle_filter(c, true)).with_sensors(Sensors::BOTH),
    LocatorSpec::new("ekf-fusion", Fusion, TripSoFar, &[PSEUDORANGES], "Kalman filter on pseudoranges and, with a map, `gp-ml`", gp_fusion::kalman_filter).with_optional_layer(Layer::Gp).with_sensors(Sensors::BOTH),
    LocatorSpec::new("bayes-net", Ranks, Scan, &[RANKS], "Bayesian network on the emitters' ranks", consecutive::bayes_net),
    LocatorSpec::new("consecutive", Ranks, TripSoFar, &[RANKS], "three `bayes-net` posteriors, blended", consecutive::consecutive),
    ]
};
