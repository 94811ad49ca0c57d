use std::io::{Cursor, Read, Write};

use crate::Scratch;

/// Returns the map with one entry edited and the zip checksums recomputed.
pub fn edited(map: &[u8], entry: &str, edit: impl Fn(Vec<u8>) -> Vec<u8>) -> Vec<u8> {
    let mut old = zip::ZipArchive::new(Cursor::new(map)).unwrap();
    let mut new = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for index in 0..old.len() {
        let (mut file, mut bytes) = (old.by_index(index).unwrap(), Vec::new());
        file.read_to_end(&mut bytes).unwrap();
        let name = file.name().unwrap().to_string();
        new.start_file(&name, zip::write::SimpleFileOptions::default()).unwrap();
        new.write_all(&if name == entry { edit(bytes) } else { bytes }).unwrap();
    }
    new.finish().unwrap().into_inner()
}

#[test]
fn an_invalid_map_is_refused_with_the_cause() {
    let scratch = Scratch::with_map();
    let map = scratch.bytes("map");
    let mut flipped = map.clone();
    flipped[200] ^= 1;
    let newer = |bytes| {
        String::from_utf8(bytes)
            .unwrap()
            .replace("\"format_version\": ", "\"format_version\": 99")
            .into()
    };
    let without_bandwidth = |bytes: Vec<u8>| {
        let mut manifest: serde_json::Value = serde_json::from_slice(&bytes).unwrap();
        manifest["field_bandwidth_m"] = 1e-300.into();
        manifest.to_string().into()
    };
    let cases: [(Vec<u8>, &[&str]); 6] = [
        (edited(&map, "manifest.json", without_bandwidth), &["damaged", "field_bandwidth_m"]),
        (map[..map.len() / 2].to_vec(), &["truncated"]),
        (flipped, &["damaged", "points"]),
        (
            edited(&map, "lpm.parquet", |bytes| bytes[1..].to_vec()),
            &["damaged", "`lpm` fails its checksum"],
        ),
        (edited(&map, "manifest.json", newer), &["newer", "99", "Upgrade"]),
        (scratch.bytes("survey.csv"), &["not a radiomap map"]),
    ];
    for (bytes, words) in cases {
        scratch.write("bad.radiomap", bytes);
        scratch.refuses("locate survey.csv --map bad.radiomap", words);
        scratch.refuses("inspect bad.radiomap", words);
    }
}

#[test]
fn a_map_that_another_zip_tool_has_packed_again_still_opens() {
    let scratch = Scratch::with_map();
    scratch.write("again", edited(&scratch.bytes("map"), "", |bytes| bytes));
    assert_eq!(
        scratch.ok("locate survey.csv --map again"),
        scratch.ok("locate survey.csv --map map")
    );
}

#[test]
fn inspect_gives_the_format_version_of_the_map() {
    let scratch = Scratch::new();
    scratch.write("old", include_bytes!("../maps/format-1/map.radiomap"));
    assert_eq!(scratch.json("inspect old")["format_version"], 1);
}

#[test]
fn an_atlas_keeps_a_no_break_space_in_its_settings_and_reports_bad_towers() {
    let scratch = Scratch::new();
    scratch.write("log", crate::street(0..1));
    scratch.write("towers", "radio,emitter,lat,lon\nwifi,ap1,50,8\nwifi,ap2,north,8\n");
    let build =
        "build log --towers towers -o atlas --no-validate --no-report --set atlas.tile_km=1";
    scratch.refuses(&format!("{build} --strict"), &["towers:3", "bad position"]);
    let messages = scratch.messages(&format!("{build} --set report.tile_credit=a\u{a0}b"));
    assert!(messages.contains("no usable position"), "{messages}");
    scratch.ok("inspect atlas");
}
