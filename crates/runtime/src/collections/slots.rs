//! A sparse map from integer keys to values. Creating and dropping one costs time in proportion to
//! its entries only, because each thread reuses its dense index tables.

use std::cell::RefCell;

const MAX_SPARE_TABLES: usize = 16;

thread_local! {
    /// Index tables that are available for reuse, all filled with zeros.
    static SPARE_TABLES: RefCell<Vec<Vec<u32>>> = RefCell::default();
}

#[derive(Debug)]
pub struct Slots<T> {
    /// For each key, its index in `numbers` and `values` plus one, or 0 if it is absent.
    places: Vec<u32>,
    numbers: Vec<u32>,
    values: Vec<T>,
}

impl<T> Default for Slots<T> {
    fn default() -> Self {
        let places = SPARE_TABLES.with_borrow_mut(Vec::pop).unwrap_or_default();
        Self { places, numbers: Vec::new(), values: Vec::new() }
    }
}

impl<T> Drop for Slots<T> {
    fn drop(&mut self) {
        self.clear();
        SPARE_TABLES.with_borrow_mut(|spare| {
            spare.truncate(MAX_SPARE_TABLES - 1);
            spare.push(std::mem::take(&mut self.places));
        });
    }
}

impl<T> Slots<T> {
    pub fn with_capacity(count: usize) -> Self {
        Self::new(Vec::with_capacity(count), Vec::with_capacity(count))
    }

    /// Creates a map from keys and their values. The keys must be distinct.
    pub fn new(numbers: Vec<u32>, values: Vec<T>) -> Self {
        let mut slots = Self::default();
        slots.make_room_for(numbers.iter().copied().max().unwrap_or(0) as usize);
        for (place, &number) in (1..).zip(&numbers) {
            slots.places[number as usize] = place;
        }
        (slots.numbers, slots.values) = (numbers, values);
        slots
    }

    fn make_room_for(&mut self, number: usize) {
        if number >= self.places.len() {
            self.places.resize((number + 1).next_power_of_two(), 0);
        }
    }

    pub fn clear(&mut self) {
        self.numbers.drain(..).for_each(|number| self.places[number as usize] = 0);
        self.values.clear();
    }

    #[inline]
    pub fn get(&self, number: usize) -> Option<&T> {
        self.values.get(self.place_of(number))
    }

    /// Returns the index of a key's value in [`Slots::values`], which is out of range if absent.
    #[inline]
    pub fn place_of(&self, number: usize) -> usize {
        self.places.get(number).unwrap_or(&0).wrapping_sub(1) as usize
    }

    /// Iterates over the keys and values in insertion order.
    pub fn iter(&self) -> impl ExactSizeIterator<Item = (usize, &T)> + Clone {
        self.numbers.iter().map(|&number| number as usize).zip(&self.values)
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = (usize, &mut T)> {
        self.numbers.iter().map(|&number| number as usize).zip(&mut self.values)
    }

    /// Returns the key whose value is at index `place` in [`Slots::values`].
    #[inline(always)]
    pub fn number_at(&self, place: usize) -> usize {
        self.numbers[place] as usize
    }

    pub fn values(&self) -> &[T] {
        &self.values
    }
}

impl<T: Default> Slots<T> {
    /// Returns a key's value, inserting the default if it is absent.
    #[inline(always)]
    pub fn entry(&mut self, number: usize) -> &mut T {
        let place = match self.places.get(number) {
            Some(&place @ 1..) => place as usize,
            _ => self.insert(number),
        };
        &mut self.values[place - 1]
    }

    #[cold]
    fn insert(&mut self, number: usize) -> usize {
        self.make_room_for(number);
        self.numbers.push(number as u32);
        self.values.push(T::default());
        self.places[number] = self.values.len() as u32;
        self.values.len()
    }
}
