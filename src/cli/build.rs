//! `radiomap build`

use std::path::{Path, PathBuf};

use ingest::files;
use runtime::error::{Error, Result};
use runtime::map::Gate;
use runtime::progress::{Progress, Silent};
use runtime::settings::Settings;

use super::closing::{self, Written};
use super::inspect::MapSummary;
use super::options::{GateArgs, Options, SurveyArgs, TileArgs};
use super::print;
use crate::pipeline::{self, AnyMap, Cluster, JobRequest, Testing};
use crate::report;
use crate::store::lock::{self, Lock};
use crate::store::{self, atomic};

#[derive(clap::Args)]
pub struct Args {
    /// The map to write: a file, or a folder for an atlas
    #[arg(short, long, value_name = "MAP")]
    output: PathBuf,
    #[command(flatten)]
    survey: SurveyArgs,
    #[command(flatten)]
    tiles: TileArgs,
    /// Build the map without validating it
    #[arg(long, conflicts_with_all = ["test", "folds"])]
    no_validate: bool,
    /// Do not write the HTML report beside the map
    #[arg(long)]
    no_report: bool,
    /// Replace the map file if it exists
    #[arg(long)]
    force: bool,
    #[command(flatten)]
    gates: GateArgs,
}

pub fn run(args: Args, options: &Options, cluster: Option<&dyn Cluster>) -> Result<()> {
    options.check_map_output(&args.output, args.survey.paths())?;
    let is_replacing = args.output.exists() && !atomic::is_stream(&args.output);
    if is_replacing && !args.force {
        return Err(Error::input(&args.output, "exists already; pass --force to replace it"));
    }
    let mut settings = options.settings(Settings::default())?;
    let (sources, testing) = args.survey.into_parts(&mut settings);
    let testing = if args.no_validate { Testing::Nothing } else { testing };
    args.gates.apply_to(&mut settings)?;
    args.tiles.apply_to(&mut settings)?;
    let before = (is_replacing && settings.gate.max_worsening.is_some())
        .then(|| store::read_validation(&args.output))
        .transpose()?
        .flatten();
    let execution = options.execution(&args.output, cluster);
    let request = JobRequest {
        sources: &sources,
        settings: &settings,
        execution,
        progress: &options.progress(),
    };
    let built = pipeline::build(request, &testing, before.as_ref())?;
    let verdict = built
        .map
        .record
        .validation
        .iter()
        .try_for_each(|validation| Gate::require_all(&validation.gates));
    let mut written = Written::Refused;
    if verdict.is_ok() {
        // Without the lock, a running refresh of the old map could overwrite this new one.
        let _lock = (is_replacing || built.atlas.is_some())
            .then(|| acquire_lock(&args.output, options))
            .transpose()?;
        written = write_map(&built, &args.output, None, !args.no_report, options)?;
    }
    options.warn(&built.map.record.provenance.warnings);
    let summary = MapSummary::of(&args.output, &built, runtime::bundle::FORMAT_VERSION);
    verdict.and(if options.json {
        print::json(&summary)
    } else {
        let validation = built.map.record.validation.as_ref();
        print::text(&format!(
            "{summary}\n\n{}",
            closing::text(&built, validation, &args.output, &written)
        ))
    })
}

/// Locks the map at `path`, waiting for any other job, and removes killed jobs' temporary files.
pub fn acquire_lock(path: &Path, options: &Options) -> Result<Option<Lock>> {
    if atomic::is_stream(path) {
        return Ok(None);
    }
    let map_lock = lock::take(path, || {
        options.warn(&[format!("waiting for another job on {}", path.display())])
    })?;
    atomic::remove_stale_temporaries(path);
    atomic::remove_stale_temporaries(&report::beside(path));
    Ok(Some(map_lock))
}

/// Writes the map and, beside it, the report, unless `path` is a stream or an unrelated file has
/// the report's name. Once the map is written, a failure to write the report is only a warning.
/// A new file gets the permissions of the map `source`.
pub fn write_map(
    map: &AnyMap,
    path: &Path,
    source: Option<&Path>,
    wants_report: bool,
    options: &Options,
) -> Result<Written> {
    if map.atlas.is_some() && atomic::is_stream(path) {
        return Err(Error::input(
            path,
            "an atlas is a folder, and cannot go to a device or a pipe",
        ));
    }
    let (page, progress) = (report::beside(path), options.progress());
    let settings = options.settings_for(&map.map)?;
    let is_taken = page.exists() && !report::is_report(&page);
    let write = || {
        progress.begin("writing the map", 0);
        map.save(path, source.and_then(store::access_of))?;
        progress.end(&path.display().to_string());
        if wants_report && !is_taken {
            progress.begin("writing the report", 0);
        }
        Ok::<(), Error>(())
    };
    // Saving the map and rendering the report both have serial steps, so they run concurrently.
    let draw = || {
        (wants_report && !is_taken).then(|| {
            map.report_html(
                &files::name_of(path),
                &[],
                report::Detail::Full(&[]),
                &settings,
                &Silent,
            )
        })
    };
    let (written, html) = rayon::join(write, draw);
    written?;
    if wants_report && is_taken {
        let note = "is not a radiomap report and was kept; use `radiomap report -o` instead";
        options.warn(&[format!("{} {note}", page.display())]);
    }
    let mut report = None;
    match html
        .filter(|_| !atomic::is_stream(path))
        .map(|html| report::write(&html?, &page, store::access_of(path)))
    {
        Some(Ok(())) => {
            progress.end(&page.display().to_string());
            report = Some(page);
        }
        Some(Err(error)) => {
            options.warn(&[format!("the map is written, but not its report: {error}")])
        }
        None => {}
    }
    Ok(Written::Map { report })
}
