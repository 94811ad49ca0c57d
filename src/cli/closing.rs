//! The closing summary of `build`, `validate` and `refresh`: map quality and a suggested next step.

use std::path::{Path, PathBuf};

use runtime::map::{Figures, Layer, Validation};
use runtime::text::{count, metres, percent};

use crate::pipeline::AnyMap;
use crate::report::{self, Advice, Verdict};

const LABEL_WIDTH: usize = 10;

/// The files that a job wrote.
pub enum Written {
    /// The job only read the map.
    Nothing,
    /// Nothing was written because a gate failed.
    Refused,
    Map {
        report: Option<PathBuf>,
    },
}

pub fn text(
    map: &AnyMap,
    validation: Option<&Validation>,
    path: &Path,
    written: &Written,
) -> String {
    let verdict = validation.and_then(Verdict::of);
    let (mut lines, mut is_improvable) = (Vec::new(), false);
    if let Some(verdict) = &verdict {
        lines.extend([
            labelled("Overlap", &overlap(verdict)),
            labelled("Accuracy", &accuracy(verdict)),
        ]);
        let signal = validation.map(report::signal_lines).filter(|lines| !lines.is_empty());
        lines.extend(signal.map(|signal| labelled("Signal", &signal)));
        lines.extend(
            validation
                .and_then(Validation::age_note)
                .map(|note| labelled("Age", &[note.to_owned()])),
        );
        let advice = report::advice(&map.map, &map.map.model.passes(), validation);
        is_improvable = !advice.is_empty();
        lines.push(labelled("Limit", &limit(advice.first(), map)));
    } else {
        lines.push(labelled("Accuracy", &["Not measured.".to_owned()]));
    }
    let files = match written {
        Written::Nothing => None,
        Written::Refused => Some("None were written, as a gate failed.".to_owned()),
        Written::Map { report: None } => Some(path.display().to_string()),
        Written::Map { report: Some(page) } => {
            Some(format!("{}, and {} to open in a browser", path.display(), page.display()))
        }
    };
    let differs_from_report = verdict.is_some()
        && matches!(written, Written::Map { report: Some(_) })
        && validation != map.map.record.validation.as_ref();
    let note = differs_from_report.then(|| {
        "The figures above are of the new logs; the report has those of the whole map.".to_owned()
    });
    lines.extend(
        files.map(|files| labelled("Files", &Vec::from_iter([files].into_iter().chain(note)))),
    );
    if !matches!(written, Written::Refused) {
        lines.push(labelled("Next", &[next_command(map, path, verdict.is_some(), is_improvable)]));
    }
    lines.join("\n")
}

fn labelled(label: &str, lines: &[String]) -> String {
    format!("{label:LABEL_WIDTH$}{}", lines.join(&format!("\n{:LABEL_WIDTH$}", "")))
}

fn overlap(verdict: &Verdict) -> Vec<String> {
    let shares = format!(
        "{} of {} lay on surveyed ground, and {} got a fix.",
        percent(verdict.on_ground_share),
        count(verdict.test_scans, "test scan"),
        percent(verdict.fix_share)
    );
    [shares].into_iter().chain(verdict.overlap_note.map(str::to_owned)).collect()
}

fn accuracy(verdict: &Verdict) -> Vec<String> {
    let heading = match (verdict.is_on_ground, verdict.is_optimistic) {
        (true, true) => {
            "On surveyed ground (no whole day was held out, so other days may be worse):"
        }
        (true, false) => "On surveyed ground:",
        (false, _) => "Over all test scans:",
    };
    let rows: Vec<Vec<String>> = verdict
        .uses
        .iter()
        .map(|use_case| {
            vec![
                format!("  {}", use_case.title),
                use_case.locator.clone(),
                errors(&use_case.figures),
            ]
        })
        .collect();
    let table = super::print::table(&rows, 3);
    let lines = [heading].into_iter().chain(table.lines()).map(str::to_owned);
    lines.chain(verdict.radius_note.clone()).collect()
}

fn errors(figures: &Figures) -> String {
    let mut parts = Vec::from_iter(figures.p50_m.map(|m| format!("median {} m", metres(m))));
    parts.push(match figures.p95_m {
        Some(m) => format!("95% within {} m", metres(m)),
        None => {
            format!("{} without a fix", percent(1.0 - figures.fixes as f64 / figures.scans as f64))
        }
    });
    parts.extend(
        figures.floor_hit_rate.map(|share| format!("{} on the right floor", percent(share))),
    );
    parts.join(", ")
}

fn limit(advice: Option<&Advice>, map: &AnyMap) -> Vec<String> {
    let Some(Advice { finding, remedy }) = advice else {
        let words = match map.map.model.layers.survey {
            Some(_) if map.atlas.is_none() => "No gap in the survey stands out.",
            _ => "The test shows none. The report of the full map also assesses the survey.",
        };
        return vec![words.to_owned()];
    };
    finding.split_inclusive(". ").chain([*remedy]).map(|line| line.trim_end().to_owned()).collect()
}

fn next_command(map: &AnyMap, path: &Path, is_tested: bool, is_improvable: bool) -> String {
    let (path, contents) = (shell_quoted(path), map.contents());
    if !is_tested {
        format!("radiomap validate OTHER_LOGS --map {path}")
    } else if !is_improvable || !contents.layers.contains(&Layer::Survey) {
        format!("radiomap locate NEW_LOG --map {path} -o fixes.csv")
    } else if contents.has_roads && contents.is_on_earth {
        format!("radiomap plan --map {path} -o next.gpx")
    } else {
        format!("radiomap refresh NEW_LOGS --map {path}")
    }
}

/// Quotes a path as a single shell argument that is safe to paste.
fn shell_quoted(path: &Path) -> String {
    let name = path.to_string_lossy();
    let name = if name.starts_with('-') { format!("./{name}") } else { name.into_owned() };
    shlex::try_quote(&name).map_or("MAP".to_owned(), |quoted| quoted.into_owned())
}
