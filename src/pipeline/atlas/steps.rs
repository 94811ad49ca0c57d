//! The steps of an atlas job. Any process with access to the working folder can run them.

use std::path::{Path, PathBuf};

use runtime::error::{Error, Result};
use runtime::progress::{Progress, Silent};
use runtime::spatial::{Bounds, Square};
use rustc_hash::FxHashSet;
use serde::{Deserialize, Serialize};

use super::builder::TilePlan;
use super::load::Area;
use super::work::{InputFile, Work, write_json};
use super::{margin, offsets, pool, read, sightings, sites, split, testing, tile};

/// A batch with more rows than this runs alone. Reading this many takes about 400 MB.
const LARGE_ROWS: u64 = 1_000_000;

#[derive(Clone, Serialize, Deserialize)]
pub enum Step {
    Read(read::Batch),
    Sightings(sightings::Share),
    Offsets { batch: u32, scans: usize },
    Margin { square: Square, batches: Vec<u32> },
    Roads(Vec<Bounds>),
    Towers(Vec<Bounds>),
    Split { area: Area, max_folds: usize },
    SharedParameters { sample: Area, fold: Option<usize> },
    Fit(TilePlan),
    Test { plan: TilePlan, fold: usize, scans: usize },
    TestEarlier(TilePlan),
}

impl Step {
    /// Returns the step's name, which is also the stem of its files' names.
    pub fn name(&self) -> String {
        match self {
            Self::Read(batch) => read::name(batch.number),
            Self::Sightings(share) => sightings::name(share.number),
            Self::Offsets { batch, .. } => offsets::name(*batch),
            Self::Margin { square, .. } => margin::name(*square),
            Self::Roads(_) => sites::ROADS.to_owned(),
            Self::Towers(_) => sites::TOWERS.to_owned(),
            Self::Split { .. } => split::NAME.to_owned(),
            Self::SharedParameters { fold, .. } => pool::name(*fold),
            Self::Fit(plan) => tile::name(plan.square),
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

    /// Returns the steps that have no summary yet. It lists the folder, because looking up a file
    /// that does not exist makes NFS hide it for up to a minute after a worker has written it.
    pub fn pending<'s>(steps: &'s [Self], work: &Work) -> Vec<&'s Self> {
        let entries = std::fs::read_dir(&work.folder).into_iter().flatten().flatten();
        let files: FxHashSet<PathBuf> = entries.map(|entry| entry.path()).collect();
        steps.iter().filter(|step| !files.contains(&work.summary_file(&step.name()))).collect()
    }

    /// Runs the step and writes its summary. `progress` is used only to check for cancellation.
    pub fn run(&self, work: &Work, progress: &dyn Progress) -> Result<()> {
        let (name, file) = (self.name(), work.summary_file(&self.name()));
        let write_trials = |trials: testing::Trials| {
            trials.write(work, &name).and_then(|()| write_json(&file, &()))
        };
        match self {
            Self::Read(batch) => write_json(&file, &read::read(work, batch, progress)?),
            Self::Sightings(share) => write_json(&file, &sightings::find_misplaced(work, share)?),
            Self::Offsets { batch, scans } => {
                write_trials(offsets::measure(work, *batch, *scans, progress)?)
            }
            Self::Margin { square, batches } => {
                write_json(&file, &margin::measure(work, *square, batches)?)
            }
            Self::Roads(boxes) => write_json(&file, &sites::read_roads(work, boxes)?),
            Self::Towers(boxes) => write_json(&file, &sites::read_towers(work, boxes)?),
            Self::Split { area, max_folds } => {
                write_json(&file, &split::split(work, area, *max_folds)?)
            }
            Self::SharedParameters { sample, fold } => {
                write_json(&file, &pool::pool(work, sample, *fold, progress)?)
            }
            Self::Fit(plan) => write_json(&file, &tile::fit(work, plan, progress)?),
            Self::Test { plan, fold, scans } => {
                write_trials(testing::on_held_out(work, plan, *fold, *scans, progress)?)
            }
            Self::TestEarlier(plan) => {
                write_trials(testing::on_earlier_trips(work, plan, progress)?)
            }
        }
    }
}

/// Runs a step that was sent to a [`Cluster`](super::Cluster), unless it is already done.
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
