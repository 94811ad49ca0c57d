//! `radiomap remove`

use std::path::PathBuf;

use runtime::error::Result;
use runtime::text::count;

use super::closing;
use super::options::Options;
use super::{build, print};
use crate::pipeline::{self, AnyMap, Cluster, Unwanted};
use crate::store;

#[derive(clap::Args)]
#[command(group = clap::ArgGroup::new("what").args(["log", "trip", "emitter", "area"]).required(true).multiple(true))]
pub struct Args {
    /// The map to change
    #[arg(long)]
    map: PathBuf,
    /// The name of a file that the map was built from
    #[arg(long, value_name = "NAME")]
    log: Vec<String>,
    /// A trip's label, or FILE/LABEL if several logs use that label
    #[arg(long, value_name = "LABEL")]
    trip: Vec<String>,
    /// An address or cell identity, which also stays out of later refreshes
    #[arg(long, value_name = "NAME")]
    emitter: Vec<String>,
    /// An area as for --exclude. Its scans and the emitters placed in it stay out of later refreshes
    #[arg(long, allow_hyphen_values = true)]
    area: Vec<String>,
    /// Do not write the HTML report beside the map, unless there is one to replace
    #[arg(long)]
    no_report: bool,
}

pub fn run(args: Args, options: &Options, cluster: Option<&dyn Cluster>) -> Result<()> {
    let Args { map: path, log, trip, emitter, area, no_report } = args;
    options.check_map_output(&path, [])?;
    let _lock = build::acquire_lock(&path, options)?;
    let old = AnyMap::open(&path)?;
    let unwanted = Unwanted { logs: log, trips: trip, emitters: emitter, areas: area };
    let (settings, execution) =
        (options.settings_for(&old.map)?, options.execution(&path, cluster));
    let (new, report) =
        pipeline::remove(&old, &unwanted, &settings, execution, &options.progress())?;
    // An old report would still show what was removed.
    let wants_report = !no_report || crate::report::is_report(&crate::report::beside(&path));
    let written = build::write_map(&new, &path, None, wants_report, options)?;
    let closing = closing::text(&new, new.map.record.validation.as_ref(), &path, &written);
    // Close both maps first, because tiles that are still open cannot be removed.
    drop((new, old));
    store::atlas::remove_unused_files(&path);
    options.warn(&report.warnings);
    match report.changes.as_ref().filter(|_| !options.json) {
        Some(changes) => print::text(&format!(
            "Removed {} and {}.\n\n{closing}",
            count(changes.scans_removed + changes.scans_excluded, "scan"),
            count(changes.emitters_removed, "emitter")
        )),
        None => print::json(&report),
    }
}
