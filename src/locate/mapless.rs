//! Follows a trip by its pseudoranges when there is no map, and so no frame.

use super::{EmitterMapping, LocalFix, Locator, LocatorSpec};
use crate::frame::{Anchor, Degrees, Frame, MAX_RADIUS_M};
use crate::map::RadioMap;
use crate::settings::Settings;
use crate::survey::Scan;

/// One answer for each scan, each with the frame that it is in. A long journey takes several.
pub fn locate_without_map(
    spec: &'static LocatorSpec,
    settings: &Settings,
    mut scans: &[&Scan],
) -> Result<Vec<Option<(Frame, LocalFix)>>, String> {
    let place_of = |scan: &&Scan| scan.epochs().iter().find_map(|epoch| epoch.rough_place_m);
    let mut answers = Vec::new();
    while let Some(start_m) = scans.iter().find_map(place_of) {
        let is_far =
            |scan| place_of(scan).is_some_and(|at_m| (at_m - start_m).norm() > MAX_RADIUS_M);
        let (leg, rest) = scans.split_at(scans.iter().position(is_far).unwrap_or(scans.len()));
        let frame = Frame { anchor: Anchor::amid([Degrees::below(start_m).0]), ..Frame::default() };
        let map = RadioMap { frame, ..RadioMap::default() };
        let names = EmitterMapping::new(&map.emitters, &map);
        let fixes = Locator::new(spec, &map, settings)?.locate(&[leg.to_vec()], &names)?;
        answers.extend(fixes.into_iter().flatten().map(|fix| Some((frame, fix?))));
        scans = rest;
    }
    answers.extend(scans.iter().map(|_| None));
    Ok(answers)
}
