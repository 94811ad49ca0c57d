//! The headline figures of a map's quality, for the terminal and the report.

use papers::LOCATORS;
use runtime::locate::{Family, TimeScope};
use runtime::map::{Figures, HeldOut, LocatorResult, SignalFigures, Validation};
use runtime::text::percent;
use serde::Serialize;

/// With fewer test scans on surveyed ground than this, errors are reported over all test scans.
const MIN_ON_GROUND_SCANS: usize = 10;

const GAPS_NOTE: &str =
    "Few trips overlap, so pieces of trips were held out. The gaps lower the measured overlap.";

#[derive(Serialize)]
pub struct Verdict {
    pub test_scans: usize,
    pub ground_radius_m: f64,
    pub on_ground_share: f64,
    /// The fraction of all test scans for which the best locator returned a fix.
    pub fix_share: f64,
    /// Whether the errors are those of the scans on surveyed ground.
    pub is_on_ground: bool,
    /// Whether test scans may be from the same day as the survey, which lowers the errors.
    pub is_optimistic: bool,
    /// Whether parts of trips were held out, which by itself can put test scans off surveyed
    /// ground.
    pub has_gaps: bool,
    /// The results for each use case that was tested: one scan, live and after the trip.
    pub uses: Vec<Use>,
    /// An explanation of low overlap, if gaps from held-out parts are the cause.
    pub overlap_note: Option<&'static str>,
    /// A warning if the best locator's radii were clearly too small or too wide.
    pub radius_note: Option<String>,
    /// The name of the best locator in `uses`.
    pub best: String,
}

#[derive(Serialize)]
pub struct Use {
    pub title: &'static str,
    pub locator: String,
    pub figures: Figures,
}

struct ScoredLocator<'a> {
    name: &'a str,
    sees: TimeScope,
    family: Family,
    all: &'a Figures,
    on_ground: &'a Figures,
}

impl Verdict {
    /// Summarises a validation. Returns `None` if no locator ran.
    pub fn of(validation: &Validation) -> Option<Self> {
        let mut rows = recommended(validation);
        let best = rows.first()?;
        let share = |scans: usize| scans as f64 / best.all.scans.max(1) as f64;
        let is_on_ground = best.on_ground.scans >= MIN_ON_GROUND_SCANS;
        let is_optimistic = !matches!(validation.held_out, HeldOut::Days | HeldOut::TestLogs);
        let mut verdict = Self {
            test_scans: best.all.scans,
            ground_radius_m: validation.ground_radius_m,
            on_ground_share: share(best.on_ground.scans),
            fix_share: share(best.all.fixes),
            is_on_ground,
            is_optimistic,
            has_gaps: validation.held_out.leaves_gaps(),
            uses: Vec::new(),
            overlap_note: None,
            radius_note: radius_warning(best.all, is_optimistic),
            best: best.name.to_owned(),
        };
        if verdict.has_gaps && verdict.on_ground_share < 0.9 {
            verdict.overlap_note = Some(GAPS_NOTE);
        }
        rows.sort_by_key(|row| row.sees);
        for row in rows {
            verdict.uses.push(Use {
                title: title_of(row.sees),
                locator: row.name.to_owned(),
                figures: if is_on_ground { row.on_ground } else { row.all }.clone(),
            });
        }
        Some(verdict)
    }
}

/// Returns sentences on how well levels were predicted and emitters placed, if that was measured.
pub fn signal_lines(validation: &Validation) -> Vec<String> {
    let mut lines = Vec::new();
    if let Some(SignalFigures { emitter, best_server }) = &validation.signal {
        for (what, figures) in [("The best server's", best_server), ("One emitter's", emitter)] {
            lines.push(format!(
                "{what} level has an RMS error of {:.1} dB, and its 95% band held {} of the readings.",
                figures.rmse_db,
                percent(figures.within_95)
            ));
        }
    }
    if let Some(placement) = &validation.placement {
        lines.push(format!(
            "Without their known positions, {} had a median error of {} m, and r95 held {}.",
            runtime::text::count(placement.emitters, "emitter"),
            runtime::text::metres(placement.p50_m),
            percent(placement.within_r95)
        ));
    }
    lines
}

/// The radii allow for other days, so they are meant to be too wide for an optimistic test.
fn radius_warning(figures: &Figures, is_optimistic: bool) -> Option<String> {
    const MIN_FIXES: usize = 50;
    let (r68, r95) =
        figures.within_r68.zip(figures.within_r95).filter(|_| figures.fixes >= MIN_FIXES)?;
    if r95 < 0.88 {
        Some(format!(
            "The radii are too small here: the 95% one held {} of the fixes.",
            percent(r95)
        ))
    } else {
        (r68 > 0.85 && !is_optimistic).then(|| {
            format!("The radii are too wide here: the 68% one held {} of the fixes.", percent(r68))
        })
    }
}

pub fn title_of(sees: TimeScope) -> &'static str {
    match sees {
        TimeScope::Scan => "one scan",
        TimeScope::TripSoFar => "live",
        TimeScope::WholeTrip => "after the trip",
    }
}

/// Returns the recommended locators, at most one for each time scope, the best first.
fn recommended(validation: &Validation) -> Vec<ScoredLocator<'_>> {
    let mut rows = Vec::new();
    for result in &validation.locators {
        if let LocatorResult::Scored { name, all, surveyed_ground } = result
            && let Ok(spec) = LOCATORS.find(name)
        {
            let (sees, family) = (spec.sees, spec.family);
            rows.push(ScoredLocator { name, sees, family, all, on_ground: surveyed_ground });
        }
    }
    if !validation.recommended.is_empty() {
        let rank = |row: &ScoredLocator<'_>| {
            validation.recommended.iter().position(|name| name == row.name)
        };
        rows.retain(|row| rank(row).is_some());
        rows.sort_by_key(rank);
        return rows;
    }
    // Maps of format 1 store no recommendation, so rank the locators here.
    let order = |row: &ScoredLocator<'_>| {
        let median_mm = row.all.p50_m.map_or(u64::MAX, |metres| (1000.0 * metres) as u64);
        (row.family != Family::GridBayes, row.family == Family::Auto, median_mm)
    };
    rows.sort_by_key(order);
    let mut seen = std::collections::BTreeSet::new();
    rows.retain(|row| seen.insert(row.sees));
    rows
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn radii_get_a_warning_only_when_enough_fixes_show_miscalibration() {
        let note = |fixes, r68, r95| {
            let figures = Figures {
                fixes,
                within_r68: Some(r68),
                within_r95: Some(r95),
                ..Figures::default()
            };
            radius_warning(&figures, false)
        };
        assert!(note(200, 0.4, 0.8).unwrap().contains("too small here: the 95% one held 80%"));
        assert!(note(200, 0.99, 1.0).unwrap().contains("too wide here: the 68% one held 99%"));
        assert_eq!([note(200, 0.7, 0.94), note(10, 1.0, 1.0)], [None, None]);
    }
}
