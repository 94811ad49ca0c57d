//! Merges the old and the new survey, and counts every dropped row under its reason.

use std::collections::BTreeMap;
use std::sync::Arc;

use rayon::prelude::*;
use runtime::map::{LeftOut, ScreenedTrip};
use runtime::math::stats;
use runtime::spatial::TileSquare;
use runtime::survey::{
    Emitter, EmitterId, Emitters, LogSummary, Reading, RetiredReading, Survey, SurveyScan, Trip,
};

use super::losses::Losses;
use super::report::Changes;

#[derive(Default)]
pub struct Merged {
    pub survey: Survey,
    /// The logs, indexed by the trips' `input`, in the same order as in a build. Empty for a fold.
    pub inputs: Vec<LogSummary>,
    /// Whether each input is a new log.
    is_new: Vec<bool>,
    /// The emitters that the two surveys together show to be moving.
    pub moving: LeftOut,
    /// The tile's square, if this is a tile. Scans in the margin outside it are not counted.
    pub counted: Option<TileSquare>,
    pub losses: Losses,
    pub changes: Changes,
    pub corrected: Vec<ScreenedTrip>,
}

/// The action to take on a reading. A number is the input whose evidence is the cause.
#[derive(Clone, Copy, PartialEq)]
pub enum ReadingAction {
    Keep,
    /// Changes the RSSI by this many dB, and retires the original.
    Shift(f32, u32),
    /// Takes the reading out of use for this reason, but keeps it with its scan.
    Retire(&'static str, u32),
    /// Drops the reading for this reason.
    Drop(&'static str),
}

/// Where a reading is in the merged survey.
#[derive(Clone, Copy)]
pub struct ScanPlace {
    /// The indices of the trip, and of the scan within the trip.
    pub number: (usize, usize),
    pub is_new: bool,
    pub time_ms: Option<i64>,
}

impl Merged {
    /// Returns the result of merging `survey` into nothing.
    pub fn all_new(survey: Survey, inputs: Vec<LogSummary>) -> Self {
        let count = survey.trips.iter().map(|trip| trip.input as usize + 1).max().unwrap_or(0);
        Self { survey, inputs, is_new: vec![true; count], ..Self::default() }
    }

    /// Returns the SHA-256 of a log, or nothing if it is not known.
    pub fn hash_of(&self, input: u32) -> String {
        self.inputs.get(input as usize).map(|log| log.stamp.sha256.clone()).unwrap_or_default()
    }

    pub fn is_counted(&self, at: &SurveyScan) -> bool {
        self.counted.is_none_or(|square| square.contains(&at.position))
    }

    pub fn new(
        old: &Survey,
        old_inputs: &[LogSummary],
        mut new: Survey,
        new_inputs: Vec<LogSummary>,
    ) -> Self {
        if old.frame.has_z && !new.frame.has_z {
            let median_z = stats::median(old.positions().map(|at| at.z)).unwrap_or(0.0);
            new.trips
                .iter_mut()
                .flat_map(|trip| &mut trip.scans)
                .for_each(|at| at.position.z = median_z);
        }
        let retired = old.scans().flat_map(|at| &at.retired).map(|reading| &reading.emitter);
        let added = new.emitters.names().iter().chain(retired);
        let added = added.filter(|name| old.emitters.find(name).is_none());
        let mut names: Vec<&Emitter> = old.emitters.names().iter().chain(added).collect();
        names.sort();
        let mut emitters: Emitters = names.into_iter().cloned().collect();
        let mut trips = renumbered(old, &mut emitters);
        let known =
            trips.iter().map(|trip| trip.input as usize + 1).fold(old_inputs.len(), usize::max);
        trips.extend(
            renumbered(&new, &mut emitters)
                .into_iter()
                .map(|trip| Trip { input: trip.input + known as u32, ..trip }),
        );
        let count = trips
            .iter()
            .map(|trip| trip.input as usize + 1)
            .fold(known + new_inputs.len(), usize::max);

        let mut inputs = [old_inputs, &new_inputs].concat();
        let mut order: Vec<usize> = (0..count).collect();
        if inputs.len() == count {
            order.sort_by_key(|&input| (&inputs[input].stamp.file, &inputs[input].stamp.sha256));
            inputs = order.iter().map(|&input| inputs[input].clone()).collect();
        } else {
            inputs.clear();
        }
        let mut places = vec![0; count];
        (0..).zip(&order).for_each(|(place, &input)| places[input] = place);
        trips.iter_mut().for_each(|trip| trip.input = places[trip.input as usize]);
        trips.sort_by_key(|trip| trip.input);
        Self {
            survey: Survey { frame: old.frame, emitters: Arc::new(emitters), trips },
            inputs,
            is_new: order.into_iter().map(|input| input >= known).collect(),
            ..Self::default()
        }
    }

    pub fn is_new(&self, trip: &Trip) -> bool {
        self.is_new[trip.input as usize]
    }

    pub fn new_scans(&self) -> impl Iterator<Item = &SurveyScan> + Clone {
        self.survey.trips.iter().filter(|trip| self.is_new(trip)).flat_map(|trip| &trip.scans)
    }

    /// Drops the scans that pass `should_drop`, which also receives the scan's trip without scans.
    /// Returns the number dropped.
    pub fn drop_scans(
        &mut self,
        reason: &'static str,
        should_drop: impl Fn(&SurveyScan, &Trip) -> bool,
    ) -> usize {
        let mut dropped = 0;
        for trip in &mut self.survey.trips {
            let head = trip.with_scans(Vec::new());
            for at in trip.scans.extract_if(.., |at| should_drop(at, &head)) {
                if self.counted.is_some_and(|square| !square.contains(&at.position)) {
                    continue;
                }
                dropped += 1;
                if let Some(log) = self.inputs.get_mut(trip.input as usize) {
                    self.losses.note(
                        log,
                        reason,
                        at.scan.readings().len().max(usize::from(at.retired.is_empty())),
                        1,
                    );
                }
            }
        }
        self.survey.trips.retain(|trip| !trip.scans.is_empty());
        dropped
    }

    /// Applies `action` to every reading. A scan that is left without readings, in use or retired, is
    /// dropped too.
    pub fn change_readings(
        &mut self,
        action: impl Fn(ScanPlace, &Reading) -> ReadingAction + Sync,
    ) {
        let Self { survey: Survey { trips, emitters, .. }, inputs, is_new, counted, .. } = self;
        let retired = |reading: &Reading, reason: Option<&str>, cause: u32| RetiredReading {
            emitter: emitters.name(reading.emitter).clone(),
            level_dbm: reading.level_dbm,
            serving: reading.serving,
            age_ms: reading.age_ms,
            reason: reason.map(str::to_owned),
            cause: inputs
                .get(cause as usize)
                .map(|log| log.stamp.sha256.clone())
                .unwrap_or_default(),
        };
        let change_trip = |(number, trip): (usize, &mut Trip)| {
            let (is_new, mut indices) = (is_new[trip.input as usize], 0..);
            // The numbers of lost rows and scans, by reason.
            let mut lost: BTreeMap<&str, [usize; 2]> = BTreeMap::new();
            trip.scans.retain_mut(|at| {
                let number = (number, indices.next().unwrap_or_default());
                let place = ScanPlace { number, is_new, time_ms: at.scan.time_ms };
                let actions = at.scan.readings().iter().map(|r| (r, action(place, r)));
                if actions.clone().all(|(_, action)| action == ReadingAction::Keep) {
                    return true;
                }
                let (mut kept, mut reasons) = (Vec::new(), Vec::new());
                for (reading, action) in actions {
                    match action {
                        ReadingAction::Keep => kept.push(*reading),
                        ReadingAction::Shift(shift_db, cause) => {
                            let level_dbm =
                                reading.level_dbm.map(|dbm| (dbm + shift_db).clamp(-200.0, 0.0));
                            kept.push(Reading { level_dbm, ..*reading });
                            at.retired.push(retired(reading, None, cause));
                        }
                        ReadingAction::Retire(reason, cause) => {
                            reasons.push(reason);
                            at.retired.push(retired(reading, Some(reason), cause));
                        }
                        ReadingAction::Drop(reason) => reasons.push(reason),
                    }
                }
                let is_dropped = kept.is_empty() && at.retired.is_empty();
                if counted.is_none_or(|square| square.contains(&at.position)) {
                    reasons.iter().for_each(|reason| lost.entry(reason).or_default()[0] += 1);
                    if is_dropped {
                        lost.entry(reasons[0]).or_default()[1] += 1;
                    }
                }
                at.scan = at.scan.with_readings(kept);
                at.is_outdated |= has_lost_much(at);
                !is_dropped
            });
            (trip.input as usize, lost)
        };
        let lost: Vec<_> = trips.par_iter_mut().enumerate().map(change_trip).collect();
        for (input, lost) in lost {
            let Some(log) = self.inputs.get_mut(input) else { continue };
            for (reason, [rows, scans]) in lost {
                self.losses.note(log, reason, rows, scans);
            }
        }
        self.survey.trips.retain(|trip| !trip.scans.is_empty());
    }

    /// Puts the retired readings that pass `is_due` back in use.
    pub fn restore(&mut self, is_due: impl Fn(&RetiredReading) -> bool) {
        for trip in &mut self.survey.trips {
            for at in trip.scans.iter_mut().filter(|at| at.retired.iter().any(&is_due)) {
                let (due, mut readings): (Vec<_>, _) = (
                    at.retired.extract_if(.., |retired| is_due(retired)).collect(),
                    at.scan.readings().to_vec(),
                );
                // The latest change is undone first.
                for RetiredReading { emitter, level_dbm, serving, age_ms, reason, .. } in
                    due.into_iter().rev()
                {
                    let Some(emitter) = self.survey.emitters.find(&emitter) else { continue };
                    let reading = Reading { serving, age_ms, ..Reading::new(emitter, level_dbm) };
                    let Some(reason) = reason else {
                        // The corrected readings come first, and each original moves to the end.
                        if let Some(index) =
                            readings.iter().position(|other| other.emitter == emitter)
                        {
                            readings.remove(index);
                            readings.push(reading);
                        }
                        continue;
                    };
                    readings.push(reading);
                    let is_counted =
                        self.counted.is_none_or(|square| square.contains(&at.position));
                    if let Some(log) =
                        self.inputs.get_mut(trip.input as usize).filter(|_| is_counted)
                    {
                        self.losses.note_restored(log, &reason);
                    }
                }
                at.scan = at.scan.with_readings(readings);
                at.is_outdated = has_lost_much(at);
            }
        }
    }

    /// Forgets the logs that pass `is_removed`. They must have no trips left.
    pub fn forget_inputs(&mut self, is_removed: impl Fn(&LogSummary) -> bool) {
        for input in (0..self.inputs.len()).rev() {
            if is_removed(&self.inputs[input]) {
                self.inputs.remove(input);
                self.is_new.remove(input);
                self.survey
                    .trips
                    .iter_mut()
                    .for_each(|trip| trip.input -= u32::from(trip.input as usize > input));
            }
        }
    }

    /// Removes the emitters that no remaining scan has heard.
    pub fn remove_unheard_emitters(&mut self) {
        let mut is_heard = vec![false; self.survey.emitters.len()];
        self.survey
            .scans()
            .flat_map(|at| at.scan.readings())
            .for_each(|r| is_heard[r.emitter.index()] = true);
        if is_heard.contains(&false) {
            let names = self.survey.emitters.names().iter().zip(is_heard).filter(|named| named.1);
            let mut emitters: Emitters = names.map(|named| named.0.clone()).collect();
            self.survey.trips = renumbered(&self.survey, &mut emitters);
            self.survey.emitters = Arc::new(emitters);
        }
    }
}

/// A scan that has lost over a third of its emitters is outdated: it lacks their replacements too.
fn has_lost_much(at: &SurveyScan) -> bool {
    2 * at.retired.iter().filter(|retired| retired.reason.is_some()).count()
        > at.scan.readings().len()
}

/// Returns the survey's trips with the emitter ids of `to`, and copies the emitters' codes into
/// `to`. Pseudoranges are dropped, because a map does not store them.
pub fn renumbered(survey: &Survey, to: &mut Emitters) -> Vec<Trip> {
    let ids: Vec<Option<EmitterId>> =
        survey.emitters.names().iter().map(|name| to.find(name)).collect();
    for (old_index, id) in ids.iter().enumerate() {
        id.zip(survey.emitters.code(EmitterId::new(old_index)))
            .into_iter()
            .for_each(|(id, code)| to.note_code(id, code));
    }
    let scan = |at: &SurveyScan| {
        let readings = at
            .scan
            .readings()
            .iter()
            .filter_map(|r| Some(Reading { emitter: ids[r.emitter.index()]?, ..*r }));
        SurveyScan { scan: at.scan.with_readings(readings.collect()), ..at.clone() }
    };
    survey
        .trips
        .par_iter()
        .map(|trip| trip.with_scans(trip.scans.iter().map(scan).collect()))
        .collect()
}
