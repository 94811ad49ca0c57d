//! Runs an atlas job as a sequence of stages, each made of independent steps. Also defines the
//! first two stages, which read the logs and detect moving emitters.

use std::collections::BTreeSet;
use std::sync::Arc;

use ingest::{LogSource, files};
use runtime::error::{Error, Result};
use runtime::map::Provenance;
use runtime::progress::{Progress, Quiet};
use runtime::settings::Settings;
use runtime::spatial::Square;
use runtime::text::{self, count};
use rustc_hash::FxHashSet;
use sha2::{Digest, Sha256};

use super::accounts::Accounts;
use super::layout;
use super::read::{self, Batch, BatchSummary};
use super::runner::Execution;
use super::sightings::{self, Share, ShareSummary};
use super::steps::Step;
use super::work::{InputFile, Job, OldAtlas, SiteFile, Work, WorkFolder};
use crate::pipeline::refresh::taken;
use crate::pipeline::site::{self, Sources};
use crate::store::atlas::Atlas;

/// Maximum total size of the files that one step reads. A larger file gets a step to itself.
const BATCH_BYTES: u64 = 8 << 20;
/// Approximate number of sightings that one step checks for moving emitters.
const SIGHTINGS_PER_SHARE: usize = 2_000_000;

pub struct Stages<'a> {
    pub work: Work,
    pub folder: Arc<WorkFolder>,
    pub accounts: Accounts,
    pub execution: Execution<'a>,
    pub progress: &'a dyn Progress,
}

impl<'a> Stages<'a> {
    /// Calls `job` in a new working folder, or in that of an interrupted run. The folder is kept
    /// for resuming if the job is cancelled, or fails on a cluster.
    pub fn with<T>(
        sources: &Sources,
        old: Option<(&Atlas, &Provenance)>,
        is_tested: bool,
        settings: &Settings,
        execution: Execution<'a>,
        progress: &'a dyn Progress,
        job: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let hashes = old
            .map(|(_, provenance)| taken::already_ingested_hashes(provenance))
            .unwrap_or_default();
        let (mut logs, taken) = match &sources.logs {
            LogSource::Paths(paths) if hashes.is_empty() => (files::list(paths)?, Vec::new()),
            LogSource::Paths(paths) => files::list_except(paths, &hashes)?,
            _ => Default::default(),
        };
        logs.sort_by_cached_key(|file| (files::name_of(&file.path), file.path.clone()));
        let site_file = |path: &std::path::PathBuf| {
            Ok(SiteFile { path: path.into(), stamp: site::stamp(path)? })
        };
        let zones = format!("{:?}", ingest::excluded_zones(&settings.privacy)?);
        let description = Job {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            directory: std::env::current_dir().unwrap_or_default().into(),
            logs: logs.into_iter().map(InputFile::of).collect::<Result<_>>()?,
            roads: sources.roads.as_ref().map(site_file).transpose()?,
            towers: sources.towers.as_ref().map(site_file).transpose()?,
            settings: settings.clone(),
            excluded: text::hex(&Sha256::digest(zones)),
            grid: old.map_or(layout::grid_for(settings), |(atlas, _)| atlas.index.grid),
            is_tested,
            old: old.map(|(atlas, _)| OldAtlas {
                index: atlas.index_name.clone(),
                roots: atlas.roots.iter().map(Into::into).collect(),
            }),
        };
        let folder = Arc::new(WorkFolder::new(
            execution.output,
            if old.is_some() { "refresh" } else { "build" },
        )?);
        let work = Work::start(&folder.path, description)?;
        let mut stages = Self {
            work,
            folder,
            accounts: Accounts { taken, ..Accounts::default() },
            execution,
            progress,
        };
        let outcome = job(&mut stages);
        if outcome
            .as_ref()
            .is_err_and(|error| matches!(error, Error::Cancelled) || execution.cluster.is_some())
        {
            stages.folder.keep();
        }
        outcome
    }

    /// Runs the steps of one stage. `outcome` describes its result in the progress report.
    pub fn run(&self, stage: &str, steps: &[Step], outcome: &str) -> Result<()> {
        if steps.is_empty() {
            return Ok(());
        }
        self.work.write_ledger()?;
        let done = steps.len() - Step::pending(steps, &self.work).len();
        self.progress.begin(stage, steps.len());
        self.execution.run(&self.work, steps, self.progress)?;
        let earlier = if done > 0 {
            format!(", with {} done before", count(done, "step"))
        } else {
            String::new()
        };
        self.progress.end(&format!("{outcome}{earlier}"));
        Ok(())
    }

    pub fn summaries<T: serde::de::DeserializeOwned>(&self, steps: &[Step]) -> Result<Vec<T>> {
        steps.iter().map(|step| self.work.summary(&step.name())).collect()
    }

    /// Runs the stage that reads the logs. `known` holds the SHA-256 of the old atlas's logs.
    pub fn read(&mut self, source: &LogSource, known: &FxHashSet<&str>) -> Result<()> {
        let batches = match source {
            LogSource::Paths(_) => self.read_files()?,
            _ => {
                let logs = source.read(&self.work.job.settings.ingest, &Quiet(self.progress))?.logs;
                vec![(0, read::clean_and_store(&self.work, 0, (0..).zip(logs).collect())?)]
            }
        };
        let taken = std::mem::take(&mut self.accounts.taken);
        self.accounts = Accounts::new(batches, known, &mut self.work);
        self.accounts.taken.extend(taken);
        self.accounts.taken.sort();
        self.accounts.require_unswapped(&self.work)
    }

    fn read_files(&self) -> Result<Vec<(u32, BatchSummary)>> {
        let (mut batches, mut bytes) = (Vec::<Batch>::new(), 0);
        for (number, file) in (0..).zip(&self.work.job.logs) {
            match batches.last_mut().filter(|_| bytes + file.bytes <= BATCH_BYTES) {
                Some(last) => (last.logs.end, bytes) = (number + 1, bytes + file.bytes),
                None => {
                    batches.push(Batch {
                        number: batches.len() as u32,
                        logs: number..number + 1,
                        tracks: Vec::new(),
                    });
                    bytes = file.bytes;
                }
            }
        }
        let steps = |batches: &[Batch]| batches.iter().cloned().map(Step::Read).collect::<Vec<_>>();
        self.run("reading logs", &steps(&batches), &count(self.work.job.logs.len(), "file"))?;
        let summaries: Vec<BatchSummary> = self.summaries(&steps(&batches))?;
        let logs = summaries.iter().flat_map(|batch| &batch.logs);
        let tracks: Vec<u32> = logs.filter(|log| log.is_track).map(|log| log.number).collect();
        let (first_number, mut to_reread) = (batches.len() as u32, Vec::new());
        for (batch, summary) in batches.iter_mut().zip(&summaries) {
            let lacks_a_track = tracks.iter().any(|track| !batch.logs.contains(track));
            if lacks_a_track && summary.logs.iter().any(|log| log.lacks_places) {
                (batch.number, batch.tracks) = (first_number + batch.number, tracks.clone());
                to_reread.push(batch.clone());
            }
        }
        self.run("placing scans on tracks", &steps(&to_reread), &count(tracks.len(), "track"))?;
        let summaries =
            if to_reread.is_empty() { summaries } else { self.summaries(&steps(&batches))? };
        Ok(batches.iter().map(|batch| batch.number).zip(summaries).collect())
    }

    /// Runs the stage that detects moving emitters. Returns the old tiles that lose a sighting.
    pub fn find_moving_emitters(&mut self) -> Result<BTreeSet<Square>> {
        let sightings: usize = self.accounts.read_logs().map(|log| log.sightings).sum();
        let share_count =
            (sightings.div_ceil(SIGHTINGS_PER_SHARE) as u32).min(sightings::MAX_SHARES);
        let readers: Vec<String> = self.accounts.batches().into_iter().map(read::name).collect();
        let steps: Vec<_> = (0..share_count)
            .map(|number| {
                Step::Sightings(Share { number, of: share_count, readers: readers.clone() })
            })
            .collect();
        self.run("finding moving emitters", &steps, &count(sightings, "sighting"))?;
        let shares: Vec<ShareSummary> = self.summaries(&steps)?;
        self.work.ledger.shares = share_count;
        Ok(shares.into_iter().flat_map(|share| share.touched).collect())
    }
}
