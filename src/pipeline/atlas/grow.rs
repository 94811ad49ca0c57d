//! Converts a map file to an atlas with the same scans, roads, calibration and record.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use runtime::error::{Error, Result};
use runtime::map::{AtlasIndex, Layer, Map};
use runtime::progress::{Progress, Quiet};
use runtime::settings::Settings;
use runtime::spatial::Square;
use runtime::text::count;

use super::gather::Gathered;
use super::layout::{self, Divider};
use super::work::WorkFolder;
use super::{builder, commit, load, margin};
use crate::store::atlas::Atlas;
use crate::validate::{moved_errors, to_world};

/// Returns the unsaved atlas and its head. `settings` determine the size of the tiles.
pub fn grow(
    map: &Map,
    settings: &Settings,
    output: Option<&Path>,
    progress: &dyn Progress,
) -> Result<(Arc<Atlas>, Map)> {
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

    let folder = Arc::new(WorkFolder::new(output, "grow")?);
    let (pooled, mut calibration) = (fit::pooled_numbers(&map.model), map.calibration.clone());
    calibration.settings.atlas = settings.atlas.clone();
    let (mut tiles, mut entries) = (Vec::new(), BTreeMap::new());
    progress.begin("dividing the map into tiles", squares.len());
    for square in squares {
        let bounds = grid.bounds(square);
        let frame = load::frame_at(bounds.centre(), map.model.frame);
        let gather =
            |margin_m| Gathered::of_map(map, bounds.padded(margin_m), frame, map.settings());
        let margin_m =
            margin::fitted(grid, square, |metres| Ok(gather(metres).survey), settings)?.metres;
        let gathered = gather(margin_m);
        let site = gathered.site(&[], map.settings())?;
        let ground = Some(bounds.padded(margin_m));
        let mut tile_map = builder::fit_gathered(
            gathered,
            &site,
            &calibration,
            &pooled,
            Layer::ALL,
            ground,
            &Quiet(progress),
        )?;
        tile_map.record.provenance.road_credit.clone_from(&map.record.provenance.road_credit);
        let (tile, tile_entries) =
            commit::store_tile(&mut tile_map, grid, square, margin_m, &folder.path)?;
        tiles.push(tile);
        entries.insert(square, tile_entries);
        progress.advance(1);
    }
    progress.end(&count(tiles.len(), "tile"));

    let mut index = AtlasIndex {
        grid,
        frame: load::frame_at(projection.to_degrees(&Default::default()), map.model.frame),
        layers: map.model.contents().layers.iter().map(|layer| layer.name().to_owned()).collect(),
        emitters: 0,
        pooled,
        settings: calibration.settings.clone(),
        tuning: calibration,
        record: String::new(),
        tiles,
    };
    commit::write_directory(&mut index, None, |square| Ok(entries[&square].clone()), &folder.path)?;
    let mut record = map.record.clone();
    record.errors = record
        .errors
        .map(|errors| moved_errors(&errors, |at| Some(to_world(projection.to_degrees(at), at))));
    commit::stage(index, record, &folder.path, folder.clone(), None)
}
