//! Builds fingerprints for a survey made by phones that cache their readings.
//!
//! Such a phone measures only some emitters in each sweep, so a scan to be located combines several
//! sweeps. To match, a fingerprint also includes the readings measured just before and after its
//! scan, with weights that decay exponentially with the time difference.

use rayon::prelude::*;
use runtime::collections::rows::Rows;
use runtime::map::{EmitterParameters, Strength};
use runtime::math::stats;
use runtime::survey::{Survey, SurveyScan};
use rustc_hash::FxHashMap;

use crate::scan_weights::Weighted;

/// The maximum half-life of a reading's weight. Below it, the half-life is the median reading age.
const MAX_HALF_LIFE_S: f64 = 5.0;
const WINDOW_HALF_LIVES: f64 = 2.0;
/// The maximum scans used on each side, which bounds the work for loggers with a high scan rate.
const WINDOW_SCANS: usize = 10;

/// A scan's position within its trip, in the survey as measured.
#[derive(Clone, Copy)]
struct InTrip<'a> {
    scans: &'a [SurveyScan],
    number: usize,
    /// The half-life of neighbouring scans' weights, or zero if the trip has no reading ages.
    half_life_s: f64,
}

/// Returns each emitter's strength in each of `fingerprints` that contains it, or `None` if the
/// survey has no reading ages. `fingerprints` must refer to scans of `measured`.
pub fn strengths(
    fingerprints: &[Weighted<'_>],
    (measured, logged): (&Survey, &Survey),
    sources: &[EmitterParameters],
) -> Option<Rows<Strength>> {
    let aged = logged.trips.iter().filter(|trip| trip.has_ages()).flat_map(|trip| &trip.scans);
    let ages_s = aged.flat_map(|at| at.scan.readings()).map(|r| f64::from(r.age_ms) / 1000.0);
    let median_age_s = stats::median(ages_s)?.min(MAX_HALF_LIFE_S);
    // Fingerprints are sorted by point, so each one's trip is looked up by the scan's address.
    let mut in_trips = FxHashMap::default();
    for (trip, logged) in measured.trips.iter().zip(&logged.trips) {
        let half_life_s = if logged.has_ages() { median_age_s } else { 0.0 };
        for (number, at) in trip.scans.iter().enumerate() {
            in_trips.insert(address(at), InTrip { scans: &trip.scans, number, half_life_s });
        }
    }
    let by_fingerprint: Vec<_> = fingerprints
        .par_iter()
        .map(|(at, _)| decayed_strengths(&in_trips[&address(at)], sources))
        .collect();
    let pairs = (0..).zip(by_fingerprint).flat_map(|(fingerprint, strengths)| {
        strengths
            .into_iter()
            .map(move |(emitter, strength)| (emitter, Strength { fingerprint, strength }))
    });
    Some(Rows::from_pairs(sources.len(), pairs))
}

fn address(at: &SurveyScan) -> usize {
    std::ptr::from_ref(at).addr()
}

/// Returns each emitter's highest time-weighted strength in the scan and its neighbours.
fn decayed_strengths(in_trip: &InTrip<'_>, sources: &[EmitterParameters]) -> FxHashMap<usize, f32> {
    let InTrip { scans, number, half_life_s } = *in_trip;
    let mut strengths = FxHashMap::default();
    let near = scans.iter().enumerate().take(number + WINDOW_SCANS + 1);
    for (other, at) in near.skip(number.saturating_sub(WINDOW_SCANS)) {
        let apart_s = at.scan.seconds_since(&scans[number].scan).map_or(f64::INFINITY, f64::abs);
        let weight = match other == number {
            true => 1.0,
            false if apart_s < WINDOW_HALF_LIVES * half_life_s => (-apart_s / half_life_s).exp2(),
            false => continue,
        };
        for reading in at.scan.heard() {
            let emitter = reading.emitter.index();
            let strength = (weight as f32 * sources[emitter].strength(reading.level_dbm)).ceil();
            let best = strengths.entry(emitter).or_insert(0.0);
            *best = strength.max(*best);
        }
    }
    strengths
}
