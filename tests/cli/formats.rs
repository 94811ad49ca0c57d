//! The same readings in each logger's format. The files are generated here from the loggers'
//! format documentation.

use std::io::{Cursor, Write};

use serde_json::json;

use crate::logs::gzip;
use crate::{Scratch, columns};

const AP: &str = "wifi,02:00:00:00:00:0a";
const CELL: &str = "lte,262-1-77-1234";
const FIRST: &str = "2024-03-13T10:00:00Z,50,8";

pub fn zip(members: &[(&str, &[u8])]) -> Vec<u8> {
    let mut zip = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, bytes) in members {
        zip.start_file(*name, zip::write::SimpleFileOptions::default()).unwrap();
        zip.write_all(bytes).unwrap();
    }
    zip.finish().unwrap().into_inner()
}

pub fn database(sql: &str) -> Vec<u8> {
    let file = tempfile::NamedTempFile::new().unwrap();
    rusqlite::Connection::open(file.path()).unwrap().execute_batch(sql).unwrap();
    std::fs::read(file.path()).unwrap()
}

fn workbook(rows: &[&[&str]]) -> Vec<u8> {
    let cell = |text: &&str| match text.parse::<f64>() {
        Ok(_) => format!("<c><v>{text}</v></c>"),
        Err(_) => format!(r#"<c t="inlineStr"><is><t>{text}</t></is></c>"#),
    };
    let rows: String = rows
        .iter()
        .map(|row| format!("<row>{}</row>", row.iter().map(cell).collect::<String>()))
        .collect();
    let relation = |kind: &str, target: &str| {
        let kind =
            format!("http://schemas.openxmlformats.org/officeDocument/2006/relationships/{kind}");
        format!(
            r#"<Relationships><Relationship Id="r1" Type="{kind}" Target="{target}"/></Relationships>"#
        )
    };
    zip(&[
        ("_rels/.rels", relation("officeDocument", "xl/workbook.xml").as_bytes()),
        ("xl/workbook.xml", br#"<workbook xmlns:r="r"><sheets><sheet name="Day 1" sheetId="1" r:id="r1"/></sheets></workbook>"#),
        ("xl/_rels/workbook.xml.rels", relation("worksheet", "sheet.xml").as_bytes()),
        ("xl/sheet.xml", format!("<worksheet><sheetData>{rows}</sheetData></worksheet>").as_bytes()),
    ])
}

/// A format's name, a file, and its readings as `time,lat,lon,radio,emitter,rss`.
pub fn examples() -> Vec<(&'static str, Vec<u8>, Vec<String>)> {
    let (ap, cell) = (format!("{FIRST},{AP},-60"), format!("{FIRST},{CELL},-90"));
    let neighbour = format!("{FIRST},lte,262-1-77-code5@1300,-101");
    let geosubmit = json!({"items": [{
        "timestamp": 1_710_324_000_000u64,
        "position": {"latitude": 50, "longitude": 8, "accuracy": 4},
        "wifiAccessPoints": [{"macAddress": "02-00-00-00-00-0A", "ssid": "a \"}] b", "signalStrength": -60}],
        "cellTowers": [
            {"radioType": "lte", "mobileCountryCode": 262, "mobileNetworkCode": 1, "locationAreaCode": 77, "cellId": 1234, "asu": 50},
            {"radioType": "lte", "cellId": 2_147_483_647, "primaryScramblingCode": 5, "arfcn": 1300, "signalStrength": -101},
        ],
    }]});
    let prefix = "timestamp,latitude,longitude,locationAccuracy,altitude,altitudeAccuracy,locationAge,speed,pressure";
    let neostumbler = zip(&[
        ("wifis.csv", format!("{prefix},macAddress,wifiScanAge,signalStrength,ssid\n1710324000000,50,8,4,,,0,,,02:00:00:00:00:0A,0,-60,x\n").as_bytes()),
        ("cells.csv", format!("{prefix},cellId,radioType,mcc,mnc,lac,psc,signalStrength,asu,arfcn,cellScanAge\n1710324000000,50,8,4,,,0,,,1234,LTE,262,01,77,9,-90,,1300,0\n").as_bytes()),
    ]);
    let kismet = database(
        "CREATE TABLE KISMET (db_version INT); INSERT INTO KISMET VALUES (4);
         CREATE TABLE devices (devmac TEXT, phyname TEXT, type TEXT, device BLOB);
         INSERT INTO devices VALUES ('02:00:00:00:00:0A', 'IEEE802.11', 'Wi-Fi AP', x'7bff7d'), ('02:00:00:00:00:0B', 'IEEE802.11', 'Wi-Fi Client', '{}');
         CREATE TABLE packets (ts_sec INT, phyname TEXT, sourcemac TEXT, lat INT, lon INT, signal INT, error INT);
         INSERT INTO packets VALUES (1710324000, 'IEEE802.11', '02:00:00:00:00:0A', 5000000, 800000, -60, 0),
             (1710324000, 'IEEE802.11', '02:00:00:00:00:0B', 5000000, 800000, -50, 0),
             (1710324000, 'IEEE802.11', '02:00:00:00:00:0A', 5000000, 800000, -40, 1);",
    );
    let backup = database(
        "CREATE TABLE network (bssid TEXT, ssid TEXT, type TEXT);
         INSERT INTO network VALUES ('02:00:00:00:00:0a', 'x', 'W'), ('26201_77_1234', 'Op', 'L');
         CREATE TABLE location (bssid TEXT, level INT, lat REAL, lon REAL, accuracy REAL, time INT, external INT);
         INSERT INTO location VALUES ('02:00:00:00:00:0a', -60, 50, 8, 4, 1710324000000, 0), ('26201_77_1234', -90, 50, 8, 4, 1710324000000, 0),
             ('02:00:00:00:00:0a', -70, 51, 8, 4, 1710324009000, 1), ('02:00:00:00:00:0a', -70, 9e999, 8, 4, 0, 0);",
    );
    let texts = [
        (
            "survey",
            "time,lat,lon,radio,emitter,rss\n1710324000,50,8,WLAN,02000000000A,-60\n",
            vec![&ap],
        ),
        (
            "wigle",
            "MAC,SSID,Encryption,Seen,Channel,RSSI,Latitude,Longitude,AltitudeMeters,AccuracyMeters,Type\n\
             02:00:00:00:00:0A,a,\"b\r,c,WPA2,2004-7-28 10:0:0,1,-60,50,8,90,4,WIFI\n\
             02:00:00:00:00:0A,a,WPA2,2017-56-30 4:0:0,1,-60,50,8,90,4,WIFI\n02:00:00:00:00:0A,a,WPA2,2024-3-13 10:0:1,1,-6",
            vec![&ap],
        ),
        (
            "kismet-gpsxml",
            "<?xml version=\"1.0\"?>\n<gps-run gps-version=\"5\">\n\
             <gps-point bssid=\"GP:SD:TR:AC:KL:OG\" time-sec=\"1710324000\" lat=\"50\" lon=\"8\" fix=\"3\"/>\n\
             <gps-point bssid=\"02:00:00:00:00:0A\" source=\"02:00:00:00:00:0B\" time-sec=\"1710324000\" lat=\"50\" lon=\"8\" signal_dbm=\"-40\"/>\n\
             <gps-point bssid=\"02:00:00:00:00:0A\" source=\"02:00:00:00:00:0A\" time-sec=\"1710324000\" lat=\"50\" lon=\"8\" signal_dbm=\"-60\"/>\n\
             <gps-point bssid=\"02:00",
            vec![&ap],
        ),
        (
            "tower-collector",
            "mcc,mnc,lac,cell_id,psc,asu,dbm,lat,lon,accuracy,measured_at,net_type,neighboring,device,rsrp\r\n\
             262,1,77,1234,9,27,-65,50,8,4,\"2024-03-13T10:00:00.000Z\",LTE,false,\"Acme\",-90\r\n\
             262,1,65535,2147483647,,,-99,50,8,4,\"2024-03-13T10:00:00.000Z\",LTE,true,\"Acme\",\r\n",
            vec![&cell],
        ),
        (
            "opencellid",
            "lat,lon,mcc,mnc,sid,lac,tac,nid,cellid,bid,psc,pci,signal,ta,measured_at,rating,speed,direction,act,devn\n\
             50,8,262,1,,,77,,1234,,,9,50,,\"2024-03-13 10:00:00.000Z\",4,0,0,LTE,Acme\n",
            vec![&cell],
        ),
        (
            "network-survey",
            "# Created by Network Survey\n# CSV Version=0.3.0\n\
             deviceTime,latitude,longitude,altitude,speed,accuracy,missionId,recordNumber,groupNumber,mcc,mnc,tac,eci,earfcn,pci,rsrp,servingCell,signalStrength\n\
             2024-03-13T11:00:00+01:00,5.0E1,8.0,0,0,4,m,1,1,262,1,77,1234,1300,9,-90.0,true,-61\n\
             2024-03-13T11:00:00.010+01:00,5.0E1,8.0,0,0,4,m,2,1,,,0,0,1300,5,-101.0,false,-70\n",
            vec![&cell, &neighbour],
        ),
        (
            "network-survey",
            "deviceTime,latitude,longitude,accuracy,missionId,sourceAddress,bssid,ssid,signalStrength\n\
             2024-03-13T10:00:00Z,50,8,4,m,,02:00:00:00:00:0a,x,-60.0\n2024-03-13T10:00:00.120Z,50,8,4,m,,02:00:00:00:00:0a,x,-60.0\n",
            vec![&ap, &ap],
        ),
        (
            "g-nettrack",
            "Timestamp\tLongitude\tLatitude\tOperator\tNode\tCellID\tLAC\tNetworkTech\tLevel\tNTech1\tNCell1\tNARFCN1\tNRxLev1\tNTech2\tNCell2\tNARFCN2\tNRxLev2\n\
             2024.03.13_10.00.00\t8\t50\t26201\t4\t210\t77\t4G\t-90\t4G\t5\t1300\t-101\t\t-\t-\t-\t\n",
            vec![&cell, &neighbour],
        ),
    ];
    let sheet = workbook(&[
        &["Survey"],
        &["time", "lat", "lon", "radio", "emitter", "rss"],
        &["1710324000", "50", "8", "lte", "262-1-77-1234", "-90"],
    ]);
    let others = [
        ("geosubmit", serde_json::to_vec_pretty(&geosubmit).unwrap(), vec![&ap, &cell, &neighbour]),
        ("neostumbler", neostumbler, vec![&cell, &ap]),
        ("kismet", kismet, vec![&ap]),
        ("wigle-backup", backup, vec![&ap, &cell]),
        ("survey", sheet, vec![&cell]),
    ];
    let all =
        texts.into_iter().map(|(format, text, rows)| (format, text.into(), rows)).chain(others);
    all.map(|(format, bytes, rows)| (format, bytes, rows.into_iter().cloned().collect())).collect()
}

/// The named columns of a survey table, without its header.
pub fn pick(table: &str, names: &str) -> Vec<String> {
    let header: Vec<&str> = table.lines().next().unwrap().split(',').collect();
    let numbers: Vec<usize> = names
        .split(',')
        .map(|name| header.iter().position(|column| *column == name).unwrap())
        .collect();
    columns(table, &numbers).lines().skip(1).map(str::to_owned).collect()
}

const READING: &str = "time,lat,lon,radio,emitter,rss";

#[test]
fn every_format_is_detected_by_content_even_in_gzip_or_zip_and_gives_the_same_names() {
    let scratch = Scratch::new();
    for (format, bytes, expected) in examples() {
        let zipped =
            (format != "neostumbler").then(|| zip(&[("notes.txt", b"rain"), ("day/log", &bytes)]));
        for form in [Some(gzip(&bytes)), zipped, Some(bytes)].into_iter().flatten() {
            assert_eq!(pick(&scratch.converted(&form), READING), expected, "{format}");
            let found = scratch.json("inspect log");
            let dropped: u64 = found["dropped"]
                .as_object()
                .unwrap()
                .values()
                .map(|rows| rows.as_u64().unwrap())
                .sum();
            assert!(found["format"] == format && found["scans"] == 1, "{found}");
            assert_eq!(found["rows"], found["kept"].as_u64().unwrap() + dropped, "{found}");
        }
    }
    assert_eq!(scratch.path("").read_dir().unwrap().count(), 2, "nothing is left beside an input");
}

#[test]
fn kismets_wigle_rows_are_short_and_their_times_are_not_those_of_the_sightings() {
    let log = "WigleWifi-1.6,appRelease=Kismet2023,model=Kismet\n\
        MAC,SSID,AuthMode,FirstSeen,Channel,Frequency,RSSI,CurrentLatitude,CurrentLongitude,AltitudeMeters,AccuracyMeters,RCOIs,MfgrId,Type\n\
        02:00:00:00:00:0A,a\\054b,[ESS],2024-03-13 10:00:00,1,2412,-60,50,8,90,0,WIFI\n\
        02:00:00:00:00:0A,a\\054b,[ESS],2024-03-13 10:00:00,1,2412,-70,50.001,8,90,0,WIFI\n";
    let table = Scratch::new().converted(log);
    assert_eq!(pick(&table, "lat,radio,rss"), ["50,wifi,-60", "50.001,wifi,-70"]);
    assert!(!table.contains("time"));
}

#[test]
fn a_5g_identity_keeps_its_36_bits() {
    let log = "mcc,mnc,lac,cellid,lat,lon,signal,measured_at,act\n262,1,16000000,68719476000,50,8,99,1710324000000,NR\n";
    assert_eq!(
        pick(&Scratch::new().converted(log), "emitter,rss"),
        ["262-1-16000000-68719476000,"]
    );
}

#[test]
fn a_truncated_log_keeps_its_complete_rows() {
    let scratch = Scratch::new();
    let report = |ms: u32| json!({"timestamp": ms, "position": {"latitude": 50, "longitude": 8}, "wifiAccessPoints": [{"macAddress": "02000000000a"}]});
    let whole = json!({"items": [report(1), report(2), report(3)]}).to_string();
    scratch.write("cut.json", &whole[..whole.len() - 9]);
    let found = scratch.json("inspect cut.json");
    assert_eq!((&found["kept"], &found["dropped"]), (&2.into(), &json!({"unreadable record": 1})));

    let (table, packed) = (crate::street(0..3), gzip(crate::street(0..3).as_bytes()));
    let (half, all) = (scratch.converted(&packed[..packed.len() / 2]), scratch.converted(&table));
    assert!(half.len() > all.len() / 3 && all.starts_with(&half));
}

#[test]
fn a_log_without_positions_takes_them_from_a_gpx_or_nmea_track() {
    let scratch = Scratch::new();
    scratch.write(
        "scans.csv",
        "time,radio,emitter,rss\n2024-03-13 10:00:05,wifi,a,-60\n2024-03-13 10:09:00,wifi,a,-70\n",
    );
    let point = |lat, second| {
        format!(
            r#"<trkpt lat="{lat}" lon="-8"><ele>1</ele><time>2024-03-13T10:00:{second}Z</time></trkpt>"#
        )
    };
    scratch.write(
        "a.gpx",
        format!(
            "<gpx><trk><trkseg>{}{}</trkseg></trk></gpx>",
            point(50.0, "00"),
            point(50.001, "10")
        ),
    );
    let sentence =
        |body: &str| format!("${body}*{:02X}\r\n", body.bytes().fold(0, |sum, byte| sum ^ byte));
    // The receiver's date has rolled over, and one sentence is garbled.
    let sentences = [
        "GPRMC,100000.00,A,5000.000,N,00800.000,W,0,0,280704,,",
        "GPGSV,1,1,00",
        "GNRMC,100010.00,A,5000.060,N,00800.000,W,0,0,280704,,",
    ];
    scratch.write(
        "b.nmea",
        sentences.map(sentence).concat()
            + "$GPRMC,100005.00,A,1000.000,N,00800.000,W,0,0,280704,,*00\r\n",
    );
    for track in ["a.gpx", "b.nmea"] {
        scratch.ok(&format!("convert scans.csv {track} -o out.csv"));
        assert_eq!(pick(&scratch.text("out.csv"), "lat,lon,rss"), ["50.0005,-8,-60"]);
    }
    scratch.write("local.csv", "time,radio,emitter,rss\n2024-03-13 12:00:05,wifi,a,-60\n");
    scratch.refuses("build local.csv a.gpx -o map", &["no track covers", "ingest.timezone=+02:00"]);
    scratch.ok("build local.csv a.gpx -o map --set ingest.timezone=+02:00");
}

#[test]
fn the_profile_suggested_for_an_unknown_table_reads_it() {
    let scratch = Scratch::new();
    let wide = (1..=30).map(|n| (format!(",WAP{n:03}"), if n == 7 { ",-61" } else { ",100" }));
    let (names, levels): (String, String) = wide.unzip();
    let tables = [
        ("GpsTime;Lat;Lng;BSSID;Signal\n5;50;8;02:00:00:00:00:0A;-60\n".to_owned(), vec![format!("{AP},-60")]),
        (
            "Time,Latitude,Longitude,LAC_1,CI_1,RxLev_1,LAC_2,CI_2,RxLev_2,LAC_3,CI_3,RxLev_3,LAC_4,CI_4,RxLev_4\n5,50,8,7,1,-60,7.0,2.0,-70.0,-999,0,-999,7,1,-62\n".to_owned(),
            vec!["gsm,7-1,-60".to_owned(), "gsm,7-2,-70".to_owned()],
        ),
        (format!("X,Y{names}\n1,2{levels}\n"), vec!["wifi,WAP007,-61".to_owned()]),
    ];
    for ((table, expected), shipped) in
        tables.iter().zip([None, Some("numbered-neighbours"), Some("column-per-emitter")])
    {
        scratch.write("table.csv", table);
        let message =
            String::from_utf8(scratch.run("convert table.csv -o out.csv -q").stderr).unwrap();
        scratch.write("guess.toml", message.split_once("--profile:\n").unwrap().1);
        for profile in shipped.into_iter().chain(["guess.toml"]) {
            scratch.ok(&format!("convert table.csv -o out.csv --profile {profile}"));
            assert_eq!(pick(&scratch.text("out.csv"), "radio,emitter,rss"), *expected, "{profile}");
        }
    }
    scratch.write("typo.toml", "[columns]\nemiter = 'a'\n");
    scratch.refuses("inspect table.csv --profile typo.toml", &["typo.toml", "emiter", "line 2"]);
}

#[test]
fn a_neighbours_code_becomes_the_nearest_cell_with_that_code_in_building_and_in_locating() {
    let scratch = Scratch::new();
    let head = "deviceTime,latitude,longitude,missionId,groupNumber,mcc,mnc,tac,eci,earfcn,pci,rsrp,servingCell\n";
    let row = |scan: u32, lat: f64, cell: u32, code: u32| {
        format!("{},{lat},8,m,{scan},262,1,77,{cell},1300,{code},-90,{}\n", scan * 1000, cell > 0)
    };
    // Cells 1 and 2 share code 5, 22 km apart. Cell 3 serves near cell 2; code 9 never serves.
    let rows = [
        row(1, 50.0, 1, 5),
        row(2, 50.2, 2, 5),
        row(3, 50.201, 3, 6),
        row(3, 50.201, 0, 5),
        row(3, 50.201, 0, 9),
    ];
    let table = scratch.converted(format!("{head}{}", rows.concat()));
    assert_eq!(pick(&table, "emitter")[3..], ["262-1-77-2", "262-1-77-code9@1300"]);

    scratch.ok("build log -o map");
    let fix = |neighbour| {
        scratch
            .write("test.csv", format!("{head}{}{}", row(1, 0.0, 3, 6), row(1, 0.0, neighbour, 5)));
        scratch.ok("locate test.csv --map map --locator centroid")
    };
    assert!(fix(0) == fix(2) && fix(0) != fix(1));
}
