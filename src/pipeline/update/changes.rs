//! Detects emitters that have vanished, moved or changed in RSSI, by comparing the new scans with
//! the old map's predictions. Repeated scans at one place are downweighted, so a stationary
//! receiver contributes little evidence.

use std::collections::BTreeMap;

use runtime::map::{Map, SignalModel, SignalPrediction};
use runtime::math::stats::{self, round_to};
use runtime::spatial::PlaceIndex;
use runtime::survey::{EmitterId, PointId, Survey, is_cellular};
use rustc_hash::{FxHashMap, FxHashSet};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

/// Predictions are trusted where the density of the old survey is at least this.
const MIN_SURVEYED_DENSITY: f32 = 0.5;
/// A detection is likely at or above the first probability, and unexpected below the second.
const LIKELY: f32 = 0.5;
const UNEXPECTED: f32 = 0.05;
/// An emitter's absence is significant after this many expected detections, if the new scans cover
/// this fraction of the area where it is likely to be heard.
const MIN_EXPECTED_DETECTIONS: f64 = 5.0;
const MIN_COVERED_SHARE: f64 = 0.25;
/// A change in a cell needs this many trips, because a phone may prefer other cells for a whole
/// trip, and cell RSSI errors are correlated along it.
const MIN_TRIPS_FOR_CELLS: usize = 3;
const MIN_SCANS: f64 = 3.0;
const MIN_LEVELS: f64 = 6.0;
/// An RSSI this close to the weakest detectable one may be a chance detection from far away.
const FAINT_DB: f32 = 6.0;
const MIN_SHIFT_DB: f64 = 6.0;
/// The minimum RSSI variance between days. Predictions from one or two passes may underestimate it.
const MIN_VARIANCE_DB2: f64 = 16.0;
/// The median of the square of a standard normal variable.
const MEDIAN_OF_SQUARES: f64 = 0.455;
/// If a device that is new to the map misses more than this fraction of the emitters, it is assumed
/// not to support their band.
const MAX_VANISHED_SHARE: f64 = 0.3;

/// The way in which an emitter has changed.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, JsonSchema, Deserialize)]
#[serde(tag = "change", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum EmitterChange {
    /// The emitter is no longer heard. Its old readings are dropped.
    Vanished,
    /// The emitter has moved. Its old readings are dropped.
    Moved,
    /// The emitter's RSSI has changed. Its old readings are shifted to match.
    Level {
        /// The new RSSI minus the old.
        shift_db: f64,
    },
}

/// An emitter that the new scans contradict.
#[derive(Debug, Serialize, JsonSchema, Deserialize)]
#[non_exhaustive]
pub struct ChangedEmitter {
    /// The radio type, such as `wifi` or `lte`.
    pub radio: String,
    /// Its address or cell identity.
    pub name: String,
    /// How it has changed.
    #[serde(flatten)]
    pub change: EmitterChange,
}

/// The evidence that the new scans provide about one emitter of the old map.
#[derive(Default)]
struct Tally {
    /// The expected and actual detections, in complete scans where the emitter is likely.
    expected: f64,
    detected: f64,
    /// The fraction of that area that the new scans cover, and the number of trips that visit it.
    covered: f64,
    trips: usize,
    /// The weighted counts of all detections, of unexpected ones, and of unexpected ones that are
    /// on surveyed ground and not faint.
    sightings: f64,
    unexpected: f64,
    clearly_unexpected: f64,
    /// The weight, residual and predicted variance of each RSSI where the emitter is likely.
    levels: Vec<[f64; 3]>,
    /// The number of old readings that the predictions are based on.
    old_readings: f64,
}

/// Returns the emitters that the new scans contradict, sorted by their id in the old map. May add a
/// warning to `warnings`.
pub fn find(
    old: &Map,
    new: &Survey,
    warnings: &mut Vec<String>,
) -> Vec<(EmitterId, EmitterChange)> {
    let Some((field, before)) =
        old.model.layers.field.as_deref().zip(old.model.layers.survey.as_deref())
    else {
        return Vec::new();
    };
    let mut tallies = tally(old, field, &new.as_measured());
    for reading in before.scans().flat_map(|at| at.scan.readings()) {
        tallies.entry(reading.emitter).and_modify(|tally| tally.old_readings += 1.0);
    }
    // Ignore emitters that the map has heard more recently than the new logs were recorded.
    if let Some(new_ms) = stats::median(new.scans().filter_map(|at| Some(at.scan.time_ms? as f64)))
    {
        let later =
            before.scans().filter(|at| at.scan.time_ms.is_some_and(|ms| ms as f64 > new_ms));
        later
            .flat_map(|at| at.scan.readings())
            .for_each(|reading| drop(tallies.remove(&reading.emitter)));
    }
    let is_testable = |tally: &&Tally| tally.expected >= MIN_EXPECTED_DETECTIONS;
    // A less sensitive receiver detects every emitter less often.
    let detection_ratio = stats::median(
        tallies
            .values()
            .filter(is_testable)
            .filter(|t| t.detected > 0.0)
            .map(|t| t.detected / t.expected),
    );
    let detection_ratio = detection_ratio.unwrap_or(0.0).min(1.0);
    let classify = |(&emitter, tally): (&EmitterId, &Tally)| {
        let is_enough = !is_cellular(&old.model.emitters.name(emitter).radio)
            || tally.trips >= MIN_TRIPS_FOR_CELLS;
        Some((emitter, tally.change(detection_ratio).filter(|_| is_enough)?))
    };
    let mut changes: Vec<_> = tallies.iter().filter_map(classify).collect();

    let vanished = changes.iter().filter(|entry| entry.1 == EmitterChange::Vanished).count();
    let is_known = |device: &str| before.trips.iter().any(|trip| trip.device == device);
    if vanished as f64 > MAX_VANISHED_SHARE * tallies.values().filter(is_testable).count() as f64
        && !new.trips.iter().all(|trip| is_known(&trip.device))
    {
        warnings.push(format!(
            "a new device did not hear {vanished} emitters; it may not support their band, so they are kept in the map"
        ));
        changes.retain(|entry| entry.1 != EmitterChange::Vanished);
    }
    changes
}

impl Tally {
    fn change(&self, detection_ratio: f64) -> Option<EmitterChange> {
        let expected = detection_ratio * self.expected;
        let has_left = expected >= MIN_EXPECTED_DETECTIONS
            && self.covered >= MIN_COVERED_SHARE
            && self.detected <= 0.1 * expected;
        if has_left && self.sightings == 0.0 {
            return Some(EmitterChange::Vanished);
        }
        let count: f64 = self.levels.iter().map(|level| level[0]).sum();
        let forecast_db2: f64 = self.levels.iter().map(|level| level[0] * level[2]).sum();
        let variance_db2 = (forecast_db2 / count).max(MIN_VARIANCE_DB2);
        // Use medians, since a small position error greatly changes the RSSI close to an emitter.
        let median = |transform: &dyn Fn(f64) -> f64| {
            let mut values: Vec<_> =
                self.levels.iter().map(|level| (transform(level[1]), level[0])).collect();
            stats::weighted_quantile(&mut values, 0.5).unwrap_or(0.0)
        };
        let shift_db = median(&|residual_db| residual_db);
        let scatter_db2 =
            median(&|residual_db| (residual_db - shift_db).powi(2)) / MEDIAN_OF_SQUARES;
        let has_appeared =
            self.clearly_unexpected >= MIN_SCANS && 2.0 * self.unexpected >= self.sightings;
        // The threshold is higher for few readings, which can scatter widely by chance.
        let has_other_shape =
            count >= MIN_LEVELS && scatter_db2 > (4.0 + 16.0 / count) * variance_db2;
        if (has_left && self.unexpected >= MIN_SCANS) || has_appeared || has_other_shape {
            return Some(EmitterChange::Moved);
        }
        // Neighbouring readings have correlated errors, so the effective count is capped at ten.
        let chance_db2 = variance_db2 * (1.0 / count.min(10.0) + 1.0 / self.old_readings);
        let chance_db = 3.5 * chance_db2.sqrt();
        (count >= MIN_LEVELS && shift_db.abs() >= MIN_SHIFT_DB.max(chance_db))
            .then(|| EmitterChange::Level { shift_db: round_to(shift_db, 0) })
    }
}

fn tally(old: &Map, field: &SignalModel, new: &Survey) -> BTreeMap<EmitterId, Tally> {
    let (index, reach_m) = (
        PlaceIndex::new(old.model.grid.points.iter().copied()),
        2.0 * old.model.grid.typical_link_m().max(old.model.grid.spacing_m),
    );
    let known: Vec<Option<EmitterId>> =
        new.emitters.names().iter().map(|name| old.model.emitters.find(name)).collect();
    let network = |emitter: EmitterId| field.sources[emitter.index()].network;
    let is_surveyed = |emitter, point: PointId| {
        field.densities.row(network(emitter).into())[point.index()] >= MIN_SURVEYED_DENSITY
    };
    let mut tallies: BTreeMap<EmitterId, Tally> = BTreeMap::new();
    // The weighted count of complete scans, and the trips, for each point and network.
    let mut exposures: FxHashMap<(PointId, u8), (f64, FxHashSet<usize>)> = FxHashMap::default();
    for (number, trip) in new.trips.iter().enumerate() {
        let points: Vec<_> = trip
            .scans
            .iter()
            .map(|at| index.nearest_within(&at.position, reach_m).map(PointId::new))
            .collect();
        let mut repeats: FxHashMap<_, f64> = FxHashMap::default();
        trip.scans.iter().for_each(|at| {
            *repeats.entry(at.position.cell(old.model.grid.spacing_m)).or_default() += 1.0
        });
        let mut levels = Vec::new();
        for (at, point) in trip.scans.iter().zip(points) {
            let weight = repeats[&at.position.cell(old.model.grid.spacing_m)].powf(-0.7);
            let heard = at
                .scan
                .heard()
                .filter_map(|reading| Some((known[reading.emitter.index()]?, reading.level_dbm)));
            let networks: FxHashSet<u8> =
                heard.clone().map(|(emitter, _)| network(emitter)).collect();
            for key in point
                .into_iter()
                .flat_map(|point| networks.iter().map(move |&network| (point, network)))
            {
                let exposure = exposures.entry(key).or_default();
                exposure.0 += weight * f64::from(at.scan.complete);
                exposure.1.insert(number);
            }
            for (emitter, level_dbm) in heard {
                let (tally, row) =
                    (tallies.entry(emitter).or_default(), field.forecasts.row(emitter.index()));
                let forecast = point.and_then(|point| {
                    Some(&row[row.binary_search_by_key(&point, |predicted| predicted.point).ok()?])
                });
                let is_on_ground = point.is_some_and(|point| is_surveyed(emitter, point));
                tally.sightings += weight;
                if forecast.is_none_or(|forecast| forecast.heard < UNEXPECTED) {
                    tally.unexpected += weight;
                    let faint_dbm = field.sources[emitter.index()].weakest_dbm + FAINT_DB;
                    let is_clear = level_dbm.is_none_or(|dbm| dbm > faint_dbm);
                    tally.clearly_unexpected += weight * f64::from(is_on_ground && is_clear);
                }
                if let Some(SignalPrediction { level, .. }) =
                    forecast.filter(|forecast| is_on_ground && forecast.heard >= LIKELY)
                {
                    tally.detected += weight * f64::from(at.scan.complete);
                    let level_dbm =
                        level_dbm.filter(|_| field.sources[emitter.index()].level.is_some());
                    levels.extend(level_dbm.map(|dbm| {
                        (
                            emitter,
                            [
                                weight,
                                (dbm - level.mean_dbm).into(),
                                level.deviation_db.powi(2).into(),
                            ],
                        )
                    }));
                }
            }
        }
        // A residual common to a whole network is the receiver's offset, so subtract it.
        levels.sort_by_key(|(emitter, _)| network(*emitter));
        for network_levels in levels.chunk_by(|a, b| network(a.0) == network(b.0)) {
            let offset_db =
                stats::median(network_levels.iter().map(|level| level.1[1])).unwrap_or(0.0);
            for &(emitter, [weight, residual_db, variance_db2]) in network_levels {
                tallies.entry(emitter).or_default().levels.push([
                    weight,
                    residual_db - offset_db,
                    variance_db2,
                ]);
            }
        }
    }

    let mut is_visited = vec![false; old.model.grid.points.len()];
    exposures.keys().for_each(|(point, _)| is_visited[point.index()] = true);
    for (emitter, row) in field
        .forecasts
        .rows()
        .enumerate()
        .filter(|(_, row)| row.iter().any(|predicted| is_visited[predicted.point.index()]))
    {
        let emitter = EmitterId::new(emitter);
        let likely = row
            .iter()
            .filter(|predicted| predicted.heard >= LIKELY && is_surveyed(emitter, predicted.point));
        let visited = likely.clone().filter_map(|predicted| {
            Some((predicted, exposures.get(&(predicted.point, network(emitter)))?))
        });
        let tally = tallies.entry(emitter).or_default();
        tally.expected = visited
            .clone()
            .map(|(predicted, exposure)| f64::from(predicted.heard) * exposure.0)
            .sum();
        tally.trips =
            visited.clone().flat_map(|(_, exposure)| &exposure.1).collect::<FxHashSet<_>>().len();
        tally.covered = visited.count() as f64 / likely.count().max(1) as f64;
    }
    tallies
}

#[cfg(test)]
mod tests {
    use fixtures::{heard_at, scan, street, survey_of};

    use super::*;

    /// Returns the changes detected on the street on another day, with a receiver 4 dB weaker,
    /// after applying `change` to each reading.
    fn detected_changes(
        start_s: f64,
        change: impl Fn(u32, f32) -> Option<(u32, f32)>,
    ) -> Vec<(u32, EmitterChange)> {
        let scans = (0..=200).map(f64::from).map(|i| {
            let before = heard_at(5.0 * i, Some(start_s + i));
            let levels =
                before.readings().iter().filter_map(|r| change(r.emitter.0, r.level_dbm? - 4.0));
            let mut now = scan(&levels.collect::<Vec<_>>());
            now.time_ms = before.time_ms;
            ([5.0 * i, 0.0], now)
        });
        find(&street(), &survey_of(scans), &mut Vec::new())
            .into_iter()
            .map(|(emitter, change)| (emitter.0, change))
            .collect()
    }

    #[test]
    fn each_kind_of_change_is_found_and_nothing_else() {
        assert_eq!(detected_changes(1e5, |ap, level| Some((ap, level))), []);
        // Emitter 3 moves to the place of 15, which is switched off, and 9 becomes 10 dB stronger.
        let change = |ap, level| match ap {
            3 => None,
            15 => Some((3, level)),
            9 => Some((9, level + 10.0)),
            _ => Some((ap, level)),
        };
        let expected = [
            (3, EmitterChange::Moved),
            (9, EmitterChange::Level { shift_db: 10.0 }),
            (15, EmitterChange::Vanished),
        ];
        assert_eq!(detected_changes(1e5, change), expected);
        assert_eq!(detected_changes(-1e5, change), [], "logs older than the map");
    }
}
