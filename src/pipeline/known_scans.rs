//! Recognises the scans that a map was built from when they reappear in any file.

use runtime::frame::Position;
use runtime::survey::{EmitterId, Emitters, Reading, Scan, Survey, SurveyScan};
use rustc_hash::{FxHashMap, FxHashSet};

/// The tolerance for equal positions, since log formats round them differently.
const SAME_PLACE_M: f64 = 1.5;
/// Scans with fewer readings than this can be identical by chance at one place.
const MIN_READINGS_TO_MATCH: usize = 3;

pub struct KnownScans<'a> {
    survey: &'a Survey,
    /// The survey's scans and their devices, keyed by timestamp.
    by_time: FxHashMap<i64, Vec<(&'a str, &'a SurveyScan)>>,
    by_place: FxHashMap<(i64, i64), Vec<(&'a str, &'a SurveyScan)>>,
}

/// A scan from another log, to be looked up in the survey.
pub struct OfferedScan<'a> {
    pub device: &'a str,
    pub position: Position,
    pub scan: &'a Scan,
    pub emitters: &'a Emitters,
    /// The survey's id for each of the scan's emitter ids, from [`KnownScans::numbers_of`].
    pub numbers: &'a [Option<EmitterId>],
}

fn decimetres(at: &Position) -> (i64, i64) {
    ((at.x * 10.0).round() as i64, (at.y * 10.0).round() as i64)
}

impl OfferedScan<'_> {
    /// Counts the readings of `known` whose emitter is in this scan, and those whose RSSI is also
    /// equal.
    fn shared_with(&self, known: &SurveyScan) -> (usize, usize) {
        let renumbered =
            |r: &Reading| Some((self.numbers[r.emitter.index()]?, r.level_dbm.map(f32::to_bits)));
        let offered: FxHashSet<_> = self.scan.readings().iter().filter_map(renumbered).collect();
        let emitters: FxHashSet<_> = offered.iter().map(|&(emitter, _)| emitter).collect();
        let stored = known.scan.readings().iter();
        let equal = stored
            .clone()
            .filter(|r| offered.contains(&(r.emitter, r.level_dbm.map(f32::to_bits))));
        (stored.filter(|r| emitters.contains(&r.emitter)).count(), equal.count())
    }

    /// Counts the readings whose emitter names a map keeps unchanged. A map renames neighbour cells
    /// that have only a code, but a scan of only such cells must still match on one reading.
    fn stable_name_count(&self) -> usize {
        let logged = self.scan.readings();
        let stable =
            logged.iter().filter(|reading| !self.emitters.name(reading.emitter).is_local());
        stable.count().max(1).min(logged.len())
    }

    fn equals(&self, known: &SurveyScan) -> bool {
        let count = known.scan.readings().len();
        count == self.scan.readings().len() && self.shared_with(known).1 == count
    }
}

impl<'a> KnownScans<'a> {
    pub fn new(survey: &'a Survey) -> Self {
        let mut known = Self { survey, by_time: Default::default(), by_place: Default::default() };
        for trip in &survey.trips {
            for at in &trip.scans {
                known
                    .by_place
                    .entry(decimetres(&at.position))
                    .or_default()
                    .push((&trip.device, at));
                if let Some(time_ms) = at.scan.time_ms {
                    known.by_time.entry(time_ms).or_default().push((&trip.device, at));
                }
            }
        }
        known
    }

    pub fn numbers_of(&self, emitters: &Emitters) -> Vec<Option<EmitterId>> {
        emitters.names().iter().map(|name| self.survey.emitters.find(name)).collect()
    }

    /// Returns, for each scan of `test`, whether the survey contains it or a copy of its readings.
    pub fn recognise(&self, test: &Survey) -> Vec<bool> {
        let (numbers, mut verdicts) = (&self.numbers_of(&test.emitters), Vec::new());
        for trip in &test.trips {
            for at in &trip.scans {
                let offered = OfferedScan {
                    device: &trip.device,
                    position: at.position,
                    scan: &at.scan,
                    emitters: &test.emitters,
                    numbers,
                };
                verdicts.push(self.has(&offered) || self.has_readings_of(&offered));
            }
        }
        verdicts
    }

    /// Whether the survey contains this exact scan, with the same receiver, time and place.
    pub fn has(&self, offered: &OfferedScan<'_>) -> bool {
        let time_ms = offered.scan.time_ms;
        let is_same = |&(device, known): &(&str, &SurveyScan)| {
            // Cleaning may have removed readings from the known scan, and a refresh may have
            // shifted their RSSI.
            let is_mostly_equal = || {
                let (named, equal) = offered.shared_with(known);
                5 * equal >= 4 * named
                    && 5 * named >= 4 * known.scan.readings().len().min(offered.stable_name_count())
            };
            (device == offered.device || device.is_empty() || offered.device.is_empty())
                && known.scan.time_ms == time_ms
                && known.position.horizontal_m(&offered.position) <= SAME_PLACE_M
                && if time_ms.is_some() { is_mostly_equal() } else { offered.equals(known) }
        };
        let candidates = match time_ms {
            Some(time_ms) => self.by_time.get(&time_ms),
            None => self.by_place.get(&decimetres(&offered.position)),
        };
        candidates.is_some_and(|scans| scans.iter().any(is_same))
    }

    /// Whether the survey has the same readings at the same place, from any time and receiver.
    fn has_readings_of(&self, offered: &OfferedScan<'_>) -> bool {
        let levels = offered.scan.readings().iter().filter(|reading| reading.level_dbm.is_some());
        let here = self.by_place.get(&decimetres(&offered.position));
        levels.count() >= MIN_READINGS_TO_MATCH
            && here.is_some_and(|scans| scans.iter().any(|(_, known)| offered.equals(known)))
    }
}
