//! What a locator is: its family, what it sees and what it needs.

use super::context::LocatorContext;
use super::estimator::EstimatorFactory;
use crate::map::{Contents, Layer};

/// Locators of one family share a likelihood or a method, and read the same settings.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Family {
    /// Stands for another locator.
    Auto,
    /// Bayesian estimation over the grid's points, on the `field` layer.
    GridBayes,
    Baseline,
    Neighbours,
    Histogram,
    /// Filters the fixes of the locator that `kalman.over` names.
    Kalman,
    Lpm,
    PathLoss,
    SpotHmm,
    Gp,
    /// Filters pseudoranges in the plane.
    Fusion,
    Ranks,
}

impl Family {
    /// Whether its trackers carry on over scans of unknown emitters, and judge for themselves when
    /// the trip has left the map.
    pub fn coasts(self) -> bool {
        self == Self::GridBayes
    }

    /// The beginnings of the keys of its own settings: those that all its locators read, and those
    /// that only its filters read.
    fn settings(self) -> [&'static [&'static str]; 2] {
        match self {
            Self::Auto | Self::GridBayes | Self::Baseline => [&[], &[]],
            Self::Neighbours => [&["nn."], &[]],
            Self::Histogram => [&["locate.estimate", "histograms."], &["particles.reach_m"]],
            Self::Kalman => [&["kalman."], &[]],
            Self::Lpm => [&["locate.estimate", "lpm.sigma_db", "lpm.mu"], &["particles."]],
            Self::PathLoss | Self::Fusion => [&["particles."], &[]],
            Self::SpotHmm => [&["locate.estimate", "spots.likelihood"], &[]],
            Self::Gp => [&["locate.estimate"], &["particles."]],
            Self::Ranks => [&["locate.estimate"], &["consecutive."]],
        }
    }
}

/// What a locator looks at to answer a scan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum TimeScope {
    /// That scan alone.
    Scan,
    /// That scan and the trip's earlier ones.
    TripSoFar,
    /// The trip's later scans too.
    WholeTrip,
}

impl TimeScope {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Scan => "one scan",
            Self::TripSoFar => "the trip so far",
            Self::WholeTrip => "the whole trip",
        }
    }
}

/// The measurements that a locator uses where the logs hold them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Sensors {
    pub radio: bool,
    pub pseudoranges: bool,
}

impl Sensors {
    pub const RADIO: Self = Self { radio: true, pseudoranges: false };
    pub const GNSS: Self = Self { radio: false, pseudoranges: true };
    pub const BOTH: Self = Self { radio: true, pseudoranges: true };
}

/// Something without which a locator cannot run.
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
    fn unmet_by(self, contents: &Contents) -> Option<String> {
        let has = |layer| contents.layers.contains(&layer);
        match self {
            Self::Roads => (!contents.has_roads).then(|| "the map has no roads".to_owned()),
            Self::Pseudoranges => (!contents.is_on_earth).then(|| {
                "the map is not tied to the Earth; set `ingest.origin` or `ingest.crs`".to_owned()
            }),
            Self::Layer(layer) if has(layer) => None,
            // A map with its survey has every layer that the survey allows.
            Self::Layer(_) if has(Layer::Survey) => Some("the survey holds no levels".to_owned()),
            Self::Layer(layer) => Some(format!("the map has no `{}` layer", layer.name())),
        }
    }
}

/// `None` if the model lacks a layer.
pub(super) type Make = fn(&LocatorContext) -> Option<EstimatorFactory>;

/// One row of the table of locators.
pub struct LocatorSpec {
    pub name: &'static str,
    pub family: Family,
    pub sees: TimeScope,
    pub needs: &'static [Need],
    /// A layer that it reads if the map has it.
    pub optional_layer: Option<Layer>,
    pub sensors: Sensors,
    pub summary: &'static str,
    pub(super) make: Make,
}

impl PartialEq for LocatorSpec {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl LocatorSpec {
    pub fn is_static(&self) -> bool {
        self.sees == TimeScope::Scan
    }

    /// Whether the setting of this key may change its fixes from radio scans.
    pub fn reads_setting(&self, key: &str) -> bool {
        let is_among = |keys: &[&str]| keys.iter().any(|start| key.starts_with(start));
        let [of_all, of_filters] = self.family.settings();
        let is_for_filters =
            is_among(of_filters) || is_among(&["locate.assumed_period_s", "locate.max_gap_s"]);
        key == "locate.strongest" || is_among(of_all) || (is_for_filters && !self.is_static())
    }

    /// Why the map does not meet its needs, if it does not.
    pub fn unmet_by(&self, contents: &Contents) -> Option<String> {
        self.needs.iter().find_map(|need| need.unmet_by(contents))
    }

    /// With radio scans alone.
    pub fn runs_on(&self, contents: &Contents) -> bool {
        !self.needs_pseudoranges() && self.unmet_by(contents).is_none()
    }

    pub fn needs_pseudoranges(&self) -> bool {
        self.needs.contains(&Need::Pseudoranges)
    }

    pub fn needs_map(&self) -> bool {
        self.family != Family::Auto && self.needs != [Need::Pseudoranges]
    }

    pub fn needed_layers(&self) -> impl Iterator<Item = Layer> {
        self.needs
            .iter()
            .filter_map(|need| if let Need::Layer(layer) = need { Some(*layer) } else { None })
    }

    /// Whether it cannot use scans of identities alone.
    pub fn needs_levels(&self) -> bool {
        self.needed_layers().any(Layer::needs_levels)
    }
}
