//! Maps, atlases and working files on disk.

pub mod atlas;
pub mod atomic;
pub mod lock;
pub mod working;

use std::fs::File;
use std::path::Path;

use ingest::files::ATLAS_FILE;
use runtime::bundle::{self, Manifest, MapFile};
use runtime::error::{Error, Result};
use runtime::map::{Layer, Map, Validation};

fn open_file(path: &Path) -> Result<File> {
    if path.ends_with(ATLAS_FILE) {
        return Err(Error::input(path, "this is part of an atlas; name its folder"));
    }
    File::open(path).map_err(Error::io(path))
}

/// Opens a map file without reading its layers.
pub fn open(path: &Path) -> Result<MapFile> {
    MapFile::open(path, open_file(path)?)
}

fn read_manifest(path: &Path) -> Result<Manifest> {
    bundle::read_manifest(path, open_file(path)?)
}

/// Writes the map atomically. If writing fails, an existing file at `path` is unchanged.
pub fn write(map: &Map, path: &Path) -> Result<()> {
    atomic::write(path, |out| bundle::write(map, out))
}

/// Reads a map with all its layers and its record.
pub fn read(path: &Path) -> Result<Map> {
    open(path)?.read_with_record(Layer::ALL)
}

/// Reads only the stored validation, which is fast for a map of any size.
pub fn read_validation(path: &Path) -> Result<Option<Validation>> {
    if atlas::is_atlas(path) {
        return Ok(atlas::Atlas::open(path)?.read_record()?.validation);
    }
    Ok(read_manifest(path)?.validation)
}

/// Whether `path` is an atlas or a map with its survey, not a runtime map or another kind of file.
pub fn holds_survey(path: &Path) -> bool {
    atlas::is_atlas(path)
        || path.is_file()
            && read_manifest(path).is_ok_and(|manifest| manifest.has(Layer::Survey.name()))
}

/// Whether `path` appears to be a map or an atlas, even a damaged one.
pub fn looks_like_map(path: &Path) -> bool {
    atlas::is_atlas(path)
        || path.extension().is_some_and(|ending| ending == "radiomap")
        || (path.is_file() && File::open(path).is_ok_and(bundle::starts_like_map))
}

/// Returns the format version with which a map or an atlas was written.
pub fn format_version(path: &Path) -> Result<u32> {
    if path.is_dir() {
        return Ok(atlas::read_pointer(path)?.format_version);
    }
    Ok(read_manifest(path)?.format_version)
}
