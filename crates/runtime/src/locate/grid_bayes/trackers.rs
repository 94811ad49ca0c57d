//! `tracker` and `smoother`: each scan goes through the grid filter, then through [`Blend`], and
//! then through the step filter.

use std::collections::VecDeque;
use std::sync::Arc;

use super::blend::{Blend, Observation};
use super::clock::TripClock;
use super::evidence::LogLikelihoodTerms;
use super::filter::{ForwardStep, GridFilter};
use super::gnss_likelihood::{GnssLikelihood, GnssUpdate};
use super::receiver::ReceiverFit;
use super::single_scan::{SingleScan, SingleScanFix, spread_inflation};
use super::step_filter::StepFilter;
use crate::frame::Position;
use crate::locate::context::LocatorContext;
use crate::locate::estimate::Estimate;
use crate::locate::estimator::Estimator;
use crate::locate::query::Query;
use crate::map::{BlendTuning, PlaneTuning, Radii};
use crate::survey::{Aids, Step};

/// The smoother outputs `BLOCK_STEPS` steps at a time, looking at least `LOOK_AHEAD_STEPS` ahead.
const BLOCK_STEPS: usize = 400;
const LOOK_AHEAD_STEPS: usize = 200;
/// A fix counts as based on ranges for this long after the last one.
const RANGE_MEMORY_S: f64 = 3.0;
const MISMATCH_MEMORY_S: f64 = 5.0;
/// The mismatch reported before the first locatable scan.
const UNKNOWN_MISMATCH: f64 = 0.5;

/// A scan's single-scan fix, as a check on the tracked one.
#[derive(Clone, Copy)]
struct CrossCheck {
    position: Position,
    r68_m: f64,
    /// See [`super::ScanTimes::untuned_share`].
    untuned_share: f64,
}

impl CrossCheck {
    /// Returns the error that the calibrated radii do not allow for: the track's distance from the
    /// single-scan fix's circle, and the part of that circle that an unfamiliar speed leaves.
    fn doubt_m(&self, tracked: &Position) -> f64 {
        let outside_m = (tracked.horizontal_m(&self.position) - self.r68_m).max(0.0);
        outside_m.hypot(self.untuned_share * self.r68_m)
    }
}

/// Where a scan's fix comes from.
#[derive(Clone, Copy)]
enum MapStatus {
    Grid {
        spread_factor: f64,
        mismatch: f64,
        has_ranges: bool,
        unexplained_m: f64,
        check: Option<CrossCheck>,
    },
    /// The scan was made off the map, and gets the GNSS-only fix if there is one.
    OffMap(Option<Estimate>),
}

impl MapStatus {
    fn choose(self, on_grid: Option<Estimate>) -> Option<Estimate> {
        match self {
            Self::Grid { spread_factor, mismatch, has_ranges, unexplained_m, check } => on_grid
                .map(|estimate| Estimate {
                    spread_m: estimate.spread_m * spread_factor,
                    drift_m: estimate
                        .drift_m
                        .hypot(unexplained_m)
                        .hypot(check.map_or(0.0, |check| check.doubt_m(&estimate.position))),
                    mismatch,
                    aids: Aids { ranges: has_ranges, ..estimate.aids },
                    ..estimate
                }),
            Self::OffMap(fix) => fix,
        }
    }
}

/// The result of advancing the grid filter by one query.
struct Advance {
    /// The forward steps of the query's epochs and scan, which `tracker` and `smoother` share.
    steps: Arc<Vec<Arc<ForwardStep>>>,
    observation: Observation,
    source: MapStatus,
}

#[derive(Clone)]
pub struct Tracker {
    radio: SingleScan,
    /// The radii of `posterior` without and with ranges. They are absent while the map is tuned.
    single_scan_radii: [Option<Radii>; 2],
    spacing_m: f64,
    receiver: ReceiverFit,
    gnss: Option<GnssLikelihood>,
    follows_gnss: bool,
    /// The running mean of the mismatch over the locatable scans.
    mismatch: Option<f64>,
    clock: TripClock,
    filter: GridFilter,
    belief: Arc<ForwardStep>,
    blend: Blend,
    /// The tuning of the plane filter from the first scan with ranges on.
    ranged_plane: PlaneTuning,
    since_ranges_s: f64,
    steps: StepFilter,
    last: Option<Estimate>,
}

impl Tracker {
    pub fn new(context: &LocatorContext, plane_of: fn(BlendTuning) -> PlaneTuning) -> Option<Self> {
        let calibration = &context.calibration;
        Some(Self {
            radio: SingleScan::new(context)?,
            single_scan_radii: [Aids::NONE, Aids::RANGES]
                .map(|aids| calibration.radii.get(&aids.key("posterior")).copied()),
            spacing_m: context.model.grid.spacing_m,
            receiver: ReceiverFit::default(),
            gnss: GnssLikelihood::new(context),
            follows_gnss: false,
            mismatch: None,
            clock: TripClock::new(context),
            filter: GridFilter::of(context)?,
            belief: Arc::default(),
            blend: Blend::new(context, plane_of(calibration.blend)),
            ranged_plane: plane_of(calibration.ranges.blend.unwrap_or(calibration.blend)),
            since_ranges_s: f64::INFINITY,
            steps: StepFilter::new(context),
            last: None,
        })
    }

    /// Evaluates the scan, with its levels corrected for what the trip has shown of the receiver.
    fn evaluate(&self, query: &Query) -> (Arc<Option<LogLikelihoodTerms>>, Option<SingleScanFix>) {
        let likelihood = &self.radio.likelihood;
        let Some(correction) = self.receiver.correction() else {
            return (likelihood.shared(query), Option::clone(&self.radio.shared(query)));
        };
        let evidence = query.memo.get("corrected", || likelihood.evaluate_with(query, correction));
        let fix = query.memo.get("corrected fix", || self.radio.fix(Option::as_ref(&evidence)?));
        (evidence, Option::clone(&fix))
    }

    fn cross_check(&self, single: Estimate, untuned_share: f64) -> Option<CrossCheck> {
        let radii = self.single_scan_radii[usize::from(single.aids.ranges)]
            .filter(|_| !self.follows_gnss)?;
        let spread_m = single.spread_m.hypot(self.spacing_m / 2.0);
        let (r68_m, _) = radii.of(spread_m, single.mismatch, single.drift_m);
        Some(CrossCheck { position: single.position, r68_m, untuned_share })
    }

    fn advance(&mut self, query: &Query) -> Advance {
        let (shared, fix) = self.evaluate(query);
        let evidence = Option::as_ref(&shared);
        let GnssUpdate { epochs, is_off_the_map, gnss_fix } =
            self.gnss.as_mut().map(|gnss| gnss.update(query, evidence)).unwrap_or_default();
        self.follows_gnss |= !epochs.is_empty();
        let lag_s = match evidence {
            Some(evidence) if !self.follows_gnss => Some(evidence.lag_s),
            _ => (evidence.is_some() || !epochs.is_empty()).then_some(0.0),
        };
        let times = self.clock.next(query.elapsed_s, lag_s, fix.as_ref().map(|fix| &fix.estimate));
        if times.is_lost {
            (self.belief, self.follows_gnss) = (Arc::default(), false);
        }
        let steps = query
            .memo
            .get("forward", || self.filter.forward(&self.belief, &times, &epochs, evidence));
        self.belief = steps[steps.len() - 1].clone();
        if let Some(evidence) = evidence {
            self.receiver.add(&evidence.receiver, times.elapsed_s);
            let mean = self.mismatch.get_or_insert(evidence.mismatch);
            *mean += (evidence.mismatch - *mean) * -(-times.elapsed_s / MISMATCH_MEMORY_S).exp_m1();
        }
        self.since_ranges_s += query.elapsed_s;
        if evidence.is_some_and(|evidence| evidence.ranges.is_some()) {
            (self.since_ranges_s, self.blend.plane.tuning) = (0.0, self.ranged_plane);
        }
        let is_radio_alone = evidence.is_some() && query.scan.epochs().is_empty();
        let single = evidence
            .zip(fix.as_ref())
            .map(|(evidence, fix)| self.radio.estimate(query, evidence, fix));
        let source = match is_off_the_map {
            true => MapStatus::OffMap(gnss_fix),
            false => MapStatus::Grid {
                spread_factor: if is_radio_alone { spread_inflation(query) } else { 1.0 },
                mismatch: self.mismatch.unwrap_or(UNKNOWN_MISMATCH),
                has_ranges: self.since_ranges_s <= RANGE_MEMORY_S,
                unexplained_m: evidence.map_or(0.0, LogLikelihoodTerms::unexplained_m),
                check: single.and_then(|single| self.cross_check(single, times.untuned_share())),
            },
        };
        Advance {
            steps,
            observation: Observation {
                times,
                time_ms: query.scan.time_ms,
                steps: query.scan.steps().to_vec(),
                fix,
                follows_gnss: self.follows_gnss,
            },
            source,
        }
    }
}

impl Estimator for Tracker {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        let Advance { observation, source, .. } = self.advance(query);
        let radio = self.blend.step(&observation, self.filter.estimate(&self.belief));
        self.last = source.choose(self.steps.step(&observation, radio));
        self.last
    }

    fn after_steps(&self, steps: &[Step]) -> Option<Estimate> {
        Some(self.steps.after_steps(self.last?, steps))
    }
}

#[derive(Clone)]
pub struct Smoother {
    tracker: Tracker,
    on_grid: BlockSmoother,
    /// The observation of each scan.
    observations: Vec<Observation>,
    sources: Vec<MapStatus>,
}

impl Smoother {
    pub fn new(context: &LocatorContext) -> Option<Self> {
        let tracker = Tracker::new(context, |blend| blend.smoother)?;
        Some(Self {
            tracker,
            on_grid: BlockSmoother::default(),
            observations: Vec::new(),
            sources: Vec::new(),
        })
    }
}

impl Estimator for Smoother {
    fn step(&mut self, query: &Query) -> Option<Estimate> {
        let Advance { steps, observation, source } = self.tracker.advance(query);
        self.on_grid.push(&self.tracker.filter, &steps);
        self.observations.push(observation);
        self.sources.push(source);
        None
    }

    fn smoothed(&mut self) -> Option<Vec<Option<Estimate>>> {
        let Tracker { filter, blend, clock, steps, .. } = &self.tracker;
        let on_grid = std::mem::take(&mut self.on_grid).finish(filter);
        let mut fixes = blend.smooth(&self.observations, &on_grid, clock.max_coast_s);
        steps.clone().smooth(&self.observations, &mut fixes);
        Some(self.sources.iter().zip(fixes).map(|(source, fix)| source.choose(fix)).collect())
    }
}

/// Runs the grid filter's backward pass in blocks, so that memory does not grow with the trip.
#[derive(Clone, Default)]
pub struct BlockSmoother {
    /// The steps that have not been smoothed yet.
    steps: VecDeque<Arc<ForwardStep>>,
    /// The smoothed estimate of each scan.
    estimates: Vec<Option<Estimate>>,
}

impl BlockSmoother {
    pub fn push(&mut self, filter: &GridFilter, steps: &[Arc<ForwardStep>]) {
        self.steps.extend(steps.iter().cloned());
        if self.steps.len() >= BLOCK_STEPS + LOOK_AHEAD_STEPS {
            self.smooth_oldest(filter, BLOCK_STEPS);
        }
    }

    pub fn finish(mut self, filter: &GridFilter) -> Vec<Option<Estimate>> {
        self.smooth_oldest(filter, self.steps.len());
        self.estimates
    }

    fn smooth_oldest(&mut self, filter: &GridFilter, count: usize) {
        self.estimates.extend(filter.smooth(self.steps.make_contiguous(), count));
        self.steps.drain(..count);
    }
}
