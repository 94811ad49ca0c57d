//! Compares recent trips with the old map's predictions, and tallies what each shows about each
//! emitter. Repeated scans at one place are downweighted, so a stationary receiver contributes little.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;

use rayon::prelude::*;
use runtime::collections::rows::Rows;
use runtime::map::{Map, Model, SignalModel, SignalPrediction};
use runtime::math::stats;
use runtime::spatial::PlaceIndex;
use runtime::survey::{EmitterId, PointId, Reading, Survey, SurveyScan, is_same_outing};
use rustc_hash::{FxHashMap, FxHashSet};

use super::fade;
use super::merge::Merged;

/// Predictions are trusted where the density of the old survey is at least this.
const MIN_SURVEYED_DENSITY: f32 = 0.5;
/// A detection is likely at or above the first probability, and unexpected below the second.
const LIKELY: f32 = 0.5;
const UNEXPECTED: f32 = 0.05;
/// An RSSI this close to the weakest detectable one may be a chance detection from far away.
const FAINT_DB: f32 = 6.0;
/// A scan stands for the points up to the next scan, but for at most this many.
const MAX_POINTS_PER_SCAN: f64 = 5.0;
/// The number of earlier passes over the same ground that may confirm what the new ones show.
const EARLIER_PASSES: usize = 8;
/// A pass tests an emitter if it is expected to detect it this often.
const MIN_EXPECTED_TO_TEST: f64 = 2.0;
/// A pass that misses more than this share of the emitters that it tests, and hears few others in
/// their place, is taken to be from a receiver that lacks a band.
const MAX_MISSED_SHARE: f64 = 0.25;
const MIN_MISSED_EMITTERS: usize = 3;

/// One outing of one receiver. Passes are independent evidence.
#[derive(Default)]
pub struct Pass {
    /// Its scans, as the indices of trips in the merged survey and of the scans in them.
    pub stretches: Vec<(usize, Range<usize>)>,
    pub input: u32,
    pub is_new: bool,
    pub start_ms: Option<i64>,
    /// Whether most of what it heard and missed agrees with the map.
    pub fits_map: bool,
    /// The number of emitters that it missed, if it seems to lack a band. Otherwise zero.
    pub unheard_emitters: usize,
}

/// What one or more passes show about one emitter of the old map.
#[derive(Clone, Default)]
pub struct Tally {
    /// The expected and actual detections, in complete scans where the emitter is likely.
    pub expected: f64,
    pub detected: f64,
    /// The fraction of that area that was covered.
    pub covered: f64,
    /// The weighted counts of all detections, of those where the emitter is not likely, of
    /// unexpected ones, and of unexpected ones that are on surveyed ground and not faint.
    pub sightings: f64,
    pub elsewhere: f64,
    pub unexpected: f64,
    pub clearly_unexpected: f64,
    pub levels: Vec<LevelResidual>,
}

/// An RSSI where the emitter is likely, minus its prediction and the receiver's offset.
#[derive(Clone, Copy)]
pub struct LevelResidual {
    pub weight: f64,
    pub residual_db: f64,
    pub variance_db2: f64,
}

impl Tally {
    pub fn add(&mut self, other: &Self) {
        self.expected += other.expected;
        self.detected += other.detected;
        self.covered += (1.0 - self.covered) * other.covered;
        self.sightings += other.sightings;
        self.elsewhere += other.elsewhere;
        self.unexpected += other.unexpected;
        self.clearly_unexpected += other.clearly_unexpected;
        self.levels.extend_from_slice(&other.levels);
    }
}

#[derive(Default)]
pub struct Evidence {
    /// The new passes, and then the earlier ones, each with the newest first.
    pub passes: Vec<Pass>,
    /// The tallies of each pass, by the emitter's id in the old map.
    pub tallies: Vec<FxHashMap<EmitterId, Tally>>,
    /// The emitters that the map has heard more recently than the new logs were recorded.
    pub heard_since: FxHashSet<EmitterId>,
}

impl Evidence {
    /// `clock_ms` is the time of the newest trip whose date can be trusted.
    pub fn gather(old: &Map, merged: &Merged, clock_ms: Option<i64>) -> Self {
        let Some(field) = old.model.layers.field.as_deref() else { return Self::default() };
        let (survey, grid) = (&merged.survey, &old.model.grid);
        let reach_m = 2.0 * grid.typical_link_m().max(grid.spacing_m);
        let new_ms =
            stats::median(merged.new_scans().filter_map(|at| Some(at.scan.time_ms? as f64)));
        let new_ms = new_ms.map(|ms| ms as i64);
        let comparer = Comparer {
            model: &old.model,
            field,
            index: PlaceIndex::new(grid.points.iter().copied()),
            reach_m,
            known: survey
                .emitters
                .names()
                .iter()
                .map(|name| old.model.emitters.find(name))
                .collect(),
            likely_at: likely_emitters(field, grid.points.len()),
        };
        let mut heard_since = FxHashSet::default();
        for at in
            survey.trips.iter().filter(|trip| !merged.is_new(trip)).flat_map(|trip| &trip.scans)
        {
            if new_ms.is_some()
                && at.scan.time_ms > new_ms
                && !fade::is_ahead_of(clock_ms, at.scan.time_ms)
            {
                heard_since.extend(
                    at.scan.readings().iter().filter_map(|r| comparer.known[r.emitter.index()]),
                );
            }
        }
        let mut passes = recent_passes(merged, new_ms, reach_m);
        let devices: FxHashSet<&str> = survey
            .trips
            .iter()
            .filter(|trip| !merged.is_new(trip))
            .map(|trip| &*trip.device)
            .collect();
        let tally = |pass: &mut Pass| {
            let trips = pass.stretches.iter().map(|(trip, range)| {
                survey.trips[*trip].with_scans(survey.trips[*trip].scans[range.clone()].to_vec())
            });
            let part = survey.with_trips(trips);
            let is_known_device = part
                .trips
                .iter()
                .any(|trip| !trip.device.is_empty() && devices.contains(&*trip.device));
            let (mut tallies, unknown) = comparer.tally(&part.as_measured());
            assess(pass, &mut tallies, unknown, is_known_device);
            tallies
        };
        Self { tallies: passes.par_iter_mut().map(tally).collect(), passes, heard_since }
    }
}

/// Returns the new passes, and the latest earlier ones that cross the same ground.
fn recent_passes(merged: &Merged, new_ms: Option<i64>, cell_m: f64) -> Vec<Pass> {
    const DAY_MS: i64 = 86_400_000;
    let ground: FxHashSet<_> = merged.new_scans().map(|at| at.position.cell(cell_m)).collect();
    // Tile borders and folds cut a trip into pieces, which are joined again here.
    let mut passes: BTreeMap<_, Pass> = BTreeMap::new();
    for (number, trip) in merged.survey.trips.iter().enumerate() {
        let (is_new, mut first) = (merged.is_new(trip), 0);
        for outing in trip.scans.chunk_by(|a, b| is_same_outing(a.scan.time_ms, b.scan.time_ms)) {
            let (start_ms, range) = (outing[0].scan.time_ms, first..first + outing.len());
            first = range.end;
            let is_earlier = start_ms.is_some() && start_ms < new_ms;
            if is_new
                || (is_earlier
                    && outing.iter().any(|at| ground.contains(&at.position.cell(cell_m))))
            {
                let key = (
                    trip.input,
                    &trip.label,
                    &trip.device,
                    start_ms.map(|ms| ms.div_euclid(DAY_MS)),
                );
                let new_pass = || Pass { input: trip.input, is_new, start_ms, ..Pass::default() };
                passes.entry(key).or_insert_with(new_pass).stretches.push((number, range));
            }
        }
    }
    let mut passes: Vec<Pass> = passes.into_values().collect();
    passes.sort_by_key(|pass| Reverse((pass.is_new, pass.start_ms)));
    passes.truncate(passes.partition_point(|pass| pass.is_new) + EARLIER_PASSES);
    passes
}

/// Returns for each point the emitters that are likely there, with their probability of detection
/// and the reciprocal of their number of such points.
fn likely_emitters(field: &SignalModel, points: usize) -> Rows<(EmitterId, f32, f32)> {
    let mut pairs = Vec::new();
    for (emitter, row) in field.forecasts.rows().enumerate() {
        let densities = field.densities.row(field.sources[emitter].network.into());
        let likely = row
            .iter()
            .filter(|at| at.heard >= LIKELY && densities[at.point.index()] >= MIN_SURVEYED_DENSITY);
        let share = (likely.clone().count() as f32).recip();
        pairs.extend(
            likely.map(|at| (at.point.index(), (EmitterId::new(emitter), at.heard, share))),
        );
    }
    Rows::from_pairs(points, pairs)
}

struct Comparer<'a> {
    model: &'a Model,
    field: &'a SignalModel,
    index: PlaceIndex,
    reach_m: f64,
    /// The id in the old map of each emitter of the merged survey.
    known: Vec<Option<EmitterId>>,
    likely_at: Rows<(EmitterId, f32, f32)>,
}

impl Comparer<'_> {
    fn network(&self, emitter: EmitterId) -> u8 {
        self.field.sources[emitter.index()].network
    }

    /// Returns the tallies of one pass, and the weighted count of its detections of unknown emitters.
    fn tally(&self, pass: &Survey) -> (FxHashMap<EmitterId, Tally>, f64) {
        let (mut tallies, mut unknown) = (FxHashMap::<EmitterId, Tally>::default(), 0.0);
        let cell_of = |at: &SurveyScan| at.position.cell(self.model.grid.spacing_m);
        let mut repeats: FxHashMap<_, f64> = FxHashMap::default();
        pass.scans().for_each(|at| *repeats.entry(cell_of(at)).or_default() += 1.0);
        // For each point and network, the weighted count of complete scans, and the number of
        // points that they stand for. That is more than one if the scans are sparse.
        let mut exposures: BTreeMap<(PointId, u8), (f64, f64)> = BTreeMap::new();
        for (at, next) in pass.scans().zip(pass.scans().skip(1).chain(pass.scans().last())) {
            let step = at.position.horizontal_m(&next.position) / self.model.grid.spacing_m;
            let weight = repeats[&cell_of(at)].powf(-0.7);
            let complete_weight = weight * f64::from(at.scan.complete);
            let point = self.index.nearest_within(&at.position, self.reach_m).map(PointId::new);
            let (mut networks, mut strangers) = (BTreeSet::new(), 0.0);
            for reading in at.scan.heard() {
                let Some(emitter) = self.known[reading.emitter.index()] else {
                    strangers += weight;
                    continue;
                };
                networks.insert(self.network(emitter));
                let tally = tallies.entry(emitter).or_default();
                self.add_detection(
                    tally,
                    Reading { emitter, ..reading },
                    point,
                    [weight, complete_weight],
                );
            }
            if let Some(point) = point.filter(|point| !self.likely_at.row(point.index()).is_empty())
            {
                for network in networks {
                    let exposure = exposures.entry((point, network)).or_default();
                    *exposure =
                        (exposure.0 + complete_weight, step.clamp(1.0, MAX_POINTS_PER_SCAN));
                }
                unknown += strangers;
            }
        }
        for ((point, network), (weight, points)) in exposures {
            for &(emitter, heard, share) in self.likely_at.row(point.index()) {
                if self.network(emitter) == network {
                    let tally = tallies.entry(emitter).or_default();
                    tally.expected += f64::from(heard) * weight;
                    tally.covered = (tally.covered + f64::from(share) * points).min(1.0);
                }
            }
        }
        // A residual common to a whole network is the receiver's offset, so subtract it.
        let mut by_network: BTreeMap<u8, Vec<&mut LevelResidual>> = BTreeMap::new();
        for (&emitter, tally) in &mut tallies {
            by_network.entry(self.network(emitter)).or_default().extend(&mut tally.levels);
        }
        for levels in by_network.into_values() {
            let offset_db =
                stats::median(levels.iter().map(|level| level.residual_db)).unwrap_or(0.0);
            levels.into_iter().for_each(|level| level.residual_db -= offset_db);
        }
        (tallies, unknown)
    }

    fn add_detection(
        &self,
        tally: &mut Tally,
        reading: Reading,
        point: Option<PointId>,
        [weight, complete_weight]: [f64; 2],
    ) {
        let (source, row) = (
            &self.field.sources[reading.emitter.index()],
            self.field.forecasts.row(reading.emitter.index()),
        );
        let prediction = point
            .and_then(|point| Some(&row[row.binary_search_by_key(&point, |at| at.point).ok()?]));
        let densities = self.field.densities.row(source.network.into());
        let is_on_ground =
            point.is_some_and(|point| densities[point.index()] >= MIN_SURVEYED_DENSITY);
        tally.sightings += weight;
        if prediction.is_none_or(|prediction| prediction.heard < UNEXPECTED) {
            let is_clear = reading.level_dbm.is_none_or(|dbm| dbm > source.weakest_dbm + FAINT_DB);
            tally.unexpected += weight;
            tally.clearly_unexpected += weight * f64::from(is_on_ground && is_clear);
        }
        let Some(SignalPrediction { level, .. }) =
            prediction.filter(|at| is_on_ground && at.heard >= LIKELY)
        else {
            tally.elsewhere += weight;
            return;
        };
        tally.detected += complete_weight;
        tally.levels.extend(reading.level_dbm.filter(|_| source.level.is_some()).map(|dbm| {
            LevelResidual {
                weight,
                residual_db: (dbm - level.mean_dbm).into(),
                variance_db2: level.deviation_db.powi(2).into(),
            }
        }));
    }
}

/// Decides how far a pass can be trusted, and scales its expected detections to its receiver.
/// `unknown` is the weighted count of its detections of emitters that the map lacks.
fn assess(
    pass: &mut Pass,
    tallies: &mut FxHashMap<EmitterId, Tally>,
    unknown: f64,
    is_known_device: bool,
) {
    // A less sensitive receiver detects every emitter less often.
    let heard = tallies
        .values()
        .filter(|tally| tally.expected >= MIN_EXPECTED_TO_TEST && tally.detected > 0.0);
    let detection_ratio = stats::median(heard.map(|tally| tally.detected / tally.expected));
    tallies
        .values_mut()
        .for_each(|tally| tally.expected *= detection_ratio.unwrap_or(0.0).min(1.0));

    let tested = || tallies.values().filter(|tally| tally.expected >= MIN_EXPECTED_TO_TEST);
    let missed = tested().filter(|tally| tally.sightings == 0.0);
    let (missed_count, missing) =
        (missed.clone().count(), missed.map(|tally| tally.expected).sum::<f64>());
    let total = |count: fn(&Tally) -> f64| tallies.values().map(count).sum::<f64>();
    let (sightings, unexpected) =
        (total(|tally| tally.sightings), total(|tally| tally.clearly_unexpected));
    let has_missed_many = missed_count >= MIN_MISSED_EMITTERS
        && missed_count as f64 > MAX_MISSED_SHARE * tested().count() as f64
        && 2.0 * (unknown + unexpected) < missing;
    pass.fits_map = !has_missed_many && 2.0 * unexpected < sightings;
    // A device that the map knows can hear the emitters, so a second pass can confirm their absence.
    if has_missed_many && !is_known_device {
        pass.unheard_emitters = missed_count;
        tallies.values_mut().for_each(|tally| tally.expected = 0.0);
    }
}
