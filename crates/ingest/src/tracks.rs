//! Fills in missing scan positions from GPX and NMEA tracks that cover the same times.

use std::path::PathBuf;

use runtime::error::{Error, Result};
use runtime::frame::Degrees;
use runtime::math::stats::round_to;
use runtime::table::TimeMs;

use crate::clean::GPS_ROLLOVER_MS;
use crate::log::{Coordinates, Log, Place, TrackPoint};
use crate::reason;

/// Maximum time between two track points across which a position is interpolated.
const MAX_GAP_MS: i64 = 30_000;
/// Outside such an interval, a scan takes the position of a track point within this time.
const MAX_OVERHANG_MS: i64 = 1_000;

fn place_at(track: &[TrackPoint], time_ms: i64) -> Option<Place> {
    let next = track.partition_point(|point| point.time_ms < time_ms);
    let (before, after) = (next.checked_sub(1).map(|i| &track[i]), track.get(next));
    let place = match before
        .zip(after)
        .filter(|(before, after)| after.time_ms - before.time_ms <= MAX_GAP_MS)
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
                .find(|point| point.time_ms.abs_diff(time_ms) <= MAX_OVERHANG_MS as u64)?
                .place
        }
    };
    Some(Place::at(Coordinates::Degrees(place)))
}

/// Positions scans from the tracks among `logs`. Fails if a log without positions fits a track
/// ambiguously because a time zone is unknown.
pub fn join(logs: &mut [Log]) -> Result<()> {
    let tracks: Vec<Track> = logs.iter().filter_map(Track::of).collect();
    for log in logs.iter_mut().filter(|_| !tracks.is_empty()) {
        // If there are several tracks, prefer the one with the same file name as the log.
        let mut tracks: Vec<&Track> = tracks.iter().collect();
        tracks.sort_by_key(|track| (track.stem != log.path.with_extension(""), &track.stem));
        let unplaced = log.scans().filter(|scan| scan.place.is_none());
        let times_ms: Vec<i64> = unplaced.filter_map(|scan| scan.time_ms).collect();
        let Some(&first_ms) = times_ms.first() else { continue };
        let fit = ZoneFit::of(&times_ms, log.is_zone_assumed, &tracks);
        let has_positions = log.places().next().is_some();
        if fit.is_ambiguous {
            let problem = format!(
                "without a time zone, its scans fit the track in more than one way{}",
                fit.advice
            );
            if !has_positions {
                return Err(Error::input(&log.path, problem));
            }
            log.account.warnings.push(format!("the track is not used: {problem}"));
        } else if place_scans(log, &tracks) == 0 && !has_positions {
            let (first, advice) = (TimeMs(first_ms), fit.advice);
            let warning = format!("no track covers its times, which begin at {first}{advice}");
            log.account.warnings.push(warning);
        }
    }
    Ok(())
}

struct Track {
    /// The file's path without its extension.
    stem: PathBuf,
    points: Vec<TrackPoint>,
    is_zone_assumed: bool,
}

impl Track {
    fn of(log: &Log) -> Option<Self> {
        (!log.track.is_empty()).then(|| Self {
            stem: log.path.with_extension(""),
            points: log.track.clone(),
            is_zone_assumed: log.is_zone_assumed,
        })
    }
}

fn place_on(tracks: &[&Track], time_ms: i64) -> Option<Place> {
    let find = |time_ms| tracks.iter().find_map(|track| place_at(&track.points, time_ms));
    // The GPS week rollover makes an old receiver's track 1024 weeks early.
    find(time_ms).or_else(|| find(time_ms.saturating_sub(GPS_ROLLOVER_MS)))
}

/// Returns the number of rows that got a position.
fn place_scans(log: &mut Log, tracks: &[&Track]) -> usize {
    let mut rows = 0;
    let scans = log.trips.iter_mut().flat_map(|trip| &mut trip.scans);
    for scan in scans.filter(|scan| scan.place.is_none()) {
        scan.place = scan.time_ms.and_then(|time_ms| place_on(tracks, time_ms));
        for entry in scan.entries.iter_mut().filter(|_| scan.place.is_some()) {
            let blank = entry.position_fault.take_if(|fault| *fault == reason::NO_POSITION);
            rows += usize::from(blank.is_some());
        }
    }
    log.account.count_repair("position taken from a track", rows);
    rows
}

/// How well a log's times would fit the tracks if one of the two were in another zone.
struct ZoneFit {
    /// Whether the scans match a track with their times as read, but possibly by coincidence.
    is_ambiguous: bool,
    /// A message suffix that suggests the best-fitting zone. It is empty if no zone fits.
    advice: String,
}

impl ZoneFit {
    fn of(times_ms: &[i64], is_zone_assumed: bool, tracks: &[&Track]) -> Self {
        const SAMPLE_SCANS: usize = 200;
        let sample = || times_ms.iter().step_by(times_ms.len() / SAMPLE_SCANS + 1);
        let placed = |minutes: i64| {
            sample().filter(|&&ms| place_on(tracks, ms - minutes * 60_000).is_some()).count()
        };
        // Zones lie from 12 hours behind UTC to 14 ahead, and none is less than an hour from it.
        let offsets = (-14 * 60..=14 * 60).step_by(15).filter(|minutes: &i64| minutes.abs() >= 60);
        let fits =
            offsets.map(|minutes| (placed(minutes), minutes % 60 == 0, -minutes.abs(), minutes));
        let (best, _, _, minutes) = fits.max().unwrap_or_default();
        let (as_read, tolerance) = (placed(0), sample().count() / 20);
        let is_track_zone_assumed = tracks.iter().any(|track| track.is_zone_assumed);
        let is_ambiguous = match (is_zone_assumed, is_track_zone_assumed) {
            (false, false) => false,
            // Two files without zones are usually from one clock.
            (true, true) => best > as_read + tolerance,
            _ => best > 0 && best + tolerance >= as_read,
        };
        let zone_minutes = if is_track_zone_assumed { -minutes } else { minutes };
        let sign = if zone_minutes < 0 { '-' } else { '+' };
        let zone = format!("{sign}{:02}:{:02}", minutes.abs() / 60, minutes.abs() % 60);
        let advice = match (is_zone_assumed, is_track_zone_assumed) {
            _ if best == 0 => String::new(),
            (true, true) => "; `ingest.timezone` applies to both files, so end the track's times \
                             with Z or their offset, and set it for the log"
                .to_owned(),
            _ => format!("; try the setting `ingest.timezone={zone}`, or UTC if that is meant"),
        };
        Self { is_ambiguous: is_ambiguous && as_read > 0, advice }
    }
}
