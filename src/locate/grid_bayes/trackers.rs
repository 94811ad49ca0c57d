//! `tracker` and `smoother`: each scan goes through the filter on the grid, and then the blend.

use std::collections::VecDeque;
use std::sync::Arc;

use super::blend::{Blend, Observation};
use super::clock::TripClock;
use super::filter::{ForwardStep, GridFilter};
use super::gnss_likelihood::{GnssLikelihood, GnssUpdate};
use super::single_scan::{SingleScan, widening};
use crate::locate::context::LocatorContext;
use crate::locate::estimate::Estimate;
use crate::locate::estimator::Estimator;
use crate::locate::query::Query;
use crate::map::PlaneTuning;

/// The smoother answers this many steps at a time, looking at least so many further ahead.
const BLOCK_STEPS: usize = 400;
const LOOK_AHEAD_STEPS: usize = 200;
const MISMATCH_MEMORY_S: f64 = 5.0;
/// Before the first scan that the map can place.
const UNKNOWN_MISMATCH: f64 = 0.5;

/// Where a scan's fix comes from.
#[derive(Clone, Copy)]
enum MapStatus {
    Grid {
        widening: f64,
        mismatch: f64,
    },
    /// The scan was made off the map, and gets the satellites' own fix if there is one.
    OffMap(Option<Estimate>),
}

impl MapStatus {
    fn choose(self, on_grid: Option<Estimate>) -> Option<Estimate> {
        match self {
            Self::Grid { widening, mismatch } => on_grid.map(|found| Estimate {
                spread_m: found.spread_m * widening,
                mismatch,
                ..found
            }),
            Self::OffMap(fix) => fix,
        }
    }
}

/// What one query has done to the filter on the grid.
struct Advance {
    /// Those of its epochs and then of its scan, which `tracker` and `smoother` share.
    steps: Arc<Vec<Arc<ForwardStep>>>,
    seen: Observation,
    source: MapStatus,
}

#[derive(Clone)]
pub struct Tracker {
    radio: SingleScan,
    gnss: Option<GnssLikelihood>,
    follows_gnss: bool,
    /// A running mean over the scans that the map could place.
    mismatch: Option<f64>,
    clock: TripClock,
    filter: GridFilter,
    belief: Arc<ForwardStep>,
    blend: Blend,
}

impl Tracker {
    pub fn new(context: &LocatorContext, plane: PlaneTuning) -> Option<Self> {
        Some(Self {
            radio: SingleScan::new(context)?,
            gnss: GnssLikelihood::new(context),
            follows_gnss: false,
            mismatch: None,
            clock: TripClock::new(context),
            filter: GridFilter::of(context)?,
            belief: Arc::default(),
            blend: Blend::new(context, plane),
        })
    }

    fn advance(&mut self, query: &Query) -> Advance {
        let shared = self.radio.likelihood.shared(query);
        let evidence = Option::as_ref(&shared);
        let GnssUpdate { epochs, is_off_the_map, gnss_fix } =
            self.gnss.as_mut().map(|gnss| gnss.update(query, evidence)).unwrap_or_default();
        self.follows_gnss |= !epochs.is_empty();
        let lag_s = match evidence {
            Some(evidence) if !self.follows_gnss => Some(evidence.lag_s),
            _ => (evidence.is_some() || !epochs.is_empty()).then_some(0.0),
        };
        let times = self.clock.next(query.elapsed_s, lag_s);
        if times.is_lost {
            (self.belief, self.follows_gnss) = (Arc::default(), false);
        }
        let steps = query.memo.get("forward", || {
            self.filter.forward(&self.belief, times.elapsed_s, &epochs, evidence)
        });
        self.belief = steps[steps.len() - 1].clone();
        let needs_fix = self.blend.needs_fixes() || times.lag_s > 0.0;
        let fix = needs_fix.then(|| Option::clone(&self.radio.shared(query))).flatten();
        if let Some(evidence) = evidence {
            let mean = self.mismatch.get_or_insert(evidence.mismatch);
            *mean += (evidence.mismatch - *mean) * -(-times.elapsed_s / MISMATCH_MEMORY_S).exp_m1();
        }
        let is_radio_alone = evidence.is_some() && query.scan.epochs().is_empty();
        let source = match is_off_the_map {
            true => MapStatus::OffMap(gnss_fix),
            false => MapStatus::Grid {
                widening: if is_radio_alone { widening(query) } else { 1.0 },
                mismatch: self.mismatch.unwrap_or(UNKNOWN_MISMATCH),
            },
        };
        Advance { steps, seen: Observation { times, fix, follows_gnss: self.follows_gnss }, source }
    }
}

impl Estimator for Tracker {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        let Advance { seen, source, .. } = self.advance(query);
        source.choose(self.blend.step(&seen, self.filter.estimate(&self.belief)))
    }
}

#[derive(Clone)]
pub struct Smoother {
    tracker: Tracker,
    on_grid: BlockSmoother,
    /// By scan.
    seen: Vec<Observation>,
    sources: Vec<MapStatus>,
}

impl Smoother {
    pub fn new(context: &LocatorContext) -> Option<Self> {
        let tracker = Tracker::new(context, context.calibration.blend.smoother)?;
        Some(Self {
            tracker,
            on_grid: BlockSmoother::default(),
            seen: Vec::new(),
            sources: Vec::new(),
        })
    }
}

impl Estimator for Smoother {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        let Advance { steps, seen, source } = self.tracker.advance(query);
        self.on_grid.push(&self.tracker.filter, &steps);
        self.seen.push(seen);
        self.sources.push(source);
        None
    }

    fn smoothed(&mut self) -> Option<Vec<Option<Estimate>>> {
        let Tracker { filter, blend, clock, .. } = &self.tracker;
        let on_grid = std::mem::take(&mut self.on_grid).finish(filter);
        let fixes = blend.smooth(&self.seen, &on_grid, clock.patience_s);
        Some(self.sources.iter().zip(fixes).map(|(source, fix)| source.choose(fix)).collect())
    }
}

/// The backward pass of the filter on the grid, in blocks, so that memory does not grow with the
/// trip.
#[derive(Clone, Default)]
pub struct BlockSmoother {
    /// Those that it has yet to answer.
    steps: VecDeque<Arc<ForwardStep>>,
    /// By scan.
    estimates: Vec<Option<Estimate>>,
}

impl BlockSmoother {
    pub fn push(&mut self, filter: &GridFilter, steps: &[Arc<ForwardStep>]) {
        self.steps.extend(steps.iter().cloned());
        if self.steps.len() >= BLOCK_STEPS + LOOK_AHEAD_STEPS {
            self.answer_oldest(filter, BLOCK_STEPS);
        }
    }

    pub fn finish(mut self, filter: &GridFilter) -> Vec<Option<Estimate>> {
        self.answer_oldest(filter, self.steps.len());
        self.estimates
    }

    fn answer_oldest(&mut self, filter: &GridFilter, count: usize) {
        self.estimates.extend(filter.smooth(self.steps.make_contiguous(), count));
        self.steps.drain(..count);
    }
}
