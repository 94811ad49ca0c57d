//! Opens a map as an engine whose error radii are calibrated for the settings in use.

use std::path::Path;
use std::sync::Arc;

use papers::LOCATORS;
use runtime::Engine;
use runtime::bundle::MapFile;
use runtime::error::Result;
use runtime::frame::Anchor;
use runtime::locate::{LocatorSpec, ModelEngine};
use runtime::map::{Contents, Layer, Map};
use runtime::progress::Progress;
use runtime::settings::Settings;

use crate::store::atlas::Atlas;
use crate::{store, tune};

/// Reads only the layers that `locators` need, and prepares those locators.
pub fn open_engine(
    file: MapFile,
    locators: &[&'static LocatorSpec],
    has_pseudoranges: bool,
    settings: &Settings,
    progress: &dyn Progress,
) -> Result<ModelEngine> {
    let (layers, contents) =
        (layers_for(&file, locators, has_pseudoranges, settings), file.contents.clone());
    progress.begin("reading the map", 0);
    let map = file.read(&layers)?;
    progress.end(&map.layer_names().join(", "));

    let engine = calibrated(engine_on(&map, contents, settings), &map, locators, progress)?;
    progress.begin("preparing", 0);
    engine.prepare_all(locators, has_pseudoranges)?;
    progress.end(&locators.iter().map(|spec| spec.name).collect::<Vec<_>>().join(", "));
    Ok(engine)
}

/// Returns the layers that `locators` need to run and, if necessary, to recalibrate their radii.
pub fn layers_for(
    file: &MapFile,
    locators: &[&'static LocatorSpec],
    has_pseudoranges: bool,
    settings: &Settings,
) -> Vec<Layer> {
    let calibration = LOCATORS.calibration_for(&file.map.calibration, settings);
    let needed = LOCATORS.candidates(locators, &file.contents, &calibration, has_pseudoranges);
    let mut layers = LOCATORS.layers_of(needed.iter().copied(), settings);
    if needed.iter().any(|spec| tune::needs_recalibration(spec, &calibration, &file.map)) {
        layers.push(Layer::Survey);
    }
    layers
}

/// Creates an engine on `map`, which may have loaded only some of the layers in `contents`.
pub fn engine_on(map: &Map, contents: Contents, settings: &Settings) -> ModelEngine {
    ModelEngine {
        contents: Arc::new(contents),
        ..ModelEngine::new(LOCATORS, &map.model, &map.calibration, settings)
    }
}

/// Returns `engine` with the radii of `locators` recalibrated if they are stale or missing.
pub fn calibrated(
    engine: ModelEngine,
    map: &Map,
    locators: &[&'static LocatorSpec],
    progress: &dyn Progress,
) -> Result<ModelEngine> {
    let calibration = &engine.context.calibration;
    let mut due = LOCATORS.candidates(locators, &engine.contents, calibration, false);
    due.retain(|spec| {
        spec.runs_on(&engine.contents) && tune::needs_recalibration(spec, calibration, map)
    });
    if due.is_empty() {
        return Ok(engine);
    }
    Ok(engine.with_calibration(&tune::recalibrate(
        map,
        calibration.clone(),
        &due,
        |model| model,
        progress,
    )?))
}

/// Returns a warning unless the locator's radii are calibrated for this engine.
pub fn radii_warning(engine: &ModelEngine, locator: &str) -> Option<String> {
    let cause = match engine.context.calibration.radii.get(locator) {
        None => "on this map",
        Some(radii) if radii.is_stale => {
            "for these settings or this part of a map; the full map can calibrate them"
        }
        Some(_) => return None,
    };
    Some(format!("the radii of `{locator}` are not calibrated {cause}"))
}

/// An opened map file or atlas whose layers have not been read yet.
pub enum Unread {
    File(Box<MapFile>),
    Atlas(Arc<Atlas>, Box<Map>),
}

impl Unread {
    pub fn open(path: &Path) -> Result<Self> {
        if !path.is_dir() {
            return Ok(Self::File(store::open(path)?.into()));
        }
        let atlas = Atlas::open(path)?;
        let head = atlas.index.head();
        Ok(Self::Atlas(atlas.into(), head.into()))
    }

    pub fn head(&self) -> &Map {
        match self {
            Self::File(file) => &file.map,
            Self::Atlas(_, head) => head,
        }
    }

    pub fn contents(&self) -> Contents {
        match self {
            Self::File(file) => file.contents.clone(),
            Self::Atlas(atlas, _) => atlas.index.contents(),
        }
    }

    /// Georeferences a map in local coordinates at `origin`, unless it is georeferenced already.
    pub fn tie_to(&mut self, origin: Option<Anchor>) {
        if let Self::File(file) = self {
            file.tie_to(origin);
        }
    }

    pub fn into_engine(
        self,
        locators: &[&'static LocatorSpec],
        has_pseudoranges: bool,
        settings: &Settings,
        progress: &dyn Progress,
    ) -> Result<Engine> {
        match self {
            Self::File(file) => open_engine(*file, locators, has_pseudoranges, settings, progress)
                .map(Engine::of_model),
            Self::Atlas(atlas, _) => {
                Engine::of_atlas(LOCATORS, atlas, locators, has_pseudoranges, settings)
            }
        }
    }
}
