//! The inputs of a build, read once, from which the whole map and each fold's map are made.

use std::path::{Path, PathBuf};

use super::USUAL_FOLDS;
use crate::error::{Error, Result};
use crate::fit::Recipe;
use crate::frame::{Frame, Position};
use crate::ingest::{self, Log, Logs, files};
use crate::locate::Entry;
use crate::map::{Layer, Provenance, RadioMap};
use crate::roads::{self, Roads};
use crate::settings::Settings;
use crate::support::progress::Progress;
use crate::support::text::{count, grouped};
use crate::survey::{FileStamp, Survey};
use crate::validate::{self, Split};

/// The files that a map is built from.
#[derive(Clone, Debug, Default)]
pub struct Sources {
    pub logs: Vec<PathBuf>,
    pub roads: Option<PathBuf>,
    pub towers: Option<PathBuf>,
}

pub struct Site<'a> {
    pub settings: &'a Settings,
    /// Every scan that has a usable position. Folds are tested on these, and not on cleaned ones.
    pub uncleaned: Survey,
    /// The same scans, in the same order.
    logs: Logs,
    roads: Option<Roads>,
    /// By emitter of `uncleaned`, or empty.
    towers: Vec<Option<Position>>,
    provenance: Provenance,
}

fn stamp(path: &Path) -> Result<FileStamp> {
    Ok(FileStamp { file: files::name_of(path), sha256: files::sha256(path)? })
}

impl<'a> Site<'a> {
    pub fn load(
        sources: &Sources,
        settings: &'a Settings,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let mut provenance = Provenance {
            roads: sources.roads.as_deref().map(stamp).transpose()?,
            towers: sources.towers.as_deref().map(stamp).transpose()?,
            ..Provenance::default()
        };
        let mut logs = ingest::read(&sources.logs, &settings.ingest, progress)?;
        logs.sort();
        ingest::keep_admissible(&mut logs.logs, settings)?;
        logs.require_well_formed(&settings.ingest)?;
        logs.require_scans()?;
        let uncleaned =
            ingest::assemble(&logs.logs, ingest::frame_for(&logs.logs, &settings.ingest)?)?;

        if uncleaned.emitters.len() == 0 {
            return Err(Error::input(
                &logs.logs[0].path,
                "no scan of any log heard an emitter; check the `emitter` column",
            ));
        }

        let mut roads = None;
        if let Some(path) = &sources.roads {
            progress.begin("reading roads", 0);
            let found = roads.insert(roads::read_near(path, &uncleaned, settings)?);
            provenance.road_credit = found.credit.map(str::to_owned);
            let (km, points) = (found.grid.road_length_m() / 1000.0, found.grid.points.len());
            progress.end(&format!("{km:.1} km, {}", count(points, "point")));
        }
        let mut towers = Vec::new();
        if let Some(path) = &sources.towers {
            progress.begin("reading towers", 0);
            let found = ingest::read_towers(path, &uncleaned, &settings.ingest)?;
            let placed = found.positions.iter().flatten().count();
            progress.end(&format!(
                "{} placed from {}",
                count(placed, "emitter"),
                count(found.rows, "row")
            ));
            provenance.warnings.extend(
                found.warnings.iter().map(|warning| format!("{}: {warning}", files::name_of(path))),
            );
            towers = found.positions;
        }
        Ok(Self { settings, uncleaned, logs, roads, towers, provenance })
    }

    pub fn frame(&self) -> Frame {
        self.uncleaned.frame
    }

    pub fn split(&self) -> Option<Split> {
        Split::new(
            &self.uncleaned,
            self.settings.validation.folds.unwrap_or(USUAL_FOLDS),
            self.settings.seed,
        )
    }

    /// The map of everything, and what became of the rows. `locators` are those to calibrate.
    pub fn whole_map(
        &self,
        locators: &[&'static Entry],
        progress: &dyn Progress,
    ) -> Result<(RadioMap, Logs)> {
        let mut logs = self.logs.clone();
        ingest::clean(&mut logs.logs, self.settings);
        logs.require_scans()?;
        let mut provenance = self.provenance.clone();
        provenance.inputs = logs.logs.iter().map(Log::summary).collect();
        provenance.warnings.splice(..0, logs.warnings());
        let survey = ingest::assemble(&logs.logs, self.frame())?;
        let accounts = logs.into_accounts();
        let mut map = self.map_of(survey, locators, progress);
        provenance.warnings.extend(warnings_about(&map));
        map.provenance = provenance;
        // They would tell where someone lives.
        map.settings.privacy.exclude.clear();
        Ok((map, accounts))
    }

    /// The map of the scans of `uncleaned` whose numbers pass `keep`, if any are left.
    pub fn partial_map(
        &self,
        keep: impl Fn(usize) -> bool,
        locators: &[&'static Entry],
        progress: &dyn Progress,
    ) -> Result<Option<RadioMap>> {
        let mut numbers = 0..;
        let subset = |log: &Log| log.subset(|| numbers.next().is_some_and(&keep));
        let mut logs: Vec<Log> = self.logs.logs.iter().map(subset).collect();
        ingest::clean(&mut logs, self.settings);
        let survey = ingest::assemble(&logs, self.frame())?;
        drop(logs);
        Ok((survey.scan_count() > 0).then(|| self.map_of(survey, locators, progress)))
    }

    fn map_of(
        &self,
        mut survey: Survey,
        locators: &[&'static Entry],
        progress: &dyn Progress,
    ) -> RadioMap {
        let roads = self.roads.as_ref().map(|roads| &roads.grid);
        if let Some(grid) = roads {
            progress.begin("snapping", survey.scan_count());
            roads::snap_to_roads(&mut survey, grid, &self.settings.snap, progress);
            let off = survey.scans().filter(|at| at.arc.is_none()).count();
            progress.end(&format!(
                "{} on roads, {} off them",
                count(survey.scan_count() - off, "scan"),
                grouped(off)
            ));
        }
        let tower = |name| *self.towers.get(self.uncleaned.emitters.find(name)?.index())?;
        let towers: Vec<Option<Position>> = survey.emitters.names().iter().map(tower).collect();
        let recipe = Recipe {
            settings: self.settings,
            roads,
            towers: &towers,
            layers: &Layer::ALL,
            known_gp: None,
            earlier: None,
        };
        validate::fit_and_tune(survey, &recipe, locators, progress)
    }
}

fn warnings_about(map: &RadioMap) -> Vec<String> {
    let mut warnings = Vec::new();
    let scans = map.scans_at.iter().sum::<u32>() as usize;
    if map.grid.has_roads() && 2 * map.scans_off_roads() > scans {
        warnings.push(format!(
            "{} of {} lie far from any road; check that the roads are of this area and class",
            grouped(map.scans_off_roads()),
            count(scans, "scan")
        ));
    }
    if map.tuning.radii.is_empty() {
        warnings.push(
            "the error radii are not calibrated: too little of the survey can be held out"
                .to_owned(),
        );
    } else if !map.tuning.tracker.is_fitted {
        let warning = "`tracker` and `smoother` use defaults, and their radii are not calibrated: the survey has too few timed trips that move";
        warnings.push(warning.to_owned());
    }
    warnings
}
