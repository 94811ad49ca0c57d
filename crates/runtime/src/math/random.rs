//! Seeded random numbers.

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
