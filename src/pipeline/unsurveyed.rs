//! A map of roads alone, to plan the first survey on.

use std::path::Path;

use crate::error::Result;
use crate::map::{Provenance, RadioMap};
use crate::settings::Settings;
use crate::spatial::Zone;
use crate::{ingest, roads};

pub fn unsurveyed(path: &Path, area: &[Zone], settings: &Settings) -> Result<RadioMap> {
    let (roads, mut frame) = roads::read_within(path, area, settings)?;
    frame.anchor = frame.anchor.or(ingest::origin_of(&settings.ingest)?);
    Ok(RadioMap {
        frame,
        provenance: Provenance {
            road_credit: roads.credit.map(str::to_owned),
            ..Provenance::default()
        },
        scans_at: vec![0; roads.grid.points.len()],
        grid: roads.grid,
        ..RadioMap::default()
    })
}
