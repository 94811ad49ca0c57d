//! Opens an SQLite log and detects whether Kismet or WiGLE wrote it.

use std::fs::File;
use std::io;
use std::path::Path;

use runtime::error::{Error, Result};
use tempfile::TempDir;

use super::database::Database;
use super::{Outcome, kismet, wigle_backup};
use crate::collector::Collector;
use crate::leftovers::TempPathGuard;
use crate::stream::Stream;
use crate::{files, sheet};

pub const MAGIC: &[u8] = b"SQLite format 3\0";
const COPY: &str = "log";

/// Copies the database to a temporary folder if it is packed or has a journal from an interrupted
/// write. Returns `None` if it can be read in place.
fn working_copy(
    path: &Path,
    packed: Option<Stream<'_>>,
) -> Result<Option<(TempDir, TempPathGuard)>> {
    let journals = files::journals_of(path);
    let content = match packed {
        Some(content) => content,
        None if journals.is_empty() => return Ok(None),
        None => sheet::open_raw(path)?,
    };
    let (folder, leftover) =
        TempPathGuard::make(tempfile::tempdir, TempDir::path).map_err(Error::io(path))?;
    let copy = |mut content: Stream<'_>, ending: &str| {
        let target = folder.path().join(format!("{COPY}{ending}"));
        File::create(target)
            .and_then(|mut file| io::copy(&mut content, &mut file))
            .map_err(Error::io(path))
    };
    copy(content, "")?;
    for (ending, journal) in &journals {
        copy(sheet::open_file(journal)?, ending)?;
    }
    if !journals.is_empty() {
        // If recovery fails, the damage is reported when the database is read.
        drop(Database::recover(&folder.path().join(COPY)));
    }
    Ok(Some((folder, leftover)))
}

/// Reads a database. `packed` is its content if it is compressed or inside an archive.
pub(super) fn read(
    path: &Path,
    packed: Option<Stream<'_>>,
    log: &mut Collector,
) -> Result<Outcome> {
    let folder = working_copy(path, packed)?;
    let source = folder.as_ref().map_or(path.to_owned(), |(folder, _)| folder.path().join(COPY));
    let (rows_before, mut format) = (log.account.rows, "");
    let mut read_all = || {
        let database = Database::open(&source)?;
        if database.has("packets", "ts_sec")? && database.has("devices", "devmac")? {
            format = "kismet";
            kismet::read(&database, log)?;
        } else if database.has("location", "bssid")? && database.has("network", "bssid")? {
            format = "wigle-backup";
            wigle_backup::read(&database, log)?;
        }
        Ok::<(), rusqlite::Error>(())
    };
    match read_all() {
        Err(error) if log.account.rows == rows_before => {
            return Err(Error::input(
                path,
                format!("the database is damaged ({error}); try sqlite3's .recover"),
            ));
        }
        Err(error) => log
            .account
            .warnings
            .push(format!("the database is damaged ({error}); the rows before that were read")),
        Ok(()) => {}
    }
    Ok(match format {
        "" => Outcome::Unknown(Error::input(
            path,
            "an SQLite database, but neither Kismet's nor a WiGLE backup",
        )),
        format => Outcome::Read { format },
    })
}
