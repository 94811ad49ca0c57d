//! Reads radiomap's survey table, which has one row per reading, in CSV or Parquet.

use runtime::text::unguard_formula;

use super::time_columns::TimeColumns;
use super::{NameColumns, Opened, PlaceColumns, RowReader, TableFormat};
use crate::collector::{Collector, Moment, parse_age_ms};
use crate::reason::{self, Reason};
use crate::row::{QualityColumns, RangeColumns};
use crate::sighting::{Dialect, Identity, Level, Sighting};
use crate::text::{Fields, Header, number};

pub(super) const FORMAT: TableFormat = TableFormat { name: "survey", recognise, open };

const TIME: &[&str] = &["time", "timestamp", "datetime"];
const LEVEL: &[&str] = &["rss", "rssi", "rssdbm", "dbm"];

fn recognise(header: &Header) -> bool {
    header.has_all(&["emitter", "radio"])
        && header.find(&[TIME, &["scan", "date"]].concat()).is_some()
}

pub(super) fn what_is_missing(header: &Header) -> String {
    let has_scan = header.find(TIME).or(header.find(&["scan"])).is_some();
    let needs = [
        ("`radio`", header.has_all(&["radio"])),
        ("`emitter`", header.has_all(&["emitter"])),
        ("`time` or `scan`", has_scan),
    ];
    let missing: Vec<&str> = needs.iter().filter(|need| !need.1).map(|need| need.0).collect();
    format!("As a survey table it lacks the columns {}", missing.join(", "))
}

struct Columns {
    trip: Option<usize>,
    scan: Option<usize>,
    time: TimeColumns,
    place: PlaceColumns,
    device: Option<usize>,
    radio: usize,
    emitter: usize,
    level: Option<usize>,
    score: Option<usize>,
    viterbi: Option<usize>,
    quality: QualityColumns,
    ranges: RangeColumns,
    code: Option<usize>,
    channel: Option<usize>,
    heading: Option<usize>,
    serving: Option<usize>,
    age_ms: Option<usize>,
    complete: Option<usize>,
    names: NameColumns,
    min_width: usize,
}

fn open(header: &Header, log: &mut Collector) -> Opened {
    let find = |key| header.find(&[key]);
    let (trip, scan, time, level) =
        (find("trip"), find("scan"), header.find(TIME), header.find(LEVEL));
    let (Some(radio), Some(emitter), Some(_)) =
        (find("radio"), find("emitter"), time.or(scan).or(find("date")))
    else {
        return Err(format!("its columns are: {}.\n{}", header.list(), what_is_missing(header)));
    };
    let (place, score) = (PlaceColumns::of(header)?, find("score"));
    if level.or(score).or(find("rangem")).is_none() {
        log.account.warnings.push("it has no `rss` column, so only identities are read".to_owned());
    }
    let essential = || [trip, scan, time, level].into_iter().flatten().chain([radio, emitter]);
    header.check_unique(essential())?;
    Ok(Box::new(Columns {
        min_width: essential().chain(place.essential()).max().unwrap_or(0) + 1,
        trip,
        scan,
        time: TimeColumns::new(header, find("date"), time, &mut log.clock),
        place,
        device: find("device"),
        radio,
        emitter,
        level,
        score,
        viterbi: find("avgviterbi"),
        quality: QualityColumns::of(header),
        ranges: RangeColumns::of(header),
        code: find("code"),
        channel: find("channel"),
        heading: find("heading"),
        serving: find("serving"),
        age_ms: find("agems"),
        complete: find("complete"),
        names: NameColumns::of(header, ""),
    }))
}

impl Columns {
    fn sighting<'a>(&self, fields: &'a Fields) -> Result<Option<Sighting<'a>>, Reason> {
        let parse = |column| number::parse(fields.get(column)).map_err(|_| reason::BAD_LEVEL);
        let mut level = Level::parse(fields.get(self.level))?;
        if level.is_absent() && self.score.is_some() {
            let viterbi = parse(self.viterbi)?;
            level.dbm = parse(self.score)?.map(|score| score_to_dbm(score, viterbi));
        }
        let emitter = unguard_formula(fields.get(self.emitter));
        if number::is_missing(emitter) {
            return if level.is_absent() { Ok(None) } else { Err(reason::BAD_EMITTER) };
        }
        let serving = number::flag(fields.get(self.serving)) == Some(true);
        let radio = unguard_formula(fields.get(self.radio));
        Ok(Some(Sighting {
            radio,
            identity: Identity::Label(emitter),
            level: level.in_dialect(Dialect::SurveyTable),
            quality: self.quality.read(fields),
            ranging: self.ranges.read(fields)?,
            code: number::whole(fields.get(self.code)),
            channel: number::whole(fields.get(self.channel)),
            serving,
            age_ms: parse_age_ms(fields, self.age_ms),
            ..Sighting::default()
        }))
    }
}

/// Converts a WiMAX modem's SCORE to dBm, using equation (13) of the LPM paper.
fn score_to_dbm(score: f64, average_viterbi: Option<f64>) -> f64 {
    score + 22.0 + 0.08 * average_viterbi.unwrap_or(0.0)
}

impl RowReader for Columns {
    fn min_width(&self) -> usize {
        self.min_width
    }

    fn read(&mut self, line: u32, fields: &Fields, log: &mut Collector) {
        let label = |column| unguard_formula(fields.get(column));
        let time_ms = self.time.read(fields, &mut log.clock);
        let moment = Moment {
            trip: label(self.trip),
            device: label(self.device),
            scan: label(self.scan),
            time_ms,
            place: self.place.read(fields),
            complete: number::flag(fields.get(self.complete)) != Some(false),
        };
        let name = self.names.read(fields, log);
        let seen = self.sighting(fields).map(|seen| seen.map(|seen| Sighting { name, ..seen }));
        log.add(line, &moment, seen);
        if let Some(heading_deg) = number::optional(fields.get(self.heading)) {
            log.note_heading(&moment, heading_deg);
        }
    }
}
