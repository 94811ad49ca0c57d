//! Reads and writes the cleaned survey: the tables `trips`, `scans`, `readings`, `steps` and `retired`, and
//! the lists `left_out` and `excluded`.

use std::io;

use super::Damage;
use super::archive::{Reader, Writer};
use super::columns::{positions, with_positions};
use crate::collections::rows::Rows;
use crate::map::{LeftOut, Model};
use crate::survey::{
    ArcId, Emitter, EmitterId, PointId, Quality, Ranging, Reading, RetiredReading, Scan, Step,
    Survey, SurveyScan, Trip,
};
use crate::table::{Cell, Table, TimeMs};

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
    write_steps(survey, writer)?;
    let readings: Rows<Reading> =
        survey.scans().map(|at| at.scan.readings().iter().copied()).collect();
    writer.add_rows("readings", "scan", &readings, |table, items| {
        table
            .with("emitter", items.clone().map(|reading| reading.emitter.0))
            .with_optional("level_dbm", items.clone().map(|reading| reading.level_dbm))
            .with("serving", items.clone().map(|reading| reading.serving))
            .with("age_ms", items.clone().map(|reading| reading.age_ms))
            .with_optional("rsrq_db", items.clone().map(|reading| reading.quality.rsrq_db()))
            .with_optional("sinr_db", items.clone().map(|reading| reading.quality.sinr_db()))
            .with_optional("range_m", items.clone().map(|reading| reading.ranging.range_m()))
            .with_optional("range_sd_m", items.clone().map(|reading| reading.ranging.deviation_m()))
            .with_optional("timing_advance", items.map(|reading| reading.ranging.timing_advance()))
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
        let (rsrq_db, sinr_db) =
            (optional::<f32>(table, "rsrq_db")?, optional::<f32>(table, "sinr_db")?);
        let (range_m, range_sd_m) =
            (optional::<f64>(table, "range_m")?, optional::<f64>(table, "range_sd_m")?);
        let timing_advance = optional::<u32>(table, "timing_advance")?;
        let reading = |i: usize| Reading {
            emitter: EmitterId::new(emitter[i]),
            level_dbm: level_dbm[i],
            serving: serving[i],
            age_ms: age_ms[i],
            quality: Quality::new(rsrq_db(i), sinr_db(i)),
            ranging: Ranging::new(range_m(i), range_sd_m(i), timing_advance(i)),
        };
        Ok((0..table.rows).map(reading).collect())
    })?;
    let steps = read_steps(reader, scans.len())?;
    for (((trip, at), readings), steps) in scans.into_iter().zip(readings.rows()).zip(steps.rows())
    {
        let scan = at.scan.with_readings(readings.to_vec()).with_steps(steps);
        trips[trip].scans.push(SurveyScan { scan, ..at });
    }
    trips.retain(|trip| !trip.scans.is_empty());
    Ok(Survey { frame: model.frame, emitters: model.emitters.clone(), trips })
}

/// Returns a function from a row's index to its value in a column that the table may lack.
fn optional<T: Cell + Copy + Into<f64>>(
    table: &Table,
    name: &str,
) -> Result<impl Fn(usize) -> Option<f64> + use<T>, Damage> {
    let values = table.column(name).map_or(Ok(Vec::new()), |_| table.get_optional::<T>(name))?;
    Ok(move |row: usize| values.get(row)?.map(Into::into))
}

fn write_steps(survey: &Survey, writer: &mut Writer<'_>) -> io::Result<()> {
    let steps: Rows<Step> = survey.scans().map(|at| at.scan.steps().iter().copied()).collect();
    if steps.items().is_empty() {
        return Ok(());
    }
    writer.add_rows("steps", "scan", &steps, |table, steps| {
        table
            .with("time", steps.clone().map(|step| TimeMs(step.time_ms)))
            .with("heading_deg", steps.clone().map(|step| step.heading_deg))
            .with_optional("length_m", steps.clone().map(|step| step.length_m))
            .with_optional("bounce", steps.map(|step| step.bounce))
    })
}

fn read_steps(reader: &Reader, scans: usize) -> Result<Rows<Step>, Damage> {
    if !reader.manifest.tables.contains_key("steps") {
        return Ok(Rows::from_pairs(scans, []));
    }
    reader.rows("steps", "scan", scans, |table| {
        let (time, heading_deg) = (table.get::<TimeMs>("time")?, table.get::<f32>("heading_deg")?);
        let (length_m, bounce) =
            (optional::<f32>(table, "length_m")?, optional::<f32>(table, "bounce")?);
        let step = |row: usize| {
            Step::new(time[row].0, heading_deg[row].into(), length_m(row), bounce(row))
                .ok_or_else(|| format!("row {row} has an invalid heading"))
        };
        (0..table.rows).map(step).collect()
    })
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
