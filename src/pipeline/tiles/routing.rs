//! Which tile answers a scan, and which scans before it that tile's tracker is given first.
//!
//! Each emitter has one vote, which it shares among the tiles as its sightings lie in their squares.
//! The winner need not hold the receiver in its square: its margin reaches as far as they do.

use rayon::prelude::*;

use crate::bundle::atlas::Atlas;
use crate::error::Result;
use crate::frame::{Degrees, Position};
use crate::map::{AtlasIndex, Model, Tile};
use crate::spatial::{Bounds, METRES_PER_DEGREE};
use crate::survey::{Emitter, Emitters, Scan};

/// A tracker stays in its tile while that gets this share of the winner's votes.
const STAYING_SHARE: f32 = 1.0 / 3.0;
/// On one map a tracker jumps only when about three emitters insist, as one or two may have moved.
/// So fewer votes take it only to a tile that it could have reached at this speed.
const TELLING_VOTES: f32 = 2.5;
const FASTEST_MPS: f64 = 35.0;
/// After a longer one, the tile before says nothing.
const LONGEST_PAUSE_S: f64 = 60.0;
/// A large log's emitters are looked up in parallel, so many to a task.
const EMITTERS_AT_ONCE: usize = 256;

#[derive(Clone, Copy)]
struct Vote {
    tile: usize,
    share: f32,
}

/// By emitter.
pub struct Shares(Vec<Vec<Vote>>);

impl Shares {
    pub fn of(atlas: &Atlas, emitters: &Emitters) -> Result<Self> {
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
        let names = emitters.names();
        match names.len() > EMITTERS_AT_ONCE {
            true => {
                names.par_iter().with_min_len(EMITTERS_AT_ONCE).map(votes_of).collect::<Result<_>>()
            }
            false => names.iter().map(votes_of).collect(),
        }
        .map(Self)
    }

    /// In order of tile.
    fn votes(&self, scan: &Scan) -> Vec<Vote> {
        let mut all: Vec<Vote> =
            scan.heard().flat_map(|one| &self.0[one.emitter.index()]).copied().collect();
        // Sorted by share too, so that the sums do not depend on how the emitters are numbered.
        all.sort_by(|a, b| a.tile.cmp(&b.tile).then(a.share.total_cmp(&b.share)));
        let sum = |same: &[Vote]| Vote { share: same.iter().map(|one| one.share).sum(), ..same[0] };
        all.chunk_by(|a, b| a.tile == b.tile).map(sum).collect()
    }
}

/// Follows one trip from tile to tile.
#[derive(Default)]
pub struct Router {
    current: Option<usize>,
    /// The time of the last scan that spoke for the current tile.
    confirmed_ms: Option<i64>,
    /// The votes for other tiles since then.
    votes_against: f32,
}

impl Router {
    /// A locator of single scans takes the winner, whatever came before.
    pub fn next(
        &mut self,
        scan: &Scan,
        shares: &Shares,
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
        if let Some(current) = self.current.filter(|_| elapsed_s <= LONGEST_PAUSE_S) {
            let own = votes.iter().find(|one| one.tile == current);
            if own.is_some_and(|own| own.share >= STAYING_SHARE * winner.share) {
                tile = current;
            } else {
                self.votes_against += winner.share;
                let is_in_reach = FASTEST_MPS * elapsed_s >= way_out_m(index, current, winner.tile);
                if self.votes_against < TELLING_VOTES && !is_in_reach {
                    return self.current;
                }
            }
        }
        *self = Self { current: Some(tile), confirmed_ms: scan.time_ms, votes_against: 0.0 };
        self.current
    }
}

/// About how far a receiver must go from one tile's square to be beyond its margin, and in another.
fn way_out_m(index: &AtlasIndex, from: usize, to: usize) -> f64 {
    let [a, b] = [from, to].map(|tile| index.grid.bounds(index.tiles[tile].square));
    let north_deg = (a.south - b.north).max(b.south - a.north).max(0.0);
    let between_centres_deg = a.centre().degrees_east_of(b.centre()).abs();
    let east_deg = (between_centres_deg - (a.width_deg + b.width_deg) / 2.0).max(0.0);
    let gap_m = METRES_PER_DEGREE * north_deg.hypot(east_deg * a.centre().lat.to_radians().cos());
    gap_m.max(index.tiles[from].margin_m)
}

/// Tells the scans that a tracker takes again when it enters a tile. The tile's margin knows them,
/// so it crosses the border with the belief that it had.
pub struct LeadIn<'a> {
    model: &'a Model,
    /// Scans from beyond the margin are placed at its rim, and would teach a wrong velocity.
    interior: Bounds,
}

impl<'a> LeadIn<'a> {
    pub const MOST_SCANS: usize = 200;
    const LONGEST_S: f64 = 120.0;
    const INTERIOR_SHARE: f64 = 0.7;

    pub fn new(index: &AtlasIndex, tile: usize, model: &'a Model) -> Self {
        let Tile { square, margin_m, .. } = index.tiles[tile];
        Self { model, interior: index.grid.bounds(square).padded(Self::INTERIOR_SHARE * margin_m) }
    }

    /// How many of `others`, which lead away from `from`, each with the names of its emitters.
    pub fn count<'s>(
        &self,
        from: &Scan,
        others: impl Iterator<Item = (&'s Scan, &'s Emitters)>,
    ) -> usize {
        let is_near = |&(other, names): &(&Scan, &Emitters)| {
            from.seconds_since(other).is_none_or(|seconds| seconds.abs() <= Self::LONGEST_S)
                && self.rough_place(other, names).is_none_or(|place| self.interior.holds(place))
        };
        others.take(Self::MOST_SCANS).take_while(is_near).count()
    }

    /// The mean of its emitters' middles, in which one of a short range weighs most.
    fn rough_place(&self, scan: &Scan, names: &Emitters) -> Option<Degrees> {
        const LEAST_SPREAD_M: f64 = 30.0;
        let known =
            scan.heard().filter_map(|one| self.model.emitters.find(names.name(one.emitter)));
        let (mut x, mut y, mut total) = (0.0, 0.0, 0.0);
        for covered in known.map(|emitter| &self.model.coverage[emitter.index()]) {
            let weight = covered.spread_m.max(LEAST_SPREAD_M).powi(-2);
            (x, y, total) =
                (x + weight * covered.centre.x, y + weight * covered.centre.y, total + weight);
        }
        let projection = self.model.frame.projection().filter(|_| total > 0.0)?;
        Some(projection.to_degrees(&Position::flat(x / total, y / total)))
    }
}
