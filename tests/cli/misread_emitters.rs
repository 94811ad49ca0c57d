//! Emitters that could get two names or the wrong radio, and placeholders mistaken for emitters.

use serde_json::json;

use crate::Scratch;
use crate::formats::pick;

/// Converts a table with these `radio,emitter` values and returns those of the rows that are kept.
fn emitters_of(rows: &[&str]) -> Vec<String> {
    let rows = (1..).zip(rows).map(|(time, row)| format!("{time},50,8,{row},-80\n"));
    let table = format!("time,lat,lon,radio,emitter,rss\n{}", rows.collect::<String>());
    pick(&Scratch::new().converted(table), "radio,emitter")
}

#[test]
fn spellings_of_one_identifier_are_one_emitter() {
    for [first, second] in [
        ["wifi,02:bc:00:00:00:07", r"wifi,02\:BC\:00\:00\:00\:07"],
        ["lorawan,02bc00fffe000007", "lorawan,02-BC-00-FF-FE-00-00-07"],
    ] {
        assert_eq!(emitters_of(&[first, second]), [first; 2]);
    }
}

#[test]
fn a_radio_mode_or_a_placeholder_does_not_create_a_new_radio() {
    let words = ["Unknown", "LTE CA", "lte.", "4G+", "FDD-LTE", "5G NSA", "IWLAN", "", "roaming"];
    let rows = words.map(|word| format!("{word},262-1-77-7000001"));
    assert_eq!(emitters_of(&rows.each_ref().map(String::as_str)), ["lte,262-1-77-7000001"; 9]);
    let kept = emitters_of(&["lte,262-1-77-5", "no service,262-1-77-6", "tetra,262-1-77-7"]);
    assert_eq!(kept, ["lte,262-1-77-5", "tetra,262-1-77-7"]);
}

#[test]
fn an_old_wigle_cell_has_the_radio_of_its_technology() {
    let mut log =
        "MAC,SSID,AuthMode,FirstSeen,RSSI,CurrentLatitude,CurrentLongitude,Type\n".to_owned();
    let cells = [
        (7_000_001, "UNKNOWN"),
        (7_000_001, "LTE"),
        (6_000_001, "UNKNOWN"),
        (31, "HSPA"),
        (32, "EDGE"),
    ];
    for (second, (cell, technology)) in cells.into_iter().enumerate() {
        log += &format!(
            "26201_77_{cell},Net,{technology};de,2017-03-13 10:00:0{second},-80,50,8,GSM\n"
        );
    }
    assert_eq!(
        pick(&Scratch::new().converted(log), "radio"),
        ["lte", "lte", "umts", "umts", "gsm"]
    );
}

#[test]
fn a_cell_without_a_radio_takes_the_one_that_another_report_names() {
    let report = |radio: Option<&str>| {
        let cell = json!({
            "radioType": radio, "mobileCountryCode": 262, "mobileNetworkCode": 1,
            "locationAreaCode": 77, "cellId": 7_000_001, "asu": 40,
        });
        json!({"position": {"latitude": 50, "longitude": 8}, "cellTowers": [cell]})
    };
    let log = json!({"items": [report(None), report(Some("lte"))]}).to_string();
    assert_eq!(pick(&Scratch::new().converted(log), "radio,rss"), ["lte,-100"; 2]);
}

#[test]
fn a_request_may_leave_out_the_leading_zeros_of_an_address() {
    let request = json!({"wifiAccessPoints": [{"macAddress": "2:bc:0:0:0:7"}]}).to_string();
    assert_eq!(pick(&Scratch::new().converted(request), "emitter"), ["02:bc:00:00:00:07"]);
}

#[test]
fn a_cell_with_id_zero_is_dropped() {
    let kept =
        emitters_of(&["gsm,262-1-77-0", "lte,262-1-77-0", "umts,77-0", "lte,0", "lte,9001-0"]);
    assert_eq!(kept, ["lte,9001-0"]);
}

#[test]
fn a_name_in_an_emitters_label_is_not_stored_and_may_opt_out() {
    let kept = emitters_of(&[
        "wifi,home 02:bc:00:00:00:07",
        "wifi,02:bc:00:00:00:08 a_nomap",
        "wifi,b_nomap",
    ]);
    assert_eq!(kept, ["wifi,02:bc:00:00:00:07"]);
}

#[test]
fn hexadecimal_cells_in_a_survey_table_are_refused() {
    let scratch = Scratch::new();
    scratch
        .write("log", "scan,radio,emitter\n1,lte,262-01-1200-1000001\n2,lte,262-01-12A0-10F0001\n");
    scratch.refuses("convert log -o out.csv", &["log:3", "hexadecimal"]);
}

#[test]
fn names_beside_addresses_in_any_notation_are_removed_and_placeholders_are_dropped() {
    let labels = [
        "Floor-12-02-BC-00-00-00-01",
        "Flat/02bc.0000.0001",
        "Flat (2:bc:0:0:0:1)",
        "<unknown>",
        "(not associated)",
    ];
    let mut log = "scan,x,y,radio,emitter\n".to_owned();
    for (scan, label) in labels.iter().enumerate() {
        log += &format!("{scan},{scan},0,wifi,{label}\n");
    }
    let scratch = Scratch::new();
    scratch.write("log", log);
    let mut emitters = scratch.convert("log", "emitter");
    emitters.retain(|emitter| !emitter.is_empty());
    assert_eq!(emitters, ["02:bc:00:00:00:01"; 3]);
}
