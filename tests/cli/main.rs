//! Drives the real binary in scratch folders. One binary with modules, since each link is slow.

mod ages;
mod atlas;
mod building;
mod cleaning;
mod conditions;
mod figures;
mod formats;
mod gnss;
mod hostile;
mod indoor;
mod library;
mod locating;
mod logs;
mod map_file;
mod misread_emitters;
mod misread_rows;
mod misread_tables;
mod outputs;
#[cfg(unix)]
mod privacy;
mod refreshing;
mod removing;
mod roads;
mod rules;
mod screening;
mod signal;
mod verdict;
mod writers;

use std::fmt::Write;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::process::Output;

use serde_json::Value;

fn sample(path: &str) -> String {
    format!("{}/sample-surveys/{path}", env!("CARGO_MANIFEST_DIR"))
}

/// Returns the text of a gzipped sample.
fn unpacked(name: &str) -> String {
    let (file, mut text) = (std::fs::File::open(sample(name)).unwrap(), String::new());
    flate2::read::GzDecoder::new(file).read_to_string(&mut text).unwrap();
    text
}

/// A folder in which commands run.
struct Scratch(tempfile::TempDir);

impl Scratch {
    fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// With `survey.csv`, three days on the street, and its map `map`.
    fn with_map() -> Self {
        let scratch = Self::new();
        scratch.write("survey.csv", street(0..3));
        scratch.ok("build survey.csv -o map --no-validate --set particles.count=100");
        scratch
    }

    fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.0.path().join(name)
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), content).unwrap();
    }

    fn bytes(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.path(name)).unwrap()
    }

    fn text(&self, name: &str) -> String {
        String::from_utf8(self.bytes(name)).unwrap()
    }

    /// A word that begins with `@` is a path under `sample-surveys`.
    fn run(&self, line: &str) -> Output {
        let args =
            line.split(' ').map(|word| word.strip_prefix('@').map_or(word.to_owned(), sample));
        let mut command = assert_cmd::Command::new(env!("CARGO_BIN_EXE_radiomap"));
        command.current_dir(self.0.path()).args(args).timeout(std::time::Duration::from_secs(300));
        command.output().unwrap()
    }

    /// The message with which a command refuses when it has two gigabytes of memory.
    #[cfg(target_os = "linux")]
    #[track_caller]
    fn refusal_in_two_gigabytes(&self, line: &str) -> String {
        let script = format!("ulimit -v 2000000 && exec \"$0\" {line} --threads 2");
        let mut shell = std::process::Command::new("sh");
        shell.args(["-c", &script, env!("CARGO_BIN_EXE_radiomap")]).current_dir(self.0.path());
        let output = shell.output().unwrap();
        let message = String::from_utf8_lossy(&output.stderr).into_owned();
        assert_eq!(output.status.code(), Some(2), "{line}: {message}");
        message
    }

    /// What a command that must succeed prints.
    #[track_caller]
    fn ok(&self, line: &str) -> String {
        let output = self.run(line);
        assert!(output.status.success(), "{line}: {}", String::from_utf8_lossy(&output.stderr));
        String::from_utf8(output.stdout).unwrap()
    }

    /// What a command that must succeed says on standard error.
    #[track_caller]
    fn messages(&self, line: &str) -> String {
        let output = self.run(line);
        let messages = String::from_utf8(output.stderr).unwrap();
        assert!(output.status.success(), "{line}: {messages}");
        messages
    }

    #[track_caller]
    fn json(&self, line: &str) -> Value {
        serde_json::from_str(&self.ok(&format!("{line} --json"))).unwrap()
    }

    /// Asserts exit status 2, and a message with all of `words`.
    #[track_caller]
    fn refuses(&self, line: &str, words: &[&str]) {
        let output = self.run(line);
        let message = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(2), "{line}: {message}");
        assert!(words.iter().all(|word| message.contains(word)), "{line}: {message}");
    }
}

const HEADER: &str = "trip,scan,time,lat,lon,radio,emitter,rss";

/// A survey table of one trip a day, eastwards along 600 m of a street at 50 N, 8 E.
fn street(days: std::ops::Range<u32>) -> String {
    let mut table = format!("{HEADER}\n");
    for day in days {
        for scan in 0..120 {
            let east_m = f64::from(scan) * 5.0 + f64::from(day);
            let time = format!("2024-03-{}T10:{:02}:{:02}Z", 13 + day, scan / 60, scan % 60);
            for ap in 0..13 {
                let fading = f64::from((scan * 7 + ap * 3 + day * 5) % 5) - 2.0;
                let level =
                    -25.0 - 30.0 * (east_m - 50.0 * f64::from(ap)).hypot(12.0).log10() + fading;
                if level > -88.0 {
                    let lon = 8.0 + east_m / 71_696.0;
                    writeln!(table, "day{day},{scan},{time},50.0,{lon:.7},wifi,ap{ap},{level:.0}")
                        .unwrap();
                }
            }
        }
    }
    table
}

/// The options for building a map file, and for building an atlas of two or three tiles.
const FILE_AND_ATLAS: [&str; 2] = ["", " --tile-km 0.5"];

impl Scratch {
    /// With `survey.csv`, five days on the street, and its map `map`, built with `options`.
    fn with_map_of_kind(options: &str) -> Self {
        let scratch = Self::new();
        scratch.write("survey.csv", street(0..5));
        scratch.ok(&format!(
            "build survey.csv -o map --no-validate --locators nn --no-report{options}"
        ));
        scratch
    }

    /// The greatest error of `posterior` on a later day.
    fn worst_error_m(&self) -> f64 {
        self.write("test.csv", street(15..16));
        let printed = self.json("validate test.csv --map map --locators posterior");
        row_of(&printed, "posterior")["max_m"].as_f64().unwrap()
    }
}

/// The table with only the columns of these numbers.
fn columns(table: &str, kept: &[usize]) -> String {
    let cut = |line: &str| {
        kept.iter().map(|&i| line.split(',').nth(i).unwrap()).collect::<Vec<_>>().join(",")
    };
    table.lines().map(|line| cut(line) + "\n").collect()
}

fn row_of<'a>(validation: &'a Value, locator: &str) -> &'a Value {
    validation["locators"].as_array().unwrap().iter().find(|row| row["name"] == locator).unwrap()
}
