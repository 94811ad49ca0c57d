//! General-purpose utilities that are independent of radio and roads.

pub mod atomic;
pub mod cholesky;
pub mod guard;
pub mod kernels;
pub mod leftovers;
pub mod lock;
pub mod memo;
pub mod minimise;
pub mod parallel;
pub mod parquet;
pub mod progress;
pub mod rows;
pub mod sections;
pub mod slots;
pub mod sparse_sums;
pub mod stats;
pub mod stream;
pub mod table;
pub mod text;
pub mod warnings;
pub mod xml;

/// Declares a typed index into one kind of list.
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
pub(crate) use typed_id;

/// Returns the set number of each member. Sets are numbered from 0 in order of first appearance.
pub fn set_numbers(sets: petgraph::unionfind::UnionFind<usize>) -> Vec<usize> {
    let mut numbers = rustc_hash::FxHashMap::default();
    let number_of = |root| {
        let next = numbers.len();
        *numbers.entry(root).or_insert(next)
    };
    sets.into_labeling().into_iter().map(number_of).collect()
}

/// The crate's random number generator. A seed yields the same sequence on every platform.
pub type Random = rand_pcg::Pcg64Mcg;

pub fn seeded(seed: u64) -> Random {
    rand::SeedableRng::seed_from_u64(seed)
}

/// Draws one sample from the standard normal distribution.
#[inline(always)]
pub fn gaussian(random: &mut Random) -> f64 {
    rand::RngExt::sample(random, rand_distr::StandardNormal)
}
