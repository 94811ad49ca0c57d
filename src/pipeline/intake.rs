//! Holds the logs of a build, splits them for validation and cleans them for fitting.

use ingest::{Log, Logs};
use runtime::error::Result;
use runtime::frame::Frame;
use runtime::map::LeftOut;
use runtime::progress::Progress;
use runtime::settings::Settings;
use runtime::survey::{LogSummary, Survey};
use runtime::text::count;

use crate::validate::Split;

pub const DEFAULT_FOLDS: usize = 5;

#[derive(Clone)]
pub struct Intake<'a> {
    pub settings: &'a Settings,
    /// Every scan that has a usable position. Folds are tested on these, and not on cleaned ones.
    pub uncleaned: Survey,
    /// The same scans as `uncleaned`, in the same order.
    logs: Logs,
}

/// All scans of an [`Intake`] after cleaning.
pub struct Cleaned {
    pub survey: Survey,
    pub inputs: Vec<LogSummary>,
    pub left_out: LeftOut,
    /// The counts of kept and dropped rows of each log.
    pub accounts: Logs,
}

impl<'a> Intake<'a> {
    /// Drops the data that must not be used for building or testing from newly read logs.
    pub fn admit(logs: &mut Logs, settings: &Settings) -> Result<()> {
        logs.sort();
        ingest::keep_admissible(&mut logs.logs, ingest::Reach::OneMap, settings)?;
        logs.require_well_formed(&settings.ingest)
    }

    pub fn new(logs: Logs, frame: Frame, settings: &'a Settings) -> Result<Self> {
        Ok(Self { settings, uncleaned: ingest::assemble(&logs.logs, frame)?, logs })
    }

    /// Returns the logs' file names, indexed by the trips' `input`.
    pub fn file_names(&self) -> impl Iterator<Item = String> {
        self.logs.logs.iter().map(Log::name)
    }

    pub fn split(&self) -> Option<Split> {
        Split::new(
            &self.uncleaned,
            self.settings.validation.folds.unwrap_or(DEFAULT_FOLDS),
            self.settings.seed,
        )
    }

    /// Returns the scans of `uncleaned` whose indices pass `keep`, cleaned independently of the
    /// rest.
    pub fn cleaned_part(&self, keep: impl Fn(usize) -> bool) -> Result<Survey> {
        let mut numbers = 0..;
        let subset = |log: &Log| log.subset(|| numbers.next().is_some_and(&keep));
        let mut logs: Vec<Log> = self.logs.logs.iter().map(subset).collect();
        ingest::clean(&mut logs, self.settings);
        ingest::assemble(&logs, self.uncleaned.frame)
    }

    pub fn into_cleaned(self, progress: &dyn Progress) -> Result<Cleaned> {
        let Self { settings, uncleaned: Survey { frame, .. }, mut logs } = self;
        progress.begin("cleaning", 0);
        ingest::clean(&mut logs.logs, settings);
        logs.require_scans()?;
        let survey = ingest::assemble(&logs.logs, frame)?;
        progress.end(&count(survey.scan_count(), "scan"));
        let inputs = logs.logs.iter().map(Log::summary).collect();
        Ok(Cleaned {
            survey,
            inputs,
            left_out: left_out(&logs.logs, settings),
            accounts: logs.into_accounts(),
        })
    }
}

/// Collects the emitters of `logs` that were seen to move or have opted out.
pub fn left_out(logs: &[Log], settings: &Settings) -> LeftOut {
    let mut excluded = LeftOut::default();
    for log in logs {
        log.moving.iter().for_each(|&id| excluded.add(log.emitters.name(id), false));
        let opted_out = log.opted_out.iter().filter(|_| settings.privacy.honour_opt_out);
        opted_out.for_each(|&id| excluded.add(log.emitters.name(id), true));
    }
    excluded
}
