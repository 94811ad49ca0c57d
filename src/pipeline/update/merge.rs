//! Merges the old and the new survey, and counts every dropped row under its reason.

use std::collections::BTreeMap;
use std::sync::Arc;

use rayon::prelude::*;
use runtime::map::LeftOut;
use runtime::math::stats;
use runtime::spatial::TileSquare;
use runtime::survey::{
    Emitter, EmitterId, Emitters, LogSummary, Reading, Scan, Survey, SurveyScan, Trip,
};
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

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
    pub warnings: Vec<String>,
}

/// What the tiles dropped from each log or repaired in it, keyed by the log's SHA-256.
#[derive(Default, Serialize, Deserialize)]
pub struct Losses(pub BTreeMap<String, LogLosses>);

#[derive(Default, Serialize, Deserialize)]
pub struct LogLosses {
    /// Numbers of rows, by reason.
    pub dropped: BTreeMap<String, usize>,
    pub mended: BTreeMap<String, usize>,
    scans: usize,
}

impl Losses {
    /// Records in `log`, and in these losses, that it has lost `rows` rows and `scans` scans.
    fn note(&mut self, log: &mut LogSummary, reason: &str, rows: usize, scans: usize) {
        log.note_dropped(reason, rows);
        log.scans = log.scans.saturating_sub(scans);
        let losses = self.0.entry(log.stamp.sha256.clone()).or_default();
        *losses.dropped.entry(reason.to_owned()).or_default() += rows;
        losses.scans += scans;
    }

    pub fn apply_to(&self, inputs: &mut [LogSummary]) {
        let mut seen = FxHashSet::default();
        for log in inputs {
            let Some((hash, losses)) = self.0.get_key_value(&log.stamp.sha256) else { continue };
            // A copy of a file has the same hash, and has lost all its rows already.
            if seen.insert(hash) {
                losses.dropped.iter().for_each(|(reason, &rows)| log.note_dropped(reason, rows));
                for (repair, rows) in &losses.mended {
                    *log.mended.entry(repair.clone()).or_default() += rows;
                }
                log.scans = log.scans.saturating_sub(losses.scans);
            }
        }
    }
}

/// The action to take on a reading.
pub enum ReadingAction {
    Keep,
    Replace(Reading),
    /// Drops the reading for this reason.
    Drop(&'static str),
}

impl Merged {
    /// Returns the result of merging `survey` into nothing.
    pub fn all_new(survey: Survey, inputs: Vec<LogSummary>) -> Self {
        let count = survey.trips.iter().map(|trip| trip.input as usize + 1).max().unwrap_or(0);
        Self { survey, inputs, is_new: vec![true; count], ..Self::default() }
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
        let added = new.emitters.names().iter().filter(|name| old.emitters.find(name).is_none());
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

    /// Drops the scans that pass `should_drop`, which also receives whether the scan is new.
    /// Returns the number dropped.
    pub fn drop_scans(
        &mut self,
        reason: &'static str,
        should_drop: impl Fn(&SurveyScan, bool) -> bool,
    ) -> usize {
        let mut dropped = 0;
        for trip in &mut self.survey.trips {
            let is_new = self.is_new[trip.input as usize];
            for at in trip.scans.extract_if(.., |at| should_drop(at, is_new)) {
                if self.counted.is_some_and(|square| !square.contains(&at.position)) {
                    continue;
                }
                dropped += 1;
                if let Some(log) = self.inputs.get_mut(trip.input as usize) {
                    self.losses.note(log, reason, at.scan.readings().len().max(1), 1);
                }
            }
        }
        self.survey.trips.retain(|trip| !trip.scans.is_empty());
        dropped
    }

    /// Marks the old scans that pass `is_outdated`. New scans are never marked.
    pub fn mark_outdated(&mut self, is_outdated: impl Fn(&Scan) -> bool) {
        let old = self.survey.trips.iter_mut().filter(|trip| !self.is_new[trip.input as usize]);
        old.flat_map(|trip| &mut trip.scans).for_each(|at| at.is_outdated |= is_outdated(&at.scan));
    }

    /// Applies `action` to every reading. It receives the trip and scan indices, and whether the
    /// scan is new. A scan that loses all of its readings is dropped too.
    pub fn change_readings(
        &mut self,
        action: impl Fn((usize, usize), bool, &Reading) -> ReadingAction + Sync,
    ) {
        let change_trip = |(number, trip): (usize, &mut Trip)| {
            let (is_new, mut indices) = (self.is_new[trip.input as usize], 0..);
            // The numbers of lost rows and scans, by reason.
            let mut lost: BTreeMap<&str, [usize; 2]> = BTreeMap::new();
            trip.scans.retain_mut(|at| {
                let place = (number, indices.next().unwrap_or_default());
                let actions = at.scan.readings().iter().map(|r| (r, action(place, is_new, r)));
                if actions.clone().all(|(_, action)| matches!(action, ReadingAction::Keep)) {
                    return true;
                }
                let (mut kept, mut reasons) = (Vec::new(), Vec::new());
                for (reading, action) in actions {
                    match action {
                        ReadingAction::Keep => kept.push(*reading),
                        ReadingAction::Replace(other) => kept.push(other),
                        ReadingAction::Drop(reason) => reasons.push(reason),
                    }
                }
                if self.counted.is_none_or(|square| square.contains(&at.position)) {
                    reasons.iter().for_each(|reason| lost.entry(reason).or_default()[0] += 1);
                    if kept.is_empty() {
                        lost.entry(reasons[0]).or_default()[1] += 1;
                    }
                }
                at.scan = Scan::new(at.scan.time_ms, at.scan.complete, kept);
                !at.scan.readings().is_empty()
            });
            (trip.input as usize, lost)
        };
        let lost: Vec<_> = self.survey.trips.par_iter_mut().enumerate().map(change_trip).collect();
        for (input, lost) in lost {
            let Some(log) = self.inputs.get_mut(input) else { continue };
            for (reason, [rows, scans]) in lost {
                self.losses.note(log, reason, rows, scans);
            }
        }
        self.survey.trips.retain(|trip| !trip.scans.is_empty());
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
        SurveyScan {
            scan: Scan::new(at.scan.time_ms, at.scan.complete, readings.collect()),
            ..at.clone()
        }
    };
    survey
        .trips
        .par_iter()
        .map(|trip| trip.with_scans(trip.scans.iter().map(scan).collect()))
        .collect()
}
