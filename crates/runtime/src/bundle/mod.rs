//! Reads and writes map files: a zip of `manifest.json` and Parquet tables, as specified in
//! `docs/map-format.md`.

mod archive;
mod base;
mod columns;
mod compact;
mod errors;
mod field;
mod floor_plan;
mod layers;
mod lazy;
mod manifest;
mod spool;
mod survey;

use std::io::{self, Write};
use std::path::{Path, PathBuf};

pub use archive::{Source, starts_like_map};
pub use lazy::LazyMap;
pub use manifest::{FORMAT_VERSION, Manifest, require_supported_version};

use crate::error::{Error, Result};
use crate::map::{Contents, ERRORS_LAYER, Layer, Layers, Map, Record};
use crate::table::parquet::CompressionEffort;
use archive::{Reader, Writer};

/// A description of what is corrupt in a map file.
type Damage = String;

pub fn to_bytes(map: &Map) -> Vec<u8> {
    let mut bytes = Vec::new();
    write(map, &mut bytes).expect("memory can be written");
    bytes
}

pub fn write(map: &Map, out: &mut (dyn Write + Send)) -> io::Result<()> {
    let is_compact = map.model.layers.field.as_ref().is_some_and(|field| field.is_compact);
    let effort = if is_compact {
        CompressionEffort::Smallest
    } else if map.model.layers.survey.is_none() {
        CompressionEffort::Portable
    } else {
        CompressionEffort::Quick
    };
    let mut writer = Writer::new(out, effort);
    base::write(&map.model, &mut writer)?;
    layers::write(&map.model.layers, &mut writer)?;
    map.record.errors.iter().try_for_each(|errors| errors::write(errors, &mut writer))?;
    if let Some(survey) = &map.model.layers.survey {
        survey::write(survey, &mut writer)?;
        survey::write_left_out(&map.record.left_out, &mut writer)?;
        survey::write_excluded(&map.record.excluded, &mut writer)?;
    }
    writer.finish(manifest::Manifest::of(map))
}

/// Reads only the manifest, which is fast for a map of any size.
pub fn read_manifest(path: &Path, source: impl Source) -> Result<Manifest> {
    Ok(Reader::open(path, Box::new(source))?.manifest)
}

/// An open map file whose layers have not been read yet.
pub struct MapFile {
    path: PathBuf,
    reader: Reader,
    /// The map without its layers.
    pub map: Map,
    pub contents: Contents,
}

impl MapFile {
    /// `path` only names the map in messages.
    pub fn open(path: &Path, source: impl Source) -> Result<Self> {
        let reader = Reader::open(path, Box::new(source))?;
        let map = base::read(&reader).map_err(|damage| damaged(path, damage))?;
        let stored = Layer::ALL.iter().copied().filter(|layer| reader.manifest.has(layer.name()));
        let contents = Contents { layers: stored.collect(), ..map.model.contents() };
        Ok(Self { path: path.to_owned(), reader, map, contents })
    }

    /// Returns the map with the `wanted` layers that the file contains. The other tables are not
    /// loaded but their checksums are verified, so a damaged file is rejected for every locator.
    pub fn read(mut self, wanted: &[Layer]) -> Result<Map> {
        self.map.model.layers = self.layers(wanted)?;
        self.check_unread()?;
        Ok(self.map)
    }

    /// Like [`MapFile::read`], but does not verify the checksums of the other tables.
    pub fn read_without_checking_rest(mut self, wanted: &[Layer]) -> Result<Map> {
        self.map.model.layers = self.layers(wanted)?;
        Ok(self.map)
    }

    pub fn read_with_record(mut self, wanted: &[Layer]) -> Result<Map> {
        self.map.record = self.record()?;
        self.read_without_checking_rest(wanted)
    }

    /// Verifies the checksums of the tables that have not been read yet.
    pub fn check_unread(&self) -> Result<()> {
        self.reader.check_unread().map_err(|damage| damaged(&self.path, damage))
    }

    /// Reads the `wanted` layers that the file contains.
    fn layers(&self, wanted: &[Layer]) -> Result<Layers> {
        let mut stored = self.contents.layers.clone();
        stored.retain(|layer| wanted.contains(layer));
        layers::read(&self.reader, &self.map.model, &stored)
            .map_err(|damage| damaged(&self.path, damage))
    }

    /// Reads the record, including the parts that are stored as tables.
    pub fn record(&self) -> Result<Record> {
        let (reader, mut record) = (&self.reader, self.map.record.clone());
        let to_error = |damage| damaged(&self.path, damage);
        if reader.manifest.has(ERRORS_LAYER) {
            record.errors = Some(errors::read(reader).map_err(to_error)?);
        }
        if self.contents.layers.contains(&Layer::Survey) {
            record.left_out = survey::read_left_out(reader).map_err(to_error)?;
            record.excluded = survey::read_excluded(reader).map_err(to_error)?;
        }
        Ok(record)
    }
}

pub fn damaged(path: &Path, damage: impl std::fmt::Display) -> Error {
    Error::input(
        path,
        format!("the map is damaged: {damage}. Restore it from a copy or build it again"),
    )
}
