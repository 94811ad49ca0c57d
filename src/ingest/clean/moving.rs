//! Access points and beacons that are not where they stay: hotspots, vehicles, and relocated ones.
//! They are found by where and when they were heard, whatever their names.

use std::collections::BTreeMap;

use petgraph::unionfind::UnionFind;
use rayon::prelude::*;
use rustc_hash::{FxHashMap, FxHashSet};

use crate::frame::{Anchor, Degrees, Extent, Position};
use crate::ingest::log::{Coordinates, Log};
use crate::ingest::reason::{self, Reason};
use crate::spatial::METRES_PER_DEGREE;
use crate::support::rows::Rows;
use crate::support::set_numbers;
use crate::survey::{Emitter, EmitterId, Survey};

/// A level this strong is heard only close by, so not at two places this far apart.
const STRONG_DBM: f32 = -60.0;
const STRONG_SPAN_M: f64 = 300.0;
/// Two groups of sightings that both have a level this good may be two sites from this gap on.
const GOOD_DBM: f32 = -75.0;
const SITE_GAP_M: f64 = 120.0;
/// A site has at least so many scans; fewer are strays.
const FEWEST_SCANS: usize = 3;

#[derive(Clone, Copy)]
struct Sighting {
    log: u32,
    order: u32,
    at: Position,
    time_ms: Option<i64>,
    level_dbm: f32,
}

/// Sightings in one area.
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

    fn is_convincing(&self) -> bool {
        self.0.len() >= FEWEST_SCANS && self.0.iter().any(|sighting| sighting.level_dbm >= GOOD_DBM)
    }
}

pub fn drop_moving_and_relocated(logs: &mut [Log], max_range_m: f64) {
    let degrees = logs.iter().flat_map(Log::places).filter_map(|place| place.coordinates.degrees());
    let projection = Anchor::amid(degrees).map(|anchor| anchor.projection());
    let mut numbers: FxHashMap<&Emitter, usize> = FxHashMap::default();
    let mut number = |name| {
        let next = numbers.len();
        is_short_range(name).then(|| *numbers.entry(name).or_insert(next))
    };
    let shared_numbers: Vec<Vec<Option<usize>>> =
        logs.iter().map(|log| log.emitters.names().iter().map(&mut number).collect()).collect();
    // Each emitter's sightings are kept small, as a city has many, and are made whole one by one.
    let (mut scans, mut readings) = (Vec::new(), Vec::new());
    for ((log, own), shared) in (0..).zip(logs.iter()).zip(&shared_numbers) {
        for scan in own.scans() {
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
            judge(&readings.row(emitter).iter().map(sighting).collect::<Vec<_>>(), max_range_m)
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
            let own = (0..shared.len())
                .filter(|&own| shared[own].is_some_and(|emitter| moving.contains(&emitter)));
            log.moving.extend(own.map(EmitterId::new));
        }
    }
}

/// The same rule on a survey, for the emitters that are `due`: the numbers of the trip and of the
/// scan in it, and the emitter, of each reading that must go.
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
        let verdicts = judge(sightings.row(emitter), max_range_m).into_iter();
        verdicts.map(move |(one, reason)| {
            (((one.log as usize, one.order as usize), EmitterId::new(emitter)), reason)
        })
    })
}

/// A sighting anywhere on the Earth.
#[derive(Clone, Copy)]
pub struct WorldSighting {
    pub place: Degrees,
    pub time_ms: Option<i64>,
    pub level_dbm: Option<f32>,
}

/// The same rule on all sightings of one emitter: the numbers of those that must go.
pub fn misplaced_among(seen: &[WorldSighting], max_range_m: f64) -> Vec<(usize, Reason)> {
    let Some(first) = seen.first().map(|one| one.place) else { return Vec::new() };
    // Lengths are right near the first sighting, and far sites need only stay far.
    let east_m = METRES_PER_DEGREE * first.lat.to_radians().cos();
    let sighting = |(order, one): (u32, &WorldSighting)| Sighting {
        log: 0,
        order,
        at: Position::flat(
            east_m * one.place.degrees_east_of(first),
            METRES_PER_DEGREE * (one.place.lat - first.lat),
        ),
        time_ms: one.time_ms,
        level_dbm: one.level_dbm.unwrap_or(f32::MIN),
    };
    let verdicts = judge(&(0..).zip(seen).map(sighting).collect::<Vec<_>>(), max_range_m);
    verdicts.into_iter().map(|(one, reason)| (one.order as usize, reason)).collect()
}

pub fn is_short_range(name: &Emitter) -> bool {
    matches!(name.radio.as_str(), "wifi" | "ble" | "bluetooth")
}

/// The sightings of one emitter that must go, and why.
fn judge(sightings: &[Sighting], max_range_m: f64) -> Vec<(Sighting, Reason)> {
    if span_m(sightings.iter()) < SITE_GAP_M {
        return Vec::new();
    }
    let all = |sites: Vec<Site>, reason: Reason| {
        sites.into_iter().flat_map(|site| site.0).map(move |sighting| (sighting, reason))
    };
    // Groups nearer than the range count as sites only if they are well heard and never alternate.
    let mut found = sites(sightings, SITE_GAP_M, false);
    if !(found.len() > 1 && found.iter().all(Site::is_convincing) && follow_each_other(&found)) {
        // Exactly, as a stray that joined a site would make it too wide, and lose the whole emitter.
        found = sites(sightings, 2.0 * max_range_m, true);
    }
    let largest = found.iter().map(|site| site.0.len()).max().unwrap_or(0);
    let (strays, mut found): (Vec<_>, Vec<_>) = found
        .into_iter()
        .partition(|site| site.0.len() < FEWEST_SCANS && 4 * site.0.len() <= largest);
    let has_stayed_at_each =
        found.len() <= 2 || found.iter().all(|site| site.0.len() >= FEWEST_SCANS);
    if found.iter().any(|site| site.is_too_wide(max_range_m))
        || !has_stayed_at_each
        || !follow_each_other(&found)
    {
        return all(found, reason::MOVING).chain(all(strays, reason::MOVING)).collect();
    }
    found.pop();
    all(found, reason::RELOCATED).chain(all(strays, reason::STRAY_SIGHTING)).collect()
}

/// Whether each site was last heard well before the next was first: on another outing, not a few
/// streets on along the same.
fn follow_each_other(sites: &[Site]) -> bool {
    const SHORTEST_MOVE_MS: i64 = 3_600_000;
    sites.windows(2).all(|pair| {
        pair[0]
            .period_ms()
            .zip(pair[1].period_ms())
            .is_some_and(|(a, b)| b.0.saturating_sub(a.1) > SHORTEST_MOVE_MS)
    })
}

/// Groups that lie at least about `gap_m` apart, in order of time. Unless it `is_exact`, groups up
/// to half as far again may be one, depending on where the lattice lies.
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
            boxes[number].iter().flat_map(|own| [own.min, own.max]).chain([sighting.at]),
        );
    }
    let are_near = |one: usize, other: usize| {
        boxes[one].zip(boxes[other]).is_none_or(|(a, b)| {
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
    fn a_stray_just_beyond_twice_the_range_costs_only_itself_wherever_the_frame_lies() {
        for shift_m in (0..500).step_by(50).map(f64::from) {
            let sighting = |(order, x): (u32, f64)| Sighting {
                log: 0,
                order,
                at: Position::flat(x + shift_m, 0.0),
                time_ms: Some(1000 * i64::from(order)),
                level_dbm: -80.0,
            };
            let seen: Vec<_> = (0..).zip([0.0, 10.0, 20.0, 30.0, 1100.0]).map(sighting).collect();
            let verdicts = judge(&seen, 500.0).into_iter().map(|(one, why)| (one.order, why));
            assert_eq!(verdicts.collect::<Vec<_>>(), [(4, reason::STRAY_SIGHTING)], "{shift_m}");
        }
    }
}
