//! Makes a new map from an old map and new scans. The gates' folds use the same steps.

use std::sync::Arc;

use fit::FitInputs;
use fit::snap::Snapper;
use ingest::Zone;
use ingest::reason::{self, Reason};
use runtime::error::{Error, Result};
use runtime::frame::Position;
use runtime::locate::LocatorSpec;
use runtime::map::{Calibration, LeftOut, Map, PooledNumbers, Provenance};
use runtime::progress::{Progress, Silent};
use runtime::settings::Settings;
use runtime::spatial::{Bounds, TileSquare};
use runtime::survey::{Emitter, EmitterId, LogSummary, Reading, Survey, SurveyScan};
use runtime::text::{count, grouped};
use rustc_hash::FxHashMap;

use super::changes::{self, ChangedEmitter, EmitterChange};
use super::merge::{Merged, ReadingAction};
use super::{Changes, fade};
use crate::pipeline::site::{Site, Sources};
use crate::tune;

pub struct Update<'a> {
    pub old: &'a Map,
    pub settings: &'a Settings,
    pub excluded: Vec<Zone>,
    /// The emitters that the old map excludes, and those that opt out in the new logs.
    pub left_out: LeftOut,
    pub has_new_settings: bool,
    /// The locators to tune again. `None` keeps the old calibration and reuses unchanged fits.
    pub retuned: Option<Vec<&'static LocatorSpec>>,
    pub warnings: Vec<String>,
    /// The contents of the roads and towers files given to this refresh.
    given: Site,
    roads: Option<Snapper>,
    has_new_roads: bool,
    pub tile: Option<TileContext<'a>>,
}

/// Identifies a reading by its trip index, its scan index within the trip, and its emitter.
pub type ReadingNumber = ((usize, usize), EmitterId);

/// The data that the update of one tile needs from its atlas.
pub struct TileContext<'a> {
    pub square: TileSquare,
    /// The square with its margin.
    pub ground: Bounds,
    /// The calibration of the new map.
    pub calibration: &'a Calibration,
    pub pooled: &'a PooledNumbers,
    pub old_pooled: &'a PooledNumbers,
    pub newest_trip_ms: Option<i64>,
    /// Returns the readings of a survey to drop because of where other tiles heard their emitters.
    pub misplaced_in: &'a (dyn Fn(&Survey) -> Vec<(ReadingNumber, Reason)> + Sync),
}

/// Fails if the grid or road settings changed without a road file, because they cannot be applied
/// to the roads stored in the map.
pub fn require_roads_for(
    settings: &Settings,
    old: &Settings,
    has_roads: bool,
    sources: &Sources,
) -> Result<()> {
    if has_roads
        && sources.roads.is_none()
        && (&settings.grid, &settings.roads) != (&old.grid, &old.roads)
    {
        return Err(Error::Unusable(
            "to change the settings of the grid or the roads, give the road file too".to_owned(),
        ));
    }
    Ok(())
}

/// Returns a warning if more than half of the old scans are dropped for their age.
pub fn mass_expiry_warning(changes: &Changes, old_scans: usize) -> Option<String> {
    let dropped = changes.scans_faded + changes.scans_expired;
    (2 * dropped > old_scans).then(|| {
        format!(
            "{} of the map's {} are dropped as too old; check the dates of the new logs",
            grouped(dropped),
            count(old_scans, "scan")
        )
    })
}

impl<'a> Update<'a> {
    pub fn new(
        old: &'a Map,
        sources: &Sources,
        new: &Survey,
        settings: &'a Settings,
        excluded: Vec<Zone>,
        opted_out: LeftOut,
        progress: &dyn Progress,
    ) -> Result<Self> {
        require_roads_for(settings, old.settings(), old.model.grid.has_roads(), sources)?;
        let mut given = Site::default();
        if let Some(before) = old
            .model
            .layers
            .survey
            .as_deref()
            .filter(|_| sources.roads.is_some() || sources.towers.is_some())
        {
            given = Site::read(
                sources,
                &Merged::new(before, &[], new.clone(), Vec::new()).survey,
                settings,
                progress,
            )?;
        }
        Ok(Self::on_site(old, given, settings, excluded, opted_out))
    }

    /// Creates an update. `given` contains the new roads and towers, if there are any.
    pub fn on_site(
        old: &'a Map,
        mut given: Site,
        settings: &'a Settings,
        excluded: Vec<Zone>,
        opted_out: LeftOut,
    ) -> Self {
        let kept = old.model.grid.has_roads().then(|| Arc::new(old.model.grid.roads_only()));
        let roads =
            given.roads.take().or_else(|| Some(Snapper::new(kept.clone()?, &settings.snap)));
        Self {
            has_new_roads: roads.as_ref().map(|roads| &roads.grid) != kept.as_ref(),
            has_new_settings: stored(settings, old) != *old.settings(),
            retuned: None,
            warnings: std::mem::take(&mut given.provenance.warnings),
            left_out: [&old.record.left_out, &opted_out].into_iter().collect(),
            old,
            settings,
            excluded,
            given,
            roads,
            tile: None,
        }
    }

    pub fn old_survey(&self) -> &'a Survey {
        self.old.model.layers.survey.as_deref().expect("only a map with its survey is refreshed")
    }

    fn newest_trip_ms(&self, survey: &Survey) -> Option<i64> {
        self.tile.as_ref().map_or_else(|| fade::newest_trip_ms(survey), |tile| tile.newest_trip_ms)
    }

    /// Whether the map would stay unchanged if there were no new scans.
    pub fn would_be_unchanged(&self) -> bool {
        let Self { old, given, .. } = self;
        let has_new_towers = given.provenance.towers.as_ref().is_some_and(|new| {
            old.record.provenance.towers.as_ref().is_none_or(|old| old.sha256 != new.sha256)
        });
        let (survey, rules) = (self.old_survey(), &self.settings.refresh);
        let has_excluded = survey.positions().any(|at| self.is_excluded(&at));
        let has_expired = rules.max_age_days.filter(|_| rules.fading).is_some_and(|days| {
            let is_too_old = fade::too_old(self.newest_trip_ms(survey), days);
            survey.scans().any(|at| is_too_old(at.scan.time_ms))
        });
        !(self.has_new_roads
            || has_expired
            || self.has_new_settings
            || has_new_towers
            || has_excluded
            || self.left_out != old.record.left_out)
    }

    pub fn is_excluded(&self, at: &Position) -> bool {
        !self.excluded.is_empty() && Zone::any_contains(&self.excluded, &self.old.model.frame, at)
    }

    /// Merges the cleaned survey `new` into `before`, which is all or part of the old map's survey.
    pub fn merge(
        &self,
        before: &Survey,
        new: Survey,
        inputs: Vec<LogSummary>,
        warnings: &mut Vec<String>,
    ) -> (Merged, Changes) {
        let Self { old, settings, .. } = *self;
        let mut merged = Merged::new(before, &old.record.provenance.inputs, new, inputs);
        merged.counted = self.tile.as_ref().map(|tile| tile.square);
        ingest::infer_floors(&mut merged.survey);
        let scans_excluded = merged.drop_scans(reason::EXCLUDED.name, |at, is_new| {
            !is_new && self.is_excluded(&at.position)
        });
        self.drop_left_out(&mut merged);
        let mut changes =
            Changes { scans_excluded, new_roads: self.has_new_roads, ..Changes::default() };
        let rules = &settings.refresh;
        if rules.fading && rules.follow_emitters {
            changes.emitters = self.follow_emitters(&mut merged, warnings);
        }
        if settings.clean.enabled {
            let elsewhere =
                self.tile.iter().flat_map(|tile| (tile.misplaced_in)(&merged.survey)).collect();
            let max_range_m = settings.clean.max_range_m;
            changes.emitters.extend(drop_moving_and_relocated(&mut merged, elsewhere, max_range_m));
        }
        if rules.fading {
            let newest_ms = self.newest_trip_ms(&merged.survey);
            changes.scans_expired =
                rules.max_age_days.map_or(0, |days| fade::by_age(&mut merged, newest_ms, days));
            let cell_m = 2.0 * old.model.grid.typical_link_m().max(old.model.grid.spacing_m);
            changes.scans_faded = fade::by_half_life(&mut merged, rules.half_life_days, cell_m);
        }
        if self.tile.is_none() {
            warnings.extend(mass_expiry_warning(&changes, before.scan_count()));
        }
        merged.remove_unheard_emitters();
        self.snap(&mut merged);
        let (then, now) = (&old.model.emitters, &merged.survey.emitters);
        changes.emitters_added =
            now.names().iter().filter(|name| then.find(name).is_none()).count();
        changes.emitters_removed = then.len() + changes.emitters_added - now.len();
        let is_counted =
            |at: &&SurveyScan| merged.counted.is_none_or(|square| square.contains(&at.position));
        changes.scans_added = merged.new_scans().filter(is_counted).count();
        (merged, changes)
    }

    fn drop_left_out(&self, merged: &mut Merged) {
        let reason = |name: &Emitter| match self.left_out.has_opted_out(name)? {
            true => self.settings.privacy.honour_opt_out.then_some(reason::OPTED_OUT.name),
            false => self.settings.clean.enabled.then_some(reason::MOVING.name),
        };
        let reasons: Vec<Option<&str>> =
            merged.survey.emitters.names().iter().map(reason).collect();
        merged.change_readings(|_, _, reading| {
            reasons[reading.emitter.index()].map_or(ReadingAction::Keep, ReadingAction::Drop)
        });
    }

    fn follow_emitters(
        &self,
        merged: &mut Merged,
        warnings: &mut Vec<String>,
    ) -> Vec<ChangedEmitter> {
        let new = merged
            .survey
            .with_trips(merged.survey.trips.iter().filter(|trip| merged.is_new(trip)).cloned());
        let (mut by_emitter, mut changed) = (vec![None; new.emitters.len()], Vec::new());
        for (emitter, change) in changes::find(self.old, &new, warnings) {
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

    /// Snaps the new trips. Old trips are snapped again only if the roads or snap settings changed.
    fn snap(&self, merged: &mut Merged) {
        let Some(roads) = &self.roads else { return };
        let is_all = self.has_new_roads || self.settings.snap != self.old.settings().snap;
        let due: Vec<usize> = (0..merged.survey.trips.len())
            .filter(|&trip| is_all || merged.is_new(&merged.survey.trips[trip]))
            .collect();
        let mut part =
            merged.survey.with_trips(due.iter().map(|&trip| merged.survey.trips[trip].clone()));
        roads.snap(&mut part, &Silent);
        due.into_iter()
            .zip(part.trips)
            .for_each(|(number, trip)| merged.survey.trips[number] = trip);
    }

    pub fn fit(&self, survey: Survey, progress: &dyn Progress) -> Result<Map> {
        let known =
            |name| self.old.model.coverage[self.old.model.emitters.find(name)?.index()].tower;
        let towers: Vec<_> = survey
            .emitters
            .names()
            .iter()
            .map(|name| self.given.tower_of(name).or_else(|| known(name)))
            .collect();
        let settings = &stored(self.settings, self.old);
        let inputs =
            FitInputs::new(settings, self.roads.as_ref().map(|roads| roads.grid.clone()), towers);
        if let Some(locators) = &self.retuned {
            return tune::tune_and_fit(survey, &inputs, locators, progress);
        }
        let (mut earlier, mut pooled) = (Some(&self.old.model), None);
        let mut calibration = &self.old.calibration;
        if let Some(tile) = &self.tile {
            earlier = earlier.filter(|_| tile.pooled == tile.old_pooled && !self.has_new_settings);
            (pooled, calibration) = (Some(tile.pooled), tile.calibration);
        }
        let ground = self.tile.as_ref().map(|tile| tile.ground);
        let inputs = FitInputs { earlier, pooled, ground, ..inputs };
        fit::fit_calibrated(survey, inputs, calibration.clone(), progress)
    }

    /// Refits the old map on only this part of its survey.
    pub fn old_map_of(&self, part: Survey, progress: &dyn Progress) -> Result<Map> {
        let (pooled, ground) =
            self.tile.as_ref().map(|tile| (tile.old_pooled, tile.ground)).unzip();
        let inputs =
            FitInputs { earlier: Some(&self.old.model), pooled, ground, ..FitInputs::of(self.old) };
        fit::fit_calibrated(part, inputs, self.old.calibration.clone(), progress)
    }

    pub fn provenance(&self, inputs: Vec<LogSummary>, scans_since_tuning: usize) -> Provenance {
        let (old, given) = (self.old.record.provenance.clone(), self.given.provenance.clone());
        let (roads, road_credit) = if given.roads.is_some() {
            (given.roads, given.road_credit)
        } else {
            (old.roads, old.road_credit)
        };
        Provenance {
            inputs,
            roads,
            road_credit,
            towers: given.towers.or(old.towers),
            scans_since_tuning,
            ..old
        }
        .excluding(self.excluded.iter().map(ingest::Zone::check_digits))
    }
}

/// Returns the settings that the new map stores. Settings for reading, fading, testing and
/// reporting apply to one refresh only, so the old map's values are kept for those.
pub fn stored(settings: &Settings, old: &Map) -> Settings {
    let Settings { ingest, privacy, refresh, gate, validation, atlas, report, .. } =
        old.settings().clone();
    Settings { ingest, privacy, refresh, gate, validation, atlas, report, ..settings.clone() }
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
