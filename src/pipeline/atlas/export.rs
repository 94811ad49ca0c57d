//! Exports an atlas as one map, or tile by tile as a runtime atlas.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use papers::LOCATORS;
use rayon::prelude::*;
use runtime::bundle;
use runtime::error::{Error, Result};
use runtime::locate::Family;
use runtime::map::{AtlasIndex, Layer, Tile};
use runtime::progress::{Progress, Quiet};
use runtime::survey::Emitter;
use runtime::text::count;
use runtime::tiles::{DirectoryEntry, FileKind};
use rustc_hash::FxHashSet;

use super::commit;
use super::cut::{Purpose, bounds_of};
use crate::export::compact::{compact, without_lingering};
use crate::export::excerpt::{Excerpt, public_record, remove_private_settings};
use crate::export::formats::{self, Format, Request, WOULD_LOSE_SURVEY};
use crate::pipeline::any_map::{AnyMap, describe_tile, lacks_survey};
use crate::pipeline::steps::work::WorkFolder;
use crate::store::atlas::{self, Atlas};
use crate::store::{self, lock};

impl AnyMap {
    /// Exports the map to `path`, and returns the warnings.
    pub fn export(
        &self,
        format: Format,
        request: &Request,
        path: &Path,
        progress: &dyn Progress,
    ) -> Result<Vec<String>> {
        if format == Format::RuntimeAtlas {
            return write_atlas(self, request, path, progress).map(|()| Vec::new());
        }
        let purpose =
            if format == Format::Runtime { Purpose::Locating } else { Purpose::OtherExport };
        let (map, _) = self.one_map(&request.area, purpose, progress)?;
        formats::write(&map, format, request, path, progress)
    }
}

/// Writes the runtime atlas of `map` to the folder `path`.
fn write_atlas(
    map: &AnyMap,
    request: &Request,
    path: &Path,
    progress: &dyn Progress,
) -> Result<()> {
    let Request { area, networks, layers, emitters, floor, .. } = request;
    let refuse = |problem: &str| Err(Error::Unusable(problem.to_owned()));
    let Some(whole) = &map.atlas else {
        return refuse("this map is not an atlas; export it in the format `runtime`");
    };
    if !(networks.radios.is_empty() && layers.is_empty() && emitters.is_empty())
        || networks.operator.is_some()
        || floor.is_some()
    {
        return refuse("a runtime atlas can be limited only to an area, and can be compact");
    } else if store::holds_survey(path) {
        return Err(Error::input(path, WOULD_LOSE_SURVEY));
    } else if !map.contents().layers.contains(&Layer::Field) {
        return refuse("a runtime atlas needs the layer `field`, which this atlas lacks");
    }

    let _lock = lock::take(path, || {})?;
    let folder = Arc::new(WorkFolder::new(Some(path), "export")?);
    let tiles: Vec<&Tile> = whole.index.tiles_within(bounds_of(&whole.index, area)?).collect();
    progress.begin("exporting the tiles", tiles.len());
    let export = |tile| export_tile(whole, tile, request, &folder.path, progress);
    let exported: Vec<_> = tiles.into_par_iter().map(export).collect::<Result<_>>()?;
    let mut index = AtlasIndex { tiles: Vec::new(), ..whole.index.clone() };
    let mut entries = BTreeMap::new();
    for (tile, tile_entries) in exported.into_iter().flatten() {
        entries.insert(tile.square, tile_entries);
        index.tiles.push(tile);
    }
    progress.end(&count(index.tiles.len(), "tile"));
    if index.tiles.is_empty() {
        return refuse("nothing that was surveyed lies in the area");
    }

    index.layers = vec![Layer::Field.name().to_owned()];
    let is_on_field =
        |name: &str| LOCATORS.find(name).is_ok_and(|it| it.family == Family::GridBayes);
    index.tuning.mark_stale(|name| !is_on_field(name));
    remove_private_settings(&mut index.settings);
    commit::write_directory(&mut index, None, |square| Ok(entries[&square].clone()), &folder.path)?;
    let mut record = public_record(&map.map.record);
    record.validation.take_if(|_| !area.is_empty());
    commit::stage(index, record, &folder.path, folder.clone(), None)?.save(path, None)
}

/// Writes one tile into the folder `root`. Returns it with its directory entries, or `None` if
/// nothing of it lies in the area.
fn export_tile(
    whole: &Atlas,
    tile: &Tile,
    request: &Request,
    root: &Path,
    progress: &dyn Progress,
) -> Result<Option<(Tile, Vec<DirectoryEntry>)>> {
    progress.check()?;
    let mut full = whole.open_tile(tile)?.read_with_record(&[Layer::Survey, Layer::Field])?;
    full.model.layers.survey.as_ref().ok_or_else(lacks_survey)?;
    if request.is_compact {
        full = without_lingering(&full, &Quiet(progress))?.unwrap_or(full);
    }
    progress.advance(1);
    let Ok(excerpt) = Excerpt::new(&full, &request.area, &request.networks) else {
        return Ok(None);
    };
    let mut map = excerpt.map(&[Layer::Field]);
    remove_private_settings(&mut map.calibration.settings);
    if request.is_compact {
        map.model = compact(map.model);
    }
    let mut entries = commit::directory_entries(&full, whole.index.grid, tile.square);
    let kept: FxHashSet<u64> = map.model.emitters.names().iter().map(Emitter::key).collect();
    entries.retain(|entry| entry.scans > 0 && kept.contains(&entry.key));
    let tile = Tile {
        file: atlas::put(FileKind::Tile, root, &bundle::to_bytes(&map))?,
        margin_m: tile.margin_m,
        entries: entries.len(),
        period_ms: None,
        newest_trip_ms: None,
        ..describe_tile(&full.model, whole.index.grid, tile.square)
    };
    Ok(Some((tile, entries)))
}
