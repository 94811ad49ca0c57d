//! Matches the scans that are filed under one emitter with each other.

use ingest::Coordinates;
use nalgebra::Vector2;
use runtime::math::stats;
use runtime::spatial::METRES_PER_DEGREE;
use serde::{Deserialize, Serialize};

use super::sketch::{OutingId, Sketch, Sketches, SourceId};

/// A large group is sampled down to this many scans to match against.
const MAX_REFERENCES: usize = 400;
/// This many of them are matched too, to learn how well sound scans match around this emitter.
const CALIBRATION_SCANS: usize = 32;
const MAX_NEIGHBOURS: usize = 5;

/// The most similar scan of another source.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Neighbour {
    pub source: SourceId,
    pub is_old: bool,
    pub similarity: f32,
    pub shared_emitters: usize,
    /// The vector, east and north, from this scan to the logged position of the query.
    pub offset_m: Vector2<f64>,
}

/// How well scans of different sources usually match.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub struct Typical {
    pub error_m: f64,
    pub similarity: f64,
}

/// The result of matching one new scan in one group.
#[derive(Serialize, Deserialize)]
pub struct ScanMatch {
    pub outing: OutingId,
    pub scan: u32,
    /// The key of the group's emitter.
    pub key: u64,
    pub at: Coordinates,
    /// The best match of each of the most similar sources.
    pub neighbours: Vec<Neighbour>,
    /// It is measured without the query's source, so it takes two other sources.
    pub typical: Option<Typical>,
    /// The median distance of the other sources' scans from their median position.
    pub spread_m: f64,
    /// The distance from the logged position to the nearest scan of the old map or, if the group has
    /// none, of another source.
    pub nearest_m: f64,
}

/// Returns the vector, east and north, between two positions of the same kind.
pub fn vector_m(from: Coordinates, to: Coordinates) -> Vector2<f64> {
    match (from, to) {
        (Coordinates::Degrees(from), Coordinates::Degrees(to)) => {
            let east_deg = to.degrees_east_of(from) * from.lat.midpoint(to.lat).to_radians().cos();
            METRES_PER_DEGREE * Vector2::new(east_deg, to.lat - from.lat)
        }
        (Coordinates::Site(from), Coordinates::Site(to)) => Vector2::from(to) - Vector2::from(from),
        _ => Vector2::zeros(),
    }
}

/// Returns the median along each axis, and the median distance from that.
pub fn middle_and_spread_m(vectors: &[Vector2<f64>]) -> (Vector2<f64>, f64) {
    let median =
        |axis: usize| stats::median(vectors.iter().map(|vector| vector[axis])).unwrap_or(0.0);
    let middle = Vector2::new(median(0), median(1));
    (middle, stats::median(vectors.iter().map(|vector| (vector - middle).norm())).unwrap_or(0.0))
}

type Reference<'a> = (&'a Sketches, &'a Sketch);

/// Matches the queries among all the sketches of one emitter, which must be sorted by source.
pub fn match_group(group: &[Sketches]) -> Vec<ScanMatch> {
    let all =
        || group.iter().flat_map(|owner| owner.scans.iter().map(move |sketch| (owner, sketch)));
    let has_one_source = group[0].source == group[group.len() - 1].source;
    if has_one_source || all().all(|(_, sketch)| sketch.query.is_none()) {
        return Vec::new();
    }
    let references: Vec<Reference<'_>> =
        all().step_by(all().count().div_ceil(MAX_REFERENCES)).collect();
    let sample = references.iter().step_by(references.len().div_ceil(CALIBRATION_SCANS));
    let calibration: Vec<_> =
        sample.map(|&query| (query.0.source, neighbours(query, &references))).collect();
    let mut matches = Vec::new();
    for owner in
        group.iter().filter(|owner| owner.scans.iter().any(|sketch| sketch.query.is_some()))
    {
        let Some(outing) = owner.outing else { continue };
        let others = || references.iter().filter(|(other, _)| other.source != owner.source);
        let has_old = others().any(|(other, _)| other.outing.is_none());
        let places: Vec<_> =
            others().map(|(_, sketch)| vector_m(owner.scans[0].at, sketch.at)).collect();
        let (typical, spread_m) =
            (typical_without(owner.source, &calibration), middle_and_spread_m(&places).1);
        for sketch in &owner.scans {
            let Some(scan) = sketch.query else { continue };
            let trusted = others().filter(|(other, _)| other.outing.is_none() == has_old);
            let nearest_m = trusted
                .map(|(_, other)| vector_m(other.at, sketch.at).norm())
                .fold(f64::MAX, f64::min);
            let neighbours = neighbours((owner, sketch), &references);
            matches.push(ScanMatch {
                outing,
                scan,
                key: owner.key,
                at: sketch.at,
                neighbours,
                typical,
                spread_m,
                nearest_m,
            });
        }
    }
    matches
}

/// Returns the best match in each of the most similar other sources, the best first.
fn neighbours((owner, query): Reference<'_>, references: &[Reference<'_>]) -> Vec<Neighbour> {
    let mut neighbours = Vec::new();
    for of_source in references.chunk_by(|a, b| a.0.source == b.0.source) {
        let Sketches { source, outing, .. } = *of_source[0].0;
        if source == owner.source {
            continue;
        }
        let neighbour = |(_, other): &Reference<'_>| {
            let (similarity, shared_emitters) = query.compare(other);
            let offset_m = vector_m(other.at, query.at);
            Neighbour { source, is_old: outing.is_none(), similarity, shared_emitters, offset_m }
        };
        // Scans of a single emitter are all alike, and then the nearest is the fairest match.
        let is_better = |a: &Neighbour, b: &Neighbour| {
            a.similarity
                .total_cmp(&b.similarity)
                .then_with(|| b.offset_m.norm().total_cmp(&a.offset_m.norm()))
        };
        neighbours.extend(of_source.iter().map(neighbour).max_by(is_better));
    }
    neighbours.sort_by(|a, b| b.similarity.total_cmp(&a.similarity));
    neighbours.truncate(MAX_NEIGHBOURS);
    neighbours
}

fn typical_without(
    source: SourceId,
    calibration: &[(SourceId, Vec<Neighbour>)],
) -> Option<Typical> {
    let others = calibration.iter().filter(|(other, _)| *other != source);
    let best =
        others.filter_map(|(_, neighbours)| neighbours.iter().find(|it| it.source != source));
    Some(Typical {
        error_m: stats::median(best.clone().map(|neighbour| neighbour.offset_m.norm()))?,
        similarity: stats::median(best.map(|neighbour| f64::from(neighbour.similarity)))?,
    })
}
