//! Provides the scans that a map was fitted on.

use std::borrow::Cow;
use std::sync::Arc;

use crate::collections::rows::Rows;
use crate::error::{Error, Result};
use crate::map::{Model, SignalModel};
use crate::survey::{EmitterId, Reading, Scan, Survey, SurveyScan, Trip};

/// Returns the survey, with each reading in the scan at which it was measured. For a runtime map it
/// is rebuilt from the fingerprints, which have no times and lie on the grid's points.
pub fn of(model: &Model) -> Result<Arc<Survey>> {
    require_scans(model)?;
    let Some(survey) = &model.layers.survey else {
        let field = model.layers.field.as_deref().expect("the map has one of the two layers");
        return Ok(Arc::new(from_fingerprints(model, field)));
    };
    Ok(match survey.as_measured() {
        Cow::Owned(measured) => Arc::new(measured),
        Cow::Borrowed(_) => survey.clone(),
    })
}

/// Fails for a runtime map without its `field` layer.
pub fn require_scans(Model { layers, .. }: &Model) -> Result<()> {
    if layers.survey.is_some() || layers.field.is_some() {
        return Ok(());
    }
    let problem =
        "this map has too little of its survey left to describe the signal; use the full map";
    Err(Error::Unusable(problem.to_owned()))
}

fn from_fingerprints(model: &Model, field: &SignalModel) -> Survey {
    // A compact map rounds each odd number of decibels up, which is half of the readings.
    let bias_db = if field.is_compact { 0.5 } else { 0.0 };
    let readings = field.strengths.pairs().map(|(emitter, entry)| {
        let source = &field.sources[emitter];
        let level_dbm = source.level.map(|_| source.weakest_dbm + entry.strength.sqrt() - bias_db);
        (entry.fingerprint as usize, Reading::new(EmitterId::new(emitter), level_dbm))
    });
    let readings = Rows::from_pairs(field.fingerprints.len(), readings);
    let mut trip = Trip::default();
    for (fingerprint, readings) in field.fingerprints.iter().zip(readings.rows()) {
        trip.scans.push(SurveyScan {
            scan: Scan::new(None, true, readings.to_vec()),
            position: *model.grid.at(fingerprint.point),
            point: fingerprint.point,
            ..SurveyScan::default()
        });
    }
    Survey { frame: model.frame, emitters: model.emitters.clone(), trips: vec![trip] }
}
