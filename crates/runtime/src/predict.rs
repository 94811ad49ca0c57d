//! The public call that predicts a signal level at a place.

use crate::engine::Engine;
use crate::error::{Error, Result};
use crate::frame::{Degrees, Position};
use crate::signal::{LevelModel, Network, NetworkChoice, Quantity};

/// A horizontal position.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Place {
    /// WGS 84 latitude and longitude.
    LatLon(f64, f64),
    /// Metres in the frame of [`Fix::xy_m`](crate::Fix::xy_m). An atlas has no such frame.
    Xy(f64, f64),
}

/// Asks for the level of one emitter, or of a network's best server.
#[derive(Clone, Copy, Debug)]
pub struct LevelQuery<'a> {
    /// Where the level is wanted.
    pub place: Place,
    /// The floor, which is needed if the map has several.
    pub floor: Option<i32>,
    /// The radio type. The default is that of the most surveyed network that fits the query.
    pub radio: Option<&'a str>,
    /// The best server's operator, as `MCC-MNC`.
    pub operator: Option<&'a str>,
    /// The emitter. Without one, the network's best server is predicted.
    pub emitter: Option<&'a str>,
}

/// A predicted level.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Level {
    /// The emitter's radio type.
    pub radio: String,
    /// The emitter that was asked for, or the best server.
    pub emitter: String,
    /// The mean of the readings, when the emitter is heard.
    pub rss_dbm: f64,
    /// The standard deviation of one new reading.
    pub rss_sd_db: f64,
    /// The share of the network's nearby scans that heard the emitter.
    pub p_heard: f64,
}

impl Engine {
    /// Predicts a level as `radiomap predict` does on a runtime map. Returns `None` if the survey has
    /// no such reading near the place. The first call prepares tables from all the map's readings.
    pub fn predict(&self, query: &LevelQuery<'_>) -> Result<Option<Level>> {
        let refuse = |problem: &str| Error::Unusable(problem.to_owned());
        let context = match (query.place, &self.tiles) {
            (Place::LatLon(lat, lon), _) if !(Degrees { lat, lon }).is_on_earth() => {
                return Err(refuse("the latitude or the longitude is out of range"));
            }
            (Place::Xy(x, y), _) if !(x + y).is_finite() => {
                return Err(refuse("x and y must be numbers"));
            }
            (_, None) => self.head.context.clone(),
            (Place::Xy(..), Some(_)) => {
                return Err(refuse("an atlas needs latitude and longitude"));
            }
            (Place::LatLon(lat, lon), Some(tiles)) => {
                let Some(tile) = tiles.atlas.index.tile_at(Degrees { lat, lon }) else {
                    return Ok(None);
                };
                tiles.engine(tile)?.context
            }
        };
        let model = &context.model;
        let at = match (query.place, model.frame.projection()) {
            (Place::Xy(x, y), _) => Position::flat(x, y),
            (Place::LatLon(lat, lon), Some(projection)) => {
                projection.to_local(Degrees { lat, lon })
            }
            (Place::LatLon(..), None) => {
                return Err(refuse("this map is a site plan; give x and y"));
            }
        };
        let make = || LevelModel::new(model, Quantity::Rss).map_err(|error| error.to_string());
        let levels = context.tables.get("levels", make);
        let levels = levels.as_ref().as_ref().map_err(|problem| refuse(problem))?;
        let floor = query.floor.map(|floor| floor.try_into().unwrap_or(i16::MAX));
        let at = levels.on_floor(at, floor).map_err(refuse)?;
        let predicted = match query.emitter {
            Some(name) => levels.find(query.radio, name).and_then(|it| levels.of_emitter(it, &at)),
            None => {
                let choice = NetworkChoice {
                    radios: query.radio.map(str::to_owned).into_iter().collect(),
                    operator: query.operator.map(str::to_owned),
                };
                let networks = match &self.tiles {
                    Some(tiles) => Network::of_atlas(&tiles.atlas.index),
                    None => levels.networks.clone(),
                };
                let wanted = &networks[choice.among(&networks)?[0]];
                let network = levels.networks.iter().position(|network| network == wanted);
                network.and_then(|network| levels.of_best_server(network, &at))
            }
        };
        Ok(predicted.map(|predicted| {
            let name = model.emitters.name(predicted.emitter);
            Level {
                radio: name.radio.clone(),
                emitter: name.id.clone(),
                rss_dbm: predicted.value,
                rss_sd_db: predicted.deviation_db,
                p_heard: levels.chance_heard(predicted.emitter, &at).unwrap_or(0.0),
            }
        }))
    }
}
