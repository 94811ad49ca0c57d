//! Prevents clients from looking up the position of a single access point or beacon.
//!
//! A device is used only if the scan also has a second device that is mapped nearby. Otherwise
//! anyone could locate a router by sending its address together with a made-up or unrelated one.

use crate::map::{Coverage, Model};
use crate::survey::{Emitter, Emitters, Reading, is_cellular};

/// Maximum gap between the coverage areas of two devices that can be heard together.
const MAX_APART_M: f64 = 500.0;
/// One router's bands and guest networks have consecutive addresses, or share a block of 16.
const MAX_CONSECUTIVE_STEP: u64 = 2;
const MAX_BLOCK_STEP: u64 = 16;

struct MappedDevice<'m> {
    /// The MAC address without its first byte, which routers alter in derived addresses.
    address: Option<u64>,
    coverage: &'m Coverage,
}

impl<'m> MappedDevice<'m> {
    fn of(model: &'m Model, name: &Emitter) -> Option<Self> {
        let coverage = coverage_of(model, name).filter(|_| !is_cellular(&name.radio))?;
        let digits = name.id.get(2..).unwrap_or("").replace(':', "");
        Some(Self { address: u64::from_str_radix(&digits, 16).ok(), coverage })
    }

    /// Whether `other` is a physically separate device near this one.
    fn is_confirmed_by(&self, other: &Self) -> bool {
        let [first, second] = [self.coverage, other.coverage];
        let apart_m = first.centre.horizontal_m(&second.centre);
        let step = self.address.zip(other.address).map_or(0, |(a, b)| a.abs_diff(b));
        let is_same_device = step <= MAX_CONSECUTIVE_STEP
            || (step <= MAX_BLOCK_STEP && apart_m <= first.spread_m.max(second.spread_m));
        !is_same_device && apart_m - first.spread_m - second.spread_m <= MAX_APART_M
    }
}

pub fn coverage_of<'m>(model: &'m Model, name: &Emitter) -> Option<&'m Coverage> {
    Some(&model.coverage[model.emitters.find(name)?.index()]).filter(|coverage| coverage.scans > 0)
}

/// Edits a scan so that the response does not reveal whether its unconfirmed devices are mapped.
/// They are renamed to unknown emitters or, if no device is confirmed, all devices are removed. This
/// includes the devices that `model` lacks, because another tile of an atlas may have them.
pub fn conceal(model: &Model, readings: &mut Vec<Reading>, emitters: &mut Emitters) {
    let mapped: Vec<Option<MappedDevice<'_>>> = readings
        .iter()
        .map(|reading| MappedDevice::of(model, emitters.name(reading.emitter)))
        .collect();
    let mut is_any_confirmed = false;
    for (reading, device) in readings.iter_mut().zip(&mapped) {
        let is_confirmed = |device: &MappedDevice<'_>| {
            mapped.iter().flatten().any(|other| device.is_confirmed_by(other))
        };
        if device.as_ref().is_some_and(is_confirmed) {
            is_any_confirmed = true;
        } else if !is_cellular(&emitters.name(reading.emitter).radio) {
            // No stored name begins with a space, so this one matches nothing in the map.
            let Emitter { radio, id } = emitters.name(reading.emitter).clone();
            reading.emitter = emitters.intern(Emitter { radio, id: format!(" {id}") });
        }
    }
    if !is_any_confirmed {
        readings.retain(|reading| is_cellular(&emitters.name(reading.emitter).radio));
    }
}
