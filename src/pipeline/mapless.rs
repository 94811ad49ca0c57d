//! Locates a trip from its pseudoranges alone, without a map to provide a coordinate frame.

use papers::LOCATORS;
use runtime::error::Result;
use runtime::frame::{Anchor, Degrees, Frame, MAX_RADIUS_M};
use runtime::locate::{LocalFix, LocatorSpec, ModelEngine, Trips};
use runtime::map::{Calibration, Model};
use runtime::progress::Silent;
use runtime::settings::Settings;
use runtime::survey::Scan;

/// Returns each scan's fix with the local frame that it is in. A long trip needs several frames.
pub fn locate_without_map(
    spec: &'static LocatorSpec,
    settings: &Settings,
    mut scans: &[&Scan],
) -> Result<Vec<Option<(Frame, LocalFix)>>, String> {
    let place_of = |scan: &&Scan| scan.epochs().iter().find_map(|epoch| epoch.approximate_ecef_m);
    let mut answers = Vec::new();
    while let Some(start_m) = scans.iter().find_map(place_of) {
        let is_far =
            |scan| place_of(scan).is_some_and(|at_m| (at_m - start_m).norm() > MAX_RADIUS_M);
        let (leg, rest) = scans.split_at(scans.iter().position(is_far).unwrap_or(scans.len()));
        let frame =
            Frame { anchor: Anchor::centred_on([Degrees::below(start_m).0]), ..Frame::default() };
        let model = Model { frame, ..Model::default() };
        let trips = Trips { scans: &[leg.to_vec()], emitters: &model.emitters };
        let fixes = ModelEngine::new(LOCATORS, &model, &Calibration::default(), settings)
            .locate_trips(spec, trips, &Silent)?;
        answers.extend(fixes.into_iter().flatten().map(|fix| Some((frame, fix.ok()?))));
        scans = rest;
    }
    answers.extend(scans.iter().map(|_| None));
    Ok(answers)
}
