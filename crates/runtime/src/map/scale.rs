//! The quantisation scales on which a compact map stores its `field` layer as integers.

use std::f32::consts::PI;

/// A mapping between values and codes from 0 to 255.
#[derive(Clone, Copy, Debug)]
pub enum Scale {
    /// Uses the arcsine of the square root (the variance-stabilising transform), so that rounding
    /// loses equally much information at every probability.
    Probability,
    /// Uses the negated RSSI in dBm.
    Level,
    /// Uses the logarithm of the standard deviation in dB.
    Deviation,
    /// Uses steps of 2 dB in the square root of the strength, which is a squared RSSI difference.
    Strength,
}

impl Scale {
    /// Returns the code of `value` before rounding.
    pub fn code_of(self, value: f32) -> f32 {
        match self {
            Self::Probability => value.clamp(0.0, 1.0).sqrt().asin() * 128.0 / PI,
            Self::Level => -value,
            Self::Deviation => 7.0 * value.max(1.0).log2(),
            Self::Strength => value.max(0.0).sqrt() / 2.0,
        }
    }

    pub fn nearest_code(self, value: f32) -> u8 {
        self.code_of(value).round() as u8
    }

    /// Returns the value of each code.
    pub fn values(self) -> [f32; 256] {
        std::array::from_fn(|code| {
            let code = code as f64;
            (match self {
                Self::Probability => (code * std::f64::consts::PI / 128.0).sin().powi(2),
                Self::Level => -code,
                Self::Deviation => (code / 7.0).exp2(),
                Self::Strength => (2.0 * code).powi(2),
            }) as f32
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn decoding_and_encoding_returns_the_same_code() {
        let cases = [
            (Scale::Probability, 64, (32, 0.5)),
            (Scale::Level, 255, (70, -70.0)),
            (Scale::Deviation, 255, (14, 4.0)),
            (Scale::Strength, 255, (10, 400.0)),
        ];
        for (scale, last, (code, value)) in cases {
            let values = scale.values();
            assert_eq!(values[code], value);
            assert!((0..=last).all(|code| scale.nearest_code(values[usize::from(code)]) == code));
        }
    }
}
