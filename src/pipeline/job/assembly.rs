//! Assembles the new map and its record from the results of a job's steps.

use std::collections::BTreeSet;
use std::sync::Arc;

use ingest::{Log, Zone};
use runtime::error::Result;
use runtime::locate::LocatorSpec;
use runtime::map::{AtlasIndex, HeldOut, Layer, Map, Provenance, Record, ScreenedTrip, Tile};
use runtime::survey::{FileStamp, LogSummary};
use runtime::text::{count, grouped};
use runtime::tiles::EmitterCounts;

use super::planning::Planned;
use super::stages::Stages;
use super::tile_stages::Tests;
use crate::pipeline::any_map::{AnyMap, index_of_file};
use crate::pipeline::atlas::commit;
use crate::pipeline::steps::fitting::{self, FitSummary, TileOutcome};
use crate::pipeline::steps::parameters::{Parameters, parameters_for};
use crate::pipeline::steps::split::SplitSummary;
use crate::pipeline::steps::work::Work;
use crate::validate::{Findings, Trial};

/// The tiles of a new map, which has no record yet.
pub struct Assembled {
    pub index: AtlasIndex,
    /// The tile of a map file.
    tile: Option<Map>,
    pub emitters: EmitterCounts,
}

impl Assembled {
    /// Returns the warnings about the map itself.
    pub fn warnings(&self) -> Vec<String> {
        index_warnings(&self.index)
    }
}

pub fn index_warnings(index: &AtlasIndex) -> Vec<String> {
    let (scans, off_roads) =
        (index.total(|tile| tile.scans), index.total(|tile| tile.scans_off_roads));
    let mut warnings = Vec::new();
    if index.contents().has_roads && 2 * off_roads > scans {
        warnings.push(format!(
            "{} of {} lie far from any road; check that the roads are of this area and class",
            grouped(off_roads),
            count(scans, "scan")
        ));
    }
    if index.tuning.radii.is_empty() {
        let warning = "the error radii are conservative, not calibrated: too little of the survey can be held out";
        warnings.push(warning.to_owned());
    } else if !index.tuning.tracker.is_fitted {
        let warning = "`tracker` and `smoother` use defaults, and their radii are not calibrated: \
                       the survey has too few trips that move";
        warnings.push(warning.to_owned());
    }
    warnings
}

impl Stages<'_> {
    /// Combines the fitted tiles with the old `tiles` that were kept. Returns `None` if there is no
    /// tile.
    pub fn assemble(
        &mut self,
        planned: &[Planned],
        fits: &[FitSummary],
        mut tiles: Vec<Tile>,
    ) -> Result<Option<Assembled>> {
        let (fitted, work) = (self.work.fitted.take(), &self.work);
        let old = work.old.as_ref();
        let mut layers: BTreeSet<&String> = old.iter().flat_map(|old| &old.index.layers).collect();
        for (Planned { plan, .. }, fit) in planned.iter().zip(fits) {
            match &fit.outcome {
                TileOutcome::Unchanged => tiles.extend(work.old_tile(plan.square).cloned()),
                TileOutcome::Empty | TileOutcome::InMemory => {}
                TileOutcome::Made { tile, layers: tile_layers } => {
                    tiles.push(tile.clone());
                    layers.extend(tile_layers);
                }
            }
        }
        let Some(folder) = work.store.folder.as_ref().filter(|_| !tiles.is_empty()) else {
            let old = old.map(|old| &*old.whole.map);
            let unchanged = old.filter(|_| !tiles.is_empty()).cloned();
            return Ok(fitted.or(unchanged).map(|map| assemble_file(map, old)));
        };
        tiles.sort_by_key(|tile| tile.square);
        let Parameters { calibration, numbers } =
            parameters_for(work, None)?.expect("an atlas is tuned before its tiles");
        let middle = self.district().map(|district| work.frame_for(district.bounds()));
        let names = Layer::ALL.iter().map(|layer| layer.name().to_owned());
        let mut index = AtlasIndex {
            grid: work.job.grid,
            frame: old.map(|old| old.index.frame).or(middle).unwrap_or_default(),
            layers: names.filter(|name| layers.contains(name)).collect(),
            emitters: 0,
            pooled: numbers.unwrap_or_default(),
            settings: work.stored_settings(),
            tuning: calibration,
            record: String::new(),
            tiles,
        };
        self.request.progress.begin("writing the directory", 0);
        let entries_of = |square| work.read(&fitting::name(square), fitting::ENTRIES, |_| true);
        let emitters = commit::write_directory(&mut index, work.old_atlas(), entries_of, folder)?;
        self.request.progress.end(&count(index.emitters, "emitter"));
        Ok(Some(Assembled { index, tile: None, emitters }))
    }

    /// Returns the new map's record, without validation and warnings. Its logs are those of the old
    /// map and of this job, less the rows that the tiles have dropped.
    pub fn record(&self, fits: &[FitSummary]) -> Result<Record> {
        let Work { job, ledger, old, .. } = &self.work;
        let mut old =
            old.as_ref().map(|old| old.whole.map.record.provenance.clone()).unwrap_or_default();
        let new = self.accounts.summaries();
        // A log that was set aside has been screened again.
        let is_removed = |stamp: &FileStamp| {
            job.removal.as_ref().is_some_and(|it| it.trips.logs.contains(&stamp.sha256))
        };
        old.forget_logs(|stamp| {
            is_removed(stamp) || new.iter().any(|log| log.stamp.sha256 == stamp.sha256)
        });
        let mut inputs = [old.inputs, new].concat();
        fits.iter().flat_map(|fit| &fit.losses).for_each(|losses| losses.apply_to(&mut inputs));
        inputs.sort_by(|a, b| {
            (&a.stamp.file, &a.stamp.sha256).cmp(&(&b.stamp.file, &b.stamp.sha256))
        });
        let provenance = Provenance {
            inputs,
            roads: job.roads.as_ref().map(|file| file.stamp.clone()).or(old.roads),
            towers: job.towers.as_ref().map(|file| file.stamp.clone()).or(old.towers),
            road_credit: ledger.road_credit.clone(),
            newest_trip_ms: ledger.newest_trip_ms,
            screened: [old.screened, self.screened(fits)].concat(),
            ..old
        };
        let excluded = ingest::excluded_zones(&job.settings.privacy)?;
        Ok(Record {
            provenance: provenance.excluding(excluded.iter().map(Zone::check_digits)),
            left_out: ledger.left_out.clone(),
            excluded: excluded.iter().map(Zone::to_text).collect(),
            ..Record::default()
        })
    }

    /// Returns the trips that screening has left out, and those that the tiles have corrected.
    pub fn screened(&self, fits: &[FitSummary]) -> Vec<ScreenedTrip> {
        let mut seen = BTreeSet::new();
        let corrected = fits.iter().flat_map(|fit| &fit.corrected);
        let corrected = corrected.filter(|it| seen.insert((&it.stamp.sha256, &it.trip)));
        self.screening.trips.iter().chain(corrected).cloned().collect()
    }

    /// Returns the new map, which is not saved yet.
    pub fn finish(&self, assembled: &Assembled, mut record: Record) -> Result<AnyMap> {
        let Assembled { index, tile, .. } = assembled;
        if let Some((folder, hold)) = self.work.store.folder.as_ref().zip(self.folder.clone()) {
            return commit::stage(index.clone(), record, folder, hold, self.work.old_atlas());
        }
        let Map { mut model, record: tile_record, .. } = tile.clone().unwrap_or_default();
        record.left_out = [&record.left_out, &tile_record.left_out].into_iter().collect();
        // The tile lists only the logs that have scans, so its trips need the numbers of the record.
        let number_in_record = |log: &LogSummary| {
            record.provenance.inputs.iter().position(|other| other.stamp == log.stamp)
        };
        let numbers: Vec<_> = tile_record.provenance.inputs.iter().map(number_in_record).collect();
        for trip in
            model.layers.survey.iter_mut().flat_map(|survey| &mut Arc::make_mut(survey).trips)
        {
            trip.input = numbers.get(trip.input as usize).copied().flatten().unwrap_or(0) as u32;
        }
        Ok(Map { model, calibration: index.calibration(), record }.into())
    }

    /// Returns the trials to compute figures from. An atlas rejoins the pieces of its trips.
    pub fn pooled(&self, trials: Vec<Trial>, held_out: HeldOut, index: &AtlasIndex) -> Vec<Trial> {
        if self.work.is_one_file() || trials.is_empty() {
            return trials;
        }
        vec![Trial::rejoined(&trials, index.pooled.diagonal_m, held_out == HeldOut::TimeBlocks)]
    }

    /// Summarises the `trials` of what `split` held out. `tiles` is the number of tested tiles and
    /// of those that could be.
    pub fn findings(
        &self,
        trials: Vec<Trial>,
        locators: &[&'static LocatorSpec],
        split: &SplitSummary,
        [tested_tiles, tiles]: [usize; 2],
        index: &AtlasIndex,
    ) -> Option<Findings> {
        let trials = self.pooled(trials, split.held_out, index);
        let scans = trials.iter().map(|trial| trial.scans.len()).reduce(|a, b| a + b)?;
        let (settings, mut description) = (self.request.settings, split.description.clone());
        if !self.work.is_one_file() {
            let sample = (tested_tiles < tiles).then(|| format!("a sample of {tested_tiles} of "));
            description.push_str(&format!(
                " Tested in {}{}.",
                sample.unwrap_or_default(),
                count(tiles, "tile")
            ));
        } else if scans < split.held_out_scans {
            let [tested, all] = [scans, split.held_out_scans].map(grouped);
            description.push_str(&format!(" Tested a sample of {tested} of their {all} scans."));
        }
        let mut findings = Findings::new(&trials, locators, split.held_out, description, settings);
        if !self.work.is_one_file() {
            findings.rank_tiles(&trials, index, settings);
        }
        Some(findings)
    }

    /// Writes the rows that were dropped from the logs and from the `test` logs, if asked to.
    pub fn write_rejects(&self, planned: &[Planned], test: &[Log]) -> Result<()> {
        let Some(path) = self.request.execution.rejects else { return Ok(()) };
        let fits: Vec<String> =
            planned.iter().map(|entry| fitting::name(entry.plan.square)).collect();
        self.accounts.write_rejects(&self.work, &fits, test, path)
    }

    /// Returns the warnings about the towers file, which matters only if some tile is fitted.
    pub fn tower_warnings(&self, tests: &Tests, fits: &[FitSummary]) -> Vec<String> {
        let Some(file) = self.work.job.towers.as_ref().filter(|_| !fits.is_empty()) else {
            return Vec::new();
        };
        let places_none = fits.iter().all(|fit| fit.towers == 0);
        let unused = places_none.then_some("it places none of the emitters that the logs hold");
        let warnings = tests.tower_warnings.iter().map(String::as_str).chain(unused);
        warnings.map(|warning| format!("{}: {warning}", file.stamp.file)).collect()
    }
}

fn assemble_file(map: Map, old: Option<&Map>) -> Assembled {
    let (now, then) =
        (&map.model.emitters, old.map(|old| old.model.emitters.clone()).unwrap_or_default());
    let added = now.names().iter().filter(|name| then.find(name).is_none()).count();
    let emitters = EmitterCounts { added, removed: then.len() + added - now.len() };
    Assembled { index: index_of_file(&map), tile: Some(map), emitters }
}
