//! Maps in tiles. Kills, races and Dask are in `tools/tests/test_atlas.py`.

mod refreshing;

use std::collections::BTreeSet;
use std::fmt::Write;
use std::ops::Range;

use radiomap::{Build, Engine, NoFix, RadioMap, Refresh, Scan, SurveyData};
use serde_json::Value;

use crate::{HEADER, Scratch, row_of};

const QUICK: &str = "--locators posterior,tracker,smoother --no-report";
const SCAN_M: f64 = 10.0;

/// A straight road eastwards, with an access point every 50 m.
#[derive(Clone, Copy)]
struct Road {
    name: &'static str,
    lat: f64,
    lon: f64,
    scans: u32,
}

const HOME: Road = Road { name: "home", lat: 50.0, lon: 8.0, scans: 200 };
const FIJI: Road = Road { name: "fiji", lat: -16.8, lon: 179.995, scans: 120 };

impl Road {
    fn metres_per_degree(self) -> f64 {
        111_450.0 * self.lat.to_radians().cos()
    }

    fn lon_at(self, east_m: f64) -> f64 {
        (self.lon + east_m / self.metres_per_degree() + 180.0).rem_euclid(360.0) - 180.0
    }

    fn heard(self, day: u32, scan: u32) -> Vec<(String, f64)> {
        let east_m = f64::from(scan) * SCAN_M + f64::from(day);
        let level = |ap: u32| {
            let fading = f64::from((scan * 7 + ap * 3 + day * 5) % 9) - 4.0;
            let level = -28.0 - 30.0 * (east_m - 50.0 * f64::from(ap)).hypot(12.0).log10() + fading;
            (format!("{}{ap}", self.name), level.round())
        };
        (0..=self.scans / 5).map(level).filter(|reading| reading.1 > -88.0).collect()
    }

    /// The row's start, up to its radio.
    fn moment(self, day: u32, scan: u32) -> String {
        let lon = self.lon_at(f64::from(scan) * SCAN_M + f64::from(day));
        let time = format!("2024-03-{}T10:{:02}:{:02}Z", 10 + day, scan / 60, scan % 60);
        format!("{}{day},{scan},{time},{},{lon:.7}", self.name, self.lat)
    }

    fn part(self, days: Range<u32>, scans: Range<u32>) -> String {
        let mut table = format!("{HEADER}\n");
        for (day, scan) in days.flat_map(|day| scans.clone().map(move |scan| (day, scan))) {
            for (name, level) in self.heard(day, scan) {
                writeln!(table, "{},wifi,{name},{level}", self.moment(day, scan)).unwrap();
            }
        }
        table
    }

    fn log(self, days: Range<u32>) -> String {
        self.part(days, 0..self.scans)
    }

    /// More rows, of one emitter in the first five scans of a day.
    fn sightings(self, day: u32, name: &str) -> String {
        (0..5)
            .map(|scan| format!("{},wifi,{name},-{}\n", self.moment(day, scan), 50 + scan))
            .collect()
    }

    /// Of the fixes that `locate` printed for a whole day.
    fn errors_m(self, day: u32, fixes: &str) -> Vec<f64> {
        let error_m = |(scan, line): (u32, &str)| {
            let cells: Vec<f64> =
                line.split(',').skip(3).map(|cell| cell.parse().unwrap()).collect();
            let truth = self.lon_at(f64::from(scan) * SCAN_M + f64::from(day));
            let east_deg = (cells[1] - truth + 180.0).rem_euclid(360.0) - 180.0;
            (east_deg * self.metres_per_degree()).hypot((cells[0] - self.lat) * 111_200.0)
        };
        (0..).zip(fixes.lines().skip(1)).map(error_m).collect()
    }

    fn scans_of(self, day: u32) -> Vec<Scan> {
        let scan = |scan: u32| {
            let start = Scan::new().at_ms(1000 * i64::from(scan));
            self.heard(day, scan)
                .iter()
                .fold(start, |all, (name, level)| all.heard("wifi", name, *level))
        };
        (0..self.scans).map(scan).collect()
    }
}

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

impl Scratch {
    /// Three days at home and in Fiji in `logs`, and their atlas `map` of small tiles.
    fn with_atlas() -> Self {
        let scratch = Self::new();
        scratch.write("logs/home.csv", HOME.log(0..3));
        scratch.write("logs/fiji.csv", FIJI.log(0..3));
        scratch.ok(&format!("build logs -o map --tile-km 0.5 --no-validate {QUICK}"));
        scratch
    }

    fn index(&self, atlas: &str) -> Value {
        let read = |name: &str| {
            serde_json::from_str::<Value>(&self.text(&format!("{atlas}/{name}"))).unwrap()
        };
        read(read("atlas.json")["index"].as_str().unwrap())
    }

    fn names_in(&self, folder: &str) -> BTreeSet<String> {
        let entries = self.path(folder).read_dir().unwrap();
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect()
    }

    /// Whether any tile holds the emitter.
    fn atlas_knows(&self, name: &str) -> bool {
        let knows = |tile: &String| {
            let engine =
                Engine::open(self.path(format!("map/tiles/{tile}")), ["centroid"]).unwrap();
            engine
                .start_trip("centroid")
                .unwrap()
                .locate(&Scan::new().heard("wifi", name, -50.0))
                .is_ok()
        };
        self.names_in("map/tiles").iter().any(knows)
    }
}

#[test]
fn a_survey_of_two_continents_gets_an_atlas_unasked_and_one_of_a_town_a_file() {
    let scratch = Scratch::new();
    scratch.write("logs/home.csv", HOME.log(0..3));
    scratch.ok(&format!("build logs -o file --no-validate {QUICK}"));
    assert!(scratch.path("file").is_file());

    scratch.write("logs/fiji.csv", FIJI.log(0..3));
    let built = scratch.json("build logs -o map --locators auto,posterior");
    assert_eq!((&built["scans"], &built["emitters"]), (&960.into(), &66.into()));
    assert!(built["tiles"].as_u64().unwrap() >= 3, "Fiji's road crosses the antimeridian");
    assert!(row_of(&built["validation"], "auto")["p50_m"].as_f64().unwrap() < 8.0);
    assert!(built["validation"]["worst_tiles"].as_array().unwrap().len() >= 3);
    assert_eq!(scratch.json("inspect map"), built);
    assert!(scratch.text("map.html").contains("The worst tested tiles"));
    assert_eq!(scratch.names_in("."), ["file", "logs", "map", "map.html"].map(String::from).into());
    for road in [HOME, FIJI] {
        scratch.write("drive.csv", road.log(5..6));
        assert!(mean(&road.errors_m(5, &scratch.ok("locate drive.csv --map map"))) < 6.0);
    }
}

#[test]
fn a_survey_of_too_many_rows_gets_an_atlas_whose_dense_tiles_split() {
    let scratch = Scratch::new();
    scratch.write("home.csv", HOME.log(0..3));
    let limits = "--set atlas.above_rows=1000 --set atlas.tile_readings=1200";
    scratch.ok(&format!("build home.csv -o map --no-validate {limits} {QUICK}"));
    let tiles = scratch.index("map")["tiles"].as_array().unwrap().clone();
    assert!(tiles.len() > 1 && tiles.iter().all(|tile| tile["readings"].as_u64().unwrap() <= 1200));
}

#[test]
fn tiles_leave_no_seams() {
    let scratch = Scratch::new();
    scratch.write("home.csv", HOME.log(0..3));
    scratch.write("drive.csv", HOME.log(5..6));
    scratch.ok(&format!("build home.csv -o file --no-validate {QUICK}"));
    scratch.ok(&format!("build home.csv -o map --tile-km 0.5 --no-validate {QUICK}"));
    assert!(scratch.names_in("map/tiles").len() >= 4);
    for locator in ["posterior", "tracker", "smoother"] {
        let fixes = ["file", "map"]
            .map(|map| scratch.ok(&format!("locate drive.csv --map {map} --locator {locator}")));
        let [whole, tiled] = fixes.each_ref().map(|fixes| HOME.errors_m(5, fixes));
        assert!(mean(&tiled) < 1.1 * mean(&whole), "{locator}: {} {}", mean(&tiled), mean(&whole));
        // A tracker that started again would have the radius of a single scan.
        let radius_m = |line: &str| line.rsplit(',').next().unwrap().parse::<f64>().unwrap();
        for (whole, tiled) in fixes[0].lines().zip(fixes[1].lines()).skip(10) {
            assert!(radius_m(tiled) < 1.3 * radius_m(whole), "{locator}: {tiled} {whole}");
        }
    }
}

#[test]
fn a_trip_gets_the_same_fixes_scan_by_scan_at_once_and_with_one_tile_in_memory() {
    let scratch = Scratch::with_atlas();
    let (map, scans) = (RadioMap::open(scratch.path("map")).unwrap(), HOME.scans_of(5));
    let mut frugal = map.job_settings();
    frugal.set("atlas.memory_mb", "1").unwrap();
    for locator in ["posterior", "tracker"] {
        let engine = Engine::open(scratch.path("map"), [locator]).unwrap();
        let at_once = engine.locate_trip(locator, &scans).unwrap();
        assert!(at_once.iter().all(|fix| fix.is_ok_and(|fix| fix.is_calibrated)));
        let mut trip = map.engine_with([locator], &frugal).unwrap().start_trip(locator).unwrap();
        assert_eq!(scans.iter().map(|scan| trip.locate(scan)).collect::<Vec<_>>(), at_once);
        let stranger = Scan::new().heard("wifi", "elsewhere", -50.0);
        assert_eq!(
            engine.start_trip(locator).unwrap().locate(&stranger),
            Err(NoFix::UnknownEmitters)
        );
        assert!(engine.start_trip("gp-ml").is_err() && engine.start_trip("smoother").is_err());
    }
}

#[test]
fn a_tracker_leaves_its_tile_for_three_far_emitters_or_after_a_pause_but_not_for_one() {
    let scratch = Scratch::with_atlas();
    let engine = Engine::open(scratch.path("map"), ["tracker"]).unwrap();
    let lats_after = |seconds: &[i64]| -> Vec<f64> {
        let far = |&at: &i64| Scan::new().at_ms(1000 * at).heard("wifi", "fiji5", -60.0);
        let mut scans = HOME.scans_of(5)[..20].to_vec();
        scans.extend(seconds.iter().map(far));
        let fixes = engine.locate_trip("tracker", &scans).unwrap();
        fixes[20..].iter().map(|fix| fix.unwrap().lat_lon.unwrap().0.round()).collect()
    };
    assert_eq!(lats_after(&[20, 21, 22]), [50.0, 50.0, -17.0]);
    assert_eq!(lats_after(&[200]), [-17.0]);
}

#[test]
fn an_emitter_is_checked_with_all_its_sightings_and_every_row_is_counted_once() {
    let scratch = Scratch::new();
    let at_home = [(0, "hotspot"), (2, "hotspot"), (0, "router")]
        .map(|(day, name)| HOME.sightings(day, name));
    scratch.write("logs/home.csv", HOME.log(0..3) + &at_home.concat());
    scratch.write(
        "logs/fiji.csv",
        FIJI.log(0..3)
            + &[(1, "hotspot"), (3, "hotspot"), (1, "router")]
                .map(|(day, name)| FIJI.sightings(day, name))
                .concat(),
    );
    scratch.write("logs/home-copy.csv", scratch.text("logs/home.csv"));
    scratch.write("logs/overlap.csv", HOME.log(1..2));
    let built = scratch.json(&format!(
        "build logs -o map --tile-km 0.5 --no-validate --rejects rejects.csv {QUICK}"
    ));
    let (rejects, mut dropped) = (scratch.text("rejects.csv"), 0);
    for log in built["inputs"].as_array().unwrap() {
        let own: u64 = log["dropped"].as_object().unwrap().values().filter_map(Value::as_u64).sum();
        assert_eq!(log["kept"].as_u64().unwrap() + own, log["rows"].as_u64().unwrap());
        dropped += own;
    }
    let count = |reason: &str| rejects.lines().filter(|line| line.ends_with(reason)).count();
    assert_eq!(rejects.lines().collect::<BTreeSet<_>>().len() as u64, dropped + 1);
    assert_eq!([count("moving emitter"), count("earlier site")], [20, 5]);
    assert_eq!(count("row given twice"), HOME.log(1..2).lines().count() - 1);
    assert!(!scratch.atlas_knows("hotspot"));
    scratch.write("ask.csv", "scan,radio,emitter,rss\n1,wifi,router,-50\n");
    assert!(scratch.ok("locate ask.csv --map map").contains(",-16.8"));
}

#[test]
fn places_that_mirror_each_other_build_on_request_and_silent_ground_is_counted() {
    let scratch = Scratch::new();
    let silent: String = (0..30).map(|scan| HOME.moment(1, scan) + ",,,\n").collect();
    scratch.write("logs/vilnius.csv", Road { lat: 55.2, lon: 25.2, ..HOME }.log(0..1) + &silent);
    scratch.write("logs/dubai.csv", Road { lat: 25.2, lon: 55.2, ..FIJI }.log(0..1));
    scratch.refuses("build logs -o map", &["swapped", "atlas.tile_km"]);
    let built = scratch.json(&format!("build logs -o map --tile-km 32 --no-validate {QUICK}"));
    assert_eq!(built["scans"], 320);
    assert_eq!(built["inputs"][1]["dropped"]["nothing heard in its tile"], 30);
}

#[test]
fn the_other_commands_take_an_atlas_with_its_roads() {
    let scratch = Scratch::new();
    let sources = "@town/logs --roads @town/roads.osm --towers @town/towers.csv --no-validate";
    let whole = scratch.json(&format!("build {sources} -o file {QUICK}"));
    let tiled = scratch.json(&format!("build {sources} -o map --tile-km 0.5 {QUICK}"));
    assert_eq!(tiled["emitters"], whole["emitters"]);
    assert_eq!(tiled["scans"], whole["scans"]);

    let cells = ["file", "map"].map(|map| {
        scratch.ok(&format!("export --map {map} --format mls-csv -o cells.csv"));
        let placed = |line: &str| line.split(',').take(8).collect::<String>();
        scratch.text("cells.csv").lines().map(placed).collect::<Vec<_>>()
    });
    assert_eq!(cells[1], cells[0]);
    // Roads that were broken at the borders would confine the route to one tile.
    let lengths_m = ["file", "map"].map(|map| {
        scratch.json(&format!("plan --map {map} --budget-km 500 -o route.gpx"))["distinct_m"]
            .as_f64()
            .unwrap()
    });
    assert!((lengths_m[1] / lengths_m[0] - 1.0).abs() < 0.1, "{lengths_m:?}");
}

#[test]
fn a_runtime_atlas_gives_the_same_fixes_without_the_survey() {
    let scratch = Scratch::with_atlas();
    let export = "export --map map --format runtime-atlas";
    scratch.write("drive.csv", HOME.log(5..6));
    scratch.ok(&format!("{export} -o phone"));
    let fixes = |map: &str| scratch.ok(&format!("locate drive.csv --locator tracker --map {map}"));
    assert_eq!(fixes("phone"), fixes("map"));
    scratch.refuses("refresh drive.csv --map phone", &["without its survey"]);
    scratch.refuses("convert phone -o survey.csv", &["survey"]);
    scratch.refuses("coverage --map phone", &["use the full atlas"]);
    scratch.refuses(&format!("{export} -o map"), &["would be lost"]);
    scratch.refuses(&format!("{export} --radios wifi -o phone"), &["only to an area"]);

    scratch.ok(&format!("{export} --compact --area -16.8,180,900 -o phone"));
    assert_eq!(scratch.json("inspect phone")["emitters"], 25);
    scratch.write("drive.csv", FIJI.log(5..6));
    assert!(mean(&FIJI.errors_m(5, &fixes("phone"))) < 6.0);
}

#[test]
fn an_area_is_cut_out_as_one_file() {
    let scratch = Scratch::with_atlas();
    scratch.refuses("export --map map --format runtime -o cut", &["name a smaller area"]);
    scratch.refuses(
        "export --map map --format runtime --area 8,50,900 -o cut",
        &["nothing that was surveyed"],
    );
    scratch.ok("export --map map --format runtime --compact --area -16.8,180,900 -o cut");
    scratch.write("drive.csv", FIJI.log(5..6));
    assert!(mean(&FIJI.errors_m(5, &scratch.ok("locate drive.csv --map cut"))) < 6.0);
    assert_eq!(scratch.json("inspect cut")["emitters"], 25);
    scratch.ok("report --map map --area 50,8,500 --emitters home3 -o home.html");

    let found = scratch.json("validate drive.csv --map map --locators auto,nn");
    let errors_m = FIJI.errors_m(5, &scratch.ok("locate drive.csv --map map"));
    assert!((row_of(&found, "auto")["mean_m"].as_f64().unwrap() - mean(&errors_m)).abs() < 0.02);
    assert!(
        scratch
            .messages("validate logs/fiji.csv --map map --locators nn")
            .contains("errors are too low")
    );
}

#[test]
fn a_damaged_atlas_and_a_folder_that_is_none_are_refused() {
    let scratch = Scratch::with_atlas();
    scratch.refuses("locate logs --map logs", &["no atlas"]);
    scratch.refuses("locate logs --map map/atlas.json", &["name its folder"]);
    scratch.refuses("build logs --tile-km 1 -o map", &["--force"]);
    scratch.refuses("build logs/home.csv --tile-km 1 -o logs --force", &["is a folder"]);
    scratch.refuses("build @office/survey.csv.gz --tile-km 1 -o office", &["ingest.origin"]);
    scratch.write("swapped.csv", HOME.log(4..5).replace("lat,lon", "lon,lat"));
    scratch.refuses("build logs swapped.csv --tile-km 1 -o other", &["swapped"]);
    for folder in ["map/tiles", "map/index"] {
        for name in scratch.names_in(folder).iter().take(3).map(|name| format!("{folder}/{name}")) {
            let sound = scratch.bytes(&name);
            let mut damaged = sound.clone();
            damaged[sound.len() / 2] ^= 1;
            scratch.write(&name, damaged);
            scratch.refuses("inspect map", &["damaged"]);
            std::fs::remove_file(scratch.path(&name)).unwrap();
            scratch.refuses("inspect map", &[name.rsplit('/').next().unwrap()]);
            scratch.write(&name, sound);
        }
    }
    scratch.write(
        "map/atlas.json",
        scratch.text("map/atlas.json").replace("version\": 2", "version\": 99"),
    );
    scratch.refuses("locate logs --map map", &["newer"]);
}
