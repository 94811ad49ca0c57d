//! Predicts the signal at the rows of a table, on a map file or tile by tile on an atlas.

use std::collections::BTreeMap;

use ingest::{Coordinates, PointRow, Points};
use rayon::prelude::*;
use runtime::error::{Error, Result};
use runtime::frame::Position;
use runtime::map::{Layer, Model};
use runtime::math::stats::round_to;
use runtime::signal::{LevelModel, Network, NetworkChoice, Quantity};
use runtime::survey::Emitter;
use runtime::table::Table;
use runtime::text::count;

use super::any_map::AnyMap;

const TOO_FAR: &str =
    "the survey has no such reading nearby; check the floor, and that latitude comes first";

#[derive(Clone, Default)]
struct Answer {
    /// Why there is no level, unless that is [`TOO_FAR`].
    cause: Option<&'static str>,
    emitter: Option<Emitter>,
    /// The mean and the deviation.
    level: Option<[f64; 2]>,
    p_heard: Option<f64>,
}

impl AnyMap {
    /// Returns one row for each of `points`, and the warnings.
    pub fn predict(
        &self,
        points: &Points,
        choice: &NetworkChoice,
        quantity: Quantity,
    ) -> Result<(Table, Vec<String>)> {
        let mut answers = vec![Answer::default(); points.rows.len()];
        let mut predictor = Predictor { points, choice, quantity, networks: Vec::new() };
        match &self.atlas {
            None => predictor.answer(
                &self.map.model,
                &Vec::from_iter(0..answers.len()),
                &mut answers,
            )?,
            Some(atlas) => {
                // Tiles may have different networks, and a column must not mix them.
                predictor.networks = Network::of_atlas(&atlas.index);
                let has_survey = atlas.index.contents().layers.contains(&Layer::Survey);
                let layer = if has_survey { Layer::Survey } else { Layer::Field };
                let mut by_tile: BTreeMap<usize, Vec<usize>> = BTreeMap::new();
                for (number, row) in points.rows.iter().enumerate() {
                    let Some(place) = row.place else { continue };
                    let problem = "an atlas needs latitude and longitude";
                    let degrees =
                        place.coordinates.degrees().ok_or_else(|| refusal(points, row, problem))?;
                    if let Some(tile) = atlas.index.tile_at(degrees) {
                        by_tile.entry(tile).or_default().push(number);
                    }
                }
                for (tile, rows) in by_tile {
                    let tile = atlas.open_tile(&atlas.index.tiles[tile])?.read(&[layer])?;
                    predictor.answer(&tile.model, &rows, &mut answers)?;
                }
            }
        }
        let mut warnings = Vec::new();
        if points
            .rows
            .iter()
            .any(|row| row.emitter.is_none() && row.radio.is_none() && row.operator.is_none())
        {
            warnings.extend(choice.first_among(&predictor.networks)?.1);
        }
        let mut lines: BTreeMap<&str, Vec<u32>> = BTreeMap::new();
        for (row, answer) in points.rows.iter().zip(&answers).filter(|(_, it)| it.level.is_none()) {
            let cause = if row.place.is_none() {
                "no usable position"
            } else {
                answer.cause.unwrap_or(TOO_FAR)
            };
            lines.entry(cause).or_default().push(row.line);
        }
        for (cause, lines) in lines {
            let place = match lines[0] {
                0 => String::new(),
                line => format!(" for {} (line {line})", count(lines.len(), "row")),
            };
            warnings.push(format!("no value{place}: {cause}"));
        }
        Ok((table(points, &answers, quantity), warnings))
    }
}

fn refusal(points: &Points, row: &PointRow, problem: &str) -> Error {
    match row.line {
        0 => Error::input(&points.path, problem),
        line => Error::at_line(&points.path, line.into(), problem),
    }
}

struct Predictor<'a> {
    points: &'a Points,
    choice: &'a NetworkChoice,
    quantity: Quantity,
    /// The networks seen so far. A row gets the first that matches it and the choice.
    networks: Vec<Network>,
}

impl Predictor<'_> {
    fn answer(&mut self, model: &Model, rows: &[usize], answers: &mut [Answer]) -> Result<()> {
        let levels = match LevelModel::new(model, self.quantity) {
            // A tile without such values has no answers, but other tiles may have.
            Err(_) if !self.networks.is_empty() => return Ok(()),
            levels => levels?,
        };
        for network in &levels.networks {
            if !self.networks.contains(network) {
                self.networks.push(network.clone());
            }
        }
        let answer = |&number: &usize| {
            let row = &self.points.rows[number];
            let Some(place) = row.place else { return Ok(Answer::default()) };
            let refuse = |problem| refusal(self.points, row, problem);
            let at = ingest::locate_in(&model.frame, place.coordinates).map_err(refuse)?;
            Ok(self.answer_at(
                model,
                &levels,
                row,
                &levels.on_floor(at, place.floor).map_err(refuse)?,
            ))
        };
        let found: Vec<Result<Answer>> = rows.par_iter().map(answer).collect();
        for (&number, answer) in rows.iter().zip(found) {
            answers[number] = answer?;
        }
        Ok(())
    }

    fn answer_at(
        &self,
        model: &Model,
        levels: &LevelModel,
        row: &PointRow,
        at: &Position,
    ) -> Answer {
        let (emitter, predicted, cause) = match &row.emitter {
            Some(name) => {
                let emitter = levels.find(row.radio.as_deref(), name);
                let cause =
                    emitter.is_none().then_some("the map has no emitter of that name there");
                (emitter, emitter.and_then(|emitter| levels.of_emitter(emitter, at)), cause)
            }
            None => {
                let radios = row.radio.clone().map_or(self.choice.radios.clone(), |it| vec![it]);
                let choice = NetworkChoice {
                    radios,
                    operator: row.operator.clone().or(self.choice.operator.clone()),
                };
                let wanted = self.networks.iter().find(|network| choice.includes(network));
                let network = levels.networks.iter().position(|network| Some(network) == wanted);
                let best = network.and_then(|network| levels.of_best_server(network, at));
                let cause = wanted.is_none().then_some("the map has no such radio and operator");
                (best.map(|best| best.emitter), best, cause)
            }
        };
        Answer {
            cause,
            emitter: emitter.map(|emitter| model.emitters.name(emitter).clone()),
            level: predicted.map(|it| [it.value, it.deviation_db]),
            p_heard: emitter.and_then(|emitter| levels.chance_heard(emitter, at)),
        }
    }
}

fn table(points: &Points, answers: &[Answer], quantity: Quantity) -> Table {
    let places = || points.rows.iter().map(|row| row.place);
    let degrees = || places().map(|place| place?.coordinates.degrees());
    let site = |axis: usize| {
        places().map(move |place| match place?.coordinates {
            Coordinates::Site(xy) => Some(xy[axis]),
            Coordinates::Degrees(_) => None,
        })
    };
    let mut table = Table::default()
        .with_optional("lat", degrees().map(|at| Some(at?.lat)))
        .with_optional("lon", degrees().map(|at| Some(at?.lon)))
        .with_optional("x", site(0))
        .with_optional("y", site(1))
        .with_optional("floor", places().map(|place| place?.floor));
    table.columns.retain(|column| (0..table.rows).any(|row| column.is_present(row)));
    let rows = || points.rows.iter().zip(answers);
    let radio = |(row, it): (&PointRow, &Answer)| {
        it.emitter.clone().map(|it| it.radio).or(row.radio.clone())
    };
    let name = |(row, it): (&PointRow, &Answer)| {
        it.emitter.clone().map(|it| it.id).or(row.emitter.clone())
    };
    let level = |part: usize| answers.iter().map(move |it| Some(round_to(it.level?[part], 2)));
    table
        .with_optional("radio", rows().map(radio))
        .with_optional("emitter", rows().map(name))
        .with_optional(quantity.name(), level(0))
        .with_optional(&format!("{}_sd", quantity.name()), level(1))
        .with_optional("p_heard", answers.iter().map(|it| Some(round_to(it.p_heard?, 3))))
        .with_optional(
            "line",
            points.rows.iter().map(|row| Some(row.line).filter(|&line| line > 0)),
        )
}
