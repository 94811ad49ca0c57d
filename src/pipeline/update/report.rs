//! The report of a refresh.

use runtime::error::Error;
use runtime::map::{Gate, ScreenedTrip, TripOutcome, Validation};
use runtime::survey::LogSummary;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// What a refresh did, and what `radiomap refresh --json` prints.
#[derive(Debug, Default, Serialize, JsonSchema)]
#[schemars(rename = "Refresh")]
#[non_exhaustive]
pub struct RefreshReport {
    /// False if there was nothing new, or a gate failed.
    pub replaced: bool,
    /// The logs that were new.
    pub(crate) inputs: Vec<LogSummary>,
    /// The files that were skipped because the map already contains them or all of their scans, or
    /// because they were set aside before.
    pub skipped: Vec<String>,
    /// The trips and logs that were not accepted as they were.
    pub screened: Vec<ScreenedTrip>,
    /// Null if there was nothing new that could be accepted.
    pub changes: Option<Changes>,
    /// The validation of the new map on held-out parts of the new logs.
    pub validation: Option<Validation>,
    /// The limits that the new map was checked against.
    pub gates: Vec<Gate>,
    /// Warnings for the user, one sentence each.
    pub warnings: Vec<String>,
    /// Why the logs are unusable, if that is why nothing has changed.
    #[serde(skip)]
    pub(crate) refusal: Option<Error>,
}

/// How the new map differs from the old.
#[derive(Debug, Default, Serialize, JsonSchema, Deserialize)]
#[non_exhaustive]
pub struct Changes {
    /// New scans that were kept.
    pub scans_added: usize,
    /// Old scans that were dropped by the half-life.
    pub scans_faded: usize,
    /// Old scans that were dropped for exceeding the maximum age.
    pub scans_expired: usize,
    /// Old scans that lay in an excluded area.
    pub scans_excluded: usize,
    /// Scans of the logs and trips that were removed.
    pub scans_removed: usize,
    /// Emitters that only the new map has.
    pub emitters_added: usize,
    /// Emitters that only the old map has.
    pub emitters_removed: usize,
    /// Emitters that have vanished, moved or changed in RSSI.
    pub emitters: Vec<ChangedEmitter>,
    /// Whether the roads changed, so that all trips were snapped again.
    pub new_roads: bool,
    /// Whether the whole map was fitted and tuned again, and not only the parts that changed.
    pub retuned: bool,
}

impl RefreshReport {
    /// Reports the logs that pass `is_known` as skipped, because an earlier refresh has reported
    /// why they are set aside. They no longer make this refresh fail.
    pub(crate) fn skip_known_faults(&mut self, is_known: impl Fn(&str) -> bool) {
        let is_set_aside = |log: &mut LogSummary| log.kept == 0 && is_known(&log.stamp.sha256);
        for LogSummary { stamp, .. } in self.inputs.extract_if(.., is_set_aside) {
            self.screened.retain(|trip| trip.stamp != stamp || trip.outcome == TripOutcome::Held);
            self.gates.retain(|gate| gate.on != stamp.file);
            self.warnings.retain(|warning| !warning.starts_with(&format!("{}: ", stamp.file)));
            self.skipped.push(stamp.file);
        }
        if self.screened.iter().all(|trip| trip.outcome != TripOutcome::Rejected) {
            self.refusal = None;
        }
    }

    pub(crate) fn has_passed(&self) -> bool {
        self.gates.iter().all(|gate| gate.passed)
    }
}

impl Changes {
    /// Adds the changes of another tile.
    pub(crate) fn add(&mut self, tile: Self) {
        self.scans_added += tile.scans_added;
        self.scans_faded += tile.scans_faded;
        self.scans_expired += tile.scans_expired;
        self.scans_excluded += tile.scans_excluded;
        self.scans_removed += tile.scans_removed;
        self.new_roads |= tile.new_roads;
        self.emitters.extend(tile.emitters);
        self.emitters.sort_by(|a, b| (&a.radio, &a.name).cmp(&(&b.radio, &b.name)));
        self.emitters.dedup_by(|a, b| (&a.radio, &a.name) == (&b.radio, &b.name));
    }
}

/// An emitter that the new scans contradict.
#[derive(Debug, Serialize, JsonSchema, Deserialize)]
#[non_exhaustive]
pub struct ChangedEmitter {
    /// The radio type, such as `wifi` or `lte`.
    pub radio: String,
    /// Its address or cell identity.
    pub name: String,
    /// How it has changed.
    #[serde(flatten)]
    pub change: EmitterChange,
}

/// The way in which an emitter has changed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, JsonSchema, Deserialize)]
#[serde(tag = "change", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum EmitterChange {
    /// The emitter is no longer heard. Its old readings are retired.
    Vanished,
    /// The emitter has moved. Its old readings are retired.
    Moved,
    /// The emitter's RSSI has changed. Its old readings are shifted to match.
    Level {
        /// The new RSSI minus the old.
        shift_db: f64,
    },
}
