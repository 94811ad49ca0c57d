//! Damaged rows, positions and times that could be silently misread.

use serde_json::json;

use crate::Scratch;
use crate::formats::{pick, zip};

const WIGLE_1_4: &str = "MAC,SSID,AuthMode,FirstSeen,Channel,RSSI,CurrentLatitude,\
                         CurrentLongitude,AltitudeMeters,AccuracyMeters,Type";
const WIGLE_1_6: &str = "MAC,SSID,AuthMode,FirstSeen,Channel,Frequency,RSSI,CurrentLatitude,\
                         CurrentLongitude,AltitudeMeters,AccuracyMeters,RCOIs,MfgrId,Type";

fn wigle_row(number: u32, name: &str) -> String {
    format!(
        "02:00:00:00:00:0{number},{name},[WPA2],2024-03-13 10:00:0{number},6,-6{number},\
         -20.000{number},-40.5,90,4,WIFI"
    )
}

/// A survey table with one reading at each of `times`, ten metres apart.
fn table_with_times(column: &str, times: &[&str]) -> String {
    let mut table = format!("{column},lat,lon,radio,emitter,rss\n");
    for (number, time) in times.iter().enumerate() {
        table += &format!("{time},50.000{number},8,wifi,a,-6{number}\n");
    }
    table
}

/// Scans without positions, one at each of `times`.
fn scans_at(times: &[&str]) -> String {
    let rows = times.iter().map(|time| format!("{time},wifi,ap {time},-60\n"));
    format!("time,radio,emitter,rss\n{}", rows.collect::<String>())
}

/// Each point has a latitude, a time, and further elements.
fn gpx(points: &[(f64, &str, &str)]) -> String {
    let point = |(lat, time, more): &(f64, &str, &str)| {
        format!("<trkpt lat=\"{lat}\" lon=\"8\"><time>{time}</time>{more}</trkpt>\n")
    };
    format!(
        "<gpx><trk><trkseg>\n{}</trkseg></trk></gpx>",
        points.iter().map(point).collect::<String>()
    )
}

fn rmc(second: u32, lat: &str) -> String {
    let body = format!("GPRMC,1000{second:02}.00,A,{lat},N,00800.0000,E,1.0,0.0,130324,,,A");
    format!("${body}*{:02X}\n", body.bytes().fold(0, |sum, byte| sum ^ byte))
}

#[test]
fn two_rows_on_one_line_are_dropped_wherever_the_first_was_cut() {
    let scratch = Scratch::new();
    let [first, second, third, last] = [1, 2, 3, 4].map(|number| wigle_row(number, "net"));
    for length in (1..=second.len()).step_by(3).chain([second.len()]) {
        let log = format!("{WIGLE_1_4}\n{first}\n{}{third}\n{last}\n", &second[..length]);
        let rows = pick(&scratch.converted(log), "emitter,rss");
        assert_eq!(rows, ["02:00:00:00:00:01,-61", "02:00:00:00:00:04,-64"], "{length}");
    }
}

#[test]
fn an_opt_out_in_a_damaged_row_applies_only_to_its_address() {
    let scratch = Scratch::new();
    let joined = wigle_row(1, "net") + &wigle_row(2, "home_nomap");
    let log = format!("{WIGLE_1_4}\n{joined}\n{}\n{}\n", wigle_row(1, ""), wigle_row(2, ""));
    assert_eq!(pick(&scratch.converted(log), "emitter"), ["02:00:00:00:00:01"]);
}

#[test]
fn a_short_row_is_never_read_shifted() {
    let scratch = Scratch::new();
    let older_rows = format!("{WIGLE_1_6}\n{}\n{}\n", wigle_row(1, "a"), wigle_row(2, "b"));
    let rows = pick(&scratch.converted(older_rows), "rss,lat,lon");
    assert_eq!(rows, ["-61,-20.0001,-40.5", "-62,-20.0002,-40.5"]);

    let lacks_level = wigle_row(2, "b").replace(",-62", "");
    let log = format!("{WIGLE_1_4}\n{}\n{lacks_level}\n", wigle_row(1, "a"));
    assert_eq!(pick(&scratch.converted(log), "rss"), ["-61"]);

    let head = "time,radio,emitter,rss,lat,lon,accuracy\n1,wifi,a,-61,-20,-40,4\n";
    scratch.write("log", format!("{head}2,wifi,a,-20,-40,4\n3,wifi,a,-63,-20,-40,4\n"));
    assert_eq!(scratch.json("inspect log")["dropped"], json!({"wrong number of fields": 1}));
}

#[test]
fn local_times_that_fit_a_track_in_two_ways_need_the_zone() {
    let scratch = Scratch::new();
    let times = ["10", "11", "12"].map(|hour| format!("2024-03-13T{hour}:00:00Z"));
    scratch.write(
        "track.gpx",
        gpx(&[(50.0, &times[0], ""), (50.1, &times[1], ""), (50.2, &times[2], "")]),
    );
    scratch.write("log", scans_at(&["2024-03-13 11:00", "2024-03-13 12:00", "2024-03-13 13:00"]));
    scratch.refuses("convert log track.gpx -o out.csv", &["ingest.timezone=+01:00"]);
    let rows = scratch.convert("log track.gpx --set ingest.timezone=+01:00", "lat");
    assert_eq!(rows, ["50", "50.1", "50.2"]);
    assert_eq!(scratch.convert("log track.gpx --set ingest.timezone=UTC", "lat"), ["50.1", "50.2"]);
}

#[test]
fn the_timezone_setting_applies_to_a_track_without_a_zone() {
    let scratch = Scratch::new();
    let points = [(50.0, "2024-03-13T12:00:00", ""), (50.0002, "2024-03-13T12:00:20", "")];
    scratch.write("track.gpx", gpx(&points));
    scratch.write("log", scans_at(&["2024-03-13T10:00:10Z"]));
    scratch.refuses("convert log track.gpx -o out.csv", &["ingest.timezone=+02:00"]);
    assert_eq!(scratch.convert("log track.gpx --set ingest.timezone=+02:00", "lat"), ["50.0001"]);
}

#[test]
fn an_invalid_track_point_does_not_affect_scan_positions() {
    let scratch = Scratch::new();
    let times = ["00", "10", "20"].map(|second| format!("2024-03-13T10:00:{second}Z"));
    scratch.write("log", scans_at(&[&times[1]]));
    let gpx_with =
        |more| gpx(&[(50.0, &times[0], ""), (50.004, &times[1], more), (50.0002, &times[2], "")]);
    let damaged = rmc(10, "5000.1060").replace(".1060", ".160").replace('*', "");
    for track in [
        gpx_with("<src>network</src>"),
        gpx_with("<fix>none</fix>"),
        [rmc(0, "5000.0000"), damaged, rmc(20, "5000.0120")].concat(),
    ] {
        scratch.write("track", &track);
        assert_eq!(scratch.convert("log track", "lat"), ["50.0001"], "{track}");
    }
    scratch.write("track", rmc(0, "5059.0000") + &rmc(20, "5061.0000"));
    scratch.refuses("convert log track -o out.csv", &["track:2", "60 minutes"]);
}

#[test]
fn a_position_from_the_network_is_dropped_from_a_table() {
    let scratch = Scratch::new();
    let log = "time,lat,lon,provider,radio,emitter\n1,50,8,gps,wifi,a\n90,50.01,8,network,wifi,a\n";
    assert_eq!(pick(&scratch.converted(log), "lat"), ["50"]);
}

#[test]
fn hemisphere_columns_give_the_sign() {
    let scratch = Scratch::new();
    scratch.write(
        "profile",
        "radio='wifi'\n[columns]\ntime='time'\nlat='lat'\nlon='lon'\nemitter='emitter'",
    );
    for (names, values) in [("NS,EW", "S,W"), ("a,b", "south,West"), ("hemisphere,wet", "SW,N")] {
        scratch.write(
            "log",
            format!("time,lat,lon,{names},radio,emitter\n1,20.5,40.5,{values},wifi,a\n"),
        );
        for arguments in ["log", "log --profile profile"] {
            assert_eq!(scratch.convert(arguments, "lat,lon"), ["-20.5,-40.5"], "{names}");
        }
    }
    let no_hemisphere = "time,lat,lon,heading,radio,emitter\n1,20.5,40.5,W,wifi,a\n";
    assert_eq!(pick(&scratch.converted(no_hemisphere), "lat,lon"), ["20.5,40.5"]);
}

#[test]
fn metres_in_degree_columns_and_degrees_in_metre_columns_are_refused() {
    let scratch = Scratch::new();
    for (names, positions, words) in [
        (
            "lat,lon",
            ["5540000,430000", "5540010,430000", "5540020,430000"],
            ["out of range", "--crs"],
        ),
        ("lat,lon", ["1.5,3", "4,3", "6.5,3"], ["like metres", "`x`"]),
        ("x,y", ["8,50", "8,50.0003", "8,50.0006"], ["like degrees", "`lat`"]),
    ] {
        let rows = (1..).zip(positions).map(|(scan, at)| format!("{scan},{at},wifi,a\n"));
        scratch.write("log", format!("scan,{names},radio,emitter\n{}", rows.collect::<String>()));
        scratch.refuses("convert log -o out.csv", &words);
    }
}

#[test]
fn a_count_since_boot_needs_its_unit() {
    let scratch = Scratch::new();
    // Read as Unix seconds, these would be in the future, in the 1970s, and weeks apart.
    for start in [3_100_000_000u64, 90_000_000, 1_300_000_000] {
        let counts = [0, 2_500_000, 5_000_000].map(|step| (start + step).to_string());
        let counts = counts.each_ref().map(String::as_str);
        scratch.write("log", table_with_times("time", &counts));
        scratch.refuses("convert log -o out.csv", &["times", "ingest.time_unit"]);
        let times = scratch.convert("log --set ingest.time_unit=us", "time");
        assert!(times[1].starts_with("1970-01-01T00") && times[1].ends_with("2.500Z"), "{times:?}");
        scratch.write("log", table_with_times("time (us)", &counts));
        assert_eq!(scratch.convert("log", "time"), times);
    }
}

#[test]
fn a_time_without_separators_or_with_a_zones_name_is_read() {
    let scratch = Scratch::new();
    for time in ["20240313100005250", "2024-03-13 11:00:05.250 CET"] {
        let table = scratch.converted(table_with_times("time", &[time]));
        assert_eq!(pick(&table, "time"), ["2024-03-13T10:00:05.250Z"]);
    }
}

#[test]
fn an_age_may_have_a_thousands_separator() {
    let scratch = Scratch::new();
    for log in [
        "time,lat,lon,radio,emitter,age_ms\n1,50,8,wifi,a,\"2,400\"\n",
        "time;lat;lon;radio;emitter;age_ms\n1;50,25;8;wifi;a;2.400\n",
    ] {
        assert_eq!(pick(&scratch.converted(log), "age_ms"), ["2400"]);
    }
}

#[test]
fn reports_with_a_date_but_no_time_of_day_are_single_scans() {
    let scratch = Scratch::new();
    let report = |place: u32| {
        json!({
            "timestamp": 1_710_288_000_000u64,
            "position": {"latitude": 50.0 + 0.001 * f64::from(place), "longitude": 8},
            "wifiAccessPoints": [{"macAddress": format!("02:00:00:00:{place:02x}:00")}],
        })
    };
    let shuffled: Vec<_> = (0..20).map(|number| report(number * 7 % 20)).collect();
    scratch.write("log", json!({ "items": shuffled }).to_string());
    scratch.ok("convert log -o table.csv");
    for log in ["log", "table.csv"] {
        let found = scratch.json(&format!("inspect {log}"));
        assert_eq!((&found["kept"], &found["trips"]), (&20.into(), &20.into()));
    }
}

#[test]
fn a_marauder_log_may_begin_with_many_rows_without_a_fix() {
    let no_fix = "02:00:00:00:00:09,net,[WPA2],,6,-70,999.0,999.0,0,0,WIFI\n".repeat(300);
    let table = Scratch::new().converted(format!("Starting\n{no_fix}{}\n", wigle_row(1, "net")));
    assert_eq!(pick(&table, "emitter,lat"), ["02:00:00:00:00:01,-20.0001"]);
}

#[test]
fn a_zip_of_logs_may_have_a_manifest() {
    let log = table_with_times("time", &["1"]);
    let archive = zip(&[("manifest.json", b"{}"), ("log.csv", log.as_bytes())]);
    assert_eq!(pick(&Scratch::new().converted(archive), "rss"), ["-60"]);
}

#[test]
fn a_time_zone_or_am_pm_marker_is_read_wherever_the_table_gives_it() {
    let scratch = Scratch::new();
    for (columns, values) in [
        ("time (UTC)", "2024-03-13 14:30:00"),
        ("utc_date,date,Time (GMT+2)", ",2024-03-13,16:30:00"),
        ("time,timezone", "2024-03-13 09:30:00,-05:00"),
        ("time,timezone", "2024-03-13T14:30:00Z,-05:00"),
        ("date,time,half,tz", "2024-03-13,03:30:00,PM,UTC+1"),
    ] {
        scratch.write("log", table_with_times(columns, &[values]));
        let times = scratch.convert("log --set ingest.timezone=Asia/Tokyo", "time");
        assert_eq!(times, ["2024-03-13T14:30:00Z"], "{columns}");
    }
}

#[test]
fn a_date_of_six_digits_needs_its_order() {
    let scratch = Scratch::new();
    scratch.write("log", table_with_times("date,time", &["030424,143000.00"]));
    scratch.refuses("convert log -o out.csv", &["030424", "ingest.date_order"]);
    let times = scratch.convert("log --set ingest.date_order=day-first", "time");
    assert_eq!(times, ["2024-04-03T14:30:00Z"]);
}

#[test]
fn positions_in_another_notation_are_converted_or_refused() {
    let scratch = Scratch::new();
    let table =
        |columns: &str, values: &str| format!("scan,{columns},radio,emitter\n1,{values},wifi,a\n");
    for (columns, values) in [
        ("lat,ns,lon,ew", "2030.0060,S,04015.0000,W"),
        ("Latitude (S),Longitude (°W)", "20.5001,40.25"),
        ("Latitude (N/S),Longitude (E/W)", "-20.5001,-40.25"),
    ] {
        let rows = pick(&scratch.converted(table(columns, values)), "lat,lon");
        assert_eq!(rows, ["-20.5001,-40.25"], "{columns}");
    }
    for (values, cause) in
        [("2030.0060,04015.0000", "minutes"), ("205001000,402500000", "power of ten")]
    {
        scratch.write("log", table("lat,lon", values));
        scratch.refuses("convert log -o out.csv", &[cause]);
    }
    scratch.write("log", scans_at(&["2024-03-13T10:00:00Z"]));
    let sentence =
        |second| format!("$GPRMC,10000{second},A,20.500100,S,40.250000,W,1,0,130324,,,A\n");
    scratch.write("track", sentence(0) + &sentence(1));
    assert_eq!(scratch.convert("log track", "lat,lon"), ["-20.5001,-40.25"]);
}

#[test]
fn a_row_whose_gps_had_no_fix_has_no_position() {
    let log = "scan,lat,lon,fix,radio,emitter\n1,50,8,A,wifi,a\n2,50.004,8,V,wifi,b\n";
    let rows = pick(&Scratch::new().converted(log), "lat");
    assert!(rows.contains(&"50".to_owned()) && !rows.contains(&"50.004".to_owned()), "{rows:?}");
}

#[test]
fn wigles_type_may_be_typed_in_full_width_letters() {
    let log = format!("{WIGLE_1_4}\n{}\n", wigle_row(1, "net").replace("WIFI", "ＷＩＦＩ"));
    assert_eq!(pick(&Scratch::new().converted(log), "radio"), ["wifi"]);
}
