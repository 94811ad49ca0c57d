//! Adds new logs to a map, and refits only what they affect. The result replaces the map only if it
//! passes the gates.

use std::collections::BTreeSet;

use ingest::Zone;
use papers::LOCATORS;
use runtime::error::{Error, Result};
use runtime::frame::Degrees;
use runtime::map::{AtlasIndex, HeldOut, Layer, Provenance, Record, TestScan, Tile};
use runtime::settings::Settings;
use runtime::spatial::Square;
use runtime::text::{count, grouped};

use super::any_map::{AnyMap, TiledMap};
use super::atlas::grow::grow;
use super::job::assembly::{Assembled, index_warnings};
use super::job::choice;
use super::job::runner::JobRequest;
use super::job::stages::{Stages, Start};
use super::job::tile_stages::{Tests, needs_one_file};
use super::steps::fitting::{FitSummary, TileOutcome};
use super::steps::testing::Trials;
use super::steps::work::{Removal, Tuning, Work};
use super::steps::{parameters, tuning};
use super::update::comparison::{self, PairedTrials};
use super::update::fade;
use super::update::report::{Changes, RefreshReport};
use crate::validate::{Findings, from_world, gates};

/// Returns the refreshed map, or `None` if the old one stays, and a report. A map file that becomes
/// too large is converted to an atlas.
pub fn refresh(
    old: &AnyMap,
    request: JobRequest<'_>,
    is_gated: bool,
) -> Result<(Option<AnyMap>, RefreshReport)> {
    update(old, request, is_gated, None)
}

/// Like [`refresh`], but also takes `removal` out of the map.
pub fn update(
    old: &AnyMap,
    request: JobRequest<'_>,
    is_gated: bool,
    removal: Option<Removal>,
) -> Result<(Option<AnyMap>, RefreshReport)> {
    let request = JobRequest {
        settings: &with_remembered_areas(request.settings, &old.map.record)?,
        ..request
    };
    require_refreshable(old, &request, is_gated)?;
    let may_stay_file = old.atlas.is_none() && !request.demands_atlas();
    let loaded = may_stay_file.then(|| choice::load_for_one_file(&request, Some(&old.map)));
    let loaded = loaded.transpose()?.flatten();
    let must_grow = old.atlas.is_none() && loaded.is_none();
    if must_grow && !old.map.model.plan.is_empty() {
        return Err(needs_one_file());
    }
    let grown = must_grow.then(|| grow(&old.tiled(), &request)).transpose()?;
    let old = grown.as_ref().unwrap_or(old);
    let mut report = RefreshReport::default();
    let start = Start { old: Some(old), is_tested: is_gated, removal };
    let new = Stages::with(request, start, loaded, |stages, batches| {
        stages.screen(batches)?;
        run(stages, old, &mut report)
    })?;
    report.warnings.extend(report.screened.iter().map(ToString::to_string));
    let before = &old.map.record.provenance;
    report.skip_known_faults(|hash| before.inputs.iter().any(|log| log.stamp.sha256 == hash));
    let new =
        new.or(grown.filter(|_| !may_stay_file && report.has_passed() && report.refusal.is_none()));
    report.replaced = new.is_some();
    if report.replaced && must_grow && may_stay_file {
        let note = "the map has outgrown one file, and is now an atlas: a folder of tiles";
        report.warnings.push(note.to_owned());
    }
    let mut seen = BTreeSet::new();
    report.warnings.retain(|warning| seen.insert(warning.clone()));
    Ok((new, report))
}

/// Returns `settings` with the map's excluded areas, followed by those of `settings` that are new.
pub fn with_remembered_areas(settings: &Settings, record: &Record) -> Result<Settings> {
    let mut areas = record.excluded.clone();
    let given = ingest::excluded_zones(&settings.privacy)?;
    areas.extend(given.iter().map(Zone::to_text).filter(|area| !record.excluded.contains(area)));
    let mut settings = settings.clone();
    settings.privacy.exclude = areas;
    Ok(settings)
}

/// Runs the checks that can reject a refresh before any log is read.
fn require_refreshable(old: &AnyMap, request: &JobRequest<'_>, is_gated: bool) -> Result<()> {
    let (settings, before, contents) = (request.settings, old.map.settings(), old.contents());
    let refuse = |problem: &str| Err(Error::Unusable(problem.to_owned()));
    let excluded = ingest::excluded_zones(&settings.privacy)?;
    let changes_roads = (&settings.grid, &settings.roads) != (&before.grid, &before.roads);
    if !contents.layers.contains(&Layer::Survey) {
        return refuse(
            "this is a runtime map, without its survey; refresh the full map and export it again",
        );
    } else if !old.map.record.provenance.is_covered_by(excluded.iter().map(Zone::check_digits)) {
        return refuse(
            "this map does not remember its excluded areas; give each once more, exactly as \
             before, in `privacy.exclude`",
        );
    } else if changes_roads && contents.has_roads && request.sources.roads.is_none() {
        return refuse("to change the settings of the grid or the roads, give the road file too");
    }
    request.check()?;
    // A locator that cannot run would pass every gate that compares two maps.
    let locator = LOCATORS.find(&settings.gate.locator)?;
    let lacks_input =
        locator.needs_pseudoranges().then(|| "a map keeps no pseudoranges".to_owned());
    let Some(reason) = lacks_input.or_else(|| locator.unmet_by(&contents)).filter(|_| is_gated)
    else {
        return Ok(());
    };
    Err(Error::setting(
        "gate.locator",
        format!("`{}` cannot test the new map, because {reason}", locator.name),
    ))
}

fn run(
    stages: &mut Stages<'_>,
    old: &AnyMap,
    report: &mut RefreshReport,
) -> Result<Option<AnyMap>> {
    let (settings, before) = (stages.request.settings, &old.map.record);
    let Stages { accounts, .. } = &*stages;
    (report.inputs, report.skipped) = (accounts.summaries(), accounts.taken.clone());
    report.screened = stages.screened(&[]);
    report.warnings =
        [accounts.warnings(&report.screened), accounts.skipped_file_warnings()].concat();
    let has_new_scans = !accounts.cells.is_empty();

    let has_new_settings = stages.work.stored_settings() != *old.map.settings();
    stages.work.ledger.tuning = required_tuning(stages, has_new_settings, &before.provenance);
    let misplaced = stages.find_moving_emitters()?;
    let has_plan = !stages.request.sources.floor_plan.is_empty();
    let (planned, kept) = stages.plan(tiles_that_may_change(&stages.work, misplaced, has_plan)?)?;
    let tests = stages.tune_and_test(&planned)?;
    let fits = stages.fit(&planned)?;
    stages.write_rejects(&planned, &[])?;
    let is_unchanged = fits.iter().all(|fit| matches!(fit.outcome, TileOutcome::Unchanged));
    if is_unchanged
        && stages.work.job.removal.is_none()
        && settings.privacy.exclude == before.excluded
        && !has_new_scans
        && !has_new_settings
        && stages.work.ledger.left_out == before.left_out
    {
        // Nothing could be accepted, so the faults of the logs are the outcome.
        report.inputs.retain(|log| report.screened.iter().any(|trip| trip.stamp == log.stamp));
        report.gates.clone_from(&stages.screening.failed_gates);
        report.refusal = stages.accounts.refusal(true).filter(|_| report.gates.is_empty());
        return Ok(None);
    }
    let Some(assembled) = stages.assemble(&planned, &fits, kept)? else {
        let problem = "no reading would be left; check `refresh.max_age_days` and `privacy.exclude`, or build the map again if it has no survey";
        return Err(Error::Unusable(problem.to_owned()));
    };

    let mut record = stages.record(&fits)?;
    fits.iter().flat_map(|fit| &fit.losses).for_each(|losses| losses.apply_to(&mut report.inputs));
    report.warnings.extend(stages.tower_warnings(&tests, &fits));
    report.screened = stages.screened(&fits);
    let changes = sum_changes(&stages.work, fits, &assembled, &mut report.warnings);
    let since_tuning = before.provenance.scans_since_tuning + changes.scans_added;
    record.provenance.scans_since_tuning = if changes.retuned { 0 } else { since_tuning };
    let changed_scans = changes.scans_added + changes.scans_removed + changes.scans_excluded;
    report.changes = Some(changes);
    let mut findings = None;
    if stages.work.job.is_tested {
        // The new logs test only a part of the map, so any earlier validation is better.
        findings = compare(stages, &tests, &assembled.index, report)?
            .filter(|_| before.validation.is_none());
    }
    if !report.has_passed() {
        return Ok(None);
    }
    match whole_findings(stages, &tests, &assembled.index)?.or(findings) {
        Some(new) => (record.validation, record.errors) = (Some(new.validation), Some(new.errors)),
        None => keep_old_validation(&mut record, &stages.work, changed_scans)?,
    }

    // Replace the warnings about the old map, and keep those about its logs.
    let outdated = stages.work.old.iter().flat_map(|old| index_warnings(&old.index));
    let outdated: Vec<String> = outdated.chain([gates::NO_BASELINE.to_owned()]).collect();
    record.provenance.warnings.retain(|warning| !outdated.contains(warning));
    record.provenance.warnings.extend(report.screened.iter().map(ToString::to_string));
    record
        .provenance
        .warnings
        .extend([stages.accounts.warnings(&report.screened), assembled.warnings()].concat());
    report.warnings.extend(assembled.warnings());
    stages.finish(&assembled, record).map(Some)
}

fn required_tuning(stages: &Stages<'_>, has_new_settings: bool, before: &Provenance) -> Tuning {
    let (share, new) =
        (stages.request.settings.refresh.retune_share, stages.accounts.total(|cell| cell.scans));
    let scans = new + stages.work.old_tiles().iter().map(|tile| tile.scans).sum::<usize>();
    // What is removed must leave no trace in the calibration either.
    let is_due = stages.work.job.removal.is_some()
        || (new > 0 && (before.scans_since_tuning + new) as f64 >= share * scans as f64);
    if has_new_settings || (is_due && (share == 0.0 || stages.work.is_one_file())) {
        Tuning::All
    } else if is_due {
        Tuning::Calibration
    } else {
        Tuning::Nothing
    }
}

/// Returns a predicate for the tiles that may change even without a new scan in them. `squares` are
/// those that are known to.
fn tiles_that_may_change(
    Work { job, ledger, old, .. }: &Work,
    mut squares: BTreeSet<Square>,
    has_plan: bool,
) -> Result<impl Fn(&Tile) -> bool + use<>> {
    let old = old.as_ref().expect("a refresh has an old map");
    let before = &old.whole.map.record;
    squares.extend(job.removal.iter().flat_map(|removal| &removal.trips.squares));
    let known: BTreeSet<_> = before.left_out.keys().collect();
    for (key, _) in ledger.left_out.keys().filter(|emitter| !known.contains(emitter)) {
        squares.extend(old.squares_with(key)?);
    }
    let new_zones = &ingest::excluded_zones(&job.settings.privacy)?[before.excluded.len()..];
    let boxes = new_zones.iter().filter_map(Zone::bounds).collect();
    squares.extend(old.index.tiles_near(boxes).map(|tile| tile.square));
    let has_new_roads =
        job.roads.as_ref().is_some_and(|new| new.differs_from(&before.provenance.roads));
    // A map file's tile is in memory, so it is cheap to find out whether it changes.
    let is_in_memory = job.grid.is_unbounded() && (job.roads.is_some() || has_plan);
    let has_new_networks =
        job.settings.ingest.exclude_networks != old.index.settings.ingest.exclude_networks;
    let affects_all = has_new_networks
        || is_in_memory
        || has_new_roads
        || ledger.has_new_towers
        || ledger.tuning == Tuning::All;
    let max_age_days = job.settings.refresh.max_age_days.filter(|_| job.settings.refresh.fading);
    let is_too_old = fade::too_old(ledger.newest_trip_ms, max_age_days.unwrap_or(f64::INFINITY));
    Ok(move |tile: &Tile| {
        affects_all
            || squares.contains(&tile.square)
            || is_too_old(tile.period_ms.map(|[first, _]| first))
    })
}

fn sum_changes(
    work: &Work,
    fits: Vec<FitSummary>,
    new: &Assembled,
    warnings: &mut Vec<String>,
) -> Changes {
    let mut total = Changes {
        emitters_added: new.emitters.added,
        emitters_removed: new.emitters.removed,
        retuned: work.ledger.tuning != Tuning::Nothing,
        ..Changes::default()
    };
    for fit in fits {
        total.add(fit.changes);
    }
    let old_scans: usize = work.old_tiles().iter().map(|tile| tile.scans).sum();
    let dropped = total.scans_faded + total.scans_expired;
    if 2 * dropped > old_scans {
        warnings.push(format!(
            "{} of the map's {} are dropped as too old; check the dates of the new logs",
            grouped(dropped),
            count(old_scans, "scan")
        ));
    }
    total
}

/// Adds the gates and the validation on the new logs to `report`, and returns that validation.
fn compare(
    stages: &Stages<'_>,
    tests: &Tests,
    index: &AtlasIndex,
    report: &mut RefreshReport,
) -> Result<Option<Findings>> {
    let (work, settings) = (&stages.work, stages.request.settings);
    let paired = |steps: &[String], held_out| {
        let Trials { new, old } = Trials::of_steps(work, steps)?;
        let [now, then] = [new, old].map(|trials| stages.pooled(trials, held_out, index));
        Ok::<_, Error>(PairedTrials { now, then })
    };
    let (mut new_data, mut findings) = (PairedTrials::default(), None);
    if let Some(split) = &tests.split {
        new_data = paired(&tests.held_out, split.held_out)?;
        findings = stages.findings(
            new_data.now.clone(),
            &work.tested_locators()?,
            split,
            tests.tiles,
            index,
        );
    }
    let earlier = paired(&tests.earlier, HeldOut::Trips)?;
    report.gates = comparison::gates_of(&new_data, &earlier, index.pooled.spacing_m, settings)?;
    report.warnings.extend(gates::unchecked_worsening(&settings.gate, &report.gates));
    report.validation = findings.as_ref().map(|findings| findings.validation.clone());
    if let Some(validation) =
        report.validation.as_mut().filter(|_| work.ledger.tuning != Tuning::Nothing)
    {
        validation.description.push_str(" The locators were tuned on these scans too.");
    } else if findings.is_none() && !stages.accounts.cells.is_empty() {
        report.warnings.push("the new logs are too small to hold any of them out".to_owned());
    }
    Ok(findings)
}

/// Returns the validation of the whole new map, if retuning has made one.
fn whole_findings(
    stages: &Stages<'_>,
    tests: &Tests,
    index: &AtlasIndex,
) -> Result<Option<Findings>> {
    let Some(split) = &tests.whole_split else { return Ok(None) };
    let trials = Trials::of_steps(&stages.work, &[parameters::name(None)])?.new;
    let locators = tuning::validated_locators(&stages.work)?;
    Ok(stages.findings(trials, &locators, split, [index.tiles.len(); 2], index))
}

/// Copies the old map's validation to `record`, and notes how many scans have changed since. Nothing
/// in it may reveal an excluded area or a removed trip.
fn keep_old_validation(record: &mut Record, work: &Work, changed_scans: usize) -> Result<()> {
    let Some(TiledMap { whole: old, .. }) = &work.old else { return Ok(()) };
    let zones = ingest::excluded_zones(&work.job.settings.privacy)?;
    let removes_trips = work.job.removal.as_ref().is_some_and(|it| !it.trips.squares.is_empty());
    let contains = |place| zones.iter().any(|zone| zone.contains_degrees(place));
    let is_excluded = |scan: &TestScan| match old.atlas {
        Some(_) => contains(from_world(&scan.truth)),
        None => !zones.is_empty() && Zone::any_contains(&zones, &old.map.model.frame, &scan.truth),
    };
    let Record { validation, errors, .. } = old.map.record.clone();
    record.errors = errors.filter(|errors| !removes_trips && !errors.scans.iter().any(is_excluded));
    record.validation = validation;
    if let Some(validation) = &mut record.validation {
        validation.note_refresh(changed_scans);
        validation.groups.retain(|_| record.errors.is_some());
        validation
            .worst_tiles
            .retain(|tile| !removes_trips && !contains(Degrees { lat: tile.lat, lon: tile.lon }));
    }
    Ok(())
}
