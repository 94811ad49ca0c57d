//! Makes a tile's map, from new scans and from the old map's data for its area, if there is any.

use std::sync::Arc;

use fit::FitInputs;
use ingest::reason::Reason;
use ingest::{NetworkList, Zone};
use papers::LOCATORS;
use runtime::error::Result;
use runtime::frame::Frame;
use runtime::locate::LocatorSpec;
use runtime::map::{Calibration, Layer, Map};
use runtime::progress::{Progress, Quiet};
use runtime::settings::Settings;
use runtime::spatial::{Bounds, Square, TileSquare};
use runtime::survey::{Emitter, LogSummary, Survey};
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::load::{self, Area};
use super::parameters::Parameters;
use super::sightings::Verdict;
use super::sites::load_site;
use super::work::{Tuning, Work};
use crate::pipeline::any_map::lacks_survey;
use crate::pipeline::atlas::gather::Gathered;
use crate::pipeline::site::Site;
use crate::pipeline::update::merge::Merged;
use crate::pipeline::update::obsolete::{ReadingNumber, Update};
use crate::{tune, validate};

/// Tolerance for matching a verdict to a scan. Its position is rounded to about a centimetre.
const SAME_PLACE_M: f64 = 0.05;

#[derive(Clone, Serialize, Deserialize)]
pub struct TilePlan {
    pub square: Square,
    pub margin_m: f64,
    pub area: Area,
    /// Whether the tile may have to change even if it has no new scans.
    pub may_change: bool,
}

impl TilePlan {
    pub fn frame(&self, work: &Work) -> Frame {
        work.frame_for(work.job.grid.bounds(self.square))
    }
}

/// Makes maps of one tile, or of the district that is tuned on.
pub struct TileBuilder<'a> {
    work: &'a Work,
    /// The settings to fit with, which the map stores.
    pub settings: Settings,
    pub site: Site,
    /// How to merge new scans into the old map's data. `None` if it has none here.
    pub update: Option<Update<'a>>,
    has_new_roads: bool,
    square: Option<TileSquare>,
    /// The bounds of an atlas's tile with its margin.
    ground: Option<Bounds>,
}

impl<'a> TileBuilder<'a> {
    /// Prepares the tile at `square`, or else the district `area`. `new` must hold all new scans
    /// that the builder will use, in the frame of the tile or district.
    pub fn new(
        work: &'a Work,
        square: Option<Square>,
        area: &Area,
        new: &[&Survey],
        progress: &dyn Progress,
    ) -> Result<Self> {
        let (settings, bounds, frame) = (&work.job.settings, area.bounds(), new[0].frame);
        // A map file's district is its tile.
        let square = square.or(work.is_one_file().then(Square::default));
        let ground = square.filter(|_| !work.is_one_file()).map(|_| bounds);
        let (mut old_map, mut old_site) = (None, Site::default());
        if let Some((old, tile)) = work.old.as_ref().zip(square.and_then(|at| work.old_tile(at))) {
            let map = old.read_tile(tile, Layer::ALL)?;
            (old_site, old_map) = (Site::of_model(&map.model, settings), Some(map));
        } else if let Some(old) = &work.old {
            let gathered =
                Gathered::new(old, bounds, Frame { anchor: frame.anchor, ..work.ledger.frame })?;
            let places: Vec<_> = new.iter().flat_map(|survey| survey.positions()).collect();
            old_site = gathered.site(&places, &old.index.settings)?;
            if gathered.survey.reading_count() > 0 {
                let progress = &Quiet(progress);
                old_map =
                    Some(gathered.fit(&old_site, &old.index, Layer::ALL, ground, progress)?.into());
            }
        }
        let update = old_map.map(|old| update_of(work, old, area)).transpose()?;
        let old_survey = update.as_ref().map(|update| &*update.old_survey);
        let surveys: Vec<&Survey> = new.iter().copied().chain(old_survey).collect();
        let old_grid = old_site.grid();
        let site = load_site(work, bounds, &surveys)?.or(old_site);
        Ok(Self {
            work,
            settings: work.stored_settings(),
            has_new_roads: update.is_some() && site.grid() != old_grid,
            site,
            update,
            square: square.map(|square| TileSquare::new(work.job.grid, square, &frame)),
            ground,
        })
    }

    /// Whether the old tile changes even if it gets no new scans.
    pub fn changes_anyway(&self) -> bool {
        self.update.as_ref().is_none_or(Update::drops_old_data)
            || self.has_new_roads
            || self.work.ledger.has_new_towers
            || self.update.iter().any(|update| update.old.model.plan != self.site.plan)
            || self.work.ledger.tuning == Tuning::All
    }

    /// Merges the cleaned survey `new` into the old survey, or into `old_part` of it, and snaps the
    /// result. `inputs` describes the new logs, and may be empty for a fold.
    pub fn merge(
        &self,
        old_part: Option<&Survey>,
        new: Survey,
        inputs: Vec<LogSummary>,
        progress: &dyn Progress,
    ) -> Merged {
        let mut merged = match &self.update {
            Some(Update { old, old_survey, .. }) => Merged::new(
                old_part.unwrap_or(old_survey),
                &old.record.provenance.inputs,
                new,
                inputs,
            ),
            None => Merged::all_new(new, inputs),
        };
        merged.counted = self.square;
        self.update.iter().for_each(|update| update.drop_obsolete(&mut merged));
        merged.changes.scans_added = merged.new_scans().filter(|at| merged.is_counted(at)).count();
        merged.changes.new_roads = self.has_new_roads;
        if self.settings.grid.around_towers {
            self.add_towers(&mut merged.survey);
        }
        // Old trips are snapped again only if the roads or the snap settings have changed.
        let old_settings = self.update.as_ref().map(|update| update.old.settings());
        let is_all =
            self.has_new_roads || old_settings.is_none_or(|old| old.snap != self.settings.snap);
        let due: Vec<usize> = (0..merged.survey.trips.len())
            .filter(|&trip| is_all || merged.is_new(&merged.survey.trips[trip]))
            .collect();
        let mut part = merged.survey.with_trips([]);
        part.trips =
            due.iter().map(|&trip| std::mem::take(&mut merged.survey.trips[trip])).collect();
        self.site.snap(&mut part, progress);
        due.into_iter().zip(part.trips).for_each(|(index, trip)| merged.survey.trips[index] = trip);
        merged
    }

    /// Adds the towers to the survey's emitters, except those that must stay out of the map.
    fn add_towers(&self, survey: &mut Survey) {
        let (settings, frame) = (&self.work.job.settings, survey.frame);
        let listed = NetworkList::new(&settings.ingest.exclude_networks);
        // The job has parsed the areas already.
        let excluded = ingest::excluded_zones(&settings.privacy).unwrap_or_default();
        self.site.add_towers(survey, |name, at| {
            self.work.ledger.left_out.has_opted_out(name).is_none()
                && !listed.has_emitter(name)
                && (excluded.is_empty() || !Zone::any_contains(&excluded, &frame, at))
        });
    }

    /// Fits a merged survey. Without `parameters`, it first tunes the locators on the survey.
    /// If `only` lists any locators, the map is fitted and tuned just for those.
    pub fn fit(
        &self,
        survey: Survey,
        parameters: Option<&Parameters>,
        only: &[&'static LocatorSpec],
        progress: &dyn Progress,
    ) -> Result<Map> {
        let layers = &self.layers_for(only);
        let inputs = FitInputs { layers, ..self.site.fit_inputs(&survey, &self.settings) };
        let Some(Parameters { calibration, numbers }) = parameters else {
            let locators = if only.is_empty() { &self.stored_locators()? } else { only };
            return tune::tune_and_fit(survey, &inputs, locators, progress);
        };
        let old = self.update.as_ref().filter(|_| self.work.ledger.tuning != Tuning::All);
        let earlier = old.map(|update| &update.old.model);
        let inputs = FitInputs { earlier, pooled: numbers.as_ref(), ground: self.ground, ..inputs };
        let calibration = Calibration { settings: self.settings.clone(), ..calibration.clone() };
        fit::fit_calibrated(survey, inputs, calibration, progress)
    }

    /// Refits the old tile for `locators` on only this part of its survey.
    pub fn refit_old(
        &self,
        part: Survey,
        locators: &[&'static LocatorSpec],
        progress: &dyn Progress,
    ) -> Result<Map> {
        let (Some(old), Some(Update { old: tile, .. })) = (&self.work.old, &self.update) else {
            return Ok(Map::default());
        };
        let Parameters { calibration, numbers } = Parameters::of_old(old);
        let inputs = FitInputs {
            layers: &self.layers_for(locators),
            earlier: Some(&tile.model),
            pooled: numbers.as_ref(),
            ground: self.ground,
            ..FitInputs::of(tile)
        };
        fit::fit_calibrated(part, inputs, calibration, progress)
    }

    /// Returns the layers that tuning and running `locators` need, or all if none is listed.
    pub fn layers_for(&self, locators: &[&'static LocatorSpec]) -> Vec<Layer> {
        let tuned = tune::with_dependencies(locators, &self.settings);
        let needed = LOCATORS.layers_of(tuned.iter().chain(locators).copied(), &self.settings);
        if locators.is_empty() { Layer::ALL.to_vec() } else { needed }
    }

    /// Returns the locators that the stored map is calibrated for.
    pub fn stored_locators(&self) -> Result<Vec<&'static LocatorSpec>> {
        let mut validated = validate::chosen_locators(&self.settings)?;
        if self.work.job.is_tested {
            validated.extend(self.work.tested_locators()?);
        }
        Ok(tune::locators_to_store(&validated))
    }
}

fn update_of<'a>(work: &'a Work, old: Arc<Map>, area: &Area) -> Result<Update<'a>> {
    let mut left_out = old.record.left_out.clone();
    let old_survey = old.model.layers.survey.clone().ok_or_else(lacks_survey)?;
    let listed = NetworkList::new(&work.job.settings.ingest.exclude_networks);
    let retired = old_survey.scans().flat_map(|at| &at.retired).map(|reading| &reading.emitter);
    for name in old.model.emitters.names().iter().chain(retired) {
        let is_listed = listed.has_emitter(name).then_some(true);
        if let Some(has_opted_out) = is_listed.or(work.ledger.left_out.has_opted_out(name)) {
            left_out.add(name, has_opted_out);
        }
    }
    let mut verdicts = load::verdicts_in(work, area)?;
    verdicts.retain(|verdict| verdict.log.is_none());
    Ok(Update {
        old_survey,
        old,
        settings: &work.job.settings,
        excluded: ingest::excluded_zones(&work.job.settings.privacy)?,
        removed: work.job.removal.as_ref().map(|removal| &removal.trips),
        left_out,
        newest_trip_ms: work.ledger.newest_trip_ms,
        misplaced_in: Box::new(move |survey| readings_of(&verdicts, survey)),
    })
}

/// Returns the readings of `survey` that match `verdicts` on old sightings, each with its reason.
fn readings_of(verdicts: &[Verdict], survey: &Survey) -> Vec<(ReadingNumber, Reason)> {
    let Some(projection) = survey.frame.projection().filter(|_| !verdicts.is_empty()) else {
        return Vec::new();
    };
    let mut by_emitter_and_time: FxHashMap<(u64, Option<i64>), Vec<&Verdict>> =
        FxHashMap::default();
    verdicts.iter().for_each(|verdict| {
        by_emitter_and_time
            .entry((verdict.key, verdict.sighting.time_ms))
            .or_default()
            .push(verdict)
    });
    let (keys, mut readings) =
        (Vec::from_iter(survey.emitters.names().iter().map(Emitter::key)), Vec::new());
    for (trip, scans) in survey.trips.iter().map(|trip| &trip.scans).enumerate() {
        for (scan, at) in scans.iter().enumerate() {
            let is_here = |verdict: &&&Verdict| {
                projection.to_local(verdict.sighting.place()).horizontal_m(&at.position)
                    <= SAME_PLACE_M
            };
            for emitter in at.scan.readings().iter().map(|reading| reading.emitter) {
                let same = by_emitter_and_time.get(&(keys[emitter.index()], at.scan.time_ms));
                let matching = same.and_then(|candidates| candidates.iter().find(is_here));
                readings
                    .extend(matching.map(|verdict| (((trip, scan), emitter), verdict.reason())));
            }
        }
    }
    readings
}
