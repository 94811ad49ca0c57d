//! Variable-length rows in one allocation (compressed sparse row layout), used by every map layer.

use std::convert::Infallible;
use std::ops::Range;
use std::sync::OnceLock;

use crate::parallel;

#[derive(Clone, Debug, PartialEq)]
pub struct Rows<T> {
    starts: Vec<usize>,
    items: Vec<T>,
}

impl<T> Default for Rows<T> {
    fn default() -> Self {
        Self { starts: vec![0], items: Vec::new() }
    }
}

impl<T: Copy> Rows<T> {
    /// Sorts `(row, item)` pairs into `rows` rows, keeping their order within each.
    pub fn from_pairs(rows: usize, pairs: impl IntoIterator<Item = (usize, T)>) -> Self {
        let (mut keys, mut unsorted, mut starts) = (Vec::new(), Vec::new(), vec![0; rows + 1]);
        pairs.into_iter().for_each(|(row, item)| {
            keys.push(row as u32);
            unsorted.push(item);
            starts[row + 1] += 1;
        });
        (0..rows).for_each(|row| starts[row + 1] += starts[row]);
        if keys.is_sorted() {
            return Self { starts, items: unsorted };
        }
        let (mut items, mut next) = (unsorted.clone(), starts.clone());
        for (row, item) in keys.into_iter().zip(unsorted) {
            items[next[row as usize]] = item;
            next[row as usize] += 1;
        }
        Self { starts, items }
    }
}

impl<T: Send> Rows<T> {
    /// Builds the rows in parallel batches, so that the full set of items is never in memory twice.
    pub fn in_parallel(rows: usize, make: impl Fn(usize) -> Vec<T> + Sync) -> Self {
        Self::in_parallel_with_extra(rows, |row| ((), make(row))).1
    }

    pub fn sort_each_by(&mut self, order: impl Fn(&T, &T) -> std::cmp::Ordering + Sync) {
        let mut rest = &mut self.items[..];
        let rows: Vec<&mut [T]> = self
            .starts
            .windows(2)
            .filter_map(|span| rest.split_off_mut(..span[1] - span[0]))
            .collect();
        parallel::map(rows, 16, |row| row.sort_unstable_by(&order));
    }

    /// Like [`Rows::in_parallel`], but also returns one extra value for each row.
    pub fn in_parallel_with_extra<U: Send>(
        rows: usize,
        make: impl Fn(usize) -> (U, Vec<T>) + Sync,
    ) -> (Vec<U>, Self) {
        const BATCH_ROWS: usize = 2048;
        let (mut extras, mut result) = (Vec::new(), Self::default());
        let Ok(()) = parallel::in_order(rows, BATCH_ROWS, make, |(extra, row)| {
            extras.push(extra);
            result.push(row);
            Ok::<_, Infallible>(())
        });
        (extras, result)
    }
}

impl<T> Rows<T> {
    pub fn with_capacity(items: usize) -> Self {
        Self { starts: vec![0], items: Vec::with_capacity(items) }
    }

    pub fn push(&mut self, row: impl IntoIterator<Item = T>) {
        self.items.extend(row);
        self.starts.push(self.items.len());
    }

    /// Appends `items[i]` to row `keys[i]`, adding rows as needed. Returns `None` if the keys are
    /// not sorted or precede the current last row.
    pub fn append(&mut self, keys: &[usize], mut items: Vec<T>) -> Option<()> {
        for run in keys.chunk_by(usize::eq) {
            self.pad_to(Some(run[0] + 1).filter(|&rows| rows >= self.len())?);
            self.starts[run[0] + 1] += run.len();
        }
        self.items.append(&mut items);
        Some(())
    }

    /// Adds empty rows until there are `rows`.
    pub fn pad_to(&mut self, rows: usize) {
        self.starts.resize(rows + 1, self.starts[self.len()]);
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    /// Returns the index range of a row in [`Rows::items`].
    pub fn span(&self, row: usize) -> Range<usize> {
        self.starts[row]..self.starts[row + 1]
    }

    pub fn row(&self, row: usize) -> &[T] {
        &self.items[self.span(row)]
    }

    pub fn rows(&self) -> impl ExactSizeIterator<Item = &[T]> + Clone {
        (0..self.len()).map(|row| self.row(row))
    }

    pub fn items(&self) -> &[T] {
        &self.items
    }

    /// Returns the row index of each item in a range of items.
    pub fn keys(&self, items: Range<usize>) -> impl Iterator<Item = usize> {
        let mut row = self.starts.partition_point(|&start| start <= items.start) - 1;
        items.map(move |item| {
            while self.starts[row + 1] <= item {
                row += 1;
            }
            row
        })
    }

    /// Iterates over all items, each with its row index.
    pub fn pairs(&self) -> impl Iterator<Item = (usize, &T)> + Clone {
        self.rows().enumerate().flat_map(|(row, items)| items.iter().map(move |item| (row, item)))
    }

    /// Returns rows of the same shape, with each item mapped from its row index and value.
    pub fn map<U>(&self, mut make: impl FnMut(usize, &T) -> U) -> Rows<U> {
        let mut items = Vec::with_capacity(self.items.len());
        for (number, row) in self.rows().enumerate() {
            items.extend(row.iter().map(|item| make(number, item)));
        }
        Rows { starts: self.starts.clone(), items }
    }
}

impl<T, Row: IntoIterator<Item = T>> FromIterator<Row> for Rows<T> {
    fn from_iter<I: IntoIterator<Item = Row>>(rows: I) -> Self {
        let mut result = Self::default();
        rows.into_iter().for_each(|row| result.push(row));
        result
    }
}

/// An array whose elements are each computed on first use. One trip uses little of a large map.
pub struct OnDemand<T>(Vec<OnceLock<T>>);

impl<T> OnDemand<T> {
    pub fn new(count: usize) -> Self {
        Self((0..count).map(|_| OnceLock::new()).collect())
    }

    pub fn get(&self, number: usize, make: impl FnOnce() -> T) -> &T {
        self.0[number].get_or_init(make)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rows_are_the_same_however_they_are_made() {
        let expected: Rows<char> = ["", "ab", "", "c", ""].map(str::chars).into_iter().collect();
        assert_eq!(Rows::from_pairs(5, [(1, 'a'), (3, 'c'), (1, 'b')]), expected);
        assert_eq!(Rows::in_parallel(5, |row| expected.row(row).to_vec()), expected);
        assert_eq!(expected.keys(1..3).collect::<Vec<_>>(), [1, 3]);
        let mut rows = Rows::default();
        rows.append(&[1], vec!['a']).and(rows.append(&[1, 3], vec!['b', 'c'])).unwrap();
        rows.pad_to(5);
        assert_eq!(rows, expected);
        assert!(rows.append(&[2], vec!['d']).is_none());
    }
}
