//! Reads and writes the tables of the `errors` layer: test scans, fixes and error quantiles.

use std::io;

use super::Damage;
use super::archive::{Reader, Writer};
use super::columns::{positions, with_positions};
use crate::map::{BestLocatorFixes, Distribution, Errors, QUANTILE_STEPS, TestScan};
use crate::table::Table;

const SURVEYED: &str = "on_surveyed_ground";

pub fn write(errors: &Errors, writer: &mut Writer<'_>) -> io::Result<()> {
    writer.add("test_trips", Table::default().with("label", errors.trips.iter().cloned()))?;
    let table = Table::default()
        .with("trip", errors.scans.iter().map(|scan| scan.trip))
        .with_optional(SURVEYED, errors.scans.iter().map(|scan| scan.is_on_surveyed_ground));
    writer.add("test_scans", with_positions(table, errors.scans.iter().map(|scan| scan.truth)))?;

    let fixes = errors.finalists.iter().flat_map(|finalist| {
        (0u32..).zip(&finalist.fixes).map(|(scan, fix)| (&finalist.locator, scan, *fix))
    });
    let table = Table::default()
        .with("locator", fixes.clone().map(|fix| fix.0.clone()))
        .with("scan", fixes.clone().map(|fix| fix.1))
        .with("fixed", fixes.clone().map(|fix| fix.2.is_some()));
    writer.add("test_fixes", with_positions(table, fixes.map(|fix| fix.2.unwrap_or_default())))?;

    let quantiles = errors.distributions.iter().flat_map(|distribution| {
        (0u32..)
            .zip(&distribution.quantiles_m)
            .map(|(step, metres)| (&distribution.locator, step, *metres))
    });
    let table = Table::default()
        .with("locator", quantiles.clone().map(|row| row.0.clone()))
        .with("share", quantiles.clone().map(|row| f64::from(row.1) / QUANTILE_STEPS as f64))
        .with("error_m", quantiles.map(|row| row.2));
    writer.add("test_quantiles", table)
}

pub fn read(reader: &Reader) -> Result<Errors, Damage> {
    let trips: Vec<String> = reader.table("test_trips", |table| table.get("label"))?;
    let scans: Vec<TestScan> = reader.table("test_scans", |table| {
        let (trip, truth) = (table.get_indices("trip", trips.len())?, positions(table)?);
        let surveyed = match table.column(SURVEYED) {
            Some(_) => table.get_optional(SURVEYED)?,
            None => vec![None; table.rows],
        };
        let scan = |i: usize| TestScan {
            trip: trip[i] as u32,
            truth: truth[i],
            is_on_surveyed_ground: surveyed[i],
        };
        Ok((0..table.rows).map(scan).collect())
    })?;
    let finalists = reader.table("test_fixes", |table| {
        let fixes = table.get::<bool>("fixed")?.into_iter().zip(positions(table)?);
        let finalist = |(locator, fixes): (String, Vec<_>)| match fixes.len() == scans.len() {
            true => Ok(BestLocatorFixes { locator, fixes }),
            false => Err("each locator must have one row for each test scan".to_owned()),
        };
        by_locator(table, fixes.map(|(is_fixed, at)| is_fixed.then_some(at)))?
            .map(finalist)
            .collect()
    })?;
    let distributions = reader.table("test_quantiles", |table| {
        let groups = by_locator(table, table.get("error_m")?.into_iter())?;
        Ok(groups.map(|(locator, quantiles_m)| Distribution { locator, quantiles_m }).collect())
    })?;
    Ok(Errors { trips, scans, finalists, distributions })
}

/// Groups `items`, one per table row, by consecutive equal values of the `locator` column.
fn by_locator<T>(
    table: &Table,
    mut items: impl Iterator<Item = T>,
) -> Result<std::vec::IntoIter<(String, Vec<T>)>, Damage> {
    let locators: Vec<String> = table.get("locator")?;
    let group = |run: &[String]| (run[0].clone(), items.by_ref().take(run.len()).collect());
    Ok(locators.chunk_by(String::eq).map(group).collect::<Vec<_>>().into_iter())
}
