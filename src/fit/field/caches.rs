//! Fingerprints for a survey by phones that cache their readings.
//!
//! Such a phone measures only some emitters in each sweep, and a scan to be located holds several
//! sweeps. So a fingerprint also takes what was measured just before and after its scan, faded.

use rayon::prelude::*;
use rustc_hash::FxHashMap;

use crate::fit::scan_weights::Weighted;
use crate::map::{FieldSource, Strength};
use crate::support::rows::Rows;
use crate::support::stats;
use crate::survey::{Survey, SurveyScan};

/// Readings fade by half in their median age, up to this.
const LONGEST_HALF_LIFE_S: f64 = 5.0;
const REACH_HALF_LIVES: f64 = 2.0;
/// Bounds the work for a logger that writes many scans a second.
const REACH_SCANS: usize = 10;

/// A scan of a trip as measured.
#[derive(Clone, Copy)]
struct InTrip<'a> {
    scans: &'a [SurveyScan],
    number: usize,
    /// Zero if the trip has no ages.
    half_life_s: f64,
}

/// By emitter: its strength in each of `fingerprints` that holds it. They are scans of `measured`.
/// `None` for a survey without ages.
pub fn strengths(
    fingerprints: &[Weighted<'_>],
    (measured, logged): (&Survey, &Survey),
    sources: &[FieldSource],
) -> Option<Rows<Strength>> {
    let aged = logged.trips.iter().filter(|trip| trip.has_ages()).flat_map(|trip| &trip.scans);
    let ages_s = aged.flat_map(|at| at.scan.readings()).map(|r| f64::from(r.age_ms) / 1000.0);
    let usual_age_s = stats::median(ages_s)?.min(LONGEST_HALF_LIFE_S);
    // Fingerprints are in order of point, so each finds its trip by its address.
    let mut in_trips = FxHashMap::default();
    for (trip, logged) in measured.trips.iter().zip(&logged.trips) {
        let half_life_s = if logged.has_ages() { usual_age_s } else { 0.0 };
        for (number, at) in trip.scans.iter().enumerate() {
            in_trips.insert(address(at), InTrip { scans: &trip.scans, number, half_life_s });
        }
    }
    let of_each: Vec<_> =
        fingerprints.par_iter().map(|(at, _)| faded(&in_trips[&address(at)], sources)).collect();
    let pairs = (0..).zip(of_each).flat_map(|(fingerprint, strengths)| {
        strengths
            .into_iter()
            .map(move |(emitter, strength)| (emitter, Strength { fingerprint, strength }))
    });
    Some(Rows::from_pairs(sources.len(), pairs))
}

fn address(at: &SurveyScan) -> usize {
    std::ptr::from_ref(at).addr()
}

/// By emitter: the greatest of its faded strengths.
fn faded(one: &InTrip<'_>, sources: &[FieldSource]) -> FxHashMap<usize, f32> {
    let InTrip { scans, number, half_life_s } = *one;
    let mut strengths = FxHashMap::default();
    let near = scans.iter().enumerate().take(number + REACH_SCANS + 1);
    for (other, at) in near.skip(number.saturating_sub(REACH_SCANS)) {
        let apart_s = at.scan.seconds_since(&scans[number].scan).map_or(f64::INFINITY, f64::abs);
        let weight = match other == number {
            true => 1.0,
            false if apart_s < REACH_HALF_LIVES * half_life_s => (-apart_s / half_life_s).exp2(),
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
