//! Damaged or oversized input gives a result or an error, never a panic, hang or memory exhaustion.

use rand::{RngExt, SeedableRng};

use crate::formats::{examples, zip};
use crate::logs::gzip;
use crate::{HEADER, Scratch, street};

/// Returns `count` copies of `bytes` with their seeds, each randomly edited or truncated.
fn mutants(bytes: &[u8], count: u64) -> impl Iterator<Item = (u64, Vec<u8>)> {
    const NASTY: [&[u8]; 10] = [
        b"\"",
        b",",
        b"\n",
        b"\0",
        b"\xff",
        b"-",
        b"99999999999999999999",
        b"1e308",
        b"NaN",
        b"[<{",
    ];
    (0..count).map(move |seed| {
        let (mut random, mut bytes) = (rand_pcg::Pcg64Mcg::seed_from_u64(seed), bytes.to_vec());
        for _ in 0..random.random_range(1..4) {
            let at = random.random_range(0..bytes.len().max(1)).min(bytes.len());
            let end = (at + random.random_range(0..6)).min(bytes.len());
            match seed % 4 {
                0 => bytes.truncate(at),
                1 => bytes[at..end].iter_mut().for_each(|byte| *byte = random.random()),
                _ => {
                    drop(bytes.splice(
                        at..end,
                        NASTY[random.random_range(0..NASTY.len())].iter().copied(),
                    ))
                }
            }
        }
        (seed, bytes)
    })
}

/// Uses the library, because starting a process for each of thousands of files would be slow.
#[test]
fn no_damage_to_a_log_of_any_format_panics() {
    let scratch = Scratch::new();
    scratch.write("plain.csv", "scan,time,radio,emitter\n1,1710324000,wifi,a\n");
    scratch.write("small.csv", street(0..1).lines().take(12).collect::<Vec<_>>().join("\n"));
    scratch.ok("convert small.csv -o small.parquet");
    let more = [
        scratch.bytes("small.parquet"),
        gzip(&scratch.bytes("small.csv")),
        br#"<gpx><trk><trkpt lat="50" lon="8"><time>2024-03-13T10:00:00Z</time></trkpt></trk></gpx>"#.to_vec(),
        b"$GPRMC,100000.00,A,5000.000,N,00800.000,W,0,0,130324,,\n".to_vec(),
        b"Time,Lat,Lon,LAC_1,CI_1,Dbm_1,LAC_2,CI_2,Dbm_2\n13/3/24 10:00 PM,50,8,7,1,-60,7,2,-70\n".to_vec(),
    ];
    let mut settings = radiomap::Settings::default();
    settings
        .set("ingest.profile", include_str!("../../profiles/numbered-neighbours.toml"))
        .unwrap();
    let build = radiomap::Build::new([scratch.path("log"), scratch.path("plain.csv")])
        .settings(settings)
        .without_validation();
    for (number, bytes) in examples().into_iter().map(|example| example.1).chain(more).enumerate() {
        scratch.write("log", &bytes);
        assert!(build.run().is_ok(), "example {number} itself");
        for (seed, mutant) in mutants(&bytes, 150) {
            scratch.write("log", mutant);
            assert!(
                std::panic::catch_unwind(|| build.run()).is_ok(),
                "example {number}, seed {seed}"
            );
        }
    }
}

#[test]
fn no_damage_to_roads_towers_or_settings_panics() {
    let scratch = Scratch::new();
    scratch.write("log.csv", street(0..1).lines().take(12).collect::<Vec<_>>().join("\n"));
    let build = || radiomap::Build::new([scratch.path("log.csv")]).without_validation();
    for (_, mutant) in mutants(crate::roads::OSM.as_bytes(), 150) {
        scratch.write("roads.osm", mutant);
        drop(build().roads(scratch.path("roads.osm")).run());
    }
    for (_, mutant) in mutants(b"radio,emitter,lat,lon\nwifi,ap0,50,8\nwifi,ap1,50,8.001\n", 100) {
        scratch.write("towers.csv", mutant);
        drop(build().towers(scratch.path("towers.csv")).run());
    }
    let mut accepted = 0;
    for (_, mutant) in mutants(
        b"seed = 4\n[grid]\nspacing_m = 5.5\n[ingest]\norigin = [50, 8]\ntimezone = '+01:00'\n",
        150,
    ) {
        let mut settings = radiomap::Settings::default();
        if settings.set_from_toml(&String::from_utf8_lossy(&mutant)).is_ok() {
            accepted += usize::from(build().settings(settings).run().is_ok());
        }
    }
    assert!((1..150).contains(&accepted));
}

#[test]
fn a_damaged_map_is_refused_or_still_locates() {
    let scratch = Scratch::with_map();
    let map = scratch.bytes("map");
    let with_manifest = |seed: u64| {
        crate::map_file::edited(&map, "manifest.json", |bytes| {
            mutants(&bytes, seed + 1).last().unwrap().1
        })
    };
    let mut opened = 0;
    for mutant in mutants(&map, 100).map(|mutant| mutant.1).chain((0..100).map(with_manifest)) {
        scratch.write("mutant", mutant);
        let Ok(map) = radiomap::RadioMap::open(scratch.path("mutant")) else { continue };
        opened += 1;
        for mut locator in ["tracker", "kalman-velocity", "pf-offroad", "spot-hmm"]
            .into_iter()
            .filter_map(|name| map.locator(name).ok())
        {
            (0..2).for_each(|_| {
                _ = locator.locate(&radiomap::Scan::new().heard("wifi", "ap3", -60.0))
            });
        }
    }
    assert!((1..100).contains(&opened));
}

#[cfg(target_os = "linux")]
#[test]
fn input_past_a_limit_is_refused_within_two_gigabytes() {
    let scratch = Scratch::new();
    let bomb = gzip(format!("{HEADER}\n").as_bytes()).into_iter();
    let blank_lines = gzip(&vec![b'\n'; 8 << 20]).repeat(500);
    let cases: [(Vec<u8>, &str); 5] = [
        (vec![b'x'; 5 << 20], "longer than the limit"),
        (bomb.chain(blank_lines).collect(), "unpacks to over"),
        (format!("{{\"items\":{}", "[".repeat(100_000)).into(), "levels of nesting"),
        (format!("<gpx>{}", "<a>".repeat(100_000)).into(), "levels of nesting"),
        (zip(&[("inner.zip", &zip(&[("log.csv", b"x")]))]), "inside an archive"),
    ];
    for (bytes, cause) in cases {
        scratch.write("log", bytes);
        let message = scratch.refusal_in_two_gigabytes("build log -o map");
        assert!(message.contains(cause), "{cause}: {message}");
    }
}
