//! The core data types: emitters, readings, scans, trips and surveys.

mod ages;
mod course;
mod emitter;
mod epoch;
mod quality;
mod ranging;
mod sensors;
pub mod spelling;
mod step;
mod summary;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub use ages::{checked_age_ms, nearest_in_time};
pub use emitter::{Code, Emitter, EmitterId, Emitters};
pub use epoch::{Epoch, Klobuchar, Pseudorange, Satellite, Signal, TIME_SCALES};
pub use quality::Quality;
pub use ranging::{MAX_RANGE_M, Range, Ranging};
pub use sensors::{Aids, Sensors};
pub use spelling::{is_cellular, radio_name};
pub use step::{MAX_STEP_M, Step};
pub use summary::{FileStamp, GnssSummary, LogSummary};

use crate::collections::typed_id;
use crate::frame::{Extent, Frame, Position};
use crate::math::stats;

typed_id!(
    /// The index of a map point, which is a position that has a fingerprint.
    PointId
);

typed_id!(
    /// The index of a directed link between two points: twice the link's index, plus one if it runs
    /// from the link's end to its start.
    ArcId
);

/// One detection of one emitter.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Reading {
    pub emitter: EmitterId,
    /// The RSSI, or `None` if only the emitter's identity is known.
    pub level_dbm: Option<f32>,
    pub serving: bool,
    /// How long before the scan's time the reading was measured, or 0 if the log has no ages.
    pub age_ms: i32,
    pub quality: Quality,
    pub ranging: Ranging,
}

impl Reading {
    /// Creates a fresh reading of an emitter that is not marked as serving.
    pub fn new(emitter: EmitterId, level_dbm: Option<f32>) -> Self {
        Self {
            emitter,
            level_dbm,
            serving: false,
            age_ms: 0,
            quality: Quality::default(),
            ranging: Ranging::default(),
        }
    }
}

/// The readings at one moment. A scan has no position, so a locator cannot see the ground truth.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Scan {
    pub time_ms: Option<i64>,
    /// Whether an absent emitter counts as not detected, for the networks that appear in the scan.
    pub complete: bool,
    /// The readings, sorted by emitter.
    readings: Arc<[Reading]>,
    epochs: Option<Arc<[Epoch]>>,
    steps: Option<Arc<[Step]>>,
}

impl Scan {
    pub fn new(time_ms: Option<i64>, complete: bool, mut readings: Vec<Reading>) -> Self {
        let level = |reading: &Reading| reading.level_dbm.unwrap_or(f32::MIN);
        readings.sort_by(|a, b| a.emitter.cmp(&b.emitter).then(level(a).total_cmp(&level(b))));
        Self { time_ms, complete, readings: readings.into(), epochs: None, steps: None }
    }

    /// Returns a scan with the same time and steps, but with these readings and no GNSS epochs.
    pub fn with_readings(&self, readings: Vec<Reading>) -> Self {
        Self { steps: self.steps.clone(), ..Self::new(self.time_ms, self.complete, readings) }
    }

    pub fn with_steps(self, steps: &[Step]) -> Self {
        Self { steps: (!steps.is_empty()).then(|| steps.into()), ..self }
    }

    /// Returns the steps made since the previous scan, in time order.
    pub fn steps(&self) -> &[Step] {
        self.steps.as_deref().unwrap_or_default()
    }

    /// Removes the ranges and the steps, unless they are in `aids`.
    pub fn keep_only(&mut self, aids: Aids) {
        self.steps.take_if(|_| !aids.steps);
        if !aids.ranges && self.readings.iter().any(|reading| reading.ranging.is_present()) {
            let bare = |reading: &Reading| Reading { ranging: Ranging::default(), ..*reading };
            self.readings = self.readings.iter().map(bare).collect();
        }
    }

    pub fn with_epochs(self, epochs: &[Epoch]) -> Self {
        Self { epochs: (!epochs.is_empty()).then(|| epochs.into()), ..self }
    }

    /// Returns the GNSS epochs measured since the previous scan, in time order.
    pub fn epochs(&self) -> &[Epoch] {
        self.epochs.as_deref().unwrap_or_default()
    }

    pub fn has_levels(&self) -> bool {
        self.readings().iter().any(|reading| reading.level_dbm.is_some())
    }

    pub fn has_pseudoranges(&self) -> bool {
        self.epochs().iter().any(|epoch| !epoch.pseudoranges.is_empty())
    }

    pub fn has_ages(&self) -> bool {
        self.readings.iter().any(|reading| reading.age_ms != 0)
    }

    pub fn readings(&self) -> &[Reading] {
        &self.readings
    }

    /// Returns one reading per emitter, sorted by emitter. Repeated readings are merged into their
    /// mean RSSI and minimum age, with the range of the strongest that has one.
    pub fn heard(&self) -> impl Iterator<Item = Reading> + Clone {
        self.readings.chunk_by(|a, b| a.emitter == b.emitter).map(|readings| {
            let levels = readings.iter().filter_map(|reading| reading.level_dbm);
            Reading {
                emitter: readings[0].emitter,
                level_dbm: stats::mean(levels.map(f64::from)).map(|mean| mean as f32),
                serving: readings.iter().any(|reading| reading.serving),
                age_ms: readings.iter().map(|reading| reading.age_ms).min().unwrap_or(0),
                quality: readings[0].quality,
                ranging: readings
                    .iter()
                    .map(|reading| reading.ranging)
                    .rfind(|it| it.is_present())
                    .unwrap_or_default(),
            }
        })
    }

    /// Returns [`Scan::heard`] with the serving cell first and the rest in descending order of
    /// RSSI.
    pub fn ranked(&self) -> Vec<Reading> {
        let level = |reading: &Reading| reading.level_dbm.unwrap_or(f32::MIN);
        let mut heard: Vec<Reading> = self.heard().collect();
        heard.sort_by(|a, b| b.serving.cmp(&a.serving).then(level(b).total_cmp(&level(a))));
        heard
    }

    pub fn seconds_since(&self, earlier: &Self) -> Option<f64> {
        Some(self.time_ms?.saturating_sub(earlier.time_ms?) as f64 / 1000.0)
    }
}

/// A scan and where it was made.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct SurveyScan {
    pub scan: Scan,
    pub position: Position,
    pub accuracy_m: Option<f32>,
    /// Whether the scan failed a cleaning rule but was kept at a lower weight. This is set only in
    /// stored maps of formats 1 and 2.
    pub is_doubtful: bool,
    /// Whether many of the scan's emitters have since disappeared or moved.
    pub is_outdated: bool,
    /// The directed road link that was being travelled. It is set when the trip is snapped to
    /// roads.
    pub arc: Option<ArcId>,
    /// The map point that the scan belongs to. It is set once the survey has a grid.
    pub point: PointId,
    pub retired: Vec<RetiredReading>,
}

/// A reading that a refresh has taken out of use. It is kept so that it can be restored.
#[derive(Clone, Debug, PartialEq)]
pub struct RetiredReading {
    pub emitter: Emitter,
    pub level_dbm: Option<f32>,
    pub serving: bool,
    pub age_ms: i32,
    /// The reason under which its row is counted as dropped. `None` if the scan has a corrected
    /// reading in its place.
    pub reason: Option<String>,
    /// The SHA-256 of the log that caused this.
    pub cause: String,
}

/// Whether two consecutive scans of a trip belong to one outing. A pause of over an hour ends it.
pub fn is_same_outing(earlier_ms: Option<i64>, later_ms: Option<i64>) -> bool {
    const MAX_PAUSE_MS: i64 = 3_600_000;
    earlier_ms.zip(later_ms).is_none_or(|(a, b)| b.saturating_sub(a) <= MAX_PAUSE_MS)
}

/// One receiver's scans in time order.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Trip {
    /// The index of the input file that the trip came from.
    pub input: u32,
    pub label: String,
    pub device: String,
    pub scans: Vec<SurveyScan>,
}

impl Trip {
    /// Returns a copy of this trip with its scans replaced.
    pub fn with_scans(&self, scans: Vec<SurveyScan>) -> Self {
        Self { input: self.input, label: self.label.clone(), device: self.device.clone(), scans }
    }

    /// Returns the scans without their positions, as a locator receives them.
    pub fn without_positions(&self) -> Vec<&Scan> {
        self.scans.iter().map(|at| &at.scan).collect()
    }

    /// Returns the MCC-MNC of most of the trip's cell readings.
    pub fn operator<'a>(&self, emitters: &'a Emitters) -> Option<&'a str> {
        let mut counts = std::collections::BTreeMap::<&str, usize>::new();
        let readings = self.scans.iter().flat_map(|at| at.scan.readings());
        for operator in readings.filter_map(|reading| emitters.name(reading.emitter).operator()) {
            *counts.entry(operator).or_default() += 1;
        }
        Some(counts.into_iter().max_by_key(|&(_, count)| count)?.0)
    }

    pub fn is_timed(&self) -> bool {
        self.scans.iter().all(|at| at.scan.time_ms.is_some())
    }
}

/// Trips with known positions.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Survey {
    pub frame: Frame,
    pub emitters: Arc<Emitters>,
    pub trips: Vec<Trip>,
}

impl Survey {
    pub fn scans(&self) -> impl Iterator<Item = &SurveyScan> + Clone {
        self.trips.iter().flat_map(|trip| &trip.scans)
    }

    pub fn scan_count(&self) -> usize {
        self.trips.iter().map(|trip| trip.scans.len()).sum()
    }

    pub fn reading_count(&self) -> usize {
        self.scans().map(|at| at.scan.readings.len()).sum()
    }

    pub fn sensors(&self) -> Sensors {
        Sensors::of(self.scans().map(|at| &at.scan))
    }

    pub fn positions(&self) -> impl Iterator<Item = Position> + Clone {
        self.scans().map(|at| at.position)
    }

    pub fn extent(&self) -> Option<Extent> {
        Extent::of(self.positions())
    }

    pub fn diagonal_m(&self) -> f64 {
        self.extent().map_or(0.0, |extent| extent.diagonal_m())
    }

    /// Returns a survey with the same frame and emitters and these trips. Empty trips are omitted.
    pub fn with_trips(&self, trips: impl IntoIterator<Item = Trip>) -> Self {
        let trips = trips.into_iter().filter(|trip| !trip.scans.is_empty()).collect();
        Self { frame: self.frame, emitters: self.emitters.clone(), trips }
    }

    pub fn aids(&self) -> Aids {
        Aids::of(self.scans().map(|at| &at.scan))
    }

    /// Returns a copy that has only the ranges and steps in `aids`.
    pub fn with_only(&self, aids: Aids) -> Self {
        let mut survey = self.clone();
        survey
            .trips
            .iter_mut()
            .flat_map(|trip| &mut trip.scans)
            .for_each(|at| at.scan.keep_only(aids));
        survey
    }

    pub fn without_pseudoranges(&self) -> Self {
        let mut survey = self.clone();
        survey
            .trips
            .iter_mut()
            .flat_map(|trip| &mut trip.scans)
            .for_each(|at| at.scan.epochs = None);
        survey
    }

    /// Returns the scans whose survey-wide indices pass `keep`. Trips are split at omitted scans.
    pub fn part(&self, keep: impl Fn(usize) -> bool) -> Self {
        let (mut trips, mut first) = (Vec::new(), 0);
        for trip in &self.trips {
            let numbered: Vec<(bool, &SurveyScan)> =
                (first..).map(&keep).zip(&trip.scans).collect();
            let runs = numbered.split(|scan| !scan.0).filter(|run| !run.is_empty());
            trips.extend(
                runs.map(|run| trip.with_scans(run.iter().map(|scan| scan.1.clone()).collect())),
            );
            first += trip.scans.len();
        }
        self.with_trips(trips)
    }

    /// Returns about `scans` scans, in contiguous stretches spread evenly over the survey.
    pub fn sample(&self, scans: usize) -> Self {
        let share = scans as f64 / self.scan_count() as f64;
        if share >= 1.0 {
            return self.clone();
        }
        let stretch = (scans / 8).clamp(20, 300);
        let stretches = self
            .trips
            .iter()
            .flat_map(|trip| trip.scans.chunks(stretch).map(move |part| (trip, part)));
        let mut due = 0.0;
        let taken = stretches.filter(|(_, part)| {
            due += share * part.len() as f64;
            let is_taken = due > 0.0;
            due -= if is_taken { part.len() as f64 } else { 0.0 };
            is_taken
        });
        self.with_trips(taken.map(|(trip, part)| trip.with_scans(part.to_vec())))
    }
}
