//! `radiomap refresh`

use std::collections::BTreeSet;
use std::io::Write;
use std::path::{Path, PathBuf};

use ingest::files;
use runtime::error::{Error, Result};
use runtime::progress::Progress;
use runtime::text::{count, grouped};

use super::closing::{self, Written};
use super::indoor::{FloorPlanArgs, StepsArgs};
use super::options::{GateArgs, LocatorArgs, Options, TileArgs};
use super::{print, table};
use crate::pipeline::{self, AnyMap, Cluster, EmitterChange, JobRequest, RefreshReport, Sources};
use crate::store::{self, atomic};

const MAX_LISTED_EMITTERS: usize = 20;

#[derive(clap::Args)]
pub struct Args {
    /// Log files or folders; files and scans that are already in the map are skipped
    #[arg(required = true, value_name = "LOG")]
    logs: Vec<PathBuf>,
    /// The map to refresh
    #[arg(long)]
    map: PathBuf,
    /// Write the new map here instead of replacing the old one
    #[arg(short, long, value_name = "MAP")]
    output: Option<PathBuf>,
    /// Road file with updated roads or those of a new area [default: the roads in the map]
    #[arg(long, value_name = "FILE")]
    roads: Option<PathBuf>,
    /// Table of known emitter positions, added to those in the map
    #[arg(long, value_name = "FILE")]
    towers: Option<PathBuf>,
    #[command(flatten)]
    plan: FloorPlanArgs,
    #[command(flatten)]
    steps: StepsArgs,
    /// Half-life of old scans where new scans cover the same ground [default: 365]
    #[arg(long, value_name = "DAYS")]
    half_life_days: Option<String>,
    /// Drop all scans that are more than this many days older than the newest trip
    #[arg(long, value_name = "DAYS")]
    max_age_days: Option<String>,
    /// Keep all old scans and readings, as a build from all the logs would
    #[arg(long, conflicts_with_all = ["half_life_days", "max_age_days"])]
    no_fading: bool,
    #[command(flatten)]
    tiles: TileArgs,
    /// Replace the map without testing it
    #[arg(long, conflicts_with = "GateArgs")]
    no_validate: bool,
    /// Do not write the HTML report beside the map
    #[arg(long)]
    no_report: bool,
    #[command(flatten)]
    locators: LocatorArgs,
    #[command(flatten)]
    gates: GateArgs,
}

pub fn run(args: Args, options: &Options, cluster: Option<&dyn Cluster>) -> Result<()> {
    let output = args.output.as_ref().unwrap_or(&args.map);
    let site = args.roads.iter().chain(&args.towers).chain(&args.plan.floor_plan);
    options.check_map_output(output, args.logs.iter().chain(&args.steps.steps).chain(site))?;
    if let Some(path) = &args.output
        && path.metadata().is_ok_and(|metadata| metadata.is_file() && metadata.len() > 0)
        && !store::looks_like_map(path)
    {
        return Err(Error::input(path, "exists and is no map; give -o another name"));
    }
    let progress = options.progress();
    // A concurrent refresh waits here, and then reads the map that the first one wrote.
    let _lock = super::build::acquire_lock(output, options)?;
    progress.begin("reading the map", 0);
    let old = AnyMap::open(&args.map)?;
    progress.end(&count(old.emitter_count(), "emitter"));
    if args.output.is_some() && !store::is_related(output, &old.map.record.provenance) {
        return Err(store::would_replace_map(output));
    }
    let mut settings = options.settings_for(&old.map)?;
    args.plan.apply_to(&mut settings);
    args.tiles.apply_to(&mut settings)?;
    args.locators.apply_to(&mut settings);
    args.gates.apply_to(&mut settings)?;
    args.half_life_days.iter().try_for_each(|days| settings.set("refresh.half_life_days", days))?;
    args.max_age_days.iter().try_for_each(|days| settings.set("refresh.max_age_days", days))?;

    settings.refresh.fading &= !args.no_fading;

    let (logs, floor_plan) = (args.steps.with(args.logs), args.plan.floor_plan);
    let sources = Sources { logs, roads: args.roads, towers: args.towers, floor_plan };
    let execution = options.execution(output, cluster);
    let request =
        JobRequest { sources: &sources, settings: &settings, execution, progress: &progress };
    let (new, mut outcome) = pipeline::refresh(&old, request, !args.no_validate)?;
    if new.is_none() && !atomic::is_stream(output) {
        fail_only_once(&mut outcome, output);
    }
    outcome.refusal.take().map_or(Ok(()), Err)?;
    let verdict = runtime::map::Gate::require_all(&outcome.gates);
    let is_elsewhere = output.canonicalize().ok() != args.map.canonicalize().ok();
    let new = new.or_else(|| (is_elsewhere && verdict.is_ok()).then(|| old.clone()));
    let written = match &new {
        Some(map) => {
            super::build::write_map(map, output, Some(&args.map), !args.no_report, options)?
        }
        None if verdict.is_ok() => Written::Nothing,
        None => Written::Refused,
    };
    let closing = (!options.json).then(|| {
        let map = new.as_ref().unwrap_or(&old);
        // The stored validation still applies if the map is unchanged.
        let stored =
            map.map.record.validation.as_ref().filter(|_| !outcome.replaced && verdict.is_ok());
        closing::text(map, outcome.validation.as_ref().or(stored), output, &written)
    });
    // Close both maps first, because tiles that are still open cannot be removed.
    drop((new, old));
    store::atlas::remove_unused_files(output);
    let listed: Vec<String> =
        outcome.screened.iter().filter(|_| !options.json).map(ToString::to_string).collect();
    options
        .warn(&Vec::from_iter(outcome.warnings.iter().filter(|it| !listed.contains(it)).cloned()));
    let printed = match closing {
        Some(closing) => print::text(&format!("{}\n\n{closing}", text(&outcome))),
        None => print::json(&outcome),
    };
    verdict.and(printed)
}

/// A map records the logs that it has set aside. If nothing was accepted the map is not written, so
/// a file beside it lists them instead, and the next night does not fail on them again.
fn fail_only_once(outcome: &mut RefreshReport, map: &Path) {
    let list = atomic::folder_of(map).join(format!(".{}.set-aside", files::name_of(map)));
    let known = std::fs::read_to_string(&list).unwrap_or_default();
    let is_known = |hash: &str| known.lines().any(|line| line == hash);
    let rejected = outcome.screened.iter().filter(|trip| trip.is_left_out());
    let new: BTreeSet<_> =
        rejected.map(|trip| trip.stamp.sha256.clone()).filter(|hash| !is_known(hash)).collect();
    if !new.is_empty() {
        // If this fails, the next refresh only reports the logs again.
        let lines = || known.lines().chain(new.iter().map(String::as_str));
        drop(atomic::write(&list, |out| lines().try_for_each(|hash| writeln!(out, "{hash}"))));
    }
    outcome.skip_known_faults(is_known);
}

fn text(outcome: &RefreshReport) -> String {
    let mut lines = Vec::new();
    if !outcome.inputs.is_empty() {
        lines.push(format!(
            "{}; {}",
            count(outcome.inputs.len(), "new log"),
            print::row_counts(&outcome.inputs)
        ));
    }
    if !outcome.skipped.is_empty() {
        lines.push(format!(
            "{} skipped, as already in the map or set aside",
            count(outcome.skipped.len(), "file")
        ));
    }
    lines.extend(outcome.screened.iter().map(ToString::to_string));
    if let Some(changes) = &outcome.changes {
        let [added, faded, expired, excluded, new, removed] = [
            changes.scans_added,
            changes.scans_faded,
            changes.scans_expired,
            changes.scans_excluded,
            changes.emitters_added,
            changes.emitters_removed,
        ]
        .map(grouped);
        lines.push(format!(
            "scans: {added} added, {faded} faded, {expired} too old, {excluded} excluded"
        ));
        lines.push(format!("emitters: {new} added, {removed} removed"));
        lines.extend(changes.emitters.iter().take(MAX_LISTED_EMITTERS).map(|emitter| {
            let change = match emitter.change {
                EmitterChange::Vanished => "has vanished".to_owned(),
                EmitterChange::Moved => "has moved".to_owned(),
                EmitterChange::Level { shift_db } => format!("has changed by {shift_db:+} dB"),
            };
            format!("  {} {} {change}", emitter.radio, emitter.name)
        }));
        let more = changes.emitters.len().saturating_sub(MAX_LISTED_EMITTERS);
        lines.extend(
            (more > 0).then(|| format!("  and {} more, which --json lists", grouped(more))),
        );
        lines.extend(
            changes
                .new_roads
                .then(|| "the roads are new, and all trips were snapped to them".to_owned()),
        );
    }
    lines.extend(
        outcome.validation.iter().map(|validation| format!("\n{}", table::validation(validation))),
    );
    lines.extend(
        (!outcome.gates.is_empty()).then(|| format!("\n{}\n", print::gates(&outcome.gates))),
    );
    lines.push(String::from(match &outcome.changes {
        Some(changes) if outcome.replaced && changes.retuned => {
            "The map is refreshed, and was refitted and retuned in full."
        }
        _ if outcome.replaced => "The map is refreshed; only the affected parts were refitted.",
        _ if outcome.gates.is_empty() => "There is nothing new; the map is unchanged.",
        _ => "The old map stays.",
    }));
    lines.join("\n")
}
