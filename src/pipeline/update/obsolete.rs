//! Merges new scans into an old tile's survey, and drops the data that they make obsolete.

use std::sync::Arc;

use ingest::Zone;
use ingest::reason::{self, Reason};
use runtime::frame::Position;
use runtime::map::{LeftOut, Map};
use runtime::settings::Settings;
use runtime::survey::{EmitterId, Emitters, Reading, Survey};
use rustc_hash::FxHashMap;

use super::changes::{self, ChangedEmitter, EmitterChange};
use super::fade;
use super::merge::{Merged, ReadingAction};

pub struct Update<'a> {
    pub old: Arc<Map>,
    pub old_survey: Arc<Survey>,
    pub settings: &'a Settings,
    pub excluded: Vec<Zone>,
    /// The emitters that the old map excludes, and those that opt out in the new logs.
    pub left_out: LeftOut,
    /// The time of the newest trip in any tile.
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
        merged.changes.scans_excluded = merged.drop_scans(reason::EXCLUDED.name, |at, is_new| {
            !is_new && self.is_excluded(&at.position)
        });
        let reasons = reasons_to_leave_out(&merged.survey.emitters, &self.left_out, settings);
        merged.change_readings(|_, _, reading| match reasons[reading.emitter.index()] {
            Some(reason) => ReadingAction::Drop(reason.name),
            None => ReadingAction::Keep,
        });
        if rules.fading && rules.follow_emitters {
            merged.changes.emitters = self.follow_emitters(merged);
        }
        if settings.clean.enabled {
            let elsewhere = (self.misplaced_in)(&merged.survey).into_iter().collect();
            let moved = drop_moving_and_relocated(merged, elsewhere, settings.clean.max_range_m);
            merged.changes.emitters.extend(moved);
        }
        if rules.fading {
            merged.changes.scans_expired = rules
                .max_age_days
                .map_or(0, |days| fade::by_age(merged, self.newest_trip_ms, days));
            let cell_m = 2.0 * grid.typical_link_m().max(grid.spacing_m);
            merged.changes.scans_faded = fade::by_half_life(merged, rules.half_life_days, cell_m);
        }
        merged.remove_unheard_emitters();
    }

    fn follow_emitters(&self, merged: &mut Merged) -> Vec<ChangedEmitter> {
        let new = merged
            .survey
            .with_trips(merged.survey.trips.iter().filter(|trip| merged.is_new(trip)).cloned());
        let (mut by_emitter, mut changed) = (vec![None; new.emitters.len()], Vec::new());
        for (emitter, change) in changes::find(&self.old, &new, &mut merged.warnings) {
            let name = self.old.model.emitters.name(emitter);
            new.emitters
                .find(name)
                .into_iter()
                .for_each(|id| by_emitter[id.index()] = Some(change));
            changed.push(ChangedEmitter {
                radio: name.radio.clone(),
                name: name.id.clone(),
                change,
            });
        }
        let is_gone = |reading: &&Reading| {
            matches!(
                by_emitter[reading.emitter.index()],
                Some(EmitterChange::Vanished | EmitterChange::Moved)
            )
        };
        // A scan that loses over a third of its emitters is outdated: it lacks their replacements
        // too.
        merged.mark_outdated(|scan| {
            3 * scan.readings().iter().filter(is_gone).count() > scan.readings().len()
        });
        merged.change_readings(|_, is_new, reading| {
            match by_emitter[reading.emitter.index()].filter(|_| !is_new) {
                None => ReadingAction::Keep,
                Some(EmitterChange::Vanished) => ReadingAction::Drop("emitter has vanished"),
                Some(EmitterChange::Moved) => ReadingAction::Drop(reason::RELOCATED.name),
                Some(EmitterChange::Level { shift_db }) => {
                    let level_dbm =
                        reading.level_dbm.map(|level| (level + shift_db as f32).clamp(-200.0, 0.0));
                    ReadingAction::Replace(Reading { level_dbm, ..*reading })
                }
            }
        });
        changed
    }
}

/// Applies the cleaning rule for moving emitters to the old and new detections together, and
/// returns the relocated emitters. `misplaced` contains the readings already known to be misplaced.
fn drop_moving_and_relocated(
    merged: &mut Merged,
    mut misplaced: FxHashMap<ReadingNumber, Reason>,
    max_range_m: f64,
) -> Vec<ChangedEmitter> {
    let mut is_heard_anew = vec![false; merged.survey.emitters.len()];
    merged
        .new_scans()
        .flat_map(|at| at.scan.readings())
        .for_each(|r| is_heard_anew[r.emitter.index()] = true);
    misplaced.extend(ingest::misplaced_in(&merged.survey, &is_heard_anew, max_range_m));
    let mut is_suspect = vec![false; is_heard_anew.len()];
    misplaced.keys().for_each(|(_, emitter)| is_suspect[emitter.index()] = true);
    let emitters = Arc::clone(&merged.survey.emitters);
    let mut verdicts: Vec<_> =
        misplaced.iter().map(|((_, emitter), reason)| (*emitter, *reason)).collect();
    verdicts.sort_unstable();
    verdicts.dedup();
    merged.change_readings(|place, _, reading| {
        let reason = is_suspect[reading.emitter.index()]
            .then(|| misplaced.get(&(place, reading.emitter)))
            .flatten();
        reason.map_or(ReadingAction::Keep, |reason| ReadingAction::Drop(reason.name))
    });
    let mut moved = Vec::new();
    for (emitter, verdict) in verdicts {
        let name = emitters.name(emitter);
        if verdict == reason::MOVING {
            merged.moving.add(name, false);
        } else if verdict == reason::RELOCATED {
            moved.push(ChangedEmitter {
                radio: name.radio.clone(),
                name: name.id.clone(),
                change: EmitterChange::Moved,
            });
        }
    }
    moved
}
