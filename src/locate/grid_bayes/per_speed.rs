//! One number for each of the tracker's speeds, in a shape that compilers turn into vector code.

use std::ops::{Add, AddAssign, Mul, Sub};

use crate::map::SPEEDS;

#[derive(Clone, Copy, Debug, Default)]
#[repr(align(32))]
pub struct PerSpeed(pub [f32; SPEEDS]);

impl PerSpeed {
    #[inline(always)]
    pub fn all(value: f32) -> Self {
        Self([value; SPEEDS])
    }

    #[inline(always)]
    fn zip(self, other: Self, combine: impl Fn(f32, f32) -> f32) -> Self {
        Self(std::array::from_fn(|speed| combine(self.0[speed], other.0[speed])))
    }

    #[inline(always)]
    pub fn sum(self) -> f32 {
        let [a, b, c, d, e, f, g, h] = self.0;
        ((a + e) + (c + g)) + ((b + f) + (d + h))
    }

    #[inline(always)]
    pub fn at_most(self, limit: f32) -> Self {
        self.zip(Self::all(limit), |value, limit| if value < limit { value } else { limit })
    }
}

macro_rules! lanewise {
    ($trait:ident, $method:ident) => {
        impl $trait for PerSpeed {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                self.zip(other, f32::$method)
            }
        }

        impl $trait<f32> for PerSpeed {
            type Output = Self;

            #[inline(always)]
            fn $method(self, other: f32) -> Self {
                self.$method(Self::all(other))
            }
        }
    };
}
lanewise!(Add, add);
lanewise!(Sub, sub);
lanewise!(Mul, mul);

impl AddAssign for PerSpeed {
    #[inline(always)]
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}
