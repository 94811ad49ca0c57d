//! Reads and writes the tables of the `field` layer.

use std::io;

use super::archive::{Reader, Writer};
use super::base::required;
use super::columns::{Counts, table_of};
use super::{Damage, compact};
use crate::map::{
    CoverageCircle, EmitterParameters, Fingerprint, LevelDistribution, MAX_NETWORKS, RangeModel,
    RegressionCoefficients, SignalModel,
};
use crate::table::Table;

pub fn write(field: &SignalModel, writer: &mut Writer<'_>) -> io::Result<()> {
    let sources = || field.sources.iter();
    let table = Table::default()
        .with("network", sources().map(|source| u32::from(source.network)))
        .with("weakest_dbm", sources().map(|source| source.weakest_dbm))
        .with_optional("mean_dbm", sources().map(|source| Some(source.level?.mean_dbm)))
        .with_optional("deviation_db", sources().map(|source| Some(source.level?.deviation_db)))
        .with("sightings", sources().map(|source| source.sightings))
        .with_optional("range_x", sources().map(|source| Some(source.circle?.x)))
        .with_optional("range_y", sources().map(|source| Some(source.circle?.y)))
        .with_optional("range_m", sources().map(|source| Some(source.circle?.radius_m)));
    writer.add("field_emitters", table)?;

    match field.is_compact {
        true => compact::write(field, writer)?,
        false => writer.add_structs("field_forecasts", "emitter", &field.forecasts)?,
    }

    writer.add_rows("field_densities", "network", &field.densities, |table, items| {
        table.with("density", items.copied())
    })?;

    let coefficients = || (0..field.fingerprints.len()).map(|number| field.regression.get(number));
    let table = table_of(&field.fingerprints)
        .with_optional("regression_x", coefficients().map(|fitted| Some(fitted?.x)))
        .with_optional("regression_y", coefficients().map(|fitted| Some(fitted?.y)))
        .with_optional("regression_weight", coefficients().map(|fitted| Some(fitted?.weight)));
    writer.add("field_fingerprints", table)?;

    if !field.is_compact {
        writer.add_structs("field_strengths", "emitter", &field.strengths)?;
    }
    if let Some(RangeModel { anchors, scans, ranges }) = &field.ranges {
        writer.add_emitter_models("field_anchors", anchors)?;
        writer.add_structs("field_range_scans", "point", scans)?;
        writer.add_structs("field_ranges", "scan", ranges)?;
    }
    writer.add("field_turns", table_of(&field.turns))
}

/// A smaller bandwidth would overflow the indices of the cells into which it divides the map.
const MIN_BANDWIDTH_M: f64 = 1e-6;

pub fn read(reader: &Reader, counts: Counts) -> Result<SignalModel, Damage> {
    let sources: Vec<EmitterParameters> = reader.table("field_emitters", |table| {
        let (network, weakest) =
            (table.get_indices("network", MAX_NETWORKS)?, table.get("weakest_dbm")?);
        let (mean, deviation) =
            (table.get_optional::<f32>("mean_dbm")?, table.get_optional::<f32>("deviation_db")?);
        let level =
            |i: usize| Some(LevelDistribution { mean_dbm: mean[i]?, deviation_db: deviation[i]? });
        let (sightings, circles) = (table.get_or_default::<f32>("sightings")?, circles(table)?);
        Ok((0..table.rows)
            .map(|i| EmitterParameters {
                network: network[i] as u8,
                weakest_dbm: weakest[i],
                level: level(i),
                sightings: sightings[i].max(0.0),
                circle: circles[i],
            })
            .collect())
    })?;
    let networks = sources.iter().map(|source| usize::from(source.network) + 1).max().unwrap_or(0);
    let is_compact = reader.manifest.tables.contains_key(compact::FORECASTS);
    let forecasts = match is_compact {
        true => compact::read_forecasts(reader, counts.emitters, counts.points)?,
        false => counts.rows_by_emitter(reader, "field_forecasts")?,
    };
    let densities =
        reader.rows("field_densities", "network", networks, |table| table.get("density"))?;
    if sources.len() != counts.emitters || densities.rows().any(|row| row.len() != counts.points) {
        return Err("the `field` layer does not fit the map's emitters and points".to_owned());
    }
    let (fingerprints, regression): (Vec<Fingerprint>, _) = reader
        .table("field_fingerprints", |table| Ok((counts.structs(table)?, regression(table)?)))?;
    let strengths = match is_compact {
        true => compact::read_strengths(reader, counts.emitters, fingerprints.len())?,
        false => reader.rows("field_strengths", "emitter", counts.emitters, |table| {
            table.get_indices("fingerprint", fingerprints.len())?;
            counts.structs(table)
        })?,
    };
    let turns = reader.table("field_turns", |table| counts.structs(table))?;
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
        ranges: reader
            .manifest
            .tables
            .contains_key("field_anchors")
            .then(|| ranges(reader, counts))
            .transpose()?,
    })
}

fn ranges(reader: &Reader, counts: Counts) -> Result<RangeModel, Damage> {
    let scans =
        reader.rows("field_range_scans", "point", counts.points, |table| counts.structs(table))?;
    Ok(RangeModel {
        anchors: counts.emitter_models(reader, "field_anchors")?,
        ranges: reader
            .rows("field_ranges", "scan", scans.items().len(), |table| counts.structs(table))?,
        scans,
    })
}

/// Reads each emitter's coverage circle. Maps of format 1 have no circles.
fn circles(table: &Table) -> Result<Vec<Option<CoverageCircle>>, Damage> {
    if table.column("range_m").is_none() {
        return Ok(vec![None; table.rows]);
    }
    let (x, y) = (table.get_optional("range_x")?, table.get_optional("range_y")?);
    let radius_m = table.get_optional::<f32>("range_m")?;
    let circle = |i: usize| {
        Some(CoverageCircle { x: x[i]?, y: y[i]?, radius_m: radius_m[i].filter(|&m| m > 0.0)? })
    };
    Ok((0..table.rows).map(circle).collect())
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
