//! What one scan says about each point near its emitters, as six terms that are weighted later.
//!
//! Every emitter's say is bounded, so one that has moved cannot outvote the others. Points along a
//! road have consecutive numbers, so the work is done on runs of them, in vector code.

use std::ops::Range;
use std::sync::Arc;

use super::similarity::FingerprintSimilarity;
use crate::locate::query::Query;
use crate::map::{Field, Forecast, Model, TERMS, Weights};
use crate::spatial::PlaceIndex;
use crate::support::kernels::{ln_f32, vectorised};
use crate::support::rows::OnDemand;
use crate::survey::Reading;

/// The probability of hearing an emitter, or of being served by it, where it never was.
const STRAY: f32 = 0.005;
/// No emitter is heard more surely than this.
const SUREST: f32 = 0.98;
/// Degrees of freedom of the Student t distribution of levels, and the most that its factor
/// 1 + z^2 / 4 may be.
const TAIL: f32 = 4.0;
const WORST_MISFIT: f32 = 10.0;
/// One logarithm serves the product of so many misfits, which then cannot overflow.
const MISFITS_AT_ONCE: usize = 32;
/// The variance of the offset between two receivers' levels.
const OFFSET_DB2: f32 = 25.0;
/// Likeness is drawn to its mean as if by so many scans, and never counts as less than its floor.
const SIMILARITY_PRIOR_SCANS: f32 = 1.0;
const SIMILARITY_FLOOR: f32 = 0.02;
/// Ground never travelled counts as this share of the usual.
const TRAFFIC_FLOOR: f32 = 0.2;

#[derive(Clone, Debug, Default)]
pub struct Evidence {
    pub points: Vec<u32>,
    /// In the order of [`Weights`], each by candidate.
    pub terms: [Vec<f32>; TERMS],
}

impl Evidence {
    /// Each candidate's log probability, less that of the best.
    pub fn scores(&self, weights: &Weights) -> Vec<f32> {
        let mut scores = vec![0.0; self.points.len()];
        for (terms, weight) in self.terms.iter().zip(weights) {
            scores.iter_mut().zip(terms).for_each(|(score, term)| *score += term * weight);
        }
        let best = scores.iter().copied().fold(f32::MIN, f32::max);
        scores.iter_mut().for_each(|score| *score -= best);
        scores
    }
}

/// One emitter's forecasts as columns, with their logarithms taken.
struct ForecastColumns {
    /// Of consecutive points.
    runs: Vec<Range<u32>>,
    heard: Vec<f32>,
    serving: Vec<f32>,
    silent: Vec<f32>,
    /// Of how much sharper its level is than the emitter's level elsewhere.
    sharpness: Vec<f32>,
    mean_dbm: Vec<f32>,
    per_db: Vec<f32>,
    /// What its level weighs for the receiver's offset. Where it is seldom heard, that is little.
    precision: Vec<f32>,
}

impl ForecastColumns {
    fn of(field: &Field, emitter: usize) -> Self {
        let row = field.forecasts.row(emitter);
        let far_db = field.sources[emitter].level.map_or(1.0, |far| far.deviation_db);
        let runs = row
            .chunk_by(|a, b| a.point.0 + 1 == b.point.0)
            .map(|run| run[0].point.0..run[0].point.0 + run.len() as u32);
        Self {
            runs: runs.collect(),
            heard: row.iter().map(|one| ln_f32(1.0 + one.heard / STRAY)).collect(),
            serving: row.iter().map(|one| ln_f32(1.0 + one.serving / STRAY)).collect(),
            silent: row.iter().map(ln_silent).collect(),
            sharpness: row.iter().map(|one| ln_f32(far_db / one.level.deviation_db)).collect(),
            mean_dbm: row.iter().map(|one| one.level.mean_dbm).collect(),
            per_db: row.iter().map(|one| one.level.deviation_db.recip()).collect(),
            precision: row
                .iter()
                .map(|one| one.heard.max(0.05) / one.level.deviation_db.powi(2))
                .collect(),
        }
    }
}

#[inline(always)]
fn ln_silent(forecast: &Forecast) -> f32 {
    ln_f32(1.0 - SUREST * forecast.heard)
}

/// A reading, with where each of its runs lies among the candidates and in its columns.
struct ReadingTerms<'a> {
    reading: Reading,
    columns: &'a ForecastColumns,
    spans: Vec<(Range<usize>, Range<usize>)>,
}

/// Evaluates scans against the `field` layer.
pub struct ScanLikelihood {
    similarity: FingerprintSimilarity,
    field: Arc<Field>,
    columns: OnDemand<Box<ForecastColumns>>,
    /// By network and point: the log probability that all its emitters are silent.
    all_silent: Vec<Vec<f32>>,
    usual_densities: Vec<f32>,
}

impl ScanLikelihood {
    pub fn new(model: &Model, index: Arc<PlaceIndex>) -> Option<Self> {
        let field = model.layers.field.clone()?;
        let mut all_silent: Vec<Vec<f32>> =
            field.densities.rows().map(|row| vec![0.0; row.len()]).collect();
        let mut logs = Vec::new();
        vectorised!(for (row, source) in field.forecasts.rows().zip(&field.sources) {
            logs.resize(row.len(), 0.0);
            for (log, forecast) in logs.iter_mut().zip(row) {
                *log = ln_silent(forecast);
            }
            let own = &mut all_silent[usize::from(source.network)];
            row.iter().zip(&logs).for_each(|(forecast, log)| own[forecast.point.index()] += log);
        });
        let usual = |densities: &[f32]| {
            let travelled = densities
                .iter()
                .map(|&density| f64::from(density))
                .filter(|&density| density > 0.5);
            crate::support::stats::mean(travelled).unwrap_or(1.0) as f32
        };
        let usual_densities = field.densities.rows().map(usual).collect();
        let similarity = FingerprintSimilarity::new(model.grid.clone(), field.clone(), index);
        Some(Self {
            similarity,
            columns: OnDemand::new(field.sources.len()),
            field,
            all_silent,
            usual_densities,
        })
    }

    /// The points with a forecast for any of the readings, in order.
    fn candidates(&self, heard: &[Reading]) -> (Vec<u32>, Vec<ReadingTerms<'_>>) {
        let columns = |reading: &Reading| {
            &**self.columns.get(reading.emitter.index(), || {
                Box::new(ForecastColumns::of(&self.field, reading.emitter.index()))
            })
        };
        let mut all: Vec<ReadingTerms<'_>> = heard
            .iter()
            .map(|&reading| ReadingTerms { reading, columns: columns(&reading), spans: Vec::new() })
            .collect();
        let mut runs = Vec::new();
        for (number, reading_terms) in all.iter().enumerate() {
            let firsts = reading_terms
                .columns
                .runs
                .iter()
                .scan(0, |sum, run| Some(std::mem::replace(sum, *sum + run.len())));
            runs.extend(
                reading_terms
                    .columns
                    .runs
                    .iter()
                    .zip(firsts)
                    .map(|(run, first)| (run.start, run.end, number as u32, first as u32)),
            );
        }
        runs.sort_by_key(|run| run.0);
        let (mut points, mut reached) = (Vec::new(), 0);
        for (start, end, number, first) in runs {
            points.extend(start.max(reached)..end);
            reached = end.max(reached);
            let (place, first, count) =
                (points.len() - (reached - start) as usize, first as usize, (end - start) as usize);
            all[number as usize].spans.push((place..place + count, first..first + count));
        }
        (points, all)
    }

    /// By candidate.
    #[inline(always)]
    fn levels(&self, all: &[ReadingTerms<'_>], candidates: usize) -> Vec<f32> {
        let with_level = |one: &ReadingTerms<'_>| {
            one.reading.level_dbm.zip(self.field.sources[one.reading.emitter.index()].level)
        };
        let all: Vec<_> = all.iter().filter_map(|one| Some((one, with_level(one)?))).collect();
        let [mut terms, mut offsets_db, mut precisions] =
            [0.0, 0.0, OFFSET_DB2.recip()].map(|start| vec![start; candidates]);
        for &(ReadingTerms { columns, spans, .. }, (level, _)) in &all {
            for (to, from) in spans {
                add(&mut terms[to.clone()], &columns.sharpness[from.clone()], 1.0);
                let forecasts =
                    columns.precision[from.clone()].iter().zip(&columns.mean_dbm[from.clone()]);
                for ((offset, sum), (precision, mean)) in offsets_db[to.clone()]
                    .iter_mut()
                    .zip(&mut precisions[to.clone()])
                    .zip(forecasts)
                {
                    *offset += precision * (level - mean);
                    *sum += precision;
                }
            }
        }
        for ((term, offset), precision) in terms.iter_mut().zip(&mut offsets_db).zip(&precisions) {
            *offset /= precision;
            *term -= offset.powi(2) / (2.0 * OFFSET_DB2);
        }
        for some in all.chunks(MISFITS_AT_ONCE) {
            let mut misfits = vec![1.0; candidates];
            for &(ReadingTerms { columns, spans, .. }, (level, far)) in some {
                let elsewhere = misfit((level - far.mean_dbm) / far.deviation_db).recip();
                for (to, from) in spans {
                    let forecasts =
                        columns.per_db[from.clone()].iter().zip(&columns.mean_dbm[from.clone()]);
                    for ((product, offset), (per_db, mean)) in
                        misfits[to.clone()].iter_mut().zip(&offsets_db[to.clone()]).zip(forecasts)
                    {
                        *product *= elsewhere * misfit((level - mean - offset) * per_db);
                    }
                }
            }
            for (term, product) in terms.iter_mut().zip(misfits) {
                *term -= (TAIL + 1.0) / 2.0 * ln_f32(product);
            }
        }
        terms
    }
}

#[inline(always)]
fn misfit(deviations: f32) -> f32 {
    let misfit = 1.0 + deviations * deviations / TAIL;
    if misfit < WORST_MISFIT { misfit } else { WORST_MISFIT }
}

#[inline(always)]
fn add(sums: &mut [f32], terms: &[f32], factor: f32) {
    for (sum, term) in sums.iter_mut().zip(terms) {
        *sum += factor * term;
    }
}

impl ScanLikelihood {
    /// `None` if the scan says nothing, or seems to come from outside the map.
    pub fn evaluate(&self, query: &Query) -> Option<Evidence> {
        if query.heard.is_empty() || query.is_mostly_unmapped() {
            return None;
        }
        let Self { field, all_silent, usual_densities, .. } = self;
        let (points, all) = self.candidates(&query.heard);
        let [mut heard, mut serving, mut silent, mut traffic] =
            [(); 4].map(|()| vec![0.0; points.len()]);
        let mut networks: Vec<usize> =
            query.heard.iter().map(|r| field.sources[r.emitter.index()].network.into()).collect();
        networks.sort_unstable();
        networks.dedup();
        for &network in &networks {
            let (densities, all_silent) = (field.densities.row(network), &all_silent[network]);
            for ((density, silent), &point) in traffic.iter_mut().zip(&mut silent).zip(&points) {
                *density = densities[point as usize].max(*density);
                *silent += all_silent[point as usize];
            }
        }
        let usual_density =
            networks.iter().map(|&network| usual_densities[network]).fold(0.0, f32::max);
        let mut similarity = self.similarity.around(&query.heard, &points);

        let levels = vectorised! {
            for ReadingTerms { reading, columns, spans } in &all {
                for (to, from) in spans {
                    add(&mut heard[to.clone()], &columns.heard[from.clone()], 1.0);
                    add(&mut silent[to.clone()], &columns.silent[from.clone()], -1.0);
                    if reading.serving {
                        add(&mut serving[to.clone()], &columns.serving[from.clone()], 1.0);
                    }
                }
            }
            for (similarity, density) in similarity.iter_mut().zip(&mut traffic) {
                let share = (*similarity + SIMILARITY_PRIOR_SCANS) / (*density + SIMILARITY_PRIOR_SCANS);
                (*similarity, *density) = (ln_f32(share + SIMILARITY_FLOOR), ln_f32(*density / usual_density + TRAFFIC_FLOOR));
            }
            self.levels(&all, points.len())
        };
        // Silence counts only in a complete scan, and only for the networks that it heard.
        if !query.scan.complete {
            silent.fill(0.0);
        }
        (!points.is_empty()).then_some(Evidence {
            points,
            terms: [levels, heard, serving, silent, similarity, traffic],
        })
    }
}
