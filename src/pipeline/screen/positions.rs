//! Decides from its matches whether a trip's positions are wrong.
//!
//! The limits are multiples of the typical matching error of the other trips around the same
//! emitters. The multiples were chosen so that the sound trips of the surveys in
//! `docs/accuracy.md` pass.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use nalgebra::Vector2;
use runtime::frame::Position;
use runtime::map::{GateKind, TripOutcome};
use runtime::math::stats;
use runtime::text::metres;
use rustc_hash::FxHashSet;

use super::matching::{Neighbour, ScanMatch, middle_and_spread_m, vector_m};
use super::sketch::{Outing, OutingId, SourceId};

/// A match counts if it has this share of the typical similarity.
const MIN_RELATIVE_SIMILARITY: f64 = 0.85;
/// The typical similarity where it cannot be measured.
const DEFAULT_SIMILARITY: f64 = 0.9;
/// Smaller offsets are common in GPS positions.
const MIN_OFFSET_M: f64 = 20.0;
/// An offset is significant above the typical error times the first factor, plus the second factor
/// divided by the square root of the number of distinct places.
const OFFSET_FACTORS: [f64; 2] = [1.5, 4.0];
const MIN_PLACES: usize = 3;
/// Fewer emitters may really have moved together, as those of one household do.
const MIN_EMITTERS: usize = 4;
/// Without a common offset, short-range scans are misplaced beyond this many typical errors and this
/// distance, and cell scans beyond the reach of any cell.
const SCATTERED_FACTOR: f64 = 10.0;
const MIN_SCATTERED_M: f64 = 100.0;
const MAX_CELL_REACH_M: f64 = 70_000.0;

/// The verdict on one outing that is not simply accepted.
#[derive(Clone)]
pub struct Finding {
    pub outing: OutingId,
    pub outcome: TripOutcome,
    pub reason: String,
    /// The measured quantity, and the limit that it exceeds.
    pub kind: GateKind,
    pub value: f64,
    pub limit: f64,
}

/// How the scans of one or more outings match those of the other sources.
struct Agreement {
    /// The median vector from the matches to the logged positions, and the median distance from it.
    offset_m: Vector2<f64>,
    scatter_m: f64,
    /// The median distance from the matches.
    error_m: f64,
    typical_m: f64,
    /// How far the emitters are heard, and how far the matched scans extend.
    spread_m: f64,
    extent_m: f64,
    matched_share: f64,
    places: usize,
    emitters: usize,
    is_short_range: bool,
    /// Whether other sources were at the logged positions, and so should have heard the same.
    is_on_surveyed_ground: bool,
    /// Whether some source, even if not the majority, agrees with the logged positions.
    is_confirmed: bool,
    /// The sources that it was compared with, and whether any is in the old map.
    sources: BTreeSet<SourceId>,
    has_old_source: bool,
}

pub struct PositionScreen<'a> {
    outings: &'a BTreeMap<OutingId, &'a Outing>,
    matches: BTreeMap<OutingId, &'a [ScanMatch]>,
    /// The user's limit on the offset, which replaces the default rule.
    max_offset_m: Option<f64>,
    /// The sources that have a misplaced outing, and no longer count as evidence.
    distrusted: FxHashSet<SourceId>,
}

impl<'a> PositionScreen<'a> {
    /// `matches` must be sorted by outing and scan.
    pub fn new(
        outings: &'a BTreeMap<OutingId, &'a Outing>,
        matches: &'a [ScanMatch],
        max_offset_m: Option<f64>,
    ) -> Self {
        let matches = matches
            .chunk_by(|a, b| a.outing == b.outing)
            .map(|same| (same[0].outing, same))
            .collect();
        Self { outings, matches, max_offset_m, distrusted: FxHashSet::default() }
    }

    /// Tests each source as a whole, and each of its outings. A misplaced source makes its sound
    /// neighbours look misplaced too, so the one with the most opponents is decided first.
    pub fn findings(mut self) -> Vec<Finding> {
        let mut by_source: BTreeMap<SourceId, Vec<OutingId>> = BTreeMap::new();
        self.outings
            .iter()
            .for_each(|(&id, outing)| by_source.entry(outing.source).or_default().push(id));
        let (mut suspects, mut corroborated) = (Vec::new(), FxHashSet::default());
        for (&source, ids) in &by_source {
            let singles = ids.chunks(1).filter(|_| ids.len() > 1);
            for unit in [&ids[..]].into_iter().chain(singles) {
                let Some(agreement) = self.agreement(unit) else { continue };
                if self.excess(&agreement).is_some() {
                    let opponents = agreement.sources.len() + usize::from(agreement.has_old_source);
                    suspects.push((Reverse((opponents, unit.len())), source, unit));
                } else if agreement.places >= MIN_PLACES && agreement.is_confirmed {
                    corroborated.insert(source);
                }
            }
        }
        suspects.sort();
        let mut findings: BTreeMap<OutingId, Finding> = BTreeMap::new();
        for (_, source, unit) in suspects {
            let Some(whole) = self.agreement(unit) else { continue };
            let Some((value, limit)) = self.excess(&whole) else { continue };
            let is_outvoted = whole.has_old_source
                || whole.sources.len() > 1
                || (!corroborated.contains(&source)
                    && whole.sources.iter().all(|other| corroborated.contains(other)));
            // A parallel street can sound like a surveyed one, so a second trip decides that case.
            let may_be_parallel = !whole.is_on_surveyed_ground
                && value <= 2.0 * whole.spread_m
                && self.max_offset_m.is_none();
            let (outcome, remark) = match (is_outvoted, may_be_parallel) {
                (_, true) if whole.is_confirmed || !is_outvoted => continue,
                (true, true) => (
                    TripOutcome::Held,
                    "; if it is a parallel route, a second trip there confirms it",
                ),
                (true, false) => (TripOutcome::Rejected, ""),
                (false, _) => (TripOutcome::Disputed, ", but they are all of one receiver and day"),
            };
            let reason = format!(
                "its positions are about {} m from where other trips heard the same{remark}",
                metres(value)
            );
            // An outing of a misplaced source stays if it shows by itself that it is in place.
            let is_in_place = |id: OutingId| {
                self.agreement(&[id])
                    .is_some_and(|own| own.places >= MIN_PLACES && 2.0 * own.error_m < value)
            };
            for &outing in unit.iter().filter(|&&id| unit.len() == 1 || !is_in_place(id)) {
                let finding = Finding {
                    outing,
                    outcome,
                    reason: reason.clone(),
                    kind: GateKind::Offset,
                    value,
                    limit,
                };
                findings.entry(outing).or_insert(finding);
            }
            self.distrusted.extend(is_outvoted.then_some(source));
        }
        self.add_companions(&mut findings);
        findings.into_values().collect()
    }

    /// Also rejects the outings of a misplaced log that have too few good matches to be judged alone,
    /// if their emitters were heard only about as far away.
    fn add_companions(&self, findings: &mut BTreeMap<OutingId, Finding>) {
        let rejected: Vec<Finding> =
            findings.values().filter(|it| it.outcome == TripOutcome::Rejected).cloned().collect();
        for (&outing, matches) in &self.matches {
            let nearest_m = stats::median(matches.iter().map(|it| it.nearest_m)).unwrap_or(0.0);
            let is_alike = |other: &&Finding| {
                other.outing.0 == outing.0 && nearest_m > MIN_SCATTERED_M.max(other.value / 2.0)
            };
            if let Some(other) = rejected.iter().find(is_alike)
                && self.outings[&outing].is_short_range
            {
                findings.entry(outing).or_insert(Finding { outing, ..other.clone() });
            }
        }
    }

    /// Returns how far the positions are off and the limit for that, if they exceed it.
    fn excess(&self, it: &Agreement) -> Option<(f64, f64)> {
        let offset_m = it.offset_m.norm();
        if let Some(limit_m) = self.max_offset_m {
            return (offset_m > limit_m && it.emitters >= MIN_EMITTERS)
                .then_some((offset_m, limit_m));
        }
        let factor = OFFSET_FACTORS[0] + OFFSET_FACTORS[1] / (it.places as f64).sqrt();
        let offset_limit_m = MIN_OFFSET_M.max(factor * it.typical_m);
        // Scans beyond the edge of the survey all match that edge, so their offsets vary as much as
        // their positions. Those of a shifted trip do not.
        let is_shifted = offset_m > offset_limit_m
            && 2.0 * it.scatter_m < offset_m
            && it.places >= MIN_PLACES
            && it.matched_share >= 0.2
            && (it.is_on_surveyed_ground || 1.5 * it.scatter_m < it.extent_m);
        let error_limit_m = match it.is_short_range {
            true => MIN_SCATTERED_M.max(SCATTERED_FACTOR * it.typical_m),
            false => MAX_CELL_REACH_M,
        };
        let is_scattered = it.error_m > error_limit_m && it.matched_share >= 0.5;
        let excess = is_shifted
            .then_some((offset_m, offset_limit_m))
            .or(is_scattered.then_some((it.error_m, error_limit_m)));
        excess.filter(|_| it.emitters >= MIN_EMITTERS)
    }

    /// Returns `None` if no scan of the outings has a good match.
    fn agreement(&self, ids: &[OutingId]) -> Option<Agreement> {
        let matches = || ids.iter().filter_map(|id| self.matches.get(id)).copied();
        let median = |value: fn(&ScanMatch) -> Option<f64>| {
            stats::median(matches().flatten().filter_map(value))
        };
        let spread_m = median(|it| Some(it.spread_m))?;
        let typical_m = median(|it| Some(it.typical?.error_m))
            .unwrap_or(spread_m)
            .max(spread_m / 10.0)
            .max(1.0);
        let min_similarity = MIN_RELATIVE_SIMILARITY
            * median(|it| Some(it.typical?.similarity)).unwrap_or(DEFAULT_SIMILARITY);
        let is_good = |it: &&Neighbour| {
            f64::from(it.similarity) >= min_similarity && !self.distrusted.contains(&it.source)
        };

        let (mut offsets_m, mut places, mut keys, mut shared) =
            (Vec::new(), Vec::new(), FxHashSet::default(), Vec::new());
        let (mut sources, mut has_old_source, mut on_ground, mut confirmed) =
            (BTreeSet::new(), false, 0, 0);
        for of_scan in matches().flat_map(|matches| matches.chunk_by(|a, b| a.scan == b.scan)) {
            let mut good: Vec<&Neighbour> =
                of_scan.iter().flat_map(|it| &it.neighbours).filter(is_good).collect();
            confirmed += usize::from(
                good.iter().any(|it| it.offset_m.norm() <= MIN_OFFSET_M.max(2.0 * typical_m)),
            );
            // The old map has been screened already, so it outranks the new logs.
            if good.iter().any(|it| it.is_old) {
                good.retain(|it| it.is_old);
            }
            let Some(central) = most_central(&good) else { continue };
            offsets_m.push(central.offset_m);
            shared.push(central.shared_emitters as f64);
            places.push(of_scan[0].at);
            keys.extend(
                of_scan
                    .iter()
                    .filter(|it| it.neighbours.iter().any(|it| is_good(&it)))
                    .map(|it| it.key),
            );
            sources.extend(good.iter().map(|it| it.source));
            has_old_source |= central.is_old;
            on_ground += usize::from(
                of_scan.iter().any(|it| it.nearest_m <= typical_m.max(MIN_OFFSET_M / 2.0)),
            );
        }
        let places: Vec<_> = places.iter().map(|&at| vector_m(places[0], at)).collect();
        let cells: FxHashSet<_> =
            places.iter().map(|at| Position::flat(at.x, at.y).cell(2.0 * typical_m)).collect();
        let (offset_m, scatter_m) = middle_and_spread_m(&offsets_m);
        Some(Agreement {
            offset_m,
            scatter_m,
            error_m: stats::median(offsets_m.iter().map(|offset_m| offset_m.norm()))?,
            typical_m,
            spread_m,
            extent_m: middle_and_spread_m(&places).1,
            matched_share: offsets_m.len() as f64
                / ids.iter().map(|id| self.outings[id].queries).sum::<usize>() as f64,
            places: cells.len(),
            emitters: keys.len().max(stats::median(shared)? as usize),
            is_short_range: ids.iter().all(|id| self.outings[id].is_short_range),
            is_on_surveyed_ground: 2 * on_ground >= offsets_m.len(),
            is_confirmed: 2 * confirmed >= offsets_m.len(),
            sources,
            has_old_source,
        })
    }
}

/// Returns the neighbour that is nearest to the others and to the logged position. That position
/// has half a vote, so it decides between two neighbours that disagree.
fn most_central<'n>(neighbours: &[&'n Neighbour]) -> Option<&'n Neighbour> {
    let remoteness_m = |it: &Neighbour| {
        it.offset_m.norm() / 2.0
            + neighbours.iter().map(|other| (other.offset_m - it.offset_m).norm()).sum::<f64>()
    };
    neighbours.iter().copied().min_by(|a, b| remoteness_m(a).total_cmp(&remoteness_m(b)))
}
