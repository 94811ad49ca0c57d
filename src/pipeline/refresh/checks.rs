//! Checks the new logs' positions and dates, and tests the old and the new map on scans that are
//! held out from both.

use papers::LOCATORS;
use runtime::error::{Error, Result};
use runtime::locate::{LocatorSpec, ModelEngine};
use runtime::map::{Contents, Gate, GateKind, HeldOut, Map, Model};
use runtime::math::stats;
use runtime::progress::{Progress, Quiet};
use runtime::settings::Settings;
use runtime::spatial::PlaceIndex;
use runtime::survey::{Emitter, Scan, Survey, SurveyScan, Trip};
use runtime::text::count;

use super::Changes;
use super::comparison::{EarlierTrials, NewDataTrials};
use super::update::Update;
use crate::pipeline::folds::CrossValidation;
use crate::pipeline::intake::Intake;
use crate::validate::gates::{self, Offset};
use crate::validate::metrics::Outcome;
use crate::validate::{PooledTrials, Role, Split, Trial};

const DEFAULT_MAX_GAP_DAYS: f64 = 1000.0;
pub const OFFSET_SCANS: usize = 6_000;
const EARLIER_TEST_SCANS: usize = 2_000;

/// Fails if `gate.locator` cannot run, since it would then pass every gate that compares two maps.
pub fn require_gate_locator(contents: &Contents, settings: &Settings) -> Result<()> {
    let gate_locator = LOCATORS.find(&settings.gate.locator)?;
    let lacks_input =
        gate_locator.needs_pseudoranges().then(|| "a map keeps no pseudoranges".to_owned());
    match lacks_input.or_else(|| gate_locator.unmet_by(contents)) {
        Some(reason) => Err(Error::setting(
            "gate.locator",
            format!("`{}` cannot test the new map, because {reason}", gate_locator.name),
        )),
        None => Ok(()),
    }
}

/// Checks the new logs for a position offset. Shifted logs are self-consistent, so only the old map
/// can reveal the shift. Each file is checked, and the failed gates or else the worst one are
/// returned.
pub fn offsets(old: &Map, intake: &Intake<'_>, progress: &dyn Progress) -> Result<Vec<Gate>> {
    let Intake { settings, uncleaned: new, .. } = intake;
    let ground = PlaceIndex::new(old.model.surveyed_points().map(|(_, at)| at));
    let test = new.with_trips(new.trips.iter().map(|trip| {
        let mut scans: Vec<_> =
            trip.scans.iter().filter(|at| matches_old_map(at, new, &old.model)).cloned().collect();
        if is_new_ground(scans.len(), trip) {
            scans.retain(|at| is_on_ground(at, &ground, &old.model));
        }
        trip.with_scans(scans)
    }));
    let test = thinned(&test, OFFSET_SCANS);
    progress.begin("checking the positions against the map", 0);
    let posterior = LOCATORS.find("posterior")?;
    let trial = trial_of(old, &test, posterior, settings, progress)?;
    let outcomes = PooledTrials(vec![&trial]).outcomes(posterior).unwrap_or_default();
    progress.end(&count(test.scan_count(), "scan"));

    let input_of = |outcome: &Outcome| test.trips[outcome.trip].input as usize;
    let names: Vec<String> = intake.file_names().collect();
    Ok(offset_gates(&outcomes, input_of, &names, old.model.grid.spacing_m, settings))
}

/// Whether a trip is mostly outside the old map. Its scans near the map's edge still match known
/// emitters, so only those logged on surveyed ground should be checked for an offset.
pub fn is_new_ground(familiar_scans: usize, trip: &Trip) -> bool {
    2 * familiar_scans < trip.scans.len()
}

/// Whether a scan is near a surveyed point of `old`. `ground` is the index of those points.
pub fn is_on_ground(at: &SurveyScan, ground: &PlaceIndex, old: &Model) -> bool {
    ground.nearest_within(&at.position, 2.0 * old.grid.spacing_m).is_some()
}

/// Thins a survey to about `scans` scans. Each trip is thinned separately, so every file is
/// checked.
pub fn thinned(survey: &Survey, scans: usize) -> Survey {
    let stride = survey.scan_count().div_ceil(scans);
    let thin = |trip: &Trip| {
        let stride = stride.min(trip.scans.len() / (2 * gates::MIN_SCANS)).max(1);
        trip.with_scans(trip.scans.iter().step_by(stride).cloned().collect())
    };
    survey.with_trips(survey.trips.iter().map(thin))
}

/// Returns the offset gates for `outcomes` on the old map. `names` is indexed by input.
pub fn offset_gates(
    outcomes: &[Outcome],
    input_of: impl Fn(&Outcome) -> usize,
    names: &[String],
    spacing_m: f64,
    settings: &Settings,
) -> Vec<Gate> {
    let check = |on: &str, outcomes: &[Outcome]| {
        let offset = Offset::of(outcomes.iter())?;
        let limit_m = settings.gate.max_offset_m.unwrap_or(offset.by_chance_m.max(spacing_m));
        Some(gates::gate(GateKind::Offset, on, Some(offset.metres), limit_m))
    };
    let mut by_input = vec![Vec::new(); names.len()];
    outcomes.iter().for_each(|outcome| by_input[input_of(outcome)].push(*outcome));
    let files =
        names.iter().zip(&by_input).filter_map(|(name, file_outcomes)| check(name, file_outcomes));
    let mut checked: Vec<Gate> = files.chain(check("the new logs", outcomes)).collect();
    let excess = |gate: &Gate| gate.value.unwrap_or(0.0) - gate.limit;
    checked.sort_by(|a, b| excess(b).total_cmp(&excess(a)));
    checked.truncate(checked.iter().filter(|gate| !gate.passed).count().max(1));
    checked
}

/// Returns the 90th percentile of the times. It ignores a few wrong timestamps, which only age the
/// places where they were logged.
pub fn late_time_ms(times_ms: impl Iterator<Item = i64>) -> Option<f64> {
    stats::quantile(times_ms.map(|ms| ms as f64), 0.9)
}

/// Returns each log's name and [`late_time_ms`].
pub fn late_times_ms(intake: &Intake<'_>) -> Vec<(String, f64)> {
    let late_time_of = |(input, name): (usize, String)| {
        let trips = intake.uncleaned.trips.iter().filter(|trip| trip.input as usize == input);
        let times_ms = trips.flat_map(|trip| &trip.scans).filter_map(|at| at.scan.time_ms);
        Some((name, late_time_ms(times_ms)?))
    };
    intake.file_names().enumerate().filter_map(late_time_of).collect()
}

/// Returns a failed gate for each log dated so far ahead that it would permanently fade the map.
pub fn dates(newest_ms: Option<i64>, logs: Vec<(String, f64)>, settings: &Settings) -> Vec<Gate> {
    const DAY_MS: f64 = 86_400_000.0;
    /// Local times that were read as UTC may lie this far in the future.
    const TIME_ZONE_MARGIN_DAYS: f64 = 2.0;
    let Some(newest_ms) = newest_ms else { return Vec::new() };
    let days_after = |time_ms: f64| (time_ms - newest_ms as f64) / DAY_MS;
    // A system clock that is behind the map was never set, so it is ignored.
    let today = Some(days_after(jiff::Timestamp::now().as_millisecond() as f64))
        .filter(|days| *days > -TIME_ZONE_MARGIN_DAYS);
    let limits = [
        today.map(|days| days.ceil() + TIME_ZONE_MARGIN_DAYS),
        settings.refresh.fading.then_some(DEFAULT_MAX_GAP_DAYS),
    ];
    let limit = settings.refresh.max_gap_days.or(limits.into_iter().flatten().reduce(f64::min));
    let check = |(name, late_ms): (String, f64)| {
        let gate = gates::gate(GateKind::DateGap, &name, Some(days_after(late_ms)), limit?);
        Some(gate).filter(|gate| !gate.passed)
    };
    logs.into_iter().filter_map(check).collect()
}

/// Whether a scan's readings suggest that it was made in the old map's area, regardless of its
/// logged position. Outside that area, fixes are biased towards it even if the log is correct.
pub fn matches_old_map(at: &SurveyScan, new: &Survey, old: &Model) -> bool {
    const MAX_EXCESS_DB: f32 = 8.0;
    let known =
        |reading: &runtime::survey::Reading| old.emitters.find(new.emitters.name(reading.emitter));
    let ranked = at.scan.ranked();
    let is_plausible = |reading: &runtime::survey::Reading| {
        known(reading).is_some_and(|emitter| {
            let means = old
                .layers
                .histograms
                .iter()
                .flat_map(|histograms| histograms.moments.row(emitter.index()))
                .map(|moments| moments.mean_dbm);
            reading
                .level_dbm
                .zip(means.reduce(f32::max))
                .is_none_or(|(level, max_mean_dbm)| level <= max_mean_dbm + MAX_EXCESS_DB)
        })
    };
    let strongest = &ranked[..ranked.len().min(4)];
    2 * ranked.iter().filter_map(known).count() > ranked.len()
        && 4 * strongest.iter().filter(|reading| is_plausible(reading)).count()
            >= 3 * strongest.len()
}

/// Cross-validates on the new logs. Returns `None` if they are too small to split.
pub fn new_data_trials(
    update: &Update<'_>,
    intake: &Intake<'_>,
    locators: &[&'static LocatorSpec],
    progress: &dyn Progress,
) -> Result<Option<NewDataTrials>> {
    let Some(split) = intake.split() else { return Ok(None) };
    let old_readings = update.old_survey().reading_count();
    let mut on_old_map = Vec::new();
    let validation = CrossValidation::new(intake, &split, locators, old_readings);
    let findings = validation.nested(progress, |building, test| {
        let (trial, map) = old_trial_and_new_map(update, split.held_out, building, test, progress)?;
        on_old_map.push(trial);
        Ok(map)
    })?;
    Ok(Some(NewDataTrials { findings, on_old_map }))
}

/// Returns the gate locator's trial of `test` on the old map, and that map updated with `building`.
pub fn old_trial_and_new_map(
    update: &Update<'_>,
    held_out: HeldOut,
    building: Survey,
    test: &Survey,
    progress: &dyn Progress,
) -> Result<(Trial, Option<Map>)> {
    let Update { old, settings, .. } = *update;
    let (before, progress) = (update.old_survey(), &Quiet(progress));
    // A held-out point would leave a gap only in the new scans, which would bias fixes away from
    // it. The old scans at that point are therefore removed too.
    let with_gaps = (held_out == HeldOut::Points)
        .then(|| without_places(before, test, &building, old.model.grid.typical_link_m()));
    let with_gaps = with_gaps.filter(|part| part.reading_count() > 0);
    let refitted = with_gaps.clone().map(|part| update.old_map_of(part, progress)).transpose()?;
    let gate_locator = LOCATORS.find(&settings.gate.locator)?;
    let trial = trial_of(refitted.as_ref().unwrap_or(old), test, gate_locator, settings, progress)?;
    let (merged, _) =
        update.merge(with_gaps.as_ref().unwrap_or(before), building, Vec::new(), &mut Vec::new());
    let map = (merged.survey.reading_count() > 0).then(|| update.fit(merged.survey, progress));
    Ok((trial, map.transpose()?))
}

/// Returns the old scans, except those within `reach_m` of `test` and nearer to it than to
/// `building`.
fn without_places(before: &Survey, test: &Survey, building: &Survey, reach_m: f64) -> Survey {
    let [test, building] = [test, building].map(|part| PlaceIndex::new(part.positions()));
    let away_m =
        |index: &PlaceIndex, at| index.nearest(&at).map_or(f64::INFINITY, |nearest| nearest.1);
    let stays = |at| away_m(&test, at) >= away_m(&building, at).min(reach_m);
    let stays: Vec<bool> = before.positions().map(stays).collect();
    before.part(|scan| stays[scan])
}

/// Refits both maps without some old trips, preferably near the new logs, and tests on those trips.
/// Returns `None` if the old survey is too small.
pub fn earlier_trials(
    update: &Update<'_>,
    new: &Survey,
    progress: &dyn Progress,
) -> Result<Option<EarlierTrials>> {
    const NEAR_M: f64 = 300.0;
    let (before, settings) = (update.old_survey(), update.settings);
    let Some(split) = Split::new(before, 5, settings.seed) else { return Ok(None) };
    progress.begin("testing on earlier trips", 0);
    // Use the fold of the latest day or trip, whose emitters are the most up to date.
    let (fold, index) = (split.last_fold(), PlaceIndex::new(new.positions()));
    let is_near: Vec<bool> =
        before.positions().map(|at| index.nearest_within(&at, NEAR_M).is_some()).collect();
    let held_near = (0..is_near.len())
        .filter(|&scan| is_near[scan] && split.role(fold, scan) == Role::Test)
        .count();
    let role = |scan: usize| {
        if is_near[scan] || held_near < 5 * gates::MIN_SCANS {
            split.role(fold, scan)
        } else {
            Role::Train
        }
    };
    let (building, test) = (
        before.part(|scan| role(scan) == Role::Train),
        before.part(|scan| role(scan) == Role::Test),
    );
    // Losing an area that the user has excluded does not count as worsening.
    let is_excluded: Vec<bool> = test.positions().map(|at| update.is_excluded(&at)).collect();
    let test = test.part(|scan| !is_excluded[scan]);
    let (merged, changes) = update.merge(&building, new.clone(), Vec::new(), &mut Vec::new());
    let test = still_valid(&test, &changes, &merged.survey).sample(EARLIER_TEST_SCANS);
    let gate_locator = LOCATORS.find(&settings.gate.locator)?;
    let try_on = |survey: Survey, fit: &dyn Fn(Survey) -> Result<Map>| {
        if survey.reading_count() == 0 || test.scan_count() == 0 {
            return Ok(None);
        }
        trial_of(&fit(survey)?, &test, gate_locator, settings, progress).map(Some)
    };
    let now = try_on(merged.survey, &|survey| update.fit(survey, &Quiet(progress)))?;
    let then = try_on(building, &|survey| update.old_map_of(survey, &Quiet(progress)))?;
    progress.end(&count(test.scan_count(), "scan"));
    Ok(Some(EarlierTrials { now, then }))
}

/// Removes changed emitters and expired scans from `test`, since following a real change is not a
/// worsening. The scans are marked as partial, because they cannot have heard newer emitters.
fn still_valid(test: &Survey, changes: &Changes, now: &Survey) -> Survey {
    let names = changes
        .emitters
        .iter()
        .map(|changed| Emitter { radio: changed.radio.clone(), id: changed.name.clone() });
    let changed: Vec<_> = names.filter_map(|name| test.emitters.find(&name)).collect();
    let oldest_ms =
        now.scans().filter_map(|at| at.scan.time_ms).min().filter(|_| changes.scans_expired > 0);
    let scan = |at: &SurveyScan| {
        let readings: Vec<_> =
            at.scan.readings().iter().filter(|r| !changed.contains(&r.emitter)).copied().collect();
        let is_valid = !readings.is_empty()
            && at.scan.time_ms.zip(oldest_ms).is_none_or(|(ms, oldest)| ms >= oldest);
        is_valid.then(|| SurveyScan { scan: Scan::new(at.scan.time_ms, false, readings), ..*at })
    };
    test.with_trips(
        test.trips.iter().map(|trip| trip.with_scans(trip.scans.iter().filter_map(scan).collect())),
    )
}

pub fn trial_of(
    map: &Map,
    test: &Survey,
    locator: &'static LocatorSpec,
    settings: &Settings,
    progress: &dyn Progress,
) -> Result<Trial> {
    Trial::of(
        &ModelEngine::new(LOCATORS, &map.model, &map.calibration, settings),
        test.clone(),
        &[locator],
        &Quiet(progress),
    )
}
