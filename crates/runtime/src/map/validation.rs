//! The result of a validation, as it is printed and stored.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::signal_figures::{PlacementFigures, SignalFigures};
use crate::error::Error;
use crate::text;

const OUTDATED: &str = " The map has been refreshed since";

/// How well each locator did on scans that the map had not seen.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Validation {
    /// The kind of data that was held out of the map.
    pub held_out: HeldOut,
    /// A sentence that describes what was held out.
    pub description: String,
    /// A scan is on surveyed ground within this distance of a surveyed point of its floor.
    pub ground_radius_m: f64,
    /// The result of each locator, in the order of the list of locators.
    pub locators: Vec<LocatorResult>,
    /// The best locator of each time scope (one scan, the trip so far, the whole trip), best first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub recommended: Vec<String>,
    /// The limits that were set for this validation, and whether each was met.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub gates: Vec<Gate>,
    /// The number of scans that refreshes have added to the map, or removed, since this validation.
    #[serde(default)]
    pub scans_changed_since: usize,
    /// For separate test logs: the share of their readings on surveyed ground that are of emitters
    /// which the map lacks. It grows as the map ages.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub unknown_emitter_share: Option<f64>,
    /// How well the test scans' levels were predicted.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub signal: Option<SignalFigures>,
    /// For a build with a towers file: how well those emitters are placed without it.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub placement: Option<PlacementFigures>,
    /// If the test scans have ranges or steps: the results of our locators without them.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub unaided: Vec<LocatorResult>,
    /// The best locator's figures by device, operator and trip. Each kind is sorted with the largest
    /// median error first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub groups: Vec<GroupResult>,
    /// For an atlas: the tested tiles with the largest median error, the worst first.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub worst_tiles: Vec<TileResult>,
}

/// How the best locator did on the test scans of one device, operator or trip.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct GroupResult {
    pub kind: GroupKind,
    /// The device's name, the operator's MCC-MNC, or the trip's label.
    pub name: String,
    pub locator: String,
    /// The mean of the measured levels minus the predicted ones, if any were predicted.
    pub offset_db: Option<f64>,
    pub figures: Figures,
}

/// What the scans of a [`GroupResult`] have in common.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum GroupKind {
    Device,
    Operator,
    Trip,
}

/// How one locator did in one tile of an atlas.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct TileResult {
    /// The level, row and column of its square.
    pub tile: String,
    /// The latitude of one of its test scans.
    pub lat: f64,
    /// Its longitude.
    pub lon: f64,
    /// The locator that the gates check, or else the best one.
    pub locator: String,
    /// The figures for the tile's test scans.
    pub figures: Figures,
}

/// One quality limit, and whether it was met.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Gate {
    /// The quantity that is limited.
    pub kind: GateKind,
    /// The scans that it was measured on, in words.
    pub on: String,
    /// The measured value. It is null if it cannot be determined, which fails the gate.
    pub value: Option<f64>,
    /// The limit, in the unit of `value`.
    pub limit: f64,
    /// Whether the value is within the limit.
    pub passed: bool,
}

/// What a [`Gate`] limits.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum GateKind {
    /// The median error, in metres.
    MedianError,
    /// The 95% error, in metres.
    TailError,
    /// The fraction of scans with a fix. This is the only limit that is a minimum.
    FixRate,
    /// The relative increase of the median error.
    Worsening,
    /// The length in metres of the median displacement from the logged positions to their fixes.
    Offset,
    /// The number of days by which a new log is later than the map's newest scan.
    DateGap,
}

impl Gate {
    /// Returns the gate's name, value and limit, formatted for the user.
    pub fn words(&self) -> [String; 3] {
        let (name, scale, unit) = match self.kind {
            GateKind::MedianError => ("median error", 1.0, " m"),
            GateKind::TailError => ("95% error", 1.0, " m"),
            GateKind::FixRate => ("fix rate", 100.0, "%"),
            GateKind::Worsening => ("worsening", 100.0, "%"),
            GateKind::Offset => ("offset of the positions", 1.0, " m"),
            GateKind::DateGap => {
                ("time since the map's newest scan (`refresh.max_gap_days`)", 1.0, " days")
            }
        };
        let show = |value: f64| format!("{:.1}{unit}", scale * value);
        [name.to_owned(), self.value.map_or("unknown".to_owned(), show), show(self.limit)]
    }

    pub fn require_all(gates: &[Self]) -> Result<(), Error> {
        let describe = |gate: &Self| {
            let [name, value, limit] = gate.words();
            format!("the {name} on {} is {value}, and its limit is {limit}", gate.on)
        };
        let failed: Vec<String> = gates.iter().filter(|gate| !gate.passed).map(describe).collect();
        if failed.is_empty() { Ok(()) } else { Err(Error::GateFailed(failed.join("; "))) }
    }
}

/// The kind of data that was held out of the map in order to test it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
pub enum HeldOut {
    /// Whole days. Only this split measures the accuracy to expect on a later day.
    Days,
    /// Whole trips.
    Trips,
    /// Separated blocks of up to a minute.
    TimeBlocks,
    /// Whole surveyed points, or patches of them.
    Points,
    /// Nothing was held out, and the map was tested on separate logs.
    TestLogs,
}

impl HeldOut {
    /// Whether parts of trips were held out, which by itself puts test scans off surveyed ground.
    pub fn leaves_gaps(self) -> bool {
        matches!(self, Self::TimeBlocks | Self::Points)
    }
}

/// One row of the validation table.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(untagged)]
pub enum LocatorResult {
    /// The locator ran.
    Scored {
        /// The locator's name.
        name: String,
        /// The figures for all test scans.
        #[serde(flatten)]
        all: Box<Figures>,
        /// The same figures for the scans on surveyed ground.
        surveyed_ground: Box<Figures>,
    },
    /// The locator could not run.
    Skipped {
        /// The locator's name.
        name: String,
        /// Why the locator cannot run on this map or these logs.
        skipped: String,
    },
}

/// The error statistics of a locator. Percentiles count a scan without a fix as worse than any fix,
/// so they may be null. All other statistics cover only the scans with a fix.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Figures {
    /// The number of test scans.
    pub scans: usize,
    /// The number of test scans that got a fix.
    pub fixes: usize,
    /// The mean error.
    pub mean_m: Option<f64>,
    /// The root-mean-square error.
    pub rmse_m: Option<f64>,
    /// The median error.
    pub p50_m: Option<f64>,
    /// The 67th percentile.
    pub p67_m: Option<f64>,
    /// The 90th percentile.
    pub p90_m: Option<f64>,
    /// The 95th percentile.
    pub p95_m: Option<f64>,
    /// The largest error.
    pub max_m: Option<f64>,
    /// The 95% confidence interval of the median, from resampling whole trips.
    pub p50_interval_m: Option<[Option<f64>; 2]>,
    /// The share of fixes whose error is at most their `r68_m`.
    pub within_r68: Option<f64>,
    /// The share of fixes whose error is at most their `r95_m`.
    pub within_r95: Option<f64>,
    /// The share of fixes on the right floor, where the survey has floors.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub floor_hit_rate: Option<f64>,
}

impl Validation {
    /// Removes the figures that name a device or a trip, or show where a test scan was.
    pub fn anonymise(&mut self) {
        self.worst_tiles.clear();
        self.groups.clear();
    }

    /// Returns a locator's figures for all test scans, or `None` if it was skipped or not
    /// validated.
    pub fn figures_of(&self, locator: &str) -> Option<&Figures> {
        self.scored().find(|scored| scored.0 == locator).map(|scored| scored.1)
    }

    /// Notes that a refresh has added or removed this many scans since the validation.
    pub fn note_refresh(&mut self, changed_scans: usize) {
        self.scans_changed_since += changed_scans;
        let scans = text::count(self.scans_changed_since, "scan");
        let before = self.description.split(OUTDATED).next().unwrap_or_default();
        self.description = format!(
            "{before}{OUTDATED}, with {scans} added or removed, so these figures are older than the map."
        );
    }

    /// Returns a sentence on how far the map has changed since this validation, if it has.
    pub fn age_note(&self) -> Option<&str> {
        self.description.find(OUTDATED).map(|start| self.description[start..].trim())
    }

    /// Returns a sentence that lists the worst tiles, if more than one tile of an atlas was tested.
    pub fn worst_tiles_summary(&self) -> Option<String> {
        let describe = |TileResult { lat, lon, figures, .. }: &TileResult| {
            let verdict = match figures.p50_m {
                Some(metres) => format!("median {metres:.1} m"),
                None => format!("{} of {} scans fixed", figures.fixes, figures.scans),
            };
            format!("{lat:.4}, {lon:.4} ({verdict})")
        };
        let [first, _, ..] = &self.worst_tiles[..] else { return None };
        let places: Vec<String> = self.worst_tiles.iter().map(describe).collect();
        Some(format!(
            "The worst tested tiles for `{}` lie at {}.",
            first.locator,
            places.join("; ")
        ))
    }

    /// Returns each locator that ran, with its figures for all test scans.
    pub fn scored(&self) -> impl Iterator<Item = (&str, &Figures)> {
        self.locators.iter().filter_map(|result| match result {
            LocatorResult::Scored { name, all, .. } => Some((name.as_str(), &**all)),
            LocatorResult::Skipped { .. } => None,
        })
    }
}
