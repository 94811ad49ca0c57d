//! Reads zip archives of logs, and Excel workbooks, which are also zip files.

use std::io::{self, Cursor, Read, Seek};
use std::path::Path;

use crate::guard;
use runtime::error::{Error, Result};
use zip::ZipArchive;

use super::{Outcome, read_stream, xlsx};
use crate::collector::Collector;
use crate::profile::Profile;
use crate::stream::{self, Stream};
use crate::{files, sheet};

pub(super) fn read(
    path: &Path,
    file: std::fs::File,
    profile: Option<&Profile>,
    log: &mut Collector,
) -> Result<Outcome> {
    let bytes = file.metadata().map_err(Error::io(path))?.len();
    let zip = open(path, io::BufReader::new(file))?;
    match is_workbook(&zip) {
        true => read_packed(
            path,
            &sheet::read_whole(path, sheet::open_raw(path)?)?,
            profile,
            log,
            false,
        ),
        false => read_members(path, zip, bytes, profile, log),
    }
}

/// Reads a zip archive or workbook that is held in memory. If `may_be_archive` is false, only a
/// workbook is accepted, which prevents nested archives.
pub(super) fn read_packed(
    path: &Path,
    bytes: &[u8],
    profile: Option<&Profile>,
    log: &mut Collector,
    may_be_archive: bool,
) -> Result<Outcome> {
    let mut zip = open(path, Cursor::new(bytes))?;
    if !is_workbook(&zip) {
        return match may_be_archive {
            true => read_members(path, zip, bytes.len() as u64, profile, log),
            false => Err(Error::input(
                path,
                "an archive inside an archive exceeds the limit of nesting; unpack the outer one",
            )),
        };
    }
    // The workbook reader has no decompression limit, so the unpacked size is checked first.
    let mut remaining_bytes =
        stream::unpacked_limit(bytes.len() as u64).min(sheet::MAX_WHOLE_FILE_BYTES);
    for index in 0..zip.len() {
        let member = zip.by_index(index).map_err(|error| damaged(path, &error))?;
        remaining_bytes -= io::copy(&mut stream::bounded(member, remaining_bytes), &mut io::sink())
            .map_err(Error::io(path))?;
    }
    let mut members = Members::default();
    let sheets =
        guard::decoding(|| xlsx::sheets(bytes)).map_err(|problem| Error::input(path, problem))?;
    for (name, text) in sheets.iter().filter(|sheet| !sheet.1.is_empty()) {
        members.read(path, name, Box::new(&text[..]), profile, log)?;
    }
    Ok(members.outcome(path, log))
}

fn damaged(path: &Path, error: &zip::result::ZipError) -> Error {
    Error::input(
        path,
        format!("the zip is damaged, cut off or encrypted ({error}); unpack what you can of it"),
    )
}

fn open<R: Read + Seek>(path: &Path, reader: R) -> Result<ZipArchive<R>> {
    ZipArchive::new(reader).map_err(|error| damaged(path, &error))
}

fn is_workbook(zip: &ZipArchive<impl Read + Seek>) -> bool {
    zip.index_for_name("xl/workbook.xml").is_some()
}

fn read_members(
    path: &Path,
    mut zip: ZipArchive<impl Read + Seek>,
    bytes: u64,
    profile: Option<&Profile>,
    log: &mut Collector,
) -> Result<Outcome> {
    if ["manifest.json", "points.parquet"].iter().all(|name| zip.index_for_name(name).is_some()) {
        return Ok(Outcome::Unknown(Error::input(path, "this is a map, not a log")));
    }
    let names = zip
        .file_names()
        .enumerate()
        .filter_map(|(index, name)| Some((name.ok()?.into_owned(), index)));
    let mut names: Vec<(String, usize)> = names
        .filter(|(name, _)| !name.ends_with('/') && !name.split('/').any(files::is_hidden))
        .collect();
    names.sort();
    // Members can overlap in the compressed data, so the size limit applies to their total.
    let (mut members, mut remaining_bytes) = (Members::default(), stream::unpacked_limit(bytes));
    for (name, index) in names {
        let member = zip.by_index(index).map_err(|error| damaged(path, &error))?;
        let size = member.size();
        remaining_bytes = remaining_bytes
            .checked_sub(size)
            .ok_or_else(|| Error::io(path)(stream::too_large()))?;
        members.read(
            path,
            &name,
            stream::gunzipped(stream::bounded(member, size)),
            profile,
            log,
        )?;
    }
    Ok(members.outcome(path, log))
}

/// The formats of the archive members or sheets read so far, and the errors of unrecognised ones.
#[derive(Default)]
struct Members {
    formats: Vec<&'static str>,
    unknown: Vec<(String, Error)>,
}

impl Members {
    fn read(
        &mut self,
        path: &Path,
        name: &str,
        stream: Stream<'_>,
        profile: Option<&Profile>,
        log: &mut Collector,
    ) -> Result<()> {
        log.begin_member(name);
        let mut inner = path.as_os_str().to_owned();
        inner.push(format!("/{name}"));
        match read_stream(Path::new(&inner), stream, profile, log, false)? {
            Outcome::Read { format } => self.formats.push(format),
            Outcome::Unknown(error) => self.unknown.push((name.to_owned(), error)),
        }
        Ok(())
    }

    fn outcome(mut self, path: &Path, log: &mut Collector) -> Outcome {
        self.formats.dedup();
        let format = match self.formats[..] {
            [] => {
                return Outcome::Unknown(
                    self.unknown
                        .into_iter()
                        .next()
                        .map_or_else(|| Error::input(path, "it holds no logs"), |first| first.1),
                );
            }
            [only] => only,
            _ => "mixed",
        };
        log.account.warnings.extend(
            self.unknown.iter().map(|(name, _)| {
                format!("{name} is skipped, as it is not a log in a known format")
            }),
        );
        Outcome::Read { format }
    }
}
