//! Detects access points and beacons that move (hotspots, vehicles) or have been relocated.
//! Detection uses where and when they were heard, not their names.

use std::collections::BTreeMap;

use petgraph::unionfind::UnionFind;
use rayon::prelude::*;
use runtime::collections::rows::Rows;
use runtime::collections::set_numbers;
use runtime::frame::{Anchor, Degrees, Extent, Position};
use runtime::math::stats;
use runtime::spatial::METRES_PER_DEGREE;
use runtime::survey::{Emitter, EmitterId, Survey, is_same_outing};
use rustc_hash::{FxHashMap, FxHashSet};

use crate::log::{Coordinates, Log};
use crate::reason::{self, Reason};

/// An RSSI this strong occurs only near the emitter, so never across `STRONG_SPAN_M`.
const STRONG_DBM: f32 = -60.0;
const STRONG_SPAN_M: f64 = 300.0;
/// Groups of sightings that each reach this RSSI may be separate sites if `SITE_GAP_M` apart.
const GOOD_DBM: f32 = -75.0;
const SITE_GAP_M: f64 = 120.0;
/// Minimum number of scans at a site. Smaller groups are outliers.
const MIN_SITE_SCANS: usize = 3;
/// One outing alone can show a relocation with this many scans.
const MIN_OVERWHELMING_SCANS: usize = 15;

#[derive(Clone, Copy)]
struct Sighting {
    log: u32,
    order: u32,
    at: Position,
    time_ms: Option<i64>,
    level_dbm: f32,
}

/// A spatial cluster of one emitter's sightings.
struct Site(Vec<Sighting>);

fn span_m<'a>(sightings: impl Iterator<Item = &'a Sighting>) -> f64 {
    Extent::of(sightings.map(|sighting| sighting.at))
        .map_or(0.0, |box_| (box_.max.x - box_.min.x).max(box_.max.y - box_.min.y))
}

impl Site {
    fn period_ms(&self) -> Option<(i64, i64)> {
        let times = || self.0.iter().filter_map(|sighting| sighting.time_ms);
        times().min().zip(times().max())
    }

    fn is_too_wide(&self, max_range_m: f64) -> bool {
        span_m(self.0.iter()) > 2.0 * max_range_m
            || span_m(self.0.iter().filter(|s| s.level_dbm >= STRONG_DBM && s.time_ms.is_some()))
                > STRONG_SPAN_M
    }

    fn is_well_observed(&self) -> bool {
        self.0.len() >= MIN_SITE_SCANS
            && self.0.iter().any(|sighting| sighting.level_dbm >= GOOD_DBM)
    }
}

pub fn drop_moving_and_relocated(logs: &mut [Log], max_range_m: f64) {
    let degrees = logs.iter().flat_map(Log::places).filter_map(|place| place.coordinates.degrees());
    let projection = Anchor::centred_on(degrees).map(|anchor| anchor.projection());
    let mut numbers: FxHashMap<&Emitter, usize> = FxHashMap::default();
    let mut number = |name| {
        let next = numbers.len();
        is_short_range(name).then(|| *numbers.entry(name).or_insert(next))
    };
    let shared_numbers: Vec<Vec<Option<usize>>> =
        logs.iter().map(|log| log.emitters.names().iter().map(&mut number).collect()).collect();
    // A city has many sightings, so they are stored compactly and expanded one emitter at a time.
    let (mut scans, mut readings) = (Vec::new(), Vec::new());
    for ((log, source), shared) in (0..).zip(logs.iter()).zip(&shared_numbers) {
        for scan in source.scans() {
            let at = match (scan.place.map(|place| place.coordinates), projection) {
                (Some(Coordinates::Degrees(place)), Some(projection)) => projection.to_local(place),
                (Some(Coordinates::Site([x, y])), None) => Position::flat(x, y),
                _ => continue,
            };
            let number = scans.len() as u32;
            readings.extend(scan.readings().filter_map(|r| {
                Some((shared[r.emitter.index()]?, (number, r.level_dbm.unwrap_or(f32::MIN))))
            }));
            scans.push(Sighting {
                log,
                order: scan.order as u32,
                at,
                time_ms: scan.time_ms,
                level_dbm: 0.0,
            });
        }
    }
    let readings = Rows::from_pairs(numbers.len(), readings);
    let sighting = |&(scan, level_dbm): &(u32, f32)| Sighting { level_dbm, ..scans[scan as usize] };
    let verdicts: Vec<_> = (0..readings.len())
        .into_par_iter()
        .map(|emitter| {
            find_misplaced(
                &readings.row(emitter).iter().map(sighting).collect::<Vec<_>>(),
                max_range_m,
            )
        })
        .collect();
    let mut hits: BTreeMap<(u32, Reason), FxHashSet<(usize, usize)>> = BTreeMap::new();
    for (emitter, verdict) in verdicts.into_iter().enumerate() {
        for (sighting, reason) in verdict {
            hits.entry((sighting.log, reason))
                .or_default()
                .insert((sighting.order as usize, emitter));
        }
    }
    for ((log, reason), hit) in hits {
        let shared = &shared_numbers[log as usize];
        let log = &mut logs[log as usize];
        log.drop_rows(|scan, entry| {
            let emitter = shared[entry.reading?.emitter.index()]?;
            hit.contains(&(scan.order, emitter)).then_some(reason)
        });
        if reason == reason::MOVING {
            let moving: FxHashSet<usize> = hit.iter().map(|hit| hit.1).collect();
            let local_ids = (0..shared.len())
                .filter(|&id| shared[id].is_some_and(|emitter| moving.contains(&emitter)));
            log.moving.extend(local_ids.map(EmitterId::new));
        }
    }
}

/// Applies the moving-emitter rule to the emitters of a survey that are flagged in `due`. Returns
/// the trip index, scan index, emitter and reason of each reading to drop.
pub fn misplaced_in(
    survey: &Survey,
    due: &[bool],
    max_range_m: f64,
) -> impl Iterator<Item = (((usize, usize), EmitterId), Reason)> {
    let due: Vec<bool> = survey
        .emitters
        .names()
        .iter()
        .zip(due)
        .map(|(name, &due)| due && is_short_range(name))
        .collect();
    let mut sightings = Vec::new();
    for (log, trip) in (0..).zip(&survey.trips) {
        for (order, at) in (0..).zip(&trip.scans).filter(|(_, at)| !at.is_doubtful) {
            let (time_ms, flat) = (at.scan.time_ms, Position::flat(at.position.x, at.position.y));
            let readings = at.scan.readings().iter().filter(|r| due[r.emitter.index()]);
            sightings.extend(readings.map(|r| {
                (
                    r.emitter.index(),
                    Sighting {
                        log,
                        order,
                        at: flat,
                        time_ms,
                        level_dbm: r.level_dbm.unwrap_or(f32::MIN),
                    },
                )
            }));
        }
    }
    let sightings = Rows::from_pairs(due.len(), sightings);
    (0..due.len()).flat_map(move |emitter| {
        let verdicts = find_misplaced(sightings.row(emitter), max_range_m).into_iter();
        verdicts.map(move |(dropped, reason)| {
            (((dropped.log as usize, dropped.order as usize), EmitterId::new(emitter)), reason)
        })
    })
}

/// A sighting with its position in degrees rather than in a local frame.
#[derive(Clone, Copy)]
pub struct WorldSighting {
    pub place: Degrees,
    pub time_ms: Option<i64>,
    pub level_dbm: Option<f32>,
}

/// Applies the moving-emitter rule to one emitter, and returns the indices of sightings to drop.
pub fn misplaced_among(seen: &[WorldSighting], max_range_m: f64) -> Vec<(usize, Reason)> {
    let Some(first) = seen.first().map(|sighting| sighting.place) else { return Vec::new() };
    // This projection is accurate near the first sighting, and distant sites remain distant.
    let east_m = METRES_PER_DEGREE * first.lat.to_radians().cos();
    let sighting = |(order, world): (u32, &WorldSighting)| Sighting {
        log: 0,
        order,
        at: Position::flat(
            east_m * world.place.degrees_east_of(first),
            METRES_PER_DEGREE * (world.place.lat - first.lat),
        ),
        time_ms: world.time_ms,
        level_dbm: world.level_dbm.unwrap_or(f32::MIN),
    };
    let verdicts = find_misplaced(&(0..).zip(seen).map(sighting).collect::<Vec<_>>(), max_range_m);
    verdicts.into_iter().map(|(dropped, reason)| (dropped.order as usize, reason)).collect()
}

pub fn is_short_range(name: &Emitter) -> bool {
    matches!(name.radio.as_str(), "wifi" | "ble" | "bluetooth")
}

/// Returns the sightings of one emitter that must be dropped, each with its reason. A single outing
/// cannot outweigh a larger number of sightings that agree: it counts as stray instead.
fn find_misplaced(sightings: &[Sighting], max_range_m: f64) -> Vec<(Sighting, Reason)> {
    let verdicts = classify(sightings, max_range_m);
    let is_drastic = |verdicts: &[(Sighting, Reason)]| {
        verdicts.iter().any(|(_, why)| *why != reason::STRAY_SIGHTING)
    };
    if !is_drastic(&verdicts) {
        return verdicts;
    }
    let mut by_time = sightings.to_vec();
    by_time.sort_by_key(|sighting| sighting.time_ms);
    let mut outings: Vec<_> =
        by_time.chunk_by(|a, b| is_same_outing(a.time_ms, b.time_ms)).collect();
    let median =
        |axis: fn(&Sighting) -> f64| stats::median(sightings.iter().map(axis)).unwrap_or(0.0);
    let middle = Position::flat(median(|sighting| sighting.at.x), median(|sighting| sighting.at.y));
    let reach_m = |outing: &[Sighting]| {
        outing.iter().map(|sighting| sighting.at.horizontal_m(&middle)).fold(0.0, f64::max)
    };
    outings.sort_by(|a, b| reach_m(b).total_cmp(&reach_m(a)));
    let (farthest, others) = (outings[0], outings[1..].concat());
    // A relocation can be undone, so it takes less evidence than calling the emitter a hotspot.
    let is_relocation = verdicts.iter().all(|(_, why)| *why != reason::MOVING);
    let is_overwhelming =
        farthest.len() >= MIN_OVERWHELMING_SCANS && 3 * farthest.len() >= others.len();
    if farthest.len() >= others.len() || (is_relocation && (is_overwhelming || outings.len() == 2))
    {
        return verdicts;
    }
    let mut without_it = classify(&others, max_range_m);
    if is_drastic(&without_it) {
        return verdicts;
    }
    without_it.extend(farthest.iter().map(|&sighting| (sighting, reason::STRAY_SIGHTING)));
    without_it
}

fn classify(sightings: &[Sighting], max_range_m: f64) -> Vec<(Sighting, Reason)> {
    if span_m(sightings.iter()) < SITE_GAP_M {
        return Vec::new();
    }
    let drop_all = |sites: Vec<Site>, reason: Reason| {
        sites.into_iter().flat_map(|site| site.0).map(move |sighting| (sighting, reason))
    };
    // Groups within range are separate sites only if each is heard well and they never alternate.
    let mut clusters = sites(sightings, SITE_GAP_M, false);
    if !(clusters.len() > 1
        && clusters.iter().all(Site::is_well_observed)
        && are_sequential(&clusters))
    {
        // Cluster exactly: an outlier merged into a site would make it too wide and drop the
        // emitter.
        clusters = sites(sightings, 2.0 * max_range_m, true);
    }
    let largest = clusters.iter().map(|site| site.0.len()).max().unwrap_or(0);
    let (strays, mut clusters): (Vec<_>, Vec<_>) = clusters
        .into_iter()
        .partition(|site| site.0.len() < MIN_SITE_SCANS && 4 * site.0.len() <= largest);
    let has_stayed_at_each =
        clusters.len() <= 2 || clusters.iter().all(|site| site.0.len() >= MIN_SITE_SCANS);
    if clusters.iter().any(|site| site.is_too_wide(max_range_m))
        || !has_stayed_at_each
        || !are_sequential(&clusters)
    {
        return drop_all(clusters, reason::MOVING)
            .chain(drop_all(strays, reason::MOVING))
            .collect();
    }
    clusters.pop();
    drop_all(clusters, reason::RELOCATED).chain(drop_all(strays, reason::STRAY_SIGHTING)).collect()
}

/// Whether each site was last heard well before the next was first heard, which indicates a later
/// outing rather than a few streets farther on the same one.
fn are_sequential(sites: &[Site]) -> bool {
    const MIN_RELOCATION_MS: i64 = 3_600_000;
    sites.windows(2).all(|pair| {
        pair[0]
            .period_ms()
            .zip(pair[1].period_ms())
            .is_some_and(|(a, b)| b.0.saturating_sub(a.1) > MIN_RELOCATION_MS)
    })
}

/// Clusters sightings into sites at least about `gap_m` apart, in order of time. Without
/// `is_exact`, groups up to 1.5 times that far apart may merge, depending on the lattice's offset.
fn sites(sightings: &[Sighting], gap_m: f64, is_exact: bool) -> Vec<Site> {
    const CELLS_PER_GAP: i64 = 2;
    let cell_of = |sighting: &Sighting| sighting.at.cell(gap_m / CELLS_PER_GAP as f64);
    let mut cells: Vec<_> = sightings.iter().map(cell_of).collect();
    cells.sort_unstable();
    cells.dedup();
    let mut boxes = vec![None::<Extent>; cells.len()];
    for sighting in sightings.iter().filter(|_| is_exact) {
        let Ok(number) = cells.binary_search(&cell_of(sighting)) else { continue };
        boxes[number] = Extent::of(
            boxes[number].iter().flat_map(|bounds| [bounds.min, bounds.max]).chain([sighting.at]),
        );
    }
    let are_near = |first: usize, other: usize| {
        boxes[first].zip(boxes[other]).is_none_or(|(a, b)| {
            (a.min.x - b.max.x).max(b.min.x - a.max.x).max(a.min.y - b.max.y).max(b.min.y - a.max.y)
                <= gap_m
        })
    };
    let mut sets = UnionFind::new(cells.len());
    for (number, &(floor, x, y)) in cells.iter().enumerate() {
        let near = (0..=CELLS_PER_GAP)
            .flat_map(|i| (-CELLS_PER_GAP..=CELLS_PER_GAP).map(move |j| (floor, x + i, y + j)));
        near.filter_map(|cell| cells.binary_search(&cell).ok())
            .filter(|&other| are_near(number, other))
            .for_each(|other| _ = sets.union(number, other));
    }
    let labels = set_numbers(sets);
    let labelled = sightings.iter().filter_map(|sighting| {
        Some((labels[cells.binary_search(&cell_of(sighting)).ok()?], *sighting))
    });
    let groups = Rows::from_pairs(labels.iter().max().map_or(0, |last| last + 1), labelled);
    let mut sites: Vec<Site> = groups.rows().map(|group| Site(group.to_vec())).collect();
    sites.sort_by_cached_key(Site::period_ms);
    sites
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_outlier_beyond_twice_the_range_is_dropped_at_any_frame_offset() {
        for shift_m in (0..500).step_by(50).map(f64::from) {
            let sighting = |(order, x): (u32, f64)| Sighting {
                log: 0,
                order,
                at: Position::flat(x + shift_m, 0.0),
                time_ms: Some(1000 * i64::from(order)),
                level_dbm: -80.0,
            };
            let seen: Vec<_> = (0..).zip([0.0, 10.0, 20.0, 30.0, 1100.0]).map(sighting).collect();
            let verdicts =
                find_misplaced(&seen, 500.0).into_iter().map(|(dropped, why)| (dropped.order, why));
            assert_eq!(verdicts.collect::<Vec<_>>(), [(4, reason::STRAY_SIGHTING)], "{shift_m}");
        }
    }
}
