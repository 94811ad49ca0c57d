//! The steps of a job. Any process with access to the working files can run them.

use std::path::Path;

use runtime::error::{Error, Result};
use runtime::progress::{Progress, Silent};
use runtime::spatial::{Bounds, Square};
use serde::{Deserialize, Serialize};

use crate::pipeline::steps::load::Area;
use crate::pipeline::steps::testing::{self, Trials};
use crate::pipeline::steps::tile_builder::TilePlan;
use crate::pipeline::steps::work::{InputFile, Work, summary_name};
use crate::pipeline::steps::{
    fitting, margin, matches, parameters, reading, sightings, sites, split, tuning,
};

/// A batch with more rows than this runs alone. Reading this many takes about 400 MB.
const LARGE_ROWS: u64 = 1_000_000;

#[derive(Clone, Serialize, Deserialize)]
pub enum Step {
    Read(reading::Batch),
    Sightings(sightings::Share),
    Matches(sightings::Share),
    Margin { square: Square, batches: Vec<u32> },
    Roads(Vec<Bounds>),
    Towers(Vec<Bounds>),
    Split { area: Area, max_folds: usize },
    Tune { district: Area, fold: Option<usize> },
    CrossTune { district: Area, scans: usize },
    Retune { district: Area },
    Fit(TilePlan),
    Test { plan: TilePlan, fold: usize, scans: usize },
    TestEarlier(TilePlan),
}

impl Step {
    /// Returns the step's name, which is also the stem of its files' names.
    pub fn name(&self) -> String {
        match self {
            Self::Read(batch) => reading::name(batch.number),
            Self::Sightings(share) => sightings::name(share.number),
            Self::Matches(share) => matches::name(share.number),
            Self::Margin { square, .. } => margin::name(*square),
            Self::Roads(_) => sites::ROADS.to_owned(),
            Self::Towers(_) => sites::TOWERS.to_owned(),
            Self::Split { .. } => split::NAME.to_owned(),
            Self::Tune { fold, .. } => parameters::name(*fold),
            Self::CrossTune { .. } | Self::Retune { .. } => parameters::name(None),
            Self::Fit(plan) => fitting::name(plan.square),
            Self::Test { plan, fold, .. } => format!("test-{fold}-{}", plan.square),
            Self::TestEarlier(plan) => format!("earlier-{}", plan.square),
        }
    }

    /// Whether the step needs too much memory to run alongside others.
    pub fn is_large(&self, work: &Work) -> bool {
        let Self::Read(batch) = self else { return false };
        let files = batch.logs.clone().map(|number| &work.job.logs[number as usize]);
        files.map(InputFile::approximate_rows).sum::<u64>() > LARGE_ROWS
    }

    /// Returns the steps that have no summary yet.
    pub fn pending<'s>(steps: &'s [Self], work: &Work) -> Vec<&'s Self> {
        let files = work.store.names();
        steps.iter().filter(|step| !files.contains(&summary_name(&step.name()))).collect()
    }

    /// Runs the step and writes its summary.
    pub fn run(&self, work: &Work, progress: &dyn Progress) -> Result<()> {
        progress.check()?;
        let name = &self.name();
        let write_trials =
            |trials: Trials| trials.write(work, name).and_then(|()| work.write_summary(name, &()));
        match self {
            Self::Read(batch) => work.write_summary(name, &reading::read(work, batch, progress)?),
            Self::Sightings(share) => {
                work.write_summary(name, &sightings::find_misplaced(work, share)?)
            }
            Self::Matches(share) => work.write_summary(name, &matches::match_scans(work, share)?),
            Self::Margin { square, batches } => {
                work.write_summary(name, &margin::measure(work, *square, batches)?)
            }
            Self::Roads(boxes) => work.write_summary(name, &sites::read_roads(work, boxes)?),
            Self::Towers(boxes) => work.write_summary(name, &sites::read_towers(work, boxes)?),
            Self::Split { area, max_folds } => {
                work.write_summary(name, &split::split(work, area, *max_folds)?)
            }
            Self::Tune { district, fold } => {
                work.write_summary(name, &tuning::tune_for_build(work, district, *fold, progress)?)
            }
            Self::CrossTune { district, scans } => work.write_summary(
                name,
                &tuning::cross_tune_for_build(work, district, *scans, progress)?,
            ),
            Self::Retune { district } => {
                work.write_summary(name, &tuning::retune(work, district, progress)?)
            }
            Self::Fit(plan) => work.write_summary(name, &fitting::fit_tile(work, plan, progress)?),
            Self::Test { plan, fold, scans } => {
                write_trials(testing::on_held_out(work, plan, *fold, *scans, progress)?)
            }
            Self::TestEarlier(plan) => {
                write_trials(testing::on_earlier_trips(work, plan, progress)?)
            }
        }
    }
}

/// Runs a step that was sent to a [`Cluster`](crate::Cluster), unless it is already done.
pub fn run_named(folder: &Path, step: &str) -> Result<()> {
    if !folder.is_dir() {
        return Err(Error::input(
            folder,
            "this worker cannot find the job's folder; share it under the same path everywhere",
        ));
    }
    let work = Work::open(folder)?;
    let step: Step = serde_json::from_str(step)
        .map_err(|error| Error::Unusable(format!("invalid step description: {error}")))?;
    Step::pending(&[step], &work).iter().try_for_each(|step| step.run(&work, &Silent))
}
