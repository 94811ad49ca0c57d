//! Drops or retires the data of a tile that new scans, or the user, have made obsolete.

use std::collections::BTreeSet;
use std::sync::Arc;

use ingest::Zone;
use ingest::reason::{self, Reason};
use runtime::frame::Position;
use runtime::map::{LeftOut, Map, ScreenedTrip, TripOutcome};
use runtime::settings::Settings;
use runtime::spatial::Square;
use runtime::survey::{
    EmitterId, Emitters, LogSummary, Reading, RetiredReading, Survey, SurveyScan,
};
use runtime::text::count;
use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use super::changes::{self, FoundChange};
use super::evidence::{Evidence, Pass};
use super::fade;
use super::merge::{Merged, ReadingAction};
use super::report::{ChangedEmitter, EmitterChange};

pub const VANISHED: &str = "emitter has vanished";
const REMOVED: &str = "removed by the user";
/// An emitter is heard at the same site within the first distance, and at another beyond the second.
const SAME_SITE_M: f64 = 50.0;
const OTHER_SITE_M: f64 = 120.0;

/// The logs and trips to take out of a map.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct RemovedTrips {
    /// The SHA-256 of each log that is removed entirely.
    pub logs: BTreeSet<String>,
    /// Each trip as its log's SHA-256 and its label.
    pub trips: BTreeSet<(String, String)>,
    /// The tiles that contain any of them.
    pub squares: BTreeSet<Square>,
}

impl RemovedTrips {
    pub fn contains(&self, log: &LogSummary, label: &str) -> bool {
        let hash = &log.stamp.sha256;
        self.logs.contains(hash) || self.trips.iter().any(|trip| trip.0 == *hash && trip.1 == label)
    }
}

pub struct Update<'a> {
    pub old: Arc<Map>,
    pub old_survey: Arc<Survey>,
    pub settings: &'a Settings,
    pub excluded: Vec<Zone>,
    pub removed: Option<&'a RemovedTrips>,
    /// The emitters that the old map excludes, and those that opt out in the new logs.
    pub left_out: LeftOut,
    /// The time of the newest trip in any tile whose date can be trusted.
    pub newest_trip_ms: Option<i64>,
    pub misplaced_in: Box<MisplacedFinder>,
}

/// Identifies a reading by its trip index, its scan index within the trip, and its emitter.
pub type ReadingNumber = ((usize, usize), EmitterId);

/// Returns the readings of a survey to drop because of where other tiles heard their emitters.
type MisplacedFinder = dyn Fn(&Survey) -> Vec<(ReadingNumber, Reason)> + Sync;

/// Returns for each of `emitters` why it is left out, if it is.
pub fn reasons_to_leave_out(
    emitters: &Emitters,
    left_out: &LeftOut,
    settings: &Settings,
) -> Vec<Option<Reason>> {
    let reason = |name| match left_out.has_opted_out(name)? {
        true => Some(reason::OPTED_OUT),
        false => settings.clean.enabled.then_some(reason::MOVING),
    };
    emitters.names().iter().map(reason).collect()
}

impl Update<'_> {
    /// Whether the old survey loses anything even if there are no new scans.
    pub fn drops_old_data(&self) -> bool {
        let (survey, rules) = (&self.old_survey, &self.settings.refresh);
        let has_expired = rules.max_age_days.filter(|_| rules.fading).is_some_and(|days| {
            let is_too_old = fade::too_old(self.newest_trip_ms, days);
            survey.scans().any(|at| is_too_old(at.scan.time_ms))
        });
        has_expired
            || self.removed.is_some_and(|removed| !removed.squares.is_empty())
            || survey.positions().any(|at| self.is_excluded(&at))
            || self.left_out != self.old.record.left_out
            || !(self.misplaced_in)(survey).is_empty()
    }

    pub fn is_excluded(&self, at: &Position) -> bool {
        !self.excluded.is_empty() && Zone::any_contains(&self.excluded, &self.old.model.frame, at)
    }

    /// Applies the rules for old evidence to `merged`.
    pub fn drop_obsolete(&self, merged: &mut Merged) {
        let (settings, rules, grid) = (self.settings, &self.settings.refresh, &self.old.model.grid);
        ingest::infer_floors(&mut merged.survey);
        self.drop_unwanted(merged);
        restore_returned_emitters(merged);
        if rules.fading && rules.follow_emitters {
            self.follow_emitters(merged);
        }
        if settings.clean.enabled {
            let elsewhere = (self.misplaced_in)(&merged.survey).into_iter().collect();
            drop_moving_and_relocated(merged, elsewhere, settings.clean.max_range_m);
        }
        if rules.fading {
            let newest_ms = self.newest_trip_ms;
            merged.changes.scans_expired =
                rules.max_age_days.map_or(0, |days| fade::by_age(merged, newest_ms, days));
            let cell_m = 2.0 * grid.typical_link_m().max(grid.spacing_m);
            merged.changes.scans_faded =
                fade::by_half_life(merged, newest_ms, rules.half_life_days, cell_m);
        }
        merged.remove_unheard_emitters();
    }

    /// Drops what is private or removed, and undoes the changes that the removed trips caused.
    fn drop_unwanted(&self, merged: &mut Merged) {
        merged.changes.scans_excluded =
            merged.drop_scans(reason::EXCLUDED.name, |at, _| self.is_excluded(&at.position));
        if let Some(removed) = self.removed {
            let inputs = merged.inputs.clone();
            merged.changes.scans_removed = merged.drop_scans(REMOVED, |_, trip| {
                inputs
                    .get(trip.input as usize)
                    .is_some_and(|log| removed.contains(log, &trip.label))
            });
            merged.forget_inputs(|log| removed.logs.contains(&log.stamp.sha256));
            merged.restore(|retired| {
                removed.logs.contains(&retired.cause)
                    || removed.trips.iter().any(|trip| trip.0 == retired.cause)
            });
        }
        for at in merged.survey.trips.iter_mut().flat_map(|trip| &mut trip.scans) {
            at.retired.retain(|retired| self.left_out.has_opted_out(&retired.emitter).is_none());
        }
        let reasons = reasons_to_leave_out(&merged.survey.emitters, &self.left_out, self.settings);
        merged.change_readings(|_, reading| match reasons[reading.emitter.index()] {
            Some(reason) => ReadingAction::Drop(reason.name),
            None => ReadingAction::Keep,
        });
    }

    fn follow_emitters(&self, merged: &mut Merged) {
        let evidence = Evidence::gather(&self.old, merged, self.newest_trip_ms);
        for pass in evidence.passes.iter().filter(|pass| pass.is_new && pass.unheard_emitters > 0) {
            mark_as_partial(merged, pass);
        }
        let mut by_emitter = vec![None; merged.survey.emitters.len()];
        for found in changes::find(&self.old, &evidence) {
            let name = self.old.model.emitters.name(found.emitter);
            merged
                .survey
                .emitters
                .find(name)
                .into_iter()
                .for_each(|id| by_emitter[id.index()] = Some(found));
            merged.changes.emitters.push(ChangedEmitter::new(name, found.change));
        }
        merged.change_readings(|place, reading| {
            let is_earlier = |found: &FoundChange| {
                !place.is_new
                    && place.time_ms.zip(found.since_ms).is_none_or(|(ms, since_ms)| ms < since_ms)
            };
            let Some(FoundChange { change, input, .. }) =
                by_emitter[reading.emitter.index()].filter(is_earlier)
            else {
                return ReadingAction::Keep;
            };
            match change {
                EmitterChange::Vanished => ReadingAction::Retire(VANISHED, input),
                EmitterChange::Moved => ReadingAction::Retire(reason::RELOCATED.name, input),
                EmitterChange::Level { shift_db } => ReadingAction::Shift(shift_db as f32, input),
            }
        });
    }
}

/// Marks the scans of a receiver that lacks a band as partial, so that their silence means nothing.
fn mark_as_partial(merged: &mut Merged, pass: &Pass) {
    let mut scans = 0;
    for &(trip, ref range) in &pass.stretches {
        merged.survey.trips[trip].scans[range.clone()]
            .iter_mut()
            .for_each(|at| at.scan.complete = false);
        scans += range.len();
    }
    let trip = &merged.survey.trips[pass.stretches[0].0];
    merged.corrected.extend(merged.inputs.get(trip.input as usize).map(|log| ScreenedTrip {
        stamp: log.stamp.clone(),
        trip: Some(trip.label.clone()),
        scans,
        outcome: TripOutcome::Corrected,
        reason: format!(
            "it missed {} at once, as a receiver that lacks a band does, so its scans count as partial",
            count(pass.unheard_emitters, "emitter")
        ),
    }));
}

/// Returns, for each emitter that the new scans hear, the input of one of them and their positions.
fn new_sightings(merged: &Merged) -> FxHashMap<EmitterId, (u32, Vec<Position>)> {
    let mut sightings: FxHashMap<_, (u32, Vec<_>)> = FxHashMap::default();
    for trip in merged.survey.trips.iter().filter(|trip| merged.is_new(trip)) {
        for at in &trip.scans {
            for reading in at.scan.heard() {
                sightings
                    .entry(reading.emitter)
                    .or_insert((trip.input, Vec::new()))
                    .1
                    .push(at.position);
            }
        }
    }
    sightings
}

/// Restores the readings of each emitter that is heard again at a site where it was retired. If it
/// had been relocated from there, its readings at the other site are retired instead.
fn restore_returned_emitters(merged: &mut Merged) {
    let (emitters, heard) = (merged.survey.emitters.clone(), new_sightings(merged));
    let is_heard_near = |emitter: EmitterId, at: &SurveyScan, reach_m: f64| {
        heard.get(&emitter).is_some_and(|(_, places)| {
            places.iter().any(|new| new.horizontal_m(&at.position) <= reach_m)
        })
    };
    let old_scans = || {
        merged.survey.trips.iter().filter(|trip| !merged.is_new(trip)).flat_map(|trip| &trip.scans)
    };
    // Maps each emitter to whether its retired readings were only held for confirmation.
    let mut returned: FxHashMap<EmitterId, bool> = FxHashMap::default();
    for at in old_scans() {
        for RetiredReading { emitter, reason, .. } in
            at.retired.iter().filter(|retired| retired.reason.is_some())
        {
            if let Some(id) =
                emitters.find(emitter).filter(|&id| is_heard_near(id, at, SAME_SITE_M))
            {
                *returned.entry(id).or_insert(true) &=
                    reason.as_deref() == Some(reason::STRAY_SIGHTING.name);
            }
        }
    }
    if returned.is_empty() {
        return;
    }
    for at in old_scans() {
        for emitter in at.scan.readings().iter().map(|reading| reading.emitter) {
            if returned.contains_key(&emitter) && is_heard_near(emitter, at, OTHER_SITE_M) {
                returned.remove(&emitter);
            }
        }
    }
    // The readings that are retired here are told from the earlier ones by their cause.
    let causes: FxHashSet<String> =
        heard.values().map(|(input, _)| merged.hash_of(*input)).collect();
    merged.change_readings(|place, reading| match returned.get(&reading.emitter) {
        Some(false) if !place.is_new => {
            ReadingAction::Retire(reason::RELOCATED.name, heard[&reading.emitter].0)
        }
        _ => ReadingAction::Keep,
    });
    merged.restore(|retired| {
        !causes.contains(&retired.cause)
            && retired.reason.is_some()
            && emitters.find(&retired.emitter).is_some_and(|id| returned.contains_key(&id))
    });
}

/// Applies the cleaning rule for moving emitters to the old and new detections together.
/// `misplaced` contains the readings already known to be misplaced.
fn drop_moving_and_relocated(
    merged: &mut Merged,
    mut misplaced: FxHashMap<ReadingNumber, Reason>,
    max_range_m: f64,
) {
    let (emitters, heard) = (merged.survey.emitters.clone(), new_sightings(merged));
    let is_heard_anew: Vec<bool> =
        (0..emitters.len()).map(|id| heard.contains_key(&EmitterId::new(id))).collect();
    misplaced.extend(ingest::misplaced_in(&merged.survey, &is_heard_anew, max_range_m));
    let verdicts: BTreeSet<_> =
        misplaced.iter().map(|((_, emitter), reason)| (*emitter, *reason)).collect();
    let mut is_suspect = vec![false; emitters.len()];
    verdicts.iter().for_each(|(emitter, _)| is_suspect[emitter.index()] = true);
    merged.change_readings(|place, &Reading { emitter, .. }| {
        let cause = || heard.get(&emitter).map_or(u32::MAX, |(input, _)| *input);
        match is_suspect[emitter.index()].then(|| misplaced.get(&(place.number, emitter))).flatten()
        {
            None => ReadingAction::Keep,
            // A hotspot shows where its owner goes, so nothing of it is kept.
            Some(&why) if why == reason::MOVING => ReadingAction::Drop(why.name),
            Some(why) => ReadingAction::Retire(why.name, cause()),
        }
    });
    for (emitter, verdict) in verdicts {
        let name = emitters.name(emitter);
        if verdict == reason::MOVING {
            merged.moving.add(name, false);
        } else if verdict == reason::RELOCATED {
            merged.changes.emitters.push(ChangedEmitter::new(name, EmitterChange::Moved));
        }
    }
}
