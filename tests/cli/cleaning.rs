use serde_json::{Value, json};

use crate::formats::pick;
use crate::{HEADER, Scratch, street};

/// A survey table from each scan's second, metres east and readings.
fn drive(scans: impl IntoIterator<Item = (u32, f64, Vec<(String, i32)>)>) -> String {
    let rows = scans.into_iter().flat_map(|(second, east_m, readings)| {
        let lon = 8.0 + east_m / 71_696.0;
        readings.into_iter().map(move |(ap, level)| {
            format!("t,{second},{},50,{lon:.7},wifi,{ap},{level}\n", 1_710_324_000 + second)
        })
    });
    format!("{HEADER}\n{}", rows.collect::<String>())
}

/// Three access points for each 100 m of road, with levels that vary from scan to scan.
fn local(second: u32, east_m: f64) -> Vec<(String, i32)> {
    (0..3)
        .map(|n| (format!("ap{}-{n}", (east_m / 100.0) as i32), -70 - (second as i32 + n) % 7))
        .collect()
}

/// A drive at 10 m/s for 200 seconds, with `change` applied to each scan.
fn changed_drive(change: impl Fn(u32, &mut f64, &mut Vec<(String, i32)>)) -> String {
    drive((0..200).map(|second| {
        let mut east_m = f64::from(second) * 10.0;
        let mut readings = local(second, east_m);
        change(second, &mut east_m, &mut readings);
        (second, east_m, readings)
    }))
}

fn inspect(table: &str) -> Value {
    let scratch = Scratch::new();
    scratch.write("log.csv", table);
    scratch.json("inspect log.csv")
}

#[test]
fn good_data_is_left_alone() {
    let standing =
        drive((0..50).map(|second| (second, 0.0, [local(0, 0.0), local(0, 0.0)].concat())));
    let two_places = drive((0..40).map(|second| {
        (second, f64::from(second / 20) * 250.0, local(second, f64::from(second / 20) * 250.0))
    }));
    for table in [changed_drive(|_, _, _| {}), standing, two_places, street(0..3)] {
        let found = inspect(&table);
        assert_eq!((&found["dropped"], &found["mended"]), (&json!({}), &json!({})));
    }
}

/// A drive, an hour in which the position wanders by up to 15 m, and a drive again.
fn with_a_stay(db_per_m: f64) -> String {
    drive((0..3800).map(|second| {
        let driven_m = 10.0 * f64::from(second.min(100) + second.max(3700) - 3700);
        let is_standing = (100..3700).contains(&second);
        let wander_m = f64::from(is_standing) * 15.0 * (f64::from(second) / 50.0).sin();
        let mut readings = local(second, driven_m + 50.0);
        readings.iter_mut().for_each(|(_, level)| *level += (db_per_m * wander_m) as i32);
        (second, driven_m + wander_m, readings)
    }))
}

#[test]
fn a_receiver_left_standing_keeps_only_its_arrival_and_departure() {
    let found = inspect(&with_a_stay(0.0));
    assert_eq!(found["dropped"].as_object().unwrap().len(), 1, "{found}");
    assert!(found["dropped"]["receiver left standing"].as_u64().unwrap() > 3 * 3500);
    assert!((240..=260).contains(&found["scans"].as_u64().unwrap()), "{found}");
}

#[test]
fn a_long_survey_of_a_small_site_is_not_taken_for_a_stationary_receiver() {
    assert_eq!(inspect(&with_a_stay(0.5))["dropped"], json!({}));
}

#[test]
fn a_position_jump_and_a_frozen_position_are_dropped() {
    let leap = changed_drive(|second, east_m, _| *east_m += if second == 50 { 900.0 } else { 0.0 });
    assert_eq!(inspect(&leap)["dropped"], json!({"impossible jump": 3}));
    let frozen = changed_drive(|second, east_m, _| {
        *east_m = if (50..80).contains(&second) { 500.0 } else { *east_m }
    });
    assert_eq!(inspect(&frozen)["dropped"], json!({"impossible jump": 3 * 29}));
}

#[test]
fn poor_accuracy_is_dropped_however_much_of_the_log_has_it() {
    let with_accuracy = |poor_from: usize| {
        let table = changed_drive(|_, _, _| {});
        let rows = table
            .lines()
            .skip(1)
            .enumerate()
            .map(|(row, line)| format!("{line},{}\n", if row < poor_from { 5 } else { 140 }));
        inspect(&format!("{HEADER},accuracy\n{}", rows.collect::<String>()))
    };
    assert_eq!(with_accuracy(570)["dropped"], json!({"poor accuracy": 30}));
    assert_eq!(with_accuracy(30)["dropped"], json!({"poor accuracy": 570}));
}

#[test]
fn swapped_latitudes_and_longitudes_are_corrected() {
    let scratch = Scratch::new();
    let rows = "1,50,8,wifi,a,-50\n2,8.0001,50.0001,wifi,a,-51\n3,50.0002,8,wifi,a,-52\n";
    let table = scratch.converted(format!("time,lat,lon,radio,emitter,rss\n{rows}"));
    assert_eq!(pick(&table, "lat,lon")[1], "50.0001,8.0001");
    let table = scratch.converted("time,lat,lon,radio,emitter,rss\n1,121.2,31.3,wifi,a,-50\n");
    assert_eq!(pick(&table, "lat,lon"), ["31.3,121.2"]);
}

#[test]
fn rows_are_sorted_and_a_gps_week_rollover_is_corrected() {
    let rows = "2024-03-13T10:00:02Z,0,0,wifi,c,-50\n2004-07-28T10:00:01Z,0,0,wifi,b,-50\n2024-03-13T10:00:00Z,0,0,wifi,a,-50\n";
    let table = Scratch::new().converted(format!("time,x,y,radio,emitter,rss\n{rows}"));
    assert_eq!(
        pick(&table, "time,emitter"),
        ["2024-03-13T10:00:00Z,a", "2024-03-13T10:00:01Z,b", "2024-03-13T10:00:02Z,c"]
    );
}

#[test]
fn a_result_repeated_while_moving_is_dropped_once_the_receiver_has_left() {
    let cached = changed_drive(|second, _, readings| {
        if (50..60).contains(&second) {
            *readings = local(50, 500.0);
        }
    });
    let dropped = inspect(&cached)["dropped"]["cached scan"].as_u64().unwrap();
    assert!((18..=21).contains(&dropped));
}

#[test]
fn a_reading_much_older_than_its_position_is_dropped_only_on_the_move() {
    let dropped = |degrees_per_s: f64| {
        let report = |second: u32| {
            let ap = |n: u32, age_ms: u32| json!({"macAddress": format!("02000000000{n}"), "signalStrength": -70 - (second + n) as i32, "age": age_ms});
            let position = json!({"latitude": 50.0 + degrees_per_s * f64::from(second), "longitude": 8, "age": 500});
            json!({"timestamp": 1_710_324_000 + second, "position": position, "wifiAccessPoints": [ap(1, 0), ap(2, 900), ap(3, 20_000)]})
        };
        inspect(&json!({"items": (0..5).map(report).collect::<Vec<_>>()}).to_string())["dropped"]
            .clone()
    };
    assert_eq!(
        [dropped(1e-4), dropped(0.0)],
        [json!({"reading older than its position": 5}), json!({})]
    );
}

#[test]
fn a_constant_level_is_discarded_but_the_detection_is_kept() {
    let stuck = inspect(&changed_drive(|second, _, readings| {
        readings.extend((second < 40).then(|| ("stuck".to_owned(), -80)))
    }));
    assert_eq!(
        (&stuck["dropped"], &stuck["mended"]),
        (&json!({}), &json!({"level that never changes": 40}))
    );
}

#[test]
fn a_hotspot_is_found_by_geometry_whatever_its_name() {
    let all_along = changed_drive(|second, _, readings| {
        readings.push(("home".to_owned(), -80 - second as i32 % 3))
    });
    assert_eq!(inspect(&all_along)["dropped"], json!({"moving emitter": 200}));
    let loud_for_a_while = changed_drive(|second, _, readings| {
        readings.extend((second < 45).then(|| ("home".to_owned(), -40 - second as i32 % 3)))
    });
    assert_eq!(inspect(&loud_for_a_while)["dropped"], json!({"moving emitter": 45}));
}

#[test]
fn a_relocated_access_point_keeps_only_its_latest_site() {
    let scratch = Scratch::new();
    let later = street(2..3).replace(",ap1,", ",gone,").replace(",ap11,", ",ap1,");
    scratch.write("logs/early.csv", street(0..2));
    scratch.write("logs/later.csv", later);
    let built = scratch.json("build logs -o map --no-validate");
    assert_eq!(
        built["inputs"][0]["dropped"]["emitter's earlier site"],
        street(0..2).matches(",ap1,").count()
    );
    scratch.write("test.csv", "scan,radio,emitter,rss\n1,wifi,ap1,-58\n");
    let lon: f64 = pick(&scratch.ok("locate test.csv --map map --locator centroid"), "lon")[0]
        .parse()
        .unwrap();
    assert!(((lon - 8.0) * 71_696.0 - 550.0).abs() < 50.0);
}

#[test]
fn a_file_or_rows_given_twice_count_once() {
    let scratch = Scratch::new();
    scratch.write("a.csv", street(0..2));
    scratch.write("copy.csv", street(0..2));
    scratch.write("overlap.csv", street(1..3));
    scratch.write("joined.csv", street(3..4).repeat(2));
    let built = scratch.json("build a.csv copy.csv overlap.csv joined.csv -o map --no-validate");
    let rows = |days| street(days).lines().count() - 1;
    let dropped: Vec<&Value> =
        built["inputs"].as_array().unwrap().iter().map(|log| &log["dropped"]).collect();
    let expected = [
        json!({}),
        json!({"file given twice": rows(0..2)}),
        json!({"row given twice": rows(3..4)}),
        json!({"row given twice": rows(1..2)}),
    ];
    assert_eq!(dropped, expected.each_ref());
    assert_eq!(built["scans"], 480);
}

#[test]
fn opted_out_networks_and_excluded_areas_are_left_out_and_no_name_is_stored() {
    let scratch = Scratch::new();
    let name = |line: &str| {
        if line.contains(",ap3,") && line.contains("day1") {
            "Home_NoMap"
        } else if line.contains(",ap4,") {
            "x_optout_y"
        } else {
            "Secret"
        }
    };
    let table: String =
        street(0..2).lines().skip(1).map(|line| format!("{line},{}\n", name(line))).collect();
    scratch.write("log.csv", format!("{HEADER},SSID\n{table}"));
    let built = scratch.json("build log.csv -o map --no-validate --exclude 50,8.00012345,52");
    let dropped = &built["inputs"][0]["dropped"];
    assert_eq!(
        dropped["opted out"],
        table.matches(",ap3,").count() + table.matches(",ap4,").count()
    );
    assert!(dropped["in an excluded area"].as_u64().unwrap() > 0 && built["scans"] == 240 - 25);
    assert!(!String::from_utf8_lossy(&scratch.bytes("map")).contains("Secret"));
}

#[test]
fn rejects_lists_each_dropped_row_and_strict_stops_at_a_malformed_one() {
    let scratch = Scratch::new();
    let log = format!("{HEADER}\nt,1,1,50,8,wifi,a,-50\n\nt,2,2,0,0,wifi,a,-50\n");
    scratch.write("a.csv", &log);
    scratch.ok("build a.csv -o map --strict");
    scratch.write(
        "b.zip",
        crate::formats::zip(&[
            ("one.csv", log.as_bytes()),
            ("two.csv", format!("{HEADER}\nt,3,3,50,8,wifi,a,loud\n").as_bytes()),
        ]),
    );
    scratch.ok("build b.zip -o other --rejects rejects.csv");
    assert_eq!(
        scratch.text("rejects.csv"),
        "file,line,reason\nb.zip/one.csv,4,no position\nb.zip/two.csv,2,bad level\n"
    );
    scratch.refuses("build b.zip -o third --strict", &["b.zip/two.csv:2", "bad level"]);
    scratch.refuses("inspect a.csv --rejects a.csv", &["also an input"]);
}

#[test]
fn cleaning_leaves_test_scans_in() {
    let scratch = Scratch::new();
    scratch.write("survey.csv", changed_drive(|_, _, _| {}));
    scratch.write(
        "test.csv",
        changed_drive(|second, east_m, _| *east_m += if second == 50 { 900.0 } else { 1.0 }),
    );
    let built = scratch.json("build survey.csv --test test.csv --locators nn -o map");
    assert_eq!(built["validation"]["locators"][0]["scans"], 200);
}

#[test]
fn two_files_that_disagree_on_the_order_of_the_axes_are_refused_by_name() {
    let scratch = Scratch::new();
    scratch.write("a.csv", street(0..1));
    scratch.write("b.csv", street(1..3).replace("lat,lon", "lon,lat"));
    scratch.refuses("build a.csv b.csv -o map", &["a.csv", "b.csv", "swapped"]);
    scratch.write("c.csv", street(3..6));
    scratch.ok("convert a.csv b.csv c.csv -o all.csv");
    assert!(pick(&scratch.text("all.csv"), "lat").iter().all(|lat| lat == "50"));
}

#[test]
fn positive_levels_are_corrected_where_their_meaning_is_known() {
    let scratch = Scratch::new();
    let table = scratch
        .converted("scan,radio,emitter,rss\n1,wifi,a,196\n1,wifi,b,61\n1,wifi,c,-70\n2,wifi,a,-7");
    assert_eq!(pick(&table, "emitter,rss"), ["a,-60", "c,-70"], "the last row is cut off");
    scratch.ok("convert log -o out.csv --set ingest.unsigned_levels=true");
    assert_eq!(pick(&scratch.text("out.csv"), "emitter,rss")[1], "b,-61");
}

#[test]
fn wigle_rows_of_one_time_but_different_places_are_different_scans() {
    let row = |lat: f64, name: &str, time: &str| {
        format!("02:00:00:00:00:0{},{name},{time},-60,{lat},8\n", name.len())
    };
    let head = "MAC,SSID,FirstSeen,RSSI,CurrentLatitude,CurrentLongitude\n";
    let rows = [
        row(50.0, "a", "15/03/2024 14:00"),
        row(50.0005, "a", "15/03/2024 14:00"),
        row(50.0, "a", "2000-1-1 0:0:7"),
    ];
    let found = inspect(&format!("{head}{}", rows.concat()));
    assert_eq!((&found["scans"], &found["dropped"]), (&2.into(), &json!({"bad time": 1})));
    // The only row that shows the name is itself unreadable.
    let rows = [row(50.0, "a_nomap", "soon"), row(50.0, "hidden!", "15/03/2024 14:00")];
    assert_eq!(
        inspect(&format!("{head}{}", rows.concat()))["dropped"],
        json!({"bad time": 1, "opted out": 1})
    );
}

#[test]
fn an_area_that_excludes_nothing_is_reported_and_its_file_is_an_input() {
    let scratch = Scratch::new();
    scratch.write("log.csv", street(0..1));
    assert!(
        String::from_utf8(scratch.run("inspect log.csv --exclude 8,50,100").stderr)
            .unwrap()
            .contains("latitude comes first")
    );
    scratch.write("home.geojson", json!({"type": "Point", "coordinates": [8, 50]}).to_string());
    scratch.refuses("inspect log.csv --exclude home.geojson", &["polygons"]);
    scratch.refuses(
        "inspect log.csv --exclude home.geojson --rejects home.geojson",
        &["also an input"],
    );
}

#[test]
fn a_flight_is_dropped_entirely_even_without_altitudes() {
    let east_m = |second: u32| {
        if second < 100 { 10.0 * f64::from(second) } else { 250.0 * f64::from(second - 2900) }
    };
    let cell = |second: u32| vec![(format!("ap{second}"), -90)];
    let found = inspect(&drive(
        (0..100).chain(3000..3008).map(|second| (second, east_m(second), cell(second))),
    ));
    assert_eq!(found["dropped"], json!({"impossible jump": 8}));
}

#[test]
fn readings_distinguish_a_position_frozen_until_the_end_from_a_stop() {
    let frozen = changed_drive(|_, east_m, _| *east_m = east_m.min(1500.0));
    assert_eq!(inspect(&frozen)["dropped"], json!({"frozen position": 49 * 3}));
    let stop = changed_drive(|second, east_m, readings| {
        *east_m = east_m.min(1500.0);
        *readings = local(second, *east_m);
    });
    assert_eq!(inspect(&stop)["dropped"], json!({}));
}

#[test]
fn a_journey_longer_than_a_map_gets_an_atlas_unless_its_far_part_is_excluded() {
    let scratch = Scratch::new();
    let scans = (0..140)
        .map(|step| (200 * step, 5000.0 * f64::from(step), local(step, 5000.0 * f64::from(step))));
    scratch.write("log.csv", drive(scans));
    assert_eq!(scratch.json("inspect log.csv")["kept"], 420);
    assert_eq!(scratch.json("convert log.csv -o out.csv")["kept"], 420);
    assert_eq!(scratch.json("build log.csv -o atlas --no-validate")["scans"], 140);
    let area = json!({"type": "Polygon", "coordinates": [[[8.5, 49], [20, 49], [20, 51], [8.5, 51], [8.5, 49]]]});
    let utf16: Vec<u8> =
        format!("\u{feff}{area}").encode_utf16().flat_map(u16::to_le_bytes).collect();
    scratch.write("area.geojson", utf16);
    assert_eq!(
        scratch.json("build log.csv -o map --no-validate --exclude area.geojson")["scans"],
        8
    );
    assert!(scratch.path("atlas").is_dir() && scratch.path("map").is_file());
}

#[test]
fn a_carried_hotspot_is_dropped_although_it_has_most_of_the_rows() {
    let mut log = "time,lat,lon,radio,emitter,rss\n".to_owned();
    for step in 0..40 {
        let start =
            format!("{},{:.3},8,wifi", 1_710_324_000 + 10 * step, 50.0 + 0.001 * f64::from(step));
        log += &format!("{start},hotspot,{}\n", -36 - step % 7);
        if step % 4 == 0 {
            log += &format!("{start},ap{step},{}\n", -60 - step / 4);
        }
    }
    let found = inspect(&log);
    assert_eq!((&found["kept"], &found["dropped"]), (&10.into(), &json!({"moving emitter": 40})));
}

#[test]
fn a_modems_repeated_results_are_dropped_without_a_warning() {
    let scratch = Scratch::new();
    let repeated = changed_drive(|second, _, readings| {
        *readings = local(second / 20, 200.0 * f64::from(second / 20))
    });
    for (radio, is_warned) in [("wifi", true), ("lte", false)] {
        scratch.write("log.csv", repeated.replace("wifi", radio));
        assert_eq!(scratch.messages("inspect log.csv").contains("most rows"), is_warned);
        assert!(scratch.json("inspect log.csv")["kept"].as_u64().unwrap() < 300);
    }
}
