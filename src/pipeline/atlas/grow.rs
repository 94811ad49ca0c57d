//! Converts a map file to an atlas with the same scans, roads, calibration and record.

use std::collections::BTreeMap;
use std::sync::Arc;

use runtime::error::{Error, Result};
use runtime::map::{AtlasIndex, Layer};
use runtime::progress::Quiet;
use runtime::spatial::Square;
use runtime::text::count;

use super::commit;
use super::gather::Gathered;
use super::layout::{self, Divider};
use crate::pipeline::any_map::{AnyMap, TiledMap};
use crate::pipeline::job::runner::JobRequest;
use crate::pipeline::steps::margin;
use crate::pipeline::steps::work::WorkFolder;
use crate::validate::{moved_errors, to_world};

/// Returns the unsaved atlas. The request's settings determine the size of the tiles.
pub fn grow(file: &TiledMap, request: &JobRequest<'_>) -> Result<AnyMap> {
    let (map, JobRequest { settings, execution, progress, .. }) = (&file.whole.map, *request);
    let (Some(projection), Some(survey)) = (map.model.frame.projection(), &map.model.layers.survey)
    else {
        return Err(Error::Unusable(
            "an atlas needs degrees, but this map is not tied to the Earth".to_owned(),
        ));
    };
    let (grid, mut cells) = (layout::grid_for(settings), BTreeMap::<Square, usize>::new());
    for at in survey.scans().filter(|at| !at.scan.readings().is_empty()) {
        *cells.entry(grid.cell_at(projection.to_degrees(&at.position))).or_default() +=
            at.scan.readings().len();
    }
    let divider =
        Divider { grid, max_readings: settings.atlas.tile_readings, cells_of: &|_| Ok(Vec::new()) };
    let squares = divider.squares(cells.into_iter().collect(), &[])?;

    let folder = Arc::new(WorkFolder::new(execution.output, "grow")?);
    let frame = map.model.frame.centred_on(projection.to_degrees(&Default::default()));
    let mut index = AtlasIndex { grid, frame, tiles: Vec::new(), ..file.index.clone() };
    index.settings.atlas = settings.atlas.clone();
    let mut entries = BTreeMap::new();
    progress.begin("dividing the map into tiles", squares.len());
    for square in squares {
        let bounds = grid.bounds(square);
        let gather = |margin_m| {
            Gathered::new(file, bounds.padded(margin_m), frame.centred_on(bounds.centre()))
        };
        let margin_m =
            margin::fitted(grid, square, |metres| Ok(gather(metres)?.survey), settings)?.metres;
        let gathered = gather(margin_m)?;
        let (site, ground) = (gathered.site(&[], map.settings())?, Some(bounds.padded(margin_m)));
        let mut tile_map = gathered.fit(&site, &index, Layer::ALL, ground, &Quiet(progress))?;
        tile_map.record.provenance.road_credit.clone_from(&map.record.provenance.road_credit);
        let (tile, tile_entries) =
            commit::store_tile(&tile_map, grid, square, margin_m, &folder.path)?;
        index.tiles.push(tile);
        entries.insert(square, tile_entries);
        progress.advance(1);
    }
    progress.end(&count(index.tiles.len(), "tile"));
    commit::write_directory(&mut index, None, |square| Ok(entries[&square].clone()), &folder.path)?;
    let mut record = map.record.clone();
    record.errors = record
        .errors
        .map(|errors| moved_errors(&errors, |at| Some(to_world(projection.to_degrees(at), at))));
    commit::stage(index, record, &folder.path, folder.clone(), None)
}
