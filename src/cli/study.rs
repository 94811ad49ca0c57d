//! `radiomap study`

use runtime::error::Result;
use runtime::map::LocatorResult;
use runtime::settings::Settings;

use super::options::{Options, SurveyArgs};
use super::print;
use crate::pipeline::{self, Execution, JobRequest, Series, Study};

/// A study builds many maps, so by default it tests only one locator from each main family.
const DEFAULT_LOCATORS: [&str; 6] = ["posterior", "nn", "kernel", "lpm-soft", "spot-hmm", "gp-ml"];

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    survey: SurveyArgs,
    /// The quantity or setting to vary; may be repeated
    ///
    /// Give trips, density, calibration-time, spacing, spot-size or strongest, either alone for its
    /// default values or followed by =A,B,C. Any setting can be varied as KEY=A,B,C.
    #[arg(long, value_name = "WHAT[=A,B,C]", default_value = "trips")]
    vary: Vec<Series>,
}

pub fn run(args: Args, options: &Options) -> Result<()> {
    let mut settings = options.settings(Settings::default())?;
    let (sources, testing) = args.survey.into_parts(&mut settings);
    if settings.validation.locators.is_empty() {
        settings.validation.locators = DEFAULT_LOCATORS.map(str::to_owned).to_vec();
    }
    let (execution, progress) = (Execution::default(), &options.progress());
    let request = JobRequest { sources: &sources, settings: &settings, execution, progress };
    let studies = pipeline::study(request, &testing, &args.vary)?;
    if options.json {
        return studies.iter().try_for_each(print::json);
    }
    let description = &studies[0].runs[0].validation.description;
    let tables: Vec<String> = studies.iter().map(table).collect();
    print::text(&format!(
        "{description}\nMedian / mean error in metres.\n\n{}",
        tables.join("\n\n")
    ))
}

fn table(study: &Study) -> String {
    let mut rows = vec![vec![study.setting.clone()]];
    for run in &study.runs {
        rows[0].push(run.value.clone());
        for result in &run.validation.locators {
            let (name, cell) = match result {
                LocatorResult::Scored { name, all, .. } => {
                    (name, format!("{} / {}", print::metres(all.p50_m), print::metres(all.mean_m)))
                }
                LocatorResult::Skipped { name, .. } => (name, "skipped".to_owned()),
            };
            match rows.iter_mut().find(|row| row[0] == *name) {
                Some(row) => row.push(cell),
                None => rows.push(vec![name.clone(), cell]),
            }
        }
    }
    print::table(&rows, 1)
}
