//! Shows progress on standard error: as bars on a terminal, and as plain lines otherwise.

use std::io::IsTerminal;
use std::sync::Mutex;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use runtime::progress::Progress;

use super::print;

/// Interval between the progress lines of a long stage when standard error is not a terminal.
const LOG_INTERVAL: Duration = Duration::from_secs(30);

pub struct Console {
    is_quiet: bool,
    stage: Mutex<Option<Stage>>,
}

struct Stage {
    name: String,
    bar: ProgressBar,
    last_logged: Instant,
}

impl Console {
    pub fn new(is_quiet: bool) -> Self {
        Self { is_quiet, stage: Mutex::new(None) }
    }

    fn stage(&self) -> std::sync::MutexGuard<'_, Option<Stage>> {
        self.stage.lock().unwrap_or_else(std::sync::PoisonError::into_inner)
    }
}

impl Progress for Console {
    fn begin(&self, name: &str, steps: usize) {
        if self.is_quiet {
            return;
        }
        let template = if steps == 0 {
            "{msg} {spinner} {elapsed}"
        } else {
            "{msg} {wide_bar} {percent:>3}% {elapsed}"
        };
        let style = ProgressStyle::with_template(template).expect("the template is valid");
        let bar = ProgressBar::new(steps as u64).with_style(style).with_message(name.to_owned());
        let bar = bar.with_finish(indicatif::ProgressFinish::AndClear);
        if std::io::stderr().is_terminal() {
            bar.enable_steady_tick(Duration::from_millis(200));
        }
        *self.stage() = Some(Stage { name: name.to_owned(), bar, last_logged: Instant::now() });
    }

    fn advance(&self, steps: usize) {
        let Some(stage) = &mut *self.stage() else { return };
        stage.bar.inc(steps as u64);
        if stage.bar.is_hidden() && stage.last_logged.elapsed() > LOG_INTERVAL {
            stage.last_logged = Instant::now();
            let percent = 100 * stage.bar.position() / stage.bar.length().unwrap_or(1).max(1);
            print::message(&format!("{}: {percent}%", stage.name));
        }
    }

    fn end(&self, outcome: &str) {
        if let Some(Stage { name, bar, .. }) = self.stage().take() {
            bar.finish_and_clear();
            let seconds = bar.elapsed().as_secs_f64();
            let decimals = if seconds < 1.0 { 3 } else { 1 + usize::from(seconds < 10.0) };
            print::message(&format!("{name}: {outcome} ({seconds:.decimals$} s)"));
        }
    }
}
