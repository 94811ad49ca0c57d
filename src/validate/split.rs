//! Divides a survey into cross-validation folds. Neighbouring scans are nearly identical, so single
//! scans are never held out: that would overestimate the accuracy on a later day.

use std::cmp::Reverse;
use std::collections::BTreeMap;

use petgraph::unionfind::UnionFind;
use rand::seq::SliceRandom;
use runtime::collections::set_numbers;
use runtime::frame::Cell;
use runtime::map::HeldOut;
use runtime::math::random::seeded;
use runtime::survey::Survey;
use runtime::text::count;
use rustc_hash::{FxHashMap, FxHashSet};
use serde::{Deserialize, Serialize};

use super::dealing::{Deal, deal};
use super::outings::{group_outings, outings, time_ms};

pub const TOO_SMALL: &str = "the survey is too small to hold any of it out";

const MIN_SCANS: usize = 20;
/// The minimum fractions of held-out scans that must lie in the area that the other folds cover.
const MIN_DAYS_OVERLAP: f64 = 0.5;
const MIN_TRIPS_OVERLAP: f64 = 0.25;
/// Days or devices are held out only if their overlap is at least this fraction of that of a finer
/// split. Otherwise the folds would mostly test the coverage gaps that they create.
const MIN_TO_FINER_OVERLAP: f64 = 0.8;
/// In a stationary survey, scans within this distance belong to the same place.
const SAME_PLACE_M: f64 = 0.25;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Role {
    Train,
    Test,
    /// The scan is too close in time to a test scan to be used for training.
    Buffer,
}

/// An assignment of scans to groups and of groups to folds. Scans are numbered in the order of
/// [`Survey::scans`].
#[derive(Clone, Debug)]
pub struct Split {
    pub held_out: HeldOut,
    pub folds: usize,
    group_of: Vec<usize>,
    /// The fold that tests each group.
    fold_of_group: Vec<usize>,
    /// See [`Deal::overlap`].
    overlap: f64,
    /// Whether each group has all scans of its devices.
    is_by_device: bool,
    /// For each scan, the neighbouring group that it is too close to in time, if any.
    borders_on: Vec<Option<usize>>,
}

impl Split {
    /// Returns the coarsest split into at most `folds` folds that still tests on surveyed ground.
    pub fn new(survey: &Survey, folds: usize, seed: u64) -> Option<Self> {
        if survey.scan_count() < MIN_SCANS {
            return None;
        }
        let moves = is_moving(survey);
        // A stationary trip at a place that no other trip visits counts as a point.
        let cell_m = if moves { ground_radius_m(survey.diagonal_m()) / 1.5 } else { SAME_PLACE_M };
        let make = |held_out, group_of: Vec<usize>| {
            let folds = folds.min(group_of.iter().max().map_or(0, |last| last + 1));
            let Deal { mut fold_of_group, overlap } = deal(survey, &group_of, folds, cell_m);
            put_typical_sizes_first(&group_of, &mut fold_of_group, folds);
            let (is_by_device, borders_on) = (false, Vec::new());
            Self { held_out, folds, group_of, fold_of_group, overlap, is_by_device, borders_on }
        };
        let is_timed = survey.trips.iter().all(|trip| trip.is_timed());
        let outings = outings(survey);
        let days = is_timed.then(|| make(HeldOut::Days, group_outings(&outings, Some(survey))));
        let trips = make(HeldOut::Trips, group_outings(&outings, None));
        let blocks = || {
            let times_ms = match is_timed {
                true => survey.scans().map(time_ms).collect(),
                false => assumed_times_ms(survey)?,
            };
            let (group_of, borders_on) = moves.then(|| time_blocks(&times_ms, folds))?;
            Some(Self { borders_on, ..make(HeldOut::TimeBlocks, group_of) })
        };
        let by_device = |split: Self| {
            let merged = merged_by_device(survey, &split.group_of)
                .map(|groups| make(split.held_out, groups));
            let min_overlap = MIN_TO_FINER_OVERLAP * split.overlap;
            let merged = merged.filter(|merged| merged.overlap >= min_overlap);
            merged.map_or(split, |merged| Self { is_by_device: true, ..merged })
        };
        let min_days_overlap = MIN_DAYS_OVERLAP.max(MIN_TO_FINER_OVERLAP * trips.overlap);
        // Trips of one scan each are points.
        let has_trips = trips.overlap >= MIN_TRIPS_OVERLAP && 2 * trips.groups() < trips.scans();
        days.filter(|split| split.overlap >= min_days_overlap)
            .or(has_trips.then_some(trips))
            .map(by_device)
            .or_else(|| blocks().filter(|split| split.groups() >= 4))
            .or_else(|| {
                Some(make(HeldOut::Points, places(survey, seed)))
                    .filter(|split| split.groups() >= 5)
            })
    }

    fn groups(&self) -> usize {
        self.fold_of_group.len()
    }

    /// Returns the share of the variation between days and devices that the folds do not show.
    pub fn unseen_share(&self) -> f64 {
        match self.held_out {
            _ if self.is_by_device => 0.0,
            HeldOut::Days => 1.0 / self.groups() as f64,
            _ => 1.0,
        }
    }

    pub fn scans(&self) -> usize {
        self.group_of.len()
    }

    pub fn role(&self, fold: usize, scan: usize) -> Role {
        let is_tested = |group: usize| self.fold_of_group[group] == fold;
        match self.borders_on.get(scan).copied().flatten() {
            _ if is_tested(self.group_of[scan]) => Role::Test,
            Some(group) if is_tested(group) => Role::Buffer,
            _ => Role::Train,
        }
    }

    pub fn part(&self, survey: &Survey, fold: usize, role: Role) -> Survey {
        survey.part(|scan| self.role(fold, scan) == role)
    }

    /// Returns the fold that tests the latest day, trip or block.
    pub fn last_fold(&self) -> usize {
        self.fold_of_group[self.groups() - 1]
    }

    pub fn describe(&self, folds_run: usize) -> String {
        let (noun, detail) = match self.held_out {
            _ if self.is_by_device => ("whole device", " (devices used together count as one)"),
            HeldOut::Days => ("whole day", ""),
            HeldOut::Trips => ("whole trip", " (receivers carried together count as one)"),
            HeldOut::TimeBlocks => ("separated time block", ""),
            HeldOut::Points | HeldOut::TestLogs => ("whole point", ""),
        };
        let run = if folds_run == self.folds {
            String::new()
        } else {
            format!(", of which {folds_run} ran")
        };
        let caveat = match self.held_out {
            HeldOut::Days => "",
            _ if self.is_by_device => " Expect larger errors on another day.",
            _ => " Expect larger errors on another day or with another receiver.",
        };
        format!(
            "Held out {}{detail} in {} folds{run}.{caveat}",
            count(self.groups(), noun),
            self.folds
        )
    }
}

/// Returns the distance from the training data within which a scan is on surveyed ground.
pub fn ground_radius_m(diagonal_m: f64) -> f64 {
    (diagonal_m / 20.0).clamp(3.0, 50.0).round()
}

/// Whether the scans were made at many places, and not standing at a few.
pub fn is_moving(survey: &Survey) -> bool {
    let places: FxHashSet<Cell> = survey.positions().map(|at| at.cell(0.01)).collect();
    5 * places.len() > survey.scan_count()
}

/// Merges the groups that share a device. Returns `None` unless at least three groups remain,
/// because each map of a split in two would lack half of the survey.
fn merged_by_device(survey: &Survey, group_of: &[usize]) -> Option<Vec<usize>> {
    let mut sets = UnionFind::new(group_of.iter().max()? + 1);
    let devices = survey.trips.iter().flat_map(|trip| trip.scans.iter().map(|_| &trip.device));
    let mut first_groups: FxHashMap<&String, usize> = FxHashMap::default();
    for (device, &group) in devices.zip(group_of) {
        sets.union(*first_groups.entry(device).or_insert(group), group);
    }
    let numbers = set_numbers(sets);
    numbers.contains(&2).then(|| group_of.iter().map(|&group| numbers[group]).collect())
}

/// Renumbers the folds. A large survey runs only the first fold, which therefore must be neither
/// one small log nor most of the survey.
fn put_typical_sizes_first(group_of: &[usize], fold_of_group: &mut [usize], folds: usize) {
    let mut scans = vec![0; folds];
    group_of.iter().for_each(|&group| scans[fold_of_group[group]] += 1);
    let (total, mut order) = (group_of.len(), Vec::from_iter(0..folds));
    let enough = total / (2 * folds);
    order.sort_by_key(|&fold| (2 * scans[fold] > total, Reverse(scans[fold].min(enough))));
    for fold in fold_of_group {
        *fold = order.iter().position(|other| other == fold).unwrap_or(0);
    }
}

/// Returns synthetic times, one second apart, if most scans are in the order of a journey. Indoor
/// scans get none, because they are made point by point.
fn assumed_times_ms(survey: &Survey) -> Option<Vec<i64>> {
    let journeys = survey.trips.iter().filter(|trip| trip.is_in_travel_order());
    let scans: usize = journeys.map(|trip| trip.scans.len()).sum();
    (2 * scans > survey.scan_count() && !survey.may_be_indoors())
        .then(|| (0..survey.scan_count() as i64).map(|scan| 1000 * scan).collect())
}

/// Groups scans into blocks of clock time, so that receivers carried together stay in one fold.
/// Returns each scan's block, and the neighbouring block that is within the guard time, if any.
fn time_blocks(times_ms: &[i64], folds: usize) -> (Vec<usize>, Vec<Option<usize>>) {
    let seconds: FxHashSet<i64> = times_ms.iter().map(|ms| ms.div_euclid(5000)).collect();
    let block_ms = (5000 * seconds.len() / (4 * folds)).clamp(15_000, 60_000) as i64;
    let guard_ms = (block_ms / 4).min(10_000);
    let mut numbers: BTreeMap<i64, usize> =
        times_ms.iter().map(|ms| (ms.div_euclid(block_ms), 0)).collect();
    numbers.values_mut().enumerate().for_each(|(number, slot)| *slot = number);
    let block = |ms: i64| numbers.get(&ms.div_euclid(block_ms)).copied();
    let blocks = times_ms.iter().map(|&ms| {
        let near = [block(ms - guard_ms), block(ms + guard_ms)].into_iter().flatten();
        (numbers[&ms.div_euclid(block_ms)], near.into_iter().find(|&near| Some(near) != block(ms)))
    });
    blocks.unzip()
}

/// Returns each scan's place, with places numbered in random order. Places with too few scans are
/// merged into patches.
fn places(survey: &Survey, seed: u64) -> Vec<usize> {
    const MIN_SCANS_PER_PLACE: usize = 3;
    // Outdoors, shadowing is correlated over tens of metres.
    let mut cell_m =
        if survey.may_be_indoors() { SAME_PLACE_M } else { ground_radius_m(survey.diagonal_m()) };
    let mut cells: Vec<Cell> = loop {
        let cells: FxHashSet<Cell> = survey.positions().map(|at| at.cell(cell_m)).collect();
        if MIN_SCANS_PER_PLACE * cells.len() <= survey.scan_count() || cell_m > 1e6 {
            break cells.into_iter().collect();
        }
        cell_m *= 1.3;
    };
    cells.sort_unstable();
    cells.shuffle(&mut seeded(seed));
    let numbers: FxHashMap<Cell, usize> = cells.into_iter().zip(0..).collect();
    survey.positions().map(|at| numbers[&at.cell(cell_m)]).collect()
}

#[cfg(test)]
mod tests {
    use runtime::frame::Position;
    use runtime::survey::SurveyScan;
    use runtime::survey::{Scan, Trip};

    use super::*;

    const HOUR_S: i64 = 3600;

    /// Returns 300 scans along the street at `y`, one per second from `start_s`.
    fn drive(start_s: Option<i64>, y: f64) -> Trip {
        let scan = |i: i64| SurveyScan {
            scan: Scan::new(start_s.map(|start| (start + i) * 1000), true, Vec::new()),
            position: Position::flat(5.0 * i as f64, y),
            ..SurveyScan::default()
        };
        Trip { scans: (0..300).map(scan).collect(), ..Trip::default() }
    }

    fn split_of(trips: Vec<Trip>) -> (Split, Vec<usize>) {
        let split = Split::new(&Survey { trips, ..Survey::default() }, 5, 0).unwrap();
        let trip_groups = split.group_of.iter().step_by(300).copied().collect();
        (split, trip_groups)
    }

    #[test]
    fn days_on_the_same_ground_are_held_out_whole_in_order_of_date() {
        let (split, groups) =
            split_of([34, 9, 15].map(|hour| drive(Some(hour * HOUR_S), 0.0)).to_vec());
        assert_eq!((split.held_out, split.folds, groups), (HeldOut::Days, 2, vec![1, 0, 0]));
    }

    #[test]
    fn devices_are_held_out_whole_if_there_are_three() {
        let on_days = |devices: [&str; 4]| {
            let trip = |day: usize| Trip {
                device: devices[day].into(),
                ..drive(Some((24 * day as i64 + 9) * HOUR_S), 0.0)
            };
            let (split, groups) = split_of((0..4).map(trip).collect());
            (groups, split.unseen_share())
        };
        assert_eq!(on_days(["a", "b", "a", "c"]), (vec![0, 1, 0, 2], 0.0));
        assert_eq!(on_days(["a", "b", "a", "b"]), (vec![0, 1, 2, 3], 0.25));
    }

    #[test]
    fn the_only_two_days_on_one_street_are_dealt_into_different_folds() {
        let streets = [5000.0, 0.0, 0.0, 0.0, 0.0, 5000.0];
        let trip = |day: usize| drive(Some((24 * day as i64 + 9) * HOUR_S), streets[day]);
        let (split, _) = split_of((0..6).map(trip).collect());
        assert_eq!((split.held_out, split.overlap), (HeldOut::Days, 1.0));
        assert_ne!(split.fold_of_group[0], split.fold_of_group[5]);
    }

    #[test]
    fn trips_are_held_out_if_days_cover_different_areas() {
        let trips = [(9, 0.0), (10, 0.0), (33, 5000.0), (34, 5000.0)];
        let (split, groups) =
            split_of(trips.map(|(hour, y)| drive(Some(hour * HOUR_S), y)).to_vec());
        assert_eq!((split.held_out, groups), (HeldOut::Trips, vec![0, 1, 2, 3]));
    }

    #[test]
    fn the_first_fold_is_neither_a_tiny_day_nor_most_of_the_survey() {
        for (sizes, first_scan) in [([5, 100, 100], 5), ([100, 10, 20], 110), ([60, 100, 80], 0)] {
            let day = |day: usize| {
                let mut trip = drive(Some((24 * day as i64 + 9) * HOUR_S), 0.0);
                trip.scans.truncate(sizes[day]);
                trip
            };
            let mut trips = [0, 1, 2].map(day);
            trips.iter_mut().flat_map(|trip| &mut trip.scans).for_each(|at| at.position.x %= 30.0);
            let (split, _) = split_of(trips.to_vec());
            let first = (0..split.scans()).find(|&scan| split.role(0, scan) == Role::Test);
            assert_eq!((split.held_out, first), (HeldOut::Days, Some(first_scan)));
            assert_eq!(split.role(split.last_fold(), split.scans() - 1), Role::Test);
        }
    }

    #[test]
    fn trips_are_held_out_if_days_overlap_far_less_than_trips() {
        let trips = [(9, 0.0), (33, 0.0), (34, 0.0), (35, 5000.0), (36, 5000.0)];
        let (split, _) = split_of(trips.map(|(hour, y)| drive(Some(hour * HOUR_S), y)).to_vec());
        assert_eq!(split.held_out, HeldOut::Trips);
    }

    #[test]
    fn stationary_trips_at_separate_places_are_held_out_as_points() {
        let stand = |number: i64| {
            let mut trip = drive(Some(number * 400), 0.0);
            trip.scans.iter_mut().for_each(|at| at.position.x = 2.0 * number as f64);
            trip
        };
        assert_eq!(split_of((0..12).map(stand).collect()).0.held_out, HeldOut::Points);
    }

    #[test]
    fn receivers_carried_together_are_in_the_same_fold() {
        let (split, groups) =
            split_of([0, 3, 1000].map(|second| drive(Some(second), 0.0)).to_vec());
        assert_eq!((split.held_out, groups), (HeldOut::Trips, vec![0, 0, 1]));
    }

    #[test]
    fn one_outing_is_cut_into_blocks_with_a_guard_between_building_and_testing() {
        let (split, _) = split_of(vec![drive(Some(0), 0.0), drive(Some(0), 1.0)]);
        assert_eq!(split.held_out, HeldOut::TimeBlocks);
        for fold in 0..split.folds {
            let seconds = |role| {
                (0..600)
                    .filter(|&scan| split.role(fold, scan) == role)
                    .map(|scan| scan % 300)
                    .collect::<Vec<_>>()
            };
            let (tested, built) = (seconds(Role::Test), seconds(Role::Train));
            assert!(!tested.is_empty() && built.len() > 300);
            assert!(tested.iter().all(|a| built.iter().all(|b| a.abs_diff(*b) > 3)));
        }
    }

    #[test]
    fn an_untimed_survey_is_cut_into_blocks_if_in_order_else_patches_and_never_single_scans() {
        let mut trip = drive(None, 0.0);
        assert_eq!(split_of(vec![trip.clone()]).0.held_out, HeldOut::TimeBlocks);
        trip.scans.shuffle(&mut seeded(1));
        let (split, _) = split_of(vec![trip]);
        assert_eq!(split.held_out, HeldOut::Points);
        assert!((20..=100).contains(&split.groups()));
    }

    #[test]
    fn a_handful_of_scans_cannot_be_split() {
        let mut trip = drive(Some(0), 0.0);
        trip.scans.truncate(12);
        assert!(Split::new(&Survey { trips: vec![trip], ..Survey::default() }, 5, 0).is_none());
    }
}
