//! Suggests what would most improve a map, based on its survey and its validation.

use std::collections::BTreeSet;

use runtime::map::{GroupKind, GroupResult, Map, Passes, Validation};
use runtime::math::stats;
use runtime::spatial::PlaceIndex;
use runtime::survey::{Emitter, Survey, Trip, is_cellular};
use runtime::text::{metres, percent};
use rustc_hash::FxHashMap;
use serde::Serialize;

use super::verdict::Verdict;

/// If this fraction of the test scans is off surveyed ground, the advice on coverage comes first.
const MOSTLY_OFF_GROUND: f64 = 1.0 / 3.0;
const PARTLY_OFF_GROUND: f64 = 0.1;
const MANY_ROADS_UNDRIVEN: f64 = 0.25;
/// Minimum number of errors for a median to be stable enough to compare.
const MIN_ERRORS_TO_COMPARE: usize = 100;
const MANY_PASSES: u32 = 4;
const FULL_LOGGER_REMEDY: &str =
    "Use a logger that keeps every sighting, and switch off Wi-Fi scan throttling.";

#[derive(Serialize)]
pub struct Advice {
    /// The evidence, as a sentence.
    pub finding: String,
    pub remedy: &'static str,
}

/// Returns the advice, the most useful first. `passes` is indexed by point.
pub fn advice(map: &Map, passes: &[Passes], validation: Option<&Validation>) -> Vec<Advice> {
    let verdict = validation.and_then(Verdict::of);
    let verdict = verdict.as_ref();
    // Holding out parts of trips creates coverage gaps that the full map does not have.
    let off_share = verdict
        .filter(|verdict| !verdict.has_gaps)
        .map_or(0.0, |verdict| 1.0 - verdict.on_ground_share);
    let survey = map.model.layers.survey.as_deref().filter(|survey| survey.scan_count() > 0);
    let mut suggestions =
        Vec::from_iter(survey.and_then(sparse_scan_advice).or_else(|| wigle_format_advice(map)));
    suggestions.extend(revisit_advice(map, passes, verdict));
    let place = if off_share >= MOSTLY_OFF_GROUND { 0 } else { suggestions.len() };
    suggestions.splice(place..place, coverage_advice(map, passes, off_share));
    let groups = validation.map_or(&[][..], |validation| &validation.groups);
    suggestions.splice(0..0, operator_advice(map, groups));
    suggestions.extend(device_advice(groups));
    suggestions
}

/// A phone hears only its own operator's cells, so each operator needs a survey of its own.
fn operator_advice(map: &Map, groups: &[GroupResult]) -> Option<Advice> {
    let mapped: BTreeSet<&str> =
        map.model.emitters.names().iter().filter_map(Emitter::operator).collect();
    let tested = || groups.iter().filter(|group| group.kind == GroupKind::Operator);
    let is_unmapped = |group: &&GroupResult| {
        2 * group.figures.fixes < group.figures.scans && !mapped.contains(group.name.as_str())
    };
    let unmapped: Vec<&str> =
        tested().filter(is_unmapped).map(|group| group.name.as_str()).collect();
    if !unmapped.is_empty() && !mapped.is_empty() {
        return Some(Advice {
            finding: format!(
                "Test scans of operator {} got no fix, because the map has only the cells of {}.",
                unmapped.join(", "),
                Vec::from_iter(mapped).join(", ")
            ),
            remedy: "Survey with a SIM card of each operator whose phones you will locate.",
        });
    }
    let survey = map.model.layers.survey.as_ref().filter(|_| tested().count() > 1)?;
    let has_only_cells = survey.emitters.names().iter().all(|name| is_cellular(&name.radio));
    let share = one_day_share(map, |trip| trip.operator(&survey.emitters))?;
    (has_only_cells && share > 0.5).then(|| Advice {
        finding: format!(
            "The logs are of {} operators, and a phone hears only its own operator's cells. \
             For each operator, {} of the ground was visited on one day only.",
            tested().count(),
            percent(share)
        ),
        remedy: "Survey the same routes again with the same operator, on another day.",
    })
}

/// Returns advice if the worst device has clearly other levels and larger errors than the best.
fn device_advice(groups: &[GroupResult]) -> Option<Advice> {
    const CLEAR_OFFSET_DB: f64 = 5.0;
    const CLEAR_ERROR_RATIO: f64 = 1.3;
    let is_compared = |group: &&GroupResult| {
        group.kind == GroupKind::Device && group.figures.fixes >= MIN_ERRORS_TO_COMPARE
    };
    let mut devices = groups.iter().filter(is_compared);
    let (worst, best) = (devices.next()?, devices.next_back()?);
    let (worst_m, best_m, offset_db) =
        (worst.figures.p50_m?, best.figures.p50_m?, worst.offset_db?);
    (offset_db.abs() >= CLEAR_OFFSET_DB && worst_m > CLEAR_ERROR_RATIO * best_m).then(|| Advice {
        finding: format!(
            "Device {:?} has an offset of {offset_db:+.0} dB. Its median error is {} m, against {} m for {:?}.",
            worst.name,
            metres(worst_m),
            metres(best_m),
            best.name
        ),
        remedy: "Survey with the kinds of device that you will locate.",
    })
}

fn coverage_advice(map: &Map, passes: &[Passes], off_share: f64) -> Option<Advice> {
    let on_roads = &passes[..map.model.grid.road_points];
    let undriven = on_roads.iter().filter(|point_passes| point_passes.count == 0).count() as f64;
    let undriven_share = undriven / on_roads.len().max(1) as f64;
    let finding = if off_share > PARTLY_OFF_GROUND {
        format!("{} of the test scans were made off the surveyed ground.", percent(off_share))
    } else if undriven_share > MANY_ROADS_UNDRIVEN && map.model.layers.survey.is_some() {
        format!("{} of the roads near the survey were never driven.", percent(undriven_share))
    } else {
        return None;
    };
    Some(Advice {
        finding,
        remedy: "Survey more ground: every route on which you will need fixes.",
    })
}

fn revisit_advice(map: &Map, passes: &[Passes], verdict: Option<&Verdict>) -> Option<Advice> {
    let mut findings = Vec::new();
    if let Some(share) = one_day_share(map, |_| None).filter(|&share| share > 0.5) {
        findings.push(format!(
            "{} of the surveyed ground was visited on one day only.",
            percent(share)
        ));
        findings.extend(pass_count_finding(map, passes));
    } else if verdict.is_some_and(|verdict| verdict.is_optimistic) {
        findings.push("No whole day could be held out to test the map.".to_owned());
    }
    let remedy = "Survey the same routes again on another day.";
    (!findings.is_empty()).then(|| Advice { finding: findings.join(" "), remedy })
}

/// Returns the fraction of the squares with timed scans that were visited on only one day. Trips
/// with different operators, as given by `operator_of`, are counted separately.
fn one_day_share<'a>(map: &Map, operator_of: impl Fn(&Trip) -> Option<&'a str>) -> Option<f64> {
    const SQUARE_SPACINGS: f64 = 5.0;
    const HALF_DAY_MS: i64 = 12 * 3_600_000;
    let mut periods_ms = FxHashMap::default();
    for trip in &map.model.layers.survey.as_ref()?.trips {
        let operator = operator_of(trip);
        for at in &trip.scans {
            let Some(time_ms) = at.scan.time_ms else { continue };
            let square = at.position.cell(SQUARE_SPACINGS * map.model.grid.spacing_m);
            let (first, last) = periods_ms.entry((square, operator)).or_insert((time_ms, time_ms));
            (*first, *last) = (time_ms.min(*first), time_ms.max(*last));
        }
    }
    let is_one_day =
        |&(first, last): &(i64, i64)| f64::from(last.saturating_sub(first) < HALF_DAY_MS);
    stats::mean(periods_ms.values().map(is_one_day))
}

/// Returns a finding if test errors were clearly lower on ground with many passes.
fn pass_count_finding(map: &Map, passes: &[Passes]) -> Option<String> {
    const CLEAR_GAIN: f64 = 1.2;
    let errors = map.record.errors.as_ref()?;
    let (points, places): (Vec<_>, Vec<_>) = map.model.surveyed_points().unzip();
    let index = PlaceIndex::new(places);
    let (mut seldom_m, mut often_m) = (Vec::new(), Vec::new());
    for (scan, error_m) in errors.of(errors.finalists.first()?) {
        if scan.is_on_surveyed_ground == Some(true) {
            let (nearest, _) = index.nearest(&scan.truth)?;
            let is_often = passes[points[nearest].index()].count >= MANY_PASSES;
            if is_often { &mut often_m } else { &mut seldom_m }.extend(error_m);
        }
    }
    if seldom_m.len().min(often_m.len()) < MIN_ERRORS_TO_COMPARE {
        return None;
    }
    let (seldom_m, often_m) = (stats::median(seldom_m)?, stats::median(often_m)?);
    (seldom_m > CLEAR_GAIN * often_m).then(|| {
        format!(
            "The median error is {} m with {MANY_PASSES} or more passes, and {} m with fewer.",
            metres(often_m),
            metres(seldom_m)
        )
    })
}

fn sparse_scan_advice(survey: &Survey) -> Option<Advice> {
    let (mut readings, mut logged_once, mut lone_cells) = (0, 0, 0);
    for trip in &survey.trips {
        let mut sightings = FxHashMap::<_, usize>::default();
        for scan in trip.scans.iter().map(|at| &at.scan) {
            readings += scan.readings().len();
            for reading in scan.readings().iter().filter(|_| !scan.complete) {
                *sightings.entry(reading.emitter).or_default() += 1;
            }
            if let [only] = scan.readings() {
                lone_cells +=
                    usize::from(is_cellular(&survey.emitters.names()[only.emitter.index()].radio));
            }
        }
        logged_once += sightings.values().filter(|&&count| count == 1).count();
    }
    if 2 * lone_cells > survey.scan_count() {
        let share = percent(lone_cells as f64 / survey.scan_count() as f64);
        return Some(Advice {
            finding: format!("{share} of the scans hold one cell and nothing else."),
            remedy: "Use a logger that also records neighbour cells, or Wi-Fi.",
        });
    }
    (2 * logged_once > readings).then(|| Advice {
        finding: format!(
            "{} of the readings are the only one of their emitter in a trip.",
            percent(logged_once as f64 / readings as f64)
        ),
        remedy: FULL_LOGGER_REMEDY,
    })
}

fn wigle_format_advice(map: &Map) -> Option<Advice> {
    let logs = &map.record.provenance.inputs;
    let thinned = logs.iter().filter(|log| log.format.starts_with("wigle")).map(|log| log.kept);
    let share =
        thinned.sum::<usize>() as f64 / logs.iter().map(|log| log.kept).sum::<usize>() as f64;
    (share > 0.5).then(|| Advice {
        finding: format!(
            "{} of the rows are in WiGLE's format, whose loggers skip most repeat sightings.",
            percent(share)
        ),
        remedy: FULL_LOGGER_REMEDY,
    })
}
