//! Gives positions to scans that have none, from GPX and NMEA tracks of the same time.

use super::clean::GPS_ROLLOVER_MS;
use super::log::{Coordinates, Log, Place, TrackPoint};
use super::reason;
use crate::frame::Degrees;
use crate::support::stats::round_to;
use crate::support::table::TimeMs;

/// A scan between track points farther apart in time has no position.
const LONGEST_GAP_MS: i64 = 30_000;
/// A scan may lie this far beyond the last point on either side.
const OVERHANG_MS: i64 = 1_000;

fn place_at(track: &[TrackPoint], time_ms: i64) -> Option<Place> {
    let next = track.partition_point(|point| point.time_ms < time_ms);
    let (before, after) = (next.checked_sub(1).map(|i| &track[i]), track.get(next));
    let place = match before
        .zip(after)
        .filter(|(before, after)| after.time_ms - before.time_ms <= LONGEST_GAP_MS)
    {
        Some((before, after)) => {
            let share = (time_ms - before.time_ms) as f64 / (after.time_ms - before.time_ms) as f64;
            let between = Degrees::from_earth_centred(
                before.place.earth_centred().lerp(&after.place.earth_centred(), share),
            );
            Degrees { lat: round_to(between.lat, 8), lon: round_to(between.lon, 8) }
        }
        None => {
            before
                .into_iter()
                .chain(after)
                .find(|point| point.time_ms.abs_diff(time_ms) <= OVERHANG_MS as u64)?
                .place
        }
    };
    Some(Place::at(Coordinates::Degrees(place)))
}

pub fn join(logs: &mut [Log]) {
    let tracks: Vec<_> = logs
        .iter()
        .filter(|log| !log.track.is_empty())
        .map(|log| (log.path.with_extension(""), log.track.clone()))
        .collect();
    for log in logs.iter_mut().filter(|_| !tracks.is_empty()) {
        // Of several receivers' tracks, a log's own is the one of the same name.
        let mut tracks: Vec<_> = tracks.iter().collect();
        tracks.sort_by_key(|track| (track.0 != log.path.with_extension(""), &track.0));
        let find = |time_ms: i64| tracks.iter().find_map(|track| place_at(&track.1, time_ms));
        let (mut unplaced_ms, mut rows) = (Vec::new(), 0);
        for scan in log
            .trips
            .iter_mut()
            .flat_map(|trip| &mut trip.scans)
            .filter(|scan| scan.place.is_none())
        {
            let Some(time_ms) = scan.time_ms else { continue };
            // An old receiver's track is 1024 weeks early.
            scan.place = find(time_ms).or_else(|| find(time_ms.saturating_sub(GPS_ROLLOVER_MS)));
            match scan.place {
                None => unplaced_ms.push(time_ms),
                Some(_) => {
                    let blank = scan
                        .entries
                        .iter_mut()
                        .filter(|entry| entry.position_fault == Some(reason::NO_POSITION));
                    rows += blank.map(|entry| entry.position_fault.take()).count();
                }
            }
        }
        log.account.mend("position taken from a track", rows);
        if rows == 0 && !unplaced_ms.is_empty() && log.places().next().is_none() {
            log.account.warnings.push(why_unplaced(&unplaced_ms, find));
        }
    }
}

/// Looks for the time zone that would make the scans fall on a track.
fn why_unplaced(times_ms: &[i64], find: impl Fn(i64) -> Option<Place>) -> String {
    let sample = || times_ms.iter().step_by(times_ms.len() / 50 + 1);
    let placed = |quarters: i64| {
        sample().filter(|&&ms| find(ms.saturating_sub(quarters * 900_000)).is_some()).count()
    };
    let best = (-48..=56)
        .max_by_key(|&quarters| (placed(quarters), quarters % 4 == 0))
        .filter(|&quarters| placed(quarters) > 0);
    let hint = best.map_or(String::new(), |quarters| {
        let (sign, minutes) = (if quarters < 0 { '-' } else { '+' }, 15 * quarters.abs());
        format!(
            "; if its times are local, try the setting `ingest.timezone={sign}{:02}:{:02}`",
            minutes / 60,
            minutes % 60
        )
    });
    format!("no track covers its times, which begin at {}{hint}", TimeMs(times_ms[0]))
}
