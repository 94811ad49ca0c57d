//! Drops old scans. Ages are measured from the timestamps in the data, never from the system clock.
//!
//! The half-life thins scans at random instead of downweighting them. That is equivalent on
//! average, applies equally to every layer and locator, and bounds the size of a map that is
//! refreshed every night.

use std::hash::BuildHasher;

use rand::RngExt;
use runtime::frame::Cell;
use runtime::math::random::seeded;
use runtime::survey::{Survey, SurveyScan};
use rustc_hash::{FxBuildHasher, FxHashMap};

use super::merge::Merged;

const DAY_MS: f64 = 86_400_000.0;

/// Thins scans by age, and returns the number dropped. A scan ages only when newer scans of its
/// networks are made in its grid cell of size `cell_m`, so areas that are not revisited keep all
/// their scans.
pub fn by_half_life(
    merged: &mut Merged,
    clock_ms: Option<i64>,
    half_life_days: f64,
    cell_m: f64,
) -> usize {
    let network_of = fit::networks(&merged.survey);
    let keys = |at: &SurveyScan| {
        let networks = at
            .scan
            .readings()
            .iter()
            .fold(0u16, |mask, r| mask | 1 << network_of[r.emitter.index()]);
        let cell = at.position.cell(cell_m);
        (0..u16::BITS)
            .filter(move |network| networks >> network & 1 == 1)
            .map(move |network| (cell, network))
    };
    let mut newest_ms: FxHashMap<(Cell, u32), Option<i64>> = FxHashMap::default();
    let trusted = merged.new_scans().filter(|at| !is_ahead_of(clock_ms, at.scan.time_ms));
    for (key, time_ms) in trusted.flat_map(|at| keys(at).map(|key| (key, at.scan.time_ms))) {
        let newest = newest_ms.entry(key).or_default();
        *newest = time_ms.max(*newest);
    }
    merged.drop_scans("faded", |at, _| {
        let since_ms = keys(at).map(|key| newest_ms.get(&key).copied().flatten()).min().flatten();
        since_ms.zip(at.scan.time_ms).is_some_and(|(now_ms, then_ms)| {
            // Each scan has a fixed random draw, so that many small refreshes drop the same scans
            // as one large refresh.
            let draw: f64 =
                seeded(FxBuildHasher.hash_one((then_ms, at.position.x.to_bits()))).random();
            let days = (now_ms.saturating_sub(then_ms) as f64 / DAY_MS * 24.0).floor() / 24.0;
            draw > (-days / half_life_days).exp2()
        })
    })
}

/// Returns the time that ages are measured from. `times_ms` has the newest trip of each new log and
/// of the old map, and `old_ms` is the result for the old map. A log that is far ahead of all others
/// may be misdated, so it counts only once another log confirms its date.
pub fn clock_ms(old_ms: Option<i64>, times_ms: impl Iterator<Item = i64>) -> Option<i64> {
    /// This allows for a survey that is repeated once a year.
    const MAX_UNCONFIRMED_MS: i64 = 400 * DAY_MS as i64;
    let mut times_ms: Vec<i64> = times_ms.chain(old_ms).collect();
    times_ms.sort_unstable();
    let confirmed =
        times_ms.windows(2).filter(|pair| pair[1].saturating_sub(pair[0]) <= MAX_UNCONFIRMED_MS);
    confirmed.map(|pair| pair[1]).chain(old_ms.or(times_ms.first().copied())).max()
}

/// Whether a scan belongs to a log whose date is not confirmed yet.
pub fn is_ahead_of(clock_ms: Option<i64>, time_ms: Option<i64>) -> bool {
    /// The clock is the middle of a trip, and a trip may span a whole export.
    const MARGIN_MS: i64 = 200 * DAY_MS as i64;
    clock_ms.zip(time_ms).is_some_and(|(clock_ms, ms)| ms.saturating_sub(clock_ms) > MARGIN_MS)
}

pub fn by_age(merged: &mut Merged, newest_ms: Option<i64>, max_age_days: f64) -> usize {
    let is_too_old = too_old(newest_ms, max_age_days);
    merged.drop_scans("too old", |at, _| is_too_old(at.scan.time_ms))
}

/// Returns the latest time of any trip's middle scan, which is robust to one wrong timestamp.
pub fn newest_trip_ms(survey: &Survey) -> Option<i64> {
    let middles = survey.trips.iter().filter_map(|trip| trip.scans.get(trip.scans.len() / 2));
    middles.filter_map(|at| at.scan.time_ms).max()
}

pub fn too_old(newest_ms: Option<i64>, max_age_days: f64) -> impl Fn(Option<i64>) -> bool {
    move |time_ms| {
        newest_ms
            .zip(time_ms)
            .is_some_and(|(now, then)| now.saturating_sub(then) as f64 > max_age_days * DAY_MS)
    }
}

#[cfg(test)]
mod tests {
    use fixtures::{scan, survey_of};
    use runtime::survey::Survey;

    use super::*;

    fn on_day(day: i64, xs: &[f64], each: i64) -> Survey {
        survey_of(xs.iter().flat_map(|&x| {
            (0..each).map(move |second| {
                let mut scan = scan(&[(0, -60.0)]);
                scan.time_ms = Some(day * DAY_MS as i64 + second * 100);
                ([x, 0.0], scan)
            })
        }))
    }

    fn left_at(merged: &Merged, x: f64) -> usize {
        merged
            .survey
            .scans()
            .filter(|at| at.position.x == x && at.scan.time_ms < Some(DAY_MS as i64))
            .count()
    }

    #[test]
    fn two_half_lives_leave_a_quarter_of_revisited_scans_in_one_refresh_or_two() {
        let after = |old: &Survey, day| {
            let mut merged = Merged::new(old, &[], on_day(day, &[0.0], 1), Vec::new());
            by_half_life(&mut merged, None, 100.0, 20.0);
            merged
        };
        let old = on_day(0, &[0.0, 500.0], 2000);
        let (at_once, in_steps) = (after(&old, 200), after(&after(&old, 70).survey, 200));
        assert!((450..550).contains(&left_at(&at_once, 0.0)), "{}", left_at(&at_once, 0.0));
        assert_eq!(
            [left_at(&in_steps, 0.0), left_at(&at_once, 500.0)],
            [left_at(&at_once, 0.0), 2000]
        );
    }

    #[test]
    fn a_date_far_ahead_moves_the_clock_only_when_a_second_log_confirms_it() {
        let clock = |days: &[i64]| clock_ms(Some(0), days.iter().map(|day| day * DAY_MS as i64));
        let days = [&[365][..], &[2000], &[3, 2000], &[2000, 2001]]
            .map(|days| clock(days).unwrap() / DAY_MS as i64);
        assert_eq!(days, [365, 0, 3, 2001]);
    }

    #[test]
    fn the_maximum_age_applies_everywhere_and_ignores_an_outlying_timestamp() {
        let mut new = on_day(200, &[0.0], 5);
        new.trips[0].scans[4].scan.time_ms = Some(9000 * DAY_MS as i64);
        let mut merged = Merged::new(&on_day(0, &[500.0], 7), &[], new, Vec::new());
        let newest_ms = newest_trip_ms(&merged.survey);
        assert_eq!([201.0, 199.0].map(|days| by_age(&mut merged, newest_ms, days)), [0, 7]);
    }
}
