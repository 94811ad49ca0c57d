//! Values for a few of very many numbered things. Clearing costs only as much as was filled.

#[derive(Clone, Debug)]
pub struct Slots<T> {
    /// By number: its place in `entries`, plus one.
    places: Vec<u32>,
    entries: Vec<(u32, T)>,
}

impl<T> Default for Slots<T> {
    fn default() -> Self {
        Self { places: Vec::new(), entries: Vec::new() }
    }
}

impl<T: Default> Slots<T> {
    pub fn clear(&mut self) {
        self.entries.drain(..).for_each(|(number, _)| self.places[number as usize] = 0);
    }

    /// A number's value, which starts as the default.
    #[inline]
    pub fn entry(&mut self, number: usize) -> &mut T {
        if number >= self.places.len() {
            self.places.resize((number + 1).next_power_of_two(), 0);
        }
        if self.places[number] == 0 {
            self.entries.push((number as u32, T::default()));
            self.places[number] = self.entries.len() as u32;
        }
        &mut self.entries[self.places[number] as usize - 1].1
    }

    #[inline]
    pub fn get(&self, number: usize) -> Option<&T> {
        Some(&self.entries[self.places.get(number)?.checked_sub(1)? as usize].1)
    }

    /// In the order in which they were first asked for.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (usize, &T)> + Clone {
        self.entries.iter().map(|(number, value)| (*number as usize, value))
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (usize, &mut T)> {
        self.entries.iter_mut().map(|(number, value)| (*number as usize, value))
    }
}
