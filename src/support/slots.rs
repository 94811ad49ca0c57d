//! Values for a few of very many numbered things. Making and dropping them costs only as much
//! as is filled, because each thread reuses its tables of all numbers.

use std::cell::RefCell;

const MOST_SPARE_TABLES: usize = 16;

thread_local! {
    /// All zero.
    static SPARE_TABLES: RefCell<Vec<Vec<u32>>> = RefCell::default();
}

#[derive(Debug)]
pub struct Slots<T> {
    /// By number: its place in `entries`, plus one.
    places: Vec<u32>,
    entries: Vec<(u32, T)>,
}

impl<T> Default for Slots<T> {
    fn default() -> Self {
        Self {
            places: SPARE_TABLES.with_borrow_mut(Vec::pop).unwrap_or_default(),
            entries: Vec::new(),
        }
    }
}

impl<T> Drop for Slots<T> {
    fn drop(&mut self) {
        self.entries.iter().for_each(|(number, _)| self.places[*number as usize] = 0);
        SPARE_TABLES.with_borrow_mut(|spare| {
            spare.truncate(MOST_SPARE_TABLES - 1);
            spare.push(std::mem::take(&mut self.places));
        });
    }
}

impl<T> Slots<T> {
    /// From at most `most` values, whose numbers must all differ.
    #[inline(always)]
    pub fn of_distinct(most: usize, values: impl Iterator<Item = (usize, T)>) -> Self {
        let (mut slots, mut end) = (Self::default(), 0);
        slots.entries.reserve(most);
        for (number, value) in values {
            slots.entries.push((number as u32, value));
            end = end.max(number + 1);
        }
        if end > slots.places.len() {
            slots.places.resize(end.next_power_of_two(), 0);
        }
        for (place, (number, _)) in (1..).zip(&slots.entries) {
            slots.places[*number as usize] = place;
        }
        slots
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
