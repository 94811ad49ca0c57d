//! Predicts the level of one emitter, or of a network's best server, at any position.
//!
//! The best server's level is interpolated from the strongest reading of each scan. The maximum of
//! the emitters' predictions would be too high, because many logs record a cell only where it is the
//! strongest.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::str::FromStr;
use std::sync::Arc;

use crate::collections::rows::{OnDemand, Rows};
use crate::error::{Error, Result};
use crate::frame::{Extent, Position};
use crate::map::Model;
use crate::survey::{Emitter, EmitterId, Emitters, Reading, Scan};
use schemars::JsonSchema;
use serde::Serialize;

use super::kriging::{Estimate, Kernel, Sample, Surface};
use super::network::Network;
use super::scans;

const DAY_MS: i64 = 86_400_000;
/// The number of a network's emitters on which their shared kernel is chosen.
const KERNEL_EMITTERS: usize = 40;

/// What is predicted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Quantity {
    /// The signal level in dBm: RSRP, RSCP or RSSI
    #[default]
    Rss,
    /// The signal quality RSRQ in dB
    Rsrq,
    /// The signal to interference and noise ratio in dB
    Sinr,
}

impl FromStr for Quantity {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        let is_named = |quantity: &Self| quantity.name().eq_ignore_ascii_case(name);
        [Self::Rss, Self::Rsrq, Self::Sinr].into_iter().find(is_named).ok_or_else(|| {
            Error::Unusable(format!("unknown quantity `{name}`; choose rss, rsrq or sinr"))
        })
    }
}

impl Quantity {
    pub fn name(self) -> &'static str {
        ["rss", "rsrq", "sinr"][self as usize]
    }

    pub fn unit(self) -> &'static str {
        if self == Self::Rss { "dBm" } else { "dB" }
    }

    /// Returns the values that a receiver can report.
    pub fn range(self) -> std::ops::RangeInclusive<f64> {
        match self {
            Self::Rss => -200.0..=0.0,
            Self::Rsrq => -43.0..=0.0,
            Self::Sinr => -23.0..=50.0,
        }
    }

    fn of(self, reading: &Reading) -> Option<f32> {
        match self {
            Self::Rss => reading.level_dbm,
            Self::Rsrq => reading.quality.rsrq_db(),
            Self::Sinr => reading.quality.sinr_db(),
        }
    }

    /// Returns the usual deviation from one day or receiver to another.
    fn between_visits_db(self) -> f64 {
        if self == Self::Rsrq { 1.5 } else { 4.0 }
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Predicted {
    pub emitter: EmitterId,
    /// The mean of the readings, in the quantity's unit.
    pub value: f64,
    /// The standard deviation of one new reading.
    pub deviation_db: f64,
}

impl Predicted {
    /// Returns the probability that a reading reaches `threshold`. The logistic curve is within 0.01
    /// of the normal distribution.
    pub fn chance_above(&self, threshold: f64) -> f64 {
        (1.0 + (1.702 * (threshold - self.value) / self.deviation_db).exp()).recip()
    }
}

#[derive(Clone, Copy)]
struct Measurement {
    scan: u32,
    emitter: EmitterId,
    value: f32,
    is_lower_bound: bool,
}

/// Interpolates one quantity. Each surface and kernel is made when it is first needed.
pub struct LevelModel {
    pub quantity: Quantity,
    /// The networks that have values, in descending order of their number of readings.
    pub networks: Vec<Network>,
    /// The index in `networks` of each emitter's network.
    network_of: Vec<Option<usize>>,
    spacing_m: f64,
    emitters: Arc<Emitters>,
    /// The floor of all points, or `None` if the map has several.
    only_floor: Option<i16>,
    has_floors: bool,
    /// The position and the visit of each scan.
    scans: Vec<(Position, u32)>,
    by_emitter: Rows<Measurement>,
    by_network: Vec<Vec<Measurement>>,
    emitter_surfaces: OnDemand<Surface>,
    server_surfaces: OnDemand<Surface>,
    /// For each network, the kernel of its single emitters and that of its best server.
    emitter_kernels: OnDemand<Kernel>,
    server_kernels: OnDemand<Kernel>,
}

/// Returns a scan's strongest reading in each network, among those that have `quantity`. RSRQ and
/// SINR are those of the serving cell, if it has them.
pub fn strongest_by_network(
    scan: &Scan,
    quantity: Quantity,
    network_of: impl Fn(EmitterId) -> Option<usize>,
) -> BTreeMap<usize, Reading> {
    let rank =
        |reading: &Reading| (reading.serving && quantity != Quantity::Rss, reading.level_dbm);
    let mut strongest = BTreeMap::new();
    for reading in scan.heard().filter(|reading| quantity.of(reading).is_some()) {
        let Some(network) = network_of(reading.emitter) else { continue };
        let best = strongest.entry(network).or_insert(reading);
        if rank(&reading) > rank(best) {
            *best = reading;
        }
    }
    strongest
}

impl LevelModel {
    pub fn new(model: &Model, quantity: Quantity) -> Result<Self> {
        let survey = scans::of(model)?;
        let of_emitters: Vec<Network> = model.emitters.names().iter().map(Network::of).collect();
        let mut all = of_emitters.clone();
        all.sort();
        all.dedup();
        let numbers: Vec<_> = of_emitters.iter().map(|it| all.binary_search(it).ok()).collect();

        let (mut scans, mut visits) = (Vec::new(), BTreeMap::new());
        let (mut by_emitter, mut by_network) = (Vec::new(), vec![Vec::new(); all.len()]);
        for trip in &survey.trips {
            for at in &trip.scans {
                let day = at.scan.time_ms.map(|ms| ms.div_euclid(DAY_MS)).ok_or(trip.input);
                let (scan, next_visit) = (scans.len() as u32, visits.len() as u32);
                scans.push((at.position, *visits.entry((&trip.device, day)).or_insert(next_visit)));
                let measured = |reading: Reading, is_lower_bound| {
                    let (emitter, value) = (reading.emitter, quantity.of(&reading)?);
                    Some(Measurement { scan, emitter, value, is_lower_bound })
                };
                let heard = at.scan.heard().filter_map(|reading| measured(reading, false));
                by_emitter.extend(heard.map(|it| (it.emitter.index(), it)));
                // An outdated scan may have lost its strongest emitter.
                if at.is_outdated {
                    continue;
                }
                let may_lack_strongest = quantity == Quantity::Rss
                    && !at.scan.complete
                    && !at.scan.readings().iter().any(|reading| reading.serving);
                let strongest = strongest_by_network(&at.scan, quantity, |id| numbers[id.index()]);
                for (network, reading) in strongest {
                    by_network[network].extend(measured(reading, may_lack_strongest));
                }
            }
        }
        let mut listed: Vec<_> = all.into_iter().zip(by_network).collect();
        listed.retain(|(_, measurements)| !measurements.is_empty());
        let mut readings: BTreeMap<&Network, usize> = BTreeMap::new();
        for (network, covered) in of_emitters.iter().zip(model.coverage.iter()) {
            *readings.entry(network).or_default() += covered.scans as usize;
        }
        listed.sort_by_key(|(network, _)| Reverse(readings[network]));
        let (networks, by_network): (Vec<_>, Vec<_>) = listed.into_iter().unzip();
        if networks.is_empty() {
            let problem = format!("the map has no `{}` values from a survey", quantity.name());
            return Err(Error::Unusable(problem));
        }
        let index_of = |network| networks.iter().position(|listed| listed == network);
        let floors = || model.grid.points.iter().map(|at| at.floor);
        Ok(Self {
            quantity,
            emitters: model.emitters.clone(),
            only_floor: floors().min().filter(|&lowest| floors().all(|floor| floor == lowest)),
            has_floors: model.frame.has_floors,
            network_of: of_emitters.iter().map(index_of).collect(),
            spacing_m: model.grid.spacing_m,
            scans,
            by_emitter: Rows::from_pairs(model.emitters.len(), by_emitter),
            by_network,
            emitter_surfaces: OnDemand::new(model.emitters.len()),
            server_surfaces: OnDemand::new(networks.len()),
            emitter_kernels: OnDemand::new(networks.len()),
            server_kernels: OnDemand::new(networks.len()),
            networks,
        })
    }

    /// Finds an emitter by name. Without a radio, that of the most surveyed network is tried first.
    pub fn find(&self, radio: Option<&str>, name: &str) -> Option<EmitterId> {
        let with_radio = |radio: &str| self.emitters.find(&Emitter::new(radio, name));
        match radio {
            Some(radio) => with_radio(radio),
            None => self.networks.iter().find_map(|network| with_radio(&network.radio)),
        }
    }

    /// Returns `at` on the floor that a user has given, or on the map's only floor.
    pub fn on_floor(&self, at: Position, floor: Option<i16>) -> Result<Position, &'static str> {
        let floor = floor.filter(|_| self.has_floors).or(self.only_floor);
        Ok(Position { floor: floor.ok_or("the map has several floors; give the floor too")?, ..at })
    }

    pub fn network_of(&self, emitter: EmitterId) -> Option<usize> {
        self.network_of[emitter.index()]
    }

    /// Returns the emitter's level where it is heard, or `None` far from all its readings.
    pub fn of_emitter(&self, emitter: EmitterId, at: &Position) -> Option<Predicted> {
        let network = self.network_of(emitter)?;
        let kernel = self.emitter_kernels.get(network, || self.fit_emitter_kernel(network));
        let estimate = self.emitter_surface(emitter.index()).predict(at, kernel)?;
        Some(self.predicted(estimate))
    }

    /// Returns the best server and its level, or `None` far from all scans of the network.
    pub fn of_best_server(&self, network: usize, at: &Position) -> Option<Predicted> {
        let surface = self.server_surface(network);
        let fit = || Kernel::fit(&[surface], self.spacing_m, self.quantity.between_visits_db());
        let estimate = surface.predict(at, self.server_kernels.get(network, fit))?;
        Some(self.predicted(estimate))
    }

    fn predicted(&self, Estimate { value, deviation_db, emitter }: Estimate) -> Predicted {
        // A survey of few visits can look more repeatable than any receiver is.
        let deviation_db = deviation_db.max(self.quantity.between_visits_db() / 2.0);
        Predicted { emitter, value, deviation_db }
    }

    /// Returns the share of the nearby scans of its network that heard the emitter.
    pub fn chance_heard(&self, emitter: EmitterId, at: &Position) -> Option<f64> {
        let all = self.server_surface(self.network_of(emitter)?);
        let bandwidth_m = all.distance_m(at)?.max(1.5 * self.spacing_m);
        let heard = self.emitter_surface(emitter.index()).density(at, bandwidth_m);
        Some((heard / all.density(at, bandwidth_m)).min(1.0))
    }

    /// Returns the distance to the nearest scan of the network, if that is within reach.
    pub fn distance_to_scans_m(&self, network: usize, at: &Position) -> Option<f64> {
        self.server_surface(network).distance_m(at)
    }

    /// Returns the box in which the emitter's level can be predicted.
    pub fn extent_of(&self, emitter: EmitterId) -> Option<Extent> {
        let surface = self.emitter_surface(emitter.index());
        Some(Extent::of(surface.positions())?.padded(surface.reach_m()))
    }

    /// Returns the usual limits of excellent, good, fair and poor service. Holes lie below the third.
    pub fn usual_thresholds(&self, network: usize) -> [f64; 4] {
        match (self.quantity, self.networks[network].radio.as_str()) {
            (Quantity::Rsrq, _) => [-10.0, -12.0, -15.0, -20.0],
            (Quantity::Sinr, _) => [20.0, 13.0, 0.0, -5.0],
            (_, "wifi" | "ble" | "bluetooth") => [-60.0, -67.0, -75.0, -85.0],
            (_, "gsm" | "umts" | "tdscdma" | "cdma") => [-75.0, -85.0, -95.0, -105.0],
            _ => [-80.0, -90.0, -100.0, -110.0],
        }
    }

    /// Returns a warning if most of the network's scans may have omitted their strongest emitter.
    pub fn partial_scan_warning(&self, network: usize) -> Option<String> {
        let scans = &self.by_network[network];
        let partial = scans.iter().filter(|scan| scan.is_lower_bound).count();
        (2 * partial > scans.len()).then(|| {
            format!(
                "most scans of {} are partial, so its best server may be stronger than shown, and \
                 its holes may not be real",
                self.networks[network]
            )
        })
    }

    fn emitter_surface(&self, emitter: usize) -> &Surface {
        self.emitter_surfaces.get(emitter, || self.surface_of(self.by_emitter.row(emitter)))
    }

    fn server_surface(&self, network: usize) -> &Surface {
        self.server_surfaces.get(network, || self.surface_of(&self.by_network[network]))
    }

    fn surface_of(&self, measurements: &[Measurement]) -> Surface {
        let sample = |&Measurement { scan, emitter, value, is_lower_bound }: &Measurement| {
            let (at, visit) = self.scans[scan as usize];
            Sample { at, visit, value, emitter, is_lower_bound }
        };
        Surface::new(measurements.iter().map(sample).collect(), self.spacing_m)
    }

    fn fit_emitter_kernel(&self, network: usize) -> Kernel {
        let mut emitters: Vec<usize> = (0..self.network_of.len()).collect();
        emitters.retain(|&it| self.network_of[it] == Some(network));
        emitters.retain(|&it| self.by_emitter.row(it).len() > 1);
        let sampled = emitters.iter().step_by(emitters.len() / KERNEL_EMITTERS + 1);
        let surfaces: Vec<&Surface> = sampled.map(|&it| self.emitter_surface(it)).collect();
        Kernel::fit(&surfaces, self.spacing_m, self.quantity.between_visits_db())
    }
}
