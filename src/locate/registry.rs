//! The table of named locators. `--locator`, validation, `radiomap locators` and the test of the
//! docs all read it.

use super::likelihoods::histogram::Density;
use super::locators::neighbours::{self, Weighting};
use super::locators::{baselines, consecutive, fusion_paper, lpm_paper, spot_hmm, survey_paper};
use super::{EstimatorFactory, fusion, grid_bayes};
use crate::error::{Error, Result};
use crate::map::{Layer, RadioMap};
use crate::settings::Settings;
use crate::support::text;

/// What a locator looks at to answer a scan.
#[derive(Clone, Copy, Debug, PartialEq, PartialOrd)]
pub enum Sees {
    Scan,
    TripSoFar,
    WholeTrip,
}

impl Sees {
    pub fn name(self) -> &'static str {
        match self {
            Self::Scan => "one scan",
            Self::TripSoFar => "the trip so far",
            Self::WholeTrip => "the whole trip",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Need {
    Layer(Layer),
    Roads,
    /// In the logs. The map must then be tied to the Earth.
    Pseudoranges,
}

impl Need {
    pub fn name(self) -> &'static str {
        match self {
            Self::Layer(layer) => layer.name(),
            Self::Roads => "roads",
            Self::Pseudoranges => "pseudoranges",
        }
    }

    /// Why the map does not meet this need, if it does not.
    fn unmet_by(self, map: &RadioMap) -> Option<String> {
        let is_levelless = || map.survey.as_ref().is_some_and(|survey| !survey.has_levels());
        match self {
            Self::Roads => (!map.grid.has_roads()).then(|| "the map has no roads".to_owned()),
            Self::Pseudoranges => (map.frame.anchor.is_none())
                .then(|| "the map is not tied to the Earth; give --origin or --crs".to_owned()),
            Self::Layer(layer) if map.has(layer) => None,
            Self::Layer(_) if is_levelless() => Some("the survey holds no levels".to_owned()),
            Self::Layer(layer) => Some(format!("the map has no `{}` layer", layer.name())),
        }
    }
}

type Make = for<'m> fn(&'m RadioMap, &Settings) -> Option<EstimatorFactory<'m>>;

pub struct LocatorSpec {
    pub name: &'static str,
    pub sees: Sees,
    pub needs: &'static [Need],
    pub summary: &'static str,
    /// Whether it uses those that the logs hold, which it may do without needing them.
    pub takes_pseudoranges: bool,
    /// `None` if the map lacks a layer.
    pub(super) make: Make,
}

impl LocatorSpec {
    pub fn is_static(&self) -> bool {
        self.sees == Sees::Scan
    }

    /// Why the map does not meet its needs, if it does not.
    pub fn unmet_by(&self, map: &RadioMap) -> Option<String> {
        self.needs.iter().find_map(|need| need.unmet_by(map))
    }

    /// With radio scans alone.
    pub fn runs_on(&self, map: &RadioMap) -> bool {
        !self.needs_pseudoranges() && self.unmet_by(map).is_none()
    }

    pub fn needs_pseudoranges(&self) -> bool {
        self.needs.contains(&PSEUDORANGES)
    }

    pub fn needs_map(&self) -> bool {
        self.name != AUTO && self.needs != [PSEUDORANGES]
    }

    pub(super) fn takes_radio(&self) -> bool {
        self.name != PF_GNSS
    }

    const fn with_gnss(self) -> Self {
        Self { takes_pseudoranges: true, ..self }
    }

    pub fn uses(&self, layer: Layer) -> bool {
        self.needs.contains(&Need::Layer(layer))
    }

    /// Whether it is blind to scans of identities alone.
    pub fn needs_levels(&self) -> bool {
        self.needs.iter().any(|need| matches!(need, Need::Layer(layer) if layer.needs_levels()))
    }
}

/// Stands for another locator, which `auto::best` chooses.
pub const AUTO: &str = "auto";
const PF_GNSS: &str = "pf-gnss";

pub fn find(name: &str) -> Result<&'static LocatorSpec> {
    let spelled = name.trim().to_lowercase().replace('_', "-");
    LOCATORS.iter().find(|spec| spec.name == spelled).ok_or_else(|| {
        let nearest = text::nearest(&spelled, LOCATORS.iter().map(|spec| spec.name));
        Error::Unusable(format!(
            "there is no locator `{name}`; did you mean `{}`? `radiomap locators` lists them all",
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

const fn row(
    name: &'static str,
    sees: Sees,
    needs: &'static [Need],
    summary: &'static str,
    make: Make,
) -> LocatorSpec {
    LocatorSpec { name, sees, needs, summary, takes_pseudoranges: false, make }
}

#[rustfmt::skip]
pub static LOCATORS: &[LocatorSpec] = {
    use Sees::{Scan, TripSoFar, WholeTrip};
    &[
    row(AUTO, WholeTrip, &[], "the best of the others that the log allows", |_, _| None).with_gnss(),
    row("posterior", Scan, &[FIELD], "all the evidence of one scan, with fitted weights", grid_bayes::posterior),
    row("tracker", TripSoFar, &[FIELD], "that evidence, filtered along the roads", |m, s| grid_bayes::tracker(m, s, false)).with_gnss(),
    row("smoother", WholeTrip, &[FIELD], "the same, forwards and backwards", |m, s| grid_bayes::tracker(m, s, true)).with_gnss(),
    row("centroid", Scan, &[], "weighted mean of the emitters' centres", baselines::centroid),
    row("cell-id", Scan, &[], "position of the serving cell", baselines::cell_id),
    row("nn", Scan, &[HISTOGRAMS], "nearest fingerprint", |m, s| neighbours::make(m, s, Weighting::Nearest)),
    row("knn", Scan, &[HISTOGRAMS], "mean of the k nearest fingerprints", |m, s| neighbours::make(m, s, Weighting::Equal)),
    row("wknn", Scan, &[HISTOGRAMS], "k nearest, weighted by inverse distance", |m, s| neighbours::make(m, s, Weighting::InverseDistance)),
    row("histogram", Scan, &[HISTOGRAMS], "each point's own histogram of levels", |m, s| survey_paper::density(m, s, Density::Histogram)),
    row("kernel", Scan, &[HISTOGRAMS], "histograms smoothed by a kernel", |m, s| survey_paper::density(m, s, Density::Kernel)),
    row("gaussian", Scan, &[HISTOGRAMS], "a normal density at each point", |m, s| survey_paper::density(m, s, Density::Gaussian)),
    row("lognormal", Scan, &[HISTOGRAMS], "a log-normal density at each point", |m, s| survey_paper::density(m, s, Density::Lognormal)),
    row("exponential", Scan, &[HISTOGRAMS], "a Laplace density about each mean", |m, s| survey_paper::density(m, s, Density::Exponential)),
    row("inverse", Scan, &[HISTOGRAMS], "a density falling as one over the residual", |m, s| survey_paper::density(m, s, Density::Inverse)),
    row("histogram-compare", TripSoFar, &[HISTOGRAMS], "distance between histograms", survey_paper::histogram_compare),
    row("graph-filter", TripSoFar, &[HISTOGRAMS], "`kernel`, filtered along the links", survey_paper::graph_filter),
    row("kalman-stationary", TripSoFar, &[HISTOGRAMS], "static fixes, filtered as a random walk", survey_paper::kalman_stationary),
    row("kalman-velocity", TripSoFar, &[HISTOGRAMS], "static fixes, filtered with a velocity", survey_paper::kalman_velocity),
    row("lpm-classical", Scan, &[LPM], "distance over the emitters that both sides heard", lpm_paper::classical),
    row("lpm-strict", Scan, &[LPM], "only points that hear the very same emitters", lpm_paper::strict),
    row("lpm-soft", Scan, &[LPM], "a penalty for each emitter heard on one side", lpm_paper::soft),
    row("pf-offroad", TripSoFar, &[LPM], "particles in the plane, on `lpm-soft`", |m, s| lpm_paper::off_road(m, s, lpm_paper::fingerprints(m, s)?)),
    row("pf-road", TripSoFar, &[LPM, ROADS], "particles on the roads, on `lpm-soft`", |m, s| lpm_paper::on_road(m, s, lpm_paper::fingerprints(m, s)?)),
    row("pf-offroad-path-loss", TripSoFar, &[PATH_LOSS, LPM], "particles in the plane, on path loss", |m, s| lpm_paper::off_road(m, s, lpm_paper::path_loss(m, s)?)),
    row("pf-road-path-loss", TripSoFar, &[PATH_LOSS, LPM, ROADS], "particles on the roads, on path loss", |m, s| lpm_paper::on_road(m, s, lpm_paper::path_loss(m, s)?)),
    row("spot-hmm", TripSoFar, &[SPOTS], "hidden Markov model on identities", spot_hmm::make),
    row("gp-ml", Scan, &[GP], "best point under the Gaussian processes", fusion_paper::maximum_likelihood),
    row("pf-gp", TripSoFar, &[GP], "particles on the Gaussian processes", fusion_paper::particle_filter),
    row(PF_GNSS, TripSoFar, &[PSEUDORANGES], "particles on pseudoranges; needs no map", |m, s| fusion::particle_filter(m, s, false)).with_gnss(),
    row("pf-fusion", TripSoFar, &[GP, PSEUDORANGES], "particles on pseudoranges and the Gaussian processes", |m, s| fusion::particle_filter(m, s, true)).with_gnss(),
    row("ekf-fusion", TripSoFar, &[PSEUDORANGES], "Kalman filter on pseudoranges and, with a map, `gp-ml`", fusion::kalman_filter).with_gnss(),
    row("bayes-net", Scan, &[RANKS], "Bayesian network on the order of emitters", consecutive::bayes_net),
    row("consecutive", TripSoFar, &[RANKS], "three `bayes-net` posteriors, blended", consecutive::consecutive),
    ]
};
