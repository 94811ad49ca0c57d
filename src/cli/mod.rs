//! The command line: arguments, progress, printing and exit codes. Each subcommand has a file.

mod build;
mod closing;
mod convert;
mod coverage;
mod emitters;
mod export;
mod indoor;
mod inspect;
mod locate;
mod locators;
mod manual;
mod networks;
mod options;
mod plan;
mod predict;
mod print;
mod progress;
mod refresh;
mod remove;
mod report;
#[cfg(feature = "serve")]
mod serve;
mod study;
mod table;
mod validate;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::pipeline::Cluster;
#[cfg(test)]
pub use inspect::Summary;
use runtime::error::{Error, Result};

use options::Options;

/// Builds radio maps from survey logs, measures their accuracy, and locates scans on them.
#[derive(Parser)]
#[command(name = "radiomap", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    #[command(flatten)]
    options: Options,
}

#[derive(Subcommand)]
enum Command {
    /// Build a map from logs, and validate every locator on held-out data
    Build(build::Args),
    /// Estimate the position of each scan in the logs
    Locate(locate::Args),
    /// Measure a map's accuracy on logs with known positions
    Validate(validate::Args),
    /// Add new logs to a map, and replace it only if the result passes the quality gates
    Refresh(refresh::Args),
    /// Take logs, trips, emitters or areas out of a map
    Remove(remove::Args),
    /// Predict the signal level of an emitter or of the best server at given positions
    Predict(predict::Args),
    /// Show each network's coverage, its holes and its serving cells
    Coverage(coverage::Args),
    /// Estimate where each emitter stands
    Emitters(emitters::Args),
    /// Write a map's report as one HTML file
    Report(report::Args),
    /// Rank roads by the benefit of surveying them, and plan a survey route
    Plan(plan::Args),
    /// Export a map for another runtime, a GIS, a cell database or NumPy
    Export(export::Args),
    /// Serve Mozilla's geolocation API from a map, and collect submissions for the next refresh
    #[cfg(feature = "serve")]
    Serve(serve::Args),
    /// Show how the error changes with a setting or with the amount of surveying
    Study(study::Args),
    /// Describe logs, road files and maps
    Inspect(inspect::Args),
    /// Convert logs of any supported format, or the survey in a map, to one survey table
    Convert(convert::Args),
    /// List the locators
    Locators,
    /// Print the completion script for a shell
    Completions {
        /// The shell to generate completions for
        shell: clap_complete::Shell,
    },
    /// Print the manual page
    Man,
}

/// Runs the program. Only the binary should call this.
pub fn main() -> ExitCode {
    main_with(std::env::args_os()).into()
}

/// Runs the program with `args` and returns the exit status. The Python package's command uses it.
pub fn main_with(args: impl IntoIterator<Item = OsString>) -> u8 {
    main_on(args, None)
}

/// Like [`main_with`], but runs the steps of an atlas build or refresh on `cluster`.
pub fn main_on(args: impl IntoIterator<Item = OsString>, cluster: Option<&dyn Cluster>) -> u8 {
    ingest::guard::silence();
    let Cli { command, options } = Cli::parse_from(args);
    match options.read_files().and_then(|options| run(command, &options, cluster)) {
        Ok(()) => 0,
        // A closed pipe, as with `| head`, is not an error.
        Err(Error::Io { source, .. }) if source.kind() == std::io::ErrorKind::BrokenPipe => 0,
        Err(error) => {
            print::message(&format!("error: {error}"));
            match error {
                Error::GateFailed(_) => 1,
                // `EX_TEMPFAIL` of sysexits.h.
                Error::Unavailable(_) => 75,
                _ => 2,
            }
        }
    }
}

fn run(command: Command, options: &Options, cluster: Option<&dyn Cluster>) -> Result<()> {
    options.start_threads()?;
    match command {
        // The server handles signals itself, so that it can finish its pending requests.
        #[cfg(feature = "serve")]
        Command::Serve(_) => {}
        _ => ingest::leftovers::remove_on_interruption(),
    }
    if matches!(
        command,
        Command::Predict(_)
            | Command::Coverage(_)
            | Command::Emitters(_)
            | Command::Report(_)
            | Command::Plan(_)
            | Command::Export(_)
    ) {
        options.reject_exclude_flag()?;
    }
    match command {
        Command::Build(args) => build::run(args, options, cluster),
        Command::Locate(args) => locate::run(&args, options),
        Command::Validate(args) => validate::run(&args, options),
        Command::Refresh(args) => refresh::run(args, options, cluster),
        Command::Remove(args) => remove::run(args, options, cluster),
        Command::Predict(args) => predict::run(args, options),
        Command::Coverage(args) => coverage::run(args, options),
        Command::Emitters(args) => emitters::run(args, options),
        Command::Report(args) => report::run(&args, options),
        Command::Plan(args) => plan::run(&args, options),
        Command::Export(args) => export::run(args, options),
        #[cfg(feature = "serve")]
        Command::Serve(args) => serve::run(args, options),
        Command::Completions { shell } => manual::completions(shell),
        Command::Man => manual::man(),
        Command::Study(args) => study::run(args, options),
        Command::Inspect(args) => inspect::run(&args, options),
        Command::Convert(args) => convert::run(&args, options),
        Command::Locators => locators::run(options),
    }
}
