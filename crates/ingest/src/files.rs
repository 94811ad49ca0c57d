//! Expands the given paths into a list of log files, and hashes files.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

use rayon::prelude::*;
use runtime::error::{Error, Result};
use runtime::text;
use runtime::tiles::ATLAS_FILE;
use rustc_hash::FxHashSet;
use sha2::{Digest, Sha256};

const MAX_FOLDER_DEPTH: usize = 32;

#[derive(Clone)]
pub struct ListedFile {
    pub path: PathBuf,
    /// Whether the user named this file itself, rather than a folder that contains it.
    pub is_named: bool,
}

/// Lists files in the order given, and each folder's files by name. Hidden files, SQLite journals
/// and atlases inside a folder are skipped.
pub fn list(paths: &[PathBuf]) -> Result<Vec<ListedFile>> {
    let mut files = Vec::new();
    for path in paths {
        match path.metadata().map_err(Error::io(path))?.is_dir() {
            true => walk(path, &mut Vec::new(), &mut files)?,
            false => files.push(ListedFile { path: path.clone(), is_named: true }),
        }
    }
    Ok(files)
}

/// Like [`list`], but skips files whose SHA-256 is in `hashes`, and also returns their names.
pub fn list_except(
    paths: &[PathBuf],
    hashes: &FxHashSet<&str>,
) -> Result<(Vec<ListedFile>, Vec<String>)> {
    let is_known = |file: &ListedFile| {
        file.path.is_file() && sha256(&file.path).is_ok_and(|hash| hashes.contains(&*hash))
    };
    let (known, others): (Vec<_>, Vec<_>) = list(paths)?.into_par_iter().partition(is_known);
    Ok((others, known.iter().map(|file| name_of(&file.path)).collect()))
}

fn walk(folder: &Path, ancestors: &mut Vec<PathBuf>, files: &mut Vec<ListedFile>) -> Result<()> {
    let real = folder.canonicalize().map_err(Error::io(folder))?;
    // A symbolic link may lead back up the tree.
    if ancestors.contains(&real) {
        return Ok(());
    } else if ancestors.len() == MAX_FOLDER_DEPTH {
        let problem = format!("folders are nested deeper than the limit of {MAX_FOLDER_DEPTH}");
        return Err(Error::input(folder, problem));
    }
    let entries = folder.read_dir().and_then(|dir| dir.map(|entry| Ok(entry?.path())).collect());
    let mut paths: Vec<PathBuf> = entries.map_err(Error::io(folder))?;
    paths.sort();
    ancestors.push(real);
    for path in paths.into_iter().filter(|path| !is_hidden(&name_of(path)) && !is_journal(path)) {
        if path.is_dir() && !path.join(ATLAS_FILE).is_file() {
            walk(&path, ancestors, files)?;
        } else if path.is_file() {
            files.push(ListedFile { path, is_named: false });
        }
    }
    ancestors.pop();
    Ok(())
}

/// Returns the non-empty SQLite journals beside a database, each with its file name suffix.
pub fn journals_of(database: &Path) -> Vec<(&'static str, PathBuf)> {
    let name = name_of(database);
    let (stem, packing) = name.strip_suffix(".gz").map_or((&*name, ""), |stem| (stem, ".gz"));
    let beside = |ending| (ending, database.with_file_name(format!("{stem}{ending}{packing}")));
    let is_filled =
        |path: &Path| path.metadata().is_ok_and(|file| file.is_file() && file.len() > 0);
    ["-journal", "-wal"].map(beside).into_iter().filter(|journal| is_filled(&journal.1)).collect()
}

fn is_journal(path: &Path) -> bool {
    let name = name_of(path);
    ["-journal", "-wal", "-shm"].iter().any(|ending| {
        let Some((stem, packing @ ("" | ".gz"))) = name.rsplit_once(ending) else { return false };
        path.with_file_name(format!("{stem}{packing}")).is_file()
    })
}

/// Whether this is a hidden or temporary file of an operating system or office program.
pub fn is_hidden(name: &str) -> bool {
    name.starts_with('.') || name.starts_with("~$") || name == "__MACOSX"
}

pub fn name_of(path: &Path) -> String {
    path.file_name().unwrap_or(path.as_os_str()).to_string_lossy().into_owned()
}

/// Returns the SHA-256 of a file, or of the concatenated files of a folder.
pub fn sha256(path: &Path) -> Result<String> {
    let mut hash = Sha256::new();
    let mut buffer = vec![0; 1 << 16];
    for ListedFile { path, .. } in list(&[path.to_owned()])? {
        let mut file = File::open(&path).map_err(Error::io(&path))?;
        while let bytes @ 1.. = file.read(&mut buffer).map_err(Error::io(&path))? {
            hash.update(&buffer[..bytes]);
        }
    }
    Ok(text::hex(&hash.finalize()))
}
