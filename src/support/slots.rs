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
    #[inline(always)]
    pub fn entry(&mut self, number: usize) -> &mut T {
        let place = match self.places.get(number) {
            Some(&place @ 1..) => place as usize,
            _ => self.insert(number),
        };
        &mut self.entries[place - 1].1
    }

    fn insert(&mut self, number: usize) -> usize {
        if number >= self.places.len() {
            self.places.resize((number + 1).next_power_of_two(), 0);
        }
        self.entries.push((number as u32, T::default()));
        self.places[number] = self.entries.len() as u32;
        self.entries.len()
    }

    /// Keeps the values for which `keep`, which may change them, holds.
    pub fn retain(&mut self, mut keep: impl FnMut(&mut T) -> bool) {
        let mut kept = 0;
        self.entries.retain_mut(|(number, value)| {
            let is_kept = keep(value);
            kept += u32::from(is_kept);
            self.places[*number as usize] = if is_kept { kept } else { 0 };
            is_kept
        });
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
