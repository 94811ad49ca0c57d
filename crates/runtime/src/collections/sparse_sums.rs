//! A sparse accumulator of positive terms. Clearing it visits only the entries that were filled.

#[derive(Clone, Default)]
pub struct SparseSums {
    pub values: Vec<f32>,
    /// The first `count` entries are the indices that have a non-zero sum.
    filled: Vec<u32>,
    count: usize,
}

impl SparseSums {
    /// Resets all sums to zero, and makes room for the indices `0..len`.
    pub fn start(&mut self, len: usize) {
        self.filled[..std::mem::take(&mut self.count)]
            .iter()
            .for_each(|&index| self.values[index as usize] = 0.0);
        if self.values.len() < len {
            (self.values, self.filled) = (vec![0.0; len], vec![0; len + 1]);
        }
    }

    #[inline(always)]
    pub fn add(&mut self, terms: impl Iterator<Item = (u32, f32)>) {
        let (values, filled, mut count) = (&mut self.values[..], &mut self.filled[..], self.count);
        // This is branch-free, because the processor cannot predict whether an index is new.
        for (index, term) in terms {
            let sum = &mut values[index as usize];
            filled[count] = index;
            count += usize::from((*sum == 0.0) & (term > 0.0));
            *sum += if term > 0.0 { term } else { 0.0 };
        }
        self.count = count;
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, f32)> {
        self.filled[..self.count].iter().map(|&index| (index as usize, self.values[index as usize]))
    }
}
