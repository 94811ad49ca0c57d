use std::sync::Mutex;
use std::sync::atomic::{AtomicUsize, Ordering};

use radiomap::{
    Build, Engine, Error, Fix, HeldOut, NoFix, Place, Progress, RadioMap, Refresh, Scan, Settings,
    SurveyData, TimeScope, Trip,
};

use crate::{Scratch, columns, street};

#[test]
fn the_library_builds_the_same_map_and_gives_the_same_fix_as_the_command() {
    let scratch = Scratch::new();
    scratch.write("survey.csv", street(0..2));
    scratch.ok("build survey.csv -o by-command --no-validate");
    Build::new([scratch.path("survey.csv")])
        .without_validation()
        .run()
        .unwrap()
        .save(scratch.path("map"))
        .unwrap();
    assert!(scratch.bytes("map") == scratch.bytes("by-command"));

    scratch.write(
        "log.csv",
        "scan,radio,emitter,rss\n1,wifi,ap3,-60\n1,wifi,ap4,-72\n1,wifi,new,-80\n",
    );
    let map = RadioMap::open(scratch.path("map")).unwrap();
    let scan = Scan::new()
        .heard("WiFi", "ap3", -60.0)
        .heard("wifi", "ap4", -72.0)
        .heard("wifi", "new", -80.0);
    let fix = map.locator("kernel").unwrap().locate(&scan).unwrap();
    let printed = columns(&scratch.ok("locate log.csv --map map --locator kernel"), &[4]);
    assert!(
        (printed.lines().nth(1).unwrap().parse::<f64>().unwrap() - fix.lat_lon.unwrap().1).abs()
            < 1e-8
    );
    assert!(map.locator("pf-road").is_err());
}

/// The scans of one day of `street`, with their places.
fn drive(day: u32) -> Vec<(Scan, Place)> {
    let table = street(day..day + 1);
    let rows: Vec<Vec<&str>> = table.lines().skip(1).map(|row| row.split(',').collect()).collect();
    let scan = |rows: &[Vec<&str>]| {
        let time_ms = rows[0][2].parse::<jiff::Timestamp>().unwrap().as_millisecond();
        let heard =
            |scan: Scan, row: &Vec<&str>| scan.heard(row[5], row[6], row[7].parse::<f64>().ok());
        (
            rows.iter().fold(Scan::new().at_ms(time_ms), heard),
            Place::lat_lon(50.0, rows[0][4].parse().unwrap()),
        )
    };
    rows.chunk_by(|a, b| a[1] == b[1]).map(scan).collect()
}

fn in_memory(days: std::ops::Range<u32>) -> SurveyData {
    SurveyData::trips(days.map(|day| {
        let mut trip = Trip::new(format!("day{day}"));
        drive(day).into_iter().for_each(|(scan, place)| trip.push(scan, place));
        trip
    }))
}

fn few_particles() -> Settings {
    let mut settings = Settings::default();
    settings.set("particles.count", "20").unwrap();
    settings
}

#[track_caller]
fn assert_as_printed(fixes: impl IntoIterator<Item = Result<Fix, NoFix>>, printed: &str) {
    let fixes: Vec<Fix> = fixes.into_iter().map(Result::unwrap).collect();
    assert_eq!(fixes.len(), printed.lines().count() - 1);
    for (fix, lon) in fixes.iter().zip(columns(printed, &[4]).lines().skip(1)) {
        assert!(
            (lon.parse::<f64>().unwrap() - fix.lat_lon.unwrap().1).abs() < 1e-8
                && fix.is_calibrated
        );
    }
}

#[test]
fn an_engine_serves_threads_and_whole_trips_with_the_commands_fixes() {
    let scratch = Scratch::with_map();
    scratch.write("new.csv", street(3..4));
    let printed = |locator| scratch.ok(&format!("locate new.csv --map map --locator {locator}"));
    let scans: Vec<Scan> = drive(3).into_iter().map(|(scan, _)| scan).collect();
    let engine = Engine::open(scratch.path("map"), ["tracker", "auto"]).unwrap();
    for locator in ["smoother", "auto"] {
        assert_as_printed(engine.locate_trip(locator, &scans).unwrap(), &printed(locator));
    }
    let outliving = RadioMap::open(scratch.path("map")).unwrap().engine(["tracker"]).unwrap();
    let follow = |engine: Engine| {
        let (mut trip, scans) = (engine.start_trip("tracker").unwrap(), scans.clone());
        std::thread::spawn(move || scans.iter().map(|scan| trip.locate(scan)).collect::<Vec<_>>())
    };
    for thread in [engine.clone(), engine.clone(), outliving].map(follow) {
        assert_as_printed(thread.join().unwrap(), &printed("tracker"));
    }
    assert!(engine.start_trip("gp-ml").unwrap_err().to_string().contains("not named"));
    let messages = scratch.messages("locate new.csv --map map --locator tracker");
    assert!(messages.contains("reading the map: field ("), "{messages}");
}

#[test]
fn auto_gives_untimed_scans_the_locator_that_the_command_gives_them() {
    let scratch = Scratch::with_map();
    scratch.write(
        "log.csv",
        "scan,radio,emitter,rss\n1,wifi,ap1,-60\n2,wifi,ap9,-60\n3,wifi,ap9,-75\n",
    );
    let map = RadioMap::open(scratch.path("map")).unwrap();
    let mut auto = map.locator("auto").unwrap();
    let scans = [("ap1", -60.0), ("ap9", -60.0), ("ap9", -75.0)];
    let fixes = scans
        .map(|(name, level)| Ok(auto.locate(&Scan::new().heard("wifi", name, level)).unwrap()));
    assert_as_printed(fixes, &scratch.ok("locate log.csv --map map"));
}

#[test]
fn a_scan_without_a_fix_reports_the_reason() {
    let map = RadioMap::open(Scratch::with_map().path("map")).unwrap();
    let engine = map.engine(map.locators()).unwrap();
    let reason =
        |locator, scan: Scan| engine.start_trip(locator).unwrap().locate(&scan).unwrap_err();
    let strangers =
        (0..5).fold(Scan::new(), |scan, i| scan.heard("wifi", &format!("new{i}"), -60.0));
    let both_ends = Scan::new().heard("wifi", "ap0", -60.0).heard("wifi", "ap12", -60.0);
    assert_eq!(reason("tracker", Scan::new()), NoFix::NothingHeard);
    assert_eq!(reason("tracker", strangers.clone()), NoFix::UnknownEmitters);
    assert_eq!(reason("posterior", strangers.heard("wifi", "ap3", -60.0)), NoFix::OutsideMap);
    assert_eq!(reason("nn", Scan::new().heard("wifi", "ap3", None)), NoFix::NoLevels);
    assert_eq!(reason("lpm-strict", both_ends), NoFix::NoMatch);
    let smoother = radiomap::locators().into_iter().find(|info| info.name == "smoother").unwrap();
    assert_eq!((smoother.sees, smoother.needs), (TimeScope::WholeTrip, vec!["field"]));
}

#[test]
fn scans_in_memory_build_refresh_and_validate_as_their_files_do() {
    let scratch = Scratch::new();
    let files = |days: std::ops::Range<u32>| {
        let name = format!("{}.csv", days.start);
        scratch.write(&name, street(days));
        SurveyData::files([scratch.path(name)])
    };
    let figures = |data: &dyn Fn(std::ops::Range<u32>) -> SurveyData| {
        let built = Build::from_data(data(0..3)).settings(few_particles()).run().unwrap();
        assert!(Refresh::new(data(1..3)).run(&built).unwrap().map.is_none());
        let refreshed = Refresh::new(data(3..4)).without_validation().run(&built).unwrap();
        assert_eq!(refreshed.report.changes.unwrap().scans_added, 120);
        let tested = refreshed.map.unwrap().validate(&data(4..5)).unwrap();
        assert_eq!(tested.warnings, [""; 0]);
        [built.validation().unwrap().clone(), tested.validation]
    };
    let [stored, tested] = figures(&in_memory);
    assert_eq!(
        (stored.held_out, tested.figures_of("smoother").unwrap().fixes),
        (HeldOut::Days, 120)
    );
    assert!([stored, tested] == figures(&files));
}

#[test]
fn an_invalid_position_in_memory_gives_an_error_naming_the_scan_and_setting() {
    let build = |places: [Place; 2]| {
        let (mut trip, mut settings) = (Trip::new(""), Settings::default());
        places
            .into_iter()
            .for_each(|place| trip.push(Scan::new().heard("wifi", "a", -50.0), place));
        settings.set("ingest.strict", "true").unwrap();
        Build::from_data(SurveyData::trips([trip]))
            .settings(settings)
            .run()
            .unwrap_err()
            .to_string()
    };
    let valid = Place::xy_m(1.0, 2.0).z_m(3.0).floor(1).accuracy_m(2.0);
    for bad in [
        Place::xy_m(f64::NAN, 0.0),
        Place::lat_lon(95.0, 200.0),
        valid.z_m(f64::INFINITY),
        valid.floor(70_000),
    ] {
        let message = build([valid, bad]);
        assert!(
            message.starts_with("memory:2: bad position") && message.contains("`ingest.strict`"),
            "{message}"
        );
    }
    assert!(Build::from_data(SurveyData::trips([])).run().is_err());
}

/// Cancels the job after `patience` calls to `is_cancelled`.
struct Impatient {
    patience: usize,
    asked: AtomicUsize,
    stages: Mutex<Vec<String>>,
}

impl Progress for Impatient {
    fn begin(&self, stage: &str, _: usize) {
        self.stages.lock().unwrap().push(stage.to_owned());
    }

    fn is_cancelled(&self) -> bool {
        self.asked.fetch_add(1, Ordering::Relaxed) >= self.patience
    }
}

#[test]
fn a_job_reports_its_stages_and_can_be_cancelled_at_any_of_them() {
    let build = Build::from_data(in_memory(0..3)).settings(few_particles());
    let (map, refresh) = (build.run().unwrap(), Refresh::new(in_memory(3..4)));
    type Job<'a> = &'a dyn Fn(&dyn Progress) -> Option<Error>;
    let jobs: [Job<'_>; 3] = [
        &|progress| build.run_with(progress).err(),
        &|progress| refresh.run_with(&map, progress).err(),
        &|progress| map.validate_with(&in_memory(3..4), map.settings(), progress).err(),
    ];
    let impatient = |patience| Impatient { patience, asked: 0.into(), stages: Mutex::default() };
    for job in jobs {
        let patient = impatient(usize::MAX);
        assert!(job(&patient).is_none() && !patient.stages.lock().unwrap().is_empty());
        let asked = patient.asked.into_inner();
        for patience in [0, 2, 20, asked / 10, asked / 3, asked - 20] {
            assert!(matches!(job(&impatient(patience)), Some(Error::Cancelled)), "{patience}");
        }
    }
}
