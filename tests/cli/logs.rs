use std::io::Write;

use serde_json::json;

use crate::{HEADER, Scratch, columns, row_of, street};

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut packed = flate2::write::GzEncoder::new(Vec::new(), flate2::Compression::default());
    packed.write_all(bytes).unwrap();
    packed.finish().unwrap()
}

impl Scratch {
    /// The survey table that a log converts to.
    #[track_caller]
    pub fn converted(&self, log: impl AsRef<[u8]>) -> String {
        self.write("log", log);
        self.ok("convert log -o converted.csv");
        self.text("converted.csv")
    }

    /// Runs `convert` with `arguments` and returns the given columns of each output row.
    #[track_caller]
    pub fn convert(&self, arguments: &str, columns: &str) -> Vec<String> {
        self.ok(&format!("convert {arguments} -o converted.csv"));
        crate::formats::pick(&self.text("converted.csv"), columns)
    }
}

#[test]
fn common_encodings_and_csv_dialects_give_the_same_table() {
    let (scratch, clean) = (Scratch::new(), street(0..1));
    let continental = clean
        .replace(',', ";")
        .replace('.', ",")
        .replace("2024-03-13T", "13.03.2024 ")
        .replace('Z', "");
    let forms: [Vec<u8>; 7] = [
        gzip(clean.as_bytes()),
        format!("\u{feff}{clean}").encode_utf16().flat_map(u16::to_be_bytes).collect(),
        format!("Survey of March\n\n{}", continental.replace('\n', "\r\n;;;\r\n")).into(),
        clean
            .replace(HEADER, "Trip,SCAN,Time,Latitude,Longitude,Radio,Emitter,RSS (dBm)")
            .replace(',', "\t")
            .into(),
        clean.replace("2024-03-13T", "3/13/2024 ").replace('Z', " AM").into(),
        columns(&clean, &[7, 6, 5, 4, 3, 2, 1, 0]).into(),
        clean
            .lines()
            .map(|line| format!("\"{}\",\n", line.replace(',', "\",\"")))
            .collect::<String>()
            .into(),
    ];
    let expected = scratch.converted(&clean);
    for (number, form) in forms.iter().enumerate() {
        assert!(scratch.converted(form) == expected, "form {number}");
    }
    scratch.ok("convert log -o log.parquet");
    assert!(scratch.converted(scratch.bytes("log.parquet")) == expected);
}

#[test]
fn every_row_is_kept_or_counted_under_a_reason() {
    let scratch = Scratch::new();
    let rows = [
        "t,1,10,50,8,wifi,a,-50",
        "t,2,11,50,8,,,",
        "t,3,12,,,wifi,a,-50",
        "t,4,13,0,0,wifi,a,-50",
        "t,5,14,95,8,wifi,a,-50",
        "t,6,noon,50,8,wifi,a,-50",
        "t,7,16,50,8,wifi,a,loud",
        "t,8,17,50,8,wifi,a,12",
        "t,9,18,50,8,wifi,,-50",
        "t,10,19,50",
        "t,11,20,50,8,wifi,a,2147483647",
        "t,12,21,-33,151,wifi,a,-50",
    ];
    scratch.write("log.csv", format!("{HEADER}\n{}\n", rows.join("\n")));
    let found = scratch.json("inspect log.csv");
    let dropped = json!({
        "bad emitter": 1, "bad level": 1, "bad position": 1, "bad time": 1, "far from the survey": 1,
        "impossible level": 1, "no position": 2, "wrong number of fields": 1,
    });
    assert_eq!(
        (&found["rows"], &found["kept"], &found["dropped"]),
        (&12.into(), &3.into(), &dropped)
    );
}

#[test]
fn unusable_logs_are_refused_with_file_line_and_remedy() {
    let scratch = Scratch::new();
    let cases: [(&str, &[&str]); 8] = [
        ("time,x,y,radio,emitter,rss\n1,0,0,,,\n", &["log.csv", "heard an emitter"]),
        ("", &["log.csv", "empty"]),
        ("when,where,what\n1,2,3\n", &["log.csv:1", "when, where, what", "`emitter`"]),
        ("time,lat,radio,emitter,rss\n", &["log.csv:1", "`lon`"]),
        ("time,x,y,radio,emitter,rss,RSS\n", &["two columns", "rss"]),
        ("time,x,y,radio,emitter,rss\n", &["no rows"]),
        ("time,x,y,radio,emitter,rss\n1,0,0,wifi,a,61\n", &["log.csv:2", "dBm"]),
        (
            "time,x,y,radio,emitter,rss\n01/02/2024 10:00,0,0,wifi,a,-61\n",
            &["01/02/2024", "date_order"],
        ),
    ];
    for (content, words) in cases {
        scratch.write("log.csv", content);
        scratch.refuses("build log.csv -o map", words);
        assert!(!scratch.path("map").exists());
    }
    scratch.refuses("build absent.csv -o map", &["absent.csv"]);
}

#[test]
fn both_wigle_versions_give_the_same_partial_scans() {
    let scratch = Scratch::new();
    let old = "WigleWifi-1.4,appRelease=2.25,model=P1,brand=Acme\n\
        MAC,SSID,AuthMode,FirstSeen,Channel,RSSI,CurrentLatitude,CurrentLongitude,AltitudeMeters,AccuracyMeters,Type\n\
        02:00:00:00:00:0A,\"bar,[ESS],2024-03-13 10:00:00,1,-60,50.0,8.0,90,4,WIFI\n\
        26201_77_1234,Op,LTE;de,2024-03-13 10:00:00,0,-113,50.0,8.0,90,4,LTE\n";
    let new = "WigleWifi-1.6,appRelease=2.80,\"model=P1\",brand=Acme\n\
        MAC,SSID,AuthMode,FirstSeen,Channel,Frequency,RSSI,CurrentLatitude,CurrentLongitude,AltitudeMeters,AccuracyMeters,RCOIs,MfgrId,Type\n\
        02:00:00:00:00:0a,\"a \"\"b\"\", c\",[ESS],2024-03-13 10:00:00,1,2412,-60,50.0,8.0,90,4,,,WIFI\n\
        26201_77_1234,Op,LTE;26201,2024-03-13 10:00:00,0,0,-113,50.0,8.0,90,4,,,LTE\n";
    let expected = "trip,scan,time,lat,lon,accuracy,device,radio,emitter,rss,complete\n\
        log,0,2024-03-13T10:00:00Z,50,8,4,Acme P1,wifi,02:00:00:00:00:0a,-60,0\n\
        log,0,2024-03-13T10:00:00Z,50,8,4,Acme P1,lte,262-1-77-1234,,0\n";
    for log in [old, new, expected] {
        assert_eq!(scratch.converted(log), expected);
    }
}

#[test]
fn a_folder_is_searched_and_equal_labels_in_two_files_stay_two_trips() {
    let scratch = Scratch::new();
    scratch.write("logs/a.csv", street(0..1));
    scratch.write("logs/more/b.csv.gz", gzip(street(1..2).replace("day1", "day0").as_bytes()));
    scratch.write("logs/notes.txt", "rain all day");
    let output = scratch.run("convert logs -o all.csv");
    assert!(String::from_utf8(output.stderr).unwrap().contains("notes.txt: skipped"));
    let found = scratch.json("inspect all.csv");
    assert!(found["trips"] == 2 && found["scans"] == 240);
}

#[test]
fn a_score_is_read_as_the_level_of_equation_13() {
    let table = Scratch::new()
        .converted("scan,radio,emitter,score,AvgViterbi\n1,wimax,a,-90,50\n2,wimax,a,-90,\n");
    assert_eq!(columns(&table, &[4]), "rss\n-64\n-68\n");
}

#[test]
fn towers_come_from_a_plain_table_or_a_cell_export() {
    let scratch = Scratch::new();
    scratch.write("log.csv", "scan,lat,lon,radio,emitter,rss\n1,50,8,lte,26201_77_1234,-80\n");
    let export = "radio,mcc,net,area,cell,unit,lon,lat,range\nGSM,262,1,77,1234,,9,51,5\nLTE,262,1,77,1234,3,8,50.001,5\n";
    for towers in ["Radio;Emitter;Lat;Lon\nLTE;262-01-77-1234;50,001;8\n", export] {
        scratch.write("towers.csv", towers);
        let built = scratch.json("build log.csv --towers towers.csv --test log.csv -o map --force");
        assert!(
            (row_of(&built["validation"], "cell-id")["mean_m"].as_f64().unwrap() - 111.23).abs()
                < 0.01
        );
    }
    scratch.write("towers.csv", "name,lat,lon\n");
    scratch.refuses("build log.csv --towers towers.csv -o other", &["towers.csv:1", "`emitter`"]);
}

#[test]
fn a_scan_without_a_time_does_not_keep_its_trip_from_being_sorted() {
    let table =
        Scratch::new().converted("scan,time,radio,emitter\nc,9,wifi,a\nd,,wifi,a\na,1,wifi,a\n");
    assert_eq!(columns(&table, &[1]), "scan\na\nc\nd\n");
}
