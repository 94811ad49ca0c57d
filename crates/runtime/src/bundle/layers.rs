//! Reads and writes the tables of the fitted layers.

use std::io;
use std::sync::Arc;

use super::Damage;
use super::archive::{Reader, Writer};
use super::base::required;
use super::columns::{Counts, Stored, table_of};
use crate::map::*;
use crate::parallel;
use crate::survey::{EmitterId, PointId};
use crate::table::Table;

/// Writes every layer except the survey, which comes last in the file.
pub fn write(layers: &Layers, writer: &mut Writer<'_>) -> io::Result<()> {
    let Layers { survey: _, lpm, histograms, path_loss, spots, gp, ranks, field } = layers;
    if let Some(lpm) = lpm {
        writer.add_structs("lpm", "emitter", &lpm.levels)?;
    }
    if let Some(histograms) = histograms {
        writer.add_structs("histograms", "emitter", &histograms.moments)?;
        writer.add_structs("histogram_bins", "histogram", &histograms.bins)?;
    }
    if let Some(path_loss) = path_loss {
        writer.add_emitter_models("path_loss", &path_loss.sources)?;
    }
    if let Some(spots) = spots {
        writer.add("spots", table_of(&spots.spots))?;
        let spot_of = spots.spot_of.iter().copied();
        writer.add("spot_points", Table::default().with_optional("spot", spot_of))?;
        writer.add_structs("spot_detections", "emitter", &spots.detections)?;
        writer.add_structs("spot_transitions", "from_spot", &spots.transitions)?;
    }
    if let Some(gp) = gp {
        writer.add_emitter_models("gp_models", &gp.models)?;
        writer.add_structs("gp_predictions", "emitter", &gp.predictions)?;
    }
    ranks.iter().try_for_each(|layer| write_ranks(layer, writer))?;
    field.iter().try_for_each(|layer| super::field::write(layer, writer))
}

/// Reads the `wanted` layers. The two largest, `field` and `gp`, are read in parallel with the
/// rest, because each has single-threaded steps.
pub fn read(reader: &Reader, model: &Model, wanted: &[Layer]) -> Result<Layers, Damage> {
    fn read_if<T>(
        is_wanted: bool,
        read: impl FnOnce() -> Result<T, Damage>,
    ) -> Result<Option<Arc<T>>, Damage> {
        is_wanted.then(|| read().map(Arc::new)).transpose()
    }
    let counts = Counts {
        emitters: model.emitters.len(),
        points: model.grid.points.len(),
        arcs: 2 * model.grid.links.len(),
    };
    let has = |layer| wanted.contains(&layer);
    let field = || read_if(has(Layer::Field), || super::field::read(reader, counts));
    let gp = || read_if(has(Layer::Gp), || read_gp(reader, counts));
    let others = || -> Result<Layers, Damage> {
        Ok(Layers {
            lpm: read_if(has(Layer::Lpm), || read_lpm(reader, counts))?,
            histograms: read_if(has(Layer::Histograms), || read_histograms(reader, counts))?,
            path_loss: read_if(has(Layer::PathLoss), || read_path_loss(reader, counts))?,
            spots: read_if(has(Layer::Spots), || read_spots(reader, counts))?,
            ranks: read_if(has(Layer::Ranks), || read_ranks(reader, counts))?,
            survey: read_if(has(Layer::Survey), || super::survey::read(reader, model))?,
            field: None,
            gp: None,
        })
    };
    let ((field, gp), others) = parallel::join(|| parallel::join(field, gp), others);
    Ok(Layers { field: field?, gp: gp?, ..others? })
}

fn read_lpm(reader: &Reader, counts: Counts) -> Result<Lpm, Damage> {
    Ok(Lpm {
        levels: counts.rows_by_emitter(reader, "lpm")?,
        min_level_dbm: required(reader.manifest.min_level_dbm, "min_level_dbm")?,
    })
}

fn read_histograms(reader: &Reader, counts: Counts) -> Result<Histograms, Damage> {
    let moments = counts.rows_by_emitter(reader, "histograms")?;
    let histograms = moments.items().len();
    let bins =
        reader.rows("histogram_bins", "histogram", histograms, |table| counts.structs(table))?;
    Ok(Histograms { moments, bins })
}

fn read_path_loss(reader: &Reader, counts: Counts) -> Result<PathLoss, Damage> {
    Ok(PathLoss {
        sources: counts.emitter_models(reader, "path_loss")?,
        exponent: required(reader.manifest.path_loss_exponent, "path_loss_exponent")?,
    })
}

fn read_spots(reader: &Reader, counts: Counts) -> Result<Spots, Damage> {
    let spots: Vec<Spot> = reader.table("spots", |table| counts.structs(table))?;
    let spot_of = reader.table("spot_points", |table| match table.rows == counts.points {
        true => table.get_optional_indices("spot", spots.len()),
        false => Err("it must have one row for each point".to_owned()),
    })?;
    let shares = |name, key, rows| {
        reader.rows(name, key, rows, |table| {
            table.get_indices("spot", spots.len())?;
            counts.structs(table)
        })
    };
    Ok(Spots {
        detections: shares("spot_detections", "emitter", counts.emitters)?,
        transitions: shares("spot_transitions", "from_spot", spots.len())?,
        size_m: required(reader.manifest.spot_size_m, "spot_size_m")?,
        spot_of: spot_of.into_iter().map(|spot| spot.map(|spot| spot as u32)).collect(),
        spots,
    })
}

fn read_gp(reader: &Reader, counts: Counts) -> Result<Gp, Damage> {
    Ok(Gp {
        models: counts.emitter_models(reader, "gp_models")?,
        predictions: counts.rows_by_emitter(reader, "gp_predictions")?,
    })
}

fn write_ranks(Ranks { counts }: &Ranks, writer: &mut Writer<'_>) -> io::Result<()> {
    writer.add_rows("ranks", "emitter", counts, |table, items| {
        table
            .with("point", items.clone().map(|item| item.point.0))
            .with("rank", items.clone().map(|item| u32::from(item.rank)))
            .with_optional("previous", items.clone().map(|item| Some(item.previous?.0)))
            .with("count", items.map(|item| item.count))
    })
}

fn read_ranks(reader: &Reader, counts: Counts) -> Result<Ranks, Damage> {
    let counts = reader.rows("ranks", "emitter", counts.emitters, |table| {
        let (point, rank) =
            (PointId::read(table, "point", counts)?, table.get_indices("rank", MAX_RANKS)?);
        let (previous, count) =
            (table.get_optional_indices("previous", counts.emitters)?, table.get("count")?);
        Ok((0..table.rows)
            .map(|i| RankCount {
                point: point[i],
                rank: rank[i] as u8,
                previous: previous[i].map(EmitterId::new),
                count: count[i],
            })
            .collect())
    })?;
    Ok(Ranks { counts })
}
