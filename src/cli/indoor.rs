//! The arguments for steps and floor plans, which several subcommands share.

use std::path::PathBuf;

use ingest::LogSource;
use runtime::settings::Settings;

#[derive(clap::Args)]
pub struct StepsArgs {
    /// Table of a pedestrian's steps in these logs, with `trip`, `time` and `heading`
    #[arg(long, value_name = "FILE")]
    pub steps: Option<PathBuf>,
}

impl StepsArgs {
    pub fn with(&self, logs: Vec<PathBuf>) -> LogSource {
        let steps = self.steps.clone().filter(|_| !logs.is_empty());
        LogSource::Paths(logs).with_steps(steps.map(|path| LogSource::Paths(vec![path])))
    }
}

#[derive(clap::Args)]
pub struct FloorPlanArgs {
    /// Floor plan: polygons in GeoJSON, or one PNG or JPEG image for each floor. A file or a folder;
    /// may be repeated
    #[arg(long, value_name = "PATH")]
    pub floor_plan: Vec<PathBuf>,
    /// For images: metres per pixel, the position of the lower left corner, and the bearing of the top
    #[arg(
        long,
        value_name = "M[,X,Y[,BEARING]]",
        value_delimiter = ',',
        allow_hyphen_values = true,
        requires = "floor_plan"
    )]
    image_scale: Vec<f64>,
}

impl FloorPlanArgs {
    pub fn apply_to(&self, settings: &mut Settings) {
        if !self.image_scale.is_empty() {
            settings.ingest.image_scale.clone_from(&self.image_scale);
        }
    }
}
