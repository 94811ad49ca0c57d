//! Writes the tiles, the directory, the record and the index of a new version of an atlas.

use std::collections::BTreeSet;
use std::path::Path;
use std::sync::Arc;

use runtime::bundle;
use runtime::error::Result;
use runtime::map::{AtlasIndex, Map, Record, Tile};
use runtime::spatial::{Square, TileSquare, WorldGrid};
use runtime::survey::Emitter;
use runtime::tiles::{Directory, DirectoryEntry, DirectoryPart, EmitterCounts, FileKind};

use crate::pipeline::any_map::{AnyMap, describe_tile};
use crate::store::atlas::{self, Atlas, FileGuard};

/// Target number of entries in one part of the emitter directory, about 20 MB. A refresh rewrites
/// whole parts, and a lookup searches all of them.
const PART_ENTRIES: usize = 1_000_000;

/// Writes a tile into the complete or partial atlas at `root`. Returns the tile and its directory
/// entries, which the caller must pass on to [`write_directory`].
pub fn store_tile(
    map: &Map,
    grid: WorldGrid,
    square: Square,
    margin_m: f64,
    root: &Path,
) -> Result<(Tile, Vec<DirectoryEntry>)> {
    let entries = directory_entries(map, grid, square);
    let file = atlas::put(FileKind::Tile, root, &bundle::to_bytes(map))?;
    let tile = describe_tile(&map.model, grid, square);
    Ok((Tile { margin_m, file, entries: entries.len(), ..tile }, entries))
}

/// Returns the directory's entries for the tile `map`, which must have its survey.
pub fn directory_entries(map: &Map, grid: WorldGrid, square: Square) -> Vec<DirectoryEntry> {
    let (model, tile_square) = (&map.model, TileSquare::new(grid, square, &map.model.frame));
    let mut heard = vec![0; model.emitters.len()];
    let scans = model.layers.survey.iter().flat_map(|survey| survey.scans());
    for at in scans.clone().filter(|at| tile_square.contains(&at.position)) {
        at.scan.heard().for_each(|reading| heard[reading.emitter.index()] += 1);
    }
    let known = model.emitters.names().iter().map(Emitter::key).zip(heard);
    let moving = map.record.left_out.keys().filter(|(_, has_opted_out)| !has_opted_out);
    // Retired emitters are listed too, so that an opt-out or a removal finds their readings.
    let retired = scans.flat_map(|at| &at.retired).map(|reading| &reading.emitter);
    let retired: BTreeSet<_> = retired.filter(|name| model.emitters.find(name).is_none()).collect();
    let scan_counts = known
        .chain(retired.into_iter().map(|name| (name.key(), 0)))
        .chain(moving.map(|(key, _)| (key, DirectoryEntry::MOVING)));
    scan_counts.map(|(key, scans)| DirectoryEntry { key, square, scans }).collect()
}

/// Assigns a directory part to each tile without one, rewrites the parts that have lost a tile, and
/// counts the emitters. `entries_of` returns a new tile's entries.
pub fn write_directory(
    index: &mut AtlasIndex,
    old: Option<&Atlas>,
    entries_of: impl Fn(Square) -> Result<Vec<DirectoryEntry>>,
    root: &Path,
) -> Result<EmitterCounts> {
    let outdated = old.map(|old| outdated_parts(&old.index, &index.tiles)).unwrap_or_default();
    let needs_part =
        |tile: &&mut Tile| tile.directory.is_empty() || outdated.contains(&tile.directory);
    let mut pending: Vec<&mut Tile> = index.tiles.iter_mut().filter(needs_part).collect();
    pending.sort_by_cached_key(|tile| tile.square.spatial_order());
    while !pending.is_empty() {
        let mut count = 0;
        let fitting = pending.iter().take_while(|tile| {
            count += tile.entries;
            count <= PART_ENTRIES
        });
        let tiles: Vec<&mut Tile> = pending.drain(..fitting.count().max(1)).collect();
        let (mut entries, mut kept, mut parts) = (Vec::new(), BTreeSet::new(), BTreeSet::new());
        for tile in &tiles {
            if tile.directory.is_empty() {
                entries.extend(entries_of(tile.square)?);
            } else {
                kept.insert(tile.square);
                parts.insert(&tile.directory);
            }
        }
        for part in parts.into_iter().filter_map(|name| old?.directory.get(name)) {
            for entry in part.entries() {
                entries.extend(Some(entry?).filter(|entry| kept.contains(&entry.square)));
            }
        }
        let name =
            atlas::put(FileKind::Directory, root, &runtime::tiles::encode_directory(entries))?;
        tiles.into_iter().for_each(|tile| tile.directory.clone_from(&name));
    }
    let roots: Vec<_> =
        [root.to_owned()].into_iter().chain(old.iter().flat_map(|old| old.roots.clone())).collect();
    let (none, now) =
        (Directory::new(), atlas::files_in(roots, Vec::new()).open_directory(&index.tiles)?);
    let before = old.map_or(&none, |old| &old.directory);
    let (kept, removed) = shared_and_unique(before, &now);
    let counts =
        runtime::tiles::count_emitters(&removed, &shared_and_unique(&now, before).1, &kept)?;
    let emitters_before = old.map_or(0, |old| old.index.emitters);
    index.emitters = (emitters_before + counts.added).saturating_sub(counts.removed);
    Ok(counts)
}

/// Returns the parts of `directory` that `other` also has, and those that `other` lacks.
fn shared_and_unique<'a>(
    directory: &'a Directory,
    other: &Directory,
) -> (Vec<&'a DirectoryPart>, Vec<&'a DirectoryPart>) {
    let (mut shared, mut unique) = (Vec::new(), Vec::new());
    for (name, part) in directory {
        if other.contains_key(name) { shared.push(part) } else { unique.push(part) }
    }
    (shared, unique)
}

/// Returns the parts in which a tile has changed or been removed. If there are new tiles, it also
/// returns the small parts, which are merged with them to limit the number of parts.
fn outdated_parts(old: &AtlasIndex, tiles: &[Tile]) -> BTreeSet<String> {
    let kept: BTreeSet<Square> =
        tiles.iter().filter(|tile| !tile.directory.is_empty()).map(|tile| tile.square).collect();
    let mut sizes = std::collections::BTreeMap::<&str, usize>::new();
    old.tiles.iter().for_each(|tile| *sizes.entry(&tile.directory).or_default() += tile.entries);
    let is_small =
        |tile: &Tile| kept.len() < tiles.len() && sizes[&*tile.directory] < PART_ENTRIES / 4;
    let outdated = old.tiles.iter().filter(|tile| !kept.contains(&tile.square) || is_small(tile));
    outdated.map(|tile| tile.directory.clone()).collect()
}

/// Writes `record`, and returns the unsaved atlas.
pub fn stage(
    mut index: AtlasIndex,
    record: Record,
    root: &Path,
    hold: FileGuard,
    old: Option<&Atlas>,
) -> Result<AnyMap> {
    let mut head = Map { record, ..index.head() };
    // The left-out emitters are stored in the survey layer, so it must be present.
    head.model.layers.survey = Some(Arc::default());
    index.record = atlas::put(FileKind::Record, root, &bundle::to_bytes(&head))?;
    Ok(AnyMap::of_atlas(Atlas::stage(&index, root, hold, old)?, head.record))
}
