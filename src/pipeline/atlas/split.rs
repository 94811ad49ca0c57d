//! The atlas step that assigns scans to cross-validation folds. The sample used for tuning and the
//! tiles used for testing share this one assignment.

use ingest::Coordinates;
use runtime::error::Result;
use runtime::frame::{Anchor, Degrees, Frame, Position};
use runtime::map::HeldOut;
use runtime::spatial::METRES_PER_DEGREE;
use runtime::survey::Survey;
use rustc_hash::FxHashMap;
use serde::{Deserialize, Serialize};

use super::load::{Area, AreaLogs};
use super::work::Work;
use crate::pipeline::intake::{DEFAULT_FOLDS, Intake};
use crate::store::sections::{self, Sections};
use crate::validate::{Role, Split};

pub const NAME: &str = "split";
const ROLES: &str = "roles";

#[derive(Clone, Serialize, Deserialize)]
pub struct SplitSummary {
    pub held_out: HeldOut,
    /// Number of folds to run.
    pub folds: usize,
    pub description: String,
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
    // A sinusoidal projection suffices, because a split uses only short distances.
    let locate = |at: Coordinates| {
        let place = at.degrees().ok_or("an atlas needs latitude and longitude")?;
        let east_deg = place.degrees_east_of(Degrees { lat: middle.lat, lon: middle.lon });
        let east_m = METRES_PER_DEGREE * east_deg * place.lat.to_radians().cos();
        Ok(Position::flat(east_m, METRES_PER_DEGREE * place.lat))
    };
    let survey = ingest::assemble_with(
        &area_logs.logs,
        Frame { anchor: Some(middle), ..work.ledger.frame },
        locate,
    )?;
    let Some(split) =
        Split::new(&survey, settings.validation.folds.unwrap_or(DEFAULT_FOLDS), settings.seed)
    else {
        return Ok(None);
    };
    let (folds, mut roles) = (split.folds.min(max_folds), Sections::default());
    for (scan, (log, order)) in scan_ids(&area_logs).enumerate() {
        for fold in (0..folds).filter(|&fold| split.role(fold, scan) != Role::Train) {
            roles.push(fold as u64, &HeldScan { log, order, role: split.role(fold, scan) });
        }
    }
    roles.write(&work.file(NAME, ROLES))?;
    Ok(Some(SplitSummary { held_out: split.held_out, folds, description: split.describe(folds) }))
}

/// Returns each scan's log number and its index in that log.
fn scan_ids(area_logs: &AreaLogs) -> impl Iterator<Item = (u32, usize)> {
    area_logs
        .logs
        .iter()
        .zip(&area_logs.numbers)
        .flat_map(|(log, &number)| log.scans().map(move |scan| (number, scan.order)))
}

/// The new scans of an area, divided into one fold's training and test sets.
pub struct FoldParts {
    /// The training scans, cleaned without using the held-out scans.
    pub building: Survey,
    pub test: Survey,
    /// The logs' file names, indexed by the trips' `input`.
    pub files: Vec<String>,
}

impl FoldParts {
    pub fn of(work: &Work, area: &Area, frame: Frame, fold: usize) -> Result<Self> {
        let held =
            sections::read::<HeldScan>(&work.file(NAME, ROLES), |section| section == fold as u64)?;
        let held: FxHashMap<_, _> =
            held.into_iter().map(|scan| ((scan.log, scan.order), scan.role)).collect();
        let area_logs = AreaLogs::uncleaned(work, area)?;
        let roles: Vec<Role> =
            scan_ids(&area_logs).map(|id| held.get(&id).copied().unwrap_or(Role::Train)).collect();
        let intake = Intake::new(area_logs.into_logs(), frame, &work.job.settings)?;
        Ok(Self {
            building: intake.cleaned_part(|scan| roles[scan] == Role::Train)?,
            test: intake.uncleaned.part(|scan| roles[scan] == Role::Test),
            files: intake.file_names().collect(),
        })
    }
}
