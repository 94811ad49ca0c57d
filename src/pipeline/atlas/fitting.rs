//! The stages that tune, test and fit the planned tiles, and make their index.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use runtime::error::Result;
use runtime::map::{AtlasIndex, Layer, Tile};
use runtime::spatial::Bounds;
use runtime::text::count;

use super::commit;
use super::layout::{self, Candidate};
use super::load::{self, Area};
use super::planning::Planned;
use super::pool::SharedParameters;
use super::split::{self, SplitSummary};
use super::stages::Stages;
use super::steps::Step;
use super::tile::{self, FitSummary, Outcome};
use super::work::Tuning;
use crate::pipeline::folds::TestBudget;
use crate::pipeline::intake::DEFAULT_FOLDS;
use crate::store::atlas::EmitterCounts;
use crate::store::sections;

/// Approximate total number of readings in the tested tiles, summed over all folds.
const TESTED_READINGS: usize = 2_000_000;
/// Approximate number of changed tiles to test in a refresh that has no new scans.
const TILES_TESTED_WITHOUT_SCANS: usize = 6;

/// The completed test steps of a job.
#[derive(Default)]
pub struct Tests {
    pub split: Option<SplitSummary>,
    pub held_out: Vec<Step>,
    pub earlier: Vec<Step>,
    /// How many tiles are tested, and how many could be.
    pub tiles: [usize; 2],
}

impl Tests {
    pub fn description(&self) -> String {
        let [tested, total] = self.tiles;
        let which = match tested < total {
            true => format!("a sample of {tested} of {}", count(total, "tile")),
            false => count(total, "tile"),
        };
        format!("{} Tested in {which}.", self.split.as_ref().map_or("", |split| &split.description))
    }
}

/// The tiles to test, and how thoroughly.
struct TestSample<'p> {
    /// The tiles, each with its share of the test scans.
    tiles: Vec<(&'p Planned, f64)>,
    budget: TestBudget,
}

impl Stages<'_> {
    /// Reads the roads and towers, tunes, and tests and fits the tiles.
    pub fn fit(&self, planned: &[Planned]) -> Result<(Vec<FitSummary>, Tests)> {
        let district = self.sample().filter(|_| self.work.ledger.tuning != Tuning::Nothing);
        let tested = self.test_sample(planned);
        let split = self.sort_inputs(planned, &tested, district.as_ref())?;
        let folds = 0..split.as_ref().map_or(0, |split| split.folds);

        let pool_for = |fold| Some(Step::SharedParameters { sample: district.clone()?, fold });
        let steps: Vec<_> =
            [None].into_iter().chain(folds.map(Some)).filter_map(pool_for).collect();
        self.run("tuning on a sample", &steps, &count(steps.len(), "calibration"))?;

        let tests = self.test(planned, &tested, split)?;
        // Fit the largest tiles first, so that the other cores do not idle while a large one ends.
        let mut by_size: Vec<&Planned> = planned.iter().collect();
        by_size.sort_by_key(|entry| Reverse(entry.size.readings));
        let steps: Vec<_> = by_size.iter().map(|entry| Step::Fit(entry.plan.clone())).collect();
        self.run("fitting tiles", &steps, &count(steps.len(), "tile"))?;
        let fits = planned.iter().map(|entry| self.work.summary(&tile::name(entry.plan.square)));
        Ok((fits.collect::<Result<_>>()?, tests))
    }

    /// Chooses the tiles to test. As with a map file, a large survey gets fewer folds and scans,
    /// unless the user sets the number of folds.
    fn test_sample<'p>(&self, planned: &'p [Planned]) -> TestSample<'p> {
        let sizes: Vec<Candidate> = planned.iter().map(|entry| entry.size).collect();
        let old_readings: usize = self.old_tiles().iter().map(|tile| tile.readings).sum();
        let total_readings = old_readings + self.accounts.total(|cell| cell.readings);
        let readings = total_readings.min(sizes.iter().map(|entry| entry.readings).sum());
        let settings = &self.work.job.settings;
        let max_folds = settings.validation.folds.unwrap_or(DEFAULT_FOLDS);
        let budget = TestBudget::new(readings, max_folds, settings);
        let max_readings = budget.scans.map_or(usize::MAX, |_| TESTED_READINGS / budget.folds);
        let mut tiles: Vec<_> =
            planned.iter().zip(layout::test_shares(&sizes, max_readings)).collect();
        tiles.retain(|(_, share)| self.work.job.is_tested && *share > 0.0);
        TestSample { tiles, budget }
    }

    /// Indexes the roads and towers by place, and splits the scans into folds.
    fn sort_inputs(
        &self,
        planned: &[Planned],
        tested: &TestSample<'_>,
        district: Option<&Area>,
    ) -> Result<Option<SplitSummary>> {
        let with_district = |tiles: Vec<&Planned>| -> Vec<Bounds> {
            let areas = tiles.into_iter().map(|entry| &entry.plan.area).chain(district);
            areas.flat_map(|area| area.boxes.clone()).collect()
        };
        let (job, boxes, mut steps) =
            (&self.work.job, with_district(planned.iter().collect()), Vec::new());
        steps.extend(job.roads.as_ref().map(|_| Step::Roads(boxes.clone())));
        steps.extend(job.towers.as_ref().map(|_| Step::Towers(boxes.clone())));
        if !tested.tiles.is_empty() {
            let area =
                self.area(with_district(tested.tiles.iter().map(|(entry, _)| *entry).collect()));
            steps.push(Step::Split { area, max_folds: tested.budget.folds });
        }
        self.run("sorting roads, towers and folds", &steps, &count(steps.len(), "step"))?;
        if tested.tiles.is_empty() { Ok(None) } else { self.work.summary(split::NAME) }
    }

    fn test(
        &self,
        planned: &[Planned],
        tested: &TestSample<'_>,
        split: Option<SplitSummary>,
    ) -> Result<Tests> {
        let folds = split.as_ref().map_or(0, |split| split.folds);
        let with_scans = planned.iter().filter(|entry| entry.size.scans > 0).count();
        let mut tests =
            Tests { split, tiles: [tested.tiles.len(), with_scans], ..Tests::default() };
        for (Planned { plan, .. }, share) in &tested.tiles {
            let scans_per_fold =
                |scans: usize| (share * scans as f64 / folds as f64).ceil() as usize;
            let scans = tested.budget.scans.map_or(usize::MAX, scans_per_fold);
            tests.held_out.extend((0..folds).map(|fold| Step::Test {
                plan: plan.clone(),
                fold,
                scans,
            }));
        }
        if self.work.job.is_tested && self.work.old.is_some() {
            let mut tiles: Vec<&Planned> = tested.tiles.iter().map(|(entry, _)| *entry).collect();
            if tiles.is_empty() {
                tiles
                    .extend(planned.iter().step_by(planned.len() / TILES_TESTED_WITHOUT_SCANS + 1));
            }
            tests.earlier =
                tiles.into_iter().map(|entry| Step::TestEarlier(entry.plan.clone())).collect();
        }
        let steps = [&tests.held_out[..], &tests.earlier].concat();
        self.run(
            "testing tiles",
            &steps,
            &count(tested.tiles.len().max(tests.earlier.len()), "tile"),
        )?;
        Ok(tests)
    }

    /// Writes the emitter directory and returns the new index, with its `record` still empty.
    pub fn index(
        &self,
        planned: &[Planned],
        fits: &[FitSummary],
        mut tiles: Vec<Tile>,
    ) -> Result<(AtlasIndex, EmitterCounts)> {
        let (work, old) = (&self.work, self.work.old.as_ref());
        let mut layers: BTreeSet<String> =
            old.iter().flat_map(|old| old.index.layers.clone()).collect();
        for (Planned { plan, .. }, fit) in planned.iter().zip(fits) {
            match &fit.outcome {
                Outcome::Unchanged => tiles.extend(old.and_then(|old| {
                    Some(old.index.tiles[old.index.number_of(plan.square)?].clone())
                })),
                Outcome::Empty => {}
                Outcome::Made { tile, layers: tile_layers } => {
                    tiles.push(tile.clone());
                    layers.extend(tile_layers.iter().cloned());
                }
            }
        }
        tiles.sort_by_key(|tile| tile.square);
        let SharedParameters { calibration, numbers } = SharedParameters::of(work, None)?;
        let middle =
            self.sample().map(|sample| load::frame_at(sample.boxes[0].centre(), work.ledger.frame));
        let mut index = AtlasIndex {
            grid: work.job.grid,
            frame: old.map(|old| old.index.frame).or(middle).unwrap_or_default(),
            layers: Layer::ALL
                .iter()
                .map(|layer| layer.name().to_owned())
                .filter(|name| layers.contains(name))
                .collect(),
            emitters: 0,
            pooled: numbers,
            settings: calibration.settings.clone(),
            tuning: calibration,
            record: String::new(),
            tiles,
        };
        self.progress.begin("writing the directory", 0);
        let entries_of =
            |square| sections::read(&work.file(&tile::name(square), tile::ENTRIES), |_| true);
        let counts = commit::write_directory(&mut index, old, entries_of, &work.folder)?;
        self.progress.end(&count(index.emitters, "emitter"));
        Ok((index, counts))
    }

    pub fn write_rejects(&self, planned: &[Planned]) -> Result<()> {
        let fits: Vec<String> = planned.iter().map(|entry| tile::name(entry.plan.square)).collect();
        self.execution
            .rejects
            .iter()
            .try_for_each(|path| self.accounts.write_rejects(&self.work, &fits, path))
    }

    /// Returns the warnings about the towers file, which is read only if some tile is fitted.
    pub fn towers_warnings(&self, fits: &[FitSummary]) -> Result<Vec<String>> {
        let Some(file) = self.work.job.towers.as_ref().filter(|_| !fits.is_empty()) else {
            return Ok(Vec::new());
        };
        let counts: ingest::TowerCounts = self.work.summary(super::sites::TOWERS)?;
        let mut warnings = Vec::from_iter(counts.warning);
        if fits.iter().all(|fit| fit.towers == 0) {
            warnings.push("it places none of the emitters that the logs hold".to_owned());
        }
        Ok(warnings.iter().map(|warning| format!("{}: {warning}", file.stamp.file)).collect())
    }
}
