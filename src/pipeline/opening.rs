//! From a map file to an engine, with only the layers that its locators read.

use std::sync::Arc;

use crate::bundle::MapFile;
use crate::error::{Error, Result};
use crate::locate::{self, Engine, LocatorSpec};
use crate::settings::Settings;
use crate::support::progress::Progress;

/// The engine has `locators` prepared, and can run no others.
pub fn open_engine(
    file: MapFile,
    locators: &[&'static LocatorSpec],
    has_pseudoranges: bool,
    settings: &Settings,
    progress: &dyn Progress,
) -> Result<Engine> {
    let contents = file.contents.clone();
    let candidates = |&spec: &&'static LocatorSpec| {
        locate::candidates(spec, &contents, &file.map.calibration, has_pseudoranges)
    };
    let needed: Vec<_> = locators.iter().flat_map(candidates).collect();
    progress.begin("reading the map", 0);
    let map = file.read(&locate::layers_of(needed.iter().copied(), settings))?;
    progress.end(&map.layer_names().join(", "));

    progress.begin("preparing", 0);
    let engine = Engine {
        contents: Arc::new(contents),
        ..Engine::new(&map.model, &map.calibration, settings)
    };
    for spec in needed {
        engine.prepare(spec).map_err(|reason| {
            Error::Unusable(format!("`{}` cannot run, as {reason}", spec.name))
        })?;
    }
    progress.end(&locators.iter().map(|spec| spec.name).collect::<Vec<_>>().join(", "));
    Ok(engine)
}
