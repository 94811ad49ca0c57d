//! A job on an atlas, as stages whose steps can run side by side; and its first two, which read the
//! logs and judge the emitters.

use std::collections::BTreeSet;
use std::sync::Arc;

use rustc_hash::FxHashSet;
use sha2::{Digest, Sha256};

use super::accounts::Accounts;
use super::judge::{self, Share, ShareSummary};
use super::layout;
use super::read::{self, Batch, BatchSummary};
use super::runner::Execution;
use super::steps::Step;
use super::work::{InputFile, Job, OldAtlas, SiteFile, Work, WorkFolder};
use crate::bundle::atlas::Atlas;
use crate::error::{Error, Result};
use crate::ingest::{self, LogSource, files};
use crate::map::Provenance;
use crate::pipeline::refresh::taken;
use crate::pipeline::site::{self, Sources};
use crate::settings::Settings;
use crate::spatial::Square;
use crate::support::progress::{Progress, Quiet};
use crate::support::text::{self, count};

/// A step reads files of about so many bytes in all, or one larger.
const BATCH_BYTES: u64 = 8 << 20;
const SHARE_SIGHTINGS: usize = 2_000_000;

pub struct Stages<'a> {
    pub work: Work,
    pub folder: Arc<WorkFolder>,
    pub accounts: Accounts,
    pub execution: Execution<'a>,
    pub progress: &'a dyn Progress,
}

impl<'a> Stages<'a> {
    /// Calls `job` on a new or a stopped job's folder. That stays if the job is stopped again.
    pub fn with<T>(
        sources: &Sources,
        old: Option<(&Atlas, &Provenance)>,
        is_tested: bool,
        settings: &Settings,
        execution: Execution<'a>,
        progress: &'a dyn Progress,
        job: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        let hashes =
            old.map(|(_, provenance)| taken::hashes_of_no_use(provenance)).unwrap_or_default();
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

    /// `outcome` gives the stage's result in words.
    pub fn run(&self, stage: &str, steps: &[Step], outcome: &str) -> Result<()> {
        if steps.is_empty() {
            return Ok(());
        }
        self.work.write_ledger()?;
        let done = steps.iter().filter(|step| step.is_done(&self.work)).count();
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

    /// `known` has the SHA-256 of the old atlas's logs.
    pub fn read(&mut self, source: &LogSource, known: &FxHashSet<&str>) -> Result<()> {
        let batches = match source {
            LogSource::Paths(_) => self.read_files()?,
            _ => {
                let logs = source.read(&self.work.job.settings.ingest, &Quiet(self.progress))?.logs;
                vec![(0, read::sort_out(&self.work, 0, (0..).zip(logs).collect())?)]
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
        let (first_number, mut again) = (batches.len() as u32, Vec::new());
        for (batch, summary) in batches.iter_mut().zip(&summaries) {
            let lacks_a_track = tracks.iter().any(|track| !batch.logs.contains(track));
            if lacks_a_track && summary.logs.iter().any(|log| log.lacks_places) {
                (batch.number, batch.tracks) = (first_number + batch.number, tracks.clone());
                again.push(batch.clone());
            }
        }
        self.run("placing scans on tracks", &steps(&again), &count(tracks.len(), "track"))?;
        let summaries =
            if again.is_empty() { summaries } else { self.summaries(&steps(&batches))? };
        Ok(batches.iter().map(|batch| batch.number).zip(summaries).collect())
    }

    /// Gives the old tiles that lose a sighting.
    pub fn judge(&mut self) -> Result<BTreeSet<Square>> {
        let sightings: usize = self.accounts.read_logs().map(|log| log.sightings).sum();
        let of = (sightings.div_ceil(SHARE_SIGHTINGS) as u32).min(judge::MOST_SHARES);
        let readers: Vec<String> = self.accounts.batches().into_iter().map(read::name).collect();
        let steps: Vec<_> = (0..of)
            .map(|number| Step::Judge(Share { number, of, readers: readers.clone() }))
            .collect();
        self.run("judging emitters", &steps, &count(sightings, "sighting"))?;
        let shares: Vec<ShareSummary> = self.summaries(&steps)?;
        self.work.ledger.shares = of;
        Ok(shares.into_iter().flat_map(|share| share.touched).collect())
    }
}
