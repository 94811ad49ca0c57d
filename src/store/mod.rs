//! Maps, atlases and working files on disk.

pub mod access;
pub mod atlas;
pub mod atomic;
pub mod lock;
pub mod working;

use std::fs::File;
use std::path::Path;

use runtime::bundle::{self, Manifest, MapFile};
use runtime::error::{Error, Result};
use runtime::map::{Layer, Map, Provenance, Validation};
use runtime::tiles::ATLAS_FILE;

use self::access::Access;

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

/// Writes the map atomically. If writing fails, an existing file at `path` is unchanged. Without
/// `access`, the file keeps its permissions or gets the default ones.
pub fn write(map: &Map, path: &Path, access: Option<Access>) -> Result<()> {
    atomic::write_with(path, access, |out| bundle::write(map, out))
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

/// Whether `path` is an atlas or a map with its survey, not an export or another kind of file. A
/// damaged atlas counts as having it.
pub fn holds_survey(path: &Path) -> bool {
    let is_export = |atlas: atlas::Atlas| !atlas.index.contents().layers.contains(&Layer::Survey);
    atlas::is_atlas(path) && !atlas::Atlas::open(path).is_ok_and(is_export)
        || path.is_file()
            && read_manifest(path).is_ok_and(|manifest| manifest.has(Layer::Survey.name()))
}

/// Whether `path` is an atlas, or a file that begins like a map.
pub fn is_map(path: &Path) -> bool {
    atlas::is_atlas(path) || (path.is_file() && File::open(path).is_ok_and(bundle::starts_like_map))
}

/// Whether `path` appears to be a map or an atlas, even a damaged one.
pub fn looks_like_map(path: &Path) -> bool {
    is_map(path) || path.extension().is_some_and(|ending| ending == "radiomap")
}

pub fn would_replace_map(path: &Path) -> Error {
    Error::input(path, "this is another map, which would be lost; choose another name")
}

/// Whether a map with this `provenance` may replace what is at `path`: any map that shares a log
/// with it, or anything that cannot be read as a map.
pub fn is_related(path: &Path, provenance: &Provenance) -> bool {
    let other = match atlas::is_atlas(path) {
        true => atlas::Atlas::open(path).and_then(|atlas| Ok(atlas.read_record()?.provenance)).ok(),
        false => is_map(path).then(|| read_manifest(path).ok()).flatten().map(|it| it.provenance),
    };
    let is_shared = |hash: &String| provenance.inputs.iter().any(|log| log.stamp.sha256 == *hash);
    other.is_none_or(|other| other.inputs.iter().any(|log| is_shared(&log.stamp.sha256)))
}

/// Returns who may read the map at `path`, if there is one.
pub fn access_of(path: &Path) -> Option<Access> {
    let is_stored = !atomic::is_stream(path) && (path.is_file() || atlas::is_atlas(path));
    Access::of(path).filter(|_| is_stored).map(|map| map.limited_by(&path.join(ATLAS_FILE)))
}

/// Returns the format version with which a map or an atlas was written.
pub fn format_version(path: &Path) -> Result<u32> {
    if path.is_dir() {
        return Ok(atlas::read_pointer(path)?.format_version);
    }
    Ok(read_manifest(path)?.format_version)
}
