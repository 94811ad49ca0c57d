//! Reads and writes the cleaned survey: the tables `trips`, `scans`, `readings` and `left_out`.

use std::io;

use super::Damage;
use super::archive::{Reader, Writer};
use super::columns::{positions, with_positions};
use crate::collections::rows::Rows;
use crate::map::{LeftOut, Model};
use crate::survey::{ArcId, EmitterId, PointId, Reading, Scan, Survey, SurveyScan, Trip};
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

    let readings: Rows<Reading> =
        survey.scans().map(|at| at.scan.readings().iter().copied()).collect();
    writer.add_rows("readings", "scan", &readings, |table, items| {
        table
            .with("emitter", items.clone().map(|reading| reading.emitter.0))
            .with_optional("level_dbm", items.clone().map(|reading| reading.level_dbm))
            .with("serving", items.clone().map(|reading| reading.serving))
            .with("age_ms", items.map(|reading| reading.age_ms))
    })
}

pub fn read(reader: &Reader, model: &Model) -> Result<Survey, Damage> {
    let mut trips: Vec<Trip> = reader.table("trips", |table| {
        let names = table.get("label")?.into_iter().zip(table.get("device")?);
        let trip = |(input, (label, device))| Trip { input, label, device, scans: Vec::new() };
        let inputs = table.get_indices("input", reader.manifest.provenance.inputs.len().max(1))?;
        Ok(inputs.into_iter().map(|input| input as u32).zip(names).map(trip).collect())
    })?;
    let scans: Vec<(usize, SurveyScan)> = reader.table("scans", |table| {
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
        };
        Ok((0..table.rows).map(|i| (trip[i], scan(i))).collect())
    })?;
    let readings = reader.rows("readings", "scan", scans.len(), |table| {
        let emitter = table.get_indices("emitter", model.emitters.len())?;
        let (level_dbm, serving) = (table.get_optional("level_dbm")?, table.get("serving")?);
        let age_ms = table.get_or_default("age_ms")?;
        let reading = |i: usize| Reading {
            emitter: EmitterId::new(emitter[i]),
            level_dbm: level_dbm[i],
            serving: serving[i],
            age_ms: age_ms[i],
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
