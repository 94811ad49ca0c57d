//! Reads and writes the tables of the `field` layer.

use std::io;

use super::archive::{Reader, Writer};
use super::base::{Counts, point_ids, required};
use super::{Damage, compact};
use crate::collections::rows::Rows;
use crate::map::{
    EmitterRange, FieldSource, Fingerprint, LevelDistribution, MAX_NETWORKS,
    RegressionCoefficients, SignalModel, SignalPrediction, Strength, Turn,
};
use crate::survey::ArcId;
use crate::table::Table;
use crate::walkable::Grid;

pub fn write(field: &SignalModel, writer: &mut Writer<'_>) -> io::Result<()> {
    let sources = || field.sources.iter();
    let table = Table::default()
        .with("network", sources().map(|source| u32::from(source.network)))
        .with("weakest_dbm", sources().map(|source| source.weakest_dbm))
        .with_optional("mean_dbm", sources().map(|source| Some(source.level?.mean_dbm)))
        .with_optional("deviation_db", sources().map(|source| Some(source.level?.deviation_db)))
        .with("sightings", sources().map(|source| source.sightings))
        .with_optional("range_x", sources().map(|source| Some(source.range?.x)))
        .with_optional("range_y", sources().map(|source| Some(source.range?.y)))
        .with_optional("range_m", sources().map(|source| Some(source.range?.radius_m)));
    writer.add("field_emitters", table)?;

    match field.is_compact {
        true => compact::write(field, writer)?,
        false => write_forecasts(field, writer)?,
    }

    writer.add_rows("field_densities", "network", &field.densities, |table, items| {
        table.with("density", items.copied())
    })?;

    let table = Table::default()
        .with("point", field.fingerprints.iter().map(|fingerprint| fingerprint.point.0))
        .with("weight", field.fingerprints.iter().map(|fingerprint| fingerprint.weight));
    let coefficients = || (0..field.fingerprints.len()).map(|number| field.regression.get(number));
    let table = table
        .with_optional("regression_x", coefficients().map(|fitted| Some(fitted?.x)))
        .with_optional("regression_y", coefficients().map(|fitted| Some(fitted?.y)))
        .with_optional("regression_weight", coefficients().map(|fitted| Some(fitted?.weight)));
    writer.add("field_fingerprints", table)?;

    if !field.is_compact {
        writer.add_rows("field_strengths", "emitter", &field.strengths, |table, items| {
            table
                .with("fingerprint", items.clone().map(|item| item.fingerprint))
                .with("strength", items.map(|item| item.strength))
        })?;
    }

    let table = Table::default()
        .with("from_arc", field.turns.iter().map(|turn| turn.from.0))
        .with("to_arc", field.turns.iter().map(|turn| turn.to.0))
        .with("trips", field.turns.iter().map(|turn| turn.trips));
    writer.add("field_turns", table)
}

fn write_forecasts(field: &SignalModel, writer: &mut Writer<'_>) -> io::Result<()> {
    writer.add_rows("field_forecasts", "emitter", &field.forecasts, |table, items| {
        table
            .with("point", items.clone().map(|forecast| forecast.point.0))
            .with("heard", items.clone().map(|forecast| forecast.heard))
            .with("serving", items.clone().map(|forecast| forecast.serving))
            .with("mean_dbm", items.clone().map(|forecast| forecast.level.mean_dbm))
            .with("deviation_db", items.map(|forecast| forecast.level.deviation_db))
    })
}

/// A smaller bandwidth would overflow the indices of the cells into which it divides the map.
const MIN_BANDWIDTH_M: f64 = 1e-6;

pub fn read(reader: &Reader, counts: Counts, grid: &Grid) -> Result<SignalModel, Damage> {
    let sources: Vec<FieldSource> = reader.table("field_emitters", |table| {
        let (network, weakest) =
            (table.get_indices("network", MAX_NETWORKS)?, table.get("weakest_dbm")?);
        let (mean, deviation) =
            (table.get_optional::<f32>("mean_dbm")?, table.get_optional::<f32>("deviation_db")?);
        let level =
            |i: usize| Some(LevelDistribution { mean_dbm: mean[i]?, deviation_db: deviation[i]? });
        let (sightings, ranges) = (table.get_or_default::<f32>("sightings")?, ranges(table)?);
        Ok((0..table.rows)
            .map(|i| FieldSource {
                network: network[i] as u8,
                weakest_dbm: weakest[i],
                level: level(i),
                sightings: sightings[i].max(0.0),
                range: ranges[i],
            })
            .collect())
    })?;
    let networks = sources.iter().map(|source| usize::from(source.network) + 1).max().unwrap_or(0);
    let is_compact = reader.manifest.tables.contains_key(compact::FORECASTS);
    let forecasts = match is_compact {
        true => compact::read_forecasts(reader, counts.emitters, counts.points)?,
        false => read_forecasts(reader, counts)?,
    };
    let densities =
        reader.rows("field_densities", "network", networks, |table| table.get("density"))?;
    if sources.len() != counts.emitters || densities.rows().any(|row| row.len() != counts.points) {
        return Err("the `field` layer does not fit the map's emitters and points".to_owned());
    }
    let (fingerprints, regression): (Vec<Fingerprint>, _) =
        reader.table("field_fingerprints", |table| {
            let rows = point_ids(table, counts)?.into_iter().zip(table.get("weight")?);
            Ok((
                rows.map(|(point, weight)| Fingerprint { point, weight }).collect(),
                regression(table)?,
            ))
        })?;
    let strengths = match is_compact {
        true => compact::read_strengths(reader, counts.emitters, fingerprints.len())?,
        false => read_strengths(reader, counts, fingerprints.len())?,
    };
    let turns = reader.table("field_turns", |table| {
        let arcs = |name| table.get_indices(name, 2 * grid.links.len());
        let (from, to, trips) = (arcs("from_arc")?, arcs("to_arc")?, table.get("trips")?);
        Ok((0..table.rows)
            .map(|i| Turn { from: ArcId::new(from[i]), to: ArcId::new(to[i]), trips: trips[i] })
            .collect())
    })?;
    let bandwidth_m = required(
        reader.manifest.field_bandwidth_m.filter(|&metres| metres >= MIN_BANDWIDTH_M),
        "field_bandwidth_m",
    )?;
    let network_bandwidths_m = reader.manifest.network_bandwidths_m.clone();
    Ok(SignalModel {
        is_compact,
        bandwidth_m,
        network_bandwidths_m,
        sources,
        forecasts,
        densities,
        fingerprints,
        strengths,
        turns,
        regression,
    })
}

fn read_forecasts(reader: &Reader, counts: Counts) -> Result<Rows<SignalPrediction>, Damage> {
    reader.rows("field_forecasts", "emitter", counts.emitters, |table| {
        let (point, heard, serving) =
            (point_ids(table, counts)?, table.get("heard")?, table.get("serving")?);
        let (mean, deviation) = (table.get("mean_dbm")?, table.get("deviation_db")?);
        Ok((0..table.rows)
            .map(|i| SignalPrediction {
                point: point[i],
                heard: heard[i],
                serving: serving[i],
                level: LevelDistribution { mean_dbm: mean[i], deviation_db: deviation[i] },
            })
            .collect())
    })
}

fn read_strengths(
    reader: &Reader,
    counts: Counts,
    fingerprints: usize,
) -> Result<Rows<Strength>, Damage> {
    reader.rows("field_strengths", "emitter", counts.emitters, |table| {
        let (fingerprint, strength) =
            (table.get_indices("fingerprint", fingerprints)?, table.get("strength")?);
        Ok((0..table.rows)
            .map(|i| Strength { fingerprint: fingerprint[i] as u32, strength: strength[i] })
            .collect())
    })
}

/// Reads each emitter's range. Maps of format 1 have no ranges.
fn ranges(table: &Table) -> Result<Vec<Option<EmitterRange>>, Damage> {
    if table.column("range_m").is_none() {
        return Ok(vec![None; table.rows]);
    }
    let (x, y) = (table.get_optional("range_x")?, table.get_optional("range_y")?);
    let radius_m = table.get_optional::<f32>("range_m")?;
    let range = |i: usize| {
        Some(EmitterRange { x: x[i]?, y: y[i]?, radius_m: radius_m[i].filter(|&m| m > 0.0)? })
    };
    Ok((0..table.rows).map(range).collect())
}

/// Reads the regression coefficients. The result is empty unless every fingerprint has them.
fn regression(table: &Table) -> Result<Vec<RegressionCoefficients>, Damage> {
    if table.column("regression_weight").is_none() {
        return Ok(Vec::new());
    }
    let (x, y) = (table.get_optional("regression_x")?, table.get_optional("regression_y")?);
    let weight = table.get_optional("regression_weight")?;
    let coefficients =
        |i: usize| Some(RegressionCoefficients { x: x[i]?, y: y[i]?, weight: weight[i]? });
    Ok((0..table.rows).map(coefficients).collect::<Option<_>>().unwrap_or_default())
}
