use crate::{HEADER, Scratch, street};

#[test]
fn build_writes_the_report_beside_the_map_but_never_over_another_file() {
    let scratch = Scratch::with_map();
    scratch.ok("report --map map -o again.html");
    assert!(scratch.bytes("map.html") == scratch.bytes("again.html"));
    scratch.write("other.html", "mine");
    scratch.ok("build survey.csv -o other.radiomap --no-validate --set particles.count=10");
    assert_eq!(scratch.text("other.html"), "mine");
    scratch.refuses("report --map map -o map", &["also an input"]);
    scratch.refuses("report --map map -o x.html --emitters ap99", &["no emitter `ap99`"]);
}

#[test]
fn an_excluded_area_is_not_kept_among_the_test_scans_either() {
    let scratch = Scratch::new();
    scratch.write("survey.csv", street(0..2));
    scratch.write("test.csv", street(2..3));
    scratch.ok("build survey.csv --test test.csv --exclude 50,8,200 -o map --locators nn --set particles.count=10");
    scratch.ok("export --map map --format geojson --layers errors -o errors.geojson");
    let errors: serde_json::Value = serde_json::from_str(&scratch.text("errors.geojson")).unwrap();
    let east_m = |one: &serde_json::Value| {
        (one["geometry"]["coordinates"][0].as_f64().unwrap() - 8.0) * 71_696.0
    };
    let nearest_m =
        errors["features"].as_array().unwrap().iter().map(east_m).fold(f64::MAX, f64::min);
    assert!((200.0..206.0).contains(&nearest_m), "{nearest_m}");
}

#[test]
fn the_cell_export_omits_cells_that_importers_cannot_read() {
    let scratch = Scratch::new();
    let cells = [
        "gsm,26201_5_77",
        "wcdma,262-01-5-131073",
        "lte,262-01-5-25601",
        "nr,262-01-5-68719476735",
        "lte,unnamed",
    ];
    let rows = (0..2).flat_map(|scan| {
        cells.map(|cell| {
            format!("a,{scan},{},50.0,8.00{scan},{cell},-8{}\n", 1_700_000_000 + scan, 2 * scan)
        })
    });
    scratch.write("cells.csv", format!("{HEADER}\n{}", rows.collect::<String>()));
    scratch.ok("build cells.csv -o map --no-validate");
    let warnings =
        String::from_utf8(scratch.run("export --map map --format mls-csv -o out.csv").stderr)
            .unwrap();
    assert!(
        ["1 cell left out", "1 cell of NR", "without a PCI"]
            .iter()
            .all(|words| warnings.contains(words)),
        "{warnings}"
    );
    // The two scans are 71.7 m apart.
    let rest = ",,8.0005000,50.0000000,36,2,1,1699920000,1699920000,-81\r\n";
    let expected = format!("GSM,262,1,5,77{rest}LTE,262,1,5,25601{rest}UMTS,262,1,5,131073{rest}");
    assert_eq!(scratch.text("out.csv").split_once("averageSignal\r\n").unwrap().1, expected);
    scratch.ok("export --map map --format mls-csv --radios 5G -o out.csv");
    assert!(scratch.text("out.csv").ends_with(&format!("\r\nNR,262,1,5,68719476735{rest}")));
}

#[test]
fn an_invalid_export_or_plan_request_reports_the_cause() {
    let scratch = Scratch::with_map();
    let export = "export --map map -o out --format";
    scratch.refuses(&format!("{export} runtime --layers survey"), &["`survey`", "lpm, histograms"]);
    scratch.refuses(&format!("{export} runtime --radios lte"), &["no `lte`", "wifi"]);
    scratch.refuses(&format!("{export} npz --area 8,50,100"), &["area", "lat 50.0000"]);
    scratch.refuses(&format!("{export} mls-csv"), &["no GSM, UMTS or LTE cell"]);
    scratch.refuses(&format!("{export} geojson --floor 1"), &["GeoTIFF only"]);
    scratch.refuses("plan --map map -o out.gpx", &["no roads", "--roads"]);
    let plan = "plan --roads @town/roads.osm -o out.gpx";
    scratch.refuses(&format!("{plan} --area 20.47,46.52,500"), &["latitude comes first"]);
    scratch.refuses(&format!("{plan} --start 20.47,46.52"), &["latitude comes first"]);
    scratch.refuses(&format!("{plan} --budget-km 0.001"), &["--budget-km"]);
    scratch.refuses(&format!("{plan} -o out.kml"), &[".gpx or .geojson"]);
    assert!(!scratch.path("out").exists() && !scratch.path("out.gpx").exists());
}

#[test]
fn a_site_plan_is_exported_in_degrees_only_with_an_origin() {
    let scratch = Scratch::new();
    scratch.write("site.csv", "scan,x,y,radio,emitter,rss\n1,0,0,ble,a,-50\n2,0,100,ble,a,-70\n");
    scratch.ok("build site.csv -o map");
    scratch.refuses("export --map map --format geojson -o out", &["degrees", "--origin"]);
    scratch.ok("export --map map --format geojson -o out --layers points --origin 0,10,90");
    assert!(scratch.text("out").contains("[10.00089832,0.0]"), "{}", scratch.text("out"));
}

#[test]
fn a_car_keeps_off_footways_and_a_walker_does_not() {
    let scratch = Scratch::new();
    let nodes: String =
        (0..3).map(|i| format!(r#"<node id="{i}" lat="50" lon="8.00{i}"/>"#)).collect();
    let way = |id, kind| {
        format!(
            r#"<way id="{id}"><nd ref="{id}"/><nd ref="{}"/><tag k="highway" v="{kind}"/></way>"#,
            id + 1
        )
    };
    scratch.write(
        "roads.osm",
        format!(
            r#"<osm version="0.6">{nodes}{}{}</osm>"#,
            way(0, "residential"),
            way(1, "footway")
        ),
    );
    let length_m = |more| {
        scratch.json(&format!("plan --roads roads.osm -o out.gpx{more}"))["distinct_m"]
            .as_f64()
            .unwrap()
    };
    assert!((length_m("") - 71.7).abs() < 5.0 && (length_m(" --on-foot") - 143.4).abs() < 0.2);
}

#[test]
fn the_manual_page_and_completions_include_subcommand_options() {
    let scratch = Scratch::new();
    assert!(scratch.ok("man").contains(r"\-\-budget\-km"));
    assert!(scratch.ok("completions bash").contains("mls-csv"));
}

#[test]
fn exported_cells_have_times_even_if_the_map_has_none() {
    let scratch = Scratch::new();
    scratch.write("log.csv", "scan,lat,lon,radio,emitter,rss\n1,50,8,gsm,262-1-5-77,-80\n");
    scratch.ok("build log.csv -o map");
    scratch.ok("export --map map --format runtime -o runtime");
    for map in ["map", "runtime"] {
        scratch.ok(&format!("export --map {map} --format mls-csv -o out.csv"));
        assert_eq!(crate::formats::pick(&scratch.text("out.csv"), "created,updated"), ["0,0"]);
    }
}

#[test]
fn a_spot_on_the_antimeridian_is_cut_in_two() {
    let scratch = Scratch::new();
    scratch.write(
        "log.csv",
        "scan,lat,lon,radio,emitter,rss\n1,65,179.9999,ble,a,-50\n2,65,-179.9998,ble,a,-60\n",
    );
    scratch.ok("build log.csv -o map --set spots.size_m=100");
    scratch.ok("export --map map --format geojson --layers spots -o out");
    let found: serde_json::Value = serde_json::from_str(&scratch.text("out")).unwrap();
    let shapes = found["features"].as_array().unwrap().iter().map(|one| &one["geometry"]);
    let cut = shapes.filter(|shape| shape["type"] == "MultiPolygon").collect::<Vec<_>>();
    let side = |polygon: &serde_json::Value| {
        polygon[0]
            .as_array()
            .unwrap()
            .iter()
            .map(|at| at[0].as_f64().unwrap().signum())
            .sum::<f64>()
    };
    assert!(
        !cut.is_empty()
            && cut
                .iter()
                .all(|shape| side(&shape["coordinates"][0]) * side(&shape["coordinates"][1])
                    == -25.0)
    );
}

#[cfg(target_os = "linux")]
#[test]
fn writing_an_output_preserves_symlinks_ownership_and_earlier_shell_output() {
    use std::os::unix::fs::{MetadataExt, chown, symlink};
    let scratch = Scratch::new();
    let table = scratch.converted(street(0..1));
    symlink("later.csv", scratch.path("link.csv")).unwrap();
    scratch.ok("convert log -o link.csv");
    assert!(scratch.path("link.csv").is_symlink() && scratch.text("later.csv") == table);

    // Only root can change the owner. For other users, this checks that the owner stays the same.
    drop(chown(scratch.path("later.csv"), Some(4321), Some(8765)));
    let owner =
        || scratch.path("later.csv").metadata().map(|file| (file.uid(), file.gid())).unwrap();
    let before = owner();
    scratch.ok("convert log -o link.csv");
    assert_eq!(owner(), before);

    let script = "echo a > all; { \"$0\" convert log -o /dev/stdout; echo b; } >> all";
    let mut shell = std::process::Command::new("sh");
    shell.args(["-c", script, env!("CARGO_BIN_EXE_radiomap")]).current_dir(scratch.path(""));
    assert!(
        shell.output().unwrap().status.success() && scratch.text("all") == format!("a\n{table}b\n")
    );

    // Even root cannot write to /proc, and the output is checked before the log is read.
    scratch.write("empty", "");
    scratch.refuses("build empty -o /proc/map", &["/proc/map", "cannot be written"]);
}
