//! Rows of uneven length in one allocation: the sparse matrix of every layer.

#[derive(Clone, Debug, PartialEq)]
pub struct Rows<T> {
    starts: Vec<usize>,
    items: Vec<T>,
}

impl<T> Rows<T> {
    /// Sorts `(row, item)` pairs into `rows` rows, keeping their order within each.
    pub fn from_pairs(rows: usize, pairs: impl IntoIterator<Item = (usize, T)>) -> Self {
        let mut pairs: Vec<(u32, T)> =
            pairs.into_iter().map(|(row, item)| (row as u32, item)).collect();
        pairs.sort_by_key(|pair| pair.0);
        let mut starts = vec![0; rows + 1];
        for (row, _) in &pairs {
            starts[*row as usize + 1] += 1;
        }
        for row in 0..rows {
            starts[row + 1] += starts[row];
        }
        Self { starts, items: pairs.into_iter().map(|pair| pair.1).collect() }
    }

    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    /// Where a row lies in [`Rows::items`].
    pub fn span(&self, row: usize) -> std::ops::Range<usize> {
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

    /// Every item with the number of its row.
    pub fn pairs(&self) -> impl Iterator<Item = (usize, &T)> + Clone {
        self.rows().enumerate().flat_map(|(row, items)| items.iter().map(move |item| (row, item)))
    }

    /// The same shape with other items, made from each item and the number of its row.
    pub fn map<U>(&self, mut make: impl FnMut(usize, &T) -> U) -> Rows<U> {
        let items = self.pairs().map(|(row, item)| make(row, item)).collect();
        Rows { starts: self.starts.clone(), items }
    }
}

impl<T, Row: IntoIterator<Item = T>> FromIterator<Row> for Rows<T> {
    fn from_iter<I: IntoIterator<Item = Row>>(rows: I) -> Self {
        let mut all = Self { starts: vec![0], items: Vec::new() };
        for row in rows {
            all.items.extend(row);
            all.starts.push(all.items.len());
        }
        all
    }
}
