//! Converts scans to queries, the locators' input: known emitters and the time since the last scan.

use super::emitter_mapping::EmitterMapping;
use super::family::Family;
use crate::collections::memo::Memo;
use crate::settings::LocateSettings;
use crate::survey::{Epoch, Reading, Scan, Sensors};

#[derive(Clone, Debug, Default)]
pub struct Query {
    /// The readings of the map's emitters, and the GNSS epochs if the locator uses them.
    pub scan: Scan,
    /// The same readings, merged to one per emitter and sorted by emitter.
    pub heard: Vec<Reading>,
    /// The number of emitters in the scan that are not in the map.
    pub unknown: usize,
    /// The number of unknown emitters whose radio type the map covers.
    pub unmapped: usize,
    pub elapsed_s: f64,
    /// Whether the scan begins a trip, or follows a gap long enough to restart the filters.
    pub starts_anew: bool,
    /// A cache shared by the locators that process this query together, such as likelihood scores.
    pub memo: Memo,
}

impl Query {
    pub fn new(scan: Scan) -> Self {
        Self { heard: scan.heard().collect(), scan, ..Self::default() }
    }

    /// Returns the index and mean RSSI of each emitter that has an RSSI.
    pub fn levels(&self) -> impl Iterator<Item = (usize, f64)> + Clone {
        self.heard.iter().filter_map(|r| Some((r.emitter.index(), f64::from(r.level_dbm?))))
    }

    /// Splits `elapsed_s` at the GNSS epochs. Returns each epoch with the seconds that precede it,
    /// and the seconds from the last epoch to the scan.
    pub fn epoch_steps(&self) -> (Vec<(f64, &Epoch)>, f64) {
        let (mut steps, mut remaining_s) = (Vec::new(), self.elapsed_s);
        for epoch in self.scan.epochs() {
            let age_ms =
                self.scan.time_ms.map_or(0, |now| now.saturating_sub(epoch.time_ms).max(0));
            let age_s = age_ms as f64 / 1000.0;
            steps.push(((remaining_s - age_s).max(0.0), epoch));
            remaining_s = age_s;
        }
        (steps, remaining_s)
    }

    pub fn hears_only_unknown(&self) -> bool {
        self.heard.is_empty() && self.unknown > 0
    }

    /// Whether so few emitters are known that the scan was probably made off the map. This is never
    /// true of a partial scan, which lists mostly new emitters by design.
    pub fn is_mostly_unmapped(&self) -> bool {
        self.scan.complete && self.unmapped > 4 * self.heard.len()
    }
}

/// Builds one trip's queries, handling uneven steps, gaps and missing times for all locators.
#[derive(Clone, Debug)]
pub struct QueryBuilder {
    settings: LocateSettings,
    last_time_ms: Option<i64>,
    sensors: Sensors,
    /// Whether the locator coasts through scans of unknown emitters, so that only a pause in the
    /// scans restarts it.
    coasts: bool,
    /// The time since the last known emitter or pseudorange, or since the last scan if `coasts`.
    since_measurement_s: f64,
}

impl QueryBuilder {
    /// Creates a builder whose queries contain only the measurements of `sensors`.
    pub fn new(settings: &LocateSettings, sensors: Sensors) -> Self {
        Self {
            settings: settings.clone(),
            last_time_ms: None,
            sensors,
            coasts: false,
            since_measurement_s: f64::INFINITY,
        }
    }

    /// Configures the builder for the locators of `family`.
    pub fn for_family(self, family: Family) -> Self {
        Self { coasts: family.coasts(), ..self }
    }

    /// Switches to the measurements and the gap rule of another locator.
    pub fn for_locator(self, family: Family, sensors: Sensors) -> Self {
        Self { sensors, ..self.for_family(family) }
    }

    pub fn run(mut self, scans: &[&Scan], mapping: &EmitterMapping) -> Vec<Query> {
        scans.iter().map(|scan| self.next(scan, mapping)).collect()
    }

    pub fn next(&mut self, scan: &Scan, mapping: &EmitterMapping) -> Query {
        let step_ms =
            scan.time_ms.zip(self.last_time_ms).map(|(now, last)| now.saturating_sub(last));
        let elapsed_s = step_ms.map_or(self.settings.assumed_period_s, |ms| ms as f64 / 1000.0);
        self.last_time_ms = scan.time_ms;
        self.since_measurement_s += elapsed_s.abs();
        let starts_anew =
            self.since_measurement_s > self.settings.max_gap_s.max(self.settings.assumed_period_s);

        let has_gnss = self.sensors.pseudoranges && scan.has_pseudoranges();
        let epochs = if has_gnss { scan.epochs() } else { &[] };
        let empty_scan = (!self.sensors.radio).then(|| Scan::new(scan.time_ms, false, Vec::new()));
        let scan = empty_scan.as_ref().unwrap_or(scan);
        let translate =
            |r: &Reading| Some(Reading { emitter: mapping.get(r.emitter, scan)?, ..*r });
        let with = |readings| scan.with_readings(readings);
        let mut mapped = with(scan.readings().iter().filter_map(translate).collect());
        if let Some(strongest) = self.settings.strongest {
            let mut heard: Vec<Reading> = mapped.heard().collect();
            heard
                .sort_by(|a, b| b.level_dbm.partial_cmp(&a.level_dbm).expect("levels are numbers"));
            let is_kept =
                |r: &&Reading| heard.iter().take(strongest).any(|k| k.emitter == r.emitter);
            mapped = with(mapped.readings().iter().filter(is_kept).copied().collect());
            // The dropped emitters must not count as missed detections.
            mapped.complete &= heard.len() <= strongest;
        }
        if self.coasts || has_gnss || !mapped.readings().is_empty() {
            self.since_measurement_s = 0.0;
        }
        let unknown = || {
            scan.heard()
                .map(|reading| reading.emitter)
                .filter(|&emitter| mapping.get(emitter, scan).is_none())
        };
        Query {
            unknown: unknown().count(),
            unmapped: unknown()
                .filter(|emitter| mapping.is_radio_mapped.get(emitter.index()) != Some(&false))
                .count(),
            elapsed_s: if starts_anew {
                self.settings.assumed_period_s
            } else {
                elapsed_s.max(0.0)
            },
            starts_anew,
            ..Query::new(mapped.with_epochs(epochs))
        }
    }
}
