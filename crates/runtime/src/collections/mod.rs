//! Sparse and indexed containers.

pub mod memo;
pub mod rows;
pub mod slots;
pub mod sparse_sums;

/// Declares a typed index into one kind of list.
#[doc(hidden)]
#[macro_export]
macro_rules! typed_id {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
        #[derive(serde::Serialize, serde::Deserialize)]
        pub struct $name(pub u32);

        impl $name {
            pub fn new(index: usize) -> Self {
                Self(index as u32)
            }

            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    };
}
pub use typed_id;

/// Returns the set number of each member. Sets are numbered from 0 in order of first appearance.
pub fn set_numbers(sets: petgraph::unionfind::UnionFind<usize>) -> Vec<usize> {
    let mut numbers = rustc_hash::FxHashMap::default();
    let number_of = |root| {
        let next = numbers.len();
        *numbers.entry(root).or_insert(next)
    };
    sets.into_labeling().into_iter().map(number_of).collect()
}
