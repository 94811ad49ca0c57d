//! The step that matches the new scans with those of other trips, for screening. Each step handles
//! one share of the emitters, in all tiles.

use std::collections::BTreeSet;

use rayon::prelude::*;
use runtime::error::Result;
use runtime::map::{Layer, Tile};
use runtime::spatial::TileSquare;
use rustc_hash::FxHashSet;

use super::sightings::Share;
use super::work::Work;
use crate::pipeline::screen::matching::{ScanMatch, match_group};
use crate::pipeline::screen::sketch::{self, Sketches};
use crate::store::working::Sections;

pub const SKETCHES: &str = "sketches";
pub const MATCHES: &str = "matches";

pub fn name(share: u32) -> String {
    format!("matches-{share}")
}

pub fn match_scans(work: &Work, share: &Share) -> Result<()> {
    let mut sketches: Vec<Sketches> = Vec::new();
    for reader in &share.readers {
        sketches.extend(work.read(reader, SKETCHES, |section| share.contains(section))?);
    }
    sketches
        .retain(|it| it.outing.is_some_and(|(log, _)| work.ledger.logs[log as usize].is_some()));
    if let Some(old) = &work.old {
        let queried =
            sketches.iter().filter(|it| it.scans.iter().any(|sketch| sketch.query.is_some()));
        let wanted: FxHashSet<u64> = queried.map(|it| it.key).collect();
        let mut squares = BTreeSet::new();
        for &key in &wanted {
            squares.extend(old.squares_with(key)?);
        }
        let of_tile = |tile: &Tile| {
            let map = old.read_tile(tile, &[Layer::Survey])?;
            Ok(sketch::of_tile(
                &map,
                TileSquare::new(work.job.grid, tile.square, &map.model.frame),
                &wanted,
            ))
        };
        let tiles: Vec<&Tile> =
            squares.into_iter().filter_map(|square| work.old_tile(square)).collect();
        sketches.extend(
            tiles.into_par_iter().map(of_tile).collect::<Result<Vec<_>>>()?.into_iter().flatten(),
        );
    }
    sketches.sort_by_key(|it| (it.key, it.source));
    let matches: Vec<ScanMatch> =
        sketches.par_chunk_by(|a, b| a.key == b.key).flat_map(match_group).collect();
    work.write(&name(share.number), MATCHES, Sections::of(matches))
}
