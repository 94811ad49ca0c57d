//! Runs a job as a sequence of stages, each made of independent steps. Also defines the stages that
//! read the logs and detect moving emitters.

use std::collections::BTreeSet;
use std::sync::Arc;

use ingest::{LogSource, Logs, files};
use runtime::error::{Error, Result};
use runtime::map::{Gate, ScreenedTrip};
use runtime::progress::{Progress, Quiet};
use runtime::spatial::{Square, WorldGrid};
use runtime::text::{self, count};
use serde::de::DeserializeOwned;
use sha2::{Digest, Sha256};

use super::accounts::Accounts;
use super::runner::JobRequest;
use super::step::Step;
use crate::pipeline::any_map::AnyMap;
use crate::pipeline::atlas::layout;
use crate::pipeline::steps::reading::{self, Batch, BatchSummary};
use crate::pipeline::steps::sightings::{self, Share, ShareSummary};
use crate::pipeline::steps::work::{InputFile, Job, OldAtlas, Removal, SiteFile, Work, WorkFolder};
use crate::pipeline::update::taken;

/// Maximum total size of the files that one step reads. A larger file gets a step to itself.
const BATCH_BYTES: u64 = 8 << 20;
/// Approximate number of sightings that one step checks for moving emitters.
const SIGHTINGS_PER_SHARE: usize = 2_000_000;

/// Logs that fit in one map file, and the names of the files that the old map has already.
pub struct LoadedLogs {
    pub logs: Logs,
    pub taken: Vec<String>,
}

/// What a job starts from, and what it does besides adding logs.
#[derive(Clone, Default)]
pub struct Start<'a> {
    pub old: Option<&'a AnyMap>,
    pub is_tested: bool,
    pub removal: Option<Removal>,
}

pub struct Stages<'a> {
    pub request: JobRequest<'a>,
    pub work: Work,
    /// The folder of an atlas's working files.
    pub folder: Option<Arc<WorkFolder>>,
    pub accounts: Accounts,
    pub screening: Screening,
}

/// The batches of a job, and its logs if they are in memory.
pub struct Batches {
    pub batches: Vec<Batch>,
    summaries: Vec<BatchSummary>,
    logs: Option<Logs>,
    /// The names of the files that were skipped unread.
    taken: Vec<String>,
}

/// The results of screening.
#[derive(Default)]
pub struct Screening {
    pub trips: Vec<ScreenedTrip>,
    /// The limits that the rejected trips exceed.
    pub failed_gates: Vec<Gate>,
}

impl<'a> Stages<'a> {
    /// Calls `job` with the stages of a new or resumed job, and the logs that it has read. The job
    /// makes a map file if the logs are `loaded` already, and otherwise an atlas. An atlas's working
    /// folder is kept for resuming if the job is cancelled, or fails on a cluster.
    pub fn with<T>(
        request: JobRequest<'a>,
        start: Start<'_>,
        loaded: Option<LoadedLogs>,
        job: impl FnOnce(&mut Self, Batches) -> Result<T>,
    ) -> Result<T> {
        let Start { old, is_tested, removal } = start;
        let JobRequest { sources, settings, execution, .. } = request;
        let record = old.map(|old| &old.map.record);
        let hashes = record.map(|old| taken::already_ingested_hashes(&old.provenance));
        let (mut files, taken) = match (&sources.logs, &loaded, hashes) {
            (LogSource::Paths(paths), None, None) => (files::list(paths)?, Vec::new()),
            (LogSource::Paths(paths), None, Some(hashes)) => files::list_except(paths, &hashes)?,
            _ => (Vec::new(), Vec::new()),
        };
        files.sort_by_cached_key(|file| (files::name_of(&file.path), file.path.clone()));
        let zones = format!("{:?}", ingest::excluded_zones(&settings.privacy)?);
        let description = Job {
            version: env!("CARGO_PKG_VERSION").to_owned(),
            directory: std::env::current_dir().unwrap_or_default().into(),
            logs: files.into_iter().map(InputFile::of).collect::<Result<_>>()?,
            roads: sources.roads.as_ref().map(SiteFile::of).transpose()?,
            towers: sources.towers.as_ref().map(SiteFile::of).transpose()?,
            settings: settings.clone(),
            excluded: text::hex(&Sha256::digest(zones)),
            grid: match loaded {
                Some(_) => WorldGrid::UNBOUNDED,
                None => old.map_or(layout::grid_for(settings), AnyMap::grid),
            },
            is_tested,
            removal,
            old: old.and_then(|old| old.atlas.as_ref()).map(|atlas| OldAtlas {
                index: atlas.index_name.clone(),
                roots: atlas.roots.iter().map(Into::into).collect(),
            }),
        };
        let purpose = if old.is_some() { "refresh" } else { "build" };
        if let Some(output) = execution.output {
            WorkFolder::remove_abandoned(output, loaded.is_none().then_some(purpose));
        }
        let folder = loaded.is_none().then(|| WorkFolder::new(execution.output, purpose));
        let folder = folder.transpose()?.map(Arc::new);
        let work = Work::start(folder.as_ref().map(|folder| &*folder.path), description, old)?;
        let mut stages = Self {
            request,
            work,
            folder,
            accounts: Accounts::default(),
            screening: Screening::default(),
        };
        let outcome = stages.read(loaded, taken).and_then(|batches| job(&mut stages, batches));
        let may_resume =
            |error: &Error| matches!(error, Error::Cancelled) || execution.cluster.is_some();
        if let Some(folder) = stages.folder.filter(|_| outcome.as_ref().is_err_and(may_resume)) {
            folder.keep();
        }
        outcome
    }

    /// Runs the steps of one stage. `outcome` describes its result in the progress report.
    pub fn run(&self, stage: &str, steps: &[Step], outcome: &str) -> Result<()> {
        self.request.run(&self.work, stage, steps, outcome)
    }

    pub fn summaries<T: DeserializeOwned>(&self, steps: &[Step]) -> Result<Vec<T>> {
        steps.iter().map(|step| self.work.summary(&step.name())).collect()
    }

    /// Runs the stage that reads the logs. `taken` names the files that were skipped unread.
    fn read(&mut self, loaded: Option<LoadedLogs>, mut taken: Vec<String>) -> Result<Batches> {
        let JobRequest { sources, settings, progress, .. } = self.request;
        let logs = match (loaded, &sources.logs) {
            (Some(loaded), _) => {
                taken = loaded.taken;
                Some(loaded.logs)
            }
            (None, LogSource::Paths(_)) => None,
            (None, source) => Some(source.read(&settings.ingest, &Quiet(progress))?),
        };
        let (batches, summaries) = match &logs {
            Some(logs) => {
                let batch = Batch { logs: 0..logs.logs.len() as u32, ..Batch::default() };
                let summary = self.clean_loaded(&batch, logs.clone(), progress)?;
                (vec![batch], vec![summary])
            }
            None => self.read_files()?,
        };
        let batches = Batches { batches, summaries, logs, taken };
        self.account_for(&batches);
        if self.work.old.is_none() {
            self.accounts.require_unswapped(&self.work)?;
            self.accounts.refusal(false).map_or(Ok(()), Err)?;
        }
        Ok(batches)
    }

    /// Reads again the batches from which screening leaves any outing out.
    pub fn read_again(&mut self, mut all: Batches) -> Result<()> {
        let first_number = all.batches.iter().map(|batch| batch.number + 1).max().unwrap_or(0);
        let mut due: Vec<_> = all.batches.iter_mut().zip(&mut all.summaries).collect();
        due.retain(|(batch, _)| !batch.left_out.is_empty());
        due.iter_mut().for_each(|(batch, _)| batch.number += first_number);
        let steps: Vec<_> = due.iter().map(|(batch, _)| Step::Read((*batch).clone())).collect();
        if all.logs.is_none() {
            self.run("leaving trips out", &steps, &count(steps.len(), "step"))?;
        }
        for (batch, summary) in due {
            *summary = match all.logs.take() {
                Some(logs) => self.clean_loaded(batch, logs, &Quiet(self.request.progress))?,
                None => self.work.summary(&reading::name(batch.number))?,
            };
        }
        self.account_for(&all);
        Ok(())
    }

    fn clean_loaded(
        &self,
        batch: &Batch,
        logs: Logs,
        progress: &dyn Progress,
    ) -> Result<BatchSummary> {
        reading::clean_and_store(
            &self.work,
            batch,
            logs,
            &Vec::from_iter(batch.logs.clone()),
            progress,
        )
    }

    fn account_for(&mut self, Batches { batches, summaries, taken, .. }: &Batches) {
        let numbered = batches.iter().map(|batch| batch.number).zip(summaries.clone()).collect();
        self.accounts = Accounts::new(numbered, taken.clone(), &mut self.work);
    }

    /// Returns the shares into which the emitters are divided, if the logs hold `items` of them.
    pub fn shares(&self, items: usize) -> Vec<Share> {
        let of = (items.div_ceil(SIGHTINGS_PER_SHARE) as u32).min(sightings::MAX_SHARES);
        let readers: Vec<String> = self.accounts.batches().into_iter().map(reading::name).collect();
        (0..of).map(|number| Share { number, of, readers: readers.clone() }).collect()
    }

    fn read_files(&self) -> Result<(Vec<Batch>, Vec<BatchSummary>)> {
        let (mut batches, mut bytes) = (Vec::<Batch>::new(), 0);
        for (number, file) in (0..).zip(&self.work.job.logs) {
            match batches.last_mut().filter(|_| bytes + file.bytes <= BATCH_BYTES) {
                Some(last) => (last.logs.end, bytes) = (number + 1, bytes + file.bytes),
                None => {
                    batches.push(Batch {
                        number: batches.len() as u32,
                        logs: number..number + 1,
                        ..Batch::default()
                    });
                    bytes = file.bytes;
                }
            }
        }
        let steps = |batches: &[Batch]| batches.iter().cloned().map(Step::Read).collect::<Vec<_>>();
        self.run("reading logs", &steps(&batches), &count(self.work.job.logs.len(), "file"))?;
        let summaries: Vec<BatchSummary> = self.summaries(&steps(&batches))?;
        let all_logs = summaries.iter().flat_map(|batch| &batch.logs);
        let candidates: Vec<_> = all_logs.filter(|log| log.is_track || log.has_gnss).collect();
        let (first_number, mut to_reread) = (batches.len() as u32, Vec::new());
        for (batch, summary) in batches.iter_mut().zip(&summaries) {
            batch.companions = reading::companions(&summary.logs, &candidates);
            batch.companions.retain(|number| !batch.logs.contains(number));
            if !batch.companions.is_empty() {
                batch.number += first_number;
                to_reread.push(batch.clone());
            }
        }
        let outcome = count(candidates.len(), "file");
        self.run("adding tracks and pseudoranges", &steps(&to_reread), &outcome)?;
        let summaries =
            if to_reread.is_empty() { summaries } else { self.summaries(&steps(&batches))? };
        Ok((batches, summaries))
    }

    /// Runs the stage that detects moving emitters. Returns the old tiles that lose a sighting.
    pub fn find_moving_emitters(&mut self) -> Result<BTreeSet<Square>> {
        let sightings: usize = self.accounts.read_logs().map(|log| log.sightings).sum();
        let steps: Vec<_> = self.shares(sightings).into_iter().map(Step::Sightings).collect();
        self.run("finding moving emitters", &steps, &count(sightings, "sighting"))?;
        let shares: Vec<ShareSummary> = self.summaries(&steps)?;
        self.work.ledger.shares = steps.len() as u32;
        Ok(shares.into_iter().flat_map(|share| share.touched).collect())
    }
}
