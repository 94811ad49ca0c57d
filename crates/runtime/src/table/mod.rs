//! An in-memory table of typed columns, used to read and write Parquet and CSV files.

pub mod parquet;

use std::borrow::Cow;

/// The bytes of a text cell. With the `parquet` crate it is that crate's type, which saves a copy.
#[cfg(feature = "toolchain")]
type Text = ::parquet::data_type::ByteArray;
#[cfg(not(feature = "toolchain"))]
type Text = bytes::Bytes;

/// Milliseconds since 1970 in UTC, stored as a Parquet timestamp.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct TimeMs(pub i64);

impl std::fmt::Display for TimeMs {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match jiff::Timestamp::from_millisecond(self.0) {
            Ok(time) if self.0 % 1000 == 0 => write!(f, "{time}"),
            Ok(time) => write!(f, "{time:.3}"),
            Err(_) => write!(f, "{}", self.0),
        }
    }
}

/// A column's values. A missing one is stored as the type's default.
#[derive(Debug)]
pub enum Values {
    Bool(Vec<bool>),
    Int(Vec<i32>),
    Long(Vec<i64>),
    Time(Vec<i64>),
    Float(Vec<f32>),
    Double(Vec<f64>),
    Text(Vec<Text>),
}

impl Values {
    fn len(&self) -> usize {
        match self {
            Self::Bool(values) => values.len(),
            Self::Int(values) => values.len(),
            Self::Long(values) | Self::Time(values) => values.len(),
            Self::Float(values) => values.len(),
            Self::Double(values) => values.len(),
            Self::Text(values) => values.len(),
        }
    }
}

#[derive(Debug)]
pub struct Column {
    pub name: String,
    pub values: Values,
    /// Whether each row has a value. `None` for a column that is not nullable.
    pub present: Option<Vec<bool>>,
}

impl Column {
    pub fn is_present(&self, row: usize) -> bool {
        self.present.as_ref().is_none_or(|present| present[row])
    }

    /// Whether a numeric or time value equals the one in the previous row.
    pub fn repeats_at(&self, row: usize) -> bool {
        let Some(before) =
            row.checked_sub(1).filter(|&before| self.is_present(before) == self.is_present(row))
        else {
            return false;
        };
        match &self.values {
            Values::Int(values) => values[before] == values[row],
            Values::Long(values) | Values::Time(values) => values[before] == values[row],
            Values::Float(values) => values[before].to_bits() == values[row].to_bits(),
            Values::Double(values) => values[before].to_bits() == values[row].to_bits(),
            Values::Bool(_) | Values::Text(_) => false,
        }
    }

    /// Returns a cell's text as it is written in CSV.
    pub fn text(&self, row: usize) -> Cow<'_, str> {
        match &self.values {
            _ if !self.is_present(row) => "".into(),
            Values::Bool(values) => if values[row] { "1" } else { "0" }.into(),
            Values::Int(values) => values[row].to_string().into(),
            Values::Long(values) => values[row].to_string().into(),
            Values::Time(values) => TimeMs(values[row]).to_string().into(),
            Values::Float(values) => values[row].to_string().into(),
            Values::Double(values) => values[row].to_string().into(),
            Values::Text(values) => String::from_utf8_lossy(values[row].as_ref()),
        }
    }
}

/// Returns one value for each row: the next of `values` if the row is `present`, or else the default.
pub fn with_nulls<T: Default>(values: Vec<T>, present: &[bool]) -> Vec<T> {
    let mut values = values.into_iter();
    let mut next = |present: bool| present.then(|| values.next()).flatten().unwrap_or_default();
    present.iter().map(|&present| next(present)).collect()
}

/// A Rust type that a column can hold.
pub trait Cell: Sized {
    fn store(cells: impl Iterator<Item = Option<Self>>) -> Values;
    /// Returns `None` if the column has another type, or the value is not valid for `Self`.
    fn load(values: &Values, row: usize) -> Option<Self>;
}

macro_rules! cell {
    ($type:ty, $variant:ident, $store:expr, $load:expr) => {
        impl Cell for $type {
            fn store(cells: impl Iterator<Item = Option<Self>>) -> Values {
                Values::$variant(cells.map(|cell| cell.map($store).unwrap_or_default()).collect())
            }

            #[inline]
            fn load(values: &Values, row: usize) -> Option<Self> {
                let Values::$variant(values) = values else { return None };
                values.get(row).and_then($load)
            }
        }
    };
}

cell!(bool, Bool, |cell| cell, |value| Some(*value));
cell!(i16, Int, i32::from, |value| i16::try_from(*value).ok());
cell!(i32, Int, |cell| cell, |value| Some(*value));
cell!(u32, Int, |cell| cell as i32, |value| u32::try_from(*value).ok());
cell!(TimeMs, Time, |cell| cell.0, |value| Some(TimeMs(*value)));
cell!(f32, Float, |cell| cell, |value| value.is_finite().then_some(*value));
cell!(f64, Double, |cell| cell, |value| value.is_finite().then_some(*value));
cell!(String, Text, |cell| cell.into_bytes().into(), |value| {
    String::from_utf8(value.as_ref().to_vec()).ok()
});

#[derive(Debug, Default)]
pub struct Table {
    pub rows: usize,
    pub columns: Vec<Column>,
}

impl Table {
    /// Adds a column in which every row has a value.
    pub fn with<T: Cell>(self, name: &str, cells: impl IntoIterator<Item = T>) -> Self {
        self.with_column(name, T::store(cells.into_iter().map(Some)), None)
    }

    fn with_column(mut self, name: &str, values: Values, present: Option<Vec<bool>>) -> Self {
        debug_assert!(self.columns.is_empty() || self.rows == values.len(), "length of {name}");
        self.rows = values.len();
        self.columns.push(Column { name: name.to_owned(), values, present });
        self
    }

    /// Adds a column in which rows may lack a value.
    pub fn with_optional<T: Cell>(
        self,
        name: &str,
        cells: impl IntoIterator<Item = Option<T>>,
    ) -> Self {
        let mut present = Vec::new();
        let values = T::store(cells.into_iter().inspect(|cell| present.push(cell.is_some())));
        self.with_column(name, values, Some(present))
    }

    pub fn column(&self, name: &str) -> Option<&Column> {
        self.columns.iter().find(|column| column.name == name)
    }

    pub fn get<T: Cell>(&self, name: &str) -> Result<Vec<T>, String> {
        self.load(name, |cell| cell)
    }

    pub fn get_optional<T: Cell>(&self, name: &str) -> Result<Vec<Option<T>>, String> {
        self.load(name, Some)
    }

    /// Returns a column, or default values if it is absent, as it may be in older files.
    pub fn get_or_default<T: Cell + Default>(&self, name: &str) -> Result<Vec<T>, String> {
        match self.column(name) {
            Some(_) => self.get(name),
            None => Ok((0..self.rows).map(|_| T::default()).collect()),
        }
    }

    /// Returns a column of indices, checking that each is below `limit`.
    pub fn get_indices(&self, name: &str, limit: usize) -> Result<Vec<usize>, String> {
        self.load(name, |cell: Option<u32>| Some(cell? as usize).filter(|&index| index < limit))
    }

    /// Like [`Table::get_indices`], but rows may lack a value.
    pub fn get_optional_indices(
        &self,
        name: &str,
        limit: usize,
    ) -> Result<Vec<Option<usize>>, String> {
        self.load(name, |cell: Option<u32>| match cell {
            Some(index) => ((index as usize) < limit).then_some(Some(index as usize)),
            None => Some(None),
        })
    }

    fn load<T: Cell, U>(
        &self,
        name: &str,
        accept: impl Fn(Option<T>) -> Option<U>,
    ) -> Result<Vec<U>, String> {
        let column = self.column(name).ok_or_else(|| format!("column `{name}` is missing"))?;
        let load = |row| match column.is_present(row) {
            true => accept(Some(T::load(&column.values, row)?)),
            false => accept(None),
        };
        let mut cells = Vec::with_capacity(self.rows);
        cells.extend((0..self.rows).map_while(load));
        match cells.len() {
            row if row < self.rows => {
                Err(format!("column `{name}` has an invalid value in row {row}"))
            }
            _ => Ok(cells),
        }
    }
}
