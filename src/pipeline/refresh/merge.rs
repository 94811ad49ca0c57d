//! Merges the old and the new survey, and counts every dropped row under its reason.

use std::sync::Arc;

use rayon::prelude::*;
use runtime::map::LeftOut;
use runtime::math::stats;
use runtime::spatial::TileSquare;
use runtime::survey::{
    Emitter, EmitterId, Emitters, LogSummary, Reading, Scan, Survey, SurveyScan, Trip,
};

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
}

/// The action to take on a reading.
pub enum ReadingAction {
    Keep,
    Replace(Reading),
    /// Drops the reading for this reason.
    Drop(&'static str),
}

impl Merged {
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
            moving: LeftOut::default(),
            counted: None,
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
                    log.note_dropped(reason, at.scan.readings().len().max(1));
                    log.scans = log.scans.saturating_sub(1);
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
        let change_trip =
            |(number, trip): (usize, &mut Trip)| {
                let (is_new, mut reasons, mut scans) =
                    (self.is_new[trip.input as usize], Vec::new(), 0..);
                let mut emptied = 0;
                trip.scans.retain_mut(|at| {
                    let place = (number, scans.next().unwrap_or_default());
                    if at.scan.readings().iter().all(|reading| {
                        matches!(action(place, is_new, reading), ReadingAction::Keep)
                    }) {
                        return true;
                    }
                    let is_counted =
                        self.counted.is_none_or(|square| square.contains(&at.position));
                    let after = |reading: &Reading| match action(place, is_new, reading) {
                        ReadingAction::Keep => Some(*reading),
                        ReadingAction::Replace(other) => Some(other),
                        ReadingAction::Drop(reason) => {
                            reasons.extend(is_counted.then_some(reason));
                            None
                        }
                    };
                    at.scan = Scan::new(
                        at.scan.time_ms,
                        at.scan.complete,
                        at.scan.readings().iter().filter_map(after).collect(),
                    );
                    emptied += usize::from(is_counted && at.scan.readings().is_empty());
                    !at.scan.readings().is_empty()
                });
                (trip.input as usize, reasons, emptied)
            };
        let dropped: Vec<_> =
            self.survey.trips.par_iter_mut().enumerate().map(change_trip).collect();
        for (input, reasons, scans) in dropped {
            if let Some(log) = self.inputs.get_mut(input) {
                reasons.into_iter().for_each(|reason| log.note_dropped(reason, 1));
                log.scans = log.scans.saturating_sub(scans);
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
        SurveyScan { scan: Scan::new(at.scan.time_ms, at.scan.complete, readings.collect()), ..*at }
    };
    survey
        .trips
        .par_iter()
        .map(|trip| trip.with_scans(trip.scans.iter().map(scan).collect()))
        .collect()
}
