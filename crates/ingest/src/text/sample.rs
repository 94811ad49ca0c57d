//! A sample of a table's first rows, used to infer what the column names do not specify.

use super::{Fields, number};

const MAX_ROWS: usize = 1_000;
const MAX_FIELDS: usize = 1 << 18;

#[derive(Clone, Debug, Default)]
pub struct Sample {
    rows: Vec<Fields>,
    fields: usize,
}

impl Sample {
    pub fn is_full(&self) -> bool {
        self.rows.len() >= MAX_ROWS || self.fields >= MAX_FIELDS
    }

    pub fn push(&mut self, row: &Fields) {
        self.fields += row.len();
        self.rows.push(row.clone());
    }

    pub fn rows(&self) -> &[Fields] {
        &self.rows
    }

    /// Returns the values of a column, skipping missing ones.
    pub fn values(&self, column: usize) -> impl Iterator<Item = &str> + Clone {
        self.rows.iter().map(move |row| row.get(column)).filter(|text| !number::is_missing(text))
    }

    pub fn numbers(&self, column: usize) -> impl Iterator<Item = f64> + Clone {
        self.values(column).filter_map(number::optional)
    }

    /// Whether the column has values, and all of them pass `test`.
    pub fn holds_only(&self, column: usize, test: impl Fn(&str) -> bool) -> bool {
        self.values(column).next().is_some() && self.values(column).all(test)
    }

    /// Whether the column has values, and more than half of them are numbers that pass `test`.
    pub fn holds_mostly(&self, column: usize, test: impl Fn(f64) -> bool) -> bool {
        2 * self.numbers(column).filter(|&value| test(value)).count() > self.values(column).count()
    }

    /// Returns the decimal mark, if at least one number identifies it and no other disagrees.
    pub fn decimal_mark(&self) -> Option<char> {
        let fields = self.rows.iter().flat_map(Fields::iter);
        let mut marks = fields.filter_map(number::proven_decimal_mark);
        marks.next().filter(|&first| marks.all(|other| other == first))
    }
}
