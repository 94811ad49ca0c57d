//! Reads a steps table, and gives each step to the scan that follows it in its trip.

use std::collections::BTreeMap;
use std::f64::consts::{FRAC_1_SQRT_2, TAU};
use std::path::{Path, PathBuf};

use runtime::error::{Error, Result};
use runtime::settings::IngestSettings;
use runtime::survey::{MAX_STEP_M, Step};
use runtime::table::TimeMs;
use runtime::text::{count, excerpt, grouped, unguard_formula};

use crate::formats::TimeColumns;
use crate::log::{Coordinates, Log, LoggedScan, LoggedTrip};
use crate::sheet::{self, Sheet};
use crate::stream::Stream;
use crate::text::{Clock, Fields, Header, number};
use crate::{files, reason};

/// Steps up to this long before a trip's first scan belong to it, as its readings may be that old.
const MAX_LEAD_MS: i64 = 10_000;
/// With this many steps, headings that all lie within one turn in radians are not degrees.
const MIN_STEPS_TO_JUDGE_UNIT: usize = 50;
/// Times in whole seconds give a runner's steps about three to each.
const MAX_STEPS_PER_TIME: usize = 6;
/// Headings are compared with the logs' positions only if this many intervals have both.
const MIN_INTERVALS: f64 = 30.0;
const TIME: &[&str] = &["time", "timestamp", "datetime"];

pub struct Steps {
    path: PathBuf,
    /// Each trip's steps in time order. The label is empty if the table names no trip.
    by_trip: BTreeMap<String, Vec<Step>>,
}

impl Steps {
    /// Reads the file at `path`, or `content` if that is given.
    pub fn read(path: &Path, content: Option<&[u8]>, settings: &IngestSettings) -> Result<Self> {
        Self::read_with(path, content, settings, Clock::new(settings)?)
    }

    fn read_with(
        path: &Path,
        content: Option<&[u8]>,
        settings: &IngestSettings,
        mut clock: Clock,
    ) -> Result<Self> {
        let stream: Stream<'_> = match content {
            Some(content) => Box::new(content),
            None => sheet::open_file(path)?,
        };
        let is_header =
            |header: &Header| header.find(TIME).is_some() && header.has_all(&["heading"]);
        let (mut sheet, header) = Sheet::open(path, stream, is_header)?;
        if !is_header(&header) || header.has_all(&["emitter"]) {
            let problem = format!(
                "a steps table has the columns `trip`, `time` and `heading`, and no readings; this has: {}",
                header.list()
            );
            return Err(Error::at_line(path, header.line.max(1), problem));
        }
        let [trip, heading, bounce] = ["trip", "heading", "bounce"].map(|key| header.find(&[key]));
        let length = header.find(&["lengthm", "length"]);
        let time = TimeColumns::new(&header, header.find(&["date"]), header.find(TIME), &mut clock);
        let (mut fields, mut by_trip) = (Fields::default(), BTreeMap::<String, Vec<Step>>::new());
        fields.decimal_mark = header.sample.decimal_mark();
        let (mut lowest_deg, mut highest_deg) = (f64::MAX, f64::MIN);
        while let Some(line) = sheet.next(&mut fields)? {
            let refuse = |problem: &str| Error::at_line(path, line.into(), problem);
            if fields.filled_len() > header.names.len() {
                return Err(refuse(&format!(
                    "{}; {}",
                    reason::WRONG_WIDTH.name,
                    reason::WRONG_WIDTH.remedy
                )));
            }
            let time_ms = time.read(&fields, &mut clock).ok().flatten();
            let time_ms =
                time_ms.ok_or_else(|| refuse(&format!("bad time; {}", reason::BAD_TIME.remedy)))?;
            let [heading_deg, length_m, bounce] =
                [heading, length, bounce].map(|column| number::optional(fields.get(column)));
            if length_m.is_some_and(|metres| !(0.0..=MAX_STEP_M).contains(&metres)) {
                return Err(refuse(&format!(
                    "a step's length must be in metres, from 0 to {MAX_STEP_M}"
                )));
            }
            let heading_deg = heading_deg.unwrap_or(f64::NAN);
            let step = Step::new(time_ms, heading_deg, length_m, bounce);
            let step = step.ok_or_else(|| refuse("bad heading; write degrees as a number"))?;
            (lowest_deg, highest_deg) = (lowest_deg.min(heading_deg), highest_deg.max(heading_deg));
            by_trip.entry(unguard_formula(fields.get(trip)).to_owned()).or_default().push(step);
        }
        if clock.mistook_spreadsheet_days() {
            let clock = Clock::new(settings)?.with_spreadsheet_days();
            return Self::read_with(path, content, settings, clock);
        }
        by_trip.values_mut().for_each(|steps| steps.sort_by_key(|step| step.time_ms));
        let steps = Self { path: path.to_owned(), by_trip };
        let is_in_radians =
            lowest_deg >= -TAU && highest_deg <= TAU && highest_deg - lowest_deg > 1.0;
        if let Some(problem) = clock.ambiguity() {
            return Err(Error::input(path, problem));
        } else if is_in_radians && steps.count() >= MIN_STEPS_TO_JUDGE_UNIT {
            return Err(Error::input(
                path,
                "its headings seem to be in radians; write degrees clockwise from north",
            ));
        } else if steps.count() > MAX_STEPS_PER_TIME * steps.distinct_times() {
            let problem = "many steps have the same time; write the times with their seconds";
            return Err(Error::input(path, problem));
        }
        Ok(steps)
    }

    fn distinct_times(&self) -> usize {
        let of_trip = |steps: &Vec<Step>| steps.chunk_by(|a, b| a.time_ms == b.time_ms).count();
        self.by_trip.values().map(of_trip).sum()
    }

    /// Fails if the logs' positions move consistently in other directions than their steps, which
    /// happens when headings are mirrored, or turned by over 45 degrees.
    pub fn require_matching_headings(&self, logs: &[Log]) -> Result<()> {
        // The sums of the unit vectors of the difference and of the sum of the two directions.
        let (mut turned, mut mirrored, mut intervals) = ([0.0; 2], [0.0; 2], 0.0);
        for pair in logs.iter().flat_map(|log| &log.trips).flat_map(|trip| trip.scans.windows(2)) {
            let (Some(moved), Some(step)) =
                (bearing_rad(&pair[0], &pair[1]), pair[1].steps.get(pair[1].steps.len() / 2))
            else {
                continue;
            };
            let stepped = f64::from(step.heading_deg).to_radians();
            for (sum, angle) in [(&mut turned, moved - stepped), (&mut mirrored, moved + stepped)] {
                *sum = [sum[0] + angle.cos(), sum[1] + angle.sin()];
            }
            intervals += 1.0;
        }
        let best = f64::hypot(turned[0], turned[1]).max(f64::hypot(mirrored[0], mirrored[1]));
        if intervals >= MIN_INTERVALS && best > intervals / 2.0 && turned[0] < FRAC_1_SQRT_2 * best
        {
            let problem = "its headings are not the directions in which the logs move; write \
                           degrees clockwise from north, or from the y axis of a site plan";
            return Err(Error::input(&self.path, problem));
        }
        Ok(())
    }

    fn count(&self) -> usize {
        self.by_trip.values().map(Vec::len).sum()
    }

    /// Gives the steps to the scans of `logs`, and notes in the first log how many belong to none.
    /// Returns an error that names the cause if no step belongs to any.
    pub fn give_to(&self, logs: &mut [Log]) -> Result<()> {
        let (mut given, mut has_known_trip) = (0, false);
        for trip in logs.iter_mut().flat_map(|log| &mut log.trips) {
            if let Some(steps) = self.by_trip.get(&trip.label).or(self.by_trip.get("")) {
                (given, has_known_trip) = (given + give_to_trip(steps, trip), true);
            }
        }
        let (name, unused) = (files::name_of(&self.path), self.count().saturating_sub(given));
        if let Some(log) = logs.first_mut().filter(|_| unused > 0) {
            let steps = count(self.count(), "step");
            log.account.warnings.push(format!(
                "{} of the {steps} in {name} belong to other trips or times",
                grouped(unused)
            ));
        }
        let example = logs.iter().flat_map(|log| &log.trips).next();
        let Some(example) = example.filter(|_| given == 0) else { return Ok(()) };
        let problem = match self.by_trip.first_key_value() {
            None => "it has no steps".to_owned(),
            Some((_, steps)) if has_known_trip => format!(
                "no step falls within its trip's scans; the first is at {}. Give both the same clock and time zone",
                TimeMs(steps[0].time_ms)
            ),
            Some((label, _)) => format!(
                "none of its trips is in the logs; it has `{}`, and they have `{}`. Give both the same `trip` labels",
                excerpt(label),
                excerpt(&example.label)
            ),
        };
        Err(Error::input(&self.path, problem))
    }
}

/// Returns the direction from one scan to another, clockwise from north or the y axis.
fn bearing_rad(from: &LoggedScan, to: &LoggedScan) -> Option<f64> {
    let (east, north) = match (from.place?.coordinates, to.place?.coordinates) {
        (Coordinates::Site(a), Coordinates::Site(b)) => (b[0] - a[0], b[1] - a[1]),
        (Coordinates::Degrees(a), Coordinates::Degrees(b)) => {
            (b.degrees_east_of(a) * a.lat.to_radians().cos(), b.lat - a.lat)
        }
        _ => return None,
    };
    (east != 0.0 || north != 0.0).then(|| east.atan2(north))
}

/// Returns the number of steps that a scan took.
fn give_to_trip(steps: &[Step], trip: &mut LoggedTrip) -> usize {
    let mut scans: Vec<_> =
        trip.scans.iter_mut().filter_map(|scan| Some((scan.time_ms?, scan))).collect();
    scans.sort_by_key(|(time_ms, _)| *time_ms);
    let count_until = |time_ms: i64| steps.partition_point(|step| step.time_ms <= time_ms);
    let first =
        scans.first().map_or(0, |(time_ms, _)| count_until(time_ms.saturating_sub(MAX_LEAD_MS)));
    let mut next = first;
    for (time_ms, scan) in scans {
        scan.steps = steps[next..count_until(time_ms)].to_vec();
        next += scan.steps.len();
    }
    next - first
}
