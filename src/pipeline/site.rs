//! Reads the roads and towers of a build, and prepares a survey for fitting with them.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use fit::FitInputs;
use fit::snap::Snapper;
use ingest::{LogSource, files, roads};
use runtime::error::{Error, Result};
use runtime::frame::Position;
use runtime::map::{Calibration, Map, Provenance};
use runtime::progress::Progress;
use runtime::settings::Settings;
use runtime::survey::{Emitter, Emitters, FileStamp, Survey};
use runtime::text::{count, grouped};
use runtime::walkable::Grid;

/// What a map is built from.
#[derive(Clone, Debug)]
pub struct Sources {
    pub logs: LogSource,
    pub roads: Option<PathBuf>,
    pub towers: Option<PathBuf>,
}

impl Sources {
    /// Checks that the roads and towers files exist, so that a wrong path fails before logs are
    /// read.
    pub fn require_site_files(&self) -> Result<()> {
        let mut paths = self.roads.iter().chain(&self.towers);
        paths.try_for_each(|path| path.metadata().map(drop).map_err(Error::io(path)))
    }
}

/// The roads and tower positions for one survey.
#[derive(Default)]
pub struct Site {
    pub roads: Option<Snapper>,
    emitters: Arc<Emitters>,
    /// The tower position of each of `emitters`. Empty if there are no towers.
    towers: Vec<Option<Position>>,
    pub provenance: Provenance,
}

pub fn stamp(path: &Path) -> Result<FileStamp> {
    Ok(FileStamp { file: files::name_of(path), sha256: files::sha256(path)? })
}

impl Site {
    pub fn read(
        sources: &Sources,
        survey: &Survey,
        settings: &Settings,
        progress: &dyn Progress,
    ) -> Result<Self> {
        let mut site = Self { emitters: survey.emitters.clone(), ..Self::default() };
        if let Some(path) = &sources.roads {
            progress.begin("reading roads", 0);
            site.provenance.roads = Some(stamp(path)?);
            let nearby = roads::read_near(path, survey, settings)?;
            site.provenance.road_credit = nearby.credit.map(str::to_owned);
            let (km, points) = (nearby.grid.road_length_m() / 1000.0, nearby.grid.points.len());
            progress.end(&format!("{km:.1} km, {}", count(points, "point")));
            site.roads = Some(Snapper::new(Arc::new(nearby.grid), &settings.snap));
        }
        if let Some(path) = &sources.towers {
            progress.begin("reading towers", 0);
            site.provenance.towers = Some(stamp(path)?);
            let towers = ingest::read_towers(path, survey, &settings.ingest)?;
            let placed = towers.positions.iter().flatten().count();
            progress.end(&format!(
                "{} placed from {}",
                count(placed, "emitter"),
                count(towers.rows, "row")
            ));
            site.provenance.warnings = towers
                .warnings
                .iter()
                .map(|warning| format!("{}: {warning}", files::name_of(path)))
                .collect();
            site.towers = towers.positions;
        }
        Ok(site)
    }

    pub fn of(
        roads: Option<Grid>,
        towers: BTreeMap<Emitter, Position>,
        settings: &Settings,
    ) -> Self {
        Self {
            roads: roads.map(|grid| Snapper::new(Arc::new(grid), &settings.snap)),
            emitters: Arc::new(towers.keys().cloned().collect()),
            towers: towers.into_values().map(Some).collect(),
            ..Self::default()
        }
    }

    /// Takes the roads from `other` if this site has none, and likewise the towers.
    pub fn or(mut self, other: Self) -> Self {
        if self.towers.is_empty() {
            (self.emitters, self.towers) = (other.emitters, other.towers);
        }
        Self { roads: self.roads.or(other.roads), ..self }
    }

    pub fn tower_of(&self, name: &Emitter) -> Option<Position> {
        *self.towers.get(self.emitters.find(name)?.index())?
    }

    /// Snaps the survey to the roads, and returns the other inputs that fitting needs.
    pub fn prepare<'a>(
        &self,
        survey: &mut Survey,
        settings: &'a Settings,
        progress: &dyn Progress,
    ) -> FitInputs<'a> {
        if let Some(roads) = &self.roads {
            progress.begin("snapping", survey.scan_count());
            roads.snap(survey, progress);
            let off = survey.scans().filter(|at| at.arc.is_none()).count();
            progress.end(&format!(
                "{} on roads, {} off them",
                count(survey.scan_count() - off, "scan"),
                grouped(off)
            ));
        }
        let towers = survey.emitters.names().iter().map(|name| self.tower_of(name));
        FitInputs::new(
            settings,
            self.roads.as_ref().map(|roads| roads.grid.clone()),
            towers.collect(),
        )
    }
}

pub fn warnings_about(map: &Map) -> Vec<String> {
    let scans = map.model.scans_at.iter().sum::<u32>() as usize;
    let off_roads = map.model.grid.has_roads().then(|| map.model.scans_off_roads());
    warnings_for(scans, off_roads, &map.calibration)
}

/// Returns the warnings about a map. `off_roads` is the number of off-road scans, if it has roads.
pub fn warnings_for(
    scans: usize,
    off_roads: Option<usize>,
    calibration: &Calibration,
) -> Vec<String> {
    let mut warnings = Vec::new();
    if let Some(off_roads) = off_roads.filter(|off_roads| 2 * off_roads > scans) {
        warnings.push(format!(
            "{} of {} lie far from any road; check that the roads are of this area and class",
            grouped(off_roads),
            count(scans, "scan")
        ));
    }
    if calibration.radii.is_empty() {
        warnings.push(
            "the error radii are not calibrated: too little of the survey can be held out"
                .to_owned(),
        );
    } else if !calibration.tracker.is_fitted {
        let warning = "`tracker` and `smoother` use defaults, and their radii are not calibrated: the survey has too few trips that move";
        warnings.push(warning.to_owned());
    }
    warnings
}
