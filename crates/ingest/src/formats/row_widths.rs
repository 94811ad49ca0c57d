//! Detects rows whose fields are in the wrong columns, from the number of fields.

use crate::text::{Fields, Header, number};

pub struct RowWidths {
    columns: usize,
    /// The number of fields in a complete row, including trailing empty ones without a column name.
    whole: usize,
    /// The number of fields up to the last one that the reader needs.
    min: usize,
    /// Whether the writer routinely omits empty fields at the end of a row.
    is_ragged: bool,
    /// The kinds of value found in the last field of the sample's complete rows.
    last_kinds: Vec<Kind>,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Empty,
    Number,
    Text,
}

fn last_kind(row: &Fields) -> Kind {
    match number::parse(row.iter().next_back().unwrap_or("")) {
        Ok(None) => Kind::Empty,
        Ok(Some(_)) => Kind::Number,
        Err(_) => Kind::Text,
    }
}

impl RowWidths {
    pub fn of(header: &Header, min: usize) -> Self {
        let (columns, rows) = (header.names.len(), header.sample.rows());
        let mut widths: Vec<usize> = rows.iter().map(Fields::len).collect();
        widths.sort_unstable();
        let whole = widths.get(widths.len() / 2).map_or(columns, |&median| median.max(columns));
        let short = widths.partition_point(|&width| width < whole);
        let mut last_kinds: Vec<Kind> = Vec::new();
        for kind in rows.iter().filter(|row| row.len() == whole).map(last_kind) {
            if !last_kinds.contains(&kind) {
                last_kinds.push(kind);
            }
        }
        let is_ragged = short >= 2 && 10 * short >= rows.len();
        Self { columns, whole, min, is_ragged, last_kinds }
    }

    /// Whether to accept a row. A short row has lost either its last fields, which is harmless, or
    /// a field in the middle, which shifts the rest. It is taken to be shifted if it ends in the
    /// same kind of value as a complete row, unless the writer routinely omits trailing fields.
    pub fn admit(&self, row: &Fields) -> bool {
        let may_be_shifted = || !self.is_ragged && self.last_kinds.contains(&last_kind(row));
        row.filled_len() <= self.columns
            && row.len() >= self.min
            && (row.len() >= self.whole || !may_be_shifted())
    }
}
