//! A measured distance to an emitter, or a cell's timing advance. Few readings have one, so they are
//! stored in little space.

use serde::{Deserialize, Serialize};

const NO_RANGE: i32 = i32::MIN;
const NONE: u16 = u16::MAX;
/// No radio measures a longer range.
pub const MAX_RANGE_M: f64 = 200_000.0;
/// The largest timing advance of LTE. Loggers write larger numbers for "unknown".
const MAX_TIMING_ADVANCE: f64 = 1282.0;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Ranging {
    range_mm: i32,
    deviation_mm: u16,
    timing_advance: u16,
}

/// A distance, with the standard deviation that the receiver reports or its resolution implies.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Range {
    pub metres: f32,
    pub deviation_m: f32,
}

impl Default for Ranging {
    fn default() -> Self {
        Self { range_mm: NO_RANGE, deviation_mm: NONE, timing_advance: NONE }
    }
}

impl Ranging {
    /// Leaves out the loggers' markers for "unknown". A range of exactly 0 is a failed measurement.
    pub fn new(
        range_m: Option<f64>,
        deviation_m: Option<f64>,
        timing_advance: Option<f64>,
    ) -> Self {
        let range_m = range_m.filter(|&metres| metres != 0.0 && metres.abs() <= MAX_RANGE_M);
        let deviation_m = deviation_m.filter(|&metres| metres >= 0.0 && range_m.is_some());
        let timing_advance =
            timing_advance.filter(|steps| (0.0..=MAX_TIMING_ADVANCE).contains(steps));
        Self {
            range_mm: range_m.map_or(NO_RANGE, |metres| (1000.0 * metres).round() as i32),
            deviation_mm: deviation_m
                .map_or(NONE, |metres| ((1000.0 * metres).round() as u16).min(NONE - 1)),
            timing_advance: timing_advance.map_or(NONE, |steps| steps as u16),
        }
    }

    pub fn is_present(self) -> bool {
        self != Self::default()
    }

    pub fn range_m(self) -> Option<f64> {
        (self.range_mm != NO_RANGE).then(|| f64::from(self.range_mm) / 1000.0)
    }

    pub fn deviation_m(self) -> Option<f64> {
        (self.deviation_mm != NONE).then(|| f64::from(self.deviation_mm) / 1000.0)
    }

    pub fn timing_advance(self) -> Option<u32> {
        (self.timing_advance != NONE).then_some(self.timing_advance.into())
    }

    /// Returns the measured range, or else the one that the timing advance means on this radio. The
    /// step of 5G depends on the subcarrier spacing, which logs do not give.
    pub fn range(self, radio: &str) -> Option<Range> {
        if let Some(metres) = self.range_m() {
            return Some(Range {
                metres: metres as f32,
                deviation_m: self.deviation_m().unwrap_or(0.0) as f32,
            });
        }
        let steps = self.timing_advance()?;
        let step_m = match radio {
            "lte" => 78.07,
            // GSM has six bits for it, and 255 means "unknown".
            "gsm" if steps <= 63 => 553.5,
            _ => return None,
        };
        // Reflections and rounding make it vary by about one step.
        Some(Range { metres: step_m * steps as f32, deviation_m: step_m })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn timing_advance_becomes_a_range_and_markers_for_unknown_do_not() {
        let metres = |range_m, steps, radio| {
            Some(Ranging::new(range_m, None, steps).range(radio)?.metres.round())
        };
        assert_eq!(
            [
                metres(None, Some(4.0), "lte"),
                metres(None, Some(2.0), "gsm"),
                metres(Some(-1.2), None, "wifi")
            ],
            [Some(312.0), Some(1107.0), Some(-1.0)]
        );
        for (steps, radio) in [(-1.0, "lte"), (2_147_483_647.0, "lte"), (255.0, "gsm"), (4.0, "nr")]
        {
            assert_eq!(metres(Some(0.0), Some(steps), radio), None);
        }
    }
}
