//! Reads and writes single files of an atlas on disk.

use std::fs::File;
use std::io::Write;
use std::path::Path;

use ingest::files;
use runtime::bundle::damaged;
use runtime::error::{Error, Result};
use runtime::map::AtlasIndex;
use runtime::tiles::{self, ATLAS_FILE, FileKind, NAME_DIGITS, Pointer};

use crate::store::access::Access;
use crate::store::atomic;

/// Writes `content` into the atlas, or partial atlas, at `root` and returns the file's name.
pub fn put(kind: FileKind, root: &Path, content: &[u8]) -> Result<String> {
    let name = kind.name_for(content);
    let path = root.join(&name);
    let folder = atomic::folder_of(&path);
    std::fs::create_dir_all(folder).map_err(Error::io(folder))?;
    atomic::write(&path, |out| out.write_all(content)).map(|()| name)
}

pub fn check_content(path: &Path, name: &str) -> Result<()> {
    let digest = files::sha256(path)?;
    let is_intact = name.contains(&digest[..NAME_DIGITS]);
    if is_intact { Ok(()) } else { Err(damaged(path, "this file fails its checksum")) }
}

/// Reads `atlas.json`, which names the current index.
pub fn read_pointer(root: &Path) -> Result<Pointer> {
    let path = root.join(ATLAS_FILE);
    if !path.is_file() {
        return Err(Error::input(root, "this folder is no atlas; build one from logs"));
    }
    Pointer::read(root, File::open(&path).map_err(Error::io(&path))?)
}

pub fn write_pointer(root: &Path, index: &str, access: Option<Access>) -> Result<()> {
    atomic::write_with(&root.join(ATLAS_FILE), access, |out| {
        serde_json::to_writer_pretty(&mut *out, &Pointer::to(index))?;
        writeln!(out)
    })
}

pub fn read_index(root: &Path, name: &str) -> Result<AtlasIndex> {
    let path = root.join(name);
    tiles::read_index(root, name, File::open(&path).map_err(|error| damaged(&path, error))?)
}
