//! Emitters' names, and the one spelling of each.

use rustc_hash::FxHashMap;

use crate::support::typed_id;

typed_id!(
    /// An emitter's place in its [`Emitters`].
    EmitterId
);

/// An access point, cell or beacon.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Emitter {
    pub radio: String,
    pub id: String,
}

impl Emitter {
    /// Spells the name the one way, so that one emitter from two loggers is one emitter.
    pub fn new(radio: &str, id: &str) -> Self {
        let (radio, id) = (radio_name(radio), id.trim());
        let respelled = match radio.as_str() {
            "wifi" => hardware_address(id),
            // Beacons are often named by twelve digits that are no address.
            "ble" | "bluetooth" if id.len() > 12 => hardware_address(id),
            "cdma" => None,
            radio if is_cellular(radio) => cell_identity(id),
            _ => None,
        };
        Self { id: respelled.unwrap_or_else(|| id.to_owned()), radio }
    }

    /// `MCC-MNC`, for a cell whose name holds them.
    pub fn operator(&self) -> Option<&str> {
        let mut dashes = self.id.match_indices('-').map(|dash| dash.0);
        let (mcc_end, mnc_end) = (dashes.next()?, dashes.next()?);
        let is_full = is_cellular(&self.radio) && mcc_end <= 3 && dashes.count() == 1;
        is_full.then(|| &self.id[..mnc_end])
    }
}

/// Whether a receiver of this radio hears one operator's emitters only.
pub fn is_cellular(radio: &str) -> bool {
    matches!(radio, "gsm" | "umts" | "lte" | "nr" | "cdma" | "wimax")
}

fn radio_name(word: &str) -> String {
    let word = word.trim().to_lowercase();
    let known = match word.as_str() {
        "wi-fi" | "wlan" | "802.11" | "ieee802.11" => "wifi",
        "btle" | "bluetooth le" => "ble",
        "bt" => "bluetooth",
        "2g" | "gprs" | "edge" => "gsm",
        "3g" | "wcdma" | "hspa" | "hspa+" | "hspap" | "hsdpa" | "hsupa" => "umts",
        "4g" | "4g+" | "lte+" | "lte-a" | "lte_ca" => "lte",
        "5g" | "5gnr" => "nr",
        _ => return word,
    };
    known.to_owned()
}

/// `aa:bb:cc:dd:ee:ff`, from any usual spelling.
fn hardware_address(text: &str) -> Option<String> {
    let mut address = String::with_capacity(17);
    for digit in text.chars().filter(|c| !matches!(c, ':' | '-' | '.')) {
        if !digit.is_ascii_hexdigit() {
            return None;
        }
        if address.len() % 3 == 2 {
            address.push(':');
        }
        address.push(digit.to_ascii_lowercase());
    }
    (address.len() == 17).then_some(address)
}

/// `MCC-MNC-AREA-CELL` without leading zeros, from that or from `MCCMNC_AREA_CELL`.
fn cell_identity(text: &str) -> Option<String> {
    let mut parts: Vec<&str> = text.split(['-', '_', ':', '/']).collect();
    if !parts.iter().all(|part| part.bytes().all(|byte| byte.is_ascii_digit())) {
        return None;
    }
    if parts.len() == 3 && matches!(parts[0].len(), 5 | 6) {
        let (mcc, mnc) = parts[0].split_at(3);
        parts.splice(..1, [mcc, mnc]);
    }
    let numbers: Vec<u64> = parts.iter().map(|part| part.parse().ok()).collect::<Option<_>>()?;
    let [mcc @ ..1000, mnc, area, cell] = numbers[..] else { return None };
    Some(format!("{mcc}-{mnc}-{area}-{cell}"))
}

/// A numbered list of distinct emitters.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Emitters {
    names: Vec<Emitter>,
    ids: FxHashMap<Emitter, EmitterId>,
}

impl Emitters {
    pub fn intern(&mut self, emitter: Emitter) -> EmitterId {
        *self.ids.entry(emitter).or_insert_with_key(|emitter| {
            self.names.push(emitter.clone());
            EmitterId::new(self.names.len() - 1)
        })
    }

    pub fn find(&self, emitter: &Emitter) -> Option<EmitterId> {
        self.ids.get(emitter).copied()
    }

    pub fn name(&self, id: EmitterId) -> &Emitter {
        &self.names[id.index()]
    }

    pub fn names(&self) -> &[Emitter] {
        &self.names
    }

    pub fn len(&self) -> usize {
        self.names.len()
    }
}

impl FromIterator<Emitter> for Emitters {
    fn from_iter<I: IntoIterator<Item = Emitter>>(names: I) -> Self {
        let mut emitters = Self::default();
        for name in names {
            emitters.intern(name);
        }
        emitters
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_access_point_has_one_spelling() {
        for id in ["02:AB:00:11:22:33", "02-ab-00-11-22-33", "02ab.0011.2233", " 02AB00112233"] {
            let expected = Emitter { radio: "wifi".into(), id: "02:ab:00:11:22:33".into() };
            assert_eq!(Emitter::new("Wi-Fi", id), expected);
        }
    }

    #[test]
    fn one_cell_has_one_spelling_and_36_bits() {
        for id in ["26201_77_68719476735", "262-01-77-68719476735", "262:1:77:68719476735"] {
            let cell = Emitter::new("5G", id);
            assert_eq!((cell.radio.as_str(), cell.id.as_str()), ("nr", "262-1-77-68719476735"));
            assert_eq!(cell.operator(), Some("262-1"));
        }
    }

    #[test]
    fn other_names_stay_as_they_came() {
        for (radio, id) in [("ble", "000000000042"), ("gsm", "0612-7"), ("wifi", "AP007")] {
            assert_eq!(Emitter::new(radio, id).id, id);
            assert_eq!(Emitter::new(radio, id).operator(), None);
        }
    }
}
