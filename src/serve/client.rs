//! Recognises clients by their User-Agent, to correct for how they report scans.

use runtime::survey::Reading;

#[derive(Clone, Copy, PartialEq)]
pub enum Client {
    Geoclue,
    FirefoxOnLinux,
    Other,
}

impl Client {
    pub fn of(user_agent: Option<&str>) -> Self {
        let agent = user_agent.unwrap_or("").to_lowercase();
        // geoclue 2.6 and 2.7 send no User-Agent.
        if agent.is_empty() || agent.starts_with("geoclue") {
            Self::Geoclue
        } else if agent.contains("firefox/")
            && agent.contains("linux")
            && !agent.contains("android")
        {
            Self::FirefoxOnLinux
        } else {
            Self::Other
        }
    }

    /// Whether the client omits weak networks from its scans, as geoclue does.
    pub fn sends_partial_scans(self) -> bool {
        self == Self::Geoclue
    }

    /// Undoes the RSSI scaling of Firefox on Linux. NetworkManager maps -100 to -40 dBm onto 0 to
    /// 100%, and Firefox sends percent / 2 - 100. A scan with a value outside -100 to -50 was not
    /// scaled in this way, and is left unchanged.
    pub fn restore_levels(self, readings: &mut [Reading]) {
        let is_scaled = |reading: &Reading| {
            reading.level_dbm.is_none_or(|level| (-100.0..=-50.0).contains(&level))
        };
        if self == Self::FirefoxOnLinux && readings.iter().all(is_scaled) {
            for level in readings.iter_mut().filter_map(|reading| reading.level_dbm.as_mut()) {
                let percent = 2.0 * (*level + 100.0);
                *level = -100.0 + 0.6 * percent;
            }
        }
    }
}
