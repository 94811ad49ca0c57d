//! Tables of unknown layout, read through the profile that is suggested for them or a shipped one.

use crate::Scratch;

const SHIPPED: &str = "log --profile column-per-emitter";
const OWN: &str = "log --profile profile";

/// Creates a folder with `log` and the `profile` suggested by the error from converting it.
fn with_suggestion(log: &str) -> Scratch {
    let scratch = Scratch::new();
    scratch.write("log", log);
    let message = String::from_utf8(scratch.run("convert log -o out.csv").stderr).unwrap();
    let (_, profile) = message.split_once("--profile:").expect(&message);
    scratch.write("profile", profile);
    scratch
}

#[test]
fn a_column_header_gives_its_address_and_opt_out_but_its_name_is_not_stored() {
    let scratch = with_suggestion(
        "x,y,02:bc:00:00:00:01;time out,shop_nomap 02:bc:00:00:00:02,Guest (06:BC:00:00:00:03)\n\
         0,0,-50,-60,-70\n",
    );
    assert_eq!(scratch.convert(OWN, "emitter"), ["02:bc:00:00:00:01", "06:bc:00:00:00:03"]);
}

#[test]
fn a_not_detected_marker_is_not_a_reading() {
    for marker in ["-100", "-110.0", "-95", "110"] {
        let log =
            "X,Y,AP1,AP2,AP3\n0,0,-50,m,m\n4,0,-60,-88,m\n8,0,m,-70,-80\n".replace('m', marker);
        let scratch = with_suggestion(&log);
        for arguments in [OWN, SHIPPED] {
            assert_eq!(
                scratch.convert(arguments, "rss"),
                ["-50", "-60", "-88", "-70", "-80"],
                "{marker}"
            );
        }
    }
    let faint = with_suggestion("X,Y,AP1,AP2,AP3\n0,0,-50,-96,\n4,0,-60,-96,-80\n");
    assert_eq!(faint.convert(OWN, "rss").len(), 5);
}

#[test]
fn columns_of_other_measurements_are_not_emitters() {
    let scratch = with_suggestion(
        "X,Y,AP1 RTT(mm),AP2 RTT(mm),AP1 RSS(dBm),AP2 RSS(dBm)\n0,0,-30,900,-45,-65\n",
    );
    for arguments in [OWN, SHIPPED] {
        assert_eq!(scratch.convert(arguments, "rss"), ["-45", "-65"]);
    }
}

#[test]
fn the_values_of_longitude_and_latitude_show_whether_they_are_metres() {
    for (positions, columns) in [
        (["8.0001,50", "8.0003,50", "8.0005,50"], "lon,lat"),
        (["-7600.5,4860000", "-7604.5,4860000", "-7608.5,4860000"], "x,y"),
        (["1.125,2", "4.125,2", "7.125,2"], "x,y"),
    ] {
        let rows = positions.map(|at| format!("-50,100,100,{at}\n")).concat();
        let scratch = with_suggestion(&format!("AP1,AP2,AP3,Longitude,Latitude\n{rows}"));
        for arguments in [OWN, SHIPPED] {
            assert_eq!(scratch.convert(arguments, columns), positions);
        }
    }
}

#[test]
fn a_date_column_may_hold_the_whole_time() {
    let scratch = with_suggestion("x,y,date,b1,b2,b3\n0,0,2024-03-13 10:00:05,-60,-200,-200\n");
    assert_eq!(scratch.convert(OWN, "time"), ["2024-03-13T10:00:05Z"]);
}

#[test]
fn rows_without_service_make_no_cell() {
    let scratch = with_suggestion(
        "Time,Lat,Lon,PCI,Cell_Id,RSRP\n1,50,8,0,7000001,-90\n2,50,8,0.0,0.0,-115\n",
    );
    assert_eq!(scratch.convert(OWN, "emitter"), ["7000001"]);
    let scratch = with_suggestion(
        "time,lat,lon,MCC,MNC,LAC,CID,ARFCN,RxLev\n1,50,8,262,1,77,31,5,-70\n1,50,8,262,1,77,0,9,-80\n",
    );
    assert_eq!(scratch.convert(OWN, "emitter"), ["262-1-77-31"]);
}

#[test]
fn hexadecimal_cells_are_suggested_as_such_and_refused_otherwise() {
    let scratch = with_suggestion(
        "time,lat,lon,mcc,mnc,tac,cellid,rsrp\n1,50,8,262,01,0100,10A01,-80\n\
         2,50,8,262,01,0100,10001,-81\n3,50,8,262,01,0100,FFFFFFFF,-82\n",
    );
    assert_eq!(scratch.convert(OWN, "emitter"), ["262-1-256-68097", "262-1-256-65537"]);
    scratch.write("profile", scratch.text("profile").replace("hexadecimal", "# hexadecimal"));
    scratch.refuses("convert log --profile profile -o out.csv", &["cellid", "hexadecimal"]);
}

#[test]
fn positive_levels_need_their_unit_unless_it_is_written() {
    let log =
        "time,lat,lon,BSSID,SIGNAL\n1,50,8,02:bc:00:00:00:01,80\n2,50,8,02:bc:00:00:00:01,20\n";
    let scratch = with_suggestion(log);
    let suggested = scratch.text("profile");
    for profile in [suggested.clone(), suggested.replace("levels", "# levels")] {
        scratch.write("profile", profile);
        scratch.refuses("convert log --profile profile -o out.csv", &["percent"]);
    }
    scratch.write("profile", suggested.replace("\"?\"", "\"percent\""));
    assert_eq!(scratch.convert(OWN, "rss"), ["-60", "-90"]);
    let with_signs = with_suggestion(&log.replace("0\n", "0%\n"));
    assert_eq!(with_signs.convert(OWN, "rss"), ["-60", "-90"]);
}

#[test]
fn a_table_without_a_header_is_refused_as_such() {
    let scratch = Scratch::new();
    scratch.write("profile", "radio = 'wifi'\nemitter_columns = '-*'");
    for log in
        ["-55,-70,-100,2.5,0\n-58,-66,-90,2.5,1\n", "1,50.5,8,wifi,a,-60\n2,50.5,8,wifi,a,-61\n"]
    {
        scratch.write("log", log);
        for arguments in ["log", OWN] {
            scratch.refuses(&format!("convert {arguments} -o out.csv"), &["no header row"]);
        }
    }
}

#[test]
fn a_profile_may_name_one_fixed_emitter() {
    let scratch = Scratch::new();
    scratch.write("log", "time,lat,lon,rssi\n1,50,8,-101\n2,50,8,-104\n");
    let columns = "[columns]\ntime = 'time'\nlat = 'lat'\nlon = 'lon'\nrss = 'rssi'";
    scratch.write("profile", format!("radio = 'lorawan'\nemitter = 'roof'\n{columns}"));
    assert_eq!(scratch.convert(OWN, "emitter,rss"), ["roof,-101", "roof,-104"]);
}

#[test]
fn cells_may_be_known_by_their_code_alone() {
    let scratch = with_suggestion("time,lat,lon,PSC,RSCP\n1,50,8,0,-80\n1,50,8,212,-91\n");
    assert_eq!(scratch.convert(OWN, "radio,emitter"), ["umts,0-code0", "umts,0-code212"]);
}

#[test]
fn an_opt_out_counts_in_any_column_of_text_and_in_a_second_header_row() {
    let kept = ["02:bc:00:00:00:01"];
    let wide = with_suggestion(
        "x,y,02:bc:00:00:00:01,02:bc:00:00:00:02\n,,flat,cafe_nomap\n0,0,-50,-60\n",
    );
    assert_eq!(wide.convert(OWN, "emitter"), kept);
    let long = with_suggestion(
        "scan,lat,lon,Network,BSSID,RSSI\n1,50,8,flat,02:bc:00:00:00:01,-50\n\
         1,50,8,cafe_nomap,02:bc:00:00:00:02,-60\n",
    );
    assert_eq!(long.convert(OWN, "emitter"), kept);
    long.write(
        "log",
        r#"{"items": [{"timestamp": 1710324000000, "position": {"latitude": 50, "longitude": 8},
            "wifiAccessPoints": [{"macAddress": "02:bc:00:00:00:01"},
                {"macAddress": "02:bc:00:00:00:02", "SSID": "cafe_nomap"}]}]}"#,
    );
    assert_eq!(long.convert("log", "emitter"), kept);
}

#[test]
fn a_column_of_asu_is_suggested_as_the_level() {
    let scratch = with_suggestion("scan,lat,lon,lac,cid,csq\n1,50,8,7,4711,20\n");
    scratch.write("profile", scratch.text("profile").replace("\"?\"", "\"asu\""));
    assert_eq!(scratch.convert(OWN, "rss"), ["-73"]);
}
