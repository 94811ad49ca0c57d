//! Settings for keeping a map up to date, and the gates that a map must pass.

use super::section;

section! {
    RefreshSettings {
        /// Whether new scans displace old data. `refresh.half_life_days`, `refresh.max_age_days`
        /// and `refresh.follow_emitters` have no effect without it.
        fading: bool = true,
        /// Half-life of old scans, in days, where new scans cover the same ground.
        #[schemars(range(min = 0.001))]
        half_life_days: f64 = 365.0,
        /// Scans more than this many days older than the newest trip are dropped everywhere. Auto:
        /// no limit.
        #[schemars(range(min = 0.001))]
        max_age_days: Option<f64> = None,
        /// A trip dated more than this many days after the map's newest scan is rejected. Auto: a
        /// trip dated more than two days after today.
        #[schemars(range(min = 0.0))]
        max_gap_days: Option<f64> = None,
        /// Whether to detect emitters that have vanished, moved or changed their signal level.
        follow_emitters: bool = true,
        /// Refit and retune the whole map once this fraction of its scans is new since the last
        /// tuning.
        #[schemars(range(min = 0.0, max = 1.0))]
        retune_share: f64 = 0.1,
    }
}

section! {
    GateSettings {
        /// Locator whose results the gates check.
        locator: String = "auto".to_owned(),
        /// Maximum median error. Auto: no limit.
        #[schemars(range(min = 0.0))]
        max_p50_m: Option<f64> = None,
        /// Maximum 95th-percentile error. Auto: no limit.
        #[schemars(range(min = 0.0))]
        max_p95_m: Option<f64> = None,
        /// Maximum increase of the median error, as a fraction of the old map's. Auto: 0.25 in
        /// `refresh`, otherwise no limit.
        #[schemars(range(min = 0.0))]
        max_worsening: Option<f64> = None,
        /// Minimum fraction of scans that get a fix. Auto: 0.1 below the old map's in `refresh`,
        /// otherwise no limit.
        #[schemars(range(min = 0.0, max = 1.0))]
        min_fix_rate: Option<f64> = None,
        /// Maximum systematic offset between the fixes and the logged positions. `refresh` applies
        /// it to each new trip. Auto: there, the largest offset that random errors could explain.
        #[schemars(range(min = 0.0))]
        max_offset_m: Option<f64> = None,
    }
}

impl GateSettings {
    pub fn has_limits(&self) -> bool {
        Self { locator: self.locator.clone(), ..Self::default() } != *self
    }
}
