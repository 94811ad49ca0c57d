//! Writes the LPM, H and transition matrices and their labels as `.npz`, for NumPy and SciPy.

use std::io::{self, Cursor, Write};

use runtime::collections::rows::Rows;
use runtime::error::{Error, Result};
use runtime::frame::Position;
use runtime::map::{Map, Model};
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

use super::excerpt::choose;

/// A sparse matrix: its name, its number of columns, and its rows of (column, value).
type Matrix = (&'static str, usize, Rows<(u32, f64)>);

pub struct Arrays(Vec<(String, Vec<u8>)>);

impl Arrays {
    /// Collects the matrices listed in `names`, or all available matrices if `names` is empty.
    pub fn of(map: &Map, names: &[String]) -> Result<Self> {
        let available = matrices(&map.model);
        let chosen =
            choose(names, &available.iter().map(|matrix| matrix.0).collect::<Vec<_>>(), |name| {
                name
            })?;
        let chosen: Vec<&Matrix> = chosen
            .iter()
            .filter_map(|name| available.iter().find(|matrix| matrix.0 == *name))
            .collect();
        let first = chosen
            .first()
            .ok_or_else(|| Error::Unusable("the map has no `lpm` or `spots` layer".to_owned()))?;
        let mut arrays = Self(Vec::new());
        // `scipy.sparse.load_npz` reads one matrix per file, from arrays without a name prefix.
        arrays.matrix("", first);
        arrays.add("format", "|S3", &[], *b"csr");
        chosen.iter().for_each(|matrix| arrays.matrix(&format!("{}_", matrix.0), matrix));

        arrays.texts("emitter_radio", map.model.emitters.names().iter().map(|name| &*name.radio));
        arrays.texts("emitter_name", map.model.emitters.names().iter().map(|name| &*name.id));
        arrays.places("point", &map.model, &map.model.grid.points);
        if let Some(spots) = &map.model.layers.spots {
            arrays.places(
                "spot",
                &map.model,
                &spots.spots.iter().map(|spot| spot.centre).collect::<Vec<_>>(),
            );
            arrays
                .floats("transition_floor", spots.spots.iter().map(|spot| spot.floor_probability));
            arrays.integers(
                "point_spot",
                spots.spot_of.iter().map(|spot| spot.map_or(-1, i64::from)),
            );
        }
        arrays.texts("attribution", map.record.provenance.road_credit.as_deref().into_iter());
        Ok(arrays)
    }

    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
        for (name, bytes) in &self.0 {
            let options = SimpleFileOptions::default()
                .last_modified_time(zip::DateTime::default())
                .large_file(bytes.len() >= u32::MAX as usize);
            zip.start_file(format!("{name}.npy"), options)?;
            zip.write_all(bytes)?;
        }
        out.write_all(zip.finish()?.get_ref())
    }

    /// Adds an array in `.npy` format 1.0, whose header is padded to a multiple of 64 bytes.
    fn add(&mut self, name: &str, kind: &str, shape: &[usize], data: impl IntoIterator<Item = u8>) {
        let shape: String = shape.iter().map(|length| format!("{length},")).collect();
        let header = format!("{{'descr': '{kind}', 'fortran_order': False, 'shape': ({shape})}}");
        let width = (header.len() + 11).next_multiple_of(64) - 11;
        let mut bytes = b"\x93NUMPY\x01\x00".to_vec();
        bytes.extend((width as u16 + 1).to_le_bytes());
        bytes.extend(format!("{header:width$}\n").bytes().chain(data));
        self.0.push((name.to_owned(), bytes));
    }

    fn floats(&mut self, name: &str, values: impl ExactSizeIterator<Item = f64>) {
        self.add(name, "<f8", &[values.len()], values.flat_map(f64::to_le_bytes));
    }

    fn integers(&mut self, name: &str, values: impl ExactSizeIterator<Item = i64>) {
        self.add(name, "<i8", &[values.len()], values.flat_map(i64::to_le_bytes));
    }

    /// Adds fixed-width strings, because loading an array of objects would need `allow_pickle`.
    fn texts<'a>(&mut self, name: &str, texts: impl ExactSizeIterator<Item = &'a str> + Clone) {
        let width = texts.clone().map(|text| text.chars().count()).max().unwrap_or(0).max(1);
        let padded =
            |text: &'a str| text.chars().map(u32::from).chain(std::iter::repeat(0)).take(width);
        self.add(
            name,
            &format!("<U{width}"),
            &[texts.len()],
            texts.flat_map(padded).flat_map(u32::to_le_bytes),
        );
    }

    fn places(&mut self, noun: &str, model: &Model, places: &[Position]) {
        self.floats(&format!("{noun}_x"), places.iter().map(|at| at.x));
        self.floats(&format!("{noun}_y"), places.iter().map(|at| at.y));
        self.integers(&format!("{noun}_floor"), places.iter().map(|at| at.floor.into()));
        if let Some(projection) = model.frame.projection() {
            self.floats(
                &format!("{noun}_lat"),
                places.iter().map(|at| projection.to_degrees(at).lat),
            );
            self.floats(
                &format!("{noun}_lon"),
                places.iter().map(|at| projection.to_degrees(at).lon),
            );
        }
    }

    fn matrix(&mut self, prefix: &str, (_, columns, rows): &Matrix) {
        self.floats(&format!("{prefix}data"), rows.items().iter().map(|item| item.1));
        self.integers(&format!("{prefix}indices"), rows.items().iter().map(|item| item.0.into()));
        let start =
            |row: usize| row.checked_sub(1).map_or(0, |before| rows.span(before).end as i64);
        self.integers(&format!("{prefix}indptr"), (0..rows.len() + 1).map(start));
        self.integers(&format!("{prefix}shape"), [rows.len() as i64, *columns as i64].into_iter());
    }
}

fn matrices(model: &Model) -> Vec<Matrix> {
    let mut matrices = Vec::new();
    if let Some(spots) = &model.layers.spots {
        // The floor probability would make the matrix dense, so it is omitted and each row's stored
        // entries are normalised to sum to one.
        let totals: Vec<f64> = spots
            .transitions
            .rows()
            .map(|row| row.iter().map(|share| share.probability).sum())
            .collect();
        let transitions =
            spots.transitions.map(|from, share| (share.spot, share.probability / totals[from]));
        matrices.push(("transition", spots.spots.len(), transitions));
        matrices.push((
            "h",
            spots.spots.len(),
            spots.detections.map(|_, share| (share.spot, share.probability)),
        ));
    }
    if let Some(lpm) = &model.layers.lpm {
        matrices.push((
            "lpm",
            model.grid.points.len(),
            lpm.levels.map(|_, level| (level.point.0, level.mean_dbm.into())),
        ));
    }
    matrices
}
