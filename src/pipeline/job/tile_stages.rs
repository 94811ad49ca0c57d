//! The stages that tune, test and fit the planned tiles.

use std::cmp::Reverse;

use ingest::TowerCounts;
use runtime::error::{Error, Result};
use runtime::spatial::Bounds;
use runtime::text::count;

use super::planning::Planned;
use super::stages::Stages;
use super::step::Step;
use crate::pipeline::atlas::layout::{self, Candidate};
use crate::pipeline::steps::fitting::{self, FitSummary};
use crate::pipeline::steps::load::Area;
use crate::pipeline::steps::margin::whole_survey;
use crate::pipeline::steps::parameters::{self, Tuned};
use crate::pipeline::steps::sites::{self, RoadsSummary};
use crate::pipeline::steps::split::{SplitSummary, TestBudget};
use crate::pipeline::steps::tuning;
use crate::pipeline::steps::work::Tuning;

/// Approximate total number of readings in the tested tiles, summed over all folds.
const TESTED_READINGS: usize = 2_000_000;
/// Approximate number of changed tiles to test in a refresh that has no new scans.
const TILES_TESTED_WITHOUT_SCANS: usize = 6;

/// The completed tests of a job. The lists name the steps whose trials they are.
#[derive(Default)]
pub struct Tests {
    /// What was held out of the new logs.
    pub split: Option<SplitSummary>,
    pub held_out: Vec<String>,
    pub earlier: Vec<String>,
    pub is_cross_tuned: bool,
    /// What a refresh held out of all logs when it retuned the map, if that validates all of it.
    pub whole_split: Option<SplitSummary>,
    /// How many tiles are tested, and how many could be.
    pub tiles: [usize; 2],
    /// The warnings about the towers file.
    pub tower_warnings: Vec<String>,
}

/// The tiles to test, and how thoroughly.
struct TestSample<'p> {
    /// The tiles, each with its share of the test scans.
    tiles: Vec<(&'p Planned, f64)>,
    budget: TestBudget,
}

impl Stages<'_> {
    /// Reads the roads and towers, tunes, and tests the tiles.
    pub fn tune_and_test(&mut self, planned: &[Planned]) -> Result<Tests> {
        let district = self.district().filter(|_| self.work.ledger.tuning != Tuning::Nothing);
        let tested = self.test_sample(planned);
        let with_scans = planned.iter().filter(|entry| entry.size.scans > 0).count();
        let mut tests = Tests { tiles: [tested.tiles.len(), with_scans], ..Tests::default() };
        self.sort_inputs(planned, &tested, district.as_ref(), &mut tests)?;
        let is_gated = self.request.settings.gate.has_limits();
        match district {
            Some(district) if self.work.old.is_some() => {
                tests.whole_split = self.retune(district)?
            }
            Some(_) if self.work.job.is_tested && tests.split.is_none() && is_gated => {
                return Err(nothing_to_gate());
            }
            Some(district) => {
                tests.is_cross_tuned = self.tune(district, tests.split.as_ref(), tested.budget)?;
                // The folds of a map file's district are those of its tile.
                if tests.is_cross_tuned && self.work.is_one_file() {
                    return Ok(Tests { held_out: vec![parameters::name(None)], ..tests });
                }
            }
            None => {}
        }
        self.test(planned, &tested, &mut tests)?;
        Ok(tests)
    }

    /// Fits the tiles, and returns the summaries in the same order.
    pub fn fit(&self, planned: &[Planned]) -> Result<Vec<FitSummary>> {
        // Fit the largest tiles first, so that the other cores do not idle while a large one ends.
        let mut by_size: Vec<&Planned> = planned.iter().collect();
        by_size.sort_by_key(|entry| Reverse(entry.size.readings));
        let steps: Vec<_> = by_size.iter().map(|entry| Step::Fit(entry.plan.clone())).collect();
        self.run("fitting tiles", &steps, &count(steps.len(), "tile"))?;
        planned.iter().map(|entry| self.work.summary(&fitting::name(entry.plan.square))).collect()
    }

    /// Chooses the tiles to test. A large survey gets fewer tiles, folds and scans, unless the user
    /// sets the number of folds.
    fn test_sample<'p>(&self, planned: &'p [Planned]) -> TestSample<'p> {
        let sizes: Vec<Candidate> = planned.iter().map(|entry| entry.size).collect();
        let readings = self.total_readings().min(sizes.iter().map(|entry| entry.readings).sum());
        let settings = self.request.settings;
        let budget = TestBudget::new(readings, self.accounts.total(|cell| cell.scans), settings);
        let max_readings =
            settings.validation.folds.map_or(TESTED_READINGS / budget.folds, |_| usize::MAX);
        let mut tiles: Vec<_> =
            planned.iter().zip(layout::test_shares(&sizes, max_readings)).collect();
        tiles.retain(|(_, share)| self.work.job.is_tested && *share > 0.0);
        TestSample { tiles, budget }
    }

    /// Reads the roads and towers, and splits the scans into folds.
    fn sort_inputs(
        &mut self,
        planned: &[Planned],
        tested: &TestSample<'_>,
        district: Option<&Area>,
        tests: &mut Tests,
    ) -> Result<()> {
        let with_district = |tiles: Vec<&Planned>| -> Vec<Bounds> {
            let areas = tiles.into_iter().map(|entry| &entry.plan.area).chain(district);
            areas.flat_map(|area| area.boxes.clone()).collect()
        };
        let (job, boxes) = (&self.work.job, with_district(planned.iter().collect()));
        let [has_roads, has_towers] = [&job.roads, &job.towers].map(Option::is_some);
        let (mut steps, floor_plan) = (Vec::new(), &self.request.sources.floor_plan);
        if !self.work.is_one_file() {
            if !floor_plan.is_empty() || job.settings.grid.around_towers {
                return Err(needs_one_file());
            }
            steps.extend(has_roads.then(|| Step::Roads(boxes.clone())));
            steps.extend(has_towers.then(|| Step::Towers(boxes.clone())));
        } else if has_roads || has_towers || !floor_plan.is_empty() {
            let survey = whole_survey(&self.work, &self.area(boxes), self.work.ledger.frame)?;
            tests.tower_warnings =
                sites::read_site(&mut self.work, &survey, floor_plan, self.request.progress)?;
        }
        if !tested.tiles.is_empty() {
            let boxes = with_district(tested.tiles.iter().map(|(entry, _)| *entry).collect());
            steps.push(Step::Split { area: self.area(boxes), max_folds: tested.budget.folds });
        }
        self.run("sorting roads, towers and folds", &steps, &count(steps.len(), "step"))?;
        for step in steps {
            let (work, name) = (&mut self.work, &step.name());
            match step {
                Step::Roads(_) => {
                    work.ledger.road_credit = work.summary::<RoadsSummary>(name)?.credit
                }
                Step::Towers(_) => {
                    tests.tower_warnings.extend(work.summary::<TowerCounts>(name)?.warning)
                }
                _ => tests.split = work.summary(name)?,
            }
        }
        Ok(())
    }

    /// Tunes for a build and its folds. Returns whether the folds were cross-tuned.
    fn tune(
        &mut self,
        district: Area,
        split: Option<&SplitSummary>,
        budget: TestBudget,
    ) -> Result<bool> {
        let (readings, settings) = (self.total_readings(), self.request.settings);
        let folds = split.map_or(0, |split| split.folds);
        let is_cross_tuned =
            split.is_some_and(|split| tuning::can_cross_tune(split, readings, settings));
        let mut steps = Vec::new();
        if is_cross_tuned {
            steps.push(Step::CrossTune { district, scans: budget.scans_per_fold(1.0, folds) });
        } else if self.work.is_one_file() {
            // A single tile shares nothing, so each of its maps is tuned as it is fitted.
            self.work.ledger.tuning = Tuning::Nothing;
        } else {
            let targets = [None].into_iter().chain((0..folds).map(Some));
            steps.extend(targets.map(|fold| Step::Tune { district: district.clone(), fold }));
        }
        self.run("tuning on a sample", &steps, &count(folds + 1, "calibration"))?;
        Ok(is_cross_tuned)
    }

    /// Tunes for a refresh. Returns what was held out, if that has validated the whole map.
    fn retune(&mut self, district: Area) -> Result<Option<SplitSummary>> {
        self.run("tuning on a sample", &[Step::Retune { district }], "1 calibration")?;
        let Tuned { parameters, split } = self.work.summary(&parameters::name(None))?;
        if parameters.is_none() {
            self.work.ledger.tuning = Tuning::Nothing;
        }
        Ok(split.filter(|_| self.work.is_one_file() || self.district_is_everything()))
    }

    fn district_is_everything(&self) -> bool {
        let (grid, bounds) = (self.work.job.grid, self.district().map(|area| area.bounds()));
        let old = self.work.old_tiles().iter().map(|tile| &tile.square);
        let mut squares = self.accounts.cells.keys().chain(old);
        squares.all(|&square| {
            bounds.is_some_and(|bounds| bounds.contains(grid.bounds(square).centre()))
        })
    }

    fn test(&self, planned: &[Planned], tested: &TestSample<'_>, tests: &mut Tests) -> Result<()> {
        let (folds, mut steps) = (tests.split.as_ref().map_or(0, |split| split.folds), Vec::new());
        for (Planned { plan, .. }, share) in &tested.tiles {
            for fold in 0..folds {
                let scans = tested.budget.scans_per_fold(*share, folds);
                steps.push(Step::Test { plan: plan.clone(), fold, scans });
            }
        }
        tests.held_out = steps.iter().map(Step::name).collect();
        let mut tiles: Vec<&Planned> = tested.tiles.iter().map(|(entry, _)| *entry).collect();
        if self.work.job.is_tested && self.work.old.is_some() {
            if tiles.is_empty() {
                tiles
                    .extend(planned.iter().step_by(planned.len() / TILES_TESTED_WITHOUT_SCANS + 1));
            }
            steps.extend(tiles.iter().map(|entry| Step::TestEarlier(entry.plan.clone())));
            tests.earlier = steps[tests.held_out.len()..].iter().map(Step::name).collect();
        }
        self.run("testing tiles", &steps, &count(tiles.len(), "tile"))
    }
}

pub fn needs_one_file() -> Error {
    let problem = "floor plans and `grid.around_towers` need a map file, and this would be an atlas; \
                   build a map for each site";
    Error::Unusable(problem.to_owned())
}

pub fn nothing_to_gate() -> Error {
    let problem =
        "the gates need a validation; give separate test logs, or enough to hold some out";
    Error::Unusable(problem.to_owned())
}
