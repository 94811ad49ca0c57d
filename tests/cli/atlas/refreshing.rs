//! Refreshing an atlas.

use super::*;

#[test]
fn a_refresh_rewrites_only_the_tiles_that_it_touches_and_clears_the_old_ones() {
    let scratch = Scratch::with_atlas();
    let before = scratch.names_in("map/tiles");
    scratch.write("new.csv", HOME.part(4..5, 0..20));
    let outcome = scratch.json(&format!("refresh new.csv --map map {QUICK}"));
    assert_eq!(
        (&outcome["replaced"], &outcome["changes"]["scans_added"]),
        (&true.into(), &20.into())
    );
    let after = scratch.names_in("map/tiles");
    assert_eq!(after.len(), before.len());
    assert!((1..=2).contains(&after.difference(&before).count()));

    // The same rows in another file are nothing new.
    scratch.write("again.csv", HOME.part(4..5, 0..20) + "\n");
    let again = scratch.json(&format!("refresh new.csv again.csv --map map {QUICK}"));
    assert_eq!(
        (&again["replaced"], again["skipped"].as_array().unwrap().len()),
        (&false.into(), 2)
    );

    // Enough to tune anew, which leaves Fiji's tiles as they are.
    scratch.write("more.csv", HOME.log(5..8));
    let more = scratch.json(&format!("refresh more.csv --map map --no-fading {QUICK}"));
    assert!(more["changes"]["retuned"] == true && more["validation"].is_object());
    assert_eq!(more["gates"].as_array().unwrap().len(), 3);
    assert!(scratch.names_in("map/tiles").intersection(&after).count() >= 3);
    assert_eq!(scratch.json("inspect map")["scans"], 960 + 20 + 600);
    assert_eq!(scratch.names_in("map/index").len(), 3);
}

#[test]
fn logs_that_are_shifted_into_another_tile_or_dated_ahead_fail_a_gate() {
    let scratch = Scratch::with_atlas();
    let index = scratch.index("map");
    scratch.write("shifted.csv", Road { lat: HOME.lat + 0.02, ..HOME }.log(4..5));
    scratch.write("ahead.csv", HOME.log(4..5).replace("2024-03", "2129-03"));
    for (log, words) in [("shifted.csv", "offset"), ("ahead.csv", "max_gap_days")] {
        let output = scratch.run(&format!("refresh {log} --map map {QUICK}"));
        assert_eq!(output.status.code(), Some(1));
        assert!(String::from_utf8_lossy(&output.stderr).contains(words));
    }
    scratch.write("sound.csv", HOME.log(4..5));
    assert_eq!(
        scratch.run(&format!("refresh sound.csv --map map --max-p50-m 0.01 {QUICK}")).status.code(),
        Some(1)
    );
    assert_eq!(scratch.index("map"), index);
    assert!(
        scratch.names_in(".").iter().all(|name| !name.starts_with('.') || name == ".map.set-aside")
    );
}

#[test]
fn a_refresh_reaches_far_tiles_for_an_emitter_that_has_left_them() {
    let scratch = Scratch::new();
    let extra = ["router", "02:00:00:00:00:01"].map(|name| HOME.sightings(0, name)).concat();
    scratch.write("logs/home.csv", HOME.log(0..3) + &extra);
    scratch.write("logs/fiji.csv", FIJI.log(0..3));
    scratch.ok(&format!("build logs -o map --no-validate {QUICK}"));
    assert!(scratch.atlas_knows("02:00:00:00:00:01"));
    scratch.write("new/fiji-later.csv", FIJI.part(4..5, 0..20) + &FIJI.sightings(4, "router"));
    let opt_out = "MAC,SSID,AuthMode,FirstSeen,Channel,RSSI,CurrentLatitude,CurrentLongitude,AltitudeMeters,AccuracyMeters,Type\n\
                   02:00:00:00:00:01,mine_nomap,[ESS],2024-03-15 10:00:00,6,-60,-16.8,179.996,5,4,WIFI\n";
    scratch.write("new/wigle.csv", opt_out);
    let outcome = scratch.json(&format!("refresh new --map map --no-validate {QUICK}"));
    assert_eq!(outcome["changes"]["emitters"][0]["name"], "router");
    assert!(!scratch.atlas_knows("02:00:00:00:00:01"));
    scratch.write("ask.csv", "scan,radio,emitter,rss\n1,wifi,router,-50\n");
    assert!(scratch.ok("locate ask.csv --map map").contains(",-16.8"));

    let excluding =
        scratch.json(&format!("refresh new --map map --no-validate --exclude 50,8,95 {QUICK}"));
    assert_eq!(excluding["changes"]["scans_excluded"], 30);
}

#[test]
fn an_emitter_that_is_heard_just_across_a_border_is_checked_with_its_old_sightings() {
    let scratch = Scratch::new();
    let old = HOME.log(0..3) + &HOME.sightings(0, "hotspot") + &HOME.sightings(2, "hotspot");
    scratch.write("old.csv", old);
    scratch.ok(&format!("build old.csv -o map --tile-km 4 --no-validate {QUICK}"));
    // This grid has a border 2.36 km east of the road's start.
    let beyond = Road { name: "beyond", lon: HOME.lon_at(2420.0), scans: 15, ..HOME };
    scratch.write(
        "new.csv",
        beyond.log(1..2) + &beyond.sightings(1, "hotspot") + &beyond.sightings(3, "hotspot"),
    );
    scratch.ok(&format!("refresh new.csv --map map --no-validate {QUICK}"));
    assert_eq!(scratch.names_in("map/tiles").len(), 2);
    assert!(!scratch.atlas_knows("hotspot"));
}

#[test]
fn excluding_an_area_passes_the_gates_counts_its_rows_and_leaves_no_position() {
    let scratch = Scratch::new();
    scratch.write("home.csv", HOME.log(0..3));
    let built = scratch.json(&format!("build home.csv -o map --tile-km 0.5 {QUICK}"));
    scratch.ok(&format!("build home.csv -o file --no-validate {QUICK}"));
    let worst = &built["validation"]["worst_tiles"][0];
    let area = format!("{},{},150", worst["lat"], worst["lon"]);
    let [atlas, grown] = ["map", "file"].map(|map| {
        scratch.ok(&format!("refresh home.csv --map {map} --tile-km 0.5 --exclude {area} {QUICK}"));
        scratch.json(&format!("inspect {map}"))
    });
    assert!(
        atlas["validation"]["worst_tiles"].as_array().unwrap().iter().all(|tile| tile != worst)
    );
    assert!(atlas["inputs"][0]["dropped"]["in an excluded area"].as_u64() > Some(100));
    assert_eq!(grown["inputs"][0]["dropped"], atlas["inputs"][0]["dropped"]);
    scratch.ok("export --map map --format runtime -o runtime");
    assert!(scratch.json("inspect runtime")["validation"]["worst_tiles"].is_null());
}

#[test]
fn a_known_log_that_now_opts_out_takes_the_network_out_of_a_file_and_of_an_atlas() {
    let scratch = Scratch::new();
    let named = |name: &str| {
        let with_name = |line: &str| match line {
            HEADER => format!("{line},ssid\n"),
            _ => format!("{line},{}\n", if line.contains(",home3,") { name } else { "" }),
        };
        HOME.log(0..2).lines().map(with_name).collect::<String>()
    };
    scratch.write("old.csv", named("mine"));
    scratch.write("new.csv", named("mine_nomap"));
    for options in ["-o map", "-o map --force --tile-km 0.5"] {
        scratch.ok(&format!("build old.csv {options} --no-validate {QUICK}"));
        scratch.ok(&format!("refresh new.csv --map map --no-validate {QUICK}"));
        assert_eq!(scratch.json("inspect map")["emitters"], 40, "{options}");
    }
}

#[test]
fn a_reader_keeps_its_tiles_until_it_is_gone() {
    let scratch = Scratch::with_atlas();
    let (before, engine) =
        (scratch.names_in("map/tiles"), Engine::open(scratch.path("map"), ["tracker"]).unwrap());
    scratch.write("new.csv", HOME.log(4..5));
    let refresh = format!("refresh new.csv --map map --no-validate {QUICK}");
    scratch.ok(&refresh);
    assert!(scratch.names_in("map/tiles").is_superset(&before));
    assert!(engine.locate_trip("tracker", &HOME.scans_of(5)).unwrap().iter().all(Result::is_ok));
    drop(engine);
    scratch.ok(&refresh);
    assert_eq!(scratch.names_in("map/tiles").len(), before.len());
}

#[test]
fn a_map_file_grows_into_an_atlas_and_a_tile_that_grows_splits() {
    let scratch = Scratch::new();
    scratch.write("home.csv", HOME.log(0..3));
    scratch.ok(&format!("build home.csv -o map {QUICK}"));
    scratch.write("swapped.csv", HOME.log(4..5).replace("lat,lon", "lon,lat"));
    let messages = scratch.messages("refresh swapped.csv --map map -o copy --no-validate");
    assert!(messages.contains("taken as swapped") && scratch.path("copy").is_file());
    scratch.write("fiji.csv", FIJI.log(0..3));
    assert!(
        scratch.messages(&format!("refresh fiji.csv --map map {QUICK}")).contains("now an atlas")
    );
    let tiles = scratch.json("inspect map")["tiles"].as_u64();

    scratch.write("more.csv", HOME.log(4..5));
    scratch.ok(&format!(
        "refresh more.csv --map map --no-fading --set atlas.tile_readings=800 {QUICK}"
    ));
    let grown = scratch.json("inspect map");
    assert!(grown["tiles"].as_u64() > tiles && grown["scans"] == 1160 && grown["emitters"] == 66);
    for road in [HOME, FIJI] {
        scratch.write("drive.csv", road.log(6..7));
        assert!(mean(&road.errors_m(6, &scratch.ok("locate drive.csv --map map"))) < 6.0);
    }
}

#[test]
fn the_library_builds_and_refreshes_an_atlas_without_touching_the_old_one() {
    let scratch = Scratch::with_atlas();
    let opened = RadioMap::open(scratch.path("map")).unwrap();
    let build = Build::new([scratch.path("logs")]).settings(opened.settings().clone());
    let built = build.without_validation().run().unwrap();
    assert!(built.is_atlas() && built == opened);

    scratch.write("new.csv", HOME.part(4..5, 0..20));
    let refresh = Refresh::new(SurveyData::files([scratch.path("new.csv")])).without_validation();
    let new = refresh.run(&built).unwrap().map.unwrap();
    drop(built);
    new.save(scratch.path("saved")).unwrap();
    assert_eq!(scratch.json("inspect saved")["scans"], 980);
    assert_eq!(scratch.json("inspect map")["scans"], 960);
}
