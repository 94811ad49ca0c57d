//! Histogram comparison, with the five distances of Table III of Honkavirta et al.
//!
//! A distance d is converted to the likelihood exp(-d / scale). An emitter that the point lacks has
//! the distance of two disjoint histograms, and one that the scan lacks is ignored.

use std::sync::Arc;

use runtime::locate::Query;
use runtime::map::{Bin, Histograms, Moments};
use runtime::settings::{HistogramDistance, HistogramSettings};

use super::histogram::FLOOR_PER_DB;
use super::histogram_index::{HistogramIndex, TabulatedFunction};
use crate::common::likelihood::Likelihood;
use crate::common::scores::Scores;

pub struct HistogramCompare {
    index: Arc<HistogramIndex>,
    /// The cached square roots of each histogram's relative frequency at an RSSI.
    roots: TabulatedFunction,
    settings: HistogramSettings,
}

fn total(bins: &[Bin]) -> f64 {
    bins.iter().map(|bin| f64::from(bin.count)).sum::<f64>().max(1.0)
}

/// Returns the relative frequencies of both histograms at each RSSI that occurs in either.
fn shares<'a>(f: &'a [Bin], g: &'a [Bin]) -> impl Iterator<Item = (f64, f64)> + 'a {
    let (total_f, total_g) = (total(f), total(g));
    let (mut f, mut g) = (f.iter().peekable(), g.iter().peekable());
    std::iter::from_fn(move || {
        let level = f.peek().into_iter().chain(g.peek()).map(|bin| bin.level_dbm).min()?;
        let count = |bin: Option<&Bin>| bin.map_or(0.0, |bin| f64::from(bin.count));
        let is_next = |bin: &&Bin| bin.level_dbm == level;
        Some((count(f.next_if(is_next)) / total_f, count(g.next_if(is_next)) / total_g))
    })
}

impl HistogramCompare {
    pub fn new(index: Arc<HistogramIndex>, settings: &HistogramSettings) -> Self {
        Self { index, roots: TabulatedFunction::default(), settings: settings.clone() }
    }

    /// `f` is the scan's histogram and `g` the point's.
    fn distance(&self, f: &[Bin], g: &[Bin]) -> f64 {
        let pairs = shares(f, g);
        match self.settings.distance {
            HistogramDistance::Infinity => pairs.map(|(f, g)| (f - g).abs()).fold(0.0, f64::max),
            HistogramDistance::LissackFu => {
                pairs.map(|(f, g)| (f - g).abs().powf(self.settings.lissack_fu_p)).sum()
            }
            // The sum in Table III is a similarity, so it is subtracted from one.
            HistogramDistance::Bhattacharyya => {
                1.0 - pairs.map(|(f, g)| (f * g).sqrt()).sum::<f64>()
            }
            // Table III omits the logarithm.
            HistogramDistance::KullbackLeibler => pairs
                .filter(|pair| pair.0 > 0.0)
                .map(|(f, g)| f * (f / g.max(FLOOR_PER_DB)).ln())
                .sum(),
            HistogramDistance::Simandl => 1.0 - pairs.map(|(f, g)| f.min(g)).sum::<f64>(),
        }
    }
}

impl Likelihood for HistogramCompare {
    fn score(&self, query: &Query) -> Scores {
        let mut sums = self.index.sums_for(query);
        const NO_OVERLAP: [Bin; 1] = [Bin { level_dbm: i16::MAX, count: 1 }];
        let Histograms { moments, bins } = &*self.index.histograms;
        let mut elsewhere = 0.0;
        for readings in query.scan.readings().chunk_by(|a, b| a.emitter == b.emitter) {
            let scan_bins = Bin::tally(readings.iter().filter_map(|reading| reading.level_dbm));
            let score = |bins| -self.distance(&scan_bins, bins) / self.settings.distance_scale;
            if scan_bins.is_empty() {
                continue;
            }
            let (emitter, missing_score) = (readings[0].emitter.index(), score(&NO_OVERLAP));
            elsewhere += missing_score;
            if self.settings.distance != HistogramDistance::Bhattacharyya {
                let gain = |(item, entry): (usize, &Moments)| {
                    (entry.point.index(), score(bins.row(item)) - missing_score)
                };
                sums.add(moments.span(emitter).zip(moments.row(emitter)).map(gain));
                continue;
            }
            // The Bhattacharyya distance, which is the default, is a sum of sqrt(f) sqrt(g) over
            // the scan's RSSI values, so it can be tabulated.
            for bin in &scan_bins {
                let root = |bins: &[Bin]| {
                    let same = bins.iter().find(|other| other.level_dbm == bin.level_dbm);
                    same.map_or(0.0, |same| (f64::from(same.count) / total(bins)).sqrt())
                };
                let roots = |histograms: &[(&Moments, &[Bin])]| {
                    histograms.iter().map(|(_, bins)| root(bins)).collect()
                };
                let factor = root(&scan_bins) / self.settings.distance_scale;
                self.index.add(
                    &mut sums,
                    (emitter, bin.level_dbm.into()),
                    factor,
                    &self.roots,
                    roots,
                );
            }
        }
        sums.into_scores(elsewhere)
    }
}

#[cfg(test)]
mod tests {
    use fixtures::{assert_close, map_of, scan, settings, survey_of};

    use super::*;
    use crate::tests::ln_likelihoods;

    /// The scan's frequencies are (1/2, 1/2, 0). One point has (1/4, 1/4, 1/2), and the other
    /// equals the scan. Without its logarithm, Kullback-Leibler would be 2 and 1, and Bhattacharyya
    /// as a similarity would favour the wrong point.
    #[test]
    fn each_distance_matches_a_worked_example_and_is_zero_for_equal_histograms() {
        let heard = scan(&[(0, -60.0), (0, -61.0)]);
        let wider = scan(&[(0, -60.0), (0, -61.0), (0, -65.0), (0, -65.0)]);
        let map = map_of(
            survey_of([([0.0, 0.0], wider), ([9.0, 0.0], heard.clone())]),
            None,
            &settings(&[]),
        );
        let cases = [
            ("infinity", 0.5),
            ("lissack-fu", 0.0625 + 0.0625 + 0.25),
            ("bhattacharyya", 1.0 - 0.5f64.sqrt()),
            ("kullback-leibler", 2f64.ln()),
            ("simandl", 0.5),
        ];
        for (name, distance) in cases {
            let pairs = [
                ("histograms.distance", name),
                ("histograms.distance_scale", "2"),
                ("histograms.lissack_fu_p", "2"),
            ];
            let compare = HistogramCompare::new(
                HistogramIndex::new(&map.model).unwrap().into(),
                &settings(&pairs).histograms,
            );
            assert_close(&ln_likelihoods(&compare, &map, heard.clone()), &[-distance / 2.0, 0.0]);
        }
    }
}
