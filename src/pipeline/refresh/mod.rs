//! Adds new logs to a map. The result replaces the map only if it passes the gates.

mod changes;
pub(super) mod checks;
pub(super) mod comparison;
pub(super) mod fade;
pub(super) mod merge;
pub(super) mod taken;
pub(super) mod update;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::Sources;
use super::intake::{Cleaned, Intake, left_out};
use super::site::warnings_about;
use crate::tune;
use crate::validate::{self, Findings, gates};
pub use changes::{ChangedEmitter, EmitterChange};
use ingest::{Log, Logs};
use papers::LOCATORS;
use runtime::error::{Error, Result};
use runtime::frame::{MAX_RADIUS_M, Position};
use runtime::locate::LocatorSpec;
use runtime::map::{Contents, Gate, HeldOut, Layer, Map, Validation};
use runtime::progress::Progress;
use runtime::settings::Settings;
use runtime::survey::LogSummary;

use comparison::Comparison;
use merge::Merged;
use taken::NewLogs;
use update::Update;

pub(super) const NOTHING_LEFT: &str =
    "no reading would be left; check `refresh.max_age_days` and `privacy.exclude`";
pub(super) const LACKS_FLOORS: &str =
    "the map has floors and these logs have none; add a `floor` column";

/// What a refresh did, and what `radiomap refresh --json` prints.
#[derive(Debug, Default, Serialize, JsonSchema)]
#[schemars(rename = "Refresh")]
#[non_exhaustive]
pub struct RefreshReport {
    /// False if there was nothing new, or a gate failed.
    pub replaced: bool,
    /// The logs that were new.
    pub(crate) inputs: Vec<LogSummary>,
    /// The files that were skipped because the map already contains them or all of their scans.
    pub skipped: Vec<String>,
    /// Null if there was nothing new, or the logs' positions or dates were found to be wrong.
    pub changes: Option<Changes>,
    /// The validation of the new map on held-out parts of the new logs.
    pub validation: Option<Validation>,
    /// The limits that the new map was checked against.
    pub gates: Vec<Gate>,
    /// Warnings for the user, one sentence each.
    pub warnings: Vec<String>,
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

/// Refreshes a map file. Returns the new map (`None` if the old one stays), the report, and the row
/// accounts of the new logs.
pub fn refresh_file(
    old: &Map,
    new_logs: NewLogs,
    sources: &Sources,
    settings: &Settings,
    is_gated: bool,
    progress: &dyn Progress,
) -> Result<(Option<Map>, RefreshReport, Logs)> {
    let before = old.model.layers.survey.as_deref().expect("`require_refreshable` has checked it");
    let (excluded, locators) =
        (ingest::excluded_zones(&settings.privacy)?, tested_locators(settings)?);
    // A log with only known scans may still contain a new opt-out.
    let opted_out = left_out(&new_logs.logs.logs, settings);
    let (logs, skipped) = taken::keep_new(old, before, new_logs, settings)?;
    let mut outcome =
        RefreshReport { skipped, warnings: logs.warnings(), ..RefreshReport::default() };
    let has_scans = logs.logs.iter().any(|log| log.kept_rows() > 0);
    let accounts = if has_scans { Logs::default() } else { logs.clone() };
    let intake =
        Intake::new(if has_scans { logs } else { Logs::default() }, old.model.frame, settings)?;
    require_same_site(old, &intake)?;
    let mut update =
        Update::new(old, sources, &intake.uncleaned, settings, excluded, opted_out, progress)?;
    if !has_scans && update.would_be_unchanged() {
        return Ok((None, outcome, accounts));
    }

    if is_gated {
        outcome.gates = checks::offsets(old, &intake, progress)?;
        let newest_ms = before.scans().filter_map(|at| at.scan.time_ms).max();
        outcome.gates.extend(checks::dates(newest_ms, checks::late_times_ms(&intake), settings));
    }
    let Cleaned { survey, inputs, left_out, accounts } = match has_scans {
        true => intake.clone().into_cleaned(progress)?,
        false => Cleaned {
            survey: intake.uncleaned.clone(),
            inputs: Vec::new(),
            left_out: Default::default(),
            accounts,
        },
    };
    (outcome.inputs, outcome.warnings) =
        (inputs.clone(), [accounts.warnings(), outcome.warnings].concat());
    if !outcome.has_passed() {
        return Ok((None, outcome.with_unique_warnings(), accounts));
    }

    progress.begin("merging", 0);
    let (merged, mut changes) = update.merge(before, survey.clone(), inputs, &mut outcome.warnings);
    progress.end(&runtime::text::count(merged.survey.scan_count(), "scan"));
    let is_new_input = |log: &&LogSummary| outcome.inputs.iter().any(|new| new.stamp == log.stamp);
    outcome.inputs = merged.inputs.iter().filter(is_new_input).cloned().collect();
    if merged.survey.reading_count() == 0 {
        return Err(Error::Unusable(NOTHING_LEFT.to_owned()));
    }
    let since_tuning = old.record.provenance.scans_since_tuning + changes.scans_added;
    let outdated = merged.survey.scans().filter(|at| at.is_outdated).count();
    changes.retuned = update.has_new_settings
        || is_time_to_tune(merged.survey.scan_count(), outdated, since_tuning, settings);
    let is_retuned = changes.retuned;
    outcome.changes = Some(changes);
    // Decide this before the gates, whose maps must be made in the same way as the final map.
    if is_retuned {
        let mut tuned = tune::locators_to_store(&validate::chosen_locators(old.settings())?);
        tuned.extend(locators.iter().filter(|_| is_gated));
        update.retuned = Some(tuned);
    }
    let mut findings = None;
    if is_gated {
        let comparison = Comparison {
            has_new_scans: intake.uncleaned.scan_count() > 0,
            new_data: checks::new_data_trials(&update, &intake, &locators, progress)?,
            earlier: checks::earlier_trials(&update, &survey, progress)?,
        };
        findings = comparison.check_gates(old, settings, &mut outcome)?;
    }
    if !outcome.has_passed() {
        return Ok((None, outcome.with_unique_warnings(), accounts));
    }

    let Merged { survey, inputs, moving, .. } = merged;
    let mut map = update.fit(survey, progress)?;
    map.record.left_out = [&update.left_out, &left_out, &moving].into_iter().collect();
    map.record.provenance = update.provenance(inputs, if is_retuned { 0 } else { since_tuning });
    keep_validation(&mut map, old, findings, |at| update.is_excluded(at));
    let map_warnings = warnings_about(&map);
    outcome.warnings.extend(update.warnings.iter().chain(&map_warnings).cloned());
    let log_warnings = accounts.logs.iter().flat_map(Log::warnings);
    replace_map_warnings(
        &mut map.record.provenance.warnings,
        &warnings_about(old),
        log_warnings.chain(map_warnings),
    );
    Ok((Some(map), RefreshReport { replaced: true, ..outcome.with_unique_warnings() }, accounts))
}

impl RefreshReport {
    pub(super) fn has_passed(&self) -> bool {
        self.gates.iter().all(|gate| gate.passed)
    }

    pub(super) fn with_unique_warnings(mut self) -> Self {
        let mut seen = std::collections::BTreeSet::new();
        self.warnings.retain(|warning| seen.insert(warning.clone()));
        self
    }
}

/// Runs the checks that can reject a refresh before any log is read.
pub fn require_refreshable(
    old: &Map,
    contents: &Contents,
    settings: &Settings,
    is_gated: bool,
) -> Result<()> {
    let refuse = |problem: &str| Err(Error::Unusable(problem.to_owned()));
    let excluded = ingest::excluded_zones(&settings.privacy)?;
    if !contents.layers.contains(&Layer::Survey) {
        return refuse(
            "this is a runtime map, without its survey; refresh the full map and export it again",
        );
    } else if !old.record.provenance.is_covered_by(excluded.iter().map(ingest::Zone::check_digits))
    {
        return refuse(
            "the map was built with excluded areas, which it does not store; give each again, exactly as before, in `privacy.exclude`",
        );
    }
    tested_locators(settings)?;
    if is_gated { checks::require_gate_locator(contents, settings) } else { Ok(()) }
}

/// Returns the locators selected for validation, and the one that the gates check.
pub(super) fn tested_locators(settings: &Settings) -> Result<Vec<&'static LocatorSpec>> {
    let (chosen, gated) =
        (validate::chosen_locators(settings)?, LOCATORS.find(&settings.gate.locator)?);
    Ok(LOCATORS.iter().filter(|&spec| spec == gated || chosen.contains(&spec)).collect())
}

/// Whether enough scans have been added to tune again. Tuning waits while most scans are outdated,
/// because the folds would test new scans against old ones and so tune for a stale map.
pub fn is_time_to_tune(
    scans: usize,
    outdated: usize,
    since_tuning: usize,
    settings: &Settings,
) -> bool {
    since_tuning as f64 >= settings.refresh.retune_share * scans as f64 && 2 * outdated <= scans
}

/// Replaces the warnings about the old map with `new`, and keeps the warnings about old logs.
pub(super) fn replace_map_warnings(
    stored: &mut Vec<String>,
    outdated: &[String],
    new: impl Iterator<Item = String>,
) {
    stored.retain(|warning| !outdated.contains(warning) && warning != gates::NO_BASELINE);
    stored.extend(new);
}

fn require_same_site(old: &Map, intake: &Intake<'_>) -> Result<()> {
    let (new, first) = (&intake.uncleaned, intake.file_names().next().unwrap_or_default());
    let refuse = |problem: String| Err(Error::input(first.as_ref(), problem));
    let middle = old.model.grid.extent().map(|extent| extent.centre()).unwrap_or_default();
    let is_far = |at: Position| at.horizontal_m(&middle) > MAX_RADIUS_M;
    if new.positions().any(is_far) {
        let covers = old
            .model
            .grid
            .extent()
            .map(|extent| old.model.frame.describe(&extent))
            .unwrap_or_default();
        return refuse(format!(
            "scans lie over 250 km from the map, which covers {covers}; check the map, and the order of latitude and longitude"
        ));
    } else if old.model.frame.has_floors && !new.frame.has_floors && new.scan_count() > 0 {
        return refuse(LACKS_FLOORS.to_owned());
    }
    Ok(())
}

/// Stores the new validation in `map`, or else the old one marked as outdated. A refresh mostly
/// tests one day and one district, so its validation is used only if the map was retuned and whole
/// days were held out, or if the old map had none.
pub(super) fn keep_validation(
    map: &mut Map,
    old: &Map,
    new: Option<Findings>,
    is_excluded: impl Fn(&Position) -> bool,
) {
    let is_whole = map.record.provenance.scans_since_tuning == 0;
    let is_representative = |findings: &Findings| {
        old.record.validation.is_none()
            || (is_whole && findings.validation.held_out == HeldOut::Days)
    };
    if let Some(Findings { validation, errors, .. }) = new.filter(is_representative) {
        (map.record.validation, map.record.errors) = (Some(validation), Some(errors));
        return;
    }
    map.record.validation = old.record.validation.clone().map(|mut validation| {
        validation.mark_outdated();
        validation
    });
    map.record.errors = old
        .record
        .errors
        .clone()
        .filter(|errors| !errors.scans.iter().any(|scan| is_excluded(&scan.truth)));
}
