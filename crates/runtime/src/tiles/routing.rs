//! Chooses the tile that answers a scan, and the earlier scans to replay to that tile's tracker.
//!
//! Each emitter has one vote, divided among the tiles in proportion to its sightings in their
//! squares. The receiver may be outside the winner's square, as its margin covers those sightings.

use super::stored::StoredAtlas;
use crate::error::Result;
use crate::frame::{Degrees, Position};
use crate::map::{AtlasIndex, Model, Tile};
use crate::parallel;
use crate::spatial::{Bounds, METRES_PER_DEGREE};
use crate::survey::{Emitter, Emitters, Scan};

/// A tracker stays in its tile while that tile gets at least this share of the winner's votes.
const MIN_SHARE_TO_STAY: f32 = 1.0 / 3.0;
/// On a single map, a tracker jumps only when about three emitters agree, because one or two may
/// have moved. With fewer votes, it switches only to a tile that it could reach at `MAX_SPEED_MPS`.
const MIN_VOTES_TO_SWITCH_TILE: f32 = 2.5;
const MAX_SPEED_MPS: f64 = 35.0;
/// After a longer pause, the previous tile is ignored.
const MAX_PAUSE_S: f64 = 60.0;
/// Number of emitters per task when a large log's emitters are looked up in parallel.
const EMITTERS_PER_TASK: usize = 256;

#[derive(Clone, Copy)]
struct Vote {
    tile: usize,
    share: f32,
}

/// Each emitter's votes for tiles, indexed by emitter.
pub struct EmitterVotes(Vec<Vec<Vote>>);

impl EmitterVotes {
    pub fn of(atlas: &StoredAtlas, emitters: &Emitters) -> Result<Self> {
        let votes_of = |name: &Emitter| {
            let mut entries = atlas.entries_of(name.key())?;
            if entries.is_empty() {
                for variant in name.stored_variants() {
                    entries.extend(atlas.entries_of(variant.key())?);
                }
            }
            entries.retain(|entry| entry.scans > 0);
            let total: f32 = entries.iter().map(|entry| entry.scans as f32).sum();
            let votes = entries.iter().filter_map(|entry| {
                Some(Vote {
                    tile: atlas.index.number_of(entry.square)?,
                    share: entry.scans as f32 / total,
                })
            });
            Ok(votes.collect())
        };
        let votes = parallel::map(emitters.names(), EMITTERS_PER_TASK, votes_of);
        votes.into_iter().collect::<Result<_>>().map(Self)
    }

    /// Returns the scan's total vote for each tile, sorted by tile.
    fn votes(&self, scan: &Scan) -> Vec<Vote> {
        let mut votes: Vec<Vote> =
            scan.heard().flat_map(|reading| &self.0[reading.emitter.index()]).copied().collect();
        // Sorted by share too, so that the sums do not depend on how the emitters are numbered.
        votes.sort_by(|a, b| a.tile.cmp(&b.tile).then(a.share.total_cmp(&b.share)));
        let sum =
            |same: &[Vote]| Vote { share: same.iter().map(|vote| vote.share).sum(), ..same[0] };
        votes.chunk_by(|a, b| a.tile == b.tile).map(sum).collect()
    }
}

/// Follows one trip from tile to tile.
#[derive(Clone, Default)]
pub struct Router {
    current: Option<usize>,
    /// The time of the last scan that confirmed the current tile.
    confirmed_ms: Option<i64>,
    /// The votes for other tiles since then.
    votes_against: f32,
}

impl Router {
    /// Returns the tile for the next scan. With `is_static`, earlier scans are ignored.
    pub fn next(
        &mut self,
        scan: &Scan,
        shares: &EmitterVotes,
        index: &AtlasIndex,
        is_static: bool,
    ) -> Option<usize> {
        if is_static {
            *self = Self::default();
        }
        let votes = shares.votes(scan);
        let Some(winner) = votes.iter().max_by(|a, b| a.share.total_cmp(&b.share)) else {
            return self.current;
        };
        let elapsed_s = match (self.confirmed_ms, scan.time_ms) {
            (Some(then), Some(now)) => now.abs_diff(then) as f64 / 1000.0,
            _ => 0.0,
        };
        let mut tile = winner.tile;
        if let Some(current) = self.current.filter(|_| elapsed_s <= MAX_PAUSE_S) {
            let current_vote = votes.iter().find(|vote| vote.tile == current);
            if current_vote.is_some_and(|vote| vote.share >= MIN_SHARE_TO_STAY * winner.share) {
                tile = current;
            } else {
                self.votes_against += winner.share;
                let is_in_reach =
                    MAX_SPEED_MPS * elapsed_s >= exit_distance_m(index, current, winner.tile);
                if self.votes_against < MIN_VOTES_TO_SWITCH_TILE && !is_in_reach {
                    return self.current;
                }
            }
        }
        *self = Self { current: Some(tile), confirmed_ms: scan.time_ms, votes_against: 0.0 };
        self.current
    }
}

/// Estimates the distance from the square of `from` to a point beyond its margin and inside `to`.
fn exit_distance_m(index: &AtlasIndex, from: usize, to: usize) -> f64 {
    let [a, b] = [from, to].map(|tile| index.grid.bounds(index.tiles[tile].square));
    let north_deg = (a.south - b.north).max(b.south - a.north).max(0.0);
    let between_centres_deg = a.centre().degrees_east_of(b.centre()).abs();
    let east_deg = (between_centres_deg - (a.width_deg + b.width_deg) / 2.0).max(0.0);
    let gap_m = METRES_PER_DEGREE * north_deg.hypot(east_deg * a.centre().lat.to_radians().cos());
    gap_m.max(index.tiles[from].margin_m)
}

/// Selects the scans to replay when a tracker enters a tile. The tile's margin covers them, so the
/// tracker recovers the belief that it had before the border.
pub struct LeadIn<'a> {
    model: &'a Model,
    /// The area that replayed scans must lie in. Scans from beyond the margin would be located at
    /// its edge, and cause a wrong velocity estimate.
    interior: Bounds,
}

impl<'a> LeadIn<'a> {
    pub const MAX_REPLAYED_SCANS: usize = 200;
    const MAX_DURATION_S: f64 = 120.0;
    const INTERIOR_SHARE: f64 = 0.7;

    pub fn new(index: &AtlasIndex, tile: usize, model: &'a Model) -> Self {
        let Tile { square, margin_m, .. } = index.tiles[tile];
        Self { model, interior: index.grid.bounds(square).padded(Self::INTERIOR_SHARE * margin_m) }
    }

    /// Returns how many of `others` to replay. They are ordered away from `from`, and each comes
    /// with its emitter table.
    pub fn count<'s>(
        &self,
        from: &Scan,
        others: impl Iterator<Item = (&'s Scan, &'s Emitters)>,
    ) -> usize {
        let is_near = |&(other, names): &(&Scan, &Emitters)| {
            from.seconds_since(other).is_none_or(|seconds| seconds.abs() <= Self::MAX_DURATION_S)
                && self
                    .approximate_position(other, names)
                    .is_none_or(|place| self.interior.contains(place))
        };
        others.take(Self::MAX_REPLAYED_SCANS).take_while(is_near).count()
    }

    /// Returns the mean of the scan's emitters' coverage centres, weighted by inverse variance.
    fn approximate_position(&self, scan: &Scan, names: &Emitters) -> Option<Degrees> {
        const MIN_SPREAD_M: f64 = 30.0;
        let known = scan
            .heard()
            .filter_map(|reading| self.model.emitters.find(names.name(reading.emitter)));
        let (mut x, mut y, mut total) = (0.0, 0.0, 0.0);
        for covered in known.map(|emitter| &self.model.coverage[emitter.index()]) {
            let weight = covered.spread_m.max(MIN_SPREAD_M).powi(-2);
            (x, y, total) =
                (x + weight * covered.centre.x, y + weight * covered.centre.y, total + weight);
        }
        let projection = self.model.frame.projection().filter(|_| total > 0.0)?;
        Some(projection.to_degrees(&Position::flat(x / total, y / total)))
    }
}
