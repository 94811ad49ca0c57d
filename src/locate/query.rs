//! A scan as locators see it: known emitters only, and the time since the scan before.

use super::emitter_mapping::EmitterMapping;
use super::spec::{Family, Sensors};
use crate::settings::LocateSettings;
use crate::support::memo::Memo;
use crate::survey::{Epoch, Reading, Scan};

#[derive(Clone, Debug, Default)]
pub struct Query {
    /// The readings of the map's emitters, and the epochs if the locator takes them.
    pub scan: Scan,
    /// The same, one for each emitter, in order of emitter.
    pub heard: Vec<Reading>,
    /// How many other emitters the scan heard.
    pub unknown: usize,
    /// How many of those are of a radio type that the map covers.
    pub unmapped: usize,
    pub elapsed_s: f64,
    /// Whether it begins a trip, or follows a gap after which filters start again.
    pub starts_anew: bool,
    /// What the locators that answer it together share, such as a likelihood's scores.
    pub memo: Memo,
}

impl Query {
    pub fn new(scan: Scan) -> Self {
        Self { heard: scan.heard().collect(), scan, ..Self::default() }
    }

    /// Each emitter that has a level, with its mean.
    pub fn levels(&self) -> impl Iterator<Item = (usize, f64)> + Clone {
        self.heard.iter().filter_map(|r| Some((r.emitter.index(), f64::from(r.level_dbm?))))
    }

    /// Divides `elapsed_s`: each epoch with the time that leads up to it, and the time that is
    /// left.
    pub fn epoch_steps(&self) -> (Vec<(f64, &Epoch)>, f64) {
        let (mut steps, mut left_s) = (Vec::new(), self.elapsed_s);
        for epoch in self.scan.epochs() {
            let age_ms =
                self.scan.time_ms.map_or(0, |now| now.saturating_sub(epoch.time_ms).max(0));
            let age_s = age_ms as f64 / 1000.0;
            steps.push(((left_s - age_s).max(0.0), epoch));
            left_s = age_s;
        }
        (steps, left_s)
    }

    pub fn hears_only_unknown(&self) -> bool {
        self.heard.is_empty() && self.unknown > 0
    }

    /// Whether so few emitters are known that the scan was probably made off the map. A partial
    /// scan lists mostly new emitters by design, and so is never judged so.
    pub fn is_mostly_unmapped(&self) -> bool {
        self.scan.complete && self.unmapped > 4 * self.heard.len()
    }
}

/// Makes one trip's queries. Uneven steps, gaps and missing times are handled here, once.
#[derive(Clone, Debug)]
pub struct QueryBuilder {
    settings: LocateSettings,
    last_time_ms: Option<i64>,
    sensors: Sensors,
    /// Whether the locator carries on over scans of unknown emitters, so that only a pause in the
    /// scans makes it start again.
    coasts: bool,
    /// The time since a known emitter, or a satellite, was last heard; or any scan, if it coasts.
    since_measurement_s: f64,
}

impl QueryBuilder {
    /// A locator sees only the measurements of its `sensors`.
    pub fn new(settings: &LocateSettings, sensors: Sensors) -> Self {
        Self {
            settings: settings.clone(),
            last_time_ms: None,
            sensors,
            coasts: false,
            since_measurement_s: f64::INFINITY,
        }
    }

    /// For the locators of `family`.
    pub fn for_family(self, family: Family) -> Self {
        Self { coasts: family.coasts(), ..self }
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
        let silence = (!self.sensors.radio).then(|| Scan::new(scan.time_ms, false, Vec::new()));
        let scan = silence.as_ref().unwrap_or(scan);
        let translate =
            |r: &Reading| Some(Reading { emitter: mapping.get(r.emitter, scan)?, ..*r });
        let with = |readings| Scan::new(scan.time_ms, scan.complete, readings);
        let mut own = with(scan.readings().iter().filter_map(translate).collect());
        if let Some(strongest) = self.settings.strongest {
            let mut heard: Vec<Reading> = own.heard().collect();
            heard
                .sort_by(|a, b| b.level_dbm.partial_cmp(&a.level_dbm).expect("levels are numbers"));
            let is_kept =
                |r: &&Reading| heard.iter().take(strongest).any(|k| k.emitter == r.emitter);
            own = with(own.readings().iter().filter(is_kept).copied().collect());
            // The dropped emitters must not count as silent.
            own.complete &= heard.len() <= strongest;
        }
        if self.coasts || has_gnss || !own.readings().is_empty() {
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
            ..Query::new(own.with_epochs(epochs))
        }
    }
}
