//! The description of a locator: its family, time scope, sensors and requirements.

use super::context::LocatorContext;
use super::estimator::EstimatorFactory;
use super::family::Family;
use crate::map::{Contents, Layer};
use crate::survey::Sensors;

/// The scans that a locator uses to compute the fix for one scan.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum TimeScope {
    /// Only that scan.
    Scan,
    /// That scan and the trip's earlier scans.
    TripSoFar,
    /// All scans of the trip, including later ones.
    WholeTrip,
}

impl TimeScope {
    pub fn name(self) -> &'static str {
        match self {
            Self::Scan => "one scan",
            Self::TripSoFar => "the trip so far",
            Self::WholeTrip => "the whole trip",
        }
    }
}

/// A requirement that must be met for a locator to run.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Need {
    Layer(Layer),
    Roads,
    /// The logs must contain pseudoranges, and the map must be georeferenced.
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

    /// Returns the reason that the map does not meet this requirement, if any.
    fn unmet_by(self, contents: &Contents) -> Option<String> {
        let has = |layer| contents.layers.contains(&layer);
        match self {
            Self::Roads => (!contents.has_roads).then(|| "the map has no roads".to_owned()),
            Self::Pseudoranges => (!contents.is_on_earth).then(|| {
                "the map is not tied to the Earth; set `ingest.origin` or `ingest.crs`".to_owned()
            }),
            Self::Layer(layer) if has(layer) => None,
            // A map that includes its survey has every layer that can be fitted from that survey.
            Self::Layer(_) if has(Layer::Survey) => Some("the survey holds no levels".to_owned()),
            Self::Layer(layer) => Some(format!("the map has no `{}` layer", layer.name())),
        }
    }
}

/// A locator's constructor. It returns `None` if the model lacks a required layer.
pub type Make = fn(&LocatorContext) -> Option<EstimatorFactory>;

/// One row of the table of locators.
pub struct LocatorSpec {
    pub name: &'static str,
    pub family: Family,
    pub sees: TimeScope,
    pub needs: &'static [Need],
    /// A layer that the locator reads if the map has it.
    pub optional_layer: Option<Layer>,
    pub sensors: Sensors,
    pub summary: &'static str,
    pub make: Make,
}

impl PartialEq for LocatorSpec {
    fn eq(&self, other: &Self) -> bool {
        self.name == other.name
    }
}

impl LocatorSpec {
    /// Describes a locator that uses radio scans only.
    pub const fn new(
        name: &'static str,
        family: Family,
        sees: TimeScope,
        needs: &'static [Need],
        summary: &'static str,
        make: Make,
    ) -> Self {
        Self {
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

    pub const fn with_sensors(self, sensors: Sensors) -> Self {
        Self { sensors, ..self }
    }

    pub const fn with_optional_layer(self, layer: Layer) -> Self {
        Self { optional_layer: Some(layer), ..self }
    }

    pub fn is_static(&self) -> bool {
        self.sees == TimeScope::Scan
    }

    /// Whether the setting `key` can affect the locator's fixes from radio scans.
    pub fn reads_setting(&self, key: &str) -> bool {
        let is_among = |keys: &[&str]| keys.iter().any(|start| key.starts_with(start));
        let [common_prefixes, filter_prefixes] = self.family.settings();
        let is_for_filters =
            is_among(filter_prefixes) || is_among(&["locate.assumed_period_s", "locate.max_gap_s"]);
        key == "locate.strongest"
            || is_among(common_prefixes)
            || (is_for_filters && !self.is_static())
    }

    /// Returns the reason that the map does not meet the locator's requirements, if any.
    pub fn unmet_by(&self, contents: &Contents) -> Option<String> {
        self.needs.iter().find_map(|need| need.unmet_by(contents))
    }

    /// Whether the locator can run on this map with radio scans alone.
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

    /// Whether the locator needs RSSI and not just emitter identities.
    pub fn needs_levels(&self) -> bool {
        self.needed_layers().any(Layer::needs_levels)
    }
}
