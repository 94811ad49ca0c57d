//! Statistics, random numbers and vectorised arithmetic.

pub mod kernels;
pub mod random;
pub mod stats;
