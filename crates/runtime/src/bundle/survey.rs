//! Reads and writes the cleaned survey: the tables `trips`, `scans`, `readings` and `retired`, and
//! the lists `left_out` and `excluded`.

use std::io;

use super::Damage;
use super::archive::{Reader, Writer};
use super::columns::{positions, with_positions};
use crate::collections::rows::Rows;
use crate::map::{LeftOut, Model};
use crate::survey::{
    ArcId, Emitter, EmitterId, PointId, Quality, Reading, RetiredReading, Scan, Survey, SurveyScan,
    Trip,
};
use crate::table::{Table, TimeMs};

pub fn write(survey: &Survey, writer: &mut Writer<'_>) -> io::Result<()> {
    let table = Table::default()
        .with("input", survey.trips.iter().map(|trip| trip.input))
        .with("label", survey.trips.iter().map(|trip| trip.label.clone()))
        .with("device", survey.trips.iter().map(|trip| trip.device.clone()));
    writer.add("trips", table)?;

    let trip_numbers = (0u32..)
        .zip(&survey.trips)
        .flat_map(|(number, trip)| trip.scans.iter().map(move |_| number));
    let table = Table::default()
        .with("trip", trip_numbers)
        .with_optional("time", survey.scans().map(|at| at.scan.time_ms.map(TimeMs)));
    let table = with_positions(table, survey.positions())
        .with_optional("accuracy_m", survey.scans().map(|at| at.accuracy_m))
        .with("complete", survey.scans().map(|at| at.scan.complete))
        .with("doubtful", survey.scans().map(|at| at.is_doubtful))
        .with("outdated", survey.scans().map(|at| at.is_outdated))
        .with("point", survey.scans().map(|at| at.point.0))
        .with_optional("arc", survey.scans().map(|at| Some(at.arc?.0)));
    writer.add("scans", table)?;

    write_retired(survey, writer)?;
    let readings: Rows<Reading> =
        survey.scans().map(|at| at.scan.readings().iter().copied()).collect();
    writer.add_rows("readings", "scan", &readings, |table, items| {
        table
            .with("emitter", items.clone().map(|reading| reading.emitter.0))
            .with_optional("level_dbm", items.clone().map(|reading| reading.level_dbm))
            .with("serving", items.clone().map(|reading| reading.serving))
            .with("age_ms", items.clone().map(|reading| reading.age_ms))
            .with_optional("rsrq_db", items.clone().map(|reading| reading.quality.rsrq_db()))
            .with_optional("sinr_db", items.map(|reading| reading.quality.sinr_db()))
    })
}

pub fn read(reader: &Reader, model: &Model) -> Result<Survey, Damage> {
    let mut trips: Vec<Trip> = reader.table("trips", |table| {
        let names = table.get("label")?.into_iter().zip(table.get("device")?);
        let trip = |(input, (label, device))| Trip { input, label, device, scans: Vec::new() };
        let inputs = table.get_indices("input", reader.manifest.provenance.inputs.len().max(1))?;
        Ok(inputs.into_iter().map(|input| input as u32).zip(names).map(trip).collect())
    })?;
    let mut scans: Vec<(usize, SurveyScan)> = reader.table("scans", |table| {
        let (trip, time) =
            (table.get_indices("trip", trips.len())?, table.get_optional::<TimeMs>("time")?);
        let (position, accuracy_m) = (positions(table)?, table.get_optional("accuracy_m")?);
        let (complete, point) =
            (table.get("complete")?, table.get_indices("point", model.grid.points.len())?);
        let arc = table.get_optional_indices("arc", 2 * model.grid.road_links().len())?;
        let (doubtful, outdated) = (table.get("doubtful")?, table.get("outdated")?);
        let scan = |i: usize| SurveyScan {
            is_doubtful: doubtful[i],
            is_outdated: outdated[i],
            scan: Scan::new(time[i].map(|time| time.0), complete[i], Vec::new()),
            position: position[i],
            accuracy_m: accuracy_m[i],
            arc: arc[i].map(ArcId::new),
            point: PointId::new(point[i]),
            retired: Vec::new(),
        };
        Ok((0..table.rows).map(|i| (trip[i], scan(i))).collect())
    })?;
    for (scan, reading) in read_retired(reader, scans.len())? {
        scans[scan].1.retired.push(reading);
    }
    let readings = reader.rows("readings", "scan", scans.len(), |table| {
        let emitter = table.get_indices("emitter", model.emitters.len())?;
        let (level_dbm, serving) = (table.get_optional("level_dbm")?, table.get("serving")?);
        let age_ms = table.get_or_default("age_ms")?;
        let optional =
            |name| table.column(name).map_or(Ok(Vec::new()), |_| table.get_optional::<f32>(name));
        let (rsrq_db, sinr_db) = (optional("rsrq_db")?, optional("sinr_db")?);
        let value = |column: &[Option<f32>], i: usize| column.get(i)?.map(f64::from);
        let reading = |i: usize| Reading {
            emitter: EmitterId::new(emitter[i]),
            level_dbm: level_dbm[i],
            serving: serving[i],
            age_ms: age_ms[i],
            quality: Quality::new(value(&rsrq_db, i), value(&sinr_db, i)),
        };
        Ok((0..table.rows).map(reading).collect())
    })?;
    for ((trip, at), readings) in scans.into_iter().zip(readings.rows()) {
        let scan = Scan::new(at.scan.time_ms, at.scan.complete, readings.to_vec());
        trips[trip].scans.push(SurveyScan { scan, ..at });
    }
    trips.retain(|trip| !trip.scans.is_empty());
    Ok(Survey { frame: model.frame, emitters: model.emitters.clone(), trips })
}

fn write_retired(survey: &Survey, writer: &mut Writer<'_>) -> io::Result<()> {
    let scans =
        (0u32..).zip(survey.scans()).flat_map(|(scan, at)| at.retired.iter().map(move |_| scan));
    let readings = || survey.scans().flat_map(|at| &at.retired);
    let table = Table::default()
        .with("scan", scans)
        .with("radio", readings().map(|reading| reading.emitter.radio.clone()))
        .with("name", readings().map(|reading| reading.emitter.id.clone()))
        .with_optional("level_dbm", readings().map(|reading| reading.level_dbm))
        .with("serving", readings().map(|reading| reading.serving))
        .with("age_ms", readings().map(|reading| reading.age_ms))
        .with_optional("reason", readings().map(|reading| reading.reason.clone()))
        .with("cause", readings().map(|reading| reading.cause.clone()));
    if table.rows == 0 { Ok(()) } else { writer.add("retired", table) }
}

/// Returns each retired reading with the index of its scan.
fn read_retired(reader: &Reader, scans: usize) -> Result<Vec<(usize, RetiredReading)>, Damage> {
    if !reader.manifest.tables.contains_key("retired") {
        return Ok(Vec::new());
    }
    reader.table("retired", |table| {
        let (radio, name, cause): (Vec<String>, Vec<String>, Vec<String>) =
            (table.get("radio")?, table.get("name")?, table.get("cause")?);
        let (level_dbm, reason) =
            (table.get_optional("level_dbm")?, table.get_optional::<String>("reason")?);
        let (serving, age_ms) = (table.get("serving")?, table.get("age_ms")?);
        let reading = |i: usize| RetiredReading {
            emitter: Emitter { radio: radio[i].clone(), id: name[i].clone() },
            level_dbm: level_dbm[i],
            serving: serving[i],
            age_ms: age_ms[i],
            reason: reason[i].clone(),
            cause: cause[i].clone(),
        };
        Ok(table.get_indices("scan", scans)?.into_iter().zip((0..).map(reading)).collect())
    })
}

pub fn write_left_out(LeftOut(digests): &LeftOut, writer: &mut Writer<'_>) -> io::Result<()> {
    writer.add(
        "left_out",
        Table::default()
            .with("digest", digests.keys().cloned())
            .with("opted_out", digests.values().copied()),
    )
}

pub fn read_left_out(reader: &Reader) -> Result<LeftOut, Damage> {
    reader.table("left_out", |table| {
        Ok(LeftOut(table.get("digest")?.into_iter().zip(table.get("opted_out")?).collect()))
    })
}

pub fn write_excluded(areas: &[String], writer: &mut Writer<'_>) -> io::Result<()> {
    if areas.is_empty() {
        return Ok(());
    }
    writer.add("excluded", Table::default().with("area", areas.iter().cloned()))
}

pub fn read_excluded(reader: &Reader) -> Result<Vec<String>, Damage> {
    if !reader.manifest.tables.contains_key("excluded") {
        return Ok(Vec::new());
    }
    reader.table("excluded", |table| table.get("area"))
}
