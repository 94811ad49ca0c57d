//! The report's text and figures, as JSON for the page's scripts.

use ingest::reason;
use papers::LOCATORS;
use runtime::map::{AtlasIndex, Map, Passes, QUANTILE_STEPS, Validation};
use runtime::math::stats::round_to;
use runtime::settings::{ReportSettings, Settings};
use runtime::table::TimeMs;
use runtime::text::percent;
use serde_json::{Value, json};

use super::verdict::{Verdict, signal_lines, title_of};
use super::{advice, areas};
use crate::report::warnings::merge_similar;

/// The atlas from which the reported map was extracted.
pub struct AtlasSummary<'a> {
    pub index: &'a AtlasIndex,
    /// A note on what the extract omits from the atlas.
    pub note: Option<String>,
}

pub fn of(
    map: &Map,
    title: &str,
    passes: &[Passes],
    whole: Option<&AtlasSummary<'_>>,
    settings: &ReportSettings,
) -> Value {
    let verdict = map.record.validation.as_ref().and_then(Verdict::of);
    let curves = map.record.errors.iter().flat_map(|errors| &errors.distributions).map(|curve| {
        let metres: Vec<f64> =
            curve.quantiles_m.iter().map(|&metres| round_to(metres.into(), 2)).collect();
        (curve.locator.clone(), json!(metres))
    });
    let about = LOCATORS.iter().map(|spec| {
        (
            spec.name.to_owned(),
            json!({"use": title_of(spec.sees), "summary": spec.summary.replace('`', "")}),
        )
    });
    let times_ms = || {
        map.model
            .layers
            .survey
            .iter()
            .flat_map(|survey| survey.scans())
            .filter_map(|at| at.scan.time_ms)
    };
    let mut summary = json!({
        "title": title,
        "version": env!("CARGO_PKG_VERSION"),
        "emitters": map.model.emitters.len(),
        "scans": map.model.scans_at.iter().map(|&scans| u64::from(scans)).sum::<u64>(),
        "points": map.model.grid.points.len(),
        "road_km": map.model.grid.road_length_m() / 1000.0,
        "period": period(times_ms().min(), times_ms().max()),
        "frame": map.model.frame,
        "validation": map.record.validation,
        "verdict": verdict,
        "signal": map.record.validation.as_ref().map(signal_lines),
        "advice": advice::advice(map, passes, map.record.validation.as_ref()),
        "areas": areas::of(map),
        "background": settings,
        "curves": curves.collect::<serde_json::Map<_, _>>(),
        "curve_steps": QUANTILE_STEPS,
        "locators": about.collect::<serde_json::Map<_, _>>(),
        "warnings": warnings(map, verdict.as_ref(), whole),
        "provenance": map.record.provenance,
        "settings": map.settings(),
        "default_settings": Settings::default(),
    });
    if let Some(AtlasSummary { index, .. }) = whole {
        let times_ms = || index.tiles.iter().filter_map(|tile| tile.period_ms).flatten();
        summary["period"] = json!(period(times_ms().min(), times_ms().max()));
        summary["emitters"] = index.emitters.into();
        summary["scans"] = index.total(|tile| tile.scans).into();
        summary["points"] = index.total(|tile| tile.points).into();
        summary["road_km"] =
            (index.tiles.iter().map(|tile| tile.road_m).sum::<f64>() / 1000.0).into();
        summary["tiles"] = index.tiles.len().into();
    }
    summary
}

/// Returns only those parts of the `full` summary that can hold no time, name or position of a trip.
pub fn for_a_customer(full: &Value, map: &Map) -> Value {
    const SAFE: [&str; 12] = [
        "version",
        "emitters",
        "scans",
        "points",
        "road_km",
        "tiles",
        "frame",
        "verdict",
        "signal",
        "curves",
        "curve_steps",
        "locators",
    ];
    let validation = map.record.validation.as_ref();
    let mut warnings = Vec::from_iter(validation.and_then(Validation::age_note).map(str::to_owned));
    warnings
        .extend(validation.and_then(Verdict::of).iter().flat_map(|it| accuracy_warnings(it, map)));
    let mut safe = json!({
        "title": "Radio map",
        "is_summary": true,
        "validation": {"locators": full["validation"]["locators"]},
        "provenance": {"road_credit": map.record.provenance.road_credit},
        "warnings": warnings,
        "areas": [],
    });
    for key in SAFE {
        safe[key] = full[key].clone();
    }
    safe
}

fn period(first_ms: Option<i64>, last_ms: Option<i64>) -> Option<[String; 2]> {
    Some([first_ms?, last_ms?].map(|ms| TimeMs(ms).to_string()))
}

/// Returns the caveats that a reader should know before trusting the headline figures.
fn warnings(map: &Map, verdict: Option<&Verdict>, whole: Option<&AtlasSummary<'_>>) -> Vec<String> {
    let mut warnings = Vec::from_iter(whole.and_then(|whole| whole.note.clone()));
    warnings
        .extend(map.record.validation.as_ref().and_then(Validation::age_note).map(str::to_owned));
    warnings.extend(verdict.into_iter().flat_map(|verdict| accuracy_warnings(verdict, map)));
    warnings.extend(map.record.validation.as_ref().and_then(Validation::worst_tiles_summary));
    if map.model.layers.survey.is_none() && whole.is_none() {
        warnings.push(
            "This is a runtime map. It has no tracks, passes or test scans to show.".to_owned(),
        );
    }
    let inputs = &map.record.provenance.inputs;
    let kept: usize = inputs.iter().map(|log| log.kept).sum();
    let is_routine =
        |name: &str| reason::ROUTINE_REASONS.iter().any(|routine| routine.name == name);
    let dropped = inputs.iter().flat_map(|log| &log.dropped).filter(|(name, _)| !is_routine(name));
    let lost: usize = dropped.map(|(_, rows)| rows).sum();
    if 4 * lost > kept {
        warnings.push(format!(
            "{} of the readings were dropped. The last section says why.",
            percent(lost as f64 / (lost + kept) as f64)
        ));
    }
    warnings.extend(merge_similar(&map.record.provenance.warnings));
    warnings
}

fn accuracy_warnings(verdict: &Verdict, map: &Map) -> Vec<String> {
    let mut warnings = Vec::new();
    if verdict.is_optimistic && verdict.is_on_ground {
        warnings.push(
            "No whole day was held out. On another day, expect larger errors than above."
                .to_owned(),
        );
    }
    let Some(best) = verdict.uses.iter().find(|use_case| use_case.locator == verdict.best) else {
        return warnings;
    };
    warnings.extend(map.record.errors.as_ref().and_then(large_errors_warning));
    warnings.extend(verdict.radius_note.clone());
    if best.figures.p50_interval_m.is_none() {
        warnings.push(
            "There are too few test trips to estimate the uncertainty of these figures.".to_owned(),
        );
    }
    warnings
}

/// Returns a warning if one fix in twenty is far worse than the median.
fn large_errors_warning(errors: &runtime::map::Errors) -> Option<String> {
    let fixed: Vec<f64> =
        errors.of(errors.finalists.first()?).filter_map(|(_, error_m)| error_m).collect();
    let limit_m = 5.0 * runtime::math::stats::median(fixed.iter().copied())?;
    let large = fixed.iter().filter(|&&error_m| error_m > limit_m).count();
    (20 * large >= fixed.len()).then(|| {
        format!(
            "The error is uneven: {} of {} fixes are over {} m off, which is five times their median.",
            runtime::text::grouped(large),
            runtime::text::grouped(fixed.len()),
            runtime::text::metres(limit_m)
        )
    })
}
