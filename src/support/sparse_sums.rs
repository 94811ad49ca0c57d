//! Sums of positive numbers for a few of many things. Clearing costs only as much as was filled.

#[derive(Clone, Default)]
pub struct SparseSums {
    pub values: Vec<f32>,
    /// The first `count` are the things that have a sum.
    filled: Vec<u32>,
    count: usize,
}

impl SparseSums {
    pub fn start(&mut self, things: usize) {
        self.filled[..std::mem::take(&mut self.count)]
            .iter()
            .for_each(|&thing| self.values[thing as usize] = 0.0);
        if self.values.len() < things {
            (self.values, self.filled) = (vec![0.0; things], vec![0; things + 1]);
        }
    }

    #[inline(always)]
    pub fn add(&mut self, terms: impl Iterator<Item = (u32, f32)>) {
        let (values, filled, mut count) = (&mut self.values[..], &mut self.filled[..], self.count);
        // Branch-free, as the processor cannot predict whether a thing is new.
        for (thing, term) in terms {
            let sum = &mut values[thing as usize];
            filled[count] = thing;
            count += usize::from((*sum == 0.0) & (term > 0.0));
            *sum += if term > 0.0 { term } else { 0.0 };
        }
        self.count = count;
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, f32)> {
        self.filled[..self.count].iter().map(|&thing| (thing as usize, self.values[thing as usize]))
    }
}
