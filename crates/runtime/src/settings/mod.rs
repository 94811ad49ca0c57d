//! Every setting, with its default, range and meaning. The JSON Schema and the validation of
//! user-supplied values are both derived from these types.

mod atlas;
mod locating;
mod mapping;
mod overlay;
mod refreshing;
mod report;

pub use atlas::*;
pub use locating::*;
pub use mapping::*;
pub use overlay::{KEYS, choices};
pub use refreshing::*;
pub use report::*;

/// Declares a group of settings, each with its default.
macro_rules! section {
    ($(#[$doc:meta])* $name:ident { $($(#[$about:meta])* $field:ident: $type:ty = $default:expr,)* }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, PartialEq, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
        #[serde(default)]
        #[schemars(deny_unknown_fields)]
        pub struct $name {
            $($(#[$about])* #[doc(hidden)] pub $field: $type,)*
        }

        impl Default for $name {
            fn default() -> Self {
                Self { $($field: $default,)* }
            }
        }
    };
}
use section;

/// Declares the type of a setting that takes one of a fixed set of words.
macro_rules! choice {
    ($name:ident { $($variant:ident),* }) => {
        #[derive(Clone, Copy, Debug, PartialEq, serde::Serialize, serde::Deserialize, schemars::JsonSchema)]
        #[serde(rename_all = "kebab-case")]
        pub enum $name {
            $($variant),*
        }
    };
}
use choice;

section! {
    /// The settings for building a map and locating with it. `docs/settings.md` lists the keys.
    Settings {
        /// Seed for every random choice.
        seed: u64 = 0,
        ingest: IngestSettings = Default::default(),
        clean: CleanSettings = Default::default(),
        privacy: PrivacySettings = Default::default(),
        roads: RoadSettings = Default::default(),
        grid: GridSettings = Default::default(),
        snap: SnapSettings = Default::default(),
        thin: ThinSettings = Default::default(),
        lpm: LpmSettings = Default::default(),
        path_loss: PathLossSettings = Default::default(),
        spots: SpotSettings = Default::default(),
        gp: GpSettings = Default::default(),
        locate: LocateSettings = Default::default(),
        nn: NeighbourSettings = Default::default(),
        histograms: HistogramSettings = Default::default(),
        kalman: KalmanSettings = Default::default(),
        particles: ParticleSettings = Default::default(),
        gnss: GnssSettings = Default::default(),
        consecutive: ConsecutiveSettings = Default::default(),
        validation: ValidationSettings = Default::default(),
        gate: GateSettings = Default::default(),
        refresh: RefreshSettings = Default::default(),
        atlas: AtlasSettings = Default::default(),
        report: ReportSettings = Default::default(),
    }
}
