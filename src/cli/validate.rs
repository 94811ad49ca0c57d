//! `radiomap validate`

use std::path::PathBuf;

use runtime::error::Result;

use super::closing::{self, Written};
use super::indoor::StepsArgs;
use super::options::{GateArgs, LocatorArgs, Options};
use super::{print, table};
use crate::pipeline::AnyMap;

#[derive(clap::Args)]
pub struct Args {
    /// Log files or folders with known positions, which the map was not built from
    #[arg(required = true, value_name = "LOG")]
    logs: Vec<PathBuf>,
    /// The map to test
    #[arg(long)]
    map: PathBuf,
    #[command(flatten)]
    steps: StepsArgs,
    #[command(flatten)]
    locators: LocatorArgs,
    #[command(flatten)]
    gates: GateArgs,
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    options.check_outputs(None, args.logs.iter().chain([&args.map]).chain(&args.steps.steps))?;
    let map = AnyMap::open(&args.map)?;
    let mut settings = options.settings_for(&map.map)?;
    args.locators.apply_to(&mut settings);
    args.gates.apply_to(&mut settings)?;
    let (validation, test) =
        map.validate(&args.steps.with(args.logs.clone()), &settings, &options.progress())?;
    options.write_rejects(&test.logs.logs)?;
    options.warn(&test.warnings);
    let printed = if options.json {
        print::json(&validation)
    } else {
        let closing = closing::text(&map, Some(&validation), &args.map, &Written::Nothing);
        print::text(&format!("{}\n\n{closing}", table::validation(&validation)))
    };
    runtime::map::Gate::require_all(&validation.gates).and(printed)
}
