//! Finds the outings of a survey, and groups those that must be held out together.

use petgraph::unionfind::UnionFind;
use runtime::collections::set_numbers;
use runtime::survey::{Survey, SurveyScan, is_same_outing};

/// Receivers within this distance at the same time are assumed to have been carried together.
const TOGETHER_M: f64 = 100.0;
const DAY_MS: i64 = 86_400_000;

pub fn time_ms(at: &SurveyScan) -> i64 {
    at.scan.time_ms.unwrap_or(0)
}

/// Splits the survey's trips at long pauses.
pub fn outings(survey: &Survey) -> Vec<&[SurveyScan]> {
    let is_unbroken =
        |a: &SurveyScan, b: &SurveyScan| is_same_outing(a.scan.time_ms, b.scan.time_ms);
    survey.trips.iter().flat_map(|trip| trip.scans.chunk_by(is_unbroken)).collect()
}

/// Returns each scan's group, with groups numbered in time order. Outings made together form one
/// group. If `by_day_in` is given, so do outings that began on the same day.
pub fn group_outings(outings: &[&[SurveyScan]], by_day_in: Option<&Survey>) -> Vec<usize> {
    let mut order: Vec<usize> = (0..outings.len()).collect();
    order.sort_by_key(|&outing| time_ms(&outings[outing][0]));
    // Days change at solar midnight, when few people survey.
    let day = |outing: &[SurveyScan]| {
        let lon = by_day_in?.frame.anchor.map_or(0.0, |anchor| anchor.lon);
        Some((time_ms(&outing[0]) + (lon / 360.0 * DAY_MS as f64) as i64).div_euclid(DAY_MS))
    };
    let mut sets = UnionFind::new(order.len());
    for (rank, outing) in order.iter().map(|&outing| outings[outing]).enumerate() {
        if rank > 0 && day(outing).is_some() && day(outing) == day(outings[order[rank - 1]]) {
            sets.union(rank - 1, rank);
        }
        let Some(end_ms) = outing[outing.len() - 1].scan.time_ms else { continue };
        // Single scans with equal timestamps have lost their order, and may belong to one outing.
        let next = order.get(rank + 1).map(|&next| outings[next]);
        if outing.len() == 1
            && next.is_some_and(|next| next.len() == 1 && time_ms(&next[0]) == end_ms)
        {
            sets.union(rank, rank + 1);
            continue;
        }
        let later = (rank + 1..order.len()).map(|other| (other, outings[order[other]]));
        for (other, later) in later.take_while(|(_, later)| time_ms(&later[0]) <= end_ms) {
            if were_together(outing, later) {
                sets.union(rank, other);
            }
        }
    }
    let mut group_of = vec![0; outings.len()];
    order.iter().zip(set_numbers(sets)).for_each(|(&outing, group)| group_of[outing] = group);
    outings
        .iter()
        .zip(group_of)
        .flat_map(|(outing, group)| std::iter::repeat_n(group, outing.len()))
        .collect()
}

/// Whether two outings were made together. `later` must begin before `earlier` ends.
fn were_together(earlier: &[SurveyScan], later: &[SurveyScan]) -> bool {
    let beside = |at: &SurveyScan| {
        let now_ms = at.scan.time_ms?;
        let next = earlier.partition_point(|other| time_ms(other) < now_ms);
        let around = earlier.get(next.saturating_sub(1)..=next)?;
        Some(around.iter().any(|other| other.position.horizontal_m(&at.position) <= TOGETHER_M))
    };
    let checks: Vec<bool> = later.iter().step_by(later.len() / 200 + 1).map_while(beside).collect();
    !checks.is_empty() && 4 * checks.iter().filter(|&&is_beside| is_beside).count() >= checks.len()
}
