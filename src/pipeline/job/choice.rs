//! Decides whether a survey is built as one map file or as an atlas.

use ingest::{LogSource, Logs, OnFault, files};
use runtime::error::Result;
use runtime::frame::{Degrees, MAX_RADIUS_M};
use runtime::map::Map;
use runtime::math::stats;
use runtime::progress::{Progress, Quiet};
use runtime::settings::Settings;
use runtime::survey::Reading;

use super::runner::{self, JobRequest};
use super::stages::{LoadedLogs, Stages};
use crate::pipeline::steps::work::Job;
use crate::pipeline::update::taken;

/// A survey with fewer files or bytes than these limits is read in full, without probing.
const MIN_FILES_TO_PROBE: usize = 8;
const MIN_BYTES_TO_PROBE: u64 = 64 << 20;

/// Reads the logs, except the files that `old` has already. Returns `None` if they do not fit in one
/// map file together with it.
pub fn load_for_one_file(
    request: &JobRequest<'_>,
    old: Option<&Map>,
) -> Result<Option<LoadedLogs>> {
    let JobRequest { sources, settings, progress, .. } = *request;
    let (mut logs, taken) = match old {
        Some(old) => {
            let ingested = taken::already_ingested_hashes(&old.record.provenance);
            ingest::read_except(&sources.logs, &settings.ingest, &ingested, progress)?
        }
        None => (sources.logs.read(&settings.ingest, progress)?, Vec::new()),
    };
    logs.sort();
    let is_large = match old {
        Some(old) => outgrows(old, &logs, settings)?,
        None => {
            ingest::is_too_wide(&mut logs.logs, settings)?
                || (is_in_degrees(&logs) && rows(&logs) > settings.atlas.above_rows)
        }
    };
    Ok((!is_large).then_some(LoadedLogs { logs, taken }))
}

/// Whether a few of the files suggest a large survey, which might take too much memory to load.
pub fn seems_large(request: &JobRequest<'_>) -> Result<bool> {
    let JobRequest { sources, settings, progress, .. } = *request;
    // Probe on temporary threads, as the allocator holds a thread's freed memory until it exits.
    let pool = runner::new_thread_pool(rayon::current_num_threads())?;
    pool.install(|| probe(&sources.logs, settings, progress))
}

fn rows(logs: &Logs) -> usize {
    logs.logs.iter().map(|log| log.account.rows).sum()
}

fn is_in_degrees(logs: &Logs) -> bool {
    logs.logs.iter().flat_map(|log| log.scans()).any(|scan| scan.degrees().is_some())
}

/// Estimates whether the survey needs an atlas from its first and last files, and from three more
/// in between if there are many.
fn probe(source: &LogSource, settings: &Settings, progress: &dyn Progress) -> Result<bool> {
    let LogSource::Paths(paths) = source else { return Ok(false) };
    let log_files = files::list(paths)?;
    let bytes = |subset: &[files::ListedFile]| {
        subset.iter().filter_map(|file| Some(file.path.metadata().ok()?.len())).sum::<u64>()
    };
    if log_files.len() < MIN_FILES_TO_PROBE || bytes(&log_files) < MIN_BYTES_TO_PROBE {
        return Ok(false);
    }
    let steps = if log_files.len() < 5 * MIN_FILES_TO_PROBE { 1 } else { 4 };
    let probes: Vec<_> =
        (0..=steps).map(|step| log_files[step * (log_files.len() - 1) / steps].clone()).collect();
    let (mut sample, mut probed_rows, mut probed_bytes) = (Logs::default(), 0, 0);
    for probe in probes {
        probed_bytes += bytes(std::slice::from_ref(&probe));
        // Ignore errors here, because the full read reports them.
        let Ok(logs) = ingest::read_files(
            vec![probe],
            None,
            OnFault::Stop,
            &settings.ingest,
            &Quiet(progress),
        ) else {
            continue;
        };
        probed_rows += rows(&logs);
        let mut numbers = 0..;
        sample.logs.extend(
            logs.logs.iter().map(|log| {
                log.subset(|| numbers.next().is_some_and(|n: usize| n.is_multiple_of(50)))
            }),
        );
        let estimated_rows =
            probed_rows as f64 * bytes(&log_files) as f64 / probed_bytes.max(1) as f64;
        let has_too_many_rows =
            is_in_degrees(&sample) && estimated_rows > settings.atlas.above_rows as f64;
        if has_too_many_rows || ingest::is_too_wide(&mut sample.logs, settings).unwrap_or(false) {
            return Ok(true);
        }
    }
    Ok(false)
}

/// Whether the survey fits in one file, as in [`load_for_one_file`] but at the resolution of cells.
pub fn fits_one_file(Stages { accounts, work, .. }: &Stages<'_>) -> bool {
    let Job { grid, settings, .. } = &work.job;
    let cells = || {
        accounts
            .cells
            .iter()
            .map(|(&square, cell)| (grid.bounds(square).centre(), cell.counts.scans))
    };
    let median = |axis: usize| {
        let mut weighted: Vec<_> =
            cells().map(|(at, scans)| (at.earth_centred()[axis], scans as f64)).collect();
        stats::weighted_quantile(&mut weighted, 0.5).unwrap_or(0.0)
    };
    let middle = Degrees::from_earth_centred([0, 1, 2].map(median).into());
    let far = cells()
        .filter(|(at, _)| at.distance_m(middle) >= MAX_RADIUS_M)
        .map(|(_, scans)| scans)
        .sum();
    accounts.read_logs().map(|log| log.summary.rows).sum::<usize>() <= settings.atlas.above_rows
        && !ingest::too_many_to_be_outliers(far, accounts.total(|cell| cell.scans))
}

/// Whether a map file must become an atlas to hold these logs. Distant scans do not count if they
/// are few, if they contain its emitters, or if they only have latitude and longitude swapped.
fn outgrows(old: &Map, new: &Logs, settings: &Settings) -> Result<bool> {
    /// A new region has more distinct positions than this, within this distance of one of them.
    const MAX_GLITCH_POSITIONS: usize = 5;
    const REGION_M: f64 = 50_000.0;
    let Some(projection) = old.model.frame.projection().filter(|_| !old.model.frame.site_metres)
    else {
        return Ok(false);
    };
    let middle =
        projection.to_degrees(&old.model.grid.extent().map(|it| it.centre()).unwrap_or_default());
    let zones = ingest::excluded_zones(&settings.privacy)?;
    let is_near = |at: Degrees| at.is_on_earth() && at.distance_m(middle) <= MAX_RADIUS_M;
    let is_far = |at: Degrees| {
        at.is_on_earth()
            && !is_near(at)
            && !is_near(at.swapped())
            && !zones.iter().any(|zone| zone.contains_degrees(at))
    };
    let mut far_by_log = Vec::new();
    for log in &new.logs {
        let far: Vec<_> = log.scans().filter(|scan| scan.degrees().is_some_and(is_far)).collect();
        let heard = far.iter().flat_map(|scan| scan.readings());
        let is_known =
            |r: &Reading| old.model.emitters.find(log.emitters.name(r.emitter)).is_some();
        let (known, unknown): (Vec<_>, Vec<_>) = heard.partition(is_known);
        if known.len() < unknown.len() && 10 * far.len() > log.scans().count() {
            let mut places: Vec<Degrees> = far.iter().filter_map(|scan| scan.degrees()).collect();
            places.dedup();
            far_by_log.push(places);
        }
    }
    let is_region = |centre: &Degrees| {
        let near = far_by_log.iter().flatten().filter(|at| at.distance_m(*centre) <= REGION_M);
        near.take(MAX_GLITCH_POSITIONS + 1).count() > MAX_GLITCH_POSITIONS
    };
    let kept: usize = old.record.provenance.inputs.iter().map(|log| log.kept).sum();
    let has_too_many_rows = rows(new) > 0 && kept + rows(new) > settings.atlas.above_rows;
    Ok(has_too_many_rows || far_by_log.iter().any(|places| is_region(&places[places.len() / 2])))
}
