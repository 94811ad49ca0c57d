//! The options common to all subcommands, and the argument groups that several of them share.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use clap::value_parser;
use ingest::profile::{BUILT_IN_PROFILES, Profile};
use ingest::{Log, LogSource, Zone, files, stream};
use runtime::error::{Error, Result};
use runtime::map::Map;
use runtime::settings::Settings;

use super::indoor::{FloorPlanArgs, StepsArgs};
use super::print;
use super::progress::Console;
use crate::export::rejects;
use crate::pipeline::{AnyMap, Cluster, Execution, Sources, Testing};
use crate::report::warnings::merge_similar;
use crate::store::atlas::is_atlas;
use crate::store::{self, atomic};

#[derive(Clone, clap::Args)]
#[command(next_help_heading = "Common options")]
pub struct Options {
    /// Read settings from a TOML file
    #[arg(long, global = true, value_name = "FILE")]
    config: Option<PathBuf>,
    /// Change one setting; may be repeated
    #[arg(long, global = true, value_name = "KEY=VALUE")]
    set: Vec<String>,
    /// Profile for reading tables of unknown layout: a TOML file, or the built-in
    /// numbered-neighbours or column-per-emitter
    #[arg(long, global = true, value_name = "FILE")]
    profile: Option<PathBuf>,
    /// List every dropped row, with its file, line and reason, in this CSV file
    #[arg(long, global = true, value_name = "FILE")]
    rejects: Option<PathBuf>,
    /// Stop at the first row that cannot be read
    #[arg(long, global = true)]
    strict: bool,
    /// Exclude scans in an area: LAT,LON,RADIUS_M, a box or polygon of LAT,LON corners, or a
    /// GeoJSON file; may be repeated
    #[arg(long, global = true, value_name = "AREA", allow_hyphen_values = true)]
    exclude: Vec<String>,
    /// Leave out networks with this address or name, in which * and ? are wildcards; may be
    /// repeated
    #[arg(long, global = true, value_name = "PATTERN")]
    exclude_network: Vec<String>,
    /// Coordinate system of the logs' x and y columns, such as EPSG:32633
    #[arg(long, global = true, conflicts_with = "origin")]
    crs: Option<String>,
    /// Position of the site origin (x = y = 0), and the bearing of the y axis in degrees
    #[arg(long, global = true, value_name = "LAT,LON[,BEARING]", allow_hyphen_values = true)]
    origin: Option<String>,
    /// Seed for every random choice [default: 0]
    #[arg(long, global = true)]
    seed: Option<u64>,
    /// Number of threads; does not affect the results [default: all cores]
    #[arg(long, global = true, value_parser = value_parser!(u16).range(0..=1024))]
    threads: Option<u16>,
    /// Print no progress or warnings
    #[arg(long, short, global = true)]
    pub quiet: bool,
    /// Print results as JSON
    #[arg(long, global = true)]
    pub json: bool,
    #[arg(skip)]
    config_text: Option<String>,
    #[arg(skip)]
    profile_text: Option<String>,
}

impl Options {
    /// Reads the `--config` and `--profile` files. They are read only once, because they may be
    /// pipes, or may change while the job runs.
    pub fn read_files(mut self) -> Result<Self> {
        self.config_text = self.config.as_deref().map(read_text).transpose()?;
        self.profile_text = self.profile.as_deref().map(read_profile).transpose()?;
        Ok(self)
    }

    pub fn start_threads(&self) -> Result<()> {
        let pool = rayon::ThreadPoolBuilder::new().num_threads(self.threads.unwrap_or(0).into());
        pool.build_global()
            .map_err(|error| Error::Unusable(format!("cannot start threads: {error}")))
    }

    /// Returns the settings stored in `map`, with the command line's overrides applied.
    pub fn settings_for(&self, map: &Map) -> Result<Settings> {
        self.settings(map.settings_for_a_job())
    }

    /// Rejects `--exclude` and `--exclude-network` in commands that read no logs. Ignoring them
    /// would disclose what the user wants hidden.
    pub fn reject_exclude_flag(&self) -> Result<()> {
        let problem = "--exclude and --exclude-network apply only to logs, and this command reads \
                       none; change the map with `radiomap remove` or `radiomap refresh`";
        let is_given = self.exclude.len() + self.exclude_network.len() > 0;
        if is_given { Err(Error::Unusable(problem.to_owned())) } else { Ok(()) }
    }

    /// Rejects `--exclude` in `locate`, which would otherwise write fixes inside the area.
    pub fn reject_excluded_areas(&self) -> Result<()> {
        let problem = "`locate` does not read the logs' positions, so it cannot apply --exclude; \
                       leave the area out first with `radiomap convert`";
        if self.exclude.is_empty() { Ok(()) } else { Err(Error::Unusable(problem.to_owned())) }
    }

    /// Opens a map, and georeferences it with `--origin` if it is a site plan without an anchor.
    pub fn open_georeferenced(&self, path: &Path) -> Result<AnyMap> {
        let mut opened = AnyMap::open(path)?;
        let origin = ingest::origin_of(&self.settings_for(&opened.map)?.ingest)?;
        let anchor = &mut Arc::make_mut(&mut opened.map).model.frame.anchor;
        *anchor = anchor.or(origin);
        Ok(opened)
    }

    /// Returns the execution options of a job that writes its map to `output`.
    pub fn execution<'a>(
        &'a self,
        output: &'a Path,
        cluster: Option<&'a dyn Cluster>,
    ) -> Execution<'a> {
        let output = Some(output).filter(|path| !atomic::is_stream(path));
        Execution { output, rejects: self.rejects.as_deref(), cluster }
    }

    /// Returns `base` overridden by the `--config` file, then by `--set`, then by the other flags.
    pub fn settings(&self, mut base: Settings) -> Result<Settings> {
        if let (Some(path), Some(text)) = (&self.config, &self.config_text) {
            base.set_from_toml(text).map_err(|error| Error::input(path, error))?;
        }
        for pair in &self.set {
            let (key, value) = pair
                .split_once('=')
                .ok_or_else(|| Error::setting(pair, "write --set KEY=VALUE"))?;
            base.set(key, value)?;
        }
        self.crs.iter().try_for_each(|crs| base.set("ingest.crs", crs))?;
        self.origin.iter().try_for_each(|origin| base.set("ingest.origin", origin))?;
        base.ingest.profile = self.profile_text.clone().or(base.ingest.profile);
        base.ingest.strict |= self.strict;
        base.privacy.exclude.extend(self.exclude.iter().cloned());
        base.ingest.exclude_networks.extend(self.exclude_network.iter().cloned());
        base.seed = self.seed.unwrap_or(base.seed);
        Ok(base)
    }

    pub fn progress(&self) -> Console {
        Console::new(self.quiet)
    }

    pub fn warn(&self, warnings: &[String]) {
        for warning in merge_similar(warnings).iter().filter(|_| !self.quiet) {
            print::message(&format!("warning: {warning}"));
        }
    }

    pub fn write_rejects(&self, logs: &[Log]) -> Result<()> {
        self.rejects.iter().try_for_each(|path| rejects::write(logs, path))
    }

    /// Fails early if `output` or the `--rejects` file cannot be written, or is an input or a map.
    pub fn check_outputs<'a>(
        &'a self,
        output: Option<&PathBuf>,
        inputs: impl IntoIterator<Item = &'a PathBuf>,
    ) -> Result<()> {
        self.check_replaceable(output, inputs)?;
        output
            .filter(|path| store::is_map(path))
            .map_or(Ok(()), |path| Err(store::would_replace_map(path)))
    }

    /// Like [`Options::check_outputs`], but `output` may be a map file.
    pub fn check_replaceable<'a>(
        &'a self,
        output: Option<&PathBuf>,
        inputs: impl IntoIterator<Item = &'a PathBuf>,
    ) -> Result<()> {
        if let Some(path) = self.rejects.as_ref().filter(|path| store::is_map(path)) {
            return Err(store::would_replace_map(path));
        }
        let may_be_files = self.exclude.iter().map(PathBuf::from).chain(self.profile.clone());
        let inputs: Vec<PathBuf> = inputs
            .into_iter()
            .chain(&self.config)
            .cloned()
            .chain(may_be_files.filter(|path| path.is_file()))
            .collect();
        if let Some(path) = output.filter(|_| output == self.rejects.as_ref()) {
            return Err(Error::input(path, "is given as both the output and the --rejects file"));
        }
        output
            .into_iter()
            .chain(&self.rejects)
            .try_for_each(|output| Self::check_output(output, &inputs))
    }

    /// Like [`Options::check_outputs`], but the output may be an atlas folder.
    pub fn check_map_output<'a>(
        &'a self,
        output: &PathBuf,
        inputs: impl IntoIterator<Item = &'a PathBuf>,
    ) -> Result<()> {
        if !is_atlas(output) {
            return self.check_replaceable(Some(output), inputs);
        }
        atomic::check_writable(output)?;
        atomic::check_writable(&output.join(runtime::tiles::ATLAS_FILE))?;
        self.check_outputs(None, inputs)
    }

    fn check_output(output: &Path, inputs: &[PathBuf]) -> Result<()> {
        if output.is_dir() {
            return Err(Error::input(output, "is a folder; name a file"));
        } else if !atomic::folder_of(output).is_dir() {
            return Err(Error::input(output, "its folder does not exist"));
        }
        atomic::check_writable(output)?;
        let Ok(real) = output.canonicalize() else { return Ok(()) };
        // An earlier map or report inside a folder of logs does not count as an input.
        let is_read = |file: &files::ListedFile| {
            file.is_named
                || !(store::looks_like_map(&file.path) || crate::report::is_report(&file.path))
        };
        match files::list(inputs)?
            .iter()
            .filter(|file| is_read(file))
            .any(|file| file.path.canonicalize().is_ok_and(|path| path == real))
        {
            true => Err(Error::input(
                output,
                "is also an input, and inputs are never changed; choose another name",
            )),
            false => Ok(()),
        }
    }
}

fn read_text(path: &Path) -> Result<String> {
    const LIMIT_MIB: u64 = 1;
    stream::read_text(path, LIMIT_MIB).map_err(Error::io(path))
}

/// Returns the text of a profile file or, if there is no such file, of the built-in profile.
fn read_profile(path: &Path) -> Result<String> {
    let text = match BUILT_IN_PROFILES.iter().find(|(name, _)| path.as_os_str() == *name) {
        Some((_, text)) if !path.exists() => (*text).to_owned(),
        _ => read_text(path)?,
    };
    Profile::parse(&text).map_err(|problem| Error::input(path, problem))?;
    Ok(text)
}

/// The inputs from which `build` and `study` build and test their maps.
#[derive(clap::Args)]
pub struct SurveyArgs {
    /// Log files or folders; formats are detected from the content
    #[arg(required_unless_present = "towers", value_name = "LOG")]
    logs: Vec<PathBuf>,
    /// Road file: OpenStreetMap, MultiNet or any line layer [default: no roads; map points are
    /// derived from the survey]
    #[arg(long, value_name = "FILE")]
    roads: Option<PathBuf>,
    /// Table of known emitter positions, such as an OpenCelliD cell export. Without logs, the
    /// map is predicted from it
    #[arg(long, value_name = "FILE")]
    towers: Option<PathBuf>,
    #[command(flatten)]
    plan: FloorPlanArgs,
    #[command(flatten)]
    steps: StepsArgs,
    /// Test on these logs instead of on held-out parts of the survey
    #[arg(long, value_name = "LOG", num_args = 1.., conflicts_with = "folds")]
    test: Vec<PathBuf>,
    /// Cross-validate with K folds
    #[arg(long, value_name = "K", value_parser = value_parser!(u16).range(2..=100))]
    folds: Option<u16>,
    #[command(flatten)]
    locators: LocatorArgs,
}

impl SurveyArgs {
    pub fn paths(&self) -> impl Iterator<Item = &PathBuf> {
        self.logs
            .iter()
            .chain(&self.roads)
            .chain(&self.towers)
            .chain(&self.test)
            .chain(&self.plan.floor_plan)
            .chain(&self.steps.steps)
    }

    pub fn into_parts(self, settings: &mut Settings) -> (Sources, Testing) {
        self.locators.apply_to(settings);
        settings.validation.folds = self.folds.map(usize::from).or(settings.validation.folds);
        self.plan.apply_to(settings);
        let testing = match (self.test.is_empty(), self.logs.is_empty()) {
            (true, _) => Testing::HeldOutParts,
            (false, true) => Testing::Logs(self.steps.with(self.test)),
            (false, false) => Testing::Logs(LogSource::Paths(self.test)),
        };
        let (logs, floor_plan) = (self.steps.with(self.logs), self.plan.floor_plan);
        (Sources { logs, roads: self.roads, towers: self.towers, floor_plan }, testing)
    }
}

#[derive(clap::Args)]
pub struct LocatorArgs {
    /// Test only these locators
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    locators: Vec<String>,
}

impl LocatorArgs {
    pub fn apply_to(&self, settings: &mut Settings) {
        if !self.locators.is_empty() {
            settings.validation.locators.clone_from(&self.locators);
        }
    }
}

#[derive(clap::Args)]
pub struct TileArgs {
    /// Build an atlas (a folder of tiles) with this maximum tile width [default: a single file, if
    /// the survey fits in one]
    #[arg(long, value_name = "KM")]
    tile_km: Option<String>,
}

impl TileArgs {
    pub fn apply_to(&self, settings: &mut Settings) -> Result<()> {
        self.tile_km.iter().try_for_each(|km| settings.set("atlas.tile_km", km))
    }
}

#[derive(clap::Args)]
pub struct AreaArgs {
    /// Restrict to an area: LAT,LON,RADIUS_M, a box or polygon of LAT,LON corners, or a GeoJSON
    /// file
    #[arg(long, allow_hyphen_values = true)]
    area: Option<String>,
}

impl AreaArgs {
    pub fn file(&self) -> Option<PathBuf> {
        self.area.as_ref().map(PathBuf::from).filter(|path| path.is_file())
    }

    pub fn zones(&self) -> Result<Vec<Zone>> {
        let zones = self.area.as_deref().map_or(Ok(Vec::new()), Zone::parse);
        zones.map_err(|problem| Error::Unusable(format!("--area: {problem}")))
    }
}

#[derive(clap::Args)]
#[command(next_help_heading = "Quality gates (exit status 1 if one fails)")]
pub struct GateArgs {
    /// Maximum median error
    #[arg(long, value_name = "METRES")]
    max_p50_m: Option<String>,
    /// Maximum 95th-percentile error
    #[arg(long, value_name = "METRES")]
    max_p95_m: Option<String>,
    /// Maximum increase of the median error over the old map's, as a fraction (0.25 is 25%)
    #[arg(long, value_name = "FRACTION")]
    max_worsening: Option<String>,
    /// Minimum fraction of scans that get a fix, from 0 to 1
    #[arg(long, value_name = "FRACTION")]
    min_fix_rate: Option<String>,
    /// Maximum systematic offset between the fixes and the logged positions
    #[arg(long, value_name = "METRES")]
    max_offset_m: Option<String>,
}

impl GateArgs {
    pub fn apply_to(&self, settings: &mut Settings) -> Result<()> {
        let limits = [
            ("gate.max_p50_m", &self.max_p50_m),
            ("gate.max_p95_m", &self.max_p95_m),
            ("gate.max_worsening", &self.max_worsening),
            ("gate.min_fix_rate", &self.min_fix_rate),
            ("gate.max_offset_m", &self.max_offset_m),
        ];
        limits.into_iter().try_for_each(|(key, value)| {
            value.iter().try_for_each(|value| settings.set(key, value))
        })
    }
}
