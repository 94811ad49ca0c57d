//! The cleaning rules. They depend on the scans' positions, so `locate` applies none of them.

mod codes;
mod extent;
mod frozen;
mod moving;
mod positions;
mod privacy;
mod readings;
mod repeats;
mod standing;
mod units;

use rayon::prelude::*;

pub use codes::resolve as resolve_codes;
pub use extent::{Reach, keep_near, too_many_to_be_outliers};
pub use moving::{WorldSighting, is_short_range, misplaced_among, misplaced_in};
use privacy::respect as respect_privacy;
pub use privacy::{excluded_zones, unused_zones_warning};
pub use repeats::drop_rows_seen_before;

use runtime::error::Result;
use runtime::settings::Settings;

use crate::log::{Log, LoggedScan};
use crate::reason;

/// The period of 1024 weeks after which a GPS receiver's date wraps around.
pub const GPS_ROLLOVER_MS: i64 = 7168 * 86_400_000;

/// Applies the only rules for test data: a scan is scored if it has a usable position.
pub fn keep_usable(logs: &mut [Log], reach: Reach, settings: &Settings) -> Result<()> {
    keep_positioned(logs)?;
    // A map keeps the positions of its test scans, and its report shows them.
    if !settings.privacy.exclude.is_empty() {
        let is_used = respect_privacy(logs, &settings.privacy)?;
        warn_of_unused_zones(logs, &is_used);
    }
    extent::drop_strays(logs, reach)
}

/// Drops, before a survey is split into folds, the rows that no fold may train or test on. Returns
/// for each excluded zone whether any scan was in it.
pub fn keep_admissible(logs: &mut [Log], reach: Reach, settings: &Settings) -> Result<Vec<bool>> {
    // The logs of an atlas may lie anywhere, so they cannot vouch for each other's positions.
    let together = if reach == Reach::Atlas { 1 } else { logs.len().max(1) };
    logs.chunks_mut(together).try_for_each(keep_positioned)?;
    let is_used = respect_privacy(logs, &settings.privacy)?;
    logs.chunks_mut(together).try_for_each(|logs| extent::drop_strays(logs, reach))?;
    repeats::drop_repeats(logs);
    if settings.clean.enabled {
        logs.par_iter_mut().for_each(standing::thin_stays);
    }
    Ok(is_used)
}

fn warn_of_unused_zones(logs: &mut [Log], is_used: &[bool]) {
    if let Some(first) = logs.first_mut() {
        first.account.warnings.extend(unused_zones_warning(is_used));
    }
}

/// Whether the scans outside the excluded areas are too far apart for one map. It first applies the
/// first step of [`keep_admissible`], because swapped coordinates would appear far away.
pub fn is_too_wide(logs: &mut [Log], settings: &Settings) -> Result<bool> {
    keep_positioned(logs)?;
    let zones = excluded_zones(&settings.privacy)?;
    let places = logs.iter().flat_map(Log::scans).filter_map(LoggedScan::degrees);
    let places = places.filter(|&at| !zones.iter().any(|zone| zone.contains_degrees(at)));
    Ok(extent::are_too_wide(&Vec::from_iter(places)))
}

/// Applies the additional rules for training data.
pub fn clean(logs: &mut [Log], settings: &Settings) {
    logs.par_iter_mut().for_each(|log| clean_single_log(log, settings));
    clean_together(logs, settings);
}

/// Applies the rules for training data that compare all logs with each other.
pub fn clean_together(logs: &mut [Log], settings: &Settings) {
    if settings.clean.enabled {
        moving::drop_moving_and_relocated(logs, settings.clean.max_range_m);
    }
    codes::resolve(logs);
}

/// Applies the rules for training data that need no other log.
pub fn clean_single_log(log: &mut Log, settings: &Settings) {
    // Fitting and tuning use radio data only, so GNSS files must not change the map.
    log.trips.iter_mut().flat_map(|trip| &mut trip.scans).for_each(|scan| scan.epochs = Vec::new());
    let rules = &settings.clean;
    if rules.enabled {
        positions::drop_inaccurate(log, rules.max_accuracy_m);
        positions::drop_jumps(log, rules.max_speed_mps);
        frozen::drop_frozen_ends(log);
        readings::drop_old(log);
        readings::forget_stuck_levels(log);
        readings::drop_cached(log);
    }
}

/// Cleans as `build` would. Logs without any position are meant for `locate` and keep their scans.
pub fn clean_for_display(logs: &mut [Log], settings: &Settings) -> Result<()> {
    for log in logs.iter_mut().filter(|log| log.heard_emitters().next().is_none()) {
        log.drop_scans(|_| Some(reason::NO_EMITTER));
    }
    if logs.iter().any(|log| log.gives_positions() || !log.track.is_empty()) {
        let is_used = keep_admissible(logs, Reach::Any, settings)?;
        warn_of_unused_zones(logs, &is_used);
        // Logs from different regions may use the same name for different emitters.
        let together = if extent::fits_one_map(logs) { logs.len() } else { 1 };
        logs.chunks_mut(together).for_each(|logs| clean(logs, settings));
        return Ok(());
    }
    respect_privacy(logs, &settings.privacy)?;
    let warning = "it has no positions, so it can be located but not used to build a map";
    logs.iter_mut()
        .filter(|log| log.kept_rows() > 0)
        .for_each(|log| log.account.warnings.push(warning.to_owned()));
    Ok(())
}

/// Drops the rows without a possible position, and repairs swapped coordinates.
pub fn keep_positioned(logs: &mut [Log]) -> Result<()> {
    logs.par_iter_mut().for_each(drop_unplaced);
    units::require_stated_units(logs)?;
    extent::repair_swaps(logs)
}

fn drop_unplaced(log: &mut Log) {
    // A spreadsheet may have the position only in the first row of each scan.
    let placed = log.scans().filter(|scan| scan.place.is_some()).flat_map(|scan| &scan.entries);
    let blank = placed.filter(|entry| entry.position_fault == Some(reason::NO_POSITION)).count();
    let blanks_inherit = 3 * blank > log.kept_rows();
    log.drop_rows(|scan, entry| {
        let inherits = blanks_inherit && scan.place.is_some();
        entry.position_fault.filter(|&fault| !(inherits && fault == reason::NO_POSITION))
    });
}
