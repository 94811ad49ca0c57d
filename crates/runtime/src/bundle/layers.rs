//! Reads and writes the tables of the fitted layers.

use std::io;
use std::sync::Arc;

use super::Damage;
use super::archive::{Reader, Writer};
use super::base::{Counts, point_ids, positions, required, with_positions};
use crate::collections::rows::Rows;
use crate::map::*;
use crate::parallel;
use crate::survey::EmitterId;
use crate::table::Table;

/// Writes every layer except the survey, which comes last in the file.
pub fn write(layers: &Layers, writer: &mut Writer<'_>) -> io::Result<()> {
    let Layers { survey: _, lpm, histograms, path_loss, spots, gp, ranks, field } = layers;
    lpm.iter().try_for_each(|layer| write_lpm(layer, writer))?;
    histograms.iter().try_for_each(|layer| write_histograms(layer, writer))?;
    path_loss.iter().try_for_each(|layer| write_path_loss(layer, writer))?;
    spots.iter().try_for_each(|layer| write_spots(layer, writer))?;
    gp.iter().try_for_each(|layer| write_gp(layer, writer))?;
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
    let counts = Counts { emitters: model.emitters.len(), points: model.grid.points.len() };
    let has = |layer| wanted.contains(&layer);
    let field = || read_if(has(Layer::Field), || super::field::read(reader, counts, &model.grid));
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

/// Returns a table with one row for each emitter that has a model, and an iterator over the models.
fn by_emitter<T>(models: &[Option<T>]) -> (Table, impl Iterator<Item = &T> + Clone) {
    let emitters =
        (0u32..).zip(models).filter(|(_, model)| model.is_some()).map(|(emitter, _)| emitter);
    (Table::default().with("emitter", emitters), models.iter().flatten())
}

fn read_by_emitter<T: Copy>(
    table: &Table,
    counts: Counts,
    model: impl Fn(usize) -> T,
) -> Result<Vec<Option<T>>, Damage> {
    let mut models = vec![None; counts.emitters];
    let emitters = table.get_indices("emitter", counts.emitters)?;
    emitters.into_iter().enumerate().for_each(|(row, emitter)| models[emitter] = Some(model(row)));
    Ok(models)
}

fn write_lpm(Lpm { levels, .. }: &Lpm, writer: &mut Writer<'_>) -> io::Result<()> {
    writer.add_rows("lpm", "emitter", levels, |table, items| {
        table
            .with("point", items.clone().map(|level| level.point.0))
            .with("mean_dbm", items.map(|level| level.mean_dbm))
    })
}

fn read_lpm(reader: &Reader, counts: Counts) -> Result<Lpm, Damage> {
    let levels = reader.rows("lpm", "emitter", counts.emitters, |table| {
        let (point, mean_dbm) = (point_ids(table, counts)?, table.get("mean_dbm")?);
        Ok((0..table.rows).map(|i| Level { point: point[i], mean_dbm: mean_dbm[i] }).collect())
    })?;
    Ok(Lpm { min_level_dbm: required(reader.manifest.min_level_dbm, "min_level_dbm")?, levels })
}

fn write_histograms(
    Histograms { moments, bins }: &Histograms,
    writer: &mut Writer<'_>,
) -> io::Result<()> {
    writer.add_rows("histograms", "emitter", moments, |table, items| {
        table
            .with("point", items.clone().map(|item| item.point.0))
            .with("count", items.clone().map(|item| item.count))
            .with("mean_dbm", items.clone().map(|item| item.mean_dbm))
            .with("variance_db2", items.map(|item| item.variance_db2))
    })?;
    writer.add_rows("histogram_bins", "histogram", bins, |table, items| {
        table
            .with("level_dbm", items.clone().map(|bin| bin.level_dbm))
            .with("count", items.map(|bin| bin.count))
    })
}

fn read_histograms(reader: &Reader, counts: Counts) -> Result<Histograms, Damage> {
    let moments = reader.rows("histograms", "emitter", counts.emitters, |table| {
        let (point, count) = (point_ids(table, counts)?, table.get("count")?);
        let (mean, variance) = (table.get("mean_dbm")?, table.get("variance_db2")?);
        let moments = |i: usize| Moments {
            point: point[i],
            count: count[i],
            mean_dbm: mean[i],
            variance_db2: variance[i],
        };
        Ok((0..table.rows).map(moments).collect())
    })?;
    let bins = reader.rows("histogram_bins", "histogram", moments.items().len(), |table| {
        let (level_dbm, count) = (table.get("level_dbm")?, table.get("count")?);
        Ok((0..table.rows).map(|i| Bin { level_dbm: level_dbm[i], count: count[i] }).collect())
    })?;
    Ok(Histograms { moments, bins })
}

fn write_path_loss(layer: &PathLoss, writer: &mut Writer<'_>) -> io::Result<()> {
    let (table, sources) = by_emitter(&layer.sources);
    let table = with_positions(table, sources.clone().map(|source| source.position))
        .with("estimated", sources.clone().map(|source| source.is_estimated))
        .with("power_dbm", sources.clone().map(|source| source.power_dbm))
        .with("variance_db2", sources.clone().map(|source| source.variance_db2))
        .with("range_m", sources.map(|source| source.range_m));
    writer.add("path_loss", table)
}

fn read_path_loss(reader: &Reader, counts: Counts) -> Result<PathLoss, Damage> {
    let sources = reader.table("path_loss", |table| {
        let (position, estimated, power) =
            (positions(table)?, table.get("estimated")?, table.get("power_dbm")?);
        let (variance, range) = (table.get("variance_db2")?, table.get("range_m")?);
        read_by_emitter(table, counts, |i| Source {
            position: position[i],
            is_estimated: estimated[i],
            power_dbm: power[i],
            variance_db2: variance[i],
            range_m: range[i],
        })
    })?;
    Ok(PathLoss {
        exponent: required(reader.manifest.path_loss_exponent, "path_loss_exponent")?,
        sources,
    })
}

fn write_spots(layer: &Spots, writer: &mut Writer<'_>) -> io::Result<()> {
    let table = with_positions(Table::default(), layer.spots.iter().map(|spot| spot.centre))
        .with("floor_probability", layer.spots.iter().map(|spot| spot.floor_probability));
    writer.add("spots", table)?;
    writer.add(
        "spot_points",
        Table::default().with_optional("spot", layer.spot_of.iter().copied()),
    )?;
    let mut shares = |name, key, rows: &Rows<SpotShare>| {
        writer.add_rows(name, key, rows, |table, items| {
            table
                .with("spot", items.clone().map(|share| share.spot))
                .with("probability", items.map(|share| share.probability))
        })
    };
    shares("spot_detections", "emitter", &layer.detections)?;
    shares("spot_transitions", "from_spot", &layer.transitions)
}

fn read_spots(reader: &Reader, counts: Counts) -> Result<Spots, Damage> {
    let spots: Vec<Spot> = reader.table("spots", |table| {
        let rows = positions(table)?.into_iter().zip(table.get("floor_probability")?);
        Ok(rows.map(|(centre, floor_probability)| Spot { centre, floor_probability }).collect())
    })?;
    let spot_of = reader.table("spot_points", |table| match table.rows == counts.points {
        true => table.get_optional_indices("spot", spots.len()),
        false => Err("it must have one row for each point".to_owned()),
    })?;
    let shares = |name, key, rows| {
        reader.rows(name, key, rows, |table| {
            let (spot, probability) =
                (table.get_indices("spot", spots.len())?, table.get("probability")?);
            Ok((0..table.rows)
                .map(|i| SpotShare { spot: spot[i] as u32, probability: probability[i] })
                .collect())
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

fn write_gp(Gp { models, predictions }: &Gp, writer: &mut Writer<'_>) -> io::Result<()> {
    let (table, models) = by_emitter(models);
    let table = table
        .with("mean_dbm", models.clone().map(|model| model.mean_dbm))
        .with("signal_db", models.clone().map(|model| model.hyperparameters.signal_db))
        .with("length_m", models.clone().map(|model| model.hyperparameters.length_m))
        .with("noise_db", models.clone().map(|model| model.hyperparameters.noise_db))
        .with("scan_variance_db2", models.clone().map(|model| model.scan_variance_db2))
        .with("pooled", models.clone().map(|model| model.is_pooled))
        .with("training_points", models.clone().map(|model| model.training_points))
        .with("ln_marginal_likelihood", models.map(|model| model.ln_marginal_likelihood));
    writer.add("gp_models", table)?;
    writer.add_rows("gp_predictions", "emitter", predictions, |table, items| {
        table
            .with("point", items.clone().map(|prediction| prediction.point.0))
            .with("mean_dbm", items.clone().map(|prediction| prediction.mean_dbm))
            .with("variance_db2", items.map(|prediction| prediction.variance_db2))
    })
}

fn read_gp(reader: &Reader, counts: Counts) -> Result<Gp, Damage> {
    let models = reader.table("gp_models", |table| {
        let (signal, length, noise) =
            (table.get("signal_db")?, table.get("length_m")?, table.get("noise_db")?);
        let (mean, variance, pooled) =
            (table.get("mean_dbm")?, table.get("scan_variance_db2")?, table.get("pooled")?);
        let (points, likelihood) =
            (table.get("training_points")?, table.get("ln_marginal_likelihood")?);
        read_by_emitter(table, counts, |i| GpModel {
            hyperparameters: Hyperparameters {
                signal_db: signal[i],
                length_m: length[i],
                noise_db: noise[i],
            },
            is_pooled: pooled[i],
            mean_dbm: mean[i],
            scan_variance_db2: variance[i],
            training_points: points[i],
            ln_marginal_likelihood: likelihood[i],
        })
    })?;
    let predictions = reader.rows("gp_predictions", "emitter", counts.emitters, |table| {
        let (point, mean, variance) =
            (point_ids(table, counts)?, table.get("mean_dbm")?, table.get("variance_db2")?);
        let prediction =
            |i: usize| Prediction { point: point[i], mean_dbm: mean[i], variance_db2: variance[i] };
        Ok((0..table.rows).map(prediction).collect())
    })?;
    Ok(Gp { models, predictions })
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
        let (point, rank) = (point_ids(table, counts)?, table.get_indices("rank", MAX_RANKS)?);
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
