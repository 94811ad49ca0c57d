//! Declares the columns in which each type is stored, once for both reading and writing.

use std::io;

use super::Damage;
use super::archive::{Reader, Writer};
use crate::collections::rows::Rows;
use crate::frame::Position;
use crate::map::*;
use crate::survey::{ArcId, EmitterId, PointId};
use crate::table::Table;

/// The sizes of a map's base tables, against which the indices in other tables are checked.
#[derive(Clone, Copy)]
pub struct Counts {
    pub emitters: usize,
    pub points: usize,
    pub arcs: usize,
}

/// A type that is stored in one column called `name`, or in several columns that it names itself.
pub trait Stored: Copy + Send + Sync {
    fn add_to(table: Table, name: &str, values: impl Iterator<Item = Self> + Clone) -> Table;
    fn read(table: &Table, name: &str, counts: Counts) -> Result<Vec<Self>, Damage>;
}

/// Stores a struct's fields in this order. A column has its field's name unless `as` gives another.
macro_rules! columns {
    ($type:ident: $($field:ident $(as $name:literal)?),+) => {
        impl Stored for $type {
            fn add_to(mut table: Table, _: &str, rows: impl Iterator<Item = Self> + Clone) -> Table {
                $(
                    let name = [$($name,)? stringify!($field)][0];
                    table = Stored::add_to(table, name, rows.clone().map(|row| row.$field));
                )+
                table
            }

            fn read(table: &Table, _: &str, counts: Counts) -> Result<Vec<Self>, Damage> {
                $(let $field = Stored::read(table, [$($name,)? stringify!($field)][0], counts)?;)+
                Ok((0..table.rows).map(|row| Self { $($field: $field[row]),+ }).collect())
            }
        }
    };
}

columns!(Level: point, mean_dbm);
columns!(Moments: point, count, mean_dbm, variance_db2);
columns!(Bin: level_dbm, count);
columns!(Transmitter: position, is_estimated as "estimated", power_dbm, variance_db2, range_m);
columns!(Spot: centre, floor_probability);
columns!(SpotShare: spot, probability);
columns!(Hyperparameters: signal_db, length_m, noise_db);
columns!(GpModel: mean_dbm, hyperparameters, scan_variance_db2, is_pooled as "pooled",
    training_points, ln_marginal_likelihood);
columns!(Prediction: point, mean_dbm, variance_db2);
columns!(LevelDistribution: mean_dbm, deviation_db);
columns!(SignalPrediction: point, heard, serving, level);
columns!(Fingerprint: point, weight);
columns!(Strength: fingerprint, strength);
columns!(RangeAnchor: position, offset_m, scale, deviation_m);
columns!(ScanOffset: dx_m, dy_m);
columns!(SurveyedRange: emitter, range_m);
columns!(Turn: from as "from_arc", to as "to_arc", trips);

macro_rules! plain_values {
    ($($type:ty),+) => {$(
        impl Stored for $type {
            fn add_to(table: Table, name: &str, values: impl Iterator<Item = Self>) -> Table {
                table.with(name, values)
            }

            fn read(table: &Table, name: &str, _: Counts) -> Result<Vec<Self>, Damage> {
                table.get(name)
            }
        }
    )+};
}

plain_values!(bool, i16, u32, f32, f64);

/// Stores an index, which must be below that field of [`Counts`].
macro_rules! indices {
    ($($type:ident < $limit:ident),+) => {$(
        impl Stored for $type {
            fn add_to(table: Table, name: &str, ids: impl Iterator<Item = Self>) -> Table {
                table.with(name, ids.map(|id| id.0))
            }

            fn read(table: &Table, name: &str, counts: Counts) -> Result<Vec<Self>, Damage> {
                Ok(table.get_indices(name, counts.$limit)?.into_iter().map(Self::new).collect())
            }
        }
    )+};
}

indices!(PointId < points, EmitterId < emitters, ArcId < arcs);

impl Stored for Position {
    fn add_to(table: Table, _: &str, places: impl Iterator<Item = Self> + Clone) -> Table {
        with_positions(table, places)
    }

    fn read(table: &Table, _: &str, _: Counts) -> Result<Vec<Self>, Damage> {
        positions(table)
    }
}

/// Adds the columns `x`, `y`, `z` and `floor`.
pub fn with_positions(table: Table, places: impl Iterator<Item = Position> + Clone) -> Table {
    table
        .with("x", places.clone().map(|at| at.x))
        .with("y", places.clone().map(|at| at.y))
        .with("z", places.clone().map(|at| at.z))
        .with("floor", places.map(|at| at.floor))
}

pub fn positions(table: &Table) -> Result<Vec<Position>, Damage> {
    let (x, y, z) = (table.get::<f64>("x")?, table.get::<f64>("y")?, table.get("z")?);
    let floor = table.get::<i16>("floor")?;
    let is_valid =
        |i: usize| x[i].abs().max(y[i].abs()) < 1e10 && floor[i].unsigned_abs() <= 10_000;
    let position = |i| is_valid(i).then(|| Position { x: x[i], y: y[i], z: z[i], floor: floor[i] });
    (0..table.rows)
        .map(|i| position(i).ok_or_else(|| format!("row {i} has an invalid position")))
        .collect()
}

/// Returns a table with one row for each struct.
pub fn table_of<T: Stored>(structs: &[T]) -> Table {
    T::add_to(Table::default(), "", structs.iter().copied())
}

impl Counts {
    /// Reads one struct from each row of `table`.
    pub fn structs<T: Stored>(self, table: &Table) -> Result<Vec<T>, Damage> {
        T::read(table, "", self)
    }

    /// Reads the table `name`, which has any number of rows for each emitter.
    pub fn rows_by_emitter<T: Stored>(
        self,
        reader: &Reader,
        name: &str,
    ) -> Result<Rows<T>, Damage> {
        reader.rows(name, "emitter", self.emitters, |table| self.structs(table))
    }

    /// Reads the table `name`, which has at most one row for each emitter.
    pub fn emitter_models<T: Stored>(
        self,
        reader: &Reader,
        name: &str,
    ) -> Result<Vec<Option<T>>, Damage> {
        reader.table(name, |table| {
            let mut models = vec![None; self.emitters];
            let emitters = EmitterId::read(table, "emitter", self)?;
            for (emitter, model) in emitters.into_iter().zip(self.structs(table)?) {
                models[emitter.index()] = Some(model);
            }
            Ok(models)
        })
    }
}

impl Writer<'_> {
    /// Writes the table `name`. Its column `key` holds the index in `rows` of each struct's row.
    pub fn add_structs<T: Stored>(
        &mut self,
        name: &str,
        key: &str,
        rows: &Rows<T>,
    ) -> io::Result<()> {
        self.add_rows(name, key, rows, |table, items| T::add_to(table, "", items.copied()))
    }

    /// Writes the table `name`, with one row for each emitter that has a model.
    pub fn add_emitter_models<T: Stored>(
        &mut self,
        name: &str,
        models: &[Option<T>],
    ) -> io::Result<()> {
        let emitters = (0u32..).zip(models).filter_map(|(emitter, model)| model.map(|_| emitter));
        let table = Table::default().with("emitter", emitters);
        self.add(name, T::add_to(table, "", models.iter().flatten().copied()))
    }
}
