//! Writes cells in the CSV export format of the Mozilla Location Service and OpenCelliD.

use std::io::{self, Write};

use runtime::error::{Error, Result};
use runtime::frame::{Position, Projection};
use runtime::survey::EmitterId;
use runtime::text::count;

use super::excerpt::Excerpt;

/// Times are rounded down to whole days, so that they do not show when the surveyor was where.
const DAY_S: i64 = 86_400;

const HEADER: &str =
    "radio,mcc,net,area,cell,unit,lon,lat,range,samples,changeable,created,updated,averageSignal";

/// Statistics of the survey's readings of one cell.
#[derive(Clone, Copy, Default)]
struct CellStats {
    range_m: f64,
    first_and_last_ms: Option<(i64, i64)>,
    level_count: u32,
    level_sum_dbm: f64,
}

pub struct Cells {
    rows: Vec<String>,
    pub warnings: Vec<String>,
}

impl Cells {
    /// Builds one row per cell. Ichnaea's importer aborts on an NR row, so NR cells are written
    /// only if `nr` is among the requested radios.
    pub fn of(excerpt: &Excerpt<'_>, projection: Projection) -> Result<Self> {
        let map = excerpt.whole;
        let positions = positions(&map.model);
        let place = |emitter: usize| positions[emitter];
        let stats = cell_stats(excerpt, place);
        let (mut rows, mut unnamed, mut nr, mut without_pci) = (Vec::new(), 0, 0, 0);
        for &emitter in &excerpt.selection.emitters.old {
            let (name, covered, stats) = (
                &map.model.emitters.names()[emitter],
                &map.model.coverage[emitter],
                stats[emitter],
            );
            if !["gsm", "umts", "lte", "nr"].contains(&&*name.radio) || covered.scans == 0 {
                continue;
            }
            let numbers: Option<Vec<u64>> =
                name.id.split('-').map(|part| part.parse().ok()).collect();
            let Some(&[mcc, mnc, area, cell]) = numbers.as_deref() else {
                unnamed += 1;
                continue;
            };
            if name.radio == "nr" && excerpt.networks.radios.is_empty() {
                nr += 1;
                continue;
            }
            let unit =
                map.model.emitters.code(EmitterId::new(emitter)).filter(|_| name.radio != "gsm");
            without_pci += usize::from(name.radio == "lte" && unit.is_none());
            let at = projection.to_degrees(&place(emitter));
            // Ichnaea's importer aborts on an empty time, so an unknown time is written as 0.
            let [created, updated] = stats
                .first_and_last_ms
                .map_or([0; 2], |(a, b)| [a, b].map(|ms| ms.max(0) / 1000 / DAY_S * DAY_S));
            let level_dbm = (stats.level_count > 0)
                .then(|| (stats.level_sum_dbm / f64::from(stats.level_count)).round() as i64);
            let [unit, level_dbm] = [unit.map(|code| code.number.into()), level_dbm]
                .map(|number| number.map_or(String::new(), |number| number.to_string()));
            rows.push(format!(
                "{},{mcc},{mnc},{area},{cell},{unit},{:.7},{:.7},{},{},{},{created},{updated},{level_dbm}",
                name.radio.to_uppercase(),
                at.lon,
                at.lat,
                stats.range_m.max(map.model.grid.spacing_m).ceil(),
                covered.scans,
                u8::from(covered.tower.is_none()),
            ));
        }
        let notes = [
            (unnamed, "left out for lack of an identity in the form MCC-MNC-AREA-CELL"),
            (
                nr,
                "of NR left out, because some importers fail on NR; add `nr` to --radios to include them",
            ),
            (without_pci, "of LTE written without a PCI, which Local NLP skips"),
        ];
        let notes = notes.into_iter().filter(|note| note.0 > 0);
        let warnings: Vec<String> =
            notes.map(|(cells, note)| format!("{} {note}", count(cells, "cell"))).collect();
        if rows.is_empty() {
            let why: String = warnings.iter().map(|warning| format!("; {warning}")).collect();
            return Err(Error::Unusable(format!(
                "the map has no GSM, UMTS or LTE cell to write{why}"
            )));
        }
        Ok(Self { rows, warnings })
    }

    pub fn write(&self, out: &mut dyn Write) -> io::Result<()> {
        [HEADER]
            .into_iter()
            .chain(self.rows.iter().map(String::as_str))
            .try_for_each(|row| write!(out, "{row}\r\n"))
    }
}

/// Returns each emitter's known position, or else its mast's if that is more certain than its
/// coverage is wide, or else the centre of its coverage.
fn positions(model: &runtime::map::Model) -> Vec<Position> {
    let mut positions: Vec<_> = model.coverage.iter().map(|covered| covered.centre).collect();
    let is_cell = |emitter| runtime::survey::is_cellular(&model.emitters.name(emitter).radio);
    for placed in crate::signal::Placer::new(model).place(is_cell) {
        let spread_m = model.coverage[placed.emitter.index()].spread_m;
        if placed.radii_m.is_none_or(|[r68_m, _]| r68_m < spread_m) {
            positions[placed.emitter.index()] = placed.position;
        }
    }
    positions
}

/// Returns the statistics of each emitter, indexed by emitter. For a map without its survey, only
/// an estimate of the range is available.
fn cell_stats(excerpt: &Excerpt<'_>, place: impl Fn(usize) -> Position) -> Vec<CellStats> {
    let map = excerpt.whole;
    let Some(survey) = &map.model.layers.survey else {
        let estimate = |(emitter, covered): (usize, &runtime::map::Coverage)| CellStats {
            range_m: place(emitter).horizontal_m(&covered.centre) + 2.0 * covered.spread_m,
            ..CellStats::default()
        };
        return map.model.coverage.iter().enumerate().map(estimate).collect();
    };
    let mut by_emitter = vec![CellStats::default(); map.model.emitters.len()];
    for (at, reading) in
        survey.scans().flat_map(|at| at.scan.readings().iter().map(move |reading| (at, reading)))
    {
        let stats = &mut by_emitter[reading.emitter.index()];
        stats.range_m =
            stats.range_m.max(place(reading.emitter.index()).horizontal_m(&at.position));
        if let Some(ms) = at.scan.time_ms {
            let (first, last) = stats.first_and_last_ms.unwrap_or((ms, ms));
            stats.first_and_last_ms = Some((first.min(ms), last.max(ms)));
        }
        stats.level_count += u32::from(reading.level_dbm.is_some());
        stats.level_sum_dbm += f64::from(reading.level_dbm.unwrap_or(0.0));
    }
    by_emitter
}
