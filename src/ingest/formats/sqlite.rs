//! Tells Kismet's SQLite logs from WiGLE's.

use std::io::Write;
use std::path::Path;

use super::database::Database;
use super::{Outcome, kismet, wigle_backup};
use crate::error::{Error, Result};
use crate::ingest::collector::Collector;
use crate::support::stream::Stream;

pub const MAGIC: &[u8] = b"SQLite format 3\0";

/// `packed` is the content of a database that lies inside another file.
pub(super) fn read(
    path: &Path,
    packed: Option<Stream<'_>>,
    log: &mut Collector,
) -> Result<Outcome> {
    let unpack = |mut stream: Stream<'_>| {
        let mut file = tempfile::NamedTempFile::new()?;
        std::io::copy(&mut stream, &mut file).and_then(|_| file.flush()).map(|()| file)
    };
    let unpacked = packed.map(unpack).transpose().map_err(Error::io(path))?;
    let (rows_before, mut format) = (log.account.rows, "");
    let mut read_all = || {
        let database = Database::open(unpacked.as_ref().map_or(path, |file| file.path()))?;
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
