//! Prints results to standard output and messages to standard error.

use std::io::Write;
use std::path::Path;

use runtime::error::{Error, Result};
use runtime::map::Gate;
use runtime::survey::LogSummary;
use runtime::text::{self, grouped, printable};
use serde::Serialize;

/// Phrases in the library's messages, each with the command-line hint that is appended to it.
const FLAGS: [(&str, &str); 14] = [
    ("`ingest.crs`", "--crs"),
    ("`ingest.origin`", "--origin LAT,LON"),
    ("`ingest.image_scale`", "--image-scale METRES_PER_PIXEL[,X,Y[,BEARING]]"),
    ("give it as the logs' steps", "--steps"),
    ("`ingest.strict`", "--strict"),
    ("`ingest.date_order=day-first`", "with --set"),
    ("try the setting", "with --set"),
    ("`privacy.exclude`", "--exclude"),
    ("`gate.max_worsening`", "--max-worsening"),
    ("give separate test logs", "--test"),
    ("give the road file", "--roads"),
    ("choose a radio and an operator", "--radios, --operator"),
    ("give a file of keys", "--keys"),
    ("radio scans need a map", "give it with --map"),
];

pub fn stdout_error(error: std::io::Error) -> Error {
    Error::io(Path::new("standard output"))(error)
}

pub fn text(text: &str) -> Result<()> {
    writeln!(std::io::stdout(), "{}", printable(text)).map_err(stdout_error)
}

pub fn json(value: &impl Serialize) -> Result<()> {
    let line = serde_json::to_string(value).expect("results are plain data");
    writeln!(std::io::stdout(), "{line}").map_err(stdout_error)
}

pub fn csv(table: &runtime::table::Table) -> Result<()> {
    crate::export::write_csv(table, std::io::stdout().lock()).map_err(stdout_error)
}

pub fn message(text: &str) {
    let mut text = text.replace("set it as `ingest.profile`", "save it as a file for --profile");
    for (words, flag) in FLAGS {
        text = text.replace(words, &format!("{words} ({flag})"));
    }
    // A failure to write to standard error must not stop the job.
    let _ = writeln!(std::io::stderr(), "{}", printable(&text));
}

/// Formats an aligned table. The first `left` columns are left-aligned, the rest right-aligned.
pub fn table(rows: &[Vec<String>], left: usize) -> String {
    let width = |column: usize| {
        rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max()
    };
    let widths: Vec<usize> = (0..).map_while(width).collect();
    let line = |row: &Vec<String>| {
        let pad = |(column, (cell, width)): (usize, (&String, &usize))| match column < left {
            true => format!("{cell:<width$}"),
            false => format!("{cell:>width$}"),
        };
        row.iter()
            .zip(&widths)
            .enumerate()
            .map(pad)
            .collect::<Vec<_>>()
            .join("  ")
            .trim_end()
            .to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}

pub fn metres(value: Option<f64>) -> String {
    value.map_or("-".to_owned(), text::metres)
}

pub fn percent(share: Option<f64>) -> String {
    share.map_or("-".to_owned(), text::percent)
}

pub fn gates(gates: &[Gate]) -> String {
    let head = ["gate", "on", "verdict", "value", "limit"].map(str::to_owned).to_vec();
    let row = |gate: &Gate| {
        let [name, value, limit] = gate.words();
        vec![
            name,
            gate.on.clone(),
            if gate.passed { "passed" } else { "FAILED" }.to_owned(),
            value,
            limit,
        ]
    };
    table(&[head].into_iter().chain(gates.iter().map(row)).collect::<Vec<_>>(), 3)
}

/// Summarises how many rows of the logs were read, kept, dropped and repaired, with the reasons.
pub fn row_counts(logs: &[LogSummary]) -> String {
    let total = |pick: fn(&LogSummary) -> usize| grouped(logs.iter().map(pick).sum());
    let mut text = format!("{} rows, {} kept", total(|log| log.rows), total(|log| log.kept));
    let dropped = logs.iter().flat_map(|log| &log.dropped).map(|entry| ("dropped", entry));
    let mended = logs.iter().flat_map(|log| &log.mended).map(|entry| ("mended", entry));
    let mut sums = std::collections::BTreeMap::new();
    dropped
        .chain(mended)
        .for_each(|(action, (reason, rows))| *sums.entry((action, reason)).or_insert(0) += rows);
    for ((action, reason), rows) in sums {
        text += &format!("\n  {} {action}: {reason}", grouped(rows));
    }
    text
}
