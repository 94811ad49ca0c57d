//! Reads and writes the two large tables of the `field` layer in the encoding of a compact map.
//!
//! Neighbouring points have similar values, so most columns are delta-encoded: they hold the
//! difference from the emitter's previous row. Differences of one-byte codes wrap modulo 256.

use std::io;

use super::Damage;
use super::archive::{Reader, Writer};
use crate::collections::rows::Rows;
use crate::map::{LevelDistribution, Scale, SignalModel, SignalPrediction, Strength};
use crate::survey::PointId;
use crate::table::Table;

pub const FORECASTS: &str = "compact_forecasts";
const STRENGTHS: &str = "compact_strengths";
const CODES: [(&str, Scale); 4] = [
    ("heard_step", Scale::Probability),
    ("serving_step", Scale::Probability),
    ("mean_step", Scale::Level),
    ("deviation_step", Scale::Deviation),
];

/// A point index and its four one-byte codes, or their differences from the previous row.
#[derive(Clone, Copy, Default)]
struct Coded {
    point: u32,
    codes: [u8; 4],
}

impl Coded {
    fn of(forecast: &SignalPrediction) -> Self {
        let SignalPrediction { point, heard, serving, level } = *forecast;
        let values = [heard, serving, level.mean_dbm, level.deviation_db];
        Self { point: point.0, codes: std::array::from_fn(|i| CODES[i].1.nearest_code(values[i])) }
    }
}

pub fn write(field: &SignalModel, writer: &mut Writer<'_>) -> io::Result<()> {
    let steps = Rows::in_parallel(field.forecasts.len(), |emitter| {
        let mut last = Coded::default();
        let step_to = |current: Coded| {
            let before = std::mem::replace(&mut last, current);
            let codes = std::array::from_fn(|i| current.codes[i].wrapping_sub(before.codes[i]));
            Coded { point: current.point.wrapping_sub(before.point), codes }
        };
        field.forecasts.row(emitter).iter().map(Coded::of).map(step_to).collect()
    });
    writer.add_rows(FORECASTS, "emitter", &steps, |mut table, items| {
        table = table.with("point_step", items.clone().map(|step| step.point as i32));
        for (i, (name, _)) in CODES.iter().enumerate() {
            table = table.with(name, items.clone().map(|step| u32::from(step.codes[i])));
        }
        table
    })?;

    let steps = Rows::in_parallel(field.strengths.len(), |emitter| {
        let mut last = 0;
        let step_to = |current: &Strength| Strength {
            fingerprint: current
                .fingerprint
                .wrapping_sub(std::mem::replace(&mut last, current.fingerprint)),
            ..*current
        };
        field.strengths.row(emitter).iter().map(step_to).collect()
    });
    writer.add_rows(STRENGTHS, "emitter", &steps, |table, items| {
        let code = |item: &Strength| u32::from(Scale::Strength.nearest_code(item.strength));
        table
            .with("fingerprint_step", items.clone().map(|step| step.fingerprint as i32))
            .with("strength_code", items.map(code))
    })
}

pub fn read_forecasts(
    reader: &Reader,
    emitters: usize,
    points: usize,
) -> Result<Rows<SignalPrediction>, Damage> {
    let decode = |table: &Table| {
        let mut steps: Vec<_> = steps_of(table, "point_step")?
            .map(|point| Coded { point, ..Coded::default() })
            .collect();
        for (i, (name, _)) in CODES.iter().enumerate() {
            for (step, code) in steps.iter_mut().zip(table.get_indices(name, 256)?) {
                step.codes[i] = code as u8;
            }
        }
        Ok(steps)
    };
    let values = CODES.map(|column| column.1.values());
    let (mut last, mut last_emitter) = (Coded::default(), 0);
    reader.converted_rows(FORECASTS, "emitter", emitters, decode, |keys, steps| {
        let mut forecasts = Vec::with_capacity(steps.len());
        for (&emitter, step) in keys.iter().zip(steps) {
            if std::mem::replace(&mut last_emitter, emitter) != emitter {
                last = Coded::default();
            }
            last.point = last.point.wrapping_add(step.point);
            if last.point as usize >= points {
                return Err("a point index is out of range".to_owned());
            }
            last.codes = std::array::from_fn(|i| last.codes[i].wrapping_add(step.codes[i]));
            let [heard, serving, mean_dbm, deviation_db] =
                std::array::from_fn(|i| values[i][usize::from(last.codes[i])]);
            let level = LevelDistribution { mean_dbm, deviation_db };
            forecasts.push(SignalPrediction { point: PointId(last.point), heard, serving, level });
        }
        Ok(forecasts)
    })
}

pub fn read_strengths(
    reader: &Reader,
    emitters: usize,
    fingerprints: usize,
) -> Result<Rows<Strength>, Damage> {
    let values = Scale::Strength.values();
    let decode = |table: &Table| {
        let rows =
            steps_of(table, "fingerprint_step")?.zip(table.get_indices("strength_code", 256)?);
        Ok(rows
            .map(|(fingerprint, code)| Strength { fingerprint, strength: values[code] })
            .collect())
    };
    let (mut last, mut last_emitter) = (0u32, 0);
    reader.converted_rows(STRENGTHS, "emitter", emitters, decode, |keys, mut strengths| {
        for (&emitter, Strength { fingerprint, .. }) in keys.iter().zip(&mut strengths) {
            if std::mem::replace(&mut last_emitter, emitter) != emitter {
                last = 0;
            }
            last = last.wrapping_add(*fingerprint);
            if last as usize >= fingerprints {
                return Err("a fingerprint index is out of range".to_owned());
            }
            *fingerprint = last;
        }
        Ok(strengths)
    })
}

fn steps_of(table: &Table, name: &str) -> Result<impl Iterator<Item = u32>, Damage> {
    Ok(table.get::<i32>(name)?.into_iter().map(|step| step as u32))
}
