//! `radiomap validate`

use std::path::PathBuf;

use super::options::{GateArgs, LocatorArgs, Options};
use super::print;
use crate::error::Result;
use crate::ingest::LogSource;
use crate::pipeline::TestLogs;
use crate::{bundle, validate};

#[derive(clap::Args)]
pub struct Args {
    /// Log files or folders with known positions, which the map was not built from
    #[arg(required = true, value_name = "LOG")]
    logs: Vec<PathBuf>,
    /// The map to test
    #[arg(long)]
    map: PathBuf,
    #[command(flatten)]
    locators: LocatorArgs,
    #[command(flatten)]
    gates: GateArgs,
}

pub fn run(args: &Args, options: &Options) -> Result<()> {
    options.check_outputs(None, args.logs.iter().chain([&args.map]))?;
    let map = bundle::read(&args.map)?;
    let mut settings = options.settings_for(&map)?;
    args.locators.apply_to(&mut settings);
    args.gates.apply_to(&mut settings)?;
    let (locators, progress) = (validate::chosen_locators(&settings)?, options.progress());
    let mut test = TestLogs::read(
        &LogSource::Paths(args.logs.clone()),
        map.model.frame,
        &settings,
        &progress,
    )?;
    options.write_rejects(&test.logs.logs)?;
    let mut found = test.validate(&map, &locators, &settings, &progress)?;
    test.warnings.extend(found.judge(&settings.gate, map.record.validation.as_ref())?);
    options.warn(&test.warnings);
    let validation = found.validation;
    let printed = if options.json {
        print::json(&validation)
    } else {
        print::text(&print::validation(&validation))
    };
    crate::map::Gate::require_all(&validation.gates).and(printed)
}
