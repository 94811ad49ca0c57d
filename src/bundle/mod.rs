//! The map file: a zip of `manifest.json` and Parquet tables. `docs/map-format.md` specifies it.

mod archive;
mod base;
mod errors;
mod field;
mod layers;
mod manifest;
mod spool;
mod survey;

use std::path::Path;

pub use manifest::FORMAT_VERSION;
#[cfg(test)]
pub use manifest::Manifest;

use crate::error::{Error, Result};
use crate::map::{Layer, RadioMap};
use crate::support::atomic;
use archive::{Reader, Writer};

/// What is wrong with a map's content.
type Damage = String;

/// Writes the map whole, or leaves what was at `path`.
pub fn write(map: &RadioMap, path: &Path) -> Result<()> {
    atomic::write(path, |out| {
        let mut writer = Writer::new(out);
        base::write(map, &mut writer)?;
        layers::write(map, &mut writer)?;
        if let Some(survey) = &map.survey {
            survey::write(survey, &mut writer)?;
            survey::write_left_out(&map.left_out, &mut writer)?;
        }
        writer.finish(manifest::Manifest::of(map))
    })
}

pub fn read(path: &Path) -> Result<RadioMap> {
    let reader = Reader::open(path)?;
    let read_tables = || {
        let mut map = base::read(&reader)?;
        layers::read(&reader, &mut map)?;
        if reader.manifest.has(Layer::Survey) {
            map.survey = Some(survey::read(&reader, &map)?);
            map.left_out = survey::read_left_out(&reader)?;
        }
        Ok(map)
    };
    read_tables().map_err(|damage: Damage| damaged(path, damage))
}

/// The validation alone, which is quick however large the map.
pub fn read_validation(path: &Path) -> Result<Option<crate::map::Validation>> {
    Ok(Reader::open(path)?.manifest.validation)
}

/// Whether the file is a full map, as against a runtime one or anything else.
pub fn holds_survey(path: &Path) -> bool {
    path.is_file() && Reader::open(path).is_ok_and(|reader| reader.manifest.has(Layer::Survey))
}

/// Whether the file is meant to be a map, sound or not.
pub fn looks_like_map(path: &Path) -> bool {
    path.extension().is_some_and(|ending| ending == "radiomap") || archive::starts_like_map(path)
}

fn damaged(path: &Path, damage: impl std::fmt::Display) -> Error {
    Error::input(
        path,
        format!("the map is damaged: {damage}. Restore it from a copy or build it again"),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::locate::tests::street;

    #[test]
    fn a_map_comes_back_exactly_as_it_was_written() {
        let (map, folder) = (street(), tempfile::tempdir().unwrap());
        let path = folder.path().join("map");
        write(&map, &path).unwrap();
        assert!(looks_like_map(&path));
        assert!(read(&path).unwrap() == map);
    }
}
