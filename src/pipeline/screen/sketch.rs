//! Reduces scans to their strongest emitters, and files each under the strongest few of those.
//! Scans that are alike then meet in one group, wherever they claim to be.

use std::collections::BTreeMap;
use std::hash::BuildHasher;

use ingest::{Coordinates, Log, LoggedScan};
use rayon::prelude::*;
use runtime::frame::{Frame, Position};
use runtime::map::Map;
use runtime::spatial::TileSquare;
use runtime::survey::{Emitter, Emitters, Reading, Scan, SurveyScan, Trip, is_same_outing};
use rustc_hash::{FxBuildHasher, FxHashSet};
use serde::{Deserialize, Serialize};

use crate::pipeline::any_map;

/// A sketch has this many emitters. It is filed under the first few of them, and a query is matched
/// in the groups of the first two.
const SKETCH_EMITTERS: usize = 12;
const FILED_UNDER: usize = 4;
const MATCHED_UNDER: usize = 2;
/// The number of an outing's scans that are matched.
const MAX_QUERIES: usize = 64;
/// An emitter's weight halves for each of this many dB below the strongest.
const HALVING_DB: f32 = 8.0;
const DAY_MS: i64 = 86_400_000;

/// Identifies what one receiver recorded in one log on one day. Its trips are likely to share a
/// fault, so they cannot vouch for each other.
pub type SourceId = u64;
/// The log's number in the job, and the outing's index in that log.
pub type OutingId = (u32, u32);

/// A part of a new trip without long pauses. This is the unit that is screened.
#[derive(Clone, Serialize, Deserialize)]
pub struct Outing {
    pub label: String,
    pub device: String,
    pub period_ms: Option<[i64; 2]>,
    pub middle_ms: Option<i64>,
    pub source: SourceId,
    pub scans: usize,
    /// The number of its scans that are matched.
    pub queries: usize,
    /// Whether it is matched by access points and beacons, rather than by cells.
    pub is_short_range: bool,
}

/// The sketches of one outing that are filed under one emitter.
#[derive(Serialize, Deserialize)]
pub struct Sketches {
    pub key: u64,
    pub source: SourceId,
    /// `None` for an outing of the old map.
    pub outing: Option<OutingId>,
    pub scans: Vec<Sketch>,
}

#[derive(Clone, Serialize, Deserialize)]
pub struct Sketch {
    /// The scan's index in its outing, if it is matched in this group.
    pub query: Option<u32>,
    pub at: Coordinates,
    /// The low bits of each emitter's key, in ascending order, and its weight.
    weights: Vec<(u16, u8)>,
}

impl Sketch {
    /// Returns the cosine similarity, and the number of emitters that both have.
    pub fn compare(&self, other: &Self) -> (f32, usize) {
        let (mut product, mut shared, mut rest) = (0, 0, other.weights.iter().peekable());
        for &(emitter, weight) in &self.weights {
            while rest.next_if(|other| other.0 < emitter).is_some() {}
            if let Some(&(_, other_weight)) = rest.next_if(|other| other.0 == emitter) {
                product += u32::from(weight) * u32::from(other_weight);
                shared += 1;
            }
        }
        let squares = |sketch: &Self| {
            sketch.weights.iter().map(|it| u32::from(it.1).pow(2)).sum::<u32>() as f32
        };
        (product as f32 / (squares(self) * squares(other)).sqrt(), shared)
    }
}

/// A scan with its time and logged position.
struct PlacedScan {
    scan: Scan,
    at: Coordinates,
}

/// Sketches the outings of one log or one tile.
struct Sketcher {
    /// Each emitter's key, and whether it is short-range. Cells known only by a code have none.
    emitters: Vec<Option<(u64, bool)>>,
}

impl Sketcher {
    fn new(emitters: &Emitters) -> Self {
        let describe =
            |name: &Emitter| (!name.is_local()).then(|| (name.key(), ingest::is_short_range(name)));
        Self { emitters: emitters.names().iter().map(describe).collect() }
    }

    /// Returns the outing and its sketches. `trip` is the SHA-256 of its log, its label and device.
    fn sketch(
        &self,
        trip: [&str; 3],
        scans: &[PlacedScan],
        id: Option<OutingId>,
    ) -> (Outing, Vec<Sketches>) {
        let [hash, label, device] = trip;
        let heard = |at: &PlacedScan, is_short_range: bool| -> Vec<(u64, f32)> {
            let named = at
                .scan
                .heard()
                .filter_map(|r| Some((self.emitters[r.emitter.index()]?, r.level_dbm)));
            let of_kind = named.filter(|((_, kind), _)| *kind == is_short_range);
            of_kind.map(|((key, _), level_dbm)| (key, level_dbm.unwrap_or(-100.0))).collect()
        };
        let is_short =
            |r: &Reading| self.emitters[r.emitter.index()].is_some_and(|(_, is_short)| is_short);
        let is_short_range =
            2 * scans.iter().filter(|at| at.scan.readings().iter().any(is_short)).count()
                >= scans.len();
        let period_ms = any_map::period_ms(scans.iter().filter_map(|at| at.scan.time_ms));
        let day = period_ms.map(|[first_ms, _]| first_ms.div_euclid(DAY_MS));
        let source = FxBuildHasher.hash_one((hash, device, day.ok_or(label)));
        let (mut groups, mut queries) = (BTreeMap::<u64, Vec<Sketch>>::new(), 0);
        for (number, at) in scans.iter().enumerate() {
            let mut strongest = heard(at, is_short_range);
            strongest.sort_by(|a, b| b.1.total_cmp(&a.1).then(a.0.cmp(&b.0)));
            strongest.truncate(SKETCH_EMITTERS);
            let Some(&(_, top_dbm)) = strongest.first() else { continue };
            let weight = |dbm: f32| (255.0 * ((dbm - top_dbm) / HALVING_DB).exp2()).ceil() as u8;
            let mut weights: Vec<_> =
                strongest.iter().map(|&(key, dbm)| (key as u16, weight(dbm))).collect();
            weights.sort_unstable();
            let is_query = id.is_some() && number % scans.len().div_ceil(MAX_QUERIES) == 0;
            queries += usize::from(is_query);
            for (rank, &(key, _)) in strongest.iter().take(FILED_UNDER).enumerate() {
                let query = (is_query && rank < MATCHED_UNDER).then_some(number as u32);
                groups.entry(key).or_default().push(Sketch {
                    query,
                    at: at.at,
                    weights: weights.clone(),
                });
            }
        }
        let outing = Outing {
            label: label.to_owned(),
            device: device.to_owned(),
            period_ms,
            middle_ms: scans[scans.len() / 2].scan.time_ms,
            source,
            scans: scans.len(),
            queries,
            is_short_range,
        };
        (
            outing,
            groups
                .into_iter()
                .map(|(key, scans)| Sketches { key, source, outing: id, scans })
                .collect(),
        )
    }
}

fn outings(scans: &[PlacedScan]) -> impl Iterator<Item = &[PlacedScan]> {
    scans.chunk_by(|a, b| is_same_outing(a.scan.time_ms, b.scan.time_ms))
}

/// Returns the outings of the new log with this `number`, and their sketches. `frame` is that of a
/// map file, in which all its positions are compared.
pub fn of_log(log: &Log, number: u32, frame: Option<&Frame>) -> (Vec<Outing>, Vec<Sketches>) {
    let (sketcher, mut all_outings, mut all_sketches) =
        (Sketcher::new(&log.emitters), Vec::new(), Vec::new());
    let placed = |scan: &LoggedScan| {
        let mut at = scan.place?.coordinates;
        if let Some(frame) = frame {
            let Position { x, y, .. } = ingest::locate_in(frame, at).ok()?;
            at = Coordinates::Site([x, y]);
        }
        Some(PlacedScan { scan: scan.scan(), at })
    };
    for trip in &log.trips {
        let scans: Vec<_> = trip.scans.iter().filter_map(placed).collect();
        for scans in outings(&scans) {
            let id = Some((number, all_outings.len() as u32));
            let (outing, sketches) =
                sketcher.sketch([&log.sha256, &trip.label, &trip.device], scans, id);
            all_outings.push(outing);
            all_sketches.extend(sketches);
        }
    }
    (all_outings, all_sketches)
}

/// Returns the sketches of the scans in an old tile's `square` that are filed under the `wanted` keys.
pub fn of_tile(tile: &Map, square: TileSquare, wanted: &FxHashSet<u64>) -> Vec<Sketches> {
    let sketcher = Sketcher::new(&tile.model.emitters);
    let is_wanted: Vec<bool> = sketcher
        .emitters
        .iter()
        .map(|it| it.is_some_and(|(key, _)| wanted.contains(&key)))
        .collect();
    let placed = |at: &SurveyScan| {
        let is_needed = at.scan.readings().iter().any(|r| is_wanted[r.emitter.index()]);
        (is_needed && !at.is_outdated && !at.is_doubtful && square.contains(&at.position)).then(
            || PlacedScan {
                scan: at.scan.clone(),
                at: match square.grid.is_unbounded() {
                    true => Coordinates::Site([at.position.x, at.position.y]),
                    false => Coordinates::Degrees(square.projection.to_degrees(&at.position)),
                },
            },
        )
    };
    let of_trip = |trip: &Trip| {
        let hash = tile
            .record
            .provenance
            .inputs
            .get(trip.input as usize)
            .map_or("", |log| &log.stamp.sha256);
        let scans: Vec<_> = trip.scans.iter().filter_map(placed).collect();
        let sketches = outings(&scans)
            .flat_map(|scans| sketcher.sketch([hash, &trip.label, &trip.device], scans, None).1);
        sketches.filter(|sketches| wanted.contains(&sketches.key)).collect::<Vec<_>>()
    };
    tile.model.layers.survey.par_iter().flat_map(|survey| &survey.trips).flat_map(of_trip).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_similarity_is_the_cosine_of_the_weights() {
        let sketch = |weights: &[(u16, u8)]| Sketch {
            query: None,
            at: Coordinates::Site([0.0; 2]),
            weights: weights.to_vec(),
        };
        // The lengths are 5 and 13, and only emitter 7 is shared.
        let (similarity, shared) = sketch(&[(2, 3), (7, 4)]).compare(&sketch(&[(7, 12), (9, 5)]));
        assert_eq!((similarity, shared), (48.0 / 65.0, 1));
    }
}
