//! Infers a cell's radio type when a row omits it or states an unreliable one.

use runtime::survey::spelling::cell_identity;
use runtime::survey::{Emitter, is_cellular, radio_name};
use rustc_hash::FxHashMap;

use crate::reason::{self, Reason};
use crate::text::number;

/// Values that phones write as the radio type when they have no service or use Wi-Fi calling.
const NO_RADIO: [&str; 9] = [
    "unknown",
    "undefined",
    "other",
    "invalid",
    "iwlan",
    "noservice",
    "outofservice",
    "nosignal",
    "searching",
];

/// The radios that one file names for its cells.
#[derive(Clone, Default)]
pub struct CellRadios {
    /// The radio of each cell identity, from the first row that stated it reliably.
    named: FxHashMap<String, String>,
    names_lte_or_nr: bool,
    /// Whether some row had an uncertain radio that no earlier row could resolve.
    has_unresolved: bool,
    /// Whether a radio was chosen by the size of the identity alone.
    pub has_guessed: bool,
}

impl CellRadios {
    /// Returns the state for a second pass, if later rows may resolve earlier uncertain ones.
    pub fn for_second_pass(&self) -> Option<Self> {
        (self.has_unresolved && !self.named.is_empty())
            .then(|| Self { has_guessed: false, ..self.clone() })
    }

    /// Returns the radio of the emitter `label`, whose row states it as `word`. An uncertain radio
    /// is replaced by the one that another row states for the same cell.
    pub fn settle(&mut self, word: &str, label: &str, is_doubtful: bool) -> Result<String, Reason> {
        let radio = radio_name(word);
        if matches!(radio.as_str(), "wifi" | "ble" | "bluetooth") {
            return Ok(radio);
        }
        let full_identity = cell_identity(label);
        let is_full = full_identity.is_some();
        let identity = full_identity.unwrap_or_else(|| label.to_owned());
        let letters: String = radio.chars().filter(|c| c.is_alphabetic()).collect();
        let is_absent = number::is_missing(&radio) || NO_RADIO.contains(&letters.as_str());
        if is_cellular(&radio) {
            // On non-standalone 5G, phones give the identity of the LTE anchor.
            let is_sure = !is_doubtful
                && !word.to_lowercase().contains("nsa")
                && Emitter::new(&radio, label).radio == radio;
            if is_sure {
                self.names_lte_or_nr |= matches!(radio.as_str(), "lte" | "nr");
                self.named.entry(identity).or_insert_with(|| radio.clone());
                return Ok(radio);
            }
        } else if !is_absent && !is_full {
            return Ok(radio);
        }
        if let Some(named) = self.named.get(&identity).filter(|_| !identity.is_empty()) {
            return Ok(named.clone());
        }
        self.has_unresolved = true;
        let is_numbered = identity.split('-').all(|part| part.parse::<u64>().is_ok());
        if !is_absent || !is_numbered {
            Ok(Emitter::new(&radio, label).radio)
        } else if self.names_lte_or_nr {
            Err(reason::UNKNOWN_RADIO)
        } else if identity.contains('-') {
            // The log predates LTE. A GSM cell identity has 16 bits, so a longer one is UMTS.
            self.has_guessed = true;
            let is_short = identity.rsplit('-').next().is_some_and(|id| id.parse::<u16>().is_ok());
            Ok(if is_short { "gsm" } else { "umts" }.to_owned())
        } else {
            Ok(radio)
        }
    }
}
