//! Numbers for a few of very many candidates, reused from scan to scan.

#[derive(Clone, Debug, Default)]
pub struct Scores {
    /// By candidate: its place in `entries`, plus one.
    slots: Vec<u32>,
    entries: Vec<(u32, f64)>,
    /// The log likelihood of every candidate that has no score of its own.
    pub elsewhere: f64,
}

impl Scores {
    pub fn clear(&mut self) {
        self.entries.drain(..).for_each(|(candidate, _)| self.slots[candidate as usize] = 0);
        self.elsewhere = 0.0;
    }

    /// Adds to a candidate's score, which starts at zero.
    #[inline]
    pub fn add(&mut self, candidate: usize, score: f64) {
        if candidate >= self.slots.len() {
            self.slots.resize((candidate + 1).next_power_of_two(), 0);
        }
        match self.slots[candidate] {
            0 => {
                self.entries.push((candidate as u32, score));
                self.slots[candidate] = self.entries.len() as u32;
            }
            slot => self.entries[slot as usize - 1].1 += score,
        }
    }

    #[inline]
    pub fn get(&self, candidate: usize) -> Option<f64> {
        let slot = self.slots.get(candidate)?.checked_sub(1)?;
        Some(self.entries[slot as usize].1)
    }

    pub fn iter(&self) -> impl ExactSizeIterator<Item = (usize, f64)> + Clone {
        self.entries.iter().map(|&(candidate, score)| (candidate as usize, score))
    }

    pub fn update(&mut self, mut change: impl FnMut(usize, f64) -> f64) {
        for (candidate, score) in &mut self.entries {
            *score = change(*candidate as usize, *score);
        }
    }

    /// Adds `elsewhere` to every score, for a likelihood that has summed gains over it.
    pub fn finish(&mut self, elsewhere: f64) {
        self.elsewhere = elsewhere;
        self.update(|_, gain| gain + elsewhere);
    }

    /// The highest score, if any is possible.
    pub fn best(&self) -> Option<f64> {
        Some(self.iter().map(|entry| entry.1).fold(f64::MIN, f64::max))
            .filter(|&best| best > f64::MIN)
    }
}
