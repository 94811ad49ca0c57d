//! Finds the histograms that many points share, so that a function of each is evaluated only once
//! per integer RSSI. In a sparse survey, most histograms have one or two readings.

use std::sync::Arc;

use runtime::collections::rows::{OnDemand, Rows};
use runtime::locate::Query;
use runtime::map::{Bin, Histograms, Model, Moments};
use rustc_hash::FxHashMap;

use crate::common::scores::ScoreAccumulator;

/// A histogram is common if it has at most `MAX_READINGS` and occurs at least `MIN_COPIES` times.
const MAX_READINGS: u32 = 3;
const MIN_COPIES: usize = 8;
/// The number of tabulated integer RSSI values, from 0 dBm down.
const LEVELS: usize = 201;

pub struct HistogramIndex {
    pub histograms: Arc<Histograms>,
    points: usize,
    /// The index of one item of `histograms` that has each common histogram.
    examples: Vec<usize>,
    /// Each emitter's points that have a common histogram, with its index in `examples`.
    common: Rows<(u32, u32)>,
    /// The indices of each emitter's remaining items.
    rare: Rows<u32>,
}

/// The cached values of a function of RSSI and histogram, by integer RSSI and common histogram.
pub struct TabulatedFunction(OnDemand<Vec<f64>>);

impl Default for TabulatedFunction {
    fn default() -> Self {
        Self(OnDemand::new(LEVELS))
    }
}

impl HistogramIndex {
    pub fn new(model: &Model) -> Option<Self> {
        let histograms = model.layers.histograms.clone()?;
        let Histograms { moments, bins } = &*histograms;
        let mut copies: FxHashMap<_, Vec<u32>> = FxHashMap::default();
        for (item, entry) in
            moments.items().iter().enumerate().filter(|(_, entry)| entry.count <= MAX_READINGS)
        {
            let key = (
                entry.count,
                entry.mean_dbm.to_bits(),
                entry.variance_db2.to_bits(),
                bins.row(item),
            );
            copies.entry(key).or_default().push(item as u32);
        }
        let (mut examples, mut numbers) = (Vec::new(), vec![None; moments.items().len()]);
        for items in copies.into_values().filter(|items| items.len() >= MIN_COPIES) {
            items.iter().for_each(|&item| numbers[item as usize] = Some(examples.len() as u32));
            examples.push(items[0] as usize);
        }
        let (mut common, mut rare) = (Rows::default(), Rows::default());
        for items in (0..moments.len()).map(|emitter| moments.span(emitter)) {
            common.push(
                items
                    .clone()
                    .filter_map(|item| Some((moments.items()[item].point.0, numbers[item]?))),
            );
            rare.push(items.filter(|&item| numbers[item].is_none()).map(|item| item as u32));
        }
        Some(Self { points: model.grid.points.len(), examples, common, rare, histograms })
    }

    pub fn sums_for(&self, query: &Query) -> ScoreAccumulator {
        let terms =
            query.heard.iter().map(|r| self.histograms.moments.span(r.emitter.index()).len());
        ScoreAccumulator::new(self.points, terms.sum())
    }

    /// Adds `factor` times a function's value at each point where `emitter` was detected.
    /// `evaluate` computes the values at `level` for a list of histograms, and `table` caches the
    /// common ones.
    pub fn add(
        &self,
        sums: &mut ScoreAccumulator,
        (emitter, level): (usize, f64),
        factor: f64,
        table: &TabulatedFunction,
        evaluate: impl Fn(&[(&Moments, &[Bin])]) -> Vec<f64>,
    ) {
        let Histograms { moments, bins } = &*self.histograms;
        let histogram = |item: usize| (&moments.items()[item], bins.row(item));
        let others: Vec<_> = if level.fract() == 0.0 && (0.0..LEVELS as f64).contains(&-level) {
            let evaluate_common =
                || evaluate(&self.examples.iter().map(|&item| histogram(item)).collect::<Vec<_>>());
            let values = &table.0.get(-level as usize, evaluate_common)[..];
            sums.add(
                self.common
                    .row(emitter)
                    .iter()
                    .map(|&(point, number)| (point as usize, factor * values[number as usize])),
            );
            self.rare.row(emitter).iter().map(|&item| histogram(item as usize)).collect()
        } else {
            moments.span(emitter).map(histogram).collect()
        };
        sums.add(
            others
                .iter()
                .zip(evaluate(&others))
                .map(|((entry, _), value)| (entry.point.index(), factor * value)),
        );
    }
}

#[cfg(test)]
mod tests {
    use fixtures::{heard_at, street};

    use super::*;

    #[test]
    fn tabulated_sums_equal_sums_computed_point_by_point() {
        let (model, table) = (street().model, TabulatedFunction::default());
        let index = HistogramIndex::new(&model).unwrap();
        assert!(!index.common.items().is_empty() && !index.rare.items().is_empty());
        let value = |level: f64, entry: &Moments, bins: &[Bin]| {
            (level - f64::from(entry.mean_dbm)).powi(2) + bins.len() as f64
        };
        let Histograms { moments, bins } = &*index.histograms;
        for (x, shift_db, terms) in [(310.0, 0.0, 0), (310.0, 0.0, 999), (425.0, 0.5, 999)] {
            let (mut sums, mut slow) = (
                ScoreAccumulator::new(model.grid.points.len(), terms),
                vec![None; model.grid.points.len()],
            );
            for (emitter, level) in Query::new(heard_at(x, None)).levels() {
                let level = level + shift_db;
                let evaluate = |histograms: &[(&Moments, &[Bin])]| {
                    histograms.iter().map(|(entry, bins)| value(level, entry, bins)).collect()
                };
                index.add(&mut sums, (emitter, level), 2.0, &table, evaluate);
                for (item, entry) in moments.span(emitter).zip(moments.row(emitter)) {
                    *slow[entry.point.index()].get_or_insert(0.0) +=
                        2.0 * value(level, entry, bins.row(item));
                }
            }
            let scores = sums.into_scores(0.0);
            assert_eq!((0..slow.len()).map(|point| scores.get(point)).collect::<Vec<_>>(), slow);
        }
    }
}
