//! Formats validation results as a table for the terminal.

use papers::LOCATORS;
use runtime::locate::TimeScope;
use runtime::map::{Figures, GroupKind, GroupResult, LocatorResult, Validation};
use runtime::text::grouped;

use super::print::{self, metres, percent};
use crate::report::title_of;

const HEADINGS: [&str; 13] = [
    "locator",
    "fixes",
    "median",
    "(interval)",
    "mean",
    "rmse",
    "67%",
    "95%",
    "max",
    "ground",
    "in r68",
    "in r95",
    "floor",
];

/// The terminal shows this many of the worst groups of each kind.
const WORST_GROUPS: usize = 5;

struct TableRow<'a> {
    name: &'a str,
    sees: TimeScope,
    all: &'a Figures,
    on_ground: &'a Figures,
}

fn table_rows(results: &[LocatorResult]) -> Vec<TableRow<'_>> {
    let mut rows = Vec::new();
    for result in results {
        if let LocatorResult::Scored { name, all, surveyed_ground } = result {
            let sees = LOCATORS.find(name).map_or(TimeScope::WholeTrip, |spec| spec.sees);
            rows.push(TableRow { name, sees, all, on_ground: surveyed_ground });
        }
    }
    rows.sort_by_key(TableRow::sort_key);
    rows
}

/// Formats the results, grouped by the locators' time scope and sorted by median error.
pub fn validation(validation: &Validation) -> String {
    let rows = table_rows(&validation.locators);
    let has_floors = rows.iter().any(|row| row.all.floor_hit_rate.is_some());
    let mut cells = vec![HEADINGS.map(str::to_owned).to_vec()];
    for group in rows.chunk_by(|a, b| a.sees == b.sees) {
        cells.push(vec![format!("{}:", title_of(group[0].sees))]);
        cells.extend(group.iter().map(TableRow::cells));
    }
    if !validation.unaided.is_empty() {
        cells.push(vec!["without ranges and steps:".to_owned()]);
        cells.extend(table_rows(&validation.unaided).iter().map(TableRow::cells));
    }
    cells.iter_mut().for_each(|row| row.truncate(HEADINGS.len() - usize::from(!has_floors)));
    let (scans, on_ground) =
        rows.first().map_or((0, 0), |row| (row.all.scans, row.on_ground.scans));
    let mut parts = vec![
        validation.description.clone(),
        print::table(&cells, 1) + &skipped(validation),
        format!(
            "Errors in metres over {} scans; a scan without a fix counts as the worst in the percentiles.\n\
             interval: 95% confidence for the median. in r68, in r95: how often the error was within each radius.\n\
             ground: the median error of the {} scans on surveyed ground, within {} m of a survey scan.",
            grouped(scans),
            grouped(on_ground),
            validation.ground_radius_m
        ),
    ];
    parts.extend(groups(validation));
    parts.extend(validation.worst_tiles_summary());
    parts.extend((!validation.gates.is_empty()).then(|| print::gates(&validation.gates)));
    parts.join("\n\n")
}

/// Formats the figures by device, operator and trip, for each kind that has several groups.
fn groups(validation: &Validation) -> Option<String> {
    let locator = &validation.groups.first()?.locator;
    let headings = [locator, "scans", "fixes", "median", "95%", "in r68", "in r95", "offset, dB"];
    let mut cells = vec![headings.map(str::to_owned).to_vec()];
    for groups in validation.groups.chunk_by(|a, b| a.kind == b.kind) {
        let noun = match groups[0].kind {
            GroupKind::Device => "device",
            GroupKind::Operator | GroupKind::Trip if groups.len() == 1 => continue,
            GroupKind::Operator => "operator",
            GroupKind::Trip => "trip",
        };
        let shown = if groups.len() > WORST_GROUPS { ", the worst" } else { "" };
        cells.push(vec![format!("by {noun}{shown}:")]);
        for GroupResult { name, offset_db, figures, .. } in groups.iter().take(WORST_GROUPS) {
            cells.push(vec![
                format!("  {}", name.escape_debug()),
                grouped(figures.scans),
                percent(Some(figures.fixes as f64 / figures.scans as f64)),
                metres(figures.p50_m),
                metres(figures.p95_m),
                percent(figures.within_r68),
                percent(figures.within_r95),
                offset_db.map_or(String::new(), |offset_db| format!("{offset_db:+.1}")),
            ]);
        }
    }
    (cells.len() > 1).then(|| print::table(&cells, 1).trim_end().to_owned())
}

/// Lists the skipped locators, with one line for each reason.
fn skipped(validation: &Validation) -> String {
    let mut by_reason = std::collections::BTreeMap::<&str, Vec<&str>>::new();
    for result in &validation.locators {
        if let LocatorResult::Skipped { name, skipped } = result {
            by_reason.entry(skipped).or_default().push(name);
        }
    }
    let line = |(reason, names): (&str, Vec<&str>)| {
        format!("\n{}: skipped, as {reason}", names.join(", "))
    };
    by_reason.into_iter().map(line).collect()
}

impl TableRow<'_> {
    /// Returns the sort key. If half the scans have no fix, the overall median is undefined and the
    /// median on surveyed ground decides.
    fn sort_key(&self) -> (TimeScope, [u64; 3]) {
        let millimetres = |error_m: Option<f64>| error_m.map_or(u64::MAX, |m| (1000.0 * m) as u64);
        (self.sees, [self.all.p50_m, self.on_ground.p50_m, self.all.mean_m].map(millimetres))
    }

    fn cells(&self) -> Vec<String> {
        let Self { name, all, on_ground, .. } = self;
        let interval = all
            .p50_interval_m
            .map_or(String::new(), |[low, high]| format!("({} to {})", metres(low), metres(high)));
        let mut row = vec![
            format!("  {name}"),
            percent(Some(all.fixes as f64 / all.scans.max(1) as f64)),
            metres(all.p50_m),
            interval,
        ];
        row.extend(
            [all.mean_m, all.rmse_m, all.p67_m, all.p95_m, all.max_m, on_ground.p50_m].map(metres),
        );
        row.extend([all.within_r68, all.within_r95, all.floor_hit_rate].map(percent));
        row
    }
}
