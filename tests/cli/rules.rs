//! Checks each rule on identifiers, levels, names, positions and times in every applicable format.
//!
//! Add one row to [`FORMATS`] to test a new reader against all the rules.

use crate::Scratch;
use crate::formats::{database, pick};

/// A logger's file layout. Each `<field>` in `row` is a field that the format can represent.
struct Format {
    name: &'static str,
    head: &'static str,
    row: &'static str,
}

const fn format(name: &'static str, head: &'static str, row: &'static str) -> Format {
    Format { name, head, row }
}

const WIGLE: &str = "MAC,SSID,AuthMode,FirstSeen,Channel,RSSI,CurrentLatitude,CurrentLongitude,AltitudeMeters,AccuracyMeters,Type";
const BACKUP: &str = "CREATE TABLE network (bssid, ssid, type); CREATE TABLE location (bssid, level, lat, lon, altitude, time);";
const PROFILE: &str = "radio = 'wifi'\n[columns]\ntime = 'When'\nlat = 'North'\nlon = 'East'\nradio = 'Kind'\n\
    emitter = 'Box'\nrss = 'Loud'\n";
const CELL_PROFILE: &str = "[columns]\ntime = 'When'\nlat = 'North'\nlon = 'East'\nradio = 'Kind'\n\
    emitter = ['C', 'N', 'A', 'I']\ncode = 'P'\nchannel = 'F'\nrss = 'Loud'\n";

#[rustfmt::skip]
const FORMATS: [Format; 31] = [
    format("survey", "time,lat,lon,altitude,radio,emitter,rss,ssid", "<date> <clock>,<lat>,8,<altitude>,wifi,<address>,<level>,<name>"),
    format("survey", "time,lat,lon,radio,emitter,rss", "<date> <clock>,<lat>,8,<radio>,262-1-<area>-<id>,<level>"),
    format("profile", "When,North,East,Altitude,Box,Loud,wifi_ssid", "<date> <clock>,<lat>,8,<altitude>,<address>,<level>,<name>"),
    format("profile", "When;North;East;Kind;C;N;A;I;P;F;Loud", "<date> <clock>;<lat>;8;<radio>;262;1;<area>;<id>;<code>;<channel>;<level>"),
    format("wigle", WIGLE, "<address>,<name>,[ESS],<date> <clock>,1,<level>,<lat>,8,<altitude>,4,WIFI"),
    format("wigle", WIGLE, "26201_<area>_<id>,Op,x,<date> <clock>,1,<level>,<lat>,8,<altitude>,4,<radio>"),
    format("marauder", "Starting", "7 | <address>,<name>,[OPEN],<date> <clock>,1,<level>,<lat>,8,<altitude>,4,WIFI"),
    format("wigle-backup", BACKUP, "INSERT INTO network VALUES ('<address>', '<name>', 'W'); \
        INSERT INTO location VALUES ('<address>', <level>, <lat>, 8, <altitude>, 1000 * unixepoch('<date> <clock>'));"),
    format("wigle-backup", BACKUP, "INSERT INTO network VALUES ('26201_<area>_<id>', 'Op', upper(substr('<radio>', 1, 1))); \
        INSERT INTO location VALUES ('26201_<area>_<id>', <level>, <lat>, 8, <altitude>, 1000 * unixepoch('<date> <clock>'));"),
    format("kismet", "CREATE TABLE devices (devmac, type, device); CREATE TABLE packets (ts_sec, phyname, sourcemac, lat, lon, alt, signal);",
        r#"INSERT INTO devices VALUES ('<address>', 'Wi-Fi AP', '{"dot11.device": {"dot11.device.responded_ssid_map": [{"ssid": "<name>"}]}}');
        INSERT INTO packets VALUES (unixepoch('<date> <clock>'), 'IEEE802.11', '<address>', <lat>, 8, <altitude>, <level>);"#),
    format("kismet", "CREATE TABLE devices (devmac); CREATE TABLE packets (ts_sec, phyname, lat, lon, signal, dlt, packet);",
        "INSERT INTO packets VALUES (unixepoch('<date> <clock>'), 'IEEE802.11', <lat>, 8, <level>, 105, \
        unhex('80000000ffffffffffff<address><address>0000' || hex(zeroblob(12)) || printf('00%02x', length('<name>')) || hex('<name>'), ':'));"),
    format("kismet-gpsxml", "<gps-run>", r#"<gps-point bssid="<address>" time-sec="171032400<second>" lat="<lat>" lon="8" signal_dbm="<level>"/>"#),
    format("airodump-ng", "LocalTime, GPSTime, ESSID, BSSID, Power, Security, Latitude, Longitude, Latitude Error, Longitude Error, Type",
        "<date> <clock>,<date> <clock>,<name>,<address>,<level>, WPA2 ,<lat>,8,3,3,AP"),
    format("vistumbler", "SSID,BSSID,SIGNAL,RSSI,LATITUDE,LONGITUDE,ALTITUDE,DATE(UTC),TIME(UTC)", "\"<name>\",<address>,,<level>,<lat>,8,<altitude>,<date>,<clock>"),
    format("vistumbler-vs1", "# Vistumbler VS1", "<second>|N <lat>00.0|E 00800.0|7|1|<altitude>|47|0|0|0|<date>|<clock>\n\
        <name>|<address>|m|a|e|3|n|1|1|6|80|-60|I|u|<second>,,<level>"),
    format("vistumbler-vs1", "# Vistumbler VS1", "<second>|N <lat>00.0|E 00800.0|7|<date>|<clock>\n<radio>|26201_<area>_<id>|Op|c|1|2|3|m|-90|<second>,<level>"),
    format("geosubmit", "", r#"{"timestamp": "<date>T<clock>Z", "position": {"latitude": <lat>, "longitude": 8, "altitude": <altitude>}, "wifiAccessPoints": [{"macAddress": "<address>", "ssid": "<name>", "signalStrength": <level>}]}"#),
    format("geosubmit", "", r#"{"position": {"latitude": <lat>, "longitude": 8}, "cellTowers": [{"radioType": "<radio>", "mobileCountryCode": 262, "mobileNetworkCode": 1, "locationAreaCode": <area>, "cellId": <id>, "psc": <code>, "arfcn": <channel>, "signalStrength": <level>, "asu": "<asu>"}]}"#),
    format("mozilla-submit", "", r#"{"items": [{"time": "<date>T<clock>", "lat": <lat>, "lon": 8, "wifi": [{"key": "<address>", "name": "<name>", "signal": <level>}]}]}"#),
    format("mozilla-submit", "", r#"{"lat": <lat>, "lon": 8, "radio": "<radio>", "cell": [{"mcc": 262, "mnc": 1, "lac": <area>, "cid": <id>, "signal": <level>, "asu": "<asu>"}]}"#),
    format("geolocate", "", r#"{"wifiAccessPoints": [{"macAddress": "<address>", "ssid": "<name>", "signalStrength": <level>}]}"#),
    format("geolocate", "", r#"{"radioType": "<radio>", "cellTowers": [{"mobileCountryCode": 262, "mobileNetworkCode": 1, "locationAreaCode": <area>, "cellId": <id>, "signalStrength": <level>}]}"#),
    format("neostumbler", "timestamp,latitude,longitude,locationAccuracy,altitude,macAddress,signalStrength,ssid", "<date> <clock>,<lat>,8,4,<altitude>,<address>,<level>,<name>"),
    format("neostumbler", "timestamp;latitude;longitude;locationAccuracy;cellId;radioType;mcc;mnc;lac;psc;signalStrength;asu;arfcn",
        "<date> <clock>;<lat>;8;4;<id>;<radio>;262;1;<area>;<code>;<level>;<asu>;<channel>"),
    format("network-survey", "deviceTime,latitude,longitude,altitude,missionId,bssid,ssid,signalStrength", "<date> <clock>,<lat>,8,<altitude>,m,<address>,<name>,<level>"),
    format("network-survey", "deviceTime;latitude;longitude;missionId;mcc;mnc;tac;eci;earfcn;pci;rsrp;servingCell", "<date> <clock>;<lat>;8;m;262;1;<area>;<id>;<channel>;<code>;<level>;true"),
    format("tower-collector", "mcc;mnc;lac;cell_id;psc;asu;dbm;lat;lon;altitude;measured_at;net_type;arfcn",
        "262;1;<area>;<id>;<code>;<asu>;<level>;<lat>;8;<altitude>;<date> <clock>;<radio>;<channel>"),
    format("opencellid", "mcc;mnc;lac;cellid;lat;lon;signal;measured_at;act", "262;1;<area>;<id>;<lat>;8;<level>;<date> <clock>;<radio>"),
    format("g-nettrack", "Timestamp\tLongitude\tLatitude\tOperator\tCellID\tLAC\tNetworkTech\tLevel\tARFCN\tPSC\tAltitude",
        "<date>_<clock>\t8\t<lat>\t26201\t<id>\t<area>\t<radio>\t<level>\t<channel>\t<code>\t<altitude>"),
    format("g-nettrack", "Timestamp;Longitude;Latitude;Operator;CellID;LAC;NetworkMode;RSRP;RAWCELLID", "<date>_<clock>;8;<lat>;26201;;<area>;<radio>;<level>;<id>"),
    format("cellmapper", "", "<lat>;8;<altitude>;262;1;<area>;<id>;<level>;<radio>;x;<channel>;<code>"),
];

/// The fields of a valid row. Each rule is tested on a second row, with a different emitter.
const SOUND: &str = "date=2024-03-13 clock=10:00:00 second=0 lat=50 altitude=90 address=02:00:00:00:00:01 name=x \
                     level=-70 asu= radio=lte area=77 id=1000 code=3 channel=1300";
const SECOND_ROW: &str = "clock=10:00:01 second=1 address=02:00:00:00:00:02 id=2000 code=4";
const AP: &str = "address=02:00:00:00:00:02";

struct Rule {
    /// The second row's fields. The rule applies only to formats that can represent them all.
    given: String,
    /// The expected emitter and level of that row, or `None` if it is dropped.
    expected: Option<String>,
    not_in: &'static [&'static str],
    option: &'static str,
}

fn rules() -> Vec<Rule> {
    let rule = |given: &str, expected: Option<&str>| Rule {
        given: given.to_owned(),
        expected: expected.map(str::to_owned),
        not_in: &[],
        option: "",
    };
    let ap = |given: &str, level: &str| {
        rule(&format!("{AP} {given}"), Some(&format!("02:00:00:00:00:02,{level}")))
    };
    let cell = |given: &str, level: &str| {
        rule(&format!("id=2000 {given}"), Some(&format!("262-1-77-2000,{level}")))
    };
    // Levels in the survey table are taken literally.
    let of_loggers = |rule: Rule| Rule { not_in: &["survey"], ..rule };
    let unsigned = |rule: Rule| Rule { option: " --set ingest.unsigned_levels=true", ..rule };
    let mut all = vec![
        ap("level=-61", "-61"),
        cell("level=-91", "-91"),
        ap("level=195", "-61"),
        rule(&format!("{AP} level=61"), None),
        unsigned(ap("level=61", "-61")),
        unsigned(cell("level=91", "-91")),
        of_loggers(ap("level=-1", "")),
        of_loggers(ap("level=-127", "")),
        of_loggers(cell("level=-1", "")),
        of_loggers(cell("radio=gsm level=-113", "")),
        Rule { not_in: &["wigle", "wigle-backup", "vistumbler-vs1"], ..cell("level=-113", "-113") },
        cell("level=2147483647 asu=49", "-91"),
        cell("level=2147483647 asu=-91", "-91"),
        cell("level=2147483647 asu=99", ""),
        cell("level=2147483647 radio=gsm asu=0", ""),
        rule("address=00:00:00:00:00:00", None),
        rule("address=FF:FF:FF:FF:FF:FF", None),
        rule("name=home_nomap", None),
        rule("name=Home_OptOut_5G", None),
        ap("name=nomap", "-70"),
        rule("altitude=11000", None),
        rule("id=2147483647 code=9 channel=0", Some("262-1-77-code9@0,-70")),
        Rule { not_in: &["geolocate"], ..rule("lat=95", None) },
        rule("date=1970-01-01", None),
    ];
    for marker in ["0", "2147483647", "32767", "-200"] {
        all.extend([ap(&format!("level={marker}"), ""), cell(&format!("level={marker}"), "")]);
    }
    for marker in [
        "id=2147483647",
        "id=268435455",
        "id=65535",
        "id=-1",
        "area=65535",
        "area=16777215",
        "area=2147483647",
    ] {
        all.push(rule(&format!("{marker} ?code=-1"), None));
    }
    all
}

/// `?` marks a field that a format need not have.
fn fields(text: &str) -> impl Iterator<Item = (&str, &str)> {
    text.split_whitespace().map(|pair| pair.split_once('=').unwrap())
}

impl Format {
    fn can_show(&self, rule: &Rule) -> bool {
        let has =
            |(key, _): (&str, &str)| key.starts_with('?') || self.row.contains(&format!("<{key}>"));
        fields(&rule.given).all(has) && !rule.not_in.contains(&self.name)
    }

    fn file(&self, rule: &Rule) -> Vec<u8> {
        let row = |given: &str| {
            let fill = |row: String, (key, value): (&str, &str)| {
                row.replace(&format!("<{}>", key.trim_start_matches('?')), value)
            };
            fields(given).chain(fields(SOUND)).fold(self.row.to_owned(), fill)
        };
        let text = format!(
            "{}\n{}\n{}\n",
            self.head,
            row(""),
            row(&format!("{} {SECOND_ROW}", rule.given))
        );
        if text.starts_with("CREATE") { database(&text) } else { text.into() }
    }
}

#[test]
fn each_rule_holds_in_every_format_that_can_represent_it() {
    let (scratch, mut failures) = (Scratch::new(), Vec::new());
    for rule in rules() {
        let formats: Vec<_> = FORMATS.iter().filter(|format| format.can_show(&rule)).collect();
        assert!(formats.len() >= 3, "{}", rule.given);
        for format in formats {
            scratch.write("log", format.file(&rule));
            scratch
                .write("profile", if format.row.contains("<id>") { CELL_PROFILE } else { PROFILE });
            let found =
                scratch.json(&format!("convert log -o out.csv --profile profile{}", rule.option));
            let rows = pick(&scratch.text("out.csv"), "emitter,rss");
            if found["format"] != format.name
                || !rows[0].ends_with(",-70")
                || rows.get(1) != rule.expected.as_ref()
            {
                failures.push(format!(
                    "{} with {}: {rows:?} of {}",
                    format.name, rule.given, found["format"]
                ));
            }
        }
    }
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
