//! An open map file or atlas, from which engines are made.

use std::path::Path;
use std::sync::Arc;

use papers::LOCATORS;
use runtime::Engine;
use runtime::bundle::{LazyMap, MapFile};
use runtime::error::Result;
use runtime::frame::Anchor;
use runtime::locate::LocatorSpec;
use runtime::map::{Contents, Layer, Map, Record};
use runtime::progress::Progress;
use runtime::settings::Settings;
use runtime::survey::Sensors;

use super::any_map::AnyMap;
use super::opening::{calibrated, engine_on};
use crate::store::atlas::Atlas;
use crate::{store, tune};

/// An open map file or atlas. Its layers or tiles are read when a job first needs them.
#[derive(Debug)]
pub enum OpenMap {
    File(Box<LazyMap>),
    /// An atlas, or a map that is in memory.
    Loaded(AnyMap),
}

impl Default for OpenMap {
    fn default() -> Self {
        Self::Loaded(AnyMap::default())
    }
}

impl OpenMap {
    /// Opens a map only to locate on it. An atlas's record is not read.
    pub fn for_locating(path: &Path) -> Result<Self> {
        if !path.is_dir() {
            return Ok(Self::File(LazyMap::new(store::open(path)?).into()));
        }
        Ok(Self::Loaded(AnyMap::of_atlas(Atlas::open(path)?, Record::default())))
    }

    /// Returns the map, which may lack its layers.
    pub fn head(&self) -> &Map {
        match self {
            Self::File(lazy) => &lazy.file.map,
            Self::Loaded(loaded) => &loaded.map,
        }
    }

    pub fn whole(&self) -> Result<AnyMap> {
        match self {
            Self::File(lazy) => Ok(AnyMap { map: lazy.whole()?, atlas: None }),
            Self::Loaded(loaded) => Ok(loaded.clone()),
        }
    }

    /// Reads the record, which a map that is open for locating lacks.
    #[cfg(feature = "serve")]
    pub fn read_record(&self) -> Result<Record> {
        match self {
            Self::File(lazy) => lazy.file.record(),
            Self::Loaded(AnyMap { atlas: Some(atlas), .. }) => atlas.read_record(),
            Self::Loaded(loaded) => Ok(loaded.map.record.clone()),
        }
    }

    pub fn contents(&self) -> Contents {
        match self {
            Self::File(lazy) => lazy.file.contents.clone(),
            Self::Loaded(loaded) => loaded.contents(),
        }
    }

    pub fn atlas(&self) -> Option<&Arc<Atlas>> {
        if let Self::Loaded(loaded) = self { loaded.atlas.as_ref() } else { None }
    }

    /// Georeferences a map file in local coordinates at `origin`, unless it is georeferenced
    /// already.
    pub fn tied_to(self, origin: Option<Anchor>) -> Self {
        if let Self::File(lazy) = self { Self::File(lazy.tied_to(origin).into()) } else { self }
    }

    /// Like [`OpenMap::engine`], but also verifies the tables that the locators do not need, so that
    /// a damaged file is rejected for every locator.
    pub fn into_engine(
        self,
        locators: &[&'static LocatorSpec],
        measured: Sensors,
        settings: &Settings,
        progress: &dyn Progress,
    ) -> Result<Engine> {
        if let Self::File(lazy) = &self {
            lazy.with_layers(&layers_for(&lazy.file, locators, measured, settings))?;
            lazy.file.check_unread()?;
        }
        self.engine(None, locators, measured, settings, progress)
    }

    /// Reads the layers that `locators` need, and prepares those locators. The tables and tiles of
    /// `earlier`, an engine with the same settings, are reused where possible.
    pub fn engine(
        &self,
        earlier: Option<Engine>,
        locators: &[&'static LocatorSpec],
        measured: Sensors,
        settings: &Settings,
        progress: &dyn Progress,
    ) -> Result<Engine> {
        let map = match self {
            Self::Loaded(AnyMap { atlas: Some(atlas), .. }) => {
                let atlas = atlas.stored.clone();
                return Engine::of_atlas_reusing(
                    LOCATORS, earlier, atlas, locators, measured, settings,
                );
            }
            Self::Loaded(loaded) => loaded.map.clone(),
            Self::File(lazy) => {
                progress.begin("reading the map", 0);
                let layers = layers_for(&lazy.file, locators, measured, settings);
                let map = lazy.with_layers(&layers)?;
                progress.end(&map.layer_names().join(", "));
                map
            }
        };
        let engine = earlier
            .map(|engine| engine.head)
            .filter(|engine| engine.context.model.contents().layers == map.model.contents().layers)
            .unwrap_or_else(|| engine_on(&map, self.contents(), settings));
        let engine = calibrated(engine, &map, locators, progress)?;
        progress.begin("preparing", 0);
        engine.prepare_all(locators, measured)?;
        progress.end(&locators.iter().map(|spec| spec.name).collect::<Vec<_>>().join(", "));
        Ok(Engine::of_model(engine))
    }
}

/// Returns the layers that `locators` need to run and, if necessary, to recalibrate their radii.
fn layers_for(
    file: &MapFile,
    locators: &[&'static LocatorSpec],
    measured: Sensors,
    settings: &Settings,
) -> Vec<Layer> {
    let calibration = LOCATORS.calibration_for(&file.map.calibration, settings);
    let needed = LOCATORS.candidates(locators, &file.contents, &calibration, measured);
    let mut layers = LOCATORS.layers_of(needed.iter().copied(), settings);
    if needed.iter().any(|spec| tune::needs_recalibration(spec, &calibration, &file.map)) {
        layers.push(Layer::Survey);
    }
    layers
}
