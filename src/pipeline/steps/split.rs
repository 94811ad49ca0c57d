//! The step that assigns scans to cross-validation folds. The sample used for tuning and the
//! tiles used for testing share this one assignment.

use ingest::{Coordinates, Log};
use runtime::error::Result;
use runtime::frame::{Anchor, Degrees, Frame, Position};
use runtime::map::HeldOut;
use runtime::settings::Settings;
use runtime::spatial::METRES_PER_DEGREE;
use runtime::survey::Survey;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::load::{Area, AreaLogs};
use super::work::Work;
use crate::store::working::Sections;
use crate::validate::{Role, Split};

pub const NAME: &str = "split";
const ROLES: &str = "roles";
const DEFAULT_FOLDS: usize = 5;
/// Each fold of a refresh has the whole old survey to learn from, so more folds would add little.
const REFRESH_FOLDS: usize = 2;
/// The budget for the survey's readings times the number of folds. A large survey runs fewer folds
/// to stay within it, unless the user sets the number of folds.
const READINGS_IN_ALL_FOLDS: usize = 1_000_000;
/// The budget for the test scans of all folds together.
const TEST_SCANS: usize = 15_000;
/// The number of test scans if even one fold exceeds `READINGS_IN_ALL_FOLDS`. It is lower because
/// locating a scan takes longer on a large map.
const LARGE_SURVEY_TEST_SCANS: usize = 6_000;

/// How thoroughly a survey is validated.
#[derive(Clone, Copy)]
pub struct TestBudget {
    pub folds: usize,
    /// The number of test scans over all folds. `None` tests every held-out scan.
    scans: Option<usize>,
}

impl TestBudget {
    /// Returns the budget for maps of `readings` readings, if `scans` scans could be tested.
    pub fn new(readings: usize, scans: usize, settings: &Settings) -> Self {
        let affordable_folds = READINGS_IN_ALL_FOLDS / readings.max(1);
        let max_scans = if affordable_folds == 0 { LARGE_SURVEY_TEST_SCANS } else { TEST_SCANS };
        match settings.validation.folds {
            Some(folds) => Self { folds, scans: None },
            None => Self {
                folds: affordable_folds.clamp(1, DEFAULT_FOLDS),
                scans: (max_scans < scans).then_some(max_scans),
            },
        }
    }

    /// Returns the maximum test scans in each of `folds` folds, for a tile with this `share` of them.
    pub fn scans_per_fold(self, share: f64, folds: usize) -> usize {
        self.scans.map_or(usize::MAX, |scans| ((share * scans as f64) as usize / folds).max(1))
    }
}

#[derive(Clone, Serialize, Deserialize)]
pub struct SplitSummary {
    pub held_out: HeldOut,
    /// See [`Split::unseen_share`].
    pub unseen_share: f64,
    /// Number of folds to run, and of all folds.
    pub folds: usize,
    pub all_folds: usize,
    /// Number of scans that the folds to run hold out.
    pub held_out_scans: usize,
    pub description: String,
}

impl SplitSummary {
    pub fn new(split: &Split, max_folds: usize) -> Self {
        let folds = split.folds.min(max_folds);
        let is_held_out =
            |&scan: &usize| (0..folds).any(|fold| split.role(fold, scan) == Role::Test);
        Self {
            held_out: split.held_out,
            unseen_share: split.unseen_share(),
            folds,
            all_folds: split.folds,
            held_out_scans: (0..split.scans()).filter(is_held_out).count(),
            description: split.describe(folds),
        }
    }
}

/// A scan that is excluded from a fold's training data. `order` is its index in its log.
#[derive(Serialize, Deserialize)]
struct HeldScan {
    log: u32,
    order: usize,
    role: Role,
}

/// Writes the scans that each fold holds out. Returns `None` if there are too few scans.
pub fn split(work: &Work, area: &Area, max_folds: usize) -> Result<Option<SplitSummary>> {
    let (settings, area_logs) = (&work.job.settings, AreaLogs::uncleaned(work, area)?);
    let Some(middle) = Anchor::centred_on(area.boxes.iter().map(|bounds| bounds.centre())) else {
        return Ok(None);
    };
    // A sinusoidal projection suffices for an atlas, because a split uses only short distances.
    let locate = |at: Coordinates| {
        let place = at.degrees().ok_or("an atlas needs latitude and longitude")?;
        let east_deg = place.degrees_east_of(Degrees { lat: middle.lat, lon: middle.lon });
        let east_m = METRES_PER_DEGREE * east_deg * place.lat.to_radians().cos();
        Ok(Position::flat(east_m, METRES_PER_DEGREE * place.lat))
    };
    let (logs, frame) = (&area_logs.logs, work.ledger.frame);
    let survey = match work.is_one_file() {
        true => ingest::assemble(logs, frame)?,
        false => ingest::assemble_with(logs, Frame { anchor: Some(middle), ..frame }, locate)?,
    };
    let folds = if work.old.is_some() { REFRESH_FOLDS } else { DEFAULT_FOLDS };
    let folds = settings.validation.folds.unwrap_or(folds);
    let Some(split) = Split::new(&survey, folds, settings.seed) else { return Ok(None) };
    let (summary, mut roles) = (SplitSummary::new(&split, max_folds), Sections::default());
    for (scan, (log, order)) in area_logs.scan_ids().enumerate() {
        for fold in (0..summary.folds).filter(|&fold| split.role(fold, scan) != Role::Train) {
            roles.push(fold as u64, &HeldScan { log, order, role: split.role(fold, scan) });
        }
    }
    work.write(NAME, ROLES, roles)?;
    Ok(Some(summary))
}

pub fn split_of(survey: &Survey, settings: &Settings) -> Option<Split> {
    Split::new(survey, settings.validation.folds.unwrap_or(DEFAULT_FOLDS), settings.seed)
}

/// The new scans of an area, ready to be divided into each fold's training and test sets.
pub struct AreaFolds<'a> {
    work: &'a Work,
    logs: AreaLogs,
    /// Every scan with a usable position. The `input` of a trip is its log's number in the job.
    pub uncleaned: Survey,
}

impl<'a> AreaFolds<'a> {
    pub fn load(work: &'a Work, area: &Area, frame: Frame) -> Result<Self> {
        let logs = AreaLogs::uncleaned(work, area)?;
        let mut uncleaned = ingest::assemble(&logs.logs, frame)?;
        uncleaned.trips.iter_mut().for_each(|trip| trip.input = logs.numbers[trip.input as usize]);
        Ok(Self { work, logs, uncleaned })
    }

    /// Returns a fold's training data and test scans. The training data is cleaned separately, so
    /// that test positions do not leak into the detection of moving emitters.
    pub fn parts(&self, fold: usize) -> Result<[Survey; 2]> {
        let held = self.work.read::<HeldScan>(NAME, ROLES, |section| section == fold as u64)?;
        let held: FxHashMap<_, _> =
            held.into_iter().map(|scan| ((scan.log, scan.order), scan.role)).collect();
        let roles: Vec<Option<&Role>> = self.logs.scan_ids().map(|id| held.get(&id)).collect();
        let mut is_training = roles.iter().map(Option::is_none);
        let subset = |log: &Log| log.subset(|| is_training.next() == Some(true));
        let mut training: Vec<Log> = self.logs.logs.iter().map(subset).collect();
        ingest::clean(&mut training, &self.work.job.settings);
        let test = self.uncleaned.part(|scan| roles[scan] == Some(&Role::Test));
        Ok([ingest::assemble(&training, self.uncleaned.frame)?, test])
    }
}
