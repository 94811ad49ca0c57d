//! Behaviour specific to individual loggers.

use serde_json::json;

use crate::formats::{database, pick, zip};
use crate::{HEADER, Scratch, street};

const A: &str = "02:00:00:00:00:0a";
const B: &str = "02:00:00:00:00:0b";
const KISMET: &str = "CREATE TABLE devices (devmac, type, device);
    CREATE TABLE packets (ts_sec, phyname, sourcemac, lat, lon, signal, dlt, packet);";
const WIGLE: &str = "MAC,SSID,AuthMode,FirstSeen,Channel,RSSI,CurrentLatitude,CurrentLongitude,AltitudeMeters,AccuracyMeters,Type";

/// Converts a log, checks that there is no warning, and returns the named columns.
#[track_caller]
fn read(log: impl AsRef<[u8]>, columns: &str) -> Vec<String> {
    let scratch = Scratch::new();
    scratch.write("log", log);
    let messages = scratch.messages("convert log -o out.csv");
    assert!(!messages.contains("warning"), "{messages}");
    pick(&scratch.text("out.csv"), columns)
}

#[test]
fn kismet_gives_levels_from_beacons_and_probe_responses_whether_or_not_their_sender_is_listed() {
    let packet = |link: u32, header: &str, kind: &str, level: i32| {
        let frame = format!("{header}{kind}000000ffffffffffff02000000000a02000000000a0000");
        format!(
            "INSERT INTO packets VALUES (1710324000, 'IEEE802.11', '{A}', 50, 8, {level}, {link}, x'{frame}');"
        )
    };
    let radiotap = "00000a00000000000000";
    let mut packets = vec![
        packet(127, radiotap, "80", -80),
        packet(105, "", "50", -81),
        packet(192, "0000080069000000", "80", -82),
    ];
    // ACK, CTS, block-ack, PS-Poll, a probe request and data.
    packets
        .extend(["d4", "c4", "94", "a4", "40", "08"].map(|kind| packet(127, radiotap, kind, -40)));
    assert_eq!(
        read(database(&format!("{KISMET}{}", packets.concat())), "rss"),
        ["-80", "-81", "-82"]
    );
}

#[test]
fn a_database_left_in_the_middle_of_a_write_is_read_as_it_was_before_and_stays_untouched() {
    for (mode, ending) in [("DELETE", "-journal"), ("WAL", "-wal")] {
        let scratch = Scratch::new();
        let writer = rusqlite::Connection::open(scratch.path("live")).unwrap();
        let add = |rows: u32| {
            format!(
                "WITH n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {rows})
                 INSERT INTO packets SELECT 1710324000 + i, 'BTLE', '{A}', 50, 8 + i / 1e5, -60 - i % 9, 0, zeroblob(900) FROM n;"
            )
        };
        let steps = [
            KISMET,
            &add(40),
            "PRAGMA cache_size = 1; BEGIN; UPDATE packets SET signal = -30;",
            &add(400),
        ];
        writer.execute_batch(&format!("PRAGMA journal_mode = {mode}; {}", steps.concat())).unwrap();
        let saved = ["", ending]
            .map(|ending| (format!("cut/log{ending}"), scratch.bytes(&format!("live{ending}"))));
        saved.iter().for_each(|(name, bytes)| scratch.write(name, bytes));
        assert!(!scratch.messages("convert cut -o out.csv").contains("warning"));
        let levels = pick(&scratch.text("out.csv"), "rss");
        assert!(levels.len() == 40 && levels[0] == "-61", "{mode}: {levels:?}");
        assert!(saved.iter().all(|(name, bytes)| scratch.bytes(name) == *bytes));
        assert_eq!(scratch.path("cut").read_dir().unwrap().count(), 2);
    }
}

#[test]
fn network_survey_distinguishes_classic_bluetooth_and_drops_stale_positions() {
    let head = "deviceTime,latitude,longitude,missionId,sourceAddress,signalStrength,supportedTechnologies,otaDeviceName,locationAge";
    let row = |second: u32, fix: u32, address: &str, kind: &str, name: &str| {
        let (lon, age_ms) = (8.0 + f64::from(fix) * 2e-4, 1000 * (second - fix));
        format!(
            "2024-03-13T10:00:{second:02}Z,50,{lon:.4},m,{address},-{},{kind},{name},{age_ms}\n",
            60 + second
        )
    };
    let rows = [
        row(0, 0, A, "BR_EDR", "radio"),
        row(1, 1, B, "LE", "keys_nomap"),
        row(2, 2, A, "LE", ""),
        row(9, 2, A, "LE", ""),
        row(14, 14, A, "LE", ""),
    ];
    assert_eq!(
        read(format!("{head}\n{}", rows.concat()), "radio,rss"),
        ["bluetooth,-60", "ble,-62", "ble,-74"]
    );
}

#[test]
fn g_nettrack_on_non_standalone_5g_gives_each_level_to_its_own_cell() {
    let head = "Timestamp,Longitude,Latitude,Operator,Node,CellID,LAC,NetworkTech,NetworkMode,Level,ARFCN,PSC,RAWCELLID,\
                SecondCell_NODE,SecondCell_CELLID,SecondCell_RSRP,SecondCell_PSC,SecondCell_ARFCN,NTech1,NCell1,NARFCN1,NRxLev1";
    let rows = [
        "4,210,77,5G,5G NSA,-80,631000,5,2147483647,4,210,-90,5,1300,4G,5,1300,-90",
        "4,210,77,5G,5G NSA,-81,1300,5,1234,4,210,-91,5,1300,2G,,12,-113",
        "4,210,77,5G,LTE,-92,1300,5,1234,,,,,,2G,,12,-113",
        "262143,8191,77,4G,LTE,-93,1300,6,2147483647,,,,,,2G,,12,-113",
        "9,1,77,5G,5G SA,-84,631000,7,5000000001,,,,,,2G,,12,-113",
    ];
    let rows = rows
        .iter()
        .enumerate()
        .map(|(second, row)| format!("2024.03.13_10.00.0{second},8,50,26201,{row}\n"));
    let expected = [
        "lte,262-1-77-1234,-90",
        "nr,262-1-77-code5@631000,-80",
        "lte,262-1-77-1234,-91",
        "lte,262-1-77-1234,-92",
        "lte,262-1-77-code6@1300,-93",
        "nr,262-1-77-5000000001,-84",
    ];
    assert_eq!(
        read(format!("{head}\n{}", rows.collect::<String>()), "radio,emitter,rss"),
        expected
    );
    let other_layout = "Timestamp,Longitude,Latitude,CellID,NetworkMode,RSRP,RSSI,LACHEX,RAWCELLID\n2024.03.13_10.00.00,8,50,210,LTE,-90,-60,4D,1234\n";
    assert_eq!(read(other_layout, "emitter,rss"), ["77-1234,-90"]);
}

#[test]
fn a_neighbour_keeps_its_name_across_a_border_of_areas_but_not_across_a_country() {
    let head = "Timestamp,Longitude,Latitude,Operator,CellID,LAC,NetworkTech,Level,NTech1,NCell1,NARFCN1,NRxLev1";
    let row = |minute: u32, lat: f64, area: u32| {
        format!("2024.03.13_10.{minute:02}.00,8,{lat},26201,10{area},{area},4G,-90,4G,5,1300,-99\n")
    };
    let names = read(
        format!("{head}\n{}{}{}", row(0, 50.0, 78), row(1, 50.001, 77), row(30, 50.3, 79)),
        "emitter",
    );
    assert_eq!(
        [&names[1], &names[3], &names[5]],
        ["262-1-77-code5@1300", "262-1-77-code5@1300", "262-1-79-code5@1300"]
    );
}

#[test]
fn umts_asu_uses_mozillas_scale_in_json_and_androids_in_tables() {
    let cell = |asu: i32| json!({"radioType": "wcdma", "locationAreaCode": 7, "cellId": 70_000 + asu, "asu": asu});
    let report = json!({"position": {"latitude": 50, "longitude": 8}, "cellTowers": [cell(30), cell(-4), cell(92)]});
    assert_eq!(
        read(json!({"items": [report]}).to_string(), "rss,complete"),
        ["-86,0", "-120,0", ",0"]
    );
    assert_eq!(
        read(
            "mcc,mnc,lac,cellid,lat,lon,signal,measured_at,act\n262,1,7,9,50,8,30,1710324000,UMTS\n",
            "rss"
        ),
        ["-90"]
    );
}

#[test]
fn neostumblers_reports_are_partial_and_a_geolocate_request_is_one_whole_scan() {
    let table = format!(
        "timestamp,latitude,longitude,locationAge,macAddress,wifiScanAge,signalStrength\n1710324000000,50,8,0,{A},900,-60\n"
    );
    assert_eq!(read(zip(&[("wifis.csv", table.as_bytes())]), "complete"), ["0"]);
    let request = json!({"considerIp": true, "wifiAccessPoints": [{"macAddress": A, "signalStrength": -60}, {"macAddress": B}]});
    for text in [
        request.to_string(),
        format!("{request:#}"),
        format!("[{request}]"),
        format!("// saved\n{}", request.to_string().replace("true", "NaN")),
    ] {
        assert_eq!(
            Scratch::new().converted(text),
            format!("trip,scan,radio,emitter,rss\nlog,0,wifi,{A},-60\nlog,0,wifi,{B},\n")
        );
    }
}

#[test]
fn a_malformed_json_line_does_not_affect_other_lines() {
    let line = json!({"lat": 50, "lon": 8, "wifi": [{"key": A, "signal": -60}]}).to_string();
    for cut in 2..line.len() {
        let scratch = Scratch::new();
        scratch.write("log", format!("{line}\n{}\n{line}\n", &line[..cut]));
        let found = scratch.json("inspect log");
        assert_eq!(
            (&found["kept"], &found["dropped"]),
            (&2.into(), &json!({"unreadable record": 1})),
            "{cut}"
        );
    }
}

#[test]
fn joined_wigle_files_keep_their_own_columns_devices_and_zones() {
    let old = |release: &str, second: u32| {
        format!(
            "WigleWifi-1.4,appRelease={release},model=P{second}\n{WIGLE}\n{A},x,[ESS],2024-03-13 10:00:0{second},1,-6{second},50,8,90,4,WIFI\n"
        )
    };
    let new = format!(
        "WigleWifi-1.6,appRelease=2.90,model=P3\n{}\n{A},x,[ESS],2024-03-13 10:00:03,1,2412,-63,50,8,90,4,,,WIFI\n",
        WIGLE.replace("RSSI", "Frequency,RSSI").replace("Type", "RCOIs,MfgrId,Type")
    );
    let scratch = Scratch::new();
    scratch.write("log", [old("2.78", 1), new, old("2.64", 2)].concat());
    scratch.ok("convert log -o out.csv --set ingest.timezone=+01:00");
    let expected = [
        "2024-03-13T10:00:01Z,P1,-61",
        "2024-03-13T10:00:03Z,P3,-63",
        "2024-03-13T09:00:02Z,P2,-62",
    ];
    assert_eq!(pick(&scratch.text("out.csv"), "time,device,rss"), expected);
}

#[test]
fn airodump_takes_the_time_of_the_gps_and_leaves_out_clients() {
    let row = |second: u32, gps: &str, name: &str, place: &str, kind: &str| {
        format!(
            "2024-03-13 12:00:0{second},{gps},{name},{A},-6{second}, WPA2 ,{place},3.5,4.5,{kind}\r\n"
        )
    };
    let rows = [
        row(0, "2024-03-13 10:00:00", "a,b", "50,8", "AP"),
        row(1, "2024-03-13 10:00:01", "", "50,8", "Client").repeat(5),
        row(2, "1900-01-00 00:00:00", "", "50,8", "AP"),
    ];
    let head = "LocalTime, GPSTime, ESSID, BSSID, Power, Security, Latitude, Longitude, Latitude Error, Longitude Error, Type\r\n";
    let expected = ["2024-03-13T10:00:00Z,4.5,-60,0", "2024-03-13T10:00:02Z,4.5,-62,0"];
    assert_eq!(read(format!("{head}{}", rows.concat()), "time,accuracy,rss,complete"), expected);
}

#[test]
fn cellmapper_and_marauder_need_no_header() {
    let rows =
        "50,8,90,262,1,77,1234,-90,LTE,LTE-A,1300,9\n50,8.001,90,262,1,7,21,-80,GSM,EDGE,,\n";
    let header = "latitude,longitude,altitude,MCC,MNC,LAC,CID,signal,type,subtype,ARFCN,PSC\n";
    for log in [
        rows.to_owned(),
        format!("{header}{rows}"),
        format!("Drive,,,,,,,,,,,\n{}", rows.replace("LTE", "ＬＴＥ")),
    ] {
        assert_eq!(
            read(log, "scan,emitter,rss,serving"),
            ["0,262-1-77-1234,-90,1", "1,262-1-7-21,-80,1"]
        );
    }
    let serial = format!(
        "clk_drv:0x00,q_drv:0x00,d_drv:0x00,cs0_drv:0x00\n{}> 1 | {A},a,b,[WPA2_PSK],2024-3-13 10:0:0,1,-60,50,8,90.5,4,WIFI\nAPs: 1\n\
         Device: my,keys{B},,[BLE],2024-3-13 10:0:1,0,-70,50,8,90.5,4,BLE\n\
         Device: x_nomap{A},,[BLE],2024-3-13 10:0:2,0,-70,50,8,90.5,4,BLE\n",
        "booting\n".repeat(80)
    );
    assert_eq!(
        read(serial, "radio,emitter,rss"),
        [format!("wifi,{A},-60"), format!("ble,{B},-70")]
    );
}

#[test]
fn vistumbler_of_any_version_gives_the_same_readings() {
    let csv = format!(
        "SSID,BSSID,SIGNAL,LATITUDE,LONGITUDE,DATE(UTC),TIME(UTC)\n\
         x,{A},80,-33.5,-70.75,2024-03-01,10:00:00\nx,{A},0,-33.5,-70.75,2024-03-01,10:00:01\nx,{A},60,-33.5,-70.75,2024-03-02,10:00:00\n"
    );
    let old = format!(
        "# Vistumbler VS1 - Detailed Export Version 1.0\n1|S 3330.0000|W 07045.0000|7|03-01-2024|10:00:00\n\
         2|S 3330.0000|W 07045.0000|7|03-02-2024|10:00:00\n#1|a|{A}|m|a|e|3|n|1|1|6|I|u|1,80-2,60\n"
    );
    let fix = |id: u32| {
        format!("{id}|S 3330.0000|W 07045.0000|7|1|90|47|0|0|0|2024-03-0{id}|10:00:00.000\r\n")
    };
    let new = format!(
        "# Vistumbler VS1\r\n{}{}x|{A}|m|a|e|3|n|1|1|6|99|-60|I|u|1,99,-60\\2,50,-70\r\n",
        fix(1),
        fix(2)
    );
    for log in [csv, old, new] {
        let expected =
            ["2024-03-01T10:00:00Z,-33.5,-70.75,-60", "2024-03-02T10:00:00Z,-33.5,-70.75,-70"];
        assert_eq!(read(log, "time,lat,lon,rss"), expected);
    }
}

#[test]
fn what_a_spreadsheet_did_to_times_identities_and_labels_is_undone() {
    let days = format!(
        "{WIGLE}\n{A},x,[ESS],45364.4166666667,1,-60,50,8,90,4,WIFI\n{A},x,[ESS],45364.4166898148,1,-60,50,8,90,4,WIFI\n"
    );
    assert_eq!(read(days, "time"), ["2024-03-13T10:00:00Z", "2024-03-13T10:00:02Z"]);
    for [area, id] in [["\"7,700\"", "\"1,234,567\""], ["7.700", "1.234.567"]] {
        let table = format!(
            "mcc,mnc,lac,cellid,lat,lon,signal,measured_at,act,pci\n262,1,{area},{id},50,8,-90,1710324000,LTE,4\n"
        );
        assert_eq!(read(table, "emitter"), ["262-1-7700-1234567"]);
    }
    let scratch = Scratch::new();
    let broken = scratch.converted(street(0..1).replace("day0", "\"first\nday\""));
    assert_eq!(broken.replace("\"first\nday\"", "day0"), scratch.converted(street(0..1)));
    assert_eq!(scratch.converted(&broken), broken);
}

#[test]
fn tracks_may_have_any_digits_and_any_talker() {
    let scratch = Scratch::new();
    scratch.write("scans.csv", "time,radio,emitter,rss\n2024-03-13 10:00:00,wifi,a,-60\n");
    let gpx = r#"<gpx><trkpt lat="۵۰٫۵" lon="8"><time>۲۰۲۴-۰۳-۱۳T۱۰:۰۰:۰۰Z</time></trkpt></gpx>"#;
    let sentence = |talker: &str| {
        format!("$PGRMC,A,,,,,,,,,,\n${talker}RMC,100000,A,5030.0,N,00800.0,E,0,0,130324,,\n")
    };
    for track in [gpx.to_owned(), sentence("BD"), sentence("II")] {
        scratch.write("track", track);
        scratch.ok("convert scans.csv track -o out.csv --strict");
        assert_eq!(pick(&scratch.text("out.csv"), "lat"), ["50.5"]);
    }
}

#[test]
fn a_profile_tells_bracketed_columns_apart_and_the_shipped_one_reads_codes_and_radios() {
    let scratch = Scratch::new();
    scratch.write(
        "log",
        "Time,Cell (best)[1],Cell (best)[2],Level (dBm)[1],Level (dBm)[2]\n1,11,12,-70,-80\n",
    );
    let profile = |level: &str| {
        format!(
            "radio = 'gsm'\n[columns]\ntime = 'Time'\nemitter = 'Cell (best)[{{n}}]'\nrss = '{level}'\n"
        )
    };
    for level in ["Level (dBm)[{n}]", "level [{n}]"] {
        scratch.write("own.toml", profile(level));
        scratch.ok("convert log -o out.csv --profile own.toml");
        assert_eq!(pick(&scratch.text("out.csv"), "emitter,rss"), ["11,-70", "12,-80"]);
    }
    scratch.write("log", "Time,Cell (best)[1],Level (full)[1],Level (sub)[1]\n1,11,-70,-80\n");
    scratch.refuses("inspect log --profile own.toml", &["`Level (full)[1]` or `Level (sub)[1]`"]);

    let head = "Time,Lat,Lon,TAC_1,CI_1,PCI_1,Dbm_1,Type_1,TAC_2,CI_2,PCI_2,Dbm_2,Type_2";
    let log = format!("{head}\n1,50,8,77,123456,4,-70,LTE,2147483647,2147483647,5,-80,LTE\n");
    scratch.write("log", &log);
    scratch.ok("convert log -o out.csv --profile numbered-neighbours");
    assert_eq!(pick(&scratch.text("out.csv"), "radio,emitter"), ["lte,77-123456", "lte,77-code5"]);
    scratch.write("log", log.replace("Type", "Other"));
    assert!(
        scratch
            .messages("inspect log --profile numbered-neighbours")
            .contains("too large a number")
    );
}

#[test]
fn a_doubtful_column_is_left_for_the_user_to_name() {
    let scratch = Scratch::new();
    let cases: [(&str, &[&str]); 9] = [
        (
            "time,cell_lat,gps_lat_deg,gps_lon_deg,bssid,rssi",
            &["lat = \"?\"", "lon = \"gps_lon_deg\""],
        ),
        ("uptime,lat,lon,bssid,noise_dbm", &["time = \"?\"", "rss = \"?\""]),
        ("time,lat,lon,scanner_mac,tag,rssi", &["emitter = \"?\""]),
        (
            "time,mcc,mnc,tac,eNodeB,cellid,pci,earfcn,rssi,rsrp_serving",
            &[r#"["mcc", "mnc", "tac", "eNodeB", "cellid"]"#, "channel = \"earfcn\""],
        ),
        ("Time,X,Y,Z,BSSID,Level", &["x = \"?\"", "y = \"?\"", "rss = \"Level\""]),
        (
            "Time,Lat,Lon,TAC,ECI,RSSI,RSRP",
            &["radio = \"lte\"", "rss = \"?\"  # perhaps RSSI or RSRP"],
        ),
        ("Time,Lat,Lon,LAC,CellID,Neighbour RxLev", &["rss = \"?\""]),
        ("Time,Lat,Lon,LAC,CellID,N_RxLev1,N_RxLev2,N_RxLev3", &["rss = \"?\""]),
        ("Date,Time,Lat,Lon,Address,Level", &["radio = \"?\"", "date = \"Date\""]),
    ];
    for (header, lines) in cases {
        scratch.write("log", format!("{header}\n"));
        scratch.refuses("inspect log", lines);
        let message = String::from_utf8(scratch.run("inspect log").stderr).unwrap();
        scratch.write("guess.toml", message.split_once("--profile:\n").unwrap().1);
        scratch.refuses("inspect log --profile guess.toml", &["guess.toml", "fill it in"]);
    }
}

#[test]
fn a_guess_gives_a_warning_and_an_unrecognised_file_is_refused() {
    let scratch = Scratch::new();
    let cells = |level: i32| {
        format!(
            "timestamp,latitude,longitude,locationAge,cellId,radioType,lac,signalStrength\n1710324000,50,8,0,9,LTE,7,{level}\n"
        )
    };
    let warned = [
        (
            "mcc,net,area,cell,lat,lon,signal,measured\n262,1,7,9,50,8,-70,1710324000\n".to_owned(),
            "no radio is named",
        ),
        (format!("{HEADER}\nt,1,10:00:00,50,8,wifi,a,-60\n"), "no date"),
        (cells(-90).replace("1710324000", "75"), "clock was not set"),
        (cells(90), "ingest.unsigned_levels"),
        ("time,Breite,Länge,radio,emitter\n1,50,8,wifi,a\n".to_owned(), "no positions"),
    ];
    for (log, words) in warned {
        scratch.write("log", log);
        assert!(scratch.messages("inspect log").contains(words), "{words}");
    }
    let refused = [
        (
            r#"{"items": [{"lat": 50, "lon": 8, "networks": [{"bssid": "a"}]}]}"#,
            "no emitter in the file",
        ),
        (r#"{"items": [{"where": [50, 8]}]}"#, "not a report"),
        (
            "<kml><Placemark><Point><coordinates>8,50</coordinates></Point></Placemark></kml>",
            "export the log as CSV",
        ),
        ("\nBSSID, First time seen, Last time seen, channel, Power, # beacons\n", ".log.csv"),
        (
            "mcc,mnc,lac,cellid,lat,lon,signal,measured,act\n262,1,7,9,50,8,-70,1710324000,LET\n",
            "unknown radio",
        ),
        ("Timestamp,CellID,NetworkMode,RSRP\n", "`LACHEX`"),
        ("time,lat,lon,radio,emitter\n739388.2969,50,8,wifi,a\n", "around 1970"),
        ("SSID,BSSID,MANUFACTURER,HIGHEST SIGNAL W/GPS\n", "detailed CSV"),
    ];
    for (log, words) in refused {
        scratch.write("log.kml", log);
        scratch.refuses("convert log.kml -o out.csv", &[words]);
    }
    scratch.write("log.kml", refused[2].0);
    scratch.refuses("inspect log.kml", &[refused[2].1]);
}

#[test]
fn a_towers_row_under_another_radio_is_reported() {
    let scratch = Scratch::new();
    scratch.write("log.csv", street(0..1));
    scratch.write(
        "towers.csv",
        "radio,emitter,lat,lon\nwifi,ap0,50,8\nwfii,ap1,50,8.001\nble,other,50,8\n",
    );
    let messages = scratch.messages("build log.csv --towers towers.csv --no-validate -o map");
    assert!(
        messages.contains("of 1 row") && messages.contains("`wfii` may mean `wifi` (line 3)"),
        "{messages}"
    );
}
