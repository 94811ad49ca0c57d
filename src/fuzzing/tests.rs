//! Runs the fuzz checks on seeded random input, quickly enough for every test run.

use rand::RngExt;
use rand::seq::IndexedRandom;
use runtime::math::random::seeded;

use super::*;

/// Calls `check` with each seed file of a target, and with random splices of them.
fn with_seeds(target: &str, check: fn(&[u8])) {
    let folder = format!("{}/fuzz/seeds/{target}", env!("CARGO_MANIFEST_DIR"));
    let mut paths: Vec<_> =
        std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    let seeds: Vec<Vec<u8>> = paths.iter().map(|path| std::fs::read(path).unwrap()).collect();
    seeds.iter().for_each(|seed| check(seed));
    let mut random = seeded(1);
    for _ in 0..300 {
        let (mut bytes, other) =
            (seeds.choose(&mut random).unwrap().clone(), seeds.choose(&mut random).unwrap());
        let (to, from) = (random.random_range(0..bytes.len()), random.random_range(0..other.len()));
        let end = bytes.len().min(to + random.random_range(0..8));
        bytes.splice(to..end, other[from..].iter().take(random.random_range(0..8)).copied());
        check(&bytes);
    }
}

#[test]
fn spliced_seed_files_pass_every_fuzz_check() {
    with_seeds("delimited", delimited);
    with_seeds("json", json);
    with_seeds("nmea", nmea);
    with_seeds("numbers", numbers);
    with_seeds("rinex", rinex);
    with_seeds("times", times);
    with_seeds("ubx", ubx);
}

#[test]
fn whatever_convert_writes_reads_back_the_same() {
    const PIECES: [&str; 18] = [
        "a", "\"", "\n", "\r\n", ",", ";", "\t", "#", "=", "'", "-", " ", "é", "东", "trip", "1.0",
        "\0", "\u{feff}",
    ];
    let mut random = seeded(2);
    for _ in 0..300 {
        let mut label = || {
            let pieces =
                (0..random.random_range(1..5)).map(|_| *PIECES.choose(&mut random).unwrap());
            format!("\"{}z\"", pieces.collect::<String>().replace('"', "\"\""))
        };
        let rows = (0..3).map(|row| {
            let [trip, scan, device, emitter] = [(); 4].map(|()| label());
            format!("{trip},{scan},{row},50,8.0000{row},{device},wifi,{emitter},-6{row}.5\n")
        });
        let table = format!(
            "trip,scan,time,lat,lon,device,radio,emitter,rss\n{}",
            rows.collect::<String>()
        );
        let logs = parse(Parser::Delimited, &[table.as_bytes()]);
        assert_eq!(logs[0].kept_rows(), 3, "{table}");
        check_readings(logs);
    }
}

#[test]
fn a_map_with_changed_numbers_is_refused_or_still_locates() {
    assert!(map_file(&[]));
    let mut random = seeded(3);
    let opened = (0..40).filter(|_| map_file(&random.random::<[u8; 12]>())).count();
    assert!((1..40).contains(&opened));
}
