//! Drops networks that have opted out or that the user has listed, and scans in excluded areas.

use runtime::error::{Error, Result};
use runtime::settings::PrivacySettings;
use runtime::survey::Emitter;
use rustc_hash::FxHashSet;

use crate::log::{Coordinates, Log};
use crate::{Zone, reason};

/// Returns for each excluded zone whether any scan was in it.
pub fn respect(logs: &mut [Log], settings: &PrivacySettings) -> Result<Vec<bool>> {
    // One row with the name is enough, as an access point may hide its name from other scans.
    let unwanted: FxHashSet<Emitter> =
        logs.iter().flat_map(|log| log.unwanted(settings)).cloned().collect();
    let zones = excluded_zones(settings)?;
    let is_used =
        |zone| logs.iter().flat_map(Log::places).any(|place| is_in_zone(zone, place.coordinates));
    let is_used = zones.iter().map(is_used).collect();
    logs.iter_mut().for_each(|log| drop_private(log, &unwanted, &zones));
    Ok(is_used)
}

fn is_in_zone(zone: &Zone, at: Coordinates) -> bool {
    match at {
        Coordinates::Degrees(place) => zone.contains_degrees(place),
        Coordinates::Site(xy) => zone.contains_site(xy),
    }
}

/// Returns a warning if some excluded zones contain no scan.
pub fn unused_zones_warning(is_used: &[bool]) -> Option<String> {
    let (unused, total) = (is_used.iter().filter(|is_used| !**is_used).count(), is_used.len());
    (unused > 0).then(|| {
        format!(
            "no scan of any log lies in {unused} of the {total} excluded areas; \
             latitude comes first"
        )
    })
}

fn drop_private(log: &mut Log, unwanted: &FxHashSet<Emitter>, zones: &[Zone]) {
    if !unwanted.is_empty() {
        let is_out: Vec<bool> =
            log.emitters.names().iter().map(|name| unwanted.contains(name)).collect();
        log.drop_rows(|_, entry| {
            is_out[entry.reading?.emitter.index()].then_some(reason::OPTED_OUT)
        });
    }
    let is_excluded = |at: Coordinates| zones.iter().any(|zone| is_in_zone(zone, at));
    if !zones.is_empty() {
        log.drop_scans(|scan| is_excluded(scan.place?.coordinates).then_some(reason::EXCLUDED));
    }
}

pub fn excluded_zones(settings: &PrivacySettings) -> Result<Vec<Zone>> {
    zones(&settings.exclude).map_err(|problem| Error::setting("privacy.exclude", problem))
}

fn zones(texts: &[String]) -> Result<Vec<Zone>, String> {
    // `--set` splits a list at its commas, which also splits a single zone into its numbers.
    if texts.first().is_some_and(|first| first.parse::<f64>().is_ok()) {
        return Zone::parse(&texts.join(","));
    }
    Ok(texts.iter().map(|text| Zone::parse(text)).collect::<Result<Vec<_>, _>>()?.concat())
}
