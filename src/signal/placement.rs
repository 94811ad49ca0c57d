//! Places emitters. Cells and other far-reaching emitters are grouped into sites and placed as masts.
//! The others are placed at the power-weighted centroid of their readings. Ranges take the place of
//! either method where they are more precise.

use std::collections::BTreeMap;

use fit::anchors::{self, PlacedRange};
use rayon::prelude::*;
use runtime::collections::rows::Rows;
use runtime::frame::{Cell, Position};
use runtime::map::Model;
use runtime::math::stats;
use runtime::signal::{Network, scans};
use runtime::survey::{Emitter, EmitterId, is_cellular};

use super::masts::{BIN_M, Bin, Ground, Site};

/// The level that stands for a reading without one. It is so weak that any real level outweighs it.
const NO_LEVEL_DBM: f64 = -140.0;
/// The 68% and 95% radii over the root-mean-square error. For a centroid they are those of a normal
/// distribution. For a mast they are those of Student's t with two degrees of freedom, since a site
/// may have remote antennas, or lie far outside the survey.
const CENTROID_RADII: [f64; 2] = [1.07, 1.73];
const MAST_RADII: [f64; 2] = [1.46, 4.36];

#[derive(Clone)]
pub struct PlacedEmitter {
    pub emitter: EmitterId,
    /// The LTE or NR site that the cell shares its position with.
    pub site: Option<String>,
    pub position: Position,
    /// The 68% and 95% radii, or `None` if the position is from a towers file.
    pub radii_m: Option<[f64; 2]>,
    /// Degrees clockwise from north, or from the y axis of a site plan that is not on the Earth.
    pub azimuth_deg: Option<f64>,
}

impl PlacedEmitter {
    pub fn placed_by(&self) -> &'static str {
        if self.radii_m.is_some() { "survey" } else { "tower" }
    }
}

/// What a network's survey shows about all its emitters.
struct NetworkSurvey {
    usual_power_dbm: f64,
    /// The squares in which it was heard, if its emitters are on masts.
    ground: Option<Ground>,
}

impl NetworkSurvey {
    fn new<'a>(readings_by_emitter: impl Iterator<Item = &'a [Bin]>, has_masts: bool) -> Self {
        let (mut peaks_dbm, mut squares) = (Vec::new(), BTreeMap::new());
        for readings in readings_by_emitter {
            let bins = if has_masts { binned(readings) } else { Vec::new() };
            peaks_dbm.push(peak_dbm(if has_masts { &bins } else { readings }));
            squares.extend(bins.iter().map(|bin| (bin.at.cell(BIN_M), bin.at)));
        }
        Self {
            // The survey is assumed to have passed close to a tenth of the emitters.
            usual_power_dbm: stats::quantile(peaks_dbm, 0.9).unwrap_or(NO_LEVEL_DBM),
            ground: has_masts.then(|| Ground::new(squares.into_values().collect())),
        }
    }
}

pub struct Placer<'a> {
    model: &'a Model,
    /// The readings of each emitter, as bins of one reading.
    readings: Rows<Bin>,
    /// The ranges to each emitter, if the map has its survey.
    ranges: Option<Rows<PlacedRange>>,
    networks: BTreeMap<Network, NetworkSurvey>,
    /// The emitters that share a position, for each site, most often heard first. A neighbour cell
    /// that is known only by its code is in none, because several cells may use that code.
    pub sites: Vec<Vec<EmitterId>>,
}

/// Returns a cell's operator and its eNodeB or gNodeB number, assuming the usual 24 bits for the
/// latter.
pub fn site_name(emitter: &Emitter) -> Option<String> {
    let cell_bits = match emitter.radio.as_str() {
        "lte" => 8,
        "nr" => 12,
        _ => return None,
    };
    let (area, cell) = emitter.id.rsplit_once('-')?;
    let node = Some(cell.parse::<u64>().ok()? >> cell_bits).filter(|&node| node > 0)?;
    Some(format!("{}-{node}", emitter.operator().unwrap_or(area)))
}

impl<'a> Placer<'a> {
    pub fn new(model: &'a Model) -> Self {
        let readings = readings_of(model);
        let mut sites: BTreeMap<_, Vec<EmitterId>> = BTreeMap::new();
        let mut members: BTreeMap<Network, Vec<usize>> = BTreeMap::new();
        for (number, name) in model.emitters.names().iter().enumerate() {
            if readings.row(number).is_empty() {
                continue;
            }
            members.entry(Network::of(name)).or_default().push(number);
            if !name.is_local() {
                let key = (&name.radio, site_name(name).ok_or(number));
                sites.entry(key).or_default().push(EmitterId::new(number));
            }
        }
        let mut networks = BTreeMap::new();
        for (network, emitters) in members {
            let spread_m = stats::median(emitters.iter().map(|&it| model.coverage[it].spread_m));
            let is_far_reaching = network.radio != "wifi" && spread_m > Some(2.0 * BIN_M);
            let has_masts = is_cellular(&network.radio) || is_far_reaching;
            networks.insert(
                network,
                NetworkSurvey::new(emitters.iter().map(|&it| readings.row(it)), has_masts),
            );
        }
        let mut sites: Vec<Vec<EmitterId>> = sites.into_values().collect();
        let count = |site: &[EmitterId]| -> usize {
            site.iter().map(|cell| readings.row(cell.index()).len()).sum()
        };
        sites.sort_by_key(|site| std::cmp::Reverse(count(site)));
        let ranges = model.layers.survey.as_deref().map(fit::ranges_by_emitter);
        Self { model, readings, ranges, networks, sites }
    }

    /// Places the emitters that pass `is_wanted`, and returns them in the order of their ids.
    pub fn place(&self, is_wanted: impl Fn(EmitterId) -> bool + Sync) -> Vec<PlacedEmitter> {
        let wanted = self.sites.par_iter().filter(|site| site.iter().any(|&it| is_wanted(it)));
        let mut placed: Vec<_> = wanted.flat_map_iter(|site| self.place_site(site, true)).collect();
        // A map without a survey has towers that were never heard.
        let unheard = (0..self.model.emitters.len()).filter(|&it| self.readings.row(it).is_empty());
        placed.extend(unheard.map(EmitterId::new).filter_map(|emitter| {
            let position = self.model.coverage[emitter.index()].tower?;
            let site = site_name(self.model.emitters.name(emitter));
            Some(PlacedEmitter { emitter, site, position, radii_m: None, azimuth_deg: None })
        }));
        placed.retain(|it| is_wanted(it.emitter));
        placed.sort_by_key(|it| it.emitter);
        placed
    }

    /// Places the emitters of one site. With `uses_towers`, a known position is used as it is.
    pub fn place_site(&self, emitters: &[EmitterId], uses_towers: bool) -> Vec<PlacedEmitter> {
        let name = self.model.emitters.name(emitters[0]);
        let network = &self.networks[&Network::of(name)];
        let tower = |it: &EmitterId| self.model.coverage[it.index()].tower.filter(|_| uses_towers);
        let known = emitters.iter().find_map(tower);
        let rows = || emitters.iter().map(|it| self.readings.row(it.index()));
        let (centroid, spread_m) = power_centroid(rows().flatten());
        let peak_dbm = rows().map(peak_dbm).fold(NO_LEVEL_DBM, f64::max);

        let (mut position, mut azimuths_deg) = (centroid, vec![None; emitters.len()]);
        let mut radii_m;
        if let Some(ground) = network.ground.as_ref().filter(|_| peak_dbm > NO_LEVEL_DBM) {
            let cells: Vec<Vec<Bin>> = rows().map(binned).collect();
            let (centroid, _) = power_centroid(cells.iter().flatten());
            let site =
                Site { cells: &cells, centroid, usual_power_dbm: network.usual_power_dbm, ground };
            let mast = known.is_none().then(|| site.locate());
            radii_m = mast.as_ref().map(|mast| MAST_RADII.map(|factor| factor * mast.spread_m));
            position = mast.map_or(centroid, |mast| mast.position);
            azimuths_deg = site.azimuths_deg(&known.unwrap_or(position));
        } else {
            // The survey passed the strongest emitters closely, and weaker ones are farther away.
            let closest_m = (2.0 * self.model.grid.spacing_m).max(2.0);
            let decades = match (peak_dbm > NO_LEVEL_DBM, &network.ground) {
                (true, _) => ((network.usual_power_dbm - peak_dbm) / 25.0).clamp(0.0, 1.0),
                // Without levels, it may be anywhere within the range of its radio.
                (false, None) => 0.7,
                (false, Some(_)) => 2.0,
            };
            let heard_m = self.model.coverage[emitters[0].index()].spread_m;
            let spread_m = if peak_dbm > NO_LEVEL_DBM { spread_m } else { heard_m };
            let error_m = spread_m.hypot(closest_m * 10f64.powf(decades));
            radii_m = known.is_none().then(|| CENTROID_RADII.map(|factor| factor * error_m));
        }
        let ranges = self
            .ranges
            .iter()
            .flat_map(|ranges| emitters.iter().flat_map(|it| ranges.row(it.index())));
        if let Some([r68_m, _]) = radii_m
            && let Some(fitted) =
                anchors::fit(&Vec::from_iter(ranges.copied()), None, self.model.grid.spacing_m)
            && MAST_RADII[0] * fitted.error_m < r68_m
        {
            (position.x, position.y) = (fitted.anchor.position.x, fitted.anchor.position.y);
            radii_m = Some(MAST_RADII.map(|factor| factor * fitted.error_m));
        }
        let bearing_deg = self.model.frame.anchor.map_or(0.0, |anchor| anchor.bearing_deg);
        let placed = |(emitter, azimuth_deg): (&EmitterId, Option<f64>)| PlacedEmitter {
            emitter: *emitter,
            site: site_name(name),
            position: tower(emitter).or(known).unwrap_or(position),
            radii_m,
            azimuth_deg: azimuth_deg.map(|it| (it + bearing_deg).round().rem_euclid(360.0)),
        };
        emitters.iter().zip(azimuths_deg).map(placed).collect()
    }
}

/// Returns each emitter's readings. In a map without its scans, one reading without a level stands
/// for them, at the centre of the emitter's coverage.
fn readings_of(model: &Model) -> Rows<Bin> {
    let Ok(survey) = scans::of(model) else {
        let centre = |at: Position| [Bin { at, level_dbm: NO_LEVEL_DBM }];
        return model.coverage.iter().map(|covered| centre(covered.centre)).collect();
    };
    let readings = survey.scans().flat_map(|at| {
        at.scan.heard().map(|reading| {
            let level_dbm = reading.level_dbm.map_or(NO_LEVEL_DBM, f64::from);
            (reading.emitter.index(), Bin { at: at.position, level_dbm })
        })
    });
    Rows::from_pairs(model.emitters.len(), readings)
}

fn peak_dbm(bins: &[Bin]) -> f64 {
    bins.iter().map(|bin| bin.level_dbm).fold(NO_LEVEL_DBM, f64::max)
}

/// Averages a cell's readings in squares. Those without a level count only if it has no others.
fn binned(readings: &[Bin]) -> Vec<Bin> {
    let has_levels = peak_dbm(readings) > NO_LEVEL_DBM;
    let mut squares: BTreeMap<Cell, Vec<&Bin>> = BTreeMap::new();
    for reading in readings.iter().filter(|it| !has_levels || it.level_dbm > NO_LEVEL_DBM) {
        squares.entry(reading.at.cell(BIN_M)).or_default().push(reading);
    }
    let mean = |members: Vec<&Bin>| {
        let at = Position::mean(members.iter().map(|member| member.at))?;
        Some(Bin { at, level_dbm: stats::mean(members.iter().map(|member| member.level_dbm))? })
    };
    squares.into_values().filter_map(mean).collect()
}

/// Returns the mean position weighted by linear power, on the floor of the strongest reading, and
/// the weighted root-mean-square distance from it.
fn power_centroid<'a>(readings: impl Iterator<Item = &'a Bin> + Clone) -> (Position, f64) {
    let weight = |reading: &Bin| 10f64.powf(reading.level_dbm / 10.0);
    let total: f64 = readings.clone().map(weight).sum();
    let mean = |of: &dyn Fn(&Position) -> f64| {
        readings.clone().map(|reading| weight(reading) * of(&reading.at)).sum::<f64>() / total
    };
    let strongest = readings.clone().max_by(|a, b| a.level_dbm.total_cmp(&b.level_dbm));
    let at = strongest.map(|reading| reading.at).unwrap_or_default();
    let centroid = Position { x: mean(&|at| at.x), y: mean(&|at| at.y), ..at };
    (centroid, mean(&|at| at.horizontal_m2(&centroid)).sqrt())
}
