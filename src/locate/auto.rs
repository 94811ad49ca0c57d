//! A locator for whole trips, and the choice behind `auto`.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, PoisonError};

use rayon::prelude::*;

use super::{AUTO, EmitterMapping, LOCATORS, LocalFix, LocatorSpec, PreparedLocator, Sees, find};
use crate::map::RadioMap;
use crate::settings::Settings;
use crate::survey::Scan;

/// The order of merit where a map's own ranking is silent.
const USUAL_RANKING: [&str; 3] = ["smoother", "tracker", "posterior"];

pub const NO_PSEUDORANGES: &str = "the logs hold no pseudoranges";

/// What `auto` stands for where no radio helps.
pub fn for_satellites_alone() -> &'static LocatorSpec {
    find("ekf-fusion").expect("it is in the table")
}

/// The map's best locator among those that see no more than `sees`.
pub fn best(map: &RadioMap, sees: Sees, has_levels: bool) -> &'static LocatorSpec {
    let ranked = || map.tuning.ranking.iter().map(String::as_str);
    // A survey that could not test trackers has ranked none, and a filter still beats no filter.
    let untested = USUAL_RANKING.into_iter().filter(|usual| !ranked().any(|name| name == *usual));
    let by_merit = untested.chain(ranked()).filter_map(|name| find(name).ok()).chain(LOCATORS);
    let can_run = |spec: &&LocatorSpec| {
        spec.name != AUTO
            && spec.sees <= sees
            && spec.runs_on(map)
            && (has_levels || !spec.needs_levels())
    };
    by_merit.into_iter().find(can_run).expect("`centroid` runs on any map")
}

/// For a trip with pseudoranges, which the map's ranking knows nothing of.
fn best_with_satellites(map: &RadioMap, has_radio: bool) -> &'static LocatorSpec {
    let smoother = find("smoother").ok().filter(|spec| has_radio && spec.runs_on(map));
    smoother.unwrap_or_else(for_satellites_alone)
}

/// Answers whole trips.
pub struct Locator<'m> {
    spec: &'static LocatorSpec,
    map: &'m RadioMap,
    settings: Settings,
    /// By name. `auto` prepares each locator when a trip first calls for it.
    prepared: Mutex<BTreeMap<&'static str, Arc<PreparedLocator<'m>>>>,
}

impl<'m> Locator<'m> {
    /// The error says why the locator cannot run on this map.
    pub fn new(
        spec: &'static LocatorSpec,
        map: &'m RadioMap,
        settings: &Settings,
    ) -> Result<Self, String> {
        let locator = Self { spec, map, settings: settings.clone(), prepared: Default::default() };
        // Most logs hold no pseudoranges, and then such a locator should cost nothing.
        if spec.name != AUTO && !spec.needs_pseudoranges() {
            locator.prepare(spec)?;
        }
        Ok(locator)
    }

    fn prepare(&self, spec: &'static LocatorSpec) -> Result<Arc<PreparedLocator<'m>>, String> {
        let all = || self.prepared.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(prepared) = all().get(spec.name) {
            return Ok(prepared.clone());
        }
        let prepared = Arc::new(PreparedLocator::new(spec, self.map, &self.settings)?);
        all().insert(spec.name, prepared.clone());
        Ok(prepared)
    }

    /// The locators that have answered so far.
    pub fn names_used(&self) -> Vec<&'static str> {
        self.prepared.lock().map(|all| all.keys().copied().collect()).unwrap_or_default()
    }

    /// One answer for each scan of each trip, or why there can be none.
    pub fn locate(
        &self,
        trips: &[Vec<&Scan>],
        names: &EmitterMapping,
    ) -> Result<Vec<Vec<Option<LocalFix>>>, String> {
        if self.spec.needs_pseudoranges()
            && !trips.iter().flatten().any(|scan| scan.has_pseudoranges())
        {
            return Err(NO_PSEUDORANGES.to_owned());
        }
        self.locate_part(trips, names)
    }

    /// As [`Locator::locate`], for one log of several, which need not be the one with pseudoranges.
    pub fn locate_part(
        &self,
        trips: &[Vec<&Scan>],
        names: &EmitterMapping,
    ) -> Result<Vec<Vec<Option<LocalFix>>>, String> {
        let chosen = self.choose(trips, names)?.into_iter().map(|spec| self.prepare(spec));
        let chosen: Vec<_> = chosen.collect::<Result<_, _>>()?;
        Ok(trips
            .par_iter()
            .zip(chosen)
            .with_max_len(1)
            .map(|(scans, locator)| locator.locate(scans, names))
            .collect())
    }

    /// By trip: the locator itself, or what `auto` stands for.
    fn choose(
        &self,
        trips: &[Vec<&Scan>],
        names: &EmitterMapping,
    ) -> Result<Vec<&'static LocatorSpec>, String> {
        let readings = || trips.iter().flatten().flat_map(|scan| scan.readings());
        let has_levels =
            readings().next().is_none() || readings().any(|reading| reading.level_dbm.is_some());
        if self.spec.needs_levels() && !has_levels {
            return Err("the logs hold no levels".to_owned());
        }
        let for_trip = |scans: &Vec<&Scan>| {
            // Without times, the order of rows may mean nothing.
            let is_timed = scans.len() > 1 && scans.iter().all(|scan| scan.time_ms.is_some());
            let sees = if is_timed { Sees::WholeTrip } else { Sees::Scan };
            let has_gnss =
                self.map.frame.anchor.is_some() && scans.iter().any(|scan| scan.has_pseudoranges());
            let knows = |scan: &&Scan| {
                scan.readings().iter().any(|own| names.get(own.emitter, scan).is_some())
            };
            match self.spec.name {
                AUTO if has_gnss => best_with_satellites(self.map, scans.iter().any(knows)),
                AUTO => best(self.map, sees, has_levels),
                _ => self.spec,
            }
        };
        Ok(trips.iter().map(for_trip).collect())
    }
}

/// What [`Locator::locate`] gives for each of `specs`. `auto` takes the answers of the locators
/// that it stands for, if they are among them. `done` is called as each one ends.
pub fn with_each(
    specs: &[&'static LocatorSpec],
    map: &RadioMap,
    settings: &Settings,
    trips: &[Vec<&Scan>],
    names: &EmitterMapping,
    done: impl Fn() + Sync,
) -> Vec<Result<Vec<Vec<Option<LocalFix>>>, String>> {
    let alone = |spec| Locator::new(spec, map, settings)?.locate(trips, names);
    let others = |&spec: &&'static LocatorSpec| {
        let fixes = if spec.name == AUTO { Ok(Vec::new()) } else { alone(spec) };
        done();
        fixes
    };
    let mut all: Vec<_> = specs.par_iter().with_max_len(1).map(others).collect();
    let place_of = |name: &str| specs.iter().position(|spec| spec.name == name);
    if let Some(auto) = place_of(AUTO) {
        let chosen = Locator::new(specs[auto], map, settings)
            .and_then(|locator| locator.choose(trips, names));
        let answered = |(trip, spec): (usize, &LocatorSpec)| {
            Some(all[place_of(spec.name)?].as_ref().ok()?[trip].clone())
        };
        let borrowed: Option<Vec<_>> =
            chosen.ok().and_then(|chosen| chosen.into_iter().enumerate().map(answered).collect());
        all[auto] = borrowed.map_or_else(|| alone(specs[auto]), Ok);
    }
    all
}
