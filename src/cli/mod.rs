//! The command line: arguments, progress, printing and exit codes. One file a subcommand.

mod build;
mod closing;
mod convert;
mod export;
mod inspect;
mod locate;
mod locators;
mod manual;
mod options;
mod plan;
mod print;
mod progress;
mod refresh;
mod report;
#[cfg(feature = "serve")]
mod serve;
mod study;
mod table;
mod validate;

use std::ffi::OsString;
use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::error::{Error, Result};
use crate::pipeline::Cluster;
#[cfg(test)]
pub use inspect::Summary;
use options::Options;

/// Builds radio maps from survey logs, and tells how good they are.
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
    /// Give a fix for each scan of the logs
    Locate(locate::Args),
    /// Measure a map's locators on logs with known positions
    Validate(validate::Args),
    /// Add new logs to a map, and replace it only if the result passes its gates
    Refresh(refresh::Args),
    /// Write a map's report again, as one HTML file
    Report(report::Args),
    /// Rank the roads by what another pass would gain, and plan a route along them
    Plan(plan::Args),
    /// Write a map for another runtime, a GIS, a cell database or NumPy
    Export(export::Args),
    /// Answer Mozilla's geolocation API from a map, and take submissions for the next refresh
    #[cfg(feature = "serve")]
    Serve(serve::Args),
    /// Show how the error changes with a setting or with the amount of surveying
    Study(study::Args),
    /// Describe logs, road files and maps
    Inspect(inspect::Args),
    /// Write logs of any format as one survey table
    Convert(convert::Args),
    /// List the locators
    Locators,
    /// Print the completion script for a shell
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
    /// Print the manual page
    Man,
}

/// Runs the program. The binary is all that should call this.
pub fn main() -> ExitCode {
    main_with(std::env::args_os()).into()
}

/// As [`main`], for the command that the Python package installs. Gives the exit status.
pub fn main_with(args: impl IntoIterator<Item = OsString>) -> u8 {
    main_on(args, None)
}

/// As [`main_with`], with the steps of an atlas's build or refresh done by `cluster`.
pub fn main_on(args: impl IntoIterator<Item = OsString>, cluster: Option<&dyn Cluster>) -> u8 {
    crate::support::guard::silence();
    let Cli { command, options } = Cli::parse_from(args);
    match run(command, &options, cluster) {
        Ok(()) => 0,
        // The reader has all that it wants.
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
        // It stops by itself, when its requests are answered.
        #[cfg(feature = "serve")]
        Command::Serve(_) => {}
        _ => crate::support::leftovers::remove_on_interruption(),
    }
    if matches!(command, Command::Report(_) | Command::Plan(_) | Command::Export(_)) {
        options.refuse_exclude()?;
    }
    match command {
        Command::Build(args) => build::run(args, options, cluster),
        Command::Locate(args) => locate::run(&args, options),
        Command::Validate(args) => validate::run(&args, options),
        Command::Refresh(args) => refresh::run(args, options, cluster),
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
